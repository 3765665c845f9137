"""Turn times, first plans and their growth with the fleet, all in one process."""

from __future__ import annotations

import tempfile
import time
from importlib.util import find_spec
from pathlib import Path
from unittest.mock import patch

import numpy as np

from stl_mpc_core import load_scenario, monitor, run
from stl_mpc_core.planning import solvers


def figures(source, **overrides):
    result = run(load_scenario(source, **overrides))
    summary, robots = result.summary, result.trace.scenario.robots
    ticks = {name: [0] for name in robots}
    for turn in result.turns:
        ticks[turn.robot].append(turn.tick)
    return {
        "median turn, ms": summary["turn_ms"]["median"],
        "p99, ms": summary["turn_ms"]["p99"],
        "effort": summary["effort"],
        "first plan per robot, ms": 1e3 * summary["first_plan_seconds"] / len(robots),
        "longest wait, ticks": max(
            int(np.diff([*t, summary["steps"]]).max()) for t in ticks.values()
        ),
        "held": result.held,
    }


def _without(columns, rows):
    return {name: {c: v for c, v in row.items() if c not in columns} for name, row in rows.items()}


def turns():
    rows = {"anytime": figures("surveillance")}
    with patch.object(solvers, "_HAS_HIGHSPY", False):
        rows["anytime, LPs through CasADi"] = figures("surveillance")
    moved = {"r1": {"start": [2, 7]}, "r2": {"start": [4, 6]}, "r3": {"start": [6, 3]}}
    rows["anytime, other starts"] = figures("surveillance", robots=moved)
    for solver in ["highs", "gurobi"] if find_spec("gurobipy") else ["highs"]:
        rows[f"exact, {solver}"] = figures(
            "surveillance", planner={"search": "exact", "solver": solver}
        )
    return _without({"first plan per robot, ms", "longest wait, ticks"}, rows)


def scaling():
    rows = {f"crowd_{count}": figures(f"crowd_{count}") for count in (10, 30, 100, 300)}
    return _without({"effort"}, rows)


def monitoring():
    """Reading and judging one robot's trace."""
    rows = {}
    with tempfile.TemporaryDirectory() as folder:
        for samples in (100_000, 1_000_000):
            path, places = Path(folder) / "trace.csv", np.random.default_rng(0).random((samples, 2))
            lines = (f"{k},a,{x:.6f},{y:.6f}\n" for k, (x, y) in enumerate(places.tolist()))
            path.write_text("time,robot,x,y\n" + "".join(lines))
            rows[f"{samples:,} samples"] = row = {}
            for window in (10, 20_000):
                task = "GW (a.x >= 0.1 until W FW a.y >= 0.9)".replace("W", f"[0,{window}]")
                keys = {"dt": 1, "workspace": {"x": [0, 1], "y": [0, 1]}, "tasks": {"task": task}}
                scenario = load_scenario(keys, robots={"a": {"start": [0, 0], "max_accel": 1}})
                began = time.perf_counter()
                assert not monitor(scenario, path).held
                row[f"windows of {window:,}, s"] = time.perf_counter() - began
    return rows
