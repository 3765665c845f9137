"""New plans for robots whose present ones fail."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

from stl_mpc_core.planning.check.outcome import adopted, judged
from stl_mpc_core.planning.loop_lengths import fits_one_problem
from stl_mpc_core.planning.mpc import full_horizon
from stl_mpc_core.planning.mpc.receding_horizon import repair_stretch
from stl_mpc_core.planning.plan import Plan
from stl_mpc_core.planning.routing.catching_up import catch_up
from stl_mpc_core.planning.routing.docking import departures
from stl_mpc_core.planning.routing.router import by_routes
from stl_mpc_core.planning.routing.surroundings import Setting
from stl_mpc_core.planning.schedule.draft import is_roomy
from stl_mpc_core.planning.schedule.estimates import suits
from stl_mpc_core.planning.schedule.planner import scheduled
from stl_mpc_core.planning.turn import Goal, Turn
from stl_mpc_core.routes.visits import conjuncts, read_tasks
from stl_mpc_core.world.scenario import Scenario

Plans = dict[str, Plan]


def repaired(scenario: Scenario, turn: Turn) -> Plans:
    """Return the best repair for the team, or {} if its present plans are to stay.

    That is a new schedule where one applies, unless routes keep more. If nothing keeps every
    task, it is the safe choice that is least late.
    """
    if turn.goal == Goal.IMPROVE and not turn.provisional and _lacks_a_stop(scenario, turn):
        return {}
    found = scheduled(scenario, turn) if turn.goal == Goal.REPLAN else None
    if not found:
        return {} if _is_for_the_team(scenario, turn) else _other_repairs(scenario, turn)
    true_mission = scenario.without_time_margin.as_planned
    if found.verdict.clean:
        return found.plans
    choices = [found.plans] if turn.provisional else [{}, found.plans]
    others = tuple(name for name in turn.team if name not in found.dropped_work_of)
    # The search may have left out work that some robots now do, as through a gap that is too
    # narrow for a new leg. So it also tries with those robots' plans as they are.
    some_keep_theirs = others and others != turn.team and not turn.provisional
    if some_keep_theirs and (partly := scheduled(scenario, replace(turn, team=others))):
        choices.append(partly.plans)
    is_last_resort = not (found.routes_cannot_help or turn.has_help)
    if is_last_resort and (plans := _other_repairs(scenario, turn)):
        choices.append(plans)
    return min(choices, key=lambda plans: judged(true_mission, turn, plans).rank)


def _is_for_the_team(scenario: Scenario, turn: Turn) -> bool:
    """Return whether a lone robot that got no schedule had better wait for its team's.

    One that has left its plan first tries to catch up with it, if that was no schedule either.
    """
    if not (turn.goal == Goal.REPLAN and turn.has_help and is_roomy(scenario.as_planned)):
        return False
    return not turn.provisional or suits(scenario, turn)


def _lacks_a_stop(scenario: Scenario, turn: Turn) -> bool:
    """Return whether the plans miss work altogether, which no change of one stretch can mend."""
    if not is_roomy(scenario.as_planned):
        return False
    verdict = judged(scenario.without_time_margin.as_planned, turn, {})
    return verdict.drivable and (verdict.called or math.inf in verdict.late.values())


def _other_repairs(scenario: Scenario, turn: Turn) -> Plans:
    """Return the best plans of the other repairs, which are tried until one keeps every window.

    The time margin is there to be used: where it cannot be kept, the true deadlines count.
    """
    true_mission = scenario.without_time_margin.as_planned
    is_off_its_plan = turn.goal == Goal.REPLAN and turn.provisional and len(turn.team) == 1
    if is_off_its_plan and turn.former and not fits_one_problem(scenario, turn):
        plans = catch_up(true_mission, turn)  # a later turn may yet save what this loses
        former = replace(turn, plans={**turn.plans, turn.team[0]: turn.former})
        as_before = judged(true_mission, former, {})
        verdict = judged(true_mission, turn, plans)
        is_speeding = verdict.excess and scenario.map and scenario.map.speed
        if plans and set(verdict.lost_forever) <= set(as_before.lost_forever) and not is_speeding:
            return plans
    if turn.goal == Goal.REPLAN and not scenario.docking.isdisjoint(turn.team):
        return _around_the_docking(scenario, turn)
    if turn.goal == Goal.REPLAN and (scenario.transient or any(t.urgent for t in scenario.tasks)):
        scenario = _within_reach(scenario, turn)
        true_mission = scenario.without_time_margin.as_planned
        if not turn.provisional and judged(true_mission, turn, {}).clean:
            return {}
    best: Plans = {}
    least = None
    for planned in dict.fromkeys([scenario.as_planned, true_mission]):
        for plans in _repairs(planned, turn):
            if plans:
                verdict = judged(true_mission, turn, plans)
                if verdict.clean:
                    return plans
                if least is None or verdict.rank < least:
                    best = plans
                    least = verdict.rank
    if least and true_mission is not scenario.as_planned and not turn.provisional:
        return best if least < judged(true_mission, turn, {}).rank else {}
    return best


def _within_reach(scenario: Scenario, turn: Turn) -> Scenario:
    """Return the mission without the work that is cut off for now, to spend no search on it."""
    cut_off = {(v.task, s.place) for v in Setting(scenario, turn).cut_off() for s in v.options}
    if not cut_off:
        return scenario
    tasks = []
    for part in conjuncts(scenario.tasks):
        stays = (stay for visit in read_tasks([part]).visits for stay in visit.options)
        if cut_off.isdisjoint((part.name, stay.place) for stay in stays):
            tasks.append(part)
    return replace(scenario, tasks=tuple(tasks))


def _around_the_docking(scenario: Scenario, turn: Turn) -> Plans:
    """Return plans that are made first for the robots that charge, and then for the rest.

    The battery's reserve comes before the work.
    """
    true_mission = scenario.without_time_margin.as_planned
    rest = tuple(name for name in turn.team if name not in scenario.docking)
    best: Plans = {}
    least = None if turn.provisional else judged(true_mission, turn, {}).rank
    for plans in departures(true_mission, turn):
        if rest:
            others = replace(turn, team=rest, plans=adopted(scenario, turn, plans), former=None)
            if turn.provisional or not judged(true_mission, others, {}).clean:
                plans = {**plans, **repaired(scenario, others)}
        verdict = judged(true_mission, turn, plans)
        if verdict.drivable and (least is None or verdict.rank < least):
            best, least = plans, verdict.rank
            if verdict.clean or not rest:
                break
    return best


def _repairs(scenario: Scenario, turn: Turn) -> Iterator[Plans]:
    rerouting = turn.goal == Goal.REPLAN and scenario.planner.terminal == "loop"
    routed = by_routes(scenario, turn)[1] if rerouting else {}
    yield routed
    if fits_one_problem(scenario, turn):
        problem = full_horizon.whole_problem(scenario, turn)
        verdict = judged(scenario, turn, routed)
        regained = verdict.drivable and not verdict.lost_forever
        regained &= bool(routed) or not turn.provisional
        x = full_horizon.repair(problem, regained)
        yield {} if x is None else problem.plans(x)
    elif not rerouting:
        plans, is_better = repair_stretch(scenario, turn)
        yield plans if is_better else {}
