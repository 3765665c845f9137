"""The anytime search: solve the LP of a witness, then try the witnesses next to it.

Effort is counted in moves, never in seconds, so a run is reproducible.
"""

from __future__ import annotations

import random
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from stl_mpc_core import tuning
from stl_mpc_core.arrays import Array
from stl_mpc_core.planning import progress
from stl_mpc_core.planning.encoding.problem import TOLERANCE, Problem
from stl_mpc_core.planning.encoding.witness import Move, Witness, choose, neighbouring_moves
from stl_mpc_core.planning.margins.manners import price_of_a_metre
from stl_mpc_core.planning.progress import Solve
from stl_mpc_core.planning.solvers import continuous_solver

_GAIN = 1e-6  # the share of the cost that a move must save


@dataclass(frozen=True)
class _Point:
    """A _Point is the solution `x` of one witness's LP, with its cost."""

    x: Array
    cost: float
    witness: Witness


class AnytimeSearch:
    """The anytime search of one problem.

    With `soft`, an atom may be missed at a price, so there is always a solution.
    """

    def __init__(self, problem: Problem, soft: bool = False) -> None:
        self.problem = problem
        self.soft = soft
        self.program = problem.program.copy()
        required = problem.required
        if soft:
            required = required & (problem.ranges[1][problem.unrolled.roots] >= 0)
            self._admit_incumbent()
        self.roots = problem.unrolled.roots[required]
        self.row_of = np.full(
            problem.unrolled.size, -1
        )  # by cell: its row, or -1 if it has none yet
        self.bounds = self.program.row_low  # of every row, while it is in force
        self.motion_rows = len(self.bounds)

    def _admit_incumbent(self) -> None:
        """Widen the lead-in's bounds to hold the incumbent.

        A robot that was pushed past a limit needs its lead-in to come back.
        """
        guess = self.problem.incumbent
        program = self.program
        for motion in self.problem.motions:
            lead_in = motion.x[: motion.lead_in]
            program.low[lead_in] = np.minimum(program.low[lead_in], guess[lead_in])
            program.high[lead_in] = np.maximum(program.high[lead_in], guess[lead_in])

    def run(self, guess: Array, moves: int, until_met: bool = False) -> Array | None:
        """Return the best point within `moves` moves of the guess's own witness.

        It is None if that witness's LP has no solution. With `until_met`, the search ends as soon
        as all that is required holds.
        """
        problem = self.problem
        self.solve = continuous_solver(self.program, guess)
        values = problem.values(guess)
        best = self._try(choose(problem.unrolled, self.roots, values), values)
        if best is None:
            return None
        best = self._settled(best)
        order = random.Random(problem.turn.anchor)
        untried: Iterator[Move] | None = None
        for _ in range(moves):
            if untried is None:
                values = problem.values(best.x)
                if until_met and (values[self.roots] >= -TOLERANCE).all():
                    break
                untried = neighbouring_moves(problem.unrolled, best.witness, values, order)
            if (move := next(untried, None)) is None:
                break
            witness = choose(problem.unrolled, self.roots, values, move)
            if self.soft or not move.leaves_a_gap(best.witness, witness):
                point = self._try(witness, values)
                if point and _better(point, best):
                    best = self._settled(point)
                    untried = None
        progress.note(Solve("lp", "feasible", best.cost))
        return best.x[: len(problem.incumbent)]

    def _settled(self, best: _Point) -> _Point:
        """Return the best point after choosing its witness anew, a few times at most.

        While atoms are missed, the sides that suit the new point may do better still.
        """
        for _ in range(tuning.RECHOICES if self.soft else 0):
            values = self.problem.values(best.x)
            if (values[self.roots] >= -TOLERANCE).all():
                break
            again = self._try(choose(self.problem.unrolled, self.roots, values), values)
            if again is None or not _better(again, best):
                break
            best = again
        return best

    def _try(self, witness: Witness, values: Array) -> _Point | None:
        """Return the optimum of the witness's LP, or None if it has none.

        The rows that are tightest at `values` go in first, and the others once a solution breaks
        them. Rows of other witnesses stay in the program, with no lower bound.
        """
        cells = witness.atoms
        wanted = cells
        if len(cells) > tuning.EAGER_ROWS:
            wanted = cells[np.argpartition(values[cells], tuning.EAGER_ROWS)[: tuning.EAGER_ROWS]]
        while True:
            self._add(wanted[self.row_of[wanted] < 0])
            rows = self.row_of[cells]
            low = np.full(len(self.bounds), -np.inf)
            low[: self.motion_rows] = self.bounds[: self.motion_rows]
            low[rows[rows >= 0]] = self.bounds[rows[rows >= 0]]
            self.program.row_low = low
            x = self.solve()
            progress.step()
            if x is None:
                return None
            left = cells[rows < 0]
            if len(left):
                unrolled = self.problem.unrolled
                atoms = unrolled.atoms_in(left)
                slack = self.problem.atoms(x)[atoms, left % unrolled.slots]
                left = left[slack < self.problem.wishes[atoms]]
            if not len(left):
                return _Point(x, self.program.objective(x), witness)
            wanted = left

    def _add(self, cells: Array) -> None:
        """Add a row for each of these atoms' cells, with a priced shortfall if `soft`."""
        if not len(cells):
            return
        problem = self.problem
        shortfall = None
        one = None
        if self.soft:
            apart = problem.graph.keeps_apart[problem.unrolled.atoms_in(cells)]
            in_loop = problem.in_loop[cells % problem.unrolled.slots]
            times = np.where(in_loop, tuning.SHORTFALL_IN_LOOP, 1.0)
            times[apart] = tuning.SHORTFALL_APART
            price = times * (tuning.SHORTFALL_PRICE * price_of_a_metre(problem.scenario))
            shortfall = self.program.add_variables(len(cells), 0, np.inf, price)
            one = np.ones(len(cells))
        self.program.row_low = self.bounds
        self.row_of[cells] = problem.add_atoms(self.program, cells, shortfall, one, wishful=True)
        self.bounds = self.program.row_low


def _better(point: _Point, best: _Point) -> bool:
    return point.cost < best.cost - _GAIN * (1 + abs(best.cost))
