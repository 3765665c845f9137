"""A scenario once it is loaded and checked. `files/schema.py` describes each key of the file."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from stl_mpc_core.arrays import Array
from stl_mpc_core.stl.formula import Formula, Term
from stl_mpc_core.stl.rewrite import swept, with_deadlines
from stl_mpc_core.world.models import Model
from stl_mpc_core.world.occupancy import FloorMap
from stl_mpc_core.world.regions import AXES, Region
from stl_mpc_core.world.walls import Walls

DEFAULT_MARGIN = 1e-3
TF = "/tf"
_PIVOT_RATE = 1.5  # rad/s
_PIVOT_SETTLING = 1.0  # seconds

CostHook = Callable[[str, Any, Any], Any]  # a robot's name, its states and its inputs


@dataclass(frozen=True)
class Interface:
    """An Interface says how a real robot connects over ROS, and how the simulator plays it."""

    state: str = "odometry"
    state_topic: str = ""
    origin: tuple[float, ...] | None = None  # of the state's frame, if it is given and fixed
    localiser: str = ""  # TF, or the topic of the robot's pose in the world
    origin_timeout: float = 5.0
    command: str = "accel"
    command_topic: str = ""
    drive: str = "holonomic"
    look_ahead: float = 0.1
    max_turn_rate: float = float("inf")
    reverse: bool = True
    rate: float = 50.0
    gain: float = 2.0
    sim_noise: float = 0.0
    sim_delay: float = 0.0
    sim_lag: float = 0.0
    sim_yaw: float = 0.0
    scan_topic: str = ""
    scan_pose: tuple[float, ...] | None = None  # x, y and yaw on the robot; None to ask tf
    battery_topic: str = ""

    @property
    def offset(self) -> float:
        """Return how many metres ahead of the centre lies the point that follows the plan."""
        return self.look_ahead if self.drive == "differential" else 0.0

    @property
    def pivot_rate(self) -> float:
        """Return the rate at which the robot turns on the spot, in rad/s."""
        return min(self.max_turn_rate, _PIVOT_RATE)


@dataclass(frozen=True)
class Battery:
    """A robot's battery. Times are in seconds, and levels are shares of a full charge."""

    lasts: float
    charges_in: float
    docks: tuple[str, ...]
    reserve: float = 0.15
    level: float = 1.0
    full: float = 1.0  # the level at which a charge ends


@dataclass(frozen=True)
class SignalSource:
    topic: str
    initial: bool = False


class Door(NamedTuple):
    """A region that a robot may enter only while the signal of the door's name is true."""

    region: str
    opens_in: float  # seconds after the request


@dataclass(frozen=True, eq=False)
class Robot:
    name: str
    model: Model
    start: Array
    state_limits: Array  # rows (low, high); the workspace bounds the position
    input_limits: Array
    radius: float = 0.0
    max_disturbance: float = 0.0  # m/s, added to each velocity in a tick
    max_tracking_error: float = 0.0
    ros: Interface | None = None
    top_speed: float = math.inf  # on the length of the velocity
    max_jerk: float = math.inf
    sensor_range: float = 0.0
    battery: Battery | None = None

    @cached_property
    def full_speed(self) -> float:
        """Return the speed that the robot may reach in every direction of the plane, in m/s."""
        model = self.model
        limits = (
            self.state_limits[:, model.velocity[:2]]
            if len(model.velocity)
            else self.input_limits[:, model.speed_inputs[:2]]
        )
        return min(self.top_speed, float(np.abs(limits).max(axis=0).min(initial=math.inf)))

    @property
    def scan_topic(self) -> str:
        """Return the topic of the robot's lidar, or "" if it has none."""
        return self.interface.scan_topic or (f"{self.name}/scan" if self.sensor_range else "")

    @property
    def battery_topic(self) -> str:
        return self.interface.battery_topic or f"{self.name}/battery_state"

    @cached_property
    def interface(self) -> Interface:
        """Return `ros`, or else an ideal robot's, which reports and takes one input each tick."""
        if self.ros:
            return self.ros
        command, topic = (
            ("accel", "cmd_accel") if len(self.model.velocity) else ("twist_stamped", "cmd_vel")
        )
        return Interface(
            state_topic=f"{self.name}/odom", command=command, command_topic=f"{self.name}/{topic}"
        )


@dataclass(frozen=True, eq=False)
class Task:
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


@dataclass(frozen=True)
class Cost:
    norm: str = "l1"
    input: float = 1.0
    state: Mapping[str, float] = field(default_factory=dict)
    final_state: Mapping[str, float] = field(default_factory=dict)
    reference: Mapping[str, float] = field(default_factory=dict)
    robustness: float = 0.0
    hook: CostHook | None = None  # a user's own, in place of all the others


@dataclass(frozen=True)
class PlannerSettings:
    solver: str = "highs"
    search: str = "anytime"
    scheme: str = "distributed"
    terminal: str = "loop"
    schedule: str = "longest_waiting"
    lead_in: int | None = None
    period: int | None = None
    cost: Cost = Cost()
    margin: float = DEFAULT_MARGIN
    time_limit: float = 20.0
    time_margin: float = 0.0  # seconds by which every deadline is planned early
    between_ticks: bool = False


@dataclass(frozen=True)
class FaultSettings:
    on_silence: str = "carry_on"
    silence: int = 10  # ticks
    lost_after: int = 600  # ticks
    odometry_timeout: float = 0.5  # seconds
    stopping_room: bool = False


@dataclass(frozen=True)
class Disturbance:
    velocity: float = 0.0
    until: int | None = None


Spans = tuple[tuple[int, int], ...]  # each is the ticks [from, until)


class Unmapped(NamedTuple):
    """A thing that is on no map, and the ticks in which it may be there."""

    shape: Region
    first: int = 0
    stop: float = math.inf


@dataclass(frozen=True)
class SimulationSettings:
    steps: int = 100
    seed: int = 0
    disturbance: Disturbance = Disturbance()
    stalls: Mapping[str, int] = field(default_factory=dict)
    blackouts: Mapping[str, tuple[int, int]] = field(default_factory=dict)
    holds: Mapping[str, Spans] = field(default_factory=dict)
    changes: Mapping[int, Path] = field(default_factory=dict)
    jobs: Mapping[int, Mapping[str, str]] = field(default_factory=dict)  # formulas by tick and name
    external: tuple[str, ...] = ()
    clutter: Mapping[str, Unmapped] = field(default_factory=dict)
    signals: Mapping[str, Spans] = field(default_factory=dict)
    drain: Mapping[str, float] = field(default_factory=dict)


class Pending(NamedTuple):
    """What a change has added to the mission, and is not yet in force."""

    tasks: tuple[Task, ...] = ()
    obstacles: tuple[tuple[str, Region], ...] = ()
    joiners: tuple[str, ...] = ()
    leavers: tuple[str, ...] = ()  # until they have stopped out of the way


@dataclass(frozen=True, eq=False)
class Scenario:
    """A mission: the map, the robots, their tasks, and how to plan and simulate them.

    `load_scenario` makes one. Read its `name`, `dt` (seconds), `robots`, `regions`, `obstacles` and
    `tasks`. Each robot has its `start`, of (states,), and its `model`.

    Example:
        >>> from stl_mpc_core import load_scenario
        >>> load_scenario("surveillance").robots["r1"].model.states
        ('x', 'y', 'vx', 'vy')
    """

    name: str
    digest: str  # equal for two files that describe the same mission
    dt: float
    frame: str
    workspace: Array  # rows (low, high)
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
    places = np.array(workspace), dict(regions), dict(obstacles)
    settings = PlannerSettings(), FaultSettings(), SimulationSettings()
    floor = Scenario("", "", dt, "", *places, {}, (), *settings, floor_map)
    vars(floor)["floor"] = floor
    return floor
