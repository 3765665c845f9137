"""When a robot stands in a place of its mission, so that other nodes can work there."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from stl_mpc_core.fleet.messages import Mode
from stl_mpc_core.fleet.onboard.perception import Perception
from stl_mpc_core.routes.visits import read_tasks
from stl_mpc_core.stl.formula import In
from stl_mpc_core.world.batteries import docks_of, level_range
from stl_mpc_core.world.curves import lengths
from stl_mpc_core.world.scenario import Scenario

_STILL = 0.02  # m/s, up to which a plan counts as standing
_SOON = 4  # ticks for which no other robot may be in the region of a hand-over


class Notice(NamedTuple):
    """The news that a robot has begun a stay in a region, or has left it."""

    region: str
    arrived: bool  # or else it has left
    stay: float  # seconds; infinite if the plan stays for good


class Stays:
    """One robot's stays in its places, and its hand-over to another node during one."""

    def __init__(self, perception: Perception) -> None:
        self.perception = perception
        self.pilot = perception.pilot
        self.present: dict[str, float] = {}  # by region, the tick at which its stay ends
        self._cached_places: tuple[Scenario | None, dict[str, int]] = (None, {})
        self._charge_ended = -1  # the tick, of the last end that it has told of
        self._lent_in = ""  # the region of the last hand-over

    @property
    def _places(self) -> dict[str, int]:
        """The regions that its tasks or docks name, each with the longest stay asked, in ticks."""
        mission, name = self.pilot.mission, self.pilot.name
        if self._cached_places[0] is not mission:
            tasks = mission.tasks_of([name])
            atoms = (node for task in tasks for node in task.formula.walk() if isinstance(node, In))
            named = [
                *(a.region for a in atoms if a.robot == name),
                *docks_of(mission, self.pilot.robot),
            ]
            places = dict.fromkeys(named, 0)
            for stay in (stay for visit in read_tasks(tasks).visits for stay in visit.options):
                if stay.robot == name and isinstance(stay.place, In):
                    places[stay.place.region] = max(places[stay.place.region], stay.dwell)
            self._cached_places = mission, places
        return self._cached_places[1]

    def update(self, is_turning: bool = False) -> list[Notice]:
        """Return the arrivals and departures of this tick. Call on each tick.

        A stay begins once the robot has turned to the place's heading.
        """
        pilot, notices = self.pilot, []
        if pilot.state is None or pilot.handed_over:
            return self._charge_is_over()
        centre = pilot.state[pilot.robot.model.position]
        inside = [name for name in self._places if pilot.mission.region(name).depth(centre) >= 0]
        for region in sorted(self.present.keys() - set(inside)):
            del self.present[region]
            notices.append(Notice(region, False, 0.0))
        for region in inside if pilot.mode == Mode.FOLLOWING and not is_turning else ():
            if region not in self.present and (ticks := self._stay_ticks(region)) is not None:
                self.present[region] = pilot.tick + ticks
                notices.append(Notice(region, True, self._stay_seconds(region, ticks)))
        return notices + self._charge_is_over()

    def _stay_ticks(self, region: str) -> float | None:
        """Return the ticks for which it stays from now, or None if no stay begins here."""
        pilot = self.pilot
        plan, robot = pilot.plan, pilot.robot
        states = plan.states_at(
            np.arange(pilot.tick, max(pilot.tick, plan.loop_start) + plan.period + 1)
        )
        points = states[:, robot.model.position]
        inside = pilot.mission.region(region).depth(points) >= 0
        still = lengths(np.diff(points, axis=0)) <= _STILL * pilot.mission.dt
        if still.all():
            return math.inf
        ticks_inside = len(inside) if inside.all() else int(inside.argmin())
        standing, asked = int(still.argmin()), self._places[region]
        # On an open floor the cheapest stay is a slow glide.
        if still[:ticks_inside].sum() < asked < ticks_inside:
            return ticks_inside - 1
        return standing or None

    def _stay_seconds(self, region: str, ticks: float) -> float:
        """Return a stay's seconds. One with no end at its booked dock lasts until it is full."""
        gauge, charge = self.perception.gauge, self.perception.shared.charges.get(self.pilot.name)
        if gauge and charge and charge.active and charge.dock == region and ticks == math.inf:
            full = level_range(self.pilot.mission, self.pilot.name).full
            return max(full - gauge.level, 0.0) * gauge.battery.charges_in
        return ticks * self.pilot.mission.dt

    def _charge_is_over(self) -> list[Notice]:
        """Return a notice, once, if the robot's charge has ended.

        A charge has no planned end, so its end is told as a stay of no time.
        """
        charge = self.perception.shared.charges.get(self.pilot.name)
        if (
            not charge
            or charge.ended in (-1, self._charge_ended)
            or charge.dock not in self.present
        ):
            return []
        self._charge_ended = charge.ended
        return [Notice(charge.dock, True, 0.0)]

    @property
    def handed_over(self) -> str:
        """The region in which another node drives the robot, or "" if none does."""
        return self._lent_in if self.pilot.handed_over else ""

    def restore(self, handed_over: bool, region: str) -> None:
        """Go on with the hand-over that an earlier agent of this robot recorded, if any."""
        self._lent_in = region
        self.pilot.hold(Mode.HANDED_OVER, handed_over)

    def hand_over(self) -> str | None:
        """Hand the robot over for the rest of its stay, or return why that is refused."""
        pilot = self.pilot
        if pilot.handed_over:
            return None
        stays = {r: self._ticks_left(r) for r in self.present}
        region = max(stays, key=stays.__getitem__, default="")
        if pilot.mode != Mode.FOLLOWING or stays.get(region, 0) <= 0:
            return f"{pilot.name} is not in a stay; wait for a message on {pilot.name}/visit"
        shape, soon = pilot.mission.region(region), pilot.tick + np.arange(_SOON)
        for name, plan in pilot.others.items():
            other = pilot.mission.robots[name]
            if shape.distance(plan.states_at(soon)[:, other.model.position]).min() < other.radius:
                return f"{name} is in {region} too"
        self._lent_in = region
        pilot.lend(pilot.tick + stays[region])
        return None

    def _ticks_left(self, region: str) -> float:
        """Return the ticks left of a stay that has begun. The plan may have changed since."""
        if (ticks := self._stay_ticks(region)) is not None:
            return ticks
        ends = self.present[region]
        return ends - self.pilot.tick if ends < math.inf else 0

    def take_back(self) -> str | None:
        """End the hand-over, or return why that is refused."""
        if not self.pilot.handed_over:
            return f"{self.pilot.name} has not been handed over"
        self.pilot.take_back()
        return None
