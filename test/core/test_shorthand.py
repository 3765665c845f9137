"""Groups, named formulas, other tools' spellings and the shapes, each against its long form."""

import random

import numpy as np
import pytest
from helpers import judge, pair, small
from matplotlib.path import Path
from test_encoding import MARGIN, windows

from stl_mpc_core import In, InputError, at_least, dist, load_scenario, run, state
from stl_mpc_core.stl.robustness import robustness
from stl_mpc_core.world.trace import Trace

GROUPS = {"both": ["a", "b"], "sides": ["left", "right"]}
SHAPES = {
    "disc": {"center": [3, 2], "radius": 1.5},
    "ell": {"polygon": [[1, 0.5], [5, 0.5], [5, 2], [3, 2], [3, 3.5], [1, 3.5]]},
    "fence": {"line": [[1, 1], [4, 1], [4, 3.5]], "thickness": 1.2},
}


@pytest.mark.parametrize(
    ("short", "long"),
    [
        ("any(both) in left", "a in left or b in left"),
        ("a in all(sides)", "a in left and a in right"),
        ("all(both) in any(sides)", "(a in left or a in right) and (b in left or b in right)"),
        ("any(both) in all(sides)", "(a in left and a in right) or (b in left and b in right)"),
        ("not any(both) in left", "not a in left and not b in left"),
        ("count(both in left) >= 1", "a in left or b in left"),
        ("count(both in left) <= 1", "not (a in left and b in left)"),
        ("eventually[0,0.01min] home", "eventually[0,6] (a in left and a.y >= 1)"),
        ("always[0,0.0005h] a in left", "always[0,18] a in left"),
        ("□[0,2] ◇[0,3] (a in left ∧ ¬ b in left)", "G[0,2] F[0,3] (a in left and not b in left)"),
        ("a.x ≤ 2 → a.y ≥ 1 ∨ b in left", "a.x <= 2 implies (a.y >= 1 or b in left)"),
        ("G_[0,5] a in left", "always[0,5] a in left"),
        ("alw_[0,2] ev_[0,5] a in left", "always[0,2] eventually[0,5] a in left"),
        ("a in left iff b in left", "(a in left -> b in left) and (b in left -> a in left)"),
        ("a in left <-> b in left", "(a in left -> b in left) and (b in left -> a in left)"),
        ("a in left xor b in left", "not (a in left iff b in left)"),
        ("next a in left", "eventually[1,1] a in left"),
        ("1 <= a.x <= 3", "a.x >= 1 and a.x <= 3"),
    ],
)
def test_a_short_form_equals_its_long_one(short, long):
    paths = np.random.default_rng(0).uniform(0, [6, 4], (2, 60, 2))
    keys = {"groups": GROUPS, "formulas": {"home": "a in left and a.y >= 1"}}
    assert judge(short, *paths, **keys) == pytest.approx(judge(long, *paths, **keys))


@pytest.mark.parametrize("seed", range(5))
def test_forty_tasks_in_one_line_and_counts_by_brute_force(seed):
    numbers = np.random.default_rng(seed)
    robots = {f"r{i}": {"start": [0.5 * i, 0]} for i in range(6)}
    places = {f"v{i}": {"center": numbers.uniform(0, 4, 2), "size": [2, 2]} for i in range(40)}
    states = {name: numbers.uniform(0, 4, (30, 4)) for name in robots}

    def values(tasks):
        groups = {"guards": list(robots), "places": list(places)}
        scenario = load_scenario(small(robots=robots, regions=places, groups=groups, tasks=tasks))
        return {t.name: robustness(t.formula, Trace(scenario, states, {})) for t in scenario.tasks}

    short = values({"p": "F[0,9] any(guards) in each(places)"})
    long = values(
        {f"p[{v}]": f"F[0,9] ({' or '.join(f'{r} in {v}' for r in robots)})" for v in places}
    )
    assert list(short) == list(long) and all((short[name] == long[name]).all() for name in long)
    depths = np.sort(list(values({r: f"{r} in v0" for r in robots}).values()), axis=0)
    for k in range(1, 6):
        counts = values(
            {"least": f"count(guards in v0) >= {k}", "most": f"count(guards in v0) <= {k}"}
        )
        assert (counts["least"] == depths[-k]).all() and (counts["most"] == -depths[-k - 1]).all()


def test_shapes_and_points_by_brute_force():
    points = np.random.default_rng(0).uniform(0, [6, 4], (300, 2))
    corners = np.array(SHAPES["ell"]["polygon"])
    border = np.linspace(corners, np.roll(corners, 1, axis=0), 2000).reshape(-1, 2)
    gaps = np.linalg.norm(points[:, None] - border, axis=2).min(axis=1)
    (x, y), to_centre = points.T, np.linalg.norm(points - [3, 2], axis=1)
    inside = np.where(Path(corners).contains_points(points), gaps, -gaps)
    fenced = ((x > 1) & (x < 4.6) & (abs(y - 1) < 0.6)) | (
        (abs(x - 4) < 0.6) & (y > 0.4) & (y < 3.5)
    )
    assert judge("a in ell", points, regions=SHAPES) == pytest.approx(inside, abs=2e-3)
    assert judge("a in disc", points, regions=SHAPES) == pytest.approx(1.5 - to_centre)
    assert ((judge("a in fence", points, regions=SHAPES) > 0) == fenced).all()
    assert judge("dist(a, [3, 2]) <= 1.5", points) == pytest.approx(1.5 - to_centre)


ATOMS = [In("a", "left"), state("a", "y") >= 2, state("a", "x") <= 4, In("b", "right")]
CONSTRUCTS = [*(In("a", name) for name in SHAPES), dist("a", [3, 2]) <= 1.5]
CONSTRUCTS += [at_least(count, ATOMS) for count in (2, 3)]


@pytest.mark.slow
@pytest.mark.parametrize("formula", [*CONSTRUCTS, *(~each for each in CONSTRUCTS)], ids=str)
def test_the_encoder_agrees_with_the_monitor(formula):
    regions, seen = {**small()["regions"], **SHAPES}, set()
    for seed in range(4):
        slots, values, accepted = windows(formula, seed, regions=regions)
        for slot, value in zip(slots, values, strict=True):
            if not 0 <= value <= 2 * MARGIN + 0.03:  # round shapes are polygons, on the safe side
                assert accepted([slot]) == (value > 0)
                seen.add(value > 0)
    assert seen == {True, False}


@pytest.mark.slow
@pytest.mark.parametrize("shape", SHAPES.values(), ids=SHAPES)
def test_each_shape_is_an_obstacle_too(shape):
    keys = small(workspace={"x": [-2, 8], "y": [-2, 6]}, robots={"a": {"start": [-1, 2]}})
    keys["regions"] = {"left": {"x": [-2, -1], "y": [1, 3]}, "right": {"x": [6, 7], "y": [1, 3]}}
    keys["tasks"] = {place: f"eventually[0,20] a in {place}" for place in keys["regions"]}
    result = run(load_scenario(keys, obstacles={"it": shape}, defaults={"radius": 0.2}))
    assert result.held and 0 <= result.summary["safety"]["obstacle_clearance"] < 0.5


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("a in left since[0,2] b in left", "past"),
        ("historically[0,2] a in left", "past"),
        ("prev a in left", "past"),
        ("a.x != 1", "abs"),
        ("a in left // note", "#"),
    ],
)
def test_what_is_not_supported_says_what_to_write(text, advice):
    with pytest.raises(InputError, match=advice):
        pair({"task": text})


def test_the_new_words_are_still_names():
    keys = small(robots={"any": {"start": [3, 2]}, "count": {"start": [1, 1]}})
    keys["regions"] = {"each": keys["regions"]["left"]}
    keys["tasks"] = {"t": "any in each and count.x <= any.x"}
    assert load_scenario(keys).tasks[0].formula.robots == {"any", "count"}


def test_a_goal_with_no_deadline_is_pending_until_it_is_reached():
    def entry(steps):
        keys = small(tasks={}, once={"go": "eventually a in right"}, simulation={"steps": steps})
        result = run(load_scenario(keys))
        assert result.held
        return result.summary["tasks"]["go"]

    assert entry(1)["pending"] and "pending" not in entry(20) and entry(20)["min_robustness"] > 0


def test_an_expansion_past_the_limit_is_refused():
    formulas = {"f0": "a in left", **{f"f{i}": f"f{i - 1} and f{i - 1}" for i in range(1, 40)}}
    with pytest.raises(InputError, match="500,000"):
        pair({"task": "f39"}, formulas=formulas)


@pytest.mark.parametrize("seed", range(4))
def test_mangled_short_forms_are_read_or_refused(seed):
    rng, accepted = random.Random(seed), 0
    clean = (
        "F[0,1min] (any(both) in each(sides) xor count(both in left) >= 1) ∧ dist(a, [1, 2]) ≤ 3"
    )
    pieces = [*"()[],□◇¬_ ", "all(", "each(both)", "home", "next", "1h", "<=", "99999999999", "-1"]
    for _ in range(300):
        at = rng.randrange(len(clean))
        text = clean[:at] + rng.choice(pieces) + clean[at + rng.randint(0, 6) :]
        try:
            accepted += bool(pair({"t": text}, groups=GROUPS, formulas={"home": "a in left"}))
        except InputError as error:
            assert "task t" in str(error)
    assert 0 < accepted < 300
