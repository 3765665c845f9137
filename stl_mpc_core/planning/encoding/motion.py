"""One robot's part of a problem: its dynamics, limits, terminal condition and cost."""

from __future__ import annotations

import numpy as np

from stl_mpc_core import tuning
from stl_mpc_core.arrays import Array
from stl_mpc_core.planning.encoding.user_terms import UserCost
from stl_mpc_core.planning.margins.directions import ball
from stl_mpc_core.planning.plan import Plan
from stl_mpc_core.planning.solvers.program import NonlinearSteps, Program
from stl_mpc_core.planning.turn import Loop
from stl_mpc_core.world.models import LinearModel, NonlinearModel
from stl_mpc_core.world.robot import Robot
from stl_mpc_core.world.scenario import Scenario
from stl_mpc_core.world.tube import tube_of

_UNBOUNDED = 1e4  # big-M needs a number, even for a state with no limit


class Motion:
    """One robot's variables x[0..H] and u[0..H-1], with H = K + P, u = push - pull and both >= 0.

        minimise    w_u sum |u[k]| + sum w_x |x[k] - reference|     (or their squares)
        subject to  x[k+1] = f(x[k], u[k]),  x[H] = x[K],  and the limits less the tube

    Attributes hold indices of the program's variables: `x` is (H + 1, states), `push` and `pull`
    are (H, inputs), and `waypoints`, the middle control points of the path, are (H, axes).
    With P = 0 there is no loop: it is a stretch of a longer plan, and its last state is pinned.
    """

    def __init__(
        self, program: Program, scenario: Scenario, robot: Robot, loop: Loop, with_waypoints: bool
    ) -> None:
        lead_in, period = loop
        self.robot = robot
        self.lead_in = lead_in
        self.period = period
        self.length = length = lead_in + period
        self.cost = scenario.planner.cost
        self.terminal = scenario.planner.terminal
        self.dt = scenario.dt
        self.tube = tube_of(robot, scenario.dt)
        self._deviations: list[tuple[Array, Array, Array]] = []
        self.x = self._states(program)
        self.push, self.pull = self._inputs(program, length, self.cost.input)
        self._step(program, self.x[:-1], self.push, self.pull, self.x[1:])
        self.looped = self.x[1:].copy()  # the state that follows each, on the path as followed
        self.followed = (self.push.copy(), self.pull.copy())
        if period:
            self._close(program)
        self.limit_speed(program, np.full(length, self.tube.top_speed))
        self._limit_changes(program)
        self._user_cost = None
        if hook := self.cost.hook:
            self._user_cost = UserCost(program, hook, robot, self.x, self.push, self.pull)
        self.waypoints = np.full((length, len(scenario.axes)), -1)
        if with_waypoints:
            self.waypoints = program.add_variables(self.waypoints.shape, -np.inf, np.inf)
            _equate(program, self.waypoints, [self.x[:-1], self.looped], list(robot.model.bend))

    def _states(self, program: Program) -> Array:
        """Add the states with their limits and their cost, and return their indices."""
        names = self.robot.model.states
        cost = self.cost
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
        x = program.add_variables(weights.shape, low, high)
        weighted = weights > 0
        size = program.add_variables(int(weighted.sum()), 0, np.inf, weights[weighted])
        for sign in (1, -1):
            pairs = np.stack([size, x[weighted]], axis=1)
            program.add_rows(pairs, [1, sign], sign * references[weighted], np.inf)
        self._deviations.append((size, x[weighted], references[weighted]))
        return x

    def _inputs(self, program: Program, count: int, weight: float) -> tuple[Array, Array]:
        """Add `count` inputs, and return the indices of their positive and negative parts."""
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
        """Add the dynamics that take each state `before` to the one `after`."""
        model = self.robot.model
        if isinstance(model, NonlinearModel):
            program.nonlinear += (NonlinearSteps(model.f, before, push, pull, after),)
        elif isinstance(model, LinearModel):
            _equate(program, after, [before, push, pull], [model.A, model.B, -model.B])

    def _close(self, program: Program) -> None:
        """Add the terminal condition."""
        if self.terminal in ("loop", "periodic"):  # x[K + P] = x[K]
            _equate(program, self.x[-1:], [self.x[None, self.lead_in]], [np.eye(self.x.shape[1])])
            return
        self.looped[-1] = self.x[0]
        if self.terminal == "controllable_set":  # some input takes x[N] back to x[0]
            push, pull = self._inputs(program, 1, 0.0)
            self._step(program, self.x[-2:-1], push, pull, self.x[:1])
            self.followed[0][-1], self.followed[1][-1] = push[0], pull[0]

    def limit_speed(self, program: Program, top: Array) -> None:
        """Keep each tick's velocity in a polytope within the ball of that tick's `top` speed."""
        model = self.robot.model
        if len(model.velocity):
            columns = self.x[1:, model.velocity]
            signs = [1]
        else:
            columns = np.hstack([u[:, model.velocity_inputs] for u in (self.push, self.pull)])
            signs = [1, -1]
        columns, top = columns[np.isfinite(top)], top[np.isfinite(top)]
        if columns.size:
            normals, overshoot = ball(len(model.position), turned=True)
            entries = np.hstack([sign * normals[: len(normals) // 2] for sign in signs])
            rows = np.repeat(columns, len(entries), axis=0)
            bound = np.repeat(top / overshoot, len(entries))
            program.add_rows(rows, np.tile(entries, (len(top), 1)), -bound, bound)

    def _limit_changes(self, program: Program) -> None:
        """Add each change of input, as rise - fall, which jerk bounds or which has a price.

        A single integrator's effort is the same at any pace, so this picks the even one.
        `outside` holds the inputs before the first tick, and after the last of a stretch.
        """
        smooth = self.robot.model.name == "single_integrator" and self.cost.norm == "l1"
        self.outside = np.empty((0, self.push.shape[1]), int)
        if not smooth and not np.isfinite(self.robot.max_jerk):
            return
        self.outside = program.add_variables((2, self.push.shape[1]), -np.inf, np.inf)
        push, pull = self.followed
        none = np.full_like(self.outside[:1], -1)
        if self.period:
            last = push[[self.lead_in]], pull[[self.lead_in]]
        else:
            last = self.outside[1:], none
        push = np.vstack([self.outside[:1], push, last[0]])
        pull = np.vstack([none, pull, last[1]])
        if self.period == 1:  # its one input follows itself
            push, pull = push[:-1], pull[:-1]
        self._changed = push, pull
        most = self.robot.max_jerk * self.dt
        price = tuning.UNEVEN_PACE_PRICE * self.cost.input if smooth else 0.0
        self.rise = program.add_variables(push[1:].shape, 0, most, price)
        self.fall = program.add_variables(push[1:].shape, 0, most, price)
        columns = np.stack(
            [push[1:], pull[1:], push[:-1], pull[:-1], self.rise, self.fall], axis=-1
        )
        program.add_rows(columns.reshape(-1, 6), [1, -1, -1, 1, -1, 1], 0.0, 0.0)

    def index(self, offsets: Array) -> Array:
        """Return the row of `x` that gives the state this many ticks after the anchor."""
        if not self.period:
            return np.minimum(offsets, self.length - 1)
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
        if self._user_cost:
            self._user_cost.pack(x)
        for size, state, reference in self._deviations:
            x[size] = np.abs(x[state] - reference)
        if len(self.outside):
            x[self.outside] = plan.inputs_at(anchor + np.array([-1, self.length]))
            if anchor <= plan.measured:
                x[self.outside[0]] = 0.0
            push, pull = (np.where(columns < 0, 0.0, x[columns]) for columns in self._changed)
            change = np.diff(push - pull, axis=0)
            x[self.rise], x[self.fall] = change.clip(0), (-change).clip(0)

    def unpack(self, x: Array, anchor: int) -> Plan:
        """Return the plan that a solution vector holds, which starts at the anchor."""
        inputs = x[self.followed[0]] - x[self.followed[1]]
        return Plan(anchor, x[self.x[:-1]], inputs, self.period)

    def reach(self, program: Program, low: Array, high: Array) -> None:
        """Narrow the bounds `low` and `high` to what the robot can reach from x[0]."""
        model = self.robot.model
        box = np.stack([program.low[self.x], program.high[self.x]])
        far = box[0, 0] + np.array([-_UNBOUNDED, _UNBOUNDED])[:, None, None]
        box = np.where(np.isfinite(box), box, far)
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
    """Add the rows left[k] = sum of matrix @ term[k], for each k."""
    count, size = left.shape
    right = np.repeat(np.hstack(terms), size, axis=0)
    entries = np.tile(np.hstack([-np.ones((size, 1)), *matrices]), (count, 1))
    program.add_rows(np.hstack([left.reshape(-1, 1), right]), entries, 0.0, 0.0)


def _image(matrix: Array, box: Array) -> Array:
    """Return the box, as (low, high), around the image of a box."""
    return box @ np.maximum(matrix, 0).T + box[::-1] @ np.minimum(matrix, 0).T
