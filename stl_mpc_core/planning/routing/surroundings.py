"""A turn as routes see it: the floor, the visits that are left, and the traffic."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from stl_mpc_core import tuning
from stl_mpc_core.arrays import Array
from stl_mpc_core.planning.margins.movers import mover_of
from stl_mpc_core.planning.margins.stopping_room import REACTION, longest_overrun
from stl_mpc_core.planning.turn import Turn
from stl_mpc_core.routes.at_points import at_rest
from stl_mpc_core.routes.lattice import Box, lattice_of
from stl_mpc_core.routes.progress import Progress
from stl_mpc_core.routes.traffic import Track
from stl_mpc_core.routes.travel import Traveller, of_anyone
from stl_mpc_core.routes.visits import Stay, Visit, read_tasks
from stl_mpc_core.stl import formula as stl
from stl_mpc_core.stl.rewrite import keeps_apart
from stl_mpc_core.world.robot import Robot
from stl_mpc_core.world.scenario import Scenario
from stl_mpc_core.world.trace import Trace
from stl_mpc_core.world.tube import tube_of


def floor_box(scenario: Scenario, limits: Array, corridor: Array | None = None) -> Box:
    """Return the box in which a robot's centre may be, given its (2, 2) limits."""
    boxes = [limits]
    if corridor is not None:
        boxes.append(corridor[:, :2])
    if scenario.map and scenario.map.grid.blocked_outside:
        boxes.append(scenario.map.free_extent)
    low, high = np.max(boxes, axis=0)[0], np.min(boxes, axis=0)[1]
    (left, bottom), (right, top) = low.tolist(), np.maximum(high, low + 1e-3).tolist()
    return left, bottom, right, top


def lattice_box(scenario: Scenario, robot: Robot, corridor: Array | None = None) -> Box:
    """Return the box that the robot's lattice covers."""
    limits = tube_of(robot, scenario.dt).state_limits[:, robot.model.position[:2]]
    return floor_box(scenario, limits, corridor)


class Setting:
    """A Setting is a turn as routes see it: the team's open tasks, and the other robots' tracks.

    `tracks` are those of the robots outside the team that have plans, from the anchor on.
    """

    def __init__(self, scenario: Scenario, turn: Turn) -> None:
        self.scenario = scenario
        self.tasks = [
            task
            for task in scenario.tasks_of(turn.team)
            if not task.once or turn.anchor <= task.since + task.formula.horizon
        ]
        self.movers = {name: mover_of(scenario, scenario.robots[name]) for name in turn.plans}
        # A robot that has no route yet stands until it could have moved its own width.
        aside = max(m.rest_to_rest(2 * m.room / m.speed) for m in self.movers.values())
        self.standing = math.ceil(aside) + 1
        if scenario.faults.stopping_room:
            self.standing += 2 * REACTION + 2
        self.turn = replace(turn, standing=self.standing)
        self.tracks = {name: self._track(name) for name in turn.plans if self._is_traffic(name)}
        self.reading = read_tasks(self.tasks)
        # Whether sharing the visits out can be expected to keep every task.
        self.plain = not (self.reading.unread or self.reading.infrequent(turn.anchor))
        self.plain &= all(t.once or t.urgent or t.since <= turn.anchor for t in self.tasks)

    def _is_traffic(self, name: str) -> bool:
        return name not in self.turn.team and name not in self.turn.unplanned

    def _position(self, name: str, ticks: Array) -> Array:
        plane = self.scenario.robots[name].model.position[:2]
        return self.turn.plans[name].states_at(ticks)[..., plane]

    def start(self, name: str) -> Array:
        """Return (2,): the robot's position at the anchor."""
        return self._position(name, np.array(self.turn.anchor))

    def _track(self, name: str) -> Track:
        """Return the robot's plan from the anchor on as a track, of period 1 if it ends at rest."""
        plan = self.turn.plans[name]
        anchor = self.turn.anchor
        points = self._position(name, np.arange(anchor, max(anchor, plan.loop_start) + plan.period))
        period = plan.period
        if np.ptp(points[-period:], axis=0).max() < 1e-6:
            points = points[: len(points) - period + 1]
            period = 1
        return Track(points, period, self.movers[name].room)

    @cached_property
    def period(self) -> int:
        """Return the ticks after which the other robots all repeat together.

        If that is too long, it is the longest of their periods.
        """
        periods = [track.period for track in self.tracks.values()]
        together = math.lcm(*periods)
        return together if together <= tuning.MOST_JOINT_PERIOD else max(periods)

    @cached_property
    def parked(self) -> list[str]:
        """Return the other robots that end at rest."""
        return [name for name, track in self.tracks.items() if track.period == 1]

    @property
    def parked_at_a_place(self) -> bool:
        """Return whether a robot that ends at rest takes up some of a place the team must visit."""
        for stop in (stop for visit in self.visits for stop in visit.options):
            for other in self.parked:
                depth = at_rest(self.scenario, stop.place, self.tracks[other].points[-1:])[0]
                if depth > -self.apart(stop.robot, other):
                    return True
        return False

    @cached_property
    def visits(self) -> list[Visit]:
        """Return the plain visits that are left to the team, with ticks counted from the anchor."""
        turn = self.turn
        horizon = max((task.formula.horizon for task in self.tasks), default=0)
        partners = self.scenario.partners_of(turn.team) & self.tracks.keys()
        first = max(0, turn.anchor - horizon)
        last = turn.anchor
        if partners:
            last += max(len(self.tracks[name].points) for name in partners) + 2 * horizon
        ticks = np.arange(first, last + 1)
        states = {name: turn.plans[name].states_at(ticks) for name in [*turn.team, *partners]}
        progress = Progress(Trace(self.scenario, states, {}), first, turn.anchor, turn.team)
        infrequent = self.reading.infrequent(turn.anchor)
        return list(
            progress.left(visit for visit in self.reading.visits if visit not in infrequent)
        )

    def travellers(
        self, refinement: int = 0, round_the_parked: bool = False, ruled: bool = True
    ) -> dict[str, Traveller]:
        """Return each of the team on its lattice, which obeys the tasks' rules if `ruled`."""
        scenario = self.scenario
        rules = read_tasks(task for task in self.tasks if task.since <= self.turn.anchor).rules
        travellers = {}
        for name in self.turn.team:
            robot = scenario.robots[name]
            own = list(rules[name]) if ruled else []
            for other in self.parked if round_the_parked else ():
                if apart := self.apart(name, other):
                    own.append(stl.dist(name, self.tracks[other].points[-1].tolist()) >= apart)
            box = lattice_box(scenario, robot, self.turn.corridor)
            obeyed = frozenset(map(of_anyone, own))
            lattice = lattice_of(scenario.floor, self.movers[name], box, refinement, obeyed)
            travellers[name] = Traveller(lattice, self.start(name))
        return travellers

    def reachable(self, refinement: int) -> bool:
        """Return whether, on this lattice, some robot can get to each visit."""
        return not self.cut_off(refinement)

    def cut_off(self, refinement: int = 0) -> list[Visit]:
        """Return the visits that none of the team can get to, on the lattice of this refinement."""
        travellers = self.travellers(refinement)

        def can_go(stay: Stay) -> bool:
            return travellers[stay.robot].reaches(of_anyone(stay.place))

        return [visit for visit in self.visits if not any(map(can_go, visit.options))]

    def delay(self, name: str) -> float:
        """Return the ticks that a robot needs to stop, if it is going the wrong way."""
        robot = self.scenario.robots[name]
        velocity = self.turn.plans[name].at(self.turn.anchor)[0][robot.model.velocity]
        speed = float(np.abs(velocity).max(initial=0.0)) * self.scenario.dt
        return speed / self.movers[name].acceleration

    def traffic_for(self, name: str, routed: Mapping[str, Track]) -> list[Track]:
        """Return the tracks that a robot must keep clear of, when some of its team are `routed`."""
        traffic = []
        for other in self.turn.plans:
            if other == name:
                continue
            track = routed.get(other) or self.tracks.get(other)
            if track is None:
                track = Track(np.tile(self.start(other), (self.standing, 1)), 0, 0.0)
            if apart := self.apart(name, other):
                body = track._replace(room=apart - self.movers[name].room)
                traffic += [body.shifted(ticks) for ticks in self._shifts(name, other, body)]
        return traffic

    def _shifts(self, name: str, other: str, track: Track) -> range:
        """Return the ticks by which copies of the other robot's track are shifted.

        With stopping room, a robot also keeps off where the other just was, and will be.
        """
        scenario = self.scenario
        if not scenario.faults.stopping_room or not np.ptp(track.points, axis=0).any():
            return range(1)
        ahead, behind = (
            REACTION + math.ceil(longest_overrun(scenario, scenario.robots[each]) / scenario.dt)
            for each in (other, name)
        )
        return range(-max(behind, REACTION + 1), max(ahead, REACTION + 1) + 1)

    def apart(self, name: str, other: str) -> float:
        """Return the least distance between two centres, for their bodies and for the tasks."""
        robots = self.scenario.robots
        movers = (self.movers[name], self.movers[other])
        solid = robots[name].radius + robots[other].radius
        asked = self._distances.get(frozenset((name, other)))
        return max(
            sum(mover.room for mover in movers) if solid else 0.0,
            asked + sum(mover.depth for mover in movers) if asked else 0.0,
        )

    @cached_property
    def _distances(self) -> dict[frozenset[str], float]:
        """The metres that the tasks ask each pair of robots to keep between their centres."""
        distances: dict[frozenset[str], float] = {}
        for task in self.tasks:
            for node in task.formula.walk() if keeps_apart(task.formula) else ():
                if isinstance(node, stl.Predicate) and len(node.term.parts) == 1:
                    weight, quantity = node.term.parts[0]
                    to_corner = 1.0 if getattr(quantity, "euclidean", True) else math.sqrt(2)
                    least = -node.term.constant / weight * to_corner
                    distances[node.robots] = max(least, distances.get(node.robots, 0.0))
        return distances
