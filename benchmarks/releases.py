"""This checkout beside release 1.0.0, and in buildings. Each run has a fresh process."""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.buildings import warehouse
from benchmarks.missions import crowd

ROOT = Path(__file__).parent.parent
_RELEASED = "3a0b6a8"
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


def beside_the_release():
    sources = {
        name: name for name in ("warehouse", "crowd_10", "crowd_30", "crowd_100", "crowd_300")
    }
    sources["1,000 robots"] = crowd(1000, 0)
    with tempfile.TemporaryDirectory() as old:
        archive = subprocess.check_output(["git", "archive", _RELEASED, "stl_mpc_core"], cwd=ROOT)
        subprocess.run(["tar", "x", "-C", old], input=archive, check=True)
        pairs = {
            f"{name}: first plans, s": [
                _run(source, _ONE_TICK, checkout)["first_plan_seconds"] for checkout in (old, ROOT)
            ]
            for name, source in sources.items()
        }
        runs = [[_run("surveillance", None, each) for each in (old, ROOT)] for _ in range(5)]
    before, after = zip(*runs, strict=True)
    medians = [min(run["turn_ms"]["median"] for run in own) for own in (before, after)]
    pairs["surveillance: median turn, ms"] = medians
    pairs["surveillance: effort"] = [before[0]["effort"], after[0]["effort"]]
    return {name: {"1.0.0": a, "now": b, "ratio": a / b} for name, (a, b) in pairs.items()}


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
    cases = ROOT / "test" / "data" / "cases"
    names = ("office_4", "office_8", "rover", "door_puzzle", "rover_patrol", "lane", "ten_robots")
    sources = ["surveillance", "building", *(cases / f"{name}.yaml" for name in names), *files]
    return {Path(source).stem: _row(_run(str(source))) for source in sources}


def warehouses():
    brief = {"simulation": {"steps": 20}}
    return {
        "100 robots": _row(_run(warehouse(100, 0))),
        "100 robots, for 20 ticks": _row(_run(warehouse(100, 0), brief)),
        "ten times the floor": _row(_run(warehouse(100, 0, floor=10), brief)),
        "ten times the window": _row(_run(warehouse(100, 0, window=10), brief)),
    }
