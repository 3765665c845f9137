"""A turn's MILP with readable names, to look at or to give to another solver."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from stl_mpc_core.arrays import Array
from stl_mpc_core.errors import InputError, NoPlanError, SetupError
from stl_mpc_core.planning.encoding.encoder import encode
from stl_mpc_core.planning.encoding.problem import Problem

_TERMS_IN_A_LINE = 6


@dataclass(frozen=True, eq=False)
class Milp:
    """Minimise `cost @ x`, with `lower <= A @ x <= upper` and `x[integer]` whole.

    The last rows of `A` are the identity, and hold the variables' own bounds, so these arrays are
    the whole problem. A robot's input is its `_plus` variable less its `_minus` one, and the
    number in a name counts ticks from the present one.

    Attributes:
        A: A SciPy sparse matrix of (rows, variables).
        lower, upper: (rows,), infinite where there is no bound.
        cost: (variables,).
        integer: (variables,), true for the binaries.
        names: One for each variable, such as `r1.x[3]`.

    Example:
        >>> from stl_mpc_core import Controller
        >>> milp = Controller("surveillance").problem("r1")
        >>> milp.names[:2], milp.A.shape[1] == len(milp.names)
        (['r1.x[0]', 'r1.y[0]'], True)
    """

    A: Any
    lower: Array
    upper: Array
    cost: Array
    integer: Array
    names: list[str]

    def write(self, path: str | Path) -> None:
        """Write a file that ends in `.lp` or `.mps`. LP has no brackets, so it says `r1.x(3)`."""
        path = Path(path)
        writers = {".lp": self._as_lp, ".mps": self._as_mps}
        if path.suffix.lower() not in writers:
            raise InputError(f"{path}: a problem is written as .lp or as .mps")
        try:
            path.write_text("\n".join(writers[path.suffix.lower()]()) + "\n", encoding="utf-8")
        except OSError as error:
            raise SetupError(f"cannot write {path}: {error.strerror}") from None

    def _constraints(self) -> Iterator[tuple[str, int, str, float]]:
        """Yield each one-sided constraint: its name, its row, its sense, and its bound."""
        for row in range(len(self.lower) - len(self.names)):
            low, high = float(self.lower[row]), float(self.upper[row])
            if low == high:
                yield f"row{row}", row, "=", low
                continue
            if low > -np.inf:
                yield f"row{row}_low", row, ">=", low
            if high < np.inf:
                yield f"row{row}_high", row, "<=", high

    def _bounds(self) -> Iterator[tuple[float, float]]:
        count = len(self.names)
        return zip(self.lower[-count:].tolist(), self.upper[-count:].tolist(), strict=True)

    def _as_lp(self) -> Iterator[str]:
        names = [name.replace("[", "(").replace("]", ")") for name in self.names]

        def terms(weights: Array, columns: Array) -> Iterator[str]:
            pairs = zip(weights.tolist(), columns.tolist(), strict=True)
            words = [f"{weight:+} {names[column]}" for weight, column in pairs]
            words = words or [f"0 {names[0]}"]
            for first in range(0, len(words), _TERMS_IN_A_LINE):
                yield "  " + " ".join(words[first : first + _TERMS_IN_A_LINE])

        yield from ("Minimize", " cost:", *terms(self.cost, np.arange(len(names))), "Subject To")
        for name, row, sense, bound in self._constraints():
            own = slice(self.A.indptr[row], self.A.indptr[row + 1])
            yield from (f" {name}:", *terms(self.A.data[own], self.A.indices[own]))
            yield f"  {sense} {bound}"
        yield "Bounds"
        for name, (low, high) in zip(names, self._bounds(), strict=True):
            yield f" {low:+} <= {name} <= {high:+}"
        yield from ("General", *(f" {names[i]}" for i in np.flatnonzero(self.integer)), "End")

    def _as_mps(self) -> Iterator[str]:
        constraints = list(self._constraints())
        senses = {"=": "E", ">=": "G", "<=": "L"}
        yield from ("NAME turn", "ROWS", " N cost")
        yield from (f" {senses[sense]} {name}" for name, _, sense, _ in constraints)
        yield "COLUMNS"
        matrix = self.A[[row for _, row, _, _ in constraints]].tocsc()
        for column, name in enumerate(self.names):
            own = slice(matrix.indptr[column], matrix.indptr[column + 1])
            entries = zip(matrix.indices[own].tolist(), matrix.data[own].tolist(), strict=True)
            lines = [f" {name} cost {float(self.cost[column])}"]
            lines += [f" {name} {constraints[row][0]} {value}" for row, value in entries]
            if self.integer[column]:
                lines = [" M 'MARKER' 'INTORG'", *lines, " M 'MARKER' 'INTEND'"]
            yield from lines
        yield "RHS"
        yield from (f" rhs {name} {bound}" for name, _, _, bound in constraints if bound)
        yield "BOUNDS"
        for name, (low, high) in zip(self.names, self._bounds(), strict=True):
            yield f" LO bound {name} {low}" if low > -np.inf else f" MI bound {name}"
            yield f" UP bound {name} {high}" if high < np.inf else f" PL bound {name}"
        yield "ENDATA"


def exported(problem: Problem) -> Milp:
    """Return the problem's MILP, with every row that keeps robots apart."""
    from scipy import sparse

    who = ", ".join(problem.turn.team)
    if (program := encode(problem, problem.required)) is None:
        raise NoPlanError(f"{who} cannot reach what its tasks now ask, so it has no MILP", True)
    if program.nonlinear or program.costs or program.square.any():
        raise InputError(f"the problem of {who} has a nonlinear model, cost or predicate: no MILP")
    count = len(program.low)
    names = [f"{'choice' if whole else 'aux'}[{i}]" for i, whole in enumerate(program.integer)]
    for motion in problem.motions:
        robot, model = motion.robot.name, motion.robot.model
        tables = [
            (motion.x, model.states),
            (motion.push, [f"{name}_plus" for name in model.inputs]),
            (motion.pull, [f"{name}_minus" for name in model.inputs]),
            (motion.waypoints, [f"{axis}_between" for axis in problem.scenario.axes]),
        ]
        for columns, own in tables:
            for (tick, index), column in np.ndenumerate(columns):
                if column >= 0:
                    names[column] = f"{robot}.{own[index]}[{tick}]"
    shape = len(program.row_low), count
    rows = sparse.csr_matrix((program.entries, program.columns, program.row_starts), shape)
    return Milp(
        sparse.vstack([rows, sparse.identity(count)], format="csr"),
        np.concatenate([program.row_low, program.low]),
        np.concatenate([program.row_high, program.high]),
        program.cost.copy(),
        program.integer.copy(),
        names,
    )
