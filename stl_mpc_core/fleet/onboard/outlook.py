"""The stops that an agent tells of, which it reads from its plan away from the control path."""

from __future__ import annotations

from functools import partial

from stl_mpc_core.fleet.background import Background, Runner
from stl_mpc_core.fleet.onboard.pilot import Pilot
from stl_mpc_core.planning.stops import FOR_GOOD, Stop, stops_of

_REFRESH = 10.0  # seconds. A turn that only saves effort moves a stop by a tick or two


class Outlook:
    """A robot's next stops, as they were last read from its plan."""

    def __init__(self, pilot: Pilot, runner: Runner) -> None:
        self.pilot = pilot
        self._reading: Background[tuple[Stop, ...]] = Background(runner)
        self._stops: tuple[Stop, ...] = ()
        self._basis: object = None  # what the last reading rests on; a change calls for a new one
        self._version = self._read_at = 0  # of the plan that was last read, and the tick

    def renew(self) -> None:
        """Have the stops read anew. Call when the robot has taken a plan that may go elsewhere."""
        self._basis = None

    def stops(self) -> tuple[Stop, ...]:
        """Return the stops that it has yet to leave, and start a new reading if one is due."""
        pilot = self.pilot
        scenario, tick = pilot.scenario, pilot.tick
        if tick < 0:
            return ()
        basis = scenario, pilot.breaks, pilot.mode
        is_old = pilot.version != self._version or any(0 <= s.leaves < tick for s in self._stops)
        is_due = is_old and (tick - self._read_at) * scenario.dt >= _REFRESH
        # A newer plan may arrive later, and a stop must not be said to have begun before it has.
        has_begun = any(self._read_at < stop.arrives <= tick for stop in self._stops)
        is_due = is_due or (has_begun and pilot.version != self._version)
        if (basis != self._basis or is_due) and not self._reading.busy:
            self._basis, self._version, self._read_at = basis, pilot.version, tick
            self._reading.start(partial(stops_of, scenario, pilot.name, pilot.plan, tick), None)
        if (stops := self._reading.take(None)) is not None:
            self._stops = stops
        return tuple(stop for stop in self._stops if stop.leaves >= tick or stop.leaves == FOR_GOOD)
