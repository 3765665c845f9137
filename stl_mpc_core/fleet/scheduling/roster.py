"""Who charges where, and when. A battery is a deadline that moves.

Robots are booked backwards from their deadlines, so each goes as late as the docks allow.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from stl_mpc_core.conditions.charges import LEAVING, REVIEW, STAY_SEEN, Charge, task_name
from stl_mpc_core.conditions.clutter import CELL, centres
from stl_mpc_core.conditions.present import Conditions
from stl_mpc_core.fleet.messages import Need, Report
from stl_mpc_core.fleet.scheduling.charge_needs import ChargeNeed, need_of, posts_of
from stl_mpc_core.planning.routing.docking import own_window
from stl_mpc_core.planning.schedule.docks import docks_in_the_way
from stl_mpc_core.planning.stops import stay_for
from stl_mpc_core.world.batteries import dock_at, docks_of, level_range
from stl_mpc_core.world.scenario import Scenario

_BUSIEST = 0.7  # the share of its time that a dock is used before another is, too
_WORTH_IT = 0.92  # of the level at which a charge ends: a robot above it is not sent
_LAST_NOTICE = 4  # a robot takes another's dock only with one part in so many of its notice left
# The robot that loses its dock must be able to wait longer by so many ways to it. With fewer, two
# robots would swap so often that the dock stood empty.
_WAYS_IN_HAND = 2
_AMPLE_GAIN = 0.5  # of a full charge: a short charge that adds more is always enough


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
        if (tick - self._reviewed) * scenario.dt < REVIEW:
            return before
        self._reviewed = tick
        needs = {n: need for n, own in reports.items() if (need := need_of(scenario, own, tick))}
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
    def _rebook(need: ChargeNeed, charges: dict[str, Charge], tick: int) -> None:
        """Give a robot that is on its way to a dock that it shuns a free one instead."""
        charge = charges.get(need.name)
        if not (charge and charge.active and charge.began < 0 and charge.dock in need.shunned):
            return
        taken = {own.dock for own in charges.values() if own.active}
        if free := need.ways.keys() - taken - need.shunned:
            dock = min(sorted(free), key=need.dislike)
            due = max(charge.due, tick + math.ceil(need.ways[dock]))
            charges[need.name] = charge._replace(dock=dock, booked=tick, due=due)


def _updated(scenario: Scenario, report: Report, charge: Charge, tick: int) -> Charge | None:
    """Return the booking after what the robot has done since, or None once it is over."""
    robot = scenario.robots[report.robot]
    if charge.dock not in docks_of(scenario, robot):
        return None
    # A robot that only drives through its dock has not begun to charge.
    ticks = tick + np.arange(min(charge.stay or STAY_SEEN, STAY_SEEN))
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
    needs: Mapping[str, ChargeNeed]
    charges: dict[str, Charge]
    tick: int

    def _is_booked(self, name: str) -> bool:
        return name in self.charges and self.charges[name].active

    def book(self, group: list[ChargeNeed]) -> None:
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

    def _ends_a_stay_first(self, need: ChargeNeed) -> bool:
        """Return whether the robot is in a stay that it can finish with half of its notice left."""
        begun = (stop for stop in self.reports[need.name].schedule if stop.arrives <= self.tick)
        ends = (stop.arrives + stay_for(self.scenario, need.name, stop) for stop in begun)
        last_chance = min(self.tick + need.notice / 2, need.latest - need.way - need.notice / 2)
        return any(self.tick < end <= last_chance for end in ends)

    def _stagger(self, waiting: list[ChargeNeed], lanes: int) -> None:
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

    def _dock_for(self, need: ChargeNeed) -> str | None:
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
        in_hand = _WAYS_IN_HAND * need.way
        if self._can_wait(holders[dock]) < max(need.latest, self.tick) + in_hand:
            return None
        self.charges[holders[dock]] = self.charges[holders[dock]]._replace(ended=self.tick)
        return dock

    def _can_wait(self, name: str) -> float:
        """Return until which tick a booked robot can do without its dock.

        One that cannot come has no use for it.
        """
        cannot_come = self.charges[name].began < 0 and not self.reports[name].mode.mobile
        return math.inf if cannot_come else self.needs[name].latest

    def _helpers(self, name: str) -> list[str]:
        """Return the robots that can take on this one's rounds, since no post needs them."""
        scenario, reports = self.scenario, self.reports
        able = (n for n, own in reports.items() if own.mode.mobile and n not in scenario.retired)
        free = sorted(n for n in able if n != name and not posts_of(scenario, reports[n]))
        could_relieve = {
            n for post in posts_of(scenario, reports[name]) for n in post.formula.robots
        }
        relief = next((n for n in free if n in could_relieve), None)
        return [n for n in free if n != relief]

    def _send(self, need: ChargeNeed, dock: str) -> None:
        """Book the dock for this robot, and send away any that stands in it with no booking."""
        way = need.ways[dock]
        notice = np.clip(need.latest - self.tick - way, 0, need.notice)
        due = self.tick + math.ceil(way + notice + need.relief)
        # Work that no other robot can do gets its turn between short charges, if those will do.
        window = own_window(self.scenario, need.name, self._helpers(need.name))
        stay = min(window / 2, need.filling * (need.full - need.level + need.drain * way))
        is_enough = window < math.inf and stay / need.filling > min(
            need.drain * window, _AMPLE_GAIN
        )
        self.charges[need.name] = Charge(dock, self.tick, due, math.ceil(stay) if is_enough else 0)
        for name in self.needs.keys() - self.charges.keys():
            state = self.reports[name].plan.at(self.tick)[0]
            if dock_at(self.scenario, self.scenario.robots[name], state) == dock:
                self.charges[name] = Charge(dock, self.tick, self.tick, ended=self.tick)
