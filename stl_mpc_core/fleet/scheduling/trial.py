"""A change or a job is tried on copies of the fleet's plans, and refused if it gets nowhere."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from stl_mpc_core.conditions.present import NO_CONDITIONS, Conditions, as_it_stands
from stl_mpc_core.errors import NoPlanError
from stl_mpc_core.fleet.scheduling.capacity import require_docks
from stl_mpc_core.fleet.scheduling.changes import concerned, revised
from stl_mpc_core.fleet.scheduling.job_book import with_entries
from stl_mpc_core.fleet.scheduling.job_progress import JobProgress, whole_job
from stl_mpc_core.planning.changes.transition import take_on, with_joiners
from stl_mpc_core.planning.check.outcome import adopted
from stl_mpc_core.planning.plan import Plan, states_by
from stl_mpc_core.planning.routing.infeasibility import causes
from stl_mpc_core.planning.turn import Goal, Loop, Turn
from stl_mpc_core.stl.rewrite import with_deadlines
from stl_mpc_core.world.editions import Edition, scenario_of
from stl_mpc_core.world.scenario import Scenario, Task

_TRIES = 4  # moments in a loop, since a robot may be badly placed at one of them
_ROUNDS = 16  # of turns; work may have to pass from robot to robot
_MOST_NAMED = 5  # items or causes in one refusal
_MORE_TIME = (2, 16)  # times its horizon: what is added to a refused job's deadlines, in turn
_LEAST_MORE, _MOST_MORE = 30, 4000  # ticks: the least horizon that this counts, and the most added
_SPARE = 0.2  # of the time that a job would take: added to the deadlines that a refusal suggests


class Trial(NamedTuple):
    """The fleet as it is when a new edition is tried."""

    plans: Mapping[str, Plan]
    tick: int
    loop: Loop
    conditions: Conditions = NO_CONDITIONS
    job: str = ""  # the name of the job that is tried; empty for a change of the whole mission
    held_up: Sequence[str] = ()  # the robots that get no turn, since nobody knows when they go on


class _Rehearsal(NamedTuple):
    """How far the copies of the plans got."""

    plans: dict[str, Plan]
    left: list[str]  # the items that are still pending
    cause: str | None = None  # a proof that they cannot be brought in


def refusal(base: Scenario, edition: Edition, trial: Trial) -> str | None:
    """Return why the edition should be refused, if it should."""
    if not trial.job:
        try:
            require_docks(scenario_of(base, edition))  # clutter that passes is no reason to refuse
        except NoPlanError as error:
            return str(error)
    _, left, cause = _rehearsed(base, edition, trial)
    if left and trial.job:
        return _why_not_the_job(base, edition, trial, cause)
    if cause or not left:
        return cause
    more = f" and {len(left) - _MOST_NAMED} more" if len(left) > _MOST_NAMED else ""
    return (
        f"no way was found to bring in {', '.join(left[:_MOST_NAMED])}{more}, one robot at a"
        " time and keeping the other tasks; the new mission may still have a plan from a restart"
    )


def _rehearsed(base: Scenario, edition: Edition, trial: Trial) -> _Rehearsal:
    """Return how far rounds of turns on copies of the plans bring the edition into force."""
    tick, conditions, job = trial.tick, trial.conditions, trial.job
    scenario = as_it_stands(scenario_of(base, edition), conditions, states_by(trial.plans), tick)
    plans = with_joiners(scenario, trial.plans)
    before = dict(plans)
    task = whole_job(scenario_of(base, edition), job) if job else None
    if task and tick > task.since + task.formula.horizon:
        edition = revised(base, edition, plans, tick, (), conditions)  # no new plan comes in time
        return _Rehearsal(plans, _awaited(edition, job))
    fruitless = 0  # rounds in a row in which no turn has helped
    for attempt in range(_ROUNDS):
        edition, helped = _round_of_turns(base, edition, plans, trial._replace(tick=tick))
        if not (left := _awaited(edition, job)):
            break
        if not attempt and (cause := _cause(scenario, plans, tick)):
            return _Rehearsal(plans, left, cause)
        fruitless = 0 if helped else fruitless + 1
        if fruitless == (1 if job else _TRIES):  # a job's time runs while it waits
            break
        if not job:
            tick += max(1, trial.loop.period // _TRIES)
        if fruitless:  # a robot may still be on its way to where it can keep a new rule
            tick = max([tick, *(p.loop_start for n, p in plans.items() if p is not before[n])])
    return _Rehearsal(plans, left)


def _awaited(edition: Edition, job: str) -> list[str]:
    """Return the items of the job, or else of the change, that are not yet in force."""
    if job:
        return [item for item in edition.pending if item.partition("[")[0] == f"task {job}"]
    staying = [item for item in edition.pending if not item.startswith("leaver ")]
    return [] if edition.in_force >= 0 else staying or list(edition.pending)


def _why_not_the_job(base: Scenario, edition: Edition, trial: Trial, cause: str | None) -> str:
    """Return the cause, with the deadlines that could be met if there are any."""
    mission = scenario_of(base, edition)
    task = whole_job(mission, trial.job)

    def relaxed(ticks: int) -> Task:
        """Return the job's task with each deadline later by so many ticks."""
        return replace(task, formula=with_deadlines(task.formula, lambda due: due + ticks))

    hindrances = [f"the door {name} does not open" for name in trial.conditions.stuck]
    hindrances += [f"{n} charges" for n, own in trial.conditions.charges.items() if own.active]
    hindrances += [f"{name} is held up" for name in trial.held_up]
    cause = cause or "no robot can do it in time and keep the other tasks"
    cause += f" ({', '.join(hindrances)})" if hindrances else ""
    job = next(job for job in edition.jobs if job.is_live and job.name == trial.job)
    for factor in _MORE_TIME if relaxed(1).formula != task.formula else ():
        added = min(factor * max(task.formula.horizon, _LEAST_MORE), _MOST_MORE)
        easier = job._replace(formula=str(relaxed(added).formula))
        plans, left, _ = _rehearsed(base, with_entries(base, edition, [easier], trial.tick), trial)
        progress = JobProgress(mission, trial.conditions.signals, states_by(plans))
        end = task.since + relaxed(added).formula.horizon
        if not left and (finish := progress.finish(relaxed(added), end)):
            needed = bisect_left(
                range(added), True, key=lambda n: progress.is_done(relaxed(n), end)
            )
            # By the time that it is asked again, the robots will be elsewhere.
            more = math.ceil((needed + _SPARE * (finish.tick - task.since)) * mission.dt)
            return (
                f"{cause}; it could be done in {(finish.tick - task.since) * mission.dt:g} s,"
                f" so give each deadline {more + mission.planner.time_margin:g} s more"
            )
    return f"{cause}; a later deadline would not help now"


def _round_of_turns(
    base: Scenario, edition: Edition, plans: dict[str, Plan], trial: Trial
) -> tuple[Edition, bool]:
    """Give each robot concerned a turn, and return the edition and whether any turn helped.

    They go in the scheduler's order, and their new plans go into `plans`.
    """
    tick, conditions = trial.tick, trial.conditions
    edition = revised(base, edition, plans, tick, (), conditions)
    tried = set(trial.held_up)
    helped = False
    while edition.in_force < 0 or any(t.is_job for t in scenario_of(base, edition).pending.tasks):
        scenario = as_it_stands(scenario_of(base, edition), conditions, states_by(plans), tick)
        name = next((n for n in concerned(scenario, plans, tick) if n not in tried), None)
        if name is None:
            break
        tried.add(name)
        turn = Turn(Goal.CHANGE, (name,), tick, trial.loop, dict(plans))
        if found := take_on(scenario, turn):
            plans.update(adopted(scenario, turn, found))
            edition = revised(base, edition, plans, tick, (), conditions)
            helped = True
    return edition, helped


def _cause(scenario: Scenario, plans: Mapping[str, Plan], tick: int) -> str | None:
    """Return what rules out the new mission itself, with the robots where they are, if known."""
    staying = [name for name in plans if name not in scenario.retired]
    robots = {n: replace(scenario.robots[n], start=plans[n].at(tick)[0]) for n in staying}
    changed = scenario.with_pending(scenario.pending.tasks, 0)
    for robot in robots.values():
        centre = robot.start[None, robot.model.position[:2]]
        if (
            changed.walled
            and (changed.walls.covers(centre) | (changed.walls.distance(centre) < robot.radius))[0]
        ):
            return None  # it is in a new obstacle, and has yet to drive out
    tasks = [task for task in changed.tasks if task.formula.robots <= robots.keys()]
    # Jobs, calls and charges that are under way have their own ticks, and will pass.
    passing = [task for task in scenario.tasks if task.once or task.urgent]
    tasks = [replace(task, since=0) for task in tasks if task not in passing]
    found = causes(replace(changed, robots=robots, tasks=tuple(tasks)).as_planned, tuple(robots))
    return "; ".join(list(dict.fromkeys(cause.text for cause in found))[:_MOST_NAMED]) or None
