"""What a proposal costs: its tasks' shortfalls, and the overlaps that no timing could mend."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stl_mpc_core import limits, tuning
from stl_mpc_core.arrays import Array
from stl_mpc_core.routes.search.places import Unreachable
from stl_mpc_core.routes.search.proposal import Layout, Proposal
from stl_mpc_core.routes.search.shortfall import Formulas, Shortfall, Subformula
from stl_mpc_core.world.scenario import Task


@dataclass
class Part:
    """A Part is one operand of a task's outermost "and"."""

    task: Task
    node: Subformula
    first: int  # the tick of its first window that is still open
    weight: float  # of its shortfall in the cost, by the rank of its priority
    lost: Array  # by window from that one on: whether no proposal could keep it


class Scored(NamedTuple):
    """A proposal's layout, with what it costs and the ticks at which it fails.

    `costs` and `failing` have an entry for each part, and then for each pair of bodies.
    """

    layout: Layout
    shortfall: Shortfall
    costs: list[float]
    failing: list[Array]  # ticks

    @property
    def cost(self) -> float:
        return sum(self.costs)

    @property
    def lasting(self) -> bool:
        """Return whether the loop itself fails."""
        return any(len(ticks) and ticks[-1] >= self.layout.lead_in for ticks in self.failing)


class Scorer:
    """The judge of one team's proposals, which counts the work that it has done.

    `tasks` count their ticks from the anchor. `apart` holds the distances that bodies keep.

    Robots on the move may overlap, since their timing lets them pass, except in the `narrows`.
    Each run of the search sets `infrequent`: the tasks that are to be served in one lap of many.
    """

    def __init__(
        self,
        formulas: Formulas,
        tasks: Sequence[Task],
        apart: Mapping[tuple[str, str], float],
        fit: Callable[[int], int],
        settled: int,
    ) -> None:
        self.formulas = formulas
        self.places = formulas.places
        self.apart = apart
        self.fit = fit
        self.infrequent: Collection[str] = ()
        self.settled = max([settled, *(task.since for task in tasks if not task.once)])
        self.narrows: list[tuple[complex, float]] = []  # discs, as a centre and a radius in metres
        self._work = 0
        self.horizon = max([0, *(task.formula.horizon for task in tasks if not task.once)])
        self._jobs_end = max([0, *(t.since + t.formula.horizon for t in tasks if t.once)])
        ranks = sorted({task.priority for task in tasks})
        weights = {p: tuning.RANK_WEIGHT ** min(i, tuning.TOP_RANK) for i, p in enumerate(ranks)}
        self.parts = [self._part(task, weights[task.priority]) for task in tasks]

    def _part(self, task: Task, weight: float) -> Part:
        node, horizon = self.formulas.node(task.formula), task.formula.horizon
        first = task.since if task.once else max(task.since, -horizon)
        count = 1 if task.once else max(1, min(horizon, tuning.LOST_WINDOW_TICKS) - first)
        bound = Shortfall(self.formulas, None, max(2, first + count + horizon))
        return Part(task, node, first, weight, bound.of(node, first, count) > 0)

    @property
    def work(self) -> int:
        """Return the work done so far, in units of which about 150 million take a second."""
        return self._work + tuning.NODE_WORK * self.places.nodes_searched

    def of(self, proposal: Proposal, most: float = math.inf) -> Scored | None:
        """Return the proposal scored, or None if it costs over `most` or cannot be driven."""
        self._work += tuning.TRY_WORK + tuning.STOP_WORK * proposal.size
        try:
            layout = Layout(self.places, proposal, self.fit)
        except Unreachable:
            return None
        end = max(layout.lead_in, self.settled) + layout.period
        if end > limits.PLAN_TICKS:
            return None
        shortfall = Shortfall(self.formulas, layout, max(end + self.horizon, self._jobs_end) + 2)
        scored = Scored(layout, shortfall, [], [])
        for cost, failing in itertools.chain(
            self._tasks(shortfall, end), self._overlaps(shortfall, end)
        ):
            scored.costs.append(cost)
            scored.failing.append(failing)
            if (most := most - cost) < 0:
                break
        self._work += shortfall.work
        return scored if most >= 0 else None

    def _tasks(self, shortfall: Shortfall, end: int) -> Iterator[tuple[float, Array]]:
        """Yield each part's cost, and the ticks before `end` whose windows fail (a job has one)."""
        for part in self.parts:
            count = 1 if part.task.once else end - part.first
            values = shortfall.of(part.node, part.first, count).copy()
            lost = part.lost[: count - (0 if part.task.once else end - self._loop(shortfall))]
            values[: len(lost)][lost] = 0.0
            failing = np.flatnonzero(values)
            cost = values.max() + values.sum() / count if len(failing) else 0.0
            if not part.task.formula.horizon:  # a rule is missed by little, so its ticks must count
                cost += math.sqrt(len(failing))
            yield part.weight * float(cost), part.first + failing

    def _loop(self, shortfall: Shortfall) -> int:
        """Return the tick from which everything repeats."""
        assert shortfall.layout
        return max(shortfall.layout.lead_in, self.settled)

    def _overlaps(self, shortfall: Shortfall, end: int) -> Iterator[tuple[float, Array]]:
        """Yield each pair's cost, and the ticks at which it overlaps at rest or in the narrows."""
        for pair, apart in self.apart.items():
            first, second = (shortfall.position(name)[: end + 1] for name in pair)
            distances = np.abs(first - second)
            ticks = np.flatnonzero(distances[:end] < min(apart, distances[0]) - 1e-9)
            if len(ticks):
                stuck = (first[ticks] == first[ticks + 1]) & (second[ticks] == second[ticks + 1])
                for centre, radius in self.narrows:
                    stuck |= np.abs(first[ticks] - centre) < radius
                ticks = ticks[stuck]
            shortfall.work += 2 * (1000 + end)
            yield tuning.OVERLAP_PRICE * math.sqrt(len(ticks)), ticks
