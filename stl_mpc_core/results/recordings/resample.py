"""The resampling of samples with their own time stamps, to one row for each tick."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from stl_mpc_core import limits
from stl_mpc_core.arrays import Array
from stl_mpc_core.errors import InputError
from stl_mpc_core.results.signal_log import SignalLog
from stl_mpc_core.stl import formula as stl
from stl_mpc_core.world.scenario import Scenario
from stl_mpc_core.world.trace import Samples, Trace

_JITTER = 0.45  # of a tick: a stamp this far off still names its tick
_BIAS = 0.075  # of a tick: stamps that are further off on average were really taken then
_FINER = 1.25  # samples a tick, above which they show more than the ticks do
_LONGEST_GAP = 2.5  # ticks; more would be guessing where the robot went
_ON_THE_TICK = 1e-4  # of a tick: a stamp this near is on its tick, even with no jitter to allow for
_CUT = " cut the trace to the time that all robots share"  # advice, to end an error with


class Series(NamedTuple):
    """One robot's samples. `lines` are where they stand in a file that has lines."""

    times: Array  # (samples,), seconds
    columns: Mapping[str, Array]  # by a state's or an input's name, (samples,)
    lines: Array | None = None

    def rows(self, rows: Array | slice) -> Series:
        """Return the series with only these samples."""
        lines = None if self.lines is None else self.lines[rows]
        return Series(self.times[rows], {c: v[rows] for c, v in self.columns.items()}, lines)


def needed_columns(scenario: Scenario) -> dict[str, set[str]]:
    """Return by robot the names of the columns that the tasks read."""
    needed: dict[str, set[str]] = {name: set() for name in scenario.robots}
    for node in (node for task in scenario.tasks for node in task.formula.walk()):
        if isinstance(node, stl.In):
            flat = scenario.region(node.region).heights is None
            needed[node.robot].update(scenario.axes[: 2 if flat else 3])
        for quantity in node.term.quantities() if isinstance(node, stl.Predicate) else ():
            if isinstance(quantity, stl.State):
                needed[quantity.robot].add(quantity.name)
            else:
                for name in quantity.robots:
                    needed[name].update(scenario.axes)
    return needed


class Resampler:
    """A Resampler turns robots' stamped samples into a trace with one row for each tick.

    Tick 0 is the first moment at which every robot has been seen. Stamps that only jitter about the
    ticks are taken as those ticks. Others are interpolated. Samples may come in batches, in order
    of time. The first batch then sets the beat.
    """

    def __init__(self, source: str) -> None:
        self.source = source
        self.count = 0  # ticks so far
        self._origin: float | None = None  # the time of tick 0
        self.signals = SignalLog()
        self._snaps_to_ticks = False  # whether the stamps so far only jitter about the ticks
        self._carried: dict[str, Series] = {}  # samples that later ticks need
        self._used_until = -np.inf  # the time up to which samples have been used

    def add(self, scenario: Scenario, batch: Mapping[str, Series], last: bool = True) -> Trace:
        """Return the further ticks that these samples complete, which may be none."""
        dt, source = scenario.dt, self.source
        come_and_go = scenario.retired.union(scenario.joined)
        for name, own in batch.items():
            if self._origin is not None and name not in self._carried.keys() | come_and_go:
                raise InputError(
                    f"{source}: the rows of {name} start long after the others';{_CUT}"
                )
            if own.times.min() < self._used_until and name in self._carried:
                raise InputError(f"{source}: the rows of {name} are not in order of time")
        series = {
            name: _in_order(
                name,
                _joined(self._carried.get(name), batch.get(name)),
                dt,
                source,
                name in scenario.retired,
            )
            for name in {**self._carried, **batch}
        }
        for name, columns in needed_columns(scenario).items():
            if columns and name not in series and (last or name not in scenario.joined):
                raise InputError(
                    f"{source}: the tasks need robot {name}, which is not in the trace"
                )
        to_the_end = [name for name in series if name not in scenario.retired] or list(series)
        if self._origin is None:
            from_the_start = [name for name in series if name not in scenario.joined] or list(
                series
            )
            self._check_alike({name: series[name].times[0] for name in from_the_start}, "start", dt)
            self._origin = max(series[name].times[0] for name in from_the_start)
        self._check_alike({name: series[name].times[-1] for name in to_the_end}, "end", dt, last)
        ticks = self._ticks(series, dt, may_snap=not come_and_go)
        # A batch that is not the last leaves its final tick to the next one.
        stop = int(min(ticks[name][-1] for name in to_the_end) + 1e-6) + 1 - (not last)
        if last and stop < 1:
            raise InputError(f"{source}: the robots' rows share no moment in time")
        grid = np.arange(self.count, max(stop, self.count))
        if len(grid) * len(scenario.robots) > limits.TRACE_SAMPLES:
            raise InputError(f"{source}: over the limit of {limits.TRACE_SAMPLES:,} samples")
        trace = _on_grid(scenario, series, ticks, grid, self.count)
        if scenario.signals and len(grid):
            trace.readings = {
                **trace.readings,
                **self.signals.readings(scenario, self._origin, grid),
            }
        self.count += len(grid)
        self._used_until = self._origin + (self.count - 1) * dt
        for name, own in series.items():
            kept = slice(max(int(np.searchsorted(ticks[name], self.count - 1)) - 1, 0), None)
            self._carried[name] = own.rows(kept)
        return trace

    def _check_alike(
        self, times: Mapping[str, float], verb: str, dt: float, exact: bool = True
    ) -> None:
        """Raise InputError if the robots' rows start, or end, too far apart.

        Unless `exact`, one more tick is allowed, since a batch may end within a tick's rows.
        """
        early, late = (end(times, key=times.__getitem__) for end in (min, max))
        if (gap := times[late] - times[early]) > (_LONGEST_GAP + (not exact)) * dt:
            raise InputError(
                f"{self.source}: the rows of {early} {verb} {gap:g} s before those of {late};{_CUT}"
            )

    def _ticks(self, series: Mapping[str, Series], dt: float, may_snap: bool) -> dict[str, Array]:
        """Return by robot its samples' times in ticks, rounded where they only jitter."""
        assert self._origin is not None
        ticks = {name: (own.times - self._origin) / dt for name, own in series.items()}
        if may_snap and not self._carried and (beat := _beat(ticks)) is not None:
            self._snaps_to_ticks = True
            self._origin += beat * dt
            ticks = {name: own - beat for name, own in ticks.items()}
        self._snaps_to_ticks &= all(
            (np.diff(own.round()) == 1).all() and np.abs(own - own.round()).max() <= _JITTER
            for own in ticks.values()
        )
        near = np.inf if self._snaps_to_ticks else _ON_THE_TICK
        return {n: np.where(np.abs(t - t.round()) < near, t.round(), t) for n, t in ticks.items()}


def _on_grid(
    scenario: Scenario,
    series: Mapping[str, Series],
    ticks: Mapping[str, Array],
    grid: Array,
    first: int,
) -> Trace:
    """Return the trace at the ticks `grid`, with states interpolated and inputs held.

    `ticks` has by robot its samples' times in ticks, and `first` is the trace's first tick.
    """
    states = {}
    inputs = {}
    finer = {}
    levels = {}
    for name, robot in scenario.robots.items():
        at, given = (ticks[name], series[name].columns) if name in series else (np.zeros(1), {})
        unknown = np.full(len(at), np.nan)
        x, u = (
            np.array([given.get(column, unknown) for column in names]).T
            for names in (robot.model.states, robot.model.inputs)
        )
        states[name] = np.column_stack([np.interp(grid, at, values) for values in x.T])
        inputs[name] = u[np.searchsorted(at, grid + 1e-6).clip(1) - 1]  # held until the next
        read = np.isfinite(given.get(stl.BATTERY, unknown))
        if robot.battery and read.any():
            levels[name, stl.BATTERY] = np.interp(grid, at[read], given[stl.BATTERY][read])
        if name in scenario.joined or name in scenario.retired:
            after = np.searchsorted(at, grid - 1e-6).clip(max=len(at) - 1)
            in_a_gap = (at[after] - at[(after - 1).clip(0)] > _LONGEST_GAP) & (at[after] > grid)
            away = (grid < at[0]) | (grid > at[-1]) | in_a_gap
            states[name][away] = inputs[name][away] = np.nan
        if len(at) > _FINER * (at[-1] - at[0] + 1):
            finer[name] = Samples(at - first, x, u)
    return Trace(scenario, states, inputs, finer, levels)


def _joined(*parts: Series | None) -> Series:
    """Return the parts as one series, one after the other. Any that is None is skipped."""
    first, *later = (part for part in parts if part is not None)
    for part in later:
        columns = {
            name: np.append(first.columns.get(name, np.full(len(first.times), np.nan)), values)
            for name, values in part.columns.items()
        }
        lines = (
            None
            if first.lines is None or part.lines is None
            else np.append(first.lines, part.lines)
        )
        first = Series(np.append(first.times, part.times), columns, lines)
    return first


def _in_order(name: str, series: Series, dt: float, source: str, may_vanish: bool) -> Series:
    """Return the samples sorted, without repeats. Raise InputError for a clash or a long gap."""
    order = series.times.argsort(kind="stable")
    times = series.times[order]
    steps = np.diff(series.times[order])

    def refuse(index: int, cause: str) -> None:
        line = "" if series.lines is None else f":{series.lines[order[index + 1]]}"
        raise InputError(f"{source}{line}: {name} {cause}")

    twice = np.flatnonzero(steps == 0)
    for values in series.columns.values():
        for i in twice[np.abs(values[order[twice]] - values[order[twice + 1]]) > 0][:1]:
            refuse(i, f"has two different samples at time {times[i]:.15g}")
    for i in () if may_vanish else np.flatnonzero(steps > _LONGEST_GAP * dt)[:1]:
        advice = "times must be in seconds, with a sample at least every second tick"
        if 1e7 < np.median(steps) / dt < 1e10:
            advice = f"they look like nanoseconds, but {advice}"
        gap = f"has no sample for {steps[i]:g} s after time {times[i]:.15g}, and dt is {dt:g} s"
        refuse(i, f"{gap}; {advice}")
    return series.rows(order[np.append(True, steps > 0)])


def _beat(ticks: dict[str, Array]) -> float | None:
    """Return where tick 0 lies, if all stamps scatter about one beat with no offset or drift."""
    offsets = {name: own - np.arange(len(own)) for name, own in ticks.items()}
    some = next(iter(offsets.values())).mean()
    starts = {name: round(own.mean() - some) for name, own in offsets.items()}
    beat = float(np.mean([own.mean() - starts[name] for name, own in offsets.items()]))
    if all(_is_jitter(own - starts[name] - beat) for name, own in offsets.items()):
        return beat + max(starts.values())
    return None


def _is_jitter(errors: Array) -> bool:
    """Return whether the stamps' errors, in ticks, are small and have no offset or drift.

    Each half's mean must be within `_BIAS` and three standard errors of zero.
    """
    noise = np.diff(errors).std() / 2**0.5 if len(errors) > 2 else 0.0
    halves = np.array_split(errors, min(2, len(errors)))
    centred = all(abs(half.mean()) <= _BIAS + 3 * noise / len(half) ** 0.5 for half in halves)
    return centred and bool(np.abs(errors).max() <= _JITTER)
