"""The feedback that holds a robot to its plan, and what to expect of one that has left it."""

from __future__ import annotations

from collections import deque
from typing import NamedTuple

import numpy as np

from stl_mpc_core.arrays import Array
from stl_mpc_core.planning.plan import Plan, braking
from stl_mpc_core.world.robot import Robot
from stl_mpc_core.world.tube import tube_of

_STALLED_BELOW = 1e-3  # the odds that it still drives, under which a robot counts as stalled
_LIKE_BRAKING = 0.5  # a state's distance from braking over that from its plan: less is evidence
_SHORTEST_RECOVERY = 4  # ticks
_SPARE_STATES = 3  # that are remembered beyond the ticks asked for: the present one, and two older
_LONGEST_GAP = 10_000  # skipped ticks that are filled in with the next measured state

_TWITCH = 2e-4  # of a state: less than the clearance of plans, and more than rounding
_PULL = 0.8  # of a real robot's tracking error: how far a nudge moves its setpoint


class Setpoint(NamedTuple):
    """The motion that a robot should have at one moment between ticks. Each array is (axes,)."""

    position: Array
    velocity: Array
    acceleration: Array
    braking: bool = False  # if so it only sheds speed, wherever that leaves it


def setpoint(robot: Robot, plan: Plan, tick: int, seconds: float) -> Setpoint:
    """Return where an integrator's plan is, this long after the tick began."""
    state, planned = plan.at(tick)
    position = state[robot.model.position]
    velocity = planned
    acceleration = 0 * planned
    if len(robot.model.velocity):
        velocity = state[robot.model.velocity]
        acceleration = planned
    position = position + seconds * velocity + seconds**2 / 2 * acceleration
    return Setpoint(position, velocity + seconds * acceleration, acceleration)


class Nudge:
    """A move too small to matter, which a stalled robot keeps trying, to learn when it is free.

    A streamed robot has its setpoint moved by `pull` (axes,), in metres. Any other gets `input`.
    """

    def __init__(self, robot: Robot, state: Array, heading: Array, tick: int) -> None:
        """Begin a nudge from this state. `heading` is the way that it was going, along the axes."""
        self.robot = robot
        self.state = state
        self.began = tick
        model = robot.model
        length = float(np.linalg.norm(heading))
        way = heading / length if length > 1e-9 else np.eye(len(heading))[0]
        self.pull = _PULL * robot.max_tracking_error * way
        idle = np.zeros(len(model.inputs))
        full = np.eye(len(idle))[0] * robot.input_limits[1]
        change = np.abs(model.step(state, full) - model.step(state, idle)).max()
        self.input = full * min(1.0, _TWITCH / max(float(change), 1e-12))

    def reverse(self, tick: int) -> None:
        """Nudge the other way from this tick on."""
        self.began = tick
        self.pull = -self.pull
        self.input = np.clip(-self.input, *self.robot.input_limits)

    def moved(self, state: Array, streamed: bool) -> bool:
        """Return whether the robot has made more than half of the move."""
        if streamed and self.pull.any():
            way = (state - self.state)[self.robot.model.position]
            return bool(way @ self.pull > self.pull @ self.pull / 2)
        return bool(np.abs(state - self.state).max() > _TWITCH / 2)


class Tracker:
    """One robot's feedback law, and the record of its measured states."""

    def __init__(self, robot: Robot, dt: float, horizon: int) -> None:
        self.robot = robot
        self.tube = tube_of(robot, dt)
        self._seen: deque[Array] = deque(maxlen=horizon + _SPARE_STATES)
        self._last_tick = -1
        self._if_stalled: Plan | None = None  # how it would brake from where it last strayed
        self._odds_of_driving = 1.0  # against its having stalled

    def keep(self, ticks: int) -> None:
        """Remember the states of at least this many ticks from now on."""
        if ticks + _SPARE_STATES > (self._seen.maxlen or 0):
            self._seen = deque(self._seen, ticks + _SPARE_STATES)

    def remember(self, tick: int, state: Array) -> None:
        """Record the state at this tick, and at any ticks that were skipped before it."""
        if tick > self._last_tick:
            ticks = min(tick - self._last_tick, _LONGEST_GAP) if self._seen else 1
            self._seen.extend([state] * ticks)
            self._last_tick = tick

    def input(self, plan: Plan, tick: int, state: Array | None) -> Array:
        """Return u = u_plan + K (x - x_plan), within the limits."""
        nominal, planned = plan.at(tick)
        feedback = 0.0 if state is None else self.tube.gain @ (state - nominal)
        return np.clip(planned + feedback, *self.robot.input_limits)

    def strayed(self, plan: Plan, tick: int, state: Array) -> bool:
        """Return whether the state is further from the plan than its tube allows."""
        return bool((np.abs(state - plan.at(tick)[0]) > self.tube.tolerance).any())

    def stalled(self, plan: Plan, tick: int, state: Array) -> bool:
        """Return whether the robot has stalled: it keeps moving as if it braked.

        Call each time the robot strays.
        The evidence multiplies: one exact match is enough, and noisy ones take several.
        """
        judged = np.isfinite(self.tube.tolerance)
        ratio = 1.0
        if len(self._seen) > 1 and not self.robot.max_tracking_error:  # one tick tells
            self._if_stalled = braking(self.robot, self._seen[-2], tick - 1)
        if self._if_stalled:
            ends = (self._if_stalled.at(tick)[0], plan.at(tick)[0])
            braked, driven = (np.linalg.norm((state - end)[judged]) for end in ends)
            ratio = float(braked / driven)
        self._odds_of_driving = self._odds_of_driving * ratio if ratio < _LIKE_BRAKING else 1.0
        self._if_stalled = braking(self.robot, state, tick)
        return self._odds_of_driving < _STALLED_BELOW

    def forgive(self) -> None:
        """Forget the evidence of a stall."""
        self._if_stalled = None
        self._odds_of_driving = 1.0

    def with_past(self, future: Plan) -> Plan:
        """Return a plan of the measured states, followed by `future`."""
        if not self._seen:
            return future
        first = self._last_tick - len(self._seen) + 1
        idle = np.zeros((len(self._seen), len(self.robot.model.inputs)))
        return Plan(first, np.array(self._seen), idle, 1).followed_by(future, first)

    def recovery(self, route: Plan, tick: int, state: Array, lead_in: int) -> Plan:
        """Return a plan of where feedback will take the robot.

        It joins `route` after a lead-in, close or not.
        """
        steps = max(lead_in, _SHORTEST_RECOVERY)
        ticks = np.arange(tick, max(tick + steps, route.loop_start) + route.period)
        states = route.states_at(ticks)
        inputs = route.inputs_at(ticks)
        for k in range(steps):
            wanted = inputs[k] + self.tube.gain @ (state - states[k])
            states[k] = state
            inputs[k] = np.clip(wanted, *self.tube.input_limits)
            state = self.robot.model.step(state, inputs[k])
        return Plan(tick, states, inputs, route.period, tick)
