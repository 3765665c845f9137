"""The pose of a robot's odometry frame in the world, as its localiser keeps correcting it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.time import Time

from stl_mpc_agent.base.conversions import finite
from stl_mpc_agent.base.runtime import EVERY_TICK, LATEST, NANO, SENSOR, FleetNode, nanoseconds
from stl_mpc_core.errors import MessageError, SetupError
from stl_mpc_core.world import frames
from stl_mpc_core.world.frames import Origin, Sample
from stl_mpc_core.world.robot import TF, Interface

Samples = Sequence[tuple[int, Sample]]  # by their stamps, in the state's own frame

_POSE_TYPES = {
    "geometry_msgs/msg/PoseWithCovarianceStamped": PoseWithCovarianceStamped,
    "geometry_msgs/msg/PoseStamped": PoseStamped,
}
_TRANSFORMS = QoSProfile(depth=100, reliability=ReliabilityPolicy.BEST_EFFORT)
_STRIDE = 0.05  # metres: the least move that counts as driving, and not as the odometry's noise
_POSE_DUE_METRES = 0.6  # by default AMCL speaks after 0.25, and slam_toolbox after 0.5
_LONGEST_STRIDE_NS = NANO  # the most that one stride counts as driving, since the robot may stand
_SEARCH_SECONDS = 0.25  # between looks for the localiser's publisher


class FixedOrigin:
    """The origin that the scenario gives, and the base class of those that a localiser corrects.

    In those, `origin` is None until the first correction. `trouble` says why it cannot be trusted.
    """

    skew = 0  # how far the robot's stamps are ahead of the fleet's time

    def __init__(self, interface: Interface) -> None:
        self.origin: Origin | None = frames.origin_of(interface)
        self.trouble: str | None = None

    def update(self, samples: Samples, frame: str) -> None:
        """Correct the origin, if there is a localiser. Call after each new sample."""

    def set_skew(self, skew: int) -> None:
        """Note that the robot's stamps are now `skew` nanoseconds ahead of the fleet's time."""
        self.skew = skew


class TopicOrigin(FixedOrigin):
    """An origin that is corrected by the poses on a localiser's topic.

    Such a localiser is silent while the robot stands, so only driving counts as time.
    """

    def __init__(self, node: FleetNode, interface: Interface) -> None:
        self.node = node
        self.topic = interface.localiser
        self.origin = None
        self.trouble = f"no pose on {self.topic}"
        self._timeout_ns = interface.origin_timeout * NANO
        self._pose: tuple[int, Sample] | None = None  # one that waits for the odometry of its time
        self._newest_stamp = -1
        self._stride_end: tuple[int, Sample] | None = None  # where the last stride ended
        self._driven_ns = 0  # since the last correction
        self._driven_metres = 0.0
        self._search = node.create_timer(_SEARCH_SECONDS, self._subscribe)

    def _subscribe(self) -> None:
        """Subscribe once the topic has a publisher, since only that can tell the message's type."""
        node = self.node
        for publisher in node.get_publishers_info_by_topic(node.resolve_topic_name(self.topic)):
            if kind := _POSE_TYPES.get(publisher.topic_type):
                latched = publisher.qos_profile.durability == LATEST.durability  # as AMCL's is
                node.listen(kind, self.topic, self._receive, LATEST if latched else SENSOR)
                self._search.cancel()
                return
            self.trouble = f"{self.topic} is a {publisher.topic_type}, which is no pose"

    def _receive(self, message: Any) -> None:
        pose = frames.read_sample(message)
        frame = message.header.frame_id.lstrip("/")
        finite([*pose.position, pose.yaw])
        if frame not in ("", self.node.scenario.frame):
            raise MessageError(
                f"it is in the frame {frame[:80]!r}, not {self.node.scenario.frame!r}"
            )
        now = self.node.now()
        stamp = min((nanoseconds(message.header.stamp) or now + self.skew) - self.skew, now)
        if stamp >= self._newest_stamp:
            self._pose = (stamp, pose)
            self._newest_stamp = stamp

    def update(self, samples: Samples, frame: str) -> None:
        """Apply a pose that waits for this odometry, and notice a long drive with no pose."""
        stamp, sample = samples[-1]
        if self._pose and self._pose[0] <= stamp:
            self.origin = Origin.between(frames.pose_at(samples, self._pose[0]), self._pose[1])
            self._pose = None
            self.trouble = None
            self._driven_ns = 0
            self._driven_metres = 0.0
        self._stride_end = self._stride_end or samples[-1]
        then, mark = self._stride_end
        if (stride := float(np.linalg.norm(sample.position - mark.position))) > _STRIDE:
            self._driven_ns += min(stamp - then, _LONGEST_STRIDE_NS)
            self._driven_metres += stride
            self._stride_end = samples[-1]
        if self._driven_ns > self._timeout_ns and self._driven_metres > _POSE_DUE_METRES:
            self.trouble = f"no pose on {self.topic} for {self._driven_metres:.1f} m"


class Transforms:
    """One robot's tf buffer. Namespaced trees use the same frame names, so none is shared."""

    def __init__(self, node: FleetNode, interface: Interface) -> None:
        from tf2_msgs.msg import TFMessage
        from tf2_ros import Buffer, TransformException

        self.buffer = Buffer()
        self._missing = TransformException
        for topic in frames.tf_topics(interface.state_topic):
            moving = partial(self._receive, self.buffer.set_transform)
            static = partial(self._receive, self.buffer.set_transform_static)
            node.listen(TFMessage, topic, moving, _TRANSFORMS)
            node.listen(TFMessage, f"{topic}_static", static, EVERY_TICK)

    @staticmethod
    def _receive(store: Any, message: Any) -> None:
        for transform in message.transforms:
            store(transform, "stl_mpc")

    def newest(self, parent: str, child: str) -> Any:
        """Return the newest TransformStamped of the child frame in the parent frame, or None."""
        try:
            return self.buffer.lookup_transform(parent.lstrip("/"), child.lstrip("/"), Time())
        except self._missing:
            return None


class TfOrigin(FixedOrigin):
    """An origin that is read from tf, as the transform from the world to the odometry's frame."""

    def __init__(self, node: FleetNode, interface: Interface) -> None:
        try:
            self.transforms = Transforms(node, interface)
        except ImportError:
            raise SetupError(
                "origin: tf needs tf2_ros, which is not installed; origin: {topic: ...} does not"
            ) from None
        self.node = node
        self._timeout_ns = interface.origin_timeout * NANO
        self.origin = None
        self.trouble = "no transform yet"

    def set_skew(self, skew: int) -> None:
        super().set_skew(skew)
        # After a step back it would drop new transforms as old. The static ones stay.
        self.transforms.buffer.clear()

    def update(self, samples: Samples, frame: str) -> None:
        world = self.node.scenario.frame
        if (newest := self.transforms.newest(world, frame)) is None:
            self.trouble = f"no transform from {world} to {frame}"
            return
        origin = frames.read_transform(newest.transform)
        stamp = nanoseconds(newest.header.stamp)
        age = samples[-1][0] + self.skew - stamp if stamp else 0  # a static transform has no stamp
        if not math.isfinite(origin.yaw + origin.shift.sum()):
            self.trouble = f"the transform from {world} to {frame} is not finite"
        elif age > self._timeout_ns:
            self.trouble = f"the transform from {world} to {frame} is {age / NANO:.0f} s old"
        else:
            self.origin = origin
            self.trouble = None


def localiser_of(node: FleetNode, interface: Interface) -> FixedOrigin:
    """Return the kind of origin that the interface asks for: fixed, from tf or from a topic."""
    if not interface.localiser:
        return FixedOrigin(interface)
    return (TfOrigin if interface.localiser == TF else TopicOrigin)(node, interface)
