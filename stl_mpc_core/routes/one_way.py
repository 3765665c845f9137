"""A lattice that knows in which directions a rule on velocity lets a robot drive."""

from __future__ import annotations

from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from stl_mpc_core import tuning
from stl_mpc_core.arrays import Array
from stl_mpc_core.routes.at_points import at_rest, in_motion
from stl_mpc_core.routes.lattice import NEIGHBOURS, PACES, Lattice, lattice_of
from stl_mpc_core.routes.mover import Mover
from stl_mpc_core.stl.formula import Formula
from stl_mpc_core.stl.rewrite import state_names
from stl_mpc_core.world.scenario import Scenario


class OneWayLattice(Lattice):
    """A lattice with no edge that goes against a rule on velocity.

    Its fields give the ticks to a place, which may differ from the ticks back.
    """

    _against: Array | bool = False  # (8, nodes): whether a step in each direction is forbidden

    def _obey(self, rule: Formula) -> Array:
        from scipy.ndimage import binary_dilation

        if not _is_on_velocity(rule):
            return super()._obey(rule)
        scenario, points = self.scenario, self.frame.points
        full_speed = NEIGHBOURS[:, ::-1] * self.mover.speed / scenario.dt  # (8, 2), in m/s

        def allowed(share: float) -> Array:
            return np.array([in_motion(scenario, rule, points, share * v) >= 0 for v in full_speed])

        against = ~allowed(PACES[-1])
        against &= ~against.all(axis=0)  # where no direction is allowed, it is a slow zone
        pace = np.full(len(points), PACES[-1])
        for share in PACES[::-1]:
            pace[(allowed(share) | against).all(axis=0)] = share
        self.pace = pace if self.pace is None else np.minimum(self.pace, pace)
        zones = (each.reshape(self.frame.shape) for each in against)
        wider = [binary_dilation(zone, iterations=tuning.ONE_WAY_MARGIN).ravel() for zone in zones]
        self._against = self._against | np.array(wider)
        return at_rest(scenario, rule, points) >= 0

    @cached_property
    def graph(self) -> Any:
        """Return the graph of the steps that are allowed.

        Its edges point backwards, since a field is swept from where the way ends.
        """
        edges = self.two_way_graph.tocoo()
        step = self.frame.cells_of(edges.row) - self.frame.cells_of(edges.col)
        directions = (step + 1) @ [3, 1]  # 4 would be none
        kept = ~np.asarray(self._against)[directions - (directions > 4), edges.col]
        entries = edges.data[kept], (edges.row[kept], edges.col[kept])
        return type(self.two_way_graph)(entries, shape=edges.shape)

    def ticks_from(self, node: int, tolls: Array) -> Array:
        from scipy.sparse.csgraph import dijkstra

        graph = self.graph.T.tocsr(copy=True)
        graph.data *= tolls[graph.indices]
        return dijkstra(graph, indices=node)


def _is_on_velocity(rule: Formula) -> bool:
    return bool(state_names(rule) & {"vx", "vy"})


@lru_cache(48)
def directed_lattice(
    floor: Scenario, mover: Mover, box: tuple[float, float, float, float], rules: frozenset[Formula]
) -> Lattice:
    """Return the coarsest lattice, with one-way edges if a rule may call for them."""
    kind = OneWayLattice if any(map(_is_on_velocity, rules)) else lattice_of
    return kind(floor, mover, box, 0, rules)
