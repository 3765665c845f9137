"""Drives the last stretch to a dock, where a docking server would, and backs out after the charge.

The fleet brings the robot to the staging pose, facing the dock. Run it beside one:
make demo SCENARIO=examples/docking.yaml, and python -m examples.docking ada staging
"""

from __future__ import annotations

import sys
from typing import Any

import rclpy
from geometry_msgs.msg import Twist
from rclpy.node import Node
from std_srvs.srv import Trigger

from stl_mpc_msgs.msg import Visit

_METRES, _SPEED, _PERIOD = 0.2, 0.1, 0.1  # to the contacts; m/s; seconds between commands
_STEPS = round(_METRES / _SPEED / _PERIOD)


class Docker(Node):
    def __init__(self, robot: str, staging: str) -> None:
        super().__init__("docker")
        self._staging = staging
        self._commands = self.create_publisher(Twist, f"{robot}/handed_command", 1)
        self._hand_over = self.create_client(Trigger, f"{robot}/hand_over")
        self._take_back = self.create_client(Trigger, f"{robot}/take_back")
        self._has_robot = self._is_charged = False
        self._steps_in = 0
        self.create_subscription(Visit, f"{robot}/visit", self._on_visit, 10)
        self.create_timer(_PERIOD, self._drive)

    def _on_visit(self, visit: Visit) -> None:
        if visit.region == self._staging and visit.arrived:
            self._is_charged = visit.stay == 0  # that is how the end of a charge is told
            if not (self._is_charged or self._has_robot):
                self._hand_over.call_async(Trigger.Request()).add_done_callback(self._on_answer)

    def _on_answer(self, answer: Any) -> None:
        self._has_robot = answer.result().success

    def _drive(self) -> None:
        if not self._has_robot:
            return
        direction = -int(self._steps_in > 0) if self._is_charged else int(self._steps_in < _STEPS)
        self._steps_in += direction
        command = Twist()
        command.linear.x = direction * _SPEED
        self._commands.publish(command)
        if self._is_charged and not direction:
            self._has_robot = False
            self._take_back.call_async(Trigger.Request())


if __name__ == "__main__":
    rclpy.init()
    rclpy.spin(Docker(*sys.argv[1:3]))
