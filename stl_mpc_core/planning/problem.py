"""The local problem of one turn: the team's motion, and its requirements at every slot."""

from __future__ import annotations

from functools import cached_property, lru_cache

import numpy as np

from stl_mpc_core.arrays import Array
from stl_mpc_core.planning.graph import Graph
from stl_mpc_core.planning.motion import Motion
from stl_mpc_core.planning.plan import Plan
from stl_mpc_core.planning.program import Program
from stl_mpc_core.planning.turn import Goal, Loop, Turn
from stl_mpc_core.planning.unrolled import Timeline, Unrolled
from stl_mpc_core.world.scenario import DEFAULT_MARGIN, Scenario

TOLERANCE = 5e-7  # above the solvers' rounding, and below what the monitor calls a violation
_CACHED = 32  # the graphs and programs kept between turns

_graph = lru_cache(_CACHED)(Graph)
_unrolled = lru_cache(_CACHED)(Unrolled)


@lru_cache(_CACHED)
def _motions(
    scenario: Scenario, team: tuple[str, ...], loop: Loop
) -> tuple[Program, list[Motion], int]:
    """The program before any task, and the index of the rewarded robustness (-1 for none)."""
    program = Program()
    motions = [Motion(program, scenario, scenario.robots[name], *loop) for name in team]
    reward = -1
    if weight := scenario.planner.cost.robustness:
        most = np.ptp(scenario.workspace, axis=0).max()
        reward = int(program.add_variables(1, 0, most, -weight)[0])
    return program, motions, reward


def standing_ticks(turn: Turn) -> int:
    """How long a robot with no plan yet is given to get out of the way."""
    return max(2, turn.loop.lead_in // 3)


class Problem:
    """`required` has a row of slots for each requirement, true where that root must hold."""

    def __init__(self, scenario: Scenario, turn: Turn) -> None:
        self.scenario, self.turn = scenario, turn
        others = tuple(sorted(turn.plans.keys() - set(turn.team)))
        self.graph = _graph(scenario, turn.team, others, turn.unplanned)
        own, timeline = self._lengths()
        self.unrolled = _unrolled(self.graph, timeline)
        base, self.motions, self.reward = _motions(scenario, turn.team, own)
        self.offsets = timeline.offsets
        self.program = base.copy()
        self.incumbent = np.zeros(len(base.low))
        for motion in self.motions:
            motion.pack(turn.plans[motion.robot.name], turn.anchor, self.incumbent)
            self._confine(motion)
        self._fold_constants()
        self.required = self._required()
        if self.reward >= 0:
            roots = self.values(self.incumbent)[self.unrolled.roots]
            tasks = self.required & ~self.kinds("collision") & np.isfinite(roots)
            least = roots[tasks].min(initial=np.inf)
            self.incumbent[self.reward] = np.clip(least, 0, base.high[self.reward])

    def _lengths(self) -> tuple[Loop, Timeline]:
        """Lead-ins stretch to hold the team's own plans, and the timeline everybody's."""
        turn, (lead_in, period) = self.turn, self.turn.loop
        terminal = self.scenario.planner.terminal
        ends = {name: plan.loop_start - turn.anchor for name, plan in turn.plans.items()}
        if terminal == "loop":
            lead_in = max(lead_in, *(ends[name] for name in turn.team))
        second_loop = terminal in ("controllable_set", "none")
        timeline = Timeline(self.graph.horizon, max(lead_in, *ends.values()), period, second_loop)
        return Loop(lead_in, period), timeline

    def _confine(self, motion: Motion) -> None:
        low, high = self.program.low, self.program.high
        if self.turn.corridor is not None:
            centre = motion.x[:, motion.robot.model.position]
            low[centre] = np.maximum(low[centre], self.turn.corridor[0])
            high[centre] = np.minimum(high[centre], self.turn.corridor[1])
        low[motion.x[0]] = high[motion.x[0]] = self.incumbent[motion.x[0]]

    def _fold_constants(self) -> None:
        """Split each atom into `variables` times weights, and a constant from the known signals."""
        graph, turn = self.graph, self.turn
        ticks = turn.anchor + self.offsets
        known = np.zeros((len(ticks), graph.reward_column + 1))
        variables = np.full(known.shape, -1)
        variables[:, -1] = self.reward
        for name, first in graph.first_column.items():
            model, plan = self.scenario.robots[name].model, turn.plans[name]
            now, then = plan.states_at(ticks), plan.states_at(ticks + 1)
            signals = np.hstack([now, now @ model.bend[0].T + then @ model.bend[1].T])
            known[:, first : first + signals.shape[1]] = signals
        for motion in self.motions:
            first, n = graph.first_column[motion.robot.name], motion.x.shape[1]
            rows = motion.index(np.maximum(self.offsets, 0))
            own = np.hstack([motion.x[rows], motion.waypoints[rows]])
            if self.unrolled.timeline.second_loop:
                own[-1, :n] = motion.x[-1]
            own[self.offsets < 0] = -1
            fixed = n if motion.robot.model.bend[1].any() else None
            own[self.offsets == 0, :fixed] = -1
            variables[:, first : first + own.shape[1]] = own
        free = variables >= 0
        self.constants = graph.weights.T @ np.where(free, 0, known).T + graph.offsets[:, None]
        self.constants -= self._margins(ticks)
        used = free.any(axis=0)
        self.variables, self.weights = variables[:, used], graph.weights[used].T
        self.decided = np.abs(self.weights) @ free[:, used].T == 0
        self.verdicts = np.where(self.constants >= -TOLERANCE, np.inf, -np.inf)

    def _margins(self, ticks: Array) -> Array:
        """What was measured needs no margin."""
        graph = self.graph
        measured = np.array([self.turn.plans[name].measured for name in graph.names])
        seen = (ticks <= measured[:, None]) & ~self.in_loop  # a slot of the loop comes again
        tubes = graph.tubes.T @ ~seen
        if self.scenario.planner.margin > DEFAULT_MARGIN:  # a margin asked for holds from tick 0
            seen = seen & (measured > 0)[:, None]
        return tubes + graph.margins[:, None] * (graph.involves.T.astype(float) @ seen == 0)

    def _required(self) -> Array:
        ticks, timeline = self.turn.anchor + self.offsets, self.unrolled.timeline
        first_family = np.arange(len(ticks)) < timeline.length
        slots = {
            "task": ticks >= 0,
            "once": (ticks == 0) & first_family,
            "collision": (self.offsets >= 0) & first_family,
        }
        required = np.zeros(self.unrolled.roots.shape, bool)
        for row, requirement in zip(required, self.graph.requirements, strict=True):
            row[:] = slots[requirement.kind]
            if requirement.other in self.turn.unplanned:
                row &= self.offsets < standing_ticks(self.turn)
        # What the past has decided is no constraint, and a lost window must not block the rest.
        settled = self.unrolled.evaluate(np.where(self.decided, self.verdicts, 0.0))
        lost = settled[self.unrolled.roots] == -np.inf
        if self.turn.goal == Goal.FIRST:
            lost &= self.kinds("collision") & (self.offsets == 0)
        return required & ~lost

    def kinds(self, kind: str) -> Array:
        """A column that is true for the requirements of this kind."""
        return np.array([r.kind == kind for r in self.graph.requirements], bool)[:, None]

    @property
    def in_loop(self) -> Array:
        return self.offsets >= self.unrolled.timeline.lead_in

    def _signals(self, x: Array) -> Array:
        return np.where(self.variables >= 0, x[self.variables], 0.0).T

    def atoms(self, x: Array) -> Array:
        """By how much each atom holds at each slot; infinite where no variable can change it."""
        slack = self.weights @ self._signals(x) + self.constants
        return np.where(self.decided, self.verdicts, slack)

    def values(self, x: Array) -> Array:
        return self.unrolled.evaluate(self.atoms(x))

    def failing(self, x: Array) -> Array:
        """Where x misses a requirement."""
        return self.required & (self.values(x)[self.unrolled.roots] < -TOLERANCE)

    @cached_property
    def ranges(self) -> tuple[Array, Array]:
        """The least and the greatest value of each cell, over all that the team can reach."""
        low, high = self.program.low.copy(), self.program.high.copy()
        for motion in self.motions:
            motion.reach(self.program, low, high)
        up, down = np.maximum(self.weights, 0), np.minimum(self.weights, 0)
        least, most = (
            self.unrolled.evaluate(up @ self._signals(a) + down @ self._signals(b) + self.constants)
            for a, b in ((low, high), (high, low))
        )
        return least, most

    def add_atoms(
        self,
        program: Program,
        cells: Array,
        extra: Array | None = None,
        weight: Array | None = None,
    ) -> Array:
        """Add the rows atom + weight * x[extra] >= min(weight, 0), and return their indices."""
        atoms, slots = self.unrolled.atoms_in(cells), cells % self.unrolled.slots
        columns, entries = self.variables[slots], self.weights[atoms]
        low = -self.constants[atoms, slots]
        if extra is not None and weight is not None:
            columns, entries = np.column_stack([columns, extra]), np.column_stack([entries, weight])
            low = low + np.minimum(weight, 0)
        return program.add_rows(columns, entries, low, np.inf)

    def plans(self, x: Array) -> dict[str, Plan]:
        return {motion.robot.name: motion.unpack(x, self.turn.anchor) for motion in self.motions}
