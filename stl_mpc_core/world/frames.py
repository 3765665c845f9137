"""The change from the frames in which a robot's sensors report to the world's frame."""

from __future__ import annotations

import bisect
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from stl_mpc_core.arrays import Array
from stl_mpc_core.world.robot import TF, Interface, Robot


class Sample(NamedTuple):
    """A Sample is a robot's position and velocity, in 3-D, and its yaw. A pose has no velocity."""

    position: Array
    velocity: Array | None
    yaw: float


def turn_by(yaw: float) -> Array:
    """Return the 3 by 3 matrix that turns about the vertical by this yaw."""
    cos = math.cos(yaw)
    sin = math.sin(yaw)
    return np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])


class Origin(NamedTuple):
    """An Origin says where the frame of a robot's state lies in the world."""

    shift: Array  # (3,), metres
    yaw: float

    def to_world(self, sample: Sample) -> Sample:
        turn = turn_by(self.yaw)
        velocity = None if sample.velocity is None else turn @ sample.velocity
        return Sample(self.shift + turn @ sample.position, velocity, sample.yaw + self.yaw)

    @classmethod
    def between(cls, own: Sample, in_world: Sample) -> Origin:
        """Return the origin under which the pose `own`, in the state's frame, is `in_world`."""
        yaw = in_world.yaw - own.yaw
        return cls(in_world.position - turn_by(yaw) @ own.position, yaw)


def origin_of(interface: Interface) -> Origin:
    """Return the interface's fixed origin, or the world's own if it gives none."""
    *shift, yaw = interface.origin or (0.0, 0.0, 0.0)
    return Origin(np.array([*shift, 0.0][:3]), yaw)


def read_sample(message: Any) -> Sample:
    """Return an Odometry, PoseStamped or PoseWithCovarianceStamped as a sample in its own frame.

    An Odometry's twist is in the child frame, which is the robot's body.
    """
    pose = getattr(message.pose, "pose", message.pose)
    body = _rotation(pose.orientation)
    velocity = body @ vector(message.twist.twist.linear) if hasattr(message, "twist") else None
    return Sample(vector(pose.position), velocity, math.atan2(body[1, 0], body[0, 0]))


def read_transform(transform: Any) -> Origin:
    """Return a Transform's shift and yaw. A localiser turns a frame only about the vertical."""
    turn = _rotation(transform.rotation)
    return Origin(vector(transform.translation), math.atan2(turn[1, 0], turn[0, 0]))


def is_upside_down(transform: Any) -> bool:
    """Return whether a Transform turns the z axis to point below the horizontal."""
    return bool(_rotation(transform.rotation)[2, 2] < 0)


def pose_at(samples: Sequence[tuple[float, Sample]], time: float) -> Sample:
    """Return the pose at that time, between the two samples around it, or else the nearest one."""
    index = bisect.bisect_left(samples, time, key=lambda each: each[0])
    if index in (0, len(samples)):
        return samples[min(index, len(samples) - 1)][1]
    (start, before), (end, after) = samples[index - 1], samples[index]
    share = (time - start) / (end - start)
    turned = math.remainder(after.yaw - before.yaw, math.tau)
    position = before.position + share * (after.position - before.position)
    return Sample(position, None, before.yaw + share * turned)


def frame_warning(robot: Robot, frame: str, world: str) -> str | None:
    """Return a warning if a state is taken to be in the world's frame, and says that it is not."""
    interface = robot.interface
    if interface.origin or interface.localiser or frame.lstrip("/") in ("", world):
        return None
    return (
        f"the state of {robot.name} is in the frame {frame[:80]!r}, but counts as in {world!r};"
        " set its ros.origin to tf, to a localiser's topic, or to where that frame lies"
    )


def tf_topics(state_topic: str) -> list[str]:
    """Return the tf topics that may serve a robot: /tf, then one in each namespace of its state."""
    names = state_topic.split("/")[:-1]
    spaces = ["/".join(names[: count + 1]) for count in range(len(names))]
    return list(dict.fromkeys([TF, *(space + TF for space in spaces)]))


def vector(fields: Any) -> Array:
    """Return a message's x, y and z as an array of (3,)."""
    return np.array([fields.x, fields.y, fields.z], float)


def _rotation(quaternion: Any) -> Array:
    """Return the 3 by 3 rotation matrix of a quaternion message, which need not have length 1."""
    x = quaternion.x
    y = quaternion.y
    z = quaternion.z
    w = quaternion.w
    size = x * x + y * y + z * z + w * w
    if size == 0:  # a publisher that leaves the orientation unset
        return np.eye(3)
    cross = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])
    return np.eye(3) + 2 / size * (w * cross + cross @ cross)
