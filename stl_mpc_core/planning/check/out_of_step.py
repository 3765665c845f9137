"""The check of a task whose robots' loops take too long to repeat together to be unrolled.

Such loops meet at almost every phase. So the task must hold by some robots whose loops are in
step, whatever the others do on theirs. That is sufficient, and for "any robot visits" it is also
necessary when the loops have no common factor.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from stl_mpc_core.arrays import Array
from stl_mpc_core.planning.plan import Plan
from stl_mpc_core.stl import formula as stl
from stl_mpc_core.stl.rewrite import pushed_negation
from stl_mpc_core.stl.robustness import robustness
from stl_mpc_core.world.scenario import Scenario
from stl_mpc_core.world.trace import Trace

_MOST_TICKS, _MOST_LAPS = 100_000, 12  # of the longest loop: beyond both, loops are not unrolled
_PAIRS_AT_ONCE = 200_000  # combinations of the robots' states that are judged in one batch
_MOST_PAIRS = 20_000_000  # with more, an atom is taken to have any value


def joint_period(plans: Iterable[Plan]) -> int | None:
    """Return the ticks after which the plans repeat together, or None if that is too long."""
    periods = [plan.period for plan in plans]
    together = math.lcm(*periods)
    return together if together <= max(_MOST_TICKS, _MOST_LAPS * max(periods)) else None


def ticks_to_unroll(plans: Iterable[Plan]) -> int:
    """Return the joint period, or two laps of the longest loop if that period is too long."""
    plans = list(plans)
    return joint_period(plans) or 2 * max(plan.period for plan in plans)


def at_any_phase(
    scenario: Scenario, formula: stl.Formula, plans: Mapping[str, Plan], loop: int
) -> Array:
    """Return a bound from below on the robustness, for each tick of some robots' joint period.

    Every plan is in its loop from the tick `loop` on. The least of the values bounds all time.
    """
    formula = pushed_negation(formula)

    def bound(part: stl.Formula) -> Array:
        if not part.robots or joint_period(plans[name] for name in part.robots):
            return _by_group(scenario, part, plans, loop, part.robots)
        if isinstance(part, stl.And):
            return min(map(bound, part.operands), key=np.min)
        groups = _groups(plans, part.robots)
        options = [_by_group(scenario, part, plans, loop, group) for group in groups]
        if isinstance(part, stl.Or | stl.Always | stl.Eventually):
            options += map(bound, part.children)
        return max(options, key=lambda values: (values.min(), (values >= 0).mean()))

    return bound(formula)


def _groups(plans: Mapping[str, Plan], names: frozenset[str]) -> Iterator[frozenset[str]]:
    """Yield for each robot as many of the others as are in step with it."""
    found = set()
    for first in sorted(names):
        group = [first]
        for name in sorted(names - {first}, key=lambda name: (plans[name].period, name)):
            if joint_period(plans[each] for each in (*group, name)):
                group.append(name)
        if frozenset(group) not in found:
            found.add(frozenset(group))
            yield frozenset(group)


def _by_group(
    scenario: Scenario,
    formula: stl.Formula,
    plans: Mapping[str, Plan],
    loop: int,
    group: frozenset[str],
) -> Array:
    """Return the robustness through the group's period, with the others always at their worst."""

    def at_worst(part: stl.Formula, holds: bool) -> stl.Formula:
        if part.robots <= group:
            return part
        if isinstance(part, stl.Not):
            return stl.Not(at_worst(part.operand, not holds))
        if part.children:
            return _with_children(part, [at_worst(child, holds) for child in part.children])
        least, most = _extremes(scenario, part, plans, loop)
        return stl.Predicate(stl.Term((), least if holds else most))

    period = math.lcm(*(plans[name].period for name in group))
    ticks = loop + np.arange(period + formula.horizon + 1)
    states = {name: plans[name].states_at(ticks) for name in group or list(plans)[:1]}
    return robustness(at_worst(formula, True), Trace(scenario, states, {}))[:period]


def _with_children(formula: stl.Formula, children: list[stl.Formula]) -> stl.Formula:
    if isinstance(formula, stl.Until):
        return replace(formula, operand=children[0], goal=children[1])
    if isinstance(formula, stl.Temporal):
        return replace(formula, operand=children[0])
    assert isinstance(formula, stl.Junction | stl.AtLeast)
    return replace(formula, operands=tuple(children))


def _extremes(
    scenario: Scenario, atom: stl.Formula, plans: Mapping[str, Plan], loop: int
) -> tuple[float, float]:
    """Return an atom's least and greatest robustness, over all phases of its robots' loops."""
    loops = {n: plans[n].states_at(loop + np.arange(plans[n].period + 1)) for n in atom.robots}
    if len(loops) == 1:  # in order, since an atom may be about the way between two ticks
        values = robustness(atom, Trace(scenario, loops, {}))
        return float(values.min()), float(values.max())
    loops = {name: np.unique(states, axis=0) for name, states in loops.items()}
    shape = [len(states) for states in loops.values()]
    if (count := math.prod(shape)) > _MOST_PAIRS:
        return -math.inf, math.inf
    least, most = math.inf, -math.inf
    for first in range(0, count, _PAIRS_AT_ONCE):
        rows = np.unravel_index(np.arange(first, min(first + _PAIRS_AT_ONCE, count)), shape)
        states = {name: loops[name][own] for name, own in zip(loops, rows, strict=True)}
        values = robustness(atom, Trace(scenario, states, {}))
        least, most = min(least, float(values.min())), max(most, float(values.max()))
    return least, most
