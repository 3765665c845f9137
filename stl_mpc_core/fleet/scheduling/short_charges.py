"""The end of a charge, for a job or a call that no other robot is free to do.

Plans take a charge to last for good, since nobody knows when it will end. Where that would leave
work undone, the charge gets a set length, so that the robot's plan can go on after it.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping

from stl_mpc_core.conditions.charges import REVIEW, STAY_SEEN, Charge
from stl_mpc_core.fleet.messages import Report
from stl_mpc_core.fleet.scheduling.charge_needs import ChargeNeed, need_of, posts_of
from stl_mpc_core.stl import formula as stl
from stl_mpc_core.stl.progression import assuming
from stl_mpc_core.stl.rewrite import givens, is_invariant
from stl_mpc_core.world.scenario import Scenario, Task

_WORK_CAN_WAIT = 0.5  # of its shortest deadline: if the charge is over by then, the work waits


def undone_work(scenario: Scenario, reports: Mapping[str, Report]) -> list[Task]:
    """Return the jobs and calls that no plan does: those that await a robot, or are lost."""
    lost = {task for report in reports.values() for task in report.lost}
    tasks = (*scenario.pending.tasks, *(task for task in scenario.tasks if task.name in lost))
    one_off = (task for task in tasks if task.once or givens(task.formula))
    return [task for task in one_off if not is_invariant(task.formula)]


def with_time_for(
    work: Iterable[Task],
    scenario: Scenario,
    reports: Mapping[str, Report],
    charges: Mapping[str, Charge],
    tick: int,
) -> dict[str, Charge]:
    """Return the bookings, with a set length for the fullest robots that the work needs."""
    charges = dict(charges)
    free = {n for n, own in reports.items() if own.mode.mobile and not posts_of(scenario, own)}
    docked = [name for name, own in charges.items() if own.active and name in reports]
    for task in work:
        named = (n for n in docked if n in task.formula.robots and reports[n].mode.mobile)
        needs = filter(None, (need_of(scenario, reports[name], tick) for name in named))
        able = free.difference(docked)
        for need in sorted(needs, key=lambda each: -each.level):
            if _can_be_done_by(able, task):
                break
            charges[need.name] = _shortened(charges[need.name], need, task, tick, scenario.dt)
            able.add(need.name)
    return charges


def _can_be_done_by(robots: set[str], task: Task) -> bool:
    """Return whether the task leaves these robots a way to do it, if no other does a thing."""
    atoms = (node for node in task.formula.walk() if not node.children)
    undone = {atom: False for atom in atoms if atom.robots - robots}
    return bool(assuming(task.formula, undone).robots)


def _shortened(charge: Charge, need: ChargeNeed, task: Task, tick: int, dt: float) -> Charge:
    """Return the booking with a set length, after which its robot can go to the task.

    The charge runs its course if the task can wait, and else until the battery will last it out.
    The robot is due at its dock as before, since the reserve comes first.
    """
    has_begun = charge.began >= 0
    so_far = tick - charge.began if has_begun else 0
    left: float = charge.stay - so_far if charge.stay else need.filling * (need.full - need.level)
    deadlines = (
        node.b for node in task.formula.walk() if isinstance(node, stl.Eventually | stl.Until)
    )
    if left > _WORK_CAN_WAIT * min(deadlines, default=0):
        # It must not be due back at its dock before the task's window has closed.
        lacking = tick + task.formula.horizon + need.way + need.notice - need.latest
        left = min(left, lacking * need.drain * need.filling)
    least = 1 if has_begun else STAY_SEEN + REVIEW / dt  # or no review would see it begin
    stay = so_far + math.ceil(max(left, least))
    return charge._replace(stay=min(stay, charge.stay or stay))
