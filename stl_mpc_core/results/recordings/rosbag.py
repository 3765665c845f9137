"""A trace from a rosbag2 recording, in MCAP or SQLite, with no ROS installed."""

from __future__ import annotations

import contextlib
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np

from stl_mpc_core.conditions.percentages import Percentages
from stl_mpc_core.conditions.present import Conditions
from stl_mpc_core.conditions.signals import Changes, unheard, with_value
from stl_mpc_core.errors import InputError, MessageError
from stl_mpc_core.results.chronicle import Beginning, Chronicle, News, Refusal
from stl_mpc_core.results.recordings.bag_files import Bag, open_bag
from stl_mpc_core.results.recordings.bag_origins import Samples, in_world
from stl_mpc_core.results.recordings.resample import Series, needed_columns
from stl_mpc_core.results.signal_log import Change
from stl_mpc_core.stl.formula import BATTERY, Signal
from stl_mpc_core.stl.rewrite import givens
from stl_mpc_core.world.editions import Edition
from stl_mpc_core.world.frames import frame_warning, read_sample
from stl_mpc_core.world.models import VELOCITIES
from stl_mpc_core.world.regions import AXES
from stl_mpc_core.world.robot import Robot
from stl_mpc_core.world.scenario import Scenario

_STATE_TYPES = (
    "nav_msgs/msg/Odometry",
    "geometry_msgs/msg/PoseStamped",
    "geometry_msgs/msg/PoseWithCovarianceStamped",
)
_LATE_START = 3  # ticks that a recording may miss, and still show how the jobs began


class Bagged(NamedTuple):
    """Bagged is what a bag holds: news of the mission, each robot's samples, and the signals."""

    news: list[News]
    series: dict[str, Series]
    warnings: list[str]
    signals: list[Change]


def read_bag(scenario: Scenario, path: Path) -> Bagged:
    """Return what the bag holds, cut to the time that the robots share.

    Ticks are the fleet's if `active_set` was recorded. Tick 0 is the first at which all robots have
    been seen.
    """
    dt = scenario.dt
    series = {}
    warnings = []
    with open_bag(path) as bag:
        runs = (message.run for _, message in bag.of_type("stl_mpc_msgs/msg/ActiveSet"))
        start = next(filter(None, runs), 0) / 1e9  # the time of the fleet's tick 0, or else 0
        mission_messages = [message for _, message in bag.of_type("stl_mpc_msgs/msg/Mission")]
        editions = [Edition.from_json(m.edition, str(path)) for m in mission_messages if m.edition]
        chronicle = Chronicle(scenario)
        for edition in editions:
            chronicle.add(edition)
        for name, robot in chronicle.scenario.robots.items():
            samples, frame = _samples(bag, robot)
            series[name] = _series(in_world(bag, robot, samples, frame, scenario.frame), dt)
            if robot.battery:
                series[name] = _with_levels(
                    bag, robot, series[name], BATTERY in needed_columns(chronicle.scenario)[name]
                )
            warnings.append(frame_warning(robot, frame, scenario.frame))

        signals = _signals(bag, chronicle.scenario, start)
    first = max(series[name].times[0] for name in scenario.robots)
    missed = max(0, int(np.ceil((first - start) / dt - 1e-3))) if start else 0
    first = start + dt * missed if start else first
    staying = [name for name in series if name not in chronicle.scenario.retired] or list(series)
    last = min(series[name].times[-1] for name in staying)
    if last < first:
        raise InputError(f"{path}: the robots' states share no moment after the start")
    news: list[News] = [Beginning(0)] if missed > _LATE_START else []
    for message in mission_messages:
        if message.edition:
            news.append(editions.pop(0).counted_from(missed))
        else:
            news.append(Refusal(max(message.tick - missed, 0), message.refusal))
    cut = {name: _between(own, max(first, own.times[0]), last) for name, own in series.items()}
    return Bagged(news, cut, list(filter(None, warnings)), signals)


def _signals(bag: Bag, scenario: Scenario, start: float) -> list[Change]:
    """Return the changes at the ticks that the fleet agreed on, and any others as they came."""
    dt = scenario.dt
    agreed: dict[str, dict[int, bool]] = defaultdict(dict)
    conditions_messages = list(bag.of_type("stl_mpc_msgs/msg/Conditions")) if start else []
    for _, message in conditions_messages:
        for name, own in Conditions.from_json(message.json).signals.items():
            agreed[name].update(own)
    changes = {(start + at * dt, n): on for n, own in agreed.items() for at, on in own.items()}
    for name, source in scenario.signals.items():
        topics = [t for t in bag.ending_in(source.topic) if bag.types[t] == "std_msgs/msg/Bool"]
        is_needed = not conditions_messages and any(
            Signal(name) in givens(t.formula) for t in scenario.tasks
        )
        if len(topics) != 1 and is_needed:
            raise InputError(
                f"{bag.path}: signal {name} needs the topic conditions, or exactly one"
                f" std_msgs/Bool that ends in /{source.topic.lstrip('/')}"
            )
        came = [(time, bool(m.data)) for topic in topics[:1] for time, m in bag.messages(topic)]
        if conditions_messages:
            seen: Changes = ()
            for time, value in came:
                seen = with_value(
                    seen, source.initial, max(int((time - start) // dt) + 1, 0), value
                )
            missed = unheard(tuple(sorted(agreed[name].items())), seen, _LATE_START)
            came = [(start + tick * dt, value) for tick, value in missed]
        changes.update({(time, name): value for time, value in came})
    return [(*key, value) for key, value in sorted(changes.items()) if key[1] in scenario.signals]


def _with_levels(bag: Bag, robot: Robot, series: Series, needed: bool) -> Series:
    """Return the series with a column of battery levels, if the bag has any.

    It is an InputError if it has none, and they are `needed`.
    """
    topics = bag.ending_in(robot.battery_topic)
    topics = [each for each in topics if bag.types[each] == "sensor_msgs/msg/BatteryState"]
    read = [(at, m.percentage) for each in topics[:1] for at, m in bag.stamped(each)]
    if not (read := _levels(robot, sorted(read))):
        if needed:
            raise InputError(f"{bag.path}: the tasks need {robot.battery_topic}, which it lacks")
        return series
    times, levels = np.array(read).T
    return series._replace(
        columns={**series.columns, BATTERY: np.interp(series.times, times, levels)}
    )


def _levels(robot: Robot, read: list[tuple[float, float]]) -> list[tuple[float, float]]:
    """Return (time, level) for each (time, percentage) that is no glitch, as an agent would."""
    assert robot.battery
    percentages, levels = Percentages(robot.battery.level), []
    for time, percentage in read:
        with contextlib.suppress(MessageError):
            if found := percentages.level(percentage):
                levels.append((time, found[0]))
    return levels


def _samples(bag: Bag, robot: Robot) -> tuple[Samples, str]:
    """Return the robot's samples in their own frame, and that frame's name."""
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
    """Return the samples as columns of position and velocity. Poses alone get differences."""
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
    """Return the series from `first` to `last`, in seconds, with a sample made at `first`."""
    inside = series.times[(series.times > first + 1e-6) & (series.times <= last)]
    times = np.append(first, inside)
    return Series(times, {c: np.interp(times, series.times, v) for c, v in series.columns.items()})
