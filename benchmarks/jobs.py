"""Hours of jobs on seeded buildings with doors, batteries and a patrol, beside a plain dispatcher.

Every kind of turn is on. A job is a pick-up and a drop-off, with one deadline for both.
"""

import gc
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

from benchmarks.buildings import save_map
from benchmarks.dispatcher import dispatch
from benchmarks.seeded import each_seed
from benchmarks.shifts import Shift, floor_with
from stl_mpc_core import NoPlanError, load_scenario
from stl_mpc_core.mission import planned_fleet, record
from stl_mpc_core.results.recorder import Recorder

_CREW = ["ada", "ben", "cyd", "dan", "eve", "fay"]
_SPEED, _STAY = 0.8, 10  # m/s, and seconds at each end of a job
_CLEAR_OF_DOORS = 1.0  # metres, from a door to any place or start


def _doors(random, doorways, points):
    """Return two doorways that no place is near."""

    def is_clear(gap):
        low, high = np.array([gap["x"], gap["y"]]).T
        return np.linalg.norm(points - points.clip(low, high), axis=1).min() > _CLEAR_OF_DOORS

    clear = [gap for gap in doorways if is_clear(gap)] or doorways
    return [clear[index] for index in random.permutation(len(clear))[:2]]


def hour(seed, folder, count=60, steps=3600):
    """Return the scenario's keys, the same shift for the dispatcher, and each job's deadline."""
    random, doorways = np.random.default_rng(seed), []
    places = [f"p{i}" for i in range(8)]
    regions = ["dock1", "dock2", *places]
    walls, points, distances = floor_with(random, [*regions, *_CREW], doorways)
    gaps = _doors(random, doorways, np.array(list(points.values())))
    levels = random.permutation(np.linspace(0.5, 1, len(_CREW))).round(2).tolist()
    ticks = sorted(random.choice(np.arange(10, steps - 300), count, replace=False).tolist())
    jobs = [
        (tick, tuple(random.choice(places, 2, replace=False).tolist()), _STAY) for tick in ticks
    ]
    robots = {name: (level, _SPEED) for name, level in zip(_CREW, levels, strict=True)}
    shift = Shift(steps, 600, robots, places, False, [], jobs, distances, stay=0)
    across = max(max(row.values()) for row in distances.values()) / _SPEED
    deadlines = (random.uniform(1, 3, count) * across + 30).round().astype(int).tolist()
    formulas = {}
    for number, ((tick, ends, _), due) in enumerate(zip(jobs, deadlines, strict=True)):
        fetch, bring = (f"always[0,{_STAY}] some(crew) in {place}" for place in ends)
        formula = f"eventually[0,{due}] ({fetch} and eventually[0,{due}] {bring})"
        formulas[tick] = {f"parcel{number}": formula}
    battery = {"lasts": shift.lasts, "charges_in": shift.charges_in, "docks": "docks"}
    keys = {
        "dt": 1,
        "map": save_map(walls, Path(folder) / "floor.yaml"),
        "defaults": {"top_speed": _SPEED, "max_accel": 0.5, "radius": 0.2, "battery": battery},
        "regions": {name: {"center": points[name], "size": [0.8, 0.8]} for name in regions}
        | {f"gap{i}": gap for i, gap in enumerate(gaps)},
        "doors": {f"door{i}": {"region": f"gap{i}", "opens_in": 4} for i in range(len(gaps))},
        "robots": {n: {"start": points[n], "battery": {"level": robots[n][0]}} for n in robots},
        "groups": {"crew": _CREW, "places": places, "docks": list(shift.docks)},
        "tasks": {"patrol": f"eventually[0,{shift.window}] any(crew) in each(places)"},
        "faults": {"stopping_room": True},
        "simulation": {"steps": steps, "jobs": formulas},
    }
    return keys, shift, deadlines


def _timed(fleet):
    """Return a list that grows with the seconds of each job's trial."""
    seconds, try_job = [], fleet.try_job

    def timed(job):
        began = time.perf_counter()
        refusal = try_job(job)
        seconds.append(time.perf_counter() - began)
        return refusal

    fleet.try_job = timed
    return seconds


def one_hour(seed):
    with tempfile.TemporaryDirectory() as folder:
        keys, shift, deadlines = hour(seed, folder)
        try:
            fleet = planned_fleet(load_scenario(keys))
        except NoPlanError as error:
            return {"seed": seed, "unplanned": str(error)}
    answers = _timed(fleet)
    summary = record(fleet, Recorder(fleet.scenario)).summary
    outcomes = [job["outcome"] for job in summary["jobs"].values()]
    met = []
    for (_, ends, _), due, seconds in zip(shift.jobs, deadlines, dispatch(shift)[1], strict=True):
        second_leg = shift.metres(*ends) / _SPEED + _SPEED / shift.acceleration + _STAY
        met.append(seconds - second_leg - _STAY <= due and second_leg <= due)
    return {
        "seed": seed,
        "accepted": sum(outcome != "refused" for outcome in outcomes),
        "late": sum(outcome not in ("done", "refused") for outcome in outcomes),
        "met": int(sum(met)),
        "met and accepted": sum(
            bool(m) and o != "refused" for m, o in zip(met, outcomes, strict=True)
        ),
        "held": summary["held"],
        "waits": sum("waits for a door" in event["text"] for event in summary["events"]),
        "answers": answers,
    }


def summed_up(hours):
    planned = [each for each in hours if "unplanned" not in each]
    answers = np.concatenate([each["answers"] for each in planned])

    def total(key):
        return sum(each[key] for each in planned)

    return {
        "hours": len(hours),
        "with every task held": total("held"),
        "jobs accepted": total("accepted"),
        "of those, not done in time": total("late"),
        "jobs that the dispatcher meets": total("met"),
        "of those, accepted": total("met and accepted"),
        "waits at a door": total("waits"),
        "answer, median s": round(float(np.median(answers)), 2),
        "answer, most s": round(float(answers.max()), 2),
    }


def measure(count=50):
    return {"jobs": summed_up(each_seed(one_hour, count))}


def memory(count=10_000, apart=6):
    """Return this process's megabytes as one robot does job after job, all of one name."""
    regions = {"left": {"x": [1, 2], "y": [1, 3]}, "right": {"x": [4, 5], "y": [1, 3]}}
    robot = {"start": [3, 2], "model": "single_integrator", "max_speed": 3}
    keys = {"dt": 1, "workspace": {"x": [0, 6], "y": [0, 4]}, "regions": regions}
    fleet = planned_fleet(load_scenario({**keys, "robots": {"a": robot}}))
    recorder, sizes = Recorder(fleet.scenario, keep=False), {}
    for number in range(count):
        fleet.ask("errand", f"eventually[0,{apart - 2}] a in {list(regions)[number % 2]}")
        for _ in range(apart):
            step = fleet.step()
            for edition in step.editions:
                recorder.revise(edition)
            recorder.add(step.states, step.inputs, step.readings)
        assert fleet.edition.jobs[-1].stage == "done"
        if (number + 1) % (count // 5) == 0:
            gc.collect()
            sizes[f"after {number + 1:,} jobs, MB"] = psutil.Process().memory_info().rss // 10**6
    return {"memory": sizes}
