"""Routes for tasks in which robots meet: first each has its own round, and then one comes over."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from stl_mpc_core.planning.check.outcome import adopted, judged
from stl_mpc_core.planning.plan import Plan
from stl_mpc_core.planning.routing.rounds import Judge, route
from stl_mpc_core.planning.turn import Goal, Result, Turn
from stl_mpc_core.routes.visits import Meeting, conjuncts, read_tasks
from stl_mpc_core.stl import formula as stl
from stl_mpc_core.stl.rewrite import split, with_deadlines
from stl_mpc_core.world.scenario import Scenario, Task


def meetings_within(scenario: Scenario, team: tuple[str, ...]) -> list[Meeting]:
    meetings = read_tasks(scenario.tasks_of(team)).meetings
    return [meeting for meeting in meetings if len(meeting.goal.robots.intersection(team)) > 1]


def route_meetings(scenario: Scenario, turn: Turn, good: Judge) -> dict[str, Plan]:
    parts = conjuncts(scenario.tasks_of(turn.team))
    meetings = {part: read_tasks([part]).meetings for part in parts}
    tasks = [part for part in parts if not meetings[part]]
    tasks += [own for part in parts for each in meetings[part] for own in _own_parts(part, each)]
    # A host that comes round as often as it must be met can be met in the same place each time.
    most = min((m.gap - 1 for each in meetings.values() for m in each if m.gap), default=None)
    for hurried in (True, False) if most else (False,):
        first = [_at_most(task, most) for task in tasks] if most and hurried else tasks
        plans = route(replace(scenario, tasks=tuple(first)), turn)[1]
        kept = list(tasks)
        for part in (part for part in parts if meetings[part]):
            for step in _growing(part, meetings[part]):
                plans = plans and _join(replace(scenario, tasks=(*kept, step)), turn, plans, step)
            kept.append(part)
        if plans and good(judged(scenario, turn, plans)):
            return plans
    return {}


def _at_most(task: Task, ticks: int) -> Task:
    if task.once:
        return task
    return replace(task, formula=with_deadlines(task.formula, lambda due: min(due, ticks)))


def _own_parts(task: Task, meeting: Meeting) -> Iterator[Task]:
    """Whatever the meeting asks of one robot alone, such as to be in the meeting room."""
    for name in sorted(meeting.goal.robots):
        if own := [part for part in split(meeting.goal, stl.And) if part.robots == {name}]:
            yield asking_for(own, task, meeting, meeting.dwell + 1)


def _growing(task: Task, meetings: list[Meeting]) -> Iterator[Task]:
    """Only one robot comes over at a time: so a meeting of two, then of three, up to the task."""
    for meeting in meetings:
        names, parts = sorted(meeting.goal.robots), split(meeting.goal, stl.And)
        for count in range(2, len(names)):
            if among := [part for part in parts if part.robots <= set(names[:count])]:
                yield asking_for(among, task, meeting, meeting.dwell)
    yield task


def asking_for(parts: list[stl.Formula], task: Task, meeting: Meeting, dwell: int) -> Task:
    stay = stl.Always(0, dwell, stl.all_of(parts))
    opens, closes = meeting.earliest - task.since, meeting.due - task.since
    return replace(task, formula=stl.Eventually(opens, closes, stay))


def _join(scenario: Scenario, turn: Turn, plans: dict[str, Plan], task: Task) -> dict[str, Plan]:
    """The plans with one robot's changed, so that the task holds too."""
    if judged(scenario, turn, plans).clean:
        return plans
    guests = sorted(task.formula.robots.intersection(turn.team))
    if len(guests) > 2:
        guests = guests[-1:]  # the others meet already
    for guest in sorted(guests, key=lambda name: len(scenario.tasks_of([name]))):
        own = replace(turn, goal=Goal.CHANGE, team=(guest,), plans=adopted(scenario, turn, plans))
        result, found = route(scenario, own)
        if result == Result.FOUND:
            return {**plans, **found}
    return {}
