"""One robot's stops in order, and how well that order meets the deadlines."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import NamedTuple

from stl_mpc_core import tuning
from stl_mpc_core.routes.roadmap import roadmap_of
from stl_mpc_core.routes.travel import UNREACHABLE, Traveller, of_anyone
from stl_mpc_core.routes.visits import Visit
from stl_mpc_core.stl.formula import Formula

START = -1  # the place that a robot sets out from


class VisitStop(NamedTuple):
    """A VisitStop is a stay at one place, which serves one visit."""

    visit: int  # an index into the team's visits
    place: int  # an index into the robot's places
    dwell: int  # ticks after the one of arrival


class Itinerary(NamedTuple):
    """An Itinerary is one robot's stops: those that it makes once, and then those that repeat."""

    lead_in: tuple[VisitStop, ...] = ()
    loop: tuple[VisitStop, ...] = ()

    def without(self, visits: set[int]) -> Itinerary:
        lead_in, loop = (tuple(s for s in stops if s.visit not in visits) for stops in self)
        return Itinerary(lead_in, loop)


class Score(NamedTuple):
    """A Score says how well an itinerary meets its deadlines. A lower `cost` is better."""

    cost: float
    lateness: float  # ticks, over all deadlines
    load: float  # the greatest share of the time until a deadline that is used
    late: tuple[int, ...]  # the indices of the visits that are late


class Courier:
    """A Courier scores one robot's itineraries on its travel times, which `caution` multiplies.

    `options` holds, by the index of each visit that this robot can serve, the stops that would
    serve it. `halting` is the share of a full halt that each stop costs.
    """

    def __init__(
        self,
        name: str,
        traveller: Traveller,
        visits: Sequence[Visit],
        caution: float,
        nonstop: bool,
    ) -> None:
        self.name = name
        self.traveller = traveller
        self.visits = visits
        self.caution = caution
        self.nonstop = nonstop  # whether it drives through a place that asks for no stay
        self.halting = tuning.HALTING_NONSTOP if nonstop else 1.0
        self._eagerness = tuning.SHARING_WAITING if traveller.lattice.scenario.map else 0.0
        self.work = 0  # stops scored so far
        places: dict[Formula, int] = {}
        self.options: dict[int, list[VisitStop]] = {}
        for index, visit in enumerate(visits):
            for stay in visit.options:
                if stay.robot == name:
                    place = places.setdefault(of_anyone(stay.place), len(places))
                    self.options.setdefault(index, []).append(VisitStop(index, place, stay.dwell))
        self.places = list(places)
        self.roadmap = roadmap_of(traveller.lattice, tuple(places))
        self._scale = max(1, min((v.gap or v.due for v in visits), default=1))
        self._table: dict[tuple[int, int], float] = {}

    def with_visits(self, visits: Sequence[Visit]) -> Courier:
        """Return a copy for the same visits with other deadlines."""
        twin = copy.copy(self)
        twin.visits = visits
        return twin

    def travel(self, source: int, target: int) -> float:
        """Return the estimated ticks from one of its places, or from START, to another."""
        if (source, target) not in self._table:
            place = None if source == START else self.places[source]
            ticks = self.traveller.ticks(place, self.places[target], self.roadmap)
            ticks -= (1 - self.halting) * min(self.traveller.mover.ramp, ticks / 2)
            self._table[source, target] = min(self.caution * ticks, UNREACHABLE)
        return self._table[source, target]

    def score(self, itinerary: Itinerary) -> Score:
        """Return the score of the lead-in and two laps at full speed, against the deadlines."""
        visits = self.visits
        lead_in, loop = itinerary
        parks = len({stop.place for stop in loop}) <= 1
        stops = lead_in + loop if parks else lead_in + loop + loop
        self.work += len(stops)
        last: dict[int, float] = {}  # by visit, the tick at which it was last made
        late: dict[int, float] = {}
        here = START
        table = self._table
        tick = travelled = load = waited = 0.0
        for index, place, dwell in stops:
            way = table.get((here, place))
            way = self.travel(here, place) if way is None else way
            tick += way
            travelled += way
            here = place
            visit = visits[index]
            if visit.gap and index in last:
                since, earliest, due = last[index], 0, last[index] + visit.gap
            else:
                since, earliest, due = 0, visit.earliest, visit.due
            used = (tick - since) / (due - since + 1)
            load = used if used > load else load
            waited += 0.0 if visit.gap or earliest else used
            tick = earliest if earliest > tick else tick
            if tick > due:
                late[index] = late.get(index, 0.0) + tick - due
            last[index] = tick
            tick += dwell
        lateness = sum(late.values())
        weighted = tuning.SHARING_LATENESS * lateness + tuning.SHARING_TRAVEL * travelled
        burden = min(load, tuning.SHARING_MOST_LOAD) ** tuning.SHARING_EVENNESS
        cost = weighted / self._scale + burden
        return Score(cost + self._eagerness * waited, lateness, load, tuple(late))
