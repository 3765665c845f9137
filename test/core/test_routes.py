"""Missions in buildings, which get their first plans from routes."""

import numpy as np
import pytest
from helpers import as_planned, case, least, least_gaps, on_the_building

from benchmarks import seeded
from stl_mpc_core import load_scenario, run

THREE_MEET = "dist(ada, ben) <= 1.5 and dist(ada, dot) <= 1.5 and dist(ben, dot) <= 1.5"
HALL = {"hall": {"center": [10, 6], "size": [3, 1.5]}}


@pytest.mark.slow
@pytest.mark.parametrize("name", ["office_4", "rover", "door_puzzle", "rover_patrol", "lane"])
def test_missions_among_walls_hold(name):
    result = run(case(name))
    assert result.held and min(least_gaps(result)) >= 0
    assert all(task["min_robustness"] > 0 for task in result.summary["tasks"].values())


def test_work_for_any_robot_is_shared():
    result = as_planned(load_scenario("building"), 600)
    visitors = {
        name
        for name in result.trace.states
        for room in result.trace.scenario.regions
        if result.trace.depth(name, room).max() > 0
    }
    assert result.held and len(visitors) > 2


@pytest.mark.slow
@pytest.mark.parametrize("seed", [11, 14, 21])
def test_seeded_buildings(seed):
    assert seeded.in_building(seed)["held"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "task",
    [
        {"tasks": {"meet": "eventually[0,2min] dist(ada, dot) <= 1"}},
        {"tasks": {"meet": "eventually[0,2min] always[0,3s] (ada in store and ben in store)"}},
        {"once": {"meet": "eventually[0,1min] dist(ada, dot) <= 0.8"}},
        {"tasks": {"meet": f"eventually[0,2min] ({THREE_MEET})"}},
        {"once": {"meet": f"eventually[0,1min] ({THREE_MEET})"}},
        {"once": {"meet": f"eventually[20s,1min] always[0,2s] (ada in hall and {THREE_MEET})"}},
    ],
)
def test_robots_meet_on_a_map(task):
    result = as_planned(load_scenario("building", regions=HALL, **task), 700)
    assert result.held and result.robustness["meet"].min() > 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("guards", "stay"), [(["ada"], 60), (["ada", "ben"], 600), (["ada", "ben", "cyd", "dot"], 600)]
)
def test_a_robot_charges_once_in_two_hours_while_the_patrol_goes_on(guards, stay):
    keys = on_the_building(groups={"guards": guards, "rooms": ["office", "library"]})
    keys["robots"] = {name: keys["robots"][name] for name in guards}
    keys["regions"]["dock"] = {"center": [4, 6.9], "size": [0.8, 0.8]}
    keys["tasks"] = {
        "patrol": "eventually[0,3min] any(guards) in each(rooms)",
        "charge": f"eventually[0,2h] always[0,{stay}] each(guards) in dock",
    }
    result = as_planned(load_scenario(keys), 30_000)
    docked = result.trace.depth("ada", "dock") >= 0
    stays = np.diff(np.flatnonzero(np.diff(np.r_[False, docked, False])))[::2]
    assert result.held and 2 <= (stays > stay).sum() <= 3


@pytest.mark.slow
def test_ten_unicycles_keep_eleven_meetings():
    result = as_planned(case("ten_unicycles"), 102)
    assert result.held and least(result) > 0


def test_a_turn_sees_neither_the_far_walls_nor_the_length_of_the_window(monkeypatch):
    from stl_mpc_core.planning.mpc import receding_horizon as stretch

    sizes, cheapest = [], stretch._cheapest

    def measured(problem):
        sizes.append(len(problem.program.low) + len(problem.program.row_low))
        return cheapest(problem)

    monkeypatch.setattr(stretch, "_cheapest", measured)
    tasks = {"patrol": "eventually[0,1h] any(guards) in each(rooms)"}
    run(load_scenario("building", tasks=tasks, simulation={"steps": 20}))
    assert 0 < max(sizes) < 700
