"""What other packages and tools rely on: topics, services, the messages and the map."""

import os
import subprocess
import sys

import numpy as np
from helpers import on_the_building
from nav_msgs.msg import OccupancyGrid
from rclpy.serialization import serialize_message

from benchmarks.ros_fleet import RosFleet, wait_for
from stl_mpc_agent.base.runtime import LATEST
from stl_mpc_agent.launching import bringup
from stl_mpc_msgs.msg import Plan

RELEASED_TOPICS = {
    "/active_set": "stl_mpc_msgs/msg/ActiveSet",
    "/a/directive": "stl_mpc_msgs/msg/Directive",
    "/a/plan": "stl_mpc_msgs/msg/Plan",
    "/a/predicted_path": "nav_msgs/msg/Path",
    "/a/odom": "nav_msgs/msg/Odometry",
    "/a/cmd_accel": "geometry_msgs/msg/AccelStamped",
    "/robustness": "stl_mpc_msgs/msg/Robustness",
    "/markers": "visualization_msgs/msg/MarkerArray",
    "/simulated_tick": "stl_mpc_msgs/msg/SimulatedTick",
    "/diagnostics": "diagnostic_msgs/msg/DiagnosticArray",
}
RELEASED_SERVICES = ["/start", "/emergency_stop", "/resume", "/a/emergency_stop", "/a/resume"]


def test_the_released_interfaces_the_map_and_a_short_status(tmp_path):
    keys = on_the_building(robots={"a": {"start": [5, 6]}, "b": {"start": [9, 6]}}, groups={})
    keys["tasks"] = {room: f"eventually[0,10min] b in {room}" for room in ("office", "servers")}
    keys["simulation"] = {"external": ["a"]}
    with RosFleet(tmp_path, keys).start() as fleet:
        grids = fleet.watch(OccupancyGrid, "mission_map", LATEST)
        statuses, plans = (fleet.watch(Plan, f"b/{topic}", LATEST) for topic in ("status", "plan"))
        node = fleet.node
        topics = set(RELEASED_TOPICS.items())
        wait_for(lambda: topics <= {(n, k[0]) for n, k in node.get_topic_names_and_types()})
        services = {(name, "std_srvs/srv/Trigger") for name in RELEASED_SERVICES}
        wait_for(lambda: services <= {(n, k[0]) for n, k in node.get_service_names_and_types()})
        grid = wait_for(lambda: grids)[0]
        assert (np.reshape(grid.data, (260, 380)) == fleet.scenario.map.grid.values).all()
        assert grid.info.origin.position.x == -0.5 and not node.count_publishers("/map")
        assert wait_for(lambda: plans)[-1].trajectory.states
        assert len(serialize_message(wait_for(lambda: statuses)[-1])) < 400


def test_cyclone_finds_a_whole_fleet_on_one_machine(monkeypatch):
    monkeypatch.setenv("CYCLONEDDS_URI", "file:///mine.xml")
    ours, theirs = bringup.environment(local=True)["CYCLONEDDS_URI"].split(",")
    assert "<MaxAutoParticipantIndex>119<" in ours and theirs == "file:///mine.xml"


def test_a_package_that_depends_on_stl_mpc_builds_against_the_messages(tmp_path):
    (tmp_path / "package.xml").write_text(
        '<package format="3"><name>user</name><version>0.0.0</version><description>A user'
        '</description><maintainer email="a@example.invalid">a</maintainer><license>MIT</license>'
        "<depend>stl_mpc</depend><export><build_type>ament_cmake</build_type></export></package>"
    )
    (tmp_path / "CMakeLists.txt").write_text(
        "cmake_minimum_required(VERSION 3.16)\nproject(user)\n"
        "find_package(ament_cmake REQUIRED)\nfind_package(stl_mpc_msgs REQUIRED)\n"
        "add_executable(user user.cpp)\ntarget_link_libraries(user ${stl_mpc_msgs_TARGETS})\n"
        "ament_package()\n"
    )
    (tmp_path / "user.cpp").write_text(
        "#include <stl_mpc_msgs/msg/plan.hpp>\n"
        "int main() { return stl_mpc_msgs::msg::Plan::PAUSED; }\n"
    )
    python = f"-DPython3_EXECUTABLE={sys.executable}"
    command = [sys.executable, "-m", "colcon", "build", "--cmake-args", python]
    done = subprocess.run(command, cwd=tmp_path, env=os.environ, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert subprocess.run(tmp_path / "build" / "user" / "user").returncode == Plan.PAUSED
