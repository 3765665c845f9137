"""The nodes' topics and services, and how they start."""

import math
import os
import re
import time

import numpy as np
import psutil
import pytest
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import AccelStamped
from helpers import small
from nav_msgs.msg import Odometry, Path
from rosgraph_msgs.msg import Clock
from visualization_msgs.msg import MarkerArray

from benchmarks.missions import shuttles
from benchmarks.ros_fleet import RosFleet, wait_for
from stl_mpc_agent.base.runtime import LATEST
from stl_mpc_agent.launching import bringup
from stl_mpc_msgs.msg import ActiveSet, Plan, Robustness

SIM_TIME = ["--ros-args", "-p", "use_sim_time:=true"]


def test_nobody_moves_until_a_late_robot_has_joined(tmp_path):
    robots = {
        "a": {"start": [3, 2]},
        "b": {"start": [0, 1], "model": "single_integrator", "max_speed": 9},
    }
    keys = small(dt=0.1, robots=robots, defaults={"max_accel": 75, "radius": 0.1})
    keys["tasks"]["b"] = "eventually[0,9] b.y >= 2"
    with RosFleet(tmp_path, keys, steps=40).start(without=["b_agent"]) as fleet:
        commands, odometry = (
            fleet.watch(AccelStamped, "sim/a/command"),
            fleet.watch(Odometry, "a/odom"),
        )
        active, values = fleet.watch(ActiveSet, "active_set"), fleet.watch(Robustness, "robustness")
        wait_for(lambda: odometry and "waiting for b\n" in fleet.log("scheduler"))
        time.sleep(5)
        assert not commands and odometry[-1].pose.pose.position.x == 3
        assert not fleet.call("start").success
        fleet.start("b_agent")
        wait_for(lambda: len(commands) > 15)
        plans, paths = (
            fleet.watch(Plan, "a/plan", LATEST),
            fleet.watch(Path, "a/predicted_path", LATEST),
        )
        assert fleet.summary()["held"]
        assert plans[0].trajectory.period == 10 and paths[0].header.frame_id == "map"
        assert min(pose.pose.position.x for pose in paths[0].poses) < 2
        assert {message.tick for message in active} >= set(range(0, 30, 3))
        assert {name for message in active for name in message.robots} == {"a", "b"}
        assert math.isnan(values[0].robustness[0]) and min(values[-1].least) > 0


def test_nobody_starts_while_the_simulator_cannot_hear_the_scheduler(tmp_path):
    robots = {"a": {"start": [3, 2]}, "b": {"start": [3, 1], "ros": {"command": "accel"}}}
    with RosFleet(tmp_path, small(robots=robots)).start(without=["simulator"]) as fleet:
        fleet.start("simulator", after=["--ros-args", "-r", "active_set:=undiscovered"])
        wait_for(lambda: "waiting for the scheduler" in fleet.log("simulator"))
        time.sleep(3)
        assert fleet.call("start").message == "waiting for a, b"


def test_ten_robots_that_start_together_each_get_their_first_command(tmp_path):
    routes = [[(1 + i, 1), (1 + i, 4)] for i in range(10)]
    at_once = {f"r{i}": f"eventually[1,1] r{i}.vy >= 0.1" for i in range(10)}
    with RosFleet(tmp_path, shuttles(routes, 12, once=at_once), steps=4).start() as fleet:
        summary = fleet.summary()
    rows = [row.split(",") for row in (fleet.out / "trace.csv").read_text().splitlines()[1:11]]
    assert summary["late_commands"] == 0 and not summary["events"]
    assert [float(row[7]) > 0 for row in rows] == [True] * 10


def test_no_node_opens_a_shared_memory_port_or_looks_up_types(tmp_path):
    with RosFleet(tmp_path, small(), steps=0).start() as fleet:
        wait_for(lambda: (fleet.out / "trace.csv").exists())
        mapped = [entry.path for p in fleet.running.values() for entry in p.memory_maps()]
        threads = [psutil.Process(t.id).name() for t in fleet.running["monitor"].threads()]
    assert not [name for name in threads if name.startswith("dds.tls")]
    assert not [path for path in mapped if re.match(r"/dev/shm/fast\w+_port", path)]


def test_a_users_own_dds_profile_stands(monkeypatch):
    monkeypatch.setattr(os, "environ", {"FASTRTPS_DEFAULT_PROFILES_FILE": "mine.xml"})
    assert not [name for name in bringup.environment(local=True) if name.startswith("FAST")]


def busiest_share(fleet):
    def used():
        processes = [q for p in fleet.running.values() for q in (p, *p.children())]
        return np.array([sum(process.cpu_times()[:2]) for process in processes])

    before = used()
    time.sleep(2)
    return (used() - before).max() / 2


@pytest.mark.parametrize("sim_time", [False, True])
def test_an_idle_or_paused_fleet_does_not_spin(tmp_path, sim_time):
    with RosFleet(tmp_path, small(), autostart=False) as fleet:
        clock = fleet.node.create_publisher(Clock, "/clock", 1)  # it never ticks
        fleet.start(after=SIM_TIME if sim_time else [])
        if sim_time:
            wait_for(lambda: clock.get_subscription_count() == 4)
            wait_for(lambda: "following another node's /clock" in fleet.log("simulator"))
            wait_for(fleet.running["a_agent"].children)
            wait_for(lambda: busiest_share(fleet) < 0.1, 20)  # until that solver has been imported
        else:
            wait_for(lambda: "ready; call the service" in fleet.log())
        assert busiest_share(fleet) < 0.1  # a busy loop takes ten times that
        assert fleet.node.count_publishers("/clock") == 1


def test_with_sim_time_the_simulator_is_the_clock(tmp_path):
    with RosFleet(tmp_path, small(dt=0.2, defaults={"max_accel": 20}), steps=15).start(
        after=SIM_TIME
    ) as fleet:
        commands = fleet.watch(AccelStamped, "sim/a/command")
        assert fleet.summary()["held"] and commands[-1].header.stamp.sec < 100


def test_a_second_clock_ends_the_simulator_unless_external_robots_made_it_wait(tmp_path):
    with (
        RosFleet(tmp_path / "mixed", small(simulation={"external": ["a"]})) as mixed,
        RosFleet(tmp_path / "alone", small()) as alone,
    ):
        mixed.start("simulator", after=SIM_TIME)
        wait_for(lambda: "waiting for /clock" in mixed.log())
        alone.start("simulator", after=SIM_TIME)
        wait_for(lambda: "so the simulator does" in alone.log())
        for fleet in (mixed, alone):
            fleet.node.create_publisher(Clock, "/clock", 1)
        assert alone.running["simulator"].wait(60) == 2
        assert "start it before the fleet" in alone.log()
        wait_for(lambda: "following another node's /clock" in mixed.log())


def test_a_clock_that_is_two_seconds_off_is_reported_before_anything_moves(tmp_path):
    keys = small(simulation={"external": ["a"]})
    with (
        RosFleet(tmp_path, keys, autostart=True)
        .start("scheduler")
        .start("a_agent", after=SIM_TIME) as fleet
    ):
        clock, odometry = (
            fleet.node.create_publisher(*a, 1) for a in ((Clock, "/clock"), (Odometry, "a/odom"))
        )

        def tick():
            message = Odometry()
            message.header.stamp.sec, message.header.stamp.nanosec = divmod(
                time.time_ns() + 2 * 10**9, 10**9
            )
            message.pose.pose.position.x = message.pose.pose.position.y = 3.0
            clock.publish(Clock(clock=message.header.stamp))
            odometry.publish(message)

        fleet.node.create_timer(0.02, tick)
        commands, health = (
            fleet.watch(AccelStamped, "sim/a/command"),
            fleet.watch(DiagnosticArray, "/diagnostics"),
        )
        wait_for(lambda: any("s from the scheduler's" in m.status[0].message for m in health))
        assert fleet.call("start").message == "waiting for a" and not commands


def test_markers_stay_well_formed_when_a_robot_has_failed(tmp_path):
    keys = small(
        dt=0.1,
        defaults={"max_accel": 75},
        simulation={"stalls": {"a": 8}},
        obstacles={"o": {"x": [0, 1], "y": [0, 1]}},
    )
    with RosFleet(tmp_path, keys, steps=25, autostart=False).start() as fleet:
        arrays = fleet.watch(MarkerArray, "markers")
        wait_for(lambda: fleet.call("start").success)
        fleet.summary()
    assert any(marker.text == "a: stalled" for marker in arrays[-1].markers)
    drawn = {
        marker.ns for array in arrays for marker in array.markers if marker.action == marker.ADD
    }
    assert drawn >= {
        "workspace",
        "regions",
        "obstacles",
        "robots",
        "lead_in",
        "loop",
        "trails",
        "turn",
        "robustness",
    }
    for array in arrays:
        assert len({(marker.ns, marker.id) for marker in array.markers}) == len(array.markers)
        for marker in array.markers:
            turn, points = (
                marker.pose.orientation,
                [marker.pose.position, marker.scale, *marker.points],
            )
            assert (
                math.hypot(turn.x, turn.y, turn.z, turn.w) == 1 and marker.header.frame_id == "map"
            )
            assert np.isfinite([(point.x, point.y, point.z) for point in points]).all()
