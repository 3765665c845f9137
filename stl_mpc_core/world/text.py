"""Files to text, and text to numbers: the one place that knows how people save them."""

from __future__ import annotations

import codecs
import re
from pathlib import Path

from stl_mpc_core.errors import InputError

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_NUMBER = re.compile(r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")


def read_text(path: Path, most_bytes: int) -> str:
    """The file's text, with plain line ends."""
    try:
        with path.open("rb") as file:
            data = file.read(most_bytes + 1) if path.stat().st_size <= most_bytes else None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except ValueError as error:  # such as a null byte
        raise InputError(f"{str(path)!r}: not a file's name: {error}") from None
    if data is None or len(data) > most_bytes:
        raise InputError(f"{path}: larger than the limit of {most_bytes // 10**6} MB")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data[:2].count(0) == 1:  # UTF-16 with no mark
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}:{line}: the byte {data[error.start]:#04x} is not {encoding.upper()} text;"
            " save the file as UTF-8"
        ) from None
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def to_number(text: str) -> float | None:
    """The decimal number that the text spells, or None."""
    text = text.strip().replace("\u2212", "-")
    return float(text) if _NUMBER.fullmatch(text) else None
