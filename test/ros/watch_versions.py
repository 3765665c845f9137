"""Prints the time and the version of each plan that one robot publishes."""

import sys
import time

import rclpy
from rclpy.signals import SignalHandlerOptions

from stl_mpc_msgs.msg import Plan

rclpy.init(signal_handler_options=SignalHandlerOptions.NO)  # or SIGTERM can fail a callback
node = rclpy.create_node("watch_versions")
node.create_subscription(
    Plan,
    f"{sys.argv[1]}/plan",
    lambda m: print("plan", time.time(), m.tick, m.version, flush=True),
    10,
)
rclpy.spin(node)
