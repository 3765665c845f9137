"""A recorded robot's samples in the world's frame, with each correction from its own time on."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from stl_mpc_core.errors import InputError
from stl_mpc_core.results.recordings.bag_files import Bag
from stl_mpc_core.world import frames
from stl_mpc_core.world.frames import Origin, Sample
from stl_mpc_core.world.robot import TF, Robot

Samples = list[tuple[float, Sample]]  # by time, in seconds
Origins = list[tuple[float, Origin]]

_POSE_TYPES = ("geometry_msgs/msg/PoseWithCovarianceStamped", "geometry_msgs/msg/PoseStamped")


def in_world(bag: Bag, robot: Robot, samples: Samples, frame: str, world: str) -> Samples:
    """Return the samples, which are in the frame `frame`, moved into the frame `world`."""
    interface = robot.interface
    if interface.localiser == TF:
        chain = _tf_chain(bag, robot, frame.lstrip("/"), world)
    elif interface.localiser:
        chain = [_corrections(bag, robot, samples)]
    else:
        chain = [[(0.0, frames.origin_of(interface))]]
    for origins in chain:
        times = [time for time, _ in origins]
        newest = (np.searchsorted(times, [time for time, _ in samples], "right") - 1).clip(0)
        pairs = zip(samples, newest.tolist(), strict=True)
        samples = [(time, origins[i][1].to_world(sample)) for (time, sample), i in pairs]
    return samples


def _corrections(bag: Bag, robot: Robot, samples: Samples) -> Origins:
    """Return the origin that each of the localiser's poses implies, in order of time."""
    topic = bag.find(robot.interface.localiser, _POSE_TYPES, robot)
    origins = []
    for time, message in bag.stamped(topic):
        pose = frames.read_sample(message)
        own = frames.pose_at(samples, time)
        if np.isfinite([*pose.position, pose.yaw]).all():
            origins.append((time, Origin.between(own, pose)))
    if not origins:
        raise InputError(f"{bag.path}: {topic} holds no finite pose")
    return sorted(origins, key=lambda each: each[0])


def _tf_chain(bag: Bag, robot: Robot, frame: str, world: str) -> list[Origins]:
    """Return the transforms from the state's frame up to the world's.

    The tree in the robot's own namespace is tried before the others.
    """
    state_topic = next(iter(bag.ending_in(robot.interface.state_topic)))
    for topic in reversed(frames.tf_topics(state_topic)):
        # By child frame and then by parent frame, the transforms over time.
        links: dict[str, dict[str, Origins]] = defaultdict(lambda: defaultdict(list))
        for name in (topic, f"{topic}_static", f"{TF}_static"):
            for _, message in bag.messages(name):
                for link in message.transforms:
                    stamp = link.header.stamp
                    parent = link.header.frame_id.lstrip("/")
                    origin = stamp.sec + stamp.nanosec / 1e9, frames.read_transform(link.transform)
                    links[link.child_frame_id.lstrip("/")][parent].append(origin)
        chain = []
        child = frame
        while child != world and child in links:
            # A frame that has had several parents is taken to have its most frequent one.
            child, origins = max(links.pop(child).items(), key=lambda each: len(each[1]))
            chain.append(sorted(origins, key=lambda each: each[0]))
        if child == world:
            return chain
    raise InputError(
        f"{bag.path}: robot {robot.name} has origin: tf, but the recording holds no transform from"
        f" {world!r} to {frame!r}; record /tf and /tf_static"
    )
