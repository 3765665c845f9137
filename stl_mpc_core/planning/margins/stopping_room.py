"""The room that plans keep under `faults.stopping_room`, so that any one robot may stop.

A tick's hull is the triangle from the robot's position, to where braking would end, to its next
position. It holds both the path and the stop. Hulls keep clear of the walls, and of each other
robot's hulls for REACTION ticks before and after, which is how long news of a stop may take.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from stl_mpc_core.arrays import Array
from stl_mpc_core.planning.margins.movers import mover_of
from stl_mpc_core.planning.plan import Plan
from stl_mpc_core.world.curves import lengths
from stl_mpc_core.world.robot import Robot
from stl_mpc_core.world.scenario import Scenario

REACTION = 2  # ticks


def shifts(scenario: Scenario) -> range:
    """Return the ticks by which another robot's hull may be out of step with one's own."""
    reaction = REACTION if scenario.faults.stopping_room else 0
    return range(-reaction, reaction + 1)


def overrun(scenario: Scenario, robot: Robot, speeds: Array) -> Array:
    """Return the seconds s for which braking from each speed v along one axis ends at p + s * v."""
    dt = scenario.dt
    if not len(robot.model.velocity):
        return np.zeros_like(speeds)
    shed = float(np.abs(robot.input_limits).min()) * dt  # the speed that one tick takes off
    full_ticks, left = np.divmod(speeds, max(shed, 1e-12))
    way = dt * (full_ticks * (speeds + left) + left) / 2
    return np.maximum(way / speeds.clip(1e-12), dt / 2)


@lru_cache(4096)
def longest_overrun(scenario: Scenario, robot: Robot) -> float:
    """Return the `overrun` at the robot's greatest planned speed."""
    fastest = max(mover_of(scenario, robot).speeds) / scenario.dt
    return float(overrun(scenario, robot, np.array([fastest]))[0])


@lru_cache(4096)
def middle_of_hull(scenario: Scenario, robot: Robot) -> tuple[Array, Array]:
    """Return matrices like `Model.bend`, for the middle of a hull that suits any speed."""
    model = robot.model
    if not scenario.faults.stopping_room or len(model.velocity) != len(model.position):
        return model.bend
    states = np.eye(len(model.states))
    ahead = states[model.position] + longest_overrun(scenario, robot) * states[model.velocity]
    return ahead, np.zeros_like(ahead)


def planned_hulls(scenario: Scenario, robot: Robot, states: Array) -> Array:
    """Return the (ticks - 1, 3, axes) hulls that planners use, long enough at any speed.

    Without stopping room, these are the path's control points.
    """
    hulls = robot.model.curves(states)
    own, following = middle_of_hull(scenario, robot)
    hulls[:, 1] = states[:-1] @ own.T + states[1:] @ following.T
    return hulls


def true_hulls(scenario: Scenario, robot: Robot, states: Array) -> Array:
    """Return the (ticks - 1, 3, axes) hulls, each as long as its own speed needs."""
    model = robot.model
    hulls = robot.model.curves(states)
    if len(model.velocity) == len(model.position):
        velocities = states[:-1, model.velocity]
        seconds = overrun(scenario, robot, np.abs(velocities).max(axis=1))
        hulls[:, 1] = hulls[:, 0] + seconds[:, None] * velocities
    return hulls


def swept_box(scenario: Scenario, robot: Robot, plan: Plan) -> Array:
    """Return a (2, axes) box around all of a plan's hulls, so that far robots cost little."""
    model = robot.model
    box = plan.bounds[:, robot.model.position]
    if len(model.velocity) != len(model.position):
        return box
    seconds = scenario.dt / 2
    fastest = np.abs(plan.bounds[:, model.velocity]).max()
    if scenario.faults.stopping_room:
        braking = scenario.dt + fastest / max(float(np.abs(robot.input_limits).min()), 1e-12)
        seconds = max(longest_overrun(scenario, robot), braking)
    return box + [[-seconds * fastest], [seconds * fastest]]


def box_gap(box: Array, other: Array) -> float:
    """Return the widest gap between two boxes along any axis, which is negative if they overlap."""
    return float(np.maximum(box[0] - other[1], other[0] - box[1]).max())


def to_sides(points: Array, triangles: Array) -> Array:
    """Return (3, ..., axes) offsets to (..., axes) points from (..., 3, axes) triangles' sides."""
    starts = np.moveaxis(triangles - points[..., None, :], -2, 0)
    along = starts[[1, 2, 0]] - starts
    projected, squared = (np.einsum("...i,...i->...", each, along) for each in (starts, along))
    shares = np.clip(-projected / np.maximum(squared, 1e-18), 0, 1)
    return -(starts + shares[..., None] * along)


def shortest(offsets: Array) -> Array:
    """Return the shortest of (options, ..., axes) vectors."""
    best = np.einsum("...i,...i->...", offsets, offsets).argmin(axis=0)
    return np.take_along_axis(offsets, best[None, ..., None], axis=0)[0]


def parting(own: Array, theirs: Array) -> tuple[Array, Array]:
    """Return for each pair of triangles a unit normal towards `own`, and the gap along it."""
    offsets = [to_sides(own.swapaxes(0, 1), theirs), -to_sides(theirs.swapaxes(0, 1), own)]
    away = shortest(np.concatenate(offsets).reshape(18, *own[:, 0].shape))
    normals = away / lengths(away)[:, None].clip(1e-12)
    heights = [np.einsum("tja,ta->tj", hulls, normals) for hulls in (own, theirs)]
    return normals, heights[0].min(axis=1) - heights[1].max(axis=1)


def with_wider_robots(scenario: Scenario) -> Scenario:
    """Return the scenario with no stopping room, and each robot as wide as all of its hulls.

    It is for the whole MILP, which knows no hulls.
    """

    def widened(robot: Robot) -> Robot:
        step = math.hypot(*mover_of(scenario, robot).speeds)
        ticks = longest_overrun(scenario, robot) / scenario.dt
        if len(scenario.robots) > 1 and robot.radius:
            ticks += REACTION / 2 + 1
        return replace(robot, radius=robot.radius + ticks * step)

    robots = {name: widened(robot) for name, robot in scenario.robots.items()}
    return replace(scenario, robots=robots, faults=replace(scenario.faults, stopping_room=False))
