"""Simulated robots that move a tick at a time, with the scenario's pushes and faults."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from stl_mpc_core.arrays import Array
from stl_mpc_core.world.scenario import Robot, Scenario


class Plant:
    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.states = {name: robot.start for name, robot in scenario.robots.items()}
        self.robots = dict(scenario.robots)
        self.stalls = dict(scenario.simulation.stalls)
        self._random = np.random.default_rng(scenario.simulation.seed)

    def add(self, robot: Robot) -> None:
        self.robots[robot.name] = robot
        self.states[robot.name] = robot.start

    def visible(self, name: str, tick: int) -> bool:
        first, stop = self.scenario.simulation.blackouts.get(name, (0, 0))
        return not first <= tick < stop

    def stalled(self, name: str, tick: int) -> bool:
        """Whether it has broken down, or something holds it still."""
        first, stop = self.scenario.simulation.holds.get(name, (0, 0))
        return first <= tick < stop or tick >= self.stalls.get(name, np.inf)

    def push(self, tick: int) -> Array:
        """What is added to one robot's velocity after this tick."""
        disturbance = self.scenario.simulation.disturbance
        is_over = disturbance.until is not None and tick >= disturbance.until
        size = 0.0 if is_over else disturbance.velocity
        return self._random.uniform(-size, size, len(self.scenario.axes))

    def step(self, tick: int, commands: Mapping[str, Array | None]) -> dict[str, Array]:
        """Move these robots on, and return the inputs applied. With no command a robot brakes."""
        applied = {}
        for name, command in commands.items():
            robot, state = self.robots[name], self.states[name]
            stalled = self.stalled(name, tick)
            if command is None or stalled:
                command = robot.model.brake(state, robot.input_limits)
            applied[name] = np.clip(command, *robot.input_limits)
            pushes = robot.model.pushes(self.scenario.dt)
            pushed = pushes @ self.push(tick)[: pushes.shape[1]]
            self.states[name] = robot.model.step(state, applied[name]) + (0 if stalled else pushed)
        return applied
