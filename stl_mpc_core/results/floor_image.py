"""A map as a picture, the same in plots and in the report."""

from __future__ import annotations

import numpy as np

from stl_mpc_core.arrays import Array
from stl_mpc_core.world.occupancy import OCCUPIED, FloorMap, Grid
from stl_mpc_core.world.scenario import Scenario

# Colours are red, green, blue and opacity, each up to 255.
_WALL, _UNKNOWN, _KEEPOUT = (52, 60, 72, 255), (214, 218, 223, 255), (217, 100, 90, 110)
_SLOW = (240, 190, 40, 0)  # its opacity grows as the speed limit falls
_SLOWEST_ALPHA = 130  # of 255: the opacity of a speed limit of zero
_SHADE_RANGE = 1.25  # times the highest speed limit, so that even that one is shaded
_BORDER = 0.03  # of the longer side of what is shown


def layers(floor: FloorMap) -> list[tuple[Grid, Array]]:
    """Return each grid with its (rows, columns, RGBA) pixels, which are clear where it is free."""
    found = []
    if mask := floor.speed:
        slowness = 1 - mask.limits / (
            _SHADE_RANGE * mask.limits[mask.grid.blocked].max(initial=1e-9)
        )
        pixels = np.full((*mask.limits.shape, 4), _SLOW, np.uint8)
        pixels[..., 3] = (_SLOWEST_ALPHA * slowness).clip(0)
        found.append((mask.grid, pixels))
    for grid in floor.layers:
        pixels = np.zeros((*grid.values.shape, 4), np.uint8)
        pixels[grid.blocked] = _KEEPOUT if grid is floor.keepout else _UNKNOWN
        if grid is floor.grid:
            pixels[grid.blocked & (grid.values > OCCUPIED / 2)] = _WALL
        found.append((grid, pixels))
    return found


def view(scenario: Scenario) -> Array:
    """Return the part of the plane that is worth showing, as (2, 2): rows low and high."""
    box = scenario.workspace[:, :2]
    if not scenario.map or not scenario.map.grid.blocked_outside:
        return box
    shapes = [shape.outline for shape in scenario.regions.values()]
    points = np.vstack([scenario.map.free_extent, *shapes])
    border = _BORDER * np.ptp(points, axis=0).max()
    return np.array([points.min(axis=0) - border, points.max(axis=0) + border]).clip(*box)
