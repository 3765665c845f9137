"""Where a task needs several robots at once and leaves open which, routes need them named.

Naming them asks for more than the task does, so plans for the cast also keep the task.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

import numpy as np

from stl_mpc_core.planning.turn import Turn
from stl_mpc_core.routes.visits import conjuncts, read_tasks
from stl_mpc_core.stl import formula as stl
from stl_mpc_core.stl.rewrite import pushed_negation
from stl_mpc_core.stl.robustness import VIOLATED_BELOW, robustness
from stl_mpc_core.world.scenario import Scenario, Task
from stl_mpc_core.world.trace import Trace


def is_open(task: Task) -> bool:
    """Whether routes cannot read the task until its robots are named."""
    formula = pushed_negation(task.formula)
    choices = list(filter(_is_choice, formula.walk()))
    counted = any(isinstance(choice, stl.AtLeast) for choice in choices)
    return counted or bool(choices and read_tasks([task]).unread)


def _is_choice(formula: stl.Formula) -> bool:
    """Among several robots, of what to do and not of where to keep out."""
    if not isinstance(formula, stl.Or | stl.AtLeast) or len(formula.robots) < 2:
        return False
    return not any(isinstance(operand, stl.Not) for operand in formula.operands)


def cast(scenario: Scenario, turn: Turn, variant: int) -> Scenario:
    """The team's tasks with each open choice made. Each `variant` passes over more robots."""
    casting = _Casting(scenario, turn, variant)
    parts = conjuncts(scenario.tasks_of(turn.team))
    tasks = [casting.closed(part) if is_open(part) else part for part in parts]
    return replace(scenario, tasks=tuple(tasks))


class _Casting:
    def __init__(self, scenario: Scenario, turn: Turn, variant: int) -> None:
        self.team = set(turn.team)
        self.variant = variant
        ticks = turn.anchor + np.arange(scenario.horizon + 1)
        states = {name: plan.states_at(ticks) for name, plan in turn.plans.items()}
        self.ahead = Trace(scenario, states, {})
        self.roles: Counter[str] = Counter()  # of each robot, in all tasks so far
        self.busy: set[str] = set()  # in this task

    def closed(self, task: Task) -> Task:
        self.busy = set()
        return replace(task, formula=pushed_negation(self._chosen(task.formula)))

    def _chosen(self, formula: stl.Formula) -> stl.Formula:
        match formula:
            case stl.Or(operands) | stl.AtLeast(_, operands) if _is_choice(formula):
                count = formula.count if isinstance(formula, stl.AtLeast) else 1
                ranked = sorted(operands, key=self._rank)
                first = min(self.variant, len(ranked) - count)
                chosen = stl.all_of(map(self._chosen, ranked[first : first + count]))
                self.busy |= chosen.robots
                self.roles.update(chosen.robots)
                return chosen
            case stl.Junction(operands):
                return replace(formula, operands=tuple(map(self._chosen, operands)))
            case stl.Until(_, _, _, goal):
                return replace(formula, goal=self._chosen(goal))
            case stl.Temporal(_, _, operand):
                return replace(formula, operand=self._chosen(operand))
        return formula

    def _rank(self, option: stl.Formula) -> tuple[float, ...]:
        """Others that meet it already, then the team's least busy robots, the nearest first."""
        robots = option.robots
        known = robots <= self.ahead.states.keys()
        best = float(robustness(option, self.ahead).max()) if known else -np.inf
        who = 1
        if robots.isdisjoint(self.team):
            who = 0 if best >= VIOLATED_BELOW else 2
        return len(robots & self.busy), who, sum(self.roles[name] for name in robots), -best
