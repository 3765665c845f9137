"""What the operator has asked of a robot: stops, pauses, and which mission to follow."""

from __future__ import annotations

from stl_mpc_core.fleet.messages import NO_PAUSE, Directive, Mode, Pause
from stl_mpc_core.fleet.onboard.pilot import Pilot
from stl_mpc_core.planning.plan import Plan
from stl_mpc_core.world.editions import Edition, scenario_of


class Orders:
    """Each only ever counts up, so it does not matter who passes it on, or how late."""

    def __init__(self, pilot: Pilot) -> None:
        self.pilot = pilot
        self._base = pilot.scenario
        self.stops = 0
        self.pause = NO_PAUSE
        self.edition = Edition()
        self._halted = False  # by this robot's own emergency stop
        self._paused_plan: Plan | None = None
        self._scheduler_revision = 0

    def halt(self, halted: bool) -> None:
        self._halted = halted
        self.pilot.hold(Mode.STALLED, halted and Mode.STALLED in self.pilot.holds)
        self.follow_stops(self.stops)

    def follow_stops(self, stops: int) -> None:
        self.stops = max(self.stops, stops)
        stopped = self.fleet_stopped
        self.pilot.hold(Mode.STOPPED, self._halted or stopped, together=stopped)

    @property
    def fleet_stopped(self) -> bool:
        """`stops` counts each stop and each resume."""
        return bool(self.stops % 2)

    def follow_pause(self, pause: Pause) -> None:
        if pause.serial <= self.pause.serial or self.pilot.tick < 0:
            return
        missed_one = pause.serial > self.pause.serial + 1
        self.pause, plan, self._paused_plan = pause, self._paused_plan, None
        if pause.on:
            self._paused_plan = self.pilot.pause(pause)
        else:
            self.pilot.resume(pause, None if missed_one else plan)

    def follow_mission(self, directive: Directive) -> bool:
        """Returns whether the mission has changed."""
        self._scheduler_revision = directive.revision
        edition = directive.edition
        if edition is None or edition.revision <= self.edition.revision:
            return False
        self.pilot.follow_mission(scenario_of(self._base, edition))
        self.edition = edition
        return True

    @property
    def edition_to_tell(self) -> Edition | None:
        """A scheduler that has restarted learns the mission from the agents."""
        return self.edition if self._scheduler_revision < self.edition.revision else None
