"""The things to do with a scenario: plan it, run it, and judge a recording of it."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

import numpy as np

from stl_mpc_core.errors import SetupError
from stl_mpc_core.fleet.diagnosis import explain
from stl_mpc_core.fleet.scheduling.capacity import battery_warnings
from stl_mpc_core.fleet.simulated.simulation import Fleet
from stl_mpc_core.planning.progress import listening
from stl_mpc_core.results.folder import Folder, make_folder
from stl_mpc_core.results.plot import plot_scenario
from stl_mpc_core.results.recorder import Recorder
from stl_mpc_core.results.recordings.replay import replay
from stl_mpc_core.results.run import Event, Run
from stl_mpc_core.world.files.loader import load_scenario
from stl_mpc_core.world.scenario import Scenario
from stl_mpc_core.world.trace import Trace

Progress = Callable[[str], None]


def _quiet(text: str) -> None:
    pass


def _loaded(scenario: Scenario | str | Path) -> Scenario:
    return scenario if isinstance(scenario, Scenario) else load_scenario(scenario)


def planned_fleet(scenario: Scenario, progress: Progress = _quiet) -> Fleet:
    """A fleet with its first plans, or else a NoPlanError that says why there are none."""
    fleet = Fleet(scenario)
    assert fleet.scheduler
    first_plans = fleet.scheduler.first_plans
    progress(first_plans.status)
    with listening(lambda text: progress(f"{first_plans.status}; {text}")):
        found = fleet.make_first_plans(lambda: progress(first_plans.status))
    if not found:
        progress(f"{first_plans.status}; looking for the cause")
        raise explain(scenario, first_plans.failures)
    return fleet


def draw(scenario: Scenario, fleet: Fleet | None, out: str | Path) -> Path:
    """Save a picture of the scenario, with the fleet's first plans if it has them."""
    plans = None
    if fleet:
        found = {name: agent.pilot.plan for name, agent in fleet.agents.items()}
        ticks = np.arange(max(len(plan.states) for plan in found.values()) + 1)
        plans = Trace(scenario, {name: plan.states_at(ticks) for name, plan in found.items()}, {})
    path = make_folder(out) / "map.png"
    try:
        plot_scenario(scenario, plans).savefig(path, dpi=110, bbox_inches="tight")
    except OSError as error:
        raise SetupError(f"cannot write {path}: {error.strerror}") from None
    return path


def record(fleet: Fleet, recorder: Recorder, progress: Progress = _quiet) -> Run:
    """Run the scenario's steps. The results are written even if the run is cut short."""
    steps = fleet.scenario.simulation.steps
    complete = False
    recorder.first_plan_seconds = fleet.first_plan_seconds
    recorder.may_be_longer = True
    recorder.warnings += battery_warnings(fleet.scenario)
    for agent in fleet.agents.values():
        recorder.hear(agent.report())
    try:
        while fleet.tick < steps:
            progress(f"tick {fleet.tick} of {steps}")
            step = fleet.step()
            for edition in step.editions:
                recorder.revise(edition)
            for refusal in step.refusals:
                recorder.refuse(*refusal)
            recorder.add(step.states, step.inputs, step.readings)
            recorder.hear_conditions(step.conditions)
            for report in step.reports:
                recorder.hear(report)
        complete = True
    finally:
        if len(recorder) in (0, fleet.tick):
            recorder.add(dict(fleet.plant.states), {}, fleet.plant.readings(fleet.tick))
        result = recorder.finish(complete)
    return result


def run(
    scenario: Scenario | str | Path,
    *,
    out: str | Path | None = None,
    progress: Progress = _quiet,
    on_event: Callable[[Event], None] = lambda event: None,
) -> Run:
    """Simulate the whole fleet in this process. With `out`, write the results to that folder."""
    scenario = _loaded(scenario)
    folder = None if out is None else Folder(out, scenario)
    return record(planned_fleet(scenario, progress), Recorder(scenario, folder, on_event), progress)


def monitor(
    scenario: Scenario | str | Path, recording: str | Path, *, out: str | Path | None = None
) -> Run:
    """Judge a CSV trace, a folder of results or a rosbag2 recording."""
    return replay(_loaded(scenario), Path(recording).expanduser(), out)
