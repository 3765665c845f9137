"""A fleet at one moment, as the console shows it."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from stl_mpc_core.conditions.clutter import CELL
from stl_mpc_core.conditions.present import Conditions
from stl_mpc_core.fleet.messages import MEANINGS, Mode
from stl_mpc_core.planning.plan import Plan
from stl_mpc_core.results.live import LiveVerdicts
from stl_mpc_core.results.recorder import Recorder
from stl_mpc_core.stl.formula import OUTSIDE
from stl_mpc_core.world.curves import lengths
from stl_mpc_core.world.scenario import Robot, Scenario

_EVENTS = 60
_POINTS = 6000  # of all routes together
_STRIDE = 0.25  # metres


def route(scenario: Scenario, robot: Robot, plan: Plan, tick: int = 0) -> list[list[float]]:
    """From that tick until it has gone round once, in few points."""
    ticks = np.arange(tick, max(tick, plan.loop_start) + plan.period + 1)
    points = plan.states_at(ticks)[:, robot.model.position[:2]]
    driven = np.append(0, lengths(np.diff(points, axis=0)).cumsum())
    stride = max(_STRIDE, driven[-1] * len(scenario.robots) / _POINTS)
    kept = np.append(np.unique(driven // stride, return_index=True)[1], len(points) - 1)
    return list(points[kept].round(2).tolist())


def _number(value: float | None) -> float | None:
    return round(value, 3) if value is not None and math.isfinite(value) else None


def overview(
    mission: Scenario, recorder: Recorder, live: LiveVerdicts, conditions: Conditions
) -> dict[str, Any]:
    last = recorder.recent(1) if len(recorder) else None
    robots = []
    for name, report in recorder.reports.items():
        if (robot := mission.robots.get(name)) is None:
            continue
        at = report.plan.at(max(report.tick, 0))[0][robot.model.position[:2]]
        if last and name in last.states and np.isfinite(last.position(name)).all():
            at = last.position(name)[-1, :2]
        charge = conditions.charges.get(name)
        is_charging = report.mode == Mode.FOLLOWING and charge and charge.active
        errand = (
            charge
            and ("charges at" if charge.began >= 0 else "is on its way to") + f" {charge.dock}"
        )
        robots.append(
            {
                "name": name,
                "at": at.round(3).tolist(),
                "route": route(mission, robot, report.plan, max(report.tick - 1, 0)),
                "doing": errand if is_charging else MEANINGS[report.mode],
                "troubled": report.mode > Mode.FOLLOWING,
                "level": _number(report.sensed.level) if robot.battery else None,
            }
        )
    left, violated = live.time_left() if last else {}, live.violated
    at_risk = {task for report in recorder.reports.values() for task in report.lost}
    return {
        "seconds": len(recorder) * mission.dt,
        "robots": robots,
        "tasks": [
            {
                "name": name,
                "left": _number(left.get(name)),
                "violated": name in violated,
                "at_risk": name in at_risk,
            }
            for name in live.newest
        ],
        "signals": {
            name: bool(last.column(OUTSIDE, name)[-1] > 0)
            if last and name in last.scenario.signals
            else source.initial
            for name, source in mission.signals.items()
        },
        "cell": CELL,
        "clutter": conditions.clutter.taken.tolist(),
        "events": [[e.tick * mission.dt, e.robot, e.text] for e in recorder.events[-_EVENTS:]],
    }
