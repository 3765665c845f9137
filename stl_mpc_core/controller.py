"""The fleet without its simulator: measured states in, and inputs out."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from numbers import Integral, Real
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from stl_mpc_core.arrays import Array
from stl_mpc_core.conditions.present import as_it_stands
from stl_mpc_core.errors import InputError, NoPlanError, unknown
from stl_mpc_core.fleet.diagnosis import with_first_plans
from stl_mpc_core.fleet.simulated.local_fleet import Decision, LocalFleet, Measured
from stl_mpc_core.planning.encoding.user_terms import cost_parts
from stl_mpc_core.planning.exported import Milp, exported
from stl_mpc_core.planning.loop_lengths import fits_one_problem
from stl_mpc_core.planning.mpc.full_horizon import whole_problem
from stl_mpc_core.planning.mpc.receding_horizon import stretch_problem
from stl_mpc_core.planning.plan import Plan, states_by
from stl_mpc_core.planning.stops import Stop, stops_of
from stl_mpc_core.planning.turn import Goal, Turn
from stl_mpc_core.results.job_news import job_entry
from stl_mpc_core.results.run import Solved, solved
from stl_mpc_core.stl.formula import Formula
from stl_mpc_core.stl.predicates import Predicate
from stl_mpc_core.world.files.loader import as_scenario
from stl_mpc_core.world.scenario import Scenario
from stl_mpc_core.world.settings import Cost, CostHook

_KEPT_SOLVES = 2000
_TRIAL_TICKS = 64  # of the plan on which a cost is first tried


class Prediction(NamedTuple):
    """A Prediction is a robot's plan from the present tick on, in its model's order and units.

    Attributes:
        states: (ticks + 1, states). Row 0 is the state that the next `step` expects.
        inputs: (ticks, inputs). Row k takes state k to state k + 1.

    Example:
        >>> from stl_mpc_core import Controller
        >>> Controller("surveillance").prediction("r1", 30).states.shape
        (31, 4)
    """

    states: Array
    inputs: Array


class Controller:
    """A Controller is the robots' agents and their scheduler, to be stepped round any plant.

    It makes the first plans at once, or raises `NoPlanError`. Time stands still while it solves.

    Args:
        scenario: A `Scenario`, a file, or a bundled scenario's name.
        cost: `cost(robot, X, U)` returns one CasADi expression, which replaces the scenario's cost.
            `robot` is a name, `X` is (ticks + 1, states) and `U` is (ticks, inputs).
        order: `order(tick, robots)` returns those of the names that should get a turn, the first
            first. Robots that conflict are still held back, and one in trouble still gets its turn.

    Example:
        >>> from stl_mpc_core import Controller
        >>> controller = Controller("surveillance")
        >>> states = {name: robot.start for name, robot in controller.scenario.robots.items()}
        >>> controller.step(states)["r1"].shape
        (2,)
    """

    def __init__(
        self,
        scenario: Scenario | str | Path,
        *,
        cost: CostHook | None = None,
        order: Callable[[int, list[str]], Sequence[str]] | None = None,
        progress: Callable[[str], None] = lambda text: None,
    ) -> None:
        for name, hook in (("cost", cost), ("order", order)):
            if not (hook is None or callable(hook)):
                raise InputError(f"{name} must be a function, not a {type(hook).__name__}")
        self.scenario = as_scenario(scenario)
        self._fleet = LocalFleet(_with_cost(self.scenario, cost) if cost else self.scenario)
        assert self._fleet.scheduler
        self._fleet.scheduler.order = order
        with_first_plans(self._fleet, progress)
        self._solves: deque[Solved] = deque(maxlen=_KEPT_SOLVES)
        self._closed = {name: agent.turns.closed for name, agent in self._fleet.agents.items()}
        self._fleet.on_decision = self._note_solves

    @property
    def tick(self) -> int:
        """The tick whose states the next `step` takes."""
        return self._fleet.tick

    @property
    def solves(self) -> list[Solved]:
        """The latest turns' solves, as `Run.solves` has them."""
        return list(self._solves)

    def step(
        self,
        states: Mapping[str, ArrayLike | None],
        *,
        signals: Mapping[str, bool] | None = None,
        levels: Mapping[str, float] | None = None,
    ) -> dict[str, Array]:
        """Take one tick's measurements, and return by robot the (inputs,) to apply until the next.

        Args:
            states: By robot, its (states,) in the order of its model. None says that no
                measurement has come, and the robot then brakes.
            signals: By name, whether it is true. One that is left out keeps its value.
            levels: By robot, its battery's level from 0 to 1. One that is left out is estimated.
        """
        fleet = self._fleet
        measured = Measured(self._states(states), self._signals(signals), self._levels(levels))
        fleet.admit_joiners()
        commands = fleet.decide(measured).commands
        robots = fleet.mission.robots
        return {name: np.clip(own, *robots[name].input_limits) for name, own in commands.items()}

    def prediction(self, robot: str, ticks: int) -> Prediction:
        """Return the robot's plan for that many ticks, from the present one on."""
        plan = self._plan(robot)
        if not isinstance(ticks, Integral) or ticks < 0:
            raise InputError(f"ticks must be a whole number from 0 up, not {ticks!r}")
        rows = self.tick + np.arange(ticks + 1)
        return Prediction(plan.states_at(rows), plan.inputs_at(rows[:-1]))

    def stops(self, robot: str) -> list[Stop]:
        """Return the robot's next stops, at most eight, with the one that is under way."""
        plan = self._plan(robot)
        return list(stops_of(self._as_it_stands(robot), robot, plan, self.tick))

    def problem(self, robot: str) -> Milp:
        """Return the MILP of a turn for that robot at this tick, against the others' plans.

        On a map or a long plan it is that of the next stretch, as the turn's would be.
        """
        self._plan(robot)
        assert self._fleet.scheduler
        scenario = self._as_it_stands(robot).as_planned
        turn = Turn(Goal.IMPROVE, (robot,), self.tick, self._fleet.scheduler.loop, self._plans)
        make = whole_problem if fits_one_problem(scenario, turn) else stretch_problem
        return exported(make(scenario, turn))

    def add_job(self, name: str, formula: Formula | str, priority: int = 0) -> None:
        """Add a task to be done once. Its deadlines count from the present tick.

        It raises `InputError` for a bad formula or a name in use, and `NoPlanError` if no robot can
        do it and keep the other tasks. The mission then stays as it was. A robot takes the job
        on within the next few steps, and only then do its prediction and its stops show it.

        Args:
            name: For the job. That of a job that has ended is free again.
            formula: A formula, or its text with the scenario's groups.
            priority: Where not all tasks can hold, a higher one is kept first.
        """
        if not isinstance(name, str) or not isinstance(priority, Integral):
            raise InputError(
                f"a job needs a name and a whole priority, not {name!r} and {priority!r}"
            )
        known = self._fleet.mission.predicates
        atoms = formula.walk() if isinstance(formula, Formula) else ()
        if any(isinstance(atom, Predicate) and atom.name not in known for atom in atoms):
            raise InputError(
                f"job {name}: its Predicate must be under the scenario's `formulas` too"
            )
        job = self._fleet.ask(name, str(formula), int(priority))
        if refusal := self._fleet.try_job(job):
            raise NoPlanError(f"the job {name} is refused: {refusal}", False)

    @property
    def jobs(self) -> dict[str, dict[str, object]]:
        """By name, the live jobs and the last that ended, as `summary.json` lists them."""
        assert self._fleet.scheduler
        return {job.name: job_entry(job) for job in self._fleet.scheduler.jobs.jobs}

    @property
    def door_requests(self) -> frozenset[str]:
        """The doors that should now be open. Pass each door's state to `step`, as a signal."""
        assert self._fleet.scheduler
        return frozenset(self._fleet.scheduler.blackboard.conditions.requested)

    @property
    def _plans(self) -> dict[str, Plan]:
        return {name: agent.plan for name, agent in self._fleet.agents.items()}

    def _plan(self, robot: str) -> Plan:
        _require_known("robot", [robot], self._fleet.agents)
        return self._fleet.agents[robot].plan

    def _as_it_stands(self, robot: str) -> Scenario:
        """Return the mission under the present conditions, as this robot's agent knows them."""
        agent = self._fleet.agents[robot]
        conditions = agent.perception.conditions
        return as_it_stands(agent.scenario, conditions, states_by(self._plans), self.tick)

    def _note_solves(self, decision: Decision) -> None:
        """Add to `solves` each turn that has closed since the last decision and took time."""
        for report in decision.reports:
            if report.closed != self._closed.get(report.robot) and report.turn_seconds:
                self._solves.append(solved(report, report.tick))
            self._closed[report.robot] = report.closed

    def _states(self, given: Mapping[str, ArrayLike | None]) -> dict[str, Array | None]:
        """Return the measured states as arrays, or raise InputError for one that is wrong."""
        mission = self._fleet.mission
        if not isinstance(given, Mapping):
            raise InputError("states must map each robot's name to its state")
        _require_known("robot", given, mission.robots)
        for name in self._fleet.agents.keys() - given.keys() - mission.retired:
            raise InputError(f"states has no {name}; give None if it was not measured")
        states: dict[str, Array | None] = {}
        for name, value in given.items():
            names = mission.robots[name].model.states
            try:
                states[name] = state = None if value is None else np.array(value, float)
            except (TypeError, ValueError):
                state = np.empty(0)
            if state is not None and (state.shape != (len(names),) or not np.isfinite(state).all()):
                wanted = f"{len(names)} finite numbers ({', '.join(names)})"
                raise InputError(f"the state of {name} must be {wanted}, not {value!r}")
        return states

    def _signals(self, given: Mapping[str, bool] | None) -> dict[str, bool]:
        _require_known("signal", given or {}, self._fleet.mission.signals)
        return {name: bool(value) for name, value in (given or {}).items()}

    def _levels(self, given: Mapping[str, float] | None) -> dict[str, float]:
        robots = self._fleet.mission.robots
        _require_known(
            "robot with a battery", given or {}, [n for n in robots if robots[n].battery]
        )
        for name, level in (given or {}).items():
            if not (isinstance(level, Real) and 0 <= level <= 1):
                raise InputError(f"the level of {name} must be from 0 to 1, not {level!r}")
        return dict(given or {})


def _require_known(kind: str, names: Collection[str], known: Collection[str]) -> None:
    for name in names:
        if name not in known:
            raise InputError(unknown(kind, str(name), known))


def _with_cost(scenario: Scenario, cost: CostHook) -> Scenario:
    """Return the scenario with that cost, and with exact turns unless it has chosen its search."""
    for robot in scenario.robots.values():  # so that a fault shows before any solve
        cost_parts(cost, robot, _TRIAL_TICKS)
    search = scenario.keys.get("planner", {}).get("search", "exact")
    own = Cost(input=0.0, hook=cost)
    return replace(scenario, planner=replace(scenario.planner, cost=own, search=search))
