"""Simulated annealing over schedules. The worst task, and the tick at which it fails, lead it."""

from __future__ import annotations

import itertools
import math
import random
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stl_mpc_core import limits
from stl_mpc_core.arrays import Array
from stl_mpc_core.routes.search.moves import Editor
from stl_mpc_core.routes.search.places import Unreachable
from stl_mpc_core.routes.search.schedule import Layout, Schedule
from stl_mpc_core.routes.search.shortfall import Formulas, Node, Shortfall
from stl_mpc_core.world.scenario import Task

_STOP_PRICE = 0.2  # in ticks of shortfall, so that needless stops go
_HEAT = (0.1, 0.03)  # the temperature: in ticks, and as a share of the cost
_TRY_WORK, _NODE_WORK = 40_000, 40  # of laying a schedule out, and of a node in a search for ways
_MOST_DEMANDS = 4


@dataclass
class Part:
    """One operand of a task's outermost "and"."""

    task: Task
    node: Node
    first: int  # the tick of its first window that is still open
    weight: float
    lost: Array  # by window from that one on: whether no schedule could keep it


class Scored(NamedTuple):
    """`costs` and `failing` have an entry for each part, and then for each pair of bodies."""

    layout: Layout
    shortfall: Shortfall
    costs: list[float]
    failing: list[Array]  # ticks

    @property
    def cost(self) -> float:
        return sum(self.costs)

    @property
    def lasting(self) -> bool:
        """Whether the loop itself fails."""
        return any(len(ticks) and ticks[-1] >= self.layout.lead_in for ticks in self.failing)


class Annealing:
    """`tasks` count their ticks from the anchor. `apart` holds the distances that bodies keep.

    Robots on the move may overlap, since their timing lets them pass, except in the `narrows`.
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
        self.settled = max([settled, *(task.since for task in tasks if not task.once)])
        self.luck = random.Random(0)
        self.narrows: list[tuple[complex, float]] = []  # discs
        self.tries = self._work = 0
        self._horizon = max([0, *(task.formula.horizon for task in tasks if not task.once)])
        self._jobs_end = max([0, *(t.since + t.formula.horizon for t in tasks if t.once)])
        ranks = sorted({task.priority for task in tasks})
        self.parts = [
            self._part(task, 10.0 ** min(ranks.index(task.priority), 3)) for task in tasks
        ]

    def _part(self, task: Task, weight: float) -> Part:
        node, horizon = self.formulas.node(task.formula), task.formula.horizon
        first = task.since if task.once else max(task.since, -horizon)
        count = 1 if task.once else max(1, min(horizon, 200) - first)
        bound = Shortfall(self.formulas, None, max(2, first + count + horizon))
        return Part(task, node, first, weight, bound.of(node, first, count) > 0)

    @property
    def work(self) -> int:
        """About 150 million of these take a second."""
        return self._work + _NODE_WORK * self.places.nodes_searched

    def score(self, schedule: Schedule, most: float = math.inf) -> Scored | None:
        """None if it costs more than `most`, or cannot be driven."""
        self._work += _TRY_WORK
        try:
            layout = Layout(self.places, schedule, self.fit)
        except Unreachable:
            return None
        end = max(layout.lead_in, self.settled) + layout.period
        if end > limits.PLAN_TICKS:
            return None
        shortfall = Shortfall(self.formulas, layout, max(end + self._horizon, self._jobs_end) + 2)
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
        for part in self.parts:
            count = 1 if part.task.once else end - part.first
            values = shortfall.of(part.node, part.first, count).copy()
            lost = part.lost[: count - (0 if part.task.once else end - self._loop(shortfall))]
            values[: len(lost)][lost] = 0.0
            failing = np.flatnonzero(values)
            cost = values.max() + values.sum() / count if len(failing) else 0.0
            yield part.weight * float(cost), part.first + failing

    def _loop(self, shortfall: Shortfall) -> int:
        assert shortfall.layout
        return max(shortfall.layout.lead_in, self.settled)

    def _overlaps(self, shortfall: Shortfall, end: int) -> Iterator[tuple[float, Array]]:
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
            yield 2 * math.sqrt(len(ticks)), ticks

    def shake(self) -> None:
        self._work += 10 * _TRY_WORK

    def run(self, start: Schedule, tries: int, work: int) -> Scored | None:
        """The best schedule within so many tries, or until the work in all comes to so much."""
        best = present = self.score(start)
        for _ in range(tries):
            if not (best and present and best.cost) or self.work > work:
                break
            self.tries += 1
            try:
                trial = self._edited(present)
            except Unreachable:
                continue
            heat = _HEAT[0] + _HEAT[1] * present.cost
            most = present.cost - heat * math.log(1 - self.luck.random())
            most -= _STOP_PRICE * (trial.size - present.layout.schedule.size)
            present = self.score(trial, max(most, 0.0)) or present
            best = min(best, present, key=lambda each: (each.lasting, each.cost))
        return best

    def _edited(self, scored: Scored) -> Schedule:
        luck, layout, team = self.luck, scored.layout, self.formulas.team
        index = luck.choices(range(len(scored.costs)), np.sqrt(scored.costs).tolist())[0]
        failing = scored.failing[index]
        tick = int(luck.choice([failing[0], failing[-1], luck.choice(failing)]))
        if index >= len(self.parts):
            name = luck.choice([n for n in list(self.apart)[index - len(self.parts)] if n in team])
            tick = luck.choice([tick, luck.randint(0, tick)])
            return Editor(layout, team.index(name), tick, luck).nudge()
        part = self.parts[index]
        found = scored.shortfall.demands(part.node, tick, luck)
        demands = [each for each in found if each.leaf.robots and each.last > 0][:_MOST_DEMANDS]
        if not demands or luck.random() < 0.1:
            tick = luck.randint(0, layout.lead_in + layout.period)
            return Editor(layout, luck.randrange(len(team)), tick, luck).nudge()
        outright = luck.random() < 0.45
        for demand in demands if outright else [luck.choice(demands)]:
            robot = luck.choice(demand.leaf.robots)
            tick = max(demand.first, 1)
            if not outright and luck.random() < 0.5:  # its cause may lie anywhere before
                tick = luck.randint(0, demand.last)
            once = luck.random() < (0.8 if part.task.once or not scored.lasting else 0.0)
            seldom = part.task.formula.horizon > 4 * layout.period > 4 and luck.random() < 0.7
            editor = Editor(layout, robot, tick, luck)
            for _ in range(2 if outright and (once or seldom) else 0):  # unroll, and then split
                editor = Editor(
                    Layout(self.places, editor.by_itself(once), self.fit), robot, tick, luck
                )
            schedule = (
                editor.meet(editor.stop_for(demand, scored.shortfall))
                if outright
                else editor.nudge()
            )
            if len(demands) > 1:
                layout = Layout(self.places, schedule, self.fit)
        partners = self._partners(robot)
        if partners and luck.random() < 0.2:
            schedule = editor.copied_to(
                luck.sample(partners, luck.randint(1, len(partners))), schedule
            )
        return schedule

    def _partners(self, robot: int) -> list[int]:
        """The robots that atoms tie to this one, also by way of others."""
        tied = {robot}
        for _ in range(2):
            atoms = (node.robots for node in self.formulas.nodes.values() if len(node.robots) > 1)
            tied.update(*[robots for robots in atoms if not tied.isdisjoint(robots)])
        return sorted(tied - {robot})

    def tidied(self, scored: Scored) -> Scored:
        """Without the stops that it does not need, and with as many of its easiest laps as fit."""
        for number, phase in enumerate(scored.layout.schedule.phases):
            for robot, own in enumerate(phase.stops):
                for index in reversed(range(len(own))):
                    schedule = scored.layout.schedule
                    stops = list(schedule.phases[number].stops[robot])
                    del stops[index]
                    scored = (
                        self.score(schedule.with_stops(number, robot, stops), scored.cost) or scored
                    )
        loop = list(enumerate(scored.layout.schedule.phases))[scored.layout.schedule.loop :]
        if len(loop) > 1:
            ticks = {laps.phase: laps.ticks for laps in scored.layout.laps}
            number, phase = max(
                loop, key=lambda each: (sum(len(own) > 1 for own in each[1].stops), -ticks[each[0]])
            )
            more = self._horizon // ticks[number]
            while more := more // 2:
                schedule = scored.layout.schedule
                longer = phase._replace(laps=schedule.phases[number].laps + more)
                scored = self.score(schedule.with_phases(number, [longer]), scored.cost) or scored
        return scored
