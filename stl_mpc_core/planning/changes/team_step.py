"""A change that takes several robots is planned as a whole, and made before it is broken.

The team's new plans are found together. A robot then goes over if it has a plan that suits both
the others' present plans and their new ones. So those that take work on, or make way, can go
first, and those that give work up can only go last.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from stl_mpc_core import tuning
from stl_mpc_core.planning.check.outcome import adopted, judged
from stl_mpc_core.planning.plan import Plan
from stl_mpc_core.planning.turn import Turn
from stl_mpc_core.stl.rewrite import renamed
from stl_mpc_core.world.scenario import Scenario, Task


def team_for(scenario: Scenario, wanted: Sequence[Task], standing: Sequence[str]) -> list[str]:
    """Return the robots that the tasks name, their partners and the `standing`, up to a limit."""
    named = {name for task in wanted for name in task.formula.robots}
    helpers = [*sorted(named), *sorted(scenario.partners_of(named)), *(standing if named else ())]
    absent = scenario.retired.union(scenario.pending.joiners)
    present = [name for name in dict.fromkeys(helpers) if name not in absent]
    return present[: tuning.LARGEST_CHANGING_TEAM]


def team_steps(
    now: Scenario,
    target: Scenario,
    turn: Turn,
    team: Sequence[str],
    planner: Callable[[Scenario, Turn], dict[str, Plan]],
) -> Iterator[tuple[Scenario, Turn, Plan]]:
    """Yield problems for the turn's one robot, each with its part of the team's plans to try first.

    In them, each other robot of the team has a double that follows its new plan, which the
    `planner` has found.
    """
    (name,) = turn.team
    team = sorted(each for each in team if each in turn.plans)
    later = team[team.index(name) :]  # the others have had their turn, and may have gone ahead
    for group in dict.fromkeys([tuple(later), tuple(team)]):
        together = replace(turn, team=group)
        found = planner(target, together) if len(group) > 1 else {}
        if not found:
            continue
        doubles = {each: f"{each} (next)" for each in group if each != name}
        plans = adopted(target, together, found)
        tasks = [
            replace(task, name=f"{task.name} (next)", formula=renamed(task.formula, doubles, {}))
            for task in target.tasks_of([name])
        ]
        robots = {
            double: replace(now.robots[each], name=double) for each, double in doubles.items()
        }
        both = replace(now, robots={**now.robots, **robots}, tasks=(*now.tasks, *tasks))
        own = replace(turn, plans={**turn.plans, **{d: plans[each] for each, d in doubles.items()}})
        if judged(both, own, {}).clean:
            return  # it is up to the others
        yield both, own, found[name]
