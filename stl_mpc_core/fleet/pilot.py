"""The half of an agent that drives: it follows the adopted plan, and meets the robot's faults."""

from __future__ import annotations

from collections.abc import Mapping

from stl_mpc_core.arrays import Array
from stl_mpc_core.fleet.messages import Mode
from stl_mpc_core.fleet.tracking import Tracker
from stl_mpc_core.planning.plan import Plan, braking, parked
from stl_mpc_core.planning.verify import Verdict, verify
from stl_mpc_core.world.scenario import Robot, Scenario

_REACTION = 3  # ticks in hand when braking for a collision: to notice, to tell and to be heard


class Pilot:
    """`boot` must grow from one start of the agent to the next, so that versions do."""

    def __init__(self, scenario: Scenario, robot: Robot, boot: int) -> None:
        self.scenario, self.robot, self.tracker = scenario, robot, Tracker(scenario, robot)
        self.plan = self._route = parked(robot, robot.start)
        self.mode = Mode.UNPLANNED
        self.version, self.breaks = boot, 0
        self.tick, self.lead_in = -1, 0
        self.state: Array | None = None
        self.holds: set[Mode] = set()  # the reasons to stay at rest
        self._unseen = 0

    def adopt(self, future: Plan) -> None:
        """Follow a plan that a turn has checked."""
        self.plan = self._route = self.plan.followed_by(future, self._oldest_needed)
        self.mode = Mode.FOLLOWING
        self.version += 1

    @property
    def _oldest_needed(self) -> int:
        return max(0, self.tick - self.scenario.horizon - 2)

    def announce(self) -> None:
        """Make the neighbours check their plans against this one."""
        self.version += 1
        self.breaks = self.version

    def hold(self, reason: Mode, on: bool) -> None:
        (self.holds.add if on else self.holds.discard)(reason)
        if self.tick >= 0 and self.holds and self.mode != max(self.holds):
            self._brake(max(self.holds))

    def stand(self, state: Array) -> None:
        """Before the start: a robot that is moved needs a new first plan."""
        if self.state is None or self.tracker.strayed(self.plan, 0, state):
            self.plan, self.mode = parked(self.robot, state), Mode.UNPLANNED
            self.version += 1
        self.state = state

    def observe(self, tick: int, state: Array | None, wait: bool) -> None:
        self._unseen = 0 if state is not None else self._unseen + tick - self.tick
        self.tick, self.state = tick, state
        self.tracker.remember(tick, self.plan.at(tick)[0] if state is None else state)
        blind = self._unseen * self.scenario.dt > self.scenario.faults.odometry_timeout
        self.hold(Mode.BLIND, blind)
        self.hold(Mode.WAITING, wait)
        if state is None:
            return
        if not self.holds and (self.mode == Mode.UNPLANNED or not self.mode.mobile):
            self.tracker.forgive()
            self._brake(Mode.YIELDING)
        elif self.tracker.strayed(self.plan, tick, state):
            self._stray(state)

    def _stray(self, state: Array) -> None:
        if self.mode not in (Mode.FOLLOWING, Mode.RECOVERING):
            self._brake(self.mode)
        elif self.tracker.stalled(self.plan, self.tick, state):
            self.hold(Mode.STALLED, True)
        elif self.tracker.tube.gain.any():
            recovery = self.tracker.recovery(self._route, self.tick, state, self.lead_in)
            self._leave_plan(recovery, Mode.RECOVERING)
        else:
            self._brake(Mode.YIELDING)

    def _braking(self) -> Plan:
        state = self.plan.at(self.tick)[0] if self.state is None else self.state
        return braking(self.robot, state, self.tick)

    def _brake(self, mode: Mode) -> None:
        self._leave_plan(self._braking(), mode)

    def _leave_plan(self, future: Plan, mode: Mode) -> None:
        self.plan, self.mode = self.tracker.with_past(future), mode
        self.announce()

    def judge(self, others: Mapping[str, Plan], plan: Plan | None = None) -> Verdict:
        plans = {**others, self.robot.name: plan or self.plan}
        return verify(self.scenario, (self.robot.name,), plans, max(self.tick, 0))

    def give_way(self, collision: int, others: Mapping[str, Plan]) -> None:
        """Brake if a collision at that tick is too near to plan around, and braking helps."""
        stop = self._braking()
        if (
            self.mode in (Mode.FOLLOWING, Mode.RECOVERING)
            and collision <= stop.loop_start + _REACTION
        ):
            anyway = self.judge(others, self.tracker.with_past(stop)).collision
            if anyway is None or anyway[0] >= collision:
                self._leave_plan(stop, Mode.YIELDING)

    @property
    def braking(self) -> bool:
        return self.tick < 0 or self.mode not in (Mode.FOLLOWING, Mode.RECOVERING)

    def input(self) -> Array:
        if self.braking and self.state is not None:
            return self.robot.model.brake(self.state, self.robot.input_limits)
        return self.tracker.input(self.plan, self.tick, self.state)
