"""Fleets as ROS processes at real-time speed: late commands, and each agent's CPU and memory."""

from __future__ import annotations

import tempfile
import time

import numpy as np
import yaml
from rclpy.serialization import serialize_message

from benchmarks.ros_fleet import RosFleet, wait_for
from stl_mpc_core.world.files.loader import BUNDLED
from stl_mpc_msgs.msg import Plan


def _usage(fleet):
    """For each agent with its solver's process: CPU seconds, and resident megabytes."""
    families = [(p, *p.children()) for name, p in fleet.running.items() if name.endswith("_agent")]
    return np.array(
        [
            np.sum([(sum(p.cpu_times()[:2]), p.memory_info().rss / 1e6) for p in family], axis=0)
            for family in families
        ]
    )


def _measure(source, watched=False):
    with tempfile.TemporaryDirectory() as folder, RosFleet(folder, source).start() as fleet:
        scenario = fleet.scenario
        seconds = scenario.simulation.steps * scenario.dt
        wait_for((fleet.out / "trace.csv").exists, 300)
        time.sleep(0.1 * seconds)
        robot = next(iter(scenario.robots))
        topics = [f"{robot}/status", f"{robot}/plan"] if watched else []
        statuses, plans = [fleet.watch(Plan, topic) for topic in topics] or ([], [])
        early, began = _usage(fleet), time.monotonic()
        time.sleep(0.7 * seconds)
        late, elapsed = _usage(fleet), time.monotonic() - began
        sent = [sum(len(serialize_message(m)) for m in list(own)) for own in (statuses, plans)]
        summary = fleet.summary(0.2 * seconds + 120)
    row = {
        "ticks": summary["steps"],
        "held": summary["held"],
        "late commands": summary["late_commands"],
        "median turn, ms": summary["turn_ms"]["median"],
        "CPU, % of a core": float(100 * (late - early)[:, 0].max() / elapsed),
        "MB": float(late[:, 1].max()),
    }
    rates = {"status, B/s": sent[0] / elapsed, "new plans, B/s": sent[1] / elapsed}
    return {**row, **rates} if watched else row


def measure():
    rows = {name: _measure(name) for name in ("surveillance", "crowd_30")}
    keys = yaml.safe_load((BUNDLED / "surveillance.yaml").read_text())
    fast = {
        **keys,
        "dt": 0.025,
        "defaults": {"max_accel": 20 * 4**2},
        "simulation": {"steps": 1000},
    }
    rows["surveillance, at a tick of 25 ms"] = _measure(fast)
    keys = yaml.safe_load((BUNDLED / "building.yaml").read_text())
    keys.update(map=str(BUNDLED / keys["map"]), simulation={"steps": 50})
    for seconds in (100, 1000):
        keys["tasks"] = {"patrol": f"eventually[0,{seconds}s] any(guards) in each(rooms)"}
        rows[f"building, windows of {seconds:,} s"] = _measure(keys, watched=True)
    return rows
