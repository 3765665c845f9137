"""Where a robot could be after each step on its lattice, among the traffic and within its ties."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from stl_mpc_core.arrays import Array
from stl_mpc_core.routes.lattice import Lattice
from stl_mpc_core.routes.ties import Tether
from stl_mpc_core.routes.traffic import Traffic

_BATCH = 48  # steps for which the traffic is worked out at once
_TIE_SPARE = 2  # cells by which a route keeps its ties, if it can


class Reach(NamedTuple):
    """Where the robot could be after one step, and what it had to avoid in that step."""

    low: Array  # the cell that `cells[0, 0]` stands for
    cells: Array  # (rows, columns) of Booleans
    passes: Array
    lattice: Lattice


class Steps:
    """Grows a set of cells by one step, within the cells from `low` to `high` of a lattice.

    With a `period`, each step comes again on every lap.
    """

    def __init__(
        self,
        traffic: Traffic,
        tether: Tether | None,
        lattice: Lattice,
        low: Array,
        high: Array,
        period: int | None,
    ) -> None:
        self.traffic = traffic
        self.tether = tether
        self.lattice = lattice
        self.low = low
        self.high = high
        self.period = period
        self._passes: dict[int, Array] = {}
        self._full: Array | None = None  # a set that grows no further while nobody passes

    def after(self, cells: Array, step: int) -> Reach:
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
        if self.tether:
            self._rein_in(grown, step + 1)
        elif not len(self._passes[step]) and np.array_equal(grown, cells):
            self._full = grown
        return Reach(self.low, grown, self._passes[step], self.lattice)

    def slack(self, cells: Array, step: int) -> Array:
        """(cells,): how well the robot keeps its ties at each of (cells, 2) of the window."""
        assert self.tether
        points = self.lattice.frame.to_points(cells + self.low)
        return self.tether.slack(points, step * self.traffic.step, self.period)

    def _rein_in(self, grown: Array, step: int) -> None:
        """Clear the cells that break a tie. A repair may still be catching up before its loop."""
        cells = np.argwhere(grown)
        slack = self.slack(cells, step)
        best = slack.max(initial=-np.inf)
        assert self.tether
        if best >= 0 or self.period or step * self.traffic.step > self.tether.binds_after:
            roomy = self.lattice.mover.depth + _TIE_SPARE * self.lattice.frame.spacing
            grown[tuple(cells[slack < np.clip(best / 2, 0, roomy)].T)] = False
