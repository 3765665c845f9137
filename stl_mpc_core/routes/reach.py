"""Where a robot could be after each step on its lattice, among the traffic."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from stl_mpc_core import tuning
from stl_mpc_core.arrays import Array
from stl_mpc_core.routes.lattice import Lattice
from stl_mpc_core.routes.traffic import Tracks, collide

_BATCH = 48  # steps for which the traffic is worked out at once


class Reach(NamedTuple):
    """A Reach is where the robot could be after one step, and what it had to avoid in that step."""

    low: Array  # the cell that `cells[0, 0]` stands for
    cells: Array  # (rows, columns) of Booleans
    passes: Array  # (passes, 5): the other robots' motion in that step, as `Tracks` gives it
    lattice: Lattice


class Steps:
    """The growth of a set of cells step by step, within the cells from `low` to `high`.

    With a `period`, each step comes again on every lap.
    """

    def __init__(
        self,
        traffic: Tracks,
        lattice: Lattice,
        low: Array,
        high: Array,
        period: int | None,
    ) -> None:
        self.traffic = traffic
        self.lattice = lattice
        self.low = low
        self.high = high
        self.period = period
        self._passes: dict[int, Array] = {}
        self._full: Array | None = None  # a set that grows no further while nobody passes

    def after(self, cells: Array, step: int) -> Reach:
        """Return where the robot could be after this step, from any of these cells."""
        if step not in self._passes:
            steps = np.arange(step, step + _BATCH)
            passes = self.traffic.passes(steps, self.period, self.low, self.high)
            self._passes = dict(zip(steps.tolist(), passes, strict=True))
        if cells is self._full and not len(self._passes[step]):
            return Reach(self.low, cells, self._passes[step], self.lattice)
        rows, columns = np.flatnonzero(cells.any(axis=1)), np.flatnonzero(cells.any(axis=0))
        top = rows[0]
        bottom = rows[-1] + 1
        left = columns[0]
        right = columns[-1] + 1
        i, j = low = self.low + [top, left]
        height, width = int(bottom - top), int(right - left)
        moves = self.lattice.open_moves[:, i : i + height, j : j + width]
        moves = moves & cells[top:bottom, left:right]
        self.traffic.rule_out(moves, low, self._passes[step])
        reach = self.traffic.reach
        grown = np.zeros(np.add(cells.shape, 2 * reach), bool)
        corners = (self.lattice.moves + [top + reach, left + reach]).tolist()
        for moved, (i, j) in zip(moves, corners, strict=True):
            grown[i : i + height, j : j + width] |= moved
        grown = grown[reach:-reach, reach:-reach]
        if not len(self._passes[step]) and np.array_equal(grown, cells):
            self._full = grown
        return Reach(self.low, grown, self._passes[step], self.lattice)


def walk_back(history: list[Reach], end: Array, wanted: Array) -> Array:
    """Return (steps, 2): a path of cells, one from each set of `history`, that ends at `end`.

    It is chosen backwards. Each cell is a safe move before the next, and of those the one that best
    keeps to the (steps, 2) cells `wanted` and to a steady velocity.
    """
    moves = history[0].lattice.moves
    cells = np.empty((len(history), 2), int)
    cells[-1] = end
    later = moves[0]
    numbers = np.arange(len(moves))
    for step in range(len(history) - 1, 0, -1):
        before, after = history[step - 1], history[step]
        sources = cells[step] - moves
        local = sources - before.low
        inside = numbers[((local >= 0) & (local < before.cells.shape)).all(axis=1)]
        valid = inside[before.cells[local[inside, 0], local[inside, 1]]]
        valid = valid[after.lattice.open_moves[valid, sources[valid, 0], sources[valid, 1]]]
        if len(passes := after.passes):
            offsets = sources[valid, None] - passes[:, :2]
            hit = collide(offsets, moves[valid, None] - passes[:, 2:4], passes[:, 4])
            valid = valid[~hit.any(axis=1)]
        astray, change = sources[valid] - wanted[step - 1], moves[valid] - later
        best = valid[(astray**2 + tuning.STEADINESS * change**2).sum(axis=1).argmin()]
        cells[step - 1], later = sources[best], moves[best]
    return cells
