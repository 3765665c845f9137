"""New plans for robots whose present ones fail."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

from stl_mpc_core import limits
from stl_mpc_core.planning.check.outcome import adopted, judged
from stl_mpc_core.planning.loop_lengths import candidate_loops, fits_one_problem
from stl_mpc_core.planning.mpc import full_horizon
from stl_mpc_core.planning.mpc.receding_horizon import repair_stretch
from stl_mpc_core.planning.plan import Plan, braking
from stl_mpc_core.planning.routing.catching_up import catch_up
from stl_mpc_core.planning.routing.docking import departures
from stl_mpc_core.planning.routing.router import by_routes
from stl_mpc_core.planning.routing.surroundings import Setting
from stl_mpc_core.planning.schedule.draft import is_roomy
from stl_mpc_core.planning.schedule.estimates import suits
from stl_mpc_core.planning.schedule.planner import Scheduled, scheduled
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
    if turn.goal == Goal.REPLAN and (found := scheduled(scenario, turn)):
        return found.plans if found.verdict.clean else _instead_of(found, scenario, turn)
    return {} if _is_for_the_team(scenario, turn) else _unscheduled(scenario, turn)


def _instead_of(late: Scheduled, scenario: Scenario, turn: Turn) -> Plans:
    """Return the least late of a schedule that loses a window, and of its alternatives.

    Those are the present plans, a schedule for part of the team, and routes.
    """
    choices = [late.plans] if turn.provisional else [{}, late.plans]
    others = tuple(name for name in turn.team if name not in late.dropped_work_of)
    # The search may have left out work that some robots now do, as through a gap that is too
    # narrow for a new leg. So it also tries with those robots' plans as they are.
    some_keep_theirs = others and others != turn.team and not turn.provisional
    if some_keep_theirs and (partly := scheduled(scenario, replace(turn, team=others))):
        choices.append(partly.plans)
    is_last_resort = not (late.routes_cannot_help or turn.has_help)
    if is_last_resort and (plans := _unscheduled(scenario, turn)):
        choices.append(plans)
    true_mission = scenario.without_time_margin.as_planned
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


def _unscheduled(scenario: Scenario, turn: Turn) -> Plans:
    """Return the best repair that needs no schedule, or {} if the present plans are to stay."""
    if plans := _caught_up(scenario, turn):
        return plans
    if turn.goal == Goal.REPLAN and not scenario.docking.isdisjoint(turn.team):
        return _around_the_docking(scenario, turn)
    if turn.goal == Goal.REPLAN and (scenario.transient or any(t.urgent for t in scenario.tasks)):
        scenario = _within_reach(scenario, turn)
        if not turn.provisional and judged(scenario.without_time_margin.as_planned, turn, {}).clean:
            return {}
    return _least_late(scenario, turn)


def _caught_up(scenario: Scenario, turn: Turn) -> Plans:
    """Return a plan by which a lone robot that has left its old one gets back on to it, or {}.

    That may lose some windows, which a later turn may yet save, but must lose no task for good.
    """
    is_off_its_plan = turn.goal == Goal.REPLAN and turn.provisional and len(turn.team) == 1
    if not (is_off_its_plan and turn.former) or fits_one_problem(scenario, turn):
        return {}
    true_mission = scenario.without_time_margin.as_planned
    plans = catch_up(true_mission, turn)
    former = replace(turn, plans={**turn.plans, turn.team[0]: turn.former})
    lost_before = judged(true_mission, former, {}).lost_forever
    verdict = judged(true_mission, turn, plans)
    is_speeding = verdict.excess and scenario.map and scenario.map.speed
    return plans if set(verdict.lost_forever) <= set(lost_before) and not is_speeding else {}


def _least_late(scenario: Scenario, turn: Turn) -> Plans:
    """Return the first plans of routes or the MILP that keep every window, or else the best.

    The time margin is there to be used: where it cannot be kept, the true deadlines count.
    """
    true_mission = scenario.without_time_margin.as_planned
    best: Plans = {}
    least = None
    for planned in dict.fromkeys([scenario.as_planned, true_mission]):
        for plans in filter(None, _candidates(planned, turn)):
            verdict = judged(true_mission, turn, plans)
            if verdict.clean:
                return plans
            if least is None or verdict.rank < least:
                best, least = plans, verdict.rank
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


def _candidates(scenario: Scenario, turn: Turn) -> Iterator[Plans]:
    """Yield the plans of routes, and then of the whole MILP or of one stretch. Each may be {}."""
    rerouting = turn.goal == Goal.REPLAN and scenario.planner.terminal == "loop"
    routed = by_routes(scenario, turn)[1] if rerouting else {}
    yield routed
    if rerouting and len(turn.team) > 1 and judged(scenario, turn, routed).lost_forever:
        yield _on_a_new_loop(scenario, turn)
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


def _on_a_new_loop(scenario: Scenario, turn: Turn) -> Plans:
    """Return the MILP's plans on the loop that suits the windows, if they are better, or else {}.

    Earlier repairs by routes may have left the team on a loop in which no plan keeps every task.
    """
    if scenario.map or scenario.horizon > limits.MILP_TICKS:
        return {}
    stops = {
        name: braking(scenario.robots[name], turn.plans[name].at(turn.anchor)[0], turn.anchor)
        for name in turn.team
    }
    anew = replace(turn, loop=candidate_loops(scenario)[0], plans=adopted(scenario, turn, stops))
    is_the_present_loop = anew.loop.period == turn.loop.period and fits_one_problem(scenario, turn)
    if is_the_present_loop or not fits_one_problem(scenario, anew):
        return {}
    problem = full_horizon.whole_problem(scenario, anew)
    plans = {} if (x := full_horizon.repair(problem, False)) is None else problem.plans(x)
    return plans if judged(scenario, turn, plans).rank < judged(scenario, turn, {}).rank else {}
