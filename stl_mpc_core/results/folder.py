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
from stl_mpc_core.results.chronicle import CHANGES, Chronicle
from stl_mpc_core.results.report import render_report
from stl_mpc_core.results.run import Run
from stl_mpc_core.results.trace_csv import header, rows
from stl_mpc_core.world.scenario import Scenario

_FILES = TRACE, SUMMARY, REPORT = "trace.csv", "summary.json", "report.html"


class Folder:
    """Made at once, so that a bad path fails before the run, but untouched until it begins."""

    def __init__(self, path: str | Path, scenario: Scenario) -> None:
        self.path = Path(path).expanduser()
        self.scenario = scenario
        self._written = (0, 0)  # ticks and bytes, which one assignment keeps in step
        self._claimed = False
        self._noted = 0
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
        if self._claimed:
            return
        self._claimed = True
        earlier = [name for name in (*_FILES, CHANGES) if (self.path / name).exists()]
        if CHANGES in earlier:
            earlier += [path.name for path in self.path.glob("mission-[0-9]*.yaml")]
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
            self._claim()
            text = rows(self.scenario, tick, states, inputs)
            if not tick:
                text = header(self.scenario) + text
            with (self.path / TRACE).open("r+b") as file:
                file.seek(self._written[1])
                file.write(text.encode())
                self._written = (tick + 1, file.tell())

    def note(self, chronicle: Chronicle) -> None:
        """Keep each version of the mission, so that the run can be judged again."""
        if header(chronicle.scenario) != header(self.scenario):  # a joiner has new columns
            self._written = (0, 0)
        self.scenario = chronicle.scenario
        edition = chronicle.edition
        with self._writing():
            self._claim()
            for number, text in ((0, chronicle.base.source), (edition.number, edition.text)):
                if text:
                    (self.path / f"mission-{number}.yaml").write_text(text, encoding="utf-8")
            with (self.path / CHANGES).open("a", encoding="utf-8") as file:
                file.writelines(line + "\n" for line in chronicle.lines[self._noted :])
            self._noted = len(chronicle.lines)

    def finish(self, run: Run) -> None:
        """Write the summary and the report."""
        summary = json.dumps(run.summary, indent=2, allow_nan=False) + "\n"
        with self._writing():
            for name, text in ((SUMMARY, summary), (REPORT, render_report(run))):
                unfinished = self.path / f".{name}.part"
                unfinished.write_text(text, encoding="utf-8")
                unfinished.replace(self.path / name)
