"""A way to keep Ctrl-C working while a native solver runs."""

from __future__ import annotations

import signal
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

T = TypeVar("T")
_THREAD = "stl_mpc solver"


def interruptible(work: Callable[[], T]) -> T:
    """Return what `work` returns, and let Ctrl-C interrupt the wait for it.

    It runs in another thread, since Python handles signals only between its own instructions. CBC
    and Bonmin install a SIGINT handler and never remove it, so ours is put back as they run.
    """
    handler = signal.getsignal(signal.SIGINT)
    in_main = threading.current_thread() is threading.main_thread()
    if not (in_main and callable(handler) and hasattr(signal, "sigtimedwait")):
        return work()
    future: Future[T] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    thread = threading.Thread(target=run, name=_THREAD, daemon=True)
    _wait_for_signals(thread, future, handler)
    return future.result()


def _wait_for_signals(
    thread: threading.Thread, future: Future[T], handler: Callable[..., object]
) -> None:
    """Take SIGINT from the kernel, or a solver's handler could swallow it before ours is back."""
    main = threading.get_ident()
    awaited = {signal.SIGINT, signal.SIGURG}
    future.add_done_callback(lambda _: signal.pthread_kill(main, signal.SIGURG))  # ends the wait
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, awaited)
    try:
        thread.start()
        done = False
        while not done:
            received = signal.sigtimedwait(awaited, 0.005)
            done = future.done()
            signal.signal(signal.SIGINT, handler)
            if received and received.si_signo == signal.SIGINT:
                handler(signal.SIGINT, None)
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def solver_is_running() -> bool:
    """Return whether an interrupted solve is still going.

    Python cannot shut down cleanly around it.
    """
    return any(thread.name == _THREAD for thread in threading.enumerate())
