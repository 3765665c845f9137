"""A signal's past, as the ticks at which it changed."""

from __future__ import annotations

import numpy as np

from stl_mpc_core.arrays import Array

Changes = tuple[tuple[int, bool], ...]  # each tick, and the value from then on

MOST_CHANGES = 256
_FLICKERS = (4, 10.0)  # so many changes within so many seconds, or ticks


def last_value(changes: Changes, initial: bool) -> bool:
    return changes[-1][1] if changes else initial


def with_value(changes: Changes, initial: bool, tick: int, value: bool) -> Changes:
    """With this value from that tick on. A pulse that is shorter than a tick lasts for one."""
    if value == last_value(changes, initial):
        return changes
    if changes and changes[-1][0] > tick:  # the end of such a pulse has yet to come
        return changes[:-1]
    return (*changes, (tick + bool(changes and changes[-1][0] == tick), value))


def recent(changes: Changes, oldest: int) -> Changes:
    """Those that decide the values from that tick on."""
    first = max(0, sum(tick <= oldest for tick, _ in changes) - 1)
    return changes[first:][-MOST_CHANGES:]


def values_at(changes: Changes, initial: bool, ticks: Array) -> Array:
    values = np.array([initial, *(value for _, value in changes)])
    return values[np.searchsorted([tick for tick, _ in changes], ticks, side="right")]


def flickers(changes: Changes, tick: int, dt: float) -> bool:
    count, span = _FLICKERS
    return len(changes) >= count and tick - changes[-count][0] <= max(span / dt, span)
