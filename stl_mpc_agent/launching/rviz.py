"""Fits the shipped RViz configuration to a scenario."""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np
import yaml

from stl_mpc_core.arrays import Array
from stl_mpc_core.results import floor_image
from stl_mpc_core.world.scenario import Scenario

TASK_LINES = 20  # the most that the list of tasks shows
LONGEST_NAME = 24  # letters of a task's name in that list
_SHORTEST_NAME = 12  # letters for which the list always has room
_FIGURES = len(": 100 s left, +0.000")  # the letters that follow a task's name
_LETTER = 0.5  # its width, as a share of its height
_HALF_HEIGHT = math.tan(math.pi / 8)  # of RViz's view, at a distance of 1
_ASPECT = 1.35  # of the view beside the list of displays, in the shipped window
_BORDER = 1.08  # the size of the view, as a multiple of what must fit in it
_PITCH_2D, _PITCH_3D = 1.5, 0.7  # radians by which the camera looks down
_FEW_LINES = 12  # a longer list has the small font
_LARGE_FONTS, _SMALL_FONTS = 36, 52  # so many letters' heights make the floor's longer side
_LINE_SPACING = 1.5  # times a letter's height
# The gap between the floor and the list, as a share of the floor's longer side. In 3-D the near
# corners reach further out.
_GAP_2D, _GAP_3D = 0.03, 0.15


class Panel(NamedTuple):
    """The list of tasks beside the workspace, in metres. RViz centres each line on its place."""

    first: Array  # (3,), the middle of the first line
    step: Array  # (3,), to the next line
    font: float  # a letter's height
    width: float


def _pitch(is_3d: bool) -> float:
    return _PITCH_3D if is_3d else _PITCH_2D


def _camera_axes(is_3d: bool) -> Array:
    """Return the camera's axes as rows: to the right on the screen, up, and towards it."""
    sin, cos = math.sin(_pitch(is_3d)), math.cos(_pitch(is_3d))
    return np.array([[1, 0, 0], [0, sin, cos], [0, -cos, sin]])


def task_panel(scenario: Scenario, lines: int) -> Panel:
    """Return the place and the size of a list of tasks with so many lines."""
    is_3d = len(scenario.axes) == 3
    shown = floor_image.view(scenario)
    size = float(np.ptp(shown, axis=0).max())
    font = size / (_LARGE_FONTS if lines <= _FEW_LINES else _SMALL_FONTS)
    longest = max((len(task.name) for task in scenario.tasks), default=0)
    width = _LETTER * font * (min(max(longest, _SHORTEST_NAME), LONGEST_NAME) + _FIGURES)
    # Lines go down the screen, and not along the floor, so that none is foreshortened.
    step = -_LINE_SPACING * font * _camera_axes(is_3d)[1]
    height = scenario.workspace[:, 2:].mean() if is_3d else 0.0
    beside = size * (_GAP_3D if is_3d else _GAP_2D)
    middle = np.array([shown[1, 0] + beside + width / 2, shown[:, 1].mean(), height])
    return Panel(middle - step * (min(lines, TASK_LINES) - 1) / 2, step, font, width)


def fitted_config(shipped: str, scenario: Scenario) -> str:
    """Return the configuration with the scenario's frame, and its workspace and tasks in view."""
    config = yaml.safe_load(shipped)
    manager = config["Visualization Manager"]
    manager["Global Options"]["Fixed Frame"] = scenario.frame
    layers = len(scenario.map.layers) if scenario.map else 0
    manager["Displays"] = manager["Displays"][: 1 + layers]
    is_3d = len(scenario.axes) == 3
    heights = scenario.workspace[:, 2] if is_3d else [0.0]
    corners = np.array(list(itertools.product(*floor_image.view(scenario).T, heights)))
    count = len(scenario.tasks) + len(scenario.signals)
    panel = task_panel(scenario, count)
    lines = np.array([[-1], [min(count, TASK_LINES)]])
    points = np.vstack([corners, panel.first + lines * panel.step + [panel.width / 2, 0, 0]])
    focus = (corners.min(axis=0) + corners.max(axis=0)) / 2
    focus[0] = (points[:, 0].min() + points[:, 0].max()) / 2
    right, up, near = _camera_axes(is_3d) @ (points - focus).T
    # For each point, the camera's least distance from the focus at which it is in view.
    needed = near + _BORDER * np.maximum(np.abs(up), np.abs(right) / _ASPECT) / _HALF_HEIGHT
    view = manager["Views"]["Current"]
    view["Focal Point"] = dict(zip("XYZ", focus.tolist(), strict=True))
    view["Distance"], view["Pitch"] = float(needed.max()), _pitch(is_3d)
    return yaml.safe_dump(config)


def frame_arguments(scenario: Scenario) -> list[str]:
    """Return the arguments of a static transform that names the scenario's frame.

    RViz knows a frame only once some transform names it.
    """
    return ["--frame-id", scenario.frame, "--child-frame-id", "stl_mpc_origin"]
