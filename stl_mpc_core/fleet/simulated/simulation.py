"""The whole fleet in one process. Time stands still while a turn is solved."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from stl_mpc_core.arrays import Array
from stl_mpc_core.conditions.present import NO_CONDITIONS, Conditions
from stl_mpc_core.conditions.scans import Scan
from stl_mpc_core.errors import InputError, NoPlanError
from stl_mpc_core.fleet.messages import Mode, Report
from stl_mpc_core.fleet.onboard.agent import Agent
from stl_mpc_core.fleet.scheduling.changes import ready_to_join
from stl_mpc_core.fleet.scheduling.scheduler import Scheduler
from stl_mpc_core.fleet.scheduling.trial import try_change
from stl_mpc_core.fleet.simulated.network import Network
from stl_mpc_core.fleet.simulated.plant import Plant
from stl_mpc_core.planning.loop_lengths import load_planners
from stl_mpc_core.planning.plan import Plan
from stl_mpc_core.planning.planner import take_turn
from stl_mpc_core.planning.turn import Outcome, Result
from stl_mpc_core.world.differences import Offer, propose, read_offer
from stl_mpc_core.world.editions import Edition, scenario_of
from stl_mpc_core.world.scenario import Scenario
from stl_mpc_core.world.trace import Reading

SCHEDULER = "/scheduler"  # its name on the network, which no robot can have


@dataclass(frozen=True)
class Step:
    """One tick: the states at its start, and the inputs applied during it."""

    states: dict[str, Array]
    inputs: dict[str, Array]
    reports: list[Report]
    editions: list[Edition]  # that the fleet has taken up
    refusals: list[tuple[int, str]]
    readings: dict[Reading, float]
    conditions: Conditions


class Fleet:
    def __init__(self, scenario: Scenario, agent: type[Agent] = Agent) -> None:
        self.scenario = scenario
        self.tick = 0
        self.scheduler: Scheduler | None = Scheduler(scenario)
        self.agents = {name: agent(scenario, name) for name in scenario.robots}
        self.plant = Plant(scenario)
        self.network = Network()
        self.first_plan_seconds = 0.0
        self.edition = Edition()  # the latest that any agent has
        self.offers: list[tuple[int, Offer | Path]] = sorted(scenario.simulation.changes.items())
        self._agent = agent
        self._proposed: Edition | None = None

    def make_first_plans(
        self, progress: Callable[[], None] = lambda: None, patient: bool = True
    ) -> bool:
        """Plan every robot and start the run. If that fails, the scheduler holds the failures.

        Unless `patient`, the first search that runs out of time is a failure.
        """
        scheduler = self.scheduler
        assert scheduler
        load_planners(self.scenario)
        began = time.perf_counter()
        for name, agent in self.agents.items():
            agent.observe(-1, self.plant.states[name])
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

    def step(self) -> Step:
        self.network.advance()
        self._place_joiners()
        refusals = self._offer_changes()
        tick = self.tick
        states = dict(self.plant.states)
        self.plant.place_clutter(tick)
        readings = self.plant.readings(tick)
        for name, value in self.plant.signals(tick).items() if self.scheduler else ():
            assert self.scheduler
            self.scheduler.bulletin.signal(name, value, tick)
        for name, agent in self.agents.items():
            if self.scenario.planner.terminal == "none" and agent.pilot.mode == Mode.FOLLOWING:
                _check_not_ended(name, agent.pilot.plan, tick)
            visible = self.plant.visible(name, tick)
            if visible and agent.pilot.robot.sensor_range:
                agent.awareness.see(self._scan(name))
            agent.observe(tick, states[name] if visible else None)
            if gauge := agent.awareness.gauge:
                gauge.read(tick * self.scenario.dt, self.plant.levels[name])
        self._exchange(tick)
        commands: dict[str, Array | None] = dict.fromkeys(states)
        commands.update({name: agent.command() for name, agent in self.agents.items()})
        reports = [agent.report() for agent in self.agents.values()]
        self.tick += 1
        before = self.edition
        editions = [self.edition, *(a.edition for a in self.agents.values())]
        self.edition = max(editions, key=lambda edition: edition.revision)
        news = [] if self.edition is before else [self.edition]
        inputs = self.plant.step(tick, commands)
        if news:
            self.plant.mission = scenario_of(self.scenario, self.edition)
        conditions = self.scheduler.bulletin.conditions if self.scheduler else NO_CONDITIONS
        return Step(states, inputs, reports, news, refusals, readings, conditions)

    def _scan(self, name: str) -> Scan:
        plant = self.plant
        centres = {n: state[plant.robots[n].model.position] for n, state in plant.states.items()}
        ranges, reach = plant.scan(name, centres, 0.0), plant.robots[name].sensor_range
        return Scan.all_round(self.tick * self.scenario.dt, centres[name][:2], ranges, reach)

    def _offer_changes(self) -> list[tuple[int, str]]:
        """As an operator would: a change is sent again if the scheduler dies before it answers."""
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
            offer = read_offer(offer) if isinstance(offer, Path) else offer
            edition = propose(self.scenario, rollout.edition, offer, tick).edition
            refusal = try_change(
                self.scenario,
                edition,
                scheduler.plans,
                tick,
                scheduler.loop,
                scheduler.bulletin.conditions,
            )
        except InputError as error:
            refusal = str(error)
        if refusal:
            self._proposed = None
            del self.offers[0]
            return [(tick, refusal)]
        rollout.follow(edition)
        self._proposed = edition
        return []

    def _place_joiners(self) -> None:
        """A new robot is put on the floor once no other is going to drive through that spot."""
        if not self.edition.pending:
            return
        scenario = scenario_of(self.scenario, self.edition)
        if not (waiting := [name for name in scenario.pending.joiners if name not in self.agents]):
            return
        plans = {name: agent.plan for name, agent in self.agents.items()}
        if ready_to_join(scenario, waiting, plans, self.tick):
            for name in waiting:
                self.plant.add(scenario.robots[name])
                self.agents[name] = self._agent(scenario, name)

    def _exchange(self, tick: int) -> None:
        """Reports to the scheduler, directives back, reports to neighbours, and then the turns."""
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
        """The leader's offers go out at once, and so do the answers."""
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
    """With no terminal condition, a plan's last rows are no loop."""
    if tick >= plan.loop_start + plan.period:
        raise NoPlanError(f"the plan of {name} ends at tick {tick}, before its next turn", False)
