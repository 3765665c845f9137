"""The real state machines on computers whose clocks step, which reboot, and whose power fails."""

from __future__ import annotations

import random
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.seeded import each_seed
from benchmarks.stops import small_fleet, touches
from stl_mpc_core import Run, load_scenario
from stl_mpc_core.fleet.clock import NANO, FleetClock
from stl_mpc_core.fleet.messages import Mode
from stl_mpc_core.fleet.onboard.agent import Agent
from stl_mpc_core.fleet.scheduling.scheduler import Scheduler
from stl_mpc_core.fleet.simulated.simulation import Fleet
from stl_mpc_core.storage.mission import MissionFile, StoredMission
from stl_mpc_core.world.trace import Trace

_FAULTS = {"stopping_room": True, "on_silence": "brake", "silence": 2}
_TODAY = 1_800_000_000 * NANO


class OnAComputer(Agent):
    """It tells the time as the agent's node does. `error` is how far its clock is set wrong."""

    def __init__(self, site, name, error=0):
        super().__init__(site.scenario, name)
        self.site, self.error, self.steps = site, error, 0
        self.clock = FleetClock(site.tick_ns, lambda: site.now + self.error, lambda: site.now)

    def receive_directive(self, directive):
        was_agreed = self.clock.agreed
        if not self.run or directive.run == self.run:
            self.clock.compare(self.site.now, 0, lead=self.clock.now() - self.site.now)
        if self.clock.agreed and not was_agreed:
            self.count_from(self.clock.now())
        super().receive_directive(directive, self.clock.agreed)
        self.clock.running = bool(self.run)

    def sense(self, state):
        tick = (self.clock.now() - self.run) // self.site.tick_ns if self.run else -1
        if self.clock.steps > self.steps:
            self.steps = self.clock.steps
            self.clock_has_stepped()
        self.observe(max(tick, -1), state)


class Site(Fleet):
    """Its own ticks go on through power cuts, while each run counts from its start."""

    def __init__(self, scenario, folder):
        super().__init__(scenario)
        self.tick_ns, self.now = round(scenario.dt * NANO), _TODAY
        self.file = MissionFile(Path(folder), scenario)
        self.rows, self.boots = [], 0
        self.power_on()

    def power_on(self):
        self.boots += 1
        self.scheduler = Scheduler(self.scenario, self.boots)
        if stored := self.file.read():
            self.scheduler.rollout.restore(stored.edition, stored.finished)
        self.agents = {name: OnAComputer(self, name) for name in self.scenario.robots}

    def power_off(self):
        self.scheduler, self.agents = None, {}

    def advance(self):
        scheduler = self.scheduler
        self.rows.append(dict(self.plant.states))
        for name, agent in self.agents.items():
            agent.sense(self.plant.states[name])
        if scheduler:
            if scheduler.ready:
                scheduler.start(self.now + 2 * self.tick_ns)
            self.tick = max((self.now - scheduler.run) // self.tick_ns, -1) if scheduler.run else -1
            scheduler.improving = not self.tick % 10  # to save time
            self._offer_changes()
            self._exchange(self.tick)
            if scheduler.run:
                rollout = scheduler.rollout
                rollout.note_finished(scheduler.reports)
                stored = StoredMission(scheduler.run, rollout.confirmed, rollout.finished)
                if stored != self.file.read():
                    self.file.write(stored)
        driving = {name: agent.command() for name, agent in self.agents.items() if agent.tick >= 0}
        self.plant.step(len(self.rows), {name: driving.get(name) for name in self.plant.states})
        self.now += self.tick_ns

    def wait(self, ticks):
        for _ in range(ticks):
            self.advance()

    def result(self, last=None):
        rows = self.rows[-last:] if last else self.rows
        states = {name: np.array([row[name] for row in rows]) for name in rows[0]}
        return Run(Trace(self.scenario, states, {n: np.nan * x[:, :2] for n, x in states.items()}))


def _seconds(rng):
    return round(10 ** rng.uniform(0, 8) * NANO)


def clock_step(site, rng):
    rng.choice(list(site.agents.values())).error += rng.choice([-1, 1]) * _seconds(rng)


def early_reboot(site, rng):
    name = rng.choice(list(site.agents))
    del site.agents[name]
    site.wait(rng.randint(4, 15))
    site.agents[name] = agent = OnAComputer(site, name, error=-_seconds(rng))
    site.wait(rng.randint(2, 15))
    assert not agent.run and "synchronise" in agent.clock.trouble
    agent.error = 0


def power_cut(site, rng):
    site.power_off()
    site.wait(rng.randint(8, 15))
    site.power_on()


def failing(seed):
    """Three faults of any of the kinds, and then two windows of peace, of which one is judged."""
    rng = random.Random(seed)
    with tempfile.TemporaryDirectory() as folder:
        scenario = load_scenario(small_fleet(seed, folder, 8, 2.0, 44), faults=_FAULTS)
        site = Site(scenario, folder)
        faults = rng.choices([clock_step, early_reboot, power_cut], k=3)
        for fault in faults:
            while site.tick < 1 and not site.scheduler.first_plans.failed:
                site.advance()
            site.wait(rng.randint(1, 20))
            fault(site, rng)
            site.advance()
        site.wait(30 + 2 * scenario.horizon)
    return {
        "faults": [fault.__name__ for fault in faults],
        "contact": touches(site.result()),
        "left out": [n for n, agent in site.agents.items() if agent.mode != Mode.FOLLOWING],
        "regained": site.result(scenario.horizon + 5).held,
    }


def measure():
    runs = each_seed(failing, 1000)
    faults = [fault for run in runs for fault in run["faults"]]
    row = {
        "runs": len(runs),
        **{name.replace("_", " ") + "s": faults.count(name) for name in sorted(set(faults))},
        "with a contact": sum(run["contact"] for run in runs),
        "with a robot left out": sum(bool(run["left out"]) for run in runs),
        "with a task not regained": sum(not run["regained"] for run in runs),
    }
    return {"failing computers": row}
