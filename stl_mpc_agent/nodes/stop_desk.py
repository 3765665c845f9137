"""Where the scheduler's node takes an operator's stops, and keeps them through a restart."""

from __future__ import annotations

import math
from collections.abc import Callable

from stl_mpc_agent.base.runtime import FleetNode, Remark
from stl_mpc_agent.base.state import KeptStop
from stl_mpc_core.fleet.scheduling.scheduler import Scheduler

_PAUSE_SECONDS, _PAUSE_SECONDS_EACH = 0.3, 0.02  # to check a pause, and more for each robot


class StopDesk:
    """`tell` sends the directives at once."""

    def __init__(
        self,
        node: FleetNode,
        scheduler: Scheduler,
        state: str,
        rehearsal: bool,
        tell: Callable[[], None],
    ) -> None:
        self.scheduler = scheduler
        self.resumed = False  # a fleet that lost its run while it was stopped may start a new one
        self._tell = tell
        self._stop = KeptStop(node, "fleet-emergency", state, rehearsal)
        self._pause = KeptStop(node, "fleet-pause", state, rehearsal)
        self._order()
        node.serve("emergency_stop", self._on_stop)
        node.serve("pause", self._on_pause)
        node.serve("resume", self._on_resume)

    @property
    def inherited(self) -> bool:
        return self._stop.inherited or self._pause.inherited

    @property
    def trouble(self) -> str | None:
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
        stopped_since = self._stop.on and not self._stop.inherited
        return self.inherited and not (self.scheduler.run or stopped_since)

    def switch(self, rehearsal: bool) -> None:
        if self._stop.switch(rehearsal) | self._pause.switch(rehearsal):
            self._order()

    def end(self) -> Remark | None:
        remarks = [kept.set(False) for kept in (self._stop, self._pause)]
        self._order()
        return remarks[0] or remarks[1]

    def _order(self) -> None:
        self.scheduler.set_stopped(self._stop.on)
        self._order_pause(self._pause.on)

    def _order_pause(self, on: bool) -> None:
        scenario = self.scheduler.scenario
        seconds = _PAUSE_SECONDS + on * _PAUSE_SECONDS_EACH * len(scenario.robots)
        self.scheduler.set_paused(on, notice=2 + on + math.ceil(seconds / scenario.dt))

    def _on_stop(self) -> Remark | None:
        self.resumed = False
        self.scheduler.set_stopped(True)
        self._tell()
        return self._stop.set(True)

    def _on_pause(self) -> str | None:
        if self.scheduler.tick < 0:
            return "the fleet has not started"
        remark = self._pause.set(True)
        self._order_pause(True)
        self._tell()
        return remark

    def _on_resume(self) -> Remark | None:
        self.resumed |= self.inherited and not self.scheduler.run
        remark = self.end()
        self._tell()
        return remark
