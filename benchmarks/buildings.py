"""Seeded buildings, each with rounds that are known to work.

The rounds come from a plain search in space and time that shares no code with the planner, and
the monitor passes them before a building is used.
"""

from __future__ import annotations

import itertools
import math
from pathlib import Path

import numpy as np
import yaml
from PIL import Image
from scipy import ndimage

from stl_mpc_core import Run, load_scenario
from stl_mpc_core.world.trace import Trace

CELL = 0.05  # metres, of the map
_STRIDE = 6  # cells between the search's nodes, which a robot covers in a tick of one second
_SPEED = _STRIDE * CELL
_EIGHT = np.ones((3, 3), bool)
_LONGEST_ROUND = 700  # ticks


def save_map(walls, path, resolution=CELL, origin=(0.0, 0.0, 0.0)):
    """`walls` has its row 0 at the least y. `path` names the YAML file."""
    image = Path(path).with_suffix(".png")
    Image.fromarray(np.where(walls[::-1], 0, 254).astype(np.uint8)).save(image)
    keys = {"image": image.name, "resolution": resolution, "origin": list(origin), "negate": 0}
    Path(path).write_text(yaml.safe_dump({**keys, "occupied_thresh": 0.65, "free_thresh": 0.196}))
    return str(path)


def floor_plan(random, width, height, doorways=None):
    """Rooms by cutting the floor again and again. The first cuts are corridors.

    The list `doorways`, if it is given, gets each gap in a wall as a region's keys.
    """
    walls = np.ones((round(height / CELL), round(width / CELL)), bool)
    walls[2:-2, 2:-2] = False
    doors = []

    def wall(floor, at, first, stop, count):
        floor[at : at + random.integers(1, 5), first:stop] = True
        for part in np.array_split(np.arange(first + 4, stop - 4), count):
            size = min(random.integers(19, 30), len(part))
            door = part[0] + random.integers(len(part) - size + 1)
            doors.append((floor, slice(at - 9, at + 14), slice(door, door + size)))

    def cut(floor, top, bottom, left, right, depth):
        if right - left > bottom - top:
            return cut(floor.T, left, right, top, bottom, depth)
        if bottom - top < random.integers(125, 190):
            return None
        corridor = random.integers(30, 50) if depth < 2 and bottom - top > 200 else 0
        at = random.integers(top + 55, bottom - 55 - corridor)
        for line in {at, at + corridor}:
            wall(floor, line, left, right, max(1, (right - left) // 110))
        cut(floor, top, at, left, right, depth + 1)
        cut(floor, at + corridor, bottom, left, right, depth + 1)

    cut(walls, 2, len(walls) - 2, 2, walls.shape[1] - 2, 0)
    for count, largest in ((width * height / 14, 22), (width * height / 8, 3)):  # clutter, specks
        for row, column in random.integers(walls.shape, size=(round(count), 2)):
            rows, columns = random.integers(1, largest, 2)
            walls[row : row + rows, column : column + columns] = True
    for floor, rows, columns in doors:
        floor[rows, columns] = False
        across, along = [rows.start + 8, rows.stop - 9], [columns.start, columns.stop]
        x, y = (
            CELL * np.array([along, across] if floor.flags.c_contiguous else [across, along])
        ).round(2)
        if doorways is not None:
            doorways.append({"x": x.tolist(), "y": y.tolist()})
    return walls


def spots_apart(random, candidates, count):
    """Nodes, as (row, column), at least 1.5 m apart."""
    spots = []
    for node in random.permutation(np.argwhere(candidates)):
        if len(spots) < count and all(math.dist(node, other) >= 5 for other in spots):
            spots.append(tuple(node.tolist()))
    return spots if len(spots) == count else None


def _round(blocked, stops, dwell):
    """A node for each tick, from the first stop through the others and back, or None.

    `blocked` is (ticks, rows, columns).
    """
    path = [stops[0]]
    for stop in [*stops[1:], stops[0]]:
        reach = [np.zeros(blocked.shape[1:], bool)]
        reach[0][path[-1]] = True
        tick = len(path) - 1
        while not reach[-1][stop] or blocked[tick : tick + dwell + 2, stop[0], stop[1]].any():
            tick += 1
            if tick + dwell + 2 >= len(blocked) or not reach[-1].any():
                return None
            reach.append(ndimage.binary_dilation(reach[-1], _EIGHT) & ~blocked[tick])
        way = [stop]
        for nodes in reach[-2::-1]:
            options = np.argwhere(nodes)
            options = options[np.abs(options - way[-1]).max(axis=1) <= 1]
            way.append(tuple(options[np.hypot(*(options - path[-1]).T).argmin()].tolist()))
        path += way[-2::-1] + [stop] * (dwell + 1)
    return path


def _rounds(free, stops, radius, dwell):
    """(robots, ticks, 2) nodes. Each robot keeps off the docks, and off the rounds before it."""
    rows, columns = np.indices(free.shape)

    def around(node):
        return np.hypot(rows - node[0], columns - node[1]) * _SPEED < 2 * radius + 0.1

    traffic, paths = np.zeros((_LONGEST_ROUND, *free.shape), bool), []
    for own in stops:
        docks = [around(other[0]) for other in stops if other is not own]
        path = _round(traffic | np.any([~free, *docks], axis=0), own, dwell)
        if path is None:
            return None
        for tick, node in enumerate(path):
            traffic[max(tick - 1, 0) : tick + 2] |= around(node)
        paths.append(path)
    period = max(map(len, paths))
    return np.array([path + path[-1:] * (period - len(path)) for path in paths])


def _metres(nodes):
    return ((np.array(nodes)[..., ::-1] * _STRIDE + 0.5) * CELL).round(3)


def driven(scenario, rounds, laps=3):
    """The trace of the parabolas through the middles of the rounds' steps."""
    states = {}
    for name, nodes in zip(scenario.robots, rounds, strict=True):
        points = _metres(np.vstack([nodes[:1], *[nodes] * laps]))
        states[name] = np.hstack([(points[:-1] + points[1:]) / 2, np.diff(points, axis=0)])
    inputs = {name: np.diff(rows[:, 2:], axis=0, append=0) for name, rows in states.items()}
    return Trace(scenario, states, inputs)


def _mission(stops, radius, dwell, window, shared):
    spots = list(dict.fromkeys(itertools.chain(*stops)))
    names = {spot: f"p{i}" for i, spot in enumerate(spots)}
    visit = f"eventually[0,{window}] " + (f"always[0,{dwell}] " if dwell else "")
    keys = {
        "dt": 1,
        "regions": {
            n: {"center": _metres(s).tolist(), "size": [0.8, 0.8]} for s, n in names.items()
        },
        "defaults": {"max_speed": _SPEED + 1e-6, "max_accel": 2 * _SPEED + 1e-5, "radius": radius},
        "robots": {f"r{i}": {"start": _metres(own[0]).tolist()} for i, own in enumerate(stops)},
        "simulation": {"steps": math.ceil(1.1 * window)},
    }
    if shared:
        keys["groups"] = {"guards": list(keys["robots"]), "places": list(keys["regions"])}
        return {**keys, "tasks": {"patrol": f"{visit}any(guards) in each(places)"}}
    pairs = [(f"r{i}", names[spot]) for i, own in enumerate(stops) for spot in own]
    return {**keys, "tasks": {f"{r}_{place}": f"{visit}{r} in {place}" for r, place in pairs}}


def building(seed, folder, robots=None, size=None, slack=1.25):
    """A scenario's keys. Its map is saved in the folder, and its windows are `slack` rounds."""
    return building_and_rounds(seed, folder, robots, size, slack)[0]


def building_and_rounds(seed, folder, robots, size, slack, dwells=(0, 0, 2, 6)):
    random = np.random.default_rng(seed)
    count = robots or int(random.integers(2, 13))
    while True:
        width, height = size or random.uniform([9 + count, 7 + count / 2], [14 + count, 12 + count])
        walls, radius = floor_plan(random, width, height), round(random.uniform(0.12, 0.22), 2)
        room = (ndimage.distance_transform_edt(~walls)[::_STRIDE, ::_STRIDE] - 0.75) * CELL
        parts = ndimage.label(room > radius + 0.09)[0]
        free = parts == np.bincount(parts[parts > 0]).argmax()
        each, dwell = int(random.integers(1, 4)), int(random.choice(dwells))
        spots = spots_apart(
            random, free & (room > 0.6), count + max(each + 1, count * each * 2 // 3)
        )
        if spots is None:
            continue
        docks, places = spots[:count], spots[count:]  # robots share some of the places
        stops = [[d, *(places[i] for i in random.permutation(len(places))[:each])] for d in docks]
        if (rounds := _rounds(free, stops, radius, dwell)) is None:
            continue
        window = math.ceil(slack * rounds.shape[1])
        keys = _mission(stops, radius, dwell, window, shared=random.random() < 0.35)
        keys["map"] = save_map(walls, Path(folder) / f"building_{seed}.yaml")
        if Run(driven(load_scenario(keys), rounds)).held:
            return keys, rounds


def warehouse(count, seed, floor=1.0, window=1.0):
    """Rows of shelves with one-lane crossings. Each carrier serves two faces, 6 to 12 m apart.

    `floor` multiplies the area, and `window` the deadlines.
    """
    random = np.random.default_rng(seed)
    blocks = math.sqrt(1.2 * count * floor)
    rows, columns = math.ceil(1.45 * blocks), math.ceil(blocks / 1.45)
    pitch = np.array([7.0, 3.4])  # a shelf of 6 by 1 m, a crossing of 1 m and an aisle of 2.4 m
    corners = np.indices((columns, rows)).reshape(2, -1).T * pitch + [1.5, 2.4]
    offsets = [(x, y) for x in (1.5, 4.5) for y in (-0.5, 1.5)]
    faces = list(random.permutation((corners[:, None] + offsets).reshape(-1, 2)))
    regions = {}
    for i in range(count):
        first = faces.pop()
        near = (k for k, face in enumerate(faces) if 6 <= np.abs(face - first).sum() <= 12)
        for j, face in enumerate((first, faces.pop(next(near, 0)))):
            regions[f"r{i}_{j}"] = {"center": face.round(2).tolist(), "size": [0.6, 0.6]}
    ticks, (width, height) = round(90 * window), (corners[-1] + [7.5, 3.4]).tolist()
    shelves = [{"x": [x, x + 6], "y": [y, y + 1]} for x, y in corners.round(2).tolist()]
    return {
        "dt": 1,
        "workspace": {"x": [0, width], "y": [0, height]},
        "regions": regions,
        "obstacles": {f"shelf{i}": shelf for i, shelf in enumerate(shelves)},
        "defaults": {"max_speed": 0.6, "max_accel": 0.6, "radius": 0.25},
        "robots": {f"r{i}": {"start": regions[f"r{i}_0"]["center"]} for i in range(count)},
        "tasks": {n: f"eventually[0,{ticks}] always[0,2] {n[:-2]} in {n}" for n in regions},
        "simulation": {"steps": 120},
    }
