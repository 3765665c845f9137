"""A differential drive as a vendor's driver would be, with no code from this project.

Its odometry is best effort, noisy, in single precision, and zero where it was switched on.
It logs where it really is in the world. Arguments: NAME X Y YAW LOG
"""

import math
import random
import struct
import sys
import time

import rclpy
from geometry_msgs.msg import TwistStamped
from nav_msgs.msg import Odometry
from rclpy.qos import qos_profile_sensor_data
from rclpy.signals import SignalHandlerOptions


class Base:
    def __init__(self, node, name, origin, log):
        self.node, self.origin, self.log = node, origin, log
        self.x = self.y = self.yaw = self.speed = self.turn = 0.0
        self.wanted, self.heard, self.time = (0.0, 0.0), 0.0, time.time()
        self.odometry = node.create_publisher(Odometry, f"{name}/odom", qos_profile_sensor_data)
        node.create_subscription(TwistStamped, f"{name}/cmd_vel", self.command, 10)
        node.create_timer(0.02, self.step)

    def command(self, message):
        self.wanted, self.heard = (message.twist.linear.x, message.twist.angular.z), time.time()

    def step(self):
        now = time.time()
        dt, self.time = now - self.time, now
        speed, turn = self.wanted if now - self.heard < 0.5 else (0.0, 0.0)
        share = 1 - math.exp(-dt / 0.05)
        self.speed += share * (speed - self.speed)
        self.turn += share * (turn - self.turn)
        self.yaw += dt * self.turn
        self.x += dt * self.speed * math.cos(self.yaw)
        self.y += dt * self.speed * math.sin(self.yaw)

        def sensed(value):
            return struct.unpack("f", struct.pack("f", random.gauss(value, 0.003)))[0]

        message = Odometry(child_frame_id="base_link")
        message.header.stamp, message.header.frame_id = self.node.get_clock().now().to_msg(), "odom"
        pose = message.pose.pose
        pose.position.x, pose.position.y = sensed(self.x), sensed(self.y)
        pose.orientation.z, pose.orientation.w = math.sin(self.yaw / 2), math.cos(self.yaw / 2)
        message.twist.twist.linear.x = sensed(self.speed)
        self.odometry.publish(message)
        x, y, yaw = self.origin
        x += self.x * math.cos(yaw) - self.y * math.sin(yaw)
        y += self.x * math.sin(yaw) + self.y * math.cos(yaw)
        print(now, x, y, file=self.log, flush=True)


if __name__ == "__main__":
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)  # or SIGTERM can fail a callback
    node = rclpy.create_node("plain_robot")
    with open(sys.argv[5], "w") as log:
        Base(node, sys.argv[1], [float(value) for value in sys.argv[2:5]], log)
        rclpy.spin(node)
