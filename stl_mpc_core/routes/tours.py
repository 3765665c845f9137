"""A large patrol: one short tour of all its places, cut into a loop for each robot.

`ticks` is the (places, places) symmetric table of travel times. A tour is an array of places in
order, and an arc is a piece of one, which a robot drives as a closed loop.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from stl_mpc_core import tuning
from stl_mpc_core.arrays import Array

_GAIN = 1e-6  # less is only rounding


def loops(ticks: Array, ways_in: Array, enough: float = 0.0) -> list[Array]:
    """Return a loop for each robot, maybe empty.

    `ways_in` is (robots, places), in ticks from the start. The longest first lap, with the way into
    it, is made shorter until it takes `enough`.
    """
    tour = _shortened(ticks, _nearest_first(ticks))
    firsts = range(0, len(tour), max(1, len(tour) // tuning.TOUR_CUTS))
    cuts = (_evenly_cut(ticks, np.roll(tour, -first), len(ways_in)) for first in firsts)
    shares = (_assigned(ticks, ways_in, arcs) for arcs in cuts)
    best = min(shares, key=lambda arcs: _first_laps(ticks, ways_in, arcs).max())
    return _balanced(ticks, ways_in, [_shortened(ticks, arc) for arc in best], enough)


def _cost(laps: Array) -> Array:
    """Return what each lap adds to a sum in which the longest counts most."""
    return laps**tuning.TOUR_EVENNESS


def _first_laps(ticks: Array, ways_in: Array, arcs: list[Array]) -> Array:
    """Return (robots,): the ticks of each one's way into its own arc, and of a lap."""
    return np.array(
        [
            way[arc].min() + ticks[arc, np.roll(arc, 1)].sum() if len(arc) else 0.0
            for way, arc in zip(ways_in, arcs, strict=True)
        ]
    )


def _assigned(ticks: Array, ways_in: Array, arcs: list[Array]) -> list[Array]:
    """Return an arc for each robot, maybe empty, matched so that the first laps cost least."""
    from scipy.optimize import linear_sum_assignment  # slow to import

    laps = np.array([ticks[arc, np.roll(arc, 1)].sum() for arc in arcs])
    first_laps = laps + np.array([ways_in[:, arc].min(axis=1) for arc in arcs]).T  # (robots, arcs)
    own = dict(zip(*linear_sum_assignment(_cost(first_laps)), strict=True))
    return [arcs[own[robot]] if robot in own else arcs[0][:0] for robot in range(len(ways_in))]


def _balanced(ticks: Array, ways_in: Array, arcs: list[Array], enough: float) -> list[Array]:
    """Return the loops evened out: two neighbours at a time are joined and cut anew, long first."""
    tried = set[frozenset[bytes]]()
    while len(tried) < tuning.TOUR_RECUTS:
        if (laps := _first_laps(ticks, ways_in, arcs)).max() <= enough:
            break
        for pair in _neighbours(ticks, arcs, laps):
            old = [arcs[robot] for robot in pair]
            if (key := frozenset(arc.tobytes() for arc in old)) not in tried:
                tried.add(key)
                new = _recut(ticks, ways_in[pair], *old)
                new_laps = _first_laps(ticks, ways_in[pair], new)
                if _cost(new_laps).sum() < (1 - _GAIN) * _cost(laps[pair]).sum():
                    arcs[pair[0]], arcs[pair[1]] = new
                    break
        else:
            break
    return arcs


def _neighbours(ticks: Array, arcs: list[Array], laps: Array) -> Iterator[list[int]]:
    """Yield pairs of robots whose arcs lie near each other, those with the longest laps first."""
    for robot in np.argsort(-laps)[: np.count_nonzero(laps)].tolist():
        gaps = [ticks[np.ix_(arcs[robot], arc)].min() if len(arc) else 0.0 for arc in arcs]
        others = [other for other in np.argsort(gaps).tolist() if other != robot]
        yield from ([robot, other] for other in others[: tuning.TOUR_NEIGHBOURS])


def _recut(ticks: Array, ways_in: Array, one: Array, other: Array) -> list[Array]:
    """Return the best two arcs of one tour through both loops."""
    tour = _shortened(ticks, np.append(one, other))
    count = len(tour)
    if count < 2:
        return [one, other]
    arcs = tour[np.add.outer(np.arange(count), np.arange(count - 1)) % count]  # (firsts, places)
    along = ticks[arcs[:, :-1], arcs[:, 1:]].cumsum(axis=1)
    laps = np.pad(along, ((0, 0), (1, 0))) + ticks[arcs[:, :1], arcs]  # by first, and by last
    own, others = (laps + np.minimum.accumulate(way[arcs], axis=1) for way in ways_in)
    first, last = np.indices(arcs.shape)
    costs = _cost(own) + _cost(others[(first + last + 1) % count, count - 2 - last])
    start, end = np.unravel_index(costs.argmin(), costs.shape)
    return [_shortened(ticks, arc) for arc in np.split(np.roll(tour, -start), [end + 1])]


def _nearest_first(ticks: Array) -> Array:
    """Return the tour that starts at place 0, and always goes on to the nearest place left."""
    tour, left = [0], np.arange(1, len(ticks))
    while len(left):
        nearest = ticks[tour[-1], left].argmin()
        tour.append(left[nearest])
        left = np.delete(left, nearest)
    return np.array(tour)


def _shortened(ticks: Array, tour: Array) -> Array:
    """Return the tour shortened by 2-opt and Or-opt moves, until a lap of tries finds none."""
    failures = 0
    while failures < len(tour) and len(tour) > tuning.TOUR_MOVED + 1:
        shorter = _moved(ticks, tour)
        failures = failures + 1 if shorter is None else 0
        tour = np.roll(tour, -1) if shorter is None else shorter
    return tour


def _moved(ticks: Array, tour: Array) -> Array | None:
    """Return a shorter tour that lacks the edge from the last place to the first, or None."""
    first, last = tour[0], tour[-1]
    edges = ticks[tour[:-1], tour[1:]]
    gains = ticks[last, first] + edges - ticks[last, tour[:-1]] - ticks[first, tour[1:]]
    if gains.max() > _GAIN:
        end = gains.argmax() + 1
        return np.append(tour[:end][::-1], tour[end:])
    for size in range(1, tuning.TOUR_MOVED + 1):
        rest = tour[size:]
        saved = ticks[last, first] + edges[size - 1] - ticks[last, rest[0]]
        for piece in (tour[:size], tour[:size][::-1]):
            gains = saved + edges[size:] - ticks[piece[0], rest[:-1]] - ticks[piece[-1], rest[1:]]
            if gains.max() > _GAIN:
                return np.insert(rest, gains.argmax() + 1, piece)
    return None


def _evenly_cut(ticks: Array, tour: Array, count: int) -> list[Array]:
    """Return the tour cut into at most `count` arcs, by bisection on the longest loop's length."""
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
    return best
