"""One robot's stops in order, and how well that order meets the deadlines."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from stl_mpc_core.routes.travel import UNREACHABLE, Traveller, of_anyone
from stl_mpc_core.routes.visits import Visit
from stl_mpc_core.stl.formula import Formula

START = -1  # the place that a robot sets out from
_LATE, _TRAVEL = 100.0, 0.05  # the weights of lateness and of travel, beside that of the load


class Stop(NamedTuple):
    visit: int  # an index into the team's visits
    place: int  # an index into the robot's places
    dwell: int


class Itinerary(NamedTuple):
    lead_in: tuple[Stop, ...] = ()
    loop: tuple[Stop, ...] = ()

    def without(self, visits: set[int]) -> Itinerary:
        lead_in, loop = (tuple(s for s in stops if s.visit not in visits) for stops in self)
        return Itinerary(lead_in, loop)


class Score(NamedTuple):
    cost: float
    lateness: float  # ticks, over all deadlines
    load: float  # the greatest share of the time until a deadline that is used
    late: tuple[int, ...]  # visits


class Courier:
    """Scores one robot's itineraries on its table of travel times, which `caution` multiplies."""

    def __init__(
        self, name: str, traveller: Traveller, visits: Sequence[Visit], caution: float
    ) -> None:
        self.name = name
        self.traveller = traveller
        self.visits = visits
        self.caution = caution
        self.work = 0  # stops scored so far
        places: dict[Formula, int] = {}
        self.options: dict[int, list[Stop]] = {}
        for index, visit in enumerate(visits):
            for stay in visit.options:
                if stay.robot == name:
                    place = places.setdefault(of_anyone(stay.place), len(places))
                    self.options.setdefault(index, []).append(Stop(index, place, stay.dwell))
        self.places = list(places)
        self.keys = frozenset(index for index in self.options if visits[index].opens is not None)
        self.responses = {index for index in self.options if visits[index].trigger}
        self.triggers = [self._triggered_at(place) for place in self.places]
        self._scale = max(1, min((v.gap or v.due for v in visits), default=1))
        self._tables: dict[frozenset[int], dict[tuple[int, int], float]] = {}

    def _triggered_at(self, place: Formula) -> list[int]:
        def overlaps(index: int) -> bool:
            trigger = self.visits[index].trigger
            lattice = self.traveller.lattice()
            assert trigger
            shared = np.isin(lattice.place(place), lattice.place(of_anyone(trigger.place)))
            return bool(shared.any())

        return sorted(filter(overlaps, self.responses))

    def chain(self, stop: Stop) -> tuple[Stop, ...]:
        """The stop, and then one for each response that it sets off, or that those do."""
        stops = [stop]
        for each in stops:
            made = {earlier.visit for earlier in stops}
            for response in self.triggers[each.place]:
                if response not in made:
                    ways = {
                        own: self.travel(each.place, own.place) for own in self.options[response]
                    }
                    stops.append(min(ways, key=ways.__getitem__))
        return tuple(stops)

    def locked(self, keys: frozenset[int]) -> frozenset[Formula]:
        """The rules that stand until these visits are made."""
        rules = (self.visits[index].opens for index in keys)
        return frozenset(of_anyone(rule) for rule in rules if rule is not None)

    def travel(self, source: int, target: int, keys: frozenset[int] = frozenset()) -> float:
        table = self._tables.setdefault(keys, {})
        if (source, target) not in table:
            place = None if source == START else self.places[source]
            ticks = self.traveller.ticks(place, self.places[target], self.locked(keys))
            table[source, target] = min(self.caution * ticks, UNREACHABLE)
        return table[source, target]

    def _put_off(self, stops: Sequence[Stop]) -> Iterator[int]:
        """The responses that must come directly, each time that another stop comes first."""
        for stop, following in itertools.pairwise(stops):
            for index in self.triggers[stop.place] if following.place != stop.place else ():
                if self.visits[index].directly and index not in (stop.visit, following.visit):
                    yield index

    def score(self, itinerary: Itinerary) -> Score:
        """Drive the lead-in and two laps at full speed, and compare each stop with its deadline."""
        visits = self.visits
        lead_in, loop = itinerary
        parks = len({stop.place for stop in loop}) <= 1
        stops = lead_in + loop if parks else lead_in + loop + loop
        self.work += len(stops)
        # For each visit: since when it is owed, and its earliest and its latest tick.
        owed: dict[int, tuple[float, float, float]] = {
            index: (0.0, 0.0, pending)
            for index in self.responses
            if (pending := visits[index].pending) is not None
        }
        late: dict[int, float] = {}
        keys = self.keys
        here = START
        table = self._tables.setdefault(keys, {})
        tick = travelled = load = 0.0
        for index, place, dwell in stops:
            way = table.get((here, place))
            way = self.travel(here, place, keys) if way is None else way
            tick = tick + way
            travelled = travelled + way
            here = place
            visit = visits[index]
            if index in owed:
                since, earliest, due = owed.pop(index)
            elif visit.trigger:
                since = tick
                earliest = 0.0
                due = math.inf
            else:
                since = 0.0
                earliest = visit.earliest
                due = visit.due
            used = (tick - since) / (due - since + 1)
            load = used if used > load else load
            tick = earliest if earliest > tick else tick
            if tick > due:
                late[index] = late.get(index, 0.0) + tick - due
            if visit.gap:
                owed[index] = (tick, 0.0, tick + visit.gap)
            if index in keys:
                keys = keys - {index}
                table = self._tables.setdefault(keys, {})
            for response in self.triggers[place]:
                answer = visits[response]
                if response not in owed and (response != index or answer.earliest):
                    owed[response] = (tick, tick + dwell + answer.earliest, tick + answer.due)
            tick += dwell
        looping = {stop.visit for stop in loop}
        for index in self.responses.intersection(owed).difference(looping):
            late[index] = late.get(index, 0.0) + tick + self._scale
        for index in self._put_off(stops) if self.responses else ():
            late[index] = late.get(index, 0.0) + self._scale
        lateness = sum(late.values())
        cost = (_LATE * lateness + _TRAVEL * travelled) / self._scale + min(load, 2.0) ** 3
        return Score(cost, lateness, load, tuple(late))
