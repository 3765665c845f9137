"""Walls in the plane as short segments, indexed so that a query costs the same on any map."""

from __future__ import annotations

from collections.abc import Callable
from itertools import chain

import numpy as np

from stl_mpc_core.arrays import Array
from stl_mpc_core.world.curves import least_along, lengths, offsets_from, points_on, spread

_PIECES_ACROSS = 50  # of the walls' whole extent
_SHORTEST_PIECE = 0.25  # metres: edges no longer than this are never cut
_LONGEST_PIECE = 1.0  # metres, unless that would make too many pieces
_MOST_PIECES = 2_000_000
_TOUCHING = 1e-6  # metres
_CROSSING_SAMPLES = np.linspace(0, 1, 401)
_CHUNK = 20_000  # pairs of a curve and a piece at once


class Walls:
    """Walls measure the distance from points and paths to what is solid in the plane.

    `edges` (n, 2, 2) are the whole border of what `covers` says is solid.
    """

    def __init__(self, edges: Array, covers: Callable[[Array], Array]) -> None:
        from scipy.spatial import cKDTree  # slow to import, and an open floor has no use for it

        self.covers = covers
        sizes = lengths(edges[:, 1] - edges[:, 0])
        longest = _SHORTEST_PIECE
        if len(edges):
            extent = float(np.ptp(edges.reshape(-1, 2), axis=0).max())
            longest = max(
                longest, min(extent / _PIECES_ACROSS, _LONGEST_PIECE), sizes.sum() / _MOST_PIECES
            )
        self.pieces = divided(edges, longest)  # (n, 2, 2)
        self.half_piece = longest / 2
        self._middles = cKDTree(self.pieces.mean(axis=1))

    def nearest(self, points: Array, count: int) -> tuple[Array, Array]:
        """Return `count` pieces near each point, and a bound below the distance of all others.

        The pieces are (n, count, 2, 2), or all of them if there are no more than `count`.
        """
        if len(self.pieces) <= count:
            every = np.broadcast_to(self.pieces, (len(points), *self.pieces.shape))
            return every, np.full(len(points), np.inf)
        distances, indices = self._middles.query(points, count + 1)
        return self.pieces[indices[:, :-1]], distances[:, -1] - self.half_piece

    def _within(self, points: Array, radii: Array) -> tuple[Array, Array]:
        """Return index pairs (point, piece) that include every piece within its point's radius."""
        found = self._middles.query_ball_point(points, radii + self.half_piece)
        counts = [len(pieces) for pieces in found]
        pieces = np.fromiter(chain.from_iterable(found), int, sum(counts))
        return np.repeat(np.arange(len(points)), counts), pieces

    def around(self, point: Array, radius: float) -> Array:
        """Return pieces (n, 2, 2) that include all those within the radius of the point."""
        return self.pieces[self._within(point[None], np.array([radius]))[1]]

    def distance(self, points: Array) -> Array:
        """Return the distance from each (n, 2) point to the nearest wall, negative inside one."""
        least = np.full(len(points), np.inf)
        if len(self.pieces) and len(points):
            owners, pieces = self._within(points, self._middles.query(points)[0] + _TOUCHING)
            np.minimum.at(least, owners, lengths(offsets_from(points[owners], self.pieces[pieces])))
        return np.where(self.covers(points), -least, least)

    def least_along(self, curves: Array, below: float) -> Array:
        """Return the least `distance` on each (n, 3, 2) curve, exact where under `below`."""
        # A robot that rests has the same curve in tick after tick, and that is measured once.
        is_new = np.ones(len(curves), bool)
        is_new[1:] = (curves[1:] != curves[:-1]).any(axis=(1, 2))
        return self._least_along_each(curves[is_new], below)[is_new.cumsum() - 1]

    def _least_along_each(self, curves: Array, below: float) -> Array:
        least = np.full(len(curves), np.inf)
        centres, radii = spread(curves)
        owners, pieces = self._within(centres, radii + max(below, _TOUCHING))
        apart = lengths(offsets_from(centres[owners], self.pieces[pieces])) - radii[owners]
        near = apart < max(below, _TOUCHING)
        owners, pieces = owners[near], pieces[near]
        for first in range(0, len(owners), _CHUNK):
            own = owners[first : first + _CHUNK]
            gaps = self._gaps(curves[own], self.pieces[pieces[first : first + _CHUNK]], below)
            np.minimum.at(least, own, gaps)
        # The distance to the border is 0 for a path that crosses it, so measure how deep it goes.
        for row in np.flatnonzero((least < _TOUCHING) | self.covers(curves[:, 0])):
            points = points_on(curves[row, None], _CROSSING_SAMPLES)[0]
            least[row] = self.distance(points[self.covers(points)]).min(initial=least[row])
        return least

    @staticmethod
    def _gaps(curves: Array, pieces: Array, below: float) -> Array:
        """Return the least distance of each (n, 3, 2) curve from its own (n, 2, 2) piece."""

        def distance(points: Array, rows: Array) -> Array:
            return lengths(offsets_from(points, pieces[rows, None]))

        return least_along(curves, distance, max(below, _TOUCHING))


def divided(edges: Array, longest: float) -> Array:
    """Return the (n, 2, 2) segments, each cut into equal parts no longer than `longest`."""
    along = edges[:, 1] - edges[:, 0]
    counts = np.ceil(lengths(along) / longest).astype(int).clip(1)
    owners = np.repeat(np.arange(len(edges)), counts)
    index = np.arange(len(owners)) - np.repeat(counts.cumsum() - counts, counts)
    shares = np.stack([index, index + 1], axis=1) / counts[owners, None]
    return edges[owners, None, 0] + shares[..., None] * along[owners, None]
