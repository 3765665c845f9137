"""What is left of a formula once some ticks have passed, so that those need not be kept."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import cache, partial

from stl_mpc_core.arrays import Array
from stl_mpc_core.stl import formula as stl
from stl_mpc_core.stl.rewrite import split
from stl_mpc_core.stl.robustness import VIOLATED_BELOW, Signals, robustness

_TRUE, _FALSE = stl.Constant(True), stl.Constant(False)

Decide = Callable[[stl.Formula], bool | None]  # None where it cannot tell


def progressed(formula: stl.Formula, signals: Signals, ticks: int) -> stl.Formula:
    """Return the formula that holds at tick `ticks` exactly if this one holds at tick 0.

    The signals must reach a horizon further than that.
    """

    @cache
    def holds(part: stl.Formula) -> Array | None:
        """Return whether the part holds at each tick.

        Return None if it has a goal with no deadline, which no window decides.
        """
        if any(isinstance(node, stl.NoDeadline) for node in part.walk()):
            return None
        return robustness(part, signals) >= VIOLATED_BELOW

    def decided(part: stl.Formula, tick: int) -> bool | None:
        values = holds(part)
        return None if values is None else bool(values[tick])

    for tick in range(ticks):
        formula = a_tick_later(formula, partial(decided, tick=tick))
    return formula


def a_tick_later(formula: stl.Formula, decided: Decide) -> stl.Formula:
    """Return what must hold at the next tick for the formula to hold at this one.

    `decided` must at least know each atom at this tick.
    """
    if (value := decided(formula)) is not None:
        return stl.Constant(value)
    if not isinstance(formula, stl.Temporal):
        return _rebuilt(formula, [a_tick_later(each, decided) for each in formula.children])
    options = []
    if not formula.a:
        options.append(a_tick_later(formula.children[-1], decided))
    if isinstance(formula, stl.NoDeadline):
        options.append(replace(formula, a=max(formula.a - 1, 0)))
    elif formula.b:
        options.append(replace(formula, a=max(formula.a - 1, 0), b=formula.b - 1))
    meanwhile = a_tick_later(formula.operand, decided) if isinstance(formula, stl.Until) else _TRUE
    junction = stl.And if isinstance(formula, stl.Always) else stl.Or
    return _joined(stl.And, [meanwhile, _joined(junction, options)])


def assuming(formula: stl.Formula, values: Mapping[stl.Formula, bool]) -> stl.Formula:
    """Return the formula, simplified for the case that these atoms keep these values for good."""
    if not formula.children:
        return stl.Constant(values[formula]) if formula in values else formula
    return _rebuilt(formula, [assuming(each, values) for each in formula.children])


def _rebuilt(formula: stl.Formula, children: list[stl.Formula]) -> stl.Formula:
    """Return the formula with these children, simplified so that no constant is among them."""
    first, last = children[0], children[-1]
    match formula:
        case stl.Not():
            return stl.Constant(not first.value) if isinstance(first, stl.Constant) else ~first
        case stl.Junction():
            return _joined(type(formula), children)
        case stl.AtLeast(count):
            open_ones = (each for each in children if not isinstance(each, stl.Constant))
            return stl.at_least(count - children.count(_TRUE), open_ones)
        case stl.Until(a, b):
            if _FALSE in children:
                return _FALSE
            if last == _TRUE:
                return _rebuilt(stl.Always(0, a, first), [first])
            if first == _TRUE:
                has_no_deadline = isinstance(formula, stl.NoDeadline)
                return (stl.Someday if has_no_deadline else stl.Eventually)(a, b, last)
            return replace(formula, operand=first, goal=last)
    assert isinstance(formula, stl.Temporal)
    return first if isinstance(first, stl.Constant) else replace(formula, operand=first)


def _joined(junction: type[stl.Junction], operands: Iterable[stl.Formula]) -> stl.Formula:
    """Return the "and" or the "or" of the operands, flattened, with constants folded away.

    An operand that another makes needless is left out.
    """
    neutral, deciding = (_TRUE, _FALSE) if junction is stl.And else (_FALSE, _TRUE)
    parts = needed(junction, (part for each in operands for part in split(each, junction)))
    if deciding in parts:
        return deciding
    left = tuple(part for part in parts if part != neutral)
    if len(left) > 1:
        return junction(left)
    return left[0] if left else neutral


def needed(junction: type[stl.Junction], operands: Iterable[stl.Formula]) -> list[stl.Formula]:
    """Return the operands without those that add nothing to their "and" or their "or".

    Of those that differ only in their last tick, one implies the others.
    """
    kept: dict[object, stl.Formula] = {}
    for each in operands:
        if isinstance(each, stl.Temporal):
            key = type(each), each.a, each.children
            choose = max if isinstance(each, stl.Always) == (junction is stl.And) else min
            kept[key] = choose(kept.get(key, each), each, key=lambda formula: formula.horizon)
        else:
            kept[each] = each
    return list(kept.values())
