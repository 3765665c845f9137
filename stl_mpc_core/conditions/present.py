"""The conditions that a fleet shares, and the mission as it stands under them.

The planner and the check see only that mission: obstacles, and tasks about robots.
"""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, lru_cache
from typing import Any

from stl_mpc_core import limits
from stl_mpc_core.conditions.charges import Charge, charge_tasks
from stl_mpc_core.conditions.clutter import FLEET_CELLS, OWN_CELLS, Clutter
from stl_mpc_core.conditions.obligations import Obligations, StatesAt, overdue
from stl_mpc_core.conditions.signals import MOST_CHANGES, Changes
from stl_mpc_core.errors import MessageError
from stl_mpc_core.stl.rewrite import givens
from stl_mpc_core.world.regions import Region
from stl_mpc_core.world.scenario import Scenario, Task

_LONGEST_JSON = 8 * limits.CHANGE_BYTES  # characters; longer text is cut, and so fails to parse


@dataclass(frozen=True)
class Conditions:
    """What the fleet has found out beyond its mission: clutter, signals, charges and doors.

    The scheduler keeps them. An agent adds its own sightings, and what is overdue.
    """

    version: tuple[int, int] = (0, 0)  # the scheduler's epoch, and a count
    clutter: Clutter = field(default_factory=Clutter)
    signals: Mapping[str, Changes] = field(default_factory=dict)
    charges: Mapping[str, Charge] = field(default_factory=dict)  # by robot
    handed_over: Mapping[str, str] = field(default_factory=dict)  # by robot, its region
    overdue: Mapping[str, int] = field(default_factory=dict)  # by task, when a lost window opened
    requested: tuple[str, ...] = ()  # the doors that are asked to be open
    stuck: tuple[str, ...] = ()  # the doors that have not opened when they were asked to

    @cached_property
    def json(self) -> str:
        """The conditions as the text that a message carries."""
        values = {each.name: getattr(self, each.name) for each in fields(self)}
        return json.dumps({**values, "clutter": self.clutter.rows.ravel().tolist()})

    @staticmethod
    @lru_cache(4)
    def from_json(text: str) -> Conditions:
        """Return the conditions that `json` wrote, or raise MessageError if they are malformed."""
        try:
            given = json.loads(text[:_LONGEST_JSON])
            epoch, count = map(_tick_or_count, given["version"])
            return Conditions(
                (epoch, count),
                Clutter.checked(given["clutter"], FLEET_CELLS + OWN_CELLS),
                {
                    name: tuple(
                        (_tick_or_count(tick), bool(value)) for tick, value in own[-MOST_CHANGES:]
                    )
                    for name, own in given["signals"].items()
                },
                {
                    name: Charge(str(dock), *map(_tick_or_count, ticks))
                    for name, (dock, *ticks) in given["charges"].items()
                },
                {name: str(region) for name, region in given["handed_over"].items()},
                {name: _tick_or_count(tick) for name, tick in given["overdue"].items()},
                tuple(map(str, given.get("requested", ()))),
                tuple(map(str, given.get("stuck", ()))),
            )
        except (ValueError, KeyError, TypeError, AttributeError, OverflowError, RecursionError):
            raise MessageError("its conditions are malformed") from None


def _tick_or_count(number: Any) -> int:
    """Return the number if it is a 64-bit integer of -1 or more, or else raise ValueError."""
    if not isinstance(number, int) or not -1 <= number < 2**63:
        raise ValueError
    return number


NO_CONDITIONS = Conditions()


def as_it_stands(
    scenario: Scenario,
    conditions: Conditions = NO_CONDITIONS,
    known: StatesAt = lambda robot, ticks: None,
    now: int = 0,
) -> Scenario:
    """Return the mission at the tick `now`, with the conditions turned into tasks and obstacles.

    `known` gives the robots' states, which say how much of a signal's call they have already done.
    The result is the same object for as long as nothing differs, so that what is built on it is
    kept.
    """
    if not (_names_givens(scenario) or conditions != NO_CONDITIONS):
        return scenario
    obligations = Obligations(scenario, conditions.signals, known, now)
    lost_at = conditions.overdue
    tasks = [
        *scenario.tasks,
        *(overdue(t, lost_at[t.name]) for t in scenario.tasks if t.name in lost_at),
    ]
    tasks = [each for task in tasks for each in obligations.of(task)]
    charges = {
        name: charge
        for name, charge in conditions.charges.items()
        if name in scenario.robots and charge.dock in scenario.regions
    }
    tasks += charge_tasks(scenario, charges, now)
    pending = [each for task in scenario.pending.tasks for each in obligations.of(task, past=False)]
    obstacles = conditions.clutter.obstacles(len(scenario.axes))
    for name, region in conditions.handed_over.items():
        if region in scenario.regions:
            obstacles[f"{region}, where {name} is at work"] = scenario.regions[region]
    for name in scenario.doors.keys() & conditions.stuck:
        obstacles[f"the door {name}"] = scenario.regions[scenario.doors[name].region]
    docking = frozenset(name for name, own in charges.items() if own.active and not own.stay)
    return _assembled(
        scenario, _fields_of(tasks), _fields_of(pending), tuple(obstacles.items()), docking
    )


@lru_cache(16)
def _names_givens(scenario: Scenario) -> bool:
    """Return whether any task names a signal or a battery's level."""
    return any(givens(task.formula) for task in (*scenario.tasks, *scenario.pending.tasks))


_TaskFields = tuple[tuple[Any, ...], ...]


def _fields_of(tasks: list[Task] | tuple[Task, ...]) -> _TaskFields:
    """Return the tasks' fields as tuples, which a cache compares by value."""
    return tuple(tuple(vars(task).values()) for task in tasks)


@lru_cache(16)
def _assembled(
    scenario: Scenario,
    tasks: _TaskFields,
    pending: _TaskFields,
    obstacles: tuple[tuple[str, Region], ...],
    docking: frozenset[str],
) -> Scenario:
    """Return the scenario with these tasks and added obstacles, or itself if nothing differs."""
    if not obstacles and (tasks, pending) == tuple(
        map(_fields_of, (scenario.tasks, scenario.pending.tasks))
    ):
        return scenario
    return replace(
        scenario,
        tasks=tuple(Task(*each) for each in tasks),
        pending=scenario.pending._replace(tasks=tuple(Task(*each) for each in pending)),
        obstacles={**scenario.obstacles, **dict(obstacles)},
        transient=frozenset(name for name, _ in obstacles),
        docking=docking,
        # Rules with no window, by which a signal can close part of the floor.
        gates=frozenset(
            task.name
            for task in (*scenario.tasks, *scenario.pending.tasks)
            if givens(task.formula) and not (task.formula.horizon or task.door)
        ),
    )
