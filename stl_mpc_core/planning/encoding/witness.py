"""A witness picks one option of each "or". What is left of the problem is then continuous."""

from __future__ import annotations

import random
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from stl_mpc_core import tuning
from stl_mpc_core.arrays import Array
from stl_mpc_core.planning.encoding.unrolled import Unrolled

_NUDGE = 1e9  # outweighs any real value, so that a move decides the choice
_SLACK = 1e-5  # what a MILP's point may miss an option by


@dataclass(frozen=True)
class Move:
    """A Move is a change to a witness: cells to avoid, and cells to choose where possible."""

    drop: Array = field(default_factory=lambda: np.empty(0, int))
    take: Array = field(default_factory=lambda: np.empty(0, int))

    def leaves_a_gap(self, before: Witness, after: Witness) -> bool:
        """Return whether some window needed a visit that the move did not offer."""
        offered = set(before.visits.tolist()).difference(self.drop.tolist())
        return not offered.union(self.take.tolist()).issuperset(after.visits.tolist())


@dataclass(frozen=True)
class Witness:
    """A Witness is one choice for each "or" that is needed, and the atoms that must then hold."""

    atoms: Array  # the cells that must hold
    visits: Array  # the cells chosen among ticks
    sides: Array  # the cells chosen among the alternatives of one tick
    forks: Array  # the cell that each of `sides` was chosen for


def choose(unrolled: Unrolled, roots: Array, values: Array, move: Move | None = None) -> Witness:
    """Return the witness that holds best at `values`, with as few visits as serve every window."""
    if move:
        values = values.copy()
        values[move.drop] -= _NUDGE
        values[move.take] += 2 * _NUDGE
    undecided = np.isfinite(values)
    needed = np.zeros(unrolled.size, bool)
    needed[roots] = True
    visits, sides, forks = ([np.empty(0, int)] for _ in range(3))
    for batch in reversed(unrolled.batches):
        rows = needed[batch.cells] & undecided[batch.cells]
        children = batch.children[rows]
        if batch.temporal:
            children = _fewest(children, values)
            visits.append(children)
        elif batch.any_of:
            children = children[np.arange(len(children)), values[children].argmax(axis=1)]
            sides.append(children)
            forks.append(batch.cells[rows])
        needed[children] = True
    atoms = unrolled.atom_cells[(needed & undecided)[unrolled.atom_cells]]
    return Witness(atoms, *map(np.concatenate, (visits, sides, forks)))


def _fewest(windows: Array, values: Array) -> Array:
    """Return a greedy cover of the windows by cells that hold, or that come closest."""
    scores = values[windows]  # (windows, ticks of each)
    best = scores.max(axis=1, keepdims=True)
    enough = np.where(best > _NUDGE / 2, best, np.minimum(best, 0)) - _SLACK
    rows, columns = (scores >= enough).nonzero()
    candidates = windows[rows, columns]
    cells = np.bincount(candidates).nonzero()[0]  # np.unique, without its sort
    serves = np.zeros((len(cells), len(windows)))
    serves[cells.searchsorted(candidates), rows] = 1
    tie_break = np.arctan(values[cells]) / 4
    cover = np.zeros(len(windows))  # how many of the chosen cells serve each window
    chosen = []
    while np.count_nonzero(cover) < len(cover):
        chosen.append((serves @ (cover == 0) + tie_break).argmax())
        cover += serves[chosen[-1]]
    for choice in chosen[:-1]:  # later choices may have made an early one needless
        without = cover - serves[choice]
        if np.count_nonzero(without) == len(cover):
            cover = without
            chosen.remove(choice)
    return cells[chosen]


def neighbouring_moves(
    unrolled: Unrolled, witness: Witness, values: Array, order: random.Random
) -> Iterator[Move]:
    """Yield moves that shift binding visits by a tick, alone or together, or swap a binding side.

    Detours come first, and then putting visits off: a visit made early brings all later ones
    forward for good.
    """
    timeline = unrolled.timeline
    visits = witness.visits
    node, slot = np.divmod(visits, unrolled.slots)
    binding = np.flatnonzero(values[visits] < _SLACK)

    def shifted(group: Array, step: int) -> Move:
        cells = node[group] * unrolled.slots + np.maximum(timeline.ahead(slot[group], step), 0)
        if step < 0:  # before the loop's first tick comes the lead-in's last, and also the loop's
            wraps = group & (slot == timeline.length - timeline.period)
            cells = np.concatenate([cells, visits[wraps] + timeline.period - 1])
        return Move(visits[group], cells)

    yield from _detours(unrolled, witness, values, order)
    if len(binding):
        yield shifted(np.ones(len(visits), bool), 1)
    groups = {}
    for i in binding:
        same, later = node == node[i], slot >= slot[i]
        groups.update(
            {g.tobytes(): g for g in (same, same & later, later, same & (slot == slot[i]))}
        )
    moves = [partial(shifted, g, step) for g in groups.values() for step in (1, -1)]
    sides = witness.sides[values[witness.sides] < _SLACK]
    moves += [partial(Move, side) for side in sides[:, None]]
    order.shuffle(moves)
    yield from (move() for move in moves)


def _detours(
    unrolled: Unrolled, witness: Witness, values: Array, order: random.Random
) -> Iterator[Move]:
    """Yield moves that hold a path to one side of what it runs through, for the whole stretch."""
    broken = np.sort(witness.forks[values[witness.sides] < -_SLACK])
    if not len(broken):
        return
    gaps = (np.diff(broken) > 2) | (np.diff(broken // unrolled.slots) > 0)
    stretches = np.split(broken, np.flatnonzero(gaps) + 1)
    order.shuffle(stretches)
    for cells in stretches:
        node, slots = np.divmod(cells, unrolled.slots)
        gate = unrolled.graph.nodes[node[0]]
        assert gate
        slots = np.arange(slots[0], slots[-1] + 1)
        options = [c * unrolled.slots + unrolled.timeline.ahead(slots, k) for c, k in gate.edges]
        options.sort(key=lambda option: -values[option].min())
        yield from (Move(take=option) for option in options[: tuning.DETOUR_SIDES])
