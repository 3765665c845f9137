"""The local problem of one turn: the team's motion, and its requirements at every slot."""

from __future__ import annotations

from functools import cached_property, lru_cache

import numpy as np

from stl_mpc_core.arrays import Array
from stl_mpc_core.planning.encoding.graph import Graph
from stl_mpc_core.planning.encoding.motion import Motion
from stl_mpc_core.planning.encoding.unrolled import Timeline, Unrolled
from stl_mpc_core.planning.encoding.user_terms import range_of
from stl_mpc_core.planning.margins.manners import price
from stl_mpc_core.planning.margins.movers import mover_of
from stl_mpc_core.planning.plan import Plan
from stl_mpc_core.planning.solvers.program import NonlinearValues, Program
from stl_mpc_core.planning.turn import Goal, Loop, Turn, standing_ticks
from stl_mpc_core.stl.formula import Custom
from stl_mpc_core.world.scenario import Scenario
from stl_mpc_core.world.settings import DEFAULT_MARGIN, Cost

TOLERANCE = 5e-7  # above the solvers' rounding, and below what the monitor calls a violation
_GAIN = 1e-5  # a new plan makes work for the neighbours, so it must be worth something
_CACHED = 32  # the graphs and programs kept between turns

graph_of = lru_cache(_CACHED)(Graph)
_unrolled = lru_cache(_CACHED)(Unrolled)


@lru_cache(_CACHED)
def _motions(
    scenario: Scenario, team: tuple[str, ...], loop: Loop, with_waypoints: bool
) -> tuple[Program, list[Motion], int]:
    """Return the program before any task, its motions, and the index of the rewarded robustness.

    That index is -1 if the cost has no such reward.
    """
    program = Program()
    robots = (scenario.robots[name] for name in team)
    motions = [Motion(program, scenario, robot, loop, with_waypoints) for robot in robots]
    reward = -1
    if weight := scenario.planner.cost.robustness:
        most = np.ptp(scenario.workspace, axis=0).max()
        reward = int(program.add_variables(1, 0, most, -weight)[0])
    return program, motions, reward


class Problem:
    """The paper's problem (9), or (8) for a team of all robots, before any encoding.

    Atom i holds at slot t if `weights[i] @ x[variables[t]] + constants[i, t] >= 0`, where

    - `x` is the vector of `program`'s variables, and `incumbent` the present plans as such an x;
    - `variables` (slots, signals) are indices into x, and -1 where a signal is known;
    - `weights` is (atoms, signals);
    - `constants` (atoms, slots) hold the known signals, less each atom's margin.

    `required` (requirements, slots) is true where that root of the graph must hold.
    """

    def __init__(self, scenario: Scenario, turn: Turn) -> None:
        self.scenario = scenario
        self.turn = turn
        self.graph = self._graph()
        own, timeline = self._lengths()
        self.unrolled = _unrolled(self.graph, timeline)
        base, self.motions, self.reward = _motions(scenario, turn.team, own, self._bends())
        self.offsets = timeline.offsets
        self.program = base.copy()
        self.incumbent = np.zeros(len(base.low))
        for motion in self.motions:
            motion.pack(turn.plans[motion.robot.name], turn.anchor, self.incumbent)
            self._confine(motion)
        self._fold_constants()
        self.wishes = np.zeros(len(self.weights))  # by atom: metres by which it should hold
        self.required = self._required()
        if self.reward >= 0:
            roots = self.values(self.incumbent)[self.unrolled.roots]
            tasks = self.required & ~self.kinds("collision") & np.isfinite(roots)
            least = roots[tasks].min(initial=np.inf)
            self.incumbent[self.reward] = np.clip(least, 0, base.high[self.reward])

    def _graph(self) -> Graph:
        turn = self.turn
        others = tuple(sorted(turn.plans.keys() - set(turn.team)))
        return graph_of(self.scenario, turn.team, others, turn.unplanned)

    def _bends(self) -> bool:
        """Return whether some atom is about the team's path between the ticks."""
        for name in self.turn.team:
            first = self.graph.first_column[name] + len(self.scenario.robots[name].model.states)
            if self.graph.weights[first : first + self.graph.dimensions].any():
                return True
        return False

    def _lengths(self) -> tuple[Loop, Timeline]:
        """Return the team's loop, with a lead-in that holds its plans, and a timeline for all."""
        turn = self.turn
        lead_in, period = self.turn.loop
        terminal = self.scenario.planner.terminal
        ends = {name: plan.loop_start - turn.anchor for name, plan in turn.plans.items()}
        if terminal == "loop":
            lead_in = max(lead_in, *(ends[name] for name in turn.team))
        second_loop = terminal in ("controllable_set", "none")
        timeline = Timeline(self.graph.horizon, max(lead_in, *ends.values()), period, second_loop)
        return Loop(lead_in, period), timeline

    def _confine(self, motion: Motion) -> None:
        """Bound the robot's positions and pace for this turn, and pin the ends that are given."""
        low, high = self.program.low, self.program.high
        robot = motion.robot
        turn = self.turn
        centre = motion.x[:, robot.model.position]
        origin, escape = self._escape(robot.name, turn.anchor + np.arange(len(centre)))
        origin, escape = origin[robot.model.position], escape[:, None]
        edges = robot.state_limits[:, robot.model.position]
        low[centre] = np.minimum(low[centre], np.maximum(origin + escape, edges[0]))
        high[centre] = np.maximum(high[centre], np.minimum(origin - escape, edges[1]))
        if turn.corridor is not None:
            low[centre] = np.maximum(low[centre], turn.corridor[0])
            high[centre] = np.minimum(high[centre], turn.corridor[1])
        if self._keeps_its_pace(motion):
            fastest = np.abs(turn.plans[robot.name].inputs).max() + TOLERANCE
            for columns in (motion.push, motion.pull):
                high[columns] = np.minimum(high[columns], fastest)
        pinned = [motion.x[0], motion.outside.ravel(), *([] if motion.period else [motion.x[-1]])]
        for columns in pinned:
            low[columns] = high[columns] = self.incumbent[columns]

    def _keeps_its_pace(self, motion: Motion) -> bool:
        """Return whether the robot may go no faster than its present plan does.

        Speed costs a single integrator nothing, so each turn would idle more and dash faster.
        """
        turn = self.turn
        settings = self.scenario.planner
        improving = turn.goal == Goal.IMPROVE and turn.feasible and not turn.provisional
        by_effort = settings.cost == Cost(input=settings.cost.input)
        return improving and by_effort and motion.robot.model.name == "single_integrator"

    def _escape(self, name: str, ticks: Array) -> tuple[Array, Array]:
        """Return the robot's last measured state, and how far from it it can be at these ticks.

        A robot that was measured within a margin cannot be out of it a tick later.
        """
        plan = self.turn.plans[name]
        mover = mover_of(self.scenario, self.scenario.robots[name])
        return plan.at(plan.measured)[0], mover.escape((ticks - plan.measured - 1).clip(0))

    def _fold_constants(self) -> None:
        """Fill in the atoms' terms. History and the other robots' plans are the known signals."""
        graph, turn = self.graph, self.turn
        ticks = turn.anchor + self.offsets
        known = np.zeros((len(ticks), graph.reward_column + 1))  # (slots, signals)
        variables = np.full(known.shape, -1)
        variables[:, -1] = self.reward
        for name, first in graph.first_column.items():
            model = self.scenario.robots[name].model
            plan = turn.plans[name]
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
            if not motion.period:
                own[self.offsets >= motion.length] = -1
            # The first state is given. So is its waypoint, unless the next state bends the path.
            given = n if motion.robot.model.bend[1].any() else own.shape[1]
            own[self.offsets == 0, :given] = -1
            variables[:, first : first + own.shape[1]] = own
        for custom, column in graph.custom_columns.items():
            known[:, column], variables[:, column] = self._values_of(custom, known, variables)
        free = variables >= 0
        self.constants = graph.weights.T @ np.where(free, 0, known).T + graph.offsets[:, None]
        self.constants -= self._eased(self._margins(ticks), ticks)
        used = free.any(axis=0)
        self.variables = variables[:, used]
        self.weights = graph.weights[used].T
        self.decided = np.abs(self.weights) @ free[:, used].T == 0  # (atoms, slots): no variable
        # What a decided atom is worth: +inf if it holds, and -inf if not.
        self.verdicts = np.where(self.constants >= -TOLERANCE, np.inf, -np.inf)

    def _values_of(self, custom: Custom, known: Array, variables: Array) -> tuple[Array, Array]:
        """Return a user's predicate at each slot, and its variable where the plan decides it."""
        columns = [self.graph.column_of(state) for state in custom.states]
        states, arguments = known[:, columns], variables[:, columns]  # (slots, states)
        values, results = custom.at(states), np.full(len(known), -1)
        is_open = arguments.max(axis=1) >= 0
        given = is_open[:, None] & (arguments < 0)
        arguments[given] = self._added(states[given], states[given], states[given])
        results[is_open] = self._added(*range_of(self.scenario, custom), values[is_open])
        rows = NonlinearValues(custom.function, arguments[is_open], results[is_open])
        self.program.nonlinear += (rows,)
        return values, results

    def _added(self, low: Array | float, high: Array | float, present: Array) -> Array:
        """Add variables with the values `present` in the incumbent, and return their indices."""
        self.incumbent = np.append(self.incumbent, present)
        return self.program.add_variables(present.shape, low, high)

    def _margins(self, ticks: Array) -> Array:
        """Return (atoms, slots): the tubes and `planner.margin`.

        What was measured needs neither.
        """
        graph = self.graph
        measured = np.array([self.turn.plans[name].measured for name in graph.names])
        seen = (ticks <= measured[:, None]) & ~self.in_loop  # a slot of the loop comes again
        tubes = graph.tubes.T @ ~seen
        if self.scenario.planner.margin > DEFAULT_MARGIN:  # a margin asked for holds from tick 0
            seen = seen & (measured > 0)[:, None]
        about_the_seen = graph.involves.T.astype(float) @ seen > 0
        return tubes + np.where(about_the_seen, 0.0, graph.margins[:, None])

    def _eased(self, margins: Array, ticks: Array) -> Array:
        """Return the margins, eased for each invariant that was measured to hold with less.

        Such an invariant regains its margin gradually.
        """
        graph = self.graph
        leader = self.turn.team[0]
        escape = self._escape(leader, ticks)[1]
        if (escape[self.offsets >= 0] >= margins.max(initial=0.0)).all():
            return margins
        signals = np.zeros(graph.reward_column + 1)
        for name, first in graph.first_column.items():
            model = self.scenario.robots[name].model
            state = self.turn.plans[name].at(self.turn.plans[leader].measured)[0]
            at_rest = np.append(state, state[model.position])  # its waypoint is where it is
            signals[first : first + len(at_rest)] = at_rest
        measured = signals @ graph.weights + graph.offsets
        easing = (graph.invariant & (measured >= 0))[:, None] & ~self.in_loop
        return np.where(easing, np.minimum(margins, measured[:, None] + escape), margins)

    def _required(self) -> Array:
        """Return a mask of (requirements, slots): where each root must hold."""
        ticks = self.turn.anchor + self.offsets
        timeline = self.unrolled.timeline
        first_family = np.arange(len(ticks)) < timeline.length
        required = np.zeros(self.unrolled.roots.shape, bool)
        for row, requirement in zip(required, self.graph.requirements, strict=True):
            if requirement.kind == "task":
                row[:] = (ticks >= requirement.since) | self.in_loop
            elif requirement.kind == "once":
                row[:] = (ticks == requirement.since) & first_family
            else:
                row[:] = (self.offsets >= 0) & first_family
            if requirement.other in self.turn.unplanned:
                row &= self.offsets < standing_ticks(self.turn)
        # What the past has decided is no constraint, and a lost window must not block the rest.
        lost = self._lost()
        if self.turn.goal.first:
            lost &= self.kinds("collision") & (self.offsets == 0)
        return required & ~lost

    def _lost(self) -> Array:
        """Return a mask of (requirements, slots): where known signals alone make a root fail."""
        settled = self.unrolled.evaluate(np.where(self.decided, self.verdicts, 0.0))
        return settled[self.unrolled.roots] == -np.inf

    def kinds(self, kind: str) -> Array:
        """Return a column that is true for the requirements of this kind."""
        return np.array([r.kind == kind for r in self.graph.requirements], bool)[:, None]

    @property
    def in_loop(self) -> Array:
        """A mask of the slots that come again on every lap."""
        return self.offsets >= self.unrolled.timeline.lead_in

    def _signals(self, x: Array) -> Array:
        """Return (signals, slots): the values that x gives, and 0 where a signal is known."""
        return np.where(self.variables >= 0, x[self.variables], 0.0).T

    def atoms(self, x: Array) -> Array:
        """Return (atoms, slots): by how much each holds; infinite where no variable changes it."""
        slack = self.weights @ self._signals(x) + self.constants
        return np.where(self.decided, self.verdicts, slack)

    def values(self, x: Array) -> Array:
        """Return (cells,): the robustness of each node at each slot, less the margins."""
        return self.unrolled.evaluate(self.atoms(x))

    def failing(self, x: Array) -> Array:
        """Return a mask of (requirements, slots): where x misses one that is required."""
        return self.required & (self.values(x)[self.unrolled.roots] < -TOLERANCE)

    @cached_property
    def ranges(self) -> tuple[Array, Array]:
        """Return the least and the greatest value of each cell, over all the team can reach."""
        low, high = self.program.low.copy(), self.program.high.copy()
        for motion in self.motions:
            motion.reach(self.program, low, high)
        up = np.maximum(self.weights, 0)
        down = np.minimum(self.weights, 0)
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
        wishful: bool = False,
    ) -> Array:
        """Add the rows atom + weight * x[extra] >= min(weight, 0), and return their indices.

        If `wishful`, each also pays for what it lacks of its wish.
        """
        atoms = self.unrolled.atoms_in(cells)
        slots = cells % self.unrolled.slots
        columns, entries = self.variables[slots], self.weights[atoms]
        low = -self.constants[atoms, slots]
        if extra is not None and weight is not None:
            columns, entries = np.column_stack([columns, extra]), np.column_stack([entries, weight])
            low = low + np.minimum(weight, 0)
        if wishful and (wishes := self.wishes[atoms]).any():
            lacking = program.add_variables(len(cells), 0, wishes, price(self.scenario, "depth"))
            columns = np.column_stack([columns, lacking])
            entries = np.column_stack([entries, wishes > 0])
            low = low + wishes
        return program.add_rows(columns, entries, low, np.inf)

    def add_slacks(self, most: Array | float, cost: float, present: Array) -> Array:
        """Add variables from 0 to `most`, and return their indices.

        They have the values `present` in the incumbent.
        """
        self.incumbent = np.append(self.incumbent, present)
        return self.program.add_variables(present.shape, 0, most, cost)

    def cheaper(self, x: Array) -> bool:
        """Return whether x costs enough less than the incumbent to be worth a new plan."""
        before = self.program.objective(self.incumbent)
        return self.program.objective(x) < before - _GAIN * (1 + abs(before))

    def plans(self, x: Array) -> dict[str, Plan]:
        """Return the team's plans that the solution x holds."""
        return {motion.robot.name: motion.unpack(x, self.turn.anchor) for motion in self.motions}
