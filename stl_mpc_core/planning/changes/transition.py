"""The way over to a changed mission: one robot at a time takes on some of what is pending.

Each step keeps all that is in force, so the fleet may stay for good at any of them.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from stl_mpc_core import tuning
from stl_mpc_core.planning.changes.grace_period import graces, is_broken, once_kept, own_share
from stl_mpc_core.planning.changes.handover import cover, shares, unmet
from stl_mpc_core.planning.changes.parking import parking
from stl_mpc_core.planning.changes.team_step import team_for, team_steps
from stl_mpc_core.planning.check.contacts import first_contact
from stl_mpc_core.planning.check.outcome import judged
from stl_mpc_core.planning.check.verify import Verdict
from stl_mpc_core.planning.loop_lengths import fits_one_problem
from stl_mpc_core.planning.mpc.lazy_walls import among_walls
from stl_mpc_core.planning.plan import Plan, parked
from stl_mpc_core.planning.routing.router import by_routes
from stl_mpc_core.planning.schedule.draft import is_roomy
from stl_mpc_core.planning.schedule.estimates import is_cut_off_for_now, suits
from stl_mpc_core.planning.schedule.planner import scheduled
from stl_mpc_core.planning.turn import Turn
from stl_mpc_core.routes.visits import read_tasks
from stl_mpc_core.stl import formula as stl
from stl_mpc_core.stl.rewrite import is_invariant, pushed_negation, split
from stl_mpc_core.world.scenario import Scenario, Task

_STILL = 1e-6  # the most that any state changes, in a robot that stands


@lru_cache(8)
def pending_parts(scenario: Scenario) -> tuple[Task, ...]:
    """Return the conjuncts of the pending tasks, which different robots may take on."""
    return tuple(
        replace(task, name=f"{task.name} (part {number})", formula=part)
        for task in scenario.pending.tasks
        for number, part in enumerate(split(pushed_negation(task.formula), stl.And), 1)
    )


def with_joiners(scenario: Scenario, plans: Mapping[str, Plan]) -> dict[str, Plan]:
    """Return the plans, with one that stands at its start for each joiner that has none yet."""
    joiners = (scenario.robots[name] for name in scenario.pending.joiners)
    return {**{robot.name: parked(robot, robot.start) for robot in joiners}, **plans}


def in_the_way(scenario: Scenario, name: str, plans: Mapping[str, Plan], tick: int) -> bool:
    """Return whether this robot's plan runs into a pending obstacle or a robot that is to join."""
    joiners = with_joiners(scenario, plans)
    others = {each: joiners[each] for each in (name, *scenario.pending.joiners)}
    if len(others) > 1 and first_contact(scenario, name, others, tick, walls=False):
        return True
    obstacles = (obstacle for obstacle, _ in scenario.pending.obstacles)
    return any(touches(scenario, obstacle, name, plans[name], tick) for obstacle in obstacles)


def touches(scenario: Scenario, obstacle: str, name: str, plan: Plan, tick: int) -> bool:
    """Return whether the robot is on the obstacle at this tick, or its plan runs into it later."""
    robot = scenario.robots[name]
    shape = scenario.region(obstacle)
    centre = plan.at(tick)[0][robot.model.position]
    if min(part.distance(centre) for part in shape.parts) <= robot.radius:
        return True
    alone = replace(scenario, map=None, obstacles={obstacle: shape})
    return first_contact(alone, name, {name: plan}, tick) is not None


def has_parked(plan: Plan) -> bool:
    """Return whether the plan ends at rest."""
    return bool(np.ptp(plan.states[-plan.period :], axis=0).max() < _STILL)


def take_on(scenario: Scenario, turn: Turn) -> dict[str, Plan]:
    """Return a plan for the turn's robot that keeps more of what is pending, by name, or {}."""
    (name,), anchor = turn.team, turn.anchor
    turn = replace(turn, plans=with_joiners(scenario, turn.plans))
    if is_cut_off_for_now(scenario, turn):
        return {}
    parts = list(pending_parts(scenario))
    parts += cover(scenario, unmet(scenario, parts, turn.plans, anchor))
    own = [part for part in parts if name in part.formula.robots]
    wanted = unmet(scenario, own, turn.plans, anchor)
    kept = [part for part in own if part not in wanted]
    broken = [part for part in wanted if is_broken(scenario, part, turn.plans, anchor)]
    wanted = [part for part in wanted if part not in broken]
    rules = [replace(part, once=False) for part in broken]
    mending = {rule: once_kept(scenario, rule, turn.plans, anchor) for rule in rules}
    later = tuple(filter(None, mending.values()))
    must_move = in_the_way(scenario, name, turn.plans, anchor)
    if name in scenario.pending.leavers and not scenario.tasks_of([name]):
        robot = scenario.robots[name]  # its operator had room for it at its start
        way_home = parking(scenario.with_pending((), 0), turn, robot.start[robot.model.position])
        choices: Iterable[list[Task]] = [[way_home], []]
    else:
        choices = shares(scenario, turn, wanted, must_move)

    steps = itertools.chain(
        (_with(scenario.with_pending(kept + chosen, anchor), later) for chosen in choices),
        _with_grace(scenario, turn, kept, later, [rule for rule in rules if not mending[rule]]),
    )
    for changed in steps:
        # The time margin is kept if it can be, but the true deadlines decide.
        true = changed.without_time_margin
        for mission in dict.fromkeys([changed, true]):
            now = scenario if mission is changed else scenario.without_time_margin
            planned, before = mission.as_planned, judged(now.as_planned, turn, {})
            if plans := _plan(planned, turn, before, mission is true) or _by_milp(planned, turn):
                return plans
    return _with_the_team(scenario, turn)


def helpers(scenario: Scenario, plans: Mapping[str, Plan], tick: int) -> list[str]:
    """Return the robots that may have to move for the pending tasks that are not yet kept."""
    parts = [part for part in pending_parts(scenario) if part.formula.robots <= plans.keys()]
    wanted = unmet(scenario, parts, plans, tick)
    atoms = (node for task in wanted for node in task.formula.walk())
    places = {scenario.region(atom.region) for atom in atoms if isinstance(atom, stl.In)}

    def may_be_in_the_way(name: str) -> bool:
        """Return whether the robot ends at rest, or stands in a wanted place on its way."""
        states = plans[name].states
        stands = np.abs(np.diff(states, axis=0)).max(axis=1) < _STILL
        centres = states[:-1][stands][:, scenario.robots[name].model.position]
        return has_parked(plans[name]) or any((own.depth(centres) >= 0).any() for own in places)

    return team_for(scenario, wanted, sorted(filter(may_be_in_the_way, plans)))


def _with_the_team(scenario: Scenario, turn: Turn) -> dict[str, Plan]:
    (name,), anchor = turn.team, turn.anchor
    team = helpers(scenario, turn.plans, anchor)
    if name not in team:
        return {}
    parts = [part for part in pending_parts(scenario) if part.formula.robots <= turn.plans.keys()]
    wanted = unmet(scenario, parts, turn.plans, anchor)
    if all(part.formula.robots == {name} for part in wanted):
        return {}  # it goes last, once the others have made way
    true = scenario.without_time_margin
    now = true.with_pending((part for part in parts if part not in wanted), anchor).as_planned
    feasible = [part for part in parts if not is_broken(scenario, part, turn.plans, anchor)]
    targets = [feasible]
    # Two robots cannot swap work one at a time, so a third may have to do a busy one's rounds.
    covers = [task for task in cover(scenario, wanted) if not is_invariant(task.formula)]
    if covers and is_roomy(true.as_planned):
        targets.append(feasible + covers)
    before = judged(true.as_planned, turn, {})
    for tasks in targets:
        target = true.with_pending(tasks, anchor).as_planned
        for both, own, plan in team_steps(
            now, target, turn, team, partial(_plan, before=Verdict())
        ):
            if _no_worse(judged(both, own, {name: plan}), before):
                return {name: plan}
            if plans := _plan(both, own, before):
                return plans
    return {}


def _with(scenario: Scenario, tasks: Iterable[Task]) -> Scenario:
    return replace(scenario, tasks=(*scenario.tasks, *tasks))


def _with_grace(
    scenario: Scenario, turn: Turn, kept: list[Task], later: Iterable[Task], rules: list[Task]
) -> Iterator[Scenario]:
    """Yield missions with time to come to keep these rules, or to leave a new obstacle.

    The second is for a robot that stands in one.
    """
    (name,) = turn.team
    plan = turn.plans[name]
    pending = dict(scenario.pending.obstacles)
    around = [each for each in pending if touches(scenario, each, name, plan, turn.anchor)]
    changed = _with(scenario.with_pending(kept, turn.anchor), later)
    obstacles = {each: shape for each, shape in changed.obstacles.items() if each not in around}
    changed = replace(changed, obstacles=obstacles)
    standing = _next_standing(plan, turn.anchor)
    if standing and any(touches(scenario, each, name, standing, turn.anchor) for each in around):
        here = standing.states[0, scenario.robots[name].model.position]
        way_out = parking(changed, turn, here, [pending[each] for each in around])
        yield _with(changed, [replace(way_out, since=turn.anchor)])

    # If it takes several robots to keep a rule, each does its share in turn.
    shares = [own_share(rule, name) for rule in rules]
    shares = [share for share in shares if not once_kept(scenario, share, turn.plans, turn.anchor)]
    for attempt in (rules, [share for share in shares if share not in rules]):
        for grace in graces(scenario, name) if attempt else ():
            yield _with(changed, (replace(rule, since=turn.anchor + grace) for rule in attempt))


def _next_standing(plan: Plan, tick: int) -> Plan | None:
    """Return a plan that stays where this one next stands still, or None if it never does."""
    ticks = np.arange(tick, max(tick, plan.loop_start) + plan.period + 1)
    moves = np.abs(np.diff(plan.states_at(ticks), axis=0)).max(axis=1)
    still = ticks[:-1][moves < _STILL][:1]
    return Plan(tick, plan.states_at(still), plan.inputs_at(still), 1) if len(still) else None


def _no_worse(verdict: Verdict, before: Verdict) -> bool:
    """Return whether the plans lose only what was lost before, as a place under a pallet is."""

    def was_lost(task: str) -> bool:
        if task in verdict.lost_forever:
            return task in before.lost_forever and verdict.late[task] <= before.late[task]
        return verdict.lost[task] <= before.lost.get(task, 0)

    return verdict.drivable and not verdict.excess and all(map(was_lost, verdict.lost))


def _plan(
    scenario: Scenario, turn: Turn, before: Verdict, is_last_try: bool = True
) -> dict[str, Plan]:
    """Return plans that lose no more than the present ones did `before`, or {}.

    Work that suits a schedule gets routes only as a last try, and if those might be in time.
    """
    if (found := scheduled(scenario, turn)) and _no_worse(found.verdict, before):
        return found.plans
    if found and found.routes_cannot_help:
        return {}
    if not is_last_try and (found or suits(scenario, turn)):
        return {}
    return by_routes(scenario, turn, partial(_no_worse, before=before))[1]


def _by_milp(scenario: Scenario, turn: Turn) -> dict[str, Plan]:
    """Return the MILP's plans, or {}. It is asked only where it may find what routes have not."""
    beyond_routes = read_tasks(scenario.tasks_of(turn.team)).unread or not scenario.walled
    if not (beyond_routes and fits_one_problem(scenario, turn)) or suits(scenario, turn):
        return {}
    return among_walls(scenario, replace(turn, time_share=tuning.CHANGE_MILP_SHARE))[1]
