"""A run's events in words, from the agents' reports and the fleet's conditions."""

from __future__ import annotations

import math
from collections import defaultdict, deque
from collections.abc import Iterator

import numpy as np

from stl_mpc_core.conditions.charges import task_name
from stl_mpc_core.conditions.clutter import centres
from stl_mpc_core.conditions.present import NO_CONDITIONS, Conditions, as_it_stands
from stl_mpc_core.fleet.messages import MEANINGS, MOVES_IN_STOP, UNDER_RESERVE, Mode, Report
from stl_mpc_core.results.job_news import JobNews
from stl_mpc_core.results.routine import Routine
from stl_mpc_core.stl.rewrite import givens
from stl_mpc_core.world.curves import lengths
from stl_mpc_core.world.scenario import Scenario, Task

_REPAIR_SECONDS, _REPAIR_TICKS = 4.0, 6  # for a plan to catch up with new conditions
_SAME_CLUTTER = 1.0  # metres within which two finds of clutter count as the same thing
_MOST_CELLS = 20_000  # that have come and gone, and are still drawn


def is_under_its_reserve(scenario: Scenario, report: Report) -> bool:
    """Return whether the robot has a battery, and reports a level under its reserve."""
    robot = scenario.robots.get(report.robot)
    return bool(robot and robot.battery and report.sensed.level < robot.battery.reserve)


class Narrator:
    """A Narrator remembers what has been said of a run, so that it tells only what is new."""

    def __init__(self) -> None:
        self.conditions = NO_CONDITIONS
        self._jobs = JobNews()
        self._said_lost: dict[str, set[str]] = defaultdict(set)  # by robot, tasks said to be lost
        self._regained: dict[str, set[str]] = {}  # by robot, such tasks that it no longer reports
        self._conditions_changed: dict[str, int] = {}  # by robot, the last such tick
        self._lost_since: dict[str, dict[str, int]] = defaultdict(dict)  # by robot and task
        self._blocked: dict[str, tuple[float, ...]] = {}  # by robot, the point last told of
        self._cells: dict[tuple[int, ...], int] = {}  # of clutter, with the tick of each's finding
        self._former_cells: deque[tuple[int, ...]] = deque(maxlen=_MOST_CELLS)

    @property
    def clutter(self) -> list[tuple[int | None, ...]]:
        """Return each cell's column and row, and the ticks from and until which it was known."""
        return [*self._former_cells, *((*cell, since, None) for cell, since in self._cells.items())]

    @property
    def at_risk(self) -> set[str]:
        """Return the tasks that a robot is said not to keep, once a repair has had its time."""
        return set().union(*self._said_lost.values())

    def of_report(
        self, scenario: Scenario, report: Report, known: Report | None, tick: int
    ) -> Iterator[str]:
        """Yield in words what a robot's report adds to `known`, which is its previous one."""
        mode = known.mode if known and known.tick >= 0 else Mode.FOLLOWING
        if report.mode != mode:
            yield MEANINGS[report.mode]
        elif known and report.breaks != known.breaks and mode == Mode.FOLLOWING:
            yield "left its plan, and has a new one"
        sensed = report.sensed
        before = self._blocked.get(report.robot)
        if sensed.blocked and not (before and math.dist(before, sensed.blocked) < _SAME_CLUTTER):
            self._blocked[report.robot] = sensed.blocked
            yield "finds its way blocked at ({:.1f}, {:.1f})".format(*sensed.blocked)
        if sensed.not_charging and not (known and known.sensed.not_charging):
            yield "gains no charge at its dock"
        was_low = known and is_under_its_reserve(scenario, known)
        if is_under_its_reserve(scenario, report) and not was_low:
            yield UNDER_RESERVE
        if sensed.moves_in_stop and not (known and known.sensed.moves_in_stop):
            yield MOVES_IN_STOP
        left_its_plan = not known or report.breaks != known.breaks or mode != Mode.FOLLOWING
        if known and (report.informed, sensed.clutter) != (known.informed, known.sensed.clutter):
            self._conditions_changed[report.robot] = tick
        yield from self._jobs.of_report(scenario, report, tick)
        is_revised = bool(known and known.revision != report.revision)
        yield from self._of_tasks(scenario, report, tick, left_its_plan, is_revised)
        if known and report.mode == Mode.FOLLOWING and report.version != known.version:
            was = dict(zip(known.lost, known.late, strict=False))
            late = [
                f"{task} by {ticks * scenario.dt:g} s"
                for task, ticks in zip(report.lost, report.late, strict=False)
                if ticks < was.get(task, math.inf) - 1
            ]
            if late:
                yield f"will be late with {', '.join(late)}"

    def _of_tasks(
        self, scenario: Scenario, report: Report, tick: int, left_its_plan: bool, is_revised: bool
    ) -> Iterator[str]:
        """Yield the news of tasks that the robot cannot keep, or keeps again.

        New conditions call for a new plan as a matter of course, so they are news only if it fails.
        """
        name = report.robot
        patience = max(_REPAIR_TICKS, _REPAIR_SECONDS / scenario.dt)
        since = {task: self._lost_since[name].get(task, tick) for task in report.lost}
        told, self._lost_since[name] = self._said_lost[name], since
        fresh = [task for task in report.lost if task not in told]
        reason = "the mission has changed" if is_revised else "a neighbour left its plan"
        reason = "it left its plan" if left_its_plan else reason
        if (
            not left_its_plan
            and tick - self._conditions_changed.get(name, -math.inf) <= patience + 1
        ):
            fresh = [task for task in fresh if tick - since[task] >= patience]
            reason = self._blame_conditions(name, fresh)
        elif report.mode == Mode.AT_DOOR:
            reason = "it waits for a door"
        self._said_lost[name] = told.intersection(report.lost).union(fresh)
        never = {
            task for task, late in zip(report.lost, report.late, strict=False) if late == math.inf
        }
        if fresh and never.issuperset(fresh) and (gates := self._closed_gates(scenario, name)):
            yield f"cannot keep {', '.join(fresh)} for now: it waits for {gates}"
        elif fresh:
            yield f"cannot keep {', '.join(fresh)}: {reason}"
        elif told and not report.lost:
            self._regained[name] = told
        # A robot that is paused or held up reports no loss, and yet keeps nothing for sure.
        if name in self._regained and not report.lost and report.mode == Mode.FOLLOWING:
            regained = self._regained.pop(name)
            tasks = (task for task in scenario.tasks if task.name in regained)
            if not any(self._has_run_out(task, tick) for task in tasks):
                yield Routine("keeps every task again")

    def _has_run_out(self, task: Task, tick: int) -> bool:
        """Return whether a job or a call has left the reports only since its deadline passed."""
        if task.once:
            return tick > task.since + task.formula.horizon
        changes = (self.conditions.signals.get(str(atom), ()) for atom in givens(task.formula))
        deadlines = (changed + task.formula.horizon for own in changes for changed, _ in own)
        return any(0 <= tick - deadline <= _REPAIR_TICKS for deadline in deadlines)

    def _closed_gates(self, scenario: Scenario, name: str) -> str:
        """Return the signals that now keep the robot from part of the floor, with their rules."""
        now = as_it_stands(scenario, self.conditions)
        binding = {task.name for task in now.tasks_of([name])} & now.gates
        rules = (task for task in scenario.tasks if task.name in binding)
        return ", and ".join(
            f"{' or '.join(map(str, givens(rule.formula)))} to change (the task {rule.name})"
            for rule in rules
        )

    def _blame_conditions(self, robot: str, lost: list[str]) -> str:
        """Return in words the present conditions that may be why the robot has lost these tasks."""
        conditions = self.conditions
        if lost == [task_name(robot)] and not self._cells:
            return "it cannot be at its dock in time"
        causes = ["clutter is in the way"] * bool(self._cells)
        causes += [f"{name} charges" for name, own in conditions.charges.items() if own.active]
        causes += [f"{name} is at work in {at}" for name, at in conditions.handed_over.items()]
        causes += [f"the door {name} does not open" for name in conditions.stuck]
        return ", and ".join(causes) or "a signal has changed"

    def of_conditions(self, now: Conditions, tick: int) -> Iterator[tuple[str, str]]:
        """Take in newer conditions, and yield each change as (who, what happened)."""
        before = self.conditions
        if now.version <= before.version:
            return
        self.conditions = now
        for name, charge in now.charges.items():
            was = before.charges.get(name)
            if charge.active and not (was and was.active and was.dock == charge.dock):
                yield name, Routine(f"is sent to charge at {charge.dock}")
            if charge.began >= 0 and not (was and was.began == charge.began):
                yield name, Routine(f"charges at {charge.dock}")
            if not charge.active and was and was.active:
                yield name, Routine(f"ends its charge at {charge.dock}")
        for name in sorted({*now.stuck} - {*before.stuck}):
            yield name, "does not open: it counts as a closed way, and is tried again"
        if now.clutter != before.clutter:
            yield from (("the fleet", text) for text in self._of_clutter(now, tick))

    def _of_clutter(self, now: Conditions, tick: int) -> Iterator[str]:
        """Take in the clutter, and yield a line for each piece that has come or gone."""
        before = self._cells
        self._cells = {
            cell: before.get(cell, tick) for cell in map(tuple, now.clutter.taken.tolist())
        }
        gone = sorted(before.keys() - self._cells.keys())
        self._former_cells.extend((*cell, before[cell], tick) for cell in gone)
        found = sorted(self._cells.keys() - before.keys())
        for words, cells, others in (("finds", found, before), ("forgets the", gone, self._cells)):
            points = centres(np.array(cells).reshape(-1, 2))
            # Cells near clutter that stays are no news: a known piece has grown or shrunk.
            for other in centres(np.array(list(others)).reshape(-1, 2)):
                points = points[lengths(points - other) > _SAME_CLUTTER]
            while len(points):
                near = lengths(points - points[0]) <= 2 * _SAME_CLUTTER
                x, y = points[near].mean(axis=0)
                yield Routine(f"{words} clutter at ({x:.1f}, {y:.1f})")
                points = points[~near]
