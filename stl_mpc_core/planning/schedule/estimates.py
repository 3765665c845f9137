"""What the scheduler and a change ask of the schedule, answered from drafts that nobody drives."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

from stl_mpc_core.planning.plan import parked
from stl_mpc_core.planning.schedule.demands import Kind
from stl_mpc_core.planning.schedule.draft import drafted, is_roomy
from stl_mpc_core.planning.schedule.search import met_by
from stl_mpc_core.planning.turn import Goal, Loop, Turn
from stl_mpc_core.world.scenario import Scenario, Task


def suits(scenario: Scenario, turn: Turn) -> bool:
    """Return whether the team's work makes a schedule, whatever the traffic may do to it."""
    return drafted(scenario, turn) is not None


def may_rest(scenario: Scenario, team: tuple[str, ...]) -> bool:
    """Return whether the team's first plans would be a schedule, if it had the floor to itself."""
    if not is_roomy(scenario.as_planned):
        return False
    plans = {name: parked(robot, robot.start) for name, robot in scenario.robots.items()}
    others = frozenset(plans).difference(team)
    turn = Turn(Goal.ROUTE, team, 0, Loop(0, 0), plans, unplanned=others)
    return suits(scenario, turn)


def waiting_for_a_signal(scenario: Scenario, turn: Turn) -> frozenset[str]:
    """Return the pending tasks that the team could take on, if a signal did not close a way."""
    changed = scenario.with_pending(scenario.pending.tasks, turn.anchor)
    draft = drafted(changed, turn) if scenario.gates and scenario.pending.tasks else None
    return draft.waiting if draft else frozenset()


def is_cut_off_for_now(scenario: Scenario, turn: Turn) -> bool:
    """Return whether clutter, or a robot in its dock, keeps everybody from a pending task."""
    if not (scenario.pending.tasks and (scenario.transient or scenario.docking)):
        return False
    everybody = replace(turn, team=tuple(turn.plans))
    draft = drafted(scenario.with_pending(scenario.pending.tasks, turn.anchor), everybody)
    if not draft:
        return False
    pending = {task.name for task in scenario.pending.tasks}
    errands = draft.search.errands.items()
    able = ((each, {e.robot for e in own} - scenario.docking) for each, own in errands)
    return any(
        each.task.name in pending and each.kind == Kind.JOB and not robots and len(each.options) > 1
        for each, robots in able
    )


def added_cost(scenario: Scenario, turn: Turn, jobs: Sequence[Task]) -> float:
    """Return what it would cost the team to take the jobs on too, or infinity if it cannot."""
    before = drafted(scenario, turn)
    after = before and drafted(scenario.with_pending(jobs, turn.anchor), turn)
    if not (before and after) or len(met_by(after.schedule)) <= len(met_by(before.schedule)):
        return math.inf
    return after.search.cost(after.schedule) - before.search.cost(before.schedule)
