"""Routes for robots that are tied together: the leaders go first, and then each follower."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from stl_mpc_core.planning.check.outcome import adopted
from stl_mpc_core.planning.plan import Plan
from stl_mpc_core.planning.routing.rounds import Judge, route
from stl_mpc_core.planning.turn import Result, Turn
from stl_mpc_core.routes.ties import Tie, untied
from stl_mpc_core.routes.visits import read_tasks
from stl_mpc_core.stl import formula as stl
from stl_mpc_core.stl.rewrite import about, is_invariant, state_names
from stl_mpc_core.world.scenario import Robot, Scenario, Task

_ORDERS = 3  # robots that are tried as the first leader
_AWAY = 0.9  # of a robot's fair time off a post; the rest is for handing over

Plans = dict[str, Plan]
Router = Callable[[Scenario, Turn, Judge], tuple[Result, Plans]]


def route_tied(scenario: Scenario, turn: Turn, good: Judge, lead: Router) -> Iterator[Plans]:
    """Plans that may keep the team's ties, if it has any. `lead` routes the leaders."""
    rest, ties = untied(scenario.tasks_of(turn.team), turn.anchor)
    known = turn.plans.keys() - turn.unplanned
    ties = [tie for tie in ties if tie.rule.robots <= known]
    tied = [name for name in turn.team if any(name in tie.rule.robots for tie in ties)]
    tied.sort(key=lambda name: -sum(task.formula.robots == {name} for task in rest))
    for first in tied[:_ORDERS]:
        followers = _followers([first, *(name for name in tied if name != first)], ties, turn)
        favours = list(_favours(scenario.robots[first], followers, ties, rest))
        for tasks in [rest + favours, rest] if favours else [rest]:
            loose = replace(scenario, tasks=tuple(tasks))
            if plans := _in_turn(loose, turn, ties, followers, good, lead):
                yield plans


def _followers(tied: list[str], ties: Sequence[Tie], turn: Turn) -> list[str]:
    """In order, those that are tied to a robot that has its plan before them, or to the clock."""
    settled = set(turn.plans) - set(turn.team)
    followers = []
    while waiting := [name for name in tied if name not in settled]:
        drawn = {name for tie in ties if tie.rule.robots & settled for name in tie.rule.robots}
        drawn.update(name for tie in ties if len(tie.rule.robots) == 1 for name in tie.rule.robots)
        name = min(waiting, key=lambda each: each not in drawn)
        if name in drawn:
            followers.append(name)
        settled.add(name)
    return followers


def _in_turn(
    scenario: Scenario,
    turn: Turn,
    ties: Sequence[Tie],
    followers: list[str],
    good: Judge,
    lead: Router,
) -> Plans:
    """`scenario` holds no ties. A repair keeps each plan that it cannot better."""
    plans: Plans = {}
    if leaders := tuple(name for name in turn.team if name not in followers):
        ahead = replace(turn, team=leaders, unplanned=turn.unplanned.union(followers))
        plans = lead(scenario, ahead, good)[1]
        if turn.goal.strict and not plans:
            return {}
    for number, name in enumerate(followers):
        later = followers[number + 1 :]
        unplanned = turn.unplanned.union(later)
        own = replace(turn, team=(name,), plans=adopted(scenario, turn, plans), unplanned=unplanned)
        tasks = (*scenario.tasks, *(tie.trusting(later) for tie in ties))
        found = route(replace(scenario, tasks=tasks), own, good, tethered=True)[1]
        if turn.goal.strict and not found:
            return {}
        plans = {**plans, **found}
    return plans


def _favours(
    leader: Robot, followers: list[str], ties: Sequence[Tie], tasks: list[Task]
) -> Iterator[Task]:
    """Tasks that give followers the chance to do their own: a relief, or a lift to the place."""
    if leader.name in followers:
        return
    escorted: set[str] = set()
    for tie in ties:
        if posts := _posts(tie.rule, [leader.name, *followers]):
            yield from _shifts(tie, posts, tasks)
        else:
            escorted |= tie.rule.robots.intersection(followers)
    for task in tasks:
        robots = task.formula.robots
        errand = len(robots) == 1 and robots <= escorted and not is_invariant(task.formula)
        if errand and state_names(task.formula) <= set(leader.model.states):
            lift = about(task.formula, leader.name)
            yield replace(task, name=f"{task.name} (lift)", formula=lift)


def _posts(rule: stl.Formula, names: list[str]) -> list[stl.Formula]:
    """If the rule is that some robots are each in a place: those of these robots, in order."""
    options = rule.operands if isinstance(rule, stl.Or | stl.AtLeast) else ()
    if not all(isinstance(option, stl.In) for option in options):
        return []
    return [option for name in names for option in options if name in option.robots]


def _shifts(tie: Tie, posts: list[stl.Formula], tasks: list[Task]) -> Iterator[Task]:
    """Each robot but the last holds its post for a fair share of the shortest window."""
    own = (task for task in tasks if task.formula.robots <= tie.rule.robots)
    window = min((visit.gap for visit in read_tasks(own).visits if visit.gap), default=0)
    time_off = window * (1 - getattr(tie.rule, "count", 1) / len(posts))  # ticks
    stay = round(window - _AWAY * time_off)
    for post in posts[:-1] if window > 1 else ():
        shift = stl.Eventually(0, window - 1, stl.Always(0, stay, post))
        yield Task(f"{tie.task.name} (shift)", shift, since=tie.task.since)
