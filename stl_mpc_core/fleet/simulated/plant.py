"""Simulated robots that move a tick at a time, among the scenario's pushes, faults and clutter."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping

import numpy as np
from numpy.typing import ArrayLike

from stl_mpc_core.arrays import Array
from stl_mpc_core.errors import InputError
from stl_mpc_core.fleet.simulated import lidar
from stl_mpc_core.planning.plan import braking
from stl_mpc_core.stl.formula import BATTERY, OUTSIDE
from stl_mpc_core.world.batteries import dock_at
from stl_mpc_core.world.curves import points_on
from stl_mpc_core.world.regions import Region
from stl_mpc_core.world.robot import Robot
from stl_mpc_core.world.scenario import Scenario
from stl_mpc_core.world.settings import Spans
from stl_mpc_core.world.trace import Reading, first_readings
from stl_mpc_core.world.unmapped import is_in_the_way, way_to_stop

# A user's hook, from the tick, a robot's name, its state and a generator to an added state.
Disturber = Callable[[int, str, Array, np.random.Generator], ArrayLike]

_SAFETY_GAP = 0.02  # metres from clutter at which a robot's safety stop trips
_PHASES = np.linspace(0, 1, 17)  # the shares of a tick at which a path is tested


def _within(spans: Spans, tick: int) -> bool:
    return any(first <= tick < stop for first, stop in spans)


class Plant:
    """The simulated robots and their world: states, batteries, doors and clutter."""

    def __init__(self, scenario: Scenario, disturbance: Disturber | None = None) -> None:
        self.disturbance = disturbance
        self.scenario = scenario
        self.states = {name: robot.start for name, robot in scenario.robots.items()}
        self.robots = dict(scenario.robots)
        self.mission = scenario  # with the obstacles, docks and signals of any change
        self.clutter: dict[str, Region] = {}  # that is there now
        self.levels = {n: own.battery.level for n, own in scenario.robots.items() if own.battery}
        self.stalls = dict(scenario.simulation.stalls)  # by robot, the tick at which it breaks down
        self._requested: dict[str, int] = {}  # by door, since which tick
        self._shut: list[Region] = []  # the doors that a lidar sees
        self._random = np.random.default_rng(scenario.simulation.seed)

    def add(self, robot: Robot) -> None:
        self.robots[robot.name] = robot
        self.states[robot.name] = robot.start
        if robot.battery:
            self.levels[robot.name] = robot.battery.level

    def visible(self, name: str, tick: int) -> bool:
        """Return whether the robot's odometry arrives at this tick."""
        first, stop = self.scenario.simulation.blackouts.get(name, (0, 0))
        return not first <= tick < stop

    def stalled(self, name: str, tick: int) -> bool:
        """Return whether the robot has broken down or run flat, or something holds it still."""
        held = _within(self.scenario.simulation.holds.get(name, ()), tick)
        return held or tick >= self.stalls.get(name, np.inf) or self.levels.get(name) == 0

    def signals(self, tick: int) -> dict[str, bool]:
        """Return the signals that the scenario rehearses, and whether each door is open."""
        spans, dt = self.scenario.simulation.signals, self.scenario.dt
        values = {
            name: (tick - self._requested.get(name, tick)) * dt >= door.opens_in
            for name, door in self.mission.doors.items()
        }
        rehearsed = self.mission.signals.keys() & spans.keys()
        return values | {name: _within(spans[name], tick) for name in sorted(rehearsed)}

    def request(self, doors: Collection[str], tick: int) -> None:
        """Ask for these doors to be open from this tick on. The others shut."""
        self._requested = {name: self._requested.get(name, tick) for name in doors}

    def readings(self, tick: int) -> dict[Reading, float]:
        """Return each battery's level, and each signal as 1 or -1, for the trace."""
        readings = first_readings(self.mission)
        readings.update({(OUTSIDE, n): 2.0 * on - 1 for n, on in self.signals(tick).items()})
        readings.update({(name, BATTERY): level for name, level in self.levels.items()})
        return readings

    def place_clutter(self, tick: int) -> None:
        """Put out and take away the clutter and the shut doors. Call at the start of each tick."""
        signals, doors = self.signals(tick), self.mission.doors.items()
        self._shut = [self.mission.regions[own.region] for name, own in doors if not signals[name]]
        for name, (shape, first, stop) in self.scenario.simulation.clutter.items():
            if not first <= tick < stop:
                self.clutter.pop(name, None)
            elif name not in self.clutter and not any(
                is_in_the_way(self.robots[robot], shape, state[None], self.scenario.dt)[0]
                for robot, state in self.states.items()
            ):
                self.clutter[name] = shape

    def would_hit(self, robot: Robot, path: Array) -> bool:
        """Return whether this (points, axes) path closes in on clutter, and trips a safety stop."""
        for shape in self.clutter.values():
            gaps = shape.distance(path)
            if gaps.min() < min(robot.radius + _SAFETY_GAP, gaps[0] - 1e-9):
                return True
        return False

    def _would_not_stop(self, robot: Robot, state: Array, command: Array) -> bool:
        """Return whether the robot could no longer brake short of clutter after this command."""
        then = robot.model.step(state, np.clip(command, *robot.input_limits))
        centre, moved = state[robot.model.position[:2]], (then - state)[robot.model.position]
        reach = np.abs(moved).sum() + 2 * way_to_stop(robot, then[None], self.scenario.dt)[0]
        # A cheap test first: clutter whose bounding box is out of reach cannot be hit.
        outlines = (shape.outline - centre for shape in self.clutter.values())
        if all(max(*o.min(axis=0), *-o.max(axis=0)) > reach + robot.radius for o in outlines):
            return False
        later = braking(robot, then, 0)
        curves = robot.model.curves(np.vstack([state, later.states]))
        return self.would_hit(robot, points_on(curves, _PHASES).reshape(-1, curves.shape[2]))

    def scan(self, name: str, centres: Mapping[str, Array], first_angle: float) -> Array:
        """Return (RAYS,): the metres that the robot's lidar measures, with robots at `centres`."""
        origin, reach = centres[name][:2], self.robots[name].sensor_range
        discs = tuple(
            (*centre[:2].tolist(), radius)
            for other, centre in centres.items()
            if other != name
            and math.dist(centre[:2], origin) < reach + (radius := self.robots[other].radius)
        )
        walls = self.mission.walls if self.mission.walled else None
        shapes = (*self.clutter.values(), *self._shut)
        return lidar.scan(tuple(origin.tolist()), first_angle, reach, walls, shapes, discs).copy()

    def drain(self) -> None:
        """Drain or charge each battery for one tick. Call before the robots move on."""
        for name, level in self.levels.items():
            robot = self.robots[name]
            assert robot.battery
            rate = -self.scenario.simulation.drain.get(name, 1.0) / robot.battery.lasts
            if dock_at(self.mission, robot, self.states[name]):
                rate = 1 / robot.battery.charges_in
            self.levels[name] = min(max(level + rate * self.scenario.dt, 0.0), 1.0)

    def push(self, tick: int) -> Array:
        """Return (axes,): a random push, to add to one robot's velocity after this tick."""
        disturbance = self.scenario.simulation.disturbance
        is_over = disturbance.until is not None and tick >= disturbance.until
        size = 0.0 if is_over else disturbance.velocity
        return self._random.uniform(-size, size, len(self.scenario.axes))

    def step(self, tick: int, commands: Mapping[str, Array | None]) -> dict[str, Array]:
        """Move these robots on, and return the inputs applied. With no command a robot brakes."""
        applied = {}
        self.drain()
        for name, command in commands.items():
            robot, state = self.robots[name], self.states[name]
            stalled = self.stalled(name, tick)
            if self.clutter and command is not None and not stalled:
                stalled = self._would_not_stop(robot, state, command)
            if command is None or stalled:
                command = robot.model.brake(state, robot.input_limits)
            applied[name] = np.clip(command, *robot.input_limits)
            pushes = robot.model.pushes(self.scenario.dt)
            pushed = pushes @ self.push(tick)[: pushes.shape[1]]
            if self.disturbance:
                pushed = pushed + self._disturbed(self.disturbance, tick, name)
            self.states[name] = robot.model.step(state, applied[name]) + (0 if stalled else pushed)
        return applied

    def _disturbed(self, hook: Disturber, tick: int, name: str) -> Array:
        """Return what the user's hook adds to the robot's next state."""
        state, what = self.states[name], f"disturbance({tick}, {name!r}, state, rng)"
        try:
            added = np.asarray(hook(tick, name, state.copy(), self._random), float)
        except Exception as error:
            raise InputError(f"{what} raised {type(error).__name__}: {error}") from error
        if added.shape != state.shape or not np.isfinite(added).all():
            wanted = f"{len(state)} finite numbers ({', '.join(self.robots[name].model.states)})"
            raise InputError(f"{what} must return {wanted}, and returned {added.tolist()}")
        return added
