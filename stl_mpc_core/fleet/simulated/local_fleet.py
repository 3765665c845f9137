"""The agents and the scheduler in one process. Time stands still while a turn is solved."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable, Mapping
from pathlib import Path
from types import MappingProxyType
from typing import NamedTuple

from stl_mpc_core.arrays import Array
from stl_mpc_core.conditions.present import NO_CONDITIONS, Conditions
from stl_mpc_core.conditions.scans import Scan
from stl_mpc_core.errors import InputError, NoPlanError
from stl_mpc_core.fleet.messages import Mode, Report
from stl_mpc_core.fleet.onboard.agent import Agent
from stl_mpc_core.fleet.scheduling.changes import ready_to_join
from stl_mpc_core.fleet.scheduling.scheduler import Scheduler
from stl_mpc_core.fleet.scheduling.trial import refusal as refusal_of
from stl_mpc_core.fleet.simulated.network import Network
from stl_mpc_core.planning.loop_lengths import load_planners
from stl_mpc_core.planning.plan import Plan
from stl_mpc_core.planning.planner import take_turn
from stl_mpc_core.planning.turn import Outcome, Result
from stl_mpc_core.world.differences import Offer, propose, read_offer
from stl_mpc_core.world.editions import Edition, scenario_of
from stl_mpc_core.world.jobs import Job
from stl_mpc_core.world.robot import Robot
from stl_mpc_core.world.scenario import Scenario

SCHEDULER = "/scheduler"  # its name on the network, which no robot can have
_TICKS_TO_ASSIGN = 1  # from a job's trial until a robot's new plan can begin


class Measured(NamedTuple):
    """What the fleet's sensors say at one tick. A state of None has not arrived."""

    states: Mapping[str, Array | None]
    signals: Mapping[str, bool]
    levels: Mapping[str, float]
    scans: Mapping[str, Scan] = MappingProxyType({})


class Decision(NamedTuple):
    """What the fleet makes of one tick."""

    commands: dict[str, Array]
    reports: list[Report]
    editions: list[Edition]  # that the fleet has taken up
    refusals: list[tuple[int, str]]  # the tick and the reason, for changes and unqueued jobs
    conditions: Conditions


class LocalFleet:
    """A scheduler and its agents on a simulated network, which turn measurements into commands."""

    def __init__(self, scenario: Scenario, agent: type[Agent] = Agent) -> None:
        self.scenario = scenario
        self.tick = 0
        self.scheduler: Scheduler | None = Scheduler(scenario)  # None while it is down
        self.agents = {name: agent(scenario, name) for name in scenario.robots}
        self.network = Network()
        self.first_plan_seconds = 0.0
        self.edition = Edition()  # the latest that any agent has
        # The changes of mission that are still to come, each with its tick.
        self.offers: list[tuple[int, Offer | Path]] = sorted(scenario.simulation.changes.items())
        self.on_decision: Callable[[Decision], None] = lambda decision: None
        self._agent_class = agent
        self._proposed: Edition | None = None  # the first offer, if a scheduler has accepted it
        self._jobs = deque(sorted(scenario.simulation.jobs.items()))
        self._last_ticket = 0

    @property
    def mission(self) -> Scenario:
        """The scenario as changes have left it."""
        return scenario_of(self.scenario, self.edition)

    def make_first_plans(
        self, progress: Callable[[], None] = lambda: None, patient: bool = True
    ) -> bool:
        """Plan every robot and start the run, and return whether that succeeded.

        If not, the scheduler holds the failures.
        Unless `patient`, the first search that runs out of time is a failure.
        """
        scheduler = self.scheduler
        assert scheduler
        load_planners(self.scenario)
        began = time.perf_counter()
        for name, agent in self.agents.items():
            agent.observe(-1, self.start_of(name))
        while not (scheduler.ready or scheduler.first_plans.failed):
            self._exchange(-1)
            progress()
            if not patient and any(agent.timeouts for agent in self.agents.values()):
                break
        self.first_plan_seconds = time.perf_counter() - began
        if scheduler.ready:
            scheduler.start(run=1)
            self._exchange(-1)
        return bool(scheduler.run)

    def start_of(self, name: str) -> Array:
        """Return the state from which the robot's first plan is to start."""
        return self.scenario.robots[name].start

    def decide(self, measured: Measured) -> Decision:
        """Take one tick's measurements, grant and solve its turns, and return its commands."""
        self.network.advance()
        refusals = self._offer_changes() + self._offer_jobs()
        tick = self.tick
        for name, value in measured.signals.items() if self.scheduler else ():
            assert self.scheduler
            self.scheduler.blackboard.signal(name, value, tick)
        for name, agent in self.agents.items():
            if self.scenario.planner.terminal == "none" and agent.pilot.mode == Mode.FOLLOWING:
                _check_not_ended(name, agent.pilot.plan, tick)
            if name in measured.scans:
                agent.perception.see(measured.scans[name])
            for door in agent.scenario.doors.keys() & measured.signals.keys():
                agent.perception.doorways.hear(door, measured.signals[door])
            agent.observe(tick, measured.states.get(name))
            if (gauge := agent.perception.gauge) and name in measured.levels:
                gauge.read(tick * self.scenario.dt, measured.levels[name])
        self._exchange(tick)
        commands = {name: agent.command() for name, agent in self.agents.items()}
        reports = [agent.report() for agent in self.agents.values()]
        self.tick += 1
        before = self.edition
        editions = [self.edition, *(a.edition for a in self.agents.values())]
        self.edition = max(editions, key=lambda edition: edition.revision)
        news = [] if self.edition is before else [self.edition]
        conditions = self.scheduler.blackboard.conditions if self.scheduler else NO_CONDITIONS
        decision = Decision(commands, reports, news, refusals, conditions)
        self.on_decision(decision)
        return decision

    def change(self, offer: Offer) -> str | None:
        """Try a change of mission now, and return why it is refused, if it is."""
        scheduler = self.scheduler
        assert scheduler
        edition = propose(self.scenario, scheduler.rollout.edition, offer, self.tick).edition
        refusal = refusal_of(self.scenario, edition, scheduler.trial(self.tick))
        if not refusal:
            scheduler.rollout.follow(edition)
        return refusal

    def ask(self, name: str, formula: str, priority: int = 0) -> Job:
        """Put a job in the queue and return it, or raise InputError."""
        assert self.scheduler
        self._last_ticket += 1
        job = Job(name, formula, priority, self.tick, str(self._last_ticket))
        self.scheduler.jobs.ask(job)
        return job

    def try_job(self, job: Job) -> str | None:
        """Accept the job now, or refuse it and return why."""
        scheduler = self.scheduler
        assert scheduler
        try:
            edition = scheduler.jobs.on_trial(job, self.tick)
            trial = scheduler.trial(self.tick + _TICKS_TO_ASSIGN, job.name)
            refusal = refusal_of(self.scenario, edition, trial)
        except InputError as error:  # a change has removed what it names
            refusal = str(error)
        scheduler.jobs.decide(job, refusal, self.tick)
        scheduler.jobs.commit(self.tick)
        return refusal

    def _offer_jobs(self) -> list[tuple[int, str]]:
        """Ask for the scenario's jobs that are due, and try the first of the queue.

        Return the tick and the reason for each that could not be queued.
        """
        scheduler, refusals = self.scheduler, []
        if not (scheduler and scheduler.takes_a_change):
            return []
        while self._jobs and self._jobs[0][0] <= self.tick:
            for name, formula in self._jobs.popleft()[1].items():
                try:
                    self.ask(name, formula)
                except InputError as error:
                    refusals.append((self.tick, str(error)))
        scheduler.jobs.commit(self.tick)
        if job := scheduler.jobs.next_asked(self.tick):
            self.try_job(job)
        return refusals

    def _offer_changes(self) -> list[tuple[int, str]]:
        """Try the next change of mission if it is due, and return the tick and reason if refused.

        As an operator would, it sends a change again if the scheduler dies before it answers.
        """
        scheduler, tick = self.scheduler, self.tick
        is_due = self.offers and self.offers[0][0] <= tick
        if not (is_due and scheduler and scheduler.takes_a_change):
            return []
        rollout = scheduler.rollout
        offer = self.offers[0][1]
        if self._proposed and rollout.edition.number >= self._proposed.number:
            self._proposed = None
            del self.offers[0]
            return self._offer_changes()
        try:
            refusal = self.change(read_offer(offer) if isinstance(offer, Path) else offer)
        except InputError as error:
            refusal = str(error)
        if refusal:
            self._proposed = None
            del self.offers[0]
            return [(tick, refusal)]
        self._proposed = rollout.edition
        return []

    def admit_joiners(self) -> list[Robot]:
        """Start agents for new robots once no other will cross their starts. Return the robots."""
        scenario = self.mission if self.edition.pending else self.scenario
        waiting = [name for name in scenario.pending.joiners if name not in self.agents]
        plans = {name: agent.plan for name, agent in self.agents.items()} if waiting else {}
        if not (waiting and ready_to_join(scenario, waiting, plans, self.tick)):
            return []
        self.agents.update({name: self._agent_class(scenario, name) for name in waiting})
        return [scenario.robots[name] for name in waiting]

    def _exchange(self, tick: int) -> None:
        """Send reports to the scheduler, directives back and reports to neighbours; then solve."""
        send = self.network.send
        reports = {name: agent.report() for name, agent in self.agents.items()}
        if self.scheduler:
            for name, report in reports.items():
                send(name, SCHEDULER, self._to_scheduler, report)
            for name, directive in self.scheduler.step(tick).items():
                if name in self.agents:
                    send(SCHEDULER, name, self.agents[name].receive_directive, directive)
        for name, agent in self.agents.items():
            for other in agent.nearby:
                if other in reports:
                    send(other, name, agent.receive_report, reports[other])
        for name, agent in self.agents.items():
            if turn := agent.next_turn(atomic=self.network.perfect):
                outcome = take_turn(agent.scenario, turn)
                if tick >= 0 and outcome.result >= Result.INFEASIBLE:
                    raise _no_plan(name, outcome, tick)
                agent.finish(outcome)
                self._tell_team(turn.team)

    def _tell_team(self, team: tuple[str, ...]) -> None:
        """Send the leader's offers to its team at once, and then their answers."""
        running = [name for name in team if name in self.agents]
        for sender in running if len(team) > 1 else ():
            report = self.agents[sender].report()
            for name in running:
                if name != sender:
                    self.network.send(sender, name, self.agents[name].receive_report, report)

    def _to_scheduler(self, report: Report) -> None:
        if self.scheduler:  # whichever one is running when the report arrives
            self.scheduler.receive(report)


def _no_plan(name: str, outcome: Outcome, tick: int) -> NoPlanError:
    """Return the error for a turn that failed with no terminal condition to fall back on."""
    if outcome.result == Result.REJECTED:
        cause = f"the check rejected the solver's plan for {name} at tick {tick}"
        return NoPlanError(f"{cause}: {outcome.solve.reason}", False)
    proved = outcome.result == Result.INFEASIBLE
    cause = "has no solution" if proved else "ran out of time"
    return NoPlanError(f"the problem of {name} {cause} at tick {tick}", proved)


def _check_not_ended(name: str, plan: Plan, tick: int) -> None:
    """Raise NoPlanError if the robot has come to the end of its plan.

    With no terminal condition, a plan's last rows are no loop.
    """
    if tick >= plan.loop_start + plan.period:
        raise NoPlanError(f"the plan of {name} ends at tick {tick}, before its next turn", False)
