"""What a repair of the schedule costs as a mission grows, and whom it spares after a failure."""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.buildings import save_map
from benchmarks.seeded import each_seed
from benchmarks.shifts import floor_with
from stl_mpc_core import NoPlanError, load_scenario, run

_CREW = ["ada", "ben", "cyd"]
_ALARMS = (40, 100, 160, 220, 280)  # ticks
_WINDOW, _STAY = 300, 35  # ticks, of the patrol in which a robot fails


def _patrol(seed, folder, places, window, stay, crew=_CREW):
    """Return the keys of a shared patrol of that many places, and its points by name."""
    names = [f"p{number}" for number in range(places)]
    random = np.random.default_rng(seed)
    walls, points, _ = floor_with(random, [*crew, "gate", *names])
    visit = f"always[0,{stay}] some(crew) in each(places)"
    return {
        "dt": 1,
        "map": save_map(walls, Path(folder) / "floor.yaml"),
        "defaults": {"top_speed": 0.8, "max_accel": 0.5, "radius": 0.2},
        "regions": {
            name: {"center": points[name], "size": [0.8, 0.8]} for name in ["gate", *names]
        },
        "robots": {name: {"start": points[name]} for name in crew},
        "groups": {"crew": crew, "places": names},
        "tasks": {"inspect": f"eventually[0,{window}] {visit}"},
        "planner": {"time_margin": 15},
        "faults": {"stopping_room": True},
    }


def _repair_seconds(seed, places, window):
    """Return the seconds of each turn that answers an alarm."""
    with tempfile.TemporaryDirectory() as folder:
        keys = _patrol(seed, folder, places, window, stay=5)
        keys["signals"] = {"alarm": {}}
        keys["tasks"]["answer"] = "alarm -> eventually[0,55] any(crew) in gate"
        alarms = [[tick, tick + 1] for tick in _ALARMS]
        keys["simulation"] = {"steps": _ALARMS[-1] + 10, "signals": {"alarm": alarms}}
        solves = run(load_scenario(keys)).solves
    return [solve.seconds for solve in solves if solve.solver == "schedule" and solve.tick > 0]


def repairs_by_size(seed):
    sizes = {
        "4 places, 10 min": (4, 600),
        "4 places, 100 min": (4, 6000),
        "40 places, 10 min": (40, 600),
    }
    return {name: _repair_seconds(seed, *size) for name, size in sizes.items()}


def growth(count=6):
    runs = each_seed(repairs_by_size, count)
    seconds = {name: [each for own in runs for each in own[name]] for name in runs[0]}
    first = float(np.median(next(iter(seconds.values()))))
    return {
        name: {
            "repairs": len(own),
            "median, s": float(np.median(own)),
            "times the first row": float(np.median(own)) / first,
        }
        for name, own in seconds.items()
    }


def after_a_failure(seed):
    """One of two robots stalls for good, and the other cannot make all the visits in time."""
    stalls = int(np.random.default_rng(seed).integers(30, 300))
    with tempfile.TemporaryDirectory() as folder:
        keys = _patrol(seed, folder, places=8, window=_WINDOW, stay=_STAY, crew=_CREW[:2])
        keys["priorities"] = {"inspect[p0]": 1, "inspect[p1]": 1}
        keys["simulation"] = {"steps": 1300, "holds": {"ada": [stalls, 10**6]}}
        try:
            result = run(load_scenario(keys))
        except NoPlanError:
            return None
    tasks = result.summary["tasks"]
    late = {name for name, task in tasks.items() if task["violated_ticks"]}
    higher = sorted(late & keys["priorities"].keys())
    return {
        "higher": higher,
        "lower": sorted(late - keys["priorities"].keys()),
        "avoidable": any(_lower_work_came_first(result, task) for task in higher),
        "turn": result.summary["turn_ms"]["max"] / 1000,
    }


def _lower_work_came_first(result, task):
    """Whether ben stayed at a lower place between the news of the stall and the task's lateness."""
    noticed = next(event.tick for event in result.events if "stalled" in event.text)
    last_deadline = np.flatnonzero(result.robustness[task] < 0)[-1] + _WINDOW
    for place in (f"p{number}" for number in range(2, 8)):
        inside = result.trace.depth("ben", place)[noticed:last_deadline] >= 0
        if len(inside) > _STAY and np.convolve(inside, np.ones(_STAY + 1), "valid").max() > _STAY:
            return True
    return False


def priorities(count=40):
    runs = list(filter(None, each_seed(after_a_failure, count)))
    return {
        "one of two robots stalls": {
            "runs": len(runs),
            "with lower work late": sum(bool(own["lower"]) for own in runs),
            "with higher work late": sum(bool(own["higher"]) for own in runs),
            "of those, after lower work": sum(own["avoidable"] for own in runs),
            "slowest turn, median s": float(np.median([own["turn"] for own in runs])),
        }
    }
