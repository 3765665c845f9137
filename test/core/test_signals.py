"""Missions that react to signals, and how those are recorded."""

import random

import numpy as np
import pytest
from helpers import case, random_formula, small, violated
from test_clutter import SLOW, only_repairs, texts

from benchmarks.changes import offer
from benchmarks.reacting import alarmed
from stl_mpc_core import Always, Eventually, InputError, Signal, Until, load_scenario, monitor, run
from stl_mpc_core.conditions.obligations import Obligations
from stl_mpc_core.conditions.signals import values_at, with_value
from stl_mpc_core.fleet.answers import answers
from stl_mpc_core.fleet.scheduling.scheduler import Scheduler
from stl_mpc_core.fleet.simulated.network import Network
from stl_mpc_core.mission import planned_fleet, record
from stl_mpc_core.results.recorder import Recorder
from stl_mpc_core.stl.robustness import robustness
from stl_mpc_core.world.trace import Trace

TOP = {"top": {"x": [5, 6], "y": [3.4, 4]}, "door": {"x": [2.8, 3.2], "y": [0, 3]}}


def called(spans, deadline="20s", steps=160, more=None, **keys):
    tasks = {
        "left": "eventually[0,50s] a in left",
        "answer": f"bell -> eventually[0,{deadline}] a in top",
    }
    keys = small(**{"defaults": SLOW, "signals": {"bell": {}}, "tasks": tasks, **keys})
    keys["regions"].update(TOP)
    return {
        **keys,
        "simulation": {"steps": steps, "signals": {"bell": spans}, **(more or {})},
    }


@pytest.mark.parametrize("seed", range(60))
def test_what_plans_are_asked_is_what_the_monitor_will_judge(seed):
    """For any past, the tasks without signals hold just if the windows that are open do."""
    rng, bell, now = random.Random(seed), Signal("bell"), 30
    p, q = (random_formula(rng, rng.randint(0, 2), simple=True) for _ in range(2))
    formula = rng.choice(
        [bell.implies(Eventually(1, 4, p)), Until(0, 5, p | bell, q), Always(0, 3, bell | p) | q]
    )
    robots = {"a": {"start": [3, 2]}, "b": {"start": [1, 1]}}
    scenario = load_scenario(small(robots=robots, signals={"bell": {}}, tasks={"t": formula}))
    (task,), horizon = scenario.tasks, formula.horizon
    changes = ((now - rng.randint(2, 6), True), (now, False))[: rng.randint(1, 2)]
    for trial in range(6):
        states = {
            n: np.random.default_rng([seed, trial, ord(n)]).uniform(0, 4, (80, 4)) for n in "ab"
        }
        signal = np.where(values_at(changes, False, np.arange(80)), 1.0, -1.0)
        trace = Trace(scenario, states, {}, None, {("", "bell"): signal})
        obligations = Obligations(
            scenario, {"bell": changes}, lambda n, t, own=states: own[n][t], now
        )
        left, changed = obligations.of(task), changes[-1][0]
        holds = robustness(formula, trace) >= 0
        for job in left:
            assert not any(isinstance(node, Signal) for node in job.formula.walk())
        for standing in (each for each in left if not each.once):
            assert (
                (robustness(standing.formula, trace)[changed:50] >= 0) == holds[changed:50]
            ).all()
        done = all(robustness(job.formula, trace)[changed] >= 0 for job in left if job.once)
        if holds[now - horizon : changed].all():
            assert done
        assert obligations.is_lost(task, now - horizon) == (not holds[now - horizon])
        past = Obligations(scenario, {"bell": changes}, obligations.known, changed - 1)
        if done and not any(past.is_lost(task, k) for k in range(now - horizon, changed)):
            assert holds[now - horizon : changed].all()


def test_a_pulse_within_a_tick_lasts_for_one_and_a_flicker_leaves_no_backlog():
    changes = ()
    for value in [True, False] * 50:
        changes = with_value(changes, False, 7, value)
    assert changes == ((7, True), (8, False))


def test_a_pulse_is_answered_at_once_and_the_files_say_the_same(tmp_path):
    scenario = load_scenario(called([[21, 22], [90, 110]]))
    result = run(scenario, out=tmp_path)
    assert result.held and np.flatnonzero(result.signals["bell"]).tolist() == [21, *range(90, 110)]
    x, y = result.trace.position("a").T
    depth = np.minimum.reduce([x - 5, 6 - x, y - 3.4, 4 - y])
    expected = [
        max(-1 if on else 1, depth[k : k + 41].max())
        for k, on in enumerate(result.signals["bell"][:-40])
    ]
    assert result.robustness["answer"] == pytest.approx(expected)
    assert x[24] > x[22] + 0.05 and (depth >= 0).argmax() < 21 + 26
    rows = (tmp_path / "signals.csv").read_text().split()
    assert rows == [
        "time,signal,value",
        "0.0,bell,0",
        "10.5,bell,1",
        "11.0,bell,0",
        "45.0,bell,1",
        "55.0,bell,0",
    ]
    assert monitor(scenario, tmp_path).summary["tasks"] == result.summary["tasks"]


def test_work_waits_for_a_door_which_is_never_driven_through():
    tasks = {place: f"eventually[0,30s] a in {place}" for place in ("left", "right")}
    keys = called([[0, 60], [200, 999]], steps=330, robots={"a": {"start": [1.5, 2]}})
    keys.update(
        signals={"bell": {"initial": True}}, tasks={**tasks, "door": "not bell -> not a in door"}
    )
    keys["regions"]["door"] = {"x": [2.8, 3.2], "y": [-1, 5]}
    result = only_repairs(load_scenario(keys))
    assert len(violated(result)) == 1 and "door" not in violated(result)
    assert all(result.robustness[place][-20:].min() > 0 for place in tasks)


@pytest.mark.parametrize("kind", ["answer", "job"])
def test_what_misses_its_deadline_is_late_and_not_dropped(kind):
    keys = called([[4, 5]], "12s", more={"holds": {"a": [6, 50]}})
    if kind == "job":
        keys["once"] = {"job": keys["tasks"].pop("answer").removeprefix("bell -> ")}
    result = only_repairs(load_scenario(keys))
    assert set(violated(result)) == {kind}
    assert 50 < (result.trace.depth("a", "top") >= 0).argmax() < 75


def test_a_job_that_will_be_late_says_by_how_much():
    keys = called([], more={"holds": {"a": [3, 20]}}, once={"job": "eventually[0,11s] a in top"})
    result = only_repairs(load_scenario(keys))
    late = (result.trace.depth("a", "top") >= 0).argmax() / 2 - 11
    assert f"a will be late with job by {late:g} s" in texts(result)


def test_a_signal_that_flickers_needs_no_more_than_a_few_turns():
    result = only_repairs(load_scenario(called([[k, k + 1] for k in range(10, 150, 2)])))
    assert result.held and len(result.turns) < 6


@pytest.mark.parametrize("seed", range(3))
def test_all_agree_on_the_ticks_over_a_bad_network_and_after_a_restart(seed):
    scenario = load_scenario(called([[10, 11], [60, 70]], "30s"))
    fleet = planned_fleet(scenario)
    fleet.network = Network(0.3, 2, 0.2, seed)
    step = fleet.step

    def restarting():
        if fleet.tick == 30:
            fleet.scheduler = Scheduler(scenario, epoch=2)
        return step()

    fleet.step = restarting
    assert record(fleet, Recorder(scenario)).held
    changes = {"bell": ((10, True), (11, False), (60, True), (70, False))}
    assert fleet.agents["a"].perception.shared.signals == changes
    assert fleet.scheduler.blackboard.conditions.signals == changes


def test_a_change_of_mission_may_add_a_signal(tmp_path):
    after = called([[40, 41]])
    before = {**after, "signals": {}, "tasks": {"left": after["tasks"]["left"]}}
    fleet = planned_fleet(
        load_scenario({**before, "simulation": {**after["simulation"], "changes": {999: "none"}}})
    )
    fleet.offers = [(10, offer(after))]
    result = record(fleet, Recorder(fleet.scenario))
    assert result.held and result.changes[0]["in_force"] < 15
    assert result.signals["bell"][40] and result.trace.depth("a", "top")[40:80].max() > 0


@pytest.mark.parametrize(("deadline", "in_time"), [("20s", True), ("5s", False)])
def test_check_says_how_long_an_answer_takes(deadline, in_time, tmp_path, stl_mpc):
    fleet = planned_fleet(load_scenario(called([], deadline)))
    (answer,) = answers(fleet.scenario, fleet.scheduler.plans, fleet.scheduler.loop)
    assert answer.in_time == in_time and 3 / 0.6 < answer.worst < 15
    (tmp_path / "m.yaml").write_text(offer(called([], deadline)).text)
    code, text = stl_mpc("check", tmp_path / "m.yaml")
    assert code == 0 and "answer, when bell becomes true: answered in" in text
    assert ("warning: answer" in text) != in_time
    far_off = answer._replace(worst=1, anywhere=answer.deadline + 1)
    assert not far_off.in_time and "after a repair has moved the robots" in str(far_off)


def judged_with(tmp_path, signals, encoding="utf-8"):
    rows = "".join(f"{100 + k / 2},a,3,2\n" for k in range(8))
    (tmp_path / "t.csv").write_text("time,robot,x,y\n" + rows)
    if signals is not None:
        (tmp_path / "signals.csv").write_text(signals, encoding=encoding)
    scenario = load_scenario(small(signals={"bell": {}}, tasks={"quiet": "not bell"}))
    return np.flatnonzero(monitor(scenario, tmp_path / "t.csv").signals["bell"]).tolist()


@pytest.mark.parametrize(
    ("text", "encoding", "ticks"),
    [
        ("time,signal,value\n101,bell,1\n102,bell,0\n", "utf-8", [2, 3]),
        (
            "Value;Time (s);Signal\r\nFALSCH;102,0;Bell\r\nWAHR;101,0;Bell\r\n;;\r\n",
            "utf-8-sig",
            [2, 3],
        ),
        ('Log\ntime\tsignal\tvalue\n"101.1"\t"bell"\tTRUE\n101.2\tbell\tFALSE\n', "utf-16", [3]),
        ("time,signal,value\n3,bell,1\n4,bell,0\n90,bell,1.0\n101,bell,0\n", "utf-8", [0, 1]),
        ("time,signal,value\n", "utf-8", []),
    ],
)
def test_signals_are_read_as_spreadsheets_save_them(tmp_path, text, encoding, ticks):
    assert judged_with(tmp_path, text, encoding) == ticks


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (None, "signals.csv is missing"),
        ("time,signal,value\n1,bel,1\n", "signals.csv:2: unknown signal 'bel'; did you mean"),
        ("time,signal,value\n1,bell,2\n", "signals.csv:2: value must be 1, 0, true or false"),
        ("time,signal,value\n,bell,1\n", "signals.csv:2: time has no value"),
        ("time,signal\n1,bell\n", "signals.csv:1: it needs the columns time, signal and value"),
    ],
)
def test_a_wrong_file_of_signals_is_named(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        judged_with(tmp_path, text)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"signals": {"until": {}}}, "signals.until: signal until: it is a word of the language"),
        ({"signals": {"f": {}}, "formulas": {"f": "true"}}, "'f' is also a formula"),
        ({"signals": {"tür": {}}}, "signals/tür is no ROS name; give a topic"),
        ({"signals": {"s": {"topic": "a b"}}}, "signals.s.topic: topic must be a ROS topic name"),
        ({"signals": {"s": {"initial": "maybe"}}}, "initial must be true or false"),
        ({"signals": ["s"]}, "signals must be a mapping"),
        ({"signals": {"bell": {}}, "tasks": {"t": "bel"}}, "did you mean 'bell'"),
        ({"simulation": {"signals": {"s": [1, 2]}}}, "simulation.signals.s: unknown signal 's'"),
    ],
)
def test_wrong_signals_are_named(keys, words):
    with pytest.raises(InputError, match=words):
        load_scenario(small(**keys))


@pytest.mark.slow
def test_each_alarm_is_answered_and_the_patrol_holds():
    assert only_repairs(case("alarm")).held


@pytest.mark.slow
def test_the_night_shift():
    result = run("night_shift")
    said = texts(result)
    assert result.held and "cannot" not in said
    assert all(words in said for words in ("alarm becomes", "finds clutter", "ends its charge"))
    assert "store_door opens" in said and result.summary["jobs"]["parcel"]["outcome"] == "done"


@pytest.mark.slow
def test_a_guard_that_parks_at_the_alarm_keeps_clear_of_the_whole_patrol_round_it():
    assert alarmed(167) == {"promised": True, "late": False, "reaction": 1, "contact": False}
