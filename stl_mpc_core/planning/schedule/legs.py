"""Legs: trajectories from rest to rest, along the lattice's quickest way, made drivable by the LP.

A leg knows nothing of time or of robots that move, so it is solved once and used on every lap.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from stl_mpc_core import tuning
from stl_mpc_core.arrays import Array
from stl_mpc_core.planning.check.outcome import adopted, judged
from stl_mpc_core.planning.check.verify import verify
from stl_mpc_core.planning.encoding.active_constraints import Span, pins_of
from stl_mpc_core.planning.margins.movers import mover_of
from stl_mpc_core.planning.plan import Plan, parked
from stl_mpc_core.planning.routing.smoothing import drivable, guess
from stl_mpc_core.planning.routing.surroundings import lattice_box
from stl_mpc_core.planning.turn import Goal, Loop, Turn
from stl_mpc_core.routes.lattice import Lattice
from stl_mpc_core.routes.one_way import directed_lattice
from stl_mpc_core.routes.traffic import Track
from stl_mpc_core.routes.travel import ANYONE
from stl_mpc_core.stl.formula import Formula, In, dist
from stl_mpc_core.world.curves import lengths
from stl_mpc_core.world.robot import Robot
from stl_mpc_core.world.scenario import Scenario, Task

Point = tuple[float, float]


class Standing(NamedTuple):
    """A robot that a leg goes round, and the distance to keep between their centres."""

    centre: Point
    apart: float


@dataclass(frozen=True, eq=False)
class Driver:
    """One kind of robot, alone on a floor under some rules.

    `bare` is the same with no clutter and no rules. Its legs are tried first, since they last.
    """

    alone: Scenario
    lattice: Lattice
    bare: Driver | None

    @property
    def robot(self) -> Robot:
        return self.alone.robots[ANYONE]

    @property
    def pivot(self) -> int:
        """The ticks that it needs to turn to a leg's way, or to a place's heading."""
        return self.alone.pivot_ticks(self.robot)

    @cached_property
    def hindrances(self) -> Scenario:
        """The floor with only what `bare` lacks: the clutter and the rules."""
        lasting = self.bare.alone.obstacles if self.bare else {}
        clutter = {n: shape for n, shape in self.alone.obstacles.items() if n not in lasting}
        return replace(self.alone, map=None, obstacles=clutter)

    def has_heading(self, place: Formula) -> bool:
        """Return whether the robot is to face a given way while it stays in the place."""
        return isinstance(place, In) and place.region in self.alone.headings


@dataclass(frozen=True)
class _Kind:
    """All that a leg depends on besides the floor. Robots that are alike have equal kinds."""

    values: tuple[object, ...]
    scenario: Scenario = field(compare=False)
    robot: Robot = field(compare=False)


def driver_of(scenario: Scenario, name: str, rules: frozenset[Formula]) -> Driver:
    """Return the robot's driver, under these rules `of_anyone`."""
    robot = scenario.robots[name]
    limits = robot.state_limits.tobytes(), robot.input_limits.tobytes()
    bounds = robot.top_speed, robot.max_jerk, robot.max_disturbance, robot.max_tracking_error
    settings = repr(scenario.planner.cost), scenario.faults.stopping_room, robot.interface.offset
    turning = scenario.pivot_ticks(robot), *scenario.headings
    body = mover_of(scenario, robot), robot.model.name, robot.radius
    values = *body, *limits, *bounds, *settings, *turning
    kind = _Kind(values, scenario, robot)
    lasting = {n: shape for n, shape in scenario.obstacles.items() if n not in scenario.transient}
    bare = _driver(replace(scenario, obstacles=lasting).floor, kind, frozenset(), None)
    return _driver(scenario.floor, kind, rules, bare) if rules or scenario.transient else bare


@lru_cache(32)
def _driver(floor: Scenario, kind: _Kind, rules: frozenset[Formula], bare: Driver | None) -> Driver:
    robot = replace(kind.robot, name=ANYONE)
    alone = replace(
        floor,
        robots={ANYONE: robot},
        tasks=tuple(Task(str(rule), rule) for rule in sorted(rules, key=str)),
        planner=kind.scenario.planner,
        faults=kind.scenario.faults,
        headings=kind.scenario.headings,
    )
    lattice = directed_lattice(floor, mover_of(alone, robot), lattice_box(alone, robot), rules)
    return Driver(alone, lattice, bare)


@lru_cache(1024)
def leg(driver: Driver, start: Point, end: Point, others: tuple[Standing, ...] = ()) -> Plan | None:
    """Return a plan that sets off at tick 0 and ends at rest, or None if there is no way."""
    usual = leg(driver.bare, start, end, others) if driver.bare else None
    if usual and verify(driver.hindrances, (ANYONE,), {ANYONE: usual}, 0).clean:
        return usual
    scenario, turn = _among(driver, start, others)

    def is_clean(plan: Plan) -> bool:
        return judged(scenario, turn, {ANYONE: plan}).clean

    for pace, toll in zip(tuning.PACES, tuning.TOLLS, strict=True):
        if (way := _way(driver, start, end, others, toll)) is None:
            return None
        track = _track(driver, *way, pace)
        own = replace(turn, loop=Loop(track.lead_in, 0))
        guesses = {ANYONE: _guess(scenario, track, own)}
        span = Span((ANYONE,), 0, track.lead_in)
        pins = pins_of(scenario, adopted(scenario, own, guesses), span, np.inf)
        if plan := drivable(scenario, own, guesses, pins, [], is_clean):
            return plan
    return None


def state_at(robot: Robot, point: Point) -> Array:
    """Return the robot's state at rest there."""
    state = np.zeros(len(robot.model.states))
    state[robot.model.position] = point
    return state


def _among(driver: Driver, start: Point, others: tuple[Standing, ...]) -> tuple[Scenario, Turn]:
    """Return the leg's own small mission, in which each other robot is as wide as its berth."""
    robot, room = driver.robot, driver.lattice.mover.room
    robots, plans = {ANYONE: robot}, {ANYONE: parked(robot, state_at(robot, start))}
    for number, (centre, apart) in enumerate(others):
        radius = max(apart + tuning.BERTH - room - (room - robot.radius), tuning.BERTH)
        other = replace(robot, name=f"standing {number}", radius=radius)
        robots[other.name], plans[other.name] = other, parked(other, state_at(other, centre))
    scenario = replace(driver.alone, robots=robots) if others else driver.alone
    return scenario, Turn(Goal.ROUTE, (ANYONE,), 0, Loop(0, 1), plans)


def closed_by(lattice: Lattice, start: Point, others: tuple[Standing, ...]) -> Array:
    """Return (nodes,): those too near a standing robot. One that starts that near can leave."""
    closed = np.zeros(lattice.free.size, bool)
    spacing = lattice.frame.spacing
    for centre, apart in others:
        berth = min(apart + tuning.BERTH + spacing / 2, math.dist(start, centre) - spacing)
        closed |= lengths(lattice.frame.points - centre) < berth
    return closed


def lattice_avoiding(driver: Driver, others: Iterable[Standing]) -> Lattice:
    """Return the driver's lattice, with these robots as walls."""
    lattice, rules = driver.lattice, {task.formula for task in driver.alone.tasks}
    spare = tuning.BERTH + lattice.frame.spacing / 2
    if not (berths := {dist(ANYONE, centre) >= apart + spare for centre, apart in others}):
        return lattice
    box = lattice_box(driver.alone, driver.robot)
    return directed_lattice(lattice.scenario, lattice.mover, box, frozenset(rules | berths))


def quickest_way(
    lattice: Lattice, start: Point, targets: Array, tolls: Array | None = None
) -> Array | None:
    """Return the nodes of the quickest way to any of the `targets`, or None if there is none."""
    if (entry := lattice.entry(np.array(start))) is None:
        return None
    # Most ways are not much longer than a straight line, and a sweep that ends there is quick.
    straight = lengths(lattice.frame.points[targets] - start).min(initial=np.inf)
    for limit in (tuning.USUAL_DETOUR * straight / lattice.mover.speed + 1, np.inf):
        found = lattice.field_to(targets, limit, tolls)
        if np.isfinite(found.ticks[entry]):
            return found.way_from(entry)
    return None


def _way(
    driver: Driver, start: Point, end: Point, others: tuple[Standing, ...], toll: float
) -> tuple[Array, Array] | None:
    """Return the (n, 2) points of the quickest way, and the ticks to each at full speed.

    A node beside a wall counts `toll` times over.
    """
    lattice, tolls = driver.lattice, None
    if others or toll > 1:
        tolls = np.where(lattice.to_the_side < 2 * lattice.frame.spacing, toll, 1.0)
        tolls[closed_by(lattice, start, others)] = np.inf
    last = lattice.entry(np.array(end))
    if last is None or (tolls is not None and tolls[last] == np.inf):
        return None
    if (nodes := quickest_way(lattice, start, np.array([last]), tolls)) is None:
        return None
    points = np.vstack([start, lattice.frame.points[nodes], end])
    steps = lengths(np.diff(points, axis=0)) / lattice.mover.speed
    steps[1 : len(nodes)] = np.diff(lattice.ticks_along(nodes))
    return points, np.append(0.0, steps.cumsum())


def _track(driver: Driver, points: Array, ticks: Array, pace: float) -> Track:
    """Return a point for each tick, at that share of full speed."""
    mover, cruise = driver.lattice.mover, float(ticks[-1])
    duration = max(math.ceil(mover.rest_to_rest(cruise) / pace), 2)
    done = mover.progress(np.arange(duration + 1), duration, cruise)
    along = np.column_stack([np.interp(done, ticks, axis) for axis in points.T])
    along[-1] = points[-1]
    return Track(along, 1, mover.room)


def _guess(scenario: Scenario, track: Track, turn: Turn) -> Plan:
    """Return states along the track, of which the last is at rest."""
    plan = guess(scenario, ANYONE, track, turn)
    plan.states[-1] = state_at(scenario.robots[ANYONE], tuple(track.points[-1]))
    return plan
