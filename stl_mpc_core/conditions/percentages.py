"""The reading of a battery driver's percentages as levels, whatever its scale and its glitches."""

from __future__ import annotations

import math
import statistics
from collections import deque

from stl_mpc_core.errors import MessageError

PERCENT_ABOVE = 1.5  # a driver that keeps saying more counts to 100
_LEAP = 0.15  # of a full charge: further than noise takes a reading from the one before
_WITNESSES, _FIRST_WITNESSES = 3, 2  # readings that must agree on a leap, and on the first level


def _scale_of(percentage: float) -> float:
    """Return what a full battery reads, on a driver that gives this percentage."""
    return 100.0 if percentage > PERCENT_ABOVE else 1.0


class Percentages:
    """A filter of one driver's readings. `stated` is the level that the scenario starts with."""

    def __init__(self, stated: float) -> None:
        self._last = stated  # the last level that counted
        self._scale: float | None = None  # what a full battery reads; None until a reading counts
        self._doubted: deque[float] = deque(maxlen=_WITNESSES)

    def level(self, percentage: float, expected: float = math.inf) -> tuple[float, bool] | None:
        """Return the level from 0 to 1 and whether it has leapt, or None while that is in doubt.

        The first level counts as a leap. `expected` is the level that the rates have led to, which
        matters after a silence.
        """
        if not 0 <= percentage <= 100 * PERCENT_ABOVE:
            raise MessageError(f"its percentage is {percentage:g}")
        scale = self._scale or _scale_of(percentage)
        has_leapt = self._scale is None
        if min(abs(percentage / scale - level) for level in (self._last, expected)) > _LEAP:
            self._doubted.append(percentage)
            needed = _WITNESSES if self._scale else _FIRST_WITNESSES
            witnesses = list(self._doubted)[-needed:]
            scale = _scale_of(statistics.median(witnesses))
            if len(witnesses) < needed or (max(witnesses) - min(witnesses)) / scale > _LEAP:
                return None
            has_leapt = True
        self._doubted.clear()
        self._scale, self._last = scale, percentage / scale
        return min(self._last, 1.0), has_leapt
