"""Keeps Ctrl-C working while a native solver runs."""

from __future__ import annotations

import signal
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

T = TypeVar("T")
_THREAD = "stl_mpc solver"


def interruptible(work: Callable[[], T]) -> T:
    """Run `work` aside, since Python handles signals only between its own instructions.

    CBC and Bonmin install a SIGINT handler and never remove it, so ours is put back as they run.
    """
    handler = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or handler is None:
        return work()
    future: Future[T] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, name=_THREAD, daemon=True).start()
    done = False
    while not done:
        done = bool(wait([future], timeout=0.005).done)
        signal.signal(signal.SIGINT, handler)
    return future.result()


def solver_is_running() -> bool:
    """Whether an interrupted solve is still going. Python cannot shut down cleanly around it."""
    return any(thread.name == _THREAD for thread in threading.enumerate())
