"""Whole shifts on seeded buildings, with every feature at once, beside a plain dispatcher.

Each has inspections with stays, batteries, two alarms, three jobs, two holds and a pallet. Some
also have a tight window, a manned post, a zone that a signal closes, a slower and wider robot, or
a robot that fails for five minutes. Every kind of turn is on.
"""

import tempfile
import time
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import yaml
from scipy import ndimage
from scipy.sparse import lil_matrix
from scipy.sparse.csgraph import dijkstra

from benchmarks.buildings import CELL, floor_plan, save_map, spots_apart
from benchmarks.dispatcher import dispatch
from benchmarks.seeded import each_seed
from stl_mpc_core import NoPlanError, run

_STRIDE = 3  # map cells between the nodes on which the dispatcher drives
_WAY, _SPOT = 0.33, 0.65  # metres from the walls: of a way, and of a place


@dataclass
class Shift:
    """Times are in seconds, which are ticks too."""

    steps: int
    window: int
    robots: dict  # by name, its level and its speed
    places: list
    post: bool
    alarms: list
    jobs: list  # each is its tick, its places and its stay
    distances: dict = field(default_factory=dict)
    docks: tuple = ("dock1", "dock2")
    stay: int = 20
    lasts: int = 3000
    charges_in: int = 360
    acceleration: float = 0.5

    def metres(self, here, there):
        return self.distances[here][there]


def floor_with(random, names, doorways=None):
    """Return a building's walls, a point for each name, and the metres between those."""
    while True:
        gaps = []
        walls = floor_plan(random, random.uniform(16, 24), random.uniform(10, 14), gaps)
        room = ndimage.distance_transform_edt(~walls)[::_STRIDE, ::_STRIDE] * CELL
        parts, _ = ndimage.label(room >= _WAY)
        free = parts == np.bincount(parts[parts > 0]).argmax()
        if spots := spots_apart(random, (free & (room >= _SPOT))[::2, ::2], len(names)):
            break
    if doorways is not None:
        doorways += gaps
    nodes = 2 * np.array(spots)
    # The first two names get the roomiest spots, where they cut no place off.
    roomiest = np.argsort(-room[tuple(nodes.T)], kind="stable")[:2]
    nodes = np.vstack([nodes[roomiest], np.delete(nodes, roomiest, axis=0)])
    numbers = np.arange(free.size).reshape(free.shape)
    graph = lil_matrix((free.size, free.size))
    for step in ((0, 1), (1, 0), (1, 1), (1, -1)):
        linked = free & np.roll(free, step, (0, 1))
        graph[numbers[linked], np.roll(numbers, step, (0, 1))[linked]] = np.hypot(*step)
    ends = numbers[tuple(nodes.T)]
    table = dijkstra(graph.tocsr(), False, ends)[:, ends] * _STRIDE * CELL
    points = ((nodes[:, ::-1] * _STRIDE + 0.5) * CELL).round(2).tolist()
    distances = {
        name: dict(zip(names, row, strict=True)) for name, row in zip(names, table, strict=True)
    }
    return walls, dict(zip(names, points, strict=True)), distances


def write_shift(seed, folder, steps=2400):
    """Write the shift's files, and return the first of them and the shift."""
    random = np.random.default_rng(seed)
    tight, post, zone, mixed, failure = (random.random(5) < 0.2).tolist()
    crew = ["ada", "ben", "cyd", "dan", "eve"][
        : 3 + post + (failure or tight or random.random() < 0.4)
    ]
    places = [f"p{i}" for i in range(random.integers(6, 13))]
    regions = ["pallet", "zone", *places, "dock1", "dock2", "gate", "store"]
    walls, points, distances = floor_with(random, [*regions, *crew])

    def ticks(count):
        return sorted(random.choice(np.arange(60, steps - 300, 60), count, replace=False).tolist())

    def box(name, size=0.8):
        return {"center": points[name], "size": [size, size]}

    levels = random.permutation(np.linspace(0.45, 1, len(crew))).round(2).tolist()
    speeds = [0.8] * (len(crew) - 1) + [0.6 if mixed else 0.8]
    jobs = [(tick + 7, ("store", str(random.choice(places))), 10) for tick in ticks(3)]
    robots = dict(zip(crew, zip(levels, speeds, strict=True), strict=True))
    shift = Shift(steps, 360 if tight else 600, robots, places, post, ticks(2), jobs, distances)
    longest = max(max(row.values()) for row in distances.values()) / min(speeds)
    answer, deadline = round(1.5 * longest + 40), round(3 * longest + 150)
    holds = {
        name: [[tick, tick + int(random.integers(4, 15))]]
        for name, tick in zip(crew, ticks(2), strict=False)
    }
    if failure:
        holds[crew[2]] = [[tick, tick + 300] for tick in ticks(1)]
    (pallet_comes,) = ticks(1)
    stay = f"always[0,{shift.stay}] some(crew) in each(places)"
    keys = {
        "dt": 1,
        "map": save_map(walls, Path(folder) / "floor.yaml"),
        "defaults": {
            "max_accel": shift.acceleration,
            "sensor_range": 4,
            "battery": {"lasts": shift.lasts, "charges_in": shift.charges_in, "docks": "docks"},
        },
        "regions": {name: box(name) for name in regions if name != "pallet"},
        "robots": {
            name: {
                "start": points[name],
                "top_speed": speed,
                "radius": 0.2 if speed == max(speeds) else 0.25,
                "battery": {"level": level},
            }
            for name, (level, speed) in robots.items()
        },
        "groups": {"crew": crew, "places": places, "docks": list(shift.docks)},
        "signals": {"alarm": {}, "wet": {}},
        "tasks": {
            "inspect": f"eventually[0,{shift.window}] {stay}",
            "answer": f"alarm -> eventually[0,{answer}] any(crew) in gate",
        },
        "planner": {"time_margin": 15},
        "faults": {"stopping_room": True},
        "simulation": {
            "steps": steps,
            "signals": {"alarm": [[tick, tick + 1] for tick in shift.alarms]},
            "clutter": {
                "pallet": {**box("pallet", 0.5), "during": [pallet_comes, pallet_comes + 600]}
            },
            "holds": holds,
        },
    }
    if post:
        keys["regions"]["post"] = box(crew[0], 1.2)
        keys["tasks"]["manned"] = "any(crew) in post"
    if zone:
        keys["tasks"]["dry"] = "wet -> not each(crew) in zone"
        keys["simulation"]["signals"]["wet"] = [[0, tick] for tick in ticks(1)]
    changed = {key: value for key, value in keys.items() if key != "simulation"} | {"once": {}}
    for number, (tick, (source, target), stay) in enumerate(jobs):
        fetch, bring = (f"always[0,{stay}] some(crew) in {place}" for place in (source, target))
        formula = f"eventually[0,{deadline}] ({fetch} and eventually[0,{deadline}] {bring})"
        changed["once"][f"parcel{number}"] = formula
        (Path(folder) / f"shift_{number}.yaml").write_text(yaml.safe_dump(changed))
        keys["simulation"].setdefault("changes", {})[tick] = f"shift_{number}.yaml"
    (Path(folder) / "shift.yaml").write_text(yaml.safe_dump(keys))
    return Path(folder) / "shift.yaml", shift


def job_seconds(result, asked, places, stay):
    """Return the seconds until some robot has stayed at each place in turn, from the trace."""
    ends = []
    for states in result.trace.states.values():
        tick = asked
        for place in places:
            inside = result.trace.scenario.regions[place].depth(states[tick:, :2]) >= 0
            stays = np.flatnonzero(np.convolve(inside, np.ones(stay + 1), "valid") > stay)
            tick = tick + stays[0] + stay if len(stays) else len(states) - stay - 1
        ends.append(tick)
    return min(ends) - asked


def one_shift(seed):
    with tempfile.TemporaryDirectory() as folder:
        file, shift = write_shift(seed, folder)
        began = time.process_time()
        try:
            result = run(file)
        except NoPlanError as error:
            return {"seed": seed, "late": [str(error)], "unplanned": True}
    summary, (metres, seconds) = result.summary, dispatch(shift)
    late = [name for name, task in summary["tasks"].items() if task["violated_ticks"]]
    return {
        "seed": seed,
        "late": late + [each["reason"] for each in result.changes if each.get("reason")],
        "safe": summary["safety"]["held"],
        "metres": sum(summary["metres"].values()) / metres,
        "job": np.mean([job_seconds(result, *job) for job in shift.jobs]) / np.mean(seconds),
        "turn": summary["turn_ms"]["max"] / 1000,
        "repairs": [s.seconds for s in result.solves if s.solver == "schedule" and s.tick > 0],
        "cpu": time.process_time() - began,
    }


def summed_up(shifts):
    planned = [shift for shift in shifts if "unplanned" not in shift]
    repairs = [seconds for shift in planned for seconds in shift["repairs"]]

    def median(key):
        return round(float(np.median([shift[key] for shift in planned])), 2)

    return {
        "shifts": len(shifts),
        "with nothing late": sum(not shift["late"] for shift in shifts),
        "with no contact, and no level under the reserve": sum(shift["safe"] for shift in planned),
        "metres, of the dispatcher's": median("metres"),
        "time over a job, of the dispatcher's": median("job"),
        "repair, median s": round(float(np.median(repairs)), 2),
        "with no turn over 1 s": sum(shift["turn"] <= 1 for shift in planned),
        "slowest turn, median s": median("turn"),
        "slowest turn, most s": round(max(shift["turn"] for shift in planned), 2),
        "CPU, s": median("cpu"),
    }


def measure(counts):
    """Return a row for the first so many shifts, for each of the counts."""
    shifts = each_seed(one_shift, max(counts))
    for shift in shifts:
        if shift["late"] or not shift["safe"] or shift["turn"] > 1:
            print({key: shift.get(key) for key in ("seed", "late", "safe", "turn")})
    return {f"the first {count}": summed_up(shifts[:count]) for count in counts}
