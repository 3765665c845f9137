"""Reads tasks as visits with deadlines, and as rules about the floor.

The reading may ask for more than a task does, and may miss some of it. Neither makes a plan
wrong, since the LP and the check work from the formulas themselves.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from stl_mpc_core.stl import formula as stl
from stl_mpc_core.stl.rewrite import pushed_negation, split
from stl_mpc_core.world.scenario import Task

_MOMENTS = (0.03, 0.1, 0.4, 1.0)  # for each variant: how far into its window a visit is set


class Stay(NamedTuple):
    """One way to serve a visit: this robot meets `place` on `dwell` + 1 ticks in a row."""

    robot: str
    place: stl.Formula  # about that robot alone, at one tick
    dwell: int = 0


@dataclass(frozen=True)
class Visit:
    """Its first stay must begin from the tick `earliest` to the tick `due`.

    With a `gap`, each later stay must begin at most that many ticks after the one before. With a
    `trigger`, it is a response: the two ticks count from any moment at which the trigger holds.
    """

    task: str
    options: tuple[Stay, ...]
    earliest: int
    due: int
    gap: int | None = None
    trigger: Stay | None = None
    pending: int | None = None  # the tick at which a response that has been triggered is due
    opens: stl.Formula | None = None  # a rule for the robot, which this visit lifts
    directly: bool = False  # whether a response must be the very next stop after its trigger
    exact: bool = False  # whether the task cannot hold without it; its places are then regions


class Meeting(NamedTuple):
    """A visit whose `goal` names several robots at one tick. It holds for `dwell` more."""

    task: str
    goal: stl.Formula
    dwell: int
    earliest: int
    due: int
    gap: int | None


class Zone(NamedTuple):
    """A region in which at `most` so many of these robots may be at a time."""

    region: str
    robots: frozenset[str]
    most: int


@dataclass
class Reading:
    visits: list[Visit] = field(default_factory=list)
    rules: dict[str, list[stl.Formula]] = field(default_factory=lambda: defaultdict(list))
    meetings: list[Meeting] = field(default_factory=list)
    zones: list[Zone] = field(default_factory=list)
    unread: list[str] = field(default_factory=list)  # tasks that ask for something else in time


def read_tasks(tasks: Iterable[Task], variant: int = 0) -> Reading:
    """Where a task can be read in several ways, each `variant` takes another."""
    reading = Reading()
    for task in tasks:
        reader = _Reader(reading, task, variant)
        formula = pushed_negation(task.formula)
        if task.once:
            reader.once(formula, task.since)
        else:
            reader.recurring(formula, task.since)
    return reading


def conjuncts(tasks: Iterable[Task]) -> list[Task]:
    """A task for each operand of a task's outermost "and", under the same name."""
    return [
        replace(task, formula=part)
        for task in tasks
        for part in split(pushed_negation(task.formula), stl.And)
    ]


def stays(formula: stl.Formula) -> tuple[Stay, ...]:
    """Ways for one robot to make the formula hold, by being somewhere for a while."""
    if formula.horizon == 0 and len(formula.robots) == 1:
        (robot,) = formula.robots
        return tuple(Stay(robot, place) for place in split(formula, stl.Or))
    if isinstance(formula, stl.Or):
        return tuple(stay for operand in formula.operands for stay in stays(operand))
    if isinstance(formula, stl.Always):
        return tuple(s._replace(dwell=s.dwell + formula.b) for s in stays(formula.operand))
    if isinstance(formula, stl.And) and len(formula.robots) == 1:
        parts = [stays(operand) for operand in formula.operands]
        if all(len(options) == 1 for options in parts):
            place = stl.And(tuple(options[0].place for options in parts))
            return (Stay(parts[0][0].robot, place, max(options[0].dwell for options in parts)),)
    return ()


def _is_plain(goal: stl.Formula) -> bool:
    """Whether `stays` lists every way to meet the goal."""
    options = split(goal, stl.Or)
    held = (
        each.operand if isinstance(each, stl.Always) and not each.a else each for each in options
    )
    return all(isinstance(each, stl.In) for each in held)


def _is_meeting(goal: stl.Formula) -> bool:
    """Whether it names several robots at one tick, and only distances tie them together."""

    def is_plain(part: stl.Formula) -> bool:
        if len(part.robots) > 1 and isinstance(part, stl.Predicate):
            return all(isinstance(quantity, stl.Distance) for _, quantity in part.term.parts)
        return len(part.robots) <= 1

    return not goal.horizon and len(goal.robots) > 1 and all(map(is_plain, split(goal, stl.And)))


def _zone(formula: stl.Formula) -> Zone | None:
    """From `count(g in r) <= k`, or from `not (a in r and b in r)`."""
    if not isinstance(formula, stl.Or | stl.AtLeast):
        return None
    kept_out = formula.count if isinstance(formula, stl.AtLeast) else 1
    atoms = [each.operand for each in formula.operands if isinstance(each, stl.Not)]
    regions = [atom.region for atom in atoms if isinstance(atom, stl.In)]
    if len(regions) == len(formula.operands) and len(set(regions)) == 1:
        return Zone(regions[0], formula.robots, len(regions) - kept_out)
    return None


def _is_rule(formula: stl.Formula) -> bool:
    return formula.horizon == 0 and len(formula.robots) == 1


class _Reader:
    def __init__(self, reading: Reading, task: Task, variant: int, exact: bool = True) -> None:
        self.reading = reading
        self.source = task
        self.variant = variant
        self.exact = exact
        self.task = task.name

    @property
    def stricter(self) -> _Reader:
        """For a reading that is enough for the task, but that the task does not need."""
        return _Reader(self.reading, self.source, self.variant, exact=False)

    def recurring(self, formula: stl.Formula, first: int) -> None:
        """The formula must hold at every tick from `first` on."""
        match formula:
            case stl.And(operands):
                for operand in operands:
                    self.recurring(operand, first)
            case stl.Always(a, _, operand):
                self.recurring(operand, first + a)
            case stl.Until(a, b, operand, goal):
                self.recurring(operand, first)
                self.recurring(stl.Eventually(a, b, goal), first)
            case stl.Eventually(a, b, operand):
                self._visit(operand, first + a, first + b, gap=b - a + 1)
            case _ if _is_rule(formula) and first == self.source.since:
                self.reading.rules[min(formula.robots)].append(formula)
            case _ if zone := _zone(formula):
                self.reading.zones.append(zone)
            case stl.Or(operands) if formula.horizon:
                self._response(operands, first)
            case _ if options := stays(formula):
                self._add(Visit(self.task, options, first, first, gap=1))

    def once(self, formula: stl.Formula, tick: int) -> None:
        match formula:
            case stl.And(operands):
                for operand in operands:
                    self.once(operand, tick)
            case stl.Eventually(a, b, operand):
                self._visit(operand, tick + a, tick + b)
            case stl.Always(a, b, operand):
                self._throughout(operand, tick + a, tick + b)
            case stl.Until(a, b, operand, goal) if _is_rule(operand) and stays(goal):
                own = goal.robots == operand.robots
                opens = operand if own else None
                visit = Visit(self.task, stays(goal), tick + a, tick + b, opens=opens)
                self._add(replace(visit, exact=_is_plain(goal)))
                if not own:
                    self._throughout(operand, tick, tick + b)
            case stl.Until(a, _, operand, goal):
                self.stricter.once(stl.Always(0, a, operand) if a else operand, tick)
                self.stricter.once(goal, tick + a)
            case stl.Or(operands) if formula.horizon:
                timed = [operand for operand in operands if operand.horizon]
                self.stricter.once(timed[self.variant % len(timed)], tick)

    def _throughout(self, formula: stl.Formula, first: int, last: int) -> None:
        """A rule that ends is either kept for good, or kept by staying in one place."""
        for part in split(formula, stl.And):
            if (
                part.horizon == 0
                and (first > self.source.since or self.variant % 2)
                and stays(part)
            ):
                self.stricter._visit(stl.Always(0, last - first, part), first, first)
            else:
                self.stricter.recurring(part, first)

    def _response(self, operands: tuple[stl.Formula, ...], first: int) -> None:
        """The or of conditions that hold now, and of things to do in time."""
        timed = [operand for operand in operands if operand.horizon]
        excuses = [operand for operand in operands if not operand.horizon]
        if all(isinstance(each, stl.Eventually) for each in timed):
            windows = [each for each in timed if isinstance(each, stl.Eventually)]
            a = max(each.a for each in windows)
            b = min(each.b for each in windows)
            if a <= b:
                timed = [stl.Eventually(a, b, stl.Or(tuple(each.operand for each in windows)))]
        answer = timed[self.variant // 2 % len(timed)]
        trigger = pushed_negation(stl.Not(stl.Or(tuple(excuses)))) if excuses else None
        if trigger is not None and _is_rule(trigger) and not self.variant % 2:
            source = Stay(min(trigger.robots), trigger)
            if self._follow(source, answer):
                return
        self.stricter.recurring(answer, first)

    def _follow(self, source: Stay, answer: stl.Formula) -> bool:
        """Read `answer` as the same robot's response to being at the source."""
        directly = False
        if isinstance(answer, stl.Until):
            directly = self.variant >= 2  # no other stop can then break the operand
            answer = stl.Eventually(answer.a, answer.b, answer.goal)
        if not isinstance(answer, stl.Eventually):
            return False
        now, later = _now_and_later(answer.operand)
        options = tuple(stay for stay in now if stay.robot == source.robot)
        if options:
            response = Visit(self.task, options, answer.a, answer.b, trigger=source)
            self.stricter._add(replace(response, directly=directly))
            self._then(options, later)
        return bool(options)

    def _then(self, options: tuple[Stay, ...], later: list[stl.Formula]) -> None:
        for answer in later:
            if not all([self._follow(option, answer) for option in options]):  # noqa: C419
                self.reading.unread.append(self.task)

    def _visit(self, goal: stl.Formula, earliest: int, due: int, gap: int | None = None) -> None:
        if isinstance(goal, stl.Eventually):
            wider = None if gap is None else gap + goal.b - goal.a
            self._visit(goal.operand, earliest + goal.a, due + goal.b, wider)
            return
        if isinstance(goal, stl.Always) and goal.a:
            held = stl.Always(0, goal.b - goal.a, goal.operand)
            self._visit(held, earliest + goal.a, due + goal.a, gap)
            return
        options, later = _now_and_later(goal)
        if not options and isinstance(goal, stl.Or) and len(goal.robots) == 1:
            way = goal.operands[self.variant % len(goal.operands)]
            self.stricter._visit(way, earliest, due, gap)
            return
        if not options:
            dwell, moment = (goal.b, goal.operand) if isinstance(goal, stl.Always) else (0, goal)
            if _is_meeting(moment):
                self.reading.meetings.append(Meeting(self.task, moment, dwell, earliest, due, gap))
            else:
                self.reading.unread.append(self.task)
            return
        visit = Visit(self.task, options, earliest, due, gap, exact=_is_plain(goal))
        if not later or (self._can_follow(options, later) and (gap or not self.variant)):
            self._add(visit)
            self._then(options, later)
        elif gap:  # what comes later is kept at every tick, and so after each visit
            self._add(visit)
            self.stricter.recurring(stl.all_of(later), earliest)
        else:  # with a tick set for the visit, what comes later has its own deadlines
            tick = earliest + round(_MOMENTS[self.variant] * (due - earliest))
            self.stricter._add(replace(visit, earliest=tick, due=tick))
            self.stricter.once(stl.all_of(later), tick)

    def _can_follow(self, options: tuple[Stay, ...], later: list[stl.Formula]) -> bool:
        """Whether whoever makes the visit can also do all that comes later."""
        trial = _Reader(Reading(), self.source, self.variant)
        trial._then(options, later)
        return not trial.reading.unread

    def _add(self, visit: Visit) -> None:
        self.reading.visits.append(replace(visit, exact=visit.exact and self.exact))


def _now_and_later(goal: stl.Formula) -> tuple[tuple[Stay, ...], list[stl.Formula]]:
    """A goal such as "at the shelf, and then at the dock in time" as its two parts."""
    parts = split(goal, stl.And)
    later: list[stl.Formula] = [p for p in parts if isinstance(p, stl.Eventually | stl.Until)]
    now = [part for part in parts if not isinstance(part, stl.Eventually | stl.Until)]
    if not now:
        return (), later
    return stays(now[0] if len(now) == 1 else stl.And(tuple(now))), later
