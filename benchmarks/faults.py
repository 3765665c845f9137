"""The real state machines under pushes, and on a bad network."""

from __future__ import annotations

import random
from functools import lru_cache

import numpy as np

from benchmarks.missions import crossing
from benchmarks.seeded import seeds
from stl_mpc_core import load_scenario, run
from stl_mpc_core.fleet.onboard.agent import Agent
from stl_mpc_core.fleet.scheduling.scheduler import Scheduler
from stl_mpc_core.fleet.simulated.local_fleet import SCHEDULER
from stl_mpc_core.fleet.simulated.network import Network
from stl_mpc_core.fleet.simulated.simulation import Fleet
from stl_mpc_core.mission import record
from stl_mpc_core.planning.plan import braking
from stl_mpc_core.results.recorder import Recorder


class Trusting(Agent):
    """The ablation: it plans against whichever versions it happens to hold."""

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.neighbours.has_versions = lambda grant: True


class Unlucky(Fleet):
    """30% loss, delays of up to five ticks, duplicates, partitions and scheduler restarts."""

    def spoil(self, seed):
        self.rng, self.restarts, self.partitions = random.Random(seed), 0, 0
        self.network = Network(loss=0.3, delay=5, duplicates=0.2, seed=seed)

    def step(self):
        rng, network = self.rng, self.network
        if rng.random() < (0.15 if network.cut_off else 0.02):
            nodes = [SCHEDULER, *self.agents]
            network.cut_off = (
                set() if network.cut_off else set(rng.sample(nodes, rng.randint(1, 2)))
            )
            self.partitions += bool(network.cut_off)
        if rng.random() < (0.015 if self.scheduler else 0.3):
            self.restarts += not self.scheduler
            self.scheduler = None if self.scheduler else Scheduler(self.scenario, 1 + self.restarts)
        return super().step()


@lru_cache
def _crossing(layout):
    return load_scenario(crossing(3 + layout % 2, layout), simulation={"steps": 120})


def bad_network(seed, agent=Agent):
    """A run, its fleet, and how many new plans were adopted."""
    fleet = Unlucky(_crossing(seed % 10), agent)
    assert fleet.make_first_plans()
    fleet.spoil(seed)
    before = sum(agent.pilot.version for agent in fleet.agents.values())
    result = record(fleet, Recorder(fleet.scenario))
    return result, fleet, sum(agent.pilot.version for agent in fleet.agents.values()) - before


def pushed(seed, times_the_bound=1, steps=130):
    disturbance = {"velocity": 0.2 * times_the_bound}
    simulation = {"seed": seed, "steps": steps, "disturbance": disturbance}
    return run(load_scenario("surveillance_disturbed", simulation=simulation))


def pushed_at_corner(signs, flip_every=1000):
    fleet = Fleet(load_scenario("surveillance_disturbed"))
    assert fleet.make_first_plans()
    fleet.plant.push = lambda tick: 0.2 * np.array(signs) * (-1) ** (tick // flip_every)
    return record(fleet, Recorder(fleet.scenario))


def last_violation(result):
    """The last tick whose window is violated, or -1."""
    return max(np.flatnonzero(v < -1e-6).max(initial=-1) for v in result.robustness.values())


def stalled_guards():
    """Each run of relay in which the guard stalls away from the posts, where another robot was
    to pass, with the tick of the stall. The guard sets out from each of a few places.
    """
    for start in ([5, 4], [2, 4], [5, 7], [3, 2]):
        robots = {
            "courier": {"start": [1, 1]},
            "scout": {"start": [9, 7]},
            "guard": {"start": start},
        }
        nominal = run(load_scenario("relay", robots=robots, simulation={"steps": 72})).trace
        guard = nominal.scenario.robots["guard"]
        for tick in range(24):
            rest = braking(guard, nominal.states["guard"][tick], tick).states[-1, :2]
            routes = np.vstack([nominal.cut(tick).path(name) for name in ("courier", "scout")])
            posts = [nominal.scenario.regions[name].depth(rest) for name in ("gate", "tower")]
            if max(posts) < -1 and np.linalg.norm(routes - rest, axis=1).min() < 2 * guard.radius:
                simulation = {"steps": tick + 130, "stalls": {"guard": tick}}
                yield run(load_scenario("relay", robots=robots, simulation=simulation)), tick


def measure():
    def row(results):
        return {"runs": len(results), "runs with a violation": sum(not held for held in results)}

    def recovery(result, fault):
        return int(last_violation(result)) + result.trace.scenario.horizon - fault

    corners = [((x, y), flip) for x in (1, -1) for y in (1, -1) for flip in (1000, 3)]
    beyond = [pushed(seed, 5, 170) for seed in range(3)]
    stalls = list(stalled_guards())
    rows = {
        "pushes within the bound": row([pushed(seed).held for seed in range(20)]),
        "pushes at its corners": row([pushed_at_corner(*corner).held for corner in corners]),
        "five times the bound": {
            **row([result.held for result in beyond]),
            "ticks until all hold again": max(recovery(result, 80) for result in beyond),
        },
        "guard stalls on a route": {
            **row([result.held for result, _ in stalls]),
            "ticks until all hold again": max(recovery(*stall) for stall in stalls),
            "runs with an overlap": sum(not r.summary["safety"]["held"] for r, _ in stalls),
        },
    }
    for name, agent, count in (("bad network", Agent, 100), ("no version check", Trusting, 100)):
        runs = (bad_network(seed, agent) for seed in seeds(count))
        held, adopted = zip(*((result.held, plans) for result, _, plans in runs), strict=True)
        rows[name] = {**row(held), "plans adopted": sum(adopted)}
    return rows
