"""The check that every plan passes before it is adopted. It uses the monitor, not the encoder."""

from __future__ import annotations

import bisect
import math
from collections.abc import Iterator, Mapping, Sequence, Set
from dataclasses import dataclass, field

import numpy as np

from stl_mpc_core import limits
from stl_mpc_core.arrays import Array
from stl_mpc_core.planning.check.contacts import cramped, first_contact
from stl_mpc_core.planning.check.out_of_step import at_any_phase, joint_period, ticks_to_unroll
from stl_mpc_core.planning.plan import Plan
from stl_mpc_core.stl.rewrite import is_invariant, literals, pushed_negation, with_deadlines
from stl_mpc_core.stl.robustness import VIOLATED_BELOW, robustness
from stl_mpc_core.world.robot import Robot
from stl_mpc_core.world.scenario import Scenario, Task
from stl_mpc_core.world.trace import Trace

_ROUNDING = 1e-6


@dataclass
class Verdict:
    """A Verdict says what is wrong with some plans, from one tick on.

    An empty one means that they hold forever.
    """

    impossible: bool = False  # they break the dynamics or the input limits
    excess: float = 0.0  # over the state limits and the workspace
    collision: tuple[int, str] | None = None  # the first: its tick, and what is hit
    lost: dict[str, int] = field(default_factory=dict)  # violated windows, by task
    lost_forever: list[str] = field(default_factory=list)  # tasks that the loop itself violates
    lost_until: int = -1  # the last tick of the last window that is violated
    lost_jobs: int = 0  # how many of the lost tasks are under `once`
    shortfall: float = 0.0  # the robustness that is missing, summed over the violated windows
    late: dict[str, float] = field(default_factory=dict)  # by task, the most ticks; inf for never
    # For each task that is lost: its priority, and how late its loop is, as a share of its window.
    lateness: list[tuple[float, float]] = field(default_factory=list)
    called: bool = False  # whether a task is lost that a signal or a charge has brought
    trespass: int | None = None  # the next tick at which a rule that they brought is broken
    overdue: float = 0.0  # ticks, over the jobs that are lost

    def __str__(self) -> str:
        faults = [f"it violates {', '.join(self.lost)}"] * bool(self.lost)
        faults += ["it breaks the dynamics or an input's limit"] * self.impossible
        faults += [f"it passes a state's limit by {self.excess:.3g}"] * bool(self.excess)
        if self.collision:
            faults.append("it touches {1} at tick {0}".format(*self.collision))
        return ", and ".join(faults) or "it holds"

    @property
    def danger(self) -> int | None:
        """Return the first tick that the robot had better stop short of."""
        ticks = (self.collision and self.collision[0], self.trespass)
        return min((tick for tick in ticks if tick is not None), default=None)

    @property
    def clean(self) -> bool:
        """Return whether nothing at all is wrong."""
        return self.drivable and not (self.excess or self.lost)

    @property
    def drivable(self) -> bool:
        """Return whether the plans obey the dynamics and the input limits, and touch nothing."""
        return not (self.impossible or self.collision)

    @property
    def rank(self) -> tuple[object, ...]:
        """Return a key that sorts verdicts, the best first.

        Earlier entries matter more, and late is better than never.
        """
        lasting = sorted((each for each in self.lateness if each[1]), reverse=True)
        highest = max((priority for priority, _ in self.lateness), default=-math.inf)
        windows = (highest, self.lost_jobs, self.overdue, sum(self.lost.values()))
        faults = (bool(self.collision), self.impossible, lasting, round(self.excess, 4))
        return (*faults, *windows, round(self.shortfall, 4))


def verify(
    scenario: Scenario,
    team: tuple[str, ...],
    plans: Mapping[str, Plan],
    now: int,
    standing: Mapping[str, int] | None = None,
) -> Verdict:
    """Return the verdict on the team's plans among the others', from the tick `now` on.

    `standing` robots have no plan yet: they count only as obstacles, for that many ticks. Tasks of
    robots with no plan at all are skipped.
    """
    # With no terminal condition, the plans promise nothing past their end.
    until = now + scenario.horizon if scenario.planner.terminal == "none" else None
    verdict = verify_motion(scenario, team, plans, now, until, standing)
    tasks = open_tasks(scenario, team, plans.keys() - (standing or {}).keys(), now)
    return verify_tasks(scenario, tasks, plans, now, verdict)


def open_tasks(scenario: Scenario, team: tuple[str, ...], known: Set[str], now: int) -> list[Task]:
    """Return the team's tasks that name only `known` robots, and still have a window to judge."""
    tasks = [task for task in scenario.tasks_of(team) if task.formula.robots <= known]
    return [task for task in tasks if not task.once or now <= task.since + task.formula.horizon]


def verify_tasks(
    scenario: Scenario,
    tasks: Sequence[Task],
    plans: Mapping[str, Plan],
    now: int,
    verdict: Verdict | None = None,
) -> Verdict:
    """Return the verdict, with these tasks' open and future windows judged and added to it."""
    verdict = verdict or Verdict()
    for batch in _batches(tasks, plans):
        involved = {name: plans[name] for name in _robots(batch, ()) or tuple(plans)[:1]}
        starts = (plan.loop_start for plan in involved.values())
        loop = max(now, *starts, *(task.since for task in batch))
        last = loop + ticks_to_unroll(involved.values()) - 1
        if scenario.planner.terminal == "none":
            last = now
        for task, first, values in _windows(scenario, batch, tuple(involved), plans, now, last):
            if not (task.once or joint_period(involved.values())):
                in_loop = at_any_phase(scenario, task.formula, plans, loop)
                values = np.concatenate([values[: loop - first], in_loop])
            _judge(verdict, task, values, first, loop, now)
            if task.once and not _holds(values).all():
                ticks = _lateness(scenario, task, involved, last)
                verdict.late[task.name] = ticks
                # Never to do what matters most, such as a charge, is worse than any lost round.
                if ticks == math.inf and all(t.priority <= task.priority for t in scenario.tasks):
                    verdict.lateness.append((task.priority, math.inf))
                verdict.overdue += min(ticks, limits.PLAN_TICKS)
    return verdict


def _batches(tasks: Sequence[Task], plans: Mapping[str, Plan]) -> list[Sequence[Task]]:
    """Return the tasks as one batch if all their robots are in step, and else one by one."""
    names = _robots(tasks, ())
    if names and not joint_period(plans[name] for name in names):
        return [[task] for task in tasks]
    return [tasks] if tasks else []


def verify_motion(
    scenario: Scenario,
    team: tuple[str, ...],
    plans: Mapping[str, Plan],
    now: int,
    until: int | None = None,
    standing: Mapping[str, int] | None = None,
) -> Verdict:
    """Return the verdict on all but the tasks, up to the tick `until` or else forever."""
    verdict = Verdict()
    for name in team:
        robot, plan = scenario.robots[name], plans[name]
        end = max(now, plan.loop_start) + plan.period if until is None else until
        states = plan.states_at(np.arange(now, end + 1))
        _check_limits(verdict, scenario, robot, states, plan.inputs_at(np.arange(now, end + 1)))
        contacts = [verdict.collision]
        if end > now:
            contacts.append(first_contact(scenario, name, plans, now, until, standing))
            if scenario.faults.stopping_room:
                contacts += cramped(scenario, robot, plans, now, until, standing or {})
        verdict.collision = min(filter(None, contacts), default=None)
    return verdict


def loses_nothing(
    scenario: Scenario,
    team: tuple[str, ...],
    before: Mapping[str, Plan],
    after: Mapping[str, Plan],
    now: int,
    until: int,
) -> bool:
    """Return whether the plans `after` are safe from `now` to `until`, and lose no window.

    They must differ from those `before` only in those ticks. Only a task in which some literal
    stops holding needs its windows judged.
    """
    if not verify_motion(scenario, team, after, now, until).clean:
        return False
    tasks = [task for task in scenario.tasks_of(team) if task.formula.robots <= after.keys()]
    ticks = np.arange(now, until + 1)
    old, new = (_trace(scenario, plans, _robots(tasks, team), ticks) for plans in (before, after))

    def at_risk(task: Task) -> bool:
        for literal in literals(task.formula):
            if not literal.robots.isdisjoint(team):
                held = _holds(robustness(literal, old))
                if held.any() and not _holds(robustness(literal, new))[held].all():
                    return True
        return False

    tasks = list(filter(at_risk, tasks))
    windows = (_windows(scenario, tasks, team, plans, now, until) for plans in (before, after))
    pairs = zip(*windows, strict=True)
    return all(_holds(values)[_holds(was)].all() for (*_, was), (*_, values) in pairs)


def _holds(values: Array) -> Array:
    return values >= VIOLATED_BELOW


def _robots(tasks: Sequence[Task], team: tuple[str, ...]) -> set[str]:
    return set(team).union(*(task.formula.robots for task in tasks))


def _trace(scenario: Scenario, plans: Mapping[str, Plan], names: set[str], ticks: Array) -> Trace:
    return Trace(scenario, {name: plans[name].states_at(ticks) for name in names}, {})


def _windows(
    scenario: Scenario,
    tasks: Sequence[Task],
    team: tuple[str, ...],
    plans: Mapping[str, Plan],
    now: int,
    last: int,
) -> Iterator[tuple[Task, int, Array]]:
    """Yield each task, the tick at which its first window opens, and its robustness by window.

    The windows are those that are open now, or that open by the tick `last`.
    """
    horizon = max((task.formula.horizon for task in tasks), default=0)
    start = max(0, now - horizon)
    trace = _trace(scenario, plans, _robots(tasks, team), np.arange(start, last + horizon + 2))
    for task in tasks:
        first = max(task.since, now - task.formula.horizon, 0)
        count = int(first == task.since) if task.once else last - first + 1
        own = trace.cut(first - start, first - start + max(count, 0) + task.formula.horizon + 1)
        yield task, first, robustness(task.formula, own)[: max(count, 0)]


def _judge(verdict: Verdict, task: Task, values: Array, first: int, loop: int, now: int) -> None:
    """Add a task's violated windows to the verdict.

    `values` is its robustness by window from the tick `first` on, and the windows from the tick
    `loop` on come again forever.
    """
    violated = ~_holds(values)
    if violated.any():
        verdict.lost[task.name] = int(violated.sum())
        verdict.lost_jobs += int(task.once)
        verdict.shortfall -= float(values[violated].clip(-1e9).sum())
        closes = first + int(np.flatnonzero(violated)[-1]) + task.formula.horizon
        verdict.lost_until = max(verdict.lost_until, closes)
        in_loop = violated[:0] if task.once else violated[loop - first :]
        if in_loop.any():
            verdict.lost_forever.append(task.name)
        lasting = math.inf if in_loop.any() and in_loop.all() else _longest_run(np.tile(in_loop, 2))
        # Work can wait for a door to open, and the door cannot be driven through late.
        is_barrier = task.urgent and is_invariant(task.formula)
        share = lasting / (task.formula.horizon + 1)
        verdict.lateness.append((task.priority + is_barrier / 2, share))
        verdict.late[task.name] = max(lasting, _longest_run(violated))
        verdict.called |= task.urgent
        breaks = first + 1 + np.flatnonzero(violated[1:] & ~violated[:-1])
        if is_barrier and not task.formula.horizon and (breaks > now).any():
            tick = int(breaks[breaks > now][0])
            verdict.trespass = min(verdict.trespass or tick, tick)


def _lateness(scenario: Scenario, job: Task, plans: Mapping[str, Plan], last: int) -> float:
    """Return the ticks by which a job's deadlines would have to move for the plans to keep it."""

    def holds(ticks: int) -> bool:
        formula = with_deadlines(pushed_negation(job.formula), lambda due: due + ticks)
        trace = _trace(scenario, plans, set(plans), job.since + np.arange(formula.horizon + 1))
        return bool(_holds(robustness(formula, trace))[0])

    most = min(last + 1 - job.since, limits.PLAN_TICKS)
    return bisect.bisect_left(range(most), True, key=holds) if holds(most) else math.inf


def _longest_run(flags: Array) -> int:
    """Return the length of the longest run of true flags."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return int(np.diff(edges)[::2].max(initial=0))


def _check_limits(
    verdict: Verdict, scenario: Scenario, robot: Robot, states: Array, inputs: Array
) -> None:
    """Add to the verdict where (ticks, ...) states and inputs break the dynamics or a limit."""
    if len(states) < 2:
        return
    low, high = robot.input_limits
    drift = np.abs(robot.model.step(states[:-1], inputs[:-1]) - states[1:])
    errors = drift, low - inputs[:-1], inputs[:-1] - high
    verdict.impossible |= not all((error <= _ROUNDING).all() for error in errors)
    excesses = [np.maximum(robot.state_limits[0] - states[1:], states[1:] - robot.state_limits[1])]
    if math.isfinite(robot.top_speed):
        excesses.append(robot.model.speeds(states[1:], inputs[:-1]) - robot.top_speed)
    if scenario.map and scenario.map.speed:
        allowed = scenario.map.speed.at(states[:, robot.model.position[:2]], robot.full_speed)
        excesses.append((robot.model.speeds(states, inputs) - allowed)[1:])
    if math.isfinite(robot.max_jerk):
        excesses.append(np.abs(np.diff(inputs, axis=0)) - robot.max_jerk * scenario.dt)
    verdict.excess += sum(float(excess[excess > _ROUNDING].sum()) for excess in excesses)
