"""Passes another node's commands on to a robot that has been handed over to it."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

from rclpy.qos import QoSProfile, ReliabilityPolicy

from stl_mpc_agent.adapters.actuation import COMMAND_TYPES, vectors_of
from stl_mpc_agent.base.runtime import NANO, FleetNode
from stl_mpc_core.fleet.onboard.agent import Agent

_NEWEST = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)  # matches any publisher
_CEASED_NS = NANO // 2  # with no command for so long, the agent brakes the robot


class HandedCommands:
    """The gate that passes `<robot>/handed_command` on while another node may drive the robot.

    `send` publishes a message as the robot's command.
    """

    def __init__(self, node: FleetNode, agent: Agent, send: Callable[[Any], None]) -> None:
        self.node = node
        self.agent = agent
        self._send = send
        self._command = agent.pilot.robot.interface.command
        self._ceases_at = math.inf  # the time from which the commands count as having ceased
        kind = COMMAND_TYPES[self._command]
        node.listen(kind, f"{agent.name}/handed_command", self._receive, _NEWEST)

    def _receive(self, message: Any) -> None:
        vectors_of(self._command, message)  # which rejects a malformed one
        if self.agent.may_be_driven:
            self._ceases_at = self.node.now() + _CEASED_NS
            self._send(message)

    def must_brake(self) -> bool:
        """Return whether the agent itself must brake the robot that it has handed over.

        It does so throughout a stop, and from when the commands cease until they come again.
        Otherwise it is silent, since the other node may publish on the command topic itself.
        """
        return self.agent.orders.stopped or self.node.now() > self._ceases_at

    def forget(self) -> None:
        """Forget that any command has come. Call when the robot is handed over or taken back."""
        self._ceases_at = math.inf
