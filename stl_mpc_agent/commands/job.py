"""Gives the running fleet a job, and follows it to its end. Ctrl-C leaves the job standing."""

from __future__ import annotations

import argparse
import math
import sys
import time
from collections.abc import Callable
from typing import Any

from action_msgs.msg import GoalStatus
from action_msgs.srv import CancelGoal
from rclpy.action import ActionClient
from rclpy.utilities import remove_ros_args

from stl_mpc_agent.base.conversions import decode_edition
from stl_mpc_agent.base.job_goals import ACTION, goal_id_of, new_ticket
from stl_mpc_agent.base.runtime import EVERY_TICK
from stl_mpc_agent.commands.caller import Caller, calling
from stl_mpc_core.errors import InputError, NoPlanError, unknown
from stl_mpc_core.exits import guarded
from stl_mpc_core.results.table import printable
from stl_mpc_core.world.editions import Edition
from stl_mpc_msgs import action, msg

_REPLY_SECONDS = 3.0  # after which a request is sent again. The ticket makes that harmless
_NEWS_SECONDS = 5.0  # by which the expected end must move, to be told again
_LOST = "the scheduler went away; the job stands if it was accepted"
_Result = action.Job.Result
_ENDINGS = {_Result.LATE: "Late", _Result.CANCELLED: "Ended", _Result.FAILED: "Failed"}


class JobCaller(Caller):
    """A JobCaller is the node that gives the scheduler a job, or cancels one."""

    def __init__(self) -> None:
        super().__init__("job_command")
        self._told: tuple[list[str], float] = ([], math.nan)  # the robots, and when it is to end
        self._edition = Edition()

    def follow(self, goal: Any) -> Any:
        """Send the goal, and return its result. A scheduler that restarts is sent it again."""
        ticket = new_ticket()
        while True:
            client = ActionClient(self, action.Job, ACTION)  # each takes one goal with this id
            try:
                if (result := self._attempt(client, goal, ticket)) is not None:
                    return result
            finally:
                client.destroy()

    def _attempt(self, client: Any, goal: Any, ticket: str) -> Any:
        """Return the result, or None if this scheduler does not give it."""
        self.find_scheduler(client.server_is_ready)
        self.wait_for(lambda: self.active.run and self.active.tick >= 0, _LOST)
        epoch = self.active.epoch
        sent = client.send_goal_async(goal, self._on_feedback, goal_id_of(ticket))
        if not self._comes_soon(sent.done):
            return None
        # A goal that the scheduler has already is rejected, and has its result all the same.
        ended = sent.result().get_result_async()
        self.wait_for(lambda: ended.done() or self.active.epoch != epoch, _LOST)
        is_known = ended.done() and ended.result().status != GoalStatus.STATUS_UNKNOWN
        return ended.result().result if is_known else None

    def _comes_soon(self, condition: Callable[[], bool]) -> bool:
        """Return whether the condition holds within the time that a reply may take."""
        until = time.monotonic() + _REPLY_SECONDS
        self.wait_for(lambda: condition() or time.monotonic() > until, _LOST)
        return condition()

    def _on_feedback(self, message: Any) -> None:
        """Print who does the job and by when, if that differs enough from what was last said."""
        robots, seconds = list(message.feedback.robots), message.feedback.expected
        ends = time.monotonic() + seconds
        if robots and (robots != self._told[0] or abs(ends - self._told[1]) > _NEWS_SECONDS):
            self._told = robots, ends
            print(
                printable(f"{' and '.join(robots)} will have it done in {seconds:.0f} s."),
                flush=True,
            )

    def cancel(self, name: str) -> None:
        """Cancel the live job of that name, wait until it has ended, and print how it ended."""

        def hear(message: msg.Mission) -> None:
            self._edition = decode_edition(message.edition) or self._edition

        def live() -> dict[str, str]:
            return {job.name: job.ticket for job in self._edition.jobs if job.is_live}

        self.create_subscription(msg.Mission, "mission", hear, EVERY_TICK)
        client = self.create_client(CancelGoal, f"{ACTION}/_action/cancel_goal")
        self.find_scheduler(client.service_is_ready)
        self._comes_soon(lambda: False)  # the missions that were kept for it come oldest first
        if name not in live():
            raise InputError(unknown("job", name, live()) if live() else "no job is live")
        request = CancelGoal.Request()
        request.goal_info.goal_id = goal_id_of(ticket := live()[name])
        while ticket in live().values():
            client.call_async(request)
            self._comes_soon(lambda: ticket not in live().values())
        stages = (job.stage.value for job in self._edition.jobs if job.ticket == ticket)
        print(f"It is {next(stages, 'over')}.")


def job(given: argparse.Namespace) -> int:
    """Give or cancel a job as the arguments say, and return the exit code."""
    if given.cancel == bool(given.formula):
        raise InputError("give a formula, or else --cancel")
    if abs(given.priority) >= 2**31:
        raise InputError(f"the priority {given.priority} is out of range")
    with calling(JobCaller) as node:
        if given.cancel:
            node.cancel(given.name)
            return 0
        goal = action.Job.Goal(name=given.name, formula=given.formula, priority=given.priority)
        result = node.follow(goal)
    if result.outcome == _Result.REFUSED:
        raise NoPlanError(f"refused: {result.reason}", False)
    is_done = result.outcome == _Result.DONE
    print("Done." if is_done else printable(f"{_ENDINGS[result.outcome]}: {result.reason}."))
    return int(not is_done)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__,
        epilog="exit codes: 0 done, 1 late, failed or cancelled, 2 no fleet, 3 refused",
    )
    parser.add_argument("name", help="for the job")
    parser.add_argument("formula", nargs="?", help="as in 'eventually[0,2min] any(crew) in store'")
    parser.add_argument("--priority", type=int, default=0, help="a higher one is kept first")
    parser.add_argument("--cancel", action="store_true", help="end the live job of that name")
    given = parser.parse_args(remove_ros_args(sys.argv)[1:])
    sys.exit(guarded(lambda: job(given)))
