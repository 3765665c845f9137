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
from stl_mpc_core.conditions.clutter import CELL
from stl_mpc_core.results.floor_image import layers, view
from stl_mpc_core.results.job_news import outcome_in_words
from stl_mpc_core.results.palette import PALETTE
from stl_mpc_core.results.run import Run
from stl_mpc_core.results.table import facts, task_verdict, verdict
from stl_mpc_core.world.occupancy import FloorMap, Grid
from stl_mpc_core.world.regions import Region

_PAGE = Path(__file__).parent / "page"
TIMELINE = _PAGE / "timeline.js"  # which the console shares
_MOST_TURNS = 5000  # that the chart shows; more are thinned evenly, keeping the slowest


def render_report(run: Run) -> str:
    """Return the text of the run's report.html."""
    # With no "<" in the data, nothing that a user wrote can end the script element.
    data = json.dumps(replay_data(run), separators=(",", ":"), allow_nan=False).replace(
        "<", "\\u003c"
    )
    html, style, script = (
        (_PAGE / f"report.{kind}").read_text(encoding="utf-8") for kind in ("html", "css", "js")
    )
    script = TIMELINE.read_text(encoding="utf-8").replace("export ", "") + script
    return html.replace("/*style*/", style).replace("/*script*/", script).replace("/*data*/", data)


def replay_data(run: Run) -> dict[str, Any]:
    """Return all that the report's script shows, as JSON's values."""
    summary, sketch = run.summary, run.judged.sketch
    scenario = run.judged.recent.scenario
    robots = [
        {
            "name": name,
            "radius": robot.radius,
            "path": [_listed(axis) for axis in sketch.paths[name][: sketch.frames].T],
            "used": _listed(sketch.used[name][: sketch.frames]),
            "levels": _listed(sketch.levels.get(name, np.empty(0))[: sketch.frames]),
            "stays": run.stays.get(name, []),
            "reserve": robot.battery.reserve if robot.battery else 0,
        }
        for name, robot in scenario.robots.items()
    ]
    tasks = [
        {
            "name": task.name,
            "formula": task.text or str(task.formula),
            "values": _listed(sketch.robustness.get(task.name, np.empty(0))[: sketch.frames]),
            "verdict": task_verdict(summary["tasks"][task.name]),
            **summary["tasks"][task.name],
            **summary["gaps"].get(task.name, {}),
        }
        for task in {task.name: task for task in scenario.tasks}.values()
    ]
    slowest_first = sorted(run.turns, key=lambda turn: -turn.ms)
    turns = slowest_first[:: max(1, math.ceil(len(slowest_first) / _MOST_TURNS))]
    return {
        "name": scenario.name,
        "dt": scenario.dt,
        "steps": summary["steps"],
        "stride": sketch.stride,
        "held": run.held,
        "verdict": verdict(run),
        "facts": facts(run.summary),
        "palette": PALETTE,
        "warnings": run.warnings,
        "workspace": view(scenario).tolist(),
        "layers": map_layers(scenario.map),
        "regions": _shapes(scenario.regions, scenario.spans),
        "obstacles": _shapes(scenario.obstacles, scenario.spans),
        "unmapped": _unmapped(run),
        "cell": CELL,
        "clutter": run.clutter,
        "signals": {name: _listed(own[: sketch.frames]) for name, own in sketch.signals.items()},
        "robots": robots,
        "tasks": tasks,
        "turns": [[turn.tick, round(turn.ms, 2)] for turn in turns],
        "events": run.events,
        "work": [
            [job.asked, kind, job.name, outcome_in_words(job, scenario.dt), job.stage.value]
            for kind, jobs in (("job", run.jobs), ("call", run.calls))
            for job in jobs
        ],
    }


def _shapes(
    shapes: Mapping[str, Region], spans: Mapping[str, tuple[int, int | None]]
) -> list[list[Any]]:
    """Return each shape's name, its outlines, and the ticks from and until which it is there."""
    return [
        [name, [each.tolist() for each in shape.outlines], *spans.get(name, (0, None))]
        for name, shape in shapes.items()
    ]


def _unmapped(run: Run) -> list[list[Any]]:
    """Return the simulated clutter that appeared, in the form of `_shapes`."""
    things = run.judged.recent.scenario.simulation.clutter
    shapes = []
    for name, tick in run.judged.appeared.items() if things else ():
        shape, _, stop = things[name]
        outlines = [each.tolist() for each in shape.outlines]
        shapes.append([name, outlines, tick, stop if math.isfinite(stop) else None])
    return shapes


def map_layers(floor: FloorMap | None) -> list[dict[str, Any]]:
    """Return each layer of the map as a PNG data URL, with its origin and resolution."""
    return [_layer(*layer) for layer in layers(floor)] if floor else []


def _layer(grid: Grid, pixels: Array) -> dict[str, Any]:
    from PIL import Image

    png = io.BytesIO()
    Image.fromarray(pixels).save(png, "PNG")
    source = "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()
    return {"source": source, "origin": grid.origin, "resolution": grid.resolution}


def _listed(values: Array) -> list[float | None]:
    """Return the values rounded for the page, with None for NaN, which JSON cannot hold."""
    return [None if math.isnan(value) else value for value in values.round(4).tolist()]
