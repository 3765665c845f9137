"""When and how gently the whole fleet pauses, so that nothing touches on the way to rest."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping

from stl_mpc_core.fleet.messages import Pause
from stl_mpc_core.fleet.scheduling.coupling import Coupling
from stl_mpc_core.planning.check.verify import verify_motion, verify_tasks
from stl_mpc_core.planning.margins.movers import mover_of
from stl_mpc_core.planning.plan import Plan
from stl_mpc_core.planning.stopping import going_on, slowing
from stl_mpc_core.world.scenario import Scenario

_DELAYS = 12  # ticks by which a pause may be put off
_RAMPS = 3  # lengths of the slowing that are tried, from the shortest that every robot can do
_LEAST_STRETCH = 4  # ticks: a shorter ramp grows from try to try as if it were this long
_MOST_TRIALS = 2000  # of one robot in one choice of pause, which bounds the LPs in a large fleet


def plan_pause(coupling: Coupling, plans: Mapping[str, Plan], serial: int, soonest: int) -> Pause:
    """Return the soonest pause that passes the check, or the soonest of all if none does.

    A slower clock keeps robots on their joint path only nearly, so each choice is checked. With a
    time margin, one that also keeps the visits is preferred.
    """
    scenario = coupling.scenario
    near = {n: coupling.named(coupling.touching([n], coupling.corridor([n], 0))) for n in plans}
    order, safe = list(plans), None  # whoever spoilt the last choice is tried first
    most_choices = 1 + _MOST_TRIALS // max(len(plans), 1)
    choices = itertools.islice(_choices(scenario, serial, soonest), most_choices)
    for pause in choices:
        paused: dict[str, Plan] = {}
        for name in order:
            if not _joins(scenario, plans[name], name, pause, paused, near[name]):
                order.sort(key=lambda each: each != name)
                break
        else:
            safe = safe or pause
            # On a slower clock, a visit that lasts one tick may fall between two.
            if not scenario.planner.time_margin or _keeps_visits(scenario, paused, pause):
                return pause
    return safe or next(_choices(scenario, serial, soonest))


def _choices(scenario: Scenario, serial: int, soonest: int) -> Iterator[Pause]:
    """Yield the pauses to try, in the order in which they bring the fleet to rest."""
    slowest = max(mover_of(scenario, robot).ramp for robot in scenario.robots.values())
    # Ramps must be even. Each is longer than the last by about half of the shortest.
    shortest = 2 * math.ceil(slowest / 2 - 1e-6)
    ramps = [shortest + 2 * math.ceil(k * max(shortest, _LEAST_STRETCH) / 4) for k in range(_RAMPS)]
    for delay, ramp in sorted(itertools.product(range(_DELAYS), ramps), key=sum):
        yield Pause(serial, soonest + delay, ramp)


def _joins(
    scenario: Scenario,
    plan: Plan,
    name: str,
    pause: Pause,
    paused: dict[str, Plan],
    near: tuple[str, ...],
) -> bool:
    """Add to `paused` this robot's plan with the pause, and return whether that is safe.

    The plan slows to a halt and goes on at once. It is checked against the `near` robots that are
    already in `paused`.
    """
    _, begins, ramp, _ = pause
    robot = scenario.robots[name]
    down = slowing(scenario, robot, plan, begins, ramp)
    up = down and going_on(scenario, robot, plan, begins, ramp, begins + ramp)
    if not (down and up):
        return False
    open_windows = max(0, begins - scenario.horizon - 1)
    paused[name] = plan.followed_by(down.followed_by(up, begins), open_windows)
    known = {other: paused[other] for other in near if other in paused}
    return verify_motion(scenario, (name,), known, begins, begins + 2 * ramp + 1).drivable


def _keeps_visits(scenario: Scenario, paused: Mapping[str, Plan], pause: Pause) -> bool:
    """Return whether the paused plans lose no window that ends after the pause begins."""
    tasks = [task for task in scenario.tasks if task.formula.robots <= paused.keys()]
    return verify_tasks(scenario, tasks, paused, pause.begins).lost_until < pause.begins
