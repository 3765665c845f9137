"""A team's stops, and where they put each robot at each tick. Ticks count from the anchor."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from stl_mpc_core.arrays import Array
from stl_mpc_core.routes.search.places import Places, SpotStop, Trip


class Phase(NamedTuple):
    """A Phase is some laps of the same stops. Each lasts until the last robot has done its own."""

    stops: tuple[tuple[SpotStop, ...], ...]  # by robot
    laps: int = 1


class Proposal(NamedTuple):
    """A Proposal is a team's stops as the annealing tries them, as a series of phases.

    The phases from `loop` on repeat forever. In the very first, no robot waits for another.
    """

    phases: tuple[Phase, ...]
    loop: int = 1

    def with_stops(self, phase: int, robot: int, stops: Sequence[SpotStop]) -> Proposal:
        everybody = list(self.phases[phase].stops)
        everybody[robot] = tuple(stops)
        return self.with_phases(phase, [self.phases[phase]._replace(stops=tuple(everybody))])

    def with_phases(self, phase: int, phases: Sequence[Phase]) -> Proposal:
        """Return the proposal with `phases` in place of phase number `phase`.

        Those with no laps are left out.
        """
        phases = [each for each in phases if each.laps]
        loop = self.loop + (len(phases) - 1 if phase < self.loop else 0)
        return Proposal((*self.phases[:phase], *phases, *self.phases[phase + 1 :]), loop)

    def way_in(self, robot: int) -> tuple[SpotStop, ...]:
        """Return the loop's last stop if the robot's lead-in ends elsewhere, and else nothing.

        With it, the first lap sets out from the same spot as every other.
        """
        lead_in, loop = (
            [stop for phase in phases for stop in phase.stops[robot]]
            for phases in (self.phases[: self.loop], self.phases[self.loop :])
        )
        here = lead_in[-1].spot if lead_in else robot
        return (loop[-1],) if loop and loop[-1].spot != here else ()

    @property
    def size(self) -> int:
        """Return the number of its stops and phases together."""
        return sum(1 + sum(map(len, phase.stops)) for phase in self.phases)


class Laps(NamedTuple):
    """Some laps of a phase that are all alike."""

    phase: int
    first: int  # the number of the first, within the phase
    count: int  # type: ignore[assignment]
    ticks: int  # of each
    begins: tuple[int, ...]  # by robot: the tick at which the first begins
    sources: tuple[int, ...]  # by robot: the spot from which each sets out


class Moment(NamedTuple):
    """A Moment is where one tick falls in a robot's proposal."""

    phase: int
    lap: int
    offset: int  # ticks into the lap
    source: int  # the spot at which the lap began
    length: int  # of the lap


class Layout:
    """A Layout is a proposal laid out in time: where each robot is at each tick.

    `fit` lengthens the loop to a period that suits the other robots.

    `lead_ins` holds the tick at which each robot's loop begins, and `lead_in` is the latest of
    those.
    """

    def __init__(self, places: Places, proposal: Proposal, fit: Callable[[int], int]) -> None:
        self.places = places
        self.proposal = proposal
        robots = range(len(places.lattices))
        self.laps: list[Laps] = []
        self._here = list(robots)
        self._clock = list(places.delays)
        self._drives = [[(places.drive(r, r, (), 1 + places.delays[r]), 1)] for r in robots]
        for number, phase in enumerate(proposal.phases):
            if number == proposal.loop:
                for robot in robots:
                    self._drive(robot, proposal.way_in(robot), 0, 1)
                self.lead_ins = list(self._clock)
            self._add_laps(number, 0, 1)
            if phase.laps > 1:
                self._add_laps(number, 1, phase.laps - 1)
        driven = self._clock[0] - self.lead_ins[0]
        self.period = fit(driven)
        for robot in robots if self.period > driven else ():
            self._drive(robot, (), self.period - driven, 1)
        self.lead_in = max(self.lead_ins)
        self._rows: dict[tuple[int, int], Array] = {}

    def _add_laps(self, phase: int, first: int, count: int) -> None:
        """Lay out `count` equal laps of a phase, of which the first has the number `first`."""
        everybody = list(enumerate(self.proposal.phases[phase].stops))
        drives = (self.places.drive(robot, self._here[robot], own) for robot, own in everybody)
        ticks = max(1, *(len(drive.nodes) for drive in drives))
        self.laps.append(Laps(phase, first, count, ticks, tuple(self._clock), tuple(self._here)))
        for robot, own in everybody:
            self._drive(robot, own, ticks if phase else 0, count)

    def _drive(self, robot: int, stops: tuple[SpotStop, ...], ticks: int, count: int) -> None:
        """Add `count` drives through the stops to the robot's motion, each of at least `ticks`."""
        drive = self.places.drive(robot, self._here[robot], stops, ticks)
        self._drives[robot].append((drive, count))
        self._clock[robot] += count * len(drive.nodes)
        if stops:
            self._here[robot] = stops[-1].spot

    def laps_of(self, phase: int) -> Laps:
        """Return the phase's usual laps.

        Its first may differ, since it sets out from another phase.
        """
        return next(laps for laps in self.laps[::-1] if laps.phase == phase)

    def nodes(self, robot: int, ticks: int) -> Array:
        """Return (ticks,): where the robot is on its lattice."""
        return self._unrolled(robot, Trip._fields.index("nodes"), ticks)

    def points(self, robot: int, ticks: int) -> Array:
        """Return (ticks,): the robot's positions, as x + iy."""
        return self._unrolled(robot, Trip._fields.index("points"), ticks)

    def _unrolled(self, robot: int, field: int, ticks: int) -> Array:
        """Return (ticks,): one field of the robot's trips in a row, with the loop repeated."""
        rows = self._rows.get((robot, field))
        if rows is None:
            drives = self._drives[robot]
            rows = np.concatenate(
                [each for drive, laps in drives for each in [drive[field]] * laps]
            )
        if len(rows) < ticks:
            laps = (ticks - len(rows)) // self.period + 1
            rows = np.concatenate([rows, np.tile(rows[-self.period :], laps)])
        self._rows[robot, field] = rows
        return rows[:ticks]

    def moment(self, robot: int, tick: int) -> Moment:
        """Return where the tick falls in the robot's proposal, wrapping into the loop."""
        lead_in = self.lead_ins[robot]
        if tick > lead_in:
            tick = lead_in + (tick - lead_in - 1) % self.period + 1
        laps = next((each for each in self.laps[::-1] if each.begins[robot] < tick), self.laps[0])
        since = max(0, tick - laps.begins[robot])
        lap = min(max(since - 1, 0) // laps.ticks, laps.count - 1)
        offset = since - lap * laps.ticks
        return Moment(laps.phase, laps.first + lap, offset, laps.sources[robot], laps.ticks)

    def arrivals(self, robot: int, source: int, stops: Sequence[SpotStop]) -> list[int]:
        """Return the ticks into a lap at which the robot gets to each stop."""
        ticks, clock = [], 0
        for stop in stops:
            ticks.append(clock + len(self.places.way(robot, source, stop).nodes))
            clock, source = ticks[-1] + stop.stay, stop.spot
        return ticks
