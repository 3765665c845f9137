"""The process in which the scheduler's node tries changes and jobs, one at a time."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from stl_mpc_agent.base.runtime import FleetNode
from stl_mpc_agent.base.source import Source
from stl_mpc_agent.nodes.worker import SolverProcess
from stl_mpc_core.errors import InternalError
from stl_mpc_core.fleet.scheduling.trial import Trial
from stl_mpc_core.results.table import printable
from stl_mpc_core.world.editions import Edition

_SLOW_SECONDS = 2.0  # after which the status tells of a trial


class Trials:
    """The trials of changes and jobs, which run in a SolverProcess while turns go on.

    `trouble` is the internal error that ended the last trial, if any.
    """

    def __init__(self, node: FleetNode, source: Source) -> None:
        self.node = node
        self.trouble = ""
        self._source = source
        self._worker: SolverProcess | None = None  # many fleets never need one
        self._running: tuple[str, Callable[[str], None]] | None = None  # its name, and its `then`

    @property
    def busy(self) -> bool:
        return self._running is not None

    @property
    def status(self) -> str:
        """A note for the operator of a trial that takes long, or else empty text."""
        seconds = self._worker.seconds if self._worker else 0.0
        return f"has been trying a change for {seconds:.0f} s" if seconds > _SLOW_SECONDS else ""

    def begin(self, name: str, edition: Edition, trial: Trial, then: Callable[[str], None]) -> None:
        """Try the edition. `then` gets the refusal, which is empty if there is none."""
        answered = partial(self.node.call_soon, self._on_answer)
        self._worker = self._worker or SolverProcess(self._source, self.node.scenario, answered)
        self._running = name, then
        self._worker.submit(edition, trial)

    def _on_answer(self) -> None:
        while self._worker and not self._worker.answers.empty():
            verdict = self._worker.answers.get()
            if not self._running:
                continue
            (name, then), self._running, self.trouble = self._running, None, ""
            if isinstance(verdict, InternalError):
                self.node.get_logger().error(printable(str(verdict)))
                self.trouble = f"{str(verdict).splitlines()[0]}, in the trial of {name}"
            then(self.trouble or str(verdict))

    def step(self) -> None:
        """End the trial's process if it has hung. Call now and then."""
        if self._worker:
            self._worker.end_if_hung()

    def close(self) -> None:
        if self._worker:
            self._worker.close()
