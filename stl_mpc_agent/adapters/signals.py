"""The Bool topics of a mission's signals."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from std_msgs.msg import Bool

from stl_mpc_agent.base.runtime import LATEST, NANO, FleetNode

_BOOL = "std_msgs/msg/Bool"
_DEPTH = 100  # messages, so that a burst of changes loses no pulse
_SEARCH_SECONDS = 0.5  # between looks at the signals' publishers
# A door that used to repeat its state is not believed once it is silent for both of these.
_MISSED_MESSAGES = 3
_LEAST_SILENCE_NS = 2 * NANO


class _DoorMessage(NamedTuple):
    """A door's last message. Times are in nanoseconds."""

    value: bool
    heard: int
    period: float  # between the last two that said the same; infinite if it never repeats

    def is_stale(self, now: int) -> bool:
        return now - self.heard > max(_MISSED_MESSAGES * self.period, _LEAST_SILENCE_NS)


def request_topic(door: str) -> str:
    """Return the topic on which the fleet asks a door to open."""
    return f"doors/{door}/request"


class SignalListener:
    """Calls `on_change` with a signal's name, its new value, and the tick from which it counts.

    A door counts as shut while it has no publisher, or while one that used to repeat is silent.
    """

    def __init__(
        self, node: FleetNode, on_change: Callable[[str, bool, int], None], only_doors: bool = False
    ) -> None:
        self.node = node
        self._only_doors = only_doors
        self._door_messages: dict[str, _DoorMessage] = {}  # by door, the last
        self._on_change = on_change
        self._values: dict[str, bool] = {}
        # By signal, the topic and QoS that it was subscribed with, and the subscription.
        self._subscriptions: dict[str, tuple[object, Any]] = {}
        node.create_timer(_SEARCH_SECONDS, self.subscribe)

    def _publishers(self, topic: str) -> list[Any]:
        return list(self.node.get_publishers_info_by_topic(self.node.resolve_topic_name(topic)))

    def subscribe(self) -> None:
        """Subscribe to each signal, and count a silent door as shut.

        The QoS follows the publishers', so that all of them are heard and a latched value comes.
        """
        mission = self.node.mission
        names = mission.doors if self._only_doors else mission.signals
        signals = {name: mission.signals[name] for name in names}
        for name in self._subscriptions.keys() - signals.keys():
            self.node.destroy_subscription(self._subscriptions.pop(name)[1])
            self._values.pop(name, None)
            self._door_messages.pop(name, None)
        for name, source in signals.items():
            offered = [each.qos_profile for each in self._publishers(source.topic)]
            if name in mission.doors and (last := self._door_messages.get(name)):
                self._set(name, last.value and bool(offered) and not last.is_stale(self.node.now()))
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
        if name not in self.node.mission.signals:  # a change has just removed it
            return
        if name in self.node.mission.doors:
            now, last = self.node.now(), self._door_messages.get(name)
            period = last.period if last else math.inf
            if last and last.value == message.data:
                period = now - last.heard
            self._door_messages[name] = _DoorMessage(message.data, now, period)
        self._set(name, message.data)

    def _set(self, name: str, value: bool) -> None:
        """Pass on a signal's value if it has changed.

        It counts from the next tick, so no tick that anybody has judged can change.
        """
        node, now = self.node, self.node.now()
        if value == self._values.get(name):
            return
        self._values[name] = value
        tick = max((now - node.run) // node.tick_ns + 1, -1) if node.run else -1
        self._on_change(name, value, tick)

    def troubles(self) -> Iterator[str]:
        """Yield a warning for each signal whose topic has no publisher, or an unsuitable one."""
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
