"""Stops at every tick of a loop, and seeded runs in which robots are held up, go blind or stall."""

from __future__ import annotations

import copy
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.buildings import building
from benchmarks.missions import crossing, crowd
from benchmarks.seeded import each_seed, thrifty
from stl_mpc_core import load_scenario
from stl_mpc_core.fleet.messages import Mode
from stl_mpc_core.fleet.simulated.simulation import Fleet
from stl_mpc_core.mission import planned_fleet, record
from stl_mpc_core.results.recorder import Recorder
from stl_mpc_core.stl.rewrite import renamed, with_deadlines
from stl_mpc_core.stl.robustness import VIOLATED_BELOW
from stl_mpc_core.world import regions

_TO_REST = 14  # ticks
ROOM = {"stopping_room": True}


def advance(fleet, recorder, ticks):
    for _ in range(ticks):
        step = fleet.step()
        recorder.add(step.states, step.inputs)


def at_every_tick(scenario, *faults, stride=1, with_past=False):
    """The run of each copy of the fleet that a `fault(fleet, recorder)` takes on from a tick.

    The copies get no more turns, so the stops alone must keep them safe.
    """
    fleet = planned_fleet(scenario)
    recorder, (lead_in, period) = Recorder(scenario), fleet.scheduler.loop
    for _ in range(0, lead_in + period, stride):
        advance(fleet, recorder, stride)
        shared = {id(each): each for each in (scenario, *scenario.robots.values())}
        for fault in faults:
            twin = copy.deepcopy(fleet, dict(shared))
            its_record = copy.deepcopy(recorder, dict(shared)) if with_past else Recorder(scenario)
            twin.scheduler._turns = list
            fault(twin, its_record)
            yield its_record.finish(complete=True)


def pause(fleet, recorder, seconds=3.0, afterwards=_TO_REST):
    fleet.scheduler.set_paused(True)
    advance(fleet, recorder, round(seconds / fleet.scenario.dt))
    fleet.scheduler.set_paused(False)
    advance(fleet, recorder, afterwards)


def long_pause(fleet, recorder):
    pause(fleet, recorder, _TO_REST * fleet.scenario.dt, afterwards=0)
    advance(fleet, recorder, 3 + fleet.scheduler.pause.ramp)
    assert all(agent.mode != Mode.PAUSED for agent in fleet.agents.values())


def pause_and_a_window(fleet, recorder):
    pause(fleet, recorder, afterwards=fleet.scenario.horizon + _TO_REST)


def emergency_stop(fleet, recorder):
    fleet.scheduler.set_stopped(True)
    advance(fleet, recorder, _TO_REST)


def blackout(fleet, recorder):
    """Of every robot at once. Each stops by itself, so this tries all their stops."""
    fleet.plant.visible = lambda name, tick: False
    advance(fleet, recorder, _TO_REST)


def stall(name):
    def fault(fleet, recorder):
        fleet.plant.stalls[name] = fleet.tick
        advance(fleet, recorder, _TO_REST)

    return fault


def touches_a_wall(result):
    return (result.summary["safety"]["obstacle_clearance"] or 0) < VIOLATED_BELOW


def touches(result):
    return (
        touches_a_wall(result)
        or (result.summary["safety"]["robot_clearance"] or 0) < VIOLATED_BELOW
    )


def _at_every_tick(source):
    plain, roomy = load_scenario(source), load_scenario(source, faults=ROOM)

    def count(scenario, faults, bad, with_past=False):
        found = [bad(result) for result in at_every_tick(scenario, *faults, with_past=with_past)]
        return f"{sum(found)} of {len(found)}"

    # The windows grow by the margin, so that the plans are as tight as before.
    ticks = round(5 / plain.dt)
    tasks = [
        replace(t, formula=with_deadlines(t.formula, lambda due: due + ticks)) for t in plain.tasks
    ]
    early = replace(plain, tasks=tuple(tasks), planner=replace(plain.planner, time_margin=5.0))
    return {
        "pause: contacts": count(plain, [long_pause], touches),
        "blackout or emergency stop: walls touched": count(
            plain, [blackout, emergency_stop], touches_a_wall
        ),
        "with stopping room, one stalls or all stop: contacts": count(
            roomy, [*map(stall, roomy.robots), emergency_stop], touches
        ),
        "3 s pause, 5 s margin: violations": count(
            early, [pause_and_a_window], lambda result: not result.held, with_past=True
        ),
    }


def four_that_cross(**keys):
    return crossing(4, 0, ticks=40, **keys)


def sweeps(files):
    sources = {"warehouse": "warehouse", "four that cross": four_that_cross()}
    sources.update({Path(file).stem: file for file in files})
    return {name: _at_every_tick(source) for name, source in sources.items()}


def small_fleet(seed, folder, one_in=4, slack=1.6, ticks=36):
    """Two to four robots: in a building for one seed in so many, and else on open floor."""
    count = 2 + seed // 4 % 3
    if seed % one_in == one_in - 1:
        return building(seed, folder, count, size=(7 + count, 6.5), slack=slack)
    return (crossing if seed % 4 else crowd)(count, seed, ticks=ticks)


def troubled(seed):
    """One robot is held, one goes blind, and in a third of the runs one stalls for good."""
    random = np.random.default_rng(seed)
    with tempfile.TemporaryDirectory() as folder:
        keys = small_fleet(seed, folder)
        window = load_scenario(keys).horizon

        def someone():
            return str(random.choice(list(keys["robots"])))

        def span(longest):
            first = int(random.integers(1, window // 2))
            return [first, first + int(random.integers(2, longest))]

        faults = {"holds": {someone(): span(window)}, "blackouts": {someone(): span(12)}}
        over = max(until for spans in faults.values() for _, until in spans.values())
        stalls = {someone(): span(3)[0]} if random.random() < 1 / 3 else {}
        over = max([over, *stalls.values()])
        simulation = {**faults, "stalls": stalls, "steps": over + 9 * window // 4}
        scenario = load_scenario(keys, simulation=simulation, faults=ROOM)
    result = record(thrifty(planned_fleet(scenario)), Recorder(scenario))
    # Each window that closes within two windows of the last fault may be lost, and no later one.
    late = {
        n
        for n, values in result.robustness.items()
        if values[over + window :].min() < VIOLATED_BELOW
    }
    return {
        "overlap": touches(result),
        "unserved": sorted(_still_servable(result, late, *stalls) if stalls else late),
        "windows": sum(len(values) for values in result.robustness.values()),
        "lost": sum(task["violated_ticks"] for task in result.summary["tasks"].values()),
        "stall": bool(stalls),
    }


def _still_servable(result, late, stalled):
    """The late tasks, unless a fresh start around the stalled robot cannot serve them either."""
    scenario, states = result.trace.scenario, result.trace.states
    robots = {n: replace(robot, start=states[n][-1]) for n, robot in scenario.robots.items()}
    body = regions.disc(states[stalled][-1, :2], robots.pop(stalled).radius, 2)
    tasks = []
    for task in scenario.tasks:
        if task.formula.robots != {stalled}:  # whoever shares it takes the stalled robot's part
            heir = min(task.formula.robots - {stalled})
            tasks.append(replace(task, formula=renamed(task.formula, {stalled: heir}, {})))
    if late := late & {task.name for task in tasks}:
        obstacles = {**scenario.obstacles, "stalled": body}
        rest = replace(scenario, robots=robots, tasks=tuple(tasks), obstacles=obstacles)
        fleet = Fleet(replace(rest, planner=replace(rest.planner, time_limit=1.0)))
        return late if fleet.make_first_plans(patient=False) else set()
    return late


def measure():
    runs, rows = each_seed(troubled, 1000), {}
    for name, stall_too in (("holds and blackouts", False), ("and a stall", True)):
        own = [each for each in runs if each["stall"] == stall_too]
        lost, windows = (sum(each[key] for each in own) for key in ("lost", "windows"))
        rows[name] = {
            "runs": len(own),
            "with an overlap": sum(each["overlap"] for each in own),
            "with a task not regained": sum(bool(each["unserved"]) for each in own),
            "windows lost, %": 100 * lost / windows,
        }
    return rows
