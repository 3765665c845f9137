"""The share-out of visits among a team, and their order: a small routing problem.

The search takes some visits out and puts each back where it costs least, again and again. Its
effort is counted in stops scored, so it repeats from its seed.
"""

from __future__ import annotations

import math
import random
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from stl_mpc_core import tuning
from stl_mpc_core.routes import tours
from stl_mpc_core.routes.itinerary import START, Courier, Itinerary, Score, VisitStop
from stl_mpc_core.routes.visits import Visit


class Share(NamedTuple):
    """A Share is one robot's itinerary, with its score."""

    itinerary: Itinerary
    score: Score


def share_out(
    couriers: Sequence[Courier], visits: Sequence[Visit], seed: int, work: int
) -> list[Share]:
    """Return the best itinerary found for each courier. Some of its visits may be late.

    It stops improving after about `work` stops scored.
    """
    return _Search(couriers, visits, seed).run(work)


def _cost(shares: Sequence[Share]) -> float:
    return sum(share.score.cost for share in shares)


def _is_easy(shares: Sequence[Share]) -> bool:
    return max(share.score.load for share in shares) < tuning.EASY_LOAD


def _scored(courier: Courier, itinerary: Itinerary) -> Share:
    return Share(itinerary, courier.score(itinerary))


def _cheapest(courier: Courier, itineraries: Iterator[Itinerary]) -> Share:
    return min((_scored(courier, each) for each in itineraries), key=lambda s: s.score.cost)


def _inserted(stops: tuple[VisitStop, ...], position: int, new: VisitStop) -> tuple[VisitStop, ...]:
    return (*stops[:position], new, *stops[position:])


class _Search:
    """The search behind `share_out`. A list of shares has one for each courier, in order."""

    def __init__(self, couriers: Sequence[Courier], visits: Sequence[Visit], seed: int) -> None:
        self.couriers = couriers
        self.visits = visits
        self.rng = random.Random(seed)
        self.wanted = list(range(len(visits)))
        gaps = [visit.gap or 0 for visit in visits]
        # With one window for all, a second stop at one place never helps.
        self.uniform = min(gaps, default=0) > tuning.ALIKE_WINDOWS * max(gaps, default=0)

    def run(self, work: int) -> list[Share]:
        best = self._from_one_tour()
        if best is None or (len(self.wanted) <= tuning.MOST_ANNEALED and not _is_easy(best)):
            empty = [_scored(courier, Itinerary()) for courier in self.couriers]
            best = best or self._rebuilt(empty, self.wanted)
            if len(self.wanted) > 2 or len(self.couriers) > 1 or self._late(best):
                best = self._annealed(best, work)
        pairs = zip(self.couriers, best, strict=True)
        return [
            self._mended(c, self._best_entry(c, share, tuning.LAST_ENTRIES)) for c, share in pairs
        ]

    def _from_one_tour(self) -> list[Share] | None:
        """Return shares that are cut from one tour of all the places, or None if that is unfit.

        It suits robots of one kind that share many places, which each need one stop in a loop.
        """
        first = self.couriers[0]
        stops = [stop for own in first.options.values() for stop in own]
        alike = all(
            c.roadmap is first.roadmap and c.options == first.options for c in self.couriers
        )
        if not (first.roadmap and alike and self.uniform and len(stops) == len(self.visits)):
            return None
        cruise = first.roadmap.table([first.places[stop.place] for stop in stops])
        if cruise is None or not all(c.traveller.reaches(first.places[0]) for c in self.couriers):
            return None
        halts = (
            np.array([stop.dwell for stop in stops]) + first.halting * first.traveller.mover.ramp
        )
        ticks = cruise + np.add.outer(halts, halts) / 2
        ways_in = np.array([[c.travel(START, stop.place) for stop in stops] for c in self.couriers])
        easy = tuning.EASY_LOAD * min(visit.gap or 0 for visit in self.visits)
        loops = (tuple(stops[k] for k in loop) for loop in tours.loops(ticks, ways_in, easy))
        pairs = zip(self.couriers, loops, strict=True)
        return [self._best_entry(c, _scored(c, Itinerary((), loop))) for c, loop in pairs]

    def _annealed(self, best: list[Share], work: int) -> list[Share]:
        """Return the best shares found by removal and reinsertion, until patience or work ends."""
        current = best
        stale = 0
        while self._work < work:
            patience = tuning.SHARING_PATIENCE_LATE if self._late(best) else tuning.SHARING_PATIENCE
            is_good_enough = _is_easy(best) and self._work > tuning.EASY_WORK
            if stale >= patience * len(self.wanted) or is_good_enough:
                break
            removed = self._related()
            pairs = zip(self.couriers, current, strict=True)
            trial = self._rebuilt([self._stripped(*pair, removed) for pair in pairs], removed)
            allowance = -tuning.SHARING_HEAT * math.log(1 - self.rng.random())
            if _cost(trial) < _cost(current) * (1 + allowance):
                current = trial
            stale += 1
            if _cost(trial) < (1 - tuning.SHARING_GAIN) * _cost(best):
                stale = 0
            best = min(best, trial, key=_cost)
        return best

    @property
    def _work(self) -> int:
        return sum(courier.work for courier in self.couriers)

    @staticmethod
    def _late(shares: Sequence[Share]) -> bool:
        return any(share.score.lateness for share in shares)

    def _related(self) -> list[int]:
        """Return some visits that lie near one another, or else any."""
        count = self.rng.randint(1, min(tuning.SHARING_REMOVED, len(self.wanted)))
        if self.rng.random() < tuning.SHARING_UNRELATED:
            return self.rng.sample(self.wanted, count)
        centre = self.rng.choice(self.wanted)
        courier = next(c for c in self.couriers if centre in c.options)
        place = courier.options[centre][0].place
        shared = [index for index in self.wanted if index in courier.options]
        shared.sort(key=lambda index: courier.travel(courier.options[index][0].place, place))
        return shared[:count]

    def _stripped(self, courier: Courier, share: Share, removed: list[int]) -> Share:
        """Return the share without the `removed` visits, and with its extra stops chosen anew."""
        itinerary = share.itinerary.without(set(removed))
        if itinerary == share.itinerary:
            return share
        if self.uniform:
            return _scored(courier, itinerary)
        return self._mended(courier, _scored(courier, self._plain(courier, itinerary)))

    def _plain(self, courier: Courier, itinerary: Itinerary) -> Itinerary:
        """Return the itinerary with one stop for each visit."""
        lead_in = tuple(s for s in itinerary.lead_in if not self.visits[s.visit].gap)
        loop = tuple({stop.visit: stop for stop in itinerary.loop}.values())
        return Itinerary(lead_in, loop)

    def _rebuilt(self, shares: list[Share], missing: list[int]) -> list[Share]:
        """Return the shares with each missing visit put where it costs least."""
        shares = list(shares)
        changed = set()
        for index in self.rng.sample(missing, len(missing)):
            offers = []
            for i in self._candidates(shares, index):
                courier = self.couriers[i]
                offer = _cheapest(courier, self._placings(courier, shares[i].itinerary, index))
                offer = offer if self.uniform else self._mended(courier, offer)
                offers.append((offer.score.cost - shares[i].score.cost, i, offer))
            _, i, cheapest = min(offers)
            shares[i] = cheapest
            changed.add(i)
        for i in sorted(changed):
            shares[i] = self._best_entry(self.couriers[i], shares[i])
        return shares

    def _candidates(self, shares: list[Share], index: int) -> list[int]:
        """Return the couriers to try for the visit: those that pass nearest, and the idlest."""
        able = [i for i, courier in enumerate(self.couriers) if index in courier.options]
        if len(able) <= tuning.SHARING_ROBOTS:
            return able

        def distance(i: int) -> float:
            courier = self.couriers[i]
            lead_in, loop = shares[i].itinerary
            target = courier.options[index][0].place
            sources = [stop.place for stop in lead_in + loop] or [START]
            return min(courier.travel(source, target) for source in sources)

        idlest = min(able, key=lambda i: shares[i].score.load)
        return sorted({*sorted(able, key=distance)[: tuning.SHARING_ROBOTS - 1], idlest})

    def _placings(self, courier: Courier, itinerary: Itinerary, index: int) -> Iterator[Itinerary]:
        """Yield the itinerary with the visit put in, at each position that is worth a try.

        A visit that recurs goes into the loop, and any other into the lead-in.
        """
        lead_in, loop = itinerary
        for stop in courier.options[index]:
            if not self.visits[index].gap:
                for position in range(len(lead_in) + 1):
                    yield Itinerary(_inserted(lead_in, position, stop), loop)
                continue
            for position in self._short_detours(courier, loop, stop):
                yield Itinerary(lead_in, _inserted(loop, position, stop))

    @staticmethod
    def _short_detours(courier: Courier, loop: tuple[VisitStop, ...], stop: VisitStop) -> list[int]:
        """Return the positions in the loop at which the stop adds least driving."""

        def detour(position: int) -> float:
            before = loop[position - 1].place
            after = loop[position].place
            way = courier.travel(before, stop.place) + courier.travel(stop.place, after)
            return way - courier.travel(before, after)

        positions = sorted(range(len(loop)), key=detour)[: tuning.SHARING_POSITIONS]
        return [*positions, len(loop)] if 0 in positions or not loop else positions

    def _best_entry(self, courier: Courier, share: Share, tries: int = tuning.FEW_ENTRIES) -> Share:
        """Return the cheapest share that enters this loop at a near stop, either way round."""
        lead_in, loop = share.itinerary
        if len(loop) < 2:
            return share
        here = lead_in[-1].place if lead_in else START
        entries = sorted(range(len(loop)), key=lambda k: courier.travel(here, loop[k].place))
        turned = [loop[k:] + loop[:k] for k in entries[:tries]]
        loops = [loop, *turned, *((each[0], *each[:0:-1]) for each in turned)]
        return _cheapest(courier, (Itinerary(lead_in, each) for each in loops))

    def _mended(self, courier: Courier, share: Share) -> Share:
        """Return the share with further stops for late visits, added for as long as that helps."""
        most = courier.work + tuning.MENDING_WORK
        while True:
            for index in share.score.late:
                if self.visits[index].gap and courier.work < most:
                    offer = _cheapest(courier, self._repeats(courier, share.itinerary, index))
                    if offer.score.lateness < share.score.lateness - tuning.MENDING_GAIN:
                        share = offer
                        break
            else:
                return share

    @staticmethod
    def _repeats(courier: Courier, itinerary: Itinerary, index: int) -> Iterator[Itinerary]:
        """Yield the itinerary with one more stop for the visit, at each position in turn."""
        lead_in, loop = itinerary
        for stop in courier.options[index]:
            for position in range(len(lead_in) + 1):
                yield Itinerary(_inserted(lead_in, position, stop), loop)
            for position in range(len(loop) + 1) if loop else ():
                yield Itinerary(lead_in, _inserted(loop, position, stop))
