"""What one robot may take on of a change, in the order in which that is tried."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

from stl_mpc_core.planning.changes.grace_period import graces
from stl_mpc_core.planning.check.verify import verify_tasks
from stl_mpc_core.planning.plan import Plan
from stl_mpc_core.planning.routing.meeting import asking_for
from stl_mpc_core.planning.turn import Turn
from stl_mpc_core.routes.visits import read_tasks
from stl_mpc_core.stl import formula as stl
from stl_mpc_core.stl.rewrite import literals, renamed, split
from stl_mpc_core.world.scenario import Scenario, Task

_RELIEFS = (8, 4, 2, 1)  # how many tasks a robot tries to take from others at once
_SINGLES = 2  # of the shared tasks nearest to a robot, which it tries one by one
_LATE = 0.7  # of a one-off meeting's window


def unmet(
    scenario: Scenario, tasks: list[Task], plans: Mapping[str, Plan], tick: int
) -> list[Task]:
    """Those of the tasks that the plans would not keep, if they were in force from this tick."""
    known = [replace(task, since=tick) for task in tasks if task.formula.robots <= plans.keys()]
    kept = {task.name for task in known} - verify_tasks(scenario, known, plans, tick).lost.keys()
    return [task for task in tasks if task.name not in kept]


def work_to_try(
    scenario: Scenario, turn: Turn, wanted: list[Task], kept: list[Task], must_move: bool
) -> Iterator[list[Task]]:
    """`wanted` holds the robot's pending tasks that the plans do not keep, and `kept` the rest."""
    yield from _shares(scenario, turn, wanted, must_move)
    yield from _gatherings(scenario, turn, wanted)
    yield from _reliefs(scenario, turn, wanted, kept)


def _shares(
    scenario: Scenario, turn: Turn, wanted: list[Task], must_move: bool
) -> Iterator[list[Task]]:
    """What only this robot can do, with fewer and fewer of the shared tasks nearest to it."""
    (name,) = turn.team
    own = [part for part in wanted if part.formula.robots == {name}]
    shared = [part for part in wanted if part not in own]
    distances = {part: detour(scenario, name, turn.plans[name], part) for part in shared}
    shared.sort(key=distances.__getitem__)
    # Its share comes first: a robot that took all would leave no slack for the next change.
    helpers = {robot for part in shared for robot in part.formula.robots}
    count = min(len(shared), 2 * math.ceil(len(shared) / max(len(helpers), 1)))
    while count > 1:
        yield own + shared[:count]
        count //= 2
    yield from (own + [part] for part in shared[:_SINGLES])
    if own:
        yield own
    if must_move:
        yield []


def _gatherings(scenario: Scenario, turn: Turn, wanted: list[Task]) -> Iterator[list[Task]]:
    """A new meeting grows by one robot at a time: this one goes ahead, or joins those that have."""
    (name,) = turn.team

    def is_kept(task: Task) -> bool:
        return not unmet(scenario, [task], turn.plans, turn.anchor)

    for task in wanted:
        for meeting in read_tasks([task]).meetings:
            parts = split(meeting.goal, stl.And)
            gathered: set[str] = set()
            for robot in [*sorted(meeting.goal.robots - {name}), name]:
                among = [part for part in parts if part.robots <= {*gathered, robot}]
                step = asking_for(among, task, meeting, meeting.dwell)
                if robot in step.formula.robots and is_kept(step):
                    gathered.add(robot)
            if name in gathered or name not in step.formula.robots or among == parts:
                continue
            if not gathered:  # late enough for the others to come too
                soonest = min(round(_LATE * meeting.due), max(graces(scenario, name)) // 2)
                late = meeting._replace(earliest=max(meeting.earliest, soonest))
                step = asking_for(among, task, meeting if meeting.gap else late, meeting.dwell + 2)
            yield [step]


def _reliefs(
    scenario: Scenario, turn: Turn, wanted: list[Task], kept: list[Task]
) -> Iterator[list[Task]]:
    """Shared work to take from robots that are nearer to what is wanted, to make room for them."""
    (name,), plans = turn.team, turn.plans
    shared = [part for part in wanted if len(part.formula.robots) > 1]
    if not shared:
        return

    def nearness(robot: str) -> float:
        own = (part for part in shared if robot in part.formula.robots)
        return min((detour(scenario, robot, plans[robot], part) for part in own), default=math.inf)

    nearer = {robot for robot in plans if nearness(robot) < nearness(name)}
    reliefs = []
    for task in (*kept, *scenario.tasks_of([name])):
        servers = (detour(scenario, r, plans[r], task) for r in nearer & task.formula.robots)
        way = detour(scenario, name, plans[name], task)
        if way > 0 and not task.once and min(servers, default=math.inf) < 0:
            own = renamed(task.formula, dict.fromkeys(task.formula.robots, name), {})
            reliefs.append((way, replace(task, name=f"{task.name} (relief)", formula=own)))
    reliefs.sort(key=lambda relief: relief[0])
    unique = list({frozenset(literals(task.formula)): task for _, task in reliefs}.values())
    yield from (unique[:count] for count in _RELIEFS if count <= len(unique))


def detour(scenario: Scenario, name: str, plan: Plan, task: Task) -> float:
    """Metres, in a straight line, from the robot's loop to the nearest place of the task."""
    loop = plan.states[-plan.period :, scenario.robots[name].model.position]
    places = (n.region for n in task.formula.walk() if isinstance(n, stl.In) and n.robot == name)
    return min((-float(scenario.region(place).depth(loop).max()) for place in places), default=0.0)
