"""Tasks about several robots at once, in a building, where only routes can plan them."""

import numpy as np
import pytest
from helpers import as_planned, least

from stl_mpc_core import load_scenario, run

pytestmark = pytest.mark.slow
HALL = {"hall": {"center": [15, 6], "size": [3, 1.5]}}
PATROL = {"patrol": "eventually[0,2min] any(guards) in each(rooms)"}


def mission(kind, task, steps=30, **simulation):
    tasks = {"tasks": dict(PATROL), "once": {}}
    tasks[kind]["group"] = task
    return load_scenario(
        "building", regions=HALL, simulation={"steps": steps, **simulation}, **tasks
    )


def inside(result, region):
    """How many robots are in it at each tick."""
    return np.sum([result.trace.depth(name, region) >= 0 for name in result.trace.states], axis=0)


@pytest.mark.parametrize(
    ("kind", "task", "count"),
    [
        ("tasks", "eventually[0,2min] always[0,5s] all(guards) in hall", 4),
        ("tasks", "eventually[0,2min] count(guards in hall) >= 2", 2),
        ("once", "eventually count(guards in hall) >= 3", 3),
        ("tasks", "eventually[0,2min] (any(guards) in hall and any(guards) in office)", 1),
    ],
)
def test_so_many_robots_muster(kind, task, count):
    result = as_planned(mission(kind, task), 900)
    assert result.held and least(result) > 0 and inside(result, "hall").max() >= count


@pytest.mark.parametrize(
    ("limit", "most"), [("count(guards in store) <= 1", 1), ("not all(guards) in store", 3)]
)
def test_robots_take_turns_in_a_room(limit, most):
    task = f"{limit} and eventually[0,3min] always[0,5s] each(guards) in store"
    result = as_planned(mission("tasks", task), 900)
    assert result.held and 1 <= inside(result, "store").max() <= most


def test_a_muster_is_kept_again_after_a_hold():
    task = "eventually[0,1min] count(guards in hall) >= 2"
    result = run(mission("tasks", task, steps=330, holds={"dot": [8, 50]}))
    assert "has stalled" in {event.text for event in result.events}
    assert result.robustness["group"][170:].min() > 0 and result.summary["safety"]["held"]
