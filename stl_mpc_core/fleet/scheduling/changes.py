"""The scheduler's side of a change of mission: who has yet to move, and what is in force."""

from __future__ import annotations

import json
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace

from stl_mpc_core.conditions.present import NO_CONDITIONS, Conditions, as_it_stands
from stl_mpc_core.fleet.messages import Report
from stl_mpc_core.planning.changes.handover import detour, unmet
from stl_mpc_core.planning.changes.transition import (
    has_parked,
    helpers,
    in_the_way,
    pending_parts,
    touches,
)
from stl_mpc_core.planning.plan import Plan, states_by
from stl_mpc_core.planning.schedule.estimates import added_cost, waiting_for_a_signal
from stl_mpc_core.planning.schedule.work import is_plain_job
from stl_mpc_core.planning.turn import Goal, Loop, Turn
from stl_mpc_core.routes.visits import read_tasks
from stl_mpc_core.world.editions import Edition, carried_by, scenario_of
from stl_mpc_core.world.scenario import Pending, Scenario

_RECENT = 12  # ticks for which a job may have been under way when the scheduler hears of it


def concerned(scenario: Scenario, plans: Mapping[str, Plan], tick: int) -> list[str]:
    """Return the robots whose next plan could bring more of the change in, best placed first."""
    wanted = unmet(scenario, list(pending_parts(scenario)), plans, tick)
    names = {name for task in wanted for name in task.formula.robots}
    names.update(name for name in scenario.pending.leavers if not scenario.tasks_of([name]))
    plain = [task for task in wanted if not read_tasks([task]).unread]

    def least_detour(name: str) -> float:
        """Return the robot's least detour to a wanted visit, or 0 if none names it."""
        own = (task for task in plain if name in task.formula.robots)
        return min((detour(scenario, name, plans[name], task) for task in own), default=0.0)

    found = (name for name in plans if name in names or in_the_way(scenario, name, plans, tick))
    jobs = [task for task in wanted if task.once and len(task.formula.robots) > 1]

    def cost(name: str) -> float:
        """Return the robot's bid: what the shared jobs would add to its schedule's cost."""
        turn = Turn(Goal.CHANGE, (name,), tick, Loop(0, 0), plans)
        return added_cost(scenario, turn, jobs) if jobs else 0.0

    first = sorted(
        found, key=lambda name: (cost(name), name in scenario.docking, least_detour(name), name)
    )
    return first + [
        n for n in sorted(helpers(scenario, plans, tick)) if n in plans and n not in first
    ]


def with_work_that_has_gone(
    old: Scenario, new: Scenario, reports: Mapping[str, Report], tick: int
) -> set[str]:
    """Return the robots whose plans may still serve a task that the new mission lacks, or alters.

    Those plans pass the check, so nothing else would end their visits.
    """
    standing = {(task.name, task.formula) for task in (*new.tasks, *new.pending.tasks)}
    gone = [task for task in old.tasks if (task.name, task.formula) not in standing]
    names = {name for task in gone if not task.once for name in task.formula.robots}
    for task in gone:
        if task.once and not is_plain_job(task):  # it may have put its team on routes
            names.update(task.formula.robots, old.partners_of(task.formula.robots))
    jobs = {task.name for task in gone if task.once}
    for name, report in reports.items():
        if any(stop.arrives > tick and jobs.intersection(stop.tasks) for stop in report.schedule):
            names.add(name)
    return names


def ready_to_join(
    scenario: Scenario, waiting: Collection[str], plans: Mapping[str, Plan], tick: int
) -> bool:
    """Return whether no robot is going to drive through the starts of these new ones."""
    alone = replace(scenario, pending=Pending(joiners=tuple(waiting)))
    return not any(in_the_way(alone, name, plans, tick) for name in plans)


def revised(
    base: Scenario,
    edition: Edition,
    plans: Mapping[str, Plan],
    tick: int,
    gone: Collection[str] = (),
    conditions: Conditions = NO_CONDITIONS,
) -> Edition:
    """Return the edition with all in force that the plans now keep; the same one if nothing is new.

    `plans` holds every robot that has been heard and is not `gone`. No turn may be open.
    """
    scenario = scenario_of(base, edition)
    present = as_it_stands(scenario, conditions, states_by(plans), tick)
    since = dict(_newly_kept(present, plans, tick, edition.revised))
    idle = {t.name for t in scenario.pending.tasks} - {t.name for t in present.pending.tasks}
    since.update({f"task {name}": tick for name in sorted(idle)})  # no signal calls for them now
    everybody = Turn(Goal.CHANGE, tuple(plans), tick, Loop(0, 0), plans)
    waiting = waiting_for_a_signal(present, everybody).intersection(
        t.name for t in scenario.pending.tasks
    )
    since.update({f"task {name}": tick for name in sorted(waiting)})  # a repair will take them on
    since.update({f"leaver {name}": tick for name in scenario.pending.leavers if name in gone})
    jobs = {f"task {task.name}": task.since for task in scenario.pending.tasks if task.is_job}
    since = {item: jobs.get(item, at) for item, at in since.items()}
    pending = tuple(item for item in edition.pending if item not in since)
    carried = carried_by(edition)
    in_force = edition.in_force

    # Whoever has work to hand over stays on until its successors' first windows have closed.
    awaited = [item for item in pending if not (carried["tasks"] and item.startswith("leaver "))]
    if in_force < 0 and not awaited:
        in_force = tick
    if carried["tasks"] and 0 <= in_force <= tick - scenario.horizon:
        carried["tasks"] = {}
    if (pending, in_force, carried) == (edition.pending, edition.in_force, carried_by(edition)):
        return edition
    return replace(
        edition,
        revision=edition.revision + 1,
        revised=tick,
        in_force=in_force,
        carried=json.dumps({key: value for key, value in carried.items() if value}),
        since={**edition.since, **since},
        pending=pending,
    )


def _newly_kept(
    scenario: Scenario, plans: Mapping[str, Plan], tick: int, earliest: int
) -> Iterator[tuple[str, int]]:
    """Yield each pending item that the plans now keep, and the tick from which they do.

    A task under the file's `once` may count from a recent tick, but none before `earliest`.
    """
    pending = scenario.pending
    tasks = list(pending.tasks)
    for since in range(tick, max(earliest, tick - _RECENT) - 1, -1):
        left = unmet(scenario, tasks, plans, since)
        yield from ((f"task {task.name}", since) for task in tasks if task not in left)
        tasks = [task for task in left if task.once and not task.is_job]
    for obstacle, _ in pending.obstacles:
        if not any(touches(scenario, obstacle, name, plan, tick) for name, plan in plans.items()):
            yield f"obstacle {obstacle}", tick
    yield from ((f"joiner {name}", tick) for name in pending.joiners if name in plans)
    for name in pending.leavers:
        if name in plans and not scenario.tasks_of([name]) and has_parked(plans[name]):
            yield f"leaver {name}", tick


def is_changing(edition: Edition) -> bool:
    """Return whether a change or a job has yet to come fully into force."""
    return bool(edition.pending or edition.in_force < 0 or carried_by(edition)["tasks"])
