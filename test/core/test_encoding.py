"""The encoder against the monitor, on trajectories that are fixed beforehand."""

import random

import numpy as np
import pytest
from helpers import judge, pair, random_formula

from benchmarks.missions import stlpy_task
from benchmarks.stlpy_tasks import binaries
from stl_mpc_core import In, load_scenario
from stl_mpc_core.planning.encoding.encoder import encode
from stl_mpc_core.planning.encoding.problem import Problem
from stl_mpc_core.planning.plan import Plan
from stl_mpc_core.planning.solvers import solve
from stl_mpc_core.planning.turn import Goal, Loop, Turn

MARGIN = 0.05


def random_plan(numbers, rows, period):
    states = numbers.uniform([0, 0], [6, 4], (rows, 2))
    after = np.vstack([states[1:], states[rows - period]])
    return Plan(0, states, (after - states) / 0.5, period, measured=-1)


def windows(formula, seed, **keys):
    """For each window that the problem stands for: its robustness, and if the MILP accepts it."""
    numbers = np.random.default_rng(seed)
    anchor, lead_in, period, later = (int(n) for n in numbers.integers([0, 0, 1, 0], [9, 4, 7, 6]))
    scenario = pair({"task": formula}, dt=0.5, planner={"margin": MARGIN}, **keys)
    plans = {
        "a": random_plan(numbers, anchor + lead_in + period, period),
        "b": random_plan(numbers, anchor + lead_in + later + period, period),  # a longer lead-in
    }
    problem = Problem(scenario, Turn(Goal.FIRST, ("a",), anchor, Loop(lead_in, period), plans))
    ticks = np.arange(anchor + 60)
    values = judge(formula, *(plan.states_at(ticks) for plan in plans.values()), **keys)
    slots = np.flatnonzero(problem.required[0])
    first = max(0, anchor - scenario.horizon)
    covered = values[anchor + problem.offsets[slots]]
    assert set(values[first:].round(9)) == set(covered.round(9))  # so they stand for all time

    def accepted(chosen):
        required = np.zeros_like(problem.required)
        required[0, chosen] = True
        program = encode(problem, required)
        if program is None:
            return False
        fixed = problem.motions[0].x
        program.low[fixed] = program.high[fixed] = problem.incumbent[fixed]
        return solve(program, "highs", 10, optimal=False).x is not None

    return slots, covered, accepted


@pytest.mark.parametrize("seed", range(80))
def test_the_milp_accepts_what_holds_by_the_margin_and_nothing_that_fails(seed):
    formula = random_formula(random.Random(seed), 1 + seed % 3)
    if "a" not in formula.robots:
        formula = formula | In("a", "left")
    slots, values, accepted = windows(formula, seed)
    good, bad = slots[values > MARGIN + 1e-4], slots[values < 0]
    assert accepted(good)
    for slot in bad[:: max(1, len(bad) // 4)]:
        assert not accepted([slot])


@pytest.mark.parametrize(
    "text", ["a.x >= 1 until[2,4] a.y >= 2", "not (a.x >= 1 until[2,4] a.y >= 2)"]
)
def test_until_agrees_with_the_monitor_at_every_tick(text):
    seen = set()
    for seed in range(4):
        slots, values, accepted = windows(text, seed)
        for slot, value in zip(slots, values, strict=True):
            if not 0 <= value <= MARGIN:
                assert accepted([slot]) == (value > 0)
                seen.add(value > 0)
    assert seen == {True, False}


@pytest.mark.parametrize("text", ["dist(a, b) >= 2.5", "dist(a, b) <= 2.5"])
def test_distance_is_approximated_on_the_safe_side_within_two_percent(text):
    for seed in range(4):
        slots, values, accepted = windows(text, seed)
        assert accepted(slots[values > MARGIN + 0.02 * 2.6])
        assert not any(accepted([slot]) for slot in slots[values < 0])


@pytest.mark.parametrize(
    ("name", "theirs"),
    [("ReachAvoid", 168), ("EitherOr", 936), ("NarrowPassage", 624), ("DoorPuzzle", 3432)],
)
def test_under_half_the_binaries_of_stlpy(name, theirs):
    assert 0 < binaries(load_scenario(stlpy_task(name))) < theirs / 2
