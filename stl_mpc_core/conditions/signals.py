"""A signal's past, as the ticks at which it changed."""

from __future__ import annotations

import numpy as np

from stl_mpc_core.arrays import Array

Changes = tuple[tuple[int, bool], ...]  # each tick, and the value from then on

MOST_CHANGES = 256  # that are kept of one signal
_JUST_AFTER = 2  # ticks by which the fleet may time a change later than an onlooker
_FLICKERS = (4, 10.0)  # so many changes within so many seconds, or ticks if those are longer


def last_value(changes: Changes, initial: bool) -> bool:
    return changes[-1][1] if changes else initial


def with_value(changes: Changes, initial: bool, tick: int, value: bool) -> Changes:
    """Return the changes with this value from that tick on.

    A pulse that is shorter than a tick lasts for one.
    """
    if value == last_value(changes, initial):
        return changes
    if changes and changes[-1][0] > tick:  # the end of such a pulse has yet to come
        return changes[:-1]
    ends_a_pulse = bool(changes and changes[-1][0] == tick)
    return (*changes, (tick + 1 if ends_a_pulse else tick, value))


def recent(changes: Changes, oldest: int) -> Changes:
    """Return the changes that decide the values from the tick `oldest` on, up to `MOST_CHANGES`."""
    first = max(0, sum(tick <= oldest for tick, _ in changes) - 1)
    return changes[first:][-MOST_CHANGES:]


def values_at(changes: Changes, initial: bool, ticks: Array) -> Array:
    """Return the signal's Boolean value at each of these ticks."""
    values = np.array([initial, *(value for _, value in changes)])
    return values[np.searchsorted([tick for tick, _ in changes], ticks, side="right")]


def flickers(changes: Changes, tick: int, dt: float) -> bool:
    """Return whether the signal has changed several times shortly before this tick."""
    count, span = _FLICKERS
    return len(changes) >= count and tick - changes[-count][0] <= max(span / dt, span)


def unheard(agreed: Changes, seen: Changes, early: int) -> Changes:
    """Return the changes that an onlooker has `seen`, and that the fleet has not `agreed` on.

    An onlooker listens to the signal itself. The fleet may have timed a change up to `early` ticks
    before the onlooker, or just after.
    """
    unmatched, missed = list(agreed), []
    for tick, value in seen:
        same = (each for each in unmatched if each[1] == value)
        if match := next((each for each in same if -early <= each[0] - tick <= _JUST_AFTER), None):
            unmatched.remove(match)
        else:
            missed.append((tick, value))
    return tuple(missed)


def merged(agreed: Changes, missed: Changes) -> Changes:
    """Return the signal as it really was: the fleet's changes, and those that it missed."""
    return tuple(sorted([*agreed, *missed], key=lambda change: change[0]))
