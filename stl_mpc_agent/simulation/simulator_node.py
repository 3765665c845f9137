"""The simulator's node. An ideal robot applies each command at the tick that it is stamped for."""

from __future__ import annotations

import argparse
import subprocess
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticStatus

from stl_mpc_agent.adapters.actuation import COMMAND_TYPES, command_topic
from stl_mpc_agent.base.conversions import decode_edition, finite, floats
from stl_mpc_agent.base.runtime import (
    COMMAND,
    EVERY_TICK,
    FleetNode,
    Metronome,
    nanoseconds,
    run_node,
)
from stl_mpc_agent.base.state import stop_record
from stl_mpc_agent.launching import bringup
from stl_mpc_agent.simulation.senses import Senses
from stl_mpc_agent.simulation.sim_clock import SimClock
from stl_mpc_agent.simulation.simulated_robot import (
    COMMAND_TIMEOUT_NS,
    SimulatedRobot,
    StatePublisher,
)
from stl_mpc_core.arrays import Array
from stl_mpc_core.errors import MessageError, SetupError
from stl_mpc_core.fleet.simulated.plant import Plant
from stl_mpc_core.world.frames import vector
from stl_mpc_core.world.robot import Robot
from stl_mpc_core.world.scenario import Scenario
from stl_mpc_msgs import msg

_SENSOR_SECONDS = 0.02  # between the states of a robot with `ros`
_SCAN_NS = 190_000_000  # between the scans of a robot with `ros`; an ideal one scans on each tick
_LONGEST_CATCH_UP = 100  # ticks at once, so that a jump of the clock cannot hang the node
_FURTHEST_AHEAD = 1000  # ticks; a command that is stamped later is taken to be for no tick
_CLOCKS_PER_TICK = 5  # the fewest messages on /clock in each tick, if the simulator publishes it


class SimulatorNode(FleetNode):
    """A SimulatorNode plays the simulated robots, and publishes their true states.

    An ideal robot, which has no `ros` key, moves tick by tick. Any other is a SimulatedRobot.
    """

    def __init__(self, scenario: Scenario, arguments: Any) -> None:
        super().__init__("simulator", scenario)
        self.plant = Plant(scenario)
        self.arguments = arguments
        self.names: list[str] = []  # of the robots that it plays, sorted
        self._joiners: list[subprocess.Popen[bytes]] = []  # the agents that it has started
        self.tick = -1
        self.late = 0  # commands that came after their tick
        self._ideal: dict[str, StatePublisher] = {}
        self._continuous: dict[str, SimulatedRobot] = {}  # the robots with a `ros` key
        self._commands: dict[int, dict[str, Array]] = defaultdict(dict)  # by tick and robot
        self._last_commands: dict[str, tuple[int, Array]] = {}  # by robot, each with its tick
        self._states: dict[str, Array] = {}  # as they were when this tick began
        self._tick_began_at = 0
        # Robots stay unseen until then, or the fleet could start before this node hears of it.
        self._heard_scheduler = False
        self._random = np.random.default_rng(scenario.simulation.seed)
        self._sensing: Any = None  # the timer of `_sense`
        self._senses = Senses(self, self.plant, self._random)
        self._levels: dict[str, float] = {}
        self._scanned_at = 0
        for name in bringup.simulated(scenario):
            self._add(scenario.robots[name])
        self._truth = self.create_publisher(msg.SimulatedTick, "simulated_tick", EVERY_TICK)
        self.listen(msg.ActiveSet, "active_set", self._on_active_set)
        self._metronome = Metronome(self, 0.0, self._on_beat)
        self.listen(msg.Mission, "mission", self._on_mission, EVERY_TICK)
        if self.sim_time:
            SimClock(self, min(scenario.dt / _CLOCKS_PER_TICK, _SENSOR_SECONDS))

    def _add(self, robot: Robot) -> None:
        name = robot.name
        self.plant.add(robot)
        self.names = sorted([*self.names, name])
        if robot.ros:
            self._continuous[name] = SimulatedRobot(self, robot, self._random, self.plant)
            self._sensing = self._sensing or self.create_timer(_SENSOR_SECONDS, self._sense)
        else:
            self._ideal[name] = StatePublisher(self, robot)
            kind = COMMAND_TYPES[robot.interface.command]
            topic = command_topic(robot, True)
            self.listen(kind, topic, partial(self._on_command, name), COMMAND)

    def _on_mission(self, message: msg.Mission) -> None:
        self.follow(decode_edition(message.edition) or self.edition)
        self.plant.mission = self.mission

    def _on_active_set(self, message: msg.ActiveSet) -> None:
        if not self._heard_scheduler:
            self._refuse_real_robots()
        self._heard_scheduler = True
        if message.run and message.run != self.run:  # the robots stay where the last run left them
            self.tick = -1
            self._commands.clear()
            self._last_commands.clear()
            self._metronome.follow(message.run)
        for name in set(message.awaited).intersection(bringup.simulated(self.mission)):
            if name not in self.names:
                self._add(self.mission.robots[name])
                if self.arguments.start_joiners:
                    self._start_agent(name)

    def _start_agent(self, name: str) -> None:
        agent = bringup.agent(
            self.arguments.source,
            self.mission,
            name,
            "--sim",
            "--joining",
            f"--state={self.arguments.state}",
        )
        sim_time = f"use_sim_time:={self.sim_time}"
        ros = ["--ros-args", "-r", f"__ns:={self.get_namespace()}", "-p", sim_time]
        self._joiners.append(subprocess.Popen([*agent.command, *ros], start_new_session=True))

    def _refuse_real_robots(self) -> None:
        """Raise a SetupError if another node publishes the state of a simulated robot."""
        for name in self.names:
            topic = self.plant.robots[name].interface.state_topic
            if self.count_publishers(topic) > 1:
                raise SetupError(
                    f"{name} is simulated, but something else publishes its state on {topic}; if"
                    " that is the real robot, rehearse on another ROS_DOMAIN_ID, or list it under"
                    " simulation.external"
                )

    def _on_command(self, name: str, message: Any) -> None:
        """Keep an ideal robot's command for its tick. A late one acts from now on."""
        field = message.accel if hasattr(message, "accel") else message.twist
        values = finite(vector(field.linear))[: len(self.scenario.axes)]
        tick = round((nanoseconds(message.header.stamp) - self.run) / self.tick_ns)
        if not self.run or tick > self.tick + _FURTHEST_AHEAD:
            raise MessageError("it is stamped for no tick of this run")
        if tick < self.tick:
            self.late += 1
            self._last_commands[name] = max(
                self._last_commands.get(name, (tick, values)), (tick, values), key=lambda c: c[0]
            )
        else:
            self._commands[tick][name] = values
            self._catch_up()

    def _on_beat(self, tick: int) -> None:
        if tick < 0 and self._heard_scheduler:
            for name in self._ideal:
                self._publish_state(name, self.now())
            self._senses.signals(0)
        self._catch_up()

    def _catch_up(self) -> None:
        """Begin each tick whose time has come."""
        run = self.run
        for _ in range(_LONGEST_CATCH_UP):
            if not run or (now := self.now()) < run + (self.tick + 1) * self.tick_ns:
                return
            # If this process was held up, the agents have not had their time to answer.
            answered = len(self._commands.get(self.tick, ())) == len(self._ideal)
            if self.tick >= 0 and not answered and now - self._tick_began_at < self.tick_ns // 2:
                return
            self._next_tick(run)

    def _next_tick(self, run: int) -> None:
        """Apply this tick's commands and publish its truth, and then begin the next tick."""
        tick = self.tick
        at = run + (self.tick + 1) * self.tick_ns
        if tick >= 0:
            self._publish_truth(run, self.plant.step(tick, self._due_commands()))
        self.tick, self._tick_began_at = tick + 1, self.now()
        for name, robot in self._continuous.items():
            robot.advance(at)
            robot.stalled = self.plant.stalled(name, self.tick)
            robot.visible = self.plant.visible(name, self.tick)
            push = self.plant.push(tick)  # drawn either way, so that a stall shifts no other push
            if tick >= 0 and not robot.stalled:
                robot.push(push)
            self.plant.states[name] = robot.state
        self._states, self._levels = dict(self.plant.states), dict(self.plant.levels)
        self.plant.place_clutter(self.tick)
        self._senses.signals(self.tick + 1)
        for name in self.names:
            self._senses.battery(name, at)
        centres = self._centres()
        for name in self._ideal:
            if self.plant.visible(name, self.tick):
                self._senses.scan(name, at, centres)
                self._publish_state(name, at)

    def _centres(self) -> dict[str, Array]:
        """Return each robot's position: an ideal one's at the tick, and any other's now."""
        plant = self.plant
        at_the_tick = {n: plant.states[n][plant.robots[n].model.position] for n in self._ideal}
        return {**at_the_tick, **{name: robot.position for name, robot in self._continuous.items()}}

    def _due_commands(self) -> dict[str, Array | None]:
        """Return each ideal robot's command for this tick, or None if it is to brake.

        A robot holds its last command until that is stale.
        """
        self._last_commands.update(
            {n: (self.tick, u) for n, u in self._commands.pop(self.tick, {}).items()}
        )
        fresh = {
            n: u
            for n, (tick, u) in self._last_commands.items()
            if (self.tick - tick) * self.tick_ns < COMMAND_TIMEOUT_NS
        }
        return {name: fresh.get(name) for name in self._ideal}

    def _publish_state(self, name: str, at: int) -> None:
        model = self.plant.robots[name].model
        state = self.plant.states[name]
        self._ideal[name].publish(at, state[model.position], state[model.velocity])

    def _publish_truth(self, run: int, applied: dict[str, Array]) -> None:
        """Publish the states with which this tick began, and the inputs applied during it."""
        unknown = np.full(len(self.scenario.axes), np.nan)
        names = [name for name in self.names if name in self._states]
        self._truth.publish(
            msg.SimulatedTick(
                scenario=self.scenario.digest,
                run=run,
                tick=self.tick,
                states=floats(np.concatenate([[], *(self._states[name] for name in names)])),
                inputs=floats(np.array([applied.get(name, unknown) for name in names])),
                robots=names,
                levels=[float(self._levels.get(name, np.nan)) for name in names],
                late_commands=self.late,
            )
        )

    def _sense(self) -> None:
        """Move the robots with a `ros` key on to now, and publish their states and due scans."""
        if not self._heard_scheduler:
            return
        self._catch_up()
        now = self.now()
        for robot in self._continuous.values():
            robot.advance(now)
            robot.sense()
        if now - self._scanned_at >= _SCAN_NS:
            self._scanned_at = now
            for name, robot in self._continuous.items():
                self._senses.scan(name, now, self._centres(), robot.yaw)

    def health(self) -> tuple[bytes, str, dict[str, object]]:
        if not self._heard_scheduler:
            text = "waiting for the scheduler"
            self.get_logger().warning(text, throttle_duration_sec=5.0, skip_first=True)
            return DiagnosticStatus.WARN, text, {}
        self._refuse_real_robots()
        level = DiagnosticStatus.WARN if self.late else DiagnosticStatus.OK
        return level, f"{self.late} late commands", {"late_commands": self.late, "tick": self.tick}

    def close(self, spin: Callable[[float], None]) -> int:
        for agent in self._joiners:
            agent.terminate()
        for agent in self._joiners:
            agent.wait()
        stops = stop_record(self, self.arguments.state, rehearsal=True)  # they end with its robots
        for name in stops.names():
            stops.remove(name)
        return 0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--start-joiners", action="store_true", help="start new robots' agents")
    run_node(parser, SimulatorNode, "simulator")
