"""How long the fleet's plans would take to answer each signal, at the worst moment."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from stl_mpc_core.arrays import Array
from stl_mpc_core.conditions.obligations import initially
from stl_mpc_core.conditions.present import Conditions, as_it_stands
from stl_mpc_core.fleet.scheduling.capacity import battery_warnings
from stl_mpc_core.planning.check.outcome import judged
from stl_mpc_core.planning.check.verify import verify_tasks
from stl_mpc_core.planning.plan import Plan, states_by
from stl_mpc_core.planning.planner import take_turn
from stl_mpc_core.planning.routing.surroundings import Setting
from stl_mpc_core.planning.turn import Goal, Loop, Turn
from stl_mpc_core.routes.travel import of_anyone
from stl_mpc_core.routes.visits import Visit, read_tasks
from stl_mpc_core.stl import formula as stl
from stl_mpc_core.stl.rewrite import givens, is_invariant
from stl_mpc_core.world.scenario import Scenario, Task

_REACTION_TICKS, _REACTION_SECONDS = 2, 2.0  # to hear of it, and to plan
_DETOURS = 1.15  # times the quickest way, for corners and for other robots
_MOST_TICKS = 5000  # of the plans, at which a change of the signals is considered
_MOST_SIGNALS = 3  # of one task, that are tried in every combination
_TRIALS = 4  # moments in the loop, for a task that is no plain visit


class Answer(NamedTuple):
    """How long a task would take to answer a change of its signals, in seconds.

    `worst` is for a change at the worst tick of the plans, and `anywhere` for a robot at the
    furthest point of any plan. A rule with no window has a `deadline` of 0, and its `worst` is the
    time for which it may be broken.
    """

    task: str
    cause: str  # the change, in words
    worst: float
    anywhere: float
    deadline: float

    @property
    def in_time(self) -> bool:
        """Whether the deadline is met.

        Each answer moves the robots, so a deadline must be met from anywhere.
        """
        return max(self.worst, self.anywhere if self.deadline else 0) <= self.deadline

    def __str__(self) -> str:
        start = f"{self.task}, when {self.cause}:"
        if self.worst == math.inf:
            return f"{start} no answer was found"
        if not self.deadline:
            passing = f"a robot that is just then on its way may break it for {self.worst:.0f} s"
            return f"{start} {passing if self.worst else 'the plans keep it as they are'}"
        words = f"{start} answered in {self.worst:.0f} s at worst, of {self.deadline:g} s"
        if self.worst <= self.deadline < self.anywhere:
            words += f"; after a repair has moved the robots, it may take {self.anywhere:.0f} s"
        return words


def answers(scenario: Scenario, plans: Mapping[str, Plan], loop: Loop) -> list[Answer]:
    """Return the worst answer for each task that a change of its signals can call on."""
    cases: dict[tuple[stl.Formula, ...], list[Task]] = {}
    for task in scenario.tasks:
        atoms = givens(task.formula)[:_MOST_SIGNALS]
        for count in range(1, len(atoms) + 1):
            for flipped in itertools.combinations(atoms, count):
                cases.setdefault(flipped, []).append(task)
    found = [
        answer
        for flipped, tasks in cases.items()
        for answer in _Case(scenario, plans, loop, flipped).answers(tasks)
    ]
    worst_last = sorted(found, key=lambda answer: answer.worst - answer.deadline)
    by_task = {answer.task: answer for answer in worst_last}
    return [by_task[task.name] for task in scenario.tasks if task.name in by_task]


def warnings_of(scenario: Scenario, found: list[Answer]) -> list[str]:
    """Return warnings of what could go wrong, although the first plans keep every task."""
    return [*battery_warnings(scenario), *(str(each) for each in found if not each.in_time)]


class _Case:
    """One case to try: the `flipped` signals change, and keep their new values."""

    def __init__(
        self,
        scenario: Scenario,
        plans: Mapping[str, Plan],
        loop: Loop,
        flipped: tuple[stl.Formula, ...],
    ) -> None:
        self.scenario = scenario
        self.plans = plans
        self.loop = loop
        self.values = {str(atom): not initially(scenario, atom) for atom in flipped}
        self.reaction = _REACTION_TICKS + math.ceil(_REACTION_SECONDS / scenario.dt)
        joint_period = math.lcm(*(plan.period for plan in plans.values()))
        all_looping = max(plan.loop_start for plan in plans.values())
        self.ticks = np.arange(min(all_looping + joint_period, _MOST_TICKS))  # when it may happen
        self._late: dict[int, dict[str, float]] = {}  # the answers of `_late_after_repair`, by tick

    def _conditions(self, tick: int) -> Conditions:
        """Return the conditions in which the signals change at this tick."""
        return Conditions(signals={name: ((tick, value),) for name, value in self.values.items()})

    def answers(self, tasks: list[Task]) -> Iterator[Answer]:
        """Yield an answer for each of these tasks that asks something new after the change."""
        usual = {(task.name, task.formula) for task in as_it_stands(self.scenario).tasks}
        called = as_it_stands(self.scenario, self._conditions(0))
        cause = " and ".join(f"{n} becomes {str(on).lower()}" for n, on in self.values.items())
        names = {task.name for task in tasks}
        for task in called.tasks:
            if task.name in names and (task.name, task.formula) not in usual:
                seconds = (self.scenario.dt * ticks for ticks in self._answer_ticks(called, task))
                yield Answer(task.name, cause, *seconds)

    def _answer_ticks(self, called: Scenario, task: Task) -> tuple[float, float, float]:
        """Return the ticks that the answer takes at worst and from anywhere, and those allowed."""
        if is_invariant(task.formula):  # a robot that is in a door as it shuts drives out
            late = verify_tasks(called, [task], self.plans, 0).late.get(task.name, 0.0)
            return (late and late + self.reaction), 0.0, 0.0
        reading = read_tasks([task])
        if reading.unread or not reading.visits:
            ticks = np.linspace(0, len(self.ticks), _TRIALS, endpoint=False, dtype=int).tolist()
            late = max(self._late_after_repair(tick).get(task.name, 0.0) for tick in ticks)
            return task.formula.horizon + late, 0.0, task.formula.horizon
        ways = {visit: self._travel_ticks(called, visit) for visit in reading.visits}
        visit = max(ways, key=lambda visit: ways[visit].min(axis=0).max() - visit.due)
        soonest = ways[visit].min(axis=0)  # by the tick at which the signal changes
        worst = float(soonest.max())
        # The same signal may call for other work too, which the same robots must do.
        if late := self._late_after_repair(int(soonest.argmax())).get(task.name, 0.0):
            worst = max(worst, visit.due + late)
        return worst, float(ways[visit].max()), visit.due

    def _travel_ticks(self, called: Scenario, visit: Visit) -> Array:
        """Return (options, ticks): the ticks that each robot needs, by when the signal changes."""
        team = tuple(dict.fromkeys(stay.robot for stay in visit.options))
        travellers = Setting(called, Turn(Goal.REPLAN, team, 0, self.loop, self.plans)).travellers()
        ways = []
        for stay in visit.options:
            lattice = travellers[stay.robot].lattice
            plane = called.robots[stay.robot].model.position[:2]
            points = self.plans[stay.robot].states_at(self.ticks + self.reaction)[:, plane]
            cruise = lattice.field(of_anyone(stay.place)).ticks[lattice.frame.nodes_at(points)]
            on_the_lattice = np.flatnonzero(np.isfinite(cruise))
            if len(on_the_lattice):  # ticks at which it is off the lattice take after those around
                cruise = np.interp(self.ticks, on_the_lattice, cruise[on_the_lattice])
            ways.append(self.reaction + 2 * lattice.mover.ramp + _DETOURS * cruise)
        return np.array(ways)

    def _late_after_repair(self, tick: int) -> dict[str, float]:
        """Return by task how many ticks late it is, after a repair for a change at this tick."""
        if tick not in self._late:
            anchor, conditions = tick + self.reaction, self._conditions(tick)
            present = as_it_stands(self.scenario, conditions, states_by(self.plans), anchor)
            named = {name for task in present.tasks if task.urgent for name in task.formula.robots}
            team = tuple(sorted(named | present.partners_of(named)))
            turn = Turn(Goal.REPLAN, team, anchor, self.loop, self.plans, conditions=conditions)
            found = take_turn(self.scenario, replace(turn, feasible=False)).plans
            self._late[tick] = judged(present, turn, found).late
        return self._late[tick]
