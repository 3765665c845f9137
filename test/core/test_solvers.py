import os
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
import yaml
from helpers import small

from benchmarks.missions import first_turn
from stl_mpc_core import InputError, SetupError, load_scenario, run
from stl_mpc_core.planning import solvers
from stl_mpc_core.planning.encoding.encoder import encode
from stl_mpc_core.planning.encoding.problem import Problem
from stl_mpc_core.planning.planner import take_turn
from stl_mpc_core.planning.solvers.program import Program, Solution
from stl_mpc_core.planning.solvers.request import Request
from stl_mpc_core.planning.turn import Goal, Loop, Result, Turn

needs_gurobi = pytest.mark.skipif(not find_spec("gurobipy"), reason="gurobipy is not installed")
SOLVERS = ["highs", "cbc", "bonmin", pytest.param("gurobi", marks=needs_gurobi)]


def first_program(scenario):
    problem = Problem(scenario, first_turn(scenario, next(iter(scenario.robots))))
    return encode(problem, problem.required)


@pytest.mark.slow
@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(("robot", "optimum"), [("r1", 234.8528), ("r2", 447.5294)])
def test_the_reference_optima_in_silence(solver, robot, optimum, capfd):
    planner = {"solver": solver, "search": "exact", "margin": 0, "time_limit": 120}
    scenario = load_scenario("surveillance", planner=planner)
    turn = first_turn(scenario, robot)
    assert turn.loop == (10, 21)
    plan = take_turn(scenario, turn).plans[robot]
    assert np.abs(plan.inputs).sum() == pytest.approx(optimum, abs=1e-4)
    assert "".join(capfd.readouterr()) == ""


@pytest.mark.slow
@pytest.mark.parametrize("solver", SOLVERS)
def test_an_infeasible_problem_gives_no_point(solver):
    scenario = load_scenario(small(), defaults={"max_accel": 1.0})
    assert solvers.solve(first_program(scenario), solver, 30) == Solution("infeasible")


@pytest.mark.parametrize("solver", ["highs", "cbc"])
def test_a_time_limit_is_not_a_proof(solver):
    scenario = load_scenario("warehouse")
    assert solvers.solve(first_program(scenario), solver, 1e-3).status in ("timeout", "feasible")


def test_a_wrong_verdict_of_presolve_gets_a_second_opinion(monkeypatch):
    def faulty_presolve(request):
        return solvers.conic.highs(request) if request.second_opinion else Solution("infeasible")

    monkeypatch.setitem(solvers._BACK_ENDS, "highs", faulty_presolve)
    assert run(load_scenario(small())).held


def test_a_point_that_breaks_the_constraints_is_not_believed(monkeypatch):
    monkeypatch.setitem(solvers._BACK_ENDS, "highs", lambda r: Solution("optimal", r.start))
    assert solvers.solve(first_program(load_scenario(small())), "highs", 5).x is None


@pytest.mark.slow
@pytest.mark.parametrize("search", ["anytime", "exact"])
@pytest.mark.parametrize("solver", SOLVERS)
def test_an_optimal_incumbent_is_kept(solver, search):
    best = load_scenario(small(), planner={"search": "exact"})
    turn = first_turn(best, "a")
    plans = take_turn(best, turn).plans
    scenario = load_scenario(small(), planner={"solver": solver, "search": search})
    assert (
        take_turn(scenario, Turn(Goal.IMPROVE, ("a",), 0, turn.loop, plans)).result == Result.KEPT
    )


@pytest.mark.parametrize("solver", ["highs", "cbc"])
def test_a_quadratic_cost_is_refused_where_it_cannot_be_solved(solver):
    with pytest.raises(InputError, match="bonmin or gurobi"):
        load_scenario(small(planner={"cost": "quadratic", "solver": solver}))


@pytest.mark.slow
@pytest.mark.parametrize("search", ["anytime", "exact"])
@pytest.mark.parametrize("solver", SOLVERS[2:])
def test_a_quadratic_cost_reaches_the_least_squares_solution(solver, search):
    planner = {"cost": "quadratic", "solver": solver, "search": search, "margin": 0}
    once = {"go": "eventually[3,4] a.x >= 4"}
    scenario = load_scenario(small(tasks={}, once=once, planner=planner))
    plan = take_turn(scenario, first_turn(scenario, "a", Loop(4, 1))).plans["a"]
    moves_and_stops = np.array([0.25 * (3.5 - np.arange(4)), np.ones(4)])
    assert plan.inputs[:4, 0] == pytest.approx(np.linalg.pinv(moves_and_stops) @ [1, 0], abs=1e-3)


def test_without_highspy_the_lps_go_through_casadi(monkeypatch):
    direct = run(load_scenario(small())).summary
    monkeypatch.setattr(solvers, "_HAS_HIGHSPY", False)
    summary = run(load_scenario(small())).summary
    assert summary["held"] and summary["effort"] == pytest.approx(direct["effort"], rel=0.1)


def test_an_old_casadi_is_named(monkeypatch):
    monkeypatch.setattr("casadi.__version__", "3.7.2")
    with pytest.raises(SetupError, match=r"3\.7\.2 is installed, and 3\.8 or later is needed"):
        run(load_scenario(small()))


@pytest.mark.slow
@pytest.mark.parametrize("version", [None, "130"])
def test_gurobi_with_no_library_says_what_to_install(version, tmp_path):
    (tmp_path / "gurobipy.py").write_text("raise ImportError")
    (tmp_path / "s.yaml").write_text(yaml.safe_dump(small()))
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join([str(tmp_path), *sys.path])}
    environment.pop("GUROBI_VERSION", None)
    environment.update({"GUROBI_VERSION": version} if version else {})
    command = [sys.executable, "-m", "stl_mpc_core", "run", tmp_path / "s.yaml", "--solver=gurobi"]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert "pip install gurobipy" in done.stderr and "GUROBI_VERSION" in done.stderr


@needs_gurobi
def test_gurobi_knows_the_options_that_casadi_would_pass_on():
    """CasADi's route cannot run without a full licence, but both routes share these options."""
    import gurobipy

    request = Request(first_program(load_scenario(small())), 5, False, np.empty(0), True)
    assert set(solvers.conic.gurobi_options(request)) <= set(dir(gurobipy.GRB.Param))
    assert solvers.gurobi.solve(request).x is not None


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(("cost", "optimum"), [(1.0, -1), (-1.0, 2)])
def test_a_row_keeps_both_its_bounds(solver, cost, optimum):
    program = Program()
    program.add_rows(program.add_variables((1, 1), -5, 5, cost), 1.0, -1, 2)
    program.integer = np.ones(1, bool)
    assert solvers.solve(program, solver, 10).x == pytest.approx([optimum])


@needs_gurobi
def test_a_problem_past_the_free_licence_says_so():
    program = first_program(load_scenario(small()))
    program.add_variables(3000, 0, 1)
    try:
        assert solvers.solve(program, "gurobi", 5).status == "optimal"  # with a full licence
    except SetupError as error:
        assert "too large" in str(error) and "2,000" in str(error)


@pytest.fixture(scope="module")
def no_milp_plugins(tmp_path_factory):
    """Runs the command line on the installed CasADi, less the plugins that ARM's wheel lacks."""
    real, site = Path(find_spec("casadi").origin).parent, tmp_path_factory.mktemp("site")

    def link_or_copy(source, target):
        try:
            os.link(source, target)
        except OSError:
            shutil.copy(source, target)

    hidden = shutil.ignore_patterns("*_highs.*", "*_cbc.*", "*_bonmin.*", "include")
    shutil.copytree(real, site / "casadi", ignore=hidden, copy_function=link_or_copy)
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join([str(site), *sys.path])}

    def call(*arguments):
        command = [sys.executable, "-m", "stl_mpc_core", *arguments]
        return subprocess.run(command, env=environment, capture_output=True, text=True)

    return call


@pytest.mark.slow
@pytest.mark.parametrize("name", ["surveillance", "building"])
def test_the_demos_hold_on_a_casadi_with_no_milp_plugin(name, no_milp_plugins):
    done = no_milp_plugins("run", name)
    assert (done.returncode, done.stderr.count("WARNING")) == (
        0,
        0,
    ) and "Every task held" in done.stdout


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["cbc", "bonmin"])
def test_a_missing_solver_is_named_before_anything_else(solver, no_milp_plugins):
    done = no_milp_plugins("check", "surveillance", "--solver", solver)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert f"the solver {solver} is missing" in done.stderr


def test_highspy_finds_the_same_optimum_and_the_same_proof(monkeypatch):
    program = first_program(load_scenario(small()))
    optimum = program.objective(solvers.solve(program, "highs", 30).x)
    monkeypatch.setattr(solvers.conic, "has_plugin", lambda name: False)
    assert program.objective(solvers.solve(program, "highs", 30).x) == pytest.approx(optimum)
    slow = first_program(load_scenario(small(), defaults={"max_accel": 1.0}))
    assert solvers.solve(slow, "highs", 30) == Solution("infeasible")
