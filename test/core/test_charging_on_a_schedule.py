"""Charges where time is short: a lone robot's rounds and jobs, and a dock that all need at once."""

import pytest
from test_schedule import on_a_floor, texts

from stl_mpc_core import run

REGIONS = {"dock": [1, 1], "west": [2, 7], "east": [12, 7], "ward": [10, 2]}
PATROL = {place: f"eventually[0,200s] any(crew) in {place}" for place in ("west", "east")}


def crew(steps, levels, tasks=PATROL, lasts="20min", **simulation):
    battery = {"lasts": lasts, "charges_in": "150s", "docks": "dock"}
    robots = {
        f"r{k}": {"start": [5 + 2 * k, 4], "battery": {**battery, "level": level}}
        for k, level in enumerate(levels)
    }
    simulation["steps"] = steps
    keys = {"robots": robots, "groups": {"crew": list(robots)}, "simulation": simulation}
    return run(on_a_floor(steps, regions=REGIONS, tasks=tasks, **keys))


@pytest.mark.parametrize("level", [0.33, 0.37, 0.41])
def test_a_lone_robot_makes_the_visits_that_are_due_before_it_charges(level):
    result = crew(420, [level])
    assert result.held and "ends its charge" in texts(result)


def test_robots_that_all_start_near_their_reserve_share_the_dock_in_time():
    result = crew(260, [0.21, 0.21])
    assert result.held and "reserve" not in texts(result)


def test_a_job_is_accepted_while_its_only_robot_is_on_its_way_to_the_dock():
    result = crew(200, [0.19], {}, jobs={3: {"errand": "eventually[0,3min] r0 in ward"}})
    assert texts(result).index("accepts the job") < texts(result).index("charges at")
    assert result.held and result.summary["jobs"]["errand"]["outcome"] == "done"


def test_a_level_that_falls_under_the_reserve_is_told_once_and_at_once():
    result = crew(40, [0.16], {}, holds={"r0": [[0, 30]]})
    (tick,) = (event.tick for event in result.events if "under its reserve" in event.text)
    assert abs(tick - (result.levels["r0"] < 0.15).argmax()) <= 1


def test_a_charge_ends_for_a_job_that_takes_two_robots():
    lift = "eventually[0,90s] (r0 in ward and r1 in east)"
    result = crew(130, [0.19, 1], {}, jobs={30: {"lift": lift}})
    assert result.held and result.summary["jobs"]["lift"]["outcome"] == "done"
