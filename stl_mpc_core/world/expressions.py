"""A user's CasADi expression: called safely, and taken apart into what a MILP can hold."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from stl_mpc_core.arrays import Array
from stl_mpc_core.errors import InputError


class Affine(NamedTuple):
    """An Affine is the function `weights @ x + constant`."""

    weights: Array
    constant: float


@dataclass
class Parts:
    """Parts hold an expression as `affine + the sum of each maximum + rest`."""

    affine: Affine
    maxima: list[tuple[Affine, Affine]] = field(default_factory=list)
    rest: Any = None  # a casadi.Function of x, or None if the others are all of it


def traced(what: str, hook: Callable[[], Any], x: Any, example: Array) -> Any:
    """Return the scalar that a hook makes of the symbols `x`, or say what is wrong with it.

    `what` names the hook, and `example` is a value of `x` at which it must be a number.
    """
    import casadi

    try:
        returned = hook()
    except Exception as error:
        raise InputError(f"{what} raised {type(error).__name__}: {error}") from error
    try:
        value = casadi.SX(returned)
    except (NotImplementedError, RuntimeError):
        kind = type(returned).__name__
        raise InputError(f"{what} returned a {kind}, and not a CasADi expression") from None
    if value.shape != (1, 1):
        rows, columns = value.shape
        raise InputError(f"{what} returned {rows} by {columns} values, and must return one")
    function = casadi.Function("hook", [x], [casadi.densify(value)], {"allow_free": True})
    if function.has_free():
        raise InputError(f"{what} uses symbols of its own: {', '.join(function.get_free())}")
    if np.isnan(float(function(example))):
        raise InputError(
            f"{what} is NaN at the start; use CasADi's functions, such as casadi.sqrt, not math's"
        )
    return casadi.densify(value)


def affine_in(value: Any, x: Any) -> Affine | None:
    """Return the expression's weights and constant, if it is affine in `x`."""
    import casadi

    slope = casadi.jacobian(value, x)
    if casadi.depends_on(slope, x):
        return None
    weights, constant = casadi.Function("affine", [x], [slope, value])(np.zeros(x.numel()))
    found = Affine(weights.full().ravel(), float(constant))
    # A step, such as a comparison, has no slope anywhere, so the values must be tested too.
    probes = np.random.default_rng(0).normal(size=(16, x.numel())) * np.logspace(-1, 2, 16)[:, None]
    values = casadi.Function("value", [x], [value])(probes.T).full().ravel()
    return found if np.allclose(values, probes @ found.weights + found.constant) else None


def parts_of(value: Any, x: Any) -> Parts:
    """Return a cost's parts. `fabs` and `fmax` of affine terms need no nonlinear solver."""
    import casadi

    maxima: list[tuple[Affine, Affine]] = []
    others = casadi.SX(0)
    for weight, term in _summands(value):
        sides = []
        if weight > 0 and term.is_op(casadi.OP_FABS):
            sides = [term.dep(0), -term.dep(0)]
        elif weight > 0 and term.is_op(casadi.OP_FMAX):
            sides = [term.dep(0), term.dep(1)]
        affine = [found for side in sides if (found := affine_in(weight * side, x))]
        if len(affine) == 2:
            maxima.append((affine[0], affine[1]))
        else:
            others += weight * term
    if linear := affine_in(others, x):
        return Parts(linear, maxima)
    return Parts(Affine(np.zeros(x.numel()), 0.0), maxima, casadi.Function("rest", [x], [others]))


def _summands(value: Any) -> list[tuple[float, Any]]:
    """Return the terms of a weighted sum, each with its weight."""
    import casadi

    found, waiting = [], [(1.0, value)]
    while waiting:
        weight, term = waiting.pop()
        operands = [term.dep(i) for i in range(term.n_dep())] if not term.is_leaf() else []
        constants = [each.is_constant() for each in operands]
        if term.is_op(casadi.OP_ADD) or term.is_op(casadi.OP_SUB):
            sign = 1 if term.is_op(casadi.OP_ADD) else -1
            waiting += [(weight, operands[0]), (sign * weight, operands[1])]
        elif term.is_op(casadi.OP_NEG) or term.is_op(casadi.OP_TWICE):
            waiting.append((weight * (-1 if term.is_op(casadi.OP_NEG) else 2), operands[0]))
        elif term.is_op(casadi.OP_MUL) and any(constants):
            factor = constants.index(True)
            waiting.append((weight * float(operands[factor]), operands[1 - factor]))
        elif term.is_op(casadi.OP_DIV) and constants[1]:
            waiting.append((weight / float(operands[1]), operands[0]))
        else:
            found.append((weight, term))
    return found
