"""A run of any length in a bounded number of frames, for the report."""

from __future__ import annotations

import math

import numpy as np

from stl_mpc_core.arrays import Array
from stl_mpc_core.stl.formula import OUTSIDE
from stl_mpc_core.world.scenario import Scenario
from stl_mpc_core.world.trace import Trace

_FEWEST_FRAMES, _MOST_FRAMES = 100, 4000  # that there is room for
_MOST_VALUES = 400_000  # in all series together, which bounds the size of the report
_SERIES_PER_ROBOT = 4  # roughly: its axes, its use of its inputs, and its battery


class Sketch:
    """A Sketch is a run thinned to frames, each of which stands for `stride` ticks.

    A frame has the position at its first tick, and the worst of all else over its ticks, so
    thinning hides no violation. Only the first `frames` rows of each array are in use, and they
    are NaN where nothing is known.
    """

    def __init__(self, scenario: Scenario) -> None:
        series = _SERIES_PER_ROBOT * len(scenario.robots) + len(scenario.tasks)
        frames = min(_MOST_FRAMES, max(_FEWEST_FRAMES, _MOST_VALUES // series))
        self._capacity = 2 * (frames // 2)  # even, since frames are merged in pairs
        self.stride = 1
        self.frames = 0
        self.paths: dict[str, Array] = {}  # by robot, (frames, axes)
        self.used: dict[str, Array] = {}  # by robot, the greatest share of an input's limit
        self.robustness: dict[str, Array] = {}  # by task
        self.levels: dict[str, Array] = {}  # by robot, of its battery
        self.signals: dict[str, Array] = {}  # 1 if it was true at any tick of the frame

    def add_motion(self, trace: Trace, first: int) -> None:
        """Add the paths, inputs and readings of a stretch that begins at the tick `first`."""
        self._make_room(first + len(trace))
        skip = -first % self.stride
        frame = (first + skip) // self.stride
        for name, robot in trace.scenario.robots.items():
            points = trace.position(name)[skip :: self.stride]
            path = self._series(self.paths, name, points.shape[1])
            path[frame : frame + len(points)] = points
            low, high = robot.input_limits
            used = np.fmax.reduce(
                np.abs(2 * trace.inputs[name] - low - high) / (high - low), axis=1
            )
            self._pool(np.fmax, self._series(self.used, name), first, used)
        for (owner, name), values in trace.readings.items():
            if owner == OUTSIDE:
                self._pool(np.fmax, self._series(self.signals, name), first, values)
            else:
                self._pool(np.fmin, self._series(self.levels, owner), first, values)

    def add_robustness(self, task: str, first: int, values: Array) -> None:
        """Add a task's robustness at each tick from `first` on."""
        if len(values):
            self._pool(np.fmin, self._series(self.robustness, task), first, values)

    def _series(self, table: dict[str, Array], name: str, *width: int) -> Array:
        """Return the table's array of that name, which is made and filled with NaN if it is new."""
        if name not in table:
            table[name] = np.full((self._capacity, *width), np.nan)
        return table[name]

    def _pool(self, worst: np.ufunc, series: Array, first: int, values: Array) -> None:
        """Merge values for the ticks from `first` on into their frames, keeping the `worst`."""
        frames = (first + np.arange(len(values))) // self.stride
        starts = np.flatnonzero(np.diff(frames, prepend=-1))
        series[frames[starts]] = worst(series[frames[starts]], worst.reduceat(values, starts))

    def _make_room(self, ticks: int) -> None:
        """Merge frames in pairs until this many ticks fit."""
        if not self.frames:
            self.stride = math.ceil(ticks / self._capacity)
        while ticks > self._capacity * self.stride:
            for table, worst in (
                (self.paths, None),
                (self.used, np.fmax),
                (self.robustness, np.fmin),
                (self.levels, np.fmin),
                (self.signals, np.fmax),
            ):
                for series in table.values():
                    series[: self._capacity // 2] = (
                        worst(series[::2], series[1::2]) if worst else series[::2]
                    )
                    series[self._capacity // 2 :] = np.nan
            self.stride *= 2
        self.frames = math.ceil(ticks / self.stride)
