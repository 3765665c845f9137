"""The fleet's processes as launch_ros actions. The launch files only choose their arguments."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

from ament_index_python.packages import get_package_share_directory
from launch import LaunchDescription, logging
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch_ros.actions import Node

from stl_mpc_agent.base.source import Source
from stl_mpc_agent.launching import bringup
from stl_mpc_agent.launching.ending import Ending
from stl_mpc_agent.launching.rviz import fitted_config, frame_arguments
from stl_mpc_core.errors import InputError
from stl_mpc_core.results.folder import make_folder
from stl_mpc_core.world.files.text import to_number
from stl_mpc_core.world.scenario import Scenario

# By launch argument, its default and its help text.
_SHARED = {
    "namespace": ("", "The namespace of the fleet's nodes and topics"),
    "use_sim_time": ("false", "Follow /clock"),
    "solver": ("", "highs, cbc, bonmin or gurobi, in place of the scenario's"),
    "search": ("", "anytime or exact, in place of the scenario's"),
    "state": ("", "A folder for what must outlast a power cut"),
}
_FLEET = {
    "sim": ("true", "Simulate the robots; false for real ones"),
    "rviz": ("true", "Open RViz"),
    "console": ("false", "Serve the web console, and print its address"),
    "console_host": ("127.0.0.1", "The address on which it listens"),
    "console_port": ("0", "Its port; 0 for a free one"),
    "steps": ("auto", "Ticks to run, 0 for no end; auto is the scenario's if simulated, else 0"),
    "out": ("", "A folder for trace.csv, summary.json and report.html"),
    "trace_limit": (f"{bringup.TRACE_LIMIT:g}", "Megabytes of trace that a run with no end keeps"),
    "agents": ("true", "Start every robot's agent here; false if each has its own computer"),
    "autostart": ("auto", "Start without the service `start`; auto does so if all is simulated"),
}
_SCENARIO = "A scenario file, or the name of a bundled one"


def fleet_description(scenario: str | None = None) -> LaunchDescription:
    """Return the launch description of a whole fleet. `scenario` is that argument's default."""
    return description(_fleet, {"scenario": (scenario, _SCENARIO), **_FLEET, **_SHARED})


def robot_description() -> LaunchDescription:
    """Return the launch description of one real robot's agent."""
    arguments = {"scenario": (None, _SCENARIO), "robot": (None, "The robot's name in the scenario")}
    return description(_robot, {**arguments, **_SHARED})


def description(
    build: Callable[[dict[str, str]], list[Node]], arguments: dict[str, Any]
) -> LaunchDescription:
    """Return a launch description that declares the arguments, and starts what `build` returns.

    `arguments` has each one's default and help text, by name. `build` gets their values.
    """
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=text)
        for name, (default, text) in arguments.items()
    ]
    nodes = OpaqueFunction(function=lambda context: build(context.launch_configurations))
    return LaunchDescription([*declared, nodes])


def flag(given: dict[str, str], name: str) -> bool:
    """Return a launch argument as a Boolean, or raise an InputError."""
    if given[name].lower() not in ("true", "false", "1", "0"):
        raise InputError(f"{name} must be true or false, found {given[name]!r}")
    return given[name].lower() in ("true", "1")


def _source(given: dict[str, str]) -> Source:
    return Source(given["scenario"], given["solver"], given["search"])


def _fleet(given: dict[str, str]) -> list[Node]:
    source = _source(given)
    sim = flag(given, "sim")
    agents = flag(given, "agents")
    scenario = source.load()
    if given["steps"] != "auto" and not given["steps"].isdecimal():
        raise InputError(f"steps must be a whole number, found {given['steps']!r}")
    if (trace_limit := to_number(given["trace_limit"])) is None:
        raise InputError(f"trace_limit must be a number, found {given['trace_limit']!r}")
    steps = int(given["steps"]) if given["steps"] != "auto" else scenario.simulation.steps * sim
    processes = bringup.fleet(
        source,
        scenario,
        sim=sim,
        agents=agents,
        autostart=None if given["autostart"] == "auto" else flag(given, "autostart"),
        steps=steps,
        out=given["out"],
        state=given["state"],
        trace_limit=trace_limit,
    )
    if given["out"]:
        make_folder(given["out"])  # now, since no failure of the monitor ends a real fleet's launch
    real = not sim or bool(scenario.simulation.external)
    local = sim and agents and not real
    ending = Ending(real, endless=not steps, respawn=not sim)
    nodes = [ending.node(process, _node_options(given, local)) for process in processes]
    if flag(given, "console"):
        console = bringup.console(source, given["console_host"], given["console_port"])
        nodes.append(ending.onlooker(console, _node_options(given, local)))
    return nodes + (_rviz(given, scenario, local, ending) if flag(given, "rviz") else [])


def _robot(given: dict[str, str]) -> list[Node]:
    source = _source(given)
    agent = bringup.agent(
        source, source.load(), given["robot"], *bringup.state_options(given["state"])
    )
    return [
        Ending(real=True, endless=True, respawn=True).node(agent, _node_options(given, local=False))
    ]


def _node_options(given: dict[str, str], local: bool) -> dict[str, Any]:
    """Return the keyword arguments that every Node action gets. `local` keeps DDS here."""
    return {
        "namespace": given["namespace"] or None,
        "parameters": [{"use_sim_time": flag(given, "use_sim_time")}],
        "additional_env": bringup.environment(local),
    }


def _rviz(given: dict[str, str], scenario: Scenario, local: bool, ending: Ending) -> list[Node]:
    """Return the actions for RViz, and for the transform that names its fixed frame."""
    shipped = Path(get_package_share_directory("stl_mpc")) / "config" / "fleet.rviz"
    config = Path(logging.launch_config.log_dir) / "fleet.rviz"
    config.write_text(fitted_config(shipped.read_text(), scenario))
    common = _node_options(given, local)
    return [
        Node(
            package="tf2_ros",
            executable="static_transform_publisher",
            arguments=frame_arguments(scenario),
            **common,
        ),
        ending.viewer(["-d", str(config)], common),
    ]
