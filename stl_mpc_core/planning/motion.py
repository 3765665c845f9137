"""One robot's part of a problem: its dynamics, limits, terminal condition and cost."""

from __future__ import annotations

import numpy as np

from stl_mpc_core.arrays import Array
from stl_mpc_core.planning.plan import Plan
from stl_mpc_core.planning.program import NonlinearSteps, Program
from stl_mpc_core.planning.tube import tube_of
from stl_mpc_core.world.models import LinearModel, NonlinearModel
from stl_mpc_core.world.scenario import Robot, Scenario

_UNBOUNDED = 1e4  # big-M needs a number, even for a state with no limit


class Motion:
    """The variables x[0..H] and u[0..H-1] for H = K + P, with u = push - pull and both >= 0."""

    def __init__(
        self, program: Program, scenario: Scenario, robot: Robot, lead_in: int, period: int
    ) -> None:
        self.robot, self.lead_in, self.period = robot, lead_in, period
        self.length = length = lead_in + period
        self.cost, self.terminal = scenario.planner.cost, scenario.planner.terminal
        self.tube = tube_of(robot, scenario.dt)
        self._deviations: list[tuple[Array, Array, Array]] = []
        self.x = self._states(program)
        self.push, self.pull = self._inputs(program, length, self.cost.input)
        self._step(program, self.x[:-1], self.push, self.pull, self.x[1:])
        self.looped = self.x[1:].copy()  # the state that follows each, on the path as followed
        self.followed = (self.push.copy(), self.pull.copy())
        self._close(program)
        self.waypoints = np.full((length, len(scenario.axes)), -1)
        if scenario.obstacles or any(other.radius for other in scenario.robots.values()):
            self.waypoints = program.add_variables(self.waypoints.shape, -np.inf, np.inf)
            _equate(program, self.waypoints, [self.x[:-1], self.looped], list(robot.model.bend))

    def _states(self, program: Program) -> Array:
        names, cost = self.robot.model.states, self.cost
        stage, final, reference = (
            np.array([table.get(name, 0.0) for name in names])
            for table in (cost.state, cost.final_state, cost.reference)
        )
        weights = np.vstack([np.tile(stage, (self.length, 1)), final])
        references = np.broadcast_to(reference, weights.shape)
        low, high = self.tube.state_limits
        if cost.norm == "quadratic":
            return program.add_variables(
                weights.shape, low, high, -2 * weights * reference, weights
            )
        x, weighted = program.add_variables(weights.shape, low, high), weights > 0
        size = program.add_variables(int(weighted.sum()), 0, np.inf, weights[weighted])
        for sign in (1, -1):
            pairs = np.stack([size, x[weighted]], axis=1)
            program.add_rows(pairs, [1, sign], sign * references[weighted], np.inf)
        self._deviations.append((size, x[weighted], references[weighted]))
        return x

    def _inputs(self, program: Program, count: int, weight: float) -> tuple[Array, Array]:
        linear, square = (0.0, weight) if self.cost.norm == "quadratic" else (weight, 0.0)
        low, high = self.tube.input_limits
        push, pull = (
            program.add_variables((count, len(low)), least.clip(0), most.clip(0), linear, square)
            for least, most in ((low, high), (-high, -low))
        )
        return push, pull

    def _step(
        self, program: Program, before: Array, push: Array, pull: Array, after: Array
    ) -> None:
        model = self.robot.model
        if isinstance(model, NonlinearModel):
            program.nonlinear += (NonlinearSteps(model.f, before, push, pull, after),)
        elif isinstance(model, LinearModel):
            _equate(program, after, [before, push, pull], [model.A, model.B, -model.B])

    def _close(self, program: Program) -> None:
        """The terminal condition."""
        if self.terminal in ("loop", "periodic"):  # x[K + P] = x[K]
            _equate(program, self.x[-1:], [self.x[None, self.lead_in]], [np.eye(self.x.shape[1])])
            return
        self.looped[-1] = self.x[0]
        if self.terminal == "controllable_set":  # some input takes x[N] back to x[0]
            push, pull = self._inputs(program, 1, 0.0)
            self._step(program, self.x[-2:-1], push, pull, self.x[:1])
            self.followed[0][-1], self.followed[1][-1] = push[0], pull[0]

    def index(self, offsets: Array) -> Array:
        """The row of `x` that gives the state this many ticks after the anchor."""
        return np.minimum(offsets, self.lead_in + (offsets - self.lead_in) % self.period)

    def pack(self, plan: Plan, anchor: int, x: Array) -> None:
        """Write the plan, shifted to the anchor, into the solution vector."""
        rows = plan.rows(anchor + np.arange(self.length + 1))
        states, inputs = plan.states[rows], plan.inputs[rows[:-1]]
        x[self.x] = states
        for push, pull in ((self.push, self.pull), self.followed):
            x[push], x[pull] = np.maximum(inputs, 0), np.maximum(-inputs, 0)
        if self.waypoints[0, 0] >= 0:
            x[self.waypoints] = self.robot.model.waypoints(states)
        for size, state, reference in self._deviations:
            x[size] = np.abs(x[state] - reference)

    def unpack(self, x: Array, anchor: int) -> Plan:
        inputs = x[self.followed[0]] - x[self.followed[1]]
        return Plan(anchor, x[self.x[:-1]], inputs, self.period)

    def reach(self, program: Program, low: Array, high: Array) -> None:
        """Narrow the bounds `low` and `high` to what the robot can reach from x[0]."""
        model = self.robot.model
        box = np.stack([program.low[self.x], program.high[self.x]])
        box = np.clip(box, box[0, 0] - _UNBOUNDED, box[0, 0] + _UNBOUNDED)
        if isinstance(model, LinearModel):
            for k in range(self.length):
                step = _image(model.A, box[:, k]) + _image(model.B, self.tube.input_limits)
                box[:, k + 1] = np.clip(step, *box[:, k + 1])
        low[self.x], high[self.x] = box
        if self.waypoints[0, 0] >= 0:
            after = np.stack([low[self.looped], high[self.looped]])
            ends = _image(model.bend[0], box[:, :-1]) + _image(model.bend[1], after)
            low[self.waypoints], high[self.waypoints] = ends


def _equate(program: Program, left: Array, terms: list[Array], matrices: list[Array]) -> None:
    """left[k] = sum of matrix @ term[k], for each k."""
    count, size = left.shape
    right = np.repeat(np.hstack(terms), size, axis=0)
    entries = np.tile(np.hstack([-np.ones((size, 1)), *matrices]), (count, 1))
    program.add_rows(np.hstack([left.reshape(-1, 1), right]), entries, 0.0, 0.0)


def _image(matrix: Array, box: Array) -> Array:
    """The box, as (low, high), around the image of a box."""
    return box @ np.maximum(matrix, 0).T + box[::-1] @ np.minimum(matrix, 0).T
