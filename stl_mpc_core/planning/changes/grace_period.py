"""The time that robots get to come to keep a new rule, which they break where they are."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from stl_mpc_core import tuning
from stl_mpc_core.planning.check.verify import verify_tasks
from stl_mpc_core.planning.margins.movers import mover_of
from stl_mpc_core.planning.plan import Plan
from stl_mpc_core.stl import formula as stl
from stl_mpc_core.stl.rewrite import is_invariant
from stl_mpc_core.stl.robustness import VIOLATED_BELOW, so_far
from stl_mpc_core.world.scenario import Scenario, Task
from stl_mpc_core.world.trace import Trace


def graces(scenario: Scenario, name: str) -> Iterator[int]:
    """Yield the grace periods to try, in ticks, the shortest first.

    A plan uses all the time that it gets.
    """
    mover = mover_of(scenario, scenario.robots[name])
    crossing = float(np.ptp(scenario.workspace, axis=0).sum()) / mover.speed
    return (math.ceil(mover.rest_to_rest(share * crossing)) + 2 for share in tuning.GRACES)


def is_broken(scenario: Scenario, task: Task, plans: Mapping[str, Plan], tick: int) -> bool:
    """Return whether the task is a rule that no plan could keep from this very tick."""
    robots = task.formula.robots
    if not is_invariant(task.formula) or not robots or not robots <= plans.keys():
        return False
    now = Trace(scenario, {name: plans[name].states_at(np.array([tick])) for name in robots}, {})
    return bool(so_far(task.formula, now, best=True)[0] < VIOLATED_BELOW)


def once_kept(scenario: Scenario, rule: Task, plans: Mapping[str, Plan], tick: int) -> Task | None:
    """Return the rule, in force from when the plans keep it for good, or None if they never do."""
    verdict = verify_tasks(scenario, [replace(rule, since=tick)], plans, tick)
    return None if verdict.lost_forever else replace(rule, since=verdict.lost_until + 1)


def own_share(rule: Task, name: str) -> Task:
    """Return this robot's part of a rule that some number of robots must keep, or else the rule."""
    options = rule.formula.operands if isinstance(rule.formula, stl.Or | stl.AtLeast) else ()
    own = [option for option in options if option.robots == {name}]
    return replace(rule, formula=stl.any_of(own)) if own else rule
