"""The values of signals at the ticks, found from the times at which they changed."""

from __future__ import annotations

import math

from stl_mpc_core.arrays import Array
from stl_mpc_core.conditions.signals import Changes, values_at, with_value
from stl_mpc_core.stl.formula import OUTSIDE
from stl_mpc_core.world.scenario import Scenario
from stl_mpc_core.world.trace import Reading

Change = tuple[float, str, bool]  # the time in seconds, the signal and its value
_ROUNDING = 1e-3  # of a tick: a change so soon after a tick still counts from that tick


class SignalLog:
    """A SignalLog turns timed changes of signals into readings, a stretch of ticks at a time.

    `waiting` holds the changes that no stretch has reached yet, in order of time.
    """

    def __init__(self) -> None:
        self.waiting: list[Change] = []
        self._last: dict[str, Changes] = {}  # by signal, its last changes before the next stretch

    def readings(self, scenario: Scenario, origin: float, ticks: Array) -> dict[Reading, Array]:
        """Return each signal, as 1 or -1, at the next ticks. `origin` is the time of tick 0."""
        changes = {name: list(self._last.get(name, ())) for name in scenario.signals}
        later = []
        for time, name, value in self.waiting:
            tick = math.ceil((time - origin) / scenario.dt - _ROUNDING)
            if tick > ticks[-1] or name not in changes:
                later.append((time, name, value))
            elif time < origin - _ROUNDING * scenario.dt:  # a pulse before the trace is not in it
                changes[name] = [(-1, value)]
            else:
                own, initial = changes[name], scenario.signals[name].initial
                own[-2:] = with_value(tuple(own[-2:]), initial, tick, value)
        self.waiting = later
        self._last = {name: tuple(own[-3:]) for name, own in changes.items()}
        return {
            (OUTSIDE, name): 2.0 * values_at(tuple(own), scenario.signals[name].initial, ticks) - 1
            for name, own in changes.items()
        }
