from stl_mpc_core.cli import entry_point

entry_point()
