"""Matplotlib figures of a run."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from stl_mpc_core.arrays import Array
from stl_mpc_core.results.palette import OBSTACLE, colour
from stl_mpc_core.world.trace import Trace

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LEGEND = 10


def plot_run(trace: Trace, robustness: Mapping[str, Array]) -> Figure:
    from matplotlib import pyplot  # slow to import, and agents never need it

    figure, (plan, chart) = pyplot.subplots(1, 2, figsize=(11, 4.5), layout="constrained")
    draw_map(plan, trace)
    judged = [name for name in robustness if len(robustness[name])]
    for i, name in enumerate(sorted(judged, key=lambda name: robustness[name].min())[:_LEGEND]):
        values = robustness[name]
        times = trace.scenario.dt * np.arange(len(values))
        label = name.replace("$", r"\$")
        chart.plot(times, values, ".-" if len(values) == 1 else "-", color=colour(i), label=label)
    chart.axhline(0, color="black", linewidth=0.8)
    chart.set(xlabel="time (s)", ylabel="robustness")
    if judged:
        chart.legend(fontsize="small")
    return figure


def draw_map(axes: Axes, trace: Trace) -> None:
    scenario = trace.scenario
    for shapes, shade in ((scenario.regions, "#dbe9d9"), (scenario.obstacles, OBSTACLE)):
        for name, region in shapes.items():
            axes.fill(*region.outline.T, color=shade)
            if len(shapes) <= 3 * _LEGEND:
                x, y = region.outline.mean(axis=0)
                axes.text(x, y, name, ha="center", va="center", fontsize="small")
    for i, name in enumerate(scenario.robots):
        path = trace.path(name)
        axes.plot(*path[:, :2].T, "-o", markevery=[0], color=colour(i), label=name)
    (left, bottom), (right, top) = scenario.workspace[:, :2]
    axes.set(xlim=(left, right), ylim=(bottom, top), xlabel="x (m)", ylabel="y (m)", aspect="equal")
    if len(scenario.axes) == 3:
        axes.set_title("seen from above")
    if len(scenario.robots) <= _LEGEND:
        axes.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
