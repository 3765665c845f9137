"""What a scenario hears from outside: its signals, and its doors, each of which is a signal too."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Mapping
from typing import Any

from stl_mpc_core.errors import unknown
from stl_mpc_core.stl.formula import In, Signal
from stl_mpc_core.world.files.document import Node
from stl_mpc_core.world.files.schema import TOPIC_WORDS
from stl_mpc_core.world.scenario import Door, SignalSource, Task


def build_signals(root: Node, keys: Mapping[str, Any]) -> dict[str, SignalSource]:
    """Return each signal's topic and first value. Each door is a signal too."""
    doors: dict[str, dict[str, Any]] = {name: {} for name in keys.get("doors", {})}
    signals = {}
    for name, given in {**doors, **keys.get("signals", {})}.items():
        topic = given.get("topic", f"signals/{name}")
        if name in doors and not re.fullmatch(TOPIC_WORDS, name):
            root.at("doors", name).fail_key(f"door {name}: it is no ROS name; rename it")
        if not re.fullmatch(TOPIC_WORDS, topic):
            root.at("signals", name).fail_key(
                f"signal {name}: {topic} is no ROS name; give a topic"
            )
        if name in doors and given.get("initial"):
            root.at("signals", name).fail_key(
                f"signal {name}: a door counts as shut until it says otherwise; remove initial"
            )
        signals[name] = SignalSource(topic, given.get("initial", False))
    return signals


def build_doors(root: Node, keys: Mapping[str, Any], regions: Collection[str]) -> dict[str, Door]:
    doors = {name: Door(**given) for name, given in keys.get("doors", {}).items()}
    for name, door in doors.items():
        if door.region not in regions:
            cause = unknown("region", door.region, regions)
            root.at("doors", name, "region").fail(f"door {name}: {cause}")
    return doors


def door_tasks(doors: Mapping[str, Door], robots: Collection[str]) -> Iterator[Task]:
    """Yield the rules by which the monitor sees a robot in a door that is not open."""
    for name, door in doors.items():
        for robot in robots:
            yield Task(f"door {name}[{robot}]", Signal(name) | ~In(robot, door.region), door=name)
