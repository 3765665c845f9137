"""How a program of this package ends: errors and interrupts as one message and an exit code."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable
from typing import NoReturn

from stl_mpc_core.errors import InternalError, StlMpcError
from stl_mpc_core.planning.solvers.interrupts import solver_is_running
from stl_mpc_core.results.table import printable

INTERRUPTED = 130


def guarded(action: Callable[[], int]) -> int:
    try:
        return action()
    except InternalError as error:
        print(printable(str(error)), file=sys.stderr)
        return error.exit_code
    except StlMpcError as error:
        print(f"error: {printable(str(error))}", file=sys.stderr)
        return error.exit_code
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return INTERRUPTED
    except Exception as error:  # or Python would exit with 1, which means a violation
        print(printable(str(InternalError.of(error))), file=sys.stderr)
        return InternalError.exit_code


def leave(code: int) -> NoReturn:
    if solver_is_running():
        sys.stdout.flush()
        os._exit(code)
    sys.exit(code)
