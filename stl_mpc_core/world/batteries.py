"""A robot's battery from its keys, its docks, and the range that its level must keep to."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

from stl_mpc_core.arrays import Array
from stl_mpc_core.errors import unknown
from stl_mpc_core.stl import formula as stl
from stl_mpc_core.stl.rewrite import pushed_negation, split
from stl_mpc_core.world.files.document import Node
from stl_mpc_core.world.regions import Region
from stl_mpc_core.world.robot import Battery, Robot
from stl_mpc_core.world.scenario import Scenario

_LEAST_USABLE = 0.05  # of a full charge, between the reserve and the end of a charge
_AS_GOOD_AS_FULL = 0.98  # the last of a charge takes very long
_LEAVING_SECONDS = 12.0  # to notice that a charge is over, and to drive out of the dock
_LEAVING_TICKS = 4  # the least time for the same, where ticks are long
_NEEDED = {
    "lasts": "the time from full to empty, such as 2h",
    "charges_in": "the time from empty to full, such as 30min",
    "docks": "the region in which it charges, or a group of them",
}


def build_battery(
    root: Node, keys: Mapping[str, Any], name: str, given: Mapping[str, Any]
) -> Battery:
    """Return the robot's checked battery. `given` is its own battery keys over the defaults."""

    def at(key: str) -> Node:
        """Return the node to blame for a key: under the robot, or under the defaults."""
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
    if battery.full < battery.reserve + _LEAST_USABLE and "full" in given:
        at("full").fail(
            f"robot {name}: full is {battery.full:g}, and must be at least {_LEAST_USABLE:g}"
            f" over its reserve of {battery.reserve:g}"
        )
    for key in ("lasts", "charges_in"):
        if given[key] < 10 * keys["dt"]:
            at(key).fail(
                f"robot {name}: {key} is only {given[key]:g} s, under ten ticks;"
                " a bare number is in seconds, so write 2h for hours"
            )
    return battery


def docks_of(scenario: Scenario, robot: Robot) -> dict[str, Region]:
    """Return the robot's docks by name. A change may have taken a removed robot's docks away."""
    named = robot.battery.docks if robot.battery else ()
    return {dock: scenario.regions[dock] for dock in named if dock in scenario.regions}


def dock_at(scenario: Scenario, robot: Robot, state: Array) -> str | None:
    """Return the name of the robot's dock that its centre is in, or None."""
    centre = state[robot.model.position]
    return next(
        (n for n, dock in docks_of(scenario, robot).items() if dock.depth(centre) >= 0), None
    )


class LevelRange(NamedTuple):
    """A LevelRange is the level that a battery must not go below, and where its charge ends."""

    least: float
    full: float


@lru_cache(4096)
def level_range(scenario: Scenario, name: str) -> LevelRange:
    """Return the battery's own range, narrowed by tasks such as `name.battery >= 0.4`."""
    battery = scenario.robots[name].battery
    assert battery
    least, full = battery.reserve, min(battery.full, _AS_GOOD_AS_FULL)
    for weight, constant in _comparisons(scenario, name):
        if weight > 0:
            least = max(least, -constant / weight)
        elif (cap := -constant / weight) < 1:  # it goes on charging until it has left the dock
            full = min(
                full, cap - max(_LEAVING_SECONDS, _LEAVING_TICKS * scenario.dt) / battery.charges_in
            )
    full = max(full, battery.reserve + _LEAST_USABLE)
    return LevelRange(max(battery.reserve, min(least, full - _LEAST_USABLE)), full)


def _comparisons(scenario: Scenario, name: str) -> Iterator[tuple[float, float]]:
    """Yield each (weight, constant) of a task that says: weight * level + constant >= 0."""
    for task in scenario.tasks_of([name]):
        for part in split(pushed_negation(task.formula), stl.And):
            atom = part.operand if isinstance(part, stl.Not) else part
            if isinstance(atom, stl.Predicate) and len(atom.term.parts) == 1:
                term = atom.term if atom is part else -atom.term
                weight, quantity = term.parts[0]
                if isinstance(quantity, stl.Level) and quantity.robot == name and weight:
                    yield weight, term.constant
