"""What the examples share: a node that owns the clock, starts the fleet and logs the truth."""

from __future__ import annotations

import argparse
import os
import random
import subprocess
import time
from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np
import rclpy
from builtin_interfaces.msg import Time
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions
from rosgraph_msgs.msg import Clock

from stl_mpc_agent.base.runtime import LATEST, NANO
from stl_mpc_agent.base.source import Source
from stl_mpc_agent.launching import bringup
from stl_mpc_core import Run, Scenario, SetupError, monitor
from stl_mpc_core.arrays import Array
from stl_mpc_core.results.recordings.signals_csv import HEADER, SIGNALS
from stl_mpc_core.results.table import describe_run
from stl_mpc_msgs.msg import ActiveSet


class World(Node):
    """A simulator, as the fleet sees real robots: through their topics alone."""

    step_seconds: float

    def __init__(self, scenario: Scenario) -> None:
        super().__init__("world")
        self.scenario, self.now, self.start = scenario, NANO, 0  # nanoseconds
        self.random = np.random.default_rng(0)
        self.door_log: list[tuple[float, str, int]] = []  # seconds, the door, and 1 for open
        self._time = self.create_publisher(Clock, "/clock", 1)
        self.create_subscription(ActiveSet, "active_set", self._on_active_set, LATEST)

    def _on_active_set(self, message: ActiveSet) -> None:
        self.start = message.run

    @property
    def seconds(self) -> float:
        """Since the fleet's tick 0, and negative before it."""
        return (self.now - self.start) / NANO if self.start else -1.0

    def stamp(self, at: int | None = None) -> Time:
        seconds, rest = divmod(self.now if at is None else at, NANO)
        return Time(sec=seconds, nanosec=rest)

    def advance(self) -> Mapping[str, Array]:
        self.now += round(self.step_seconds * NANO)
        self._time.publish(Clock(clock=self.stamp()))
        return self.step()

    def step(self) -> Mapping[str, Array]:
        """Move on by `step_seconds`, publish the sensors, and return the true positions."""
        raise NotImplementedError

    def close(self) -> None:
        """Called on every way out."""


def options(description: str | None, name: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--scenario", default=str(Path(__file__).with_name(f"{name}.yaml")))
    parser.add_argument("--windows", type=float, default=3, help="how long to run")
    parser.add_argument("--pace", type=float, default=1, help="simulated seconds in a real one")
    parser.add_argument("--out", type=Path, default=Path("results") / name)
    return parser


def drive(make: Callable[[Scenario], World], given: argparse.Namespace) -> tuple[World, Run]:
    """Run the fleet's own nodes against a world, and judge what really happened."""
    source = Source(given.scenario)
    scenario = source.load()
    os.environ.setdefault("ROS_DOMAIN_ID", str(random.randint(1, 100)))
    os.environ.update(bringup.environment(local=True))
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    world = make(scenario)
    executor = SingleThreadedExecutor()
    executor.add_node(world)
    out = str(given.out / "as_sensed")
    sim_time = ["--ros-args", "-p", "use_sim_time:=true"]
    described = bringup.fleet(source, scenario, sim=False, autostart=True, out=out)
    nodes = [subprocess.Popen([*process.command, *sim_time]) for process in described]
    rows = [",".join(["time", "robot", *scenario.axes])]
    try:
        due = time.monotonic()
        while world.seconds < given.windows * scenario.horizon * scenario.dt:
            if any(node.poll() is not None for node in nodes):
                raise SetupError("a node of the fleet has exited")
            for name, position in world.advance().items():
                if world.seconds >= 0:
                    rows.append(",".join([f"{world.seconds:.3f}", name, *map(str, position)]))
            # On a slow computer time slows down, and the agents still get their share of it.
            step = world.step_seconds / given.pace
            due = max(due + step, time.monotonic() + step / 2)
            while (left := due - time.monotonic()) > 0:
                executor.spin_once(timeout_sec=left)
    finally:
        for node in nodes:
            node.terminate()
        for node in nodes:
            node.wait()
        world.close()
        rclpy.shutdown()
    truth = given.out / "truth.csv"
    truth.write_text("\n".join(rows) + "\n")
    if scenario.doors:
        changes = (f"{max(at, 0):.3f},{name},{value}\n" for at, name, value in world.door_log)
        shut = (f"0,{name},0\n" for name in scenario.doors)
        (given.out / SIGNALS).write_text("".join([HEADER, *shut, *changes]))
    result = monitor(scenario, truth, out=given.out)
    print(f"\nBy the simulator's true states:\n\n{describe_run(result)}")
    return world, result
