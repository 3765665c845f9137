"""From an order of stops to their ticks: the way to each, at as even a pace as the deadlines let.

Ticks count from the moment that the route begins.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from stl_mpc_core import tuning
from stl_mpc_core.arrays import Array
from stl_mpc_core.routes.itinerary import Courier, Itinerary, VisitStop
from stl_mpc_core.routes.lattice import Lattice


@dataclass
class Leg:
    """A Leg is the way to a place, and the stay there."""

    lattice: Lattice
    nodes: Array | None  # of the place; None for anywhere
    way: Array  # nodes, with no other robot about
    cruise: Array  # the ticks to each of them at full speed
    dwell: int = 0  # ticks of the stay, after the one of arrival
    ticks: float = 0.0  # for the way, as planned
    arrival: float = 0.0  # as planned
    earliest: float = 0.0  # the tick before which it must not arrive
    # Each is an earlier leg, or None for the start, and the most ticks from arriving by that one.
    deadlines: tuple[tuple[int | None, float], ...] = ()
    halting: float = 1.0  # how much it slows at its two ends: from 0 for not at all, to 1 for rest

    @property
    def quickest(self) -> float:
        """The fewest ticks that the way takes."""
        cruise = float(self.cruise[-1])
        return cruise + self.halting * (self.lattice.mover.rest_to_rest(cruise) - cruise)

    def progress(self, ticks: Array, duration: float) -> Array:
        """Return how much of `cruise` is done after these ticks, if the way takes `duration`."""
        cruise = float(self.cruise[-1])
        eased = self.lattice.mover.progress(ticks, duration, cruise)
        even = cruise * (ticks / max(duration, 1e-9)).clip(0, 1)
        return even + self.halting * (eased - even)


@dataclass
class Timetable:
    """A Timetable is one robot's legs, with their planned ticks.

    The loop begins on arrival by the leg `entry`. The last leg closes it, a period later.
    """

    legs: list[Leg]
    entry: int
    period: int


def _lay_out(courier: Courier, stops: Sequence[VisitStop], entry: int) -> list[Leg] | None:
    """Return a leg to each stop and one that closes the loop at the stop `entry`, or None."""
    lattice = courier.traveller.lattice
    legs = list[Leg]()
    node = courier.traveller.entry
    if node is None:
        return None
    # The loop is laid out twice, since its second lap starts about where it also ends.
    lap = [*stops[entry + 1 :], *stops[entry : entry + 1]]
    for stop in [*stops[: entry + 1], *lap, *lap]:
        place = courier.places[stop.place]
        way = lattice.way(node, place)
        if way is None:
            return None
        legs.append(Leg(lattice, lattice.place(place), *way, stop.dwell))
        node = int(legs[-1].way[-1])
    del legs[entry + 1 : entry + 1 + len(lap)]
    if entry == len(stops):  # with no loop of its own, it waits where it ends
        return [*legs, *(Leg(lattice, None, np.array([node]), np.zeros(1)) for _ in range(2))]
    # The lead-in goes on to where the loop itself comes into its first place.
    first = legs[entry]
    if first.way[-1] != node:
        across = lattice.frame.points[first.way[-1]] - lattice.frame.points[node]
        field = lattice.field_to(np.array([node]), 3 * np.abs(across).sum() / lattice.mover.speed)
        if math.isfinite(field.ticks[first.way[-1]]):
            rest, ticks = field.way_and_ticks(int(first.way[-1]))
            first.way = np.append(first.way, rest[1:])
            first.cruise = np.append(first.cruise, first.cruise[-1] + ticks[1:])
    if courier.nonstop:
        bends = [1.0, *map(_bend, legs, [*legs[1:], legs[entry + 1]])]
        for leg, before, after in zip(legs, bends, bends[1:], strict=False):
            leg.halting = (before + after) / 2
    legs[-1].dwell = 0
    return legs


def _bend(before: Leg, after: Leg) -> float:
    """Return the share of a halt that the turn between two legs costs: 0 straight on, 1 back."""
    ramp, points = before.lattice.mover.ramp, before.lattice.frame.points
    came_from = before.way[np.searchsorted(before.cruise, before.cruise[-1] - ramp)]
    goes_to = after.way[np.searchsorted(after.cruise, ramp, "right") - 1]
    inward = points[before.way[-1]] - points[came_from]
    outward = points[goes_to] - points[after.way[0]]
    sizes = math.hypot(*inward) * math.hypot(*outward)
    return 1.0 if before.dwell or not sizes else (1 - float(inward @ outward) / sizes) / 2


def _set_deadlines(
    courier: Courier, stops: Sequence[VisitStop], entry: int, legs: list[Leg]
) -> Array:
    """Give each leg its deadlines, and return all as rows (first leg, last leg, ticks).

    A row bounds the time from arriving by the first leg (-1: the start) to arriving by the last.
    Legs beyond the closing one stand for the second lap.
    """
    visits = courier.visits
    rows = []
    owed: dict[int, tuple[int, int]] = {}
    parks = len({stop.place for stop in stops[entry:]}) <= 1
    for number, stop in enumerate([*stops, *(() if parks else stops[entry:])]):
        visit = visits[stop.visit]
        since, ticks = owed.pop(stop.visit, (-1, visit.due))
        rows.append((since, number, ticks))
        if number < len(stops):
            legs[number].deadlines = ((None if since < 0 else since, ticks),)
            legs[number].earliest = visit.earliest if since < 0 else 0
        if visit.gap:
            owed[stop.visit] = (number, visit.gap)
    return np.array(rows, float).reshape(-1, 3)


def _budgets(rows: Array, legs: list[Leg], entry: int) -> tuple[Array, Array]:
    """Return the deadlines as `spans @ ticks <= budgets`, where `ticks` is each way's time."""
    lap = len(legs) - 1 - entry
    dwells = np.array([leg.dwell for leg in legs], float)
    spans = np.zeros((len(rows), len(legs)))
    budgets = rows[:, 2].copy()
    for row, (since, until) in enumerate(rows[:, :2].astype(int).tolist()):
        ways = np.arange(since + 1, until + 1)
        np.add.at(spans[row], np.where(ways < len(legs), ways, ways - lap), 1)
        stays = np.arange(max(since, 0), until)
        budgets[row] -= dwells[np.where(stays < len(legs) - 1, stays, stays - lap)].sum()
    return spans, budgets


def _fill(quickest: Array, spans: Array, budgets: Array, slowest: Array) -> Array:
    """Return each way's ticks, all slowed alike until each meets a budget or is `slowest`.

    Times and budgets are as in `_budgets`. `slowest` is (legs,), in multiples of `quickest`.
    """
    factors = np.full(len(quickest), tuning.HASTE)
    rising = np.ones(len(quickest), bool)
    while rising.any():
        rates = spans @ (quickest * rising)
        spare = (budgets - spans @ (quickest * factors)).clip(0)
        until_tight = np.divide(spare, rates, out=np.full(len(rates), np.inf), where=rates > 0)
        rise = min(until_tight.min(initial=np.inf), (slowest - factors)[rising].min())
        factors[rising] += rise
        rising &= (factors < slowest - 1e-9) & ~spans[until_tight <= rise + 1e-9].any(axis=0)
    return quickest * factors


class Round:
    """A Round is an itinerary that has been laid out on the floor.

    `legs` is None if some stop has no way to it. It `parks` if its loop has at most one place.
    """

    def __init__(self, courier: Courier, itinerary: Itinerary) -> None:
        self.courier = courier
        lead_in, loop = itinerary
        self.parks = len({stop.place for stop in loop}) <= 1
        self.itinerary = itinerary
        self.shortest, self.longest = 0.0, math.inf  # the ticks that one lap may take
        self.legs = _lay_out(courier, lead_in + loop, len(lead_in))
        if self.legs and not self.parks:
            legs = self.legs
            entry = len(lead_in)
            rows = _set_deadlines(courier, lead_in + loop, entry, legs)
            spans, budgets = _budgets(rows[rows[:, 0] >= entry], legs, entry)
            quickest = np.array([max(leg.quickest, 1e-3) for leg in legs])
            slowest = _fill(quickest, spans, budgets, np.full(len(legs), 1e9))
            dwell = sum(stop.dwell for stop in loop)
            self.shortest = float(quickest[entry + 1 :].sum()) + dwell
            self.longest = math.floor(float(slowest[entry + 1 :].sum()) + dwell + 1e-6)
            self.longest = max(self.longest, 2)

    def sooner(self, spare: float) -> Round:
        """Return the round with its deadlines brought forward by the share `spare` of each window.

        Urgent visits are then due as soon as they can be made. If that does not fit, it returns
        this one.
        """
        courier, visits = self.courier, list(self.courier.visits)
        if self.legs is None:
            return self
        arrivals = np.cumsum([leg.quickest + leg.dwell for leg in self.legs])
        stops = [*self.itinerary.lead_in, *self.itinerary.loop]
        # Read backwards, so that a visit with several stops keeps the tick of its first.
        first = {
            stop.visit: float(tick) for stop, tick in [*zip(stops, arrivals, strict=False)][::-1]
        }
        for index, soonest in first.items():
            visit = visits[index]
            window = visit.gap or visit.due - visit.earliest
            due = 0 if visit.urgent else visit.due - math.ceil(spare * window)
            eased = math.ceil(tuning.EASE * soonest) + tuning.EASE_TICKS
            due = min(visit.due, max(due, visit.earliest, eased))
            gap = visit.gap and visit.gap - math.ceil(spare * (visit.gap - 1))
            visits[index] = replace(visit, due=due, gap=gap)
        early = Round(courier.with_visits(visits), self.itinerary)
        return early if early.shortest * tuning.EASE <= early.longest else self

    def comfort(self, period: int) -> float:
        """Return a lap's ticks over the fewest that it needs, if whole laps fill this period."""
        return math.inf if self.parks else period / self._laps(period) / self.shortest

    def _laps(self, period: int) -> int:
        """Return the fewest laps that fill the period with none of them too long."""
        return max(1, math.ceil(period / self.longest))

    def timetable(self, period: int, leisure: float, delay: float) -> Timetable | None:
        """Return the round's timetable for this period, or None if a leg has no way.

        `leisure` is the share of the spare time that goes into driving slowly. The rest is in hand
        for giving way. The robot may need `delay` ticks more to set out.
        """
        lead_in, loop = self.itinerary
        laps = self._laps(period)
        if self.parks and loop:  # it may step aside, but only for as long as its visits allow
            visits = self.courier.visits
            slack = min((visits[stop.visit].gap or period) for stop in loop)
            dwell = max(stop.dwell for stop in loop)
            if slack < period or dwell >= period:
                dwell = period
            loop = (min(loop, key=lambda stop: visits[stop.visit].due)._replace(dwell=dwell),)
        stops = lead_in + loop * laps
        entry = len(lead_in)
        legs = self.legs
        if legs is None or loop * laps != self.itinerary.loop:
            legs = _lay_out(self.courier, stops, entry)
        if legs is None:
            return None
        spans, budgets = _budgets(_set_deadlines(self.courier, stops, entry, legs), legs, entry)
        in_loop = np.arange(len(legs)) > entry
        spans = np.vstack([spans, in_loop])
        budgets = np.append(budgets, period - sum(leg.dwell for leg in legs[entry:]))
        quickest = np.array([leg.quickest for leg in legs])
        quickest[0] += delay
        slowest = _fill(quickest, spans, budgets, np.where(in_loop, 1e9, tuning.SLOWEST_WAY))
        ticks = np.minimum(slowest, quickest + leisure * (slowest - quickest))
        tick = 0.0
        for number, (leg, own) in enumerate(zip(legs, ticks.tolist(), strict=True)):
            leg.ticks, leg.arrival = own, max(tick + own, leg.earliest)
            for earlier in legs[entry:number]:  # a wait within the loop would come on every lap
                earlier.arrival += leg.arrival - tick - own
            tick = leg.arrival + leg.dwell
        if leisure == 1:
            legs[-1].ticks = math.inf  # the closing leg takes all that is left
        return Timetable(legs, entry, period)


def common_period(rounds: Sequence[Round], others: int, hasty: bool) -> int:
    """Return a period that suits every round, and if possible the `others`' period (1 for none).

    If `hasty`, any that fits will do: a loop that is out of step takes long to time.
    """
    moving = [each for each in rounds if not each.parks]
    if not moving:
        return others
    longest = int(min(each.longest for each in moving))
    needed = max(each.shortest for each in moving)
    own = longest
    if longest > tuning.LAZY_WINDOW:
        times = max(1.0, tuning.LAZY_COMFORT * needed / tuning.LAZY_PERIOD)
        doublings = math.ceil(math.log2(times))
        own = min(longest, tuning.LAZY_PERIOD * 2**doublings)  # such periods divide one another
    candidates, most_laps = [own], tuning.MOST_LAPS_IN_A_PERIOD
    if others > 1:
        parts = (others // k for k in range(tuning.LAZY_WINDOW, 1, -1) if others % k == 0)
        near = [part for part in parts if own / 2 < part <= longest][-1:]
        multiples = sorted((others * k for k in range(1, most_laps)), key=lambda p: abs(p - own))
        candidates = near + multiples + candidates
    whole_laps = {int(each.longest) * k for each in moving for k in range(1, most_laps)}
    candidates += sorted(period for period in whole_laps if period <= most_laps * max(own, needed))
    comforts = [min(each.comfort(period) for each in moving) for period in candidates]
    ample = 1.0 if hasty else tuning.AMPLE_PERIOD
    enough = min(ample, max(1.0, tuning.NEARLY_BEST_PERIOD * max(comforts)), max(comforts))
    return next(p for p, comfort in zip(candidates, comforts, strict=True) if comfort >= enough)
