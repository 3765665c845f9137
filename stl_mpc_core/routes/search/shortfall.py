"""The search's score: about how many ticks of driving a formula is from holding.

It is 0 exactly where the formula holds. Ticks count from the anchor, so the past is negative.
"""

from __future__ import annotations

import random
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stl_mpc_core import tuning
from stl_mpc_core.arrays import Array
from stl_mpc_core.routes.search.places import FAR, Places, as_complex, as_points
from stl_mpc_core.routes.search.proposal import Layout
from stl_mpc_core.stl import formula as stl
from stl_mpc_core.stl.rewrite import pushed_negation, state_names
from stl_mpc_core.stl.robustness import VIOLATED_BELOW, robustness
from stl_mpc_core.world.scenario import Scenario
from stl_mpc_core.world.trace import Trace

_AHEAD = 500  # ticks of a leaf beyond those that are asked for, which other tasks may need

StatesAt = Callable[[str, Array], Array]  # a robot's states at these ticks, by its present plan


@dataclass(eq=False)
class Subformula:
    """A Subformula is a formula with negation pushed down.

    A leaf is an atom, or a place for one robot.
    """

    formula: stl.Formula
    children: tuple[Subformula, ...] = ()
    robots: tuple[int, ...] = ()  # of a leaf: those of the team that it names
    past: Array | None = None  # of a leaf: its shortfall up to and at the anchor
    table: Array | None = None  # of a place: its shortfall at each node of the lattice


class LeafSpan(NamedTuple):
    """A LeafSpan is a leaf that should hold from one tick to another."""

    leaf: Subformula
    first: int
    last: int


class InThePlane:
    """Signals for the monitor, from positions alone."""

    def __init__(self, scenario: Scenario, positions: dict[str, Array]) -> None:
        self.scenario = scenario
        self.positions = positions

    def __len__(self) -> int:
        return len(next(iter(self.positions.values())))

    def column(self, robot: str, name: str) -> Array:
        values = self.positions[robot]
        if name.startswith("v"):
            values = np.gradient(values) / self.scenario.dt
        return values.real if name.endswith("x") else values.imag

    def position(self, robot: str) -> Array:
        return as_points(self.positions[robot])

    def depth(self, robot: str, region: str) -> Array:
        return self.scenario.region(region).depth_from_above(self.position(robot))

    deepest = depth


def is_place(formula: stl.Formula) -> bool:
    """Return whether the formula is only about where one robot is in the plane, at one tick."""
    return not formula.horizon and len(formula.robots) == 1 and state_names(formula) <= {"x", "y"}


class Formulas:
    """The subformulas of one team's tasks, each made once and kept in `nodes`.

    The last `past` ticks, and the robots outside the team, are constants that `known` gives.
    """

    def __init__(
        self, scenario: Scenario, team: Sequence[str], places: Places, known: StatesAt, past: int
    ) -> None:
        self.scenario = scenario
        self.team = team
        self.places = places
        self.known = known
        self.past = past
        self.nodes: dict[stl.Formula, Subformula] = {}
        self._given: dict[Subformula | str, Array] = {}

    def node(self, formula: stl.Formula) -> Subformula:
        if formula not in self.nodes:
            self.nodes[formula] = self._new_node(formula)
        return self.nodes[formula]

    def _new_node(self, formula: stl.Formula) -> Subformula:
        inner = formula.operand if isinstance(formula, stl.Not) else formula
        if inner.children and not is_place(formula):
            sides = (pushed_negation(each, inner is formula) for each in inner.children)
            return Subformula(formula, tuple(map(self.node, sides)))
        robots = tuple(robot for robot, name in enumerate(self.team) if name in formula.robots)
        table = self.places.ticks_to(robots[0], formula) if robots and is_place(formula) else None
        return Subformula(
            formula, (), robots, self._judged(formula, np.arange(-self.past, 1)), table
        )

    def _judged(self, formula: stl.Formula, ticks: Array) -> Array:
        """Return (ticks,): 0 where the formula holds on the present plans, and FAR elsewhere."""
        states = {name: self.known(name, ticks) for name in formula.robots or self.team}
        return FAR * (robustness(formula, Trace(self.scenario, states, {})) < VIOLATED_BELOW)

    def given(self, key: Subformula | str, ticks: int) -> Array:
        """Return (ticks,) from the anchor on: the shortfall of a leaf about other robots.

        Given such a robot's name, it returns its positions.
        """
        if len(self._given.get(key, ())) < ticks:
            rows = np.arange(2 * ticks)
            if isinstance(key, Subformula):
                self._given[key] = self._judged(key.formula, rows)
            else:
                plane = self.scenario.robots[key].model.position[:2]
                self._given[key] = as_complex(self.known(key, rows)[:, plane])
        return self._given[key][:ticks]


class Shortfall:
    """A Shortfall says how far formulas are from holding on one layout, for so many ticks.

    With no layout it is a bound: the least for any.
    """

    def __init__(self, formulas: Formulas, layout: Layout | None, ticks: int) -> None:
        self.formulas = formulas
        self.layout = layout
        self.ticks = ticks
        self.work = 0  # values computed, and a thousand for each array
        self._leaves: dict[Subformula, Array] = {}

    def position(self, name: str) -> Array:
        team = self.formulas.team
        if self.layout and name in team:
            return self.layout.points(team.index(name), self.ticks)
        return self.formulas.given(name, self.ticks)

    def _future(self, leaf: Subformula, ticks: int) -> Array:
        """Return (ticks,): the leaf's shortfall from the anchor on."""
        formulas, layout = self.formulas, self.layout
        if not leaf.robots:
            return formulas.given(leaf, ticks)
        robot = leaf.robots[0]
        if leaf.table is not None and layout:
            return leaf.table[layout.nodes(robot, ticks)]
        if leaf.table is not None:
            soonest = leaf.table[formulas.places.node(robot, robot)]
            at_best = 0.9 * soonest - 2  # under the estimate, since this is to be a bound
            return (at_best - np.arange(ticks)).clip(0) * (soonest < FAR)
        if not layout or not state_names(leaf.formula) <= {"x", "y", "vx", "vy"}:
            return np.zeros(ticks)  # it is left to the LP
        positions = {name: self.position(name)[:ticks] for name in leaf.formula.robots}
        values = robustness(leaf.formula, InThePlane(formulas.scenario, positions))
        mover = formulas.places.lattices[robot].mover
        missing = len(positions) * mover.depth - values
        self.work += 8 * (1000 + ticks)
        return np.where(missing > 0, np.minimum(0.5 + missing / mover.speed, FAR), 0.0)

    def of(self, node: Subformula, first: int, count: int) -> Array:
        """Return (count,): the node's shortfall at each tick from `first` on."""
        from scipy.ndimage import minimum_filter1d

        self.work += 1000 + count
        formula = node.formula
        if node.past is not None:
            if len(self._leaves.get(node, ())) < self.formulas.past + first + count:
                future = self._future(node, min(self.ticks, max(first + count, 0) + _AHEAD))
                self._leaves[node] = np.concatenate([node.past, future[1:]])
            first += self.formulas.past
            return self._leaves[node][first : first + count]
        if isinstance(formula, stl.Junction | stl.AtLeast):
            parts = np.array([self.of(child, first, count) for child in node.children])
            if isinstance(formula, stl.AtLeast):
                return np.sort(parts, axis=0)[: formula.count].sum(axis=0)
            return parts.sum(axis=0) if isinstance(formula, stl.And) else parts.min(axis=0)

        def least(values: Array) -> Array:
            width = b - a + 1
            return minimum_filter1d(values[a:], width, origin=-(width // 2))[:count]

        a, b = _bounds(formula)
        p, *goal = (self.of(child, first, count + b) for child in node.children)
        if isinstance(formula, stl.Eventually):
            return least(p)
        # Sums tell a short lapse from a long one. Their roots keep them to the scale of the rest.
        sums = np.concatenate([[0.0], (goal[0] if isinstance(formula, stl.Not) else p).cumsum()])
        if isinstance(formula, stl.Always):
            return np.sqrt(sums[b + 1 :] - sums[a : a + count])
        if isinstance(formula, stl.Until):
            return np.sqrt(least(goal[0] ** 2 + sums[1:]) - sums[:count])
        ticks = np.arange(count)  # not until: the second side is needed until the first holds
        releases = np.append(np.flatnonzero(p == 0), count + b)
        ends = releases[np.searchsorted(releases, ticks)].clip(ticks + a, ticks + b + 1)
        return np.sqrt(sums[ends] - sums[a : a + count])

    def demands(self, node: Subformula, tick: int, rng: random.Random) -> Iterator[LeafSpan]:
        """Yield leaves, with their ticks, that bring the node nearer to holding at `tick`."""
        formula = node.formula
        if not node.children:
            yield LeafSpan(node, tick, tick)
        elif isinstance(formula, stl.Junction | stl.AtLeast):
            values = np.array([self.of(child, tick, 1)[0] for child in node.children])
            failing = [child for child, value in zip(node.children, values, strict=True) if value]
            if not isinstance(formula, stl.And):
                failing = [node.children[_pick(np.where(values > 0, values, FAR), rng)]]
            elif failing and rng.random() < tuning.ODDS_ONE_OPERAND:
                failing = [rng.choice(failing)]
            for child in failing:
                yield from self.demands(child, tick, rng)
        else:
            a, b = _bounds(formula)
            p, q = node.children[0], node.children[-1]
            if isinstance(formula, stl.Not) and rng.random() < tuning.ODDS_RELEASE:
                lapse = a + int((self.of(q, tick + a, b - a + 1) > 0).argmax())
                yield from self._sometime(p, tick, tick + lapse, rng)
            elif isinstance(formula, stl.Always | stl.Not):
                yield from self._throughout(q, tick + a, tick + b, rng)
            else:
                reached = tick + a + _pick(self.of(q, tick + a, b - a + 1), rng)
                if isinstance(formula, stl.Until) and rng.random() < tuning.ODDS_LEFT_SIDE:
                    yield from self._throughout(p, tick, reached, rng)
                yield from self._throughout(q, reached, reached, rng)

    def _sometime(
        self, node: Subformula, first: int, last: int, rng: random.Random
    ) -> Iterator[LeafSpan]:
        """Return the demands for the node to hold at one tick from `first` to `last`."""
        return self.demands(node, first + _pick(self.of(node, first, last - first + 1), rng), rng)

    def _throughout(
        self, node: Subformula, first: int, last: int, rng: random.Random
    ) -> Iterator[LeafSpan]:
        """Yield the demands that mend one of the node's failures from `first` to `last`."""
        failing = first + np.flatnonzero(self.of(node, first, last - first + 1))
        if len(failing):
            tick = int(rng.choice(failing))
            whole = not node.formula.horizon and rng.random() < tuning.ODDS_WHOLE_SPAN
            for demand in self.demands(node, tick, rng):
                yield LeafSpan(demand.leaf, first, last) if whole else demand


def _bounds(formula: stl.Formula) -> tuple[int, int]:
    window = formula.operand if isinstance(formula, stl.Not) else formula
    assert isinstance(window, stl.Temporal)
    return window.a, window.b


def _pick(shortfalls: Array, rng: random.Random) -> int:
    """Return an index: often where least is missing, and else anywhere that can be mended."""
    least = shortfalls.min()
    most = least if rng.random() < tuning.ODDS_NEAREST else max(least, FAR - 1)
    return int(rng.choice(np.flatnonzero(shortfalls <= most)))
