"""The LPs of the anytime search, on HiGHS directly. CasADi cannot keep a basis between solves."""

from __future__ import annotations

import highspy
import numpy as np

from stl_mpc_core.arrays import Array
from stl_mpc_core.planning.program import Program

_OPTIONS: dict[str, bool | float | str] = {
    "output_flag": False,
    "threads": 1,
    "presolve": "off",
    "simplex_scale_strategy": 0,
    "simplex_dual_edge_weight_strategy": 1,  # Devex: steepest edge is slow to restart
    "primal_feasibility_tolerance": 1e-8,
    "simplex_iteration_limit": 100_000,
}
_NO_ENTRIES = (0, np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0))


class WarmLp:
    """Follows a program that gains variables and rows, and whose rows' lower bounds change."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self.highs = highspy.Highs()
        for name, value in _OPTIONS.items():
            self.highs.setOptionValue(name, value)
        self.variables = 0
        self.row_low = np.empty(0)

    def __call__(self) -> Array | None:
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
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        return np.array(highs.getSolution().col_value)
