"""This checkout beside the last release, and in buildings. Each run has a fresh process."""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import yaml

from benchmarks.buildings import warehouse
from benchmarks.missions import crowd

ROOT = Path(__file__).parent.parent
CASES = ROOT / "test" / "data" / "cases"
_RELEASED = "88b08f7"
_BUILDINGS = ("office_4", "office_8", "rover", "door_puzzle", "rover_patrol", "lane", "ten_robots")
CHARGE_IN_MINUTES = "eventually[0,20min] always[0,4min] each(guards) in dock"
_ONE_TICK = {"simulation": {"steps": 1}}


def _run(source, overrides=None, checkout=ROOT):
    done = subprocess.run(
        [sys.executable, Path(__file__).with_name("one_run.py")],
        input=json.dumps([source, overrides or {}]),
        env={**os.environ, "PYTHONPATH": str(checkout)},
        stdout=subprocess.PIPE,
        text=True,
        check=True,
    )
    return json.loads(done.stdout)


def _import_seconds(checkout):
    began = time.perf_counter()
    subprocess.run([sys.executable, "-c", "import stl_mpc_core"], cwd=checkout, check=True)
    return time.perf_counter() - began


def beside_the_release():
    bundled = ("surveillance", "relay", "drones", "lab", "warehouse", "building", "crowd_100")
    sources = {name: name for name in bundled}
    sources.update({name: str(CASES / f"{name}.yaml") for name in _BUILDINGS})
    with tempfile.TemporaryDirectory() as old:
        archive = subprocess.check_output(["git", "archive", _RELEASED, "stl_mpc_core"], cwd=ROOT)
        subprocess.run(["tar", "x", "-C", old], input=archive, check=True)

        def best(measure, tries):
            pairs = [[measure(checkout) for checkout in (old, ROOT)] for _ in range(tries)]
            before, after = map(min, zip(*pairs, strict=True))
            return {"released": before, "now": after, "ratio": after / before}

        def first_plans(source, tries=3):
            return best(lambda own: _run(source, _ONE_TICK, own)["first_plan_seconds"], tries)

        rows = {f"{name}: first plans, s": first_plans(each) for name, each in sources.items()}
        rows["1,000 robots: first plans, s"] = first_plans(crowd(1000, 0), 1)
        demo = partial(_run, "surveillance", None)
        rows["surveillance: median turn, ms"] = best(lambda own: demo(own)["turn_ms"]["median"], 5)
        rows["surveillance: effort"] = best(lambda own: demo(own)["effort"], 1)
        rows["`import stl_mpc_core`, s"] = best(_import_seconds, 10)
    return rows


def _row(summary):
    return {
        "first plans, s": summary["first_plan_seconds"],
        "median turn, ms": summary["turn_ms"]["median"],
        "p99, ms": summary["turn_ms"]["p99"],
        "effort": summary["effort"],
        "MB": summary["megabytes"],
        "held": summary["held"],
    }


def buildings(files):
    sources = ["surveillance", "building", *(CASES / f"{name}.yaml" for name in _BUILDINGS), *files]
    return {Path(source).stem: _row(_run(str(source))) for source in sources}


def warehouses():
    brief = {"simulation": {"steps": 20}}
    return {
        "100 robots": _row(_run(warehouse(100, 0))),
        "100 robots, for 20 ticks": _row(_run(warehouse(100, 0), brief)),
        "ten times the floor": _row(_run(warehouse(100, 0, floor=10), brief)),
        "ten times the window": _row(_run(warehouse(100, 0, window=10), brief)),
    }


def hours():
    """Missions of hours, beside the same ones in minutes."""
    shorter = {
        "later_job": {"once": {"job": "eventually[5min,7min] always[0,30s] ada in kitchen"}},
        "real_charging": {"tasks": {"charge": CHARGE_IN_MINUTES}},
    }
    rows = {}
    for name, changes in shorter.items():
        keys = yaml.safe_load((CASES / f"{name}.yaml").read_text())
        keys["map"] = str(CASES / keys["map"])
        brief = {**keys, **{key: {**keys[key], **new} for key, new in changes.items()}}
        long, short = (
            min(_run(each, _ONE_TICK)["first_plan_seconds"] for _ in range(3))
            for each in (keys, brief)
        )
        rows[name] = {"in hours, s": long, "in minutes, s": short, "ratio": long / short}
    return rows
