"""Robots' states and inputs over consecutive ticks, and the paths between them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from stl_mpc_core.arrays import Array
from stl_mpc_core.world.scenario import Scenario

SAMPLES_PER_TICK = 20
_PHASE = np.arange(SAMPLES_PER_TICK) / SAMPLES_PER_TICK
_BEZIER = np.stack([(1 - _PHASE) ** 2, 2 * _PHASE * (1 - _PHASE), _PHASE**2], axis=1)


class Samples(NamedTuple):
    """One robot's rows as they were recorded, at these fractional ticks."""

    ticks: Array
    states: Array
    inputs: Array

    def cut(self, first: int, last: float) -> Samples:
        low, high = np.searchsorted(self.ticks, [first, last])
        rows = slice(max(low - 1, 0), high + 1)
        return Samples(self.ticks[rows] - first, self.states[rows], self.inputs[rows])


class Trace:
    """`states[robot]` and `inputs[robot]` have a row for each tick, and NaN where unknown.

    `finer` holds the robots that were also seen between ticks.
    """

    def __init__(
        self,
        scenario: Scenario,
        states: Mapping[str, Array],
        inputs: Mapping[str, Array],
        finer: Mapping[str, Samples] | None = None,
    ) -> None:
        self.scenario, self.states, self.inputs, self.finer = scenario, states, inputs, finer or {}

    def __len__(self) -> int:
        return len(next(iter(self.states.values())))

    def column(self, robot: str, name: str) -> Array:
        """One state or input of a robot, at every tick."""
        model = self.scenario.robots[robot].model
        if name in model.states:
            return self.states[robot][:, model.states.index(name)]
        return self.inputs[robot][:, model.inputs.index(name)]

    def position(self, robot: str) -> Array:
        return self.states[robot][:, self.scenario.robots[robot].model.position]

    def depth(self, robot: str, region: str) -> Array:
        return self.scenario.region(region).depth(self.position(robot))

    def cut(self, first: int, stop: int | None = None) -> Trace:
        states, inputs = (
            {name: rows[first:stop] for name, rows in table.items()}
            for table in (self.states, self.inputs)
        )
        finer = {name: own.cut(first, stop or np.inf) for name, own in self.finer.items()}
        return Trace(self.scenario, states, inputs, finer)

    def path(self, robot: str) -> Array:
        """The centre at SAMPLES_PER_TICK moments of each tick, and at the last tick."""
        model = self.scenario.robots[robot].model
        if seen := self.finer.get(robot):
            moments = np.arange((len(self) - 1) * SAMPLES_PER_TICK + 1) / SAMPLES_PER_TICK
            axes = seen.states[:, model.position].T
            return np.column_stack([np.interp(moments, seen.ticks, axis) for axis in axes])
        points, middle = self.position(robot), model.waypoints(self.states[robot])
        middle = np.where(np.isnan(middle), (points[:-1] + points[1:]) / 2, middle)
        samples = _BEZIER @ np.stack([points[:-1], middle, points[1:]], axis=1)
        return np.vstack([samples.reshape(-1, points.shape[1]), points[-1:]])
