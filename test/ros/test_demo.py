"""The starter, as `make demo` runs it."""

import json
import shutil
import signal
import subprocess
import sys

import psutil
import pytest
import yaml
from helpers import ROOT, examples, save_example, small

from benchmarks.ros_fleet import private_environment, wait_for
from stl_mpc_core import load_scenario, monitor
from stl_mpc_core.world.files.loader import BUNDLED


@pytest.fixture
def starter(tmp_path):
    started = []

    def start(source):
        if isinstance(source, dict):
            (tmp_path / "s.yaml").write_text(yaml.safe_dump(source))
            source = tmp_path / "s.yaml"
        command = [sys.executable, "-m", "stl_mpc_agent.starter", source, "--out", tmp_path]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        started.append(psutil.Popen(command, env=private_environment(), **pipes))
        return started[-1]

    yield start
    for process in started:
        if process.poll() is None:
            process.terminate()
            process.communicate()


def quick(**keys):
    return small(**{"dt": 0.1, "defaults": {"max_accel": 75}, **keys})


def under_way(tmp_path):
    trace = tmp_path / "trace.csv"
    wait_for(lambda: trace.exists() and trace.read_text().count("\n") > 8)


def test_the_surveillance_fleet_holds_every_task_over_dds(starter, tmp_path):
    process = starter("surveillance")
    text = process.communicate(timeout=120)[0]
    assert process.returncode == 0 and "Every task held (130 ticks)" in text, text
    assert "waiting: starting" not in text
    result = monitor(load_scenario("surveillance"), tmp_path / "trace.csv")
    assert result.held and min(values.min() for values in result.robustness.values()) > 0
    x, u = result.trace.states["r2"], result.trace.inputs["r2"][:-1]
    assert x[1:, :2] == pytest.approx(x[:-1, :2] + 0.1 * x[:-1, 2:] + 0.005 * u)
    assert json.loads((tmp_path / "summary.json").read_text())["turns"] > 60


def test_the_tutorial_ends_with_its_mission_running_and_changed(starter, tmp_path):
    shutil.copytree(BUNDLED / "maps", tmp_path, dirs_exist_ok=True)
    *first, change = (code for kind, code in examples(ROOT / "docs/tutorial.md") if kind == "yaml")
    for code in first:
        save_example(code, tmp_path)
    process = starter(tmp_path / "building_patrol.yaml")
    under_way(tmp_path)
    save_example(change, tmp_path)
    command = [sys.executable, ROOT / "scripts" / "update", tmp_path / "building_patrol.yaml"]
    done = subprocess.run(command, env=process.environ(), capture_output=True, text=True)
    assert "+ task parcel" in done.stdout and "In force from" in done.stdout, done.stderr
    process.send_signal(signal.SIGINT)
    assert "Nothing violated" in process.communicate(timeout=60)[0]


def test_a_violation_fails_the_run(starter):
    process = starter(quick(simulation={"steps": 25, "stalls": {"a": 2}}))
    text = process.communicate(timeout=60)[0]
    assert process.returncode == 1 and "VIOLATED" in text and "a has stalled" in text


def test_no_plan_exits_with_3(starter):
    process = starter(quick(tasks={"both": "eventually[0,3] (a in left and a in right)"}))
    assert "these conflict: task both" in process.communicate(timeout=60)[0]
    assert process.returncode == 3


@pytest.mark.parametrize(
    ("victim", "number"),
    [(None, signal.SIGINT), (None, signal.SIGTERM), ("agent_node", signal.SIGKILL)],
)
def test_an_interrupt_or_a_death_saves_results_and_leaves_nothing(
    starter, tmp_path, victim, number
):
    process = starter(
        quick(simulation={"steps": 10_000}, planner={"solver": "cbc", "search": "exact"})
    )
    under_way(tmp_path)
    family = process.children(recursive=True)
    target = next((child for child in family if victim and victim in child.cmdline()[2]), process)
    target.send_signal(number)
    text = process.communicate(timeout=60)[0]
    assert process.returncode == (1 if victim else 130) and "Traceback" not in text, text
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert not summary["complete"]
    assert victim or not summary["events"], "the agents' last stop is no fault"
    assert len(family) == 5
    wait_for(
        lambda: not any(p.is_running() and p.status() != psutil.STATUS_ZOMBIE for p in family), 5
    )
