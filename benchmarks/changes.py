"""Changes of mission on a bad network."""

from __future__ import annotations

import copy
import json
import random

from benchmarks.faults import Unlucky
from benchmarks.missions import crossing
from benchmarks.seeded import each_seed
from benchmarks.stops import touches
from stl_mpc_core import load_scenario
from stl_mpc_core.fleet.scheduling.scheduler import Scheduler
from stl_mpc_core.fleet.simulated.network import Network
from stl_mpc_core.fleet.simulated.simulation import Fleet
from stl_mpc_core.mission import record
from stl_mpc_core.results.recorder import Recorder
from stl_mpc_core.world.differences import Offer

_WINDOW, _HEALS = 24, 70  # ticks
_CORNERS = [[0.5, 0.5], [5.5, 0.5], [0.5, 5.5], [5.5, 5.5]]


def offer(keys):
    return Offer(json.dumps(keys, default=list), "the change")


def _changed(keys, rng, number):
    keys, name, corner = copy.deepcopy(keys), f"new{number}", _CORNERS[number]
    robot, kind = rng.choice(list(keys["robots"])), rng.randrange(7)
    anyone = " or ".join(f"{each} in {name}" for each in keys["robots"])
    keys["regions"][name] = {"center": corner, "size": [1, 1]}
    if kind == 0:
        keys["tasks"][name] = f"eventually[0,{_WINDOW}] {robot} in {name}"
    elif kind == 1:
        keys["tasks"][name] = f"eventually[0,{_WINDOW}] ({anyone})"
    elif kind == 2:
        keys["once"] = {name: f"eventually[0,{_WINDOW}] {robot} in {name}"}
    elif kind == 3:
        del keys["tasks"][rng.choice(list(keys["tasks"]))]
    elif kind == 4:
        keys["obstacles"] = {f"box{number}": {"center": [3, 3], "radius": rng.uniform(0.2, 0.5)}}
    elif kind == 5:
        keys["robots"][name] = {"start": corner}
        keys["tasks"][name] = f"eventually[0,{_WINDOW}] {name} in s0_0"
    else:
        del keys["robots"][robot]
        for table in (keys["tasks"], keys.get("once", {})):
            for task in [task for task, text in table.items() if f"{robot} in" in text]:
                del table[task]
    return keys


class Healing(Unlucky):
    improves_every = 5  # ticks, to save time

    def step(self):
        if self.tick < _HEALS:
            return super().step()
        if self.tick == _HEALS:
            self.network = Network()
            self.scheduler = self.scheduler or Scheduler(self.scenario, 2 + self.restarts)
        self.scheduler.improving = not self.tick % self.improves_every
        return Fleet.step(self)


def changing(seed):
    """Two changes, offered while the network is bad. In one run of four, turns are a team's."""
    rng, keys = random.Random(seed), crossing(3, seed % 10, ticks=_WINDOW)
    keys["simulation"] = {"steps": _HEALS + 2 * _WINDOW}
    if seed % 4 == 3:
        keys["planner"] = {"scheme": "centralized"}
    fleet = Healing(load_scenario(keys))
    assert fleet.make_first_plans()
    fleet.spoil(seed)
    for number, tick in enumerate(sorted(rng.sample(range(3, _HEALS - 10), 2))):
        keys = _changed(keys, rng, number)
        fleet.offers.append((tick, offer(keys)))
    result = record(fleet, Recorder(fleet.scenario))
    accepted = [change for change in result.changes if change["accepted"]]
    return {
        "violated": [n for n, task in result.summary["tasks"].items() if task["violated_ticks"]],
        "overlap": touches(result),
        "accepted": len(accepted),
        "refused": len(result.changes) - len(accepted),
        # A change holds all that is left of the one before it, so the last speaks for both.
        "stuck": bool(fleet.offers) or any(last["in_force"] is None for last in accepted[-1:]),
    }


def measure():
    runs = each_seed(changing, 1000)
    labels = {
        "accepted": "changes accepted",
        "refused": "refused",
        "violated": "runs with a violation",
        "overlap": "with an overlap",
        "stuck": "with a change never in force",
    }
    counts = {
        label: sum(bool(run[key]) if key == "violated" else run[key] for run in runs)
        for key, label in labels.items()
    }
    return {"changes on a bad network": {"runs": len(runs), **counts}}
