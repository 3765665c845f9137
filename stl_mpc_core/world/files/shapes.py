"""A region or an obstacle from its keys."""

from __future__ import annotations

import json
from functools import lru_cache
from typing import Any

import numpy as np

from stl_mpc_core.errors import InputError
from stl_mpc_core.world import regions as shapes
from stl_mpc_core.world.regions import AXES, Region


def region_of(shape: dict[str, Any], dimensions: int) -> Region:
    """Return the region that a shape's keys describe, or raise InputError.

    Equal shapes give one object, so that what is built on a floor outlasts a change.
    """
    return _region_of(json.dumps(shape, sort_keys=True), dimensions)


@lru_cache(4096)
def _region_of(text: str, dimensions: int) -> Region:
    shape = json.loads(text)
    if dimensions == 2 and ("z" in shape or len(shape.get("center", ())) == 3):
        raise InputError("it has a height, but the workspace has no z range")
    given = shape.keys() - {"z"}
    heights = shape.get("z")
    if given == {"polygon"}:
        return shapes.polygon(shape["polygon"], dimensions, heights)
    if given == {"x", "y"}:
        low, high = np.array([shape[axis] for axis in AXES if axis in shape]).T
        return shapes.box(low, high, dimensions)
    if given == {"center", "radius"}:
        if len(shape["center"]) == 3:
            raise InputError("a disc's center is [x, y]; give its heights as z: [low, high]")
        return shapes.disc(np.array(shape["center"]), shape["radius"], dimensions, heights)
    if given == {"line", "thickness"}:
        line = np.array(shape["line"])
        if (np.abs(np.diff(line, axis=0)).max(axis=1) < 1e-9).any():
            raise InputError("two points in a row of the line are the same; remove one")
        return shapes.wall(line, shape["thickness"], dimensions, heights)
    if shape.keys() != {"center", "size"}:
        raise InputError(
            "give center and size, or x and y ranges, or a polygon, or center and radius,"
            " or a line and a thickness"
        )
    if len(shape["center"]) != len(shape["size"]):
        raise InputError("center and size must have the same length")
    center = np.array(shape["center"])
    half = np.array(shape["size"]) / 2
    return shapes.box(center - half, center + half, dimensions)
