"""The fleet's processes as launch_ros actions. The launch files only choose their arguments."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

from ament_index_python.packages import get_package_share_directory
from launch import LaunchDescription, logging
from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch_ros.actions import Node

from stl_mpc_agent.base.source import Source
from stl_mpc_agent.launching import bringup
from stl_mpc_agent.launching.rviz import fitted_config, frame_arguments
from stl_mpc_core.errors import InputError
from stl_mpc_core.world.scenario import Scenario

_SHARED = {
    "namespace": ("", "The namespace of the fleet's nodes and topics"),
    "use_sim_time": ("false", "Follow /clock"),
    "solver": ("", "highs, cbc, bonmin or gurobi, in place of the scenario's"),
    "search": ("", "anytime or exact, in place of the scenario's"),
}
_FLEET = {
    "sim": ("true", "Simulate the robots; false for real ones"),
    "rviz": ("true", "Open RViz"),
    "steps": ("auto", "Ticks to run, 0 for no end; auto is the scenario's if simulated, else 0"),
    "out": ("", "A folder for trace.csv, summary.json and report.html"),
    "agents": ("true", "Start every robot's agent here; false if each has its own computer"),
    "autostart": ("auto", "Start without the service `start`; auto does so if all is simulated"),
}
_SCENARIO = "A scenario file, or the name of a bundled one"


def fleet_description(scenario: str | None = None) -> LaunchDescription:
    return _description(_fleet, {"scenario": (scenario, _SCENARIO), **_FLEET})


def robot_description() -> LaunchDescription:
    arguments = {"scenario": (None, _SCENARIO), "robot": (None, "The robot's name in the scenario")}
    return _description(_robot, arguments)


def _description(
    build: Callable[[dict[str, str]], list[Node]], arguments: dict[str, Any]
) -> LaunchDescription:
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=text)
        for name, (default, text) in {**arguments, **_SHARED}.items()
    ]
    nodes = OpaqueFunction(function=lambda context: build(context.launch_configurations))
    return LaunchDescription([*declared, nodes])


def _flag(given: dict[str, str], name: str) -> bool:
    if given[name].lower() not in ("true", "false", "1", "0"):
        raise InputError(f"{name} must be true or false, found {given[name]!r}")
    return given[name].lower() in ("true", "1")


def _source(given: dict[str, str]) -> Source:
    return Source(given["scenario"], given["solver"], given["search"])


def _fleet(given: dict[str, str]) -> list[Node]:
    source = _source(given)
    sim = _flag(given, "sim")
    agents = _flag(given, "agents")
    scenario = source.load()
    if given["steps"] != "auto" and not given["steps"].isdecimal():
        raise InputError(f"steps must be a whole number, found {given['steps']!r}")
    processes = bringup.fleet(
        source,
        scenario,
        sim=sim,
        agents=agents,
        autostart=None if given["autostart"] == "auto" else _flag(given, "autostart"),
        steps=None if given["steps"] == "auto" else int(given["steps"]),
        out=given["out"],
    )
    local = sim and agents and not scenario.simulation.external
    nodes = [_node(given, process, local, respawn=not sim) for process in processes]
    return nodes + (_rviz(given, scenario, local) if _flag(given, "rviz") else [])


def _robot(given: dict[str, str]) -> list[Node]:
    source = _source(given)
    agent = bringup.agent(source, source.load(), given["robot"])
    return [_node(given, agent, local=False, respawn=True)]


def _common(given: dict[str, str], local: bool) -> dict[str, Any]:
    return {
        "namespace": given["namespace"] or None,
        "parameters": [{"use_sim_time": _flag(given, "use_sim_time")}],
        "additional_env": bringup.environment(local),
    }


def _node(given: dict[str, str], process: bringup.Process, local: bool, respawn: bool) -> Node:
    """With real robots a node that crashes is started again. In a simulation it ends the run."""

    monitor = process.executable == "monitor"

    def on_exit(event: Any, context: Any) -> list[Any]:
        if context.is_shutdown:
            return []
        if monitor and event.returncode == 0:
            return [Shutdown(reason="the run is over")]
        if respawn and not monitor and event.returncode not in (2, 3):
            return []
        # Only an exception makes `ros2 launch` itself exit with a failure.
        cause = "a violation" if monitor and event.returncode == 1 else f"code {event.returncode}"
        raise RuntimeError(f"the node {process.name} exited with {cause}")

    return Node(
        package="stl_mpc",
        executable=process.executable,
        name=process.name,
        arguments=list(process.arguments),
        output="screen",
        on_exit=on_exit,
        respawn=respawn and not monitor,  # launch's own keeps the namespace and the remappings
        respawn_delay=0.5,
        **_common(given, local),
    )


def _rviz(given: dict[str, str], scenario: Scenario, local: bool) -> list[Node]:
    shipped = Path(get_package_share_directory("stl_mpc")) / "config" / "fleet.rviz"
    config = Path(logging.launch_config.log_dir) / "fleet.rviz"
    config.write_text(fitted_config(shipped.read_text(), scenario))
    common = _common(given, local)
    return [
        Node(
            package="tf2_ros",
            executable="static_transform_publisher",
            arguments=frame_arguments(scenario),
            **common,
        ),
        Node(package="rviz2", executable="rviz2", arguments=["-d", str(config)], **common),
    ]
