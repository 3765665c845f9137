"""What a mission can make large must not hold up a command: long checks, and loops out of step."""

import math
import random
import tracemalloc
from concurrent.futures import Future
from functools import partial

import numpy as np
import pytest
from helpers import case, pair, random_formula, small

from benchmarks.changes import offer
from stl_mpc_core import load_scenario, run
from stl_mpc_core.fleet.messages import Mode
from stl_mpc_core.fleet.onboard.agent import Agent
from stl_mpc_core.fleet.scheduling.scheduler import Scheduler
from stl_mpc_core.fleet.simulated.simulation import Fleet
from stl_mpc_core.mission import record
from stl_mpc_core.planning.check import out_of_step
from stl_mpc_core.planning.plan import Plan
from stl_mpc_core.results.recorder import Recorder
from stl_mpc_core.stl.robustness import robustness
from stl_mpc_core.world.trace import Trace


@pytest.mark.slow
def test_loops_with_no_common_factor_take_a_shared_task_in_little_memory():
    tracemalloc.start()
    try:
        result = run(case("coprime"))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert result.changes[0]["in_force"] is not None and peak < 100e6


def random_loops(seed, periods):
    rng = np.random.default_rng(seed)
    return {
        name: Plan(0, rng.uniform(0, 4, (period, 2)), np.zeros((period, 2)), period)
        for name, period in zip("ab", periods, strict=True)
    }


def unrolled(scenario, formula, plans):
    ticks = np.arange(math.prod(plan.period for plan in plans.values()) + formula.horizon)
    states = {name: plan.states_at(ticks) for name, plan in plans.items()}
    return robustness(formula, Trace(scenario, states, {})).min()


@pytest.fixture
def never_in_step(monkeypatch):
    monkeypatch.setattr(out_of_step, "_MOST_TICKS", 0)
    monkeypatch.setattr(out_of_step, "_MOST_LAPS", 1)


@pytest.mark.parametrize("seed", range(40))
def test_the_bound_at_any_phase_never_promises_too_much(seed, never_in_step):
    formula, plans = random_formula(random.Random(seed), 3), random_loops(seed, (5, 7))
    scenario = pair({"task": formula})
    bound = out_of_step.at_any_phase(scenario, formula, plans, 0).min()
    assert bound <= unrolled(scenario, formula, plans) + 1e-9


@pytest.mark.parametrize(
    "text", ["eventually[0,3] (a in left or b in left)", "dist(a, b) >= 1", "a.x >= 1 or b.y <= 2"]
)
def test_the_bound_is_exact_for_shared_visits_and_rules(text, never_in_step):
    scenario = pair({"task": text})
    formula = scenario.tasks[0].formula
    for plans in (random_loops(seed, (11, 13)) for seed in range(5)):
        bound = out_of_step.at_any_phase(scenario, formula, plans, 0).min()
        assert bound == pytest.approx(unrolled(scenario, formula, plans))


class Sluggish(Fleet):
    """All work that its agents and its scheduler put aside takes some ticks."""

    def __init__(self, scenario, ticks):
        self.waiting, self.ticks = [], ticks
        super().__init__(scenario, partial(Agent, runner=self.put_aside))
        self.scheduler = Scheduler(scenario, runner=self.put_aside)

    def put_aside(self, work):
        self.waiting.append((self.tick + self.ticks, work, future := Future()))
        return future

    def step(self):
        for due, work, future in self.waiting:
            if due <= self.tick and not future.done():
                future.set_result(work())
        return super().step()


@pytest.mark.slow
@pytest.mark.parametrize("ticks", [1, 6])
def test_slow_checks_still_stop_a_robot_short_repair_it_and_bring_a_change_in(ticks):
    defaults = {"max_accel": 1, "max_speed": 0.6, "radius": 0.15}
    robots = {"a": {"start": [1.5, 2]}, "b": {"start": [3, 0.4]}}
    tasks = {place: f"eventually[0,60] a in {place}" for place in ("left", "right")}
    tasks |= {"low": "eventually[0,60] b.y <= 0.5", "high": "eventually[0,60] b.y >= 3.5"}
    keys = small(defaults=defaults, robots=robots, tasks=tasks, faults={"stopping_room": True})
    simulation = {"steps": 260, "holds": {"b": [12, 40]}}
    fleet = Sluggish(load_scenario(keys, simulation=simulation), ticks)
    assert fleet.make_first_plans()
    fleet.offers.append((100, offer({**keys, "once": {"job": "eventually[0,80] a.y >= 3.5"}})))
    result = record(fleet, Recorder(fleet.scenario))
    assert result.summary["safety"]["held"] and result.robustness["job"].min() > 0
    assert all(agent.mode == Mode.FOLLOWING for agent in fleet.agents.values())
    assert all(result.robustness[name][-60:].min() > 0 for name in tasks)
