"""What release 1.0.0 offered still works. Its own files are in test/data/release_1_0."""

import ast
import json
import subprocess
import sys

import pytest
from helpers import ROOT

import stl_mpc_core
from stl_mpc_core import load_scenario, monitor, run

RELEASED = ROOT / "test" / "data" / "release_1_0"
PUBLIC = """Always Constant Eventually Formula FormulaError In InputError LinearModel NoPlanError
NonlinearModel Run Scenario SetupError StlMpcError Until dist dist_inf load_scenario monitor run
state""".split()  # noqa: SIM905
LAUNCH_ARGUMENTS = "scenario robot sim rviz steps out agents autostart namespace use_sim_time"


def each(pattern):
    files = sorted(RELEASED.glob(pattern))
    return pytest.mark.parametrize("path", files, ids=[path.stem for path in files])


@pytest.mark.slow
@each("scenarios/*.yaml")
def test_its_scenarios_are_planned_and_hold(path):
    steps = load_scenario(path).horizon + 3
    result = run(load_scenario(path, simulation={"steps": steps}))
    assert result.held and all(map(len, result.robustness.values()))


@pytest.mark.slow
@each("programs/*.py")
def test_its_documented_programs_run(path, tmp_path):
    done = subprocess.run([sys.executable, path], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0 and done.stdout and "False" not in done.stdout, done.stderr


def test_its_trace_is_judged_as_its_summary_says():
    before = json.loads((RELEASED / "summary.json").read_text())
    now = monitor(RELEASED / "scenarios" / "relay.yaml", RELEASED).summary
    assert before.keys() <= now.keys() and before["safety"].keys() <= now["safety"].keys()
    assert [now[key] for key in ("version", "steps", "held")] == [1, 50, True]
    assert now["effort"] == pytest.approx(before["effort"])
    for name, task in before["tasks"].items():
        assert now["tasks"][name] == pytest.approx(task)


@each("msg/*.msg")
def test_its_messages_keep_their_fields_in_order(path):
    def fields(file):
        lines = (line.split("#")[0].split() for line in file.read_text().splitlines())
        return [line for line in lines if line]

    before, now = fields(path), fields(ROOT / "stl_mpc_msgs" / "msg" / path.name)
    assert [field for field in now if field in before] == before


def test_its_names_and_launch_arguments_remain():
    source = (ROOT / "stl_mpc_agent" / "launching" / "descriptions.py").read_text()
    tables = (node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Dict))
    declared = {key.value for table in tables for key in table.keys if key}
    assert set(LAUNCH_ARGUMENTS.split()) <= declared and set(PUBLIC) <= set(stl_mpc_core.__all__)
