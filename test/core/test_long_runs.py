"""Runs that are judged as they go, traces in parts, and disks that fill up."""

import json
import os
import random
import shutil
import subprocess

import numpy as np
import pytest
import yaml
from helpers import pair, random_formula, small

from benchmarks.changes import offer
from stl_mpc_core import In, InputError, Run, load_scenario, monitor, parse, run, someday
from stl_mpc_core.fleet.scheduling.pausing import plan_pause
from stl_mpc_core.mission import planned_fleet, record
from stl_mpc_core.planning.stops import stops_of
from stl_mpc_core.results import judge
from stl_mpc_core.results.folder import Folder
from stl_mpc_core.results.live import LiveVerdicts
from stl_mpc_core.results.recorder import Recorder
from stl_mpc_core.results.recordings import replay
from stl_mpc_core.results.table import verdict
from stl_mpc_core.stl.progression import assuming, progressed
from stl_mpc_core.stl.robustness import robustness, so_far
from stl_mpc_core.world.trace import Trace

VERDICT = ("held", "tasks", "gaps", "safety", "steps")


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr(judge, "_BATCH", 7)
    monkeypatch.setattr(judge, "_LAG", 15)
    monkeypatch.setattr(replay, "_BATCH", 37)


def wandering(scenario, ticks, seed):
    steps = np.random.default_rng(seed).normal(0, 0.7, (2, ticks, 2))
    paths = dict(zip("ab", np.abs(steps.cumsum(axis=1) % 8 - 4) * [1.5, 1], strict=True))
    return Trace(scenario, paths, {n: np.diff(p, axis=0, append=p[-1:]) for n, p in paths.items()})


def recorded(trace, folder=None, **options):
    recorder = Recorder(trace.scenario, folder, keep=False, **options)
    for tick in range(len(trace)):
        recorder.add(
            *({n: rows[tick] for n, rows in t.items()} for t in (trace.states, trace.inputs))
        )
        recorder.recent(1)
    return recorder


def alike(summary, other):
    same = all(summary[key] == other[key] for key in VERDICT if key != "safety")
    for key, value in summary["safety"].items():
        same &= other["safety"][key] == (
            pytest.approx(value) if isinstance(value, float) else value
        )
    return same and summary["effort"] == pytest.approx(other["effort"])


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.slow
def test_a_run_judged_as_it_goes_gets_the_verdict_of_the_whole(seed, tmp_path):
    rng = random.Random(seed)
    tasks = {f"t{i}": random_formula(rng, 3) for i in range(3)} | {"v": "F[2,9] a in left"}
    scenario = pair(tasks, once={"job": random_formula(rng, 3)})
    trace = wandering(scenario, 200, seed)
    recorder = recorded(trace, Folder(tmp_path, scenario))
    assert len(recorder.judge.recent) < 50
    summary = recorder.finish(complete=True).summary
    assert alike(summary, Run(trace).summary)
    for task in scenario.tasks[:-1]:
        whole = robustness(task.formula, trace)
        assert summary["tasks"][task.name]["violated_ticks"] >= (whole < -1e-6).sum()
    again = monitor(scenario, tmp_path)
    assert alike(again.summary, summary) and (again.trace.states["a"] == trace.states["a"]).all()


@pytest.mark.parametrize("seed", range(30))
def test_a_progressed_goal_is_reached_just_when_the_goal_is(seed):
    rng = random.Random(seed)
    p, q, r = (random_formula(rng, 1) for _ in range(3))
    goal = someday(p & someday(q & In("b", "right"), r | p)) & someday(In("a", "left") & q)
    trace = wandering(pair({}), 40, seed)
    rest = progressed(goal, trace, 12)
    for best in (True, False):
        assert (so_far(rest, trace.cut(12), best)[0] >= 0) == (so_far(goal, trace, best)[0] >= 0)


def test_a_jump_through_a_keep_out_is_named_however_late():
    path = np.array([[0.5, 2]] * 150 + [[2.5, 2]] * 50)
    states = {"a": path, "b": 0 * path}
    trace = Trace(pair({"out": "not a in left"}), states, {"a": 0 * path, "b": 0 * path})
    assert "between ticks 149 and 150" in recorded(trace).finish(complete=True).warnings[0]


def test_a_goal_that_waits_keeps_no_ticks_and_remembers_its_first_step():
    scenario = pair({}, once={"job": "eventually (a in left and eventually a in right)"})
    path = np.array([[1.5, 2]] + [[3, 2]] * 2500 + [[4.5, 2]])
    trace = Trace(scenario, {"a": path, "b": 0 * path}, {"a": 0 * path, "b": 0 * path})
    recorder = recorded(trace.cut(0, -1))
    assert len(recorder.judge.recent) < 1000
    assert recorder.finish(complete=True).summary["tasks"]["job"]["pending"]
    assert recorded(trace).finish(complete=True).summary["tasks"]["job"]["min_robustness"] > 0


@pytest.mark.parametrize("form", ["jitter", "finer", "by robot"])
def test_batches_do_not_change_how_a_trace_is_read(form, tmp_path, monkeypatch):
    scenario, rng = pair({"t": "F[0,9] a.x >= 4"}), random.Random(0)
    times = np.arange(400) * (0.037 if form == "finer" else 0.1)
    jitter = 0.01 if form == "jitter" else 0
    rows = [
        f"{t + rng.uniform(-jitter, jitter)},{name},{3 + 2 * np.sin(t + i)},{i + 1}"
        for t in times
        for i, name in enumerate("ab")
    ]
    rows = rows[::2] + rows[1::2] if form == "by robot" else rows
    (tmp_path / "t.csv").write_text("\n".join(["time,robot,x,y", *rows]))
    streamed = monitor(scenario, tmp_path / "t.csv").summary
    monkeypatch.setattr(replay, "_BATCH", 10**6)
    whole = monitor(scenario, tmp_path / "t.csv").summary
    assert streamed["steps"] == whole["steps"] and streamed["gaps"] == whole["gaps"]
    assert streamed["tasks"]["t"] == pytest.approx(whole["tasks"]["t"])
    assert streamed["safety"]["robot_clearance"] == pytest.approx(
        whole["safety"]["robot_clearance"]
    )


def changing_often(folder, limit, changes):
    keys = small(simulation={"steps": 20 * changes + 30})
    (folder / "s.yaml").write_text(yaml.safe_dump(keys))
    fleet = planned_fleet(load_scenario(folder / "s.yaml"))
    fleet.scheduler.improving = False
    for number in range(changes):
        job = {f"job{number}": "eventually[0,12] a in left"}
        fleet.offers.append((20 * number + 5, offer({**keys, "once": job})))
    recorder = Recorder(fleet.scenario, Folder(folder / "out", fleet.scenario, limit), keep=False)
    return fleet, record(fleet, recorder)


def test_a_trace_in_parts_is_judged_as_the_run_was(tmp_path):
    fleet, result = changing_often(tmp_path, 200_000, 10)
    assert len(list((tmp_path / "out").glob("part-*"))) > 2
    again = monitor(fleet.scenario, tmp_path / "out", out=tmp_path / "out")
    assert alike(again.summary, result.summary) and again.changes == result.changes
    assert len(again.trace) == 231 and (tmp_path / "out/previous-1/part-000001/trace.csv").exists()


@pytest.mark.slow
def test_old_parts_and_old_missions_go_and_the_verdict_stays(tmp_path):
    fleet, result = changing_often(tmp_path, 60_000, 130)
    traces = [f for f in (tmp_path / "out").rglob("*.*") if f.stem not in ("summary", "report")]
    assert sum(file.stat().st_size for file in traces) < 63_000
    summary = result.summary
    assert summary["held"] and summary["steps"] == 2630 and len(summary["tasks"]) < 60
    assert summary["earlier_tasks"]["min_robustness"] > 0
    assert summary["left_out"]["changes"] + len(summary["changes"]) == 130
    assert len(fleet.edition.lineage) == 101 and fleet.edition.lineage[0] == fleet.scenario.digest
    rest = monitor(fleet.scenario, tmp_path / "out")
    assert rest.held and "earlier parts are gone" in rest.warnings[0]


def test_what_a_monitor_did_not_see_is_not_judged(tmp_path):
    scenario = pair({"stay": "F[0,5] a in right"}, once={"job": "F[0,5] a in left"})
    path = np.full((30, 2), [4.5, 2])
    trace = Trace(scenario, {"a": path, "b": 0 * path}, {"a": 0 * path, "b": 0 * path})
    assert not recorded(trace).finish(complete=True).held
    recorder = recorded(trace, Folder(tmp_path, scenario), first=500)
    recorder.skip(40)
    recorder.add({"a": np.array([3.0, 2]), "b": path[0]}, {})
    assert not LiveVerdicts(recorder).update()
    result = recorder.finish(complete=True)
    assert result.held and "the record lacks the beginning" in verdict(result)
    again = monitor(scenario, tmp_path)
    assert again.summary["tasks"] == result.summary["tasks"] and again.summary["steps"] == 70
    with pytest.raises(InputError, match="ticks 30 to 69 are missing"):
        len(again.trace)


def test_a_summary_is_on_disk_while_the_run_goes_on(tmp_path):
    seen = []

    def look(text):
        if text.startswith("tick 3 "):
            seen.append(json.loads((tmp_path / "summary.json").read_text()))

    run(load_scenario(small()), out=tmp_path, progress=look)
    assert seen[0]["held"] and not seen[0]["complete"]
    assert sorted(os.listdir(tmp_path)) == ["report.html", "summary.json", "trace.csv"]


@pytest.mark.parametrize("stall", [{}, {"a": 900}])
@pytest.mark.slow
def test_a_run_on_a_disk_that_fills_up_goes_on_and_its_verdict_is_true(stall, tmp_path):
    mount = ["mount", "-t", "tmpfs", "-o", "size=64k", "tmpfs", tmp_path]
    if not shutil.which("mount") or subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("mounting a tmpfs needs root")
    try:
        fleet = planned_fleet(load_scenario(small(simulation={"steps": 960, "stalls": stall})))
        fleet.scheduler.improving = False
        result = record(fleet, Recorder(fleet.scenario, Folder(tmp_path, fleet.scenario)))
        summary = json.loads((tmp_path / "summary.json").read_text())
        assert summary["steps"] == 960 and summary["held"] == result.held == (not stall)
        assert "could not be written" in summary["warnings"][0]
        assert any("No space left" in event["text"] for event in summary["events"])
        assert 100 < monitor(fleet.scenario, tmp_path).summary["steps"] < 900
    finally:
        subprocess.run(["umount", tmp_path], check=True)


def test_a_pause_does_not_unroll_the_past_of_old_plans():
    scheduler = planned_fleet(load_scenario(small(planner={"time_margin": 0.5}))).scheduler
    period = scheduler.plans["a"].period
    young, old = (
        plan_pause(scheduler.coupling, scheduler.plans, 1, 50 + laps * period)
        for laps in (0, 10**11)  # no computer could hold that past
    )
    assert old.begins - young.begins == 10**11 * period


def test_the_time_left_counts_down_from_the_last_visit():
    tasks = {"visit": "F[0,10] a in left", "rule": "G[0,3] a.x <= 9"}
    scenario = pair(tasks, once={"job": "F[0,30] a in right"})
    path = np.array([[3, 2], [1.5, 2], [3, 2], [3, 2], [3, 2]])
    trace = Trace(scenario, {"a": path, "b": 0 * path}, {"a": 0 * path, "b": 0 * path})
    assert LiveVerdicts(recorded(trace)).time_left() == pytest.approx({"visit": 0.8, "job": 2.6})


def test_a_goal_with_no_deadline_gets_none_when_its_guard_is_assumed():
    formula = parse("a.x >= 0 until[2,inf] a.y >= 1")
    assert assuming(formula, {formula.operand: True}) == parse("eventually[2,inf] a.y >= 1")


def test_the_stops_of_a_plan_that_is_years_old_are_those_of_its_early_laps():
    scenario = load_scenario("surveillance")
    plan = planned_fleet(scenario).agents["r1"].plan
    early, later = plan.loop_start + 2 * plan.period + 3, 10**12 * plan.period
    stops = stops_of(scenario, "r1", plan, early)
    shifted = [
        own._replace(arrives=own.arrives + later, leaves=own.leaves + later) for own in stops
    ]
    assert len(stops) >= 4 and list(stops_of(scenario, "r1", plan, early + later)) == shifted
