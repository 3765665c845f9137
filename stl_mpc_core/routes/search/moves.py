"""Edits of a proposal: one that meets a demand outright, and small ones near where it fails."""

from __future__ import annotations

import bisect
import cmath
import math
import random
from collections.abc import Iterator

import numpy as np

from stl_mpc_core import tuning
from stl_mpc_core.routes.search.places import SpotStop
from stl_mpc_core.routes.search.proposal import Layout, Moment, Phase, Proposal
from stl_mpc_core.routes.search.shortfall import LeafSpan, Shortfall, Subformula


class Moves:
    """The edits of one robot's stops around one tick. Each returns a new proposal.

    `at` is where that tick falls, `stops` are the robot's in that phase, and `arrivals` the ticks
    into the lap at which it gets to them.
    """

    def __init__(self, layout: Layout, robot: int, tick: int, rng: random.Random) -> None:
        self.layout = layout
        self.places = layout.places
        self.proposal = layout.proposal
        self.robot = robot
        self.tick = tick
        self.rng = rng
        self.at: Moment = layout.moment(robot, tick)
        self.stops = list(self.proposal.phases[self.at.phase].stops[robot])
        self.arrivals = layout.arrivals(robot, self.at.source, self.stops)
        self.done = bisect.bisect_left(self.arrivals, self.at.offset)  # stops reached by then

    def _with(self, stops: list[SpotStop]) -> Proposal:
        return self.proposal.with_stops(self.at.phase, self.robot, stops)

    def _seat(self, robot: int, spot: int, proposal: Proposal) -> int:
        """Return a spot at that place where no other robot stops in this phase, if one is free."""
        everybody = proposal.phases[self.at.phase].stops
        taken = {stop.spot for r, own in enumerate(everybody) if r != robot for stop in own}
        taken.update(set(self.layout.laps[-1].sources) - {self.layout.laps[-1].sources[robot]})
        if spot not in taken or not self.places.apart:
            return spot
        return next((seat for seat in self.places.seats(robot, spot) if seat not in taken), spot)

    def stop_for(self, demand: LeafSpan, shortfall: Shortfall) -> SpotStop:
        """Return a stop at which the demand's leaf would hold, or might."""
        places, rng, leaf = self.places, self.rng, demand.leaf
        others = sorted(leaf.formula.robots - {shortfall.formulas.team[self.robot]})
        spot = rng.choice(places.centres)
        if leaf.table is not None:
            inside = places.inside(self.robot, leaf.formula)
            if inside and rng.random() < tuning.ODDS_CELL_SPOT:
                spot = rng.choice(inside)
            else:
                source = self.stops[self.done - 1].spot if self.done else self.at.source
                spot = places.nearest_in(self.robot, leaf.formula, source)
        elif others and rng.random() < tuning.ODDS_BESIDE:  # beside the other robot
            there = shortfall.position(rng.choice(others))[max(self.tick, 0)]
            spot = int(np.abs(np.array(places.points) - there).argmin())
            is_far = abs(places.points[spot] - there) > tuning.FAR_SPOT * places.apart
            if is_far and rng.random() < tuning.ODDS_NEW_SPOT:
                angle = 7 * rng.random()  # radians: a full turn, and a little more
                spot = places.spot_at(there + cmath.rect(tuning.NEW_SPOT * places.apart, angle))
            if abs(places.points[spot] - there) < places.apart:
                spot = rng.choice(places.seats(self.robot, spot))
        stay = demand.last - max(demand.first, 0) + rng.choice(tuning.EXTRA_STAYS)
        seat = self._seat(self.robot, spot, self.proposal)
        return SpotStop(seat, stay, wary=rng.random() < tuning.ODDS_WARY)

    def meet(self, stop: SpotStop, may_take_leave: bool) -> Proposal:
        """Return the proposal with this stop added, in a way that is chosen at random.

        With `may_take_leave`, a long stay may get laps of its own, in which others do the rest.
        """
        laps = stop.stay / self.at.length
        if (
            may_take_leave
            and self.at.phase
            and stop.stay > tuning.SPLIT_STAY
            and self.rng.random() < laps / 2
        ):
            return self._take_leave(stop)
        return self.rng.choice([self._insert, self._be_there, self._be_there])(stop)

    def _insert(self, stop: SpotStop) -> Proposal:
        """Return the proposal with the stop where the lap grows least, or else near the tick."""
        if self.rng.random() < tuning.ODDS_CHEAPEST:
            return self._with(self._cheapest(self.robot, self.stops, stop))
        index = min(self.done + self.rng.randrange(2), len(self.stops))
        return self._with([*self.stops[:index], stop, *self.stops[index:]])

    def _cheapest(self, robot: int, stops: list[SpotStop], stop: SpotStop) -> list[SpotStop]:
        """Return the stops with one more, at the position that gives the shortest lap."""
        options = [[*stops[:i], stop, *stops[i:]] for i in range(len(stops) + 1)]
        return min(options, key=lambda each: self._lap_ticks(robot, each))

    def _lap_ticks(self, robot: int, stops: list[SpotStop]) -> int:
        source = stops[-1].spot if self.at.phase else robot
        return self.layout.arrivals(robot, source, stops)[-1] + stops[-1].stay

    def _be_there(self, stop: SpotStop) -> Proposal:
        """Return a proposal that arrives at the stop at the very tick.

        Stops that are in the way are put off, or else left out.
        """
        stops = [SpotStop(self.at.source), *self.stops]
        arrivals = [0, *self.arrivals]
        for last in range(self.done, -1, -1):
            way = len(self.places.way(self.robot, stops[last].spot, stop).nodes)
            if (wait := self.at.offset - arrivals[last] - way) >= 0:
                break
        before = [*stops[:last], stops[last]._replace(stay=max(wait, 0))]
        after = stops[last + 1 :]
        if self.rng.random() < tuning.ODDS_KEEP_TIMES:  # all that comes later keeps its time
            leaves = self.at.offset + stop.stay
            after = []
            for index in range(last, len(stops)):
                later = stops[index]
                way = len(self.places.way(self.robot, stop.spot, later).nodes)
                if (stay := arrivals[index] + later.stay - leaves - way) >= 0:
                    after = [later._replace(stay=stay), *stops[index + 1 :]]
                    break
        # The lap's source counts as a stop only if the robot waits there.
        return self._with([*(before if before[0].stay else before[1:]), stop, *after])

    def _take_leave(self, stop: SpotStop) -> Proposal:
        """Return a proposal in which the robot stays for whole laps, and others make its stops."""
        phase = self.proposal.phases[self.at.phase]
        homes = self.layout.laps_of(self.at.phase).sources  # to which idle robots come back
        usual = tuple(
            own or (SpotStop(home),) for own, home in zip(phase.stops, homes, strict=True)
        )
        phase = phase._replace(stops=usual)
        covered = self.proposal.with_phases(self.at.phase, [phase])
        covered = covered.with_stops(self.at.phase, self.robot, [stop._replace(stay=0)])
        for own in self.stops if len(usual) > 1 else ():
            covered = covered if own.spot == self.robot else self._hand_over(covered, own)
        away = covered.phases[self.at.phase]
        lap = max(self._lap_ticks(robot, list(own)) for robot, own in enumerate(away.stops) if own)
        laps = math.ceil(stop.stay / max(lap, 1) + self.rng.random())
        looping = self.at.phase >= self.proposal.loop
        later = max(self.rng.randrange(2), phase.laps - self.at.lap - laps * lap // self.at.length)
        phases = [phase._replace(laps=max(self.at.lap, int(looping))), away._replace(laps=laps)]
        return self.proposal.with_phases(self.at.phase, [*phases, phase._replace(laps=later)])

    def _hand_over(self, proposal: Proposal, stop: SpotStop) -> Proposal:
        """Return the proposal with the stop given to another robot, one whose lap stays short."""
        lists = enumerate(proposal.phases[self.at.phase].stops)
        everybody = ((r, [each for each in own if each.spot != r]) for r, own in lists)
        options = {r: self._cheapest(r, own, stop) for r, own in everybody if r != self.robot}
        noise = {robot: self.rng.uniform(1, tuning.HAND_OVER_NOISE) for robot in options}
        taker = min(options, key=lambda r: noise[r] * (1 + self._lap_ticks(r, options[r])))
        return proposal.with_stops(self.at.phase, taker, options[taker])

    def by_itself(self, once: bool) -> Proposal:
        """Return the same motion, written so that an edit at this tick changes no other lap.

        Unless `once`, the edit is still to repeat, in a longer loop.
        """
        proposal, robot = self.proposal, self.robot
        loop = proposal.phases[proposal.loop :]
        rounds = math.ceil((self.tick - self.layout.lead_ins[robot]) / self.layout.period)
        if rounds <= 0 or (not once and (rounds == 1 or len(loop) > 1)):
            phase = proposal.phases[self.at.phase]
            laps = (self.at.lap, 1, phase.laps - self.at.lap - 1)
            return proposal.with_phases(self.at.phase, [phase._replace(laps=n) for n in laps])
        passed = [loop[0]._replace(laps=loop[0].laps * rounds)] if len(loop) == 1 else loop * rounds
        if not once:
            return proposal.with_phases(proposal.loop, passed)
        first = proposal.phases[0].stops
        if len(proposal.phases) == 2 and (passed[0].laps <= tuning.FEW_LAPS or len(self.stops) < 2):
            lap = self.stops or [(*first[robot], SpotStop(robot))[len(first[robot]) - 1]]
            spare = self.layout.period - self._lap_ticks(robot, lap) if self.stops else 0
            lap = [*lap[:-1], lap[-1]._replace(stay=lap[-1].stay + max(spare, 0))]
            if len(lap) == 1:
                lap, rounds = [lap[0]._replace(stay=rounds * self.layout.period)], 1
            return proposal.with_stops(
                0, robot, [*first[robot], *proposal.way_in(robot), *lap * rounds]
            )
        last = proposal.loop - 1
        ways_in = tuple(proposal.way_in(each) for each in range(len(first)))
        lead_in = [proposal.phases[last], Phase(ways_in, int(any(ways_in)))]
        if not last:
            lead_in = [Phase(tuple(own + way for own, way in zip(first, ways_in, strict=True)))]
        return proposal.with_phases(last, [*lead_in, *passed])

    def copied_to(self, robots: list[int], proposal: Proposal) -> Proposal:
        """Return the proposal with those robots going wherever this one goes."""
        for robot in robots:
            for number, phase in enumerate(proposal.phases):
                own = []
                for stop in phase.stops[self.robot]:
                    seats = self.places.seats(robot, stop.spot)
                    seats = [seat for seat in seats if seat != stop.spot] or seats
                    own.append(stop._replace(spot=seats[robots.index(robot) % len(seats)]))
                proposal = proposal.with_stops(number, robot, own)
        return proposal

    def way_round(self, leaf: Subformula) -> Proposal | None:
        """Return the proposal with a wary way to the next stop, or None if that cannot help.

        It helps if the robot only drives through where the leaf fails.
        """
        if leaf.table is None or self.done == len(self.stops) or self.stops[self.done].wary:
            return None
        stops = list(self.stops)
        ends = (stops[self.done - 1].spot if self.done else self.at.source, stops[self.done].spot)
        if any(leaf.table[self.places.node(self.robot, spot)] for spot in ends):
            return None
        stops[self.done] = stops[self.done]._replace(wary=True)
        return self._with(stops)

    def nudge(self, move: str | None = None) -> Proposal:
        """Return the proposal with a change to one stop near this tick, or to a number of laps.

        `move` is a key of `tuning.NUDGES` or "fewer laps". By default one of those keys is drawn.
        """
        rng, stops = self.rng, self.stops
        ticks = rng.choice((-1, 1)) * round(2 ** rng.uniform(0, tuning.NUDGE_DOUBLINGS))
        phase = self.proposal.phases[self.at.phase]
        move = move or rng.choices(list(tuning.NUDGES), list(tuning.NUDGES.values()))[0]
        if move.endswith("laps") and self.at.phase and len(self.proposal.phases) > 2:
            only_one = self.at.phase == self.proposal.loop == len(self.proposal.phases) - 1
            more = round(ticks / 2 ** rng.randrange(5)) if move == "laps" else -1
            laps = max(phase.laps + more, int(only_one))
            return self.proposal.with_phases(self.at.phase, [phase._replace(laps=laps)])
        if not stops and move == "stretch":
            return self._with([SpotStop(self.at.source, abs(ticks))])
        index = rng.choice([self.done - 1, self.done, rng.randrange(len(stops) + 1)])
        if not stops or move == "detour":
            spot = self._seat(self.robot, rng.choice(self.places.centres), self.proposal)
            stops.insert(max(index, 0), SpotStop(spot, rng.choice((0, abs(ticks)))))
            return self._with(stops)
        index %= len(stops)
        stop = stops[index]
        match move:
            case "drop":
                del stops[index]
            case "hand over" if len(phase.stops) > 1:
                return self._hand_over(self._with(stops[:index] + stops[index + 1 :]), stop)
            case "reorder":
                stops.insert(rng.randrange(len(stops)), stops.pop(index))
            case "reverse":
                low, high = sorted((index, rng.randrange(len(stops))))
                stops[low : high + 1] = stops[low : high + 1][::-1]
            case "rotate":
                stops = stops[index:] + stops[:index]
            case "repeat" if self.at.phase:
                stops = stops * 2
            case "wait" if not index:
                stops.insert(0, SpotStop(self.at.source, abs(ticks)))
            case "seat":
                spots = (
                    self.places.seats(self.robot, stop.spot) if ticks > 0 else self.places.centres
                )
                stops[index] = stop._replace(spot=rng.choice(spots))
            case "way":
                stops[index] = stop._replace(wary=not stop.wary)
            case "pace":
                stops[index] = stop._replace(pace=rng.choice(tuning.STOP_PACES))
            case _:
                stops[index] = stop._replace(stay=max(0, stop.stay + ticks))
        return self._with(stops)


def without_stop(layout: Layout, phase: int, robot: int, index: int) -> Iterator[Proposal]:
    """Yield the proposal without the stop, and then with its time spent at the stop before it."""
    stops = list(layout.proposal.phases[phase].stops[robot])
    rest = stops[:index] + stops[index + 1 :]
    yield layout.proposal.with_stops(phase, robot, rest)
    if index < len(rest) and (index or not phase):
        before = rest[index - 1] if index else SpotStop(robot)
        saved = layout.arrivals(robot, before.spot, stops[index : index + 2])[1]
        saved -= layout.arrivals(robot, before.spot, [rest[index]])[0]
        rest[max(index - 1, 0) : index] = [before._replace(stay=max(0, before.stay + saved))]
        yield layout.proposal.with_stops(phase, robot, rest)
