"""Fits the shipped RViz configuration to a scenario."""

from __future__ import annotations

import numpy as np
import yaml

from stl_mpc_core.results import floor_image
from stl_mpc_core.world.scenario import Scenario


def fitted_config(shipped: str, scenario: Scenario) -> str:
    """The scenario's frame, and a view of its whole workspace with the tasks beside it."""
    config = yaml.safe_load(shipped)
    manager = config["Visualization Manager"]
    manager["Global Options"]["Fixed Frame"] = scenario.frame
    shown = floor_image.view(scenario)
    width, height = np.ptp(shown, axis=0).tolist()
    size = max(width, height)
    x, y = map(float, shown.mean(axis=0))
    z = [float(middle) for middle in scenario.workspace.mean(axis=0)[2:]]
    layers = len(scenario.map.layers) if scenario.map else 0
    manager["Displays"] = manager["Displays"][: 1 + layers]
    view = manager["Views"]["Current"]
    view["Focal Point"] = {"X": x + 0.2 * size, "Y": y, "Z": z[0] if z else 0.0}
    view["Distance"] = 1.9 * size if z else 1.55 * max(height, 0.7 * width)
    view["Pitch"] = 0.7 if z else view["Pitch"]
    return yaml.safe_dump(config)


def frame_arguments(scenario: Scenario) -> list[str]:
    """For a static transform. RViz knows a frame only once some transform names it."""
    return ["--frame-id", scenario.frame, "--child-frame-id", "stl_mpc_origin"]
