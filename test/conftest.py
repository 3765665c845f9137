import os

import pytest

from stl_mpc_core import cli

os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
os.environ["MPLBACKEND"] = "Agg"


@pytest.fixture
def stl_mpc(capfd):
    """Runs the command line in this process, and returns the exit code and all that it printed."""

    def call(*arguments):
        code = cli.main([str(argument) for argument in arguments])
        return code, "".join(capfd.readouterr())

    return call
