"""The words of a formula, in all their spellings."""

from __future__ import annotations

import re
from functools import lru_cache
from typing import NamedTuple

_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>[^\W\d]\w*)"
    r"|(?P<symbol><->|<=>|<=|>=|->|=>|==|!=|&&|\|\||//|\S))"
)
_SPELLINGS = {
    "not": "! ~ ¬",
    "and": "& && ∧",
    "or": "| || ∨",
    "implies": "-> => → ⇒",
    "iff": "<-> <=> ↔ ⇔",
    "always": "G G_ alw alw_ always_ □ ◻ ☐",
    "eventually": "F F_ ev ev_ eventually_ ◇ ◊ ♢ ⋄",
    "until": "U U_ until_",
    "next": "X ○",
    "<=": "≤",
    ">=": "≥",
    "-": "−",
}
_WORDS = {other: word for word, others in _SPELLINGS.items() for other in others.split()}
KEYWORDS = frozenset(
    [*_SPELLINGS, *_WORDS, "xor", "in", "true", "false", "abs", "dist", "dist_inf"]
)

_PAST = "looks into the past, which is not supported; start from the cause, as in"
_EQUALITY = "equality has no margin; write abs(a - b) <= tolerance"
UNSUPPORTED = {  # the error for each word or symbol that the language lacks
    "since": f"'since' {_PAST} 'p implies (q until[0,20] r)'",
    "historically": f"'historically' {_PAST} 'p implies always[0,20] q'",
    "once": f"'once' {_PAST} 'p implies eventually[0,20] q'",
    "prev": f"'prev' {_PAST} 'p implies next q'",
    "=": _EQUALITY,
    "==": _EQUALITY,
    **dict.fromkeys(["!=", "≠"], "'!=' is not supported; write abs(a - b) >= distance"),
    "//": "'//' comments are not supported; write a YAML comment, with #, outside any quotes",
}


class Token(NamedTuple):
    kind: str  # number, name, symbol or end
    text: str
    column: int  # counted from 1

    @property
    def word(self) -> str:
        """The token's standard spelling, such as "always" for "G"."""
        return _WORDS.get(self.text, self.text)

    def __str__(self) -> str:
        return repr(self.text[:40]) if self.text else "the end"


@lru_cache(64)
def tokens_of(text: str) -> tuple[Token, ...]:
    """Return the text's tokens, followed by one of the kind "end"."""
    text = text.rstrip()
    tokens = [
        Token(kind, match[kind], match.start(kind) + 1)
        for match in _TOKEN.finditer(text)
        if (kind := match.lastgroup)
    ]
    return (*tokens, Token("end", "", len(text) + 1))
