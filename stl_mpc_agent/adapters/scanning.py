"""A robot's LaserScan messages, as scans in the world's frame."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import LaserScan

from stl_mpc_agent.adapters.localisation import TfOrigin, Transforms
from stl_mpc_agent.adapters.sensing import Sensor
from stl_mpc_agent.base.runtime import NANO, FleetNode, nanoseconds
from stl_mpc_core.conditions.scans import Scan, cleaned
from stl_mpc_core.world import frames

_NEWEST = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
_LATE_NS, _SILENT_NS, _REST_NS = NANO, 3 * NANO, NANO // 12
_STAMP_ERROR_NS = NANO // 25  # between a lidar's stamps and the odometry's
_MOST_TURN = 0.05  # radians during a sweep; more smears the walls into clutter
_MOST_RAYS = 100_000


class _Mount(NamedTuple):
    """The lidar's pose on the robot."""

    x: float = 0.0
    y: float = 0.0
    yaw: float = 0.0
    sense: float = 1.0  # -1 if it is upside down


class _Sweep(NamedTuple):
    began: int
    ended: int
    mount: _Mount
    message: LaserScan


class Scanner:
    """A scan waits for the odometry of its time. `update` must be called after each of those."""

    def __init__(self, node: FleetNode, sensor: Sensor, see: Callable[[Scan], None]) -> None:
        self.node = node
        self.sensor = sensor
        self.topic = sensor.robot.scan_topic
        self.rejected = 0
        self._see = see
        self._waiting: _Sweep | None = None
        self._heard = self._used = 0
        self._fault = ""
        self._transforms: Transforms | None = None
        node.listen(LaserScan, self.topic, self._receive, _NEWEST)

    @property
    def trouble(self) -> str | None:
        node = self.node
        if not node.run or node.now() - max(self._heard, node.run) < max(
            _SILENT_NS, 3 * node.tick_ns
        ):
            return None
        cause = f"scans on {self.topic} are rejected: {self._fault}"
        return f"{cause if self._fault else f'no scan on {self.topic}'}; goes on with no lidar"

    def _receive(self, message: LaserScan) -> None:
        try:
            sweep = self._read(message)
        except ValueError as error:
            self.rejected, self._fault = self.rejected + 1, str(error)
            raise
        self._heard, self._fault = self.node.now(), ""
        is_stuck = self._waiting and sweep.began - self._waiting.began > _LATE_NS
        if is_stuck or (not self._waiting and abs(sweep.began - self._used) >= _REST_NS):
            self._waiting = sweep
        self.update()

    def _read(self, message: LaserScan) -> _Sweep:
        count, step = len(message.ranges), abs(message.angle_increment)
        if not 1 < count <= _MOST_RAYS:
            raise ValueError(f"it has {count} rays")
        numbers = message.angle_min, message.range_min, message.time_increment
        is_sound = 1e-6 < step < 2 * math.tau / count and message.range_max > message.range_min
        if not (is_sound and math.isfinite(sum(numbers))):
            raise ValueError("its angles or its limits of range make no sense")
        now = self.node.now()
        began = nanoseconds(message.header.stamp)
        began = began - self.sensor.skew if began else now
        if abs(now - began) > max(_LATE_NS, self.node.tick_ns):
            raise ValueError(
                f"its stamp is {(began - now) / NANO:+.2f} s from this computer's clock"
            )
        lasted = round(min(abs(message.time_increment) * count, 0.5) * NANO)
        return _Sweep(began, began + lasted, self._mount(message.header.frame_id), message)

    def _mount(self, frame: str) -> _Mount:
        sensor = self.sensor
        if pose := sensor.robot.interface.scan_pose:
            return _Mount(*pose)
        if frame.lstrip("/") == sensor.body_frame.lstrip("/"):
            return _Mount()
        if isinstance(sensor.localiser, TfOrigin):
            self._transforms = sensor.localiser.transforms
        with contextlib.suppress(ImportError):
            self._transforms = self._transforms or Transforms(self.node, sensor.robot.interface)
        found = frame and self._transforms and self._transforms.newest(sensor.body_frame, frame)
        if not found:
            raise ValueError(
                f"no transform from {sensor.body_frame} to its frame {frame[:80]!r};"
                " publish one, or set ros.scan_pose"
            )
        (x, y, _), yaw = frames.read_transform(found.transform)
        return _Mount(x, y, yaw, -1.0 if frames.is_upside_down(found.transform) else 1.0)

    def update(self) -> None:
        sweep, sensor = self._waiting, self.sensor
        if not sweep or sensor.trouble or sensor.samples[-1][0] < sweep.ended:
            return
        self._waiting, self._used = None, sweep.began
        times = (sweep.began - _STAMP_ERROR_NS, (sweep.began + sweep.ended) // 2, sweep.ended)
        first, middle, last = (frames.pose_at(sensor.samples, time) for time in times)
        if not self.node.run or abs(math.remainder(last.yaw - first.yaw, math.tau)) > _MOST_TURN:
            return
        position, _, yaw = sensor.origin.to_world(middle)
        mount, message = sweep.mount, sweep.message
        origin = position + frames.turn_by(yaw) @ [mount.x, mount.y, 0.0]
        limits = message.range_min, message.range_max
        self._see(
            Scan(
                (times[1] - self.node.run) / NANO,
                origin[:2],
                yaw + mount.yaw + mount.sense * message.angle_min,
                mount.sense * message.angle_increment,
                cleaned(np.array(message.ranges, float), *limits),
                *limits,
            )
        )
