"""An optimisation problem in the form that every solver back end reads."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from stl_mpc_core.arrays import Array

Status = Literal["optimal", "feasible", "infeasible", "timeout"]


@dataclass(frozen=True)
class Solution:
    """A Solution is how a solve ended, with its point if it has one.

    `timeout` stands for any end with neither a point nor a proof that there is none.
    """

    status: Status
    x: Array | None = None
    # Between its cost and the best bound, as a share of the cost. NaN is equal to nothing.
    gap: float = field(default=np.nan, compare=False)


@dataclass(frozen=True)
class NonlinearSteps:
    """The constraint x[after] = f(x[before], x[push] - x[pull]), for each row of the indices."""

    f: Any
    before: Array
    push: Array
    pull: Array
    after: Array

    def residuals(self, x: Any) -> Iterator[Any]:
        """Yield CasADi expressions of the program's symbols, which must be 0."""
        for rows in zip(self.before, self.push, self.pull, self.after, strict=True):
            before, push, pull, after = (x[each.tolist()] for each in rows)
            yield self.f(before, push - pull) - after


@dataclass(frozen=True)
class NonlinearValues:
    """The constraint x[result] = f(x[arguments]), for each row of the index arrays."""

    f: Any
    arguments: Array
    results: Array

    def residuals(self, x: Any) -> Iterator[Any]:
        for arguments, result in zip(self.arguments.tolist(), self.results.tolist(), strict=True):
            yield self.f(x[arguments]) - x[result]


@dataclass(frozen=True)
class NonlinearCost:
    """The term f(x[columns]), which is added to the cost."""

    f: Any
    columns: Array


class Program:
    """Minimise cost @ x + square @ x**2, with row_low <= A x <= row_high and low <= x <= high.

    A is kept as compressed rows (CSR): `entries`, their `columns`, and `row_starts`. `integer`
    marks the whole variables. `nonlinear` holds further constraints, and `costs` further terms.
    Growing a program never changes a copy of it.
    """

    def __init__(self) -> None:
        self.low = self.high = self.cost = self.square = np.empty(0)
        self.row_low = self.row_high = self.entries = np.empty(0)
        self.integer: Array = np.empty(0, bool)
        self.columns: Array = np.empty(0, np.int32)
        self.row_starts: Array = np.zeros(1, np.int32)
        self.nonlinear: tuple[NonlinearSteps | NonlinearValues, ...] = ()
        self.costs: tuple[NonlinearCost, ...] = ()

    def copy(self) -> Program:
        """Return a copy whose `low` and `high` may be changed in place. Other arrays are shared."""
        twin = copy.copy(self)
        twin.low = self.low.copy()
        twin.high = self.high.copy()
        return twin

    def add_variables(
        self,
        shape: int | tuple[int, ...],
        low: ArrayLike,
        high: ArrayLike,
        cost: ArrayLike = 0.0,
        square: ArrayLike = 0.0,
    ) -> Array:
        """Add variables, and return their indices in the given shape."""
        first = len(self.low)
        self.low, self.high = _grown(self.low, low, shape), _grown(self.high, high, shape)
        self.cost, self.square = _grown(self.cost, cost, shape), _grown(self.square, square, shape)
        self.integer = _grown(self.integer, False, shape)
        return np.arange(first, len(self.low)).reshape(shape)

    def add_rows(
        self, columns: Array, entries: ArrayLike, low: ArrayLike, high: ArrayLike
    ) -> Array:
        """Add one row for each row of `columns`, and return their indices.

        A column of -1 is padding; no other may repeat.
        """
        first, count = len(self.row_low), len(columns)
        values = np.empty(columns.shape)
        values[:] = entries
        kept = (columns >= 0) & (values != 0)
        ends = self.row_starts[-1] + kept.sum(axis=1).cumsum()
        self.row_starts = np.concatenate([self.row_starts, ends], dtype=np.int32)
        self.columns = np.concatenate([self.columns, columns[kept]], dtype=np.int32)
        self.entries = np.concatenate([self.entries, values[kept]])
        self.row_low = _grown(self.row_low, low, count)
        self.row_high = _grown(self.row_high, high, count)
        return np.arange(first, first + count)

    def objective(self, x: Array) -> float:
        """Return the cost of x, which may lack the variables that were added last."""
        others = sum(float(cost.f(x[cost.columns])) for cost in self.costs)
        return float(self.cost[: len(x)] @ x + self.square[: len(x)] @ x**2) + others

    def admits(self, x: Array, tolerance: float = 1e-4) -> bool:
        """Return whether x meets the linear constraints.

        A failed solve can return plausible numbers.
        """
        rows = np.repeat(np.arange(len(self.row_low)), np.diff(self.row_starts))
        sums = np.bincount(rows, self.entries * x[self.columns], len(self.row_low))
        fractions = np.abs(x - x.round())[self.integer]
        excess = [self.low - x, x - self.high, self.row_low - sums, sums - self.row_high, fractions]
        return bool(np.isfinite(x).all() and (np.concatenate(excess) <= tolerance).all())


def _grown(array: Array, values: ArrayLike, shape: int | tuple[int, ...]) -> Array:
    more = np.empty(shape, array.dtype)
    more[...] = values
    return np.concatenate([array, more.ravel()])
