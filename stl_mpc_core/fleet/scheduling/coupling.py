"""Which robots constrain each other: those that share a clique, and those that can meet.

A turn is confined to a corridor, a box around the robot's plan. Only robots whose plans enter
the corridor are its neighbours, so its work does not grow with the fleet.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from stl_mpc_core.arrays import Array
from stl_mpc_core.conditions.scans import FURTHEST
from stl_mpc_core.planning.margins.movers import CLEARANCE
from stl_mpc_core.planning.plan import Plan
from stl_mpc_core.stl.formula import In
from stl_mpc_core.world.robot import Robot
from stl_mpc_core.world.scenario import Scenario
from stl_mpc_core.world.tube import tube_of

_RADII, _SHARE = 4.0, 0.2  # the room in a corridor: in robot radii, or as a share of its length
_NEARBY_ROOMS = 1.5  # times that room, so that a robot knows more plans than its next turn needs


class Coupling:
    """The robots' shared tasks and the boxes around their plans, which say who is a neighbour.

    A box is (2, axes), with the rows low and high. Sets of robots are Boolean masks in the
    scenario's order.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.names = list(scenario.robots)
        self.index = {name: i for i, name in enumerate(self.names)}
        robots = scenario.robots.values()
        self.solid = np.array([robot.radius > 0 for robot in robots])  # a mask: who has a body
        self.reach = np.array([_reach(robot, scenario.dt) for robot in robots])  # metres
        self.room = _RADII * self.reach.max()  # the least metres on each side of a corridor
        # (robots, robots): whether two share a task.
        self.partners = np.array([self.mask(scenario.partners_of([name])) for name in self.names])
        # (robots, 2, axes): the box around each plan, or the workspace until that is known.
        self.extents = np.array([scenario.workspace] * len(self.names), float)
        self._nearby: dict[str, tuple[str, ...]] = {}

    def mask(self, names: Iterable[str]) -> Array:
        mask = np.zeros(len(self.names), bool)
        mask[[self.index[name] for name in names]] = True
        return mask

    def named(self, mask: Array) -> tuple[str, ...]:
        """Return the names of the robots in the mask."""
        return tuple(self.names[i] for i in np.flatnonzero(mask))

    def cliques(self) -> list[tuple[str, ...]]:
        """Return the robots in the smallest groups such that no task names robots of two."""
        group_of = {name: {name} for name in self.names}
        for task in self.scenario.tasks:
            joined = set().union(*(group_of[name] for name in task.formula.robots))
            group_of.update(dict.fromkeys(joined, joined))
        groups = (tuple(sorted(group, key=self.index.__getitem__)) for group in group_of.values())
        return list(dict.fromkeys(groups))

    def follow(self, name: str, plan: Plan) -> None:
        """Note the box around this robot's new plan."""
        self.extents[self.index[name]] = plan.bounds[:, self.scenario.robots[name].model.position]
        self._nearby.clear()

    def nearby(self, name: str) -> tuple[str, ...]:
        """Return whose plans a robot should know: a few more than its next turn could meet."""
        if name not in self._nearby:
            box = self.corridor([name], _NEARBY_ROOMS)
            if box is not None and self.scenario.robots[name].scan_topic:
                # A robot that its lidar sees, and whose plan it lacks, would be taken for clutter.
                box = box + [[-FURTHEST], [FURTHEST]]
            self._nearby[name] = self.named(self.touching([name], box))
        return self._nearby[name]

    def corridor(self, team: Iterable[str], rooms: float = 1.0, home: bool = False) -> Array | None:
        """Return the box around the team's plans, and with `home` around its regions too.

        `rooms` scales the room that is added on each side. If no robot has a radius, it is None.
        """
        if not self.solid.any():
            return None
        members = tuple(team)
        boxes = list(self.extents[self.mask(members)])
        for task in self.scenario.tasks_of(members) if home else ():
            for node in task.formula.walk():
                if isinstance(node, In) and node.robot in members:
                    boxes.append(self.scenario.region(node.region).bounds(self.scenario.workspace))
        low = np.min(boxes, axis=(0, 1))
        high = np.max(boxes, axis=(0, 1))
        room = rooms * max(self.room, _SHARE * (high - low).max())
        return np.array([low - room, high + room])

    def touching(self, team: Iterable[str], box: Array | None, boxes: Array | None = None) -> Array:
        """Return a mask of the team, its partners, and whoever it could meet from within the box.

        A `box` of None is the whole workspace. The others are taken to be within `boxes` (robots,
        2, axes), or else on their plans.
        """
        members = self.mask(team)
        boxes = self.extents if boxes is None else boxes
        can_meet = self.solid | self.solid[members].any()
        if box is not None:
            reach = self.reach + self.reach[members].max()
            for axis, (low, high) in enumerate(box.T.tolist()):
                can_meet &= (boxes[:, 0, axis] - high <= reach) & (low - boxes[:, 1, axis] <= reach)
        return members | self.partners[members].any(axis=0) | can_meet


def _reach(robot: Robot, dt: float) -> float:
    """Return how far the robot's body gets from the box around its planned positions."""
    bulge = 0.0
    if robot.model.name == "double_integrator":  # a parabola's control point leaves the chord
        bulge = float(np.abs(robot.input_limits).max()) * dt**2 / 4
    return robot.radius + tube_of(robot, dt).reach(robot.model.position) + bulge + CLEARANCE
