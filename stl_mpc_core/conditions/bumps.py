"""What a robot concludes from being held up where no lidar shows why."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from stl_mpc_core.arrays import Array
from stl_mpc_core.conditions.clutter import CELL, FELT, Clutter, cells_at

_SAME_SPOT, _SAME_THING = 0.6, 1.5  # metres from an earlier hold, and from an earlier mark
_AGAIN = 90.0  # seconds for which a hold is remembered
_AHEAD, _DEEP, _WIDE = 0.15, 0.2, 0.4  # metres of a mark: from the body, along, and to each side
_KEPT = 8  # holds
_MOST_WIDENED = 3  # times `_WIDE`, for a mark that follows earlier ones


class Bumps:
    """A robot's recent hold-ups, from which it infers clutter that it cannot see.

    One hold may be a person. A second at the same spot is something that stays.
    """

    def __init__(self) -> None:
        self._holds: deque[tuple[float, Array, bool]] = deque(maxlen=_KEPT)  # and whether marked

    def held(self, seconds: float, tick: int, centre: Array, way: Array, radius: float) -> Clutter:
        """Note a hold-up, and return the cells to mark as clutter, if any.

        `way` is the unit vector in which the robot was going.
        """
        recent = [
            (math.dist(at, centre), marked)
            for then, at, marked in self._holds
            if seconds - then < _AGAIN
        ]
        marks = sum(marked and metres < _SAME_THING for metres, marked in recent)
        again = bool(marks) or any(metres < _SAME_SPOT for metres, _ in recent)
        self._holds.append((seconds, centre, again))
        if not again:
            return Clutter()
        half = _WIDE * min(1 + marks, _MOST_WIDENED)  # the last mark was too narrow
        along = radius + _AHEAD + np.arange(0, _DEEP, CELL / 2)
        across = np.arange(-half, half, CELL / 2)
        points = centre + along[:, None, None] * way + across[:, None] * [-way[1], way[0]]
        return Clutter.of(np.unique(cells_at(points.reshape(-1, 2)), axis=0), tick, FELT)
