"""The one description of a fleet's processes, which the launch files and the starter share."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path

from stl_mpc_core.errors import InputError, unknown
from stl_mpc_core.planning.loops import candidate_loops
from stl_mpc_core.world.loader import find_scenario, load_scenario
from stl_mpc_core.world.robots import INTEGRATORS
from stl_mpc_core.world.scenario import Scenario


@dataclass(frozen=True)
class Process:
    executable: str
    name: str
    arguments: tuple[str, ...]


def load_for_ros(source: str) -> Scenario:
    scenario = load_scenario(source)
    for name, robot in scenario.robots.items():
        if robot.model.name not in INTEGRATORS:
            raise InputError(
                f"{source}: robot {name}: on ROS the model must be {' or '.join(INTEGRATORS)};"
                " for a wheeled robot, add ros: {command: twist, drive: differential}"
            )
    if scenario.planner.terminal == "none":
        raise InputError(
            f"{source}: terminal: none guarantees nothing, and is for `stl-mpc run` only"
        )
    candidate_loops(scenario)  # refuses a mission that is too long, before any process starts
    return scenario


def simulated(scenario: Scenario) -> list[str]:
    return sorted(scenario.robots.keys() - set(scenario.simulation.external))


def _path(source: str) -> str:
    return str(find_scenario(source).resolve())


def agent(source: str, scenario: Scenario, robot: str) -> Process:
    if robot not in scenario.robots:
        raise InputError(unknown("robot", robot, scenario.robots))
    return Process("agent", f"{robot}_agent", (_path(source), "--robot", robot))


def fleet(
    source: str,
    scenario: Scenario,
    *,
    sim: bool = True,
    agents: bool = True,
    autostart: bool | None = None,
    steps: int | None = None,
    out: str | None = None,
) -> list[Process]:
    """By default a simulation starts itself and ends, and real robots wait and go on."""
    path = _path(source)
    steps = (scenario.simulation.steps if sim else 0) if steps is None else steps
    if steps < 0:
        raise InputError(f"steps must be 0, for no end, or more; found {steps}")
    if autostart is None:
        autostart = sim and not scenario.simulation.external
    monitor = [path, f"--steps={steps}", *["--sim"] * sim]
    monitor += [f"--out={Path(out).expanduser()}"] if out else []
    return [
        Process("scheduler", "scheduler", (path, "--stop-on-exit", *["--autostart"] * autostart)),
        Process("monitor", "monitor", tuple(monitor)),
        *[Process("simulator", "simulator", (path,))] * sim,
        *(agent(source, scenario, robot) for robot in scenario.robots if agents),
    ]


def environment(local: bool) -> dict[str, str]:
    """What to add to each process's environment. `local` keeps DDS on this machine."""
    added = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}  # idle BLAS threads spin
    layout = "RCUTILS_CONSOLE_OUTPUT_FORMAT"
    added[layout] = os.environ.get(layout, "[{severity}] [{name}]: {message}")
    added.update(_fast_dds())
    if local:
        added["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
        if os.environ.get("ROS_DISTRO") == "humble":
            added["ROS_LOCALHOST_ONLY"] = "1"
    return added


def _fast_dds() -> dict[str, str]:
    """The profile says what it is for. A user's own configuration of Fast DDS stands."""
    old, new = "FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE"
    transports = "FASTDDS_BUILTIN_TRANSPORTS"  # ignored if discovery is confined to this machine
    if any(map(os.environ.get, (old, new, transports))):
        return {}
    profile = old if os.environ.get("ROS_DISTRO") in ("humble", "iron", "jazzy") else new
    return {profile: str(Path(__file__).with_name("fastdds.xml")), transports: "UDPv4"}
