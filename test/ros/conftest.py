from importlib.util import find_spec

import pytest

# From the checkout, an unbuilt stl_mpc_msgs imports as an empty namespace package.
BUILT = bool(find_spec("rclpy") and (messages := find_spec("stl_mpc_msgs")) and messages.origin)


def pytest_pycollect_makemodule(module_path, parent):
    return None if BUILT else Skipped.from_parent(parent, path=module_path)


class Skipped(pytest.Module):
    def collect(self):
        pytest.skip("needs ROS 2 and the built messages: run `make test`", allow_module_level=True)
