"""Patrols of many places: the time to plan them, and how near they come to a short tour."""

from __future__ import annotations

import math
import tempfile
import time
from pathlib import Path

import numpy as np
import yaml

from benchmarks.buildings import CELL, save_map
from benchmarks.releases import ROOT
from stl_mpc_core import load_scenario
from stl_mpc_core.fleet.simulated.simulation import Fleet
from stl_mpc_core.mission import planned_fleet
from stl_mpc_core.routes.lattice import travel_graph

_NODES, _FINEST = 80_000, 0.15  # of the baseline's grid, and its least spacing in metres
_MULTIPLES = (1.0, 1.05, 1.1, 1.15, 1.2, 1.3, 1.4, 1.5, 1.75, 2.0)


def _roomy_points(scenario, spacing, room):
    """(rows, columns, 2) points over the map, and whether each has that much room."""
    low, high = scenario.map.free_extent
    points = np.stack(np.meshgrid(*map(np.arange, low, high, [spacing] * 2)), axis=-1)
    flat = points.reshape(-1, 2)
    free = ~scenario.walls.covers(flat)
    free[free] = scenario.walls.distance(flat[free]) >= room
    return points, free.reshape(points.shape[:2])


def tour_metres(scenario):
    """The baseline: a table of distances on a grid, and PyVRP's closed tour of all regions."""
    import pyvrp
    from scipy.sparse.csgraph import dijkstra

    low, high = scenario.map.free_extent
    spacing = max(_FINEST, math.sqrt(np.prod(high - low) / _NODES))
    radius = max(robot.radius for robot in scenario.robots.values())
    points, free = _roomy_points(scenario, spacing, radius)
    steps = [spacing * math.hypot(i, j) for i in (-1, 0, 1) for j in (-1, 0, 1) if i or j]
    depths = (region.depth_from_above(points[free]) for region in scenario.regions.values())
    nodes = np.flatnonzero(free)[[depth.argmax() for depth in depths]]
    metres = dijkstra(travel_graph(free, np.array(steps)), indices=nodes)[:, nodes]
    model = pyvrp.Model()
    depot, *clients = locations = [model.add_location(0, 0) for _ in nodes]
    model.add_depot(depot)
    model.add_vehicle_type(1)
    for client in clients:
        model.add_client(client)
    for source, row in zip(locations, (100 * metres).round().astype(int).tolist(), strict=True):
        for target, centimetres in zip(locations, row, strict=True):
            model.add_edge(source, target, distance=centimetres)
    return model.solve(pyvrp.stop.MaxIterations(1000), display=False).cost() / 100


def shelved_hall(folder):
    """The map of 30 by 50 m, with rows of shelves."""
    walls = np.ones((round(50 / CELL), round(30 / CELL)), bool)
    walls[2:-2, 2:-2] = False
    y, x = np.indices(walls.shape) * CELL
    walls |= (x % 10 > 2) & (x % 10 < 8) & (y % 4 > 2.8) & (y < 46)
    return save_map(walls, Path(folder) / "hall.yaml")


def scattered(map_file, places, robots, seed=0):
    """Wheeled robots share that many random places of the map's largest open part."""
    from scipy.ndimage import label

    keys = {"dt": 0.5, "map": str(map_file)}
    keys["defaults"] = {"top_speed": 0.5, "max_accel": 0.5, "radius": 0.25}
    floor = load_scenario({**keys, "robots": {"r": {"start": [1, 1], "radius": 0}}})
    points, free = _roomy_points(floor, 0.6, 0.6)
    parts = label(free)[0]
    points = points[parts == np.bincount(parts[free]).argmax()]
    drawn = np.random.default_rng(seed).permutation(points).round(2).tolist()
    keys["regions"] = {f"p{k}": drawn.pop() for k in range(places)}
    keys["robots"] = {f"r{k}": {"start": drawn.pop()} for k in range(robots)}
    keys["groups"] = {"guards": list(keys["robots"]), "places": list(keys["regions"])}
    window = round(240 * math.sqrt(places) / robots)
    keys["tasks"] = {"patrol": f"eventually[0,{window}s] any(guards) in each(places)"}
    return keys


def _first_plans(source):
    scenario, began = load_scenario(source), time.process_time()
    planned_fleet(scenario)
    return {"checked first plans, s": time.process_time() - began}


def large(files=()):
    planned_fleet(load_scenario("building"))  # loads the libraries
    rows = {Path(file).stem: _first_plans(file) for file in files}
    with tempfile.TemporaryDirectory() as folder:
        hall = shelved_hall(folder)
        for places, robots in ((200, 4), (500, 10), (1000, 20)):
            keys = scattered(hall, places, robots)
            rows[f"{places:,} places, {robots} robots"] = _first_plans(keys)
        per_axis = {"max_speed": 0.5, "max_accel": 0.5, "radius": 0.25}
        keys = {**scattered(hall, 200, 4), "defaults": per_axis}
        rows["200 places, with max_speed"] = _first_plans(keys)
    return rows


def _least_multiple(file, robots, tour_seconds):
    """The robots start at places that are evenly spread over the file's list."""
    regions = load_scenario(file).regions
    keys = yaml.safe_load(Path(file).read_text())
    keys["map"] = str(Path(file).parent / keys["map"])
    starts = [region.outline.mean(axis=0).tolist() for region in regions.values()]
    keys["robots"] = {f"r{k}": {"start": starts[k * len(starts) // robots]} for k in range(robots)}
    keys["groups"] = {"guards": list(keys["robots"]), "places": list(regions)}
    for multiple in _MULTIPLES:
        window = math.floor(multiple * tour_seconds / robots)
        keys["tasks"] = {"patrol": f"eventually[0,{window}s] any(guards) in each(places)"}
        fleet, began = Fleet(load_scenario(keys)), time.process_time()
        if fleet.make_first_plans(patient=False):
            seconds = time.process_time() - began
            return {"least multiple": multiple, "window, s": window, "first plans, s": seconds}
    return {"least multiple": math.inf}


def tightest(files=()):
    """The least window that is planned, as a multiple of the tour's time divided among robots."""
    rows = {}
    for file in files or [ROOT / "stl_mpc_core" / "scenarios" / "building.yaml"]:
        scenario = load_scenario(file)
        seconds = tour_metres(scenario) / next(iter(scenario.robots.values())).full_speed
        for robots in (1, 4, 8):
            if robots <= len(scenario.regions):
                rows[f"{Path(file).stem}, {robots}"] = _least_multiple(file, robots, seconds)
    return rows
