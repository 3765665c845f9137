"""This program plans or rehearses in a process of its own, so that the page can cancel it.

Its arguments are `plan` or `rehearse`, and the file's path. The text comes as its input. It prints
lines of JSON: `progress`, and then `result` or `error`.
"""

from __future__ import annotations

import bisect
import json
import os
import sys
import time
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from stl_mpc_core.conditions.present import as_it_stands
from stl_mpc_core.console.scenario_file import enough_steps
from stl_mpc_core.errors import InternalError, NoPlanError, StlMpcError
from stl_mpc_core.fleet.answers import answers, warnings_of
from stl_mpc_core.fleet.diagnosis import LongerWindows
from stl_mpc_core.mission import Progress, planned_fleet, record
from stl_mpc_core.planning.check.verify import verify_tasks
from stl_mpc_core.planning.plan import Plan
from stl_mpc_core.results.recorder import Recorder
from stl_mpc_core.results.report import replay_data
from stl_mpc_core.results.shift.overview import route
from stl_mpc_core.stl.rewrite import givens, is_invariant, pushed_negation, with_deadlines
from stl_mpc_core.world.files.loader import load_file
from stl_mpc_core.world.scenario import Scenario, Task

_NICENESS = 10  # a fleet may run on the same computer
_PROGRESS_SECONDS = 0.1  # at least, between two lines of progress


def spare_ticks(scenario: Scenario, task: Task, plans: Mapping[str, Plan]) -> int:
    """Return the ticks by which the task's deadlines could be shorter, with these same plans.

    It is at most the task's horizon, and -1 if the plans already miss the task.
    """

    def fails(ticks: int) -> bool:
        formula = with_deadlines(pushed_negation(task.formula), lambda due: due - ticks)
        return bool(verify_tasks(scenario, [replace(task, formula=formula)], plans, 0).lost)

    return bisect.bisect_left(range(task.formula.horizon + 1), True, key=fails) - 1


def plan(scenario: Scenario, progress: Progress) -> dict[str, Any]:
    """Make the first plans, and return their routes, each task's seconds to spare and warnings."""
    fleet = planned_fleet(scenario, progress)
    assert fleet.scheduler
    plans, present = fleet.scheduler.plans, as_it_stands(scenario)
    progress("measuring the time to spare")
    timed = (task for task in present.tasks if not (is_invariant(task.formula) or task.open_ended))
    spare = {task.name: scenario.dt * spare_ticks(present, task, plans) for task in timed}
    found = answers(scenario, plans, fleet.scheduler.loop)
    for answer in found:
        if answer.deadline and answer.worst < float("inf"):
            spare[answer.task] = answer.deadline - answer.worst
    return {
        "seconds": fleet.first_plan_seconds,
        "routes": {
            name: route(scenario, scenario.robots[name], own) for name, own in plans.items()
        },
        "spare": {task.name: spare.get(task.name) for task in scenario.tasks},
        "warnings": [*scenario.warnings, *warnings_of(scenario, found)],
    }


def rehearse(scenario: Scenario, progress: Progress) -> dict[str, Any]:
    """Return a simulated run. Each signal that calls for work changes in it, for a moment."""
    simulation = scenario.simulation
    is_chosen = "steps" in scenario.keys.get("simulation", {})
    steps = simulation.steps if is_chosen else enough_steps(scenario)
    timed = [task for task in scenario.tasks if not is_invariant(task.formula)]
    named = {str(atom) for task in timed for atom in givens(task.formula)}
    unplayed = [name for name in scenario.signals if name in named - simulation.signals.keys()]
    spans = dict(simulation.signals)
    for number, name in enumerate(unplayed, 1):
        # The signals change one after another, within the first quarter of a default run.
        flip = number * enough_steps(scenario) // (4 * len(unplayed))
        steps = max(steps, flip + scenario.horizon + 2)
        is_true = scenario.signals[name].initial
        spans[name] = ((0, flip), (flip + 1, steps + 1)) if is_true else ((flip, flip + 1),)
    scenario = replace(scenario, simulation=replace(simulation, steps=steps, signals=spans))
    run = record(planned_fleet(scenario, progress), Recorder(scenario, keep=False), progress)
    return {**replay_data(run), "layers": []}


def _longer_windows(error: NoPlanError) -> dict[str, Any] | None:
    """Return the factor on the deadlines with which the fleet has been planned, and its words."""
    found = (each for each in error.remedies if isinstance(each, LongerWindows))
    return next(({"factor": each.factor, "words": each.offer} for each in found), None)


def main(kind: str, path: str) -> None:
    """Plan or rehearse the text on standard input, as if it were the file at `path`."""
    answer = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # whatever a solver prints stays out of the answer
    os.nice(_NICENESS)
    told_at = 0.0

    def say(**fields: Any) -> None:
        print(json.dumps(fields), file=answer, flush=True)

    def progress(text: str) -> None:
        nonlocal told_at
        if time.monotonic() > told_at + _PROGRESS_SECONDS:
            told_at = time.monotonic()
            say(progress=text)

    try:
        scenario = load_file(Path(path), {}, sys.stdin.buffer.read().decode())
        say(result=(plan if kind == "plan" else rehearse)(scenario, progress))
    except NoPlanError as error:
        say(error=str(error), offer=_longer_windows(error))
    except StlMpcError as error:
        say(error=str(error))
    except Exception as error:
        say(error=str(InternalError.of(error)))


if __name__ == "__main__":
    main(*sys.argv[1:])
