"""The scheduler: it grants turns so that no two robots that constrain each other hold one at once.

A grant stays open, and blocks its neighbours, until the holder confirms its final version.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from stl_mpc_core.arrays import Array
from stl_mpc_core.fleet.coupling import Coupling
from stl_mpc_core.fleet.first_plan import FirstPlans
from stl_mpc_core.fleet.messages import Directive, Grant, Mode, Need, Report, other_run
from stl_mpc_core.planning.loops import ROUTES
from stl_mpc_core.planning.turn import Goal, Loop, Result
from stl_mpc_core.world.scenario import Scenario

_WIDE = 3.0  # the corridor for a repair, in units of the usual room
_LARGEST_TEAM, _LARGEST_ROUTED_TEAM = 4, 12
_SHORT = 40  # ticks of horizon


class _Request(NamedTuple):
    goal: Goal
    team: tuple[str, ...]
    corridor: Array | None
    alone: bool = False


class Scheduler:
    """`epoch` must differ from one start of the scheduler to the next."""

    def __init__(self, scenario: Scenario, epoch: int = 1) -> None:
        self.scenario, self.epoch = scenario, epoch
        self.coupling = Coupling(scenario)
        self.first_plans = FirstPlans(self.coupling)
        self.loop = self.first_plans.loop
        self.run = self.stops = self.rejected = 0
        self.tick = -1
        self.reports: dict[str, Report] = {}
        self.grants: dict[str, Grant] = {}  # open ones, under each robot of the team
        self._serial = 0
        self._heard: dict[str, int] = {}
        self._served = dict.fromkeys(scenario.robots, 0)

    @property
    def ready(self) -> bool:
        """Whether every robot has a first plan, and the fleet can start."""
        return not self.run and self.first_plans.done and not self.grants

    @property
    def stopped(self) -> bool:
        return bool(self.stops % 2)

    def start(self, run: int) -> None:
        self.run, self.loop = run, self.first_plans.loop
        if self.loop == ROUTES:
            plans = [report.plan for report in self.reports.values()]
            self.loop = Loop(max(p.loop_start for p in plans), max(p.period for p in plans))
        self._served = dict.fromkeys(self.scenario.robots, 0)

    def set_stopped(self, stopped: bool) -> None:
        self.stops += stopped != self.stopped

    def silent_for(self, name: str) -> int:
        return self.tick - self._heard.setdefault(name, self.tick)

    def is_lost(self, name: str) -> bool:
        return self.silent_for(name) > self.scenario.faults.lost_after

    def receive(self, report: Report) -> None:
        if other_run(self.run, report.run):
            self.rejected += 1
            return
        known = self.reports.get(report.robot)
        if known and report.sequence <= known.sequence:
            return
        self.reports[report.robot] = report
        self._heard[report.robot] = self.tick
        self.stops = max(self.stops, report.stops)
        if not known or known.version != report.version:
            self.coupling.follow(report.robot, report.plan)
        if report.run and not self.run and report.loop:  # the fleet ran before this scheduler did
            self.run, self.loop = report.run, report.loop
            if self.loop == ROUTES:
                self.loop = Loop(0, report.plan.period)
            self._heard.clear()
        if report.epoch > self.epoch:  # the clock has gone back since the last scheduler
            self.epoch = report.epoch + 1
            self.grants.clear()
        if report.mode == Mode.UNPLANNED:
            self.first_plans.planned.discard(report.robot)
        if grant := self.grants.get(report.robot):
            self._close(grant)

    def _close(self, grant: Grant) -> None:
        reports = [self.reports[name] for name in grant.team if not self.is_lost(name)]
        if any(r.epoch != self.epoch or r.closed < grant.serial for r in reports):
            return
        for name in grant.team:
            del self.grants[name]
        if grant.goal.first and not self.run:
            result = reports[0].result
            if result == Result.FOUND and any(r.result != result for r in reports):
                result = Result.KEPT
            self.first_plans.record(grant.team, grant.loop, result)

    def step(self, tick: int) -> dict[str, Directive]:
        """Grant what can be granted. Before the start the tick is -1."""
        self.tick = tick
        for name in list(self.grants):
            if name in self.grants and self.is_lost(name):
                self._close(self.grants[name])
        current = {name for name, report in self.reports.items() if report.epoch == self.epoch}
        # Until a robot has shut out older epochs, it may hold any turn at all.
        if all(name in current or self.is_lost(name) for name in self.scenario.robots):
            self._grant_all(self._turns() if self.run else self._first_turns())
        return {name: self._directive(name) for name in self.scenario.robots}

    def _first_turns(self) -> Iterator[_Request]:
        self.loop = self.first_plans.loop
        goal = self.first_plans.goal
        return (_Request(goal, *waiting) for waiting in self.first_plans.waiting())

    def _turns(self) -> Iterator[_Request]:
        settings, coupling = self.scenario.planner, self.coupling
        able = [name for name in self.scenario.robots if self._able(name)]
        if self.stopped or not able or self.tick < 0:
            return
        if settings.scheme == "centralized":
            troubled = any(self.reports[name].need > Need.REPAIR for name in able)
            yield _Request(Goal.REPLAN if troubled else Goal.IMPROVE, tuple(able), None)
            return
        if settings.schedule == "round_robin":  # the paper's rule: v(t) first, then in order
            first = coupling.names[self.tick % len(coupling.names)]
            order = sorted(able, key=lambda name: name != first)
        else:
            order = sorted(able, key=self._served.__getitem__)
        for name in sorted(order, key=lambda name: not self.reports[name].need):
            need, team = self.reports[name].need, (name,)
            if need == Need.TEAM:
                yield self._team_request(name, able)
            elif need == Need.REPLAN:
                yield _Request(Goal.REPLAN, team, self._anywhere(team))
            else:
                yield _Request(Goal.IMPROVE, team, coupling.corridor(team))

    def _able(self, name: str) -> bool:
        report = self.reports.get(name)
        awake = self.silent_for(name) <= self.scenario.faults.silence
        return bool(report and report.run and report.mode.mobile and awake)

    def _team_request(self, name: str, able: list[str]) -> _Request:
        coupling = self.coupling
        near = coupling.named(coupling.touching([name], coupling.corridor([name], home=True)))
        partners = self.scenario.partners_of([name])
        helpers = [other for other in near if other != name and other in able]
        helpers.sort(key=lambda other: (other not in partners, not self.reports[other].need))
        most = _LARGEST_TEAM - 1
        if self.scenario.walled or self.scenario.horizon > _SHORT:  # routes can plan for many
            most = max(_LARGEST_ROUTED_TEAM - 1, len(partners))
        team = (name, *helpers[:most])
        return _Request(Goal.REPLAN, team, self._anywhere(team))

    def _anywhere(self, team: tuple[str, ...]) -> Array | None:
        """The corridor for a new plan. Among walls, the way round may lead anywhere."""
        return None if self.scenario.walled else self.coupling.corridor(team, _WIDE, home=True)

    def _grant_all(self, requests: Iterator[_Request]) -> None:
        coupling = self.coupling
        claims = np.array(coupling.extents)  # where each holder's next plan may go
        claimed = np.zeros(len(claims), bool)

        def claim(team: tuple[str, ...], corridor: Array | None) -> None:
            claims[coupling.mask(team)] = self.scenario.workspace if corridor is None else corridor
            claimed[coupling.mask(team)] = True

        for grant in self.grants.values():
            claim(grant.team, grant.corridor)
        busy = coupling.mask(n for n in self.grants if self.silent_for(n) <= 1)
        for request in requests:
            if request.team[0] in self.grants:
                continue
            blockers = coupling.touching(request.team, request.corridor, claims) & claimed
            if not blockers.any():
                self._grant(request)
            # A robot that waits for a busy one keeps its place, or it could wait forever.
            if not blockers.any() or (blockers & busy).any():
                claim(request.team, request.corridor)

    def _grant(self, request: _Request) -> None:
        goal, team, corridor, alone = request
        involved = team if alone else self.coupling.named(self.coupling.touching(team, corridor))
        versions = {
            name: 0 if self.is_lost(name) else self.reports[name].version for name in involved
        }
        unplanned: set[str] = set()
        if goal.first:
            others = self.scenario.partners_of(team).union(involved).difference(team)
            unplanned = others if alone else others - self.first_plans.planned
        self._serial += 1
        expires = self.tick + math.ceil(self.scenario.planner.time_limit / self.scenario.dt)
        grant = Grant(
            self._serial, goal, team, versions, self.loop, expires, corridor, frozenset(unplanned)
        )
        self.grants.update(dict.fromkeys(team, grant))
        self._served.update(dict.fromkeys(team, self._serial))

    def _directive(self, name: str) -> Directive:
        grant, coupling = self.grants.get(name), self.coupling
        near: set[str] = set(grant.versions if grant else ())
        if self.run or self.first_plans.done:
            heard = coupling.named(coupling.touching([name], coupling.corridor([name], 1.5)))
            near.update(other for other in heard if other in self.reports)
        nearby = tuple(sorted(near - {name}))
        return Directive(self.run, self.epoch, self.tick, nearby, self.stops, grant)
