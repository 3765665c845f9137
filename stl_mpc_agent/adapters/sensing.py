"""A robot's state in the world's frame, from its Odometry or PoseStamped messages."""

from __future__ import annotations

import itertools
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry

from stl_mpc_agent.adapters.localisation import FixedOrigin, localiser_of
from stl_mpc_agent.base.conversions import finite
from stl_mpc_agent.base.runtime import NANO, SENSOR, FleetNode, nanoseconds
from stl_mpc_core.arrays import Array
from stl_mpc_core.errors import MessageError
from stl_mpc_core.world.frames import Origin, Sample, frame_warning, origin_of, pose_at, read_sample
from stl_mpc_core.world.robot import Robot

_FIT_NS = NANO // 8  # poses this recent give the velocity
_MOST_SAMPLES = 1000  # that are kept, for scans and ticks that are dealt with late


class Sensor:
    """A Sensor keeps a robot's recent samples, and gives its state in the world's frame.

    With `ahead`, the state is that of the point so many metres in front of the centre.
    Samples stay in their own frame, so that a localiser's jump does not pass for a velocity.
    """

    def __init__(
        self,
        node: FleetNode,
        robot: Robot,
        simulated: bool = False,
        ahead: float = 0.0,
        on_sample: Callable[[int], None] = lambda stamp: None,
    ) -> None:
        self.node = node
        self.robot = robot
        self.ahead = ahead
        self.on_sample = on_sample
        self.frame = node.scenario.frame  # of the state, once its messages say
        self.body_frame = f"{robot.name}/base_link"  # unless the odometry says
        self.warning: str | None = None  # that the state's frame may not be the one that is meant
        self.skew = 0  # how far the driver's stamps are ahead of the fleet's time
        self.agents_skew = 0  # for a node on another computer than the robot's
        # Each is a stamp in the fleet's time, and the robot's centre in the state's own frame.
        self.samples: deque[tuple[int, Sample]] = deque(maxlen=_MOST_SAMPLES)
        self.simulated = simulated  # the simulator plays no localiser: its states do not drift
        self._fixed = FixedOrigin(robot.interface)
        self._localiser = self._fixed if simulated else localiser_of(node, robot.interface)
        kind = Odometry if robot.interface.state == "odometry" else PoseStamped
        node.listen(kind, robot.interface.state_topic, self._receive, SENSOR)

    @property
    def localiser(self) -> FixedOrigin:
        return self._fixed if self.simulated else self._localiser

    @property
    def origin(self) -> Origin:
        """The pose of the state's frame in the world, by the localiser or else the scenario."""
        return self.localiser.origin or origin_of(self.robot.interface)

    @property
    def newest(self) -> Sample:
        """The newest sample of the robot's centre, in the world's frame."""
        return self.origin.to_world(self.samples[-1][1])

    @property
    def trouble(self) -> str | None:
        """The reason why there is no state to trust, or None. A sample's age is not judged here."""
        if not self.samples:
            return f"no state on {self.robot.interface.state_topic}"
        return self.localiser.trouble

    def _receive(self, message: Any) -> None:
        sample = read_sample(message)
        node = self.node
        finite(
            [*sample.position, *(() if sample.velocity is None else sample.velocity), sample.yaw]
        )
        now = node.now()
        stamp = nanoseconds(message.header.stamp) or now
        # The driver's clock may be one that has been set since the fleet started.
        skews = (0, node.clock.skew, self.agents_skew)
        skew = min(skews, key=lambda skew: abs(now - stamp + skew))
        stamp -= skew
        if abs(now - stamp) > max(node.scenario.faults.odometry_timeout * NANO, node.tick_ns):
            raise MessageError(
                f"its stamp is {(stamp - now) / NANO:+.2f} s from this computer's clock"
            )
        if self.samples and stamp <= self.samples[-1][0]:
            return
        self.frame = message.header.frame_id or self.frame
        self.body_frame = getattr(message, "child_frame_id", "") or self.body_frame
        if skew != self.skew:
            self.skew = skew
            self.localiser.set_skew(skew)
        if not self.samples:
            self.warning = frame_warning(self.robot, self.frame, node.scenario.frame)
            if self.warning:
                node.get_logger().warning(self.warning)
        self.samples.append((stamp, sample))
        self.localiser.update(self.samples, self.frame)
        self.on_sample(stamp)

    def poses_between(self, first: int, last: int) -> list[tuple[int, Sample]]:
        """Return the centre's poses in the world at those two times, and each sample between."""
        recent = itertools.takewhile(lambda each: each[0] > first, reversed(self.samples))
        between = [each for each in recent if each[0] < last][::-1]
        ends = [(at, pose_at(self.samples, at)) for at in (first, last)]
        return [(at, self.origin.to_world(pose)) for at, pose in (ends[0], *between, ends[1])]

    def _point_ahead(self, sample: Sample) -> Array:
        """Return the (3,) point `ahead` metres in front of the centre, in the sample's frame."""
        return sample.position + self.ahead * np.array([np.cos(sample.yaw), np.sin(sample.yaw), 0])

    def _fitted_velocity(self, index: int) -> Array:
        """Return the slope of a line through the recent positions up to that sample."""
        times: list[float] = []
        points = []
        for earlier in range(index, -1, -1):
            stamp, sample = self.samples[earlier]
            age = self.samples[index][0] - stamp
            if age > _FIT_NS and len(times) > 1:
                break
            times.append(-age / NANO)
            points.append(self._point_ahead(sample))
        spread = np.array(times) - np.mean(times)
        return spread @ np.array(points) / max(spread @ spread, 1e-12)

    def state(self, at: int, reach: float, acceleration: Array | float = 0.0) -> Array | None:
        """Return the model's state at time `at`, extrapolated from the nearest sample.

        It is None if there is `trouble`, or no sample within `reach` nanoseconds.
        """
        samples = self.samples
        index = len(samples) - 1
        while index > 0 and abs(samples[index - 1][0] - at) < abs(samples[index][0] - at):
            index -= 1
        if self.trouble or abs(samples[index][0] - at) > reach:
            return None
        stamp, sample = samples[index]
        measured = None if self.ahead else sample.velocity
        moving = self._fitted_velocity(index) if measured is None else measured
        point = self.origin.to_world(Sample(self._point_ahead(sample), moving, sample.yaw))
        assert point.velocity is not None
        model = self.robot.model
        seconds = (at - stamp) / NANO
        position, velocity = (v[: len(model.position)] for v in (point.position, point.velocity))
        position = position + seconds * velocity + seconds**2 / 2 * acceleration
        return np.concatenate([position, velocity + seconds * acceleration])[: len(model.states)]
