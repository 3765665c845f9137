"""Prints the time and the version of each plan that one robot publishes."""

import contextlib
import sys
import time

import rclpy
from rclpy.executors import ExternalShutdownException

from stl_mpc_msgs.msg import Plan

rclpy.init()
node = rclpy.create_node("watch_versions")
node.create_subscription(
    Plan,
    f"{sys.argv[1]}/plan",
    lambda m: print("plan", time.time(), m.tick, m.version, flush=True),
    10,
)
with contextlib.suppress(ExternalShutdownException):
    rclpy.spin(node)
