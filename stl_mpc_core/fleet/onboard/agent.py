"""One robot's agent: a state machine with no clock, thread or solver of its own.

Each tick its driver calls `observe`, then `command`, and sends `report`. At any time it passes
on messages, asks for `next_turn`, has that solved somewhere, and returns it to `finish`.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

from stl_mpc_core.arrays import Array
from stl_mpc_core.fleet.background import Runner, at_once
from stl_mpc_core.fleet.messages import Directive, Grant, Mode, Need, Report, other_run
from stl_mpc_core.fleet.onboard.neighbours import Neighbours
from stl_mpc_core.fleet.onboard.orders import Orders
from stl_mpc_core.fleet.onboard.outlook import Outlook
from stl_mpc_core.fleet.onboard.perception import Perception
from stl_mpc_core.fleet.onboard.pilot import Pilot
from stl_mpc_core.fleet.onboard.standstill import Standstill
from stl_mpc_core.fleet.onboard.stays import Stays
from stl_mpc_core.fleet.onboard.tracking import Setpoint
from stl_mpc_core.fleet.onboard.turns import Anchors, Offers, Solving, Turns, TurnStage
from stl_mpc_core.fleet.onboard.watch import Watch
from stl_mpc_core.planning.check.verify import Verdict
from stl_mpc_core.planning.mpc.receding_horizon import stretch_ticks
from stl_mpc_core.planning.plan import Plan, parked
from stl_mpc_core.planning.turn import Goal, Loop, Outcome, Result, Turn
from stl_mpc_core.world.editions import Edition
from stl_mpc_core.world.scenario import Scenario

_LEAST_TIME_SHARE = 0.25  # an impossible mission times out on every loop, and the user is waiting
_HELD_UP = (Mode.RECOVERING, Mode.STALLED, Mode.YIELDING, Mode.OBSTRUCTED, Mode.AT_DOOR)
_NEW_LIFE = 1_000_000  # reports that the neighbours may have heard, and the scheduler not
_SPARE_TICKS = 4  # of a turn's stretch, that are left after the lead-in back to the route


class Agent:
    """One robot's agent. `lag` first guesses a MILP's ticks: 0 if time stands still for it."""

    def __init__(
        self,
        scenario: Scenario,
        name: str,
        boot: int = 0,
        lag: int = 0,
        streamed: bool = False,
        runner: Runner = at_once,
    ) -> None:
        self.name = name
        self.neighbours = Neighbours()
        self.turns = Turns()
        self.pilot = Pilot(scenario, name, boot, self.neighbours.plans, streamed)
        self.orders = Orders(self.pilot)
        self.watch = Watch(self.pilot, runner)
        self.perception = Perception(self.pilot, runner)
        self.stays = Stays(self.perception)
        self.standstill = Standstill()
        self.outlook = Outlook(self.pilot, runner)
        self.run = self.rejected = 0
        self.timeouts = 0  # of its searches for a first plan
        self._anchors = Anchors(lag, scenario.planner.search == "exact")
        self._sequence = boot
        self._loop: Loop | None = None
        self._offers: Offers | None = None
        self._answered: Grant | None = None  # a turn whose outcome the watch has yet to judge

    @property
    def scenario(self) -> Scenario:
        return self.pilot.mission

    @property
    def edition(self) -> Edition:
        return self.orders.edition

    @property
    def tick(self) -> int:
        return self.pilot.tick

    @property
    def plan(self) -> Plan:
        return self.pilot.plan

    @property
    def mode(self) -> Mode:
        return self.pilot.mode

    @property
    def nearby(self) -> Mapping[str, int]:
        """The robots whose reports to pass on, each with the tick at which it was last heard."""
        return self.neighbours.heard

    @property
    def may_be_driven(self) -> bool:
        """Whether another node's commands may reach the robot.

        An agent that has yet to join the run does not know whether the fleet is stopped.
        """
        return self.pilot.handed_over and self.tick >= 0 and not self.orders.stopped

    # Messages

    def count_from(self, number: int) -> None:
        """Go on from numbers that an earlier agent of this robot cannot have reached."""
        if number > self._sequence:
            self._sequence = self.pilot.version = number + _NEW_LIFE

    def receive_directive(self, directive: Directive, clocks_agree: bool = True) -> None:
        """Follow a directive. Until the clocks agree, it answers but joins no run."""
        if other_run(self.run, directive.run):
            self.rejected += 1
            return
        self.count_from(directive.heard)
        self.orders.follow_stops(directive, self.turns.epoch)
        if not (clocks_agree or directive.run):
            return
        if directive.epoch < self.turns.epoch:
            return
        if directive.epoch > self.turns.epoch:
            self.turns.begin_epoch(directive.epoch)
        self.run = self.run or (directive.run if clocks_agree else 0)
        if self.orders.follow_mission(directive):
            self.watch.follow_mission()
        self.perception.follow(directive)
        if directive.revision > self.edition.revision:  # it may name robots that are not known yet
            return
        if directive.grant and self.turns.take(directive.grant, self.tick):
            self._loop = directive.grant.loop
            longest = stretch_ticks(self.scenario, self.name) - _SPARE_TICKS
            self.pilot.lead_in = min(self._loop.lead_in, longest)
        if directive.run or not self.run:  # a scheduler that has just restarted knows nobody
            names = {*directive.nearby, *(self.turns.grant.versions if self.turns.grant else ())}
            self.neighbours.listen_to(names - {self.name}, self.tick)
        self._take_offer()

    def receive_report(self, report: Report) -> None:
        if other_run(self.run, report.run):
            self.rejected += 1
        elif self.neighbours.is_news(report):
            self.orders.follow_a_neighbours_pause(report.pause)
            known = self.neighbours.reports.get(report.robot)
            if self.neighbours.hear(report, self.tick, self.scenario.faults.lost_after):
                self.watch.wake()
            if report.mode in _HELD_UP and not (known and known.mode in _HELD_UP):
                self.watch.wait_for_a_neighbour()
            self._take_offer()

    def report(self) -> Report:
        pilot, turns, orders = self.pilot, self.turns, self.orders
        self._sequence += 1
        verdict = self._assess()
        return Report(
            robot=self.name,
            run=self.run,
            tick=pilot.tick,
            sequence=self._sequence,
            plan=pilot.plan_to_tell,
            version=pilot.version,
            breaks=pilot.breaks,
            mode=pilot.mode,
            need=self.watch.need(),
            lost=tuple(verdict.lost),
            late=tuple(verdict.late.values()),
            loop=self._loop,
            stops=orders.stops,
            epoch=turns.epoch,
            closed=turns.closed,
            result=turns.outcome.result,
            turn_seconds=turns.outcome.seconds,
            solve=turns.outcome.solve,
            schedule=self.outlook.stops(),
            offers={name: plan for name, plan in turns.outcome.plans.items() if name != self.name},
            pause=orders.pause,
            revision=orders.edition.revision,
            edition=orders.edition_to_tell,
            sensed=self.perception.sensed(verdict, self.stays.handed_over, self.standstill.broken),
            informed=self.perception.shared.version,
            conditions=self.perception.conditions_to_tell,
        )

    def _assess(self) -> Verdict:
        """Return the newest verdict on this robot's plan, under the mission as it now stands."""
        plans = self._believed_plans()
        if self.perception.refresh(plans):
            self.watch.follow_mission()
        if self.perception.is_current:
            self.watch.assess(plans)
        if (grant := self._answered) and not self.watch.outdated:
            self._answered = None
            # A turn that was granted or begun before the trouble says nothing of what would help.
            if grant.goal != Goal.IMPROVE or self.watch.need() <= Need.REPAIR:
                self.watch.tried(grant.loop.period)
        return self.watch.verdict

    def has_news(self, last: Report) -> bool:
        """Return whether others should hear from this agent before the next tick."""
        now = (self.pilot.version, self.turns.epoch, self.turns.closed, self.edition.revision)
        differs = (self.perception.shared.version, self.mode) != (last.informed, last.mode)
        return differs or now != (last.version, last.epoch, last.closed, last.revision)

    # The robot

    def set_stopped(self, stopped: bool) -> None:
        """Set or end this robot's emergency stop. Ending it gives a stalled robot another try."""
        self.orders.halt(stopped)

    def clock_has_stepped(self) -> None:
        """Brake, to go on only from rest, since the sensors' stamps have jumped too."""
        self.pilot.hold(Mode.CLOCK_STEP, True)

    def observe(self, tick: int, state: Array | None) -> None:
        """Take the state at this tick, or None if none arrived. Before the start the tick is -1."""
        if tick < 0:
            if state is not None:
                self.pilot.stand(state)
            return
        turns = self.turns
        faults = self.scenario.faults
        if self.tick < 0:  # a restarted agent's first tick is far from 0
            self.neighbours.heard = dict.fromkeys(self.nearby, tick)
            turns.granted = tick
        silent = self.neighbours.silent(tick, faults.silence) - self.scenario.retired
        self.pilot.observe(tick, state, wait=bool(silent) and faults.on_silence == "brake")
        self.orders.apply()
        self.perception.observe(self.watch.verdict)
        if not self.watch.verdict.clean:
            self.watch.doubt()
        # A solver that is at work keeps its turn. It ends by its own limits, or as one that hangs.
        if (grant := turns.grant) and turns.stage == TurnStage.GRANTED:
            leader, is_expired = grant.team[0], tick > grant.expires
            is_starved = tick - turns.granted > faults.silence
            if (
                (is_expired or is_starved)
                if leader == self.name
                else (is_expired and leader in silent)
            ):
                turns.close(Outcome(Result.TIMEOUT))

    def command(self) -> Array:
        """Return the input for the tick just observed."""
        if self._offers and self._offers.anchor <= self.tick:
            self._anchors.offered(in_time=not self._unconfirmed(self._offers))
            self._offers = None
            self.watch.doubt()
        self._assess()
        if (danger := self.watch.danger(self._believed_plans())) is not None:
            self.pilot.give_way(danger)
        solve = self.turns.solve
        if self.turns.stage == TurnStage.SOLVING and solve and solve.anchor <= self.tick:
            self.turns.close(Outcome(Result.TIMEOUT))  # the solver is too late
        return self.pilot.input()

    def setpoint(self, tick: int, seconds: float) -> Setpoint:
        """Return what a streamed robot should be doing, this long after the tick began."""
        return self.pilot.setpoint(tick, seconds)

    def _unconfirmed(self, offers: Offers) -> list[str]:
        reports = self.neighbours.reports
        return [
            n for n in offers.plans if n in reports and reports[n].version <= offers.versions[n]
        ]

    def _believed_plans(self) -> Mapping[str, Plan]:
        """Return the neighbours' plans, leaving out stale ones and putting in offered ones."""
        neighbours = self.neighbours
        plans = {n: plan for n, plan in neighbours.plans.items() if not neighbours.is_outdated(n)}
        pause = self.orders.pause
        if pause.serial and self.tick <= max(pause.begins, pause.resumes):
            plans = {n: plan for n, plan in plans.items() if neighbours[n].pause >= pause}
        if offers := self._offers:
            for name in plans.keys() & self._unconfirmed(offers):
                offered = plans[name].followed_by(offers.plans[name], self.pilot.oldest_needed)
                plans = {**plans, name: offered}
        return plans

    # Turns

    def next_turn(self, atomic: bool = False) -> Turn | None:
        """Return the turn to solve now, if this robot leads a grant and has the plans it names.

        `atomic` promises that its outcome will reach a whole team at once.
        """
        turns, pilot = self.turns, self.pilot
        grant = self.turns.grant
        if grant is None or turns.stage != TurnStage.GRANTED or grant.team[0] != self.name:
            return None
        first = grant.goal.first
        busy = pilot.tick < 0 or turns.solve or not pilot.mode.mobile or self.orders.pause.on
        out_of_place = bool(self.run) if first else busy
        if out_of_place:
            turns.close(Outcome(Result.KEPT))
            return None
        if turns.solve or not self.neighbours.has_versions(grant):
            return None
        anchor = 0
        if not first:
            offers_travel = len(grant.team) > 1 and not atomic
            anchor = pilot.commanded + 1 + self._anchors.ahead(grant.goal, offers_travel)
        modes = [pilot.mode, *(self.neighbours[name].mode for name in grant.team[1:])]
        self._assess()
        turns.stage = TurnStage.SOLVING
        turns.solve = Solving(
            grant.goal,
            pilot.commanded,
            anchor,
            pilot.version,
            self.neighbours.breaks,
            pilot.scenario,
        )
        return Turn(
            grant.goal,
            grant.team,
            anchor,
            grant.loop,
            self._plans_for(grant),
            grant.unplanned,
            grant.corridor,
            provisional=any(mode != Mode.FOLLOWING for mode in modes),
            time_share=max(0.5**self.timeouts, _LEAST_TIME_SHARE) if first else 1.0,
            feasible=self.watch.feasible,
            atomic=atomic or len(grant.team) == 1,
            has_help=len(grant.team) == 1 and not first and self._could_ask_a_partner(),
            former=None if pilot.mode == Mode.FOLLOWING else pilot.route,
            conditions=self.perception.conditions,
        )

    def _could_ask_a_partner(self) -> bool:
        """Return whether a partner can move, and this robot has yet to ask for a team."""
        if self.watch.need() == Need.TEAM:
            return False
        partners = self.scenario.partners_of([self.name]) & self.neighbours.reports.keys()
        return any(self.neighbours[name].mode.mobile for name in partners)

    def _plans_for(self, grant: Grant) -> dict[str, Plan]:
        plans = {n: plan for n, plan in self.neighbours.plans.items() if n in grant.versions}
        plans[self.name] = self.plan
        for name in plans.keys() & grant.unplanned.union(grant.team) if grant.goal.first else ():
            plans[name] = parked(self.scenario.robots[name], plans[name].at(0)[0])
        return plans

    def finish(self, outcome: Outcome) -> None:
        """Take the outcome of the last turn, which is void if the grant has closed since."""
        solve = self.turns.solve
        self.turns.solve = None
        if solve is None:
            return
        self._anchors.solved(solve.goal, self.pilot.commanded - solve.began)
        if solve.goal == Goal.FIRST and outcome.result in (Result.TIMEOUT, Result.REJECTED):
            self.timeouts += 1
        if self.turns.stage == TurnStage.SOLVING:
            if self.pilot.version != solve.version or self.orders.pause.on:
                outcome = replace(outcome, result=Result.KEPT, plans={})
            if (self.neighbours.breaks, self.pilot.scenario) != (solve.breaks, solve.scenario):
                self.watch.doubt()
            self._settle(outcome, outcome.plans, self.pilot.scenario is solve.scenario)

    def _take_offer(self) -> None:
        """As a member of a team, follow the plan that its leader found."""
        grant = self.turns.grant
        leader = self.neighbours.reports.get(grant.team[0]) if grant else None
        if not (grant and leader):
            return
        if leader.epoch != self.turns.epoch or leader.closed < grant.serial:
            return
        offer = leader.offers.get(self.name) if leader.closed == grant.serial else None
        unchanged = self.pilot.version == grant.versions[self.name]
        is_free = self.pilot.mode.mobile and not self.orders.pause.on
        if offer and unchanged and is_free and offer.start > self.pilot.commanded:
            self.neighbours.expect(grant.versions)
            self._settle(Outcome(Result.FOUND, {self.name: offer}), leader.offers)
        else:
            self.turns.close(Outcome(Result.KEPT))
            missed = offer or (leader.closed > grant.serial and leader.offers)
            if self.run and missed:  # others may count on a plan that it lacks
                self.pilot.announce()

    def _settle(
        self, outcome: Outcome, team_plans: Mapping[str, Plan], is_current: bool = True
    ) -> None:
        """Adopt this robot's new plan, if there is one, and close the grant.

        `is_current` says that the mission and the conditions are still those that the turn saw.
        """
        grant = self.turns.grant
        assert grant
        if self.name in outcome.plans:
            self.pilot.adopt(outcome.plans[self.name])
            if grant.goal != Goal.IMPROVE:
                self.outlook.renew()
            # A team's leader may not have known all that this robot has seen.
            if not self.watch.verdict.clean or self.pilot.scenario is not self.scenario:
                self.watch.doubt()
        if self.run and len(grant.team) > 1 and team_plans:
            others = {name: plan for name, plan in team_plans.items() if name != self.name}
            anchor = min(plan.start for plan in team_plans.values())
            self._offers = Offers(anchor, others, grant.versions)
        if grant.goal != Goal.CHANGE and is_current:
            self._answered = grant
        self._assess()
        self.turns.close(outcome)
