"""How a program of this package ends: errors and interrupts as one message and an exit code."""

from __future__ import annotations

import os
import signal
import sys
import threading
from collections.abc import Callable
from typing import NoReturn

from stl_mpc_core.errors import InternalError, StlMpcError
from stl_mpc_core.planning.solvers.interrupts import solver_is_running
from stl_mpc_core.results.table import printable

INTERRUPTED = 130  # the exit code that shells give for SIGINT
_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)
_interrupted = threading.Event()


def interrupt_on_signals() -> None:
    """Make the first SIGINT or SIGTERM raise KeyboardInterrupt."""

    def interrupt(*signal_and_frame: object) -> NoReturn:
        for number in _STOP_SIGNALS:  # a second one must not spoil the results
            signal.signal(number, signal.SIG_IGN)
        _interrupted.set()
        raise KeyboardInterrupt

    for number in _STOP_SIGNALS:
        signal.signal(number, interrupt)


def guarded(action: Callable[[], int]) -> int:
    """Return the action's exit code, or else print what ended it and return the code for that."""
    try:
        return action()
    except (KeyboardInterrupt, Exception) as error:
        message, code = _explained(error)
        print(printable(message), file=sys.stderr)
        return code


def _explained(error: KeyboardInterrupt | Exception) -> tuple[str, int]:
    """Return the message and the exit code for what ended a program."""
    if isinstance(error, StlMpcError) and not isinstance(error, InternalError):
        return f"error: {error}", error.exit_code
    # An interrupt that comes while CasADi reads its arguments leaves it as another kind of error.
    if isinstance(error, KeyboardInterrupt) or _interrupted.is_set():
        return "interrupted", INTERRUPTED
    if isinstance(error, InternalError):
        return str(error), error.exit_code
    # Left to itself, Python would exit with 1, which means a violation.
    return str(InternalError.of(error)), InternalError.exit_code


def leave(code: int) -> NoReturn:
    """Exit with that code, even if an interrupted solve is still going."""
    if solver_is_running():
        sys.stdout.flush()
        os._exit(code)
    sys.exit(code)
