"""The search that edits a schedule: take some demands out, and put each back where it costs least.

It starts from what the present plans do, so an event costs a few insertions. Its effort is counted
in moves, so a run is reproducible.
"""

from __future__ import annotations

import math
import random
from collections.abc import Iterable, Mapping, Sequence

from stl_mpc_core import tuning
from stl_mpc_core.planning import progress
from stl_mpc_core.planning.schedule.demands import Demand, Kind
from stl_mpc_core.planning.schedule.tour import Errand, Tour, Worker, has_a_post

Schedule = dict[str, Tour]  # by robot


class Search:
    """The search for one team. `errands` holds, by demand, each robot's ways to meet it."""

    def __init__(self, workers: Mapping[str, Worker], demands: Sequence[Demand]) -> None:
        self.workers = workers
        ranks = sorted({demand.task.priority for demand in demands})
        self.errands: dict[Demand, list[Errand]] = {}
        for demand in demands:
            rank = ranks.index(demand.task.priority)
            able = (workers[own.robot].errand(demand, own.steps, rank) for own in demand.options)
            self.errands[demand] = [errand for errand in able if errand]

    def cost(self, schedule: Schedule) -> float:
        return sum(self.workers[name].estimate(tour).cost for name, tour in schedule.items())

    def begins(self, schedule: Schedule) -> dict[Demand, float]:
        """Return the tick at which each demand is expected to begin."""
        return {
            errand.demand: tick
            for name, tour in schedule.items()
            for errand, tick in zip(tour, self.workers[name].estimate(tour).begins, strict=False)
        }

    def overloads(self, schedule: Schedule) -> bool:
        """Return whether the schedule gives some robot more rounds than fit into a lap."""
        return any(self.workers[name].is_overloaded(tour) for name, tour in schedule.items())

    def run(self) -> Schedule:
        """Return the best schedule found. It leaves out what no robot can do."""
        best = self._as_planned()
        moves = tuning.MOVES_UNDER_WAY if any(best.values()) else tuning.MOVES
        best = self._with(best, sorted(self.errands.keys() - set(met_by(best)), key=self._urgency))
        if any(has_a_post(tour) and len(tour) > 1 for tour in best.values()):
            # A guard has work away from its post. If that goes in first, another relieves it.
            in_order = sorted(self.errands, key=lambda d: (self._is_shared(d), self._urgency(d)))
            best = self._better(best, self._with(dict.fromkeys(best, ()), in_order))
        demands = met_by(best)
        choices = random.Random(0)
        for _ in range(moves * len(demands)):
            progress.step()
            taken = choices.sample(demands, choices.randint(1, min(tuning.REMOVED, len(demands))))
            without = {n: tuple(e for e in own if e.demand not in taken) for n, own in best.items()}
            best = self._better(best, self._with(without, taken))
        return best

    def _better(self, best: Schedule, found: Schedule) -> Schedule:
        """Return `found` if it meets the same demands for less, and else `best`."""
        meets_the_same = set(met_by(found)) == set(met_by(best))
        return found if meets_the_same and self.cost(found) < self.cost(best) - 1e-6 else best

    def _is_shared(self, demand: Demand) -> bool:
        return len({errand.robot for errand in self.errands[demand]}) > 1

    def _urgency(self, demand: Demand) -> tuple[float, ...]:
        """Posts come first, since each takes a whole robot."""
        due = min(option.steps[0].due for option in demand.options)
        return (
            -demand.task.priority,
            demand.kind != Kind.POST,
            due,
            list(self.errands).index(demand),
        )

    def _as_planned(self) -> Schedule:
        """Return what the present plans do, without the robots that have a post to go to."""
        schedule: Schedule = dict.fromkeys(self.workers, ())
        posts = sorted((each for each in self.errands if each.kind == Kind.POST), key=self._urgency)
        schedule = self._with(schedule, posts)
        free = {name for name, tour in schedule.items() if not tour}
        planned = {
            each: each.planned for each in self.errands if each.planned and each not in posts
        }
        timed = []
        for demand, (tick, name) in planned.items():
            own = [errand for errand in self.errands[demand] if errand.robot == name]
            if own and name in free:
                timed.append((tick - own[0].first_lap * self.workers[name].lap, own[0]))
        for _, errand in sorted(timed, key=lambda each: each[0]):
            schedule[errand.robot] += (errand,)
        return schedule

    def _with(self, schedule: Schedule, demands: Iterable[Demand]) -> Schedule:
        """Return the schedule with each of the demands, in turn, at its cheapest position."""
        schedule = dict(schedule)
        for demand in demands:
            least, cheapest = math.inf, {}
            for errand in self.errands[demand]:
                worker, tour = self.workers[errand.robot], schedule[errand.robot]
                before = worker.estimate(tour).cost
                for position in range(len(tour) + 1):
                    longer = (*tour[:position], errand, *tour[position:])
                    if (added := worker.estimate(longer).cost - before) < least:
                        least, cheapest = added, {errand.robot: longer}
            schedule.update(cheapest)
        return schedule


def met_by(schedule: Schedule) -> list[Demand]:
    """Return the demands that the schedule gives to some robot."""
    return [errand.demand for tour in schedule.values() for errand in tour]
