"""Stops, pauses, resumes and hand-overs that arrive late or twice, among restarts of any node."""

import math
import random
import tempfile
from collections import Counter, defaultdict
from functools import lru_cache
from pathlib import Path

import numpy as np

from benchmarks.seeded import each_seed
from stl_mpc_core import load_scenario
from stl_mpc_core.fleet.onboard.agent import Agent
from stl_mpc_core.fleet.onboard.robot_stops import RobotStops
from stl_mpc_core.fleet.scheduling.fleet_stops import FleetStops
from stl_mpc_core.fleet.scheduling.scheduler import Scheduler
from stl_mpc_core.fleet.simulated.network import Network
from stl_mpc_core.fleet.simulated.simulation import Fleet
from stl_mpc_core.storage.stops import StopRecord

_TICKS = 150
_ORDER_DELAY, _NETWORK_DELAY = 12, 3  # the most ticks
_BRAKING, _PAUSING = 6, 22  # ticks to come to rest, once a robot has been told
_FLEET = "fleet"
_FLEET_ORDERS = ["stop", "pause", "resume", "resume", "resume"]
_ROBOT_ORDERS = ["stop", "resume", "resume", "hand_over", "hand_over", "take_back"]


@lru_cache
def _scenario():
    """Two robots that share a floor, each with a stay in which it can be handed over."""
    regions, tasks = {}, {}
    for name, y in (("a", 1), ("b", 3)):
        regions |= {f"{name}{k}": {"center": [x, y], "size": [1, 1]} for k, x in enumerate((1, 4))}
        tasks[f"{name}0"] = f"eventually[0,90] always[0,20] {name} in {name}0"
        tasks[f"{name}1"] = f"eventually[0,90] {name} in {name}1"
    return load_scenario(
        {
            "dt": 0.5,
            "workspace": {"x": [0, 5], "y": [0, 4]},
            "regions": regions,
            "defaults": {"max_speed": 1, "max_accel": 1, "radius": 0.2},
            "robots": {"a": {"start": [1, 1]}, "b": {"start": [3, 3]}},
            "tasks": tasks,
        }
    )


class Operated(Fleet):
    """A fleet under an operator who gives random orders, and beside a node that drives if it may.

    `standing` holds each stop that has arrived, and that no resume given later has followed.
    """

    def __init__(self, seed, folder):
        super().__init__(_scenario())
        assert self.make_first_plans()
        self.rng, self.record = random.Random(seed), StopRecord([Path(folder)])
        self.network = Network(delay=_NETWORK_DELAY, duplicates=0.3, seed=seed)
        self.holders = {name: RobotStops(own, self.record, 0) for name, own in self.agents.items()}
        self.holders[_FLEET] = FleetStops(self.scheduler, self.record, 0)
        self.under_way = defaultdict(list)
        self.standing = []
        self.counts = Counter()
        self.now = 0

    def _give_an_order(self):
        who = self.rng.choice([_FLEET, _FLEET, *self.scenario.robots])
        order = self.rng.choice(_FLEET_ORDERS if who == _FLEET else _ROBOT_ORDERS)
        self.now += 1_000_000
        for _ in range(self.rng.choice([1, 1, 2])):
            delay = self.rng.choice([0, self.rng.randint(0, _ORDER_DELAY)])
            self.under_way[self.tick + delay].append((who, order, self.now))

    def _deliver(self, who, order, given):
        if who not in self.holders:
            return
        reply = getattr(self.holders[who], order)(given)
        self.counts[order if reply.success else f"{order} refused"] += 1
        if order == "resume":
            self.standing = [s for s in self.standing if s["who"] != who or s["given"] > given]
        elif order in ("stop", "pause") and reply.success:
            self.standing.append({"who": who, "order": order, "given": given, "age": 0})

    def _restart_or_kill(self, who):
        if self.holders.pop(who, None):
            self.scheduler = None if who == _FLEET else self.scheduler
            self.agents.pop(who, None)
            return
        self.counts["restart"] += 1
        if who == _FLEET:
            self.scheduler = Scheduler(self.scenario, epoch=1 + self.counts["restart"])
            self.holders[who] = FleetStops(self.scheduler, self.record, self.now)
        else:
            self.agents[who] = Agent(self.scenario, who, boot=10**6 * self.counts["restart"])
            self.holders[who] = RobotStops(self.agents[who], self.record, self.now)

    def _must_stand(self, name):
        """Whether a stop stands that has had the time to reach this robot and to halt it."""
        ticks = {"stop": _BRAKING, "pause": _PAUSING}
        return any(
            stop["age"] > ticks[stop["order"]] + _NETWORK_DELAY * (stop["who"] == _FLEET)
            for stop in self.standing
            if stop["who"] in (name, _FLEET)
        )

    def advance(self):
        """Run one tick, and count the robots that were commanded to move though they must stand."""
        rng = self.rng
        while rng.random() < 0.15:
            self._give_an_order()
        for who in (_FLEET, *self.scenario.robots):
            if rng.random() < (0.015 if who in self.holders else 0.4):
                self._restart_or_kill(who)
        arriving = self.under_way.pop(self.tick, [])
        for order in rng.sample(arriving, len(arriving)):
            self._deliver(*order)
        self.network.advance()
        for name, agent in self.agents.items():
            agent.observe(self.tick if agent.run else -1, self.plant.states[name])
            agent.stays.update()
        if self.scheduler:
            self.scheduler.improving = not self.tick % 10  # to save time
        self._exchange(self.tick)
        commands = dict.fromkeys(self.scenario.robots)  # with none, a robot brakes by itself
        for name, agent in self.agents.items():
            own = agent.command() if agent.tick >= 0 else None
            if agent.may_be_driven:
                commands[name] = 0.3 * np.array([math.cos(self.tick), math.sin(self.tick)])
                commands[name] -= self.plant.states[name][2:]
            elif not agent.pilot.handed_over:
                commands[name] = own
        self.plant.step(self.tick, commands)
        for name, state in self.plant.states.items():
            moves = np.abs(state[2:]).max() > 1e-9
            self.counts["stopped" if self._must_stand(name) else "free", moves] += 1
        for stop in self.standing:  # the fleet's orders get no further while the scheduler is down
            stop["age"] += stop["who"] != _FLEET or bool(self.scheduler and self.scheduler.run)
        self.tick += 1


def mixed_orders(seed):
    """Return how often each thing happened in one run."""
    with tempfile.TemporaryDirectory() as folder:
        fleet = Operated(seed, folder)
        for _ in range(_TICKS):
            fleet.advance()
    return fleet.counts


def measure(count=1000):
    runs = each_seed(mixed_orders, count)
    total = sum(runs, Counter())
    row = {
        "runs": len(runs),
        "stops and pauses": total["stop"] + total["pause"],
        "resumes": total["resume"],
        "refused as too early": total["resume refused"],
        "hand-overs": total["hand_over"],
        "restarts": total["restart"],
        "ticks of a robot under a stop": total["stopped", False] + total["stopped", True],
        "in which it moved": total["stopped", True],
    }
    return {"mixed orders": row}
