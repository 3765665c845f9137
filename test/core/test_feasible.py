"""No feasible mission is refused, and "impossible" is said only of what is."""

import numpy as np
import pytest
from helpers import CASES, case, small

from benchmarks import seeded
from benchmarks.missions import first_turn
from stl_mpc_core import NoPlanError, load_scenario, run
from stl_mpc_core.mission import planned_fleet
from stl_mpc_core.planning.planner import take_turn
from stl_mpc_core.planning.turn import Result


@pytest.mark.slow
@pytest.mark.parametrize("name", ["speed_zone", "wedge", "start_near_edge", "far", "shared_period"])
def test_once_called_impossible(name):
    result = run(case(name))
    assert result.held and all(t["min_robustness"] > 0 for t in result.summary["tasks"].values())


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_missions_that_a_drawn_motion_meets(seed):
    assert seeded.feasible(seed)["held"]


def test_a_far_deadline_gets_a_short_plan():
    keys = small(tasks={}, once={"job": "eventually[0,1000s] a in right"})
    assert sum(planned_fleet(load_scenario(keys)).scheduler.loop) < 60


@pytest.mark.slow
def test_a_search_that_gives_up_claims_no_proof():
    scenario = case("ten_unicycles", planner={"time_limit": 0.2})
    assert take_turn(scenario, first_turn(scenario, "r1")).result != Result.INFEASIBLE


@pytest.mark.slow
def test_advice_names_the_real_cause_and_not_the_speed():
    closed = {"w": {"line": [[0.3, 3], [3, 3], [3, 0.1]], "thickness": 0.1}}
    with pytest.raises(NoPlanError, match=r"s1.* is walled in") as caught:
        run(case("rover", obstacles=closed))
    assert "max_speed" not in str(caught.value)


@pytest.mark.slow
def test_a_proof_on_polygons_does_not_blame_the_mission():
    """The disc is in reach, but not the polygon within it."""
    way = np.array([np.cos(np.pi / 16), np.sin(np.pi / 16)])
    robot = {"start": 3 + 2 * way, "model": "single_integrator", "max_speed": 1.01 * way}
    keys = small(dt=1, robots={"a": robot}, tasks={}, once={"job": "eventually[0,1] a in disc"})
    with pytest.raises(NoPlanError, match="may still") as caught:
        run(load_scenario(keys, regions={"disc": {"center": [3, 3], "radius": 1}}))
    assert not caught.value.proved


def test_equal_costs_give_an_even_pace():
    result = run(case("dash"))
    speeds = np.abs(result.trace.inputs["a"][20:-1, 0])
    assert result.held and speeds.max() < 0.6 and np.median(speeds) > 0.35


@pytest.mark.slow
def test_a_jump_through_a_keep_out_is_warned_of_and_can_be_ruled_out(stl_mpc, tmp_path):
    warning = "r crosses door between ticks"
    assert warning in stl_mpc("run", CASES / "jump.yaml", "--out", tmp_path)[1]
    assert warning in stl_mpc("monitor", CASES / "jump.yaml", tmp_path)[1]
    with pytest.raises(NoPlanError):
        run(case("jump", planner={"between_ticks": True, "time_limit": 1}))


@pytest.mark.parametrize("model", ["double_integrator", "single_integrator"])
def test_top_speed_bounds_the_length_of_the_velocity(model):
    regions = {"left": {"x": [0, 1], "y": [0, 1]}, "right": {"x": [4, 5], "y": [3, 4]}}
    defaults = {"model": model, "max_accel": 6, "top_speed": 2.2}
    result = run(load_scenario(small(regions=regions, defaults=defaults)))
    moves = np.diff(result.trace.position("a"), axis=0)
    assert result.held and 1.4 < np.hypot(*moves.T).max() / 0.5 <= 2.2 + 1e-6


def test_max_jerk_bounds_the_change_of_acceleration():
    def jerk(**keys):
        result = run(load_scenario(small(), defaults=keys))
        assert result.held
        return np.abs(np.diff(result.trace.inputs["a"][:-1], axis=0, prepend=0)).max() / 0.5

    assert jerk(max_jerk=2) <= 2 + 1e-5 < jerk()
