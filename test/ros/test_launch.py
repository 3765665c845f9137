"""The launch files, wherever launch_ros is installed, and what they give RViz."""

import shutil
import signal
import subprocess
from importlib.util import find_spec

import psutil
import pytest
import yaml
from helpers import ROOT, small

from benchmarks.ros_fleet import private_environment, wait_for
from stl_mpc_agent.launching.rviz import fitted_config, frame_arguments
from stl_mpc_core import load_scenario

needs_launch = pytest.mark.skipif(
    not (find_spec("launch_ros") and shutil.which("ros2")), reason="launch_ros is not installed"
)


def launch(file, environment=None, **arguments):
    command = [
        "ros2",
        "launch",
        "stl_mpc",
        f"{file}.launch.py",
        *(f"{k}:={v}" for k, v in arguments.items()),
    ]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    return psutil.Popen(command, env=environment or private_environment(), **pipes)


@needs_launch
def test_the_demo_launches_in_a_namespace():
    process = launch("surveillance", rviz=False, steps=40, namespace="lab", solver="cbc")
    text = process.communicate(timeout=120)[0]
    assert process.returncode == 0 and "Every task held (40 ticks)" in text, text


@needs_launch
def test_a_violation_fails_the_launch(tmp_path):
    keys = small(dt=0.1, defaults={"max_accel": 75}, simulation={"steps": 25, "stalls": {"a": 2}})
    (tmp_path / "s.yaml").write_text(yaml.safe_dump(keys))
    process = launch("fleet", scenario=tmp_path / "s.yaml", rviz=False)
    text = process.communicate(timeout=120)[0]
    assert process.returncode == 1 and "VIOLATED" in text and "Traceback" not in text, text


@needs_launch
def test_a_robot_named_like_a_boolean_launches_apart_and_is_respawned(tmp_path):
    keys = small(dt=0.2, defaults={"max_accel": 20}, robots={"off": {"start": [3, 2]}}, tasks={})
    (tmp_path / "s.yaml").write_text(yaml.safe_dump(keys))
    environment, trace = private_environment(), tmp_path / "trace.csv"
    common = {"environment": environment, "scenario": tmp_path / "s.yaml"}
    fleet = launch("fleet", rviz=False, agents=False, steps=0, out=tmp_path, **common)
    robot = launch("robot", robot="off", **common)
    try:
        wait_for(lambda: trace.exists() and trace.read_text().count("\n") > 5)
        (agent,) = robot.children()
        agent.kill()
        wait_for(lambda: set(robot.children()) - {agent})
        wait_for(lambda: robot.children()[0].children())
    finally:
        for process in (fleet, robot):
            process.send_signal(signal.SIGINT)
    text = fleet.communicate(timeout=60)[0] + robot.communicate(timeout=60)[0]
    assert (tmp_path / "report.html").exists() and "Traceback" not in text, text


@needs_launch
def test_a_respawned_agent_keeps_a_pushed_namespace_and_remappings(tmp_path):
    (tmp_path / "outer.launch.py").write_text(
        "from launch import LaunchDescription\n"
        "from launch.actions import GroupAction, IncludeLaunchDescription\n"
        "from launch_ros.actions import PushRosNamespace, SetRemap\n"
        "def generate_launch_description():\n"
        f"    inner = IncludeLaunchDescription({str(ROOT / 'launch' / 'robot.launch.py')!r},\n"
        "        launch_arguments=[('scenario', 'surveillance'), ('robot', 'r1')])\n"
        "    outer = [PushRosNamespace('lab'), SetRemap('r1/odom', 'wheels')]\n"
        "    return LaunchDescription([GroupAction([*outer, inner])])\n"
    )
    command = ["ros2", "launch", tmp_path / "outer.launch.py"]
    with psutil.Popen(command, env=private_environment()) as process:
        try:
            (first,) = wait_for(process.children)
            wait_for(first.children)
            first.kill()
            (second,) = wait_for(lambda: set(process.children()) - {first})
            wait_for(second.children)
            assert {"__ns:=/lab", "r1/odom:=wheels"} <= set(second.cmdline())
        finally:
            process.send_signal(signal.SIGINT)


def test_rviz_gets_a_fixed_frame_that_exists_and_a_view_of_the_workspace():
    scenario = load_scenario(small(frame="lab", workspace={"x": [0, 60], "y": [0, 40]}))
    shipped = (ROOT / "config" / "fleet.rviz").read_text()
    manager = yaml.safe_load(fitted_config(shipped, scenario))["Visualization Manager"]
    assert frame_arguments(scenario)[:2] == ["--frame-id", manager["Global Options"]["Fixed Frame"]]
    assert manager["Global Options"]["Fixed Frame"] == "lab"
    view = manager["Views"]["Current"]
    assert view["Focal Point"]["Y"] == 20 and view["Distance"] > 60
    assert manager["Displays"][0]["Topic"]["Value"] == "markers"
