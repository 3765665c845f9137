"""The directions in which linear inequalities stand for round things."""

from __future__ import annotations

import itertools
from functools import lru_cache

import numpy as np

from stl_mpc_core.arrays import Array
from stl_mpc_core.world.regions import Convex

_SHARP = np.pi / 2 + 1e-6  # past this turn, a corner's two faces alone would make a long spike


def _unit_steps(dimensions: int, sizes: tuple[int, ...]) -> Array:
    """Return unit vectors to the neighbours on a grid that differ in one of `sizes` axes."""
    steps = np.array(list(itertools.product((1.0, 0.0, -1.0), repeat=dimensions)))
    steps = steps[np.isin(np.abs(steps).sum(axis=1), sizes)]
    return steps / np.linalg.norm(steps, axis=1, keepdims=True)


@lru_cache
def compass(dimensions: int) -> Array:
    """Return unit vectors along the axes and the diagonals."""
    return _unit_steps(dimensions, (1, dimensions))


def ball(dimensions: int, turned: bool = False) -> tuple[Array, float]:
    """Return the unit normals of a polytope around the unit ball, and the distance of its corners.

    The first half of the normals are the opposites of the rest. In the plane, a `turned` one has
    corners on the axes and the diagonals, and any other has faces there.
    """
    if dimensions == 3:
        corner = [1, 2**0.5 - 1, 3**0.5 - 2**0.5]
        return _unit_steps(3, (1, 2, 3)), float(np.linalg.norm(corner))
    angles = (np.arange(16) + (0.5 if turned else 0.0)) * np.pi / 8
    return np.stack([np.cos(angles), np.sin(angles)], axis=1).round(15), 1 / np.cos(np.pi / 16)


def supporting_planes(part: Convex) -> list[tuple[Array, float]]:
    """Return the (normal, offset) of each face, and of a plane across each sharp corner."""
    planes = list(zip(part.normals, part.offsets.tolist(), strict=True))
    sides = part.normals[: len(part.outline)]
    for corner, before, after in zip(part.outline, np.roll(sides, 1, axis=0), sides, strict=True):
        if before @ after < np.cos(_SHARP):
            normal = (before + after) / np.linalg.norm(before + after)
            planes.append((normal, float(normal[:2] @ corner)))
    return planes
