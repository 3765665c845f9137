"""The graph laid out over time, so that NumPy can evaluate it a batch of nodes at a time.

A slot is a tick of the history, the lead-in or the loop. A window that runs off the end wraps
into the loop, so a few slots stand for all time. A cell is one node at one slot.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from stl_mpc_core import limits
from stl_mpc_core.arrays import Array
from stl_mpc_core.errors import TooLargeError
from stl_mpc_core.planning.encoding.graph import Graph


@dataclass(frozen=True)
class Timeline:
    """A Timeline is the slots of a problem: so many of history, of lead-in and of loop.

    With `second_loop`, more slots hold the paper's rotations of x(t+1), ..., x(t+N+1).
    """

    history: int
    lead_in: int
    period: int
    second_loop: bool = False

    @property
    def length(self) -> int:
        """Return the number of slots before the second loop."""
        return self.history + self.lead_in + self.period

    @property
    def offsets(self) -> Array:
        """Return each slot's tick, counted from the anchor."""
        second = np.arange(1, self.period + 1 if self.second_loop else 0)
        return np.concatenate([np.arange(self.length) - self.history, second])

    def ahead(self, slots: Array, ticks: Array | int) -> Array:
        """Return the slots that come so many ticks after these, wrapping into their loop."""
        loop = np.where(slots < self.length, self.length - self.period, self.length)
        return np.minimum(slots + ticks, loop + (slots + ticks - loop) % self.period)


@dataclass(frozen=True)
class GateBatch:
    """A GateBatch is gates of one height and shape, at every slot, which are evaluated at once."""

    any_of: bool
    temporal: bool  # whether they are an "or" among different ticks, and so choose a visit
    cells: Array
    children: Array  # a row of cells for each of `cells`


class Unrolled:
    """A graph with a cell for each of its nodes at each slot of a timeline."""

    def __init__(self, graph: Graph, timeline: Timeline) -> None:
        self.graph = graph
        self.timeline = timeline
        self.slots = len(timeline.offsets)
        self.size = len(graph.nodes) * self.slots
        edges = sum(len(gate.edges) if gate else 1 for gate in graph.nodes) * self.slots
        if edges > limits.PROBLEM_EDGES:
            raise TooLargeError(
                f"the problem of {graph.names[0]} has {edges:,} terms, over the limit of"
                f" {limits.PROBLEM_EDGES:,}; shorten the windows or lengthen dt"
            )
        self.atom_cells = self.cells_of(graph.atom_nodes)
        self.roots = self.cells_of(np.array([r.node for r in graph.requirements], int))
        self.atom_of_node = np.full(len(graph.nodes), -1)
        self.atom_of_node[graph.atom_nodes] = np.arange(len(graph.atom_nodes))
        self.batches = self._batches()

    def cells_of(self, nodes: Array) -> Array:
        """Return (nodes, slots): the cells of these nodes."""
        return nodes[:, None] * self.slots + np.arange(self.slots)

    def atoms_in(self, cells: Array) -> Array:
        """Return each cell's atom, or -1 for a gate."""
        return self.atom_of_node[cells // self.slots]

    def _batches(self) -> list[GateBatch]:
        """Return the gates in batches of one height and shape, the lowest first."""
        heights: list[int] = []
        groups = defaultdict(list)
        for node, gate in enumerate(self.graph.nodes):
            heights.append(1 + max(heights[child] for child, _ in gate.edges) if gate else 0)
            if gate:
                temporal = gate.any_of and len({ahead for _, ahead in gate.edges}) > 1
                groups[heights[node], gate.any_of, temporal, len(gate.edges)].append((node, gate))
        batches = []
        for (_, any_of, temporal, width), members in sorted(groups.items()):
            edges = np.array([gate.edges for _, gate in members])[:, None]
            slots = self.timeline.ahead(np.arange(self.slots)[:, None], edges[..., 1])
            children = (edges[..., 0] * self.slots + slots).reshape(-1, width)
            cells = self.cells_of(np.array([node for node, _ in members])).ravel()
            # Column-major, because NumPy reduces across long columns far faster than short rows.
            batches.append(GateBatch(any_of, temporal, cells, np.asfortranarray(children)))
        return batches

    def evaluate(self, atoms: Array) -> Array:
        """Return the value of every cell, from those of the atoms (a row of slots for each)."""
        values = np.empty(self.size)
        values[self.atom_cells] = atoms
        for batch in self.batches:
            operands = values[batch.children.T]
            values[batch.cells] = operands.max(axis=0) if batch.any_of else operands.min(axis=0)
        return values
