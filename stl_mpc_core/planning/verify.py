"""The check that every plan passes before it is adopted. It uses the monitor, not the encoder."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from stl_mpc_core.planning.plan import Plan
from stl_mpc_core.stl.robustness import VIOLATED_BELOW, robustness
from stl_mpc_core.world.scenario import Robot, Scenario, Task
from stl_mpc_core.world.trace import SAMPLES_PER_TICK, Trace

_ROUNDING = 1e-6


@dataclass
class Verdict:
    """What is wrong with some plans, from one tick on. Empty means that they hold forever."""

    impossible: bool = False  # they break the dynamics or the input limits
    excess: float = 0.0  # over the state limits and the workspace
    collision: tuple[int, str] | None = None  # the first: its tick, and what is hit
    lost: dict[str, int] = field(default_factory=dict)  # violated windows, by task
    lost_forever: list[str] = field(default_factory=list)  # tasks that the loop itself violates
    shortfall: float = 0.0

    @property
    def clean(self) -> bool:
        return not (self.impossible or self.excess or self.collision or self.lost)

    @property
    def rank(self) -> tuple[float, ...]:
        """Less is better, and earlier entries matter more."""
        faults = (bool(self.collision), self.impossible, len(self.lost_forever))
        return (*faults, round(self.excess, 4), sum(self.lost.values()), round(self.shortfall, 4))


def verify(
    scenario: Scenario,
    team: tuple[str, ...],
    plans: Mapping[str, Plan],
    now: int,
    standing: Mapping[str, int] | None = None,
) -> Verdict:
    """Judge the team's plans among the others'. `standing` robots have no plan yet: they count
    only as obstacles, for that many ticks. Tasks of robots with no plan at all are skipped.
    """
    standing = standing or {}
    known = plans.keys() - standing.keys()
    tasks = [task for task in scenario.tasks_of(team) if task.formula.robots <= known]
    horizon = max((task.formula.horizon for task in tasks), default=0)
    loop = max(now, *(plan.loop_start for plan in plans.values()))
    end = loop + math.lcm(*(plan.period for plan in plans.values()))
    last_window = end - 1
    if scenario.planner.terminal == "none":  # the plans promise nothing past their end
        end, last_window = now + scenario.horizon, now
    first = max(0, now - horizon)
    ticks = np.arange(first, max(last_window + horizon, end) + 1)
    trace = Trace(scenario, {name: plan.states_at(ticks) for name, plan in plans.items()}, {})
    verdict = Verdict()
    for task in tasks:
        _judge(verdict, task, trace, first, last_window, loop)
    future = trace.cut(now - first, end - first + 1)
    for name in team:
        _check_motion(verdict, scenario.robots[name], future, plans[name], now)
        _check_clearance(verdict, scenario.robots[name], future, standing, now)
    return verdict


def _judge(verdict: Verdict, task: Task, trace: Trace, first: int, last: int, loop: int) -> None:
    if task.once and first > 0:
        return
    values = robustness(task.formula, trace)[: 1 if task.once else last - first + 1]
    violated = ~(values >= VIOLATED_BELOW)
    if violated.any():
        verdict.lost[task.name] = int(violated.sum())
        verdict.shortfall -= float(values[violated].clip(-1e9).sum())
        if violated[loop - first :].any() and not task.once:
            verdict.lost_forever.append(task.name)


def _check_motion(verdict: Verdict, robot: Robot, future: Trace, plan: Plan, now: int) -> None:
    states = future.states[robot.name]
    inputs = plan.inputs_at(now + np.arange(len(states) - 1))
    low, high = robot.input_limits
    errors = np.abs(robot.model.step(states[:-1], inputs) - states[1:]), low - inputs, inputs - high
    verdict.impossible |= not all((error <= _ROUNDING).all() for error in errors)
    excess = np.maximum(robot.state_limits[0] - states[1:], states[1:] - robot.state_limits[1])
    verdict.excess += float(excess[excess > _ROUNDING].sum())


def _check_clearance(
    verdict: Verdict, robot: Robot, future: Trace, standing: Mapping[str, int], now: int
) -> None:
    scenario = future.scenario
    others = [scenario.robots[name] for name in future.states if name != robot.name]
    others = [other for other in others if robot.radius + other.radius]
    if not others and not scenario.obstacles:
        return
    path = future.path(robot.name)
    gaps = {name: shape.distance(path) - robot.radius for name, shape in scenario.obstacles.items()}
    for other in others:
        offset = path - future.path(other.name)
        gap = np.sqrt(np.einsum("ij,ij->i", offset, offset)) - robot.radius - other.radius
        gaps[other.name] = gap[: standing.get(other.name, len(gap)) * SAMPLES_PER_TICK + 1]
    for name, gap in gaps.items():
        hits = gap < min(gap[0], 0.0) - _ROUNDING  # a robot that overlaps already may move away
        if hits.any():
            hit = (now + int(hits.argmax()) // SAMPLES_PER_TICK, name)
            verdict.collision = min(verdict.collision or hit, hit)
