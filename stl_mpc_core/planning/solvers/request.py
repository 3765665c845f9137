"""What a back end is given, and which back ends CasADi has here."""

from __future__ import annotations

import io
from contextlib import redirect_stderr
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from stl_mpc_core.arrays import Array
from stl_mpc_core.planning.solvers.program import Program

GAP = 1e-6  # relative; the same on every solver, so that they agree on an optimum


@cache
def has_plugin(name: str) -> bool:
    """Return whether CasADi has this solver. Its wheel for ARM has no HiGHS, CBC or Bonmin."""
    import casadi

    with redirect_stderr(io.StringIO()):  # it lists the folders that it has searched
        return bool(casadi.has_nlpsol(name) if name == "bonmin" else casadi.has_conic(name))


@dataclass(frozen=True)
class Request:
    """A Request is a program to solve, with a time limit and a point to start from.

    Unless `optimal`, any solution will do.
    """

    program: Program
    seconds: float
    optimal: bool
    start: Array
    second_opinion: bool = False  # solve it another way: with no presolve

    def matrix(self) -> Any:
        """Return the rows as a sparse CasADi matrix.

        Entries outside a sparsity would be dropped.
        """
        import casadi

        program = self.program
        rows = np.repeat(np.arange(len(program.row_low)), np.diff(program.row_starts))
        order = np.lexsort((rows, program.columns))
        starts = np.searchsorted(program.columns[order], np.arange(len(program.low) + 1))
        shape = len(program.row_low), len(program.low)
        sparsity = casadi.Sparsity(*shape, starts.tolist(), rows[order].tolist())
        return casadi.DM(sparsity, program.entries[order].tolist())
