"""A simulated planar lidar that sees all round."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from stl_mpc_core.arrays import Array
from stl_mpc_core.world.regions import Region
from stl_mpc_core.world.walls import Walls

RAYS = 360
STEP = math.tau / RAYS  # radians from ray to ray


@lru_cache(32)  # a robot that rests sees the same at each tick
def scan(
    origin: tuple[float, ...],
    first_angle: float,
    reach: float,
    walls: Walls | None,
    shapes: tuple[Region, ...],
    discs: tuple[tuple[float, ...], ...],
) -> Array:
    """Return (RAYS,): the metres to what is within reach, and infinity where nothing is.

    Each disc is (x, y, radius). The result is cached, so copy it before changing it.
    """
    edges = [np.empty((0, 2, 2)), *(shape.edges for shape in shapes)]
    if walls is not None:
        edges.append(walls.around(np.array(origin), reach))
    found = ranges(np.array(origin), first_angle, np.concatenate(edges), list(map(np.array, discs)))
    return np.where(found < reach, found, np.inf)


def ranges(origin: Array, first_angle: float, edges: Array, discs: Sequence[Array]) -> Array:
    """Return (RAYS,): the metres to the first of the (n, 2, 2) edges and (x, y, radius) discs."""
    angles = first_angle + STEP * np.arange(RAYS)
    rays = np.column_stack([np.cos(angles), np.sin(angles)])
    across = rays @ [[0, 1], [-1, 0]]  # (RAYS, 2): each ray's left normal
    starts, along = edges[:, 0] - origin, edges[:, 1] - edges[:, 0]
    ray, edge = _crossings(edges - origin, first_angle)
    with np.errstate(divide="ignore", invalid="ignore"):
        # How far along its edge each ray crosses, from 0 to 1.
        shares = -(across[ray] * starts[edge]).sum(axis=1) / (across[ray] * along[edge]).sum(axis=1)
        distances = (rays[ray] * (starts[edge] + shares[:, None] * along[edge])).sum(axis=1)
    found = np.full(RAYS, np.inf)
    np.minimum.at(found, ray[distances > 0], distances[distances > 0])
    for x, y, radius in discs:
        ahead, aside = rays @ ([x, y] - origin), across @ ([x, y] - origin)
        to_disc = ahead - np.sqrt((radius**2 - aside**2).clip(0))
        found = np.where(
            (np.abs(aside) < radius) & (to_disc > 0), np.minimum(found, to_disc), found
        )
    return found


def _crossings(edges: Array, first_angle: float) -> tuple[Array, Array]:
    """Return the indices of the rays and of the edges, for each ray that crosses an edge.

    The (n, 2, 2) `edges` are relative to the lidar.
    """
    ends = (np.arctan2(edges[..., 1], edges[..., 0]) - first_angle) / STEP  # in rays
    width = (ends[:, 1] - ends[:, 0] + RAYS / 2) % RAYS - RAYS / 2  # signed, the short way round
    first = np.ceil(ends[:, 0] + np.minimum(width, 0) - 1e-9).astype(int)
    counts = np.floor(ends[:, 0] + np.maximum(width, 0) + 1e-9).astype(int) + 1 - first
    edge = np.repeat(np.arange(len(edges)), counts * (width != 0))
    nth = np.arange(len(edge)) - np.searchsorted(edge, edge)  # counts each edge's rays from 0
    return (first[edge] + nth) % RAYS, edge
