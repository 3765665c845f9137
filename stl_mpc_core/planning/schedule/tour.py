"""One robot's tour, an order of errands: when it would make each, and what that costs.

Rounds are driven just in time, and everything else as soon as it can be. After the tour, its
rounds repeat in the same order, each one lap after the last. A round with a far longer window
keeps its time in every lap, and is made in only some.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from stl_mpc_core import tuning
from stl_mpc_core.planning.schedule.demands import Demand, Kind, Step
from stl_mpc_core.routes.travel import UNREACHABLE, Traveller
from stl_mpc_core.stl.formula import Formula


@dataclass(frozen=True, eq=False)
class Errand:
    """A demand as one robot would meet it. Times are in ticks from the turn's anchor."""

    demand: Demand
    robot: str
    steps: tuple[Step, ...]
    weight: float  # of a tick of lateness
    target: float  # when it had best begin
    busy: float  # from the beginning of its first stay to the end of its last
    driving: float  # between its own steps
    late: float  # in its later steps, however soon it begins
    every: int  # a round is made in one of so many laps
    first_lap: int  # the first of those, from whose beginning its target and its deadline count


Tour = tuple[Errand, ...]


def rounds_of(tour: Tour) -> Tour:
    """Return the errands of the tour that recur."""
    return tuple(errand for errand in tour if errand.demand.kind == Kind.ROUND)


def in_lap(tour: Tour, number: int) -> Tour:
    """Return the errands that are made in that lap. Lap 0 has all that do not recur."""
    errands = rounds_of(tour) if number else tour
    return tuple(errand for errand in errands if number % errand.every == errand.first_lap)


def has_a_post(tour: Tour) -> bool:
    """Return whether the tour takes its robot to a place in which it stays for good."""
    return any(errand.demand.kind == Kind.POST for errand in tour)


class Cycle(NamedTuple):
    """The plans' loop: `laps` laps of `lap` ticks each. `laps` is a power of two."""

    lap: int
    laps: int = 1

    def laps_within(self, window: int) -> int:
        """Return in one of how many laps a round with that window must be made."""
        fitting = min(self.laps, int(window * tuning.LONGEST_LAP_SHARE / self.lap))
        return 2 ** int(math.log2(max(fitting, 1)))


class Estimate(NamedTuple):
    """What a tour is expected to cost, in ticks of driving, with no other robot about."""

    cost: float
    waits_until: list[float]  # for each errand, the tick before which it should not begin
    begins: list[float]  # for each errand, the tick at which it does


_IMPOSSIBLE = Estimate(math.inf, [], [])


class Worker:
    """A robot as the search sees it. `entered` gives the tick since which it is in a place."""

    def __init__(
        self,
        name: str,
        traveller: Traveller,
        ready: int,
        entered: Callable[[Formula], int | None],
        cycle: Cycle,
        turning: int,
        delays: Mapping[Formula, float],
    ) -> None:
        self.name = name
        self.traveller = traveller
        self.ready = ready  # the tick at which it is at rest, and can set off
        self.entered = entered
        self.cycle, self.lap = cycle, cycle.lap
        self.turning = turning  # the ticks that it spends on the spot, round each leg
        self.delays = delays  # the ticks that traffic adds to its way to each place
        self._drives: dict[tuple[Errand | None, Errand], float] = {}
        self._estimates: dict[Tour, Estimate] = {(): Estimate(0.0, [], [])}

    def errand(self, demand: Demand, steps: tuple[Step, ...], rank: int) -> Errand | None:
        """Return the errand, unless a place is out of reach. `rank` counts lower priorities."""
        if not all(self.traveller.reaches(step.place) for step in steps):
            return None
        busy = driving = late = 0.0
        for before, step in itertools.pairwise(steps):
            drive = self._ticks(before.place, step.place)
            apart = max(before.dwell + drive, step.earliest)
            busy, driving, late = busy + apart, driving + drive, late + max(0, apart - step.due)
        target: float = steps[0].earliest
        every = self.cycle.laps_within(demand.gap) if demand.kind == Kind.ROUND else 1
        first_lap = 0
        if demand.kind == Kind.ROUND and not demand.is_new:
            target = steps[0].due - demand.gap + every * self.lap
            first_lap = min(max(int(target // self.lap), 0), every - 1)
            target -= first_lap * self.lap
            steps = (steps[0]._replace(due=steps[0].due - first_lap * self.lap),)
        weight = tuning.LATE_COST * tuning.PRIORITY_FACTOR**rank
        busy += steps[-1].dwell
        return Errand(
            demand, self.name, steps, weight, target, busy, driving, late, every, first_lap
        )

    def _ticks(self, source: Formula | None, target: Formula) -> float:
        if source == target:
            return 0.0
        driving = self.traveller.ticks(source, target) / tuning.ESTIMATED_PACE
        return min(driving + self.turning + self.delays.get(target, 0.0), UNREACHABLE)

    def drive(self, before: Errand | None, errand: Errand) -> float:
        """Return the ticks from one errand to the next. A stay that serves it is a credit."""
        if (before, errand) not in self._drives:
            place = errand.steps[0].place
            if before is None and (since := self.entered(place)) is not None:
                ticks = float(since - self.ready)
            elif before and errand.demand.kind == Kind.JOB and before.steps[-1].place == place:
                ticks = -min(before.steps[-1].dwell, errand.steps[0].dwell)
            else:
                ticks = self._ticks(before.steps[-1].place if before else None, place)
            self._drives[before, errand] = ticks
        return self._drives[before, errand]

    def _is_in(self, place: Formula) -> bool:
        return self.entered(place) is not None

    def estimate(self, tour: Tour) -> Estimate:
        """Return the tour's cost and waits. The cost is infinite if it would desert a post."""
        if tour not in self._estimates:
            is_possible = _keeps_its_post(tour)
            self._estimates[tour] = self._timed(tour) if is_possible else _IMPOSSIBLE
        return self._estimates[tour]

    def _timed(self, tour: Tour) -> Estimate:
        drives = [self.drive(*pair) for pair in zip((None, *tour), tour, strict=False)]
        latest = self._latest(tour, drives)
        rounds = rounds_of(tour)
        per_visit = self._lap_driving(rounds) / max(len(rounds), 1)
        # The ticks from the beginning of each errand to that of the next lap, with no wait.
        closing = self.drive(tour[-1], rounds[0]) if rounds else 0.0
        spans = [e.busy + drive for e, drive in zip(tour, [*drives[1:], closing], strict=True)]
        tails = list(itertools.accumulate(reversed(spans)))[::-1]

        cost, tick = 0.0, float(self.ready)
        begins: list[float] = []  # of the rounds
        waits_until, all_begins = [], []
        skips_a_round = any(errand.first_lap for errand in tour)
        for errand, drive, wanted, tail in zip(tour, drives, latest, tails, strict=True):
            step, demand = errand.steps[0], errand.demand
            begin, wait_until = tick + drive, -math.inf
            if demand.kind == Kind.ROUND:
                if begins:
                    wanted = min(wanted, begins[0] + self.lap - tail)
                if wanted - begin > (tuning.SHORT_WAIT * self.lap if begins else 0):
                    begin = wait_until = wanted
                if skips_a_round:  # the others must not move up into its time
                    wait_until = begin
                begins.append(begin)
                if demand.is_new:
                    cost += tuning.FIRST_VISIT_COST * begin
                else:  # a visit that is made early brings all the later ones forward
                    cost += per_visit * max(0.0, errand.target - begin) / self.lap
            else:
                begin = max(begin, step.earliest)
                cost += tuning.JOB_WAIT_COST * (begin + errand.busy)
            is_put_off = demand.kind == Kind.POST and begin > step.due and len(tour) > 1
            if is_put_off and any(job.weight <= errand.weight for job in tour[:-1]):
                return _IMPOSSIBLE  # only a higher priority may put a post off
            if demand.kind == Kind.POST and len(tour) > 1 and self._is_in(step.place):
                cost += errand.weight * begin  # the post is empty until its guard is back
            cost += max(drive, 0.0) + errand.driving
            cost += errand.weight * (max(0.0, begin - step.due) + errand.late)
            tick = max(begin + errand.busy, self.ready)  # a stay under way may have begun long ago
            waits_until.append(wait_until)
            all_begins.append(begin)
        cost += self._cost_of_laps(tour[-1], tick, rounds, begins)
        return Estimate(cost, waits_until, all_begins)

    @staticmethod
    def _latest(tour: Tour, drives: list[float]) -> list[float]:
        """Return when each errand can begin at the latest, for all after it to be on target."""
        latest, bound = [], math.inf
        for errand, drive in zip(reversed(tour), reversed(drives), strict=True):
            latest.append(min(errand.target, bound - errand.busy))
            bound = latest[-1] - drive
        return latest[::-1]

    def _lap_driving(self, rounds: Sequence[Errand]) -> float:
        return sum(self.drive(rounds[i - 1], errand) for i, errand in enumerate(rounds))

    def _cost_of_laps(self, last: Errand, tick: float, rounds: Tour, begins: list[float]) -> float:
        """Return what the laps after the tour cost, which ends with `last` at that tick."""
        if not rounds:
            return 0.0
        driving = self._lap_driving(rounds)
        way_back = self.drive(last, rounds[0]) - self.drive(rounds[-1], rounds[0])  # from a job
        cost = driving + max(way_back, 0.0)
        for errand, before in zip(rounds, begins, strict=True):
            begin = max(tick + self.drive(last, errand), before + self.lap)
            cost += errand.weight * max(0.0, begin - before - errand.demand.gap)
            last, tick = errand, begin + errand.busy
        busy = driving + sum(errand.busy for errand in rounds)
        overrun = max(0.0, busy - self.lap) * max(errand.weight for errand in rounds)
        return cost + overrun + tuning.LOAD_COST * busy**2 / self.lap

    def driving(self, tour: Tour) -> float:
        """Return the ticks for which the robot drives, on its first time through the tour."""
        pairs = zip((None, *tour), tour, strict=False)
        return sum(max(self.drive(before, each), 0.0) + each.driving for before, each in pairs)

    def is_overloaded(self, tour: Tour) -> bool:
        """Return whether the tour's rounds do not fit into a lap."""
        return self.lap_ticks(rounds_of(tour)) > self.lap

    def lap_ticks(self, rounds: Tour, driving_share: float = 1.0) -> float:
        """Return the ticks of one lap of these rounds, with no wait."""
        return driving_share * self._lap_driving(rounds) + sum(errand.busy for errand in rounds)


def _keeps_its_post(tour: Tour) -> bool:
    """Return whether the tour has no post to man, or has only jobs before a post at its end."""
    if has_a_post(tour):
        return all(errand.demand.kind == Kind.JOB for errand in tour[:-1])
    return True
