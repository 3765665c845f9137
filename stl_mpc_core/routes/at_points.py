"""The value of one robot's formula at points of the floor, with no plan and no time."""

from __future__ import annotations

import numpy as np

from stl_mpc_core.arrays import Array
from stl_mpc_core.stl import formula as stl
from stl_mpc_core.stl.robustness import robustness
from stl_mpc_core.world.scenario import Scenario


class _Standing:
    """Signals for the monitor: a robot at each of these points in turn, at one velocity."""

    def __init__(self, scenario: Scenario, points: Array, velocity: Array) -> None:
        self.scenario = scenario
        self.points = points
        self.states = {"x": points[:, 0], "y": points[:, 1], "vx": velocity[0], "vy": velocity[1]}
        self.states["z"] = scenario.workspace[:, -1].mean()

    def __len__(self) -> int:
        return len(self.points)

    def column(self, robot: str, name: str) -> Array:
        return np.broadcast_to(self.states.get(name, 0.0), len(self))

    def position(self, robot: str) -> Array:
        return self.points

    def depth(self, robot: str, region: str) -> Array:
        return self.scenario.region(region).depth_from_above(self.points)

    deepest = depth


def at_rest(scenario: Scenario, place: stl.Formula, points: Array) -> Array:
    """Return the robustness of a formula of one robot, with that robot standing at each point."""
    return in_motion(scenario, place, points, np.zeros(2))


def in_motion(scenario: Scenario, rule: stl.Formula, points: Array, velocity: Array) -> Array:
    """Return a one-robot rule's robustness, with the robot passing each point at this velocity."""
    return robustness(rule, _Standing(scenario, points, velocity))
