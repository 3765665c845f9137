"""An order that stands until a later order ends it: a stop, a pause or a hand-over.

Orders can arrive late, twice or out of sequence. So each comes with the time at which it was
`given`, in nanoseconds on its sender's clock, and those times decide.
"""

from __future__ import annotations

from typing import NamedTuple

from stl_mpc_core.fleet.clock import NANO
from stl_mpc_core.storage.stops import StopRecord


class Reply(NamedTuple):
    """Whether an order was carried out, and why not or else any remark."""

    success: bool = True
    message: str = ""


class Latch:
    """One such order, kept on disk under `name`. It is `inherited` if an earlier node took it.

    It is `on` while it stands. `since` is when the newest one was given, `note` any text that is
    kept with it, and `trouble` what went wrong with the disk.
    """

    def __init__(self, record: StopRecord, name: str, now: int) -> None:
        self.name = name
        self.trouble = ""
        self._read(record, now)

    def _read(self, record: StopRecord, now: int) -> None:
        self._record = record
        self.on = self.inherited = record.has(self.name)
        self.since = min(record.since(self.name), now)  # the clock may have been set back
        self.note = record.note(self.name)

    def move_to(self, record: StopRecord, now: int) -> None:
        """Use another record from now on. An order that this node took goes along."""
        if self.on and not self.inherited:
            self._record = record
            self.engage(self.since, self.note)
        else:
            self._read(record, now)

    def engage(self, given: int, note: str = "") -> Reply:
        """Take the order. One that comes late still counts, since to stop is always safe."""
        self.on, self.inherited, self.note = True, False, note
        self.since = max(given, self.since + 1)
        self.trouble = self._record.add(self.name, self.since, note) or ""
        return Reply(True, self.trouble)

    def refusal(self, given: int, what: str) -> Reply | None:
        """Return a refusal if an order that was `given` then is too old to end this one.

        `what` names this one in the refusal, such as "the pause".
        """
        if not self.on or given > self.since:
            return None
        early = (self.since - given) / NANO
        return Reply(
            False,
            f"this was sent {early:.2f} s before {what}, which stands. Send it again;"
            " if that fails too, synchronise the clocks of the two senders",
        )

    def release(self) -> Reply:
        """End the order. Ask `refusal` first."""
        self.on = self.inherited = False
        self.trouble = self._record.remove(self.name) or ""
        return Reply(True, self.trouble)
