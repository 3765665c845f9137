"""HiGHS through `highspy`: for warm LPs, and for MILPs where CasADi comes without it."""

from __future__ import annotations

from collections.abc import Mapping

import highspy
import numpy as np

from stl_mpc_core.arrays import Array
from stl_mpc_core.planning.solvers.program import Program, Solution
from stl_mpc_core.planning.solvers.request import Request

Options = Mapping[str, bool | float | str]

_LP_OPTIONS: Options = {
    "output_flag": False,
    "threads": 1,
    "presolve": "off",
    "simplex_scale_strategy": 0,
    "simplex_dual_edge_weight_strategy": 1,  # Devex: steepest edge is slow to restart
    "primal_feasibility_tolerance": 1e-8,
    "simplex_iteration_limit": 100_000,
}
_NO_ENTRIES = (0, np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0))
_STATUS = highspy.HighsModelStatus


def solve(request: Request, options: Options) -> Solution:
    """Return HiGHS's solution of a mixed-integer program with a linear cost."""
    program = request.program
    highs = WarmLp(program, options).caught_up()
    integers = np.flatnonzero(program.integer).astype(np.int32)
    highs.changeColsIntegrality(len(integers), integers, np.ones(len(integers), np.uint8))
    highs.run()
    status, found = highs.getModelStatus(), highs.getSolution()
    if found.value_valid and program.admits(x := np.array(found.col_value)):
        is_optimal = status == _STATUS.kOptimal and request.optimal
        return Solution("optimal" if is_optimal else "feasible", x, highs.getInfo().mip_gap)
    proved = status in (_STATUS.kInfeasible, _STATUS.kUnboundedOrInfeasible)
    return Solution("infeasible" if proved else "timeout")


class WarmLp:
    """A HiGHS model that follows a program as it grows, and as its rows' lower bounds change.

    CasADi cannot keep a basis between solves.
    """

    def __init__(self, program: Program, options: Options = _LP_OPTIONS) -> None:
        self.program = program
        self.highs = highspy.Highs()
        for name, value in options.items():
            self.highs.setOptionValue(name, value)
        self.variables = 0
        self.row_low = np.empty(0)

    def caught_up(self) -> highspy.Highs:
        """Return the HiGHS model, with all that has changed in the program since the last call."""
        program, highs = self.program, self.highs
        if added := len(program.low) - self.variables:
            new = slice(self.variables, None)
            highs.addCols(
                added, program.cost[new], program.low[new], program.high[new], *_NO_ENTRIES
            )
        known = len(self.row_low)
        for row in np.flatnonzero(program.row_low[:known] != self.row_low).tolist():
            highs.changeRowBounds(row, program.row_low[row], program.row_high[row])
        if added := len(program.row_low) - known:
            first = program.row_starts[known]
            highs.addRows(
                added,
                program.row_low[known:],
                program.row_high[known:],
                len(program.entries) - first,
                program.row_starts[known:-1] - first,
                program.columns[first:],
                program.entries[first:],
            )
        self.variables = len(program.low)
        self.row_low = program.row_low
        return highs

    def __call__(self) -> Array | None:
        """Return the optimum of the LP as it now stands, or None if HiGHS finds none."""
        highs = self.caught_up()
        highs.run()
        if highs.getModelStatus() != _STATUS.kOptimal:
            return None
        return np.array(highs.getSolution().col_value)
