"""A simulated planar lidar that sees all round."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from stl_mpc_core.arrays import Array

RAYS = 360
STEP = math.tau / RAYS


def ranges(origin: Array, first_angle: float, edges: Array, discs: Sequence[Array]) -> Array:
    """(RAYS,): metres to the first of the (n, 2, 2) edges and the (x, y, radius) discs."""
    angles = first_angle + STEP * np.arange(RAYS)
    rays = np.column_stack([np.cos(angles), np.sin(angles)])
    starts, along = edges[:, 0] - origin, edges[:, 1] - edges[:, 0]
    across = rays @ [[0, 1], [-1, 0]]
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = -(across @ starts.T) / (across @ along.T)  # (rays, edges): where along each edge
        distances = rays @ starts.T + shares * (rays @ along.T)
    hit = (shares >= -1e-9) & (shares <= 1 + 1e-9) & (distances > 0)
    found = np.where(hit, distances, np.inf).min(axis=1, initial=np.inf)
    for x, y, radius in discs:
        ahead, aside = rays @ ([x, y] - origin), across @ ([x, y] - origin)
        to_disc = ahead - np.sqrt((radius**2 - aside**2).clip(0))
        found = np.where(
            (np.abs(aside) < radius) & (to_disc > 0), np.minimum(found, to_disc), found
        )
    return found
