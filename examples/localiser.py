"""A localiser for the examples, which behaves as AMCL does: it speaks seldom, noisily and late."""

from __future__ import annotations

import math
from collections import deque

import numpy as np
from geometry_msgs.msg import Pose, PoseWithCovarianceStamped

from examples.world import World
from stl_mpc_core.arrays import Array

_STRIDE = 0.25  # metres
_NOISE = (0.015, 0.015, 0.01)
_DELAY_NS = 300_000_000


def fill(pose: Pose, x: float, y: float, yaw: float) -> None:
    pose.position.x = float(x)
    pose.position.y = float(y)
    pose.orientation.z = math.sin(yaw / 2)
    pose.orientation.w = math.cos(yaw / 2)


class Localiser:
    def __init__(self, world: World, robot: str) -> None:
        self.world = world
        self._last = (0, np.full(3, np.inf))  # when and where it last spoke
        self._late: deque[tuple[int, PoseWithCovarianceStamped]] = deque()
        self._poses = world.create_publisher(PoseWithCovarianceStamped, f"{robot}/amcl_pose", 1)

    def step(self, true: Array) -> None:
        """With the robot's x, y and yaw."""
        world = self.world
        starting = not world.start and world.now - self._last[0] >= 10**9
        if starting or math.dist(true[:2], self._last[1][:2]) > _STRIDE:
            self._last = world.now, true.copy()
            pose = PoseWithCovarianceStamped()
            pose.header.stamp = world.stamp()
            pose.header.frame_id = "map"
            fill(pose.pose.pose, *world.random.normal(true, _NOISE))
            self._late.append((world.now + _DELAY_NS, pose))
        if self._late and self._late[0][0] <= world.now:
            self._poses.publish(self._late.popleft()[1])
