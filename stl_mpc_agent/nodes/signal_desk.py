"""Where the scheduler's node hears signals, and tells of the conditions."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from std_msgs.msg import Bool

from stl_mpc_agent.base.runtime import LATEST, NANO, FleetNode
from stl_mpc_core.fleet.scheduling.scheduler import Scheduler
from stl_mpc_msgs import msg

_BOOL = "std_msgs/msg/Bool"
_REST_NS = NANO // 10  # between directives that go out of turn
_DEPTH = 100


class SignalDesk:
    """`tell` sends the directives at once."""

    def __init__(self, node: FleetNode, scheduler: Scheduler, tell: Callable[[], None]) -> None:
        self.node = node
        self.scheduler = scheduler
        self._tell = tell
        self._told_at = 0
        self._values: dict[str, bool] = {}
        self._subscriptions: dict[str, tuple[object, Any]] = {}  # by signal: its terms, and itself
        self._announced: object = None
        self._conditions = node.create_publisher(msg.Conditions, "conditions", LATEST)
        node.create_timer(0.5, self.subscribe)

    def _publishers(self, topic: str) -> list[Any]:
        return list(self.node.get_publishers_info_by_topic(self.node.resolve_topic_name(topic)))

    def subscribe(self) -> None:
        """With the QoS that suits the publishers: so that a latched value comes, and any does."""
        signals = self.node.mission.signals
        for name in self._subscriptions.keys() - signals.keys():
            self.node.destroy_subscription(self._subscriptions.pop(name)[1])
        for name, source in signals.items():
            offered = [each.qos_profile for each in self._publishers(source.topic)]
            qos = QoSProfile(depth=_DEPTH)
            if any(each.reliability == ReliabilityPolicy.BEST_EFFORT for each in offered):
                qos.reliability = ReliabilityPolicy.BEST_EFFORT
            elif offered and all(each.durability == LATEST.durability for each in offered):
                qos.durability = DurabilityPolicy.TRANSIENT_LOCAL
            terms = source.topic, qos.reliability, qos.durability
            before, subscription = self._subscriptions.get(name, (None, None))
            if terms != before:
                if subscription:
                    self.node.destroy_subscription(subscription)
                hear = partial(self._hear, name)
                self._subscriptions[name] = terms, self.node.listen(Bool, source.topic, hear, qos)

    def _hear(self, name: str, message: Bool) -> None:
        """It counts from the next tick, so no tick that anybody has judged can change."""
        node, now = self.node, self.node.now()
        if message.data == self._values.get(name):
            return
        self._values[name] = message.data
        tick = max((now - node.run) // node.tick_ns + 1, -1) if node.run else -1
        self.scheduler.bulletin.signal(name, message.data, tick)
        if node.run and now - self._told_at > _REST_NS:
            self._told_at = now
            self._tell()

    def step(self) -> None:
        """Call after each step of the scheduler."""
        node, conditions = self.node, self.scheduler.bulletin.conditions
        if self.scheduler.run and conditions.version > (0, 0) and conditions is not self._announced:
            self._announced = conditions
            fields = {"scenario": node.scenario.digest, "run": self.scheduler.run}
            self._conditions.publish(
                msg.Conditions(header=node.header(), json=conditions.json, **fields)
            )

    def troubles(self) -> Iterator[str]:
        for name, source in self.node.mission.signals.items():
            publishers = self._publishers(source.topic)
            if wrong := [each.topic_type for each in publishers if each.topic_type != _BOOL]:
                yield f"signal {name}: {source.topic} is a {wrong[0]}, and must be a {_BOOL}"
            elif not publishers:
                yield f"signal {name}: nobody publishes {source.topic}"
            elif any(
                p.qos_profile.reliability == ReliabilityPolicy.BEST_EFFORT for p in publishers
            ):
                yield f"signal {name}: {source.topic} has best-effort QoS; a pulse may be lost"
