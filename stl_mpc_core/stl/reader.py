"""A cursor over a formula's tokens, which also reads the bounds of temporal operators."""

from __future__ import annotations

import math
from collections.abc import Collection
from typing import NoReturn

from stl_mpc_core import limits
from stl_mpc_core.errors import FormulaError, unknown
from stl_mpc_core.stl.tokens import UNSUPPORTED, Token, tokens_of

SECONDS = {"ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0}


class Reader:
    """A Reader steps through a formula's tokens, and raises FormulaError at a token's column."""

    def __init__(self, text: str, dt: float) -> None:
        if len(text) > limits.FORMULA_CHARACTERS:
            raise FormulaError(f"longer than {limits.FORMULA_CHARACTERS} characters", text, 1)
        self.text = text
        self.dt = dt
        self.tokens = tokens_of(text)
        self.position = 0

    @property
    def next(self) -> Token:
        return self.tokens[self.position]

    def take(self) -> Token:
        """Return the next token and move past it. At the end, it keeps returning the end token."""
        token = self.next
        self.position = min(self.position + 1, len(self.tokens) - 1)
        return token

    def expect(self, *texts: str) -> None:
        """Take the next token, and fail unless it is one of these. The error names the first."""
        if self.next.text not in texts:
            self.unexpected(self.next, repr(texts[0]))
        self.take()

    def fail(self, token: Token, cause: str) -> NoReturn:
        raise FormulaError(cause, self.text, token.column)

    def unexpected(self, token: Token, wanted: str) -> NoReturn:
        self.fail(token, UNSUPPORTED.get(token.text, f"expected {wanted}, found {token}"))

    def known(self, token: Token, kind: str, names: Collection[str]) -> str:
        """Return the token's text if it is one of `names`, and otherwise fail."""
        if token.kind != "name":
            self.unexpected(token, f"the name of a {kind}")
        if kind == "state" and token.text not in names:  # x is a poor guess for the input vx
            self.fail(token, f"unknown state {token}; formulas can name only {', '.join(names)}")
        if token.text not in names:
            self.fail(token, unknown(kind, token.text, names))
        return token.text

    def bounds(self) -> tuple[int, int | None]:
        """Read any interval after a temporal operator, and return its ends in ticks.

        None stands for no end. With no interval, the result is (0, None).
        """
        if self.next.text == "_" and self.tokens[self.position + 1].text == "[":
            self.take()
        if self.next.text != "[":
            return 0, None
        opening = self.take()
        a = self._ticks()
        self.expect(",", ":")
        b = self._ticks()
        self.expect(*("])" if b is None else "]"))
        if a is None or (b is not None and a > b):
            self.fail(opening, "the interval ends before it starts")
        return a, b

    def _ticks(self) -> int | None:
        """Read one bound, with any unit, and return it in ticks, or None for infinity."""
        token = self.take()
        if token.text in ("inf", "∞"):
            return None
        if token.kind != "number":
            self.unexpected(token, "a bound such as 20, 200ms, 1.5s, 2min or 1h")
        unit = ""
        if self.next.kind == "name":
            unit = self.known(self.take(), "unit", SECONDS)
        ticks = float(token.text) * (SECONDS[unit] / self.dt if unit else 1)
        if ticks > limits.HORIZON:
            self.fail(token, f"a bound must not exceed {limits.HORIZON} ticks")
        if abs(ticks - round(ticks)) > 1e-6:
            if not unit:
                self.fail(
                    token, f"a bare bound counts whole ticks; for seconds write {token.text}s"
                )
            below, above = math.floor(ticks) * self.dt, math.ceil(ticks) * self.dt
            self.fail(
                token,
                f"{token.text}{unit} is not a whole number of ticks of {self.dt:g}s;"
                f" use {below:g}s or {above:g}s",
            )
        return round(ticks)
