"""Places in the plane, which are prisms in three dimensions.

The monitor measures each shape exactly. The encoder knows only convex polygons, so each shape
also gives some that lie within it, and some that cover it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stl_mpc_core.arrays import Array
from stl_mpc_core.world.curves import lengths, offsets_from
from stl_mpc_core.world.polygons import convex_parts, encloses, sides, simple_outline

AXES = ("x", "y", "z")
_DISC_SIDES = 16  # of the polygons that stand for a disc in the encoder
_DRAWN_SIDES = 48  # of a disc's outline

Heights = tuple[float, float] | None  # None spans every height


@dataclass(frozen=True, eq=False)
class Region:
    """A Region is a shape in the plane, with the heights that it spans."""

    outline: Array  # (corners, 2), anticlockwise
    heights: Heights

    @property
    def inner(self) -> Sequence[Convex]:
        """Return convex polygons that lie within the region."""
        return self.outer

    @property
    def outer(self) -> Sequence[Convex]:
        """Return convex polygons that together cover the region."""
        raise NotImplementedError

    @property
    def parts(self) -> Sequence[Region]:
        """Return convex shapes that together are exactly the region."""
        return self.outer

    @property
    def outlines(self) -> list[Array]:
        """Return the polygons to draw."""
        return [self.outline]

    @cached_property
    def edges(self) -> Array:
        """Return the sides of `outlines`, as (n, 2, 2)."""
        return np.concatenate([sides(outline) for outline in self.outlines])

    def bounds(self, workspace: Array) -> Array:
        """Return the box around the region, as rows (low, high)."""
        box = workspace.copy()
        box[:, :2] = self.outline.min(axis=0), self.outline.max(axis=0)
        if self.heights:
            box[:, 2] = self.heights
        return box

    def depth_from_above(self, points: Array) -> Array:
        """Return `depth` for (..., 2) points in the plane, whatever the heights."""
        raise NotImplementedError

    def depth(self, points: Array) -> Array:
        """Return the signed distance to the border, positive inside: the robustness of `in`."""
        depth = self.depth_from_above(points[..., :2])
        if not self.heights:
            return depth
        height = points[..., 2]
        return np.minimum(depth, np.minimum(height - self.heights[0], self.heights[1] - height))

    def _gap_from_above(self, points: Array) -> Array:
        """Return the distance in the plane from (..., 2) points to the border."""
        return lengths(offsets_from(points[..., None, :], self.edges)).min(axis=-1)

    def distance(self, points: Array) -> Array:
        """Return the Euclidean distance to the region, negative inside."""
        flat = points[..., :2]
        gap = np.where(self.depth_from_above(flat) > 0, 0.0, self._gap_from_above(flat))
        if self.heights:
            gap = np.hypot(gap, points[..., 2] - points[..., 2].clip(*self.heights))
        depth = self.depth(points)
        return np.where(depth > 0, -depth, gap)


@dataclass(frozen=True, eq=False)
class Convex(Region):
    """A Convex is the points p with `normals @ p <= offsets`.

    Its depth is measured to the plane of a face, so outside a corner it understates the distance.
    """

    normals: Array  # (faces, axes), of length 1: the outline's sides, then the floor and the top
    offsets: Array  # (faces,), metres

    @property
    def outer(self) -> Sequence[Convex]:
        return (self,)

    @cached_property
    def inradius(self) -> float:
        """Return the depth of the mean of its corners, which may be less than the true inradius."""
        middle = self.outline.mean(axis=0)
        if self.heights:
            return float(self.depth(np.append(middle, np.mean(self.heights))))
        return float(self.depth_from_above(middle))

    def depth_from_above(self, points: Array) -> Array:
        count = len(self.outline)
        flat = points.reshape(-1, 2)
        depths = self.offsets[:count, None] - self.normals[:count, :2] @ flat.T
        return depths.min(axis=0).reshape(points.shape[:-1])


@dataclass(frozen=True, eq=False)
class Disc(Region):
    """A Disc is a round region. It is measured exactly, and its `outline` only approximates it."""

    centre: Array  # (2,), metres
    radius: float
    dimensions: int

    def _polygon(self, radius: float) -> Sequence[Convex]:
        return (_convex(_ring(self.centre, radius, _DISC_SIDES), self.dimensions, self.heights),)

    @cached_property
    def inner(self) -> Sequence[Convex]:
        return self._polygon(self.radius)

    @cached_property
    def outer(self) -> Sequence[Convex]:
        return self._polygon(self.radius / np.cos(np.pi / _DISC_SIDES))

    @property
    def parts(self) -> Sequence[Region]:
        return (self,)

    def depth_from_above(self, points: Array) -> Array:
        return self.radius - lengths(points - self.centre)

    def _gap_from_above(self, points: Array) -> Array:
        """Return the distance in the plane from (..., 2) points to the border, negative inside."""
        return -self.depth_from_above(points)


@dataclass(frozen=True, eq=False)
class Concave(Region):
    """A Concave is a polygon that is not convex, with the convex pieces that make it up."""

    pieces: tuple[Convex, ...]

    @property
    def outer(self) -> Sequence[Convex]:
        return self.pieces

    def depth_from_above(self, points: Array) -> Array:
        gap = self._gap_from_above(points)
        return np.where(encloses(self.outline, points), gap, -gap)


@dataclass(frozen=True, eq=False)
class Wall(Region):
    """A Wall has a box along each part of a line. `outline` is the box around them all."""

    pieces: tuple[Convex, ...]

    @property
    def outer(self) -> Sequence[Convex]:
        return self.pieces

    @property
    def outlines(self) -> list[Array]:
        return [piece.outline for piece in self.pieces]

    def depth_from_above(self, points: Array) -> Array:
        return np.max([piece.depth_from_above(points) for piece in self.pieces], axis=0)


def polygon(corners: Array, dimensions: int, heights: Heights = None) -> Region:
    outline = simple_outline(np.asarray(corners, float))
    pieces = tuple(_convex(part, dimensions, heights) for part in convex_parts(outline))
    return pieces[0] if len(pieces) == 1 else Concave(outline, heights, pieces)


def box(low: Array, high: Array, dimensions: int) -> Region:
    heights = (float(low[2]), float(high[2])) if len(low) == 3 else None
    return polygon(_corners(low, high), dimensions, heights)


def disc(centre: Array, radius: float, dimensions: int, heights: Heights = None) -> Region:
    outline = _ring(centre, radius / np.cos(np.pi / _DRAWN_SIDES), _DRAWN_SIDES)
    return Disc(outline, heights, centre, radius, dimensions)


def wall(line: Array, thickness: float, dimensions: int, heights: Heights = None) -> Region:
    """Return a wall along the line. It ends flush at the line's ends, and has no gap at a bend."""
    closed = len(line) > 2 and np.allclose(line[0], line[-1])
    pieces = []
    for i in range(len(line) - 1):
        start, end = line[i], line[i + 1]
        along = (end - start) * thickness / 2 / lengths(end - start)
        across = along[::-1] * [-1, 1]
        if closed or i > 0:
            start = start - along
        if closed or i < len(line) - 2:
            end = end + along
        corners = np.array([start - across, end - across, end + across, start + across])
        pieces.append(_convex(corners, dimensions, heights))
    points = np.concatenate([piece.outline for piece in pieces])
    around = _corners(points.min(axis=0), points.max(axis=0))
    return pieces[0] if len(pieces) == 1 else Wall(around, heights, tuple(pieces))


def _corners(low: Array, high: Array) -> Array:
    """Return the (4, 2) corners of a box in the plane, anticlockwise."""
    return np.array([(low[0], low[1]), (high[0], low[1]), (high[0], high[1]), (low[0], high[1])])


def _ring(centre: Array, radius: float, count: int) -> Array:
    """Return (count, 2) points spaced evenly on a circle, anticlockwise."""
    angles = 2 * np.pi * np.arange(count) / count
    return centre + radius * np.column_stack([np.cos(angles), np.sin(angles)])


def _convex(outline: Array, dimensions: int, heights: Heights) -> Convex:
    """Return the region, with its half-planes, of a convex outline that runs anticlockwise."""
    along = np.roll(outline, -1, axis=0) - outline
    normals = np.zeros((len(outline), dimensions))
    normals[:, :2] = along[:, ::-1] * [1, -1] / np.linalg.norm(along, axis=1, keepdims=True)
    offsets = (normals[:, :2] * outline).sum(axis=1)
    if heights:
        normals = np.vstack([normals, [0, 0, -1], [0, 0, 1]])
        offsets = np.append(offsets, [-heights[0], heights[1]])
    return Convex(outline, heights, normals, offsets)
