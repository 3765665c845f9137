"""The Bool topics of a mission's signals."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from std_msgs.msg import Bool

from stl_mpc_agent.base.runtime import LATEST, FleetNode

_BOOL = "std_msgs/msg/Bool"
_DEPTH = 100


class SignalListener:
    """Calls `on_change` with a signal's name, its new value, and the tick from which it counts."""

    def __init__(self, node: FleetNode, on_change: Callable[[str, bool, int], None]) -> None:
        self.node = node
        self._on_change = on_change
        self._values: dict[str, bool] = {}
        self._subscriptions: dict[str, tuple[object, Any]] = {}  # by signal: its terms, and itself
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
        self._on_change(name, message.data, tick)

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
