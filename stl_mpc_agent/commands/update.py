"""Sends a changed scenario to the running fleet, and says from which tick it is in force."""

from __future__ import annotations

import argparse
import sys
from typing import Any

from rclpy.utilities import remove_ros_args

from stl_mpc_agent.base.conversions import decode_edition
from stl_mpc_agent.base.runtime import EVERY_TICK
from stl_mpc_agent.commands.caller import Caller, calling
from stl_mpc_core.errors import InternalError, NoPlanError, SetupError
from stl_mpc_core.exits import guarded
from stl_mpc_core.results.table import printable
from stl_mpc_core.world.differences import Offer, read_offer
from stl_mpc_core.world.editions import Edition
from stl_mpc_msgs import msg, srv

_AWAITED = "The start of {name} is clear. Waiting for its agent; Ctrl-C leaves the change standing."


class Updater(Caller):
    """An Updater is the node that offers the scheduler a change of mission."""

    def __init__(self) -> None:
        super().__init__("update")
        self._editions: list[Edition] = []
        self._client = self.create_client(srv.Update, "update")
        self.create_subscription(msg.Mission, "mission", self._on_mission, EVERY_TICK)

    def _on_mission(self, message: msg.Mission) -> None:
        if edition := decode_edition(message.edition):
            self._editions.append(edition)

    def ask(self, offer: Offer, dry_run: bool) -> Any:
        """Send the offer, and return the scheduler's response."""
        self.find_scheduler(self._client.service_is_ready)
        request = srv.Update.Request(text=offer.text, name=offer.source, dry_run=dry_run)
        request.map_digest = [offer.map_digest]
        answer = self._client.call_async(request)
        lost = "the scheduler went away before it answered"
        self.wait_for(lambda: answer.done() or not self._client.service_is_ready(), lost)
        if not answer.done():
            raise SetupError(f"{lost}; send the change again")
        return answer.result()

    def outcome(self, number: int) -> str:
        """Wait until that change is in force or replaced, and return a sentence that says which."""

        def deciding_edition() -> Edition | None:
            """Return the first edition that has the change in force, or has a later change."""
            ends = (e for e in self._editions if (e.number, e.in_force) >= (number, 0))
            return next(ends, None)

        lost = "the scheduler went away before the change was in force"
        told: set[str] = set()
        while not (edition := deciding_edition()):
            for name in sorted(set(self.active.awaited) - told):
                print(_AWAITED.format(name=printable(name)), flush=True)
            told.update(self.active.awaited)
            self.wait_for(lambda: deciding_edition() or set(self.active.awaited) - told, lost)
        if edition.number > number:
            return "A later change replaced it before all of it was in force."
        return f"In force from tick {edition.in_force}."


def update(file: str, dry_run: bool) -> int:
    """Offer the file as a change, print what comes of it, and return 0. A refusal is raised."""
    offer = read_offer(file)
    with calling(Updater) as node:
        answer = node.ask(offer, dry_run)
        for line in answer.differences:
            print(printable(line), flush=True)
        if answer.reason.startswith(InternalError.WORDS):
            cause = answer.reason.removeprefix(InternalError.WORDS)
            raise InternalError(f"{cause}. The mission stays as it was")
        if not answer.accepted:
            raise NoPlanError(f"refused, and the mission stays as it was: {answer.reason}", False)
        if not answer.differences:
            print("Nothing differs.")
        if dry_run:
            print("It would be accepted.")
        else:
            print(f"Accepted at tick {answer.tick}, as change {answer.number}.", flush=True)
            print(node.outcome(answer.number))
    return 0


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, epilog="exit codes: 0 accepted, 2 bad input or no fleet, 3 refused"
    )
    parser.add_argument("scenario", help="the file as it should be from now on")
    parser.add_argument("--dry-run", action="store_true", help="only ask")
    given = parser.parse_args(remove_ros_args(sys.argv)[1:])
    sys.exit(guarded(lambda: update(given.scenario, given.dry_run)))
