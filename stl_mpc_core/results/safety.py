"""The clearance that a run kept, between ticks too, and the limits that it exceeded."""

from __future__ import annotations

from typing import Any

import numpy as np

from stl_mpc_core.stl.robustness import VIOLATED_BELOW
from stl_mpc_core.world.trace import Samples, Trace

_SAMPLES = 4000  # ticks times robots in one chunk of the trace


def safety(trace: Trace) -> dict[str, Any]:
    """Clearances are in metres, and None where there is nothing to measure."""
    scenario = trace.scenario
    placed = [name for name in scenario.robots if np.isfinite(trace.position(name)).all()]
    robots = obstacles = edge = np.inf
    ticks = max(10, _SAMPLES // max(len(placed), 1))
    for first in range(0, max(len(trace) - 1, 1), ticks) if placed else ():
        chunk = trace.cut(first, first + ticks + 1)
        robots, obstacles = _least_gaps(chunk, placed, robots, obstacles)
    for name in scenario.robots:
        position = trace.position(name)
        gaps = np.minimum(position - scenario.workspace[0], scenario.workspace[1] - position)
        edge = gaps[np.isfinite(gaps)].min(initial=edge)
    gaps = {"robot_clearance": robots, "obstacle_clearance": obstacles, "workspace_clearance": edge}
    exceeded = _limits_exceeded(trace)
    return {
        "held": bool(min(gaps.values()) >= VIOLATED_BELOW and not exceeded),
        **{key: float(gap) if np.isfinite(gap) else None for key, gap in gaps.items()},
        "limits_exceeded": exceeded,
        "not_judged": [name for name in scenario.robots if name not in placed],
    }


def _least_gaps(
    trace: Trace, names: list[str], robots: float, obstacles: float
) -> tuple[float, float]:
    """Boxes around the paths rule out most pairs."""
    scenario = trace.scenario
    radii = np.array([scenario.robots[name].radius for name in names])
    moving = len(trace) > 1
    paths = np.array([trace.path(name) if moving else trace.position(name) for name in names])
    low, high = paths.min(axis=1), paths.max(axis=1)
    for i in range(1, len(names)):
        bound = np.maximum(low[:i] - high[i], low[i] - high[:i]).max(axis=1) - radii[:i] - radii[i]
        for j in bound.argsort():
            if bound[j] >= robots:
                break
            distance = np.linalg.norm(paths[i] - paths[j], axis=1).min()
            robots = min(robots, distance - radii[i] - radii[j])
    for obstacle in scenario.obstacles.values():
        box = obstacle.bounds(np.array([low.min(axis=0), high.max(axis=0)]))
        bound = np.maximum(low - box[1], box[0] - high).max(axis=1)
        for i in np.flatnonzero((bound <= 0) | (bound - radii < obstacles)).tolist():
            obstacles = min(obstacles, obstacle.distance(paths[i]).min() - radii[i])
    return robots, obstacles


def _limits_exceeded(trace: Trace) -> list[dict[str, Any]]:
    exceeded = []
    for name, robot in trace.scenario.robots.items():
        at_ticks = Samples(np.arange(len(trace)), trace.states[name], trace.inputs[name])
        seen = trace.finer.get(name, at_ticks)
        limits = np.hstack([robot.state_limits, robot.input_limits])
        names, columns = robot.model.states + robot.model.inputs, [*seen.states.T, *seen.inputs.T]
        for column, values, (low, high) in zip(names, columns, limits.T, strict=True):
            room = np.nan_to_num(np.minimum(values - low, high - values), nan=np.inf)
            if column not in trace.scenario.axes and room.min() < VIOLATED_BELOW:
                value, tick = float(values[room.argmin()]), int(seen.ticks[room.argmin()])
                worst = {"value": value, "limit": float(np.clip(value, low, high))}
                exceeded.append({"robot": name, "name": column, "tick": tick, **worst})
    return exceeded
