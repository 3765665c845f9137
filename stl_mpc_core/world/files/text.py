"""Files to text, and text to numbers: the one place that knows how people save them."""

from __future__ import annotations

import codecs
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from stl_mpc_core.errors import InputError

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_NUMBER = re.compile(r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")


def _encoding(start: bytes) -> str:
    """Return the encoding that a file's first bytes show, which is UTF-8 if they show none."""
    encoding = next((name for mark, name in _MARKS if start.startswith(mark)), "utf-8")
    if encoding == "utf-8" and start[:2].count(0) == 1:  # UTF-16 with no mark
        return "utf-16-be" if start[0] == 0 else "utf-16-le"
    return encoding


@contextmanager
def _opened(path: Path) -> Iterator[io.BufferedReader]:
    """Open the file to read bytes, and turn a failure to open or read it into an InputError."""
    try:
        file = path.open("rb")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except ValueError as error:  # such as a null byte
        raise InputError(f"{str(path)!r}: not a file's name: {error}") from None
    with file:
        try:
            yield file
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}") from None


def _undecodable(path: Path, lines_before: int, error: UnicodeDecodeError) -> InputError:
    """Return the error that names the line of a byte which cannot be decoded."""
    line = lines_before + error.object.count(b"\n", 0, error.start) + 1
    return InputError(
        f"{path}:{line}: the byte {error.object[error.start]:#04x} is not"
        f" {error.encoding.upper()} text; save the file as UTF-8"
    )


def read_text(path: Path, most_bytes: int) -> str:
    """Return the file's text, with plain line ends."""
    with _opened(path) as file:
        data = file.read(most_bytes + 1) if path.stat().st_size <= most_bytes else None
    if data is None or len(data) > most_bytes:
        raise InputError(f"{path}: larger than the limit of {most_bytes // 10**6} MB")
    return decoded(data, path)


def decoded(data: bytes, path: Path) -> str:
    """Return a file's bytes as text with plain line ends. `path` only names it in an error."""
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError as error:
        raise _undecodable(path, 0, error) from None
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def read_lines(path: Path, longest: int) -> Iterator[str]:
    """Yield a file's text a line at a time, so that it may be of any size."""
    with _opened(path) as file, io.TextIOWrapper(file, _encoding(file.peek(4))) as text:
        count = 0
        try:
            while line := text.readline(longest):
                if len(line) == longest:
                    raise InputError(
                        f"{path}:{count + 1}: the line is over {longest:,} characters long"
                    )
                yield (line if count else line.lstrip("\ufeff")).rstrip("\x1a")
                count += 1
        except UnicodeDecodeError as error:
            raise _undecodable(path, count, error) from None


def to_number(text: str) -> float | None:
    """Return the decimal number that the text spells, or None."""
    text = text.strip().replace("\u2212", "-")
    return float(text) if _NUMBER.fullmatch(text) else None
