"""Lidars, signals, batteries and hand-overs, over DDS."""

import math
import time

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticArray
from helpers import small
from nav_msgs.msg import Odometry
from sensor_msgs.msg import BatteryState, LaserScan
from std_msgs.msg import Bool, String
from test_ros_faults import finished, ticks_pass
from visualization_msgs.msg import MarkerArray

from benchmarks.ros_fleet import RosFleet, wait_for
from benchmarks.sweeps import ANGLES, cast
from stl_mpc_agent.adapters.actuation import heading
from stl_mpc_agent.base.runtime import LATEST, SENSOR, nanoseconds
from stl_mpc_core import monitor
from stl_mpc_core.conditions.present import Conditions
from stl_mpc_msgs import msg

QUICK = {"max_accel": 3, "max_speed": 1.5, "radius": 0.15}


def said(diagnostics):
    return " | ".join(f"{s.message} {s.values}" for array in diagnostics for s in array.status)


def test_a_cart_is_gone_round_a_pulse_is_answered_and_a_battery_is_charged(tmp_path):
    battery = {"lasts": 100, "charges_in": 4, "docks": "dock", "level": 0.45}
    wheeled = {"command": "twist_stamped", "drive": "differential", "look_ahead": 0.15}
    wheeled.update(scan_pose=[0.05, 0, 3.14], sim_noise=0.003)
    robots = {
        "a": {"start": [1.5, 2], "sensor_range": 3, "ros": wheeled, "max_speed": 0.8},
        "b": {"start": [4, 3.6], "battery": battery},
    }
    keys = small(dt=0.25, defaults=QUICK, robots=robots, signals={"bell": {}})
    keys["regions"].update(dock={"x": [5.2, 6], "y": [3.3, 4]}, top={"x": [2, 3], "y": [3.4, 4]})
    keys["tasks"] = {place: f"eventually[0,20s] a in {place}" for place in ("left", "right")}
    keys["tasks"]["answer"] = "bell -> eventually[0,10s] b in top"
    cart = {"center": [3, 2], "size": [0.3, 0.6]}
    keys["simulation"] = {"steps": 130, "clutter": {"cart": cart}, "signals": {"bell": [4, 5]}}
    with RosFleet(tmp_path, keys).start() as fleet:
        markers = fleet.watch(MarkerArray, "markers", LATEST)
        scans = fleet.watch(LaserScan, "a/scan", SENSOR)
        summary = fleet.summary()
    events = " | ".join(event["text"] for event in summary["events"])
    assert summary["held"] and summary["safety"]["clutter_clearance"] > 0, summary
    assert "finds clutter at (2." in events and "ends its charge" in events, events
    again = monitor(fleet.scenario, fleet.out)
    assert np.flatnonzero(again.signals["bell"]).tolist() == [4]
    assert again.summary["safety"]["least_levels"] == summary["safety"]["least_levels"]
    drawn = {marker.ns: marker for marker in markers[-1].markers}
    assert drawn["clutter"].points and drawn["signals"].text == "bell: false"
    assert drawn["robot_names"].text.endswith("%") and len(scans[-1].ranges) == 360


def test_bad_scans_and_signals_are_named_and_a_restart_keeps_their_ticks(tmp_path):
    robot = {"start": [3, 2], "ros": {"scan_topic": "front", "battery_topic": "power"}}
    robot["battery"] = {"lasts": "2h", "charges_in": "1h", "docks": "left"}
    signals = {"bell": {}, "door": {"topic": "door_open"}, "wrong": {}, "mute": {}}
    keys = small(dt=0.25, defaults=QUICK, robots={"a": robot}, signals=signals, tasks={})
    with RosFleet(tmp_path, keys, sim=False).start() as fleet:
        node = fleet.node
        diagnostics = fleet.watch(DiagnosticArray, "/diagnostics")
        plans, told = (
            fleet.watch(msg.Plan, "a/plan"),
            fleet.watch(msg.Conditions, "conditions", LATEST),
        )
        odometry = node.create_publisher(Odometry, "a/odom", 1)
        state = Odometry(child_frame_id="base_link")
        state.pose.pose.position.x, state.pose.pose.position.y = 3.0, 2.0
        node.create_timer(0.05, lambda: odometry.publish(state))
        node.create_publisher(Bool, "door_open", LATEST).publish(Bool(data=True))
        node.create_publisher(String, "signals/wrong", 1)
        bell = node.create_publisher(Bool, "signals/bell", 10)
        front, power = (
            node.create_publisher(*each, SENSOR)
            for each in ((LaserScan, "front"), (BatteryState, "power"))
        )
        wait_for(lambda: fleet.call("start").success)
        ticks_pass(plans, 2)
        wait_for(lambda: bell.get_subscription_count() and front.get_subscription_count())
        for value in (True, False):
            bell.publish(Bool(data=value))
        good = {"angle_increment": 0.01, "range_max": 3.5, "ranges": [1.0] * 50}
        faults = [{"ranges": []}, {"angle_increment": math.nan}, {"range_max": 0.0}, {}, {}]
        for number, fault in enumerate(faults):
            scan = LaserScan(**{**good, **fault})
            scan.header.frame_id = "laser" if number == 4 else "base_link"
            scan.header.stamp.sec = 5 if number == 3 else 0
            front.publish(scan)
            power.publish(BatteryState(percentage=[math.nan, 62.0][number % 2]))
            time.sleep(0.2)
        for words in (
            "key='rejected_scans', value='5'",
            "its frame 'laser'; publish one, or set ros.scan_pose; goes on with no lidar",
            "signal wrong: signals/wrong is a std_msgs/msg/String",
            "signal mute: nobody publishes signals/mute",
        ):
            wait_for(lambda words=words: words in said(diagnostics[-9:]), 15)
        assert plans[-1].level == pytest.approx(0.62, abs=0.01) and not plans[-1].clutter
        before = Conditions.from_json(told[-1].json)
        (rise, _), (fall, _) = before.signals["bell"]
        assert fall == rise + 1 and before.signals["door"][-1][1]
        fleet.stop("scheduler")
        fleet.start("scheduler")
        wait_for(lambda: plans[-1].epoch > before.version[0] and bell.get_subscription_count())
        wait_for(lambda: bell.publish(Bool(data=True)) or plans[-1].informed[0] > before.version[0])
        ticks_pass(plans, 4)
        result = finished(fleet)
    after = Conditions.from_json(told[-1].json).signals["bell"]
    changes = np.flatnonzero(np.diff(result.signals["bell"])) + 1
    # The monitor hears the bell itself, and may do so before the new scheduler does.
    assert changes.tolist()[:-1] == [rise, fall] and fall < changes[-1] <= after[-1][0]


def test_a_turtlebots_scans_find_a_cart_in_a_curve_and_a_mute_battery_is_named(tmp_path):
    battery = {"lasts": "2h", "charges_in": "1h", "docks": "left"}
    robot = {"start": [3, 2], "sensor_range": 3.5, "battery": battery, "ros": {}}
    walls = {"north": {"x": [0, 6], "y": [3.6, 4]}, "east": {"x": [5.5, 6], "y": [0, 3.6]}}
    keys = small(dt=0.25, defaults=QUICK, robots={"a": robot}, obstacles=walls, tasks={})
    with RosFleet(tmp_path, keys, sim=False).start("scheduler", "a_agent") as fleet:
        node, plans = fleet.node, fleet.watch(msg.Plan, "a/status")
        diagnostics = fleet.watch(DiagnosticArray, "/diagnostics")
        odometry, lidar = (
            node.create_publisher(*each, SENSOR)
            for each in ((Odometry, "a/odom"), (LaserScan, "a/scan"))
        )

        def pivot():  # at 1 rad/s, so that its heading is the time
            state = Odometry(child_frame_id="base_link")
            state.header.stamp, pose = node.get_clock().now().to_msg(), state.pose.pose
            pose.position.x, pose.position.y = 3.0, 2.0
            pose.orientation = heading(nanoseconds(state.header.stamp) / 1e9)
            odometry.publish(state)

        def sweep():  # stamped at its end, with the last ray first
            scan = LaserScan(
                angle_increment=math.tau / 360, time_increment=0.2 / 360, range_max=3.5
            )
            scan.header.stamp, scan.header.frame_id = node.get_clock().now().to_msg(), "base_link"
            yaws = nanoseconds(scan.header.stamp) / 1e9 - 0.2 * np.arange(360) / 360
            edges = fleet.scenario.walls.pieces
            scan.ranges = cast(np.full(360, 3 + 2j), yaws + ANGLES, edges, [(2, 1, 0.25)]).tolist()
            lidar.publish(scan)

        node.create_timer(0.03, pivot)
        node.create_timer(0.2, sweep)
        wait_for(lambda: fleet.call("start").success)
        wait_for(lambda: "no level on a/battery_state" in said(diagnostics[-4:]))
        cells = np.reshape(plans[-1].clutter, (-1, 4))[:, :2]
    assert len(cells) >= 3 and np.hypot(*(0.1 * cells + 0.05 - [2, 1]).T).max() < 0.45


def test_without_the_scheduler_an_alarm_is_still_judged_and_a_battery_is_warned_of(tmp_path):
    battery = {"lasts": "10min", "charges_in": "1min", "docks": "left"}
    keys = small(dt=0.25, defaults={**QUICK, "battery": battery}, signals={"bell": {}})
    keys["tasks"] = {"answer": "bell -> eventually[0,3s] a in right"}
    keys["simulation"] = {"steps": 45, "signals": {"bell": [22, 23]}}
    with RosFleet(tmp_path, keys).start() as fleet:
        ticks_pass(fleet.watch(msg.Plan, "a/status"), 1)
        fleet.stop("scheduler")
        summary = fleet.summary()
    assert not summary["held"] and summary["tasks"]["answer"]["violated_ticks"] == 1
    assert "bell changes unheard by the scheduler" in fleet.log("monitor")
    for name in ("a_agent", "monitor"):
        assert "no dock is booked for a, which reaches its reserve in 8 min" in fleet.log(name)
