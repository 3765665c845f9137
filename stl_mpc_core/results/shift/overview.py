"""A fleet at one moment, as the console shows it."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from stl_mpc_core.conditions.clutter import CELL
from stl_mpc_core.conditions.present import Conditions
from stl_mpc_core.fleet.messages import MEANINGS, Mode, Report
from stl_mpc_core.planning.plan import Plan
from stl_mpc_core.results.live import LiveVerdicts
from stl_mpc_core.results.recorder import Recorder
from stl_mpc_core.results.shift.attention import is_silent
from stl_mpc_core.results.shift.stop_log import LoggedStop, as_stay
from stl_mpc_core.stl.formula import OUTSIDE
from stl_mpc_core.world.curves import lengths
from stl_mpc_core.world.robot import Robot
from stl_mpc_core.world.scenario import Scenario

_EVENTS = 60  # the last so many are shown
_POINTS = 6000  # of all routes together
_STRIDE = 0.25  # metres, at least, for each point of a route
_STAYS = 400  # past ones, of all robots together
_LEAST_STAYS = 4  # for each robot, however many there are
_STILL = 0.01  # m/s, below which a robot rests


def route(
    scenario: Scenario, robot: Robot, plan: Plan, tick: int = 0, until: int | None = None
) -> list[list[float]]:
    """Return a few points of the plan from that tick, up to `until` or else once round its loop."""
    ticks = np.arange(tick, (until or max(tick, plan.loop_start) + plan.period) + 1)
    points = plan.states_at(ticks)[:, robot.model.position[:2]]
    driven = np.append(0, lengths(np.diff(points, axis=0)).cumsum())
    stride = max(_STRIDE, driven[-1] * len(scenario.robots) / _POINTS)
    kept = np.append(np.unique(driven // stride, return_index=True)[1], len(points) - 1)
    return list(points[kept].round(2).tolist())


def _number(value: float | None) -> float | None:
    """Return the value rounded for the page, or None if JSON cannot hold it."""
    return round(value, 3) if value is not None and math.isfinite(value) else None


def _stop_in_words(stay: LoggedStop, tick: int, dt: float) -> str:
    """Return where the robot is going or stands, why, and for how long."""
    why = {"call": f"for the {stay.purpose}", "charge": "to charge"}.get(
        stay.kind, f"for {stay.purpose}"
    )
    if stay.arrives > tick:
        return f"to {stay.place} {why}, there in {_duration((stay.arrives - tick) * dt)}"
    until = "" if stay.leaves is None else f", for {_duration((stay.leaves - tick) * dt)} more"
    return f"at {stay.place} {why}{until}"


def _duration(seconds: float) -> str:
    return f"{seconds:.0f}\u00a0s" if seconds < 120 else f"{seconds / 60:.0f}\u00a0min"


def _robot(mission: Scenario, recorder: Recorder, report: Report, now: int) -> dict[str, Any]:
    """Return where the robot is, what it does and what comes next. `now` is the fleet's tick."""
    name, robot, dt = report.robot, mission.robots[report.robot], mission.dt
    tick, plane = max(report.tick, 0), robot.model.position[:2]
    at, then = report.plan.states_at(np.array([tick, tick + 1]))[:, plane]
    is_resting = bool(lengths(then - at) < _STILL * dt)
    coming = [as_stay(mission, name, stop, recorder.first) for stop in report.schedule]
    steps = [_stop_in_words(stay, tick - recorder.first, dt) for stay in coming[:2]]
    if not coming or (is_resting and coming[0].arrives > tick - recorder.first):
        steps.insert(0, "rests" if is_resting else "is under way")
    silent = is_silent(report, now, dt)
    if silent:
        steps, coming = [f"no word for {_duration((now - tick) * dt)}"], []
    elif report.mode != Mode.FOLLOWING:
        steps, coming = [MEANINGS[report.mode]], []
    arrival = next((stop.arrives for stop in report.schedule if stop.arrives > tick), None)
    past = recorder.stops.of(name)[-max(_STAYS // len(mission.robots), _LEAST_STAYS) :]
    return {
        "name": name,
        "at": at.round(3).tolist(),
        "radius": robot.radius,
        "route": [] if silent else route(mission, robot, report.plan, tick, arrival),
        "doing": steps[0],
        "next": "".join(steps[1:2]),
        "silent": silent,
        "troubled": silent or report.mode > Mode.FOLLOWING,
        "level": _number(report.sensed.level) if robot.battery else None,
        "stays": past,
        "coming": coming,
    }


def overview(
    mission: Scenario, recorder: Recorder, live: LiveVerdicts, conditions: Conditions, now: int
) -> dict[str, Any]:
    """Return the fleet as JSON's values. Its ticks are the record's, and `now` is the fleet's."""
    last = recorder.recent(1) if len(recorder) else None
    reports = (recorder.reports[name] for name in mission.robots if name in recorder.reports)
    robots = [_robot(mission, recorder, report, now) for report in reports]
    for robot in robots if last else ():
        assert last
        if robot["name"] in last.states and np.isfinite(seen := last.position(robot["name"])).all():
            robot["at"] = seen[-1, :2].round(3).tolist()
            robot["route"].insert(0, robot["at"])
    left = live.time_left() if last else {}
    violated, at_risk = live.violated, recorder.narrator.at_risk
    jobs = {task.name for task in recorder.scenario.tasks if task.is_job}
    return {
        "dt": mission.dt,
        "tick": max(now - recorder.first, 0),
        "robots": robots,
        "tasks": [
            {
                "name": name,
                "left": _number(left.get(name)),
                "violated": name in violated,
                "at_risk": name in at_risk,
            }
            for name in live.newest
            if name not in jobs
        ],
        "signals": {
            name: bool(last.column(OUTSIDE, name)[-1] > 0)
            if last and name in last.scenario.signals
            else source.initial
            for name, source in mission.signals.items()
        },
        "doors": list(mission.doors),
        "cell": CELL,
        "clutter": conditions.clutter.taken.tolist(),
        "events": recorder.events[-_EVENTS:],
    }
