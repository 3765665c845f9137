"""The part of the scheduler's node that serves the action `job`.

The jobs themselves are in the scheduler's book, so neither this node nor a client takes one along
when it dies. A goal only follows the job that has its id.
"""

from __future__ import annotations

import math
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from rclpy.action import ActionClient, ActionServer, CancelResponse
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.qos import QoSProfile
from rclpy.task import Future

from stl_mpc_agent.base.job_goals import ACTION, goal_id_of, new_ticket, ticket_of
from stl_mpc_agent.base.runtime import FleetNode
from stl_mpc_agent.nodes.trials import Trials
from stl_mpc_core import limits
from stl_mpc_core.errors import InputError
from stl_mpc_core.fleet.background import Background
from stl_mpc_core.fleet.scheduling.job_progress import Finish, JobProgress
from stl_mpc_core.fleet.scheduling.scheduler import Scheduler
from stl_mpc_core.planning.plan import states_by
from stl_mpc_core.results.table import printable
from stl_mpc_core.world.jobs import Job, Stage
from stl_mpc_msgs import action

_LONGEST_WAIT = 15.0  # seconds for a scheduler that has just started to hear from the robots
_FEEDBACK_SECONDS = 0.5  # between forecasts of when the jobs will be done
_RESULT_SECONDS = 600  # for which a client can still ask for a result
# From a job's trial until a robot's new plan can begin, it takes the sum of these.
_ASSIGN_TICKS, _ASSIGN_SECONDS = 3, 2.0


@dataclass
class _Goal:
    """One goal of the action, until it has its result. It is booked once the book has its job."""

    handle: Any
    result: Future
    is_booked: bool = False
    came: float = field(default_factory=time.monotonic)


class JobServer:
    """A JobServer books each goal's job, has it tried, and sends its feedback and its result.

    `tell` makes the scheduler step at once, so that its directives go out.
    """

    def __init__(
        self,
        node: FleetNode,
        scheduler: Scheduler,
        trials: Trials,
        sim: bool,
        tell: Callable[[], None],
    ) -> None:
        self.node = node
        self.scheduler = scheduler
        self._trials = trials
        self._tell = tell
        self._goals: dict[str, _Goal] = {}  # by ticket, those that have no result yet
        self._served: set[str] = set()  # the tickets in the book that have had a goal here
        self._rehearsed = deque(sorted(node.scenario.simulation.jobs.items()) if sim else ())
        self._saw_the_start = False  # or else this scheduler was restarted during the run
        self._forecast: Background[dict[str, Finish | None]] = Background(node.run_aside)
        self._forecast_due = 0.0
        burst = QoSProfile(depth=2 * limits.JOBS)
        queues = dict.fromkeys(
            (f"{kind}_service_qos_profile" for kind in ("goal", "result", "cancel")), burst
        )
        self._server = ActionServer(
            node,
            action.Job,
            ACTION,
            self._follow,
            callback_group=ReentrantCallbackGroup(),
            cancel_callback=lambda goal: CancelResponse.ACCEPT,
            feedback_pub_qos_profile=burst,
            result_timeout=_RESULT_SECONDS,
            **queues,
        )
        self._own_client: Any = None  # see `_serve_jobs_without_goals`
        self._service_qos = queues

    async def _follow(self, handle: Any) -> Any:
        """Execute a goal of the action: wait until `step` ends it, and return its result."""
        goal = _Goal(handle, Future(executor=self.node.executor))
        self._goals[ticket_of(handle.goal_id)] = goal
        self._tell_soon()
        await goal.result
        return goal.result.result()

    def _tell_soon(self) -> None:
        self.node.call_soon(self._tell)

    def step(self, may_try: bool) -> None:
        """Attend to the goals, and begin a job's trial. Call after each step of the scheduler.

        `may_try` is false while a change of mission waits, since that goes before any job.
        """
        scheduler = self.scheduler
        self._saw_the_start |= scheduler.ready or bool(scheduler.run and scheduler.tick < 0)
        is_informed = bool(scheduler.run) and scheduler.tick >= 0 and scheduler.in_touch
        for ticket, goal in list(self._goals.items()):
            if is_informed:
                self._attend(ticket, goal)
            elif not goal.is_booked and time.monotonic() - goal.came > _LONGEST_WAIT:
                self._refuse(ticket, scheduler.why_no_change() or "the robots are not all heard")
        if not is_informed:
            return
        self._rehearse()
        self._serve_jobs_without_goals()
        self._give_feedback()
        can_try = may_try and scheduler.takes_a_change and not self._trials.busy
        if can_try and (job := scheduler.jobs.next_asked(scheduler.tick)):
            self._try(job)

    def _attend(self, ticket: str, goal: _Goal) -> None:
        """Book the goal's job if it is new, and pass on a cancellation or the outcome."""
        scheduler, book, request = self.scheduler, self.scheduler.jobs, goal.handle.request
        self._served.add(ticket)
        if not book.find(ticket):
            if goal.is_booked:
                return self._end(ticket, Stage.FAILED, "the fleet no longer knows of it")
            if reason := scheduler.why_no_change():
                return self._refuse(ticket, reason)
            try:
                book.ask(
                    Job(request.name, request.formula, request.priority, scheduler.tick, ticket)
                )
            except InputError as error:
                return self._refuse(ticket, str(error))
            self._tell_soon()
        goal.is_booked = True
        if goal.handle.is_cancel_requested:
            book.cancel(ticket, scheduler.reports, scheduler.tick)
        # An outcome counts once an agent has it. Until then, a restart would undo it.
        for job in scheduler.rollout.confirmed.jobs:
            if job.ticket == ticket and not job.is_live:
                self._end(ticket, job.stage, job.reason)

    def _refuse(self, ticket: str, reason: str) -> None:
        self.node.get_logger().warning(printable(f"did not take a job: {reason}"))
        self._end(ticket, Stage.REFUSED, reason)

    def _end(self, ticket: str, outcome: Stage, reason: str) -> None:
        """Give the goal its final status and its result, and forget it."""
        goal = self._goals.pop(ticket)
        if outcome in (Stage.DONE, Stage.LATE):
            goal.handle.succeed()
        elif outcome == Stage.CANCELLED and goal.handle.is_cancel_requested:
            goal.handle.canceled()
        else:
            goal.handle.abort()
        code = getattr(action.Job.Result, outcome.name)
        goal.result.set_result(action.Job.Result(outcome=code, reason=reason))

    def _rehearse(self) -> None:
        """Ask for the jobs under `simulation.jobs` that are due, but not again after a restart."""
        scheduler = self.scheduler
        while self._rehearsed and self._rehearsed[0][0] <= scheduler.tick:
            _, jobs = self._rehearsed.popleft()
            for name, formula in jobs.items() if self._saw_the_start else ():  # or they were asked
                try:
                    scheduler.jobs.ask(Job(name, formula, 0, scheduler.tick, new_ticket()))
                except InputError as error:
                    self.node.get_logger().warning(printable(f"did not take a job: {error}"))
        self._saw_the_start = True

    def _serve_jobs_without_goals(self) -> None:
        """Send this node a goal for each job that has none, such as those from before a restart.

        Their clients then get feedback again, and can cancel them and ask for their results.
        """
        jobs = self.scheduler.jobs.jobs
        self._served &= {job.ticket for job in jobs}
        for job in (job for job in jobs if job.ticket not in self._served):
            if self._own_client is None:
                self._own_client = ActionClient(self.node, action.Job, ACTION, **self._service_qos)
            if self._own_client.server_is_ready():
                self._served.add(job.ticket)
                goal = action.Job.Goal(name=job.name, formula=job.formula, priority=job.priority)
                self._own_client.send_goal_async(goal, goal_uuid=goal_id_of(job.ticket))

    def _try(self, job: Job) -> None:
        """Begin the job's trial, whose end accepts or refuses it."""
        scheduler = self.scheduler

        def decide(refusal: str) -> None:
            scheduler.jobs.decide(job, refusal, scheduler.tick)
            self._tell_soon()

        try:
            edition = scheduler.jobs.on_trial(job, scheduler.tick)
        except InputError as error:  # a change has removed what it names
            return decide(str(error))
        begins = scheduler.tick + _ASSIGN_TICKS + math.ceil(_ASSIGN_SECONDS / self.node.scenario.dt)
        self._trials.begin(f"job {job.name}", edition, scheduler.trial(begins, job.name), decide)

    def _give_feedback(self) -> None:
        """Start a forecast if one is due, and send each goal its part of one that is ready."""
        scheduler, dt = self.scheduler, self.node.scenario.dt
        if self._goals and not self._forecast.busy and time.monotonic() >= self._forecast_due:
            self._forecast_due = time.monotonic() + _FEEDBACK_SECONDS
            signals, rollout = scheduler.blackboard.conditions.signals, scheduler.rollout
            progress = JobProgress(rollout.scenario, signals, states_by(scheduler.plans))
            self._forecast.start(partial(progress.forecast, rollout.edition.jobs, scheduler.tick))
        for ticket, finish in (self._forecast.take() or {}).items():
            if ticket in self._goals:
                seconds = max(finish.tick - scheduler.tick, 0) * dt if finish else math.nan
                robots = list(finish.robots) if finish else []
                feedback = action.Job.Feedback(robots=robots, expected=float(seconds))
                self._goals[ticket].handle.publish_feedback(feedback)
