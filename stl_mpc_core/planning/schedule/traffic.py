"""When a leg can be driven among the other robots' plans.

A teammate's plan ends with it standing for good, until its next leg is added. So a robot of the
team can always wait where it is. The others' plans are fixed, and may pass through any spot.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from stl_mpc_core.arrays import Array
from stl_mpc_core.planning.margins.stopping_room import box_gap, parting, planned_hulls, shifts
from stl_mpc_core.planning.plan import Plan
from stl_mpc_core.planning.routing.surroundings import Setting
from stl_mpc_core.planning.schedule.legs import Standing
from stl_mpc_core.world.curves import lengths, spread
from stl_mpc_core.world.robot import Robot
from stl_mpc_core.world.scenario import Scenario

_ROUNDING = 1e-4  # metres


class Drive(NamedTuple):
    """A leg that a robot could set off on once it is `free`, and the ticks that it then stays."""

    robot: str
    leg: Plan
    free: int
    stay: float

    @property
    def ticks(self) -> int:
        return len(self.leg.states) - 1


class _Hulls:
    """The hull of each of a plan's ticks, and a ball round each, which is quicker to test.

    The ticks in which the robot stands at one spot share a hull, so that a rest costs no work.
    """

    def __init__(self, scenario: Scenario, robot: Robot, plan: Plan) -> None:
        self.plan = plan
        states = plan.states_at(plan.start + np.arange(-1, len(plan.states) + 1))
        moves = lengths(np.diff(states, axis=0)) > 0
        is_new = moves | np.append(True, moves[:-1])
        self._indices = is_new.cumsum() - 1  # for the ticks before the plan, and then for each row
        self.corners = planned_hulls(scenario, robot, states[np.append(True, is_new)])  # (n, 3, 2)
        self.centres, self.radii = spread(self.corners)
        self.box = _box_round(self.corners)
        self._near: dict[tuple[bytes, float], Array] = {}

    def at(self, ticks: Array) -> Array:
        """Return the index of each tick's hull."""
        return self._indices[self.plan.rows(ticks) + (ticks >= self.plan.start)]

    def near(self, point: Array, apart: float) -> Array:
        """Return a mask of the hulls that come nearer than `apart` to a robot at that point."""
        key = point.tobytes(), apart
        if key not in self._near:
            every = np.arange(len(self.corners))[:, None]
            self._near[key] = self.too_near(np.tile(point, (1, 3, 1)), every, apart)[:, 0]
        return self._near[key]

    def too_near(self, others: Array, indices: Array, apart: float) -> Array:
        """Return, in the shape of `indices`, whether `others[j]` is near hull `indices[i, j]`."""
        centres, radii = spread(others)
        least = apart - _ROUNDING
        near = lengths(centres - self.centres[indices]) - radii - self.radii[indices] < least
        if near.any():  # the balls rule most pairs out, and the rest are measured
            pairs = others[np.nonzero(near)[1]], self.corners[indices[near]]
            near[near] = parting(*pairs)[1] < least
        return near


def _box_round(hulls: Array) -> Array:
    return np.array([hulls.min(axis=(0, 1)), hulls.max(axis=(0, 1))])


@lru_cache(64)
def _hulls_of_leg(scenario: Scenario, robot: Robot, leg: Plan) -> tuple[Array, Array]:
    """Return the leg's (ticks, 3, 2) hulls, and a box round them."""
    hulls = planned_hulls(scenario, robot, leg.states)
    return hulls, _box_round(hulls)


class Traffic:
    """`plans` holds every robot's, and the timer adds to those of the team."""

    def __init__(self, setting: Setting, plans: Mapping[str, Plan]) -> None:
        self.setting = setting
        self.plans = plans
        self._reaction = shifts(setting.scenario)[-1]
        self._known: dict[str, _Hulls] = {}

    def others(self, name: str) -> Iterator[tuple[str, float]]:
        """Yield each robot that this one must keep clear of, and by how much."""
        for other in self.plans:
            if other != name and (apart := self.setting.apart(name, other)):
                yield other, apart

    def centres(self, name: str, ticks: Array) -> Array:
        plane = self.setting.scenario.robots[name].model.position
        return self.plans[name].states_at(ticks)[..., plane]

    def rest_of_plan(self, name: str, first: int) -> Array:
        """Return the ticks from `first` that show all that the robot will ever do."""
        plan = self.plans[name]
        return np.arange(first, max(first, plan.loop_start) + plan.period + 1)

    def departure(self, drive: Drive, wanted: int, earliest: int, latest: int) -> int | None:
        """Return the tick nearest to `wanted` at which the drive meets nobody, or None.

        A robot had rather go early, and wait where it arrives, than late.
        """
        if self._clear(drive, wanted, 1)[0]:
            return wanted
        early = drive._replace(stay=drive.stay + wanted - earliest)
        if earliest < wanted and (clear := self._clear(early, earliest, wanted - earliest)).any():
            return earliest + int(np.flatnonzero(clear)[-1])
        clear = self._clear(drive, wanted, latest - wanted + 1)
        return wanted + int(clear.argmax()) if clear.any() else None

    def _clear(self, drive: Drive, first: int, count: int) -> Array:
        """Return (count,): whether the drive meets nobody, for each departure from `first` on."""
        blocked = np.zeros(count, bool)
        for other, apart in self.others(drive.robot):
            blocked |= self._meetings(drive, other, apart, first, count)[0]
        return ~blocked

    def standing_in_the_way(self, drive: Drive, departure: int) -> Iterator[tuple[str, Standing]]:
        """Yield the robots that the drive would meet while they stand."""
        for other, apart in self.others(drive.robot):
            ticks = self._meetings(drive, other, apart, departure, 1)[1]
            centres = self.centres(other, ticks)
            still = lengths(self.centres(other, ticks + 1) - centres) < _ROUNDING
            if still.any():
                x, y = centres[still][-1].tolist()
                yield other, Standing((x, y), apart)

    def is_disturbed(self, name: str, first: int, ticks: float) -> bool:
        """Return whether a fixed plan comes by, if the robot stands that long from `first`."""
        point = self.centres(name, np.array(first))
        return any(
            len(self._passes(point, other, apart, first, first + ticks))
            for other, apart in self.others(name)
            if other not in self.setting.turn.team
        )

    def _hulls(self, name: str) -> _Hulls:
        """Return the hulls of the robot's plan, which are kept until that changes."""
        scenario, plan = self.setting.scenario, self.plans[name]
        if name not in self._known or self._known[name].plan is not plan:
            self._known[name] = _Hulls(scenario, scenario.robots[name], plan)
        return self._known[name]

    def _meetings(
        self, drive: Drive, other: str, apart: float, first: int, count: int
    ) -> tuple[Array, Array]:
        """Return which of `count` departures from `first` meet the other, and at which ticks."""
        reaction = self._reaction
        scenario = self.setting.scenario
        own, box = _hulls_of_leg(scenario, scenario.robots[drive.robot], drive.leg)
        theirs = self._hulls(other)
        if box_gap(theirs.box, box) > apart:
            return np.zeros(count, bool), np.empty(0, int)
        origin, end = own[0, 0], own[-1, 2]
        # Robots that stand too near may draw apart.
        apart = min(apart, math.dist(origin, self.centres(other, np.array(drive.free))))
        departures = first + np.arange(count)

        shifted = np.arange(count + 2 * reaction)
        rows = shifted[:, None] + np.arange(len(own))  # (departures and their shifts, leg's ticks)
        ticks = first - reaction + np.arange(rows.max() + 2)
        hits = theirs.too_near(own, theirs.at(ticks)[rows], apart)
        blocked = np.convolve(hits.any(axis=1), np.ones(2 * reaction + 1), "valid") > 0

        is_fixed = other not in self.setting.turn.team
        arrivals = departures + drive.ticks
        leaves = arrivals + (drive.stay if is_fixed else math.inf)
        at_the_end = self._passes(end, other, apart, int(arrivals[0]), float(leaves[-1]))
        is_for_good = len(at_the_end) and at_the_end[-1] >= self.plans[other].loop_start
        if is_for_good and leaves[0] == math.inf:
            blocked[:] = True
        before = np.searchsorted(at_the_end, arrivals - reaction - 1)
        blocked |= np.searchsorted(at_the_end, leaves + reaction, "right") > before
        if is_fixed:
            while_it_waits = self._passes(origin, other, apart, drive.free, departures[-1])
            blocked |= departures + reaction >= while_it_waits.min(initial=np.iinfo(int).max)
        return blocked, np.concatenate([ticks[rows[hits]], at_the_end])

    def _passes(self, point: Array, other: str, apart: float, first: int, last: float) -> Array:
        """Return the ticks, from about `first` to about `last`, at which the other is too near."""
        first = max(first - self._reaction - 1, self.setting.turn.anchor)
        ticks = self.rest_of_plan(other, first)
        if last < math.inf:
            ticks = np.arange(first, int(last) + self._reaction + 2)
        theirs = self._hulls(other)
        return ticks[:-1][theirs.near(point, apart)[theirs.at(ticks[:-1])]]
