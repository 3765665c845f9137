import random

import numpy as np
import pytest
from helpers import judge, pair, random_formula

import stl_mpc_core
from stl_mpc_core import Eventually, In, InputError, dist, state
from stl_mpc_core.stl import formula as stl


def parsed(text):
    return pair({"task": text}).tasks[0].formula


@pytest.mark.parametrize(
    ("text", "same"),
    [
        ("G[0,3] F[1:2] a in left", "always[0,3] (eventually[1,2] (a in left))"),
        ("a in left && ~a in right || true", "((a in left) and (not (a in right))) or true"),
        ("a in left -> b in left => false", "a in left implies (b in left implies false)"),
        (
            "not a in left U[0,2] b in left & true",
            "((not a in left) until[0,2] b in left) and true",
        ),
        ("always eventually[0,2] a in left", "eventually[0,2] a in left"),
        ("always[0,inf] a.x >= 1", "a.x >= 1"),
        ("eventually[0s,0.3s] a in left", "eventually[0,3] a in left"),
        ("eventually[100ms,1.5s] a in left", "eventually[1,15] a in left"),
    ],
)
def test_spellings_and_binding(text, same):
    assert parsed(text) == parsed(same)


def test_objects_equal_text():
    built = Eventually(0, 3, In("a", "left") & (2 * state("a", "x") - dist("a", "b") <= 1))
    text = "eventually[0,3] (a in left and 2 * a.x - dist(a, b) <= 1)"
    path = np.random.default_rng(0).uniform(0, 4, (2, 9, 2))
    assert judge(built, *path) == pytest.approx(judge(text, *path))


def test_an_objects_bounds_count_ticks():
    with pytest.raises(InputError, match="whole numbers of ticks"):
        Eventually(0, "5s", In("a", "left"))


def test_a_space_after_a_minus_keeps_the_sign():
    assert judge("a.x >= - 2", [0.5]) - judge("a.x >= 2", [0.5]) == pytest.approx([4])


@pytest.mark.parametrize(
    ("text", "column", "words"),
    [
        ("always (a in left implies eventually b in left)", 27, "bound"),
        ("eventually[0,0.25s] a in left", 14, "whole"),
        ("eventually[0,0.3] a in left", 14, "0.3s"),
        ("a in lefft", 6, "did you mean 'left'"),
        ("a.x * a.y >= 1", 5, "linear"),
        ("a.z >= 1", 3, "unknown state"),
        ("a.vx >= 1", 3, "can name only x, y"),
        ("eventually[3,1] a in left", 11, "ends before"),
        ("(a in left", 11, r"expected '\)'"),
        ("eventually[0,2000000] a in left", 14, "exceed"),
    ],
)
def test_an_error_points_at_its_column(text, column, words):
    with pytest.raises(InputError, match=f"column {column}: .*{words}"):
        parsed(text)


def test_deep_nesting_is_refused_without_overflowing_the_stack():
    with pytest.raises(InputError, match="nested more than"):
        parsed("(" * 5000 + "true" + ")" * 5000)


def test_euclidean_distance_and_region_depth():
    assert judge("dist(a, b) >= 1", [[3, 4]], [[0, 0]]) == pytest.approx([4])
    assert judge("dist_inf(a, b) >= 1", [[3, 4]], [[0, 0]]) == pytest.approx([3])
    assert judge("a in left", [[1.25, 2], [5, 7]]) == pytest.approx([0.25, -4])


@pytest.mark.parametrize(("a", "b"), [(0, 3), (2, 4), (3, 3)])
def test_until_equals_its_definition(a, b):
    path = np.random.default_rng(a).normal(size=(40, 2))
    p, q = path.T
    expected = [
        max(min(q[k], *p[t : k + 1]) for k in range(t + a, t + b + 1)) for t in range(40 - b)
    ]
    assert judge(f"a.x >= 0 until[{a},{b}] a.y >= 0", path) == pytest.approx(expected)
    assert judge(f"a.x >= 0 until[{a},{b}] (a.y >= 0 and a.x >= 0)", path) == pytest.approx(
        expected
    )


def test_judging_one_trace_leaves_nothing_behind_for_the_next():
    from stl_mpc_core.stl.robustness import robustness
    from stl_mpc_core.world.trace import Trace

    scenario = pair({"task": "eventually[0,3] (a.x >= 0 until[0,2] a.y >= 0)"})
    paths = np.random.default_rng(0).normal(size=(2, 20, 2))
    first, other, again = (
        robustness(scenario.tasks[0].formula, Trace(scenario, {"a": paths[i]}, {}))
        for i in (0, 1, 0)
    )
    assert (first == again).all() and (first != other).any()


def in_rtamt(formula):
    match formula:
        case stl.Predicate(term):
            ((weight, quantity),) = term.parts
            name = f"{quantity.robot}{quantity.name}"
            return f"({name} {'>=' if weight > 0 else '<='} {abs(term.constant)})"
        case stl.Not(operand):
            return f"(not {in_rtamt(operand)})"
        case stl.Junction(operands):
            return "(" + f" {type(formula).__name__.lower()} ".join(map(in_rtamt, operands)) + ")"
        case stl.Until(a, b, p, q):  # RTAMT does not need p at the tick at which q holds
            return f"({in_rtamt(p)} until[{a},{b}] ({in_rtamt(p)} and {in_rtamt(q)}))"
    word = type(formula).__name__.lower()
    return f"({word}[{formula.a},{formula.b}] {in_rtamt(formula.operand)})"


@pytest.mark.parametrize("seed", range(60))
def test_the_monitor_equals_rtamt(seed):
    rtamt = pytest.importorskip("rtamt")
    formula = random_formula(random.Random(seed), 3, simple=True)
    a, b = np.random.default_rng(seed).uniform(0, 4, (2, 40, 2))
    signals = {"ax": a[:, 0].tolist(), "ay": a[:, 1].tolist(), "bx": b[:, 0].tolist()}
    spec = rtamt.StlDiscreteTimeOfflineSpecification()
    for name in signals:
        spec.declare_var(name, "float")
    spec.spec = in_rtamt(formula)
    spec.parse()
    expected = [value for _, value in spec.evaluate({"time": list(range(40)), **signals})]
    assert judge(formula, a, b) == pytest.approx(expected[: 40 - formula.horizon])
    arrays = {f"{name[0]}.{name[1]}": values for name, values in signals.items()}
    found = stl_mpc_core.robustness(str(formula), arrays)
    assert found == pytest.approx(expected[: 40 - formula.horizon])


@pytest.mark.parametrize("seed", range(5))
def test_mangled_formulas_are_refused_or_print_as_they_parse(seed):
    rng, accepted = random.Random(seed), 0
    pieces = [*"()[],.:*/-<>=!|&é\n", "1e999", "inf", "until", "always", "s", " ", "0"]
    for _ in range(150):
        text = str(random_formula(rng, 2))
        at = rng.randrange(len(text))
        text = text[:at] + rng.choice(pieces) + text[at + rng.randint(0, 2) :]
        try:
            formula = parsed(text)
        except InputError as error:
            assert "column" in str(error)
        else:
            accepted += 1
            assert str(parsed(str(formula))) == str(formula)
    assert accepted
