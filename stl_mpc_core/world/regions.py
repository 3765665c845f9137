"""Convex regions: boxes, and polygons that are prisms in three dimensions."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stl_mpc_core.arrays import Array
from stl_mpc_core.errors import InputError

AXES = ("x", "y", "z")


@dataclass(frozen=True, eq=False)
class Region:
    """The points p with `normals @ p <= offsets`. The normals are unit vectors."""

    outline: Array  # corners in the x-y plane, anticlockwise
    heights: tuple[float, float] | None  # None spans every height
    normals: Array
    offsets: Array

    @classmethod
    def polygon(
        cls, corners: Array, dimensions: int, heights: tuple[float, float] | None = None
    ) -> Region:
        outline = _convex_outline(np.asarray(corners, float))
        edges = np.roll(outline, -1, axis=0) - outline
        normals = np.zeros((len(outline), dimensions))
        normals[:, :2] = edges[:, ::-1] * [1, -1] / np.linalg.norm(edges, axis=1, keepdims=True)
        offsets = (normals[:, :2] * outline).sum(axis=1)
        if heights:
            normals = np.vstack([normals, [0, 0, -1], [0, 0, 1]])
            offsets = np.append(offsets, [-heights[0], heights[1]])
        return cls(outline, heights, normals, offsets)

    @classmethod
    def box(cls, low: Array, high: Array, dimensions: int) -> Region:
        corners = [(low[0], low[1]), (high[0], low[1]), (high[0], high[1]), (low[0], high[1])]
        heights = (float(low[2]), float(high[2])) if len(low) == 3 else None
        return cls.polygon(np.array(corners), dimensions, heights)

    def bounds(self, workspace: Array) -> Array:
        """The box around the region, as rows (low, high)."""
        box = workspace.copy()
        box[:, :2] = self.outline.min(axis=0), self.outline.max(axis=0)
        if self.heights:
            box[:, 2] = self.heights
        return box

    def depth(self, points: Array) -> Array:
        """The least signed distance to the faces, positive inside: the robustness of `in`."""
        used = 3 if self.heights else 2  # a prism with no top needs no height
        return (self.offsets - points[..., :used] @ self.normals[:, :used].T).min(axis=-1)

    def nearest(self, points: Array) -> Array:
        """The region's nearest point to each of the points."""
        sides = len(self.outline)
        edges = np.roll(self.outline, -1, axis=0) - self.outline
        offset = points[:, None, :2] - self.outline
        along = np.clip((offset * edges).sum(axis=2) / (edges**2).sum(axis=1), 0, 1)
        gaps = offset - along[..., None] * edges
        gap = gaps[np.arange(len(points)), (gaps**2).sum(axis=2).argmin(axis=1)]
        outside = (points @ self.normals[:sides].T - self.offsets[:sides]).max(axis=1) > 0
        nearest = points.copy()
        nearest[:, :2] -= gap * outside[:, None]
        if self.heights:
            nearest[:, 2] = np.clip(points[:, 2], *self.heights)
        return nearest

    def distance(self, points: Array) -> Array:
        """The Euclidean distance to the region, negative inside."""
        depth = self.depth(points)
        return np.where(depth > 0, -depth, np.linalg.norm(points - self.nearest(points), axis=1))


def _convex_outline(corners: Array) -> Array:
    corners = corners[np.abs(corners - np.roll(corners, 1, axis=0)).max(axis=1) > 1e-9]
    if len(corners) < 3:
        raise InputError("a region needs an area: give at least three different corners")
    after = np.roll(corners, -1, axis=0) - corners
    before = np.roll(after, 1, axis=0)
    cross = before[:, 0] * after[:, 1] - before[:, 1] * after[:, 0]
    turns = np.arctan2(cross, (before * after).sum(axis=1))
    if np.abs(turns).max() > np.pi - 1e-9:
        raise InputError("the outline doubles back on itself, so the region has no area there")
    winding = np.sign(turns.sum())
    if abs(abs(turns.sum()) - 2 * np.pi) > 1e-6:
        raise InputError("the polygon's edges cross; list the corners in order around it")
    if (winding * turns).min() < -1e-9:
        x, y = corners[(winding * turns).argmin()]
        raise InputError(f"the polygon is not convex at ({x:g}, {y:g}); split it into convex parts")
    return corners if winding > 0 else corners[::-1]
