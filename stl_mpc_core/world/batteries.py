"""A robot's battery from its keys, and how its level moves."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from stl_mpc_core.arrays import Array
from stl_mpc_core.errors import unknown
from stl_mpc_core.world.files.document import Node
from stl_mpc_core.world.regions import Region
from stl_mpc_core.world.scenario import Battery, Robot, Scenario

_NEEDED = {
    "lasts": "the time from full to empty, such as 2h",
    "charges_in": "the time from empty to full, such as 30min",
    "docks": "the region in which it charges, or a group of them",
}


def build_battery(
    root: Node, keys: Mapping[str, Any], name: str, given: Mapping[str, Any]
) -> Battery:
    """`given` holds the robot's own keys of it over the defaults."""

    def at(key: str) -> Node:
        own = keys["robots"][name].get("battery")
        inherited = own is None or (key in given and key not in own)
        return (root.at("defaults") if inherited else root.at("robots", name)).at("battery", key)

    for key, meaning in _NEEDED.items():
        if key not in given:
            at(key).fail_key(f"robot {name}: its battery needs the key {key!r}: {meaning}")
    regions, groups = keys.get("regions", {}), keys.get("groups", {})
    named = given["docks"]
    docks = (named,) if named in regions else groups.get(named, (named,))
    for dock in docks:
        if dock not in regions:
            at("docks").fail(f"robot {name}: docks: {unknown('region', dock, [*regions, *groups])}")
    battery = Battery(**{**given, "docks": docks})
    if battery.level < battery.reserve:
        at("level").fail(
            f"robot {name}: it starts at a level of {battery.level:g}, under its reserve of"
            f" {battery.reserve:g}; charge it first, or lower the reserve"
        )
    for key in ("lasts", "charges_in"):
        if given[key] < 10 * keys["dt"]:
            at(key).fail(
                f"robot {name}: {key} is only {given[key]:g} s, under ten ticks;"
                " a bare number is in seconds, so write 2h for hours"
            )
    return battery


def docks_of(scenario: Scenario, robot: Robot) -> dict[str, Region]:
    """A change of mission may have taken a removed robot's docks away."""
    named = robot.battery.docks if robot.battery else ()
    return {dock: scenario.regions[dock] for dock in named if dock in scenario.regions}


def dock_at(scenario: Scenario, robot: Robot, state: Array) -> str | None:
    """The one of its docks that the robot's centre is in."""
    centre = state[robot.model.position]
    return next(
        (n for n, dock in docks_of(scenario, robot).items() if dock.depth(centre) >= 0), None
    )
