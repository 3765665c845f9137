"""The part of the check that looks for contact: with walls, with robots, and after a stop."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping

import numpy as np

from stl_mpc_core.arrays import Array
from stl_mpc_core.planning.margins.stopping_room import (
    box_gap,
    parting,
    shifts,
    swept_box,
    true_hulls,
)
from stl_mpc_core.planning.plan import Plan
from stl_mpc_core.world import clearance
from stl_mpc_core.world.curves import lengths, spread, straight
from stl_mpc_core.world.robot import Robot
from stl_mpc_core.world.scenario import Scenario

_ROUNDING = 1e-6
_TOUCHING = 1e-5  # two walls that touch leave no way between them, even for a point
_MOST_TICKS = 100_000  # for which two loops are followed until they repeat together


def first_contact(
    scenario: Scenario,
    name: str,
    plans: Mapping[str, Plan],
    now: int,
    until: int | None = None,
    standing: Mapping[str, int] | None = None,
    walls: bool = True,
) -> tuple[int, str] | None:
    """Return the first tick in which this robot touches something, and what; or else None.

    It looks from the tick `now` to `until`, or else forever. Each `standing` robot counts for only
    so many ticks.
    """
    robot, plan = scenario.robots[name], plans[name]
    end = max(now, plan.loop_start) + plan.period if until is None else until
    if end <= now:
        return None
    hits = list(_robots_hit(scenario, robot, plans, now, until, standing or {}))
    if walls:
        curves = robot.model.curves(plan.states_at(np.arange(now, end + 1)))
        hits += _walls_hit(scenario, robot, curves)
    return min(((now + offset, what) for offset, what in hits), default=None)


def cramped(
    scenario: Scenario,
    robot: Robot,
    plans: Mapping[str, Plan],
    now: int,
    until: int | None,
    standing: Mapping[str, int],
) -> Iterator[tuple[int, str]]:
    """Yield the first tick at which a stop could touch each wall or robot, with that one's name.

    The stop may be this robot's or the other's.
    """
    plan = plans[robot.name]
    end = max(now, plan.loop_start) + plan.period if until is None else until
    hulls = true_hulls(scenario, robot, plan.states_at(np.arange(now, end + 2)))
    stops = straight(hulls[:, :2].reshape(-1, hulls.shape[2]))[::2]
    stops[0, 1:] = stops[0, 0]  # a stop from this very tick is past helping
    for offset, what in _walls_hit(scenario, robot, stops):
        yield now + offset, what
    for other, ticks in _encounters(scenario, robot, plans, now, until, standing):
        reach = 0 if other.name in standing else shifts(scenario)[-1]
        ticks = np.arange(now, ticks[-1] + reach + 1)
        own = true_hulls(scenario, robot, plan.states_at(ticks))
        theirs = true_hulls(scenario, other, plans[other.name].states_at(ticks))
        (centres, radii), (their_centres, their_radii) = spread(own), spread(theirs)
        rows = np.arange(len(own))
        pairs = (rows[:, None] + np.array(shifts(scenario))).clip(0, rows[-1])  # (ticks, shifts)
        bodies = min(robot.radius + other.radius, math.dist(own[0, 0], theirs[0, 0]) - _TOUCHING)
        apart = lengths(centres[:, None] - their_centres[pairs]) - radii[:, None]
        mine, shifted = np.nonzero(apart - their_radii[pairs] < bodies)
        if len(mine):
            tight = parting(own[mine], theirs[pairs[mine, shifted]])[1] < bodies
            if tight.any():
                yield now + int(np.minimum(mine, pairs[mine, shifted])[tight].min()), other.name


def _first_hit(distances: Array, at_first: float, bodies: float) -> int | None:
    """Return the index of the first contact, or None.

    A robot that overlaps already may move away.
    """
    hits = distances < min(at_first - _ROUNDING, bodies + _TOUCHING)
    return int(hits.argmax()) if hits.any() else None


def _walls_hit(scenario: Scenario, robot: Robot, curves: Array) -> Iterator[tuple[int, str]]:
    """Yield the index of the first curve that touches each obstacle, with that one's name."""
    enough = robot.radius + _TOUCHING
    for name, distances in clearance.from_obstacles(scenario, curves, enough):
        if distances.min() < enough:
            at_first = clearance.from_obstacle(scenario, name, curves[0, 0])
            if (hit := _first_hit(distances, at_first, robot.radius)) is not None:
                yield hit, name


def _encounters(
    scenario: Scenario,
    robot: Robot,
    plans: Mapping[str, Plan],
    now: int,
    until: int | None,
    standing: Mapping[str, int],
) -> Iterator[tuple[Robot, Array]]:
    """Yield each other robot that it could touch, and the ticks that show all that the two do."""
    plan = plans[robot.name]
    box = swept_box(scenario, robot, plan)
    for name, theirs in plans.items():
        other = scenario.robots[name]
        bodies = robot.radius + other.radius
        if other is robot or not bodies:
            continue
        if box_gap(box, swept_box(scenario, other, theirs)) <= bodies + _TOUCHING:
            together = min(math.lcm(plan.period, theirs.period), _MOST_TICKS)
            end = (
                max(now, plan.loop_start, theirs.loop_start) + together if until is None else until
            )
            yield other, np.arange(now, min(end, now + standing.get(name, end)) + 1)


def _robots_hit(
    scenario: Scenario,
    robot: Robot,
    plans: Mapping[str, Plan],
    now: int,
    until: int | None,
    standing: Mapping[str, int],
) -> Iterator[tuple[int, str]]:
    """Yield the ticks from `now` to the first contact with each other robot, with its name."""
    plan = plans[robot.name]
    for other, ticks in _encounters(scenario, robot, plans, now, until, standing):
        theirs = plans[other.name]
        bodies = robot.radius + other.radius
        own = robot.model.curves(plan.states_at(ticks))
        others = other.model.curves(theirs.states_at(ticks))
        distances = clearance.between(own, others, bodies + _TOUCHING)
        hit = _first_hit(distances, math.dist(own[0, 0], others[0, 0]), bodies)
        cut_short = math.lcm(plan.period, theirs.period) > _MOST_TICKS
        if hit is None and until is None and cut_short and other.name not in standing:
            laps = own[-plan.period :], others[-theirs.period :]
            hit = len(own) if _paths_meet(*laps, bodies) else None
        if hit is not None:
            yield hit, other.name


def _paths_meet(curves: Array, others: Array, bodies: float) -> bool:
    """Return whether two robots on these paths could touch at all, whatever their timing."""
    from scipy.spatial import cKDTree

    (centres, radii), (their_centres, their_radii) = spread(curves), spread(others)
    apart = cKDTree(their_centres).query(centres)[0]
    return bool((apart < bodies + radii + their_radii.max()).any())
