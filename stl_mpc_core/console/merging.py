"""A three-way merge, which makes two edits of one text into one, line by line."""

from __future__ import annotations

from collections.abc import Callable
from difflib import SequenceMatcher

from stl_mpc_core.errors import InputError

Lines = list[str]
Hunk = tuple[int, int, Lines]  # what takes the place of the base's lines [first, stop)


class Conflict(InputError):
    """Two edits cannot both be kept."""


def _refuse(own: Lines, other: Lines) -> Lines:
    line = "".join(own[:1] or other[:1]).strip()
    raise Conflict(f"both have changed the line {line[:80]!r}")


def merged(
    base: str, own: str, other: str, resolve: Callable[[Lines, Lines], Lines] = _refuse
) -> str:
    """Return the base with both edits. `resolve` gets both versions of lines that both change."""
    if base in (own, other) or own == other:
        return other if own == base else own
    lines = _lines(base)
    ours, theirs = (_hunks(lines, _lines(text)) for text in (own, other))
    sides = ours, [hunk for hunk in theirs if hunk not in ours]
    # Each is (first, stop, lines, side), where side 0 is `own` and side 1 is `other`.
    hunks = sorted((*hunk, side) for side, found in enumerate(sides) for hunk in found)
    result: Lines = []
    done = 0
    while hunks:
        group = [hunks.pop(0)]  # with all that overlap it, or that insert at the same place
        first, stop = group[0][:2]
        while hunks and (hunks[0][0] < stop or hunks[0][:2] == (first, stop)):
            group.append(hunks.pop(0))
            stop = max(stop, group[-1][1])
        versions = [
            _applied(lines, [hunk[:3] for hunk in group if hunk[3] == side], first, stop)
            for side in sorted({hunk[3] for hunk in group})
        ]
        if versions[0] != versions[-1]:
            versions = [_both(*versions) if first == stop else resolve(*versions)]
        result += lines[done:first] + versions[0]
        done = stop
    return "".join(result + lines[done:])


def _both(own: Lines, other: Lines) -> Lines:
    """Return two insertions at one place as one. One may hold the other already."""
    if len(own) < len(other) and all(line in other for line in own):
        return other
    return own if all(line in own for line in other) else own + other


def _lines(text: str) -> Lines:
    return [line + "\n" for line in text.removesuffix("\n").split("\n")]


def _hunks(base: Lines, edited: Lines) -> list[Hunk]:
    """Return the hunks that turn `base` into `edited`, in order."""
    hunks: list[Hunk] = []
    for kind, first, stop, start, end in SequenceMatcher(None, base, edited, False).get_opcodes():
        if kind == "replace" and stop - first == end - start:  # so that neighbours do not clash
            hunks += ((first + k, first + k + 1, [edited[start + k]]) for k in range(end - start))
        elif kind != "equal":
            hunks.append((first, stop, edited[start:end]))
    return hunks


def _applied(base: Lines, hunks: list[Hunk], first: int, stop: int) -> Lines:
    """Return the base's lines [first, stop), with these hunks applied."""
    result: Lines = []
    for start, end, lines in hunks:
        result += base[first:start] + lines
        first = end
    return result + base[first:stop]
