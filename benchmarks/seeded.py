"""Many seeded runs of one kind, on every core."""

from __future__ import annotations

import math
import os
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from benchmarks.buildings import building
from benchmarks.feasible import feasible_mission
from stl_mpc_core import NoPlanError, load_scenario
from stl_mpc_core.mission import planned_fleet, record
from stl_mpc_core.results.recorder import Recorder

# No test has a seed this high. If a fault is fixed on one of these, move on to seeds never run.
FIRST_SEED = 900_000
most_seeds = math.inf  # the command line may cut each sweep short


def seeds(count):
    return range(FIRST_SEED, FIRST_SEED + min(count, most_seeds))


def each_seed(trial, count):
    with ProcessPoolExecutor(len(os.sched_getaffinity(0))) as pool:
        return list(pool.map(trial, seeds(count)))


def thrifty(fleet):
    """The fleet with turns that only seek a cheaper plan on one tick in five, to save time."""
    step = fleet.step

    def thrifty_step():
        if fleet.scheduler:
            fleet.scheduler.improving = not fleet.tick % 5
        return step()

    fleet.step = thrifty_step
    return fleet


def plan_and_run(keys, wrap=lambda fleet: fleet):
    began = time.process_time()
    try:
        fleet = planned_fleet(load_scenario(keys))
    except NoPlanError as error:
        return {"planned": False, "held": False, "impossible": error.proved, "seconds": np.inf}
    seconds = time.process_time() - began
    held = record(wrap(fleet), Recorder(fleet.scenario)).held
    return {"planned": True, "held": held, "impossible": False, "seconds": seconds}


def in_building(seed):
    with tempfile.TemporaryDirectory() as folder:
        return plan_and_run(building(seed, folder), thrifty)


def feasible(seed):
    keys, witness = feasible_mission(seed)
    assert witness.held
    return plan_and_run({**keys, "simulation": {"steps": 40}})


def _row(results):
    seconds = [result["seconds"] for result in results if result["planned"]]
    return {
        "runs": len(results),
        "planned": len(seconds),
        "within 10 s": sum(each <= 10 for each in seconds),
        "held": sum(result["held"] for result in results),
        "called impossible": sum(result["impossible"] for result in results),
        "median first plan, s": float(np.median(seconds)),
        "slowest, s": max(seconds),
    }


def measure():
    return {
        "buildings": _row(each_seed(in_building, 200)),
        "feasible missions": _row(each_seed(feasible, 500)),
    }
