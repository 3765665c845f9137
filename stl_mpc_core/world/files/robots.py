"""One robot from its keys in a scenario: the model, the start, the limits and the interface."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from stl_mpc_core.arrays import Array
from stl_mpc_core.errors import InputError, unknown
from stl_mpc_core.world.models import ACCELERATIONS, VELOCITIES, LinearModel, Model
from stl_mpc_core.world.regions import AXES
from stl_mpc_core.world.robot import TF, Interface, Robot

INTEGRATORS = ("double_integrator", "single_integrator")
_REAL_TRACKING_ERROR = 0.1  # metres: the default for a robot that has the key `ros`
_COMMAND_TOPICS = {"accel": "cmd_accel", "setpoint": "cmd_setpoint"}


class RobotKeyError(InputError):
    """A RobotKeyError is a mistake under one of a robot's keys. The loader finds `key`'s line."""

    def __init__(self, key: str, cause: str) -> None:
        super().__init__(cause)
        self.key = key


def build_robot(name: str, keys: dict[str, Any], model: Model, workspace: Array) -> Robot:
    """Return the robot that the keys describe, with no battery yet, or raise RobotKeyError."""
    axes = AXES[: workspace.shape[1]]
    if tuple(model.states[i] for i in model.position) != axes:
        raise RobotKeyError("model", f"its position states must be the axes {', '.join(axes)}")
    states, inputs = _limits(keys, model, workspace)
    start = _start(keys, model, states)
    push = keys.get("max_disturbance", {}).get("velocity", 0.0)
    pushable = len(model.velocity) or model.name == "single_integrator"
    if push and not (isinstance(model, LinearModel) and pushable):
        raise RobotKeyError("max_disturbance", "a push needs a linear model with states vx and vy")
    ros = _interface(name, keys["ros"], model) if "ros" in keys else None
    error = keys.get("max_tracking_error", _REAL_TRACKING_ERROR if ros else 0.0)
    top_speed, jerk = keys.get("top_speed", np.inf), keys.get("max_jerk", np.inf)
    if "top_speed" in keys and not {*VELOCITIES, "v"} & {*model.states, *model.inputs}:
        raise RobotKeyError("top_speed", "top_speed needs a model with vx and vy, or with v")
    if np.linalg.norm(start[model.velocity]) > top_speed:
        raise RobotKeyError("start", f"it starts faster than its top_speed of {top_speed:g}")
    if "max_jerk" in keys and model.name != "double_integrator":
        raise RobotKeyError("max_jerk", "max_jerk needs the model double_integrator")
    radius = keys.get("radius", 0.0)
    robot = Robot(name, model, start, states, inputs, radius, push, error, ros, top_speed, jerk)
    return replace(robot, sensor_range=keys.get("sensor_range", 0.0))


def _limits(keys: dict[str, Any], model: Model, workspace: Array) -> tuple[Array, Array]:
    """Return the limits of the states and those of the inputs, each as rows (low, high)."""
    dimensions = workspace.shape[1]
    ranges = dict.fromkeys(model.states + model.inputs, (-np.inf, np.inf))

    def tighten(name: str, low: float, high: float) -> None:
        if name in ranges:
            ranges[name] = max(ranges[name][0], low), min(ranges[name][1], high)

    for axis, (low, high) in zip(AXES, workspace.T, strict=False):
        tighten(axis, low, high)
    speeds = (*VELOCITIES, "v")
    for key, names in (("max_accel", ACCELERATIONS), ("max_speed", speeds), ("top_speed", speeds)):
        values = np.atleast_1d(keys.get(key, np.inf))
        if len(values) not in (1, dimensions):
            raise RobotKeyError(
                key, f"{key} must be one number, or {dimensions}: one for each axis"
            )
        for i, name in enumerate(names):
            most = values[i] if i < len(values) else values.min()
            tighten(name, -most, most)
    for name, (low, high) in keys.get("limits", {}).items():
        if name not in ranges:
            raise RobotKeyError("limits", unknown("state or input", name, ranges))
        tighten(name, low, high)
        if ranges[name][0] >= ranges[name][1]:
            raise RobotKeyError("limits", f"the limits of {name} exclude its other bounds")
    for name in model.inputs:
        if not np.isfinite(ranges[name]).all():
            key = f"limits: {{{name}: [low, high]}}"
            if name in (*ACCELERATIONS, *VELOCITIES, "v"):
                key = "max_accel" if name in ACCELERATIONS else "max_speed"
            raise RobotKeyError("", f"its input {name} has no limit; give it {key}")
    table = np.array(list(ranges.values())).T
    return table[:, : len(model.states)], table[:, len(model.states) :]


def _start(keys: dict[str, Any], model: Model, limits: Array) -> Array:
    """Return the first state, as (states,). A state that is not given starts at 0."""
    axes = AXES[: len(model.position)]
    given = keys.get("start", {})
    if not isinstance(given, dict):
        if len(given) != len(axes):
            raise RobotKeyError("start", f"start must be [{', '.join(axes)}], like the workspace")
        given = dict(zip(axes, given, strict=True))
    for name in given:
        if name not in model.states:
            raise RobotKeyError("start", unknown("state", name, model.states))
    if not given.keys() >= set(axes):
        raise RobotKeyError("start", f"it needs a position, as in start: [{', '.join(axes)}]")
    start = np.array([given.get(name, 0.0) for name in model.states])
    for name, value, (low, high) in zip(model.states, start, limits.T, strict=True):
        if not low <= value <= high:
            bound = "the workspace" if name in axes else "its limits"
            cause = f"it starts at {name} = {value:g}, outside {bound} [{low:g}, {high:g}]"
            raise RobotKeyError("start", f"{cause}; move the start or widen the range")
    return start


def _interface(name: str, keys: dict[str, Any], model: Model) -> Interface:
    """Return the interface from the keys under `ros`, with defaults and `{robot}` filled in."""
    if model.name not in INTEGRATORS:
        raise RobotKeyError("ros", f"on ROS the model must be {' or '.join(INTEGRATORS)}")
    has_accel = model.name == "double_integrator"
    takes_accel = has_accel and keys.get("drive") != "differential"
    keys = {"state": "odometry", "command": "accel" if takes_accel else "twist", **keys}
    if keys["command"] == "accel" and not has_accel:
        raise RobotKeyError("ros", "a single integrator takes a twist or a setpoint, not accel")
    planar_twist = keys["command"].startswith("twist") and len(model.position) == 2
    if keys.get("drive") == "differential" and not planar_twist:
        raise RobotKeyError("ros", "a differential drive needs a 2-D workspace and a twist command")
    if not keys.get("reverse", True) and keys.get("drive") != "differential":
        raise RobotKeyError("ros", "reverse: false needs drive: differential")
    for key, default in (
        ("state_topic", "odom" if keys["state"] == "odometry" else "pose"),
        ("command_topic", _COMMAND_TOPICS.get(keys["command"], "cmd_vel")),
    ):
        keys[key] = keys.get(key, f"{name}/{default}").replace("{robot}", name)
    for key in keys.keys() & {"scan_topic", "battery_topic"}:
        keys[key] = keys[key].replace("{robot}", name)
    if keys.get("origin") == "tf":
        keys.update(origin=None, localiser=TF)
    elif isinstance(keys.get("origin"), dict):
        keys.update(origin=None, localiser=keys["origin"]["topic"].replace("{robot}", name))
    return Interface(**keys)
