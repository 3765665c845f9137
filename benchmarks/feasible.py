"""Missions that are feasible by construction: a motion is drawn first, and then tasks it meets."""

from __future__ import annotations

import itertools
import math

import numpy as np

from stl_mpc_core import InputError, Run, load_scenario
from stl_mpc_core.world.trace import Trace

_SPARE_TIME, _SPARE_LIMITS = 1.3, 1.4  # factors
_SPARE_ROOM = 0.12  # metres, and the least robustness of the drawn motion
_LAPS = 8


def _lap(random, stops, period):
    """(period + 1, 2) control points. It rests at each stop, and eases from one to the next."""
    ways = np.diff(np.vstack([stops, stops[:1]]), axis=0)
    rests = random.integers(2, 5, len(stops))
    shares = np.sqrt(np.hypot(*ways.T))
    moving = np.floor((period - rests.sum()) * shares / shares.sum()).astype(int)
    rests[0] += period - rests.sum() - moving.sum()
    points = [stops[:1]]
    for stop, way, rest, ticks in zip(stops, ways, rests, moving, strict=True):
        eased = (1 - np.cos(np.pi * np.arange(1, ticks + 1) / ticks)) / 2
        points += [np.tile(stop, (rest, 1)), stop + eased[:, None] * way]
    return np.vstack(points)


def _shape(random, centre, size, around=False):
    """With `around`, it holds the centre with room to spare."""
    kind, turn = random.integers(3 if around else 6), random.uniform(0, 2 * np.pi)
    axes = size * np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]])

    def placed(corners):
        return (centre + np.array(corners) @ axes).round(3).tolist()

    if kind == 0:
        return {
            "center": centre.round(3).tolist(),
            "size": (size * random.uniform(1, 2, 2)).tolist(),
        }
    if kind == 1:
        return {"center": centre.round(3).tolist(), "radius": round(0.7 * size, 3)}
    if kind == 2:
        return {"polygon": placed([(-0.5, -0.6), (2.5, 0), (-0.5, 0.6)])}
    if kind == 3:
        return {"polygon": placed([(0, 0), (3, -0.2), (3, 0.2)])}  # a spike
    if kind == 4:
        return {"polygon": placed([(0, 0), (2, 0), (2, 0.4), (0.4, 0.4), (0.4, 2), (0, 2)])}
    return {"line": placed([(0, 0), (2.5, 0), (3, 1)]), "thickness": 0.08}


class _Draft:
    """A mission that only ever takes on what its motion keeps."""

    def __init__(self, random):
        self.random, self.dt = random, float(random.choice([0.25, 0.5, 1.0]))
        self.side, self.period = random.uniform(6, 16), int(random.integers(30, 90))
        names = "abc"[: random.choice([1, 1, 2, 2, 3])]
        self.stops = {
            n: random.uniform(0.3, self.side - 0.3, (random.integers(2, 5), 2)) for n in names
        }
        self.states, robots, radius = {}, {}, round(random.uniform(0.05, 0.3), 2)
        for name, stops in self.stops.items():
            lap = _lap(random, stops, self.period)
            points = np.vstack([lap[:1], *[lap[1:]] * _LAPS])
            velocities = np.diff(points, axis=0) / self.dt
            robot = {"start": stops[0].tolist(), "radius": radius}
            speed = _SPARE_LIMITS * float(np.hypot(*velocities.T).max())
            robot[str(random.choice(["max_speed", "max_speed", "top_speed"]))] = speed
            if random.random() < 0.3:
                robot["model"], self.states[name] = "single_integrator", points[:-1]
            else:
                hardest = float(np.abs(np.diff(velocities, axis=0)).max()) / self.dt
                robot["max_accel"] = _SPARE_LIMITS * hardest
                self.states[name] = np.hstack([(points[:-1] + points[1:]) / 2, velocities])
            robots[name] = robot
        workspace = {axis: [0, self.side] for axis in "xy"}
        self.keys = {"dt": self.dt, "workspace": workspace, "robots": robots}
        self.keys.update(regions={}, obstacles={}, tasks={}, once={})

    def judged(self, **keys):
        scenario = load_scenario({**self.keys, "obstacles": {}, "tasks": {}, "once": {}, **keys})
        inputs = {name: np.zeros((len(rows), 2)) for name, rows in self.states.items()}
        return Run(Trace(scenario, self.states, inputs))

    def add_obstacle(self, shape, room=_SPARE_ROOM):
        try:
            clearance = self.judged(obstacles={"o": shape}).summary["safety"]["obstacle_clearance"]
        except InputError:  # a robot starts in it
            return
        if clearance >= room:
            self.keys["obstacles"][f"o{len(self.keys['obstacles'])}"] = shape

    def add_wall_behind(self, name):
        """Millimetres from the start, on the side that the motion keeps away from."""
        first, second, *_, last = [*self.stops[name], self.stops[name][-1]]
        away = -sum((stop - first) / math.dist(stop, first) for stop in (second, last))
        away /= np.linalg.norm(away)
        middle = first + (self.keys["robots"][name]["radius"] + 0.053) * away
        line = middle + np.outer([-1, 1], away[::-1] * [-1, 1])
        self.add_obstacle({"line": line.tolist(), "thickness": 0.1}, 0.002)

    def region(self, centre, size=None):
        name, size = f"p{len(self.keys['regions'])}", size or self.random.uniform(0.6, 1.2)
        self.keys["regions"][name] = _shape(self.random, centre, size, around=True)
        return name

    def add_task(self, text, kind="tasks", stretch=1.0):
        """`W` in the text becomes the least window that the motion meets, and time to spare."""

        def holds(window):
            result = self.judged(**{kind: {"t": text.replace("W", str(window))}})
            return result.robustness["t"].min() >= _SPARE_ROOM

        low, high = 0, self.period + 1
        if holds(high):
            while "W" in text and high - low > 1:
                middle = (low + high) // 2
                low, high = (low, middle) if holds(middle) else (middle, high)
            window = math.ceil(_SPARE_TIME * stretch * high) + 2
            self.keys[kind][f"{kind}{len(self.keys[kind])}"] = text.replace("W", str(window))

    def add_tasks_of(self, name):
        random, anywhere = self.random, self.random.uniform(0, self.side, 2)
        places = [self.region(stop) for stop in self.stops[name]]
        who = " or ".join(f"{each} in HERE" for each in self.stops)
        for place in places:
            goal = random.choice(
                [f"{name} in HERE"] * 2 + [f"always[0,1] {name} in HERE", f"({who})"]
            )
            text = f"eventually[0,W] {goal.replace('HERE', place)}"
            self.add_task(text, stretch=random.choice([1, 1, 1.5, 4]))
        first, last = places[0], places[-1]
        x, y = self.stops[name][1].round(2)
        extras = [
            (f"{name} in {last} implies eventually[0,W] {name} in {first}", "tasks"),
            (f"not {name} in {self.region(anywhere)}", "tasks"),
            (f"eventually[0,W] dist({name}, [{x}, {y}]) <= 0.5", "tasks"),
            (f"eventually[0,W] {name} in {last}", "once"),
            (f"not {name} in {last} until[0,W] {name} in {places[1]}", "once"),
        ]
        for text, kind in extras:
            if random.random() < 0.3:
                self.add_task(text, kind)
        if self.states[name].shape[1] == 4 and random.random() < 0.4:
            zone = self.region(self.stops[name][1], 1.5)
            near = self.judged().trace.depth(name, zone) > -0.2
            limit = _SPARE_LIMITS * np.abs(self.states[name][near, 2:]).max() + _SPARE_ROOM
            slow = " and ".join(f"abs({name}.{v}) <= {limit:.3f}" for v in ("vx", "vy"))
            self.add_task(f"{name} in {zone} implies ({slow})")


def feasible_mission(seed):
    """A scenario's keys, and the run of the motion that keeps them."""
    random = np.random.default_rng(seed)
    while True:
        try:
            draft = _Draft(random)
            apart = draft.judged().summary["safety"]["robot_clearance"]
        except InputError:  # two robots start on one spot
            continue
        if apart is None or apart >= 2 * _SPARE_ROOM:
            break
    for name in draft.stops:
        draft.add_tasks_of(name)
        if random.random() < 0.4:
            draft.add_wall_behind(name)
    for _ in range(random.integers(0, 14)):
        draft.add_obstacle(
            _shape(random, random.uniform(0, draft.side, 2), random.uniform(0.5, 1.5))
        )
    for one, other in itertools.combinations(draft.stops, 2):
        if random.random() < 0.2:
            gaps = np.hypot(*(draft.states[one][:, :2] - draft.states[other][:, :2]).T)
            draft.add_task(f"eventually[0,W] dist({one}, {other}) <= {gaps.min() + 0.8:.2f}")
    return draft.keys, draft.judged(**draft.keys)
