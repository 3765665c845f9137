"""Terminal conditions, and the loops that are tried."""

import numpy as np
import pytest
from helpers import small

from stl_mpc_core import NoPlanError, load_scenario, run
from stl_mpc_core.fleet.scheduling.first_plan import FirstPlans
from stl_mpc_core.fleet.simulated.simulation import Fleet
from stl_mpc_core.planning.check.verify import verify
from stl_mpc_core.planning.encoding.problem import Problem
from stl_mpc_core.planning.loop_lengths import candidate_loops
from stl_mpc_core.planning.turn import Goal, Turn

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("terminal", ["loop", "periodic", "controllable_set"])
@pytest.mark.parametrize("seed", range(4))
def test_the_shifted_plan_is_feasible_at_every_tick(terminal, seed):
    numbers = np.random.default_rng(seed)
    wait, width = numbers.integers([0, 8], [3, 11]).tolist()
    tasks = {
        "a": f"eventually[{wait},{wait + width}] a in left",
        "b": f"eventually[0,{width}] always[0,1] b in right",
        "meet": f"eventually[0,{width + wait}] dist_inf(a, b) <= {numbers.uniform(1, 2):.2f}",
    }
    robots = {"a": {"start": numbers.uniform([1, 1], [2.5, 3])}, "b": {"start": [4, 2]}}
    planner = {"terminal": terminal, "scheme": ("distributed", "centralized")[seed == 3]}
    defaults = {"max_accel": 4, "radius": 0.2}
    scenario = load_scenario(small(robots=robots, tasks=tasks, defaults=defaults, planner=planner))
    fleet = Fleet(scenario)
    # By the MILP, since a route may pass a robot closer than the whole problem's planes allow.
    fleet.scheduler.first_plans = FirstPlans(fleet.scheduler.coupling, candidate_loops(scenario))
    assert fleet.make_first_plans()
    for tick in range(1, 26):
        plans = {report.robot: report.plan for report in fleet.step().reports}
        for name in plans:
            problem = Problem(
                scenario, Turn(Goal.IMPROVE, (name,), tick, fleet.scheduler.loop, plans)
            )
            assert problem.program.admits(problem.incumbent, 1e-6)
            assert not problem.failing(problem.incumbent).any()
            assert verify(scenario, (name,), plans, tick).clean


def test_without_a_terminal_condition_a_run_reports_the_tick_that_has_no_solution():
    """Drawn to a wall that it sees too late to brake for."""
    keys = small(
        workspace={"x": [0, 60], "y": [0, 4]},
        tasks={"stay": "always[0,2] a.y >= 1"},
        defaults={"max_accel": 1},
        planner={"cost": {"input": 0.01, "final_state": {"x": 1}, "reference": {"x": 60}}},
        simulation={"steps": 60},
    )
    with pytest.raises(NoPlanError, match=r"a has no solution at tick [12]\d"):
        run(load_scenario(keys, planner={"terminal": "none"}))
    assert run(load_scenario(keys)).held


def test_a_very_long_window_gets_one_lap_in_which_the_robot_mostly_rests():
    tasks = {"left": "eventually[0,600] a in left", "right": "eventually[0,600] a in right"}
    fleet = Fleet(load_scenario(small(tasks=tasks)))
    assert fleet.make_first_plans() and 400 < fleet.scheduler.loop.period <= 601
    plan = fleet.agents["a"].plan
    assert (abs(plan.states[-plan.period :, 2:]).max(axis=1) > 0).sum() < 40


@pytest.mark.parametrize(
    ("start", "accel", "tasks"),
    [
        ({"x": 1, "y": 2, "vx": 1}, 0.2, ["a.y <= 3"]),
        ([1.5, 2], 1, ["a in left -> F[0,8] a in right", "a in right -> F[0,8] a in left"]),
        ([1.5, 2], 1, ["a in left -> F[6,8] a in right", "a in right -> F[6,8] a in left"]),
        ({"x": 3, "y": 2, "vx": 0.5}, 1, ["abs(a.vx) + abs(a.vy) >= 0.4"]),
    ],
    ids=["brakes first", "responses", "late responses", "never at rest"],
)
def test_loops_are_found_for_more_than_patrols(start, accel, tasks):
    robots = {"a": {"start": start, "max_accel": accel, "max_speed": 1}}
    keys = small(robots=robots, tasks=dict(enumerate(tasks)))
    assert run(load_scenario(keys)).held


def test_without_a_terminal_condition_a_plan_that_ends_is_not_a_loop():
    robots = {name: {"start": [1, i]} for i, name in enumerate("abcd")}
    keys = small(robots=robots, tasks={"t": "F[0,2] a.y <= 3"}, planner={"terminal": "none"})
    with pytest.raises(NoPlanError, match="ends at tick 3, before its next turn"):
        run(load_scenario(keys, defaults={"radius": 0.3}))
