"""The fleet in a loop with simulated robots."""

from __future__ import annotations

from dataclasses import dataclass

from stl_mpc_core.arrays import Array
from stl_mpc_core.conditions.present import Conditions
from stl_mpc_core.conditions.scans import Scan
from stl_mpc_core.fleet.messages import Report
from stl_mpc_core.fleet.onboard.agent import Agent
from stl_mpc_core.fleet.simulated.local_fleet import LocalFleet, Measured
from stl_mpc_core.fleet.simulated.plant import Plant
from stl_mpc_core.world.editions import Edition
from stl_mpc_core.world.scenario import Scenario
from stl_mpc_core.world.trace import Reading


@dataclass(frozen=True)
class FleetStep:
    """One tick: the states at its start, and the inputs applied during it."""

    states: dict[str, Array]
    inputs: dict[str, Array]
    reports: list[Report]
    editions: list[Edition]  # that the fleet has taken up
    refusals: list[tuple[int, str]]  # the tick and the reason, for changes and unqueued jobs
    readings: dict[Reading, float]  # the batteries' levels and the signals, for the trace
    conditions: Conditions


class Fleet(LocalFleet):
    """A fleet that has its own plant."""

    def __init__(self, scenario: Scenario, agent: type[Agent] = Agent) -> None:
        super().__init__(scenario, agent)
        self.plant = Plant(scenario)

    def start_of(self, name: str) -> Array:
        return self.plant.states[name]

    def step(self) -> FleetStep:
        """Run one tick, and return what happened in it."""
        return closed_loop(self, self.plant)


def closed_loop(fleet: LocalFleet, plant: Plant) -> FleetStep:
    """Measure the plant, let the fleet decide, and move the plant on by one tick."""
    for robot in fleet.admit_joiners():
        plant.add(robot)
    tick, states = fleet.tick, dict(plant.states)
    plant.place_clutter(tick)
    readings = plant.readings(tick)
    seen = {name: states[name] for name in fleet.agents if plant.visible(name, tick)}
    scans = {name: _scan(plant, name, tick) for name in seen if plant.robots[name].sensor_range}
    decision = fleet.decide(Measured(seen, plant.signals(tick), plant.levels, scans))
    inputs = plant.step(tick, {name: decision.commands.get(name) for name in states})
    plant.request(decision.conditions.requested, tick)
    if decision.editions:
        plant.mission = fleet.mission
    _, reports, editions, refusals, conditions = decision
    return FleetStep(states, inputs, reports, editions, refusals, readings, conditions)


def _scan(plant: Plant, name: str, tick: int) -> Scan:
    centres = {n: state[plant.robots[n].model.position] for n, state in plant.states.items()}
    ranges, reach = plant.scan(name, centres, 0.0), plant.robots[name].sensor_range
    return Scan.all_round(tick * plant.scenario.dt, centres[name][:2], ranges, reach)
