"""`report.html`: one page that holds its own data, style and script."""

from __future__ import annotations

import json
import math
from pathlib import Path
from typing import Any

import numpy as np

from stl_mpc_core.arrays import Array
from stl_mpc_core.results.palette import PALETTE
from stl_mpc_core.results.run import Run
from stl_mpc_core.results.table import facts, verdict

_PAGE = Path(__file__).parent / "page"
_MOST_FRAMES, _MOST_VALUES, _MOST_TURNS = 4000, 400_000, 5000


def render_report(run: Run) -> str:
    # With no "<" in the data, nothing that a user wrote can end the script element.
    data = json.dumps(_data(run), separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    html, style, script = (
        (_PAGE / f"report.{kind}").read_text(encoding="utf-8") for kind in ("html", "css", "js")
    )
    return html.replace("/*style*/", style).replace("/*script*/", script).replace("/*data*/", data)


def _data(run: Run) -> dict[str, Any]:
    trace, scenario = run.trace, run.trace.scenario
    series = 4 * len(scenario.robots) + len(scenario.tasks)
    stride = math.ceil(len(trace) / min(_MOST_FRAMES, max(100, _MOST_VALUES // series)))
    robots = []
    for name, robot in scenario.robots.items():
        inputs, (low, high) = trace.inputs[name], robot.input_limits
        used = np.abs(2 * inputs - low - high) / (high - low)
        path = [_listed(axis) for axis in trace.position(name)[::stride].T]
        used = _pooled(np.fmax, np.fmax.reduce(used, axis=1), stride)
        robots.append({"name": name, "radius": robot.radius, "path": path, "used": used})
    tasks = [
        {
            "name": task.name,
            "formula": str(task.formula),
            "values": _pooled(np.fmin, run.robustness[task.name], stride),
            **run.summary["tasks"][task.name],
        }
        for task in scenario.tasks
    ]
    slowest_first = sorted(run.turns, key=lambda turn: -turn.ms)
    turns = slowest_first[:: max(1, math.ceil(len(slowest_first) / _MOST_TURNS))]
    return {
        "name": scenario.name,
        "dt": scenario.dt,
        "steps": len(trace) - 1,
        "stride": stride,
        "held": run.held,
        "verdict": verdict(run),
        "facts": facts(run.summary),
        "palette": PALETTE,
        "workspace": scenario.workspace.tolist(),
        "regions": [[name, r.outline.tolist()] for name, r in scenario.regions.items()],
        "obstacles": [[name, r.outline.tolist()] for name, r in scenario.obstacles.items()],
        "robots": robots,
        "tasks": tasks,
        "turns": [[turn.tick, round(turn.ms, 2)] for turn in turns],
        "events": run.events,
    }


def _pooled(worst: np.ufunc, values: Array, stride: int) -> list[float | None]:
    """Thinning a long run keeps the worst value of each stretch, so no violation is hidden."""
    return _listed(worst.reduceat(values, np.arange(0, len(values), stride))) if len(values) else []


def _listed(values: Array) -> list[float | None]:
    return [None if math.isnan(value) else value for value in values.round(4).tolist()]
