"""Robots whose odometry a localiser corrects, and other people's simulators."""

import math
import re
import subprocess
import sys
from importlib.util import find_spec

import pytest
from geometry_msgs.msg import PoseStamped, TransformStamped
from helpers import ROOT, small
from nav_msgs.msg import Odometry
from trajectory_msgs.msg import MultiDOFJointTrajectory

from benchmarks.ros_fleet import RosFleet, private_environment, wait_for
from stl_mpc_msgs.msg import Plan


def needs(module):
    return pytest.mark.skipif(not find_spec(module), reason=f"{module} is not installed")


class Parked:
    """A robot that stands at the zero of its odometry, which lies at `x`, 2 in the world."""

    def __init__(self, node, topic):
        self.node, self.x, self.is_tf = node, 3.0, topic.endswith("tf")
        self.odometry = node.create_publisher(Odometry, "a/odom", 1)
        if self.is_tf:
            from tf2_msgs.msg import TFMessage
        self.kind = TFMessage if self.is_tf else PoseStamped
        self.corrections = node.create_publisher(self.kind, topic, 1)
        node.create_timer(0.05, self.publish)

    def publish(self):
        odometry, pose = Odometry(), PoseStamped()
        odometry.header.stamp = pose.header.stamp = self.node.get_clock().now().to_msg()
        odometry.header.frame_id, pose.header.frame_id = "odom", "map"
        self.odometry.publish(odometry)
        if self.x is not None:
            link = TransformStamped(header=pose.header, child_frame_id="odom")
            for place in (pose.pose.position, link.transform.translation):
                place.x, place.y = self.x, 2.0
            for turn in (pose.pose.orientation, link.transform.rotation):
                turn.z = turn.w = math.sqrt(0.5)
            self.corrections.publish(self.kind(transforms=[link]) if self.is_tf else pose)


@pytest.mark.parametrize(
    ("origin", "topic"),
    [
        ({"topic": "{robot}/pose"}, "a/pose"),
        pytest.param("tf", "/tf", marks=needs("tf2_ros")),
        pytest.param("tf", "a/tf", marks=needs("tf2_ros")),
    ],
)
def test_a_small_jump_is_tracking_error_and_a_large_one_needs_a_new_plan(tmp_path, origin, topic):
    robots = {"a": {"start": [1, 1], "ros": {"origin": origin, "command": "setpoint"}}}
    robots["a"]["ros"]["origin_timeout"] = 1
    keys = small(dt=0.2, robots=robots, tasks={"low": "a.y <= 3"})
    with RosFleet(tmp_path, keys, sim=False).start() as fleet:
        robot, plans = Parked(fleet.node, topic), fleet.watch(Plan, "a/plan")
        setpoints = fleet.watch(MultiDOFJointTrajectory, "a/cmd_setpoint")
        poses = fleet.watch(PoseStamped, "a/world_pose")
        point = wait_for(lambda: setpoints)[-1].points[0]  # before the start, as PX4 needs
        assert point.time_from_start.nanosec > 0 and abs(point.transforms[0].translation.x) < 1e-6
        wait_for(lambda: fleet.call("start").success)
        wait_for(lambda: plans and plans[-1].tick > 1)
        robot.x, seen = 3.05, plans[-1].tick
        wait_for(lambda: poses[-1].pose.position.x > 3.04 and plans[-1].tick > seen + 5)
        assert not plans[-1].breaks
        if robot.is_tf:  # the other kind may be silent while its robot stands
            robot.x = None
            wait_for(lambda: plans[-1].mode == Plan.BLIND)
        robot.x, breaks = 4.0, plans[-1].breaks
        wait_for(lambda: plans[-1].breaks > breaks and plans[-1].trajectory.states[-4] > 3.02)


def example(name, *arguments):
    command = [sys.executable, "-m", f"examples.{name}", *map(str, arguments)]
    environment = private_environment()
    done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout.partition("true states")[2]


@needs("irsim")
def test_two_robots_patrol_in_ir_sim(tmp_path):
    text = (ROOT / "examples" / "ir_sim.yaml").read_text().replace("..", str(ROOT))
    text = text.replace("2min", "40s").replace(", cyd, dot]", "]")
    text = text.replace(
        "office, studio, store, workshop, library, kitchen, servers", "studio, kitchen"
    )
    lines = [line for line in text.splitlines() if not line.startswith(("  cyd", "  dot"))]
    (tmp_path / "s.yaml").write_text("\n".join(lines))
    options = ["--scenario", tmp_path / "s.yaml", "--windows", 1.1, "--pace", 2, "--out", tmp_path]
    printed = example("ir_sim", *options)
    assert "Every task held" in printed and "ir-sim: none" in printed


@needs("irsim")
def test_a_robot_that_may_not_reverse_passes_a_door_and_faces_its_gauges_in_ir_sim(tmp_path):
    scenario = ROOT / "examples" / "ir_sim_gauges.yaml"
    printed = example(
        "ir_sim", "--scenario", scenario, "--windows", 1.1, "--pace", 3, "--out", tmp_path
    )
    assert "Every task held" in printed and "ir-sim: none" in printed, printed
    assert "reversed for 0.00 m" in printed and "opened 0 times" not in printed
    stays, degrees = re.search(r"At (\d+) stays, headings were met to (\S+)", printed).groups()
    assert int(stays) >= 2 and float(degrees) < 5


@needs("rotorpy")
def test_three_drones_fly_in_rotorpy(tmp_path):
    assert "Every task held" in example("rotorpy_drones", "--windows", 1.2, "--out", tmp_path)
