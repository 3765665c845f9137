import csv
import json
import signal
import subprocess
import sys
import time
from importlib.util import find_spec

import psutil
import pytest
import yaml
from helpers import small

from stl_mpc_core.results import folder
from stl_mpc_core.results.recordings import trace_csv


@pytest.fixture
def saved(tmp_path):
    def save(**keys):
        (tmp_path / "s.yaml").write_text(yaml.safe_dump(small(**keys)))
        return tmp_path / "s.yaml"

    return save


def test_run_writes_results_that_monitor_agrees_with(stl_mpc, saved, tmp_path):
    code, text = stl_mpc("run", saved(), "--out", tmp_path / "out", "--steps", 20)
    assert code == 0 and "Every task held (20 ticks)" in text
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    header, *rows = csv.reader((tmp_path / "out" / "trace.csv").read_text().splitlines())
    assert ",".join(header) == "time,robot,x,y,vx,vy,ax,ay" and len(rows) == 21
    assert summary["effort"] == pytest.approx(
        sum(abs(float(u)) for row in rows[:-1] for u in row[6:])
    )
    assert (
        0 < summary["turn_ms"]["median"] <= summary["turn_ms"]["p99"] <= summary["turn_ms"]["max"]
    )
    again = json.loads(stl_mpc("monitor", saved(), tmp_path / "out" / "trace.csv", "--json")[1])
    assert (again["tasks"], again["safety"]) == (summary["tasks"], summary["safety"])


@pytest.mark.slow
def test_earlier_results_are_moved_aside_and_only_once_a_run_begins(stl_mpc, saved, tmp_path):
    out = tmp_path / "out"
    stl_mpc("run", saved(), "--out", out, "--steps", 12)
    first = (out / "trace.csv").read_text()
    assert stl_mpc("run", saved(tasks={"no": "false"}), "--out", out)[0] == 3
    assert (out / "trace.csv").read_text() == first
    assert "previous-1" in stl_mpc("run", saved(), "--out", out, "--steps", 13)[1]
    assert (
        (out / "previous-1" / "trace.csv").read_text() == first != (out / "trace.csv").read_text()
    )


def test_an_interrupt_during_a_write_loses_no_tick(stl_mpc, saved, tmp_path, monkeypatch):
    def interrupted_once(scenario, tick, *row):
        if tick == 12:
            monkeypatch.undo()
            raise KeyboardInterrupt
        return trace_csv.rows(scenario, tick, *row)

    monkeypatch.setattr(folder, "rows", interrupted_once)
    assert stl_mpc("run", saved(), "--out", tmp_path)[0] == 130
    times = [line.split(",")[0] for line in (tmp_path / "trace.csv").read_text().split()[1:]]
    assert times == [str(tick / 2) for tick in range(14)]


def test_an_interrupt_that_a_library_turns_into_another_error_is_no_bug():
    program = """
import signal, sys
from stl_mpc_core import exits

def solve():
    try:
        signal.raise_signal(signal.SIGINT)
    except KeyboardInterrupt:
        raise NotImplementedError("wrong type of arguments") from None

exits.interrupt_on_signals()
sys.exit(exits.guarded(solve))
"""
    ended = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (ended.returncode, ended.stderr) == (130, "interrupted\n")


def test_a_short_run_marks_tasks_as_not_judged(stl_mpc, saved, tmp_path):
    code, text = stl_mpc("run", saved(), "--steps", 3, "--out", tmp_path)
    tasks = json.loads((tmp_path / "summary.json").read_text())["tasks"]
    assert code == 0 and "not judged" in text
    assert tasks["left"] == {"min_robustness": None, "violated_ticks": 0}


@pytest.mark.slow
def test_exit_codes(stl_mpc, saved, tmp_path):
    assert stl_mpc("run", saved(simulation={"steps": 30, "stalls": {"a": 2}}))[0] == 1
    assert stl_mpc("run", "surveilance") == (
        2,
        "error: no such file, and an unknown bundled scenario 'surveilance';"
        " did you mean 'surveillance'?\n",
    )
    assert stl_mpc("run", saved(), "--steps", 0)[0] == 2
    assert stl_mpc("run", saved(), "--out", saved() / "below")[0] == 2
    code, text = stl_mpc(
        "check", saved(tasks={"both": "eventually[0,3] (a in left and a in right)"})
    )
    assert code == 3 and "these conflict: task both" in text


def test_check_shows_how_the_file_was_understood(stl_mpc, saved):
    code, text = stl_mpc("check", saved(tasks={"\x1b[2J": "F[0,4.5s] a in left"}))
    assert code == 0 and "eventually[0,9] a in left" in text and "a loop of 10" in text
    assert "\x1b" not in text


@pytest.mark.slow
@pytest.mark.parametrize(
    ("solver", "search", "number"),
    [
        ("highs", "exact", signal.SIGINT),
        ("cbc", "exact", signal.SIGINT),
        ("cbc", "anytime", signal.SIGINT),  # long after its only solve
        ("bonmin", "exact", signal.SIGINT),
        ("bonmin", "anytime", signal.SIGINT),
        ("gurobi", "exact", signal.SIGINT),
        ("cbc", "exact", signal.SIGTERM),
        ("highs", "anytime", signal.SIGTERM),
    ],
)
def test_an_interrupt_saves_the_results_and_leaves_nothing(saved, tmp_path, solver, search, number):
    if solver == "gurobi" and not find_spec("gurobipy"):
        pytest.skip("gurobipy is not installed")
    scenario, trace = saved(planner={"solver": solver, "search": search}), tmp_path / "trace.csv"
    command = [
        sys.executable,
        "-m",
        "stl_mpc_core",
        "run",
        scenario,
        "--steps=1000000",
        "--out",
        tmp_path,
    ]
    with psutil.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            while process.poll() is None and not (
                trace.exists() and trace.read_text().count("\n") > 3
            ):
                time.sleep(0.03)
            assert not process.children()
            process.send_signal(number)
            errors = process.communicate(timeout=30)[1]
        finally:
            if process.poll() is None:
                process.kill()
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (
        process.returncode == 130 and errors.endswith("interrupted\n") and "Traceback" not in errors
    )
    assert not summary["complete"] and summary["steps"] == trace.read_text().count("\n") - 2
