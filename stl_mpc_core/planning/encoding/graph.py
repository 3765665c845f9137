"""Tasks and collision avoidance as one and-or graph over linear inequalities.

Negation is pushed down to the atoms, and equal subformulas share a node. An edge is
(child, ticks ahead). The signals are each robot's states and the middle control point of its
path to the next tick, then the value of each of a user's nonlinear predicates, and last the
robustness that the cost rewards.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from stl_mpc_core import limits
from stl_mpc_core.arrays import Array
from stl_mpc_core.errors import InputError
from stl_mpc_core.planning.margins.directions import ball, compass, supporting_planes
from stl_mpc_core.planning.margins.movers import CLEARANCE
from stl_mpc_core.stl import formula as stl
from stl_mpc_core.stl.rewrite import is_invariant, keeps_apart
from stl_mpc_core.world.regions import Convex
from stl_mpc_core.world.scenario import Scenario, Task
from stl_mpc_core.world.tube import tube_of

STRICT_MARGIN = 1e-4  # keeps a robot off the very edge of what it must avoid
_CERTAIN = 1e6  # the value of an atom that is true whatever the robots do
_MOST_MERGED = 2000  # edges in an "or" that is merged with the ones below it

Edge = tuple[int, int]
Linear = Mapping[int, float]  # signal column to weight


@dataclass(frozen=True)
class Requirement:
    """A Requirement is a root of the graph: a task or a part of one, or a collision to avoid.

    A "task" holds at every tick from `since` on, and a "once" at that tick alone. `other` is the
    robot to keep clear of.
    """

    name: str
    node: int
    kind: Literal["task", "once", "collision"]
    keeps_apart: bool = False
    other: str | None = None
    since: int = 0


class TaskPart(NamedTuple):
    """A TaskPart is a short part of a task. It is `invariant` if the task asks for no visit."""

    formula: stl.Formula
    invariant: bool


class _Atom(NamedTuple):
    """An _Atom is the inequality `linear @ signals + offset >= margin`, at the graph's `node`."""

    node: int
    linear: Linear
    offset: float
    margin: float
    keeps_apart: bool
    invariant: bool
    to_middle: float  # for a side of a place to visit: the metres from it to the middle


@dataclass(frozen=True)
class Gate:
    """A Gate is an "or" of its edges if `any_of`, and else an "and"."""

    any_of: bool
    edges: tuple[Edge, ...]


def _customs(formulas: Iterable[stl.Formula]) -> list[stl.Custom]:
    """Return the user's own predicates that these formulas use, each once."""
    atoms = (node for each in formulas for node in each.walk() if isinstance(node, stl.Predicate))
    quantities = (quantity for atom in atoms for quantity in atom.term.quantities())
    return list(dict.fromkeys(each for each in quantities if isinstance(each, stl.Custom)))


class Graph:
    """The and-or graph of a team's local formula, among `others`.

    Atoms about `absent` robots count as true. With `demands`, those are its only roots.
    """

    def __init__(
        self,
        scenario: Scenario,
        team: tuple[str, ...],
        others: tuple[str, ...],
        absent: frozenset[str],
        demands: tuple[TaskPart, ...] | None = None,
    ) -> None:
        self.scenario = scenario
        self.names = team + others
        self.absent = absent
        self.dimensions = len(scenario.axes)
        widths = [len(scenario.robots[n].model.states) + self.dimensions for n in self.names]
        *starts, after_robots = itertools.accumulate(widths, initial=0)
        roots = scenario.tasks_of(team) if demands is None else demands
        customs = _customs(root.formula for root in roots if scenario.predicates)
        present = (each for each in customs if set(each.robots) <= set(self.names))
        self.custom_columns = {each: after_robots + i for i, each in enumerate(present)}
        self.reward_column = after_robots + len(self.custom_columns)
        self.first_column = dict(zip(self.names, starts, strict=True))
        self.nodes: list[Gate | None] = []  # None marks an atom
        self._known: dict[object, int] = {}
        self._atoms: list[_Atom] = []
        self._apart = self._invariant = False  # of the root that is being built
        if demands is None:
            tasks = scenario.tasks_of(team)
            self.horizon = max((task.formula.horizon for task in tasks), default=0)
            self.requirements = [*map(self._task, tasks), *self._collisions(team)]
        else:
            self.horizon = max((demand.formula.horizon for demand in demands), default=0)
            self.requirements = [self._demand(demand) for demand in demands]
        self._tabulate()

    def _tabulate(self) -> None:
        """Gather the atoms into arrays.

        Atom i is `signals @ weights[:, i] + offsets[i] >= margins[i] + tubes[:, i].sum()`.

        `weights` is (signals, atoms). `tubes` and `involves` are (robots, atoms): the most that a
        robot's tracking error takes off an atom, and whether the atom is about that robot.
        """
        self.atom_nodes = np.array([atom.node for atom in self._atoms], int)
        self.offsets = np.array([atom.offset for atom in self._atoms])
        self.margins = np.array([atom.margin for atom in self._atoms])
        self.keeps_apart = np.array([atom.keeps_apart for atom in self._atoms], bool)
        self.invariant = np.array([atom.invariant for atom in self._atoms], bool)
        self.to_middle = np.array([atom.to_middle for atom in self._atoms])
        self.weights = np.zeros((self.reward_column + 1, len(self._atoms)))
        for i, (_, linear, *_) in enumerate(self._atoms):
            self.weights[list(linear), i] = list(linear.values())
        self.tubes = np.zeros((len(self.names), len(self._atoms)))
        self.involves = np.zeros(self.tubes.shape, bool)
        for i, name in enumerate(self.names):
            robot, first = self.scenario.robots[name], self.first_column[name]
            tube = tube_of(robot, self.scenario.dt)
            n = len(robot.model.states)
            on_state = self.weights[first : first + n].T
            on_waypoint = self.weights[first + n : first + n + self.dimensions].T
            on_error = on_state + on_waypoint @ sum(robot.model.bend)
            own = [at for custom, at in self.custom_columns.items() if name in custom.robots]
            self.involves[i] = on_error.any(axis=1) | self.weights[own].any(axis=0)
            self.tubes[i] = np.abs(on_error @ tube.generators).sum(axis=1)
            self.tubes[i] += tube.slack * np.linalg.norm(on_error[:, robot.model.position], axis=1)

    def _task(self, task: Task) -> Requirement:
        self._apart = keeps_apart(task.formula)
        self._invariant = is_invariant(task.formula)
        node = self._formula(task.formula, True)
        kind: Literal["task", "once"] = "once" if task.once else "task"
        return Requirement(task.name, node, kind, self._apart, since=task.since)

    def _demand(self, demand: TaskPart) -> Requirement:
        self._apart = demand.invariant and keeps_apart(demand.formula)
        self._invariant = demand.invariant
        return Requirement("", self._formula(demand.formula, True), "task", self._apart)

    def _formula(self, formula: stl.Formula, holds: bool) -> int:
        """Return the node of the formula, or of its negation."""
        match formula:
            case stl.Constant(value):
                return self._atom({}, _CERTAIN if value == holds else -_CERTAIN, 0.0)
            case stl.Not(operand):
                return self._formula(operand, not holds)
            case stl.Predicate() | stl.In() if formula.robots & self.absent:
                return self._atom({}, _CERTAIN, 0.0)
            case stl.Predicate(term, strict):
                return self._inequality(term if holds else -term, strict == holds)
            case stl.Crosses(robot, name) if not holds:
                margin = self.scenario.planner.margin
                parts = self.scenario.region(name).outer
                faces = (zip(part.normals, part.offsets + margin, strict=True) for part in parts)
                return self._gate(False, [(self._separated(robot, None, f), 0) for f in faces])
            case stl.In(robot, name):
                region = self.scenario.region(name)
                parts = region.inner if holds else region.outer
                return self._gate(holds, [(self._within(robot, p, holds), 0) for p in parts])
            case stl.AtLeast(count, operands):
                nodes = [self._formula(operand, holds) for operand in operands]
                return self._at_least(count if holds else len(nodes) - count + 1, nodes)
            case stl.Junction(operands):
                edges = [(self._formula(operand, holds), 0) for operand in operands]
                return self._gate(isinstance(formula, stl.Or) == holds, edges)
            case stl.Until(a, b, operand, goal):
                p, q = self._formula(operand, holds), self._formula(goal, holds)
                later = (self._until(p, q, b - a + 1, holds), a)
                return self._gate(not holds, [*((p, k) for k in range(a)), later])
            case stl.Temporal(a, b, operand):
                child = self._formula(operand, holds)
                any_of = isinstance(formula, stl.Eventually) == holds
                return self._gate(any_of, ((child, k) for k in range(a, b + 1)))
        raise TypeError(f"not a formula: {formula!r}")

    def _within(self, robot: str, part: Convex, holds: bool) -> int:
        """Return the node of the robot being inside a convex part, or outside it unless `holds`."""
        sign = 1 if holds else -1
        to_middle = part.inradius if holds and not self._invariant else 0.0
        faces = (
            self._predicate(self._along(robot, -sign * normal), sign * offset, not holds, to_middle)
            for normal, offset in zip(part.normals, part.offsets, strict=True)
        )
        return self._gate(not holds, ((face, 0) for face in faces))

    def _at_least(self, count: int, nodes: list[int]) -> int:
        """Return a node that holds if at least `count` of the nodes do.

        It is a counter: `reached[k]` says that more than k of the nodes so far hold.
        """
        reached: list[int] = []
        for node in nodes:
            with_it = [node, *(self._gate(False, [(node, 0), (one, 0)]) for one in reached)]
            either = zip(with_it, reached, strict=False)
            counted = [self._gate(True, [(p, 0), (q, 0)]) for p, q in either]
            reached = [*counted, with_it[-1]][:count]
        return reached[count - 1]

    def _until(self, p: int, q: int, ticks: int, holds: bool) -> int:
        """Return the node of p until[0, ticks - 1] q, or of its dual unless `holds`.

        It is built by halves, so that a window of n ticks takes log n nodes.
        """
        if ticks == 1:
            return self._gate(not holds, [(p, 0), (q, 0)])
        half = ticks // 2
        early = self._until(p, q, half, holds)
        late = early if ticks == 2 * half else self._until(p, q, ticks - half, holds)
        waited = self._gate(not holds, [*((p, k) for k in range(half)), (late, half)])
        return self._gate(holds, [(early, 0), (waited, 0)])

    def _inequality(self, term: stl.Term, strict: bool) -> int:
        """Return the node of term >= 0.

        An abs or a distance is a maximum of linear terms, so it splits into cases.
        """
        linear: dict[int, float] = {}
        for i, (weight, quantity) in enumerate(term.parts):
            if isinstance(quantity, stl.State | stl.Custom):
                column = self.column_of(quantity)
                linear[column] = linear.get(column, 0.0) + weight
                continue
            rest = stl.Term(term.parts[:i] + term.parts[i + 1 :], term.constant)
            cases = (rest + weight * case for case in self._cases(quantity, weight > 0))
            return self._gate(weight > 0, [(self._inequality(c, strict), 0) for c in cases])
        return self._predicate(linear, term.constant, strict)

    def column_of(self, quantity: stl.State | stl.Custom) -> int:
        """Return the index of the quantity among the signals."""
        if isinstance(quantity, stl.Custom):
            return self.custom_columns[quantity]
        states = self.scenario.robots[quantity.robot].model.states
        return self.first_column[quantity.robot] + states.index(quantity.name)

    def _cases(self, quantity: stl.Abs | stl.Distance, from_below: bool) -> list[stl.Term]:
        """Return terms whose maximum is the quantity.

        For a Euclidean distance it is only a bound: from below, or else from above.
        """
        if isinstance(quantity, stl.Abs):
            return [quantity.term, -quantity.term]
        first = quantity.first
        second = quantity.second
        axes = self.scenario.axes
        if isinstance(second, str):
            gaps = [stl.state(first, axis) - stl.state(second, axis) for axis in axes]
        else:
            gaps = [stl.state(first, axis) - at for axis, at in zip(axes, second, strict=False)]
        directions = np.vstack([np.eye(len(gaps)), -np.eye(len(gaps))])
        if quantity.euclidean:
            directions, overshoot = ball(len(gaps))
            directions = directions if from_below else directions * overshoot
        return [
            sum((gap * w for gap, w in zip(gaps, row, strict=True)), stl.Term())
            for row in directions
        ]

    def _collisions(self, team: tuple[str, ...]) -> Iterable[Requirement]:
        """Yield the requirements that keep each of the team clear of obstacles and other robots."""
        self._apart = self._invariant = True
        robots = self.scenario.robots
        for i, name in enumerate(team):
            for label, obstacle in self.scenario.obstacles.items():
                for part in obstacle.outer:
                    planes = [(n, at + robots[name].radius) for n, at in supporting_planes(part)]
                    node = self._separated(name, None, planes)
                    yield Requirement(f"{name} clear of {label}", node, "collision", True)
            for other in self.names[i + 1 :]:
                if gap := robots[name].radius + robots[other].radius:
                    node = self._separated(
                        name, other, ((d, gap) for d in compass(self.dimensions))
                    )
                    yield Requirement(f"{name} clear of {other}", node, "collision", True, other)

    def _separated(
        self, name: str, other: str | None, planes: Iterable[tuple[Array, float]]
    ) -> int:
        """Return a node that holds if one of the planes keeps the robot clear for a whole tick.

        A path stays within its three control points, so one plane must clear all three.
        """
        options = []
        for normal, offset in planes:
            end, middle = (
                self._atom(
                    {**self._along(name, normal, mid), **self._along(other, -normal, mid)},
                    -offset,
                    CLEARANCE,
                )
                for mid in (False, True)
            )
            options.append((self._gate(False, [(end, 0), (middle, 0), (end, 1)]), 0))
        return self._gate(True, options)

    def _along(self, robot: str | None, direction: Array, waypoint: bool = False) -> Linear:
        """Return the robot's position, or its waypoint, along a direction; no terms for None."""
        if robot is None:
            return {}
        model = self.scenario.robots[robot].model
        own = len(model.states) + np.arange(self.dimensions) if waypoint else model.position
        return dict(zip((self.first_column[robot] + own).tolist(), direction.tolist(), strict=True))

    def _predicate(
        self, linear: Linear, offset: float, strict: bool, to_middle: float = 0.0
    ) -> int:
        """Return the node of a task's inequality, with its margin and any rewarded robustness."""
        if self.scenario.planner.cost.robustness:
            linear = {**linear, self.reward_column: -1.0}
        margin = max(self.scenario.planner.margin, STRICT_MARGIN if strict else 0.0)
        return self._atom(linear, offset, margin, to_middle)

    def _atom(self, linear: Linear, offset: float, margin: float, to_middle: float = 0.0) -> int:
        terms = tuple(sorted(linear.items()))
        key = (terms, offset, margin, self._apart, self._invariant, to_middle)
        if key not in self._known:
            if len(self._atoms) >= limits.PROBLEM_ATOMS:
                raise InputError(
                    f"the tasks of {self.names[0]} need over {limits.PROBLEM_ATOMS} inequalities;"
                    " use fewer abs and dist terms in one comparison"
                )
            self._known[key] = len(self.nodes)
            self._atoms.append(_Atom(len(self.nodes), linear, *key[1:]))
            self.nodes.append(None)
        return self._known[key]

    def _gate(self, any_of: bool, edges: Iterable[Edge]) -> int:
        """Return the node of an "or" or an "and" of these edges, which is added if it is new."""
        given = list(dict.fromkeys(edges))
        merged: set[Edge] = set()
        for child, ahead in given:
            below = self.nodes[child]
            # An "or" inside an "or" would cost a binary of its own.
            if below and any_of and below.any_of and len(given) * len(below.edges) <= _MOST_MERGED:
                merged.update((node, ahead + more) for node, more in below.edges)
            else:
                merged.add((child, ahead))
        gate = Gate(any_of, tuple(sorted(merged)))
        if len(merged) == 1 and gate.edges[0][1] == 0:
            return gate.edges[0][0]
        if gate not in self._known:
            self._known[gate] = len(self.nodes)
            self.nodes.append(gate)
        return self._known[gate]
