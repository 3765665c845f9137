"""Who charges where, and when. A battery is a deadline that moves.

Robots are booked backwards from their deadlines, so each goes as late as the docks allow.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from stl_mpc_core.conditions.charges import LEAVING, Charge, task_name
from stl_mpc_core.conditions.clutter import CELL, centres
from stl_mpc_core.conditions.present import Conditions
from stl_mpc_core.fleet.messages import Need, Report
from stl_mpc_core.planning.routing.docking import notice_ticks, own_window, ticks_to_dock
from stl_mpc_core.planning.schedule.docks import docks_in_the_way
from stl_mpc_core.planning.stops import stay_for
from stl_mpc_core.stl.rewrite import is_invariant
from stl_mpc_core.world.batteries import dock_at, docks_of, level_range
from stl_mpc_core.world.robot import Battery
from stl_mpc_core.world.scenario import Scenario

_REVIEW = 2.0  # seconds
_CAUTION = 1.1  # times the drain that has been measured
_SPARE_LEVEL, _SPARE_SECONDS = 0.02, 40.0  # in hand at the dock, for noise and for hold-ups
_DETOURS = 1.4  # times the way to the dock
_BUSIEST = 0.7  # the share of its time that a dock is used before another is, too
_WORTH_IT = 0.92  # of the level at which a charge ends: a robot above it is not sent
_WAY_SECONDS = 10  # that are added to each way to a dock
_SPARES_IN_A_LIFE = 20  # the time in hand is at most one part in so many of a battery's life
_NOTICE_LEVEL = 0.15  # of a full charge: the most that a robot uses while it hands over its work
_MOST_STAY_SEEN = 10  # ticks of a stay that a plan must show, for the charge to have begun
_LAST_NOTICE = 4  # a robot takes another's dock only with one part in so many of its notice left
_TURNOVERS = 4  # by which the robot that loses its dock must be able to wait longer
_AMPLE_GAIN = 0.5  # of a full charge: a short charge that adds more is always enough


@dataclass
class _ChargeNeed:
    """One robot's need to charge. Times are in ticks."""

    name: str
    battery: Battery
    level: float
    full: float  # the level at which its charge ends
    drain: float  # in a tick
    filling: float  # from empty to full
    latest: float  # at which it must be in a dock
    ways: dict[str, float]  # by dock
    notice: float  # for the others to take its work over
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


class Roster:
    """The keeper of the docks' bookings."""

    def __init__(self) -> None:
        self._reviewed = -math.inf
        self._missed: dict[str, set[str]] = {}  # by robot, the docks to which it found no way

    def step(
        self,
        scenario: Scenario,
        reports: Mapping[str, Report],
        conditions: Conditions,
        tick: int,
    ) -> Mapping[str, Charge]:
        """Return the bookings by robot, which are reviewed every few seconds."""
        before = conditions.charges
        if (tick - self._reviewed) * scenario.dt < _REVIEW:
            return before
        self._reviewed = tick
        needs = {n: need for n, own in reports.items() if (need := _need(scenario, own, tick))}
        charges = {}
        for name in needs.keys() & before.keys():
            if charge := _updated(scenario, reports[name], before[name], tick):
                charges[name] = charge
        for name, need in needs.items():
            need.shunned = self._shunned(scenario, reports[name], conditions, charges.get(name))
            need.in_the_way = docks_in_the_way(scenario, name)
            self._rebook(need, charges, tick)
        for docks in dict.fromkeys(need.battery.docks for need in needs.values()):
            group = [need for need in needs.values() if need.battery.docks == docks]
            _Booking(scenario, reports, needs, charges, tick).book(group)
        return dict(sorted(charges.items()))

    def _shunned(
        self, scenario: Scenario, report: Report, conditions: Conditions, charge: Charge | None
    ) -> set[str]:
        """Return the docks that have clutter at them, or that the robot has found no way to."""
        robot = scenario.robots[report.robot]
        missed = self._missed.setdefault(robot.name, set())
        if not charge or charge.began >= 0:
            missed.clear()
        elif report.need != Need.TEAM and report.mode.mobile:  # it has had its search
            late = dict(zip(report.lost, report.late, strict=False))
            if late.get(task_name(robot.name)) == math.inf and report.sensed.blocked:
                missed.add(charge.dock)
        cells = centres(conditions.clutter.taken)
        docks = docks_of(scenario, robot).items()
        reach = robot.radius + CELL
        return missed | {n for n, dock in docks if (dock.depth_from_above(cells) > -reach).any()}

    @staticmethod
    def _rebook(need: _ChargeNeed, charges: dict[str, Charge], tick: int) -> None:
        """Give a robot that is on its way to a dock that it shuns a free one instead."""
        charge = charges.get(need.name)
        if not (charge and charge.active and charge.began < 0 and charge.dock in need.shunned):
            return
        taken = {own.dock for own in charges.values() if own.active}
        if free := need.ways.keys() - taken - need.shunned:
            dock = min(sorted(free), key=need.dislike)
            due = max(charge.due, tick + math.ceil(need.ways[dock]))
            charges[need.name] = charge._replace(dock=dock, booked=tick, due=due)


def _need(scenario: Scenario, report: Report, tick: int) -> _ChargeNeed | None:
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
    if _mans_a_post(scenario, report):  # it cannot leave before its relief has come
        latest -= max(ways.values())
    latest = min([latest, *_broken_stays(scenario, report, latest - min(ways.values()))])
    filling = robot.battery.charges_in / dt
    return _ChargeNeed(
        robot.name, robot.battery, sensed.level, full, drain, filling, latest, ways, notice
    )


def _mans_a_post(scenario: Scenario, report: Report) -> bool:
    served = {task for stop in report.schedule[:1] for task in stop.tasks}
    return any(
        t.name in served and is_invariant(t.formula) for t in scenario.tasks_of([report.robot])
    )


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


def _updated(scenario: Scenario, report: Report, charge: Charge, tick: int) -> Charge | None:
    """Return the booking after what the robot has done since, or None once it is over."""
    robot = scenario.robots[report.robot]
    if charge.dock not in docks_of(scenario, robot):
        return None
    # A robot that only drives through its dock has not begun to charge.
    ticks = tick + np.arange(min(charge.stay or _MOST_STAY_SEEN, _MOST_STAY_SEEN) + 2)
    ahead = report.plan.states_at(ticks)[:, robot.model.position]
    inside = scenario.regions[charge.dock].depth(ahead) >= 0
    if not charge.active:
        is_slow = (tick - charge.ended) * scenario.dt > LEAVING and report.mode.mobile
        return (charge._replace(ended=tick) if is_slow else charge) if inside[0] else None
    if charge.began < 0:
        if inside.all():
            return charge._replace(began=tick)
        is_missed = charge.stay and tick > charge.due
        return (
            charge._replace(booked=tick, due=tick + charge.due - charge.booked)
            if is_missed
            else charge
        )
    is_full = report.sensed.charged or report.sensed.level >= level_range(scenario, robot.name).full
    if charge.stay and tick >= charge.began + charge.stay:
        return charge._replace(ended=tick)
    return charge._replace(ended=tick) if is_full else charge


@dataclass
class _Booking:
    """One review of the bookings, which adds to `charges`."""

    scenario: Scenario
    reports: Mapping[str, Report]
    needs: Mapping[str, _ChargeNeed]
    charges: dict[str, Charge]
    tick: int

    def _is_booked(self, name: str) -> bool:
        return name in self.charges and self.charges[name].active

    def book(self, group: list[_ChargeNeed]) -> None:
        """Book docks for those that are due, of a group of robots that share their docks.

        Few charge at once, so that the rest can cover.
        """
        at_once = min(len(group[0].battery.docks), math.ceil(sum(n.duty for n in group) / _BUSIEST))
        waiting = [need for need in group if not self._is_booked(need.name)]
        self._stagger(waiting, at_once)
        for need in sorted(waiting, key=lambda need: need.start):
            is_pressed = self.tick + need.way + need.notice >= need.latest
            is_due = self.tick + need.way + need.notice >= need.start
            has_room = sum(self._is_booked(each.name) for each in group) < at_once
            can_go = need.level < _WORTH_IT * need.full and self.reports[need.name].mode.mobile
            should_go = (is_pressed or (is_due and has_room)) and not self._ends_a_stay_first(need)
            if can_go and should_go and (dock := self._dock_for(need)):
                self._send(need, dock)

    def _ends_a_stay_first(self, need: _ChargeNeed) -> bool:
        """Return whether the robot is in a stay that it can finish with half of its notice left."""
        begun = (stop for stop in self.reports[need.name].schedule if stop.arrives <= self.tick)
        ends = (stop.arrives + stay_for(self.scenario, need.name, stop) for stop in begun)
        last_chance = min(self.tick + need.notice / 2, need.latest - need.way - need.notice / 2)
        return any(self.tick < end <= last_chance for end in ends)

    def _stagger(self, waiting: list[_ChargeNeed], lanes: int) -> None:
        """Set each robot's `start`, so that no more than `lanes` of them charge at once."""
        taken_from = [math.inf] * lanes
        for need in sorted(waiting, key=lambda need: -need.latest):
            lane = int(np.argmax(taken_from))
            # It must be full when the lane is next taken, and it empties further while it waits.
            room = (
                taken_from[lane]
                - self.tick
                - need.turnover
                - need.filling * (need.full - need.level)
            )
            need.start = min(need.latest, self.tick + room / (1 + need.filling * need.drain))
            taken_from[lane] = need.start

    def _dock_for(self, need: _ChargeNeed) -> str | None:
        """Return a free dock, or None if there is none to be had.

        A robot that is pressed takes the dock of one that can hold out for much longer, whose
        charge is ended.
        """
        holders = {own.dock: name for name, own in self.charges.items() if own.active}
        if free := [dock for dock in need.ways if dock not in holders]:
            return min(free, key=need.dislike)
        if self.tick + need.way + need.notice / _LAST_NOTICE < need.latest:
            return None
        dock = max(need.ways, key=lambda dock: self._can_wait(holders[dock]))
        if self._can_wait(holders[dock]) < max(need.latest, self.tick) + _TURNOVERS * need.turnover:
            return None
        self.charges[holders[dock]] = self.charges[holders[dock]]._replace(ended=self.tick)
        return dock

    def _can_wait(self, name: str) -> float:
        """Return until which tick a booked robot can do without its dock.

        One that cannot come has no use for it.
        """
        cannot_come = self.charges[name].began < 0 and not self.reports[name].mode.mobile
        return math.inf if cannot_come else self.needs[name].latest

    def _send(self, need: _ChargeNeed, dock: str) -> None:
        """Book the dock for this robot, and send away any that stands in it with no booking."""
        way = need.ways[dock]
        due = self.tick + math.ceil(way + np.clip(need.latest - self.tick - way, 0, need.notice))
        # Work that no other robot can do gets its turn between short charges, if those will do.
        window = own_window(self.scenario, need.name)
        stay = min(window / 2, need.filling * (need.full - need.level + need.drain * way))
        is_enough = window < math.inf and stay / need.filling > min(
            need.drain * window, _AMPLE_GAIN
        )
        self.charges[need.name] = Charge(dock, self.tick, due, math.ceil(stay) if is_enough else 0)
        for name in self.needs.keys() - self.charges.keys():
            state = self.reports[name].plan.at(self.tick)[0]
            if dock_at(self.scenario, self.scenario.robots[name], state) == dock:
                self.charges[name] = Charge(dock, self.tick, self.tick, ended=self.tick)
