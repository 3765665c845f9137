"""Work that ties robots or places together, in a building: from the start, and as a change."""

import numpy as np
import pytest
from helpers import as_planned, least, on_the_building, small

from benchmarks.changes import offer
from stl_mpc_core import load_scenario, run
from stl_mpc_core.mission import planned_fleet, record
from stl_mpc_core.results.recorder import Recorder

pytestmark = pytest.mark.slow
PATROL = {"patrol": "eventually[0,3min] ada in each(rooms)"}
NEAR = "dist(ada, ben) <= 3"


def mission(tasks, guards=("ada", "ben"), **more):
    keys = on_the_building(tasks=tasks, **more)
    keys["groups"] = {"guards": list(guards), "rooms": ["office", "library"]}
    keys["robots"] = {name: keys["robots"][name] for name in guards}
    keys["regions"]["hall"] = {"x": [4, 9], "y": [5, 7]}
    return keys


def steps(*visits):
    """Each visit within two minutes of the one before."""
    rest = f" and {steps(*visits[1:])}" if visits[1:] else ""
    return f"eventually[0,2min] ({visits[0]}{rest})"


@pytest.mark.parametrize(
    "keys",
    [
        mission({**PATROL, "tie": f"{NEAR} and dist(ben, cyd) <= 3"}, ("ada", "ben", "cyd")),
        mission(
            {**PATROL, "own": "eventually[0,3min] ben in kitchen", "tie": "dist(ada, ben) <= 6"}
        ),
        mission(
            {"rest": "eventually[0,4min] each(guards) in kitchen", "tie": "any(guards) in hall"}
        ),
        mission(
            {"go": "eventually[0,2min] ada in office", "tie": "ada in office -> ben in kitchen"}
        ),
        mission({}, once={"tie": f"{NEAR} until[0,2min] ada in servers"}),
        mission(
            {
                **PATROL,
                "own": "eventually[0,3min] ben in store",
                "tie": "ada in office -> eventually[0,30s] ben in studio",
            }
        ),
    ],
    ids=["convoy", "radio range", "manned post", "guarded room", "escort to a goal", "response"],
)
def test_tied_robots_get_their_work_done(keys):
    result = as_planned(load_scenario(keys), 1200)
    assert result.held and least(result) > 0


def test_an_escort_goes_on_after_its_leader_was_held_up():
    simulation = {"steps": 380, "holds": {"ada": [70, 110]}}
    result = run(load_scenario(mission({**PATROL, "tie": NEAR}, simulation=simulation)))
    apart = np.linalg.norm(result.trace.position("ada") - result.trace.position("ben"), axis=1)
    assert "has stalled" in {event.text for event in result.events}
    assert result.held and apart.max() <= 3


@pytest.mark.parametrize(
    "visits",
    [
        ["ada in office", "ada in servers", "ada in store", "ada in library"],
        ["ada in office", "ada in kitchen", "ada in office", "ada in kitchen", "ada in office"],
        ["ada in office", "ben in servers", "ada in kitchen"],
    ],
    ids=["chain", "shuttle", "hand-off"],
)
def test_a_job_in_several_steps(visits):
    result = as_planned(load_scenario(mission({}, once={"job": steps(*visits)})), 1300)
    assert result.held and result.robustness["job"][0] > 0


def test_a_delivery_goes_to_one_of_the_robots_that_may_make_it():
    by = [f"({name} in office and {steps(f'{name} in store')})" for name in ("ada", "ben")]
    keys = mission({}, once={"job": f"eventually[0,2min] ({' or '.join(by)})"})
    result = as_planned(load_scenario(keys), 500)
    assert result.held and result.robustness["job"][0] > 0


def test_a_robot_passes_the_kitchen_between_two_rooms():
    rule = "ada in office -> (not ada in library until[0,3min] ada in kitchen)"
    result = as_planned(load_scenario(mission({**PATROL, "rule": rule}, ["ada"])), 1200)
    assert result.held and least(result) > 0


@pytest.mark.parametrize(
    ("goal", "accepted"),
    [("all(guards) in kitchen", True), ("dist(ada, ben) <= 0.1 and ada.x >= 10", False)],
)
def test_a_change_calls_two_robots_together_if_they_fit(goal, accepted):
    fleet = planned_fleet(load_scenario(mission(PATROL, simulation={"steps": 270})))
    fleet.offers.append((20, offer(mission(PATROL, once={"job": f"eventually[0,2min] ({goal})"}))))
    result = record(fleet, Recorder(fleet.scenario))
    together = np.minimum(*(result.trace.depth(name, "kitchen") for name in ("ada", "ben")))
    assert result.held and result.changes[0]["accepted"] == accepted == (together.max() > 0)


@pytest.mark.parametrize(
    "change",
    [
        {"tasks": {**PATROL, "rule": "not ben in hall"}},
        {"tasks": {**PATROL, "rule": "ben in kitchen"}},
        {"tasks": {**PATROL, "rule": "any(guards) in store"}},
        {"tasks": PATROL, "obstacles": {"spill": {"x": [7, 8], "y": [5.5, 6.5]}}},
    ],
    ids=["keep-out", "post", "manned post", "obstacle"],
)
def test_a_new_rule_comes_into_force_once_a_parked_robot_has_moved(change):
    fleet = planned_fleet(load_scenario(mission(PATROL, simulation={"steps": 120})))
    fleet.offers.append((20, offer(mission(**change))))
    result = record(fleet, Recorder(fleet.scenario))
    (outcome,) = result.changes
    assert result.held and outcome["accepted"] and 22 < outcome["in_force"] < 110
    assert np.linalg.norm(result.trace.position("ben")[-1] - [7.5, 6]) > 0.6


@pytest.mark.parametrize(
    "change",
    [
        {"tasks": {"rule": "count(crew in middle) <= 1"}},
        {"obstacles": {"wall": {"x": [0, 6], "y": [1.8, 2.2]}}},
    ],
    ids=["two must leave", "a long obstacle"],
)
def test_robots_make_way_one_after_another(change):
    def keys(y, **more):
        robots = {name: {"start": [x, y]} for name, x in zip("abc", (2.2, 3, 3.8), strict=True)}
        regions = {"middle": {"x": [1.8, 4.2], "y": [1.5, 2.5]}}
        more = {"tasks": {}, "simulation": {"steps": 60}, "groups": {"crew": list("abc")}, **more}
        return small(robots=robots, regions=regions, **more)

    fleet = planned_fleet(load_scenario(keys(2)))
    fleet.offers.append((3, offer(keys(1, **change))))
    result = record(fleet, Recorder(fleet.scenario))
    assert result.held and result.changes[0]["in_force"] > 5


def test_a_leader_is_not_asked_for_a_state_that_it_lacks():
    keys = mission({**PATROL, "tie": NEAR})
    keys["tasks"]["stop"] = "eventually[0,3min] (ben in office and abs(ben.vx) <= 0.1)"
    keys["defaults"] = {"max_speed": 0.5, "radius": 0.18}
    keys["robots"]["ada"]["model"] = "single_integrator"
    keys["robots"]["ben"]["max_accel"] = 0.8
    assert as_planned(load_scenario(keys), 900).held
