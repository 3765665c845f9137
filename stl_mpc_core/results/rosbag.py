"""A trace from a rosbag2 recording, in MCAP or SQLite, with no ROS installed."""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

import numpy as np

from stl_mpc_core.errors import InputError
from stl_mpc_core.results.bag_files import Bag, open_bag
from stl_mpc_core.results.bag_origins import Samples, in_world
from stl_mpc_core.results.chronicle import Beginning, Chronicle, News, Refusal
from stl_mpc_core.results.resample import Series
from stl_mpc_core.world.editions import Edition
from stl_mpc_core.world.frames import frame_warning, read_sample
from stl_mpc_core.world.models import VELOCITIES
from stl_mpc_core.world.regions import AXES
from stl_mpc_core.world.scenario import Robot, Scenario

_STATE_TYPES = (
    "nav_msgs/msg/Odometry",
    "geometry_msgs/msg/PoseStamped",
    "geometry_msgs/msg/PoseWithCovarianceStamped",
)
_LATE_START = 3  # ticks that a recording may miss, and still show how the jobs began


class Bagged(NamedTuple):
    news: list[News]
    series: dict[str, Series]
    warnings: list[str]


def read_bag(scenario: Scenario, path: Path) -> Bagged:
    """Tick 0 is the fleet's start if `active_set` was recorded, or else when all are first seen."""
    dt = scenario.dt
    series = {}
    warnings = []
    with open_bag(path) as bag:
        runs = (message.run for _, message in bag.of_type("stl_mpc_msgs/msg/ActiveSet"))
        start = next(filter(None, runs), 0) / 1e9
        news = [message for _, message in bag.of_type("stl_mpc_msgs/msg/Mission")]
        editions = [Edition.from_json(m.edition, str(path)) for m in news if m.edition]
        whole = Chronicle(scenario)
        for edition in editions:
            whole.add(edition)
        for name, robot in whole.scenario.robots.items():
            samples, frame = _samples(bag, robot)
            series[name] = _series(in_world(bag, scenario, robot, samples, frame), dt)
            warnings.append(frame_warning(robot, frame, scenario.frame))

    first = max(series[name].times[0] for name in scenario.robots)
    missed = max(0, int(np.ceil((first - start) / dt - 1e-3))) if start else 0
    first = start + dt * missed if start else first
    staying = [name for name in series if name not in whole.scenario.retired] or list(series)
    last = min(series[name].times[-1] for name in staying)
    if last < first:
        raise InputError(f"{path}: the robots' states share no moment after the start")
    told: list[News] = [Beginning(0)] if missed > _LATE_START else []
    for message in news:
        if message.edition:
            told.append(editions.pop(0).counted_from(missed))
        else:
            told.append(Refusal(max(message.tick - missed, 0), message.refusal))
    cut = {name: _between(own, max(first, own.times[0]), last) for name, own in series.items()}
    return Bagged(told, cut, list(filter(None, warnings)))


def _samples(bag: Bag, robot: Robot) -> tuple[Samples, str]:
    """In their own frame, and its name."""
    topic = bag.find(robot.interface.state_topic, _STATE_TYPES, robot)
    samples = {}
    frame = ""
    for time, message in bag.stamped(topic):
        sample = read_sample(message)
        frame = message.header.frame_id
        if np.isfinite(sample.position).all():
            samples[time] = sample
    if not samples:
        raise InputError(f"{bag.path}: {topic} holds no finite position")
    return sorted(samples.items(), key=lambda each: each[0]), frame


def _series(samples: Samples, dt: float) -> Series:
    times = np.array([time for time, _ in samples])
    positions = np.array([sample.position for _, sample in samples])
    if samples[0][1].velocity is not None:
        velocities = np.array([sample.velocity for _, sample in samples])
    else:  # over a whole tick, since noise would swamp the step between two samples
        ends = [(times + side * dt / 2).clip(times[0], times[-1]) for side in (-1, 1)]
        moved = [np.interp(ends[1], times, p) - np.interp(ends[0], times, p) for p in positions.T]
        velocities = np.transpose(moved / np.maximum(ends[1] - ends[0], 1e-9))
    return Series(times, dict(zip(AXES + VELOCITIES, [*positions.T, *velocities.T], strict=True)))


def _between(series: Series, first: float, last: float) -> Series:
    inside = series.times[(series.times > first + 1e-6) & (series.times <= last)]
    times = np.append(first, inside)
    return Series(times, {c: np.interp(times, series.times, v) for c, v in series.columns.items()})
