"""The simulator's topics beside the robots' states: scans, batteries and signals."""

from __future__ import annotations

import array
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from sensor_msgs.msg import BatteryState, LaserScan
from std_msgs.msg import Bool

from stl_mpc_agent.adapters.signals import request_topic
from stl_mpc_agent.base.runtime import SENSOR, FleetNode
from stl_mpc_core.arrays import Array
from stl_mpc_core.fleet.simulated import lidar
from stl_mpc_core.fleet.simulated.plant import Plant
from stl_mpc_core.world.frames import turn_by


class Senses:
    """The publishers of the simulated scans, battery levels and signals."""

    def __init__(self, node: FleetNode, plant: Plant, random: np.random.Generator) -> None:
        self.node = node
        self.plant = plant
        self._random = random
        self._publishers: dict[str, Any] = {}
        self._requests: dict[str, bool] = {}  # by door, whether the fleet asks it to open

    def _publish(self, topic: str, message: Any, qos: Any = SENSOR) -> None:
        if topic not in self._publishers:
            self._publishers[topic] = self.node.create_publisher(type(message), topic, qos)
        self._publishers[topic].publish(message)

    def scan(self, name: str, at: int, centres: Mapping[str, Array], yaw: float = 0.0) -> None:
        """Publish the robot's scan, if it has a lidar. `centres` has every robot's position."""
        robot = self.plant.robots[name]
        if not robot.sensor_range:
            return
        x, y, turned = robot.interface.scan_pose or (0.0, 0.0, 0.0)
        origin = centres[name][:2] + turn_by(yaw)[:2, :2] @ [x, y]
        ranges = self.plant.scan(name, {**centres, name: origin}, yaw + turned)
        ranges += self._random.normal(0, robot.interface.sim_noise, len(ranges))
        frame = "laser" if robot.interface.scan_pose else "base_link"
        scan = LaserScan(
            header=self.node.header(at, f"{name}/{frame}"),
            angle_max=lidar.STEP * (lidar.RAYS - 1),
            angle_increment=lidar.STEP,
            range_max=float(robot.sensor_range),
            ranges=array.array("f", ranges),
        )
        self._publish(robot.scan_topic, scan)

    def battery(self, name: str, at: int) -> None:
        """Publish the robot's battery level, if it has a battery."""
        if name in self.plant.levels:
            level = float(self.plant.levels[name])
            state = BatteryState(header=self.node.header(at), percentage=level, present=True)
            self._publish(self.plant.robots[name].battery_topic, state)

    def signals(self, tick: int) -> None:
        """Pass the doors' requests to the plant, and publish the signals' values for that tick.

        Call during the tick before, since a signal counts from the one after it is heard.
        """
        for name in self.plant.mission.doors.keys() - self._requests.keys():
            self._requests[name] = False
            self.node.listen(Bool, request_topic(name), partial(self._on_request, name))
        self.plant.request([name for name, asked in self._requests.items() if asked], tick - 1)
        for name, value in self.plant.signals(tick).items():
            self._publish(self.plant.mission.signals[name].topic, Bool(data=value), 10)

    def _on_request(self, door: str, message: Bool) -> None:
        self._requests[door] = message.data
