"""What a robot concludes from being held up where no lidar shows why."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from stl_mpc_core.arrays import Array
from stl_mpc_core.conditions.clutter import CELL, FELT, Clutter, cells_at

_SAME_SPOT = 0.6  # metres from an earlier hold-up
_SAME_THING = 1.5  # metres from an earlier hold-up that left a mark
_REMEMBERED_SECONDS, _REMEMBERED_HOLDS = 90.0, 8

# A mark is the rectangle of cells, just ahead of the robot, that it takes to be clutter.
_MARK_GAP = 0.15  # metres from the robot's body
_MARK_DEPTH = 0.2  # metres along the robot's way
_MARK_HALF_WIDTH = 0.4  # metres to each side
_MOST_WIDENED = 3  # times that width, for a mark that follows earlier ones


class Bumps:
    """A robot's recent hold-ups, from which it infers clutter that it cannot see.

    One hold may be a person. A second at the same spot is something that stays.
    """

    def __init__(self) -> None:
        # For each: the seconds, the robot's centre, and whether it left a mark.
        self._holds: deque[tuple[float, Array, bool]] = deque(maxlen=_REMEMBERED_HOLDS)

    def held(self, seconds: float, tick: int, centre: Array, way: Array, radius: float) -> Clutter:
        """Note a hold-up, and return the cells to mark as clutter, if any.

        `centre` (2,) is where the robot is, and `way` (2,) the unit vector in which it was going.
        """
        recent = [
            (math.dist(at, centre), marked)
            for then, at, marked in self._holds
            if seconds - then < _REMEMBERED_SECONDS
        ]
        marks = sum(marked and metres < _SAME_THING for metres, marked in recent)
        again = bool(marks) or any(metres < _SAME_SPOT for metres, _ in recent)
        self._holds.append((seconds, centre, again))
        if not again:
            return Clutter()
        half = _MARK_HALF_WIDTH * min(1 + marks, _MOST_WIDENED)  # the last mark was too narrow
        along = radius + _MARK_GAP + np.arange(0, _MARK_DEPTH, CELL / 2)
        across = np.arange(-half, half, CELL / 2)
        points = centre + along[:, None, None] * way + across[:, None] * [-way[1], way[0]]
        return Clutter.of(np.unique(cells_at(points.reshape(-1, 2)), axis=0), tick, FELT)
