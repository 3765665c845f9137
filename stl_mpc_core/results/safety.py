"""The clearance that a run kept, between ticks too, and the limits that it exceeded."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from stl_mpc_core.arrays import Array
from stl_mpc_core.stl.formula import BATTERY
from stl_mpc_core.stl.robustness import VIOLATED_BELOW
from stl_mpc_core.world import clearance
from stl_mpc_core.world.curves import lengths, straight
from stl_mpc_core.world.robot import Robot
from stl_mpc_core.world.scenario import Scenario
from stl_mpc_core.world.trace import Samples, Trace
from stl_mpc_core.world.unmapped import is_in_the_way

_CHUNK_SAMPLES = 4000  # ticks times robots in one chunk of the trace
_LEAST_CHUNK = 10  # ticks, however many robots there are
_SLIVER = 1e-5  # metres by which a point on the workspace's edge is moved inwards
_NEAR = 2.0  # metres from clutter, beyond which it is not measured


@dataclass(frozen=True)
class Safety:
    """Safety holds the least clearances so far, in metres, and the worst breach of each limit."""

    robots: float = np.inf
    obstacles: float = np.inf
    edge: float = np.inf  # of the workspace
    # By robot and quantity, each as the summary's `limits_exceeded` lists it.
    exceeded: Mapping[tuple[str, str], dict[str, Any]] = field(default_factory=dict)
    unplaced: frozenset[str] = frozenset()  # robots that lack positions, and so are not judged
    clutter: float = np.inf
    appeared: Mapping[str, int] = field(default_factory=dict)  # by simulated clutter, the tick
    levels: Mapping[str, float] = field(default_factory=dict)  # by robot, its battery's least

    def after(self, trace: Trace, offset: int) -> Safety:
        """Return these findings with a stretch added, which begins at the tick `offset`.

        The stretch may overlap those before.
        """
        scenario = trace.scenario
        known = {name: np.isfinite(trace.position(name)).all(axis=1) for name in scenario.robots}
        come_and_go = scenario.retired.union(scenario.joined)
        placed = [name for name in known if np.all(known[name]) or name in come_and_go]
        robots, obstacles, edge = self.robots, self.obstacles, self.edge
        for first, last in _chunks(trace, offset, [known[name] for name in placed]):
            present = [name for name in placed if np.all(np.asarray(known[name])[first : last + 1])]
            if present:
                chunk = trace.cut(first, last + 1)
                chunk.scenario = _at(scenario, offset + first)
                robots, obstacles = _least_gaps(chunk, present, robots, obstacles)
        for name in scenario.robots:
            position = trace.position(name)
            gaps = np.minimum(position - scenario.workspace[0], scenario.workspace[1] - position)
            edge = gaps[np.isfinite(gaps)].min(initial=edge)
        exceeded = dict(self.exceeded)
        for item in _limits_exceeded(trace, offset):
            key = item["robot"], item["name"]
            exceeded[key] = max(exceeded.get(key, item), item, key=_excess)
        unplaced = self.unplaced | (known.keys() - set(placed))
        levels = dict(self.levels)
        for (name, _), values in trace.readings.items():
            if name in scenario.robots and np.isfinite(values).any():
                levels[name] = min(levels.get(name, np.inf), float(np.nanmin(values)))
        clutter = self._among_clutter(trace, offset)
        return Safety(robots, obstacles, edge, exceeded, unplaced, *clutter, levels)

    def _among_clutter(self, trace: Trace, offset: int) -> tuple[float, dict[str, int]]:
        """Return the least clearance from simulated clutter, and when each piece appeared."""
        scenario, least, appeared = trace.scenario, self.clutter, dict(self.appeared)
        for name, (shape, first, stop) in scenario.simulation.clutter.items():
            first, stop = max(first - offset, 0), int(min(stop - offset, len(trace)))
            if name not in appeared and first < stop:
                taken = [
                    is_in_the_way(robot, shape, trace.states[each][first:stop], scenario.dt)
                    for each, robot in scenario.robots.items()
                ]
                for row in np.flatnonzero(~np.any(taken, axis=0))[:1]:
                    appeared[name] = offset + first + int(row)
            first = max(appeared.get(name, offset + stop) - offset, 0)
            alone = replace(scenario, map=None, obstacles={name: shape})
            for each, robot in scenario.robots.items() if first < stop else ():
                curves = _curves(trace.cut(first, stop), each)
                curves = curves[np.isfinite(curves).all(axis=(1, 2))]
                for _, distances in clearance.from_obstacles(alone, curves, robot.radius + _NEAR):
                    least = min(least, distances.min() - robot.radius)
        return least, appeared

    def entry(self, scenario: Scenario) -> dict[str, Any]:
        """Return the summary's `safety`. A clearance is None where there is nothing to measure."""
        gaps = {
            "robot_clearance": self.robots,
            "obstacle_clearance": self.obstacles,
            "workspace_clearance": self.edge,
        }
        if scenario.simulation.clutter:
            gaps["clutter_clearance"] = self.clutter
        return {
            "held": bool(min(gaps.values()) >= VIOLATED_BELOW and not self.exceeded),
            **{key: float(gap) if np.isfinite(gap) else None for key, gap in gaps.items()},
            "limits_exceeded": list(self.exceeded.values()),
            "not_judged": [name for name in scenario.robots if name in self.unplaced],
            **({"least_levels": dict(self.levels)} if self.levels else {}),
        }


def _excess(item: dict[str, Any]) -> float:
    return float(abs(item["value"] - item["limit"]))


def _chunks(trace: Trace, offset: int, known: Sequence[Any]) -> Iterator[tuple[int, int]]:
    """Return the first and last row of each chunk, in which no robot or shape comes or goes.

    `known` has for each robot a Boolean for each row: whether its position is known there.
    """
    last = len(trace) - 1
    cuts = set(range(0, max(last, 1), max(_LEAST_CHUNK, _CHUNK_SAMPLES // len(trace.states))))
    events = [tick - offset for span in trace.scenario.spans.values() for tick in span if tick]
    for ticks in known:
        events += [int(tick) + step for tick in np.flatnonzero(np.diff(ticks)) for step in (0, 1)]
    firsts = sorted(cuts.union(row for row in events if 0 < row < last))
    return zip(firsts, [*firsts[1:], last], strict=True)


def _at(scenario: Scenario, tick: int) -> Scenario:
    """Return the scenario with only the obstacles that stand at this tick."""
    if not scenario.spans:
        return scenario

    def stands(name: str) -> bool:
        since, until = scenario.spans[name]
        return since <= tick and (until is None or tick < until)

    return replace(scenario, obstacles={n: o for n, o in scenario.obstacles.items() if stands(n)})


def _least_gaps(
    trace: Trace, names: list[str], robots: float, obstacles: float
) -> tuple[float, float]:
    """Return the least gaps between robots and from obstacles, given the least so far.

    Whatever cannot come nearer than those is skipped, such as robots whose paths' boxes are apart.
    """
    scenario = trace.scenario
    radii = np.array([scenario.robots[name].radius for name in names])
    curves = np.array([_curves(trace, name) for name in names])  # (robots, steps, 3, axes)
    low = curves.min(axis=(1, 2))
    high = curves.max(axis=(1, 2))
    for i in range(1, len(names)):
        bound = np.maximum(low[:i] - high[i], low[i] - high[:i]).max(axis=1) - radii[:i] - radii[i]
        for j in bound.argsort():
            if bound[j] >= robots:
                break
            bodies = radii[i] + radii[j]
            robots = min(robots, lengths(curves[i, :, 0] - curves[j, :, 0]).min() - bodies)
            distances = clearance.between(curves[i], curves[j], robots + bodies)
            robots = min(robots, distances.min() - bodies)
    for own, radius in zip(curves, radii, strict=True):
        if not radius:  # a point cannot slip between a wall and the workspace's edge
            for edge, inwards in zip(scenario.workspace, (_SLIVER, -_SLIVER), strict=True):
                own = np.where(np.abs(own - edge) < _SLIVER, edge + inwards, own)
        if scenario.map:
            obstacles = min(obstacles, scenario.map.walls.distance(own[:, 0, :2]).min() - radius)
        obstacles = min(obstacles, clearance.to_some_obstacle(scenario, own[:, 0]) - radius)
        for _, distances in clearance.from_obstacles(scenario, own, obstacles + radius):
            obstacles = min(obstacles, distances.min() - radius)
    return robots, obstacles


def _curves(trace: Trace, name: str) -> Array:
    """Return the Bézier control points of each step of the robot's path: (steps, 3, axes)."""
    if len(trace) == 1:
        return straight(trace.position(name)[[0, 0]])
    return straight(trace.path(name)) if trace.finer else trace.curves(name)


def _speeds(robot: Robot, seen: Samples, dt: float) -> Array:
    """Return the robot's speed at each sample.

    A recording with no velocities shows only each step's mean speed. A sample then gets the lesser
    of those before and after it.
    """
    speeds = robot.model.speeds(seen.states, seen.inputs)
    if np.isfinite(speeds).any() or len(speeds) < 3:
        return speeds
    steps = (
        lengths(np.diff(seen.states[:, robot.model.position], axis=0)) / np.diff(seen.ticks) / dt
    )
    return np.concatenate([[np.nan], np.minimum(steps[:-1], steps[1:]), [np.nan]])


def _limits_exceeded(trace: Trace, offset: int) -> list[dict[str, Any]]:
    """Return the worst breach of each limit by each robot, in a stretch from the tick `offset`."""
    exceeded = []
    for name, robot in trace.scenario.robots.items():
        at_ticks = Samples(np.arange(len(trace)), trace.states[name], trace.inputs[name])
        seen = trace.finer.get(name, at_ticks)
        limits = np.hstack([robot.state_limits, robot.input_limits])
        names = robot.model.states + robot.model.inputs
        columns = [*seen.states.T, *seen.inputs.T]
        if np.isfinite(robot.top_speed):
            names += ("speed",)
            columns.append(robot.model.speeds(seen.states, seen.inputs))
            limits = np.column_stack([limits, [-np.inf, robot.top_speed]])
        if robot.battery and (name, BATTERY) in trace.readings:
            names += (BATTERY,)
            columns.append(
                np.interp(seen.ticks, np.arange(len(trace)), trace.column(name, BATTERY))
            )
            limits = np.column_stack([limits, [robot.battery.reserve, np.inf]])
        bounds = list(limits.T)
        if (floor := trace.scenario.map) and floor.speed:
            points = np.nan_to_num(seen.states[:, robot.model.position[:2]])
            names += ("masked_speed",)
            columns.append(_speeds(robot, seen, trace.scenario.dt))
            bounds.append(
                np.array([np.full(len(points), -np.inf), floor.speed.at(points, robot.full_speed)])
            )
        for column, values, (low, high) in zip(names, columns, bounds, strict=True):
            room = np.nan_to_num(np.minimum(values - low, high - values), nan=np.inf)
            # A position's limits are the workspace, which is judged as a clearance.
            if column not in trace.scenario.axes and room.min() < VIOLATED_BELOW:
                value = float(values[room.argmin()])
                tick = offset + int(seen.ticks[room.argmin()])
                worst = {"value": value, "limit": float(np.clip(values, low, high)[room.argmin()])}
                exceeded.append({"robot": name, "name": column, "tick": tick, **worst})
    return exceeded
