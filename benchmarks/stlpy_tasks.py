"""Our encoding beside stlpy's, on stlpy's own tasks."""

from __future__ import annotations

import contextlib
import io
import statistics
import time

import numpy as np

from benchmarks.missions import STLPY_TASKS, first_turn, stlpy_task
from stl_mpc_core import load_scenario
from stl_mpc_core.planning.encoding.encoder import encode
from stl_mpc_core.planning.encoding.problem import Problem
from stl_mpc_core.planning.planner import take_turn


def binaries(scenario):
    problem = Problem(scenario, first_turn(scenario, "r"))
    return int(encode(problem, problem.required).integer.sum())


def _ours(name, **planner):
    """Seconds to encode, solve and check."""
    scenario = load_scenario(stlpy_task(name), planner=planner)
    outcome = take_turn(scenario, first_turn(scenario, "r"))
    assert outcome.plans
    return outcome.seconds


def _theirs(name):
    """stlpy's Gurobi problem for the greatest robustness, with the same limits as ours."""
    from stlpy import benchmarks
    from stlpy.solvers import GurobiMICPSolver

    keys = stlpy_task(name)
    boxes = {region: (*box["x"], *box["y"]) for region, box in keys["regions"].items()}
    horizon, robot = keys["simulation"]["steps"], keys["robots"]["r"]
    task = {
        "ReachAvoid": lambda: benchmarks.ReachAvoid(boxes["goal"], boxes["wall"], horizon),
        "EitherOr": lambda: benchmarks.EitherOr(
            boxes["goal"], boxes["one"], boxes["two"], boxes["wall"], horizon, 5
        ),
        "NarrowPassage": lambda: benchmarks.NarrowPassage(horizon),
        "DoorPuzzle": lambda: benchmarks.DoorPuzzle(horizon, 2),
    }[name]()
    start, speed = np.array([*robot["start"], 0, 0]), robot["max_speed"]
    solver = GurobiMICPSolver(
        task.GetSpecification(), task.GetSystem(), start, horizon, verbose=False
    )
    solver.AddControlBounds(np.full(2, -0.5), np.full(2, 0.5))
    high = np.array([keys["workspace"]["x"][1], 10, speed, speed])
    solver.AddStateBounds(np.array([0, 0, -speed, -speed]), high)
    solver.model.update()
    return solver


def _their_seconds(name):
    began = time.perf_counter()
    assert abs(_theirs(name).Solve()[2] - 0.5) < 1e-4
    return time.perf_counter() - began


def measure():
    figures = {}
    with contextlib.redirect_stdout(io.StringIO()):
        for name in STLPY_TASKS:
            figures[name] = {
                "binaries": binaries(load_scenario(stlpy_task(name))),
                "stlpy binaries": _theirs(name).model.NumBinVars,
                "first plan on HiGHS, s": _ours(name),
            }
        best = {"solver": "gurobi", "search": "exact", "cost": {"input": 0, "robustness": 1}}
        figures["ReachAvoid, greatest robustness on Gurobi"] = {
            "ours, s": statistics.median(_ours("ReachAvoid", **best) for _ in range(5)),
            "stlpy, s": statistics.median(_their_seconds("ReachAvoid") for _ in range(5)),
        }
    return figures
