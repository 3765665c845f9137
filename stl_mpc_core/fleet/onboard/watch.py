"""An agent's verdict on its own plan, and the help that it asks for."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import partial

from stl_mpc_core.fleet.background import Background, Runner
from stl_mpc_core.fleet.messages import Mode, Need
from stl_mpc_core.fleet.onboard.pilot import Pilot
from stl_mpc_core.planning.check.verify import (
    Verdict,
    open_tasks,
    verify,
    verify_motion,
    verify_tasks,
)
from stl_mpc_core.planning.margins.movers import mover_of
from stl_mpc_core.planning.plan import Plan

_NEAR_SECONDS, _NEAR_TICKS = 3.0, 6  # beyond its way to stop, looked at while a check is under way
_FIRST_BACK_OFF = 2  # ticks after every kind of help has failed; each further failure doubles it
_BACK_OFFS_IN_A_LOOP = 4  # a back-off grows to one part in so many of the loop's period
_LEAST_CAP = 4 * _FIRST_BACK_OFF  # ticks to which it may grow, however short the loop
_PATIENT_LEAD_INS = 2  # it waits for a held-up neighbour only if no collision is nearer than these


class Watch:
    """The check of one robot's plan, and the choice of help when that fails.

    It asks for a cheap repair first, then a search of its own, then a team. Then it backs off.
    """

    def __init__(self, pilot: Pilot, runner: Runner) -> None:
        self.pilot = pilot
        self.verdict = Verdict()
        self._check: Background[Verdict] = Background(runner)
        self._version = pilot.version  # of the plan that the last check was of
        self._judged: object = (0, pilot.scenario)  # what the verdict rests on; None if it is stale
        self._motion_judged: object = None  # the same, of its part about contacts and limits
        self._next_need = Need.REPAIR
        self._retry_at = 0  # the tick until which it asks for nothing
        self._resigned = False  # to being late, until something changes
        self._back_off = _FIRST_BACK_OFF  # ticks, after the next failure
        self._patient_until = 0  # the tick

    def doubt(self) -> None:
        """Have the plan checked again in full."""
        self._judged = self._motion_judged = None

    def wake(self) -> None:
        """Check the plan again and allow all help again, since something has changed nearby."""
        self.doubt()
        self._try_again()

    def follow_mission(self) -> None:
        """Check the plan again and allow all help again, after the pilot's scenario changes."""
        self._judged = None
        self._try_again()

    def _try_again(self) -> None:
        self._retry_at, self._resigned = 0, False

    def wait_for_a_neighbour(self) -> None:
        """Put off asking for help for the time margin, since a neighbour is held up.

        One that is held up for less than that needs nobody to take over its work.
        """
        scenario = self.pilot.scenario
        self._patient_until = self.pilot.tick + int(scenario.planner.time_margin / scenario.dt)

    @property
    def _patient(self) -> bool:
        """Whether it can afford to go on waiting for a neighbour that is held up."""
        pilot, collision = self.pilot, self.verdict.collision
        clear = not collision or collision[0] > pilot.tick + _PATIENT_LEAD_INS * pilot.lead_in
        return (
            pilot.tick < self._patient_until
            and pilot.mode == Mode.FOLLOWING
            and clear
            and not self.verdict.called
            and not self._loses_a_priority
        )

    @property
    def _loses_a_priority(self) -> bool:
        """Whether the plans lose a task for which others should give way."""
        lowest = min((task.priority for task in self.pilot.scenario.tasks), default=0)
        return any(priority > lowest for priority, _ in self.verdict.lateness)

    def assess(self, others: Mapping[str, Plan]) -> Verdict:
        """Return the newest verdict, and start a check if something has put that in doubt."""
        pilot = self.pilot
        self._take_verdict()
        is_due = self._judged != (pilot.breaks, pilot.scenario) and pilot.tick >= 0
        if is_due and not self._check.busy and pilot.scenario.planner.terminal != "none":
            self._judged = pilot.breaks, pilot.scenario
            plans = {**others, pilot.name: pilot.plan}
            # A pause has no end yet, so it says nothing of the tasks.
            check = verify_motion if pilot.mode == Mode.PAUSED else verify
            work = partial(check, pilot.scenario, (pilot.name,), plans, pilot.tick)
            motion = pilot.breaks, pilot.scenario.floor, pilot.scenario.robots
            # If only the tasks have changed, contacts and limits need no second check.
            if motion == self._motion_judged and self.verdict.clean and check is verify:
                tasks = open_tasks(pilot.scenario, (pilot.name,), plans.keys(), pilot.tick)
                work = partial(verify_tasks, pilot.scenario, tasks, plans, pilot.tick)
            self._motion_judged = motion
            self._check.start(work, basis=pilot.version)
            self._take_verdict()
        return self.verdict

    def _take_verdict(self) -> None:
        """Take the result of the check, if it has ended and was of the present plan."""
        was_busy, was_blocked = self._check.busy, self._blocked
        if (verdict := self._check.take(basis=self.pilot.version)) is not None:
            self.verdict, self._version = verdict, self.pilot.version
            if self._blocked and not was_blocked:
                self._try_again()
        elif was_busy and not self._check.busy:  # it was of a plan that has been replaced
            self.doubt()

    @property
    def outdated(self) -> bool:
        """Whether the verdict is on an earlier plan, while the check of this one is under way."""
        return self._check.busy and self._version != self.pilot.version

    def danger(self, others: Mapping[str, Plan]) -> int | None:
        """Return the first tick that the robot had better stop short of, or None if there is none.

        While the full check is under way, the next few seconds are checked at once.
        """
        pilot = self.pilot
        ticks = [None if self.outdated else self.verdict.danger]
        if self._check.busy:
            scenario, plans = pilot.scenario, {**others, pilot.name: pilot.plan}
            ahead = mover_of(scenario, pilot.robot).ramp + _NEAR_SECONDS / scenario.dt
            until = pilot.tick + math.ceil(ahead) + _NEAR_TICKS
            ticks.append(verify_motion(scenario, (pilot.name,), plans, pilot.tick, until).danger)
        return min((tick for tick in ticks if tick is not None), default=None)

    @property
    def _blocked(self) -> bool:
        """Whether the plan runs into something that has turned up since it was made."""
        collision = self.verdict.collision
        return bool(collision and collision[1] in self.pilot.scenario.transient)

    @property
    def _urgent(self) -> bool:
        """Whether the trouble will not pass: no plan to follow, a collision or a failing loop."""
        verdict = self.verdict
        return self.pilot.mode != Mode.FOLLOWING or bool(verdict.collision or verdict.lost_forever)

    @property
    def _only_late(self) -> bool:
        """Whether the plan is safe, and gets round to all its recurring work in the end."""
        verdict = self.verdict
        served = all(math.isfinite(verdict.late[task]) for task in verdict.lost_forever)
        return self.pilot.mode == Mode.FOLLOWING and verdict.drivable and served

    @property
    def _savable(self) -> bool:
        """Whether a window that the plan loses is still open."""
        return self.verdict.lost_until >= max(self.pilot.tick, 0)

    @property
    def feasible(self) -> bool:
        """Whether the plan keeps all that can still be kept."""
        given_up = self._resigned or not self._savable or self.pilot.tick < self._retry_at
        urgent = self._urgent and not (self._resigned and self._only_late)
        return self.verdict.drivable and not (urgent or self.verdict.excess) and given_up

    def need(self) -> Need:
        """Return the help to ask the scheduler for now. If none is needed, start afresh."""
        pilot = self.pilot
        if not pilot.mode.mobile or not (self._urgent or self._savable):
            self._next_need = Need.REPAIR
            self._try_again()
            self._back_off = _FIRST_BACK_OFF
            return Need.NOTHING
        if self._patient or (self.outdated and pilot.mode == Mode.FOLLOWING):
            return Need.NOTHING
        if pilot.tick < self._retry_at or (self._resigned and self._only_late):
            return Need.NOTHING
        if pilot.mode == Mode.YIELDING or self._blocked:  # no stretch can mend that
            self._next_need = max(self._next_need, Need.REPLAN)
        if self.verdict.called and pilot.mode == Mode.FOLLOWING:  # whoever is nearest should go
            self._next_need = Need.TEAM
        return self._next_need

    def tried(self, period: int) -> None:
        """Move on to the next kind of help, or back off, after a turn.

        If the turn has helped, `need` starts afresh. `period` is the ticks of the plans' loop.
        """
        tick = self.pilot.tick
        if self._resigned and not self._only_late:  # things have got worse
            self._try_again()
        if self._resigned or tick < self._retry_at or self._patient:
            return
        if self._next_need < Need.TEAM:
            self._next_need = Need(self._next_need + 1)
        elif self._urgent and self._only_late and self._back_off > _FIRST_BACK_OFF:
            self._next_need, self._resigned = Need.REPLAN, True
        elif self._urgent:
            self._next_need, self._retry_at = Need.REPLAN, tick + self._back_off
            cap = max(period // _BACK_OFFS_IN_A_LOOP, _LEAST_CAP)
            self._back_off = min(2 * self._back_off, cap)
        else:  # only some windows are lost, so let those close
            self._next_need, self._retry_at = Need.REPAIR, self.verdict.lost_until + 1
