"""New plans for fleets that are under way in a building: repairs, and changes of mission."""

from __future__ import annotations

import copy
import random
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.buildings import building
from benchmarks.changes import Healing, offer
from benchmarks.seeded import each_seed
from benchmarks.stops import touches
from stl_mpc_core import InputError, load_scenario
from stl_mpc_core.fleet.simulated.simulation import Fleet
from stl_mpc_core.mission import planned_fleet, record
from stl_mpc_core.results.recorder import Recorder

_BUSY_SHIFT = Path(__file__).parent.parent / "test" / "data" / "cases" / "busy_shift.yaml"
KINDS = ("close a way", "call a robot away", "add a meeting", "add a charge", "remove a robot")


def held_up(seed):
    """Each of four robots is held once, for 3 to 14 s. The only turns are repairs."""
    rng, holds = random.Random(seed), {}
    for name in ("ada", "ben", "cyd", "dot"):
        first = rng.randint(20, 320)
        holds[name] = [first, first + rng.randint(6, 28)]
    fleet = planned_fleet(load_scenario(_BUSY_SHIFT, simulation={"steps": 600, "holds": holds}))
    fleet.scheduler.improving = False
    result = record(fleet, Recorder(fleet.scenario))
    lost = sum(task["violated_ticks"] for task in result.summary["tasks"].values())
    return {
        "seconds": [turn.ms / 1e3 for turn in result.turns],
        "lost": lost,
        "contact": touches(result),
    }


def repairs(count=100):
    runs = each_seed(held_up, count)
    seconds = [each for run in runs for each in run["seconds"]]
    row = {
        "runs": len(runs),
        "repairs": len(seconds),
        "median, s": float(np.median(seconds)),
        "slowest, s": max(seconds),
        "windows lost": sum(run["lost"] for run in runs),
        "runs with a contact": sum(run["contact"] for run in runs),
    }
    return {"holds": row}


def _changed(keys, kind, rng, fleet):
    keys, window = copy.deepcopy(keys), fleet.scenario.horizon
    robot, other = rng.sample(list(keys["robots"]), 2)
    place = rng.choice(list(keys["regions"]))
    if kind == "close a way":
        plan = rng.choice(
            [a.plan for a in fleet.agents.values() if a.plan.period > 1]
            or [fleet.agents[robot].plan]
        )
        centre = rng.choice(plan.states[-plan.period :])[:2].round(2).tolist()
        keys["obstacles"] = {"cart": {"center": centre, "radius": 0.3}}
    elif kind == "call a robot away":
        keys["once"] = {"call": f"eventually[0,{window}] always[0,{window}] {robot} in {place}"}
    elif kind == "add a meeting":
        keys["tasks"]["meet"] = f"eventually[0,{2 * window}] dist({robot}, {other}) <= 1"
    elif kind == "add a charge":
        keys["tasks"]["charge"] = (
            f"eventually[0,{3 * window}] always[0,{window // 2}] {robot} in {place}"
        )
    else:
        del keys["robots"][robot]
        keys["groups"]["guards"].remove(robot)
    return keys


def _has_a_plan(keys, states):
    """Whether a restart plans the mission, from where the robots are."""
    try:
        scenario = load_scenario(keys)
    except InputError:
        return False
    robots = {name: replace(robot, start=states[name]) for name, robot in scenario.robots.items()}
    return Fleet(replace(scenario, robots=robots)).make_first_plans(patient=False)


def changing(seed):
    """A shared patrol gets one change while the network is bad."""
    rng, kind = random.Random(seed), KINDS[seed % len(KINDS)]
    with tempfile.TemporaryDirectory() as folder:
        keys = building(seed, folder, rng.randint(2, 4), slack=1.6)
        window = load_scenario(keys).horizon
        keys["groups"] = {"guards": list(keys["robots"]), "places": list(keys["regions"])}
        keys["tasks"] = {"patrol": f"eventually[0,{window}] any(guards) in each(places)"}
        fleet = Healing(load_scenario(keys, simulation={"steps": 70 + 3 * window}))
        assert fleet.make_first_plans()
        fleet.spoil(seed)
        tick, changed = rng.randint(5, 55), _changed(keys, kind, rng, fleet)
        states = {name: agent.plan.at(tick)[0] for name, agent in fleet.agents.items()}
        fleet.offers.append((tick, offer(changed)))
        fleet.improves_every = 50
        result = record(fleet, Recorder(fleet.scenario))
        (change,) = result.changes
        return {
            "kind": kind,
            "possible": change["accepted"] or _has_a_plan(changed, states),
            "accepted": change["accepted"],
            "in force": change["in_force"] is not None,
            "held": result.held,
        }


def changes(count=200):
    runs = each_seed(changing, count)
    return {
        kind: {
            "changes": sum(run["kind"] == kind for run in runs),
            **{
                label: sum(run[label] for run in runs if run["kind"] == kind)
                for label in ("possible", "accepted", "in force", "held")
            },
        }
        for kind in KINDS
    }
