"""Reasons that a mission has no plan, from the floor alone.

The floor is cut into cells, and a cell is open if the robot could fit anywhere in it. Every real
path runs through open cells, so what cannot be done on them cannot be done at all.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from stl_mpc_core.arrays import Array
from stl_mpc_core.planning.margins.movers import mover_of
from stl_mpc_core.planning.routing.surroundings import floor_box
from stl_mpc_core.routes.lattice import Frame, clearance, travel_graph
from stl_mpc_core.routes.visits import Stay, Visit, read_tasks
from stl_mpc_core.stl.formula import In
from stl_mpc_core.world.curves import lengths, offsets_from
from stl_mpc_core.world.files.robots import INTEGRATORS
from stl_mpc_core.world.robot import Robot
from stl_mpc_core.world.scenario import Scenario

_CELLS = 300_000  # about the most that the floor is cut into
_CELLS_IN_A_RADIUS = 8  # of the robot, where the floor is small enough for that
_BISECTIONS = 10  # of the clearance, to find the tightest gap
_EIGHT = np.ones((3, 3), bool)  # a cell touches its eight neighbours


class Cause(NamedTuple):
    """A Cause says in words why some tasks cannot be kept. Unless `proved`, it is only likely."""

    text: str
    tasks: tuple[str, ...]
    proved: bool = True
    about_time: bool = False  # whether longer windows would remove it


def disproof(scenario: Scenario, team: tuple[str, ...]) -> Cause | None:
    """Return a cause which proves that the team has no plan, or None."""
    return next((cause for cause in causes(scenario, team) if cause.proved), None)


@lru_cache(4)
def causes(scenario: Scenario, team: tuple[str, ...]) -> list[Cause]:
    """Return a cause for each visit that is out of reach, or else for one impossible deadline."""
    if len(scenario.axes) > 2:
        return []
    visits = [visit for visit in read_tasks(scenario.tasks_of(team)).visits if visit.exact]
    floors = _Floors(scenario)
    blocked = [cause for visit in visits if (cause := _blocked(floors, visit))]
    if blocked:
        return sorted(blocked, key=lambda cause: not cause.proved)
    return list(itertools.islice(_too_slow(floors, visits), 1))


class _Floor:
    """The cells for one size of robot. `room` is what its plans keep from walls."""

    def __init__(self, scenario: Scenario, radius: float, room: float) -> None:
        self.scenario = scenario
        self.radius = radius
        self.room = room
        left, bottom, right, top = floor_box(scenario, scenario.workspace)
        width, height = right - left, top - bottom
        coarsest = max(math.sqrt(width * height / _CELLS), max(width, height) / _CELLS**0.75)
        spacing = max(radius / _CELLS_IN_A_RADIUS, coarsest)
        self.frame = Frame.over(
            (left - spacing, bottom - spacing, right + spacing, top + spacing), spacing
        )
        self.corner = spacing / math.sqrt(2)  # from the middle of a cell
        self.clearance = clearance(scenario, self.frame, room + 2 * spacing)  # (cells,)
        self.open = self.clearance + self.corner >= radius
        if radius <= self.corner and scenario.walled:  # a cell whose middle is solid may be open
            from scipy.ndimage import binary_dilation

            free = self.open.reshape(self.frame.shape)
            self.open = binary_dilation(free, _EIGHT).ravel()
            self.open[self._cells_at(scenario.walls.pieces)] = True
        self._labels: dict[float, Array] = {}
        self._steps: dict[str, Array] = {}
        self._regions: dict[str, Array] = {}

    def _cells_at(self, pieces: Array) -> Array:
        """Return the cells along these (pieces, 2, 2) wall segments."""
        shares = np.linspace(0, 1, int(8 * self.scenario.walls.half_piece / self.frame.spacing) + 2)
        along = pieces[:, None, 0] + shares[:, None] * (pieces[:, None, 1] - pieces[:, None, 0])
        return self.frame.nodes_at(along.reshape(-1, 2))

    def clearance_at(self, point: Array) -> float:
        return float(self.clearance[self.frame.nodes_at(point)])

    def region(self, name: str) -> Array:
        """Return the cells that may touch the region."""
        if name not in self._regions:
            region = self.scenario.region(name)
            points = self.frame.points
            low, high = region.bounds(self.scenario.workspace)
            near = ((points >= low - self.corner) & (points <= high + self.corner)).all(axis=1)
            cells = np.flatnonzero(near)
            self._regions[name] = cells[region.depth(points[cells]) >= -self.corner]
        return self._regions[name]

    def parts(self, least: float | None) -> Array:
        """Return each cell's connected part, among the open cells or those with this clearance."""
        from scipy.ndimage import label

        key = -math.inf if least is None else least
        if key not in self._labels:
            passable = self.open if least is None else self.clearance >= least
            self._labels[key] = label(passable.reshape(self.frame.shape), _EIGHT)[0].ravel()
        return self._labels[key]

    def joins(self, start: Array, region: str, least: float | None) -> bool:
        """Return whether the point `start` and the region share one of `parts(least)`."""
        parts = self.parts(least)
        own = parts[self.frame.nodes_at(start)]
        return bool(own and (parts[self.region(region)] == own).any())

    def narrowest(self, start: Array, region: str) -> tuple[float, Array] | None:
        """Return the width and the middle of the tightest gap on the widest way, or None."""
        from scipy.ndimage import distance_transform_edt

        low = self.corner
        high = min(self.room + self.corner, self.clearance_at(start))
        if not self.joins(start, region, low) or self.joins(start, region, high):
            return None
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            low, high = (middle, high) if self.joins(start, region, middle) else (low, middle)
        parts = self.parts(high)
        here, beyond = parts == parts[self.frame.nodes_at(start)], self.parts(low) > 0
        gained = np.flatnonzero(beyond & (parts == 0))
        self._labels.clear()
        if not len(gained):
            return None
        from_here = distance_transform_edt(~here.reshape(self.frame.shape)).ravel()
        to_region = self._steps_over(beyond, self.region(region))
        gap = gained[np.lexsort((to_region[gained], from_here[gained] > 1.5))[0]]
        point = self.frame.points[gap]
        away = offsets_from(point, self.scenario.walls.pieces)  # (pieces, 2)
        one_side = away[lengths(away).argmin()]
        opposite = away[away @ one_side < -0.5 * lengths(away) * lengths(one_side)]
        if not len(opposite):
            return None
        return float(lengths(one_side - opposite[lengths(opposite).argmin()])), point

    def _steps_over(self, passable: Array, sources: Array) -> Array:
        """Return (cells,): the fewest moves over passable cells from any of the `sources`."""
        from scipy.sparse.csgraph import dijkstra

        graph = self._graph if passable is self.open else self._graph_of(passable)
        return dijkstra(graph, indices=sources, min_only=True).astype(np.float32)

    def _graph_of(self, passable: Array) -> object:
        return travel_graph(passable.reshape(self.frame.shape), np.ones(8))

    @cached_property
    def _graph(self) -> object:
        return self._graph_of(self.open)

    def metres(self, cells: Array, region: str) -> float:
        """Return a lower bound on the metres from these cells to the region.

        Each move counts by its longer axis.
        """
        if region not in self._steps:
            self._steps[region] = self._steps_over(self.open, self.region(region))
        return max(0.0, float(self._steps[region][cells].min()) - 1) * self.frame.spacing


class _Floors:
    """The floor for each size of robot, made when it is first needed."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self._known: dict[tuple[float, float], _Floor] = {}

    def of(self, robot: Robot) -> _Floor:
        size = (robot.radius, mover_of(self.scenario, robot).room)
        if size not in self._known:
            self._known[size] = _Floor(self.scenario, *size)
        return self._known[size]


def _region(stay: Stay) -> str:
    assert isinstance(stay.place, In)
    return stay.place.region


def _blocked(floors: _Floors, visit: Visit) -> Cause | None:
    """Return why none of the visit's options can be reached, or None if no cause is found."""
    found = []
    for stay in visit.options:
        robot = floors.scenario.robots[stay.robot]
        floor = floors.of(robot)
        start = robot.start[robot.model.position]
        planned = min(floor.room, floor.clearance_at(start))
        if floor.joins(start, _region(stay), planned):
            return None
        found.append((not floor.joins(start, _region(stay), None), robot, _region(stay)))
    proved, robot, region = min(found, key=lambda option: option[0])
    text = _why_blocked(floors.of(robot), robot, region, proved)
    return Cause(text, (visit.task,), proved) if text else None


def _why_blocked(floor: _Floor, robot: Robot, region: str, proved: bool) -> str | None:
    """Return in words why the robot cannot get to the region, or None if no reason is found."""
    cells = floor.region(region)
    start = robot.start[robot.model.position]
    width = f"{robot.name} is {2 * robot.radius:.3g} m wide"
    if floor.room > robot.radius + 0.005:
        width += f", and its plans need {2 * floor.room:.3g} m with its tracking error"
    if not len(cells):
        return f"the region {region} lies outside the workspace or the map's free floor"
    roomiest = float(floor.clearance[cells].max())
    if roomiest < floor.room and (proved or roomiest + floor.corner < floor.room):
        if roomiest < 0:
            return f"the region {region} lies inside a wall or an obstacle"
        return f"no point of the region {region} is over {roomiest:.2f} m from a wall; {width}"
    if gap := floor.narrowest(start, region):
        if gap[0] >= 2 * floor.room:
            return None
        place = "({:.1f}, {:.1f})".format(*gap[1])
        return f"the way to {region} narrows to a door of {gap[0]:.2f} m at {place}; {width}"
    if proved:
        x, y = floor.frame.points[cells].mean(axis=0)
        place = f"the region {region}, at ({x:.1f}, {y:.1f}),"
        return f"{place} is walled in: {robot.name} has no way to it"
    return None


def _fastest(robot: Robot) -> float:
    """Return an integrator's greatest speed along any axis, in m/s; infinite for other models."""
    if robot.model.name not in INTEGRATORS:
        return math.inf
    velocity = robot.model.velocity
    limits = robot.state_limits[:, velocity] if len(velocity) else robot.input_limits
    return float(np.abs(limits).max())


def _too_slow(floors: _Floors, visits: list[Visit]) -> Iterator[Cause]:
    """Yield a cause for each round trip or first visit that is late even at full speed."""
    scenario = floors.scenario
    dt = floors.scenario.dt

    def seconds(stay: Stay, source: str | None) -> float:
        robot = scenario.robots[stay.robot]
        floor = floors.of(robot)
        start = robot.start[robot.model.position]
        cells = floor.region(source) if source else floor.frame.nodes_at(start[None])
        return floor.metres(cells, _region(stay)) / _fastest(robot)

    def cause(text: str, least: float, allowed: float, *late: Visit) -> Cause:
        figures = f"takes at least {least:.1f} s at full speed, and the window is {allowed:g} s"
        return Cause(f"{text} {figures}", tuple(visit.task for visit in late), about_time=True)

    visits = [
        v for v in visits if all(_fastest(scenario.robots[s.robot]) < math.inf for s in v.options)
    ]
    own = [visit for visit in visits if visit.gap and len(visit.options) == 1]
    for first, second in itertools.permutations(own, 2):
        (here,) = first.options
        (there,) = second.options
        if here.robot == there.robot and (way := seconds(there, _region(here))):
            assert first.gap
            least = 2 * way + (here.dwell + there.dwell) * dt
            if least > first.gap * dt:
                text = f"{here.robot}'s round from {_region(here)} to {_region(there)} and back"
                yield cause(text, least, (first.gap - 1) * dt, first, second)
    for visit in visits:
        stay = min(visit.options, key=lambda stay: seconds(stay, None))
        if (least := seconds(stay, None)) > visit.due * dt:
            yield cause(f"{stay.robot}'s way to {_region(stay)}", least, visit.due * dt, visit)
