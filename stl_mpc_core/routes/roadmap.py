"""Travel times between many places, from one sweep of the lattice in place of one for each.

The floor is divided among hubs: the places' middles, and a sparse grid of other nodes. Ways are
taken from hub to hub, so they come out a few percent long.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from stl_mpc_core import tuning
from stl_mpc_core.arrays import Array
from stl_mpc_core.routes.lattice import Lattice
from stl_mpc_core.stl.formula import Formula, In
from stl_mpc_core.world.curves import lengths


class Roadmap:
    """A Roadmap holds estimates of the ticks to each small place, by way of hubs."""

    def __init__(self, lattice: Lattice, places: tuple[Formula, ...]) -> None:
        from scipy.sparse.csgraph import dijkstra

        self.middles: dict[Formula, int] = {}  # nodes
        self._rows: dict[Formula, int] = {}
        radii: list[float] = []  # ticks
        for place in places:
            nodes = lattice.place(place)
            if isinstance(place, In) and len(nodes):
                points = lattice.frame.points[nodes]
                distances = lengths(points - points.mean(axis=0))
                if distances.max() <= tuning.POINT_PLACE:
                    self._rows[place] = len(radii)
                    self.middles[place] = int(nodes[distances.argmin()])
                    radii.append(np.ptp(points, axis=0).min() / 2 / lattice.mover.speed)
        middles = np.array(list(self.middles.values()), int)
        grid = np.zeros(lattice.frame.shape, bool)
        step = math.ceil(math.sqrt(lattice.free.sum() / tuning.ROADMAP_HUBS))
        step |= 1  # odd, so that corners touch
        grid[::step, ::step] = True
        hubs = np.union1d(middles, np.flatnonzero(grid.ravel() & lattice.free))
        self._to_hub, _, nearest = dijkstra(
            lattice.graph, indices=hubs, return_predecessors=True, min_only=True
        )
        self._hub = np.searchsorted(hubs, nearest)  # (nodes,)
        between = dijkstra(self._links(lattice, len(hubs)), indices=self._hub[middles])
        self._from_hub = between - np.array(radii)[:, None]  # (places, hubs)

    def _links(self, lattice: Lattice, count: int) -> object:
        """Return a sparse graph of the hubs whose shares of the floor touch."""
        from scipy.sparse import csr_matrix

        edges = lattice.graph.tocoo()
        crossing = self._hub[edges.row] != self._hub[edges.col]
        near, far = edges.row[crossing], edges.col[crossing]
        ticks = self._to_hub[near] + edges.data[crossing] + self._to_hub[far]
        pairs, pair = np.unique(self._hub[near] * count + self._hub[far], return_inverse=True)
        least = np.full(len(pairs), np.inf)
        np.minimum.at(least, pair, ticks)
        return csr_matrix((least, np.divmod(pairs, count)), shape=(count, count))

    def table(self, places: Sequence[Formula]) -> Array | None:
        """Return the (places, places) ticks at full speed, or None if it lacks a way."""
        if not all(place in self.middles for place in places):
            return None
        hubs = self._hub[[self.middles[place] for place in places]]
        ticks = self._from_hub[np.ix_([self._rows[place] for place in places], hubs)].clip(0)
        return (ticks + ticks.T) / 2 if np.isfinite(ticks).all() else None

    def cruise(self, node: int | None, place: Formula) -> float:
        """Return the ticks from the node to the place at full speed.

        They are infinite where it knows no way, though there may be one.
        """
        row = self._rows.get(place)
        if row is None or node is None:
            return math.inf
        return max(float(self._to_hub[node] + self._from_hub[row, self._hub[node]]), 0.0)


@lru_cache(8)
def roadmap_of(lattice: Lattice, places: tuple[Formula, ...]) -> Roadmap | None:
    """Return a roadmap of these places, or None where exact times cost little."""
    is_large = len(places) * lattice.free.sum() > tuning.EXACT_SWEEPS
    return Roadmap(lattice, places) if is_large else None
