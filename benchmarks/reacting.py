"""Fleets that answer alarms, and that keep their batteries up for a day."""

from __future__ import annotations

import random
import tempfile
import time

import numpy as np
import yaml

from benchmarks.buildings import building
from benchmarks.seeded import each_seed
from stl_mpc_core import load_scenario
from stl_mpc_core.fleet.answers import answers
from stl_mpc_core.mission import planned_fleet, record
from stl_mpc_core.results.recorder import Recorder
from stl_mpc_core.world.files.loader import BUNDLED


def alarmed(seed, announce=lambda event: None):
    """A shared patrol gets four alarms, each of one tick to a minute."""
    rng = random.Random(seed)
    with tempfile.TemporaryDirectory() as folder:
        keys = building(seed, folder, rng.randint(2, 4), slack=1.6)
        window = load_scenario(keys).horizon
        place, deadline = rng.choice(list(keys["regions"])), rng.randint(30, 110)
        keys["groups"] = {"guards": list(keys["robots"]), "places": list(keys["regions"])}
        keys["tasks"] = {
            "patrol": f"eventually[0,{window}] any(guards) in each(places)",
            "answer": f"alarm -> eventually[0,{deadline}] any(guards) in {place}",
        }
        starts = [200 * k + rng.randint(5, 130) for k in range(4)]
        spans = [[first, first + rng.choice([1, 2, rng.randint(3, 60)])] for first in starts]
        keys.update(signals={"alarm": {}}, priorities={"answer": 1})
        keys["simulation"] = {"steps": 900, "signals": {"alarm": spans}}
        fleet = planned_fleet(load_scenario(keys))
    (answer,) = answers(fleet.scenario, fleet.scheduler.plans, fleet.scheduler.loop)
    step, reactions = fleet.step, []

    def timed_step():
        """Notes the ticks from each alarm until the plans answer it."""
        stepped = step()
        lost = any("answer" in report.lost for report in stepped.reports)
        if fleet.tick - 1 in starts:
            reactions.append(0)
        if lost and reactions and fleet.tick - 1 - starts[len(reactions) - 1] == reactions[-1]:
            reactions[-1] += 1
        return stepped

    fleet.step = timed_step
    result = record(fleet, Recorder(fleet.scenario, announce=announce))
    return {
        "promised": answer.in_time,
        "late": result.summary["tasks"]["answer"]["violated_ticks"] > 0,
        "reaction": max(reactions),
        "contact": not result.summary["safety"]["held"],
    }


def alarms(count=200):
    runs = each_seed(alarmed, count)
    rows = {}
    for name, promised in (("said to be in time", True), ("warned of", False)):
        own = [run for run in runs if run["promised"] == promised]
        in_time = [run["reaction"] for run in own if not run["late"]]
        rows[name] = {
            "runs": len(own),
            "with a late answer": sum(run["late"] for run in own),
            "most ticks to set out": max(in_time, default=0),
            "with a contact": sum(run["contact"] for run in own),
        }
    return rows


def six_robots(lasts, charges_in, **keys):
    """The bundled building with two docks. With no `lasts`, the robots have no batteries."""
    mission = yaml.safe_load((BUNDLED / "building.yaml").read_text())
    mission.update(dt=1, map=str(BUNDLED / mission["map"]))
    for name, x in (("west", 0.8), ("east", 17.2)):
        mission["regions"][name] = {"center": [x, 5.3], "size": [0.6, 0.6]}
    mission["robots"] = {f"r{k}": {"start": [3 + 2.2 * k, 6]} for k in range(6)}
    mission["groups"].update(guards=list(mission["robots"]), docks=["west", "east"])
    mission["tasks"] = {"patrol": "eventually[0,150s] any(guards) in each(rooms)"}
    if lasts:
        mission["defaults"]["battery"] = {
            "lasts": lasts,
            "charges_in": charges_in,
            "docks": "docks",
        }
    return {**mission, **keys}


def days_of_patrol(days=1.0, lasts="4h", charges_in="45min", announce=lambda event: None):
    """Each robot drains 1 to 1.4 times as fast as stated, and is held about every 20 minutes."""
    rng, steps = random.Random(0), round(days * 86_400)
    holds = {}
    for k in range(6):
        starts = sorted(rng.sample(range(0, steps, 30), steps // 1200))
        holds[f"r{k}"] = [[first, first + rng.randint(3, 20)] for first in starts]
    drain = {f"r{k}": 1 + 0.08 * k for k in range(6)}
    simulation = {"steps": steps, "holds": holds, "drain": drain}
    keys = six_robots(lasts, charges_in, simulation=simulation, planner={"time_margin": 20})
    fleet = planned_fleet(load_scenario(keys))
    charges = []

    def count(event):
        charges.extend([event] * event.text.startswith("charges at"))
        announce(event)

    summary = record(fleet, Recorder(fleet.scenario, announce=count, keep=False)).summary
    return {
        "days": days,
        "charges": len(charges),
        "least level": min(summary["safety"]["least_levels"].values()),
        "ticks": steps,
        "late ticks, summed over the tasks": sum(
            task["violated_ticks"] for task in summary["tasks"].values()
        ),
        "safety held": summary["safety"]["held"],
    }


def _first_plan_seconds(keys):
    seconds = []
    for _ in range(5):
        began = time.process_time()
        planned_fleet(load_scenario(keys))
        seconds.append(time.process_time() - began)
    return {"first plan, s": float(np.median(seconds))}


def batteries():
    return {
        "no batteries": _first_plan_seconds(six_robots(None, None)),
        "batteries of 4 h": {**_first_plan_seconds(six_robots("4h", "45min")), **days_of_patrol()},
    }
