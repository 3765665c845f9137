"""What is left of a formula once some ticks have passed, so that those need not be kept."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from functools import cache

from stl_mpc_core.arrays import Array
from stl_mpc_core.stl import formula as stl
from stl_mpc_core.stl.rewrite import split
from stl_mpc_core.stl.robustness import VIOLATED_BELOW, Signals, robustness

_TRUE, _FALSE = stl.Constant(True), stl.Constant(False)


def progressed(formula: stl.Formula, signals: Signals, ticks: int) -> stl.Formula:
    """A formula that holds that many ticks on, just if this one holds at tick 0.

    The signals must reach a horizon further than that.
    """

    @cache
    def holds(part: stl.Formula) -> Array | None:
        """None for a part with a goal that has no deadline, which no window decides."""
        if any(isinstance(node, stl.NoDeadline) for node in part.walk()):
            return None
        return robustness(part, signals) >= VIOLATED_BELOW

    def after(part: stl.Formula, tick: int) -> stl.Formula:
        if (decided := holds(part)) is not None:
            return stl.Constant(bool(decided[tick]))
        match part:
            case stl.Not(operand):
                rest = after(operand, tick)
                return stl.Constant(not rest.value) if isinstance(rest, stl.Constant) else ~rest
            case stl.Junction(operands):
                return _joined(type(part), (after(each, tick) for each in operands))
            case stl.AtLeast(count, operands):
                return stl.AtLeast(count, tuple(after(each, tick) for each in operands))
        assert isinstance(part, stl.Temporal)
        junction = stl.And if isinstance(part, stl.Always) else stl.Or
        options = []
        if not part.a:
            options.append(after(part.goal if isinstance(part, stl.Until) else part.operand, tick))
        if isinstance(part, stl.NoDeadline):
            options.append(replace(part, a=max(part.a - 1, 0)))
        elif part.b:
            options.append(replace(part, a=max(part.a - 1, 0), b=part.b - 1))
        meanwhile = after(part.operand, tick) if isinstance(part, stl.Until) else _TRUE
        return _joined(stl.And, [meanwhile, _joined(junction, options)])

    for tick in range(ticks):
        formula = after(formula, tick)
    return formula


def _joined(junction: type[stl.Junction], operands: Iterable[stl.Formula]) -> stl.Formula:
    neutral, deciding = (_TRUE, _FALSE) if junction is stl.And else (_FALSE, _TRUE)
    parts = dict.fromkeys(part for each in operands for part in split(each, junction))
    if deciding in parts:
        return deciding
    left = tuple(part for part in parts if part != neutral)
    return junction(left) if len(left) > 1 else left[0] if left else neutral
