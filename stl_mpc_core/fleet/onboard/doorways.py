"""A robot at the fleet's doors: it asks for those on its way, and enters none that is not open."""

from __future__ import annotations

import numpy as np

from stl_mpc_core.conditions.present import Conditions
from stl_mpc_core.fleet.messages import Mode
from stl_mpc_core.fleet.onboard.pilot import Pilot
from stl_mpc_core.planning.margins import doors


class Doorways:
    """The doors that one robot asks for and waits at.

    `open` holds the doors that this robot itself has heard to be open. So it keeps out of a shut
    one whatever becomes of the scheduler.
    """

    def __init__(self, pilot: Pilot) -> None:
        self.pilot = pilot
        self.open: set[str] = set()
        self.wanted: tuple[str, ...] = ()  # those that it is in, or needs to be open soon
        self._awaited: set[str] = set()  # those at which it has stopped, until it drives again

    def hear(self, name: str, is_open: bool) -> None:
        if is_open:
            self.open.add(name)
        else:
            self.open.discard(name)

    def observe(self, conditions: Conditions) -> None:
        """Note the doors ahead, and brake for a shut one. Call each tick, after the pilot."""
        pilot, mission = self.pilot, self.pilot.mission
        if not (mission.doors or self._awaited):
            return
        if pilot.mode == Mode.FOLLOWING:
            self._awaited.clear()
        self._awaited &= mission.doors.keys()
        wanted, must_brake = set(self._awaited), False
        for name, door in mission.doors.items():
            ticks = pilot.tick + np.arange(doors.notice(mission, pilot.robot, door) + 1)
            passage = doors.passage(mission, pilot.robot, door, pilot.plan.states_at(ticks))
            if passage.is_within or passage.enters is not None:
                wanted.add(name)
            last_chance = doors.ticks_to_stop(mission, pilot.robot)
            if (
                name not in self.open
                and passage.enters is not None
                and passage.enters <= last_chance
            ):
                self._awaited.add(name)
                must_brake = True
        self.wanted = tuple(sorted(wanted))
        # A door that is stuck is an obstacle to its plans, so it may then look for another way.
        is_waiting = Mode.AT_DOOR in pilot.holds and self._awaited - self.open - {*conditions.stuck}
        pilot.hold(Mode.AT_DOOR, bool(must_brake or is_waiting))
