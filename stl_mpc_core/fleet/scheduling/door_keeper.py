"""The scheduler's side of doors: which it asks to open, and which it takes to be stuck."""

from __future__ import annotations

from collections.abc import Mapping

from stl_mpc_core.conditions.present import Conditions
from stl_mpc_core.conditions.signals import last_value
from stl_mpc_core.fleet.messages import Report
from stl_mpc_core.world.scenario import Scenario

_LEAST_PATIENCE = 15.0  # seconds beyond `opens_in`, after which a door counts as stuck
_REQUEST_GAP = 2.0  # seconds with no request, before a stuck door is asked again


class DoorKeeper:
    """The record of how long each shut door has been asked to open."""

    def __init__(self) -> None:
        self._asked: dict[str, int] = {}  # by door that is not open, since which tick

    def step(
        self, scenario: Scenario, reports: Mapping[str, Report], now: Conditions, tick: int
    ) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """Return the doors that are requested, and those that are stuck."""
        wanted = {name for report in reports.values() for name in report.sensed.doors}
        requested, stuck, asked = [], [], {}
        for name, door in scenario.doors.items():
            is_open = last_value(now.signals.get(name, ()), False)
            if is_open or not (name in wanted or name in now.stuck):
                if name in wanted:
                    requested.append(name)
                continue
            asked[name] = self._asked.get(name, tick)
            seconds = (tick - asked[name]) * scenario.dt
            one_try = door.opens_in + max(door.opens_in, _LEAST_PATIENCE)
            if name in now.stuck or (
                seconds > one_try and not _is_occupied(scenario, name, reports)
            ):
                stuck.append(name)
            # A stuck door is asked again and again, with a gap so that it sees a new request.
            if name not in stuck or seconds % (one_try + max(_REQUEST_GAP, scenario.dt)) <= one_try:
                requested.append(name)
        self._asked = asked
        return tuple(requested), tuple(stuck)


def _is_occupied(scenario: Scenario, door: str, reports: Mapping[str, Report]) -> bool:
    """Return whether a robot stands in the door, which must then not become an obstacle."""
    shape = scenario.regions[scenario.doors[door].region]
    for name, report in reports.items():
        robot = scenario.robots[name]
        if shape.distance(report.plan.at(report.tick)[0][robot.model.position]) <= robot.radius / 2:
            return True
    return False
