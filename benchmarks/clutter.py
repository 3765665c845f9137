"""Shifts in buildings that are not as drawn, and what a scan costs."""

from __future__ import annotations

import math
import random
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
from scipy import ndimage

from benchmarks.buildings import CELL, building, save_map
from benchmarks.seeded import each_seed
from stl_mpc_core import load_scenario
from stl_mpc_core.conditions.clutter import memory
from stl_mpc_core.conditions.scans import Scan
from stl_mpc_core.fleet.messages import Mode
from stl_mpc_core.fleet.simulated import lidar
from stl_mpc_core.fleet.simulated.simulation import Fleet
from stl_mpc_core.mission import planned_fleet, record
from stl_mpc_core.results.recorder import Recorder

_WINDOWS = 3  # for which things come and go


def _room(scenario, shapes=()):
    """By the map's cell, the metres to the nearest wall or shape."""
    blocked = scenario.map.grid.blocked.copy()
    points = (np.moveaxis(np.indices(blocked.shape), 0, -1)[..., ::-1] + 0.5) * CELL
    for shape in shapes:
        blocked |= shape.depth_from_above(points) >= 0
    return ndimage.distance_transform_edt(~blocked) * CELL


def _cell(point):
    return int(point[1] / CELL), int(point[0] / CELL)


def _things(rng, fleet, window):
    """Two carts, a door and six people, each on some robot's path. One cart stays for good."""
    scenario = fleet.scenario
    plans = [agent.plan for agent in fleet.agents.values()]
    room = _room(scenario)
    points = np.vstack([plan.states[:, :2] for plan in plans])
    places = [region.outline.mean(axis=0) for region in scenario.regions.values()]
    points = points.round(2).tolist()
    points = [p for p in points if min(math.dist(p, q) for q in places) > 1.2] or points
    roomy = [point for point in points if room[_cell(point)] > 0.7] or points

    def during(shortest, longest):
        first = rng.randint(5, (_WINDOWS - 1) * window)
        return [first, first + rng.randint(shortest, longest)]

    door = rng.choice(sorted(points, key=lambda point: room[_cell(point)])[:20])
    things = {"door": {"center": door, "radius": 0.45, "during": during(window // 4, window // 2)}}
    things["cart"] = {
        "center": rng.choice(roomy),
        "radius": 0.3,
        "during": during(window // 2, window),
    }
    things["pallet"] = {"center": rng.choice(roomy), "size": [0.6, 0.5]}
    for number in range(6):
        things[f"person{number}"] = {
            "center": rng.choice(points),
            "radius": 0.22,
            "during": during(2, 15),
        }
    return things


def _reachable(scenario, centres):
    """The places to which the pallet leaves a way with room to spare, from one of the centres."""
    radius = max(robot.radius for robot in scenario.robots.values())
    roomy = _room(scenario, [scenario.simulation.clutter["pallet"].shape]) > radius + 0.15
    nearest = ndimage.distance_transform_edt(~roomy, return_distances=False, return_indices=True)
    parts = ndimage.label(roomy)[0]
    manned = np.isin(parts, [parts[tuple(nearest)][_cell(centre)] for centre in centres])
    points = (np.argwhere(manned)[:, ::-1] + 0.5) * CELL
    return [name for name, region in scenario.regions.items() if region.depth(points).max() >= 0]


def shift(seed, sensor_range, improving=False, announce=lambda event: None):
    rng = random.Random(seed)
    with tempfile.TemporaryDirectory() as folder:
        keys = building(seed, folder, rng.randint(2, 4), slack=1.6)
        window = load_scenario(keys).horizon
        keys["groups"] = {"guards": list(keys["robots"]), "places": list(keys["regions"])}
        keys["tasks"] = {"patrol": f"eventually[0,{window}] any(guards) in each(places)"}
        keys["defaults"]["sensor_range"] = sensor_range
        keys.update(planner={"time_margin": window // 5}, faults={"stopping_room": True})
        fleet = planned_fleet(load_scenario(keys))
        steps = (_WINDOWS + 2) * window + memory(fleet.scenario)
        keys["simulation"] = {"steps": steps, "clutter": _things(rng, fleet, window)}
        fleet = planned_fleet(scenario := load_scenario(keys))
    fleet.scheduler.improving = improving
    result = record(fleet, Recorder(scenario, announce=announce))
    reachable = _reachable(scenario, fleet.plant.states.values())
    served = [result.robustness[f"patrol[{place}]"] for place in reachable]
    changed = {event.robot: event.tick for event in result.events if "checked plan" in event.text}
    waiting = (name for name, agent in fleet.agents.items() if agent.mode != Mode.FOLLOWING)
    return {
        "contact": not result.summary["safety"]["held"],
        "stuck": any(changed.get(name, 0) < steps - window for name in waiting),
        "unserved": sum(bool(values[-window:].max() < 0) for values in served),
        "cut off": len(scenario.regions) - len(served),
        "lost": sum(int((values < -1e-6).sum()) for values in served),
        "windows": sum(map(len, served)),
    }


def shifts(count=200):
    rows = {}
    for name, sensor_range in (("with lidar", 3.5), ("without", 0)):
        runs = each_seed(partial(shift, sensor_range=sensor_range, improving=True), count)
        total = {key: sum(run[key] for run in runs) for key in runs[0]}
        rows[name] = {
            "shifts": len(runs),
            "with a contact": total["contact"],
            "with a robot stuck": total["stuck"],
            "places cut off for good": total["cut off"],
            "others left unserved": total["unserved"],
            "their windows lost, %": 100 * total["lost"] / total["windows"],
        }
    return rows


class Unsteady(Fleet):
    """Its scans have noise and specks, and come from a pose that jumps within the robots' bound."""

    def __init__(self, scenario, seed=0):
        super().__init__(scenario)
        self.random = np.random.default_rng(seed)
        self.errors = {}

    def _scan(self, name):
        scan, random = super()._scan(name), self.random
        if name not in self.errors or random.random() < 0.1:
            bound, way = self.plant.robots[name].max_tracking_error, random.uniform(0, math.tau)
            self.errors[name] = (
                bound * np.array([math.cos(way), math.sin(way)]),
                random.uniform(-0.02, 0.02),
            )
        shift, turn = self.errors[name]
        ranges = scan.ranges + random.normal(0, 0.015, lidar.RAYS)
        ranges[random.random(lidar.RAYS) < 0.02] = np.inf
        specks = random.random(lidar.RAYS) < 0.002
        ranges[specks] = random.uniform(0.3, 3, specks.sum())
        return scan._replace(origins=scan.origins + shift, angles=scan.angles + turn, ranges=ranges)


def undisturbed(seconds=3600):
    defaults = {"sensor_range": 3.5, "max_tracking_error": 0.1}
    simulation = {"steps": 2 * seconds}
    fleet = Unsteady(load_scenario("building", defaults=defaults, simulation=simulation))
    assert fleet.make_first_plans()
    fleet.scheduler.improving = False
    return record(fleet, Recorder(fleet.scenario))


def _scan_ms(metres, folder):
    """In a hall of that size with a post in each square metre, and a cart in sight."""
    walls = np.ones((round(metres / CELL),) * 2, bool)
    walls[2:-2, 2:-2] = False
    walls[::20, ::20] = True
    robots = {"a": {"start": [5.5, 5.5], "max_accel": 1, "radius": 0.2, "sensor_range": 12}}
    keys = {"dt": 0.1, "map": save_map(walls, Path(folder) / "hall.yaml"), "robots": robots}
    keys["simulation"] = {"clutter": {"cart": {"center": [7, 5.5], "size": [0.6, 0.8]}}}
    fleet = planned_fleet(load_scenario(keys))
    seconds = []
    for _ in range(200):
        fleet.step()
        centres = {"a": fleet.plant.states["a"][:2]}
        thirds = [fleet.plant.scan("a", centres, k * lidar.STEP / 3) for k in range(3)]
        ranges = np.column_stack(thirds).ravel()
        scan = Scan.all_round(0.1 * fleet.tick, centres["a"], ranges, 12.0)
        began = time.perf_counter()
        fleet.agents["a"].perception.see(scan)
        seconds.append(time.perf_counter() - began)
    return {"median, ms": 1e3 * np.median(seconds), "p99, ms": 1e3 * np.percentile(seconds, 99)}


def scans():
    with tempfile.TemporaryDirectory() as folder:
        rows = {f"1,080 rays, on a map of {m} m": _scan_ms(m, folder) for m in (20, 200)}
    hour = undisturbed()
    return {**rows, "an hour of noise": {"repairs": len(hour.turns), "events": len(hour.events)}}
