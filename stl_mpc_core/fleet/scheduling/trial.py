"""A change is tried on copies of the fleet's plans first, and refused if it gets nowhere."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from stl_mpc_core.conditions.present import NO_CONDITIONS, Conditions, as_it_stands
from stl_mpc_core.errors import NoPlanError
from stl_mpc_core.fleet.scheduling.capacity import require_docks
from stl_mpc_core.fleet.scheduling.changes import concerned, revised
from stl_mpc_core.planning.changes.transition import take_on, with_joiners
from stl_mpc_core.planning.check.outcome import adopted
from stl_mpc_core.planning.plan import Plan, states_by
from stl_mpc_core.planning.routing.infeasibility import causes
from stl_mpc_core.planning.turn import Goal, Loop, Turn
from stl_mpc_core.world.editions import Edition, scenario_of
from stl_mpc_core.world.scenario import Scenario

_TRIES = 4  # moments in a loop, since a robot may be badly placed at one of them
_ROUNDS = 16  # of turns; work may have to pass from robot to robot
_MOST_NAMED = 5


def try_change(
    base: Scenario,
    edition: Edition,
    plans: Mapping[str, Plan],
    tick: int,
    loop: Loop,
    conditions: Conditions = NO_CONDITIONS,
) -> str | None:
    """Why the edition should be refused, if it should."""
    scenario = as_it_stands(scenario_of(base, edition), conditions, states_by(plans), tick)
    try:
        require_docks(scenario_of(base, edition))  # clutter that passes is no reason to refuse
    except NoPlanError as error:
        return str(error)
    plans = with_joiners(scenario, plans)
    before = dict(plans)
    fruitless = 0
    for attempt in range(_ROUNDS):
        edition, helped = _round_of_turns(base, edition, plans, tick, loop, conditions)
        if edition.in_force >= 0:
            return None
        if not attempt and (cause := _cause(scenario, plans, tick)):
            return cause
        fruitless = 0 if helped else fruitless + 1
        if fruitless == _TRIES:
            break
        tick += max(1, loop.period // _TRIES)
        if fruitless:  # a robot may still be on its way to where it can keep a new rule
            tick = max([tick, *(p.loop_start for n, p in plans.items() if p is not before[n])])
    left = [item for item in edition.pending if not item.startswith("leaver ")] or edition.pending
    more = f" and {len(left) - _MOST_NAMED} more" if len(left) > _MOST_NAMED else ""
    return (
        f"no way was found to bring in {', '.join(left[:_MOST_NAMED])}{more}, one robot at a"
        " time and keeping the other tasks; the new mission may still have a plan from a restart"
    )


def _round_of_turns(
    base: Scenario,
    edition: Edition,
    plans: dict[str, Plan],
    tick: int,
    loop: Loop,
    conditions: Conditions,
) -> tuple[Edition, bool]:
    """A turn for each robot, in the scheduler's order, and whether any helped.

    Their new plans go into `plans`.
    """
    edition = revised(base, edition, plans, tick, (), conditions)
    tried = set[str]()
    helped = False
    while edition.in_force < 0:
        scenario = as_it_stands(scenario_of(base, edition), conditions, states_by(plans), tick)
        name = next((n for n in concerned(scenario, plans, tick) if n not in tried), None)
        if name is None:
            break
        tried.add(name)
        turn = Turn(Goal.CHANGE, (name,), tick, loop, dict(plans))
        if found := take_on(scenario, turn):
            plans.update(adopted(scenario, turn, found))
            edition = revised(base, edition, plans, tick, (), conditions)
            helped = True
    return edition, helped


def _cause(scenario: Scenario, plans: Mapping[str, Plan], tick: int) -> str | None:
    """What stands against the new mission itself, with the robots where they are."""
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
    tasks = [replace(task, since=0) for task in tasks if not (task.once and task in scenario.tasks)]
    found = causes(replace(changed, robots=robots, tasks=tuple(tasks)).as_planned, tuple(robots))
    return "; ".join(list(dict.fromkeys(cause.text for cause in found))[:_MOST_NAMED]) or None
