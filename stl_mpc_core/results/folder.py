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
        self.path, self.scenario, self._claimed = Path(path).expanduser(), scenario, False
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
        with (self.path / TRACE).open("x", encoding="utf-8") as file:
            file.write(header(self.scenario))
        self._claimed = True

    def append(self, tick: int, states: Mapping[str, Array], inputs: Mapping[str, Array]) -> None:
        """One tick is one write, so a crash leaves whole ticks."""
        with self._writing():
            if not self._claimed:
                self._claim()
            with (self.path / TRACE).open("a", encoding="utf-8") as file:
                file.write(rows(self.scenario, tick, states, inputs))

    def finish(self, run: Run) -> None:
        """Write the summary and the report, and the trace if it was not written as it went."""
        trace = run.trace
        for tick in range(0 if self._claimed else len(trace)):
            states, inputs = (
                {n: v[tick] for n, v in t.items()} for t in (trace.states, trace.inputs)
            )
            self.append(tick, states, inputs)
        summary = json.dumps(run.summary, indent=2, allow_nan=False) + "\n"
        with self._writing():
            for name, text in ((SUMMARY, summary), (REPORT, render_report(run))):
                unfinished = self.path / f".{name}.part"
                unfinished.write_text(text, encoding="utf-8")
                unfinished.replace(self.path / name)
