"""Whole runs in one process."""

import pytest
from helpers import least, least_gaps, small

from benchmarks.missions import STLPY_TASKS, crowd, stlpy_task
from stl_mpc_core import load_scenario, run

pytestmark = pytest.mark.slow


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
