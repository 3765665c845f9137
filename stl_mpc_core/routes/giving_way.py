"""The bending of a track round other robots, only where it meets them and as its tasks allow."""

from __future__ import annotations

import bisect
import math
from collections.abc import Callable, Sequence

import numpy as np

from stl_mpc_core import tuning
from stl_mpc_core.arrays import Array
from stl_mpc_core.routes.lattice import Lattice
from stl_mpc_core.routes.reach import Reach, Steps, walk_back
from stl_mpc_core.routes.traffic import Track, Tracks

# Given a first tick, a tick to stop before, and some nodes: a mask of those that the tasks allow.
Allowed = Callable[[int, int, Array], Array]


class NoWayRound(Exception):
    """A track meets another at `tick`, and cannot be bent round it."""

    def __init__(self, tick: int) -> None:
        super().__init__(tick)
        self.tick = tick


def give_way(
    lattice: Lattice,
    own: Track,
    fixed: Sequence[int],
    others: Sequence[Track],
    allowed: Allowed | None = None,
    until: float = math.inf,
) -> Track:
    """Return the track `own` bent round the `others`, or raise NoWayRound.

    It is unchanged at the `fixed` ticks. Meetings from the tick `until` on are ignored.
    """
    stride = lattice.frame.stride
    traffic = Tracks(lattice, others, own.points[0], stride, tuning.SWERVE_SPARE)
    fixed = sorted({0, *fixed, own.lead_in, len(own.points)})
    points = own.at(np.arange(len(own.points) + 1))
    width = max(2 * lattice.mover.room, 2 * lattice.frame.spacing, lattice.mover.speed)
    meetings = traffic.meetings(own)
    meetings = meetings[meetings < until]
    mended = -1  # the tick at which the last detour ended
    for tick in meetings.tolist():
        if tick < mended:
            continue
        after = bisect.bisect_right(fixed, tick)
        period = own.period if tick >= own.lead_in else None
        for widths in tuning.SWERVE_WIDTHS:
            margin = math.ceil(widths * width / lattice.mover.speed + 2 * lattice.mover.ramp)
            later = meetings[meetings >= tick]
            ends = int(later[np.argmax(np.diff(later, append=math.inf) > margin)])
            first = math.ceil(max(tick - margin, fixed[after - 1]) / stride)
            last = min(ends + margin, fixed[after]) // stride
            way = points[first * stride : last * stride + 1 : stride]
            reach = math.ceil(widths * width / 2 / lattice.frame.spacing)
            if (
                len(way) > 1
                and (found := _detour(lattice, traffic, way, first, reach, period, allowed))
                is not None
            ):
                ticks = np.arange(first * stride + 1, last * stride)
                for axis in range(2):
                    points[ticks, axis] = np.interp(
                        ticks / stride, range(first, last + 1), found[:, axis]
                    )
                mended = last * stride
                break
        else:
            raise NoWayRound(tick)
    return own._replace(points=points[:-1])


def _detour(
    lattice: Lattice,
    traffic: Tracks,
    way: Array,
    first: int,
    margin: int,
    period: int | None,
    allowed: Allowed | None,
) -> Array | None:
    """Return (steps, 2) points from the way's first to its last that miss the traffic, or None.

    The way begins at the step `first`, and the detour stays within `margin` cells of the box round
    it. With a `period`, the detour must miss the traffic on every lap.
    """
    frame = lattice.frame
    wanted = frame.to_cells(way)
    nodes = frame.nodes_at(way)
    for end in (0, -1):
        if not lattice.free[nodes[end]] and (entry := lattice.entry(way[end])) is not None:
            nodes[end] = entry
    cells = frame.cells_of(nodes)
    low = (cells.min(axis=0) - margin).clip(0)
    high = np.minimum(cells.max(axis=0) + margin + 1, frame.shape)
    window = np.arange(lattice.free.size).reshape(frame.shape)[low[0] : high[0], low[1] : high[1]]
    history = [Reach(low, window == nodes[0], np.empty((0, 5), int), lattice)]
    steps = Steps(traffic, lattice, low, high, period)
    for step, node in enumerate(nodes[1:].tolist(), first):
        reach = steps.after(history[-1].cells, step)
        within = reach.cells.copy()
        since = step * frame.stride + 1 + frame.stride // 2
        if allowed:  # the way itself keeps the tasks, whatever rounding to steps makes of it
            own = window[within] == node
            within[within] = own | allowed(since, since + frame.stride, window[within])
        if not within.any():
            return None
        history.append(reach._replace(cells=within))
    if not (history[-1].cells & (window == nodes[-1])).any():
        return None
    return frame.to_points(walk_back(history, cells[-1], wanted))
