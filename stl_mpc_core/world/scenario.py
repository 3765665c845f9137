"""A scenario once it is loaded and checked. `files/schema.py` describes each key of the file."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from stl_mpc_core.arrays import Array
from stl_mpc_core.stl.formula import Formula, Term
from stl_mpc_core.stl.rewrite import swept, with_deadlines
from stl_mpc_core.world.occupancy import FloorMap
from stl_mpc_core.world.regions import AXES, Region
from stl_mpc_core.world.robot import Robot
from stl_mpc_core.world.settings import FaultSettings, PlannerSettings, SimulationSettings
from stl_mpc_core.world.walls import Walls

_PIVOT_SETTLING = 1.0  # seconds that a robot needs after a turn on the spot


@dataclass(frozen=True)
class SignalSource:
    """A SignalSource is a signal's topic, and its value until a message comes."""

    topic: str
    initial: bool = False


class Door(NamedTuple):
    """A Door is a region that a robot may enter only while the signal of its name is true."""

    region: str
    opens_in: float  # seconds after the request


@dataclass(frozen=True, eq=False)
class Task:
    """A Task is a named formula that the fleet must keep."""

    name: str
    formula: Formula
    once: bool = False  # whether it must hold only at the tick `since`, and not at every tick
    since: int = 0  # the tick at which its first window opens
    until: int | None = None  # the tick at which it was removed from the mission
    open_ended: bool = False  # whether it has a goal with no deadline
    text: str = ""  # as it was written, if that is shorter than its expansion
    priority: int = 0  # where not all can hold, a higher one is kept first
    urgent: bool = False  # whether something that has just happened has called for it
    grace: int = 0  # the tick before which plans need not keep it, since the start breaks it
    is_job: bool = False  # whether it was given on its own. Its window opens when it is asked
    door: str = ""  # the door that it keeps a robot out of while that is shut

    def in_force_from(self, tick: int) -> Task:
        """Return the task as it would be if a change put it in force at that tick."""
        return self if self.is_job else replace(self, since=tick)


class Pending(NamedTuple):
    """Pending holds what a change has added to the mission, and is not yet in force."""

    tasks: tuple[Task, ...] = ()
    obstacles: tuple[tuple[str, Region], ...] = ()
    joiners: tuple[str, ...] = ()
    leavers: tuple[str, ...] = ()  # until they have stopped out of the way


@dataclass(frozen=True, eq=False)
class Scenario:
    """A Scenario is a mission: its map, robots and tasks, and how to plan and simulate them.

    `load_scenario` makes one. Read its `name`, `dt` (seconds), `robots`, `regions`, `obstacles` and
    `tasks`. Each robot has its `start`, of (states,), and its `model`.

    Example:
        >>> from stl_mpc_core import load_scenario
        >>> load_scenario("surveillance").robots["r1"].model.states
        ('x', 'y', 'vx', 'vy')
    """

    name: str
    digest: str  # equal for two files that describe the same mission
    dt: float  # seconds
    frame: str
    workspace: Array  # (2, axes) in metres, as rows (low, high)
    regions: Mapping[str, Region]
    obstacles: Mapping[str, Region]
    robots: Mapping[str, Robot]
    tasks: tuple[Task, ...]
    planner: PlannerSettings
    faults: FaultSettings
    simulation: SimulationSettings
    map: FloorMap | None = None
    warnings: tuple[str, ...] = ()  # about input that was read, but may not be what was meant
    keys: Mapping[str, Any] = field(default_factory=dict)  # as they were read
    source: str = ""  # the file's text
    pending: Pending = field(default_factory=Pending)
    retired: frozenset[str] = frozenset()  # robots that a change has removed
    finished: tuple[Task, ...] = ()  # jobs that an earlier run has done
    # In the record of a run that changed: the ticks [from, until) of each shape and late robot.
    spans: Mapping[str, tuple[int, int | None]] = field(default_factory=dict)
    joined: Mapping[str, int] = field(default_factory=dict)
    signals: Mapping[str, SignalSource] = field(default_factory=dict)
    predicates: Mapping[str, Term] = field(default_factory=dict)  # a user's own, by name
    doors: Mapping[str, Door] = field(default_factory=dict)
    headings: Mapping[str, float] = field(default_factory=dict)  # by region, its yaw in radians
    # In a mission as it stands: the obstacles that no file names, and who stays at a dock.
    transient: frozenset[str] = frozenset()
    docking: frozenset[str] = frozenset()
    gates: frozenset[str] = frozenset()  # the tasks by which a signal can close part of the floor

    @property
    def axes(self) -> tuple[str, ...]:
        return AXES[: self.workspace.shape[1]]

    @cached_property
    def horizon(self) -> int:
        """Return the paper's N: the longest horizon of any task."""
        return max((task.formula.horizon for task in self.tasks), default=0)

    @cached_property
    def first_job(self) -> int:
        """Return the tick at which its oldest job was asked, or one that no run reaches."""
        tasks = (*self.tasks, *self.pending.tasks)
        return min((task.since for task in tasks if task.is_job), default=sys.maxsize)

    @cached_property
    def as_planned(self) -> Scenario:
        """Return the scenario with the tasks that plans must keep, which may ask for more."""
        early = math.ceil(self.planner.time_margin / self.dt - 1e-9)
        in_grace = any(task.grace > task.since for task in self.tasks)
        if not (early or self.planner.between_ticks or in_grace):
            return self
        tasks = []
        for task in self.tasks:
            formula = swept(task.formula) if self.planner.between_ticks else task.formula
            formula = with_deadlines(formula, lambda due: due - early)
            tasks.append(replace(task, formula=formula, since=max(task.since, task.grace)))
        planner = replace(self.planner, time_margin=0.0, between_ticks=False)
        return replace(self, tasks=tuple(tasks), planner=planner)

    @cached_property
    def without_time_margin(self) -> Scenario:
        if not self.planner.time_margin:
            return self
        return replace(self, planner=replace(self.planner, time_margin=0.0))

    def with_pending(self, tasks: Iterable[Task], since: int) -> Scenario:
        """Return the scenario with pending obstacles in force, and these tasks from `since`."""
        added = tuple(task.in_force_from(since) for task in tasks)
        obstacles = {**self.obstacles, **dict(self.pending.obstacles)}
        return replace(self, tasks=self.tasks + added, obstacles=obstacles, pending=Pending())

    @cached_property
    def floor(self) -> Scenario:
        """Return only the places. Equal places give one object, so what is built on it is kept."""
        shapes = tuple(self.regions.items()), tuple(self.obstacles.items())
        return _floor(self.dt, tuple(map(tuple, self.workspace.tolist())), self.map, *shapes)

    @property
    def walled(self) -> bool:
        """Whether there is a map or any obstacle."""
        return bool(self.map or self.obstacles)

    @cached_property
    def obstacle_boxes(self) -> Array:
        """Return the low and the high corner of each obstacle in the plane: (obstacles, 2, 2)."""
        outlines = [obstacle.outline for obstacle in self.obstacles.values()]
        return np.array([[o.min(axis=0), o.max(axis=0)] for o in outlines]).reshape(-1, 2, 2)

    @cached_property
    def walls(self) -> Walls:
        """Return the map and the obstacles together, seen from above."""
        if self.map and not self.obstacles:
            return self.map.walls
        if self is not self.floor:
            return self.floor.walls
        edges = [self.map.edges if self.map else np.empty((0, 2, 2))]
        edges += [obstacle.edges for obstacle in self.obstacles.values()]
        return Walls(np.concatenate(edges), self._is_solid)

    def _is_solid(self, points: Array) -> Array:
        """Return whether each of the (n, 2) points is in a blocked cell or in an obstacle."""
        solid = self.map.covers(points) if self.map else np.zeros(len(points), bool)
        x, y = points.T
        for obstacle, (low, high) in zip(self.obstacles.values(), self.obstacle_boxes, strict=True):
            near = np.flatnonzero((x >= low[0]) & (x <= high[0]) & (y >= low[1]) & (y <= high[1]))
            solid[near] |= obstacle.depth_from_above(points[near]) >= 0
        return solid

    @cached_property
    def _tasks_by_robot(self) -> dict[str, list[Task]]:
        index: dict[str, list[Task]] = {name: [] for name in self.robots}
        for task in self.tasks:
            for name in task.formula.robots or self.robots:
                index[name].append(task)
        return index

    def pivot_ticks(self, robot: Robot) -> int:
        """Return the ticks that the robot needs to turn round on the spot, or 0 if it never does.

        A differential drive does so if it may not reverse, or if places have headings.
        """
        own = robot.interface
        if own.drive != "differential" or (own.reverse and not self.headings):
            return 0
        return math.ceil((math.pi / own.pivot_rate + _PIVOT_SETTLING) / self.dt)

    def tasks_of(self, team: Iterable[str]) -> list[Task]:
        """Return the paper's local formula: each task that names one of the team, or no robot."""
        return list(dict.fromkeys(task for name in team for task in self._tasks_by_robot[name]))

    def partners_of(self, team: Iterable[str]) -> set[str]:
        """Return the other robots that share a task (the paper's clique) with one of the team."""
        names = set(team)
        return {name for task in self.tasks_of(names) for name in task.formula.robots} - names

    def region(self, name: str) -> Region:
        """Return the region or the obstacle of that name, which is what `in` refers to."""
        return self.regions[name] if name in self.regions else self.obstacles[name]


@lru_cache(8)
def _floor(
    dt: float,
    workspace: tuple[tuple[float, ...], ...],
    floor_map: FloorMap | None,
    regions: tuple[tuple[str, Region], ...],
    obstacles: tuple[tuple[str, Region], ...],
) -> Scenario:
    """Return a scenario that has only these places. The cache makes equal floors one object."""
    places = np.array(workspace), dict(regions), dict(obstacles)
    settings = PlannerSettings(), FaultSettings(), SimulationSettings()
    floor = Scenario("", "", dt, "", *places, {}, (), *settings, floor_map)
    vars(floor)["floor"] = floor  # fills the cached property, so that a floor is its own floor
    return floor
