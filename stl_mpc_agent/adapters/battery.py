"""A robot's BatteryState messages, as readings for its gauge."""

from __future__ import annotations

from sensor_msgs.msg import BatteryState

from stl_mpc_agent.base.runtime import NANO, SENSOR, FleetNode
from stl_mpc_core.conditions.gauge import Gauge
from stl_mpc_core.errors import MessageError
from stl_mpc_core.world.robot import Robot

_SILENT_NS = 60 * NANO  # some drivers speak only every 10 s
_NEVER_HEARD_NS = 12 * NANO  # the wait for the first level, once the fleet runs


class BatteryReader:
    """A BatteryReader passes a robot's battery levels to its gauge, and notices if they cease."""

    def __init__(self, node: FleetNode, robot: Robot, gauge: Gauge) -> None:
        self.node = node
        self.robot = robot
        self.gauge = gauge
        self._due = 0  # the time by which a level should have come, once the fleet runs
        node.listen(BatteryState, robot.battery_topic, self._receive, SENSOR)

    def _receive(self, message: BatteryState) -> None:
        # Many drivers never set `present`, so its being false says nothing by itself.
        if not (message.present or message.percentage):
            raise MessageError("it says that there is no battery")
        now = self.node.now()
        says_full = message.power_supply_status == BatteryState.POWER_SUPPLY_STATUS_FULL
        self.gauge.read((now - (self.node.run or now)) / NANO, message.percentage, says_full)
        self._due = now + _SILENT_NS

    @property
    def trouble(self) -> str | None:
        """A warning that the battery gains no charge or that no level comes, or None."""
        node = self.node
        if self.gauge.not_charging:
            return "gains no charge at its dock"
        if node.run:
            self._due = self._due or node.now() + _NEVER_HEARD_NS
            if node.now() > self._due:
                return f"no level on {self.robot.battery_topic}; goes by the battery's rates"
        return None
