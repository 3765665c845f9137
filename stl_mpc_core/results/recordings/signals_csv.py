"""`signals.csv`: a row for each change of a signal, beside the trace."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from pathlib import Path

from stl_mpc_core.errors import InputError, unknown
from stl_mpc_core.results.recordings.trace_csv import batches
from stl_mpc_core.results.signal_log import Change
from stl_mpc_core.stl.formula import OUTSIDE
from stl_mpc_core.world.files.text import to_number
from stl_mpc_core.world.trace import Reading

SIGNALS = "signals.csv"
HEADER = "time,signal,value\n"
# As spreadsheets write them, in some of their languages.
_TRUE = {"true", "yes", "on", "wahr", "vrai", "verdadero", "vero", "waar"}
_FALSE = {"false", "no", "off", "falsch", "faux", "falso", "onwaar"}


def rows(seconds: float, readings: Mapping[Reading, float], before: Mapping[Reading, float]) -> str:
    """Return a CSV row for each signal that differs from `before`.

    A signal's name is a word, which needs no quoting.
    """
    changed = (key for key in readings if key[0] == OUTSIDE and readings[key] != before.get(key))
    return "".join(f"{round(seconds, 9)!r},{key[1]},{int(readings[key] > 0)}\n" for key in changed)


def read_changes(path: Path, names: Collection[str], epoch: int | None) -> list[Change]:
    """Return the file's changes of signals, in order of time.

    `epoch` is the nanosecond from which the trace's times count, if it has nanoseconds.
    """
    (batch,) = batches(path, None, "signal")
    if "value" not in batch.names:
        raise InputError(f"{path}:{batch.header}: it needs the columns time, signal and value")
    batch.epoch = epoch
    times = batch.times.tolist() if batch.rows else []
    by_lower = {name.lower(): name for name in names}
    changes = []
    for time, row, line in zip(times, batch.rows, batch.lines, strict=True):
        name, word = (row[batch.names.index(column)].strip() for column in ("signal", "value"))
        if name.lower() not in by_lower:
            raise InputError(f"{path}:{line}: {unknown('signal', name, names)}")
        number = to_number(word.replace(",", "."))
        if number not in (0, 1) and word.lower() not in _TRUE | _FALSE:
            raise InputError(
                f"{path}:{line}: value must be 1, 0, true or false, found {word[:40]!r}"
            )
        name = name if name in names else by_lower[name.lower()]
        changes.append((time, name, number == 1 or word.lower() in _TRUE))
    return sorted(changes, key=lambda change: change[0])
