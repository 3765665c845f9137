"""Whole runs in one process."""

import casadi
import numpy as np
import pytest
from helpers import least_gaps, small

from benchmarks.missions import STLPY_TASKS, crossing, crowd, shuttles, stlpy_task
from stl_mpc_core import NonlinearModel, NoPlanError, load_scenario, run
from stl_mpc_core.fleet.diagnosis import explain
from stl_mpc_core.fleet.first_plan import Failure
from stl_mpc_core.fleet.simulation import Fleet
from stl_mpc_core.planning.loops import candidate_loops
from stl_mpc_core.planning.problem import Problem
from stl_mpc_core.planning.turn import Goal, Turn
from stl_mpc_core.planning.verify import verify

pytestmark = pytest.mark.slow


def least(result):
    return min(task["min_robustness"] for task in result.summary["tasks"].values())


def test_surveillance_holds_at_nearly_the_exact_effort():
    result = run(load_scenario("surveillance"))
    assert least(result) > 0 and result.held and not result.events
    assert result.summary["effort"] <= 4110


@pytest.mark.parametrize(
    "source", ["warehouse", "relay", "drones", "lab", "crowd_10", crowd(14, 5)]
)
def test_robots_with_bodies_never_overlap(source):
    result = run(load_scenario(source))
    robots, obstacles = least_gaps(result)
    assert result.held and least(result) > 0 and min(robots, obstacles) >= 0
    assert result.summary["safety"]["robot_clearance"] == pytest.approx(robots, abs=0.01)


def test_a_run_repeats_from_its_seed():
    def states(seed):
        simulation = {"steps": 25, "seed": seed}
        return run(load_scenario("surveillance_disturbed", simulation=simulation)).trace.states[
            "r2"
        ]

    assert (states(1) == states(1)).all() and (states(1) != states(2)).any()


@pytest.mark.parametrize("name", STLPY_TASKS)
def test_stlpy_tasks(name):
    result = run(load_scenario(stlpy_task(name)))
    assert result.held and least(result) > 0


def test_rewarding_robustness_reaches_the_greatest():
    planner = {"search": "exact", "cost": {"input": 0, "robustness": 1}}
    assert least(run(load_scenario(stlpy_task("ReachAvoid"), planner=planner))) == pytest.approx(
        0.5
    )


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


def test_mixed_models_windows_and_once_tasks_in_a_clique_of_three():
    drag = {
        "states": ["vx", "x", "y", "vy"],
        "inputs": ["fx", "fy"],
        "A": [[0.9, 0, 0, 0], [0.5, 1, 0, 0], [0, 0, 1, 0.5], [0, 0, 0, 0.9]],
        "B": [[0.5, 0], [0, 0], [0, 0], [0, 0.5]],
    }
    robots = {
        "a": {"start": [3, 2]},
        "b": {"start": [1, 0.5], "model": "single_integrator", "max_speed": 2},
        "c": {"start": {"x": 5, "y": 3.5}, "model": drag, "limits": {"fx": [-3, 3], "fy": [-3, 3]}},
    }
    tasks = {
        "often": "eventually[0,7] a in left",
        "seldom": "eventually[2,19] a in right",
        "answer": "a in right implies eventually[0,6] (b in corner or c in corner)",
        "wait": "not (b in left until[0,3] c in left)",
    }
    keys = small(robots=robots, tasks=tasks, once={"hello": "eventually[0,8] c in left"})
    corner = {"corner": {"polygon": [[0, 4], [2, 4], [0, 2.5]]}}
    result = run(
        load_scenario(keys, regions=corner, defaults={"radius": 0.15}, simulation={"steps": 60})
    )
    assert result.held and least(result) > 0 and len(result.robustness["hello"]) == 1


def test_the_margin_is_the_least_robustness():
    assert least(run(load_scenario(small(planner={"margin": 0.2})))) == pytest.approx(0.2)


def test_a_robot_is_never_put_on_the_edge_of_a_forbidden_region():
    tasks = {"near": "eventually[0,9] a.x <= 2.5", "out": "not a in left"}
    planner = {
        "margin": 0,
        "cost": {"input": 0.01, "state": {"x": 1, "y": 5}, "reference": {"x": 1.6, "y": 2}},
    }
    values = run(load_scenario(small(tasks=tasks, planner=planner))).robustness["out"]
    assert 0 < values.min() < 1e-3


def test_a_very_long_window_gets_a_short_loop():
    tasks = {"left": "eventually[0,600] a in left", "right": "eventually[0,600] a in right"}
    fleet = Fleet(load_scenario(small(tasks=tasks)))
    assert fleet.make_first_plans() and fleet.scheduler.loop.period < 100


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


def test_the_unicycle_runs_on_bonmin():
    result = run(load_scenario("unicycle", simulation={"steps": 26}))
    x, u = result.trace.states["rover"], result.trace.inputs["rover"][:-1]
    heading = x[:-1, 2] + 0.25 * u[:, 1]
    assert result.held and least(result) > 0
    assert np.diff(x[:, 0]) == pytest.approx(0.5 * u[:, 0] * np.cos(heading))


def test_dynamics_given_as_a_casadi_function():
    x, u = casadi.SX.sym("x", 2), casadi.SX.sym("u", 2)
    model = NonlinearModel(
        ["x", "y"], ["p", "q"], casadi.Function("f", [x, u], [x + casadi.sin(u)])
    )
    robots = {"a": {"start": [3, 2], "model": model, "limits": {"p": [-1, 1], "q": [-1, 1]}}}
    result = run(load_scenario(small(robots=robots, simulation={"steps": 14})))
    assert result.held and least(result) > 0


def test_a_model_that_another_package_registers(tmp_path, monkeypatch):
    (tmp_path / "hover.py").write_text(
        "from stl_mpc_core import LinearModel\n"
        "def make(dt, dimensions):\n"
        "    return LinearModel(['x', 'y'], ['vx', 'vy'], [[1, 0], [0, 1]], [[dt, 0], [0, dt]])\n"
    )
    info = tmp_path / "hover-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Name: hover\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[stl_mpc.models]\nhover = hover:make\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert run(load_scenario(small(defaults={"model": "hover", "max_speed": 2}))).held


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


def test_no_plan_names_the_conflict_and_a_change_that_works():
    keys = small(defaults={"max_accel": 0.5, "max_speed": 5})
    keys["tasks"]["low"] = "a.y <= 3.5"
    with pytest.raises(NoPlanError, match="proved impossible for these loop lengths") as caught:
        run(load_scenario(keys))
    assert set(caught.value.conflict) == {"max_accel 0.5", "task left", "task right"}
    remedy, windows = caught.value.remedies
    assert windows.startswith("feasible with windows of")
    enough = float(remedy.removeprefix("feasible with max_accel "))
    assert enough < 1.5 and run(load_scenario(keys, defaults={"max_accel": enough})).held


def test_a_conflict_holds_for_every_loop_that_was_tried():
    """The short lead-in is too short for `right` alone, but the long one is not."""
    regions = {"left": {"x": [0, 0.5], "y": [1, 3]}, "right": {"x": [5, 6], "y": [1, 3]}}
    keys = small(regions=regions, robots={"a": {"start": [0, 2], "max_accel": 0.8}})
    with pytest.raises(NoPlanError) as caught:
        run(load_scenario(keys))
    assert {"task left", "task right"} <= set(caught.value.conflict)


def test_with_no_proof_the_task_in_the_way_is_named():
    scenario = load_scenario(small(), tasks={"far": "eventually[0,9] a.x >= 7"})
    error = explain(scenario, [Failure(candidate_loops(scenario)[0], ("a",), proved=False)])
    assert not error.conflict and error.remedies == ("feasible without task far",)


def test_running_out_of_time_is_not_called_impossible():
    with pytest.raises(NoPlanError, match="ran out of time") as caught:
        run(
            load_scenario(
                "surveillance",
                planner={"time_limit": 0.001, "terminal": "periodic"},
                defaults={"max_accel": 40},
            )
        )
    assert not caught.value.proved
