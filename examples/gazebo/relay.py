"""Starts Gazebo, and relays its topics as lines of JSON. It runs on Gazebo's own Python.

    relay.py WORLD ROBOT...

Out: [topic, robot, nanoseconds, values]. In: [robot, speed, turn rate]. It ends with its input.
"""

from __future__ import annotations

import importlib
import json
import math
import os
import signal
import subprocess
import sys
import threading
from functools import partial
from typing import Any

_VERSIONS = (("", ""), ("14", "11"), ("13", "10"))  # of transport and msgs: Jetty, Ionic, Harmonic
_WRITING = threading.Lock()


def _modules() -> list[Any]:
    for transport, msgs in _VERSIONS:
        names = [f"gz.msgs{msgs}.{kind}_pb2" for kind in ("laserscan", "odometry", "twist")]
        try:
            return [importlib.import_module(name) for name in (f"gz.transport{transport}", *names)]
        except ImportError:
            continue
    sys.exit("Gazebo's Python bindings are not installed")


def _say(topic: str, robot: str, message: Any, values: list[float]) -> None:
    stamp = message.header.stamp
    with _WRITING:
        print(json.dumps([topic, robot, stamp.sec * 10**9 + stamp.nsec, values]), flush=True)


def _on_odometry(topic: str, robot: str, message: Any) -> None:
    position, turn, twist = message.pose.position, message.pose.orientation, message.twist
    yaw = 2 * math.atan2(turn.z, turn.w)
    _say(topic, robot, message, [position.x, position.y, yaw, twist.linear.x, twist.angular.z])


def _on_scan(robot: str, scan: Any) -> None:
    limits = [scan.angle_min, scan.angle_max, scan.angle_step, scan.range_min, scan.range_max]
    _say("scan", robot, scan, [*limits, *scan.ranges])


def main(world: str, *robots: str) -> None:
    transport, scans, odometry, twists = _modules()
    node, commands = transport.Node(), {}
    for robot in robots:
        commands[robot] = node.advertise(f"/{robot}/cmd_vel", twists.Twist)
        node.subscribe(scans.LaserScan, f"/{robot}/scan", partial(_on_scan, robot))
        for topic in ("odom", "truth"):
            node.subscribe(
                odometry.Odometry, f"/{robot}/{topic}", partial(_on_odometry, topic, robot)
            )
    server = ["gz", "sim", "-s", "-r", "--headless-rendering", world]
    gazebo = subprocess.Popen(
        server, stdin=subprocess.DEVNULL, stdout=sys.stderr, start_new_session=True
    )
    try:
        for line in sys.stdin:
            robot, speed, turn_rate = json.loads(line)
            commands[robot].publish(twists.Twist(linear={"x": speed}, angular={"z": turn_rate}))
    finally:
        os.killpg(gazebo.pid, signal.SIGKILL)
        os._exit(0)  # the transport's threads may still be writing


if __name__ == "__main__":
    main(*sys.argv[1:])
