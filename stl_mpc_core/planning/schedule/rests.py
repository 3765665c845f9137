"""Where a robot rests: near by, and out of everybody's way."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from stl_mpc_core import tuning
from stl_mpc_core.arrays import Array
from stl_mpc_core.planning.margins import manners
from stl_mpc_core.planning.schedule.legs import Point, Standing, closed_by
from stl_mpc_core.planning.schedule.spots import is_small, passing_room
from stl_mpc_core.planning.schedule.traffic import Traffic
from stl_mpc_core.routes.lattice import Lattice
from stl_mpc_core.stl import formula as stl
from stl_mpc_core.world.curves import lengths
from stl_mpc_core.world.scenario import Scenario

_SAMPLES = 3  # to a tick, of another robot's path
_FIRST_SPOTS = 200  # that are measured against the others' paths


def rest_spot(traffic: Traffic, lattice: Lattice, name: str, tick: int, keep_off: Array) -> Point:
    """Return where the robot had best stand from that tick on, which may be where it is.

    `keep_off` holds (n, 2) points of a way that it must clear.
    """
    from scipy.spatial import cKDTree

    scenario, team = traffic.setting.scenario, traffic.setting.turn.team
    here = traffic.centres(name, np.array(tick))
    start: Point = (float(here[0]), float(here[1]))
    others = dict(traffic.others(name))
    if not others or (entry := lattice.entry(here)) is None:
        return start
    paths = {other: _path(traffic, other, tick) for other in others}
    ends = tuple(Standing(tuple(paths[n][-1]), others[n]) for n in others if n in team)
    tolls = np.where(closed_by(lattice, start, ends), np.inf, 1.0)
    seconds = lattice.ticks_from(entry, tolls) * scenario.dt
    cost = seconds + _faults(lattice, _sought(scenario, name))

    nodes = np.flatnonzero(np.isfinite(cost))
    nodes = nodes[cost[nodes].argsort(kind="stable")]
    points, cost = lattice.frame.points[nodes], cost[nodes].astype(float)
    points[nodes == entry] = here
    spare = manners.ROOM + lattice.frame.spacing

    # Each is a path, how near to it is too near, and what that costs. A teammate's next legs will
    # go round this robot, but it cannot stand where one ends, or where a fixed plan passes.
    shunned = [
        (cKDTree(paths[other]), apart + spare, tuning.ON_A_WAY if other in team else np.inf)
        for other, apart in others.items()
    ]
    for end in ends:
        cost[lengths(points - end.centre) < end.apart + spare] = np.inf
    if len(keep_off):
        shunned.append((cKDTree(keep_off), max(others.values()) + 2 * spare, np.inf))
    # The best spot is seldom far, so the cheapest are looked at first, until no other can win.
    least, count = cost.copy(), 0
    while count < len(cost) and not (count and cost[:count].min() <= least[count:].min()):
        more = slice(count, 2 * count + _FIRST_SPOTS)
        for path, apart, price in shunned:
            cost[more][path.query(points[more], distance_upper_bound=apart)[0] < apart] += price
        count = more.stop
    cost = cost[:count]
    if not np.isfinite(cost).any():
        return start
    x, y = points[cost.argmin()].tolist()
    return x, y


def _path(traffic: Traffic, name: str, tick: int) -> Array:
    """Return (n, 2) points along all that the robot's plan does from that tick on."""
    centres = traffic.centres(name, traffic.rest_of_plan(name, tick))
    moves = np.flatnonzero(lengths(np.diff(centres, axis=0)))
    between = np.linspace(centres[moves], centres[moves + 1], _SAMPLES + 1).reshape(-1, 2)
    return np.vstack([between, centres[-1]])


@lru_cache(64)
def _sought(scenario: Scenario, name: str) -> frozenset[str]:
    """Return the regions that other robots may have to enter: by a task, or for a job to come."""
    visits = [n for task in scenario.tasks for n in task.formula.walk() if isinstance(n, stl.In)]
    recurring = (n for task in scenario.tasks if not task.once for n in task.formula.walk())
    own = {node.region for node in recurring if isinstance(node, stl.In) and node.robot == name}
    small = {place for place, shape in scenario.regions.items() if is_small(shape)}
    regions = {node.region for node in visits if node.robot != name} | (small - own)
    regions.update(door.region for door in scenario.doors.values())
    batteries = (robot.battery for robot in scenario.robots.values() if robot.battery)
    return frozenset(regions.union(*(each.docks for each in batteries)) & scenario.regions.keys())


@lru_cache(32)
def _faults(lattice: Lattice, regions: frozenset[str]) -> Array:
    """Return (nodes,): the seconds of driving that it is worth to rest elsewhere."""
    # With room for another robot on every side, it cannot close a passage.
    frame, berth = lattice.frame, passing_room(lattice)
    in_a_passage = lattice.to_the_side < berth
    in_a_region = np.zeros(lattice.free.size, bool)
    for name in regions:
        in_a_region |= lattice.scenario.regions[name].depth_from_above(frame.points) > -berth
    return tuning.IN_A_PASSAGE * in_a_passage + tuning.IN_A_REGION * in_a_region
