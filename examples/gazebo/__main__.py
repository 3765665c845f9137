"""Differential drives with lidars in Gazebo, and a pallet that is on no map."""

from __future__ import annotations

import argparse
import json
import queue
import subprocess
import sys
import threading
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from geometry_msgs.msg import TwistStamped
from nav_msgs.msg import Odometry
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import LaserScan

from examples.gazebo.install import gazebo_python
from examples.gazebo.sdf import world_of
from examples.localiser import Localiser, fill
from examples.world import World, drive, options
from stl_mpc_core import Scenario, SetupError
from stl_mpc_core.arrays import Array
from stl_mpc_core.exits import guarded
from stl_mpc_core.results.folder import make_folder

_PATIENCE = 120.0  # seconds; a software renderer is slow to start
_SCAN_KEYS = ("angle_min", "angle_max", "angle_increment", "range_min", "range_max")


class Gazebo(World):
    """It does what `ros_gz_bridge` would, and plays a localiser. Gazebo keeps the time."""

    step_seconds = 0.01

    def __init__(self, given: argparse.Namespace, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.now = 0
        world = make_folder(given.out) / "world.sdf"
        world.write_text(world_of(scenario, given.pace))
        relay = [str(Path(__file__).with_name("relay.py")), str(world.resolve()), *scenario.robots]
        pipe = subprocess.PIPE
        self._relay = subprocess.Popen(
            [*gazebo_python(), *relay], stdin=pipe, stdout=pipe, text=True, start_new_session=True
        )
        self._lines: queue.SimpleQueue[str] = queue.SimpleQueue()
        self._localisers = {name: Localiser(self, name) for name in scenario.robots}
        self._topics = {}
        for name in scenario.robots:
            self._topics["odom", name] = self.create_publisher(Odometry, f"{name}/odom", 10)
            self._topics["scan", name] = self.create_publisher(LaserScan, f"{name}/scan", 1)
            self.create_subscription(
                TwistStamped, f"{name}/cmd_vel", partial(self._command, name), 1
            )
        threading.Thread(target=self._read, daemon=True).start()

    def _read(self) -> None:
        for line in self._relay.stdout or ():
            self._lines.put(line)
        self._lines.put("")

    def _command(self, name: str, message: TwistStamped) -> None:
        line = json.dumps([name, message.twist.linear.x, message.twist.angular.z])
        print(line, file=self._relay.stdin, flush=True)

    def _next(self) -> Any:
        try:
            return json.loads(self._lines.get(timeout=_PATIENCE))
        except (queue.Empty, ValueError):
            raise SetupError("Gazebo has stopped, or did not start; it needs Mesa's EGL") from None

    def advance(self) -> dict[str, Array]:
        """Pass on all that Gazebo says, until it has told where each robot truly is."""
        true: dict[str, Array] = {}
        while len(true) < len(self._localisers) or not self._lines.empty():
            topic, name, stamp, values = self._next()
            if stamp > self.now:
                self.now = stamp
                self._time.publish(Clock(clock=self.stamp()))
            if topic == "truth":
                true[name] = np.array(values[:2])
                self._localisers[name].step(np.array(values[:3]))
            else:
                message = _odometry(values) if topic == "odom" else _scan(values)
                message.header.stamp = self.stamp(stamp)
                self._topics[topic, name].publish(message)
        return true

    def close(self) -> None:
        if self._relay.stdin:
            self._relay.stdin.close()
        self._relay.wait()


def _odometry(values: list[float]) -> Odometry:
    odometry = Odometry(child_frame_id="base_link")
    odometry.header.frame_id = "odom"
    fill(odometry.pose.pose, *values[:3])
    odometry.twist.twist.linear.x, odometry.twist.twist.angular.z = values[3:]
    return odometry


def _scan(values: list[float]) -> LaserScan:
    scan = LaserScan(
        **dict(zip(_SCAN_KEYS, values, strict=False)), ranges=values[len(_SCAN_KEYS) :]
    )
    scan.header.frame_id = "base_link"
    return scan


def main() -> int:
    given = options(__doc__, "gazebo").parse_args()
    return int(not drive(partial(Gazebo, given), given)[1].held)


if __name__ == "__main__":
    sys.exit(guarded(main))
