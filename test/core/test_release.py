"""What each release offered still works. Its own files are in test/data/release_*.

A later release's folder leaves out the files that it took over unchanged.
"""

import ast
import json
import shutil
import subprocess
import sys

import pytest
import yaml
from helpers import ROOT

import stl_mpc_core
from benchmarks.computers import Site
from stl_mpc_core import load_scenario, monitor, run
from stl_mpc_core.fleet.messages import Mode
from stl_mpc_core.storage.stops import StopRecord

DATA = ROOT / "test" / "data"


def each(*patterns):
    files = sorted(file for pattern in patterns for file in DATA.glob(f"release_*/{pattern}"))
    names = [f"{path.relative_to(DATA).parts[0]}-{path.stem}" for path in files]
    return pytest.mark.parametrize("path", files, ids=names)


@pytest.mark.slow
@each("scenarios/*.yaml", "tutorial/floor.yaml")
def test_its_scenarios_are_planned_and_hold(path):
    steps = load_scenario(path).horizon + 3
    result = run(load_scenario(path, simulation={"steps": steps}))
    assert result.held and all(map(len, result.robustness.values()))


@pytest.mark.slow
@each("programs/*.py")
def test_its_documented_programs_run(path, tmp_path):
    done = subprocess.run([sys.executable, path], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0 and done.stdout and "False" not in done.stdout, done.stderr


@pytest.mark.parametrize(
    ("scenario", "folder"),
    [
        ("release_1_0/scenarios/relay.yaml", "release_1_0"),
        ("release_1_1/changed/first.yaml", "release_1_1/changed"),
        ("release_1_2/shift/first.yaml", "release_1_2/shift"),
    ],
)
def test_its_results_are_judged_as_their_summary_says(scenario, folder):
    before = json.loads((DATA / folder / "summary.json").read_text())
    now = monitor(DATA / scenario, DATA / folder).summary
    assert before.keys() <= now.keys() and before["safety"].keys() <= now["safety"].keys()
    assert [now[key] for key in ("version", "steps", "held")] == [1, before["steps"], True]
    assert now["effort"] == pytest.approx(before["effort"])
    assert now["changes"] == before.get("changes", [])
    for name, task in before["tasks"].items():
        assert {key: now["tasks"][name][key] for key in task} == pytest.approx(task)


def test_its_state_folder_keeps_the_change_the_finished_job_and_the_stop(tmp_path):
    shift = DATA / "release_1_2" / "shift"
    shutil.copytree(shift / "state", tmp_path, dirs_exist_ok=True)
    site = Site(load_scenario(shift / "first.yaml"), tmp_path)
    site.wait(10)
    ada = site.agents["ada"]
    assert ada.mode == Mode.FOLLOWING
    assert {task.name for task in ada.scenario.tasks} == {"east", "answer"}
    assert StopRecord([tmp_path]).names() == {"fleet-emergency"}


@each("msg/*.msg", "srv/*.srv")
def test_its_messages_keep_their_fields_in_order(path):
    def fields(file):
        lines = (line.split("#")[0].split() for line in file.read_text().splitlines())
        return [line for line in lines if line]

    before, now = fields(path), fields(ROOT / "stl_mpc_msgs" / path.parent.name / path.name)
    assert [field for field in now if field in before] == before


@each("interfaces.yaml")
def test_its_names_and_launch_arguments_remain(path):
    source = (ROOT / "stl_mpc_agent" / "launching" / "descriptions.py").read_text()
    tables = (node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Dict))
    declared = {key.value for table in tables for key in table.keys if key}
    offered = yaml.safe_load(path.read_text())
    assert set(offered["launch_arguments"]) <= declared
    assert set(offered["names"]) <= set(stl_mpc_core.__all__)
