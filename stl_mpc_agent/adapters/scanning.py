"""A robot's LaserScan messages, as scans in the world's frame."""

from __future__ import annotations

import contextlib
import math
from collections import deque
from collections.abc import Callable

import numpy as np
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import LaserScan

from stl_mpc_agent.adapters.localisation import TfOrigin, Transforms
from stl_mpc_agent.adapters.sensing import Sensor
from stl_mpc_agent.base.runtime import NANO, FleetNode, nanoseconds
from stl_mpc_core.conditions.scans import Scan, cleaned
from stl_mpc_core.conditions.sweeps import Deskewer, Mount, Sweep, frames_to_try, span_of
from stl_mpc_core.errors import MessageError
from stl_mpc_core.world import frames

_NEWEST = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
_LATE_NS = NANO  # a scan whose stamp is further from now than this, and than a tick, is rejected
_SILENT_NS, _SILENT_TICKS = 3 * NANO, 3  # with no scan for the longer of these, it warns
_LEAST_INTERVAL = 1 / 12  # seconds between the scans that are used, to bound a quick lidar's work
_LONGEST_SWEEP = 0.5  # seconds
_MOST_RAYS = 100_000
_FINEST_STEP = 1e-6  # radians between rays; a smaller step is taken to be unset
_MOST_WAITING = 4  # scans that wait for their odometry; the oldest is dropped


class Scanner:
    """A Scanner places a robot's scans in the world's frame, and passes each to `see`.

    A scan waits for the odometry of its time, so call `update` after each sample of odometry.
    """

    def __init__(self, node: FleetNode, sensor: Sensor, see: Callable[[Scan], None]) -> None:
        self.node = node
        self.sensor = sensor
        self.topic = sensor.robot.scan_topic
        self.rejected = 0
        self._see = see
        self._deskewer = Deskewer()
        self._waiting: deque[Sweep] = deque(maxlen=_MOST_WAITING)
        self._heard_at = 0  # the fleet's time of the last valid scan
        self._last_stamp = -math.inf  # of the last scan that was used, in seconds into the run
        self._fault = ""  # why the last scan was rejected, if it was
        self._transforms: Transforms | None = None
        node.listen(LaserScan, self.topic, self._receive, _NEWEST)

    @property
    def trouble(self) -> str | None:
        """A warning that no usable scan has come lately, or None."""
        node = self.node
        patience_ns = max(_SILENT_NS, _SILENT_TICKS * node.tick_ns)
        if not node.run or node.now() - max(self._heard_at, node.run) < patience_ns:
            return None
        cause = f"scans on {self.topic} are rejected: {self._fault}"
        return f"{cause if self._fault else f'no scan on {self.topic}'}; goes on with no lidar"

    def _receive(self, message: LaserScan) -> None:
        try:
            sweep = self._read(message)
        except MessageError as error:
            self.rejected, self._fault = self.rejected + 1, str(error)
            raise
        self._heard_at, self._fault = self.node.now(), ""
        if self.node.run and abs(sweep.stamp - self._last_stamp) >= _LEAST_INTERVAL:
            self._last_stamp = sweep.stamp
            self._waiting.append(sweep)
            self.update()

    def _read(self, message: LaserScan) -> Sweep:
        """Return the scan as a Sweep, timed in seconds into the run, or raise MessageError."""
        count, step = len(message.ranges), abs(message.angle_increment)
        if not 1 < count <= _MOST_RAYS:
            raise MessageError(f"it has {count} rays")
        numbers = message.angle_min, message.range_min, message.time_increment
        is_valid = (
            _FINEST_STEP < step < 2 * math.tau / count and message.range_max > message.range_min
        )
        if not (is_valid and math.isfinite(sum(numbers))):
            raise MessageError("its angles or its limits of range make no sense")
        now = self.node.now()
        stamp = nanoseconds(message.header.stamp)
        stamp = stamp - self.sensor.skew if stamp else now
        if abs(now - stamp) > max(_LATE_NS, self.node.tick_ns):
            raise MessageError(
                f"its stamp is {(stamp - now) / NANO:+.2f} s from this computer's clock"
            )
        limits = message.range_min, message.range_max
        return Sweep(
            (stamp - self.node.run) / NANO,
            min(abs(message.time_increment) * (count - 1), _LONGEST_SWEEP),
            (now - self.node.run) / NANO,
            message.angle_min + message.angle_increment * np.arange(count),
            cleaned(np.array(message.ranges, float), *limits),
            *limits,
            self._mount(message.header.frame_id),
        )

    def _mount(self, frame: str) -> Mount:
        """Return where the lidar is on the robot: by `ros.scan_pose`, or else by its frame."""
        sensor = self.sensor
        if pose := sensor.robot.interface.scan_pose:
            return Mount(*pose)
        if frame.lstrip("/") == sensor.body_frame.lstrip("/"):
            return Mount()
        if isinstance(sensor.localiser, TfOrigin):
            self._transforms = sensor.localiser.transforms
        with contextlib.suppress(ImportError):
            self._transforms = self._transforms or Transforms(self.node, sensor.robot.interface)
        names = frames_to_try(frame, sensor.body_frame)
        known = self._transforms if frame else None
        tried = (known.newest(sensor.body_frame, name) for name in names) if known else ()
        if not (found := next(filter(None, tried), None)):
            raise MessageError(
                f"no transform from {sensor.body_frame} to its frame"
                f" {' or '.join(repr(name[:80]) for name in names)};"
                " publish one, or set ros.scan_pose"
            )
        (x, y, _), yaw = frames.read_transform(found.transform)
        return Mount(x, y, yaw, -1.0 if frames.is_upside_down(found.transform) else 1.0)

    def update(self) -> None:
        """Pass on each scan whose odometry has come."""
        sensor, run = self.sensor, self.node.run
        while self._waiting and not sensor.trouble:
            first, last = (run + round(at * NANO) for at in span_of(self._waiting[0]))
            if sensor.samples[-1][0] < last:
                return
            poses = [
                [(at - run) / NANO, *pose.position[:2], pose.yaw]
                for at, pose in sensor.poses_between(first, last)
            ]
            floor = self.node.mission.floor
            self._see(self._deskewer.place(self._waiting.popleft(), np.array(poses), floor))
