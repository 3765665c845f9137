"""The warning that an agent or the monitor gives while the scheduler is silent."""

from __future__ import annotations

from collections.abc import Iterable

from diagnostic_msgs.msg import DiagnosticStatus

from stl_mpc_agent.base.runtime import NANO, FleetNode
from stl_mpc_core.fleet.messages import Report
from stl_mpc_core.fleet.scheduling.capacity import without_a_scheduler

_LEAST_SILENCE_NS = 3 * NANO
_PRESSING_SECONDS = 600.0  # to a battery's reserve, below which the warning is an error


def absence(node: FleetNode, heard: int, reports: Iterable[Report]) -> tuple[bytes, str]:
    """Return a diagnostic level and a warning, which is empty if the scheduler spoke lately.

    `heard` is the time at which it last did.
    """
    patience = max(node.scenario.faults.silence * node.tick_ns, _LEAST_SILENCE_NS)
    if not node.run or node.now() - max(heard, node.run) <= patience:
        return DiagnosticStatus.OK, ""
    text = "no word from the scheduler, so no plan is repaired"
    if node.mission.signals:
        text += " and no signal is answered"
    batteries = [without_a_scheduler(node.mission, report) for report in reports]
    seconds, warning = min(batteries, default=(_PRESSING_SECONDS, ""))
    level = DiagnosticStatus.ERROR if seconds < _PRESSING_SECONDS else DiagnosticStatus.WARN
    return level, f"{text}; {warning}" if warning else text
