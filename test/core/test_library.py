"""The package as a researcher's library: the controller, its hooks, and formulas on arrays."""

import ast
import doctest
import math
import subprocess
import sys

import casadi
import numpy as np
import pytest
from helpers import ROOT, case, small

import stl_mpc_core
from stl_mpc_core import (
    Always,
    Controller,
    Eventually,
    In,
    InputError,
    LinearModel,
    NoPlanError,
    Predicate,
    Until,
    load_scenario,
    parse,
    robustness,
    run,
    someday,
    state,
)

EXAMPLES = ["own_plant", "own_hooks", "monte_carlo"]


def short(steps=12, **keys):
    return load_scenario(small(**keys), simulation={"steps": steps})


@pytest.mark.parametrize("name", stl_mpc_core.__all__)
def test_each_public_name_has_an_example_that_holds(name):
    value = getattr(stl_mpc_core, name)
    names = {each: getattr(stl_mpc_core, each) for each in stl_mpc_core.__all__}
    test = doctest.DocTestParser().get_doctest(value.__doc__, names, name, None, 0)
    failed, tried = doctest.DocTestRunner().run(test)
    assert tried and not failed


@pytest.mark.slow
@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_runs_on_public_names_alone(name, tmp_path):
    file = ROOT / "examples" / f"{name}.py"
    for node in ast.walk(ast.parse(file.read_text())):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("stl_mpc"):
            assert node.module == "stl_mpc_core"
            assert {alias.name for alias in node.names} <= set(stl_mpc_core.__all__)
    done = subprocess.run([sys.executable, file], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "held: True" in done.stdout or (tmp_path / "monte_carlo.png").exists()


def test_the_python_page_begins_with_the_first_example():
    code = (ROOT / "examples" / "own_plant.py").read_text().split('"""\n\n', 1)[1]
    assert (ROOT / "docs" / "python.md").read_text().split("```python\n")[1].startswith(code)


@pytest.mark.parametrize(
    "scenario",
    [
        lambda: load_scenario("surveillance_disturbed", simulation={"steps": 25}),
        lambda: case("manned_post", simulation={"steps": 210}),
        lambda: case("job_behind_door", simulation={"steps": 40}),
    ],
)
def test_a_controller_given_the_simulators_states_gives_its_inputs(scenario):
    result, controller = run(scenario()), Controller(scenario())
    for tick in range(result.summary["steps"]):
        states, signals, levels = (
            {name: values[tick] for name, values in table.items()}
            for table in (result.trace.states, result.signals, result.levels)
        )
        for name, found in controller.step(states, signals=signals, levels=levels).items():
            assert np.array_equal(found, result.trace.inputs[name][tick])
    assert [solve[:4] for solve in controller.solves] == [solve[:4] for solve in result.solves]


def test_a_prediction_obeys_the_model_and_begins_at_the_present_tick():
    controller = Controller(short())
    model, now = controller.scenario.robots["a"].model, controller.scenario.robots["a"].start
    for _ in range(3):
        now = model.step(now, controller.step({"a": now})["a"])
    states, inputs = controller.prediction("a", 40)
    assert states[0] == pytest.approx(now) and inputs.shape == (40, 2)
    assert model.step(states[:-1], inputs) == pytest.approx(states[1:], abs=1e-6)
    for stop in controller.stops("a"):
        row = max(stop.arrives - controller.tick, 0)
        assert controller.scenario.regions[stop.place].depth(states[row, :2]) >= 0


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda c: c.step({}), "states has no a"),
        (lambda c: c.step({"a": [1, 2]}), r"4 finite numbers \(x, y, vx, vy\)"),
        (lambda c: c.step({"a": [1, 2, 0, math.nan]}), "4 finite numbers"),
        (lambda c: c.step({"a": "here"}), "4 finite numbers"),
        (lambda c: c.step({"a": None, "b": None}), "unknown robot 'b'"),
        (lambda c: c.step({"a": None}, signals={"bell": True}), "unknown signal 'bell'"),
        (lambda c: c.step({"a": None}, levels={"a": 1}), "unknown robot with a battery"),
        (lambda c: c.prediction("a", -1), "whole number"),
        (lambda c: c.problem("a").write("turn.txt"), r"\.lp or as \.mps"),
        (lambda c: c.add_job("left", "eventually[0,9] a in left"), "in use"),
        (lambda c: c.add_job("job", "eventually[0,9] a in lft"), "did you mean 'left'"),
    ],
)
def test_a_bad_call_is_refused_and_disturbs_nothing(call, words):
    controller = Controller(short())
    with pytest.raises(InputError, match=words):
        call(controller)
    assert controller.tick == 0 and not controller.scenario.pending.tasks


@pytest.mark.parametrize("suffix", ["lp", "mps"])
def test_other_solvers_find_the_turns_optimum_in_the_arrays_and_the_file(suffix, tmp_path):
    highspy = pytest.importorskip("highspy")
    controller = Controller(short(planner={"search": "exact"}))
    milp = controller.problem("a")
    controller.step({"a": controller.scenario.robots["a"].start})
    (solve,) = controller.solves
    assert solve.status == "optimal" and {"a.x[3]", "a.ay_minus[0]"} <= set(milp.names)

    rows = casadi.DM(milp.A.toarray())
    settings = {"discrete": milp.integer.tolist(), "highs": {"output_flag": False, "threads": 1}}
    solver = casadi.conic("other", "highs", {"a": rows.sparsity()}, settings)
    found = solver(g=milp.cost, a=rows, lba=milp.lower, uba=milp.upper)
    assert float(found["cost"]) == pytest.approx(solve.cost, rel=1e-4)

    milp.write(tmp_path / f"turn.{suffix}")
    other = highspy.Highs()
    other.setOptionValue("output_flag", False)
    other.readModel(str(tmp_path / f"turn.{suffix}"))
    other.run()
    assert other.getObjectiveValue() == pytest.approx(solve.cost, rel=1e-4)


def test_a_job_is_done_refused_or_named_again():
    floor = {
        "dt": 1,
        "workspace": {"x": [0, 20], "y": [0, 6]},
        "regions": {"p": [2, 3], "q": [9, 3]},
    }
    robots = {"a": {"start": [2, 3], "top_speed": 1, "max_accel": 1}}
    controller = Controller(
        load_scenario({**floor, "robots": robots, "tasks": {"p": "F[0,200] a in p"}})
    )
    model, xs = controller.scenario.robots["a"].model, [controller.scenario.robots["a"].start]
    with pytest.raises(NoPlanError, match="the job rush is refused"):
        controller.add_job("rush", "eventually[0,2] a in q")
    for _ in range(2):
        controller.add_job("fetch", Eventually(0, 40, In("a", "q")))
        controller.add_job("home", "eventually[30,45] a in p")
        for _ in range(60):
            xs.append(model.step(xs[-1], controller.step({"a": xs[-1]})["a"]))
        assert max(x[0] for x in xs[-60:-20]) > 8.7 and min(x[0] for x in xs[-32:]) < 2.3


@pytest.mark.slow
def test_a_linear_cost_goes_to_the_milp_solver_and_matches_the_built_in_one():
    scenario = short(3, planner={"search": "exact"})
    own = Controller(scenario, cost=lambda robot, x, u: 2 * casadi.sum(casadi.fabs(u)) + 1)
    usual, doubled = run(scenario).solves[0], run(scenario, controller=own).solves[0]
    assert (doubled.solver, doubled.status) == ("highs", "optimal")
    assert doubled.cost == pytest.approx(2 * usual.cost + 1, rel=1e-4)


@pytest.mark.slow
def test_a_nonlinear_cost_goes_to_bonmin_and_shapes_the_path():
    tasks = {side: f"eventually[0,5] a in {side}" for side in ("left", "right")}
    scenario = short(8, dt=1, tasks=tasks, planner={"time_limit": 3})

    def north(robot, x, u):
        return casadi.sumsqr(x[:, 1] - 2.8) + 0.01 * casadi.sumsqr(u)

    result = run(scenario, controller=Controller(scenario, cost=north, order=lambda t, r: r[t:]))
    assert result.held and [solve.solver for solve in result.solves] == ["bonmin"]
    assert result.solves[0].status != "optimal"
    assert result.trace.states["a"][-1, 1] == pytest.approx(2.8, abs=0.05)


@pytest.mark.parametrize(
    ("hooks", "words"),
    [
        ({"cost": lambda robot, x, u: 1 / 0}, r"cost\('a', X, U\) raised ZeroDivisionError"),
        ({"cost": lambda robot, x, u: u}, "by 2 values, and must return one"),
        ({"cost": lambda robot, x, u: None}, "returned a NoneType"),
        ({"cost": lambda robot, x, u: x[0, 0] * math.nan}, "is NaN"),
        ({"cost": lambda robot, x, u: casadi.SX.sym("w")}, "symbols of its own: w"),
        ({"cost": 3}, "cost must be a function"),
        ({"order": lambda tick, robots: ["z"]}, "returned 'z', which is not among a"),
        ({"order": lambda tick, robots: None}, "must return a list of names"),
        ({"order": lambda tick, robots: robots[5]}, "raised IndexError"),
    ],
)
def test_a_faulty_hook_is_named(hooks, words):
    scenario = short()
    with pytest.raises(InputError, match=words):
        run(scenario, controller=Controller(scenario, **hooks))


@pytest.mark.parametrize("added", [[1.0], [0, 0, 0, math.nan], "wind"])
def test_a_faulty_disturbance_is_named(added):
    with pytest.raises(InputError, match=r"disturbance\(0, 'a', state, rng\)"):
        run(short(), disturbance=lambda *_: added)


def test_a_disturbance_is_added_to_the_next_state():
    result = run(short(2), disturbance=lambda tick, *_: [0, 0.01 * (tick == 1), 0, 0])
    states, inputs = result.trace.states["a"], result.trace.inputs["a"]
    pushes = states[1:] - result.trace.scenario.robots["a"].model.step(states[:-1], inputs[:-1])
    assert pushes[:, 1] == pytest.approx([0, 0.01])


def test_only_the_robots_that_an_order_names_get_turns():
    scenario = load_scenario("surveillance", simulation={"steps": 8})
    controller = Controller(scenario, order=lambda tick, robots: ["r2", "r1"][: 2 * (tick % 2)])
    solves = run(scenario, controller=controller).solves
    assert [(solve.tick, solve.robots) for solve in solves] == [(t, ("r2",)) for t in (1, 3, 5, 7)]


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["highs", "bonmin"])
def test_a_predicate_is_an_atom_under_any_operator(solver):
    def height(x, y):
        return x + y - 7 if solver == "highs" else 0.5 - (x - 4.5) ** 2 - (y - 3) ** 2

    high = Predicate(lambda states: height(states["a"][0], states["a"][1]), ["a"])
    tasks = {"up": Eventually(0, 7, high), "down": Until(0, 7, state("a", "y") >= 1, ~high)}
    scenario = short(14, tasks=tasks, planner={"time_limit": 5})
    result = run(scenario, controller=Controller(scenario, order=lambda t, r: r[t:]))
    values = height(*result.trace.position("a").T)
    assert result.held and result.solves[0].solver == solver
    assert result.robustness["up"] == pytest.approx([values[k : k + 8].max() for k in range(8)])


@pytest.mark.parametrize(
    ("f", "robots", "words"),
    [
        (lambda states: states["a"], "a", "returned 4 by 1 values"),
        (lambda states: states["b"][0], "a", "raised KeyError"),
        (lambda states: casadi.sqrt(-states["a"][0]), "a", "is NaN"),
        (lambda states: states["b"][0], "b", "unknown robot 'b'"),
    ],
)
def test_a_faulty_predicate_is_named_with_its_task(f, robots, words):
    with pytest.raises(InputError, match=f"tasks.odd.*{words}"):
        short(tasks={"odd": Always(0, 2, Predicate(f, robots))})


@pytest.mark.parametrize(
    "misuse",
    [
        lambda x: x * x,
        lambda x: x / x,
        lambda x: 1 / x,
        lambda x: x**2,
        lambda x: x / 0,
        lambda x: x + "one",
        lambda x: x >= None,
        lambda x: x >= 1 & x <= 2,
        lambda x: (x >= 1) & x,
        lambda x: Always(0, 3, x),
        lambda x: Eventually(0, 3, "a.x >= 1"),
        lambda x: (x >= 1) and (x <= 2),
        lambda x: load_scenario(x),
    ],
)
def test_misuse_is_an_input_error(misuse):
    with pytest.raises(InputError):
        misuse(state("a", "x"))


def test_robustness_on_arrays_by_the_definition():
    random = np.random.default_rng(0)
    x, y, bell = random.normal(size=60), random.normal(size=60), random.random(60) < 0.5
    signals = {"a.x": x, "a.y": y, "bell": bell}
    found = robustness("bell or (a.x >= -1 until[1s,4s] dist(a, [0, 0]) <= 1)", signals, dt=0.5)
    near = 1 - np.hypot(x, y)
    until = [max(min(near[j], *x[k : j + 1] + 1) for j in range(k + 2, k + 9)) for k in range(52)]
    assert found == pytest.approx(np.maximum(until, 2 * bell[:52] - 1))
    assert parse(str(parse("G[0,3] (r1 in p -> F[0,2] r2.vx <= 1)"))).horizon == 5
    assert not robustness("F[0,99] a.x >= 0", signals).size


@pytest.mark.parametrize(
    ("formula", "signals", "words"),
    [
        ("a.z >= 0", {"a.x": [1]}, "unknown signal 'a.z'"),
        ("a.x >= a.y", {"a.x": [1], "a.y": [1, 2]}, "one value for each tick"),
        ("a.x >= 0", {"a.x": ["one"]}, "must hold numbers"),
        ("eventually a.x >= 0", {"a.x": [1]}, "give it a bound"),
        ("a.x >= 0", {}, "signals must map names"),
    ],
)
def test_robustness_names_what_is_wrong(formula, signals, words):
    with pytest.raises(InputError, match=words):
        robustness(formula, signals)


@pytest.mark.slow
def test_the_papers_own_scheme_holds_with_a_milp_at_every_turn():
    result = run(load_scenario("paper", simulation={"steps": 2}))
    assert result.summary["safety"]["held"] and not result.events
    assert [(solve.robots, solve.solver) for solve in result.solves] == [
        ((name,), "highs") for name in ("r1", "r3", "r2")
    ]


def test_a_run_gives_a_table_and_charts_of_its_states():
    result = run(load_scenario("surveillance", simulation={"steps": 4}))
    table = result.table()
    assert {len(column) for column in table.values()} == {15}
    assert table["vy"][table["robot"] == "r2"] == pytest.approx(result.trace.states["r2"][:, 3])
    charts = result.plot_states().axes
    assert charts[4].get_ylabel() == "ax (m/s²)"
    assert charts[0].lines[2].get_ydata() == pytest.approx(result.trace.states["r3"][:, 0])


def test_a_job_may_have_a_predicate_and_a_robot_with_a_model_of_its_own():
    model = LinearModel(["x", "y"], ["u", "v"], np.eye(2), 0.5 * np.eye(2))
    robots = {"a": {"start": [1, 1], "model": model, "limits": {"u": [-1, 1], "v": [-1, 1]}}}
    east, other = (Predicate(lambda states: states["a"][0] - 3, "a") for _ in "12")
    keys = small(robots=robots, defaults={}, tasks={"in": "a.x <= 5"}, formulas={"east": east})
    controller, xs = Controller(load_scenario(keys)), [np.array([1.0, 1.0])]
    with pytest.raises(InputError, match="under the scenario's `formulas` too"):
        controller.add_job("go", Eventually(0, 12, other))
    controller.add_job("go", Eventually(0, 12, east), np.int64(1))
    for _ in range(16):
        xs.append(model.step(xs[-1], controller.step({"a": xs[-1]})["a"]))
    assert max(x[0] for x in xs) >= 3


@pytest.mark.parametrize("power", [1, 2])
def test_a_predicate_with_no_deadline_is_reached_soon(power):
    goal = someday(Predicate(lambda states: states["a"][0] ** power - 5**power, "a"))
    result = run(short(40, tasks={}, once={"far": goal}))
    assert result.trace.states["a"][:, 0].max() >= 5
    assert str(parse("eventually dist(a, [1, 2]) <= 1")) == "eventually[0,inf] dist(a, [1, 2]) <= 1"
