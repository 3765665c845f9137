"""The monitor: the robustness of a formula at every tick, in time linear in the trace.

It judges plans as well as runs, so it shares no logic with the encoder.
"""

from __future__ import annotations

from typing import Protocol

import numpy as np

from stl_mpc_core.arrays import Array
from stl_mpc_core.stl import formula as stl

VIOLATED_BELOW = -1e-6  # a robustness between this and 0 is taken for rounding


class Signals(Protocol):
    """Signals are the trace that a formula is judged on. Each array has one row for each tick."""

    def __len__(self) -> int: ...

    def column(self, robot: str, name: str) -> Array:
        """Return (ticks,): a robot's state or battery level, or a signal of `OUTSIDE`."""

    def position(self, robot: str) -> Array:
        """Return the robot's centre, as (ticks, axes) in metres."""

    def depth(self, robot: str, region: str) -> Array:
        """Return (ticks,): the centre's signed metres from the region's border, positive inside."""

    def deepest(self, robot: str, region: str) -> Array:
        """Return (ticks,): the greatest `depth` on the way from each tick to the next."""


def robustness(formula: stl.Formula, signals: Signals) -> Array:
    """Return the robustness at each tick whose window lies wholly in the signals.

    The shape is (ticks - horizon,), which is empty if the signals are too short.
    """
    if len(signals) <= formula.horizon:
        return np.empty(0)
    return _evaluate(formula, signals)


def so_far(formula: stl.Formula, signals: Signals, best: bool) -> Array:
    """Return for every tick a bound on the robustness, whatever follows the signals' end.

    The bound is from above if `best`, and otherwise from below.
    """
    count = len(signals)
    unknown = np.inf if best else -np.inf

    def continued(operand: stl.Formula, ticks: int) -> Array:
        """Return the operand's bounds, followed by that many ticks of the unknown future."""
        return np.append(so_far(operand, signals, best), np.full(ticks, unknown))

    match formula:
        case stl.Not(operand):
            return -so_far(operand, signals, not best)
        case stl.Junction(operands) | stl.AtLeast(_, operands):
            least = len(operands) if isinstance(formula, stl.And) else getattr(formula, "count", 1)
            return np.sort([so_far(each, signals, best) for each in operands], axis=0)[-least]
        case stl.Temporal(a, b, operand):
            # All that lies past the end is alike, so one tick there stands for the rest.
            a = min(a, count)
            b = count if isinstance(formula, stl.NoDeadline) else min(b, count)
            if isinstance(formula, stl.Until):
                return until(a, b, continued(operand, b), continued(formula.goal, b))
            extreme = np.minimum if isinstance(formula, stl.Always) else np.maximum
            return sliding(extreme, continued(operand, b)[a:], b - a + 1)
    return _evaluate(formula, signals)


def _evaluate(formula: stl.Formula, signals: Signals) -> Array:
    """Return the robustness, (ticks - horizon,), on signals that are longer than the horizon."""
    count = len(signals) - formula.horizon
    match formula:
        case stl.Constant(value):
            return np.full(count, np.inf if value else -np.inf)
        case stl.Signal(name):
            return signals.column(stl.OUTSIDE, name)
        case stl.Predicate(term):
            return _term(term, signals)
        case stl.Crosses(robot, region):
            return signals.deepest(robot, region)
        case stl.In(robot, region):
            return signals.depth(robot, region)
        case stl.Not(operand):
            return -_evaluate(operand, signals)
        case stl.Junction(operands):
            combine = np.minimum if isinstance(formula, stl.And) else np.maximum
            result = _evaluate(operands[0], signals)[:count]
            for operand in operands[1:]:
                result = combine(result, _evaluate(operand, signals)[:count])
            return result
        case stl.AtLeast(least, operands):
            return np.sort([_evaluate(each, signals)[:count] for each in operands], axis=0)[-least]
        case stl.Always(a, b, operand):
            return sliding(np.minimum, _evaluate(operand, signals)[a:], b - a + 1)
        case stl.Eventually(a, b, operand):
            return sliding(np.maximum, _evaluate(operand, signals)[a:], b - a + 1)
        case stl.Until(a, b, operand, goal):
            p, q = (_evaluate(side, signals)[: count + b] for side in (operand, goal))
            return until(a, b, p, q)
    raise TypeError(f"not a formula: {formula!r}")


def _term(term: stl.Term, signals: Signals) -> Array:
    """Return the term's value at each tick, as (ticks,)."""
    total = np.full(len(signals), term.constant)
    for weight, quantity in term.parts:
        match quantity:
            case stl.State(robot, name):
                total += weight * signals.column(robot, name)
            case stl.Custom():
                states = [signals.column(each.robot, each.name) for each in quantity.states]
                total += weight * quantity.at(np.column_stack(states))
            case stl.Abs(inner):
                total += weight * np.abs(_term(inner, signals))
            case stl.Distance(first, second, euclidean):
                target = signals.position(second) if isinstance(second, str) else np.array(second)
                axes = min(target.shape[-1], signals.position(first).shape[1])
                offset = signals.position(first)[:, :axes] - target[..., :axes]
                total += weight * np.linalg.norm(offset, 2 if euclidean else np.inf, axis=1)
    return total


def sliding(extreme: np.ufunc, values: Array, width: int) -> Array:
    """Return the `extreme`, np.minimum or np.maximum, of each window of `width` values.

    The cost does not depend on the width (van Herk). If the values are cut into blocks of that
    width, each window is the end of one block and the start of the next.

    Cut into blocks of that width, each window is the end of one block and the start of the next.
    """
    count = len(values) - width + 1
    blocks = np.concatenate([values, np.zeros(-len(values) % width)]).reshape(-1, width)
    starts = extreme.accumulate(blocks, axis=1).ravel()
    ends = extreme.accumulate(blocks[:, ::-1], axis=1)[:, ::-1].ravel()
    return extreme(ends[:count], starts[width - 1 : width - 1 + count])


def until(a: int, b: int, p: Array, q: Array) -> Array:
    """Return the robustness of p U[a,b] q, as (ticks - b,), from those of p and q, each (ticks,).

    It is the "and" of G[0,a] p, of F[a,b] q and, a ticks ahead, of p U q with no bound.
    """
    count = len(p) - b
    held = sliding(np.minimum, p, a + 1)[:count]
    reached = sliding(np.maximum, q[a:], b - a + 1)
    return np.minimum(np.minimum(held, reached), _unbounded_until(p, q)[a : a + count])


def _unbounded_until(p: Array, q: Array) -> Array:
    """Return the robustness of p U q with no bound, as (ticks,).

    From the end backwards, each tick clamps the later value between min(p, q) and p.

    Clamps compose into clamps, so doubling the stretch that each stands for takes log n passes.
    """
    high = np.where(np.isnan(p), -np.inf, p)  # an unknown tick must not spread beyond its windows
    low = np.fmin(high, q)
    stretch = 1
    while stretch < len(p) and (low < high).any():
        own = low[:-stretch], high[:-stretch]
        low[:-stretch], high[:-stretch] = low[stretch:].clip(*own), high[stretch:].clip(*own)
        stretch *= 2
    return low
