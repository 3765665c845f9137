import os
import shutil

import pytest

from benchmarks.page import chromium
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


@pytest.fixture
def browser(tmp_path):
    pytest.importorskip("selenium.webdriver")
    if not (shutil.which("chromium") and shutil.which("chromedriver")):
        pytest.skip("chromium and chromedriver are not installed")
    with chromium(tmp_path) as opened:
        yield opened
