"""Missions of random nested formulas in random buildings, and the same in other words.

A run is drawn first. A formula is kept if that run, at 70% of the robots' speed, meets it with
5 cm and a fifth of each deadline to spare.
"""

from __future__ import annotations

import random
import tempfile
import time

import numpy as np

from benchmarks.buildings import building_and_rounds, driven
from benchmarks.seeded import each_seed, plan_and_run
from stl_mpc_core import NoPlanError, Run, load_scenario
from stl_mpc_core.mission import planned_fleet
from stl_mpc_core.stl import formula as stl
from stl_mpc_core.stl.rewrite import with_deadlines
from stl_mpc_core.stl.robustness import robustness
from stl_mpc_core.world.trace import Trace

_LAPS = 9


def _atom(rng, robots, regions, size):
    robot, region, kind = rng.choice(robots), rng.choice(regions), rng.random()
    others = [name for name in robots if name != robot]
    if kind < 0.06:
        axis = rng.randrange(2)
        return stl.state(robot, "xy"[axis]) >= round(rng.uniform(1, size[axis] - 1), 1)
    if kind < 0.09:
        return abs(stl.state(robot, rng.choice(["vx", "vy"]))) <= 0.15
    if kind < 0.2 and others:
        distance = rng.choice([stl.dist, stl.dist_inf])(robot, rng.choice(others))
        return distance <= round(rng.uniform(1, 5), 1)
    if kind < 0.35 and others:
        return stl.at_least(rng.randint(1, 2), (stl.In(name, region) for name in robots))
    return stl.In(robot, region)


def draw(rng, atom, period, depth):
    """Any operator may stand anywhere."""
    if not depth or rng.random() < 0.1:
        return atom()
    first, second = (draw(rng, atom, period, depth - 1) for _ in range(2))
    opens = rng.choice([0, 0, 0, rng.randint(1, period // 3 + 1)])
    long, short = opens + round(rng.uniform(0.2, 1.6) * period), opens + rng.randint(1, 12)
    forms = [
        ~first,
        first & second,
        first | second,
        first.implies(second),
        stl.Always(1, 1, first),
        stl.Always(opens, rng.choice([short, short, long]), first),
        stl.Eventually(opens, long, first),
        stl.Until(opens, long, first, second),
    ]
    return rng.choices(forms, [2, 2, 1, 2, 1, 2, 4, 2])[0]


def reworded(rng, formula):
    """A formula that means the same."""
    match formula:
        case stl.Not(operand):
            formula = ~reworded(rng, operand)
        case stl.Junction(operands):
            parts = [reworded(rng, each) for each in rng.sample(operands, len(operands))]
            dual = stl.Or if isinstance(formula, stl.And) else stl.And
            forms = [type(formula)(tuple(parts)), ~dual(tuple(~part for part in parts))]
            formula = rng.choice(forms)
        case stl.Until(a, b, operand, goal):
            operand, goal = reworded(rng, operand), reworded(rng, goal)
            formula = stl.Until(a, b, operand, rng.choice([goal, goal & operand]))
        case stl.Temporal(a, b, operand):
            operand, same, middle = reworded(rng, operand), type(formula), rng.randint(0, b - a)
            true = stl.Constant(True)
            if same is stl.Always:
                forms = [~stl.Eventually(a, b, ~operand), ~stl.Until(a, b, true, ~operand)]
                forms += [] if a else [stl.Until(b, b, operand, true)]
            else:
                forms = [~stl.Always(a, b, ~operand), stl.Until(a, b, true, operand)]
            forms += [same(a, b, operand), same(a, b - middle, same(0, middle, operand))]
            forms += [stl.Always(1, 1, same(a - 1, b - 1, operand))] if a else []
            formula = rng.choice(forms)
    return ~~formula if rng.random() < 0.1 else formula


def nested_mission(seed, folder, other_words=False):
    rng, count = random.Random(seed), 1 + seed % 4
    size = (rng.uniform(9, 15) + count, rng.uniform(7, 11))
    keys, rounds = building_and_rounds(seed, folder, count, size, 2.0, dwells=(3, 8, 14))
    scenario, period = load_scenario(keys), rounds.shape[1]
    run = driven(scenario, rounds, _LAPS)
    still = {name: np.tile(rows[0], (len(rows), 1)) for name, rows in run.states.items()}

    def least(formula, trace, once):
        return robustness(formula, trace)[: 1 if once else None].min()

    def atom():
        return _atom(rng, list(scenario.robots), list(scenario.regions), size)

    kept, wanted = [], rng.randint(2, 3 + count)
    while len(kept) < wanted:
        formula, once = draw(rng, atom, period, rng.randint(2, 4)), rng.random() < 0.1
        hurried = with_deadlines(formula, lambda due: int(0.8 * due))
        if (
            formula.horizon > 4 * period
            or min(least(f, run, once) for f in (formula, hurried)) < 0.05
        ):
            continue
        # Most must call for work. The rest only stand in its way.
        if least(formula, Trace(scenario, still, {}), once) < 0 or (kept and rng.random() < 0.1):
            kept.append((formula, once))
    keys["defaults"]["max_speed"] /= 0.7
    keys["tasks"], keys["once"] = {}, {}
    for number, (formula, once) in enumerate(kept):
        formula = reworded(rng, formula) if other_words else formula
        keys["once" if once else "tasks"][f"t{number}"] = str(formula)
    return keys


def first_plans(keys):
    """The CPU seconds to plan, and whether the plans then hold; None if there are none."""
    began = time.process_time()
    scenario = load_scenario(keys)
    try:
        plans = {name: agent.plan for name, agent in planned_fleet(scenario).agents.items()}
    except NoPlanError as error:
        return {"seconds": np.inf, "held": False, "impossible": error.proved}
    seconds = time.process_time() - began
    ticks = np.arange(2 * max(len(plan.states) for plan in plans.values()) + 2 * scenario.horizon)
    states = {name: plan.states_at(ticks) for name, plan in plans.items()}
    inputs = {name: plan.inputs_at(ticks) for name, plan in plans.items()}
    return {
        "seconds": seconds,
        "held": Run(Trace(scenario, states, inputs)).held,
        "impossible": False,
    }


def _both(seed):
    """Run both wordings in closed loop with every turn on, until 40 windows have been judged."""
    with tempfile.TemporaryDirectory() as folder:
        missions = [nested_mission(seed, folder, words) for words in (False, True)]
        return [
            plan_and_run({**keys, "simulation": {"steps": load_scenario(keys).horizon + 40}})
            for keys in missions
        ]


def measure(count=500):
    rows = {}
    for name, runs in zip(
        ("as drawn", "reworded"), zip(*each_seed(_both, count), strict=True), strict=True
    ):
        seconds = np.array([run["seconds"] for run in runs])
        rows[name] = {
            "missions": len(runs),
            "planned and held": sum(run["held"] for run in runs),
            "within 5 s": int((seconds <= 5).sum()),
            "called impossible": sum(run["impossible"] for run in runs),
            "median first plan, s": float(np.median(seconds)),
        }
    return rows
