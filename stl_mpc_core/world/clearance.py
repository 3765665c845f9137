"""How near paths come to obstacles and to each other, exactly, between the ticks too.

Paths are curves, (ticks, 3, axes). A result is exact wherever it is under `below`. Elsewhere it
only says that the distance is no less than that, which saves most of the work.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from stl_mpc_core.arrays import Array
from stl_mpc_core.world.curves import least_along, lengths, spread
from stl_mpc_core.world.regions import Region
from stl_mpc_core.world.scenario import Scenario

THE_MAP = "the map"
_SAMPLES = 16  # points, at most, that `to_some_obstacle` measures


def between(curves: Array, others: Array, below: float) -> Array:
    """Return the least distance between two centres in each tick."""
    relative = curves - others
    centres, radii = spread(relative)
    least = np.full(len(curves), np.inf)
    near = lengths(centres) - radii < below
    if near.any():
        least[near] = least_along(relative[near], lambda points, rows: lengths(points), below)
    return least


def from_obstacles(scenario: Scenario, curves: Array, below: float) -> Iterator[tuple[str, Array]]:
    """Yield each obstacle that is near, and the centre's least distance from it in each tick."""
    if scenario.map:
        yield THE_MAP, scenario.map.walls.least_along(curves[..., :2], below)
    if not scenario.obstacles or not len(curves):
        return
    names = list(scenario.obstacles)
    boxes = scenario.obstacle_boxes
    low = curves[..., :2].min(axis=1)
    high = curves[..., :2].max(axis=1)
    reach = max(below, 1e-9)
    apart = np.maximum(low.min(axis=0) - boxes[:, 1], boxes[:, 0] - high.max(axis=0)).max(axis=1)
    for index in np.flatnonzero(apart < reach):
        near = np.maximum(low - boxes[index, 1], boxes[index, 0] - high).max(axis=1) < reach
        if near.any():
            least = np.full(len(curves), np.inf)
            parts = scenario.obstacles[names[index]].parts
            least[near] = np.min(
                [_from_convex(part, curves[near], below) for part in parts], axis=0
            )
            yield names[index], least


def from_obstacle(scenario: Scenario, name: str, point: Array) -> float:
    """Return the distance of one point from an obstacle that `from_obstacles` has named."""
    if name == THE_MAP and scenario.map:
        return float(scenario.map.walls.distance(point[None, :2])[0])
    return min(float(part.distance(point)) for part in scenario.obstacles[name].parts)


def to_some_obstacle(scenario: Scenario, points: Array) -> float:
    """Return a bound from above on the least distance of these points from any obstacle.

    It is quick, and as `below` it spares `from_obstacles` all those that are far away.
    """
    names, boxes = list(scenario.obstacles), scenario.obstacle_boxes
    least = np.inf
    for point in points[:: 1 + len(points) // _SAMPLES] if names else ():
        outside = np.maximum(boxes[:, 0] - point[:2], point[:2] - boxes[:, 1]).clip(0)
        least = min(least, from_obstacle(scenario, names[lengths(outside).argmin()], point))
    return least


def _from_convex(region: Region, curves: Array, below: float) -> Array:
    return least_along(curves, lambda points, rows: region.distance(points), below)
