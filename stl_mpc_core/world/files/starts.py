"""Robots that start inside a keep-out: each gets a warning, and the time to drive out."""

from __future__ import annotations

import math
from dataclasses import replace

from stl_mpc_core.stl import formula as stl
from stl_mpc_core.stl.rewrite import pushed_negation, split
from stl_mpc_core.world.scenario import Scenario

_TO_SET_OFF = 5.0  # seconds
_CRAWL = 0.2  # of full speed: the way out may be several times as long as the straight one
_FASTEST = 1.0  # m/s: the most that is counted as full speed


def with_grace(scenario: Scenario) -> Scenario:
    """Return the scenario with a `Task.grace`, the time to drive out, for each broken keep-out."""
    tasks, warnings = [], list(scenario.warnings)
    for task in scenario.tasks:
        grace = 0
        for part in () if task.once else split(pushed_negation(task.formula), stl.And):
            if not (isinstance(part, stl.Not) and isinstance(atom := part.operand, stl.In)):
                continue
            robot = scenario.robots[atom.robot]
            depth = float(scenario.region(atom.region).depth(robot.start[robot.model.position]))
            if depth > 0:
                seconds = _TO_SET_OFF + depth / (_CRAWL * min(robot.full_speed, _FASTEST))
                grace = max(grace, math.ceil(seconds / scenario.dt))
                warnings.append(
                    f"{robot.name} starts {depth:.2f} m inside {atom.region}, so it drives out"
                    f" first; {task.name} is violated until then"
                )
        tasks.append(replace(task, grace=grace) if grace else task)
    if len(warnings) == len(scenario.warnings):
        return scenario
    return replace(scenario, tasks=tuple(tasks), warnings=tuple(warnings))
