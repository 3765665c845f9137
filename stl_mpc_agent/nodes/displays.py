"""The topics that an agent has only for onlookers: its predicted path and its world pose."""

from __future__ import annotations

import math

import numpy as np
from geometry_msgs.msg import Point, Pose, PoseStamped
from nav_msgs.msg import Path

from stl_mpc_agent.adapters.actuation import heading, xyz
from stl_mpc_agent.adapters.sensing import Sensor
from stl_mpc_agent.base.runtime import LATEST, FleetNode
from stl_mpc_core.fleet.messages import Report

_MOST_POSES = 400  # each takes tens of microseconds to build, on the thread that sends commands


class Displays:
    """The publishers of `<robot>/predicted_path` and `<robot>/world_pose`."""

    def __init__(self, node: FleetNode, sensor: Sensor) -> None:
        self.node = node
        self.sensor = sensor
        name = sensor.robot.name
        self._paths = node.create_publisher(Path, f"{name}/predicted_path", LATEST)
        self._poses = node.create_publisher(PoseStamped, f"{name}/world_pose", 1)
        self._version: int | None = None  # of the plan in the last report

    def publish(self, report: Report) -> None:
        """Publish the path and the pose, each if it has a subscriber.

        The first path, and each new plan's before the start, is latched for whoever comes later.
        """
        is_first = self._version is None or (self._version != report.version and report.tick < 0)
        self._version = report.version
        if is_first or self._paths.get_subscription_count():
            self._publish_path(report)
        if self._poses.get_subscription_count() and not self.sensor.trouble:
            position, _, yaw = self.sensor.newest
            pose = Pose(position=xyz(Point, position), orientation=heading(yaw))
            self._poses.publish(PoseStamped(header=self.node.header(), pose=pose))

    def _publish_path(self, report: Report) -> None:
        """Publish the plan from now to once round its loop. A long one's far part is thinned."""
        node, plan = self.node, report.plan
        now = max(report.tick, 0)
        ticks = np.arange(now, max(now, plan.loop_start) + plan.period + 1)
        if len(ticks) > _MOST_POSES:
            near, far = np.split(ticks, [_MOST_POSES // 2])
            # Thin from the end, so that the path still closes its loop.
            ticks = np.append(near, far[:: -math.ceil(len(far) / len(near))][::-1])
        points = plan.states_at(ticks)[:, self.sensor.robot.model.position]
        origin = report.run or node.now()
        poses = [
            PoseStamped(
                header=node.header(origin + tick * node.tick_ns),
                pose=Pose(position=xyz(Point, point)),
            )
            for tick, point in zip(ticks.tolist(), points, strict=True)
        ]
        self._paths.publish(Path(header=node.header(), poses=poses))
