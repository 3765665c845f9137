"""One robot's agent: a state machine with no clock, thread or solver of its own.

Each tick its driver calls `observe`, then `command`, and sends `report`. At any time it passes
on messages, asks for `next_turn`, has that solved somewhere, and returns it to `finish`.
"""

from __future__ import annotations

from typing import NamedTuple

from stl_mpc_core.arrays import Array
from stl_mpc_core.fleet.messages import Directive, Grant, Mode, Need, Report, other_run
from stl_mpc_core.fleet.pilot import Pilot
from stl_mpc_core.planning.plan import Plan, parked
from stl_mpc_core.planning.stretch import stretch_ticks
from stl_mpc_core.planning.turn import Goal, Loop, Outcome, Result, Turn
from stl_mpc_core.planning.verify import Verdict
from stl_mpc_core.world.scenario import Scenario

_LEAST_PATIENCE = 0.25  # an impossible mission times out on every loop, and the user is waiting
_OFFER_TICKS = 2  # for a plan to reach the rest of a team


class _Solve(NamedTuple):
    """How things stood when the solver was started."""

    goal: Goal
    began: int
    version: int
    breaks: int


class Agent:
    """`lag` is a first guess at the ticks that a MILP takes; 0 where time stands still for it."""

    def __init__(self, scenario: Scenario, name: str, boot: int = 0, lag: int = 0) -> None:
        self.scenario, self.name = scenario, name
        self.pilot = Pilot(scenario, scenario.robots[name], boot)
        self.run = self.epoch = self.stops = self.rejected = 0
        self.timeouts = 0  # of its searches for a first plan
        self.nearby: dict[str, int] = {}  # the tick at which each was last heard
        self.neighbours: dict[str, Report] = {}
        self._sequence, self._lag = boot, lag
        self._halted = False  # by this robot's own emergency stop
        self._commanded = -1
        self._loop: Loop | None = None
        self._ahead = {Goal.IMPROVE: lag * (scenario.planner.search == "exact"), Goal.REPLAN: lag}
        self._grant: Grant | None = None
        self._granted = self._closed = 0
        self._solve: _Solve | None = None
        self._turn: Turn | None = None
        self._outcome = Outcome(Result.KEPT)
        self._verdict, self._judged = Verdict(), 0
        self._shaken = False  # whether the verdict may be out of date
        self._attempts = self._retry_at = 0

    # Messages

    def receive_directive(self, directive: Directive) -> None:
        if other_run(self.run, directive.run):
            self.rejected += 1
            return
        if directive.epoch < self.epoch:
            return
        if directive.epoch > self.epoch:
            self.epoch, self._closed, self._grant, self._turn = directive.epoch, 0, None, None
        self.run = self.run or directive.run
        self.stops = max(self.stops, directive.stops)
        self._apply_stops()
        grant = directive.grant
        if grant and grant.serial > (self._grant.serial if self._grant else self._closed):
            self._grant, self._granted, self._turn = grant, self.pilot.tick, None
            self._loop = grant.loop
            self.pilot.lead_in = min(
                grant.loop.lead_in, stretch_ticks(self.scenario, self.name) - 4
            )
        names = {*directive.nearby, *(self._grant.versions if self._grant else ())} - {self.name}
        if directive.run or not self.run:  # a scheduler that has just restarted knows nobody
            self.nearby = {name: self.nearby.get(name, self.pilot.tick) for name in sorted(names)}
            self.neighbours = {n: r for n, r in self.neighbours.items() if n in names}
        self._take_offer()

    def receive_report(self, report: Report) -> None:
        if other_run(self.run, report.run):
            self.rejected += 1
            return
        known = self.neighbours.get(report.robot)
        if report.robot not in self.nearby or (known and report.sequence <= known.sequence):
            return
        was_lost = self.pilot.tick - self.nearby[report.robot] >= self.scenario.faults.lost_after
        self._shaken |= was_lost or report.breaks != (known.breaks if known else 0)
        self.neighbours[report.robot], self.nearby[report.robot] = report, self.pilot.tick
        self._take_offer()

    def report(self) -> Report:
        pilot, outcome = self.pilot, self._outcome
        self._sequence += 1
        need = self._need()
        return Report(
            robot=self.name,
            run=self.run,
            tick=pilot.tick,
            sequence=self._sequence,
            plan=pilot.plan,
            version=pilot.version,
            breaks=pilot.breaks,
            mode=pilot.mode,
            need=need,
            lost=tuple(self._verdict.lost),
            loop=self._loop,
            stops=self.stops,
            epoch=self.epoch,
            closed=self._closed,
            result=outcome.result,
            turn_seconds=outcome.seconds,
            offers={name: plan for name, plan in outcome.plans.items() if name != self.name},
        )

    def has_news(self, last: Report) -> bool:
        """Whether others should hear from this agent before the next tick."""
        now = (self.pilot.version, self.epoch, self._closed)
        return now != (last.version, last.epoch, last.closed)

    # The robot

    def set_stopped(self, stopped: bool) -> None:
        """This robot's emergency stop. To resume also gives a stalled robot another try."""
        self._halted = stopped
        self.pilot.hold(Mode.STALLED, stopped and Mode.STALLED in self.pilot.holds)
        self._apply_stops()

    def _apply_stops(self) -> None:
        self.pilot.hold(Mode.STOPPED, self._halted or bool(self.stops % 2))

    def observe(self, tick: int, state: Array | None) -> None:
        """The state at this tick, or None if none arrived. Before the start the tick is -1."""
        if tick < 0:
            if state is not None:
                self.pilot.stand(state)
            return
        if self.pilot.tick < 0:  # a restarted agent's first tick is far from 0
            self.nearby, self._granted = dict.fromkeys(self.nearby, tick), tick
            self._commanded = tick - 1
        faults = self.scenario.faults
        silent = any(tick - heard > faults.silence for heard in self.nearby.values())
        self.pilot.observe(tick, state, wait=silent and faults.on_silence == "brake")
        self._shaken |= not self._verdict.clean
        if grant := self._grant:
            starved = self._turn is None and tick - self._granted > faults.silence
            if tick > grant.expires or (starved and grant.team[0] == self.name):
                self._close(Outcome(Result.TIMEOUT))

    def command(self) -> Array:
        """The input for the tick just observed."""
        self._assess()
        if self._verdict.collision:
            self.pilot.give_way(self._verdict.collision[0], self._plans())
        self._commanded = self.pilot.tick
        if self._turn and self._turn.anchor <= self._commanded:  # the solver is too late
            self._close(Outcome(Result.TIMEOUT))
        return self.pilot.input()

    def _plans(self) -> dict[str, Plan]:
        return {name: report.plan for name, report in self.neighbours.items()}

    def _assess(self) -> None:
        if self._judged == self.pilot.breaks and not self._shaken:
            return
        if self.pilot.tick >= 0 and self.scenario.planner.terminal != "none":
            self._verdict = self.pilot.judge(self._plans())
        self._shaken, self._judged = False, self.pilot.breaks

    def _need(self) -> Need:
        """A cheap repair first, then a search of its own, then help. Then a loop's rest."""
        self._assess()
        verdict, mode = self._verdict, self.pilot.mode
        sound = mode == Mode.FOLLOWING and not (verdict.collision or verdict.lost_forever)
        if sound or not mode.mobile:
            self._attempts = self._retry_at = 0
            return Need.NOTHING
        return Need.NOTHING if self.pilot.tick < self._retry_at else Need(1 + self._attempts)

    # Turns

    def next_turn(self) -> Turn | None:
        """The turn to solve now, if this robot leads a grant and has the plans that it names."""
        grant, pilot = self._grant, self.pilot
        if grant is None or self._turn or grant.team[0] != self.name:
            return None
        first = grant.goal.first
        busy = pilot.tick < 0 or self._solve or not pilot.mode.mobile
        if self.run if first else busy:
            self._close(Outcome(Result.KEPT))
            return None
        if self._solve or not self._has_versions(grant):
            return None
        plans = {n: p for n, p in self._plans().items() if n in grant.versions}
        plans[self.name] = pilot.plan
        anchor = 0
        if first:
            for name in plans.keys() & grant.unplanned.union(grant.team):
                plans[name] = parked(self.scenario.robots[name], plans[name].at(0)[0])
        else:
            anchor = self._commanded + 1 + self._ahead[grant.goal]
            anchor += _OFFER_TICKS * bool(self._lag and grant.team[1:])
        modes = [pilot.mode, *(self.neighbours[name].mode for name in grant.team[1:])]
        provisional = any(mode != Mode.FOLLOWING for mode in modes)
        self._turn = Turn(
            grant.goal,
            grant.team,
            anchor,
            grant.loop,
            plans,
            grant.unplanned,
            grant.corridor,
            provisional,
            patience=max(0.5**self.timeouts, _LEAST_PATIENCE) if first else 1.0,
            sound=self._verdict.clean,
        )
        self._solve = _Solve(grant.goal, self._commanded, pilot.version, self._breaks())
        return self._turn

    def _has_versions(self, grant: Grant) -> bool:
        """The version check. A later version can only be one that left its plan."""
        known = {name: report.version for name, report in self.neighbours.items()}
        return all(known.get(n, 0) >= v for n, v in grant.versions.items() if n != self.name)

    def finish(self, outcome: Outcome) -> None:
        """Take the outcome of the last turn, which is void if the grant has closed since."""
        solve, self._solve = self._solve, None
        if solve and solve.goal in self._ahead:
            took, least = self._commanded - solve.began, self._lag * (solve.goal == Goal.REPLAN)
            self._ahead[solve.goal] = max(took + (took > 0), self._ahead[solve.goal] - 1, least)
        if solve and solve.goal == Goal.FIRST:
            self.timeouts += outcome.result == Result.TIMEOUT
        if solve and self._turn:
            if self.pilot.version != solve.version:
                outcome = Outcome(Result.KEPT, seconds=outcome.seconds)
            self._shaken |= self._breaks() != solve.breaks
            self._settle(outcome)

    def _breaks(self) -> int:
        return sum(report.breaks for report in self.neighbours.values())

    def _take_offer(self) -> None:
        """As a member of a team, follow the plan that its leader found."""
        grant = self._grant
        leader = self.neighbours.get(grant.team[0]) if grant else None
        if not (grant and leader and leader.epoch == self.epoch and leader.closed >= grant.serial):
            return
        offer = leader.offers.get(self.name) if leader.closed == grant.serial else None
        unchanged = self.pilot.version == grant.versions[self.name]
        if offer and unchanged and offer.start > self._commanded:
            self._settle(Outcome(Result.FOUND, {self.name: offer}))
        else:
            self._close(Outcome(Result.KEPT))
            if offer and self.run:  # the leader counts on a plan that this robot does not follow
                self.pilot.announce()

    def _settle(self, outcome: Outcome) -> None:
        if self.name in outcome.plans:
            self.pilot.adopt(outcome.plans[self.name])
            self._shaken |= not self._verdict.clean
        if self.pilot.tick >= max(self._retry_at, 0) and self._loop:
            self._attempts += 1
            if self._attempts == Need.TEAM:
                self._attempts, self._retry_at = 1, self.pilot.tick + self._loop.period
        self._close(outcome)

    def _close(self, outcome: Outcome) -> None:
        if self._grant:
            self._closed, self._outcome = self._grant.serial, outcome
        self._grant = self._turn = None
