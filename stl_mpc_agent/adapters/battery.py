"""A robot's BatteryState messages, as readings for its gauge."""

from __future__ import annotations

from sensor_msgs.msg import BatteryState

from stl_mpc_agent.base.runtime import NANO, SENSOR, FleetNode
from stl_mpc_core.conditions.gauge import Gauge
from stl_mpc_core.world.scenario import Robot

_SILENT_NS = 60 * NANO  # some drivers speak only every 10 s


class BatteryReader:
    def __init__(self, node: FleetNode, robot: Robot, gauge: Gauge) -> None:
        self.node = node
        self.robot = robot
        self.gauge = gauge
        self._heard = 0
        node.listen(BatteryState, robot.battery_topic, self._receive, SENSOR)

    def _receive(self, message: BatteryState) -> None:
        now = self.node.now()
        self.gauge.read((now - (self.node.run or now)) / NANO, message.percentage)
        self._heard = now

    @property
    def trouble(self) -> str | None:
        node = self.node
        if self.gauge.not_charging:
            return "gains no charge at its dock"
        is_expected = node.run and (self._heard or self.robot.interface.battery_topic)
        if is_expected and node.now() - max(self._heard, node.run) > _SILENT_NS:
            return f"no level on {self.robot.battery_topic}; goes by the battery's rates"
        return None
