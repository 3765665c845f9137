"""The judging of a recording. A trace in order of time is streamed, so it may be of any length."""

from __future__ import annotations

import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from stl_mpc_core import limits
from stl_mpc_core.errors import InputError
from stl_mpc_core.results.chronicle import CHANGES, Beginning, Chronicle, News, Refusal, read_news
from stl_mpc_core.results.folder import PARTS, TRACE, Folder, make_folder, move_aside, results_in
from stl_mpc_core.results.judge import Judge
from stl_mpc_core.results.recorder import save
from stl_mpc_core.results.recordings.bag_files import is_bag
from stl_mpc_core.results.recordings.resample import Resampler
from stl_mpc_core.results.recordings.rosbag import read_bag
from stl_mpc_core.results.recordings.signals_csv import SIGNALS, read_changes
from stl_mpc_core.results.recordings.trace_csv import batches
from stl_mpc_core.results.run import Run
from stl_mpc_core.results.signal_log import Change
from stl_mpc_core.stl.formula import Signal
from stl_mpc_core.stl.rewrite import givens
from stl_mpc_core.world.editions import Edition, scenario_of
from stl_mpc_core.world.scenario import Scenario
from stl_mpc_core.world.trace import Trace

_BATCH = 20_000  # rows
_AHEAD = 20  # ticks by which a change may be in force before it is noted
_MOST_WARNINGS = 20  # after which further gaps in the trace are not listed


class _Pass:
    """One pass over a recording. Its tick 0 is the first that is still on disk."""

    def __init__(
        self, base: Scenario, path: Path, batch: int | None, folder: Folder | None = None
    ) -> None:
        self.path = path
        self.chronicle = Chronicle(base)
        self.warnings: list[str] = []
        self._batch = batch  # rows at a time, or None for all at once
        self._folder = folder
        self._first = 0  # the files' own tick for this pass's tick 0

    def stretches(self) -> Iterator[tuple[int, Trace]]:
        """Yield the recording in stretches, each as (its first tick, its trace)."""
        if not is_bag(self.path):
            yield from self._of_parts()
            return
        bag = read_bag(self.chronicle.base, self.path)
        self.warnings = bag.warnings
        for news in bag.news:
            self._hear(news)
        resampler = Resampler(str(self.path))
        resampler.signals.waiting = bag.signals
        yield 0, resampler.add(self.chronicle.scenario, bag.series)

    def _of_parts(self) -> Iterator[tuple[int, Trace]]:
        """Yield the stretches of a CSV trace, whose parts may have gaps between them."""
        files = _files(self.path)
        resampler = Resampler(str(files[0]))
        start = 0  # the tick at which that resampler began
        beginnings = [_beginning(self.chronicle.base, file) for file in files]
        if beginnings[0] is not None:
            self._first = beginnings[0]
            self._hear(Beginning(0))
            if self._first:
                self.warnings.append(
                    f"earlier parts are gone: tick 0 is the run's tick {self._first}"
                )
        dt = self.chronicle.base.dt
        for file, next_begins in zip(files, [*beginnings[1:], None], strict=True):
            resampler.source = str(file)
            news = _news(self.chronicle.base, file)
            heard = -1  # the tick of the last news
            for number, batch in enumerate(batches(file, self._batch)):
                span = round(float(np.ptp(batch.times)) / dt) + _AHEAD
                if not number:
                    resampler.signals.waiting += _signals(self.chronicle.base, file, batch.epoch)
                # Read the news only as far as this batch reaches, so that memory stays bounded.
                while batch.last or heard <= start + resampler.count + span:
                    if (item := next(news, None)) is None:
                        break
                    heard = self._hear(_shifted(item, self._first))
                goes_on = (
                    next_begins is not None and next_begins == round(batch.times.max() / dt) + 1
                )
                last, scenario = batch.last and not goes_on, self.chronicle.scenario
                yield start + resampler.count, resampler.add(scenario, batch.series(scenario), last)
            if next_begins is not None and not goes_on:
                missing = next_begins - self._first - start - resampler.count
                if missing < 0:
                    raise InputError(
                        f"{file}: it overlaps the next part; they are from different runs"
                    )
                if len(self.warnings) < _MOST_WARNINGS:
                    self.warnings.append(f"the trace lacks {missing:,} ticks after {file}")
                resampler, start = Resampler(str(file)), next_begins - self._first

    def _hear(self, news: News) -> int:
        """Enter the news in the chronicle and in any folder, and return its tick."""
        chronicle = self.chronicle
        if isinstance(news, Edition) and news.revision <= chronicle.edition.revision:
            return news.revised
        if self._folder:
            self._folder.note(news)
        if isinstance(news, Beginning):
            self.chronicle = Chronicle(chronicle.base, late=True)
            return 0
        if isinstance(news, Refusal):
            chronicle.refuse(*news)
            return news.refused
        chronicle.add(news)
        return news.revised


def _files(path: Path) -> list[Path]:
    """Return the trace's files, oldest first. A run's own trace.csv stands for all its parts."""
    folder = path if path.is_dir() else path.parent
    if not path.is_dir() and path.name != TRACE:
        return [path]
    parts = sorted(folder.glob(f"{PARTS}/{TRACE}"), key=lambda file: (len(file.parent.name), file))
    newest = folder / TRACE
    has_rows = newest.is_file() and newest.stat().st_size
    return [*parts, newest] if has_rows or not parts else parts


def _all_news(base: Scenario, trace: Path) -> Iterable[News]:
    """Return the news in the changes.jsonl beside a run's own trace, or else none."""
    changes = trace.with_name(CHANGES)
    return read_news(base, changes) if trace.name == TRACE and changes.is_file() else ()


def _news(base: Scenario, trace: Path) -> Iterator[Edition | Refusal]:
    return (news for news in _all_news(base, trace) if not isinstance(news, Beginning))


def _signals(base: Scenario, trace: Path, epoch: int | None) -> list[Change]:
    """Return the changes in the signals.csv beside the trace.

    That file may be missing only if no task names a signal.
    """
    editions = (news for news in _all_news(base, trace) if isinstance(news, Edition))
    names = {*base.signals, *(n for each in editions for n in scenario_of(base, each).signals)}
    path = trace.with_name(SIGNALS)
    if names and path.is_file():
        return read_changes(path, names, epoch)
    if any(isinstance(atom, Signal) for task in base.tasks for atom in givens(task.formula)):
        raise InputError(
            f"{path} is missing: the tasks name signals, and it says when they changed"
        )
    return []


def _beginning(base: Scenario, trace: Path) -> int | None:
    """Return the tick at which this part of a trace says that it begins, or None."""
    first = next(iter(_all_news(base, trace)), None)
    return first.from_tick if isinstance(first, Beginning) else None


def _shifted(news: Edition | Refusal, first: int) -> News:
    if isinstance(news, Edition):
        return news.counted_from(first)
    return news._replace(refused=max(news.refused - first, 0))


def _is_in_order(path: Path, dt: float) -> bool:
    """Return whether no row of the trace is more than a tick older than one before it."""
    newest = -np.inf
    for batch in batches(path, _BATCH):
        latest = np.maximum.accumulate(np.append(newest, batch.times))
        if (batch.times < latest[1:] - dt).any():
            return False
        newest = latest[-1]
    return True


class _StoredTrace(Trace):
    """A long trace, which is read again only if a program asks for its rows."""

    def __init__(self, read: Callable[[], Trace]) -> None:
        self._read = read

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if "states" not in vars(self):
            vars(self).update(vars(self._read()))
        return object.__getattribute__(self, name)


def _whole_trace(base: Scenario, path: Path, batch: int | None) -> Trace:
    """Return the whole recording as one trace. Raise InputError if it has a gap."""
    stretches: list[Trace] = []
    count = 0
    for first, stretch in _Pass(base, path, batch).stretches():
        if first > count:
            raise InputError(f"{path}: ticks {count} to {first - 1} are missing; use the summary")
        stretches.append(stretch)
        count += len(stretch)
    return Trace.joined(stretches)


def _judged(base: Scenario, path: Path, batch: int | None, folder: Folder | None) -> Run:
    """Judge the recording in one pass, copy it to any folder, and return the run."""
    recording, judge = _Pass(base, path, batch, folder), Judge(base)
    for first, stretch in recording.stretches():
        if not len(stretch):
            continue
        judge.settle()
        judge.add(stretch, missed=first - len(judge))
        recording.chronicle.forget(judge.settled)
        for row in range(len(stretch)) if folder else ():
            states, inputs = (
                {name: rows[row] for name, rows in table.items()}
                for table in (stretch.states, stretch.inputs)
            )
            readings = {key: values[row] for key, values in stretch.readings.items()}
            assert folder
            folder.append(stretch.scenario, first + row, states, inputs, readings)
    chronicle = recording.chronicle
    judge.revise(chronicle.scenario)
    left_out = {"changes": chronicle.forgotten, "jobs": chronicle.forgotten_jobs}
    return Run(
        judge.recent,
        changes=chronicle.changes,
        notes=recording.warnings,
        left_out=left_out,
        judge=judge,
        jobs=list(chronicle.jobs.values()),
    )


def _check_long_enough(base: Scenario, path: Path, run: Run) -> None:
    """Raise InputError if the run seems to hold, but is too short to judge some task."""
    for task in base.tasks if run.held and not run.changes else ():
        found = run.summary["tasks"][task.name]
        if found["min_robustness"] is None and not found.keys() & {"pending", "unseen", "removed"}:
            raise InputError(
                f"{path}: the trace is too short to judge task {task.name}: it has"
                f" {len(run.judged)} samples, and the task needs {task.formula.horizon + 1}"
            )


def replay(base: Scenario, path: Path, out: str | Path | None) -> Run:
    """Judge a trace or a bag against the scenario, and return the run. Write it to any `out`."""
    with ExitStack() as stack:
        target = None if out is None else make_folder(out)

        def new_folder() -> Folder | None:
            """Return a temporary folder for results, as the recording may lie in the target."""
            if target is None:
                return None
            return Folder(
                stack.enter_context(tempfile.TemporaryDirectory(".part", ".", target)), base
            )

        batch: int | None = _BATCH
        try:
            run = _judged(base, path, batch, folder := new_folder())
        except InputError:
            # Only a single file whose rows are out of order gets a second try, read at once.
            if is_bag(path) or len(files := _files(path)) > 1 or _is_in_order(files[0], base.dt):
                raise
            if files[0].stat().st_size > limits.TRACE_BYTES:
                raise InputError(
                    f"{path}: a trace of over {limits.TRACE_BYTES // 10**6} MB must be in order"
                    " of time; sort it"
                ) from None
            run = _judged(base, path, batch := None, folder := new_folder())
        _check_long_enough(base, path, run)
        if target and folder:
            save(run, folder)
            if (
                target.resolve() in (path.resolve(), path.resolve().parent)
                and _files(path)[0].name == TRACE
            ):
                path = target
            move_aside(target)
            for file in results_in(folder.path):
                file.rename(target / file.name)
    if len(run.trace) < len(run.judged):
        run.trace = _StoredTrace(lambda: _whole_trace(base, path, batch))
    return run
