"""The operator's orders to the whole fleet: the emergency stop, the pause, and their end."""

from __future__ import annotations

import math

from stl_mpc_core.fleet.latch import Latch, Reply
from stl_mpc_core.fleet.scheduling.scheduler import Scheduler
from stl_mpc_core.storage.stops import StopRecord

_PAUSE_SECONDS, _PAUSE_SECONDS_EACH = 0.3, 0.02  # to check a pause, and more for each robot
_NOTICE_TICKS = 2  # for every robot to hear of a pause or a resume


class FleetStops:
    """The orders to the fleet, which are kept in `record` through the scheduler's restarts.

    `now` and each order's `given` are times in nanoseconds, as for a `Latch`.
    """

    def __init__(self, scheduler: Scheduler, record: StopRecord, now: int) -> None:
        self.scheduler = scheduler
        self.resumed = False  # a fleet that lost its run while it was stopped may start a new one
        self._stop = Latch(record, "fleet-emergency", now)
        self._pause = Latch(record, "fleet-pause", now)
        self._pass_on()

    @property
    def newest(self) -> int:
        """When the newest stop or pause was given. It grows with each, so it also names it."""
        return max(self._stop.since, self._pause.since)

    @property
    def inherited(self) -> bool:
        """Whether a stop or a pause stands from before the scheduler's restart."""
        return self._stop.inherited or self._pause.inherited

    @property
    def trouble(self) -> str:
        """What went wrong with the record on disk, or "" if nothing did."""
        return self._stop.trouble or self._pause.trouble

    @property
    def status(self) -> str | None:
        """How the fleet is held, if it is, and what to call."""
        scheduler = self.scheduler
        if not (scheduler.stopped or scheduler.pause.on or self._pause.on):
            return None
        held = "emergency stop" if scheduler.stopped else "paused"
        if self.inherited:
            held += ", from before the restart"
        return f"{held}; call the service `resume`" + " or `start`" * self.ends_with_start

    @property
    def ends_with_start(self) -> bool:
        """Whether `start` ends the hold, as it does one from before a restart with no run."""
        stopped_since = self._stop.on and not self._stop.inherited
        return self.inherited and not (self.scheduler.run or stopped_since)

    def move_to(self, record: StopRecord, now: int) -> None:
        """Use another record, once it is known whether this is a rehearsal."""
        self._stop.move_to(record, now)
        self._pause.move_to(record, now)
        self._pass_on()

    def stop(self, given: int) -> Reply:
        self.resumed = False
        self.scheduler.set_stopped(True)
        return self._stop.engage(max(given, self.newest + 1))

    def pause(self, given: int) -> Reply:
        if self.scheduler.tick < 0:
            return Reply(False, "the fleet has not started")
        reply = self._pause.engage(max(given, self.newest + 1))
        self._pass_pause_on()
        return reply

    def resume(self, given: int) -> Reply:
        """End the stop and the pause, unless either was given later than this."""
        stop, pause = self._stop, self._pause
        refusal = stop.refusal(given, "the emergency stop") or pause.refusal(given, "the pause")
        if refusal:
            return refusal
        self.resumed |= self.inherited and not self.scheduler.run
        stop.release()
        pause.release()
        self._pass_on()
        return Reply(True, self.trouble)

    def _pass_on(self) -> None:
        self.scheduler.set_stopped(self._stop.on)
        self._pass_pause_on()

    def _pass_pause_on(self) -> None:
        """Have the scheduler pause or resume, with notice enough to plan that and to tell it."""
        scenario, on = self.scheduler.scenario, self._pause.on
        seconds = _PAUSE_SECONDS + on * _PAUSE_SECONDS_EACH * len(scenario.robots)
        ticks = _NOTICE_TICKS + 1 if on else _NOTICE_TICKS  # an open turn gets a tick to end
        self.scheduler.set_paused(on, notice=ticks + math.ceil(seconds / scenario.dt))
