"""Robot dynamics in discrete time, x' = f(x, u)."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from importlib.metadata import entry_points
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stl_mpc_core.arrays import Array
from stl_mpc_core.errors import InputError, SetupError, unknown
from stl_mpc_core.world.regions import AXES

VELOCITIES = tuple(f"v{axis}" for axis in AXES)
ACCELERATIONS = tuple(f"a{axis}" for axis in AXES)
_NUDGE = 1e-6  # of an input, to find how the velocity depends on it


class Model:
    """A Model is dynamics with named states and inputs. The states x, y and z are the centre."""

    def __init__(self, name: str, states: Sequence[str], inputs: Sequence[str]) -> None:
        self.name = name
        self.states = tuple(states)
        self.inputs = tuple(inputs)
        columns = [column.lower() for column in ("time", "robot", *states, *inputs)]
        if len(set(columns)) < len(columns):
            raise InputError("states and inputs need distinct names, other than time and robot")
        # These four are indices: the first two into the states, and the others into the inputs.
        self.position = np.array([self.states.index(a) for a in AXES if a in states], int)
        self.velocity = np.array([self.states.index(v) for v in VELOCITIES if v in states], int)
        self.velocity_inputs = np.array(
            [self.inputs.index(v) for v in VELOCITIES if v in inputs], int
        )
        forward = [self.inputs.index("v")] if "v" in inputs else []  # as a unicycle has
        self.speed_inputs = np.array([*self.velocity_inputs] or forward, int)
        # Between ticks the centre follows a quadratic Bézier curve, whose middle control point
        # is bend[0] @ x + bend[1] @ x'. Halfway between its ends, the curve is a straight line.
        half = np.eye(len(states))[self.position] / 2
        self.bend = (half, half)

    def step(self, states: Array, inputs: Array) -> Array:
        """Return the next state, for one state or for one in each row."""
        raise NotImplementedError

    def brake(self, state: Array, limits: Array) -> Array:
        """Return the input that slows the robot along a straight line, within limits (low, high).

        With no velocity among the states, that is the input nearest to zero.
        """
        if not len(self.velocity):
            return np.clip(np.zeros(len(self.inputs)), *limits)
        coasting, by_input = self._next_velocity(state)
        full = -np.linalg.pinv(by_input) @ coasting  # the input that would stop it in one tick
        room = np.abs(np.where(full > 0, limits[1], limits[0]))
        return np.clip(full / max(1.0, (np.abs(full) / np.maximum(room, 1e-12)).max()), *limits)

    def _next_velocity(self, state: Array) -> tuple[Array, Array]:
        """Return the next velocity with no input, and its (axes, inputs) slope by the inputs."""
        inputs = np.vstack([np.zeros(len(self.inputs)), _NUDGE * np.eye(len(self.inputs))])
        reached = self.step(np.tile(state, (len(inputs), 1)), inputs)[:, self.velocity]
        return reached[0], (reached[1:] - reached[0]).T / _NUDGE

    def pushes(self, dt: float) -> Array:
        """Return how a push of 1 m/s along each axis changes the state, as one column each."""
        identity = np.eye(len(self.states))
        if len(self.velocity):
            return identity[:, self.velocity]
        return dt * identity[:, self.position]  # its velocity is an input, and lasts one tick

    def unnamed_velocities(self, state: Array) -> list[str]:
        """Return the states that move the centre with no input, if none is named as a velocity."""
        if len(self.velocity):
            return []
        nudged = np.vstack([state, state + np.eye(len(state))])
        reached = self.step(nudged, np.zeros((len(nudged), len(self.inputs))))[:, self.position]
        moves = np.abs(reached[1:] - reached[0]).max(axis=1) > 1e-12
        return [
            name for name, flag in zip(self.states, moves, strict=True) if flag and name not in AXES
        ]

    def speeds(self, states: Array, inputs: Array) -> Array:
        """Return each row's speed, from (vx, vy, vz) or else the input v. With neither it is 0."""
        if len(self.velocity):
            return np.linalg.norm(states[..., self.velocity], axis=-1)
        return np.linalg.norm(inputs[..., self.speed_inputs], axis=-1)

    def curves(self, states: Array) -> Array:
        """Return the control points of the path from state to state: (ticks - 1, 3, axes)."""
        centres = states[:, self.position]
        curves = np.empty((len(states) - 1, 3, len(self.position)))
        curves[:, 0] = centres[:-1]
        curves[:, 1] = self.waypoints(states)
        curves[:, 2] = centres[1:]
        return curves

    def waypoints(self, states: Array) -> Array:
        """Return the middle control point of the path from each state to the next."""
        return states[:-1] @ self.bend[0].T + states[1:] @ self.bend[1].T


class LinearModel(Model):
    """A LinearModel has the dynamics x' = A x + B u, over one tick.

    Args:
        states, inputs: Their names. `x`, `y` and `z` are the centre, in metres.
        A, B: Of (states, states) and (states, inputs).

    Example:
        >>> half = [[0.5, 0], [0, 0.5]]
        >>> LinearModel(["x", "y"], ["vx", "vy"], [[1, 0], [0, 1]], half).inputs
        ('vx', 'vy')
    """

    def __init__(
        self,
        states: Sequence[str],
        inputs: Sequence[str],
        A: ArrayLike,
        B: ArrayLike,
        name: str = "linear",
    ) -> None:
        super().__init__(name, states, inputs)
        self.A = _matrix("A", A, len(states), len(states))
        self.B = _matrix("B", B, len(states), len(inputs))

    def step(self, states: Array, inputs: Array) -> Array:
        return states @ self.A.T + inputs @ self.B.T

    def _next_velocity(self, state: Array) -> tuple[Array, Array]:
        return self.A[self.velocity] @ state, self.B[self.velocity]


class NonlinearModel(Model):
    """A NonlinearModel has the dynamics x' = f(x, u), over one tick.

    `f` is a `casadi.Function` of two column vectors.

    `states` and `inputs` name their rows. `x`, `y` and `z` are the centre, in metres.

    Example:
        >>> import casadi
        >>> x, u = casadi.SX.sym("x", 2), casadi.SX.sym("u", 2)
        >>> f = casadi.Function("f", [x, u], [x + 0.5 * casadi.tanh(u)])
        >>> NonlinearModel(["x", "y"], ["left", "up"], f).states
        ('x', 'y')
    """

    def __init__(
        self, states: Sequence[str], inputs: Sequence[str], f: Any, name: str = "nonlinear"
    ) -> None:
        super().__init__(name, states, inputs)
        n, m = len(states), len(inputs)
        sizes = [f.size_in(i) for i in range(f.n_in())] + [f.size_out(i) for i in range(f.n_out())]
        if sizes != [(n, 1), (m, 1), (n, 1)]:
            raise InputError(f"f must map {n} states and {m} inputs to {n} states")
        self.f = f

    def step(self, states: Array, inputs: Array) -> Array:
        return np.array(self.f(states.T, inputs.T)).T.reshape(states.shape)


def _matrix(name: str, values: ArrayLike, rows: int, columns: int) -> Array:
    try:
        matrix = np.array(values, float)
    except ValueError:
        matrix = np.empty(0)
    if matrix.shape != (rows, columns) or not np.isfinite(matrix).all():
        raise InputError(f"{name} needs {rows} rows of {columns} finite numbers")
    return matrix


def double_integrator(dt: float, dimensions: int) -> Model:
    """Return the model whose states are position and velocity, and whose input is acceleration."""
    one = np.eye(dimensions)
    zero = np.zeros((dimensions, dimensions))
    model = LinearModel(
        AXES[:dimensions] + VELOCITIES[:dimensions],
        ACCELERATIONS[:dimensions],
        np.block([[one, dt * one], [zero, one]]),
        np.vstack([dt**2 / 2 * one, dt * one]),
        "double_integrator",
    )
    model.bend = (np.hstack([one, dt / 2 * one]), np.hstack([zero, zero]))  # the exact parabola
    return model


def single_integrator(dt: float, dimensions: int) -> Model:
    """Return the model whose state is the position, and whose input is the velocity."""
    one = np.eye(dimensions)
    return LinearModel(
        AXES[:dimensions], VELOCITIES[:dimensions], one, dt * one, "single_integrator"
    )


def unicycle(dt: float, dimensions: int) -> Model:
    """Return the model with inputs v and omega, integrated with the heading at mid-tick."""
    import casadi

    x, u = casadi.SX.sym("x", 3), casadi.SX.sym("u", 2)
    heading = x[2] + dt / 2 * u[1]
    rate = casadi.vertcat(u[0] * casadi.cos(heading), u[0] * casadi.sin(heading), u[1])
    f = casadi.Function("unicycle", [x, u], [x + dt * rate])
    return NonlinearModel(("x", "y", "theta"), ("v", "omega"), f, "unicycle")


BUILT_IN: dict[str, Callable[[float, int], Model]] = {
    make.__name__: make for make in (double_integrator, single_integrator, unicycle)
}


def named_model(name: str, dt: float, dimensions: int) -> Model:
    """Return a built-in model, or one that a package offers as a `stl_mpc.models` entry point."""
    if name in BUILT_IN:
        return BUILT_IN[name](dt, dimensions)
    registered = entry_points(group="stl_mpc.models")
    if name not in registered.names:
        raise InputError(unknown("model", name, [*BUILT_IN, *registered.names]))
    try:
        model = registered[name].load()(dt, dimensions)
    except Exception as error:  # another package's code can raise anything
        raise SetupError(f"the model {name!r} failed to load: {error!r}") from error
    if not isinstance(model, Model):
        raise SetupError(f"the entry point {name!r} must return a LinearModel or a NonlinearModel")
    return model
