"""The floor as a grid of points on which one size of robot fits, and the ways between them.

A node is an index into the flattened grid. A cell is the same point as (row, column).
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from stl_mpc_core import tuning
from stl_mpc_core.arrays import Array
from stl_mpc_core.routes.at_points import at_rest, in_motion
from stl_mpc_core.routes.mover import Mover
from stl_mpc_core.stl import formula as stl
from stl_mpc_core.stl.rewrite import state_names
from stl_mpc_core.world.curves import lengths, straight
from stl_mpc_core.world.scenario import Scenario
from stl_mpc_core.world.walls import divided

Box = tuple[float, float, float, float]  # the least x and y, and then the greatest

_NO_TUNNEL = 0.75  # in cells: two neighbours this far from every wall have none between them
PACES = np.array(tuning.RULE_PACES)
NEIGHBOURS = np.array(
    [(i, j) for i in (-1, 0, 1) for j in (-1, 0, 1) if i or j]
)  # (8, 2), in cells
_FIELD_BYTES = 400_000_000  # of travel times kept for one lattice
_MOST_WAYS = 10_000


@dataclass(frozen=True, eq=False)
class Frame:
    """A Frame places the nodes. At full speed, a step of `stride` ticks covers whole cells."""

    low: Array  # (2,): the position of node 0
    spacing: float  # metres between neighbouring nodes
    shape: tuple[int, int]  # rows along y, columns along x
    stride: int = 1

    @classmethod
    def over(cls, box: Box, spacing: float, stride: int = 1) -> Frame:
        """Return the frame with as many nodes as fit into the box, centred in it."""
        low = np.array(box[:2])
        size = np.subtract(box[2:], box[:2])
        columns, rows = np.floor(size / spacing + 1e-9).astype(int) + 1
        spare = size - spacing * np.array([columns - 1, rows - 1])
        return cls(low + spare / 2, spacing, (int(rows), int(columns)), stride)

    @cached_property
    def points(self) -> Array:
        """Return the (nodes, 2) positions, in metres."""
        return self.to_points(np.indices(self.shape).reshape(2, -1).T)

    def to_points(self, cells: Array) -> Array:
        return self.low + self.spacing * cells[..., ::-1]

    def to_cells(self, points: Array) -> Array:
        """Return the fractional (row, column) of each point."""
        return ((points - self.low) / self.spacing)[..., ::-1]

    def nodes_at(self, points: Array) -> Array:
        """Return the node nearest to each of (..., 2) points."""
        cells = self.to_cells(points).round().clip(0, np.subtract(self.shape, 1))
        return cells.astype(int) @ [self.shape[1], 1]

    def cells_of(self, nodes: Array | int) -> Array:
        return np.stack(np.divmod(nodes, self.shape[1]), axis=-1)


def clearance(scenario: Scenario, frame: Frame, enough: float) -> Array:
    """Return (nodes,): the metres to the walls, up to `enough`, and -1 inside them."""
    from scipy.spatial import cKDTree

    points = frame.points
    distances = np.full(len(points), enough)
    if not scenario.walled:
        return distances
    pieces = scenario.walls.pieces
    solid = scenario.walls.covers(points)
    near = (pieces.max(axis=1) > points[0] - enough) & (pieces.min(axis=1) < points[-1] + enough)
    samples = divided(pieces[near.all(axis=1)], frame.spacing / 2)
    if len(samples):
        tree = cKDTree(samples.reshape(-1, 2), balanced_tree=False, compact_nodes=False)
        found = tree.query(points[~solid], distance_upper_bound=enough)[0]
        distances[~solid] = np.minimum(found, enough)
    distances[solid] = -1.0
    return distances


def travel_graph(free: Array, ticks: Array, pace: Array | None = None) -> object:
    """Return a sparse graph that links each free node to its free neighbours.

    `free` is a (rows, columns) mask, and `ticks` (8,) is the time to each of NEIGHBOURS. A link is
    slowed by the lower of its two ends' `pace`, which is (nodes,) shares of full speed.
    """
    from scipy.sparse import csr_matrix

    rows, columns = free.shape
    framed = np.pad(free, 1)
    beside = [framed[1 + i : 1 + i + rows, 1 + j : 1 + j + columns] for i, j in NEIGHBOURS]
    linked = (np.stack(beside, axis=-1) & free[..., None]).reshape(free.size, -1)
    sources, directions = np.nonzero(linked)
    targets = sources + (NEIGHBOURS @ [columns, 1])[directions]
    weights = ticks[directions]
    if pace is not None:
        weights = weights / np.minimum(pace[sources], pace[targets])
    starts = np.append(0, linked.sum(axis=1).cumsum())
    return csr_matrix((weights, targets, starts), shape=(free.size, free.size))


class TimeField(NamedTuple):
    """A TimeField gives each node's ticks to a place at full speed, and its next node there."""

    ticks: Array  # (nodes,); infinite where there is no way
    toward: Array  # (nodes,); negative in the place, and where there is no way

    def way_from(self, node: int) -> Array:
        """Return the nodes of the quickest way from this one to the place, both ends included."""
        nodes = [node]
        while (node := int(self.toward[node])) >= 0:
            nodes.append(node)
        return np.array(nodes)

    def way_and_ticks(self, node: int) -> tuple[Array, Array]:
        """Return `way_from(node)`, and the ticks from that node to each on the way."""
        way = self.way_from(node)
        return way, self.ticks[node] - self.ticks[way]


class Lattice:
    """A Lattice is the nodes on which one size of robot fits, and the quickest ways over them.

    `rules` are formulas that must hold at every tick: they close parts of the floor, or slow it.
    Each step of `refinement` about halves the spacing. `is_open` says that no node is closed or
    slowed.
    """

    def __init__(
        self,
        scenario: Scenario,
        mover: Mover,
        box: Box,
        refinement: int,
        rules: frozenset[stl.Formula],
    ) -> None:
        self.scenario = scenario
        self.mover = mover
        self.frame, free = _open_floor(scenario, mover, box, refinement)
        self.pace: Array | None = None  # (nodes,): the share of full speed that is allowed
        if scenario.map and scenario.map.speed:
            around = tuning.MASK_LEEWAYS * mover.leeway
            allowed = mover.allowed(scenario.map.speed, self.frame.points, around)
            fastest = min(math.hypot(*mover.speeds), mover.top_speed)
            self.pace = (tuning.MASKED_PACE * allowed / fastest).clip(tuning.LEAST_MASKED_PACE, 1.0)
        for rule in rules:
            free = free & self._obey(rule)
        self.free = free  # (nodes,)
        self.is_open = self.pace is None and bool(free.all())
        self._places: dict[stl.Formula, Array] = {}
        self._fields: dict[stl.Formula, TimeField] = {}
        self._ways: dict[tuple[int, stl.Formula], tuple[Array, Array]] = {}
        self._between: dict[tuple[stl.Formula, stl.Formula], float] = {}

    def _obey(self, rule: stl.Formula) -> Array:
        """Return a mask of where the rule can hold, and lower the pace where it limits speed."""
        from scipy.ndimage import binary_erosion

        scenario = self.scenario
        mover = self.mover
        points = self.frame.points
        values = at_rest(scenario, rule, points)
        if state_names(rule) & {"vx", "vy"}:
            pace = np.full(len(points), PACES[-1])
            for share in PACES[::-1]:
                velocities = NEIGHBOURS * share * mover.speed / scenario.dt
                moving = (in_motion(scenario, rule, points, v) for v in velocities)
                pace[np.logical_and.reduce([each >= 0 for each in moving])] = share
            self.pace = pace if self.pace is None else np.minimum(self.pace, pace)
            return values >= 0
        allowed = values >= mover.depth
        # A thin zone could lie between two nodes, so keep clear of it as of a wall, if that fits.
        roomy = values >= max(mover.depth, _NO_TUNNEL * self.frame.spacing)
        thick = binary_erosion(allowed.reshape(self.frame.shape), iterations=2, border_value=1)
        return roomy if thick.any() else allowed

    @cached_property
    def _step_ticks(self) -> Array:
        """Return (8,): the ticks to each neighbour, at full speed."""
        metres = self.frame.spacing * np.abs(NEIGHBOURS[:, ::-1])
        along_axes = (metres / self.mover.speeds).max(axis=1)
        ticks = np.maximum(along_axes, lengths(metres) / self.mover.top_speed)
        return ticks * (1 + tuning.DIAGONAL_TOLL * (np.abs(NEIGHBOURS).sum(axis=1) - 1))

    @cached_property
    def two_way_graph(self) -> Any:
        return travel_graph(self.free.reshape(self.frame.shape), self._step_ticks, self.pace)

    @cached_property
    def graph(self) -> Any:
        """The graph on which fields are swept. A subclass may leave one-way edges out."""
        return self.two_way_graph

    def ticks_from(self, node: int, tolls: Array) -> Array:
        """Return (nodes,): the ticks from that node to each."""
        return self.field_to(np.array([node]), tolls=tolls).ticks

    @cached_property
    def parts(self) -> Array:
        """Return (nodes,): a label for each connected part of the floor, and 0 where not free."""
        from scipy.ndimage import label

        return label(self.free.reshape(self.frame.shape), np.ones((3, 3)))[0].ravel()

    @cached_property
    def to_the_side(self) -> Array:
        """Return (nodes,): the metres to the nearest node on which the robot does not fit."""
        from scipy.ndimage import distance_transform_edt

        free = np.pad(self.free.reshape(self.frame.shape), 1)
        return distance_transform_edt(free)[1:-1, 1:-1].ravel() * self.frame.spacing

    def place(self, place: stl.Formula) -> Array:
        """Return the free nodes in a place, or if it holds none, those that come closest."""
        if place not in self._places:
            nodes = np.flatnonzero(self.free & self._around(place))
            values = at_rest(self.scenario, place, self.frame.points[nodes]) - self.mover.depth
            best = values.max(initial=-self.frame.spacing)
            self._places[place] = nodes[values >= min(best, 0.0)]
        return self._places[place]

    def _around(self, place: stl.Formula) -> Array | bool:
        """Return a mask of the nodes that could be in the place, to save work on a large map."""
        if not isinstance(place, stl.In):
            return True
        cells = self.frame.to_cells(self.scenario.region(place.region).outline)
        top, left = np.floor(cells.min(axis=0)).astype(int).clip(0)
        bottom, right = np.ceil(cells.max(axis=0)).astype(int).clip(0) + 1
        around = np.zeros(self.frame.shape, bool)
        around[top:bottom, left:right] = True
        return around.ravel()

    def field(self, place: stl.Formula) -> TimeField:
        """Return the field to a place. The latest ones are kept, as far as memory allows."""
        if place not in self._fields:
            if 8 * self.free.size * len(self._fields) > _FIELD_BYTES:
                del self._fields[next(iter(self._fields))]
            self._fields[place] = self.field_to(self.place(place))
        return self._fields[place]

    def between(self, source: stl.Formula, target: stl.Formula) -> float:
        """Return the ticks at full speed from a usual node of one place into another."""
        if (source, target) not in self._between:
            from_each = self.field(target).ticks[self.place(source)]
            cruise = float(from_each.min(initial=math.inf))
            if math.isfinite(cruise):
                cruise = min(float(from_each.mean()), (1 + tuning.CROSSING_SHARE) * cruise)
            self._between[source, target] = cruise
        return self._between[source, target]

    def field_to(
        self, nodes: Array, limit: float = np.inf, tolls: Array | None = None
    ) -> TimeField:
        """Return the field to these nodes. `tolls` multiply the time to enter each node."""
        from scipy.sparse.csgraph import dijkstra

        if not len(nodes):
            return TimeField(np.full(self.free.size, np.inf), np.full(self.free.size, -1))
        graph = self.graph
        if tolls is not None:
            graph = graph.copy()
            graph.data *= tolls[graph.indices]
        ticks, toward, _ = dijkstra(
            graph, indices=nodes, return_predecessors=True, min_only=True, limit=limit
        )
        return TimeField(ticks.astype(np.float32), toward)

    def way(self, node: int, place: stl.Formula) -> tuple[Array, Array] | None:
        """Return the nodes of the quickest way into a place and the ticks to each, or None."""
        if self.parts[node] not in self.parts[self.place(place)]:
            return None
        if place in self._fields:
            return self._fields[place].way_and_ticks(node)
        if (node, place) not in self._ways:
            if len(self._ways) > _MOST_WAYS:
                self._ways.clear()
            self._ways[node, place] = self._nearby_way(node, self.place(place))
        return self._ways[node, place]

    def _nearby_way(self, node: int, targets: Array) -> tuple[Array, Array]:
        """Return the quickest way, from a window that widens until none outside can be shorter."""
        from scipy.sparse.csgraph import dijkstra

        shape = self.frame.shape
        ends = self.frame.cells_of(np.append(node, targets))
        direct = lengths(ends[1:] - ends[0]).min()  # cells
        margin = math.ceil(direct / tuning.WAY_MARGIN_DIVISOR) + tuning.WAY_MARGIN
        while True:
            low = (ends.min(axis=0) - margin).clip(0)
            high = np.minimum(ends.max(axis=0) + margin + 1, shape)
            nodes = np.add.outer(shape[1] * np.arange(low[0], high[0]), np.arange(low[1], high[1]))
            pace = None if self.pace is None else self.pace[nodes.ravel()]
            graph = travel_graph(self.free[nodes], self._step_ticks, pace)
            first, *last = (ends - low) @ [nodes.shape[1], 1]
            found = dijkstra(graph, indices=last, return_predecessors=True, min_only=True)
            way_outside = math.hypot(direct, 2 * margin) * self._step_ticks.min()
            if found[0][first] <= way_outside or nodes.size == self.free.size:
                way, ticks = TimeField(*found[:2]).way_and_ticks(first)
                return nodes.ravel()[way], ticks
            margin *= 2

    def ticks_along(self, nodes: Array) -> Array:
        """Return the ticks to each node of a way, at full speed."""
        directions = (np.diff(self.frame.cells_of(nodes), axis=0) + 1) @ [3, 1]  # 4 is none
        steps = self._step_ticks[directions - (directions > 4)]
        if self.pace is not None:
            steps = steps / np.minimum(self.pace[nodes[:-1]], self.pace[nodes[1:]])
        return np.append(0.0, np.cumsum(steps))

    def entry(self, point: Array) -> int | None:
        """Return the nearest free node with no wall between it and the point, or None."""
        frame = self.frame
        reach = math.ceil((2 * self.mover.room + self.mover.depth) / frame.spacing) + 2
        centre = frame.to_cells(point).round().astype(int)
        cells = centre + np.indices((2 * reach + 1,) * 2).reshape(2, -1).T - reach
        cells = cells[((cells >= 0) & (cells < frame.shape)).all(axis=1)]
        nodes = cells @ [frame.shape[1], 1]
        nodes = nodes[self.free[nodes]]
        for node in nodes[lengths(frame.points[nodes] - point).argsort()].tolist():
            way = np.array([point, frame.points[node]])
            if lengths(way[1] - way[0]) < max(self.mover.room, _NO_TUNNEL * frame.spacing):
                return int(node)
            if self.scenario.walls.least_along(straight(way), 1e-4)[0] > 1e-5:
                return int(node)
        return None

    @cached_property
    def moves(self) -> Array:
        """Return (moves, 2): the cells that one straight step may cover. Staying is first."""
        return _moves(self.mover, self.frame.spacing, self.frame.stride)

    @cached_property
    def open_moves(self) -> Array:
        """Return (moves, rows, columns): whether each move from each node stays on free nodes."""
        rows, columns = self.frame.shape
        reach = int(np.abs(self.moves).max())
        result = np.ones((len(self.moves), rows, columns), bool)
        for allowed, move in zip(result, self.moves, strict=True):
            size = int(np.abs(move).max())
            passable = self.free
            if self.pace is not None and size > 1:
                passable = passable & (self.pace >= size / reach - 1e-9)
            framed = np.zeros((rows + 2 * reach, columns + 2 * reach), bool)
            framed[reach:-reach, reach:-reach] = passable.reshape(rows, columns)
            for k in range(size + 1):
                i, j = (reach + round(k * int(cells) / max(size, 1)) for cells in move)
                allowed &= framed[i : i + rows, j : j + columns]
        return result


lattice_of = lru_cache(48)(Lattice)


@lru_cache(48)
def _moves(mover: Mover, spacing: float, stride: int) -> Array:
    """Return the moves: staying, full speed in 16 directions, half speed in 8, one cell in 8."""
    along_axes = np.array(mover.speeds[::-1]) * stride / spacing + 1e-6  # cells, as (row, column)
    longest = mover.top_speed * stride / spacing + 1e-6
    reach = np.minimum(along_axes, longest).astype(int)
    rows, columns = np.indices(2 * reach + 1).reshape(2, -1) - reach[:, None]
    fitting = np.column_stack([rows, columns])[np.hypot(rows, columns) <= longest]
    ring = [(i, j) for i in range(-2, 3) for j in range(-2, 3) if 2 in (abs(i), abs(j))]
    full = np.array(ring) * reach / 2
    full *= np.minimum(1, longest / lengths(full))[:, None]
    half = NEIGHBOURS * np.minimum(reach, longest / 2**0.5) / 2
    nearest = fitting[lengths(np.vstack([full, half])[:, None] - fitting).argmin(axis=1)]
    moving = np.unique(np.vstack([nearest, NEIGHBOURS]), axis=0)
    return np.vstack([[0, 0], moving[moving.any(axis=1)]])


@lru_cache(8)
def _open_floor(scenario: Scenario, mover: Mover, box: Box, refinement: int) -> tuple[Frame, Array]:
    """Return the frame, and the nodes at which the robot is clear of the walls."""
    width, height = box[2] - box[0], box[3] - box[1]
    for_the_body = mover.room * (tuning.SPACING_AMONG_WALLS if scenario.walled else 1.0)
    for_the_speed = min(mover.speed / tuning.TICK_CELLS, max(width, height) / tuning.FLOOR_CELLS)
    nodes = tuning.LATTICE_NODES
    along = nodes**tuning.LONG_SIDE_POWER  # the most nodes on the longer side
    for_the_area = max(math.sqrt(width * height / nodes), max(width, height) / along)
    wanted = max(for_the_body, for_the_speed, for_the_area) / 2**refinement
    wanted = min(wanted, max(width, height) / tuning.LEAST_FLOOR_CELLS)
    stride = max(1, int(tuning.STEP_CELLS * wanted / mover.speed))
    cells = max(tuning.LEAST_STEP_CELLS, round(stride * mover.speed / wanted))
    if mover.top_speed < math.hypot(*mover.speeds):
        cells = 5 * math.ceil(cells / 5)  # (3, 4) is then a move at full speed
        stride = max(stride, int(cells * for_the_area / 2**refinement / mover.speed + 0.05))
    frame = Frame.over(box, stride * mover.speed / cells, stride)
    needed = max(mover.room, _NO_TUNNEL * frame.spacing)
    return frame, clearance(scenario, frame, needed + frame.spacing) >= needed
