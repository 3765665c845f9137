"""Stops that stop, whoever drives and whenever their orders arrive."""

import signal
import sys
import time

import pytest
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import AccelStamped, TwistStamped
from helpers import ROOT, small
from nav_msgs.msg import Odometry
from std_msgs.msg import Bool
from std_srvs.srv import Trigger
from test_conditions import QUICK
from test_ros_faults import ticks_pass
from test_weeks import roomy, says

from benchmarks.ros_fleet import RosFleet, wait_for
from stl_mpc_agent.base.runtime import LATEST
from stl_mpc_core.conditions.present import Conditions
from stl_mpc_msgs import msg


def at_work(tmp_path):
    robot = {"start": [1.5, 2], "ros": {"command": "twist_stamped"}}
    tasks = {
        "work": "eventually[0,14s] always[0,7s] a in left",
        "back": "eventually[0,14s] a in right",
    }
    keys = small(dt=0.25, defaults=QUICK, robots={"a": robot}, tasks=tasks)
    return RosFleet(tmp_path, keys, steps=0, autostart=False)


def test_the_inspector_is_lent_a_robot_for_its_stay(tmp_path):
    with at_work(tmp_path).start() as fleet:
        fleet.spawn("inspector", [sys.executable, ROOT / "examples" / "inspector.py", "a"])
        plans, visits = fleet.watch(msg.Plan, "a/plan"), fleet.watch(msg.Visit, "a/visit")
        commands = fleet.watch(TwistStamped, "sim/a/command")
        wait_for(lambda: fleet.node.count_subscribers("a/visit") == 2)
        assert "is not in a stay" in fleet.call("a/hand_over").message
        wait_for(lambda: fleet.call("start").success)
        wait_for(lambda: sum(command.twist.angular.z > 1 for command in list(commands)) > 20)
        assert plans[-1].mode == msg.Plan.HANDED_OVER
        assert (visits[-1].region, visits[-1].arrived) == ("left", True) and visits[-1].stay >= 7
        wait_for(lambda: plans[-1].mode == msg.Plan.FOLLOWING and not visits[-1].arrived)
        fleet.stop("inspector")


def test_a_robot_that_is_handed_over_stops_and_stays_handed_over(tmp_path):
    with at_work(tmp_path).start() as fleet:
        node, plans = fleet.node, fleet.watch(msg.Plan, "a/status")
        commands, stopped = (
            fleet.watch(TwistStamped, "sim/a/command"),
            fleet.watch(Bool, "a/stopped", LATEST),
        )
        told, health = (
            fleet.watch(msg.Conditions, "conditions", LATEST),
            fleet.watch(DiagnosticArray, "/diagnostics"),
        )
        turning = TwistStamped()
        turning.twist.angular.z = 2.0
        handed, direct = (
            node.create_publisher(TwistStamped, topic, 1)
            for topic in ("a/handed_command", "sim/a/command")
        )
        driver = node.create_timer(0.05, lambda: handed.publish(turning))

        def turn_rates():
            commands.clear()
            time.sleep(0.7)
            return {command.twist.angular.z for command in list(commands)}

        wait_for(lambda: fleet.call("start").success)
        wait_for(lambda: fleet.call("a/hand_over").success)
        wait_for(lambda: turn_rates() == {2.0})
        for order, end in (
            ("emergency_stop", "resume"),
            ("pause", "resume"),
            ("a/emergency_stop", "a/resume"),
        ):
            assert not stopped[-1].data and fleet.call(order).success
            wait_for(lambda: stopped[-1].data)
            time.sleep(0.2)
            assert turn_rates() == {0.0}
            assert Conditions.from_json(told[-1].json).handed_over == {"a": "left"}
            assert fleet.call(end).success
            wait_for(lambda: turn_rates() == {2.0})
        fleet.stop("a_agent")
        before = plans[-1].sequence
        fleet.start("a_agent")
        wait_for(lambda: plans[-1].sequence > before + 1000 and plans[-1].tick >= 0)
        assert (plans[-1].mode, plans[-1].handed_over) == (msg.Plan.HANDED_OVER, "left")
        wait_for(lambda: turn_rates() == {2.0})
        driver.cancel()
        wait_for(lambda: turn_rates() == {0.0})
        assert fleet.call("emergency_stop").success
        driver = node.create_timer(0.005, lambda: direct.publish(turning))  # past the agent
        status = says(health, "a_agent", "has moved during a stop")
        assert status.level == status.ERROR
        driver.cancel()
        assert fleet.call("a/take_back").success and fleet.call("resume").success
        wait_for(lambda: plans[-1].mode == msg.Plan.FOLLOWING)


@pytest.mark.parametrize(("prefix", "server"), [("", "scheduler"), ("a/", "a_agent")])
def test_a_resume_that_was_sent_before_a_stop_does_not_end_it(prefix, server, tmp_path):
    with RosFleet(tmp_path, roomy(), steps=0).start() as fleet:
        plans = fleet.watch(msg.Plan, "a/status")
        ticks_pass(plans, 1)
        stop, resume = (
            fleet.node.create_client(Trigger, prefix + name)
            for name in ("emergency_stop", "resume")
        )
        assert (
            fleet.call(f"{prefix}resume").success and fleet.call(f"{prefix}emergency_stop").success
        )
        for _ in range(4):  # a node that wakes takes what waits for it in any order
            fleet.running[server].suspend()
            early = resume.call_async(Trigger.Request())
            time.sleep(0.05)
            late = stop.call_async(Trigger.Request())
            time.sleep(0.05)
            fleet.running[server].resume()
            wait_for(lambda early=early, late=late: early.done() and late.done())
            ticks_pass(plans, 3)
            assert plans[-1].mode == msg.Plan.STOPPED
        assert fleet.call(f"{prefix}resume").success
        wait_for(lambda: plans[-1].mode == msg.Plan.FOLLOWING)


def test_ctrl_c_leaves_a_fast_robot_at_rest(tmp_path):
    robot = {"start": [2, 2], "max_accel": 0.5, "max_speed": 2.5, "ros": {"command": "accel"}}
    floor, job = {"x": [0, 60], "y": [0, 4]}, {"far": "eventually[0,28s] a.x >= 50"}
    keys = small(dt=0.25, workspace=floor, robots={"a": robot}, tasks={}, once=job)
    with RosFleet(tmp_path, keys, steps=0).start() as fleet:
        odometry, commands = (
            fleet.watch(Odometry, "a/odom"),
            fleet.watch(AccelStamped, "sim/a/command"),
        )
        wait_for(lambda: odometry and odometry[-1].twist.twist.linear.x > 1.8)
        assert fleet.stop("a_agent", signal.SIGINT) == 0
        last = commands[-1]
        sent = (last.header.stamp.sec, last.header.stamp.nanosec)
        then = [m for m in odometry if (m.header.stamp.sec, m.header.stamp.nanosec) <= sent][-1]
        assert abs(then.twist.twist.linear.x) < 0.02 and last.accel.linear.x == 0
