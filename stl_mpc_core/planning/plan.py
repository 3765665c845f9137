"""A plan: a lead-in and a loop, which give a robot's state and input at every tick."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stl_mpc_core.arrays import Array
from stl_mpc_core.world.robot import Robot

_LONGEST_STOP = 1000


@dataclass(frozen=True, eq=False)
class Plan:
    """A Plan is one robot's states and inputs at every tick: a lead-in, and then a loop.

    Row i holds tick `start + i`, and the last `period` rows repeat forever.

    The first rows are the robot's past, so a plan can be judged without any earlier one.
    `states` is (rows, states) and `inputs` (rows, inputs), in the order of the robot's model.
    States up to the tick `measured` were observed, and need no margin.
    """

    start: int
    states: Array
    inputs: Array
    period: int
    measured: int = 0

    @property
    def loop_start(self) -> int:
        """Return the tick at which the loop first begins."""
        return self.start + len(self.states) - self.period

    def rows(self, ticks: Array) -> Array:
        """Return the row for each tick. The first row also stands for all earlier ticks."""
        lead_in, rows = len(self.states) - self.period, ticks - self.start
        in_loop = (rows - lead_in) % self.period if self.period > 1 else 0
        return np.maximum(np.minimum(rows, lead_in + in_loop), 0)

    def states_at(self, ticks: Array) -> Array:
        return self.states.take(self.rows(ticks), axis=0)

    def inputs_at(self, ticks: Array) -> Array:
        return self.inputs.take(self.rows(ticks), axis=0)

    def at(self, tick: int) -> tuple[Array, Array]:
        """Return the state and the input at one tick."""
        row = self.rows(np.array(tick))
        return self.states[row], self.inputs[row]

    def followed_by(self, future: Plan, since: int) -> Plan:
        """Return this plan from the tick `since` until `future` starts, and then `future`."""
        past = np.arange(min(since, future.start), future.start)
        return Plan(
            future.start - len(past),
            np.vstack([self.states_at(past), future.states]),
            np.vstack([self.inputs_at(past), future.inputs]),
            future.period,
            max(self.measured, future.measured),
        )

    def with_stretch(self, first: int, states: Array, inputs: Array) -> Plan:
        """Return a plan from the tick `first` on: these rows, and then this plan again."""
        after = first + len(states)
        rest = self.rows(np.arange(after, max(after, self.loop_start) + self.period))
        states = np.vstack([states, self.states[rest]])
        return Plan(first, states, np.vstack([inputs, self.inputs[rest]]), self.period)

    @cached_property
    def bounds(self) -> Array:
        """Return the least and the greatest value of each state."""
        return np.array([[column.min(), column.max()] for column in self.states.T]).T


def parked(robot: Robot, state: Array, tick: int = 0) -> Plan:
    """Return a plan that stays in this state, whether or not the dynamics allow it.

    It is the stand-in for no plan.
    """
    return Plan(tick, np.array([state]), np.zeros((1, len(robot.model.inputs))), 1, tick)


def braking(robot: Robot, state: Array, tick: int) -> Plan:
    """Return a plan that brakes to rest as hard as the limits allow, and stays there."""
    states, inputs = [], []
    for _ in range(_LONGEST_STOP):
        states.append(state)
        inputs.append(robot.model.brake(state, robot.input_limits))
        state = robot.model.step(state, inputs[-1])
        if np.abs(state - states[-1]).max() < 1e-9:
            break
    return Plan(tick, np.array(states), np.array(inputs), 1, tick)


def states_by(plans: Mapping[str, Plan]) -> Callable[[str, Array], Array | None]:
    """Return a function from a robot's name and some ticks to its states, or None with no plan."""
    return lambda name, ticks: plans[name].states_at(ticks) if name in plans else None
