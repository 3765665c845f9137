"""The `stl-mpc` command."""

from __future__ import annotations

import argparse
import contextlib
import json
import logging
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NoReturn

from stl_mpc_core import __version__, limits, mission
from stl_mpc_core.conditions.present import as_it_stands
from stl_mpc_core.errors import NoPlanError
from stl_mpc_core.exits import guarded, interrupt_on_signals, leave
from stl_mpc_core.fleet.answers import answers, warnings_of
from stl_mpc_core.importing.places import KINDS, read_places
from stl_mpc_core.planning.solvers import require
from stl_mpc_core.planning.stops import in_words, stops_of
from stl_mpc_core.results.folder import Folder
from stl_mpc_core.results.recorder import Recorder
from stl_mpc_core.results.run import Event
from stl_mpc_core.results.table import describe_run, describe_scenario, printable
from stl_mpc_core.world.files.loader import BUNDLED, load_scenario
from stl_mpc_core.world.files.schema import SOLVERS, json_schema
from stl_mpc_core.world.files.text import read_text
from stl_mpc_core.world.scenario import Scenario

_MOST_LISTED = 6  # robots, and stops of each
_TERMINAL_SECONDS, _LOG_SECONDS = 0.5, 5.0  # between lines of progress, on a terminal or not


class _Progress:
    """A _Progress prints what is going on, from its own thread, once work has taken a while."""

    def __init__(self) -> None:
        self.text = ""
        self._stream = sys.stderr
        self._began = time.monotonic()
        self._erase = "\r\033[K" if self._stream.isatty() else ""
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._show, daemon=True)

    def __call__(self, text: str) -> None:
        self.text = text

    def __enter__(self) -> _Progress:
        self._thread.start()
        return self

    def __exit__(self, *error: object) -> None:
        self._done.set()
        self._thread.join()
        self._stream.write(self._erase)

    def _show(self) -> None:
        while not self._done.wait(_TERMINAL_SECONDS if self._erase else _LOG_SECONDS):
            line = f"{self._erase}{self.text} ({time.monotonic() - self._began:.0f} s)"
            print(line, end="" if self._erase else "\n", file=self._stream, flush=True)

    def event(self, event: Event) -> None:
        print(self._erase + printable(str(event)), file=self._stream)


def _load(arguments: argparse.Namespace) -> Scenario:
    """Return the scenario with the command line's overrides, and print its warnings."""

    def given(*keys: str) -> dict[str, Any]:
        return {k: v for k in keys if (v := getattr(arguments, k, None)) is not None}

    scenario = load_scenario(
        arguments.scenario, planner=given("solver"), simulation=given("steps", "seed")
    )
    for text in scenario.warnings:
        print(f"warning: {printable(text)}", file=sys.stderr)
    return scenario


def _run(arguments: argparse.Namespace) -> int:
    scenario = _load(arguments)
    with _Progress() as progress:
        folder = Folder(arguments.out, scenario) if arguments.out else None
        recorder = Recorder(scenario, folder, progress.event, keep=False)
        result = mission.record(mission.planned_fleet(scenario, progress), recorder, progress)
    print(describe_run(result))
    if arguments.out:
        print(f"Results are in {arguments.out}; open report.html there.")
    return 0 if result.held else 1


def _check(arguments: argparse.Namespace) -> int:
    scenario = _load(arguments)
    require(scenario.planner.solver)
    print(describe_scenario(scenario), end="\n\n", flush=True)
    try:
        with _Progress() as progress:
            fleet = mission.planned_fleet(scenario, progress)
    except NoPlanError:
        if arguments.out:
            print(f"The map is in {mission.draw(scenario, None, arguments.out)}.", flush=True)
        raise
    assert fleet.scheduler
    lead_in, period = fleet.scheduler.loop
    print(
        f"Found a first plan in {fleet.first_plan_seconds:.2f} s:"
        f" a lead-in of {lead_in} ticks, then a loop of {period}."
    )
    plans = fleet.scheduler.plans
    for name in list(plans)[:_MOST_LISTED]:
        if stops := stops_of(as_it_stands(scenario), name, plans[name], 0)[:_MOST_LISTED]:
            print(printable(f"{name} stops at {in_words(stops, scenario.dt)}."))
    found = answers(scenario, fleet.scheduler.plans, fleet.scheduler.loop)
    for answer in found:
        if answer.in_time:
            print(printable(f"{answer}."))
    for text in warnings_of(scenario, found):
        print(f"warning: {printable(text)}")
    if arguments.out:
        print(f"The map and the plans are in {mission.draw(scenario, fleet, arguments.out)}.")
    return 0


def _monitor(arguments: argparse.Namespace) -> int:
    with _Progress() as progress:
        progress("judging the trace")
        result = mission.monitor(_load(arguments), arguments.trace, out=arguments.out)
        text = json.dumps(result.summary, indent=2) if arguments.json else describe_run(result)
    print(text)
    return 0 if result.held else 1


def _import(arguments: argparse.Namespace) -> int:
    text = read_text(Path(arguments.file).expanduser(), limits.SCENARIO_BYTES)
    places = read_places(text, arguments.file, arguments.level)
    sys.stdout.buffer.write(places.as_yaml().encode())  # a scenario is UTF-8, whatever the locale
    sys.stdout.flush()
    for note in places.notes:
        print(printable(note), file=sys.stderr)
    return 0


def _console(arguments: argparse.Namespace) -> int:
    from stl_mpc_core.console.server import Console  # slow to import

    if hasattr(signal, "SIGPIPE"):
        signal.signal(signal.SIGPIPE, signal.SIG_IGN)  # a page may close at any time
    with Console(arguments.scenario, arguments.host, arguments.port) as console:
        print(
            f"The console for {printable(str(console.file.path))} is at\n{console.url}", flush=True
        )
        with contextlib.suppress(KeyboardInterrupt):
            threading.Event().wait()
    return 0


def _schema(arguments: argparse.Namespace) -> int:
    print(json.dumps(json_schema(), indent=1))
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="stl-mpc",
        description="Plan, simulate and judge robot fleets under recurring STL tasks.",
        epilog="exit codes: 0 all held, 1 a violation, 2 bad input or set-up, 3 no plan, 70 a bug",
    )
    parser.add_argument("--version", action="version", version=__version__)
    verbose = "log each turn to standard error; twice, also each step of a search"
    parser.add_argument("-v", "--verbose", action="count", default=0, help=verbose)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    bundled = ", ".join(sorted(path.stem for path in BUNDLED.glob("*.yaml")))

    def command(name: str, action: Callable[..., int], text: str) -> argparse.ArgumentParser:
        own = commands.add_parser(name, help=text, description=text)
        own.set_defaults(action=action)
        own.add_argument("-v", "--verbose", action="count", default=argparse.SUPPRESS, help=verbose)
        if action not in (_schema, _import):
            own.add_argument("scenario", help=f"a file, or one of {bundled}")
        return own

    run = command("run", _run, "simulate the whole fleet in one process, without ROS")
    check = command("check", _check, "show how a scenario was understood, and find a first plan")
    monitor = command("monitor", _monitor, "judge a recorded run")
    console = command("console", _console, "write a mission on its map, in a browser")
    console.epilog = "Given a map's YAML file, it starts a new scenario in the working folder."
    console.add_argument("--host", default="127.0.0.1", help="the address to listen on")
    console.add_argument("--port", type=int, default=0, metavar="N", help="by default a free one")
    places = command("import", _import, "print the places of another tool's file, as YAML")
    places.add_argument("file", help=KINDS)
    places.add_argument("--level", help="of an Open-RMF building that has several")
    command("schema", _schema, "print the JSON Schema of scenarios, for editors")
    monitor.add_argument("trace", help="a CSV trace, a folder of results or a rosbag2 recording")
    monitor.add_argument("--json", action="store_true", help="print the summary as JSON")
    for own in (run, monitor):
        own.add_argument(
            "--out", metavar="DIR", help="write trace.csv, summary.json and report.html"
        )
    check.add_argument("--out", metavar="DIR", help="draw the map and the first plans, as map.png")
    for own in (run, check):
        own.add_argument("--solver", choices=SOLVERS, help="the mixed-integer solver")
    run.add_argument("--steps", type=int, metavar="N", help="ticks to run")
    run.add_argument("--seed", type=int, metavar="N", help="seeds the simulated pushes")
    return parser


@contextlib.contextmanager
def _logging(verbosity: int) -> Iterator[None]:
    """Show the core's log on standard error meanwhile, if `-v` asks for it."""
    log, handler = logging.getLogger("stl_mpc_core"), logging.StreamHandler()
    level = log.level
    if verbosity:
        log.addHandler(handler)
        log.setLevel(logging.INFO if verbosity == 1 else logging.DEBUG)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit code."""
    arguments = _parser().parse_args(argv)
    with _logging(arguments.verbose):
        return guarded(lambda: arguments.action(arguments))


def entry_point() -> NoReturn:
    """Run the command as a program: with its signal handlers, and exiting at the end."""
    interrupt_on_signals()
    if hasattr(signal, "SIGPIPE"):
        signal.signal(signal.SIGPIPE, signal.SIG_DFL)  # as in `stl-mpc schema | head`
    leave(main())
