"""Where a robot comes to rest that leaves the mission, or a new obstacle."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from stl_mpc_core import tuning
from stl_mpc_core.arrays import Array
from stl_mpc_core.planning.routing.surroundings import Setting
from stl_mpc_core.planning.turn import Turn
from stl_mpc_core.routes.lattice import clearance
from stl_mpc_core.stl import formula as stl
from stl_mpc_core.world.curves import lengths
from stl_mpc_core.world.regions import Region
from stl_mpc_core.world.scenario import Scenario, Task


def parking(floor: Scenario, turn: Turn, home: Array, clear_of: Iterable[Region] = ()) -> Task:
    """Return a job that takes the turn's robot to a spot at which it can park.

    The spot is as near the point `home` as is out of everybody's way, and clear of those regions.
    """
    from scipy.spatial import cKDTree

    (name,) = turn.team
    setting = Setting(floor, turn)
    traveller = setting.travellers()[name]
    lattice = traveller.lattice
    mover = traveller.mover
    entry = traveller.entry
    points = lattice.frame.points
    ticks = lattice.field_to(np.array([] if entry is None else [entry], int)).ticks

    # Each wish that it leaves unmet counts for more than any distance.
    unmet = [clearance(floor.floor, lattice.frame, 3 * mover.room) < 2.5 * mover.room]  # a doorway
    unmet += [
        region.depth_from_above(points) > -2 * mover.room for region in floor.regions.values()
    ]
    in_the_way = ~np.isfinite(ticks)
    for region in clear_of:
        in_the_way |= region.depth_from_above(points) > -3 * mover.room
    for track in setting.tracks.values():
        stride = lengths(np.diff(track.points, axis=0)).max(initial=0.0)
        apart = cKDTree(track.points[-track.period :]).query(points)[0]
        in_the_way |= apart < 2 * mover.room + track.room + stride
    from_home = lengths(points - home[:2])
    best = np.lexsort((from_home, np.sum(unmet, axis=0), in_the_way))[0]

    there = stl.dist(name, points[best].tolist()) <= mover.depth + mover.room / 2
    way = mover.rest_to_rest(float(np.nan_to_num(ticks[best], posinf=0.0)))
    window = math.ceil(tuning.PARKING_PATIENCE * way) + tuning.PARKING_SPARE
    return Task("(parking)", stl.Eventually(0, window, there), once=True)
