"""The health that an agent's node reports on /diagnostics and in its log."""

from __future__ import annotations

import re
from collections.abc import Iterable

from diagnostic_msgs.msg import DiagnosticStatus

from stl_mpc_agent.base.runtime import FleetNode
from stl_mpc_core.fleet.messages import MEANINGS, Mode, Report


class Notices:
    """Adds notices to a status, and logs them when they change."""

    def __init__(self, node: FleetNode) -> None:
        self.node = node
        self._last_logged = ""

    def added(
        self, level: bytes, text: str, notices: Iterable[tuple[bytes, str]]
    ) -> tuple[bytes, str]:
        """Return the level and the text with these notices added. Empty notices are skipped."""
        found = [(severity, words) for severity, words in notices if words]
        joined = "; ".join(words for _, words in found)
        without_figures = re.sub(r"[-+.\d]+", "", joined)  # a drift's figure moves
        # A node that exits stops its robot, and advice on how to resume would be of no use.
        if found and without_figures != self._last_logged and not self.node.exiting:
            self.node.get_logger().warning(joined)
        self._last_logged = without_figures
        return (max(level, max(found)[0]), f"{text}; {joined}") if found else (level, text)


def mode_health(report: Report, blindness: str | None) -> tuple[bytes, str]:
    """Return the level and text for a report's mode. `blindness` is why there is no state."""
    level = DiagnosticStatus.OK if report.mode <= Mode.FOLLOWING else DiagnosticStatus.WARN
    text = (
        f"brakes: {blindness}" if report.mode == Mode.BLIND and blindness else MEANINGS[report.mode]
    )
    if report.lost or report.mode in (Mode.BLIND, Mode.STALLED):
        level = DiagnosticStatus.ERROR
        text += f"; cannot keep {', '.join(report.lost)}" if report.lost else ""
    return level, text
