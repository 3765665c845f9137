"""Who plans when, and with whom."""

import pytest
from helpers import least_gaps, small

from benchmarks.missions import crossing, shuttles
from stl_mpc_core import load_scenario, run
from stl_mpc_core.fleet.simulated.simulation import Fleet
from stl_mpc_core.planning.loop_lengths import ROUTES
from stl_mpc_core.planning.plan import parked
from stl_mpc_core.planning.planner import take_turn
from stl_mpc_core.planning.turn import Goal, Turn

pytestmark = pytest.mark.slow


def test_a_blocked_robot_goes_first():
    """Planned first, r0 would sit forever on the spot that r1 must reach."""
    keys = shuttles([[(2, 2), (2, 2)], [(5, 2), (2, 2)]], 6)
    keys["regions"] = {n: {**shape, "size": [0.2, 0.2]} for n, shape in keys["regions"].items()}
    result = run(load_scenario(keys, simulation={"steps": 50}))
    assert result.held and least_gaps(result)[0] >= 0


def test_robots_that_cannot_be_planned_apart_are_solved_together():
    """Each alone would stay put, and neither can cover the whole gap."""
    robots = {"a": {"start": [0.5, 2]}, "b": {"start": [5.5, 2]}}
    tasks = {
        "a": "eventually[0,9] a.x <= 1",
        "b": "eventually[0,9] b.x >= 5",
        "meet": "eventually[0,9] dist_inf(a, b) <= 0.5",
    }
    keys = small(
        robots=robots, tasks=tasks, defaults={"model": "single_integrator", "max_speed": 1}
    )
    fleet = Fleet(load_scenario(keys))
    assert fleet.make_first_plans() and fleet.scheduler.first_plans.group_of["a"] == ("a", "b")
    assert run(fleet.scenario).held


def active_sets(scenario, ticks):
    fleet = Fleet(scenario)
    assert fleet.make_first_plans()
    sets = []
    for _ in range(ticks):
        fleet.step()
        sets.append(set(fleet.scheduler.grants))
    return sets


def test_round_robin_is_the_papers_rule():
    sets = active_sets(load_scenario("surveillance", planner={"schedule": "round_robin"}), 6)
    assert sets == [{"r1", "r3"}, {"r2"}, {"r1", "r3"}] * 2


def test_robots_that_can_meet_take_turns_and_distant_ones_do_not_wait():
    assert active_sets(load_scenario(crossing(3, 0)), 6) == [{"r0"}, {"r1"}, {"r2"}] * 2
    apart = shuttles([[(1, 1), (3, 1)], [(17, 19), (19, 19)]], 20)
    assert active_sets(load_scenario(apart), 3) == [{"r0", "r1"}] * 3


@pytest.mark.parametrize(("guard", "status"), [([3, 0.3], "blocked"), ([0.5, 0.3], "feasible")])
def test_a_route_that_a_robot_blocks_is_not_said_to_be_out_of_time(guard, status):
    keys = small(
        workspace={"x": [0, 6], "y": [0.2, 0.4]},
        regions={"end": {"x": [5, 6], "y": [0, 1]}},
        robots={"a": {"start": [1.5, 0.3]}, "guard": {"start": guard}},
        defaults={"model": "single_integrator", "max_speed": 1, "radius": 0.25},
        tasks={"visit": "eventually[0,30] a in end"},
    )
    scenario = load_scenario(keys)
    plans = {name: parked(robot, robot.start) for name, robot in scenario.robots.items()}
    outcome = take_turn(scenario, Turn(Goal.ROUTE, ("a",), 0, ROUTES, plans))
    assert outcome.solve.status == status
