"""Every error that the package raises on purpose."""

from __future__ import annotations

import difflib
import traceback
from collections.abc import Iterable

_MOST_LISTED = 16  # known names, in the message for an unknown one


class StlMpcError(Exception):
    """StlMpcError is the root of all errors. `exit_code` is what a command exits with.

    Example:
        >>> issubclass(NoPlanError, StlMpcError), NoPlanError.exit_code
        (True, 3)
    """

    exit_code = 2


class InputError(StlMpcError):
    """A scenario, trace or argument is wrong. The message names the place and the cause.

    Example:
        >>> from stl_mpc_core import load_scenario
        >>> try:
        ...     load_scenario("surveillance", dt=-1)
        ... except InputError as error:
        ...     print(str(error).partition(":")[0])
        override.dt
    """


class MisuseError(InputError, TypeError):
    """Terms or formulas have been combined in a way that has no meaning."""


class TooLargeError(InputError):
    """One problem is over a limit of size. A fleet that is under way goes on without it."""


class FormulaError(InputError):
    """A formula is wrong at `column`, counted from 1. It also has `text` and `cause`.

    Example:
        >>> from stl_mpc_core import parse
        >>> try:
        ...     parse("a.x >= ")
        ... except FormulaError as error:
        ...     print(error.column)
        7
    """

    def __init__(self, cause: str, text: str, column: int) -> None:
        self.cause = cause
        self.text = text
        self.column = column
        first = max(0, column - 61)
        shown = " ".join(text[first : first + 100].replace("\t", " ").splitlines())
        super().__init__(f"column {column}: {cause}\n    {shown}\n    {'^':>{column - first}}")


class MessageError(InputError):
    """A message from another node cannot be trusted. The text says why."""


class InternalError(StlMpcError):
    """This package has a bug, or a solver has crashed. It says nothing about the mission."""

    exit_code = 70  # EX_SOFTWARE
    WORDS = "internal error: "

    def __init__(self, cause: str) -> None:
        self.cause = cause
        super().__init__(self.WORDS + cause)

    @classmethod
    def of(cls, error: BaseException) -> InternalError:
        """Return an InternalError that names an unexpected exception, and shows its traceback."""
        lines = traceback.format_exception(error)
        return cls(f"{type(error).__name__}: {error}\n{''.join(lines).rstrip()}")


class SetupError(StlMpcError):
    """Something that the run needs is not installed, licensed or writable.

    Example:
        >>> from stl_mpc_core import run
        >>> try:
        ...     run("surveillance", out="/dev/null/results")
        ... except SetupError:
        ...     print("no folder")
        no folder
    """


class NoPlanError(StlMpcError):
    """No plan was found.

    `proved` tells "impossible for the loop lengths tried" from "ran out of time". `conflict`
    names tasks and limits that cannot hold together, and `remedies` the changes that helped.

    Example:
        >>> NoPlanError("no plan for a", True, ["task far"]).conflict
        ('task far',)
    """

    exit_code = 3

    def __init__(
        self, cause: str, proved: bool, conflict: Iterable[str] = (), remedies: Iterable[str] = ()
    ) -> None:
        self.proved = proved
        self.conflict = tuple(conflict)
        self.remedies = tuple(remedies)
        lines = [cause]
        if self.conflict:
            lines.append("  these conflict: " + ", ".join(self.conflict))
        lines += [f"  {remedy}" for remedy in self.remedies]
        super().__init__("\n".join(lines))


def unknown(kind: str, name: str, known: Iterable[str]) -> str:
    """Return the message for a name that does not exist, with the likeliest fix."""
    names = list(known)
    message = f"unknown {kind} {name[:80]!r}"
    by_lower = {known_name.lower(): known_name for known_name in names}
    close = difflib.get_close_matches(name[:80].lower(), by_lower, n=1)
    if close:
        return f"{message}; did you mean {by_lower[close[0]]!r}?"
    if not names:
        return f"{message}; none is defined"
    more = ", ..." if len(names) > _MOST_LISTED else ""
    return f"{message}; choose from {', '.join(names[:_MOST_LISTED])}{more}"
