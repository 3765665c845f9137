"""The MILP encoding of a problem's requirements.

Implications are one-sided: a cell's variable at 1 makes the cell hold. Cells that must hold, or
that reachable bounds decide, get no variable. Only the options of an "or" are binary.
"""

from __future__ import annotations

import numpy as np

from stl_mpc_core.arrays import Array
from stl_mpc_core.planning.encoding.problem import TOLERANCE, Problem
from stl_mpc_core.planning.encoding.unrolled import GateBatch
from stl_mpc_core.planning.solvers.program import Program


def encode(problem: Problem, required: Array) -> Program | None:
    """Return the MILP in which the `required` roots hold, or None if the bounds rule that out."""
    roots = problem.unrolled.roots[required]
    if (problem.ranges[1][roots] < -TOLERANCE).any():
        return None
    return _Encoder(problem, roots).program


class _Encoder:
    """The builder of the MILP `program`, which goes from the roots down to the atoms.

    A cell is `true` if it is sure to hold or is `forced` to, and `false` if it cannot hold.
    `variable` is its index in the program, or -1. `clauses` holds the options' variables of each
    "or".
    """

    def __init__(self, problem: Problem, roots: Array) -> None:
        self.problem = problem
        self.program = problem.program.copy()
        unrolled = problem.unrolled
        self.least, most = problem.ranges
        # These masks and `variable` have one entry for each cell.
        self.true = self.least >= -TOLERANCE
        self.false = most < -TOLERANCE
        self.forced = self._forced(roots)
        self.true = self.true | self.forced
        self.variable = np.full(unrolled.size, -1)
        self.clauses: list[Array] = []
        for batch in reversed(unrolled.batches):
            live = self.forced[batch.cells] | (self.variable[batch.cells] >= 0)
            gate = self._any_of if batch.any_of else self._all_of
            gate(self.variable[batch.cells[live]], batch.children[live])
        atoms = unrolled.atom_cells.ravel()
        problem.add_atoms(self.program, atoms[self.forced[atoms]])
        optional = atoms[self.variable[atoms] >= 0]
        self._imply(self.variable[optional], optional)
        self._mark_binaries()

    def _forced(self, roots: Array) -> Array:
        """Return a mask of the cells that must hold in every solution, and are not yet sure to."""
        forced = np.zeros(len(self.true), bool)
        forced[roots] = True
        for batch in reversed(self.problem.unrolled.batches):
            children = batch.children[forced[batch.cells] & ~self.true[batch.cells]]
            forced[children[self._sole_option(batch, children)]] = True
        return forced & ~self.true

    def _sole_option(self, batch: GateBatch, children: Array) -> Array:
        """Return a mask of the children that must hold if their gate does."""
        possible = ~self.false[children]
        return possible & (possible.sum(axis=1, keepdims=True) == 1) if batch.any_of else possible

    def _variables_of(self, cells: Array) -> Array:
        """Return the cells' variables, after adding one from 0 to 1 for each that has none."""
        new = np.unique(cells[self.variable[cells] < 0])
        self.variable[new] = self.program.add_variables(len(new), 0, 1)
        return self.variable[cells]

    def _imply(self, variables: Array, atoms: Array) -> None:
        """Add the big-M rows atom >= least * (1 - variable), with the least reachable value."""
        self.problem.add_atoms(self.program, atoms, variables, self.least[atoms])

    def _all_of(self, parents: Array, children: Array) -> None:
        """Add z_child >= z_parent, for (gates,) variables and their (gates, width) cells."""
        rows, columns = np.nonzero(~self.true[children] & (parents >= 0)[:, None])
        parents, children = parents[rows], children[rows, columns]
        atom = self.problem.unrolled.atoms_in(children) >= 0
        self._imply(parents[atom], children[atom])
        pairs = np.column_stack([self._variables_of(children[~atom]), parents[~atom]])
        self.program.add_rows(pairs, [1, -1], 0, np.inf)

    def _any_of(self, parents: Array, children: Array) -> None:
        """Add sum z_child >= z_parent. A parent of -1 must hold, and stands for 1."""
        open_rows = ~self.true[children].any(axis=1)
        parents = parents[open_rows]
        children = np.sort(children[open_rows], axis=1)
        live = ~self.false[children]
        live[:, 1:] &= children[:, 1:] != children[:, :-1]  # a window can wrap onto itself
        options = np.full(children.shape, -1)
        options[live] = self._variables_of(children[live])
        rows = np.unique(np.column_stack([np.sort(options, axis=1), parents]), axis=0)
        signs = np.append(np.ones(children.shape[1]), -1)
        self.program.add_rows(rows, signs, rows[:, -1] < 0, np.inf)
        self.clauses.append(rows[:, :-1])

    def _mark_binaries(self) -> None:
        """Mark the options of each "or" as binary, but for one that no other clause uses.

        One option of a clause can be continuous: with the others at 0, the clause forces it.
        """
        options = [np.empty(0, int), *(clause[clause >= 0] for clause in self.clauses)]
        uses = np.bincount(np.concatenate(options), minlength=len(self.program.low))
        binary = uses > 0
        for clause in self.clauses:
            private = np.where((clause >= 0) & (uses[clause] == 1), clause, -1)
            spare = private.max(axis=1, initial=-1)
            binary[spare[spare >= 0]] = False
        self.program.integer = binary
