"""From samples with their own time stamps to one row for each tick."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from stl_mpc_core import limits
from stl_mpc_core.arrays import Array
from stl_mpc_core.errors import InputError
from stl_mpc_core.stl import formula as stl
from stl_mpc_core.world.scenario import Scenario
from stl_mpc_core.world.trace import Samples, Trace

_JITTER = 0.45  # of a tick: a stamp this far off still names its tick
_BIAS = 0.075  # of a tick: stamps that are further off on average were really taken then
_FINER = 1.25  # samples a tick, above which they show more than the ticks do
_LONGEST_GAP = 2.5  # ticks; more would be guessing where the robot went


class Series(NamedTuple):
    """One robot's samples. `lines` are where they stand in a file that has lines."""

    times: Array
    columns: Mapping[str, Array]
    lines: Array | None = None


def needed_columns(scenario: Scenario) -> dict[str, set[str]]:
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


def on_ticks(scenario: Scenario, series: Mapping[str, Series], source: str) -> Trace:
    """Tick 0 is the first moment at which every robot has been seen.

    Stamps that only jitter about the ticks are taken as those ticks. Others are interpolated.
    """
    dt = scenario.dt
    for name, columns in needed_columns(scenario).items():
        if columns and name not in series:
            raise InputError(f"{source}: the tasks need robot {name}, which is not in the trace")
    series = {
        name: _in_order(name, own, dt, source, may_vanish=name in scenario.retired)
        for name, own in series.items()
    }
    to_the_end = [name for name in series if name not in scenario.retired] or list(series)
    from_the_start = [name for name in series if name not in scenario.joined] or list(series)
    for end, verb, names in ((0, "start", from_the_start), (-1, "end", to_the_end)):
        early, late = (f(names, key=lambda n: series[n].times[end]) for f in (min, max))
        if (gap := series[late].times[end] - series[early].times[end]) > _LONGEST_GAP * dt:
            raise InputError(
                f"{source}: the rows of {early} {verb} {gap:g} s before those of {late};"
                " cut the trace to the time that all robots share"
            )
    first = max(series[name].times[0] for name in from_the_start)
    ticks = {name: (own.times - first) / dt for name, own in series.items()}
    ticks = _rounded(ticks) if scenario.joined or scenario.retired else _snapped(ticks)
    count = int(min(ticks[name][-1] for name in to_the_end) + 1e-6) + 1
    if count < 1:
        raise InputError(f"{source}: the robots' rows share no moment in time")
    if count * len(scenario.robots) > limits.TRACE_SAMPLES:
        raise InputError(f"{source}: over the limit of {limits.TRACE_SAMPLES:,} samples")
    grid = np.arange(count)
    states = {}
    inputs = {}
    finer = {}
    for name, robot in scenario.robots.items():
        at, given = (ticks[name], series[name].columns) if name in series else (grid, {})
        unknown = np.full(len(at), np.nan)
        x, u = (
            np.array([given.get(column, unknown) for column in names]).T
            for names in (robot.model.states, robot.model.inputs)
        )
        states[name] = np.column_stack([np.interp(grid, at, values) for values in x.T])
        inputs[name] = u[np.searchsorted(at, grid + 1e-6).clip(1) - 1]  # held until the next
        if name in scenario.joined or name in scenario.retired:
            after = np.searchsorted(at, grid - 1e-6).clip(max=len(at) - 1)
            in_a_gap = (at[after] - at[(after - 1).clip(0)] > _LONGEST_GAP) & (at[after] > grid)
            away = (grid < at[0]) | (grid > at[-1]) | in_a_gap
            states[name][away] = inputs[name][away] = np.nan
        if len(at) > _FINER * (at[-1] - at[0] + 1):
            finer[name] = Samples(at, x, u)
    return Trace(scenario, states, inputs, finer)


def _in_order(name: str, series: Series, dt: float, source: str, may_vanish: bool) -> Series:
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
    kept = order[np.append(True, steps > 0)]
    return Series(series.times[kept], {c: values[kept] for c, values in series.columns.items()})


def _snapped(ticks: dict[str, Array]) -> dict[str, Array]:
    """Whole ticks, if all stamps scatter about one shared beat with no offset or drift."""
    offsets = {name: own - np.arange(len(own)) for name, own in ticks.items()}
    some = next(iter(offsets.values())).mean()
    starts = {name: round(own.mean() - some) for name, own in offsets.items()}
    beat = np.mean([own.mean() - starts[name] for name, own in offsets.items()])
    if all(_is_jitter(own - starts[name] - beat) for name, own in offsets.items()):
        return {n: np.arange(len(ticks[n])) + starts[n] - max(starts.values()) for n in ticks}
    return _rounded(ticks)


def _rounded(ticks: dict[str, Array]) -> dict[str, Array]:
    return {n: np.where(np.abs(t - t.round()) < 1e-4, t.round(), t) for n, t in ticks.items()}


def _is_jitter(errors: Array) -> bool:
    noise = np.diff(errors).std() / 2**0.5 if len(errors) > 2 else 0.0
    halves = np.array_split(errors, min(2, len(errors)))
    centred = all(abs(half.mean()) <= _BIAS + 3 * noise / len(half) ** 0.5 for half in halves)
    return centred and bool(np.abs(errors).max() <= _JITTER)
