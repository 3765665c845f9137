"""The part of the scheduler's node that deals with signals, doors and the conditions."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from std_msgs.msg import Bool

from stl_mpc_agent.adapters.signals import SignalListener, request_topic
from stl_mpc_agent.base.runtime import LATEST, NANO, FleetNode
from stl_mpc_core.fleet.scheduling.scheduler import Scheduler
from stl_mpc_msgs import msg

_LEAST_INTERVAL_NS = NANO // 10  # between the extra directives that signals set off


class SignalBridge:
    """A SignalBridge passes signals to the scheduler, asks for doors, and publishes the conditions.

    `tell` sends the directives at once.
    """

    def __init__(self, node: FleetNode, scheduler: Scheduler, tell: Callable[[], None]) -> None:
        self.node = node
        self.scheduler = scheduler
        self._tell = tell
        self._told_at = 0
        self._announced: object = None  # the conditions that were last published
        self._conditions = node.create_publisher(msg.Conditions, "conditions", LATEST)
        self._requests: dict[str, Any] = {}  # by door, its publisher
        self.listener = SignalListener(node, self._hear)

    def _hear(self, name: str, value: bool, tick: int) -> None:
        self.scheduler.blackboard.signal(name, value, tick)
        now = self.node.now()
        if self.node.run and now - self._told_at > _LEAST_INTERVAL_NS:
            self._told_at = now
            self._tell()

    def step(self) -> None:
        """Publish the doors' requests and any new conditions. Call after each scheduler step."""
        node, conditions = self.node, self.scheduler.blackboard.conditions
        # Until it has heard the robots, it does not know who is in a door.
        if self.scheduler.run and (self.scheduler.in_touch or conditions.version > (0, 0)):
            for name in node.mission.doors.keys() - self._requests.keys():
                self._requests[name] = node.create_publisher(Bool, request_topic(name), LATEST)
            for name, publisher in self._requests.items():
                publisher.publish(Bool(data=name in conditions.requested))
        if self.scheduler.run and conditions.version > (0, 0) and conditions is not self._announced:
            self._announced = conditions
            fields = {"scenario": node.scenario.digest, "run": self.scheduler.run}
            self._conditions.publish(
                msg.Conditions(header=node.header(), json=conditions.json, **fields)
            )
