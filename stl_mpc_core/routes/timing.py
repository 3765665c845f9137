"""The timing of a round among the other robots, with waiting and giving way.

Most rounds need only be bent where they meet another. In a narrow lane or a tight window the visits
must move too. Then, for each leg, the set of nodes that the robot could be on grows step by step
until it meets the place, and a walk back through those sets picks the path nearest the timetable's.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stl_mpc_core import tuning
from stl_mpc_core.arrays import Array
from stl_mpc_core.routes.giving_way import NoWayRound, give_way
from stl_mpc_core.routes.reach import Reach, Steps, walk_back
from stl_mpc_core.routes.timetable import Leg, Timetable
from stl_mpc_core.routes.traffic import Track, Tracks


class Care(NamedTuple):
    """The settings with which a round is timed."""

    detour: float  # how far from its way the robot may go, in its own widths
    spare: float  # cells to keep from other robots, beyond the room that both need
    punctual: bool  # whether a late visit is a failure
    hopeful: bool = False  # whether to try first the timetable's own ways, bent round the others


class _Trapped(Exception):
    """The other robots leave this one no cell to be in at `step`."""

    def __init__(self, step: int) -> None:
        self.step = step


def time_round(
    timetable: Timetable, start: Array, tracks: Sequence[Track], care: Care
) -> Track | None:
    """Return the round as a track, or None if the robot cannot get through in time."""
    if care.hopeful and (track := _Timing(timetable, start, tracks, care, 1).as_timetabled()):
        return track
    stride = timetable.legs[0].lattice.frame.stride
    return _Timing(timetable, start, tracks, care, stride).run()


class _Timing:
    """One try at timing one robot's timetable among the other robots' tracks.

    Time is counted in steps of `step` ticks, of which `lap` make a period. `history` holds where
    the robot could be at each step so far, and `not_before` the step at which each leg is to
    arrive.
    """

    def __init__(
        self, timetable: Timetable, start: Array, tracks: Sequence[Track], care: Care, stride: int
    ) -> None:
        self.timetable = timetable
        self.start = start
        self.care = care
        self.legs = timetable.legs
        lattice = timetable.legs[0].lattice
        self.frame = lattice.frame
        self.mover = lattice.mover
        self.lap = max(1, timetable.period // stride)  # steps
        self.step = max(timetable.period, stride) / self.lap  # ticks
        self.traffic = Tracks(lattice, tracks, start, self.step, care.spare)
        self.not_before = [round(leg.arrival / self.step) for leg in self.legs]
        if self.legs[timetable.entry].nodes is None:  # it settles once the others have
            settled = math.ceil(max((track.lead_in for track in tracks), default=0) / self.step)
            self.not_before[timetable.entry] = max(self.not_before[timetable.entry], settled)
        first = self.frame.cells_of(self.legs[0].way[0])
        self.history = [Reach(first, np.ones((1, 1), bool), np.empty((0, 5), int), lattice)]
        self.departures: list[int] = []  # steps, for each leg that has been driven
        self.arrivals: list[int] = []

    def as_timetabled(self) -> Track | None:
        """Return the timetable's own ways as a track that is bent round the others, or None.

        It is far quicker than `run`, but moves no visit. Its steps must be ticks.
        """
        lattice = self.legs[0].lattice
        cuts_corners = (
            self.mover.speed > tuning.CORNER_CUTTING * self.mover.room and not lattice.is_open
        )
        if cuts_corners or lattice.pace is not None or self.legs[-1].nodes is None:
            return None
        now, visits = 0, list[int]()
        for number, leg in enumerate(self.legs):
            first, last = self._limits(number, now)
            if first > last or first - now < leg.quickest:
                return None
            self.departures.append(now)
            self.arrivals.append(first)
            now = first + self._dwell(number)
            visits += range(first, now + 1)
        track = self._track(self._wanted(now + 1))
        fixed = track.rows(np.array(visits)).tolist()
        try:
            return give_way(lattice, track, fixed, self.traffic.tracks)
        except NoWayRound:
            return None

    def run(self) -> Track | None:
        """Return the track that is found leg by leg, with waits and detours, or None."""
        retries = tuning.LEG_RETRIES
        while (number := len(self.arrivals)) < len(self.legs):
            try:
                if not self._drive(number):
                    return None
            except _Trapped as trap:  # come to the last place only after whoever set the trap
                if not number or not retries:
                    return None
                retries -= 1
                self.not_before[number - 1] = max(trap.step, self.arrivals.pop() + 1)
                del self.history[self.departures.pop() + 1 :]
        return self._track(
            walk_back(self.history, self._entry_cell, self._wanted(len(self.history)))
        )

    def _window(self, leg: Leg) -> tuple[Array, Array]:
        """Return the cells, from low to high, within which the leg is driven."""
        last = self.history[-1]
        here = last.low + np.argwhere(last.cells)
        cells = np.vstack([self.frame.cells_of(leg.way), here.min(axis=0), here.max(axis=0)])
        if len(self.arrivals) > self.timetable.entry and leg is self.legs[-1]:
            cells = np.vstack([cells, self._entry_cell])
        width = max(2 * self.mover.room / self.frame.spacing, self.traffic.reach, 2)
        margin = math.ceil(self.care.detour * width)
        low = (cells.min(axis=0) - margin).clip(0)
        return low, np.minimum(cells.max(axis=0) + margin + 1, self.frame.shape)

    @property
    def _entry_cell(self) -> Array:
        """The cell at which the loop begins, and to which it must come back."""
        reach = self.history[self.arrivals[self.timetable.entry]]
        return reach.low + np.argwhere(reach.cells)[0]

    def _limits(self, number: int, now: int) -> tuple[int, int]:
        """Return the first and the last step at which a leg may arrive."""
        leg = self.legs[number]
        entry = self.timetable.entry
        closing = self.arrivals[entry] + self.lap if number > entry else math.inf
        if leg is self.legs[-1]:
            return int(closing), int(closing)
        first = max(now, self.not_before[number], math.ceil(leg.earliest / self.step))
        patience = 2 * self.lap + 2 * leg.quickest / self.step + tuning.LEG_WAIT
        last = min(closing, first + patience)
        for since, ticks in leg.deadlines:
            due = math.floor((0 if since is None else self.arrivals[since]) + ticks / self.step)
            first = max(now, min(first, due))
            if self.care.punctual:
                last = min(last, due)
        return first, int(last)

    def _drive(self, number: int) -> bool:
        """Extend `history` by a leg and its stay, and return whether the leg arrived in time.

        It raises _Trapped if the robot is left with nowhere to be.
        """
        leg = self.legs[number]
        history = self.history
        entry = self.timetable.entry
        period = self.timetable.period
        departure = len(history) - 1
        first, last = self._limits(number, departure)
        low, high = self._window(leg)
        goal = np.zeros(self.frame.shape, bool)
        if leg is self.legs[-1]:
            goal[tuple(self._entry_cell)] = True
        else:
            goal.flat[slice(None) if leg.nodes is None else leg.nodes] = True
        goal = goal[low[0] : high[0], low[1] : high[1]]
        reach = Reach(low, self._moved_to(history[-1], low, high), *history[-1][2:])
        steps, staying = (
            Steps(self.traffic, leg.lattice, low, high, period if looping else None)
            for looping in (number > entry, number >= entry)
        )
        dwell = self._dwell(number)
        while (step := len(history) - 1) <= last:
            if step >= first and (reach.cells & goal).any():
                stay = self._stay(number, reach._replace(cells=reach.cells & goal), goal, staying)
                if len(stay) > dwell:
                    history[-1:] = stay
                    self.departures.append(departure)
                    self.arrivals.append(step)
                    return True
                # Whoever drove it out would end any stay until then.
                if len(stay) > tuning.UNRETRIED_STAY:
                    first = step + len(stay)
            reach = steps.after(reach.cells, step)
            if not reach.cells.any():
                del history[departure + 1 :]
                raise _Trapped(step + 1)
            history.append(reach)
        return False

    @staticmethod
    def _moved_to(reach: Reach, low: Array, high: Array) -> Array:
        """Return the reach's cells as a mask of the window from the cell `low` to `high`."""
        cells = np.zeros(high - low, bool)
        cells[tuple((np.argwhere(reach.cells) + reach.low - low).T)] = True
        return cells

    def _stay(self, number: int, arrived: Reach, goal: Array, steps: Steps) -> list[Reach]:
        """Return the sets on arrival and through the dwell, until the robot is driven out."""
        leg = self.legs[number]
        step = len(self.history) - 1
        if number == self.timetable.entry:  # the loop must come back to this very node
            cells = np.argwhere(arrived.cells)
            offsets = cells + arrived.low - self.frame.cells_of(leg.way[-1])
            one = np.zeros_like(goal)
            one[tuple(cells[(offsets**2).sum(axis=1).argmin()])] = True
            arrived = arrived._replace(cells=one)
        stay = [arrived]
        for k in range(self._dwell(number)):
            reach = steps.after(stay[-1].cells, step + k)
            if not (reach.cells & goal).any():
                break
            stay.append(reach._replace(cells=reach.cells & goal))
        return stay

    def _dwell(self, number: int) -> int:
        """Return the steps of the stay at the end of this leg."""
        ticks = self.legs[number].dwell
        if ticks and self.step > 1:  # the stay may begin between two ticks
            ticks += 1
        steps = math.ceil(ticks / self.step)
        return min(steps, self.lap) if number == self.timetable.entry else steps

    def _wanted(self, count: int) -> Array:
        """Return (steps, 2): the cells of the timetable's ways, for the arrivals as they fell."""
        wanted = np.empty((count, 2))
        for leg, departure, arrival in zip(self.legs, self.departures, self.arrivals, strict=True):
            steps = arrival - departure
            if leg is self.legs[-1]:
                steps = int(min(steps, leg.ticks / self.step + 1))
            ticks = self.step * np.arange(min(count, arrival + 1) - departure)
            done = leg.progress(ticks, steps * self.step)
            way = self.frame.cells_of(leg.way)
            driven = np.column_stack([np.interp(done, leg.cruise, axis) for axis in way.T])
            wanted[departure:] = driven[-1]
            wanted[departure : departure + len(driven)] = driven
        return wanted

    def _track(self, cells: Array) -> Track:
        """Return the track through these (steps, 2) cells, with a point for each tick."""
        period = self.timetable.period
        points = self.frame.to_points(cells)
        entered = self.arrivals[self.timetable.entry] * self.step
        lead_in = math.ceil(entered - 1e-9) + math.ceil(2 * self.mover.ramp) + 1
        ticks = np.arange(lead_in + period, dtype=float)
        ticks = np.where(ticks > entered, entered + (ticks - entered) % period, ticks)
        times = self.step * np.arange(len(points))
        sampled = np.column_stack([np.interp(ticks, times, axis) for axis in points.T])
        sampled[0] = self.start
        if not np.ptp(sampled[lead_in:], axis=0).any():
            return Track(sampled[: lead_in + 1], 1, self.mover.room)
        return Track(sampled, period, self.mover.room)
