"""Robots that are not plain integrators."""

import casadi
import numpy as np
import pytest
from helpers import least, small

from stl_mpc_core import NonlinearModel, load_scenario, run

pytestmark = pytest.mark.slow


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


def test_a_nonlinear_model_with_velocities_brakes_to_rest_along_a_straight_line():
    x, u = casadi.SX.sym("x", 4), casadi.SX.sym("u", 2)
    step = casadi.vertcat(x[:2] + 0.5 * x[2:], x[2:] + 0.5 * casadi.sin(u))
    model = NonlinearModel(["x", "y", "vx", "vy"], ["p", "q"], casadi.Function("f", [x, u], [step]))
    state, limits = np.array([0, 0, 1.0, -1.0]), np.array([[-0.5, -0.5], [0.5, 0.5]])
    for _ in range(8):
        command = model.brake(state, limits)
        assert np.abs(command).max() <= 0.5
        state = model.step(state, command)
    assert np.abs(state[2:]).max() < 1e-6 and state[0] == pytest.approx(-state[1])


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
