"""A meeting as one robot sees it, when the others have their plans: an appointment with them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from stl_mpc_core.arrays import Array
from stl_mpc_core.routes.mover import Mover
from stl_mpc_core.routes.progress import Progress
from stl_mpc_core.routes.visits import Meeting, Stay, Visit
from stl_mpc_core.stl import formula as stl
from stl_mpc_core.stl.rewrite import split
from stl_mpc_core.stl.robustness import VIOLATED_BELOW, robustness
from stl_mpc_core.world.curves import lengths
from stl_mpc_core.world.trace import Trace

_DETOURS = 1.5  # times a straight line, for the way to an appointment
_SPREAD = 8  # the moments of two variants are at least this share of the window apart


def appointment(
    meeting: Meeting, guest: str, progress: Progress, mover: Mover, period: int, variant: int
) -> Visit | None:
    """The visit at which the guest meets the others, who repeat after `period` ticks.

    Each `variant` takes another moment. None is needed, or none was found, if this returns None.
    """
    trace, now, first = progress.trace, progress.now, progress.first
    met = first + np.flatnonzero(_holds(meeting.goal, meeting.dwell, trace))
    anywhere = (Stay(guest, stl.Constant(True), meeting.dwell),)
    visit = Visit(meeting.task, anywhere, meeting.earliest, meeting.due, meeting.gap)
    due = progress.next_due(visit, met[met + meeting.dwell <= now])
    if due is None:
        return None
    earliest = now if meeting.gap else max(now, meeting.earliest)
    rows = np.arange(earliest, due + 1) - first
    rows = rows[rows + period + meeting.dwell < len(trace)]
    parts = split(meeting.goal, stl.And)
    for part in (part for part in parts if guest not in part.robots):
        rows = rows[_holds(part, meeting.dwell, trace)[rows]]
    hosts = np.array([trace.position(name) for name in sorted(meeting.goal.robots - {guest})])
    if meeting.gap:  # the hosts must be there on every lap
        rows = rows[lengths(hosts[:, rows + period] - hosts[:, rows]).max(axis=0) < mover.speed]

    # The best moment is one at which the hosts are slow, and near where the guest goes anyway.
    here = trace.position(guest)
    theirs = hosts[0, rows]
    costs = lengths(theirs[:, None] - here[now - first :: 4]).min(axis=1)
    costs += 4 * lengths(hosts[0, rows + max(meeting.dwell, 1)] - theirs)
    cruise = _DETOURS * lengths(theirs - here[now - first]) / mover.speed + mover.ramp
    costs += mover.speed * (cruise - (first + rows - now)).clip(0)
    moments: list[int] = []
    for row in rows[costs.argsort(kind="stable")].tolist():
        if all(abs(row - other) * _SPREAD > due - earliest for other in moments):
            moments.append(row)
    if not moments:
        return None
    row = moments[variant % len(moments)]
    own = [_seen_by(part, guest, trace, row) for part in parts if guest in part.robots]
    if not all(part.robots == {guest} for part in own):
        return None
    stay = Stay(guest, stl.all_of(own), meeting.dwell)
    tick = first + row - now
    if meeting.gap and period == 1:  # they stand there for good
        return replace(visit, options=(stay,), earliest=tick, due=due - now)
    return Visit(meeting.task, (stay,), tick, tick, period if meeting.gap else None)


def _holds(formula: stl.Formula, dwell: int, trace: Trace) -> Array:
    return robustness(stl.Always(0, dwell, formula), trace) >= VIOLATED_BELOW


def _seen_by(part: stl.Formula, guest: str, trace: Trace, row: int) -> stl.Formula:
    """A comparison with the other robots fixed where they are in that row."""
    if not isinstance(part, stl.Predicate):
        return part
    term = stl.Term((), part.term.constant)
    for weight, quantity in part.term.parts:
        if isinstance(quantity, stl.Distance) and guest in quantity.robots:
            for host in set(quantity.robots) - {guest}:
                point = tuple(trace.position(host)[row, :2].tolist())
                quantity = stl.Distance(guest, point, quantity.euclidean)
        term += stl.Term(((weight, quantity),))
    return replace(part, term=term)
