"""From a proposal to tracks that miss one another, and still keep all that the tasks need."""

from __future__ import annotations

import cmath
import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from stl_mpc_core import tuning
from stl_mpc_core.arrays import Array
from stl_mpc_core.planning.encoding.active_constraints import Pins
from stl_mpc_core.planning.routing.smoothing import Fold, pins_for
from stl_mpc_core.planning.routing.surroundings import Setting
from stl_mpc_core.routes.giving_way import NoWayRound, give_way
from stl_mpc_core.routes.search.places import as_complex, as_points
from stl_mpc_core.routes.search.proposal import Layout
from stl_mpc_core.routes.search.shortfall import InThePlane, is_place
from stl_mpc_core.routes.traffic import Track
from stl_mpc_core.stl.rewrite import keeps_apart, state_names
from stl_mpc_core.stl.robustness import robustness


@dataclass
class Blockage:
    """The point, as x + iy, at which a robot could not get past the others."""

    where: complex


def tracks_of(
    setting: Setting, layout: Layout, most_ticks: int
) -> tuple[dict[str, Track], Fold] | Blockage | None:
    """Return the team's tracks and their fold, or where one is blocked, or None if too long.

    Whoever drives most goes first, and then whoever has been blocked.
    """
    team = setting.turn.team
    settling = math.ceil(2 * max(setting.movers[name].ramp for name in team)) + 1
    fold = _fold(setting, layout, settling)
    if len(fold.kept) > most_ticks:
        return None
    period = len(fold.kept) - int(fold.rows(np.array(fold.lead_in)))
    ideal = {}
    for robot, name in enumerate(team):
        points = as_points(layout.points(robot, fold.lead_in + fold.period)[fold.kept])
        if not layout.places.apart:  # on a small ring, so that the LP knows on which side to pass
            gap = max(setting.apart(name, other) for other in team) * (len(team) > 1)
            points += as_points(cmath.rect(gap * len(team) / 4, 2 * math.pi * robot / len(team)))
        entering = layout.places.delays[robot] + 1  # ticks, from the start on to the lattice
        fading = (1 + np.cos(np.linspace(0, np.pi, entering + 1))[:-1, None]) / 2
        points[:entering] += fading * (setting.start(name) - points[0])
        ideal[name] = Track(points, period, setting.movers[name].room)
    order = sorted(team, key=lambda name: -np.abs(np.diff(ideal[name].points, axis=0)).sum())
    timing = _Timing(setting, layout, fold, ideal)
    for _ in range(tuning.TRACK_ORDERS):
        blocked, tick = timing.in_order(order)
        if blocked is None:
            tracks = timing.tracks
            return {
                n: own if fold.repeats else _parked(own, settling) for n, own in tracks.items()
            }, fold
        if blocked == order[0]:
            break
        order.sort(key=lambda each: each != blocked)
    assert blocked
    return Blockage(complex(*ideal[blocked].points[tick]))


def _fold(setting: Setting, layout: Layout, settling: int) -> Fold:
    """Return where the layout's loop begins, and which of its laps only repeat.

    Loops close where the robots are well apart, so that none need give way there.
    """
    robots = range(len(setting.turn.team))

    def roomiest(first: int, count: int) -> int:
        """Return the earliest of these ticks at which the robots are about furthest apart."""
        ticks = np.arange(first, first + count)
        everybody = [layout.points(robot, first + count)[first:] for robot in robots]
        everybody += [as_complex(track.at(ticks)) for track in setting.tracks.values()]
        apart = np.full(count, tuning.ROOMY_SEAM * layout.places.apart)
        for robot in robots:
            for other in everybody[robot + 1 :]:
                apart = np.minimum(apart, np.abs(everybody[robot] - other))
        return first + int((apart >= tuning.NEARLY_ROOMIEST * apart.max()).argmax())

    settled = max([layout.lead_in, *(track.lead_in for track in setting.tracks.values())])
    lap = layout.laps_of(layout.proposal.loop).ticks
    lead_in = roomiest(settled + settling, lap)
    repeats = []
    if all(len(track.points) == 1 for track in setting.tracks.values()):
        for laps in layout.laps:
            first = max(laps.begins) + settling
            first = max(first, lead_in) if laps.phase >= layout.proposal.loop else first
            first = roomiest(first, laps.ticks)
            count = (min(laps.begins) + laps.count * laps.ticks - first) // laps.ticks
            if count > 1:
                repeats.append((first, laps.ticks, count))
    return Fold(lead_in, layout.period, tuple(repeats))


def _parked(track: Track, settling: int) -> Track:
    """Return the track, cut short and with a period of 1 if the robot ends at rest."""
    moving = np.flatnonzero((track.points != track.points[-1]).any(axis=1)).max(initial=0)
    if moving >= track.lead_in:
        return track
    return Track(track.points[: moving + 2 + settling], 1, track.room)


class _Timing:
    """The bending of a team's `ideal` tracks round one another. `tracks` holds the results."""

    def __init__(
        self, setting: Setting, layout: Layout, fold: Fold, ideal: dict[str, Track]
    ) -> None:
        self.setting = setting
        self.places = layout.places
        self.fold = fold
        self.ideal = ideal
        self.tracks: dict[str, Track] = {}
        self._pins: Pins | None = None

    def in_order(self, order: list[str]) -> tuple[str | None, int]:
        """Bend each track round those before it, and return who is first blocked, at which row.

        It returns (None, 0) if nobody is.
        """
        self.tracks = {}
        for name in order:
            robot = self.setting.turn.team.index(name)
            others = self.setting.traffic_for(name, self.tracks) if self.places.apart else []
            seams = [row for seam in self.fold.seams for row in seam]
            lattice, allowed = self.places.lattices[robot], partial(self._allowed, robot)
            try:
                self.tracks[name] = give_way(lattice, self.ideal[name], seams, others, allowed)
            except NoWayRound as meeting:
                return name, meeting.tick
        return None, 0

    def _allowed(self, robot: int, first: int, stop: int, nodes: Array) -> Array:
        """Return a mask of the nodes that keep the robot's pins, from row `first` up to `stop`."""
        setting = self.setting
        name = setting.turn.team[robot]
        if self._pins is None:
            tasks = tuple(task for task in setting.tasks if not keeps_apart(task.formula))
            self._pins = pins_for(
                replace(setting.scenario, tasks=tasks), setting.turn, self.ideal, self.fold
            )
        allowed = np.ones(len(nodes), bool)
        lattice = self.places.lattices[robot]
        own = self.ideal[name]
        for demand, ticks in self._pins.items():
            leaf = demand.formula
            if name not in leaf.robots or not state_names(leaf) <= {"x", "y"}:
                continue
            ticks = ticks - setting.turn.anchor
            rows = own.rows(ticks)
            due = ticks[(rows >= first) & (rows < stop)]
            if len(due) and is_place(leaf):
                allowed &= self.places.ticks_to(robot, leaf)[nodes] == 0
            elif len(due):
                known = {**setting.tracks, **self.ideal, **self.tracks}
                positions = {
                    n: np.repeat(as_complex(known[n].at(due)), len(nodes)) for n in leaf.robots
                }
                positions[name] = np.tile(as_complex(lattice.frame.points[nodes]), len(due))
                values = robustness(leaf, InThePlane(setting.scenario, positions))
                allowed &= (values.reshape(len(due), -1) >= 2 * lattice.mover.depth).all(axis=0)
        return allowed
