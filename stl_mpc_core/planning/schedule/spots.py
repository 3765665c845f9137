"""Where in a place a robot stands, and since when.

A small place has one spot, whichever way the robot comes, so that its legs can be used again.
"""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from stl_mpc_core import tuning
from stl_mpc_core.arrays import Array
from stl_mpc_core.planning.margins import manners
from stl_mpc_core.planning.plan import Plan
from stl_mpc_core.planning.routing.surroundings import Setting
from stl_mpc_core.planning.schedule.legs import (
    Driver,
    Point,
    Standing,
    closed_by,
    leg,
    quickest_way,
)
from stl_mpc_core.routes.at_points import at_rest
from stl_mpc_core.routes.lattice import Lattice
from stl_mpc_core.stl.formula import Formula, In
from stl_mpc_core.world.regions import Region

Destination = Formula | Point  # a place `of_anyone`, or one point
_LATELY = 50  # ticks at the end of a plan, in which most robots have come into their place


def leg_to(
    driver: Driver,
    start: Point,
    destination: Destination,
    others: tuple[Standing, ...] = (),
    for_good: bool = False,
) -> Plan | None:
    """Return the leg to a point or into a place, or None. With `for_good` it ends at a post."""
    if not isinstance(destination, Formula):
        return leg(driver, start, destination, others)
    spot = spot_in(driver, start, destination, others, for_good)
    return leg(driver, start, spot, others) if spot else None


def end_of(driver: Driver, plan: Plan) -> Point:
    """Return where a plan that ends at rest leaves the robot."""
    x, y = plan.states[-1, driver.robot.model.position].tolist()
    return x, y


@lru_cache(4096)
def is_in(driver: Driver, point: Point, place: Formula) -> bool:
    """Return whether a robot at that point is further in the place than it may stray."""
    return bool(at_rest(driver.alone, place, np.array([point]))[0] >= driver.lattice.mover.depth)


def entered(setting: Setting, driver: Driver, past: Plan, plan: Plan, place: Formula) -> int | None:
    """Return the tick since which a robot is in the place, if its plan ends at rest in it.

    Before that plan starts, the robot follows `past`.
    """
    if not is_in(driver, end_of(driver, plan), place):
        return None
    anchor, plane = setting.turn.anchor, driver.robot.model.position
    oldest = min(max(0, anchor - setting.scenario.horizon), plan.start)
    for first in (max(oldest, plan.loop_start - _LATELY), oldest):
        ticks = np.arange(first, plan.loop_start + 1)
        is_past = (ticks < plan.start)[:, None]
        centres = np.where(is_past, past.states_at(ticks), plan.states_at(ticks))[:, plane]
        # A state that is only planned counts once it is further in than the robot may stray.
        margins = (ticks > anchor) * driver.lattice.mover.depth
        if len(outside := ticks[at_rest(driver.alone, place, centres) < margins]):
            return int(outside[-1]) + 1
    return oldest


def is_small(region: Region) -> bool:
    """Return whether the region is a spot to stand on, rather than an area."""
    return bool(np.ptp(region.outline, axis=0).max() <= tuning.SMALL_PLACE)


def passing_room(lattice: Lattice) -> float:
    """Return the metres of free nodes that another robot needs, to pass one that stands."""
    return 2 * lattice.mover.room + manners.ROOM + lattice.frame.spacing


@lru_cache(1024)
def spot_in(
    driver: Driver, start: Point, place: Formula, others: tuple[Standing, ...], for_good: bool
) -> Point | None:
    """Return the nearest of the place's best spots, or None if none is within reach."""
    lattice = driver.lattice
    if (entry := lattice.entry(np.array(start))) is None:
        return None
    nodes = lattice.place(place)
    nodes = nodes[lattice.parts[nodes] == lattice.parts[entry]]
    tolls = np.where(closed_by(lattice, start, others), np.inf, 1.0) if others else None
    if tolls is not None:  # a standing robot may close the way to a free corner of the place
        nodes = nodes[np.isfinite(lattice.ticks_from(entry, tolls)[nodes])]
    nodes = _best_nodes(driver, place, nodes, for_good)
    if len(nodes) > 1:
        way = quickest_way(lattice, start, nodes, tolls)
        nodes = nodes[:0] if way is None else way[-1:]
    if not len(nodes):
        return None
    point = lattice.frame.points[nodes[0]]
    if isinstance(place, In) and not others:
        point = _finer(driver, place, point)
    return float(point[0]), float(point[1])


def _best_nodes(driver: Driver, place: Formula, nodes: Array, for_good: bool) -> Array:
    """Return those of a place's nodes that are well inside it, and then clear of the walls.

    A robot that stays for good keeps further off, so that it does not close a doorway.
    """
    lattice = driver.lattice
    depths = at_rest(lattice.scenario, place, lattice.frame.points[nodes]) - lattice.mover.depth
    best = _up_to(depths, _depth(driver, place))
    nodes, depths = nodes[best], depths[best]
    room = passing_room(lattice) if for_good else 2 * lattice.frame.spacing
    best = _up_to(lattice.to_the_side[nodes], room)
    nodes, depths = nodes[best], depths[best]
    if len(nodes) and isinstance(place, In) and is_small(lattice.scenario.region(place.region)):
        return nodes[[depths.argmax()]]
    return nodes


def _up_to(values: Array, enough: float) -> Array:
    """Return a mask of the values that are enough, or else of the greatest."""
    return values >= min(values.max(initial=-math.inf), enough)


def _depth(driver: Driver, place: Formula) -> float:
    """Return how many metres into the place a leg must go: to its middle, if it has a heading."""
    return math.inf if driver.has_heading(place) else manners.DEPTH


def _finer(driver: Driver, place: In, node: Array) -> Array:
    """Return the place's very middle if the node is not deep enough and that is free."""
    lattice = driver.lattice
    floor = lattice.scenario
    region = floor.region(place.region)
    middle = region.outline.mean(axis=0)
    is_deeper = region.depth(node) < min(_depth(driver, place), region.depth(middle))
    if not is_deeper or math.dist(node, middle) > 2 * lattice.frame.spacing:
        return node
    if floor.walled and floor.walls.distance(middle[None])[0] < lattice.mover.room + manners.ROOM:
        return node
    return middle
