"""A robot's state in the world's frame, from its Odometry or PoseStamped messages."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry

from stl_mpc_agent.conversions import finite
from stl_mpc_agent.runtime import NANO, SENSOR, FleetNode, nanoseconds
from stl_mpc_core.arrays import Array
from stl_mpc_core.world.frames import Sample, to_world
from stl_mpc_core.world.scenario import Robot

_FIT_NS = NANO // 8  # poses this recent give the velocity


class Sensor:
    """With `ahead`, it follows the point that far in front of the centre."""

    def __init__(
        self,
        node: FleetNode,
        robot: Robot,
        ahead: float = 0.0,
        on_sample: Callable[[int], None] = lambda stamp: None,
    ) -> None:
        self.node, self.robot, self.ahead, self.on_sample = node, robot, ahead, on_sample
        self.frame = node.scenario.frame
        self.yaw = 0.0
        self.samples: deque[tuple[int, Sample]] = deque(maxlen=1000)
        kind = Odometry if robot.interface.state == "odometry" else PoseStamped
        node.listen(kind, robot.interface.state_topic, self._receive, SENSOR)

    def _receive(self, message: Any) -> None:
        position, velocity, yaw = to_world(self.robot.interface, message)
        finite([*position, *(() if velocity is None else velocity), yaw])
        now = self.node.now()
        stamp = nanoseconds(message.header.stamp) or now
        if abs(now - stamp) > max(
            self.node.scenario.faults.odometry_timeout * NANO, self.node.tick_ns
        ):
            raise ValueError(
                f"its stamp is {(stamp - now) / NANO:+.2f} s from this computer's clock"
            )
        if self.samples and stamp <= self.samples[-1][0]:
            return
        position = position + self.ahead * np.array([np.cos(yaw), np.sin(yaw), 0.0])
        if velocity is None or self.ahead:
            velocity = self._fitted_velocity(stamp, position)
        self.samples.append((stamp, Sample(position, velocity, yaw)))
        self.frame, self.yaw = message.header.frame_id or self.frame, yaw
        self.on_sample(stamp)

    def _fitted_velocity(self, stamp: int, position: Array) -> Array:
        """The slope of a line through the recent positions."""
        times, points = [0.0], [position]
        for then, sample in reversed(self.samples):
            if stamp - then > _FIT_NS and len(times) > 1:
                break
            times.append((then - stamp) / NANO)
            points.append(sample.position)
        spread = np.array(times) - np.mean(times)
        return spread @ np.array(points) / max(spread @ spread, 1e-12)

    def state(self, at: int, reach: float, acceleration: Array | float = 0.0) -> Array | None:
        """The model's state at that time, from the nearest sample within `reach` nanoseconds."""
        nearest = None
        for stamp, sample in reversed(self.samples):
            if nearest is None or abs(stamp - at) < abs(nearest[0] - at):
                nearest = stamp, sample
            if stamp <= at:
                break
        if nearest is None or abs(nearest[0] - at) > reach:
            return None
        model, seconds = self.robot.model, (at - nearest[0]) / NANO
        assert nearest[1].velocity is not None
        position, velocity = (
            v[: len(model.position)] for v in (nearest[1].position, nearest[1].velocity)
        )
        position = position + seconds * velocity + seconds**2 / 2 * acceleration
        return np.concatenate([position, velocity + seconds * acceleration])[: len(model.states)]
