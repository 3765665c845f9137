"""The other robots' motion, as the moves that it rules out on a lattice."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from stl_mpc_core.arrays import Array
from stl_mpc_core.routes.lattice import Lattice
from stl_mpc_core.world.curves import lengths

_MOST_LAPS = 200  # of a loop, for which another robot's motion is looked at
_QUARTERS = 4  # distances are whole quarters of a cell, so that patterns can be kept


class Track(NamedTuple):
    """A Track is a robot's centre at each tick of a route. The last `period` rows repeat.

    A period of 0 says that the robot is in the way only until its rows end. So do rows of NaN.
    """

    points: Array  # (ticks, 2)
    period: int
    room: float  # metres round its centre that it takes up

    @property
    def lead_in(self) -> int:
        return len(self.points) - self.period

    def at(self, ticks: Array) -> Array:
        """Return (..., 2) positions, between ticks too; NaN once the robot is out of the way."""
        whole = np.floor(ticks).astype(int)
        ends = []
        for tick in (whole, whole + 1):
            if self.period:
                ends.append(self.points[self.rows(tick)])
            else:
                gone = (ticks > len(self.points))[..., None]
                ends.append(np.where(gone, np.nan, self.points[tick.clip(0, self.lead_in - 1)]))
        return ends[0] + (ticks - whole)[..., None] * (ends[1] - ends[0])

    def rows(self, ticks: Array) -> Array:
        """Return the row of `points` for each tick, wrapping into the loop. It needs a period."""
        return np.minimum(ticks, self.lead_in + (ticks - self.lead_in) % self.period)

    def shifted(self, ticks: int) -> Track:
        """Return the same motion, that many ticks sooner."""
        if not ticks:
            return self
        rows = (np.arange(len(self.points) + max(0, -ticks)) + ticks).clip(0)
        return self._replace(points=self.points[self.rows(rows)])

    def laps(self, first: float, period: int) -> int:
        """Return how many laps of a loop from the tick `first` on meet all of this motion."""
        until_it_repeats = math.ceil(max(0.0, self.lead_in - first) / period)
        together = math.lcm(period, self.period or 1) // period
        return min(until_it_repeats + together, _MOST_LAPS)


def collide(offsets: Array, moves: Array, quarters: Array | int) -> Array:
    """Return whether a point that makes `moves` from `offsets` comes too near the origin.

    Both are (..., 2), in cells. Too near is less than `quarters` quarters of a cell.
    """
    along = -(offsets * moves).sum(axis=-1) / np.maximum((moves * moves).sum(axis=-1), 1)
    nearest = offsets + along.clip(0, 1)[..., None] * moves
    return lengths(nearest) < quarters / _QUARTERS


class Tracks:
    """The other robots' tracks, as passes on one robot's lattice.

    A pass is one robot's motion in one step: (row, column, rows, columns, quarters). That is its
    cell, the cells that it moves by, and the distance to keep from it.

    That robot sets out from `start`, a step takes `step` ticks, and `spare` is the cells that it
    keeps beyond the room that both need. `reach` is the most cells of one move along an axis.
    """

    def __init__(
        self, lattice: Lattice, tracks: Sequence[Track], start: Array, step: float, spare: float
    ) -> None:
        self.frame = lattice.frame
        self.tracks = tracks
        self.step = step
        self.reach = int(np.abs(lattice.moves).max())
        self._moves = tuple(map(tuple, lattice.moves.tolist()))
        spacing = self.frame.spacing
        self._apart = [(lattice.mover.room + t.room) / spacing + spare for t in tracks]
        at_first = np.array([math.dist(start, t.points[0]) / spacing - 1.5 for t in tracks])
        self._at_first = np.where(np.isnan(at_first), np.inf, at_first)
        # (tracks, 2, 2): the cells from which each could be met at all
        boxes = np.array([[np.fmin.reduce(t.points), np.fmax.reduce(t.points)] for t in tracks])
        margins = np.add(self._apart, 2 * self.reach + 2)[:, None, None] * [[-1], [1]]
        self._boxes = self.frame.to_cells(boxes.reshape(-1, 2, 2)) + margins

    def meetings(self, own: Track) -> Array:
        """Return the rows from which a track comes too near another, at the tick or halfway on."""
        cells = self.frame.to_cells(own.points)
        found = [np.empty(0, int)]
        for index in self._near(cells.min(axis=0), cells.max(axis=0)):
            track = self.tracks[index]
            laps = track.laps(own.lead_in, own.period)
            ticks = np.arange(2 * (own.lead_in + laps * own.period) + 1) / 2
            apart = lengths(own.at(ticks) - track.at(ticks)) / self.frame.spacing
            found.append(own.rows(ticks[apart < self._apart[index]].astype(int)))
        return np.unique(np.concatenate(found))

    def _near(self, low: Array, high: Array) -> list[int]:
        """Return the indices of the tracks that could be met in the cells from `low` to `high`."""
        meets = ((self._boxes[:, 0] < high) & (self._boxes[:, 1] > low)).all(axis=1)
        return [int(index) for index in np.flatnonzero(meets)]

    def passes(self, steps: Array, period: int | None, low: Array, high: Array) -> list[Array]:
        """Return for each step the passes near the cells from `low` to `high`.

        With a `period`, the step comes again on every lap, and must suit them all.
        """
        found = [np.empty((0, 6), int)]
        for index in self._near(low, high):
            track, apart, at_first = self.tracks[index], self._apart[index], self._at_first[index]
            laps = track.laps(steps[0] * self.step, period) if period else 1
            ticks = steps[:, None] * self.step + (period or 0) * np.arange(laps)
            begins, ends = self.frame.to_cells(track.at(np.stack([ticks, ticks + self.step])))
            margin = apart + self.reach + np.abs(ends - begins)
            near = ((begins > low - margin) & (begins < high + margin)).all(axis=-1)
            if near.any():
                # Robots that start close together get time to draw apart.
                quarters = _QUARTERS * np.minimum(apart, at_first + ticks[near] / self.step / 2)
                cells, moved = begins[near].round(), (ends - begins)[near].round()
                rows = [np.nonzero(near)[0], cells, moved, np.ceil(quarters).clip(0)]
                found.append(np.column_stack(rows).astype(int))
        if len(found) == 1:
            return [found[0][:, 1:]] * len(steps)
        passes = np.concatenate(found)
        passes = passes[np.lexsort(passes.T[::-1])]
        passes = passes[np.diff(passes, axis=0, prepend=-1).any(axis=1)]
        ends = np.searchsorted(passes[:, 0], np.arange(len(steps) + 1)).tolist()
        return [passes[first:stop, 1:] for first, stop in itertools.pairwise(ends)]

    def rule_out(self, moves: Array, low: Array, passes: Array) -> None:
        """Clear the moves that hit a pass, in (moves, rows, columns) from the cell `low` on."""
        _, rows, columns = moves.shape
        low_row, low_column = low.tolist()
        for row, column, *motion in passes.tolist():
            safe = _safe_moves(self._moves, *motion)
            size = safe.shape[1]
            top, left = row - low_row - size // 2, column - low_column - size // 2
            i, j = max(top, 0), max(left, 0)
            bottom, right = min(top + size, rows), min(left + size, columns)
            if i < bottom and j < right:
                rows_of_safe = slice(i - top, bottom - top)
                moves[:, i:bottom, j:right] &= safe[:, rows_of_safe, j - left : right - left]


@lru_cache(2048)
def _safe_moves(
    moves: tuple[tuple[int, int], ...], rows: int, columns: int, quarters: int
) -> Array:
    """Return (moves, size, size): the moves that miss a pass, from each cell around its start."""
    relative = np.array(moves) - [rows, columns]
    reach = math.ceil(quarters / _QUARTERS) + int(np.abs(relative).max())
    offsets = np.moveaxis(np.indices((2 * reach + 1,) * 2) - reach, 0, -1)
    return ~collide(offsets, relative[:, None, None], quarters)
