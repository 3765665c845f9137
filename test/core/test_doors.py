"""Doors open on request and in time, and none that is shut is driven into."""

import numpy as np
import pytest
from helpers import violated

from stl_mpc_core import Controller, InputError, load_scenario, run

WALL = {"x": [4.9, 5.1]}


def two_rooms(second_gap=False, **keys):
    """A wall with a door at y = 1.5, and perhaps an open gap far from it."""
    return {
        "dt": 0.5,
        "workspace": {"x": [0, 10], "y": [0, 8]},
        "regions": {"home": [1.5, 1.5], "lab": [8.5, 1.5], "gap": {**WALL, "y": [1, 2]}},
        "obstacles": {
            "low": {**WALL, "y": [-1, 1]},
            "high": {**WALL, "y": [2, 6.5 if second_gap else 9]},
        },
        "doors": {"lab_door": {"region": "gap", "opens_in": 4}},
        "defaults": {"max_speed": 0.8, "max_accel": 0.6, "radius": 0.2, "sensor_range": 4},
        "robots": {"a": {"start": [4.2, 1.5]}},
        "tasks": {place: f"eventually[0,80s] a in {place}" for place in ("lab", "home")},
        "simulation": {"steps": 260},
        **keys,
    }


def said(result, words):
    return [event.tick for event in result.events if words in event.text]


def gaps(result):
    """At each tick, the metres between the robot's body and the door."""
    centres = result.trace.position("a")
    return np.linalg.norm(centres - centres.clip([4.9, 1], [5.1, 2]), axis=1) - 0.2


def test_a_door_is_open_when_the_robot_comes_and_shut_when_it_is_through():
    result = run(load_scenario(two_rooms()))
    is_open = result.signals["lab_door"]
    assert result.held and (gaps(result) < 0).any() and is_open[gaps(result) < 0].all()
    assert not said(result, "waits") and not said(result, "clutter")
    assert is_open.mean() < 0.35 and len(said(result, "shuts")) >= 3


@pytest.mark.parametrize("opens", [20, 34, 90])
@pytest.mark.parametrize("windows", ["80s", "40s"])
def test_a_door_that_opens_late_is_waited_for(opens, windows):
    tasks = {place: f"eventually[0,{windows}] a in {place}" for place in ("lab", "home")}
    simulation = {"steps": 200, "signals": {"lab_door": [opens, 10**6]}}
    keys = two_rooms(tasks=tasks, robots={"a": {"start": [1.5, 1.5]}}, simulation=simulation)
    result = run(load_scenario(keys))
    assert gaps(result)[:opens].min() > 0 and gaps(result).min() < 0
    assert violated(result).keys() <= {"lab", "home"} and result.summary["safety"]["held"]


def test_a_door_that_sticks_is_reported_gone_round_and_asked_again():
    keys = two_rooms(second_gap=True)
    controller = Controller(load_scenario(keys))
    model, state = controller.scenario.robots["a"].model, controller.scenario.robots["a"].start
    path, asked = [], []
    for _ in range(160):
        state = model.step(state, controller.step({"a": state}, signals={"lab_door": False})["a"])
        path.append(state[:2])
        asked.append("lab_door" in controller.door_requests)
    path = np.array(path)
    assert path[:, 0].max() > 8.2 and path[abs(path[:, 0] - 5) < 0.3, 1].min() > 6.5
    assert np.count_nonzero(np.diff(asked)) >= 4
    keys["simulation"] = {"steps": 100, "signals": {"lab_door": [10**5, 10**6]}}
    assert said(run(load_scenario(keys)), "does not open")


def test_the_monitor_sees_a_robot_in_a_door_that_has_shut():
    passed = run(load_scenario(two_rooms(simulation={"steps": 60})))
    within = int(np.argmin(abs(passed.trace.position("a")[:30, 0] - 5)))
    keys = two_rooms(simulation={"steps": 60, "signals": {"lab_door": [5, within]}})
    keys["regions"]["gap"]["x"] = [4.7, 5.3]
    assert "door lab_door[a]" in violated(run(load_scenario(keys)))


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"doors": {"d": {"region": "gapp", "opens_in": 1}}}, "door d: unknown region 'gapp'"),
        ({"doors": {"d": {"region": "gap"}}}, "needs the key 'opens_in'"),
        ({"doors": {"until": {"region": "gap", "opens_in": 1}}}, "word of the language"),
        ({"doors": {"tür": {"region": "gap", "opens_in": 1}}}, "no ROS name"),
        ({"signals": {"lab_door": {"initial": True}}}, "counts as shut"),
    ],
)
def test_a_bad_door_is_named(keys, cause):
    with pytest.raises(InputError, match=cause):
        load_scenario(two_rooms(**keys))
