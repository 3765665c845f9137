"""Which turns the robots should get, most pressing first. The scheduler grants those that fit."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from stl_mpc_core import tuning
from stl_mpc_core.arrays import Array
from stl_mpc_core.errors import InputError
from stl_mpc_core.fleet.messages import Mode, Need, Report
from stl_mpc_core.fleet.scheduling.coupling import Coupling
from stl_mpc_core.planning.turn import Goal

_REPLAN_ROOMS = 3.0  # the corridor for a search from scratch, in units of the usual room
_LARGEST_TEAM, _LARGEST_ROUTED_TEAM = 4, 12  # robots, for the MILP and for routes

# A user's hook, from the tick and the robots that can take a turn to those that get one, in order.
Order = Callable[[int, list[str]], Sequence[str]]


class TurnRequest(NamedTuple):
    """A turn that is wanted. With `alone`, the team plans as if no other robot were there."""

    goal: Goal
    team: tuple[str, ...]
    corridor: Array | None  # (2, axes): the box to stay in; None for the whole workspace
    alone: bool = False


def requests(
    coupling: Coupling,
    reports: Mapping[str, Report],
    able: Sequence[str],
    improving: Sequence[str],
    released: Collection[str],
) -> Iterator[TurnRequest]:
    """Yield the turns that the robots should get, most pressing first.

    `able` holds the robots that can take a turn, in the order in which they should. After those
    that need one, the `released` plan anew, and then those in `improving` seek a cheaper plan.
    """
    may_improve = set(improving) - coupling.scenario.retired
    # A robot at rest tries alone first, which puts nobody else's plan at risk.
    restarting = any(reports[n].mode == Mode.YIELDING and reports[n].need < Need.TEAM for n in able)
    if coupling.scenario.planner.scheme == "centralized" and not restarting:
        troubled = any(reports[name].need > Need.REPAIR for name in able)
        if not troubled:
            yield from (TurnRequest(Goal.REPLAN, (n,), None) for n in able if n in released)
        if able and (troubled or improving):
            team = coupling.named(coupling.mask(able))
            yield TurnRequest(Goal.REPLAN if troubled else Goal.IMPROVE, team, None)
        return
    for name in sorted(able, key=lambda name: (not reports[name].need, name not in released)):
        need = reports[name].need
        team = (name,)
        if need == Need.TEAM:
            team = (name, *_helpers(coupling, reports, name, able))
        if need >= Need.REPLAN:
            yield TurnRequest(Goal.REPLAN, team, _replan_corridor(coupling, team))
        elif name in released and not need:
            yield TurnRequest(Goal.REPLAN, team, None)
        elif need or name in may_improve:
            yield TurnRequest(Goal.IMPROVE, team, coupling.corridor(team))


def ordered(order: Order, tick: int, able: Sequence[str]) -> list[str]:
    """Return the robots that a user's hook chooses, or raise InputError if its answer is bad."""
    what = f"order({tick}, robots)"
    try:
        returned = order(tick, list(able))
        names = list(returned) if isinstance(returned, Iterable) else None
    except Exception as error:
        raise InputError(f"{what} raised {type(error).__name__}: {error}") from error
    if names is None or isinstance(returned, str):
        raise InputError(f"{what} must return a list of names, and returned {returned!r}")
    for name in names:
        if name not in able:
            raise InputError(f"{what} returned {name!r}, which is not among {', '.join(able)}")
    return names


def _helpers(
    coupling: Coupling, reports: Mapping[str, Report], name: str, able: Sequence[str]
) -> list[str]:
    """Return the robots that join this one in a team's turn, with its partners first."""
    scenario = coupling.scenario
    near = coupling.named(coupling.touching([name], coupling.corridor([name], home=True)))
    partners = scenario.partners_of([name])
    helpers = [other for other in near if other != name and other in able]
    helpers.sort(key=lambda other: (other not in partners, not reports[other].need))
    most = _LARGEST_TEAM - 1
    if scenario.walled or scenario.horizon > tuning.SHORT_HORIZON:  # routes can plan for many
        most = max(_LARGEST_ROUTED_TEAM - 1, len(partners))
    return helpers[:most]


def _replan_corridor(coupling: Coupling, team: tuple[str, ...]) -> Array | None:
    """Return the corridor for a new plan, or None for the whole workspace.

    The way round walls, or to a dock, may lead anywhere.
    """
    robots = [coupling.scenario.robots[name] for name in team]
    if coupling.scenario.walled or any(robot.battery for robot in robots):
        return None
    return coupling.corridor(team, _REPLAN_ROOMS, home=True)
