"""The kinds of real robot, with noise and lag."""

import sys
import time
from pathlib import Path

import numpy as np
import pytest
import rclpy
import yaml
from geometry_msgs.msg import Twist, TwistStamped
from helpers import small
from nav_msgs.msg import Odometry

from benchmarks.ros_fleet import RosFleet, wait_for
from stl_mpc_agent.base.runtime import LATEST
from stl_mpc_core import monitor
from stl_mpc_core.world.files.loader import BUNDLED
from stl_mpc_msgs.msg import Plan


def test_three_kinds_of_robot_and_one_that_shares_no_code(tmp_path):
    keys = yaml.safe_load((BUNDLED / "lab.yaml").read_text())
    keys["simulation"] = {"external": ["turtle"], "steps": 70}
    keys["robots"]["turtle"]["start"] = [2, 2]  # not where it really stands
    driver = [
        sys.executable,
        Path(__file__).with_name("plain_robot.py"),
        "turtle",
        "1",
        "1",
        "1.5708",
    ]
    with RosFleet(tmp_path, keys).start() as fleet:
        fleet.spawn("turtle", [*driver, tmp_path / "true.txt"])
        commands, plans = (
            fleet.watch(TwistStamped, "turtle/cmd_vel"),
            fleet.watch(Plan, "turtle/plan"),
        )
        wait_for(lambda: "ready; call the service" in fleet.log("scheduler"))
        time.sleep(1)
        assert not commands and plans[-1].trajectory.states[:2] == pytest.approx(
            [1, 1.15], abs=0.02
        )
        assert "listens on" not in fleet.log("turtle_agent")
        assert fleet.call("start").success
        summary = fleet.summary()
        assert summary["held"] and not summary["events"], summary
        assert len(commands) > 5 * summary["steps"]
    seconds, x, y = np.loadtxt(tmp_path / "true.txt").T
    moving = seconds > plans[-1].run / 1e9
    for centre in ((1, 1), (1, 3)):
        inside = seconds[moving & (np.maximum(abs(x - centre[0]), abs(y - centre[1])) <= 0.6)]
        assert np.diff([plans[-1].run / 1e9, *inside, plans[-1].run / 1e9 + 17]).max() <= 10.25


@pytest.mark.parametrize(
    ("kind", "qos", "words"),
    [
        (Twist, 1, "for geometry_msgs/msg/Twist; set `command: twist`"),
        (TwistStamped, LATEST, "with a QoS that commands do not meet"),
    ],
)
def test_an_agent_says_why_its_robot_gets_no_commands(tmp_path, kind, qos, words):
    keys = small(robots={"a": {"start": [3, 2], "ros": {"command": "twist_stamped"}}})
    with RosFleet(tmp_path, keys, sim=False).start("scheduler", "a_agent") as fleet:
        node = fleet.node
        odometry = node.create_publisher(Odometry, "a/odom", 1)
        state = Odometry()
        state.pose.pose.position.x, state.pose.pose.position.y = 3.0, 2.0
        node.create_timer(0.05, lambda: odometry.publish(state))
        viewer = rclpy.create_node("rviz", context=node.context)
        if kind is TwistStamped:  # one process cannot use two types on a topic
            viewer.create_subscription(kind, "a/cmd_vel", lambda _: None, 1)
        node.create_subscription(kind, "a/cmd_vel", lambda _: None, qos)
        wait_for(lambda: words in fleet.log("a_agent"))
        wait_for(lambda: "nothing listens to the commands of a" in fleet.log("scheduler"))
        viewer.destroy_node()


def test_simulated_drones_and_a_simulated_differential_drive(tmp_path):
    rough = {"sim_noise": 0.003, "sim_delay": 0.03, "sim_lag": 0.05}
    flat = small(defaults={"max_accel": 1.5, "max_speed": 1.5, "ros": rough}, dt=0.25)
    flat["tasks"] = {place: f"eventually[0,8s] a in {place}" for place in ("left", "right")}
    flat["robots"]["a"]["ros"] = {"command": "twist_stamped", "drive": "differential", "sim_yaw": 2}
    flat["robots"]["a"]["ros"]["look_ahead"] = 0.2
    drones = {**flat, "workspace": {**flat["workspace"], "z": [0, 3]}}
    drones["tasks"] = {**flat["tasks"], "high": "eventually[0,8s] b.z >= 2.5"}
    drones["robots"] = {
        "a": {
            "start": [3, 2, 1],
            "ros": {"state": "pose", "command": "setpoint", "origin": [1, 1, 0.5, 1]},
        },
        "b": {"start": [3, 1, 1], "ros": {"command": "accel", "origin": [2, 0, -1]}},
    }
    with (
        RosFleet(tmp_path / "flat", flat, steps=45).start() as first,
        RosFleet(tmp_path / "drones", drones, steps=45).start() as second,
    ):
        for fleet in (first, second):
            summary = fleet.summary()
            assert summary["held"] and not summary["events"], summary
            assert monitor(fleet.scenario, fleet.out).summary["tasks"] == summary["tasks"]
