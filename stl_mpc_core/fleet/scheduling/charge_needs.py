"""By when a robot must be in a dock, from its battery, its plan and its work."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from stl_mpc_core.fleet.messages import Report
from stl_mpc_core.planning.routing.docking import notice_ticks, ticks_to_dock
from stl_mpc_core.planning.stops import stay_for
from stl_mpc_core.stl.rewrite import is_invariant
from stl_mpc_core.world.batteries import docks_of, level_range
from stl_mpc_core.world.robot import Battery
from stl_mpc_core.world.scenario import Scenario, Task

_CAUTION = 1.1  # times the drain that has been measured
_SPARE_LEVEL, _SPARE_SECONDS = 0.02, 40.0  # in hand at the dock, for noise and for hold-ups
_DETOURS = 1.4  # times the way to the dock
_WAY_SECONDS = 10  # that are added to each way to a dock
_SPARES_IN_A_LIFE = 20  # the time in hand is at most one part in so many of a battery's life
_NOTICE_LEVEL = 0.15  # of a full charge: the most that a robot uses while it hands over its work


@dataclass
class ChargeNeed:
    """One robot's need to charge. Times are in ticks."""

    name: str
    battery: Battery
    level: float
    full: float  # the level at which its charge ends
    drain: float  # in a tick
    filling: float  # from empty to full
    latest: float  # at which it must be in a dock, if it did not have to wait for its relief
    ways: dict[str, float]  # by dock
    notice: float  # for the others to take its work over
    relief: float  # for another to come to its post, which it cannot leave before
    start: float = math.inf  # at which it should be there, for the others' sake
    shunned: set[str] = field(default_factory=set)  # docks to use only if there is no other
    in_the_way: frozenset[str] = frozenset()  # docks in which it would close a passage

    @property
    def way(self) -> float:
        return min(self.ways.values())

    def dislike(self, dock: str) -> tuple[bool, bool, float]:
        """Return a key that sorts docks, the best first."""
        return dock in self.shunned, dock in self.in_the_way, self.ways[dock]

    @property
    def turnover(self) -> float:
        """The ticks for which its dock is booked while it has yet to come."""
        return self.way + self.notice / 2

    @property
    def duty(self) -> float:
        """The share of one dock's time that it takes."""
        usable = self.full - self.battery.reserve
        charging = usable * self.filling
        return (charging + self.turnover) / (charging + usable / self.drain)


def need_of(scenario: Scenario, report: Report, tick: int) -> ChargeNeed | None:
    """Return a robot's need to charge, or None if it has none or can reach no dock."""
    robot, sensed, dt = scenario.robots.get(report.robot), report.sensed, scenario.dt
    if not (robot and robot.battery and sensed.drain > 0) or robot.name in scenario.retired:
        return None
    ways = {
        dock: _DETOURS * ticks_to_dock(scenario, robot, dock, report.plan) + _WAY_SECONDS / dt
        for dock in docks_of(scenario, robot)
    }
    if not (ways := {dock: way for dock, way in ways.items() if math.isfinite(way)}):
        return None
    drain = _CAUTION * sensed.drain * dt
    least, full = level_range(scenario, robot.name)
    life = (sensed.level - least - _SPARE_LEVEL) / drain
    latest = tick + life - min(_SPARE_SECONDS, robot.battery.lasts / _SPARES_IN_A_LIFE) / dt
    notice = min(notice_ticks(scenario, robot.name), _NOTICE_LEVEL / drain)
    relief = max(ways.values()) if posts_of(scenario, report) else 0.0
    latest -= relief
    latest = min([latest, *_broken_stays(scenario, report, latest - min(ways.values()))])
    filling = robot.battery.charges_in / dt
    return ChargeNeed(
        robot.name, robot.battery, sensed.level, full, drain, filling, latest, ways, notice, relief
    )


def posts_of(scenario: Scenario, report: Report) -> list[Task]:
    """Return the tasks that must hold at all times, and that its present or next stop serves."""
    served = {task for stop in report.schedule[:1] for task in stop.tasks}
    tasks = scenario.tasks_of([report.robot])
    return [task for task in tasks if task.name in served and is_invariant(task.formula)]


def _broken_stays(scenario: Scenario, report: Report, sets_off: float) -> list[int]:
    """Return when a job's stay begins that a charge would cut short, and had better precede."""
    jobs = {task.name for task in scenario.tasks_of([report.robot]) if task.once}
    stays = (stop for stop in report.schedule if jobs.intersection(stop.tasks))
    return [
        stop.arrives
        for stop in stays
        if report.tick
        < stop.arrives
        < sets_off
        < stop.arrives + stay_for(scenario, report.robot, stop)
    ]
