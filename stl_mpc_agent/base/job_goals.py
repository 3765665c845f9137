"""Jobs as goals of the action `job`. A goal's id is its job's ticket."""

from __future__ import annotations

import uuid
from typing import Any

from unique_identifier_msgs.msg import UUID

ACTION = "job"


def new_ticket() -> str:
    """Return a new ticket, which identifies one job: a random UUID in hexadecimal."""
    return uuid.uuid4().hex


def ticket_of(goal_id: Any) -> str:
    return bytes(goal_id.uuid).hex()


def goal_id_of(ticket: str) -> Any:
    return UUID(uuid=list(bytes.fromhex(ticket)))
