"""A trace from a rosbag2 recording, in MCAP or SQLite, with no ROS installed."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from stl_mpc_core.errors import InputError, StlMpcError
from stl_mpc_core.results.chronicle import Chronicle
from stl_mpc_core.results.resample import Series, on_ticks
from stl_mpc_core.world.frames import Sample, to_world
from stl_mpc_core.world.models import VELOCITIES
from stl_mpc_core.world.regions import AXES
from stl_mpc_core.world.scenario import Scenario
from stl_mpc_core.world.trace import Trace

_STATE_TYPES = ("nav_msgs/msg/Odometry", "geometry_msgs/msg/PoseStamped")
_ACTIVE_SET = "stl_mpc_msgs/msg/ActiveSet"


def is_bag(path: Path) -> bool:
    return path.suffix in (".mcap", ".db3") or (path / "metadata.yaml").is_file()


def read_bag(scenario: Scenario, path: Path) -> tuple[Chronicle, Trace]:
    """Tick 0 is the fleet's start if `active_set` was recorded, or else when all are first seen."""
    from rosbags.highlevel import AnyReader
    from rosbags.typesys import Stores, get_typestore

    try:
        with AnyReader([path], default_typestore=get_typestore(Stores.LATEST)) as bag:
            series = {name: _series(bag, scenario, name, path) for name in scenario.robots}
            start = _start(bag)
    except StlMpcError:
        raise
    except Exception as error:  # a damaged file raises whatever its decoder meets
        raise InputError(f"{path}: not a readable rosbag2 recording: {error}") from None
    dt = scenario.dt
    first = max(own.times.min() for own in series.values())
    if start is not None:
        first = start + dt * max(0, np.ceil((first - start) / dt - 1e-3))
    last = min(own.times.max() for own in series.values())
    if last < first:
        raise InputError(f"{path}: the robots' states share no moment after the start")
    return Chronicle(scenario), on_ticks(
        scenario, {n: _between(own, first, last) for n, own in series.items()}, str(path)
    )


def _start(bag: Any) -> float | None:
    if _ACTIVE_SET in bag.typestore.types:  # older SQLite bags hold no message definitions
        connections = [c for c in bag.connections if c.msgtype == _ACTIVE_SET]
        for _, _, data in bag.messages(connections) if connections else ():
            if run := bag.deserialize(data, _ACTIVE_SET).run:
                return float(run / 1e9)
    return None


def _series(bag: Any, scenario: Scenario, name: str, path: Path) -> Series:
    interface = scenario.robots[name].interface
    wanted = "/" + interface.state_topic.lstrip("/")
    states = [c for c in bag.connections if c.msgtype in _STATE_TYPES]
    matches = [c for c in states if c.topic == wanted] or [
        c for c in states if c.topic.endswith(wanted)
    ]
    if len({c.topic for c in matches}) != 1 or not any(c.msgcount for c in matches):
        topics = ", ".join(sorted({c.topic for c in states if c.msgcount})) or "none"
        raise InputError(
            f"{path}: robot {name} needs exactly one topic that ends in {wanted}; the bag's poses"
            f" and odometry are: {topics}. Set its ros.state_topic"
        )
    samples: dict[float, Sample] = {}
    for connection, recorded, data in bag.messages(matches):
        message = bag.deserialize(data, connection.msgtype)
        stamp, sample = message.header.stamp, to_world(interface, message)
        if np.isfinite(sample.position).all():
            samples[stamp.sec + stamp.nanosec / 1e9 or recorded / 1e9] = sample
    times = np.array(sorted(samples))
    positions = np.array([samples[time].position for time in times])
    if samples[times[0]].velocity is not None:
        velocities = np.array([samples[time].velocity for time in times])
    else:  # over a whole tick, since noise would swamp the step between two samples
        ends = [(times + side * scenario.dt / 2).clip(times[0], times[-1]) for side in (-1, 1)]
        moved = [np.interp(ends[1], times, p) - np.interp(ends[0], times, p) for p in positions.T]
        velocities = np.transpose(moved / np.maximum(ends[1] - ends[0], 1e-9))
    return Series(times, dict(zip(AXES + VELOCITIES, [*positions.T, *velocities.T], strict=True)))


def _between(series: Series, first: float, last: float) -> Series:
    inside = series.times[(series.times > first + 1e-6) & (series.times <= last)]
    times = np.append(first, inside)
    return Series(times, {c: np.interp(times, series.times, v) for c, v in series.columns.items()})
