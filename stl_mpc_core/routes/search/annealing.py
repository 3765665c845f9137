"""Simulated annealing over schedules. The worst task, and the tick at which it fails, lead it."""

from __future__ import annotations

import itertools
import math
import random
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stl_mpc_core import limits
from stl_mpc_core.arrays import Array
from stl_mpc_core.routes.search.moves import Editor, without_stop
from stl_mpc_core.routes.search.places import Unreachable
from stl_mpc_core.routes.search.schedule import Layout, Schedule
from stl_mpc_core.routes.search.shortfall import Demand, Formulas, Node, Shortfall, is_place
from stl_mpc_core.stl.rewrite import literals
from stl_mpc_core.world.scenario import Task

_STOP_PRICE = 0.2  # in ticks of shortfall, so that needless stops go
_HEAT = (0.1, 0.03)  # the temperature: in ticks, and as a share of the cost
_TRY_WORK, _STOP_WORK = 40_000, 4_000  # of laying a schedule out, and of each of its stops
_NODE_WORK = 40  # of a node of the lattice, in a search for ways
_MOST_DEMANDS = 4
_BOLD_RUNS, _BOLD_EDITS, _BOLD_TRIES = 8, 8, 25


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
    The tasks named in `seldom` are to be served in one lap of many.
    """

    def __init__(
        self,
        formulas: Formulas,
        tasks: Sequence[Task],
        apart: Mapping[tuple[str, str], float],
        fit: Callable[[int], int],
        settled: int,
        seldom: Collection[str],
    ) -> None:
        self.formulas = formulas
        self.places = formulas.places
        self.apart = apart
        self.fit = fit
        self.seldom = seldom
        self._recurs = not all(task.once for task in tasks)
        self.settled = max([settled, *(task.since for task in tasks if not task.once)])
        self.luck = random.Random(formulas.past)
        self.narrows: list[tuple[complex, float]] = []  # discs
        self.tries = self._work = 0
        self._horizon = max([0, *(task.formula.horizon for task in tasks if not task.once)])
        self._jobs_end = max([0, *(t.since + t.formula.horizon for t in tasks if t.once)])
        tasks = sorted(tasks, key=lambda task: task.name in seldom)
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
        self._work += _TRY_WORK + _STOP_WORK * schedule.size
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

    def run(self, start: Schedule, tries: int, work: int) -> Scored | None:
        """The best schedule within so many tries, or until the work in all comes to so much."""
        parts = self.parts
        self.parts = [part for part in parts if part.task.name not in self.seldom]
        best = self._annealed(self.score(start), tries, work)
        for part in parts[len(self.parts) :]:  # seldom work comes in one task at a time
            self.parts.append(part)
            if best and not best.cost:
                best = self._with_last_part(best.layout.schedule, work)
        self.parts = parts
        return best and self.score(best.layout.schedule)

    def _with_last_part(self, schedule: Schedule, work: int) -> Scored | None:
        """A bold edit seldom fits at once. Many short runs mend one sooner than a long run does."""
        best = before = self.score(schedule)
        for _ in range(_BOLD_RUNS):
            if not (before and best and best.cost) or self.work > work:
                break
            bold = filter(None, (self._tried(before, math.inf) for _ in range(_BOLD_EDITS)))
            first = min(bold, key=lambda each: each.cost, default=None)
            best = min(
                best, self._annealed(first, _BOLD_TRIES, work) or best, key=lambda each: each.cost
            )
        return best

    def _annealed(self, present: Scored | None, tries: int, work: int) -> Scored | None:
        best = present
        for _ in range(tries):
            if not (best and present and best.cost) or self.work > work:
                break
            heat = _HEAT[0] + _HEAT[1] * present.cost
            most = present.cost - heat * math.log(1 - self.luck.random())
            present = self._tried(present, most) or present
            best = min(best, present, key=lambda each: (each.lasting, each.cost))
        return best

    def _tried(self, present: Scored, most: float) -> Scored | None:
        self.tries += 1
        try:
            trial = self._edited(present)
        except Unreachable:
            self._work += _TRY_WORK
            return None
        most -= _STOP_PRICE * (trial.size - present.layout.schedule.size)
        return self.score(trial, max(most, 0.0))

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
            tick = luck.randint(0, layout.lead_in + layout.period * self._recurs)
            return Editor(layout, luck.randrange(len(team)), tick, luck).nudge()
        seldom = part.task.name in self.seldom
        outright = luck.random() < 0.45 or (seldom and scored.costs[index] == scored.cost)
        # An edit may be for one time only, or for one lap in many.
        once = luck.random() < 0.8 * (part.task.once or not scored.lasting) or not self._recurs
        if seldom and outright and not part.task.once:
            once = False
            layout, demands = self._after_a_plain_lap(layout.schedule, demands)
        several = len(layout.schedule.phases) > layout.schedule.loop + 1
        alone = once or seldom or (several and luck.random() < 0.5)
        for demand in demands if outright else [luck.choice(demands)]:
            robot = luck.choice(demand.leaf.robots)
            tick = max(demand.first, 1)
            if not outright and luck.random() < 0.5:  # its cause may lie anywhere before
                tick = luck.randint(0, demand.last)
            editor = Editor(layout, robot, tick, luck)
            if (outright and alone) or not self._recurs:
                for _ in ("unroll", "split"):
                    layout = Layout(self.places, editor.by_itself(once), self.fit)
                    editor = Editor(layout, robot, tick, luck)
            if not outright:
                schedule = editor.nudge()
                break
            schedule = editor.meet(
                editor.stop_for(demand, scored.shortfall), seldom or part.task.once
            )
            if demand is not demands[-1]:
                layout = Layout(self.places, schedule, self.fit)
        partners = self._partners(robot)
        if partners and luck.random() < 0.2:
            schedule = editor.copied_to(
                luck.sample(partners, luck.randint(1, len(partners))), schedule
            )
        return schedule

    def _after_a_plain_lap(
        self, schedule: Schedule, demands: list[Demand]
    ) -> tuple[Layout, list[Demand]]:
        """Seldom work goes early into the loop. The plain laps before it are multiplied last."""
        plain = schedule.phases[schedule.loop]
        schedule = schedule.with_phases(schedule.loop, [plain._replace(laps=max(2, plain.laps))])
        layout = Layout(self.places, schedule, self.fit)
        laps = layout.laps_of(schedule.loop)
        first = laps.begins[demands[0].leaf.robots[0]] + self.luck.randint(1, laps.ticks)
        return layout, [
            Demand(leaf, first, first + last - begins) for leaf, begins, last in demands
        ]

    def _partners(self, robot: int) -> list[int]:
        """The robots that atoms tie to this one, also by way of others."""
        tied = {robot}
        for _ in range(2):
            atoms = (node.robots for node in self.formulas.nodes.values() if len(node.robots) > 1)
            tied.update(*[robots for robots in atoms if not tied.isdisjoint(robots)])
        return sorted(tied - {robot})

    def tidied(self, scored: Scored) -> Scored:
        """With seldom work as seldom as may be, and without the stops that it does not need."""
        scored = self._spaced_out(scored)
        shortest = 0.9 * scored.layout.period if self.seldom else 0
        for number, phase in enumerate(scored.layout.schedule.phases):
            for robot, own in enumerate(phase.stops):
                for index in reversed(range(bool(self.seldom), len(own))):
                    for schedule in without_stop(scored.layout, number, robot, index):
                        trial = self.score(schedule, scored.cost)
                        if trial and trial.layout.period >= shortest:
                            scored = trial
                            break
        return scored

    def _spaced_out(self, scored: Scored) -> Scored:
        """With as many laps as fit, of the phases that do no seldom work."""
        schedule, places = scored.layout.schedule, self.places
        chores = {
            (robot, spot)
            for part in self.parts
            if part.task.name in self.seldom
            for leaf in map(self.formulas.node, filter(is_place, literals(part.task.formula)))
            for robot in leaf.robots
            for spot in places.inside(robot, leaf.formula)
        }
        for number, phase in list(enumerate(schedule.phases))[schedule.loop :] if chores else ():
            stops = ((r, places.centre(s.spot)) for r, own in enumerate(phase.stops) for s in own)
            lap = scored.layout.laps_of(number).ticks
            more = (self._horizon - scored.layout.period) // lap if chores.isdisjoint(stops) else 0
            while more > 0:
                schedule = scored.layout.schedule
                longer = phase._replace(laps=schedule.phases[number].laps + more)
                found = self.score(schedule.with_phases(number, [longer]), scored.cost)
                scored, more = found or scored, more // 2
        return scored
