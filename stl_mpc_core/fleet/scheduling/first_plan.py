"""First plans, robot by robot against those already made.

A group that finds no plan tries the whole workspace, then goes before its neighbours, and then
joins them. If it has no plan even alone, the next way to plan is tried. Routes are found for a
whole clique at once, so that its work can be shared, and a clique that is blocked joins at once.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum
from functools import partial

from stl_mpc_core.arrays import Array
from stl_mpc_core.conditions.present import as_it_stands
from stl_mpc_core.fleet.scheduling.coupling import Coupling
from stl_mpc_core.planning.loop_lengths import ROUTES, ways_to_plan
from stl_mpc_core.planning.routing.overload import overload
from stl_mpc_core.planning.schedule.estimates import may_rest
from stl_mpc_core.planning.turn import Goal, Loop, Result
from stl_mpc_core.routes.visits import read_tasks

_SMALL_FLEET = 8  # gains nothing from planning several robots at once


class _Stage(IntEnum):
    """How freely a group may plan. Each failure takes it to the next."""

    AT_HOME = 0  # in a corridor round its start and its places
    ANYWHERE = 1  # in the whole workspace
    ALONE = 2  # as if no other robot were there; those in its way then plan again


@dataclass(frozen=True)
class Failure:
    """The finding that `team` has no plan for `loop`, even with the other robots out of the way."""

    loop: Loop
    team: tuple[str, ...]
    result: Result

    @property
    def proved(self) -> bool:
        return self.result == Result.INFEASIBLE


class FirstPlans:
    """The progress of the first plans: who has one, who goes next, and which ways have failed."""

    def __init__(self, coupling: Coupling, ways: list[Loop] | None = None) -> None:
        self.coupling = coupling
        self.ways = ways or ways_to_plan(coupling.scenario)
        self.failures: list[Failure] = []
        self._is_hopeless = False  # whether no MILP could help either
        self._reset()

    def _reset(self) -> None:
        retired = self.coupling.scenario.retired  # they stay where they are
        names = [name for name in self.coupling.names if name not in retired]
        together = self.coupling.scenario.planner.scheme == "centralized"
        groups = [tuple(names)] if together else [(name,) for name in names]
        # Robots that can meet must agree on when their shifts are.
        scenario = self.coupling.scenario
        if (
            self.loop == ROUTES
            and self.coupling.solid.any()
            and read_tasks(scenario.tasks).infrequent()
        ):
            groups = [tuple(names)]
        elif self.loop == ROUTES and not together:
            # A robot with time to rest can wait for one that has none, and not the other way round.
            groups = self.coupling.cliques()
            if len(groups) > 1:
                groups.sort(key=partial(may_rest, as_it_stands(scenario)))
        self.group_of = {name: group for group in groups for name in group if name not in retired}
        self.planned: set[str] = set()
        self._stages: dict[tuple[str, ...], _Stage] = {}
        self._went_first: set[tuple[str, ...]] = set()  # the groups that have planned ALONE

    @property
    def failed(self) -> bool:
        disproved = any(failure.proved and failure.loop == ROUTES for failure in self.failures)
        return disproved or self._is_hopeless or len(self.failures) == len(self.ways)

    @property
    def goal(self) -> Goal:
        return Goal.ROUTE if self.loop == ROUTES else Goal.FIRST

    @property
    def done(self) -> bool:
        return len(self.planned) == len(self.group_of)

    @property
    def loop(self) -> Loop:
        """The way to plan that is being tried: a loop's lengths, or `ROUTES`."""
        return self.ways[min(len(self.failures), len(self.ways) - 1)]

    @property
    def status(self) -> str:
        planned = f"first plans: {len(self.planned)} of {len(self.group_of)} robots"
        if not self.failures:
            return planned
        tried = f"{len(self.failures)} of {len(self.ways)} ways to plan"
        stuck = f"no plan for {', '.join(self.failures[-1].team)} with {tried}"
        return stuck if self.failed else f"{planned}; {stuck}"

    def _stage(self, team: tuple[str, ...]) -> _Stage:
        coupling = self.coupling
        if not coupling.solid.any() and not self.planned & coupling.scenario.partners_of(team):
            return _Stage.ALONE  # nobody else constrains it
        local = len(coupling.names) > _SMALL_FLEET and not coupling.scenario.partners_of(team)
        if self.loop == ROUTES and coupling.scenario.walled:  # a way round may lead anywhere
            local = False
        return self._stages.get(team, _Stage.AT_HOME if local else _Stage.ANYWHERE)

    def waiting(self) -> Iterator[tuple[tuple[str, ...], Array | None, bool]]:
        """Yield each group with no plan, its corridor, and whether it is to ignore the others."""
        groups = dict.fromkeys(self.group_of.values())
        for team in sorted(groups, key=self._stage, reverse=True) if not self.failed else ():
            if not self.planned.issuperset(team):
                stage = self._stage(team)
                home = self.coupling.corridor(team, home=True) if stage == _Stage.AT_HOME else None
                yield team, home, stage == _Stage.ALONE

    def record(self, team: tuple[str, ...], loop: Loop, result: Result) -> None:
        """Take the result of a group's turn, and choose what it tries next if it has no plan."""
        outdated = self.failed or loop != self.loop or self.group_of[team[0]] != team
        if outdated or result == Result.KEPT:
            return
        stage = self._stage(team)
        self._stages.pop(team, None)
        if result == Result.FOUND:
            if stage == _Stage.ALONE:
                self.planned -= self._in_the_way(team, home=False)
            self.planned.update(team)
        elif stage == _Stage.AT_HOME:
            self._stages[team] = _Stage.ANYWHERE
        elif (
            stage == _Stage.ALONE
            or len(team) == len(self.group_of)
            or (loop == ROUTES and result not in (Result.BLOCKED, Result.TIMEOUT))
        ):
            self.failures.append(Failure(loop, team, result))
            planned = as_it_stands(self.coupling.scenario).as_planned
            self._is_hopeless = loop == ROUTES and not self.failed and bool(overload(planned, team))
            self._reset()
        elif loop == ROUTES:
            self._stages[self._joined(team)] = _Stage.ANYWHERE
        else:
            if team in self._went_first:
                team = self._joined(team)
            self._went_first.add(team)
            self._stages[team] = _Stage.ALONE

    def _in_the_way(self, team: tuple[str, ...], home: bool) -> set[str]:
        box = self.coupling.corridor(team, rooms=1.0 if home else 0.0, home=home)
        near = self.coupling.named(self.coupling.touching(team, box))
        return {member for name in near for member in self.group_of.get(name, ())} - set(team)

    def _joined(self, team: tuple[str, ...]) -> tuple[str, ...]:
        """Merge the team with the likeliest culprits into one unplanned group, and return that.

        Those are the neighbours that were blocked too, or else its partners.
        """
        near = self._in_the_way(team, home=True)
        blocked = {name for name in near if self.group_of[name] in self._went_first}
        if self.loop == ROUTES:
            blocked = (near & self.planned) or self.planned
        culprits = blocked or self.coupling.scenario.partners_of(team) or near or set(self.group_of)
        members = {member for name in (*team, *culprits) for member in self.group_of[name]}
        joined = self.coupling.named(self.coupling.mask(members))
        self.group_of.update(dict.fromkeys(joined, joined))
        self.planned -= members
        return joined
