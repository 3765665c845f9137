"""The MILP from scratch. On a map, it is given only the walls that its answers have run into."""

from __future__ import annotations

import time
from dataclasses import replace

import numpy as np

from stl_mpc_core.planning.check.outcome import judged
from stl_mpc_core.planning.encoding.problem import Problem
from stl_mpc_core.planning.margins.stopping_room import with_wider_robots
from stl_mpc_core.planning.mpc.full_horizon import from_scratch
from stl_mpc_core.planning.plan import Plan
from stl_mpc_core.planning.turn import Result, Turn
from stl_mpc_core.world import regions
from stl_mpc_core.world.curves import lengths, offsets_from, points_on
from stl_mpc_core.world.scenario import Scenario

_THIN = 1e-4  # metres
_PHASES = np.linspace(0, 1, 41)  # the shares of a tick at which a path is sampled


def among_walls(scenario: Scenario, turn: Turn) -> tuple[Result, dict[str, Plan]]:
    """Solve the turn from scratch, and return the result with the plans, if there are any."""
    if scenario.faults.stopping_room:
        result, plans = among_walls(with_wider_robots(scenario), turn)
        if plans and judged(scenario, turn, plans).clean:
            return result, plans
        return Result.TIMEOUT, {}  # wider robots prove nothing
    seconds = scenario.planner.time_limit * turn.time_share
    deadline = time.monotonic() + seconds
    known = replace(scenario, map=None) if scenario.map else scenario
    while True:
        problem = Problem(known, turn)
        result, x = from_scratch(problem)
        plans = {} if x is None else problem.plans(x)
        if not plans or not scenario.map or judged(scenario, turn, plans).clean:
            return result, plans
        obstacles = {**known.obstacles, **_walls_hit(scenario, plans)}
        left = deadline - time.monotonic()
        if left <= 0 or len(obstacles) == len(known.obstacles):
            return Result.TIMEOUT, {}
        known = replace(known, obstacles=obstacles)
        turn = replace(turn, time_share=left / scenario.planner.time_limit)


def _walls_hit(scenario: Scenario, plans: dict[str, Plan]) -> dict[str, regions.Region]:
    """Return the map's edges that the plans touch, as thin obstacles."""
    assert scenario.map
    edges = scenario.map.edges
    hit = {}
    for name, plan in plans.items():
        robot = scenario.robots[name]
        states = plan.states_at(plan.start + np.arange(len(plan.states) + 1))
        curves = robot.model.curves(states)[..., :2]
        distances = scenario.map.walls.least_along(curves, robot.radius + _THIN)
        for points in points_on(curves[distances < robot.radius + _THIN], _PHASES):
            step = lengths(np.diff(points, axis=0)).max()
            gaps = np.min([lengths(offsets_from(point, edges)) for point in points], axis=0)
            for index in np.flatnonzero(gaps < robot.radius + step + _THIN):
                hit[f"wall {index}"] = regions.wall(edges[index], _THIN, len(scenario.axes))
    return hit
