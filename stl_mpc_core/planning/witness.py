"""A witness picks one option of each "or". What is left of the problem is then continuous."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from stl_mpc_core.arrays import Array
from stl_mpc_core.planning.unrolled import Unrolled

_NUDGE = 1e9
_SLACK = 1e-5  # what a MILP's point may miss an option by


@dataclass(frozen=True)
class Move:
    """Cells to avoid, and cells to choose where possible."""

    drop: Array = field(default_factory=lambda: np.empty(0, int))
    take: Array = field(default_factory=lambda: np.empty(0, int))


@dataclass(frozen=True)
class Witness:
    atoms: Array  # the cells that must hold
    visits: Array  # the cells chosen among ticks
    sides: Array  # the cells chosen among the alternatives of one tick


def choose(unrolled: Unrolled, roots: Array, values: Array, move: Move | None = None) -> Witness:
    """The options that hold best at `values`, with as few visits as serve every window."""
    if move:
        values = values.copy()
        values[move.drop] -= _NUDGE
        values[move.take] += 2 * _NUDGE
    undecided = np.isfinite(values)
    needed = np.zeros(unrolled.size, bool)
    needed[roots] = True
    visits, sides = [np.empty(0, int)], [np.empty(0, int)]
    for batch in reversed(unrolled.batches):
        children = batch.children[needed[batch.cells] & undecided[batch.cells]]
        if batch.temporal:
            children = _fewest(children, values)
            visits.append(children)
        elif batch.any_of:
            children = children[np.arange(len(children)), values[children].argmax(axis=1)]
            sides.append(children)
        needed[children] = True
    atoms = unrolled.atom_cells[(needed & undecided)[unrolled.atom_cells]]
    return Witness(atoms, np.concatenate(visits), np.concatenate(sides))


def _fewest(windows: Array, values: Array) -> Array:
    """A greedy cover of the windows by cells that hold, or that come closest."""
    scores = values[windows]
    best = scores.max(axis=1, keepdims=True)
    rows, columns = np.nonzero(scores >= np.where(best > _NUDGE / 2, best, np.minimum(best, 0)) - _SLACK)
    cells, index = np.unique(windows[rows, columns], return_inverse=True)
    serves = np.zeros((len(windows), len(cells)))
    serves[rows, index] = 1
    tie_break = np.arctan(values[cells]) / 4
    unserved, chosen = np.ones(len(windows)), []
    while unserved.any():
        chosen.append((unserved @ serves + tie_break).argmax())
        unserved[serves[:, chosen[-1]] > 0] = 0
    return cells[chosen]


def neighbouring_moves(unrolled: Unrolled, witness: Witness, values: Array) -> list[Move]:
    """Shift visits that bind by a tick, alone or with those after them, or swap binding sides."""
    slots = unrolled.slots
    visits = witness.visits
    node, slot = visits // slots, visits % slots
    groups = {}
    for i in np.flatnonzero(values[visits] < _SLACK):
        same, later = node == node[i], slot >= slot[i]
        for group in (same & (slot == slot[i]), same & later, same, later):
            groups[group.tobytes()] = group
    moves = []
    for step in (1, -1):
        shifted = node * slots + unrolled.timeline.ahead(slot, step).clip(0)
        # Before the loop's first tick comes its last, and also the lead-in's.
        wraps = (step < 0) & (slot == unrolled.timeline.length - unrolled.timeline.period)
        last = node * slots + unrolled.timeline.length - 1
        for group in groups.values():
            moves.append(Move(visits[group], np.append(shifted[group], last[group & wraps])))
    binding = witness.sides[values[witness.sides] < _SLACK]
    return moves + [Move(drop=binding[i : i + 1]) for i in range(len(binding))]
