"""Which tasks under `once` the robots have finished, by their own reports."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from stl_mpc_core.fleet.messages import Report
from stl_mpc_core.stl.rewrite import givens
from stl_mpc_core.stl.robustness import VIOLATED_BELOW, so_far
from stl_mpc_core.world.scenario import Scenario, Task
from stl_mpc_core.world.trace import Trace


def finished_jobs(
    scenario: Scenario, reports: Mapping[str, Report], known: Mapping[str, int]
) -> dict[str, int]:
    """By name, each one's `since`, which tells it from a later job of the same name."""
    return {
        job.name: job.since
        for job in scenario.tasks
        if job.once and (known.get(job.name) == job.since or _is_finished(scenario, job, reports))
    }


def _is_finished(scenario: Scenario, job: Task, reports: Mapping[str, Report]) -> bool:
    """A plan holds its robot's past. What follows a robot's last report may never have happened."""
    names = job.formula.robots
    if not names or givens(job.formula) or not reports.keys() >= names:
        return False
    first = max(job.since, *(reports[name].plan.start for name in names))
    last = min(reports[name].tick for name in names)
    if first > job.since or not first <= last <= first + 2 * job.formula.horizon + 2:
        return False
    ticks = np.arange(first, last + 1)
    trace = Trace(scenario, {name: reports[name].plan.states_at(ticks) for name in names}, {})
    return bool(so_far(job.formula, trace, best=False)[0] >= VIOLATED_BELOW)
