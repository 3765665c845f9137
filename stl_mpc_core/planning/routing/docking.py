"""A robot's way to its dock, where it stays while the others do its work."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np

from stl_mpc_core import tuning
from stl_mpc_core.conditions.charges import task_name
from stl_mpc_core.planning.check.outcome import adopted, judged
from stl_mpc_core.planning.check.verify import verify_motion
from stl_mpc_core.planning.margins.movers import mover_of
from stl_mpc_core.planning.plan import Plan
from stl_mpc_core.planning.routing.router import by_routes
from stl_mpc_core.planning.routing.surroundings import lattice_box
from stl_mpc_core.planning.turn import Turn
from stl_mpc_core.routes.lattice import lattice_of
from stl_mpc_core.routes.travel import of_anyone
from stl_mpc_core.routes.visits import conjuncts
from stl_mpc_core.stl.formula import In
from stl_mpc_core.stl.rewrite import givens, is_invariant
from stl_mpc_core.world.robot import Robot
from stl_mpc_core.world.scenario import Scenario, Task


@lru_cache(4096)
def _recurring(scenario: Scenario, name: str) -> list[Task]:
    """Return the robot's recurring conjuncts, but for invariants and those on signals or charge."""
    parts = conjuncts(task for task in scenario.tasks_of([name]) if not task.once)
    own = (part for part in parts if name in part.formula.robots and not givens(part.formula))
    return [part for part in own if not is_invariant(part.formula)]


def notice_ticks(scenario: Scenario, name: str) -> float:
    """Return the most ticks for which a robot works on once it has a booking.

    In that time others take up its shared work, and it makes the visits that only it can.
    """
    tasks = _recurring(scenario, name)
    shared = [task for task in tasks if len(task.formula.robots) > 1]
    return tuning.HANDOVER_SHARE * min(
        (task.formula.horizon for task in shared or tasks), default=0
    )


def own_window(scenario: Scenario, name: str, helpers: Collection[str] | None = None) -> float:
    """Return the shortest window, in ticks, of the robot's recurring work that no helper can do.

    By default every other robot is a helper.
    """
    others = set(scenario.robots if helpers is None else helpers) - {name}
    own = (task for task in _recurring(scenario, name) if others.isdisjoint(task.formula.robots))
    return min((task.formula.horizon for task in own), default=math.inf)


@lru_cache(256)
def ticks_to_dock(scenario: Scenario, robot: Robot, dock: str, plan: Plan) -> float:
    """Return the ticks to the dock at full speed, from the furthest point of the robot's plan."""
    mover = mover_of(scenario, robot)
    lattice = lattice_of(scenario.floor, mover, lattice_box(scenario, robot), 0, frozenset())
    points = plan.states[max(plan.measured - plan.start, 0) :, robot.model.position[:2]]
    field = lattice.field(of_anyone(In(robot.name, dock))).ticks
    ticks = field[lattice.frame.nodes_at(points)]
    if not np.isfinite(ticks).any() and (entry := lattice.entry(points[-1])) is not None:
        ticks = field[[entry]]  # it is nearer to a wall than the lattice's nodes are
    return mover.rest_to_rest(float(max(ticks[np.isfinite(ticks)], default=math.inf)))


def departures(scenario: Scenario, turn: Turn) -> Iterator[dict[str, Plan]]:
    """Yield choices of plans for those of the team that dock.

    The rest of it is to make way for them.
    """
    docking = [name for name in turn.team if name in scenario.docking]
    rest = frozenset(turn.team) - scenario.docking
    tried = set()
    for share in tuning.DOCK_NOTICES if rest else tuning.DOCK_NOTICES[1:]:
        found: dict[str, Plan] = {}
        notices = []
        for name in docking:
            plans = adopted(scenario, turn, found)
            later = rest.union(docking[len(found) + 1 :])
            own = replace(turn, team=(name,), plans=plans, unplanned=later, former=None)
            notice, plan = _departure(_for_itself(scenario, name), own, share)
            if plan is None:
                break
            found[name] = plan
            notices.append(notice)
        else:
            if tuple(notices) not in tried:
                tried.add(tuple(notices))
                yield found


@lru_cache(16)
def _for_itself(scenario: Scenario, name: str) -> Scenario:
    """Return the scenario with only the robot's charge and its own invariants as tasks."""

    def binds(task: Task) -> bool:
        return task.name == task_name(name) or is_invariant(task.formula)

    tasks = (task for task in scenario.tasks if binds(task) and task.formula.robots == {name})
    return replace(scenario, tasks=tuple(tasks))


def _departure(scenario: Scenario, turn: Turn, share: float) -> tuple[int, Plan | None]:
    """Return for how many ticks the robot goes on as before, and its plan to the dock, or None.

    It goes on for the `share` of the time that it has to spare before its charge is due.
    """
    (name,) = turn.team
    present = turn.plans[name]
    if judged(scenario, turn, {}).clean:
        return 0, present.with_stretch(turn.anchor, present.states[:0], present.inputs[:0])
    charge = turn.conditions.charges[name]
    way = tuning.DOCK_DETOURS * ticks_to_dock(scenario, scenario.robots[name], charge.dock, present)
    notice = 0 if turn.provisional else int(share * max(charge.due - turn.anchor - way, 0))
    others = {other: plan for other, plan in turn.plans.items() if other not in turn.unplanned}
    if not verify_motion(scenario, turn.team, others, turn.anchor, turn.anchor + notice).clean:
        notice = 0
    plan = by_routes(scenario, replace(turn, anchor=turn.anchor + notice))[1].get(name)
    return notice, plan and present.followed_by(plan, turn.anchor)
