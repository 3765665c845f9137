"""A start for a large patrol: one short tour of all its places, cut into a loop for each robot.

Every function takes `ticks`, the (places, places) symmetric table of travel times.
"""

from __future__ import annotations

import numpy as np

from stl_mpc_core.arrays import Array

_CUTS = 24  # places of the tour from which cutting is tried
_LONGEST_MOVED = 3  # places in a row
_GAIN = 1e-6


def loops(ticks: Array, count: int) -> list[Array]:
    """At most `count` loops that share the places, with the longest as short as can be found."""
    tour = _shortened(ticks, _nearest_first(ticks))
    firsts = range(0, len(tour), max(1, len(tour) // _CUTS))
    cuts = (_evenly_cut(ticks, np.roll(tour, -first), count) for first in firsts)
    return [_shortened(ticks, arc) for arc in min(cuts, key=lambda cut: cut[0])[1]]


def _nearest_first(ticks: Array) -> Array:
    tour, left = [0], np.arange(1, len(ticks))
    while len(left):
        nearest = ticks[tour[-1], left].argmin()
        tour.append(left[nearest])
        left = np.delete(left, nearest)
    return np.array(tour)


def _shortened(ticks: Array, tour: Array) -> Array:
    """By 2-opt and Or-opt moves, until a whole lap of tries finds none."""
    failures = 0
    while failures < len(tour) and len(tour) > _LONGEST_MOVED + 1:
        shorter = _moved(ticks, tour)
        failures = failures + 1 if shorter is None else 0
        tour = np.roll(tour, -1) if shorter is None else shorter
    return tour


def _moved(ticks: Array, tour: Array) -> Array | None:
    """A shorter tour that lacks the edge from the last place to the first."""
    first, last = tour[0], tour[-1]
    edges = ticks[tour[:-1], tour[1:]]
    gains = ticks[last, first] + edges - ticks[last, tour[:-1]] - ticks[first, tour[1:]]
    if gains.max() > _GAIN:
        end = gains.argmax() + 1
        return np.append(tour[:end][::-1], tour[end:])
    for size in range(1, _LONGEST_MOVED + 1):
        rest = tour[size:]
        saved = ticks[last, first] + edges[size - 1] - ticks[last, rest[0]]
        for piece in (tour[:size], tour[:size][::-1]):
            gains = saved + edges[size:] - ticks[piece[0], rest[:-1]] - ticks[piece[-1], rest[1:]]
            if gains.max() > _GAIN:
                return np.insert(rest, gains.argmax() + 1, piece)
    return None


def _evenly_cut(ticks: Array, tour: Array, count: int) -> tuple[float, list[Array]]:
    """The longest loop, and the arcs, by bisection on that length."""
    along = np.append(0, ticks[tour[:-1], tour[1:]].cumsum())
    too_short, enough = 0.0, along[-1] + ticks[tour[-1], tour[0]]
    best = [tour]
    while enough - too_short > max(1.0, 0.002 * enough):
        longest, ends = (too_short + enough) / 2, [0]
        while ends[-1] < len(tour) and len(ends) <= count:
            first = ends[-1]
            closed = along[first:] - along[first] + ticks[tour[first], tour[first:]]
            ends.append(first + np.flatnonzero(closed <= max(longest, closed[0]))[-1] + 1)
        if ends[-1] == len(tour):
            enough, best = longest, np.split(tour, ends[1:-1])
        else:
            too_short = longest
    return enough, best
