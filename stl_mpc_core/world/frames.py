"""From what a robot's sensors report, in their own frames, to the world's frame."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from stl_mpc_core.arrays import Array
from stl_mpc_core.world.scenario import Interface


class Sample(NamedTuple):
    """Three coordinates each. A pose has no velocity."""

    position: Array
    velocity: Array | None
    yaw: float


def turn_by(yaw: float) -> Array:
    cos, sin = math.cos(yaw), math.sin(yaw)
    return np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])


def origin_of(interface: Interface) -> tuple[Array, float]:
    *shift, yaw = interface.origin or (0.0, 0.0, 0.0)
    return np.array([*shift, 0.0][:3]), yaw


def to_world(interface: Interface, message: Any) -> Sample:
    """Read anything with the fields of an Odometry or a PoseStamped.

    An Odometry's twist is in the child frame, which is the robot's body.
    """
    odometry = hasattr(message, "twist")
    pose = message.pose.pose if odometry else message.pose
    shift, yaw = origin_of(interface)
    body = turn_by(yaw) @ _rotation(pose.orientation)
    velocity = body @ vector(message.twist.twist.linear) if odometry else None
    position = shift + turn_by(yaw) @ vector(pose.position)
    return Sample(position, velocity, math.atan2(body[1, 0], body[0, 0]))


def vector(fields: Any) -> Array:
    return np.array([fields.x, fields.y, fields.z], float)


def _rotation(quaternion: Any) -> Array:
    x, y, z, w = quaternion.x, quaternion.y, quaternion.z, quaternion.w
    size = x * x + y * y + z * z + w * w
    if size == 0:  # a publisher that leaves the orientation unset
        return np.eye(3)
    cross = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])
    return np.eye(3) + 2 / size * (w * cross + cross @ cross)
