"""Missions that are generated, or that come from other tools."""

from __future__ import annotations

import math

import numpy as np

from stl_mpc_core.planning.loop_lengths import candidate_loops
from stl_mpc_core.planning.plan import parked
from stl_mpc_core.planning.turn import Goal, Turn

# The benchmark tasks of stlpy (Kurtz and Lin). Boxes are (x0, x1, y0, y1).
_AVOID, _GOAL = {"wall": (3, 5, 4, 6)}, {"goal": (7, 8, 8, 9)}
_STLPY = {
    "ReachAvoid": (20, (1, 2), _AVOID, _GOAL, "eventually[0,20] r in goal"),
    "EitherOr": (
        20,
        (2, 2),
        _AVOID,
        {**_GOAL, "one": (1, 2, 6, 7), "two": (7, 8, 4.5, 5.5)},
        "eventually[0,20] r in goal"
        " and eventually[0,15] (always[0,5] r in one or always[0,5] r in two)",
    ),
    "NarrowPassage": (
        25,
        (3, 3.6),
        {
            "a": (2, 5, 4, 6),
            "b": (5.5, 9, 3.8, 5.7),
            "c": (4.6, 8, 0.5, 3.5),
            "d": (2.2, 4.4, 6.4, 11),
        },
        {**_GOAL, "other": (9.5, 10.5, 1.5, 2.5)},
        "eventually[0,25] (r in goal or r in other)",
    ),
    "DoorPuzzle": (
        25,
        (6, 1),
        {
            "a": (8, 15.01, -0.01, 4),
            "b": (8, 15.01, 6, 10.01),
            "c": (3.5, 5, -0.01, 2.5),
            "d": (-0.01, 2.5, 4, 6),
            "e": (3.5, 5, 7.5, 10.01),
        },
        {
            "goal": (14.1, 14.9, 4.1, 5.9),
            "door1": (12.8, 14, 3.99, 6.01),
            "door2": (11.5, 12.7, 3.99, 6.01),
            "key1": (1, 2, 1, 2),
            "key2": (1, 2, 8, 9),
        },
        "eventually[0,25] r in goal and (not r in door1 until[0,25] r in key1)"
        " and (not r in door2 until[0,25] r in key2)",
    ),
}
STLPY_TASKS = tuple(_STLPY)


def stlpy_task(name):
    horizon, start, walls, places, formula = _STLPY[name]
    wide = name == "DoorPuzzle"
    avoid = " or ".join(f"r in {wall}" for wall in walls)
    model = {
        "states": ["x", "y", "vx", "vy"],
        "inputs": ["ax", "ay"],
        "A": np.eye(4) + np.eye(4, k=2),
        "B": np.eye(4, 2, k=-2),
    }
    return {
        "dt": 1,
        "workspace": {"x": [0, 15 if wide else 10], "y": [0, 10]},
        "regions": {n: {"x": box[:2], "y": box[2:]} for n, box in {**walls, **places}.items()},
        "robots": {"r": {"start": start, "model": model, "max_accel": 0.5, "max_speed": 1 + wide}},
        "once": {"task": f"{formula} and always[0,{horizon}] not ({avoid})"},
        "simulation": {"steps": horizon},
    }


def shuttles(routes, side, ticks=23, **keys):
    """Robots of radius 0.25 m that each shuttle between the two ends of a route."""
    ends = {f"s{i}_{j}": list(end) for i, route in enumerate(routes) for j, end in enumerate(route)}
    return {
        "dt": 0.5,
        "workspace": {"x": [0, side], "y": [0, side]},
        "regions": {name: {"center": end, "size": [0.8, 0.8]} for name, end in ends.items()},
        "defaults": {"max_accel": 1.5, "max_speed": 1.5, "radius": 0.25},
        "robots": {f"r{i}": {"start": list(route[0])} for i, route in enumerate(routes)},
        "tasks": {name: f"eventually[0,{ticks}] r{name[1:-2]} in {name}" for name in ends},
        "simulation": {"steps": 72},
        **keys,
    }


def crowd(count, seed, ticks=23):
    """Like the bundled crowds: routes of 2 to 5 m, and 18 square metres for each robot."""
    random, side = np.random.default_rng(seed), math.sqrt(18 * count) + 2
    ends = np.empty((0, 2))
    while len(ends) < 2 * count:
        start, angle = random.uniform(1, side - 1, 2), random.uniform(0, 2 * np.pi)
        route = np.array(
            [start, start + random.uniform(2, 5) * np.array([np.cos(angle), np.sin(angle)])]
        )
        apart = np.linalg.norm(ends[:, None] - route, axis=2).min(initial=9) > 1.2
        if apart and (route > 1).all() and (route < side - 1).all():
            ends = np.vstack([ends, route])
    return shuttles(ends.reshape(count, 2, 2).tolist(), side, ticks)


def crossing(count, seed, ticks=15, **keys):
    """Every route runs through the middle, so the robots have to dodge each other."""
    jitter = np.random.default_rng(seed).uniform(-0.15, 0.15, count)
    angles = np.pi * np.arange(count) / count + jitter
    spokes = 1.7 * np.column_stack([np.cos(angles), np.sin(angles)])
    return shuttles([[3 + spoke, 3 - spoke] for spoke in spokes], 6, ticks, **keys)


def first_turn(scenario, robot, loop=None):
    """The first problem of one robot, alone."""
    plans = {robot: parked(scenario.robots[robot], scenario.robots[robot].start)}
    others = frozenset(scenario.robots) - {robot}
    return Turn(Goal.FIRST, (robot,), 0, loop or candidate_loops(scenario)[0], plans, others)


def quick_crossing():
    """Three crossing robots at 2.5 times the pace, for runs in real time.

    A lead-in of their own leaves every robot something to improve at each turn.
    """
    defaults = {"max_accel": 1.5 * 2.5**2, "max_speed": 1.5 * 2.5, "radius": 0.25}
    return crossing(3, 0, dt=0.2, defaults=defaults, planner={"lead_in": 8})
