"""Which docks stand in a doorway, so that a robot that charges there closes it."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from stl_mpc_core import tuning
from stl_mpc_core.arrays import Array
from stl_mpc_core.planning.schedule.draft import is_roomy
from stl_mpc_core.planning.schedule.legs import Driver, driver_of
from stl_mpc_core.planning.schedule.spots import spot_in
from stl_mpc_core.routes.travel import ANYONE
from stl_mpc_core.stl.formula import In
from stl_mpc_core.world.curves import lengths
from stl_mpc_core.world.scenario import Scenario


@lru_cache(64)
def docks_in_the_way(scenario: Scenario, name: str) -> frozenset[str]:
    """Return the robot's docks in which the other robots could not get round it."""
    battery = scenario.robots[name].battery
    if not (battery and len(battery.docks) > 1 and scenario.walled and is_roomy(scenario)):
        return frozenset()
    driver = driver_of(scenario, name, frozenset())
    return frozenset(dock for dock in battery.docks if _closes_a_passage(driver, dock))


@lru_cache(64)
def _closes_a_passage(driver: Driver, dock: str) -> bool:
    """Return whether a robot in the dock parts the floor round it in two."""
    from scipy.ndimage import label

    lattice, place = driver.lattice, In(ANYONE, dock)
    if not len(nodes := lattice.place(place)):
        return False
    x, y = lattice.frame.points[nodes[0]].tolist()
    if not (spot := spot_in(driver, (x, y), place, (), True)):
        return False
    away = lengths(lattice.frame.points - spot)  # (nodes,), in metres
    berth = 2 * lattice.mover.room + tuning.BERTH + lattice.frame.spacing / 2
    reach = berth + tuning.WAY_ROUND_A_DOCK

    def parts_of(floor: Array) -> Array:
        return label(floor.reshape(lattice.frame.shape), np.ones((3, 3)))[0].ravel()

    parts = parts_of(lattice.free & (away < reach))
    around = (parts == parts[lattice.frame.nodes_at(np.array(spot))]) & (parts > 0) & (away > berth)
    # A nook behind the dock leads nowhere, so only the parts that reach the rim count.
    at_the_rim = around & (away > reach - 2 * lattice.frame.spacing)
    return len(np.unique(parts_of(around)[at_the_rim])) > 1
