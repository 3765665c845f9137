"""Whether anything grows with the age of a run, or with the length of a trace."""

from __future__ import annotations

import copy
import gc
import subprocess
import sys
import tempfile
import time
import types
from collections import Counter
from pathlib import Path

import numpy as np
import yaml

from benchmarks.changes import offer
from benchmarks.missions import crowd
from stl_mpc_core import load_scenario
from stl_mpc_core.fleet.scheduling.pausing import plan_pause
from stl_mpc_core.mission import planned_fleet
from stl_mpc_core.results.folder import Folder
from stl_mpc_core.results.live import LiveVerdicts
from stl_mpc_core.results.recorder import Recorder

_CHANGE_EVERY = 1000  # ticks
_TIMED, _SLICE = 3000, 50  # ticks
_SHARED = (type, types.ModuleType, types.FunctionType)


def kilobytes(root):
    """Of all that an object keeps alive."""
    seen, waiting, total = set(), [root], 0
    while waiting:
        if id(each := waiting.pop()) not in seen and not isinstance(each, _SHARED):
            seen.add(id(each))
            total += sys.getsizeof(each)
            waiting += [each.base] if isinstance(each, np.ndarray) else gc.get_referents(each)
    return total / 1e3


class _Shift:
    """Ten robots and their monitor. A turn is taken only for a change, or to mend a plan."""

    def __init__(self, out):
        self.keys = crowd(10, 0, ticks=40)
        self.fleet = planned_fleet(load_scenario(self.keys))
        folder = Folder(out, self.fleet.scenario, limit=50_000_000)
        self.recorder = Recorder(self.fleet.scenario, folder, keep=False)
        self.live = LiveVerdicts(self.recorder)
        self.seconds, self.sizes = Counter(), Counter()
        self.fleet.scheduler.improving = False

    def _change(self):
        """A job with a new name, and a region that moves."""
        number = self.fleet.tick // _CHANGE_EVERY
        keys, robot = self.keys, number % 10
        centre = np.array(keys["regions"][f"s{robot}_0"]["center"]) + 1e-5 * number
        keys["regions"]["desk"] = {"center": centre.tolist(), "size": [1.5, 1.5]}
        keys["once"] = {f"job{number:04d}": f"eventually[0,60] r{robot} in desk"}
        self.fleet.offers.append((self.fleet.tick, offer(keys)))

    def play(self, ticks, timed=False):
        fleet, recorder = self.fleet, self.recorder
        for _ in range(ticks):
            if fleet.tick % _CHANGE_EVERY == _CHANGE_EVERY // 2:
                self._change()
            if timed:
                self._time_scheduler()
            began = time.process_time()
            step = fleet.step()
            stepped = time.process_time()
            for edition in step.editions:
                recorder.revise(edition)
            recorder.add(step.states, step.inputs)
            for report in step.reports:
                recorder.hear(report)
            if timed:  # it keeps nothing, so it is left out of the long stretches
                self.live.update()
                self.seconds["agents"] += stepped - began
                self.seconds["monitor"] += time.process_time() - stepped
                del fleet.scheduler.step, fleet.scheduler.receive

    def _time_scheduler(self):
        def timed(method):
            def call(argument):
                began = time.process_time()
                result = method(argument)
                took = time.process_time() - began
                self.seconds.update(scheduler=took, agents=-took)
                return result

            return call

        scheduler = self.fleet.scheduler
        scheduler.step, scheduler.receive = timed(scheduler.step), timed(scheduler.receive)

    def pause(self):
        scheduler = self.fleet.scheduler
        began = time.process_time()
        plan_pause(scheduler.coupling, scheduler.plans, 1, scheduler.tick + 2)
        self.seconds["pause"] += time.process_time() - began

    def weigh(self):
        """The most that each holds at any time."""
        agents = self.fleet.agents.values()
        self.sizes |= Counter(
            {
                "agent, kB": float(np.mean([kilobytes(agent) for agent in agents])),
                "scheduler, kB": kilobytes(self.fleet.scheduler),
                "monitor, kB": kilobytes((self.recorder, self.live)),
            }
        )


def a_long_run(ticks=1_000_000):
    """A copy from a tenth of the way is timed in turns with the end, since the machine varies."""
    with tempfile.TemporaryDirectory() as out, tempfile.TemporaryDirectory() as other:
        old = _Shift(out)
        old.play(ticks // 10)
        young = copy.deepcopy(old, {id(old.fleet.scenario): old.fleet.scenario})
        young.recorder.folder = Folder(other, old.fleet.scenario, limit=50_000_000)
        young.recorder.folder.ticks = len(young.recorder)
        old.play(ticks - ticks // 10)
        for _ in range(_TIMED // _SLICE):
            for shift in (young, old):
                shift.play(_SLICE, timed=True)
                shift.pause()
                shift.weigh()
        rows = {}
        for shift, folder in ((young, None), (old, out)):
            per_tick = {name: 1e3 * seconds / _TIMED for name, seconds in shift.seconds.items()}
            rows[f"after {shift.fleet.tick - _TIMED:,} ticks"] = row = {
                **shift.sizes,
                "agent's tick, ms": per_tick["agents"] / 10,
                "scheduler's tick, ms": per_tick["scheduler"],
                "monitor's tick, ms": per_tick["monitor"],
                "pause, ms": _SLICE * per_tick["pause"],
                "held": shift.recorder.finish(complete=True).held,
            }
            if folder:
                row["disk, MB"] = sum(f.stat().st_size for f in Path(folder).rglob("*")) / 1e6
    return rows


_PEAK = (
    "import sys; from stl_mpc_core.cli import main; code = main(sys.argv[1:]);"
    " print(next(row for row in open('/proc/self/status') if 'VmHWM' in row).split()[1], code)"
)


def _judging(ticks):
    keys = {
        "dt": 0.5,
        "workspace": {"x": [-9, 9], "y": [-9, 9]},
        "defaults": {"max_accel": 1, "radius": 0.2},
        "robots": {"a": {"start": [0, 1]}, "b": {"start": [0, 3]}},
        "tasks": {"round": "a.x >= 0.9 -> eventually[0,200] always[0,5] b.x <= 0"},
    }
    with tempfile.TemporaryDirectory() as folder:
        scenario, trace = Path(folder, "s.yaml"), Path(folder, "t.csv")
        scenario.write_text(yaml.safe_dump(keys))
        with trace.open("w") as file:
            file.write("time,robot,x,y\n")
            for tick in range(ticks):
                x, y = np.sin(tick / 20), np.cos(tick / 20)
                file.write(f"{tick / 2},a,{x},{y}\n{tick / 2},b,{3 * x},{3 * y}\n")
        command = [sys.executable, "-c", _PEAK, "monitor", scenario, trace, "--out", folder]
        began = time.monotonic()
        peak, code = subprocess.check_output(command, text=True).split()[-2:]
        return {
            "peak memory, MB": int(peak) / 1e3,
            "seconds": time.monotonic() - began,
            "report, kB": Path(folder, "report.html").stat().st_size / 1e3,
            "held": code == "0",
        }


def long_traces():
    return {f"{ticks:,} ticks": _judging(ticks) for ticks in (100_000, 1_000_000)}
