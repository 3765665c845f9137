"""One robot on its lattice: where it starts, and how long it takes from place to place."""

from __future__ import annotations

import math

from stl_mpc_core.arrays import Array
from stl_mpc_core.routes.lattice import Lattice
from stl_mpc_core.routes.roadmap import Roadmap
from stl_mpc_core.stl.formula import Formula
from stl_mpc_core.stl.rewrite import about

UNREACHABLE = 1e6  # ticks
ANYONE = "robot"  # places and rules are said of this name, so that robots share lattices


def of_anyone(formula: Formula) -> Formula:
    """Return the formula as said of the robot ANYONE, so that robots can share it."""
    return about(formula, ANYONE)


class Traveller:
    """A Traveller is one robot on its lattice. The places that it is given must be `of_anyone`."""

    def __init__(self, lattice: Lattice, start: Array) -> None:
        self.lattice = lattice
        self.mover = lattice.mover
        self.start = start
        self.entry = lattice.entry(start)  # the node at which it joins the lattice, if any

    @property
    def ticks_to_enter(self) -> float:
        """Return the ticks from the start to the nearest node, which may lie in another region."""
        node = self.start if self.entry is None else self.lattice.frame.points[self.entry]
        return self.mover.rest_to_rest(math.dist(self.start, node) / self.mover.speed)

    def reaches(self, place: Formula) -> bool:
        parts = self.lattice.parts
        return self.entry is not None and parts[self.entry] in parts[self.lattice.place(place)]

    def ticks(
        self, source: Formula | None, target: Formula, roadmap: Roadmap | None = None
    ) -> float:
        """Return an estimate of the ticks from rest to rest. A source of None is the start."""
        lattice = self.lattice
        if roadmap:
            node = self.entry if source is None else roadmap.middles.get(source)
            if math.isfinite(cruise := roadmap.cruise(node, target)):
                return self.mover.rest_to_rest(cruise)
        if source is not None:
            cruise = lattice.between(source, target)
        else:
            field = lattice.field(target)
            cruise = math.inf if self.entry is None else float(field.ticks[self.entry])
        return self.mover.rest_to_rest(cruise) if math.isfinite(cruise) else UNREACHABLE
