"""A user's own cost and predicates, as variables, rows and nonlinear parts of a program."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np

from stl_mpc_core.arrays import Array
from stl_mpc_core.planning.solvers.program import NonlinearCost, Program
from stl_mpc_core.stl.formula import Custom
from stl_mpc_core.world.expressions import Parts, parts_of, traced
from stl_mpc_core.world.robot import Robot
from stl_mpc_core.world.scenario import Scenario
from stl_mpc_core.world.settings import CostHook

_SAMPLES = 2000  # states, from which a predicate's range is taken
_NO_LIMIT = 100.0  # in place of a state's limit where it has none


def cost_parts(hook: CostHook, robot: Robot, ticks: int) -> Parts:
    """Return the hook's cost as a function of a plan's states and then its inputs, by rows."""
    import casadi

    states, inputs = len(robot.model.states), len(robot.model.inputs)
    x, u = casadi.SX.sym("X", states, ticks + 1), casadi.SX.sym("U", inputs, ticks)
    both = casadi.vertcat(casadi.vec(x), casadi.vec(u))
    at_rest = np.concatenate([np.tile(robot.start, ticks + 1), np.zeros(ticks * inputs)])
    what = f"cost({robot.name!r}, X, U)"
    return parts_of(traced(what, lambda: hook(robot.name, x.T, u.T), both, at_rest), both)


class UserCost:
    """The cost of one robot's plan, whose states are `x` and whose inputs are `push - pull`."""

    def __init__(
        self, program: Program, hook: CostHook, robot: Robot, x: Array, push: Array, pull: Array
    ) -> None:
        parts = cost_parts(hook, robot, len(push))
        self._columns = np.concatenate([x.ravel(), push.ravel(), pull.ravel()])
        self._inputs = push.size
        self._one = program.add_variables(1, 1, 1, parts.affine.constant)
        program.cost = program.cost.copy()
        program.cost[self._columns] += self._spread(parts.affine.weights)
        self._sides = [side for pair in parts.maxima for side in pair]
        self._maxima = program.add_variables(len(parts.maxima), -np.inf, np.inf, 1.0)
        for side, maximum in zip(self._sides, np.repeat(self._maxima, 2), strict=True):
            row = np.append(self._columns, maximum)[None]
            program.add_rows(row, np.append(-self._spread(side.weights), 1), side.constant, np.inf)
        if parts.rest is not None:
            program.costs += (NonlinearCost(self._of_columns(parts.rest), self._columns),)

    def _spread(self, weights: Array) -> Array:
        """Return weights on the states and the inputs as weights on x, push and pull."""
        return np.concatenate([weights, -weights[-self._inputs :]])

    def _of_columns(self, function: Any) -> Any:
        """Return a function of the states and the inputs as one of x, push and pull."""
        import casadi

        own = casadi.SX.sym("own", len(self._columns))
        x, push, pull = casadi.vertsplit(
            own, [0, own.numel() - 2 * self._inputs, own.numel() - self._inputs, own.numel()]
        )
        return casadi.Function("cost", [own], [function(casadi.vertcat(x, push - pull))])

    def pack(self, x: Array) -> None:
        """Fill in its own variables, given the plan's."""
        sides = [self._spread(s.weights) @ x[self._columns] + s.constant for s in self._sides]
        x[self._one], x[self._maxima] = 1.0, np.reshape(sides, (-1, 2)).max(axis=1)


@lru_cache(64)
def range_of(scenario: Scenario, custom: Custom) -> tuple[float, float]:
    """Return generous bounds on a predicate's value, for big-M. Plans are kept within them."""
    limits = np.hstack([scenario.robots[name].state_limits for name in custom.robots])
    low, high = np.nan_to_num(limits, posinf=_NO_LIMIT, neginf=-_NO_LIMIT)
    values = custom.at(np.random.default_rng(0).uniform(low, high, (_SAMPLES, len(low))))
    values = np.append(values[np.isfinite(values)], 0.0)
    spare = np.ptp(values) / 2 + 1
    return float(values.min() - spare), float(values.max() + spare)
