"""Regions that hold only so many robots. While one is inside, the region is traffic to the rest."""

from __future__ import annotations

import numpy as np

from stl_mpc_core.routes.traffic import Track
from stl_mpc_core.world.curves import lengths
from stl_mpc_core.world.regions import Region

_SPARE = 3  # ticks before a robot enters, and after it has left


def while_occupied(region: Region, track: Track, depth: float) -> Track | None:
    """A disc around the region, which is there only while the track is in it; None if never."""
    ticks = np.arange(len(track.points) + _SPARE)  # the loop begins clear of the lead-in's stays
    around = (ticks[:, None] + np.arange(-_SPARE, _SPARE + 1)).clip(0)
    rows = track.rows(around) if track.period else around.clip(max=len(track.points) - 1)
    inside = region.depth_from_above(track.points) > -depth
    occupied = np.logical_or.reduce(inside[rows], axis=1)
    if not occupied.any():
        return None
    centre = (region.outline.min(axis=0) + region.outline.max(axis=0)) / 2
    radius = float(lengths(region.outline - centre).max())
    return Track(np.where(occupied[:, None], centre, np.nan), track.period, radius + depth)
