"""Matplotlib figures of a run, and of a scenario with its first plans."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from stl_mpc_core.arrays import Array
from stl_mpc_core.results.floor_image import layers, view
from stl_mpc_core.results.palette import OBSTACLE, colour
from stl_mpc_core.world.scenario import Scenario
from stl_mpc_core.world.trace import Trace

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_IN_LEGEND = 10  # lines
_MOST_LABELS = 60  # regions, or obstacles; more than these go unnamed
_UNITS = {
    **{
        kind + axis: unit
        for kind, unit in (("", "m"), ("v", "m/s"), ("a", "m/s²"))
        for axis in "xyz"
    },
    **{"theta": "rad", "v": "m/s", "omega": "rad/s"},
}


def plot_run(trace: Trace, robustness: Mapping[str, Array]) -> Figure:
    """Return a figure of the paths on the map, beside the robustness of the worst tasks."""
    from matplotlib import pyplot  # slow to import, and agents never need it

    figure, (floor, chart) = pyplot.subplots(1, 2, figsize=(11, 4.5), layout="constrained")
    draw_map(floor, trace)
    jobs = {task.name: task for task in trace.scenario.tasks if task.once}
    judged = [name for name in robustness if len(robustness[name])]
    for i, name in enumerate(
        sorted(judged, key=lambda name: np.nanmin(robustness[name]))[:_MOST_IN_LEGEND]
    ):
        values = robustness[name]
        times = trace.scenario.dt * np.arange(len(values))
        label = name.replace("$", r"\$")
        if job := jobs.get(name):  # its one value stands for its whole window
            window = trace.scenario.dt * (job.since + np.array([0, job.formula.horizon]))
            chart.plot(window, [values[0]] * 2, "|--", markersize=10, color=colour(i), label=label)
        else:
            chart.plot(
                times, values, ".-" if len(values) == 1 else "-", color=colour(i), label=label
            )
    chart.axhline(0, color="black", linewidth=0.8)
    chart.set(xlabel="time (s)", ylabel="robustness")
    if judged:
        chart.legend(fontsize="small")
    return figure


def columns_of(trace: Trace, name: str) -> dict[str, Array]:
    """Return a robot's states and inputs, each under its name."""
    model = trace.scenario.robots[name].model
    values = [*trace.states[name].T, *trace.inputs[name].T]
    return dict(zip(model.states + model.inputs, values, strict=True))


def plot_states(trace: Trace) -> Figure:
    """Return a figure of each state and input against time, with a line for each robot."""
    from matplotlib import pyplot

    robots = {name: columns_of(trace, name) for name in trace.states}
    labels = list(dict.fromkeys(label for columns in robots.values() for label in columns))
    size = 9, 0.8 + 1.3 * len(labels)
    figure, charts = pyplot.subplots(len(labels), sharex=True, figsize=size, layout="constrained")
    for i, (name, columns) in enumerate(robots.items()):
        inputs = trace.scenario.robots[name].model.inputs
        for label, values in columns.items():
            style = "steps-post" if label in inputs else "default"  # an input is held for its tick
            times = trace.scenario.dt * np.arange(len(values))
            charts[labels.index(label)].plot(
                times, values, drawstyle=style, color=colour(i), label=name
            )
    for label, chart in zip(labels, charts, strict=True):
        chart.set_ylabel(f"{label} ({_UNITS[label]})" if label in _UNITS else label)
    charts[-1].set_xlabel("time (s)")
    if len(robots) <= _MOST_IN_LEGEND:
        charts[0].legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def plot_scenario(scenario: Scenario, plans: Trace | None) -> Figure:
    """Return a figure of the floor and any first plans, with a grid to read coordinates from."""
    from matplotlib.figure import Figure

    width, height = np.ptp(view(scenario), axis=0)
    figure = Figure(figsize=(12, np.clip(10.5 * height / width + 1, 3, 12)), layout="constrained")
    axes = figure.subplots()
    _draw_floor(axes, scenario)
    _draw_robots(axes, scenario, plans)
    axes.locator_params(nbins=20, steps=[1, 2, 5, 10])
    axes.grid(linewidth=0.4, alpha=0.5)
    outcome = "first plans" if plans else "no plan"
    axes.set_title(f"{scenario.name}: {outcome}".replace("$", r"\$"))
    return figure


def draw_map(axes: Axes, trace: Trace) -> None:
    """Draw the floor and the robots' paths on these axes."""
    _draw_floor(axes, trace.scenario)
    _draw_robots(axes, trace.scenario, trace)


def _draw_floor(axes: Axes, scenario: Scenario) -> None:
    from matplotlib.transforms import Affine2D

    for grid, pixels in layers(scenario.map) if scenario.map else ():
        x, y, yaw = grid.origin
        placed = Affine2D().scale(grid.resolution).rotate(yaw).translate(x, y) + axes.transData
        extent = (0, pixels.shape[1], 0, pixels.shape[0])
        axes.imshow(pixels, origin="lower", extent=extent, transform=placed, zorder=1.5)
    for shapes, shade in ((scenario.regions, "#c5e0c2"), (scenario.obstacles, OBSTACLE)):
        for name, region in shapes.items():
            for outline in region.outlines:
                axes.fill(*outline.T, color=shade)
            if len(shapes) <= _MOST_LABELS:
                x, y = region.outlines[0].mean(axis=0)
                axes.text(x, y, name, ha="center", va="center", fontsize="small", clip_on=True)
    (left, bottom), (right, top) = view(scenario)
    axes.set(xlim=(left, right), ylim=(bottom, top), xlabel="x (m)", ylabel="y (m)", aspect="equal")
    if len(scenario.axes) == 3:
        axes.set_title("seen from above")


def _draw_robots(axes: Axes, scenario: Scenario, trace: Trace | None) -> None:
    from matplotlib.patches import Circle

    for i, (name, robot) in enumerate(scenario.robots.items()):
        path = trace.path(name) if trace else robot.start[None, robot.model.position]
        path = path[np.isfinite(path).all(axis=1), :2]
        if len(path):
            axes.plot(*path.T, "-o", markevery=[0], markersize=4, color=colour(i), label=name)
            axes.add_patch(Circle(tuple(path[0]), robot.radius, color=colour(i), alpha=0.4))
    if len(scenario.robots) <= _MOST_IN_LEGEND:
        axes.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
