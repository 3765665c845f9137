"""A problem that sees only what is near a given plan: pins for the tasks, fences for the rest."""

from __future__ import annotations

import numpy as np

from stl_mpc_core.arrays import Array
from stl_mpc_core.planning.check.out_of_step import ticks_to_unroll
from stl_mpc_core.planning.encoding.active_constraints import Pins
from stl_mpc_core.planning.encoding.graph import Graph
from stl_mpc_core.planning.encoding.problem import TOLERANCE, Problem, graph_of
from stl_mpc_core.planning.encoding.separating_planes import fence
from stl_mpc_core.planning.encoding.unrolled import Timeline
from stl_mpc_core.planning.margins import manners
from stl_mpc_core.planning.plan import Plan
from stl_mpc_core.planning.turn import Loop, Turn
from stl_mpc_core.stl.formula import In
from stl_mpc_core.world.scenario import Scenario


class LocalProblem(Problem):
    """One robot's problem, near its present plan.

    With a period of 0 in `turn.loop`, it plans a stretch as long as the lead-in. With `soft`, the
    path may go inside a fence, at a price.
    """

    def __init__(self, scenario: Scenario, turn: Turn, pins: Pins, soft: bool = False) -> None:
        (name,) = turn.team
        self.pins = {
            demand: ticks for demand, ticks in pins.items() if name in demand.formula.robots
        }
        super().__init__(scenario, turn)
        walls = scenario.walls if scenario.walled else None
        self._trespass = fence(self, walls, among_robots=True, soft=soft)
        if manners.has_manners(scenario):
            needed = self.graph.margins + self.graph.tubes.sum(axis=0)
            self.wishes = (self.graph.to_middle - needed).clip(0, manners.DEPTH)
            self._stand_in_stays()

    def _stand_in_stays(self) -> None:
        """Put a price on moving during a stay, which is a place pinned at ticks in a row."""
        (motion,) = self.motions
        rows = [np.empty(0, int)]
        for demand, ticks in self.pins.items():
            if isinstance(demand.formula, In) and not demand.invariant:
                staying = ticks[:-1][np.diff(ticks) == 1] - self.turn.anchor
                rows.append(motion.index(staying[staying >= 0]))
        staying = np.unique(np.concatenate(rows))
        if not len(staying):
            return
        model, dt = motion.robot.model, self.scenario.dt
        before, after = motion.x[staying], motion.x[staying + 1]
        columns = np.stack([after[:, model.position], before[:, model.position]], axis=-1)
        entries = np.array([1.0, -1.0])
        if len(model.velocity):
            columns = np.unique([before[:, model.velocity], after[:, model.velocity]])[:, None]
            entries = np.array([dt])
        columns = columns.reshape(-1, len(entries))
        moved = np.abs(self.incumbent[columns] @ entries)  # metres in a tick
        sizes = self.add_slacks(np.inf, manners.price(self.scenario, "stillness"), moved)
        for sign in (1, -1):
            self.program.add_rows(
                np.column_stack([sizes, columns]), [1, *sign * entries], 0, np.inf
            )

    def _graph(self) -> Graph:
        named = {name for demand in self.pins for name in demand.formula.robots}
        others = tuple(sorted(named.difference(self.turn.team)))
        return graph_of(self.scenario, self.turn.team, others, frozenset(), tuple(self.pins))

    def _lengths(self) -> tuple[Loop, Timeline]:
        turn = self.turn
        lead_in, period = self.turn.loop
        if period:
            plans = [turn.plans[name] for name in self.graph.names]
            lead_in = max(plan.loop_start for plan in plans) - turn.anchor
            return turn.loop, Timeline(0, lead_in, ticks_to_unroll(plans))
        history = turn.anchor - min([turn.anchor, *(int(ticks[0]) for ticks in self.pins.values())])
        return turn.loop, Timeline(history, lead_in + self.graph.horizon + 1, 1)

    def _required(self) -> Array:
        timeline = self.unrolled.timeline
        required = np.zeros(self.unrolled.roots.shape, bool)
        for row, ticks in zip(required, self.pins.values(), strict=True):
            row[timeline.ahead(np.array(0), ticks - self.turn.anchor + timeline.history)] = True
        return required & ~self._lost()

    def trespasses(self, x: Array) -> bool:
        """Return whether the solution's path goes inside a soft fence."""
        return bool((x[self._trespass] > TOLERANCE).any())

    def plans(self, x: Array) -> dict[str, Plan]:
        plans = super().plans(x)
        turn = self.turn
        if turn.loop.period:
            return plans
        return {
            name: turn.plans[name].with_stretch(turn.anchor, stretch.states, stretch.inputs)
            for name, stretch in plans.items()
        }
