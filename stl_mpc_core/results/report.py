"""`report.html`: one page that holds its own data, style and script."""

from __future__ import annotations

import base64
import io
import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from stl_mpc_core.arrays import Array
from stl_mpc_core.results.floor_image import layers, view
from stl_mpc_core.results.palette import PALETTE
from stl_mpc_core.results.run import Run
from stl_mpc_core.results.table import facts, verdict
from stl_mpc_core.world.occupancy import Grid
from stl_mpc_core.world.regions import Region
from stl_mpc_core.world.scenario import Scenario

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
    trace = run.trace
    scenario = run.trace.scenario
    series = 4 * len(scenario.robots) + len(scenario.tasks)
    stride = math.ceil(len(trace) / min(_MOST_FRAMES, max(100, _MOST_VALUES // series)))
    robots = []
    for name, robot in scenario.robots.items():
        inputs = trace.inputs[name]
        low, high = robot.input_limits
        used = np.abs(2 * inputs - low - high) / (high - low)
        path = [_listed(axis) for axis in trace.position(name)[::stride].T]
        used = _pooled(np.fmax, np.fmax.reduce(used, axis=1), stride)
        robots.append({"name": name, "radius": robot.radius, "path": path, "used": used})
    tasks = [
        {
            "name": task.name,
            "formula": task.text or str(task.formula),
            "values": _pooled(np.fmin, run.robustness[task.name], stride),
            **run.summary["tasks"][task.name],
            **run.summary["gaps"].get(task.name, {}),
        }
        for task in {task.name: task for task in scenario.tasks}.values()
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
        "warnings": run.warnings,
        "workspace": view(scenario).tolist(),
        "layers": [_layer(*layer) for layer in layers(scenario.map)] if scenario.map else [],
        "regions": _shapes(scenario, scenario.regions),
        "obstacles": _shapes(scenario, scenario.obstacles),
        "robots": robots,
        "tasks": tasks,
        "turns": [[turn.tick, round(turn.ms, 2)] for turn in turns],
        "events": run.events,
    }


def _shapes(scenario: Scenario, shapes: Mapping[str, Region]) -> list[list[Any]]:
    """Each one's name, its outlines, and the ticks from which and until which it is there."""
    return [
        [name, [each.tolist() for each in shape.outlines], *scenario.spans.get(name, (0, None))]
        for name, shape in shapes.items()
    ]


def _layer(grid: Grid, pixels: Array) -> dict[str, Any]:
    from PIL import Image

    png = io.BytesIO()
    Image.fromarray(pixels).save(png, "PNG")
    source = "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()
    return {"source": source, "origin": grid.origin, "resolution": grid.resolution}


def _pooled(worst: np.ufunc, values: Array, stride: int) -> list[float | None]:
    """Thinning a long run keeps the worst value of each stretch, so no violation is hidden."""
    return _listed(worst.reduceat(values, np.arange(0, len(values), stride))) if len(values) else []


def _listed(values: Array) -> list[float | None]:
    return [None if math.isnan(value) else value for value in values.round(4).tolist()]
