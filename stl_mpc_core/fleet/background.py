"""Work whose cost grows with the mission, kept off the thread that sends commands and stops.

The state machines have no thread of their own. Their driver gives them a `Runner`: in one process
it does the work at once, and in a node it hands the work to another thread.
"""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, Generic, TypeVar

Value = TypeVar("Value")
Runner = Callable[[Callable[[], Any]], "Future[Any]"]


def at_once(work: Callable[[], Value]) -> Future[Value]:
    """Do the work now, and return it as done."""
    future: Future[Value] = Future()
    future.set_result(work())
    return future


class Background(Generic[Value]):
    """A slot for one piece of work at a time, which a `Runner` does.

    The work must read nothing that its owner goes on changing.
    """

    def __init__(self, runner: Runner) -> None:
        self._runner = runner
        self._future: Future[Value] | None = None
        self._basis: object = None

    @property
    def busy(self) -> bool:
        """Whether work has been started whose result has yet to be taken."""
        return self._future is not None

    def start(self, work: Callable[[], Value], basis: object = None) -> None:
        """Start the work. `basis` stands for all that its result rests on."""
        self._future, self._basis = self._runner(work), basis

    def take(self, basis: object = None) -> Value | None:
        """Return the result once, when it is there. It is dropped if the basis has changed."""
        if self._future is None or not self._future.done():
            return None
        result, self._future = self._future.result(), None
        return result if basis == self._basis else None

    def result(self, work: Callable[[], Value], basis: object) -> Value | None:
        """Return the result for this basis if it is there, and else see that the work goes on."""
        if (found := self.take(basis)) is None and not self.busy:
            self.start(work, basis)
            return self.take(basis)
        return found
