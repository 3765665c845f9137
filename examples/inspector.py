"""Works wherever one robot stays: it takes the robot over, turns it once round, and gives it back.

Run it beside a fleet: python -m examples.inspector ROBOT
"""

from __future__ import annotations

import math
import sys
from typing import Any

import rclpy
from geometry_msgs.msg import TwistStamped
from rclpy.node import Node
from std_srvs.srv import Trigger

from stl_mpc_msgs.msg import Visit

_SECONDS = 4.0


class Inspector(Node):
    def __init__(self, robot: str) -> None:
        super().__init__("inspector")
        self._commands = self.create_publisher(TwistStamped, f"{robot}/handed_command", 1)
        self._hand_over = self.create_client(Trigger, f"{robot}/hand_over")
        self._take_back = self.create_client(Trigger, f"{robot}/take_back")
        self._until = math.inf
        self.create_subscription(Visit, f"{robot}/visit", self._on_visit, 10)
        self.create_timer(0.1, self._drive)

    @property
    def _now(self) -> float:
        return float(self.get_clock().now().nanoseconds / 1e9)

    def _on_visit(self, visit: Visit) -> None:
        if visit.arrived and visit.stay > _SECONDS + 1:
            self.get_logger().info(f"inspects {visit.region}, with {visit.stay:g} s for it")
            self._hand_over.call_async(Trigger.Request()).add_done_callback(self._on_answer)

    def _on_answer(self, answer: Any) -> None:
        if answer.result().success:
            self._until = self._now + _SECONDS

    def _drive(self) -> None:
        if self._until == math.inf:
            return
        command = TwistStamped()
        command.header.stamp = self.get_clock().now().to_msg()
        if self._now < self._until:
            command.twist.angular.z = math.tau / _SECONDS
        else:
            self._until = math.inf
            self._take_back.call_async(Trigger.Request())
        self._commands.publish(command)


if __name__ == "__main__":
    rclpy.init()
    rclpy.spin(Inspector(sys.argv[1]))
