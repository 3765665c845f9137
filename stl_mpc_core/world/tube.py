"""The feedback that holds a robot to its plan, and the room that this feedback needs.

With u = u_plan + K e, the error e = x - x_plan obeys e' = (A + B K) e + E w. For pushes |w| <= 1
it never leaves the zonotope whose generators are the columns of (A + B K)^k E, k = 0, 1, ...
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from stl_mpc_core.arrays import Array
from stl_mpc_core.errors import InputError
from stl_mpc_core.world.models import LinearModel, Model
from stl_mpc_core.world.robot import Robot

_RESERVE = 0.2  # the share of each limit that feedback should make do with
_INPUT_WEIGHTS = np.logspace(-2, 4, 13)  # stiffest first, in units of the weight of one tick
_ROUNDING = 1e-4  # an error this small is the solver's, and no push
_RICCATI_STEPS = 300  # iterations, at most, for an LQR gain
_MOST_SETTLING = 5000  # ticks in which a push must die away, for the feedback to count as stable


@dataclass(frozen=True, eq=False)
class Tube:
    """A Tube is a robot's feedback, the errors that it allows, and the limits left for plans."""

    gain: Array  # K: (inputs, states)
    generators: Array  # (states, generators)
    slack: float  # metres in any direction that a real robot strays, beyond the zonotope
    tolerance: Array  # (states,): the error beyond which the robot is off its plan
    state_limits: Array  # (2, states): what is left for plans, as rows (low, high)
    input_limits: Array  # (2, inputs), likewise
    top_speed: float  # m/s that are left for plans

    def reach(self, position: Array) -> float:
        """Return how far from its plan the centre can be. `position` is `Model.position`."""
        spread = np.abs(self.generators[position]).sum(axis=1)
        return float(np.linalg.norm(spread)) + self.slack

    def least_reach(self, position: Array) -> float:
        """Return how far the centre can stray along the one axis in which that is least."""
        return float(np.abs(self.generators[position]).sum(axis=1).min()) + self.slack

    def reach_between_ticks(self, model: Model) -> float:
        """Return how far from its plan the middle control point of a tick's path can be."""
        spread = np.abs(sum(model.bend) @ self.generators).sum(axis=1)
        return float(np.linalg.norm(spread)) + self.slack


@lru_cache(maxsize=4096)
def tube_of(robot: Robot, dt: float) -> Tube:
    """Return the robot's tube. Raise InputError if its feedback would leave nothing for plans."""
    model = robot.model
    n, m = len(model.states), len(model.inputs)
    half_range = (robot.input_limits[1] - robot.input_limits[0]) / 2
    gain, generators = np.zeros((m, n)), np.zeros((n, 0))
    if isinstance(model, LinearModel):
        gain, generators = _feedback(model, dt, robot.max_disturbance, tuple(half_range))
    spread = np.abs(generators).sum(axis=1)
    reserve = np.abs(gain @ generators).sum(axis=1)
    tolerance = spread + _ROUNDING
    slack = robot.max_tracking_error + (robot.ros.offset if robot.ros else 0.0)
    if robot.max_tracking_error:
        real = np.full(n, np.inf)  # estimated velocities are too noisy to judge by
        real[model.position] = robot.max_tracking_error
        tolerance = tolerance + real
        reserve = reserve + _RESERVE * half_range
        fastest = robot.state_limits[1, model.velocity]
        spread[model.velocity] += np.where(np.isfinite(fastest), _RESERVE * fastest, 0.0)
    spread[model.position] += slack
    states = robot.state_limits + np.outer([1, -1], spread)
    inputs = robot.input_limits + np.outer([1, -1], reserve)
    for names, (low, high) in ((model.states, states), (model.inputs, inputs)):
        if (low >= high).any():
            raise InputError(
                f"robot {robot.name}: holding it to a plan takes the whole range of"
                f" {names[(low - high).argmax()]}; lower max_disturbance or max_tracking_error"
            )
    for_feedback = spread[model.velocity] if len(model.velocity) else reserve[model.velocity_inputs]
    top_speed = robot.top_speed - float(np.linalg.norm(for_feedback))
    if top_speed <= 0:
        raise InputError(
            f"robot {robot.name}: holding it to a plan takes all of its top_speed;"
            " lower max_disturbance or max_tracking_error"
        )
    return Tube(gain, generators, slack, tolerance, states, inputs, top_speed)


@lru_cache(maxsize=64)
def _feedback(
    model: LinearModel, dt: float, push: float, half_range: tuple[float, ...]
) -> tuple[Array, Array]:
    """Return the stiffest LQR gain within the reserve, and the generators of its errors.

    If no gain stays within the reserve, it is the one that needs least.
    """
    if not push:
        return _lqr(model, dt, 1.0), np.zeros((len(model.states), 0))
    options = []
    for weight in _INPUT_WEIGHTS:
        gain = _lqr(model, dt, weight)
        generators = _error_set(model.A + model.B @ gain, push * model.pushes(dt))
        if generators is not None:
            share = (np.abs(gain @ generators).sum(axis=1) / half_range).max()
            options.append((max(share, _RESERVE), weight, gain, generators))
    if not options:
        raise InputError("max_disturbance needs a model that feedback can stabilise")
    return min(options, key=lambda option: option[:2])[2:]


def _lqr(model: LinearModel, dt: float, weight: float) -> Array:
    """Return the LQR gain K, (inputs, states), for u = K e. A larger `weight` makes it softer."""
    A, B = model.A, model.B
    Q = np.eye(len(A)) * dt**2
    Q[model.position, model.position] = 1.0
    R = np.eye(B.shape[1]) * weight * max(float((B.T @ Q @ B).max()), 1e-12)
    P = Q
    for _ in range(_RICCATI_STEPS):
        gain = -np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)
        P, before = Q + A.T @ P @ (A + B @ gain), P
        if np.abs(P - before).max() < 1e-9 or np.abs(P).max() > 1e12:
            break
    return gain


def _error_set(closed_loop: Array, pushes: Array) -> Array | None:
    """Return the generators of the zonotope of errors, or None if pushes do not die away."""
    blocks = [pushes]
    while np.abs(blocks[-1]).max() > 1e-10:
        if len(blocks) > _MOST_SETTLING or np.abs(blocks[-1]).max() > 1e9:
            return None
        blocks.append(closed_loop @ blocks[-1])
    return np.hstack(blocks)
