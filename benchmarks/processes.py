"""Fleets as ROS processes at real-time speed: late commands, and each agent's CPU and memory."""

from __future__ import annotations

import tempfile
import time

import numpy as np
import yaml

from benchmarks.ros_fleet import RosFleet, wait_for
from stl_mpc_core.world.loader import BUNDLED


def _usage(fleet):
    """For each agent with its solver's process: CPU seconds, and resident megabytes."""
    families = [(p, *p.children()) for name, p in fleet.running.items() if name.endswith("_agent")]
    return np.array(
        [
            np.sum([(sum(p.cpu_times()[:2]), p.memory_info().rss / 1e6) for p in family], axis=0)
            for family in families
        ]
    )


def _measure(source):
    with tempfile.TemporaryDirectory() as folder, RosFleet(folder, source).start() as fleet:
        seconds = fleet.scenario.simulation.steps * fleet.scenario.dt
        wait_for((fleet.out / "trace.csv").exists, 300)
        time.sleep(0.1 * seconds)
        early = _usage(fleet)
        time.sleep(0.8 * seconds)
        late = _usage(fleet)
        summary = fleet.summary(0.1 * seconds + 120)
    return {
        "ticks": summary["steps"],
        "held": summary["held"],
        "late commands": summary["late_commands"],
        "median turn, ms": summary["turn_ms"]["median"],
        "CPU, % of a core": float(100 * (late - early)[:, 0].max() / (0.8 * seconds)),
        "MB at 10%": float(early[:, 1].max()),
        "MB at 90%": float(late[:, 1].max()),
    }


def measure():
    rows = {name: _measure(name) for name in ("surveillance", "crowd_10", "crowd_30")}
    keys = yaml.safe_load((BUNDLED / "surveillance.yaml").read_text())
    long = {**keys, "simulation": {"steps": 10_000}}
    fast = {**keys, "dt": 0.025, "defaults": {"max_accel": 20 * 4**2}}
    return {
        **rows,
        "surveillance, for long": _measure(long),
        "surveillance, four times as fast": _measure({**fast, "simulation": {"steps": 1000}}),
    }
