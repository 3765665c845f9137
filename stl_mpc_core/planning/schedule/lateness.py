"""Why a schedule is late, which says whether it is worth seconds to try routes as well."""

from __future__ import annotations

import math

from stl_mpc_core import tuning
from stl_mpc_core.conditions.charges import task_name
from stl_mpc_core.planning.check.verify import Verdict
from stl_mpc_core.planning.schedule.demands import Kind
from stl_mpc_core.planning.schedule.draft import Draft
from stl_mpc_core.planning.schedule.search import met_by
from stl_mpc_core.planning.schedule.tour import rounds_of
from stl_mpc_core.planning.schedule.work import round_windows
from stl_mpc_core.world.scenario import Scenario


def beyond_saving(draft: Draft) -> set[str]:
    """Return the tasks that no timing can keep: no robot is free for them, or they are overdue."""
    met = met_by(draft.schedule)
    return {
        demand.task.name
        for demand in draft.search.errands
        if demand not in met or demand.is_overdue
    }


def routes_might_save(scenario: Scenario, draft: Draft, verdict: Verdict) -> bool:
    """Return whether routes, on which robots stop nowhere, could keep a task that is late."""
    workers = draft.search.workers
    if verdict.late.keys() & _displaced_by_a_call(draft) or _loses_a_post(scenario, draft, verdict):
        return True
    lost = verdict.late.keys() - beyond_saving(draft)
    if lost and any(demand.is_meeting for demand in draft.search.errands):
        return True  # only one time was tried for it
    if lost & draft.rotated and not _is_hopeless(scenario, draft):
        return True
    driving = max(workers[name].driving(tour) for name, tour in draft.schedule.items())
    gain = 1 - tuning.DRIVING_NONSTOP
    return any(
        verdict.late[task.name] <= gain * min(driving, task.formula.horizon)
        for task in draft.setting.tasks
        if task.name in lost - draft.rotated
    )


def _loses_a_post(scenario: Scenario, draft: Draft, verdict: Verdict) -> bool:
    """Return whether a post stands empty, or a robot is far too late at its dock.

    Legs go from rest to rest, so they cannot relieve a guard where two robots barely fit.
    Nor can routes, for a robot that plans alone.
    """
    posts = {
        each.task.name
        for each in draft.search.errands
        if each.kind == Kind.POST
        and (len(draft.schedule) > 1 or len(each.task.formula.robots) == 1)
    }
    slack = dict.fromkeys(map(task_name, draft.schedule), tuning.CHARGE_SLACK / scenario.dt)
    return any(late > slack.get(task, 0) for task, late in verdict.late.items() if task in posts)


def _displaced_by_a_call(draft: Draft) -> set[str]:
    """Return the tasks that are left out because of calls that stay on.

    Such a call takes a whole robot here, though on a route it could come and go within its window.
    """
    met = met_by(draft.schedule)
    called = {
        errand.robot
        for demand, errands in draft.search.errands.items()
        for errand in errands
        if demand.kind == Kind.POST and demand.gap > 1
    }
    return {
        demand.task.name
        for demand, errands in draft.search.errands.items()
        if demand not in met and any(errand.robot in called for errand in errands)
    }


def _is_hopeless(scenario: Scenario, draft: Draft) -> bool:
    """Return whether some robot's rounds would be late even if it stopped nowhere."""
    window = max(round_windows(scenario.without_time_margin.as_planned), default=math.inf)
    return any(
        worker.lap_ticks(rounds_of(draft.schedule[name]), tuning.DRIVING_NONSTOP) > window
        for name, worker in draft.search.workers.items()
    )
