"""The one description of a fleet's processes, which the launch files and the starter share."""

from __future__ import annotations

import math
import os
import sys
from dataclasses import dataclass
from pathlib import Path

from stl_mpc_agent.base.source import Source
from stl_mpc_core.errors import InputError, unknown
from stl_mpc_core.planning.margins.movers import mover_of
from stl_mpc_core.world.robot import Robot
from stl_mpc_core.world.scenario import Scenario

TRACE_LIMIT = 1000.0  # megabytes of trace that a run with no end keeps
_LONGEST_STOP, _SPARE_TICKS = 5, 10  # a stop may take 5 times the ticks of braking, and 10 more
_SETTLING_SECONDS = 2.0  # more, for a real robot to come to rest after its plan has
# With no multicast, Cyclone DDS finds only the first 10 or 33 processes. A domain has 120 places.
_CYCLONE = "<Discovery><MaxAutoParticipantIndex>119</MaxAutoParticipantIndex></Discovery>"


@dataclass(frozen=True)
class Process:
    """A Process describes one node to start, whether by `ros2 launch` or directly."""

    executable: str
    name: str
    arguments: tuple[str, ...]
    seconds_to_exit: float = 0.0  # that it may need after Ctrl-C, to bring its robot to rest

    @property
    def command(self) -> list[str]:
        """The command line that starts the node where there is no `ros2 run`."""
        folder = "simulation" if self.executable == "simulator" else "nodes"
        program = f"from stl_mpc_agent.{folder}.{self.executable}_node import main; main()"
        return [sys.executable, "-c", program, *self.arguments]


def simulated(scenario: Scenario) -> list[str]:
    """Return the names of the robots that the simulator plays: all but the external ones."""
    return sorted(scenario.robots.keys() - set(scenario.simulation.external))


def seconds_to_exit(scenario: Scenario, robot: Robot) -> float:
    """Return the longest that an agent stays after Ctrl-C. A stop may be put off for a wall."""
    ticks = _LONGEST_STOP * mover_of(scenario, robot).ramp + _SPARE_TICKS
    return ticks * scenario.dt + _SETTLING_SECONDS


def agent(source: Source, scenario: Scenario, robot: str, *options: str) -> Process:
    """Return the process of that robot's agent."""
    if robot not in scenario.robots:
        raise InputError(unknown("robot", robot, scenario.robots))
    arguments = (*source.arguments, "--robot", robot, *options)
    seconds = seconds_to_exit(scenario, scenario.robots[robot])
    return Process("agent", f"{robot}_agent", arguments, seconds)


def console(source: Source, host: str = "127.0.0.1", port: str = "0") -> Process:
    """Return the process of the web console."""
    return Process("console", "console", (*source.arguments, f"--host={host}", f"--port={port}"))


def state_options(state: str) -> list[str]:
    """Return the `--state` flag for that folder, or no flag if it is empty text."""
    return [f"--state={Path(state).expanduser().resolve()}"] if state else []


def fleet(
    source: Source,
    scenario: Scenario,
    *,
    sim: bool = True,
    agents: bool = True,
    autostart: bool | None = None,
    steps: int | None = None,
    out: str | None = None,
    state: str = "",
    trace_limit: float = TRACE_LIMIT,
) -> list[Process]:
    """Return a fleet's processes: the scheduler, the monitor, and any simulator and agents.

    By default a simulation starts itself and ends after the scenario's steps. Real robots wait for
    the service `start`, and their run has no end.
    """
    steps = (scenario.simulation.steps if sim else 0) if steps is None else steps
    if steps < 0:
        raise InputError(f"steps must be 0, for no end, or more; found {steps}")
    if autostart is None:
        autostart = sim and not scenario.simulation.external
    if not 0 < trace_limit < math.inf:
        raise InputError(f"trace_limit must be megabytes, more than 0; found {trace_limit:g}")
    sim_flag = ["--sim"] if sim else []
    state_flag = state_options(state)
    scheduler = ["--stop-on-exit", *(["--autostart", "--await-monitor"] if autostart else [])]
    monitor = [f"--steps={steps}", *([f"--out={Path(out).expanduser()}"] if out else [])]
    monitor.append(f"--trace-limit={trace_limit}")
    processes = [
        Process("scheduler", "scheduler", (*source.arguments, *sim_flag, *state_flag, *scheduler)),
        Process("monitor", "monitor", (*source.arguments, *sim_flag, *monitor)),
    ]
    if sim:
        options = ["--start-joiners"] if agents else []
        processes.append(
            Process("simulator", "simulator", (*source.arguments, *state_flag, *options))
        )
    for robot in scenario.robots if agents else ():
        own = [] if robot in scenario.simulation.external else sim_flag
        processes.append(agent(source, scenario, robot, *own, *state_flag))
    return processes


def environment(local: bool) -> dict[str, str]:
    """Return what to add to each process's environment. `local` keeps DDS on this machine."""
    added = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}  # idle BLAS threads spin
    layout = "RCUTILS_CONSOLE_OUTPUT_FORMAT"
    added[layout] = os.environ.get(layout, "[{severity}] [{name}]: {message}")
    added.update(_fast_dds())
    added["CYCLONEDDS_URI"] = ",".join(filter(None, [_CYCLONE, os.environ.get("CYCLONEDDS_URI")]))
    if local:
        added["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
        if os.environ.get("ROS_DISTRO") == "humble":
            added["ROS_LOCALHOST_ONLY"] = "1"
    return added


def join_quietly() -> None:
    """Give this process the fleet's environment, before it joins a running fleet.

    A tool that joins without it could make the fleet's commands late.
    """
    os.environ.update(environment(local=False))


def _fast_dds() -> dict[str, str]:
    """Return the variables that select our Fast DDS profile, or none if the user has set any.

    The profile, `fastdds.xml`, says what it is for.
    """
    old, new = "FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE"
    transports = "FASTDDS_BUILTIN_TRANSPORTS"  # ignored if discovery is confined to this machine
    if any(map(os.environ.get, (old, new, transports))):
        return {}
    prefixes = os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep)
    is_version_2 = any(Path(prefix, "share", "fastrtps").is_dir() for prefix in prefixes)
    variable = old if is_version_2 else new  # version 3 warns of the old name
    return {variable: str(Path(__file__).parent.with_name("fastdds.xml")), transports: "UDPv4"}
