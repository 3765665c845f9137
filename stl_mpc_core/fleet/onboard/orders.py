"""What the operator has asked of a robot: stops, pauses, and which mission to follow."""

from __future__ import annotations

import math

from stl_mpc_core.fleet.messages import NO_PAUSE, Directive, Mode, Pause
from stl_mpc_core.fleet.onboard.pilot import Pilot
from stl_mpc_core.planning.plan import Plan
from stl_mpc_core.world.editions import Edition, scenario_of

_EPOCHS_KEPT = 4  # schedulers whose messages may still be under way


class _StopCount:
    """The number of stops plus resumes, so that odd means stopped and the highest count wins.

    A scheduler that has just restarted counts from zero. So each stop that is news from its
    scheduler stops the robot whatever its count, and only the newest scheduler can resume it.
    """

    def __init__(self) -> None:
        self.value = 0
        self._heard: dict[int, int] = {}  # by epoch, the highest count

    def follow(self, count: int, epoch: int, newest_epoch: int) -> None:
        """Take the count of the scheduler `epoch`, which may be older than the newest one heard."""
        is_news = count > self._heard.get(epoch, 0)
        if is_news:
            self._heard[epoch] = count
            self._heard = dict(list(self._heard.items())[-_EPOCHS_KEPT:])
        if count % 2 and is_news:
            self.value = max(self.value | 1, count)  # the next odd count, unless it is odd
        elif epoch >= newest_epoch:
            self.value = max(self.value, count)


class Orders:
    """The stops and the mission that a robot is under, whatever order their messages came in."""

    def __init__(self, pilot: Pilot) -> None:
        self.pilot = pilot
        self._base = pilot.scenario  # as it was loaded, before any edition
        self.pause = NO_PAUSE  # the one that the pilot follows
        self.edition = Edition()
        self._stops, self._pauses = _StopCount(), _StopCount()
        self._newest_pause = NO_PAUSE  # which waits for the pilot's first tick
        self._halted = False  # by this robot's own emergency stop
        self._stands_from = math.inf  # the tick by which a stop has brought it to rest
        self._paused_plan: Plan | None = None  # the one to go on with after the pause
        self._scheduler_revision = 0

    @property
    def stops(self) -> int:
        """The fleet's emergency stops plus resumes."""
        return self._stops.value

    @property
    def fleet_stopped(self) -> bool:
        return bool(self.stops % 2)

    @property
    def stopped(self) -> bool:
        """Whether any stop or pause of an operator is in force."""
        return self._halted or self.fleet_stopped or self._newest_pause.on

    @property
    def should_stand(self) -> bool:
        """Whether it is stopped, and has had the time to come to rest."""
        return self.stopped and self.pilot.tick >= self._stands_from

    def halt(self, halted: bool) -> None:
        """Set or end this robot's own emergency stop. To end it also frees a stalled robot."""
        self._halted = halted
        self.pilot.hold(Mode.STALLED, halted and Mode.STALLED in self.pilot.holds)
        self.apply()

    def follow_stops(self, directive: Directive, newest_epoch: int) -> None:
        """Take the stop and the pause from any scheduler's directive, however old."""
        self._stops.follow(directive.stops, directive.epoch, newest_epoch)
        self._pauses.follow(directive.pause.serial, directive.epoch, newest_epoch)
        if self._pauses.value > self._newest_pause.serial:
            self._newest_pause = directive.pause._replace(serial=self._pauses.value)
        self.apply()

    def follow_a_neighbours_pause(self, pause: Pause) -> None:
        """Take a newer pause from a neighbour, but no resume: that could be out of date."""
        if pause.on and pause.serial > self._pauses.value:
            self._pauses.value, self._newest_pause = pause.serial, pause
            self.apply()

    def apply(self) -> None:
        """Have the pilot do what is in force. Call also on each tick."""
        pilot, pause = self.pilot, self._newest_pause
        pilot.hold(Mode.STOPPED, self._halted or self.fleet_stopped, together=self.fleet_stopped)
        if pilot.tick < 0:
            return
        if pause != self.pause:
            missed_one = pause.serial > self.pause.serial + 1
            self.pause, plan, self._paused_plan = pause, self._paused_plan, None
            if pause.on:
                self._paused_plan = pilot.pause(pause)
            else:
                pilot.resume(pause, None if missed_one else plan)
        self._stands_from = min(self._stands_from, pilot.rests_from) if self.stopped else math.inf

    def follow_mission(self, directive: Directive) -> bool:
        """Take the directive's edition if it is newer, and return whether the mission changed."""
        self._scheduler_revision = directive.revision
        edition = directive.edition
        if edition is None or edition.revision <= self.edition.revision:
            return False
        before, self.edition = self.pilot.mission, edition
        self.pilot.follow_mission(scenario_of(self._base, edition))
        return self.pilot.mission is not before

    @property
    def edition_to_tell(self) -> Edition | None:
        """The edition, if the scheduler lacks it, as it does after a restart; else None."""
        return self.edition if self._scheduler_revision < self.edition.revision else None
