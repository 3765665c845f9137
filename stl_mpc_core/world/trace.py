"""Robots' states and inputs over consecutive ticks, and the paths between them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from stl_mpc_core.arrays import Array
from stl_mpc_core.stl.formula import BATTERY, OUTSIDE
from stl_mpc_core.world.curves import least_along, points_on, spread, straight
from stl_mpc_core.world.models import Model
from stl_mpc_core.world.regions import Region
from stl_mpc_core.world.scenario import Scenario

SAMPLES_PER_TICK = 20
_PHASES = np.arange(SAMPLES_PER_TICK) / SAMPLES_PER_TICK


Reading = tuple[str, str]  # (robot, BATTERY) or (OUTSIDE, a signal's name)


def first_readings(scenario: Scenario) -> dict[Reading, float]:
    """Return each signal and each level, as the scenario begins."""
    signals = {(OUTSIDE, n): 1.0 if own.initial else -1.0 for n, own in scenario.signals.items()}
    levels = {(n, BATTERY): own.battery.level for n, own in scenario.robots.items() if own.battery}
    return {**signals, **levels}


class Samples(NamedTuple):
    """Samples are one robot's rows as they were recorded, at these fractional ticks."""

    ticks: Array  # (samples,)
    states: Array  # (samples, states)
    inputs: Array  # (samples, inputs)

    def cut(self, first: int, last: float) -> Samples:
        """Return the rows that span these ticks, with their ticks counted from `first`."""
        low, high = np.searchsorted(self.ticks, [first, last])
        rows = slice(max(low - 1, 0), high + 1)
        return Samples(self.ticks[rows] - first, self.states[rows], self.inputs[rows])


def _outside(region: Region, points: Array, rows: Array) -> Array:
    """Return the negated depth of the points, as the `distance` that `least_along` minimises."""
    return -region.depth(points)


class Trace:
    """A Trace is what the robots did over consecutive ticks.

    `states[robot]` and `inputs[robot]` have a row for each tick, and NaN where unknown. `finer`
    holds the robots that were also seen between ticks. `readings` holds the batteries' levels under
    (robot, BATTERY), and the signals, as 1 or -1, under (OUTSIDE, name).
    """

    def __init__(
        self,
        scenario: Scenario,
        states: Mapping[str, Array],
        inputs: Mapping[str, Array],
        finer: Mapping[str, Samples] | None = None,
        readings: Mapping[Reading, Array] | None = None,
    ) -> None:
        self.scenario = scenario
        self.states = states
        self.inputs = inputs
        self.finer = finer or {}
        self.readings = readings or {}

    def __len__(self) -> int:
        return len(next(iter(self.states.values())))

    def column(self, robot: str, name: str) -> Array:
        """Return one state of a robot, or one reading, at every tick."""
        states = self.scenario.robots[robot].model.states if robot != OUTSIDE else ()
        if name in states:
            return self.states[robot][:, states.index(name)]
        if (robot, name) in self.readings:
            return self.readings[robot, name]
        return np.full(len(self), first_readings(self.scenario)[robot, name])

    def position(self, robot: str) -> Array:
        """Return the robot's centre, as (ticks, axes) in metres."""
        return self.states[robot][:, self.scenario.robots[robot].model.position]

    def depth(self, robot: str, region: str) -> Array:
        """Return how deep the robot's centre is in the region at each tick, negative outside."""
        return self.scenario.region(region).depth(self.position(robot))

    def deepest(self, robot: str, region: str) -> Array:
        """Return the greatest `depth` on the way from each tick to the next.

        Where the path stays well outside the region, it is only the greatest of three samples.
        """
        shape = self.scenario.region(region)
        depth = self.depth(robot, region)
        curves = self.curves(robot)
        centres, radii = spread(curves)
        around = shape.depth(centres)
        depth[:-1] = np.maximum(depth[:-1], np.maximum(around, depth[1:]))
        near = np.flatnonzero(around + radii > 0)
        for part in shape.parts if len(near) else ():
            least = least_along(curves[near], partial(_outside, part), 1.0)
            depth[near] = np.maximum(depth[near], -least)
        return depth

    def cut(self, first: int, stop: int | None = None) -> Trace:
        """Return the ticks from `first` up to, but not including, `stop`."""
        states, inputs = (
            {name: rows[first:stop] for name, rows in table.items()}
            for table in (self.states, self.inputs)
        )
        finer = {name: own.cut(first, stop or np.inf) for name, own in self.finer.items()}
        readings = {key: values[first:stop] for key, values in self.readings.items()}
        return Trace(self.scenario, states, inputs, finer, readings)

    @staticmethod
    def joined(parts: Sequence[Trace]) -> Trace:
        """Return the parts one after another, with the last one's robots."""
        scenario = parts[-1].scenario
        states, inputs, finer = {}, {}, {}
        starts = np.cumsum([0, *map(len, parts)])
        for name, robot in scenario.robots.items():
            rows = [part._rows_of(name, robot.model) for part in parts]
            states[name], inputs[name] = (np.concatenate(own) for own in zip(*rows, strict=True))
            if any(name in part.finer for part in parts):
                seen = []
                for part, own, start in zip(parts, rows, starts, strict=False):
                    ticks, *values = part.finer.get(name, Samples(np.arange(len(part)), *own))
                    seen.append((ticks + start, *values))
                ticks, x, u = (np.concatenate(own) for own in zip(*seen, strict=True))
                once = np.unique(ticks.round(6), return_index=True)[1]  # parts share their edges
                finer[name] = Samples(ticks[once], x[once], u[once])
        readings = {
            key: np.concatenate(
                [part.readings.get(key, np.full(len(part), np.nan)) for part in parts]
            )
            for key in dict.fromkeys(key for part in parts for key in part.readings)
        }
        return Trace(scenario, states, inputs, finer, readings)

    def _rows_of(self, name: str, model: Model) -> tuple[Array, Array]:
        """Return the robot's states and inputs, which are all NaN if it is not in this trace."""
        if name in self.states:
            return self.states[name], self.inputs[name]
        states, inputs = (
            np.full((len(self), len(n)), np.nan) for n in (model.states, model.inputs)
        )
        return states, inputs

    def path(self, robot: str) -> Array:
        """Return the centre at SAMPLES_PER_TICK moments of each tick, and at the last tick."""
        model = self.scenario.robots[robot].model
        if seen := self.finer.get(robot):
            moments = np.arange((len(self) - 1) * SAMPLES_PER_TICK + 1) / SAMPLES_PER_TICK
            axes = seen.states[:, model.position].T
            return np.column_stack([np.interp(moments, seen.ticks, axis) for axis in axes])
        samples = points_on(self.curves(robot), _PHASES)
        return np.vstack([samples.reshape(-1, samples.shape[2]), self.position(robot)[-1:]])

    def curves(self, robot: str) -> Array:
        """Return the control points of the centre's path between ticks: (ticks - 1, 3, axes)."""
        curves = straight(self.position(robot))
        middle = self.scenario.robots[robot].model.waypoints(self.states[robot])
        curves[:, 1] = np.where(np.isnan(middle), curves[:, 1], middle)
        return curves
