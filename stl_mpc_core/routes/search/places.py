"""The spots at which a team may stop, and each robot's ways between them.

The formulas' atoms cut the floor into cells, and each cell has a spot well inside it. Robots are
numbered in the team's order, and spot r is robot r's start. A seat is a further spot beside one,
so that several robots can stop there. A position is a complex number, x + iy, in metres.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from stl_mpc_core import tuning
from stl_mpc_core.arrays import Array
from stl_mpc_core.routes.at_points import at_rest
from stl_mpc_core.routes.lattice import Lattice, TimeField
from stl_mpc_core.routes.travel import Traveller, of_anyone
from stl_mpc_core.stl.formula import Formula

FAR = 1000.0  # ticks of driving, to what cannot be reached
_OFF_BORDERS = np.array([1.1e-4, 0.7e-4])  # metres, so that no node is both in and out
_LEAST_TUBE = 2e-3  # metres; a smaller depth is only the margin, which is left to the LP


class SpotStop(NamedTuple):
    """A SpotStop is a stop at a spot, and how the robot drives there."""

    spot: int
    stay: int = 0  # ticks after the one of arrival
    pace: float = 1.0  # on the way there, as a share of the usual speed
    wary: bool = False  # whether that way keeps out of the cells that it need not enter


class Trip(NamedTuple):
    """A Trip is a robot's node and position at each tick after it sets out."""

    nodes: Array
    points: Array


class Unreachable(Exception):
    """The error for a spot that a robot cannot get to on its lattice."""


def as_complex(points: Array) -> Array:
    return points[..., 0] + 1j * points[..., 1]


def as_points(positions: Array | complex) -> Array:
    return np.stack([np.asarray(positions).real, np.asarray(positions).imag], axis=-1)


@lru_cache(128)
def _depths(lattice: Lattice, place: Formula) -> Array:
    """Return (nodes,): how far inside the place each is; -inf where the robot does not fit."""
    values = at_rest(lattice.scenario, place, lattice.frame.points + _OFF_BORDERS)
    return np.where(lattice.free, values, -np.inf).astype(np.float32)


@lru_cache(128)
def _ticks_to(lattice: Lattice, place: Formula) -> Array:
    """Return (nodes,): the ticks of driving into the place, which are 0 in it and at most FAR."""
    tube = lattice.mover.depth if lattice.mover.depth > _LEAST_TUBE else 0.0
    inside = np.flatnonzero(_depths(lattice, place) >= tube)
    if not (len(inside) or place.children):  # a region may be smaller than a cell
        inside = lattice.place(place)
    ticks = lattice.field_to(inside).ticks
    return np.where(ticks > 0, np.minimum(ticks + 0.5, FAR), 0.0)


def _round_corners(lattice: Lattice, done: Array, cruise: Array, path: Array) -> Array:
    """Return the progress at each tick, with a tick more where a step leaves the floor."""
    points = np.interp(done, cruise, path)
    chords = as_points(np.linspace(points[:-1], points[1:], 7))
    cutting = np.flatnonzero((~lattice.free[lattice.frame.nodes_at(chords)]).sum(axis=0) > 1)
    return np.insert(done, cutting + 1, (done[cutting] + done[cutting + 1]) / 2)


class Places:
    """The spots at which a team may stop, and each robot's drives between them.

    `apart` is the distance that two robots keep, and `delays` the ticks that each must wait.
    """

    def __init__(
        self,
        travellers: Sequence[Traveller],
        atoms: Iterable[Formula],
        apart: float,
        delays: Sequence[int],
    ) -> None:
        self.lattices = [each.lattice for each in travellers]
        self.apart = apart
        self.delays = delays
        self.pace = 1.0  # the usual speed, as a share of the greatest
        self.nodes_searched = 0
        self.points = [complex(*each.start) for each in travellers]  # by spot; the starts first
        self._atoms = sorted({of_anyone(atom) for atom in atoms}, key=str)
        self._centres = list(range(len(travellers)))  # by spot, the one that it is a seat of
        self._seats: dict[int, list[int]] = {}
        self._nodes: dict[tuple[Lattice, int], int | None] = {}
        self._fields: dict[tuple[Lattice, int, bool], TimeField] = {}
        self._drives: dict[tuple[object, ...], Trip] = {}
        self._cells = {each: self._cut(each) for each in dict.fromkeys(self.lattices)}
        for lattice in self._cells:
            self._add_spots(lattice)
        self.centres = range(len(self.points))  # more spots are added as they are needed

    def _cut(self, lattice: Lattice) -> tuple[Array, Array]:
        """Return for each node a number for its cell, and the metres to the cell's border."""
        cells = np.zeros(lattice.free.size, np.int64)
        inside = np.full(lattice.free.size, np.inf)
        for atom in self._atoms:
            depths = _depths(lattice, atom)
            cells = 3 * cells + (depths > 0)  # it may wrap round, which does no harm
            inside = np.minimum(inside, np.abs(depths))
        return cells, inside

    def _add_spots(self, lattice: Lattice) -> None:
        """Add a spot deep in each cell that can be reached, and spare ones far from all others."""
        frame = lattice.frame
        own = [robot for robot, each in enumerate(self.lattices) if each is lattice]
        from_starts = [self._field(robot, robot).ticks for robot in own]
        nodes = np.flatnonzero(np.isfinite(from_starts).any(axis=0))
        cells, inside = (each[nodes] for each in self._cells[lattice])
        off_walls = lattice.to_the_side[nodes]
        points = as_complex(frame.points[nodes])
        best_first = np.argsort(-np.minimum(inside, 2 * off_walls), kind="stable")
        deepest = best_first[np.unique(cells[best_first], return_index=True)[1]]
        for index in deepest[: tuning.MOST_SPOTS]:
            self.spot_at(points[index])
        roomy = points[off_walls >= min(lattice.mover.room, np.median(off_walls))]
        unserved = np.min([np.abs(roomy - point) for point in self.points], axis=0)
        for _ in range(tuning.SPARE_SPOTS):
            point = roomy[unserved.argmax()]
            self.spot_at(point)
            unserved = np.minimum(unserved, np.abs(roomy - point))

    def spot_at(self, point: complex) -> int:
        """Return the number of the spot at this point, which is added if it is new."""
        if point not in self.points:
            self._centres.append(len(self.points))
            self.points.append(complex(point))
        return self.points.index(point)

    def centre(self, spot: int) -> int:
        """Return the spot of which this one is a seat, or else this one."""
        return self._centres[spot]

    def seats(self, robot: int, spot: int) -> list[int]:
        """Return spots for several robots at one place, the place's own first."""
        centre = self._centres[spot]
        if centre not in self._seats:
            self._seats[centre] = seats = [centre]
            lattice = self.lattices[robot]
            ticks = self._field(robot, centre).ticks
            nodes = np.flatnonzero(ticks < tuning.FURTHEST_SEAT * self.apart / lattice.mover.speed)
            points = as_complex(lattice.frame.points[nodes])
            cells, inside = (each[nodes] for each in self._cells[lattice])
            own_cell = self._cells[lattice][0][self.node(robot, centre)]
            outside = (cells != own_cell) | (inside < lattice.mover.depth)
            for _ in self.lattices:
                away = np.array([np.abs(points - self.points[seat]) for seat in seats])
                free = np.flatnonzero(away.min(axis=0) >= self.apart + lattice.frame.spacing)
                if len(free):
                    nearest = free[(away.sum(axis=0) + FAR * outside)[free].argmin()]
                    seats.append(self.spot_at(points[nearest]))
                    self._centres[seats[-1]] = (
                        centre if seats[-1] not in self.centres else seats[-1]
                    )
        return self._seats[centre]

    def node(self, robot: int, spot: int) -> int:
        """Return the spot's node on the robot's lattice, or raise Unreachable."""
        key = self.lattices[robot], spot
        if key not in self._nodes:
            self._nodes[key] = key[0].entry(as_points(self.points[spot]))
        if (node := self._nodes[key]) is None:
            raise Unreachable
        return node

    def ticks_to(self, robot: int, place: Formula) -> Array:
        """Return (nodes,): the ticks of driving to a place, which are 0 in it."""
        return _ticks_to(self.lattices[robot], of_anyone(place))

    def inside(self, robot: int, place: Formula) -> list[int]:
        """Return the cells' own spots that lie in a place."""
        points = as_points(np.array(self.points[len(self.lattices) : len(self.centres)]))
        ticks = self.ticks_to(robot, place)[self.lattices[robot].frame.nodes_at(points)]
        return [len(self.lattices) + int(index) for index in np.flatnonzero(ticks == 0)]

    def nearest_in(self, robot: int, place: Formula, source: int) -> int:
        """Return the spot that is a little way into the place, and soonest reached."""
        lattice = self.lattices[robot]
        depths = _depths(lattice, of_anyone(place))
        enough = min(depths.max(), lattice.mover.depth + lattice.mover.speed / 2)
        node = np.where(depths >= enough, self._field(robot, source).ticks, np.inf).argmin()
        return self.spot_at(complex(*lattice.frame.points[node]))

    def _field(self, robot: int, spot: int, wary: bool = False) -> TimeField:
        """Return the field to a spot. A `wary` one pays a toll near the borders of cells."""
        lattice = self.lattices[robot]
        if (lattice, spot, wary) not in self._fields:
            border = lattice.mover.depth + max(lattice.frame.spacing, lattice.mover.speed / 2)
            tolls = 1 + tuning.BORDER_TOLL * (self._cells[lattice][1] < border) if wary else None
            nodes = np.array([self.node(robot, spot)])
            self._fields[lattice, spot, wary] = lattice.field_to(nodes, tolls=tolls)
            self.nodes_searched += lattice.free.size
        return self._fields[lattice, spot, wary]

    def way(self, robot: int, source: int, stop: SpotStop) -> Trip:
        """Return the drive from the spot `source` to the stop, rest to rest, without the stay."""
        lattice = self.lattices[robot]
        key = lattice, source, stop.spot, stop.pace * self.pace, stop.wary
        if key not in self._drives:
            known = (lattice, source, stop.wary) in self._fields  # ways are the same in reverse
            first, last = (stop.spot, source) if known else (source, stop.spot)
            field = self._field(robot, last, stop.wary)
            if not math.isfinite(field.ticks[self.node(robot, first)]):
                raise Unreachable
            nodes = field.way_from(self.node(robot, first))[:: -1 if known else 1]
            cruise = lattice.ticks_along(nodes)
            ticks = math.ceil(lattice.mover.rest_to_rest(cruise[-1]) / (stop.pace * self.pace))
            done = lattice.mover.progress(np.arange(1, ticks + 1), ticks, cruise[-1])
            path = as_complex(lattice.frame.points[nodes])
            if not lattice.is_open and lattice.mover.speed > tuning.LONG_STEP * lattice.mover.room:
                done = _round_corners(lattice, np.append(0, done), cruise, path)[1:]
            along = np.interp(done, cruise, np.arange(len(nodes)))
            points = np.interp(done, cruise, path)
            self._drives[key] = Trip(nodes[along.round().astype(int)], points)
        return self._drives[key]

    def standing(self, robot: int, spot: int, ticks: int) -> Trip:
        node = self.node(robot, spot)
        point = complex(*self.lattices[robot].frame.points[node])
        return Trip(np.full(ticks, node), np.full(ticks, point))

    def drive(self, robot: int, source: int, stops: tuple[SpotStop, ...], ticks: int = 0) -> Trip:
        """Return the drive through the stops, with a wait at its end to last at least `ticks`."""
        key = robot, source, stops, self.pace, ticks
        if key not in self._drives:
            if ticks:
                parts = [self.drive(robot, source, stops)]
                end = stops[-1].spot if stops else source
                parts.append(self.standing(robot, end, max(0, ticks - len(parts[0].nodes))))
            else:
                parts = [self.standing(robot, source, 0)]
                for stop in stops:
                    parts.append(self.way(robot, source, stop))
                    source = stop.spot
                    if stop.stay:
                        parts.append(self.standing(robot, source, stop.stay))
            self._drives[key] = Trip(*map(np.concatenate, zip(*parts, strict=True)))
        return self._drives[key]
