"""The folder of a run's results. Earlier results are moved aside, never overwritten.

Once it is made, a disk that fails or fills up costs rows of the trace, and never the run.
"""

from __future__ import annotations

import contextlib
import csv
import errno
import itertools
import json
import os
import shutil
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from stl_mpc_core.arrays import Array
from stl_mpc_core.errors import SetupError
from stl_mpc_core.results.chronicle import CHANGES, Beginning, News, line_of
from stl_mpc_core.results.recordings import signals_csv
from stl_mpc_core.results.recordings.signals_csv import SIGNALS
from stl_mpc_core.results.recordings.trace_csv import header, rows
from stl_mpc_core.storage.files import write_atomically
from stl_mpc_core.world.editions import Edition
from stl_mpc_core.world.scenario import Scenario
from stl_mpc_core.world.trace import Reading

TRACE, SUMMARY, REPORT = "trace.csv", "summary.json", "report.html"
PARTS = "part-[0-9]*"
_MISSIONS = "mission-[0-9]*.yaml"
_RESERVE = ".reserve"  # holds room for a summary, should the disk fill up
_SPARE_BYTES = 32_768  # in the reserve, beyond the size of the last summary
_PARTS_KEPT = 20  # so many full parts make up the limit


def results_in(path: Path) -> list[Path]:
    """Return the files and parts of a run's results that lie in this folder."""
    found = [
        path / name for name in (TRACE, SUMMARY, REPORT, CHANGES, SIGNALS) if (path / name).exists()
    ]
    missions = path.glob(_MISSIONS) if path / CHANGES in found else ()
    return [*found, *missions, *(part for part in path.glob(PARTS) if (part / TRACE).is_file())]


def move_aside(path: Path) -> None:
    """Move any results in this folder into a new subfolder, `previous-N`."""
    if earlier := results_in(path):
        numbered = (path / f"previous-{n}" for n in itertools.count(1))
        aside = next(each for each in numbered if not each.exists())
        aside.mkdir()
        for file in earlier:
            file.rename(aside / file.name)
        print(f"moved the earlier results to {aside}", file=sys.stderr)


def make_folder(path: str | Path) -> Path:
    """Create the folder and return its path. Raise SetupError if it cannot be written to."""
    path = Path(path).expanduser()
    try:
        path.mkdir(parents=True, exist_ok=True)
        if not os.access(path, os.W_OK):
            raise PermissionError(errno.EACCES, "Permission denied")
    except OSError as error:
        raise SetupError(f"cannot write results to {path}: {error.strerror}") from None
    return path


class Folder:
    """A Folder writes a run's results to disk as the run goes on.

    It is made at once, so that a bad path fails before the run, but untouched until that begins.
    With `limit`, in bytes, the trace goes into parts, and the oldest are dropped to stay within it.
    """

    def __init__(self, path: str | Path, base: Scenario, limit: int | None = None) -> None:
        self.path = make_folder(path)
        self.base = base
        self.limit = limit
        self.ticks = 0  # that have been written, or lost
        self.lost = self.dropped = 0  # ticks that could not be written, and parts that were deleted
        self.trouble: str | None = None  # why the last tick could not be written
        self._claimed = False
        self._header = ""
        self._written = (0, 0)  # in this part: up to which tick, and how many bytes
        self._side_bytes = 0  # in this part's files of changes, missions and signals
        self._parts: list[tuple[Path, int]] = []  # that are finished, with their sizes
        self._edition: Edition | None = None  # the newest, with which each new part begins
        self._readings: Mapping[Reading, float] = {}  # as last written, in this part
        self._news: list[News] = []  # that is yet to be written

    def _claim(self) -> None:
        """Move any earlier results aside, the first time that something is to be written."""
        if not self._claimed:
            self.path.mkdir(parents=True, exist_ok=True)
            move_aside(self.path)
            self._claimed = True
            self._keep_reserve(0)

    def note(self, news: News) -> None:
        """Queue news of the mission for changes.jsonl, so that the run can be judged again."""
        self._edition = news if isinstance(news, Edition) else self._edition
        if not self.trouble:  # or else the next part begins with what is then in force
            self._news.append(news)

    def append(
        self,
        scenario: Scenario,
        tick: int,
        states: Mapping[str, Array],
        inputs: Mapping[str, Array],
        readings: Mapping[Reading, float],
    ) -> None:
        """Write one tick to the trace. Its rows are one write, so a crash leaves whole ticks."""
        text = rows(scenario, tick, states, inputs, readings)
        try:
            self._claim()
            size = self._written[1] + self._side_bytes
            is_full = self.limit and size >= self.limit / _PARTS_KEPT
            if tick > self._written[0] or is_full:
                self._begin_part(tick)
            self._write_news()
            self._write_signals(tick * scenario.dt, readings)
            self._write_rows(header(scenario), tick, text)
            self.trouble = None
        except OSError as error:
            self.trouble = f"cannot write the trace to {self.path}: {error.strerror}"
            self.lost += 1
        self.ticks = tick + 1

    def _write_signals(self, seconds: float, readings: Mapping[Reading, float]) -> None:
        if text := signals_csv.rows(seconds, readings, self._readings):
            path = self.path / SIGNALS
            self._append_whole(path, text if path.exists() else signals_csv.HEADER + text)
        self._readings = readings

    def _append_whole(self, path: Path, text: str) -> None:
        """Append all of the text to a file beside the trace, or else none and raise OSError."""
        before, data = path.stat().st_size if path.exists() else 0, text.encode()
        try:
            with path.open("ab") as file:
                file.write(data)
        except OSError:
            os.truncate(path, before)
            raise
        self._side_bytes += len(data)

    def _write_rows(self, columns: str, tick: int, text: str) -> None:
        """Append one tick's rows under the header `columns`, or else none and raise OSError."""
        path, size = self.path / TRACE, self._written[1]
        if size and columns != self._header:  # a joiner has new columns
            size = _with_columns(path, columns)
        data = (text if size else columns + text).encode()
        with path.open("r+b" if size else "wb", buffering=0) as file:
            file.seek(size)
            try:
                while data:
                    data = data[file.write(data) :]
            except OSError:
                file.truncate(size)
                raise
            self._header, self._written = columns, (tick + 1, file.tell())

    def _write_news(self) -> None:
        """Write the queued news to changes.jsonl, and the text of each mission that it needs."""
        for news in list(self._news):
            texts = {0: self.base.source}
            if isinstance(news, Edition) and news.number:
                texts[news.number] = news.text
            for number, text in texts.items():
                path = self.path / f"mission-{number}.yaml"
                if text and not path.exists():
                    write_atomically(path, text)
                    self._side_bytes += path.stat().st_size
            self._append_whole(self.path / CHANGES, line_of(news))
            self._news.remove(news)

    def _begin_part(self, tick: int) -> None:
        """Move the trace so far into a part, drop the oldest parts, and begin anew at this tick.

        Each part stands alone: it says when it begins, and what is in force by then.
        """
        if not self.trouble:
            self._write_news()
        files = [
            self.path / TRACE,
            self.path / CHANGES,
            self.path / SIGNALS,
            *self.path.glob(_MISSIONS),
        ]
        if self._written[1]:
            part = self.path / f"part-{len(self._parts) + self.dropped + 1:06d}"
            part.mkdir(exist_ok=True)
            for file in filter(Path.exists, files):
                file.rename(part / file.name)
            self._parts.append((part, self._written[1] + self._side_bytes))
        for file in files[:3]:  # what is left of a part that got no row
            file.unlink(missing_ok=True)
        self._written, self._side_bytes, self._readings = (tick, 0), 0, {}
        self._news = [Beginning(tick), *([self._edition] if self._edition else [])]
        room = self.limit and self.limit * (1 - 1 / _PARTS_KEPT)
        while room and sum(size for _, size in self._parts) > room:
            shutil.rmtree(self._parts.pop(0)[0], ignore_errors=True)
            self.dropped += 1

    def _keep_reserve(self, size: int) -> None:
        """Hold room on the disk for a summary of `size` bytes, and for its growth."""
        reserve = self.path / _RESERVE
        with contextlib.suppress(OSError):
            if not reserve.exists() or reserve.stat().st_size < size + _SPARE_BYTES:
                reserve.write_bytes(os.urandom(2 * size + _SPARE_BYTES))  # zeros may take no room

    def summarise(self, summary: dict[str, Any]) -> str | None:
        """Write summary.json, and return what went wrong, if anything did."""
        text = json.dumps(summary, indent=2, allow_nan=False) + "\n"
        if trouble := self._write(SUMMARY, text):
            with contextlib.suppress(OSError):
                (self.path / _RESERVE).unlink()
            trouble = self._write(SUMMARY, text)
        self._keep_reserve(len(text))
        return trouble

    def finish(self, summary: dict[str, Any], report: str) -> list[str]:
        """Write the summary and the report, and return what went wrong."""
        with contextlib.suppress(OSError):
            if not self.trouble:
                self._write_news()
        troubles = [self.summarise(summary)]
        with contextlib.suppress(OSError):
            (self.path / _RESERVE).unlink()
        return list(filter(None, [*troubles, self._write(REPORT, report)]))

    def _write(self, name: str, text: str) -> str | None:
        try:
            self._claim()
            write_atomically(self.path / name, text)
        except OSError as error:
            return f"cannot write {self.path / name}: {error.strerror}"
        return None


def _with_columns(path: Path, columns: str) -> int:
    """Write a trace again under a wider header, and return its new size in bytes."""
    wider = path.with_name(f".{path.name}.part")
    try:
        with path.open(newline="") as old, wider.open("w", newline="") as new:
            writer = csv.DictWriter(new, columns.strip().split(","), lineterminator="\n")
            writer.writeheader()
            writer.writerows(csv.DictReader(old))
        return wider.replace(path).stat().st_size
    finally:
        wider.unlink(missing_ok=True)  # on a full disk, half a copy would keep it full
