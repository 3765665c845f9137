"""The folder of a run's results. Earlier results are moved aside, never overwritten."""

from __future__ import annotations

import itertools
import json
import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from stl_mpc_core.arrays import Array
from stl_mpc_core.errors import SetupError
from stl_mpc_core.results.report import render_report
from stl_mpc_core.results.run import Run
from stl_mpc_core.results.trace_csv import header, rows
from stl_mpc_core.world.scenario import Scenario

_FILES = TRACE, SUMMARY, REPORT = "trace.csv", "summary.json", "report.html"


class Folder:
    """Made at once, so that a bad path fails before the run, but untouched until it begins."""

    def __init__(self, path: str | Path, scenario: Scenario) -> None:
        self.path, self.scenario = Path(path).expanduser(), scenario
        self._written = (0, 0)  # ticks and bytes, which one assignment keeps in step
        with self._writing():
            self.path.mkdir(parents=True, exist_ok=True)
            if not os.access(self.path, os.W_OK):
                raise PermissionError(13, "Permission denied")

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise SetupError(f"cannot write results to {self.path}: {error.strerror}") from None

    def _claim(self) -> None:
        earlier = [name for name in _FILES if (self.path / name).exists()]
        if earlier:
            numbered = (self.path / f"previous-{n}" for n in itertools.count(1))
            aside = next(path for path in numbered if not path.exists())
            aside.mkdir()
            for name in earlier:
                (self.path / name).rename(aside / name)
            print(f"moved the earlier results to {aside}", file=sys.stderr)
        (self.path / TRACE).touch(exist_ok=False)

    @property
    def ticks(self) -> int:
        """How many have been written."""
        return self._written[0]

    def append(self, states: Mapping[str, Array], inputs: Mapping[str, Array]) -> None:
        """One tick is one write, so a crash leaves whole ticks."""
        tick = self.ticks
        with self._writing():
            if not tick:
                self._claim()
            text = header(self.scenario) * (not tick) + rows(self.scenario, tick, states, inputs)
            with (self.path / TRACE).open("r+b") as file:
                file.seek(self._written[1])
                file.write(text.encode())
                self._written = (tick + 1, file.tell())

    def finish(self, run: Run) -> None:
        """Write the summary and the report, and whatever the trace still lacks."""
        trace = run.trace
        for tick in range(self.ticks, len(trace)):
            states, inputs = (
                {n: v[tick] for n, v in t.items()} for t in (trace.states, trace.inputs)
            )
            self.append(states, inputs)
        summary = json.dumps(run.summary, indent=2, allow_nan=False) + "\n"
        with self._writing():
            for name, text in ((SUMMARY, summary), (REPORT, render_report(run))):
                unfinished = self.path / f".{name}.part"
                unfinished.write_text(text, encoding="utf-8")
                unfinished.replace(self.path / name)
