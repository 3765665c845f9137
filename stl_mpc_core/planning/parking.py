"""Where a robot that leaves the mission comes to rest."""

from __future__ import annotations

import math

import numpy as np

from stl_mpc_core.planning.setting import Setting
from stl_mpc_core.planning.turn import Turn
from stl_mpc_core.routes.lattice import clearance
from stl_mpc_core.stl import formula as stl
from stl_mpc_core.world.curves import lengths
from stl_mpc_core.world.scenario import Scenario, Task

_PATIENCE = 4.0  # times the ticks that the way there takes


def parking(scenario: Scenario, turn: Turn) -> Task:
    """As near its start, where its operator had room for it, as is out of everybody's way."""
    from scipy.spatial import cKDTree

    (name,) = turn.team
    floor = scenario.with_pending((), 0)
    setting = Setting(floor, turn)
    robot = scenario.robots[name]
    traveller = setting.travellers(0, 0)[name]
    lattice = traveller.lattice()
    mover = traveller.mover
    entry = traveller.entry()
    points = lattice.frame.points
    ticks = lattice.field_to(np.array([] if entry is None else [entry], int)).ticks

    # Each wish that it leaves unmet counts for more than any distance.
    unmet = [clearance(floor.floor, lattice.frame, 3 * mover.room) < 2.5 * mover.room]  # a doorway
    unmet += [
        region.depth_from_above(points) > -2 * mover.room for region in floor.regions.values()
    ]
    in_the_way = ~np.isfinite(ticks)
    for track in setting.tracks.values():
        stride = lengths(np.diff(track.points, axis=0)).max(initial=0.0)
        apart = cKDTree(track.points[-track.period :]).query(points)[0]
        in_the_way |= apart < 2 * mover.room + track.room + stride
    from_home = lengths(points - robot.start[robot.model.position[:2]])
    best = np.lexsort((from_home, np.sum(unmet, axis=0), in_the_way))[0]

    there = stl.dist(name, points[best].tolist()) <= mover.depth + mover.room / 2
    way = mover.rest_to_rest(float(np.nan_to_num(ticks[best], posinf=0.0)))
    return Task("(parking)", stl.Eventually(0, math.ceil(_PATIENCE * way) + 20, there), once=True)
