"""The conditions as the scheduler keeps them. It alone says at which tick a signal changed."""

from __future__ import annotations

import math
from collections import defaultdict, deque
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache

import numpy as np

from stl_mpc_core.conditions import clutter
from stl_mpc_core.conditions.obligations import OVERDUE_FACTOR, Obligations, initially
from stl_mpc_core.conditions.present import NO_CONDITIONS
from stl_mpc_core.conditions.signals import Changes, flickers, recent, with_value
from stl_mpc_core.fleet.messages import Mode, Report
from stl_mpc_core.fleet.scheduling.door_keeper import DoorKeeper
from stl_mpc_core.fleet.scheduling.roster import Roster
from stl_mpc_core.fleet.scheduling.short_charges import undone_work, with_time_for
from stl_mpc_core.stl import formula as stl
from stl_mpc_core.stl.rewrite import givens
from stl_mpc_core.stl.robustness import VIOLATED_BELOW, robustness
from stl_mpc_core.world.scenario import Scenario
from stl_mpc_core.world.trace import Trace

_SPARE_TICKS = 10  # of a signal's past, beyond what overdue work can ask about
_MOST_HEARD = 4  # changes of one signal that wait for the next step; older ones are dropped


class Blackboard:
    """The scheduler's copy of the conditions. Agents keep them too, so they outlast it.

    It adds to `released` the robots whose plans still answer a signal that has ceased.
    """

    def __init__(self, released: set[str]) -> None:
        self.conditions = NO_CONDITIONS
        self.roster = Roster()
        self._released = released
        self._flickering: set[str] = set()  # the signals for which plans allow both values
        self._doors = DoorKeeper()
        # By signal, the changes that are not yet in the conditions.
        self._heard: dict[str, deque[tuple[int, bool]]] = defaultdict(
            lambda: deque(maxlen=_MOST_HEARD)
        )
        self._merged: dict[str, clutter.Clutter] = {}  # by robot, its last sightings
        self._cut_off_since: int | None = None  # the tick, while some work cannot be reached

    def signal(self, name: str, value: bool, tick: int) -> None:
        """Note a signal's value from that tick on. Before the start, only the last one counts."""
        heard = self._heard[name]
        if tick < 0:
            heard.clear()
        if not heard or heard[-1][1] != value:
            heard.append((tick, value))

    def hear(self, report: Report) -> None:
        """Take an agent's conditions if they are newer, as they are after a restart."""
        if report.conditions and report.conditions.version > self.conditions.version:
            self.conditions = report.conditions

    def step(
        self, scenario: Scenario, reports: Mapping[str, Report], epoch: int, tick: int
    ) -> None:
        """Bring the conditions up to date, from the reports of the robots that are on the floor."""
        before = self.conditions
        found = before.clutter
        for name, report in reports.items():
            if report.sensed.clutter != self._merged.get(name):
                self._merged[name] = report.sensed.clutter
                found = found.merged(report.sensed.clutter, clutter.FLEET_CELLS)
        if found:
            found = found.since(tick - clutter.memory(scenario))
            found = self._doubted(found, reports, tick, clutter.second_look(scenario))
        signals = self._signals(scenario, reports, tick)
        flickering = {name for name, own in signals.items() if flickers(own, tick, scenario.dt)}
        if signals != before.signals or flickering != self._flickering:
            self._flickering = flickering
            self._released.update(_answering_no_call(scenario, reports, signals, tick))
        charges = self.roster.step(scenario, reports, before, tick)
        if charges:
            work = undone_work(scenario, reports)
            charges = with_time_for(work, scenario, reports, charges, tick)
        handed = {name: at for name, own in reports.items() if (at := own.sensed.handed_over)}
        now = replace(before, clutter=found, signals=signals, charges=charges, handed_over=handed)
        requested, stuck = self._doors.step(scenario, reports, now, tick)
        now = replace(now, requested=requested, stuck=stuck)
        if now != before:
            self.conditions = replace(now, version=(epoch, before.version[1] + 1))

    def _doubted(
        self, found: clutter.Clutter, reports: Mapping[str, Report], tick: int, patience: int
    ) -> clutter.Clutter:
        """Return the clutter, with what nobody has seen lately cleared if work stays cut off.

        That sends a robot to look again, after `patience` ticks in which none has been held up.
        """
        is_cut_off = any(math.inf in report.late for report in reports.values())
        is_held_up = any(
            report.mode > Mode.FOLLOWING and report.need for report in reports.values()
        )
        if is_held_up or not is_cut_off or self._cut_off_since is None:
            self._cut_off_since = tick if is_cut_off else None
        elif self._cut_off_since < (oldest := tick - patience):
            self._cut_off_since = tick
            doubtful = found.where(found.rows[:, clutter.TICK] < oldest).taken
            return found.merged(
                clutter.Clutter.of(doubtful, tick, clutter.CLEAR), clutter.FLEET_CELLS
            )
        return found

    def _signals(
        self, scenario: Scenario, reports: Mapping[str, Report], tick: int
    ) -> dict[str, Changes]:
        """Return each signal's changes, with those newly heard and those of the battery levels."""
        signals = dict(self.conditions.signals)

        def set_value(name: str, initial: bool, since: int, value: bool) -> None:
            changes = with_value(signals.get(name, ()), initial, max(since, tick), value)
            if changes != signals.get(name, ()):
                oldest = tick - OVERDUE_FACTOR * scenario.horizon - _SPARE_TICKS
                signals[name] = recent(changes, oldest)

        for name in self._heard.keys() & scenario.signals.keys():
            for since, value in self._heard.pop(name):
                set_value(name, scenario.signals[name].initial, since, value)
        for atom in _comparisons(scenario):
            levels = {name: reports[name].sensed.level for name in atom.robots & reports.keys()}
            if len(levels) == len(atom.robots) and math.isfinite(sum(levels.values())):
                readings = {(name, stl.BATTERY): np.array([own]) for name, own in levels.items()}
                one_tick = Trace(scenario, {"": np.zeros((1, 0))}, {}, None, readings)
                holds = bool(robustness(atom, one_tick)[0] >= VIOLATED_BELOW)
                set_value(str(atom), initially(scenario, atom), tick, holds)
        return signals


def _answering_no_call(
    scenario: Scenario, reports: Mapping[str, Report], signals: Mapping[str, Changes], tick: int
) -> list[str]:
    """Return the robots with a stop for a task that the signals' present values do not call for.

    Their plans still pass the check, so nothing else would end those visits.
    """
    obligations = Obligations(scenario, signals, lambda robot, ticks: None, tick)
    idle = {task.name for task in scenario.tasks if not obligations.of(task, past=False)}
    return [n for n, own in reports.items() if any(idle & {*stop.tasks} for stop in own.schedule)]


@lru_cache(4)
def _comparisons(scenario: Scenario) -> list[stl.Formula]:
    """Return the tasks' comparisons of battery levels. To a plan, each is one more signal."""
    tasks = (*scenario.tasks, *scenario.pending.tasks)
    atoms = dict.fromkeys(atom for task in tasks for atom in givens(task.formula))
    return [atom for atom in atoms if isinstance(atom, stl.Predicate)]
