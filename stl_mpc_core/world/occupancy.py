"""Occupancy grids: a building's map, and the masks that go with it."""

from __future__ import annotations

import hashlib
import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from stl_mpc_core.arrays import Array
from stl_mpc_core.world.walls import Walls

FREE, OCCUPIED, UNKNOWN = 0, 100, -1  # as in nav_msgs/OccupancyGrid


@dataclass(frozen=True, eq=False)
class Grid:
    """A Grid has square cells. Row 0 has the least y, and `origin` is its corner's (x, y, yaw)."""

    values: Array  # (rows, columns) of int8, as a map server would publish them
    blocked: Array  # (rows, columns): the cells that no robot may touch
    resolution: float  # metres
    origin: tuple[float, float, float]
    blocked_outside: bool

    @cached_property
    def _axes(self) -> Array:
        """Return the directions of a row and of a column in the world, as (2, 2)."""
        cos = math.cos(self.origin[2])
        sin = math.sin(self.origin[2])
        return np.array([[cos, sin], [-sin, cos]])

    def to_world(self, cells: Array) -> Array:
        """Return in metres points (..., 2) given as (column, row). Whole numbers are corners."""
        return self.resolution * cells @ self._axes + self.origin[:2]

    @cached_property
    def corners(self) -> Array:
        """Return the grid's corners in the world, as (4, 2), anticlockwise from the origin."""
        rows, columns = self.values.shape
        return self.to_world(np.array([[0, 0], [columns, 0], [columns, rows], [0, rows]], float))

    @cached_property
    def _framed(self) -> Array:
        """Return `blocked`, in a frame of one cell that stands for all that is off the grid."""
        return np.pad(self.blocked, 1, constant_values=self.blocked_outside)

    def cells_at(self, points: Array) -> Array:
        """Return the row and the column of each point, as (..., 2). They may lie off the grid."""
        cells = np.floor((points - self.origin[:2]) @ self._axes.T / self.resolution)
        return cells[..., ::-1].clip(-1e9, 1e9).astype(int)

    def _framed_cells(self, points: Array) -> tuple[Array, Array]:
        """Return the rows and the columns in `_framed` of (..., 2) points."""
        cells = self.cells_at(points).clip(-1, self.blocked.shape) + 1
        return cells[..., 0], cells[..., 1]

    def covers(self, points: Array) -> Array:
        """Return whether each of the (..., 2) points lies in a blocked cell."""
        return self._framed[self._framed_cells(points)]

    def describe(self, point: Array) -> str:
        """Return in words why a blocked point is blocked."""
        row, column = (int(index) - 1 for index in self._framed_cells(point))
        if not (0 <= row < self.values.shape[0] and 0 <= column < self.values.shape[1]):
            return "off the map"
        return (
            "in an occupied cell" if self.values[row, column] == OCCUPIED else "in an unknown cell"
        )

    def edges(self) -> Array:
        """Return the straight runs of the border between blocked and free cells, as (n, 2, 2)."""
        along_rows = _runs(self._framed[1:, 1:-1] != self._framed[:-1, 1:-1])
        along_columns = _runs((self._framed[1:-1, 1:] != self._framed[1:-1, :-1]).T)
        return self.to_world(np.concatenate([along_rows, along_columns[..., ::-1]]))


def _runs(marked: Array) -> Array:
    """Return each run of marks within a row, as its two ends (column, row)."""
    steps = np.diff(np.pad(marked, ((0, 0), (1, 1))).astype(np.int8), axis=1)
    starts, stops = np.argwhere(steps > 0), np.argwhere(steps < 0)
    return np.stack([starts[:, ::-1], stops[:, ::-1]], axis=1).astype(float)


@dataclass(frozen=True, eq=False)
class SpeedMask:
    """A SpeedMask holds a speed limit for each cell. `grid.blocked` marks those that have one."""

    grid: Grid
    limits: Array  # (rows, columns): in m/s if `absolute`, or else a share of the robot's speed
    absolute: bool

    def at(self, points: Array, full_speed: float, around: float = 0.0) -> Array:
        """Return the least limit in m/s within `around` metres of each point, along each axis."""
        turned = math.sqrt(2) if self.grid.origin[2] else 1.0  # to cover the square at any yaw
        margin = math.ceil(turned * around / self.grid.resolution)
        least = _least_within(self, margin)
        cells = (self.grid.cells_at(points) + margin + 1).clip(0, np.subtract(least.shape, 1))
        return least[cells[..., 0], cells[..., 1]] * (1.0 if self.absolute else full_speed)


@lru_cache(8)
def _least_within(mask: SpeedMask, margin: int) -> Array:
    """Return each cell's least limit within `margin` cells, padded by `margin + 1` all round."""
    from scipy.ndimage import minimum_filter

    framed = np.pad(mask.limits, margin + 1, constant_values=np.inf)
    return minimum_filter(framed, 2 * margin + 1, mode="nearest")


@dataclass(frozen=True, eq=False)
class FloorMap:
    """A FloorMap is a building's map with its masks. In 3-D, blocked cells span every height."""

    grid: Grid
    keepout: Grid | None = None
    speed: SpeedMask | None = None

    @property
    def layers(self) -> tuple[Grid, ...]:
        """The grids that block robots: the map, and any keep-out mask."""
        return (self.grid, self.keepout) if self.keepout else (self.grid,)

    @property
    def extent(self) -> Array:
        """Return the box around the map, as rows (low, high)."""
        return np.array([self.grid.corners.min(axis=0), self.grid.corners.max(axis=0)])

    @cached_property
    def free_extent(self) -> Array:
        """Return the box around the cells that are not blocked. A SLAM map is mostly unknown."""
        free = ~self.grid.blocked
        rows, columns = np.flatnonzero(free.any(axis=1)), np.flatnonzero(free.any(axis=0))
        if not len(rows):
            return self.extent
        cells = [(x, y) for x in (columns[0], columns[-1] + 1) for y in (rows[0], rows[-1] + 1)]
        corners = self.grid.to_world(np.array(cells, float))
        return np.array([corners.min(axis=0), corners.max(axis=0)])

    @cached_property
    def digest(self) -> str:
        """Return a hash of the cells, whatever the files are called and however they are saved."""
        digest = hashlib.sha256()
        for layer in self.layers:
            placement = (layer.blocked.shape, layer.resolution, layer.origin, layer.blocked_outside)
            digest.update(repr(placement).encode() + np.packbits(layer.blocked).tobytes())
        if mask := self.speed:
            placement = (mask.limits.shape, mask.grid.resolution, mask.grid.origin, mask.absolute)
            digest.update(repr(placement).encode() + mask.limits.tobytes())
        return digest.hexdigest()

    def covers(self, points: Array) -> Array:
        """Return whether each of the (..., 2) points lies in a blocked cell of any layer."""
        return np.logical_or.reduce([layer.covers(points) for layer in self.layers])

    def describe(self, point: Array) -> str:
        """Return in words why a blocked point is blocked."""
        return self.grid.describe(point) if self.grid.covers(point) else "in the keep-out mask"

    @cached_property
    def edges(self) -> Array:
        """The borders between each layer's blocked and free cells, as (n, 2, 2) in metres."""
        return np.concatenate([layer.edges() for layer in self.layers])

    @cached_property
    def walls(self) -> Walls:
        return Walls(self.edges, self.covers)
