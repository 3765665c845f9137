"""What plans on a map do where there is room, and that turns keep it."""

import numpy as np
import pytest
from helpers import as_planned, least, on_the_building

from stl_mpc_core import load_scenario, run

pytestmark = pytest.mark.slow
ONE = {"a": {"start": [5, 6]}}


def mission(steps, **keys):
    return load_scenario(on_the_building(dt=1, groups={}, simulation={"steps": steps}, **keys))


def test_a_patrol_goes_well_in_keeps_off_walls_and_is_early():
    result = run(load_scenario("building", simulation={"steps": 420}))
    assert least(result) >= 0.2 and result.summary["safety"]["obstacle_clearance"] >= 0.1
    assert all(gap["longest_gap"] <= 90 for gap in result.summary["gaps"].values())


def test_a_robot_stands_in_the_middle_of_a_small_dock_and_does_not_crawl():
    regions = {
        "dock": {"center": [0.8, 5.3], "size": [0.3, 0.3]},
        "hall": {"x": [8, 9], "y": [5, 7]},
    }
    tasks = {
        "stay": "eventually[0,120] always[0,10] a in dock",
        "hall": "eventually[0,120] a in hall",
    }
    result = run(mission(260, regions=regions, robots=ONE, tasks=tasks))
    states = result.trace.states["a"]
    standing = (np.abs(states - [0.8, 5.3, 0, 0]).max(axis=1) < 2e-3).astype(int)
    assert (np.convolve(standing, np.ones(11), "valid") == 11).sum() >= 2
    assert result.summary["gaps"]["hall"]["longest_gap"] <= 108


def test_jobs_that_any_robot_can_do_are_shared_out():
    robots = {**ONE, "b": {"start": [6, 6]}}
    jobs = {
        room: f"eventually[0,600] (a in {room} or b in {room})" for room in ("store", "servers")
    }
    trace = as_planned(mission(1, robots=robots, tasks={}, once=jobs), 602).trace
    served = [[trace.depth(robot, room).max() > 0 for room in jobs] for robot in robots]
    assert sorted(served) == [[False, True], [True, False]]


def test_a_door_with_no_room_to_spare_is_still_used():
    regions = {"west": {"x": [1, 2], "y": [5.5, 6.5]}, "east": {"x": [5, 6], "y": [5.5, 6.5]}}
    jambs = {"south": {"x": [3, 3.4], "y": [0, 5.75]}, "north": {"x": [3, 3.4], "y": [6.25, 12]}}
    tasks = {side: f"eventually[0,40] a in {side}" for side in regions}
    result = run(mission(50, robots=ONE, tasks=tasks, regions=regions, obstacles=jambs))
    assert result.held and result.summary["safety"]["obstacle_clearance"] < 0.1
