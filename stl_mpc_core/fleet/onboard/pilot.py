"""The half of an agent that drives: it follows the adopted plan, and meets the robot's faults."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping

import numpy as np

from stl_mpc_core import limits
from stl_mpc_core.arrays import Array
from stl_mpc_core.fleet.messages import Mode, Pause
from stl_mpc_core.fleet.onboard.tracking import Nudge, Setpoint, Tracker, setpoint
from stl_mpc_core.planning.check.contacts import first_contact
from stl_mpc_core.planning.plan import Plan, braking, parked
from stl_mpc_core.planning.stopping import (
    Braking,
    clear_stops,
    going_on,
    hard_stop,
    joint_stop,
    slowing,
)
from stl_mpc_core.world.scenario import Scenario

_NOTICE = 3  # ticks in hand when braking for a collision: to notice, to tell and to be heard
_MOST_STOPS = 6  # that are looked at for one that also suits the neighbours
_SETTLING = 1.0  # seconds after its plan has come to rest, by which a real robot has too
_NUDGE_SECONDS = 3.0  # for which a stalled robot is nudged one way, before the other is tried
_SPARE_PAST = 2  # ticks of its past that a plan keeps, beyond those that tasks can ask about
_DRIVING = (Mode.FOLLOWING, Mode.RECOVERING)


def _severity(mode: Mode) -> tuple[bool, Mode]:
    """Return a key that orders the reasons to stay at rest. The robot reports the gravest."""
    return mode == Mode.STOPPED, mode


class Pilot:
    """The driver of one robot, which holds its plan and its mode.

    `boot` must grow from one start of the agent to the next, so that versions do.

    `others` is kept up to date with the neighbours' plans. A `streamed` robot is steered between
    the ticks, by `setpoint`; any other gets one `input` for each.
    """

    def __init__(
        self, scenario: Scenario, name: str, boot: int, others: Mapping[str, Plan], streamed: bool
    ) -> None:
        self.mission = self.scenario = scenario  # as it is written, and as it stands
        self.name = name
        self.others = others
        self.streamed = streamed
        self.robot = robot = scenario.robots[name]
        self.tracker = Tracker(robot, scenario.dt, scenario.horizon)
        self.plan = self.route = parked(robot, robot.start)  # `route` is the last one adopted
        self.mode = Mode.UNPLANNED
        self.version = boot  # grows with each new plan
        self.breaks = 0  # the version of the last plan that the neighbours were not checked against
        self.tick = self.commanded = -1  # the last that was observed, and the last with an input
        self.lead_in = 0  # ticks in which feedback is expected to bring it back to its route
        self.state: Array | None = None  # as measured at this tick, if it was
        self.holds: set[Mode] = set()  # the reasons to stay at rest
        self._unseen, self._last_seen = 0, robot.start  # ticks, and the state before them
        self._told: tuple[Plan, Plan] | None = None  # its own plan, and what it tells of that
        self._brakes_from: float = 0  # the tick from which it no longer steers
        self._nudge: Nudge | None = None
        self._paused = False  # whatever its mode says
        self._lent_until: float | None = None  # the tick, while another node drives within its plan

    def adopt(self, future: Plan) -> None:
        """Follow a plan that a turn has checked."""
        self.plan = self.route = self.plan.followed_by(future, self.oldest_needed)
        self.mode = Mode.FOLLOWING
        self._brakes_from = math.inf
        self.version += 1

    @property
    def plan_to_tell(self) -> Plan:
        """The plan to report, which is the robot's own unless it is blind.

        A blind robot may have been held anywhere since it was last seen. With stopping room, it
        tells of a plan that sweeps all of that stretch in each tick.
        """
        plan = self.plan
        if self.mode != Mode.BLIND or not self.scenario.faults.stopping_room:
            return plan
        if self._told is None or self._told[0] is not plan:
            soonest = braking(self.robot, self._last_seen, 0).states[-1]
            ends = np.array([plan.states[-1], soonest])
            sweep = Plan(plan.loop_start, ends, np.zeros((2, plan.inputs.shape[1])), 2)
            moved = np.ptp(ends, axis=0).any()
            self._told = plan, plan.followed_by(sweep, plan.start) if moved else plan
        return self._told[1]

    def follow_mission(self, scenario: Scenario) -> None:
        """Take a new mission.

        The mission as it stands keeps its clutter and charges until it is worked out anew.
        """
        if scenario.robots.keys() != self.scenario.robots.keys():
            self.scenario = scenario
        self.mission = scenario

    @property
    def oldest_needed(self) -> int:
        """The first tick of its past that a plan must keep."""
        return max(0, self.tick - self._memory - _SPARE_PAST)

    @property
    def _memory(self) -> int:
        """The ticks of its past that it keeps. A scheduler that was down judges jobs by them."""
        age = self.tick - min(self.mission.first_job, self.tick)
        return max(self.mission.horizon, self.scenario.horizon, min(age, limits.PLAN_TICKS))

    @property
    def _next_tick(self) -> int:
        """The first tick whose command can still be changed."""
        return self.tick if self.streamed else max(self.tick, self.commanded + 1)

    def announce(self) -> None:
        """Make the neighbours check their plans against this one."""
        self.version += 1
        self.breaks = self.version

    # Each tick

    def stand(self, state: Array) -> None:
        """Take the state before the start. A robot that is moved needs a new first plan."""
        if self.state is None or self.tracker.strayed(self.plan, 0, state):
            self.plan = parked(self.robot, state)
            self.mode = Mode.UNPLANNED
            self.version += 1
        self.state = state

    def observe(self, tick: int, state: Array | None, wait: bool) -> None:
        """Take this tick's state, or None, and meet any fault. `wait` brakes for a neighbour."""
        if self.tick < 0:
            self.commanded = tick - 1
        self._unseen = 0 if state is not None else self._unseen + tick - self.tick
        self.tick = tick
        self.state = state
        self._last_seen = self._last_seen if state is None else state
        self.tracker.keep(self._memory)
        self.tracker.remember(tick, self.plan.at(tick)[0] if state is None else state)
        self._probe(state)
        unseen_seconds = self._unseen * self.scenario.dt
        self.hold(Mode.BLIND, unseen_seconds > self.scenario.faults.odometry_timeout)
        self.hold(Mode.WAITING, wait)
        if state is not None and self.mode == Mode.CLOCK_STEP and tick > self.rests_from:
            self.hold(Mode.CLOCK_STEP, False)
        if self._lent_until is not None and tick >= self._lent_until:
            self._overstay()
        if state is None or self._lent_until is not None:
            return
        if not self.holds and self.mode not in (*_DRIVING, Mode.YIELDING, Mode.PAUSED):
            self.tracker.forgive()
            self._stop(Mode.YIELDING)
        elif self.tracker.strayed(self.plan, tick, state) and not self._nudge:
            self._stray(state)

    def _probe(self, state: Array | None) -> None:
        """Nudge a stalled robot once it is at rest, and free it when that moves it."""
        may_move = self.holds == {Mode.STALLED} and not self._paused
        if state is None or not may_move or self.tick <= self.plan.loop_start:
            self._nudge = None
        elif self._nudge is None:
            position = self.robot.model.position
            ahead = self.route.at(self.plan.measured + 1)[0]
            self._nudge = Nudge(self.robot, state, (ahead - state)[position], self.tick)
        elif self._nudge.moved(state, self.streamed):
            self._nudge = None
            self.holds.clear()
        elif (self.tick - self._nudge.began) * self.scenario.dt >= _NUDGE_SECONDS:
            self._nudge.reverse(self.tick)  # a safety stop may hold it only from the front

    def _stray(self, state: Array) -> None:
        """Meet a robot's leaving its plan: steer it back if that can be done, or else stop it."""
        if self.mode not in _DRIVING:
            self._stop(self.mode)
        elif self.tracker.stalled(self.plan, self.tick, state):
            self.hold(Mode.STALLED, True)
        elif self.tracker.tube.gain.any():  # it has feedback
            recovery = self.tracker.recovery(self.route, self.tick, state, self.lead_in)
            self._leave_plan(recovery, Mode.RECOVERING, math.inf)
        else:
            self._stop(Mode.YIELDING)

    def input(self) -> Array:
        """Return the input for the tick just observed."""
        self.commanded = self.tick
        if self._nudge:
            return self._nudge.input
        if self.tick >= self._brakes_from and self.state is not None:
            return self.robot.model.brake(self.state, self.robot.input_limits)
        return self.tracker.input(self.plan, self.tick, self.state)

    def setpoint(self, tick: int, seconds: float) -> Setpoint:
        """Return what a streamed robot should be doing, this long after the tick began."""
        target = setpoint(self.robot, self.plan, tick, seconds)
        if nudge := self._nudge:
            return target._replace(position=nudge.state[self.robot.model.position] + nudge.pull)
        return target._replace(braking=tick >= self._brakes_from)

    # Stops

    def hold(self, reason: Mode, on: bool, together: bool = False) -> None:
        """Set or clear one reason to stay at rest, and brake for the gravest that is left.

        `together` says that the neighbours are stopping too.
        """
        if on:
            self.holds.add(reason)
        else:
            self.holds.discard(reason)
        if self.tick < 0 or not self.holds:
            return
        if self._lent_until is not None:
            self._overstay()
        gravest = max(self.holds, key=_severity)
        if self.mode != gravest:
            self._nudge = None
            self._stop(gravest, together)

    @property
    def rests_from(self) -> int:
        """The tick from which a robot that brakes is sure to be seen at rest."""
        return self.plan.loop_start + math.ceil(_SETTLING / self.scenario.dt)

    def _is_off_plan(self) -> bool:
        return self.state is not None and self.tracker.strayed(self.plan, self.tick, self.state)

    def _stop(self, mode: Mode, together: bool = False) -> None:
        """Leave the plan for a stop, in this mode.

        A robot that has strayed or stalled brakes hard from where it is. Any other stops clear of
        the walls if it can. With `together`, the neighbours stop too.
        """
        if self.state is not None and (self._is_off_plan() or mode == Mode.STALLED):
            stop = hard_stop(self.robot, self.state, self.tick)
        elif together:
            plans = {**self.others, self.name: self.plan}
            stop = joint_stop(self.scenario, plans, self._next_tick)[self.name]
        elif mode in (Mode.STOPPED, Mode.AT_DOOR):
            stop = next(clear_stops(self.scenario, self.name, self.plan, self._next_tick))
        else:
            stop = self._safest_stop()[0]
        self._leave_plan(stop.plan, mode, stop.brakes_from)

    def _safest_stop(self) -> tuple[Braking, float]:
        """Return the hardest stop that leaves the neighbours time to react, or else the best.

        The best is at rest for longest before its first contact with another robot. The tick of
        that contact comes with the stop, and is infinite if there is none.
        """
        stops = clear_stops(self.scenario, self.name, self.plan, self._next_tick)
        tried = []
        for stop in itertools.islice(stops, _MOST_STOPS):
            plans = {**self.others, self.name: stop.plan}
            hit = first_contact(self.scenario, self.name, plans, stop.plan.start, walls=False)
            contact = hit[0] if hit else math.inf
            tried.append((stop, contact))
            if self.scenario.faults.stopping_room or contact > stop.plan.loop_start + _NOTICE:
                return tried[-1]
        return max(tried, key=lambda each: each[1] - each[0].plan.loop_start)

    def give_way(self, collision: int) -> None:
        """Brake if a collision at that tick is too near to plan around, and braking helps."""
        soonest = hard_stop(self.robot, self.plan.at(self.tick)[0], self.tick).plan.loop_start
        if self.mode in _DRIVING and collision <= soonest + _NOTICE:
            stop, contact = self._safest_stop()
            if contact >= collision or self.scenario.faults.stopping_room:
                self._leave_plan(stop.plan, Mode.YIELDING, stop.brakes_from)

    def _leave_plan(self, future: Plan, mode: Mode, brakes_from: float) -> None:
        """Follow a plan that no turn has checked, and have the neighbours check theirs against it.

        The measured states take the place of the planned past.
        """
        planned = self.plan.followed_by(future, min(self.tick, future.start))
        seen = self.tracker.with_past(planned)
        self.plan = Plan(seen.start, seen.states, seen.inputs, seen.period, self.tick)
        self.mode = mode
        self._brakes_from = brakes_from
        self.announce()

    # Another node's turn to drive

    @property
    def handed_over(self) -> bool:
        """Whether another node has the robot. Only `take_back` ends that, and no stop does."""
        return self._lent_until is not None or Mode.HANDED_OVER in self.holds

    def lend(self, until: float) -> None:
        """Hand the robot over to another node.

        Its plan stands if it is back before the tick `until`.
        """
        self.mode = Mode.HANDED_OVER
        self._lent_until = until

    def _overstay(self) -> None:
        """Give up the plan of a robot that another node still has, and hold it as handed over."""
        self._lent_until = None
        self.holds.add(Mode.HANDED_OVER)
        self._stop(Mode.HANDED_OVER)

    def take_back(self) -> None:
        """End a hand-over. The robot goes on with its plan if it is in time and in place."""
        in_time, self._lent_until = self._lent_until is not None, None
        self.holds.discard(Mode.HANDED_OVER)
        self.tracker.forgive()
        if self.tick < 0:
            return
        if in_time and not self._is_off_plan():
            self.mode = Mode.FOLLOWING
        else:
            self._stop(max(self.holds, key=_severity, default=Mode.YIELDING))

    # Pauses

    def pause(self, pause: Pause) -> Plan | None:
        """Slow down with the fleet, and return the plan to go on with, or None if it cannot."""
        plan = self.plan
        slowed = None
        self._paused, self._nudge = True, None
        if self._lent_until is not None:
            self._overstay()
        if self.mode == Mode.FOLLOWING and pause.begins >= self._next_tick:
            slowed = slowing(self.scenario, self.robot, plan, pause.begins, pause.ramp)
        if slowed and not first_contact(
            self.scenario, self.name, {self.name: slowed}, pause.begins
        ):
            self.plan = plan.followed_by(slowed, self.oldest_needed)
            self.mode = Mode.PAUSED
            self.announce()
            return plan
        if self.mode in _DRIVING:
            self._stop(Mode.PAUSED, together=True)
        elif self.mode == Mode.YIELDING:
            self.mode = Mode.PAUSED
        return None

    def resume(self, pause: Pause, plan: Plan | None) -> None:
        """Go on with the plan that `pause` returned, if it still stands where that left it.

        Otherwise the robot yields until it has a new plan.
        """
        self._paused = False
        if self.mode != Mode.PAUSED:
            return
        delayed = None
        if plan and self._brakes_from == math.inf and pause.resumes >= self._next_tick:
            delayed = going_on(
                self.scenario, self.robot, plan, pause.begins, pause.ramp, pause.resumes
            )
        if delayed is None:
            self._stop(Mode.YIELDING)
        else:
            self.adopt(delayed)
            self.announce()
