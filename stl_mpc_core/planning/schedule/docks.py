"""Which docks stand in a doorway, so that a robot that charges there shuts the others out."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from stl_mpc_core.planning.schedule.legs import Driver, Standing, driver_of, lattice_avoiding
from stl_mpc_core.planning.schedule.planner import is_roomy
from stl_mpc_core.planning.schedule.spots import spot_in
from stl_mpc_core.routes.lattice import Lattice
from stl_mpc_core.routes.travel import ANYONE
from stl_mpc_core.stl.formula import In
from stl_mpc_core.world.scenario import Scenario


@lru_cache(64)
def docks_in_the_way(scenario: Scenario, name: str) -> frozenset[str]:
    """Return the robot's docks in which it would cut some regions off from the others."""
    battery = scenario.robots[name].battery
    if not (battery and len(battery.docks) > 1 and scenario.walled and is_roomy(scenario)):
        return frozenset()
    driver = driver_of(scenario, name, frozenset())
    return frozenset(dock for dock in battery.docks if _divides_the_floor(driver, dock))


@lru_cache(64)
def _divides_the_floor(driver: Driver, dock: str) -> bool:
    lattice, place = driver.lattice, In(ANYONE, dock)
    if not len(nodes := lattice.place(place)):
        return False
    x, y = lattice.frame.points[nodes[0]].tolist()
    if not (spot := spot_in(driver, (x, y), place, (), True)):
        return False
    with_the_robot = lattice_avoiding(driver, [Standing(spot, 2 * lattice.mover.room)])
    others = [name for name in lattice.scenario.regions if name != dock]
    return _parts_with(with_the_robot, others) > _parts_with(lattice, others)


def _parts_with(lattice: Lattice, regions: list[str]) -> int:
    """Return the number of the floor's separate parts that have some of these regions."""
    parts = [lattice.parts[lattice.place(In(ANYONE, name))] for name in regions]
    return len(np.unique(np.concatenate(parts)))
