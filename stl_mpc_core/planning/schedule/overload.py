"""The schedule of a team that has more rounds than fit into a lap, as after a robot has failed.

The rounds of the highest priorities come in every lap. The others take turns in the time that is
left, so they come late and not never. If even the highest do not fit, the lap gets longer.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from stl_mpc_core import tuning
from stl_mpc_core.planning.schedule.demands import Demand, Kind
from stl_mpc_core.planning.schedule.search import Schedule, Search
from stl_mpc_core.planning.schedule.tour import Cycle, Errand, Tour, Worker, has_a_post, rounds_of

Workers = Mapping[str, Worker]


class Rotation(NamedTuple):
    """What each robot does once, and the laps that it then drives over and over."""

    period: int  # the ticks of all the laps
    lead_ins: Schedule
    laps: dict[str, list[Tour]]  # by robot; each has as many


def rotation(
    workers_for: Callable[[Cycle], Workers], demands: Sequence[Demand], lap: int, unit: int
) -> Rotation:
    """Return laps that have the highest priorities in each, and the other rounds in turn.

    `workers_for` gives the robots for a loop. If a `lap` is too short even for the
    highest priority, it grows to a multiple of `unit` ticks, to stay in step with the neighbours.
    """
    workers = workers_for(Cycle(lap))
    priorities = sorted({each.task.priority for each in demands if each.kind == Kind.ROUND})
    for lowest in priorities:
        put_off = [d for d in demands if d.kind == Kind.ROUND and d.task.priority < lowest]
        search = Search(workers, [each for each in demands if each not in put_off])
        schedule = search.run()
        if not search.overloads(schedule):
            break
    put_off.sort(key=lambda each: (-each.task.priority, each.options[0].steps[0].due))
    errands = Search(workers, put_off).errands
    extras = [errand for demand in put_off for errand in errands[demand]]
    extras = [errand for errand in extras if not has_a_post(schedule[errand.robot])]

    rounds = {name: rounds_of(tour) for name, tour in schedule.items()}
    needed = max(workers[name].lap_ticks(own) for name, own in rounds.items())
    if needed > lap:  # they are late anyway, so each lap may as well have room for one more
        with_one = (workers[each.robot].lap_ticks((*rounds[each.robot], each)) for each in extras)
        lap = unit * math.ceil(max([needed, *with_one]) / unit)

    laps: dict[str, list[Tour]] = {name: [] for name in schedule}
    left = extras
    for _ in range(tuning.MOST_ROTATED_LAPS):
        for name, worker in workers.items():
            laps[name].append(_filled(worker, rounds[name], left, lap))
            taken = {errand.demand for errand in laps[name][-1]}
            left = [errand for errand in left if errand.demand not in taken]
        if not any(_fits(workers[each.robot], (*rounds[each.robot], each), lap) for each in left):
            break
    lead_ins = {name: () if own == rounds[name] else own for name, own in schedule.items()}
    return Rotation(lap * max(map(len, laps.values())), lead_ins, laps)


def _fits(worker: Worker, tour: Tour, lap: int) -> bool:
    return worker.lap_ticks(tour) <= lap


def _filled(worker: Worker, rounds: Tour, extras: Sequence[Errand], lap: int) -> Tour:
    """Return one lap: the rounds, and then as many of the put-off `extras` as fit into it.

    The first extra is the most urgent, and each later one is that which adds the least time.
    """
    tour = rounds
    while True:
        taken = {errand.demand for errand in tour}
        own = (each for each in extras if each.robot == worker.name and each.demand not in taken)
        longer = [(*tour, each) for each in own if _fits(worker, (*tour, each), lap)]
        if not longer:
            return tour
        tour = longer[0] if tour is rounds else min(longer, key=worker.lap_ticks)
