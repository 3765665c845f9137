"""The things to do with a scenario: plan it, run it, and judge a recording of it."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from stl_mpc_core.controller import Controller
from stl_mpc_core.errors import InputError, SetupError
from stl_mpc_core.fleet.diagnosis import with_first_plans
from stl_mpc_core.fleet.scheduling.capacity import battery_warnings
from stl_mpc_core.fleet.simulated.local_fleet import LocalFleet
from stl_mpc_core.fleet.simulated.plant import Disturber, Plant
from stl_mpc_core.fleet.simulated.simulation import Fleet, FleetStep, closed_loop
from stl_mpc_core.results.folder import Folder, make_folder
from stl_mpc_core.results.plot import plot_scenario
from stl_mpc_core.results.recorder import Recorder
from stl_mpc_core.results.recordings.replay import replay
from stl_mpc_core.results.run import Event, Run
from stl_mpc_core.world.files.loader import as_scenario
from stl_mpc_core.world.scenario import Scenario
from stl_mpc_core.world.trace import Trace

Progress = Callable[[str], None]


def _quiet(text: str) -> None:
    pass


def planned_fleet(scenario: Scenario, progress: Progress = _quiet) -> Fleet:
    """Return a simulated fleet with its first plans, or raise NoPlanError to say why not."""
    fleet = Fleet(scenario)
    with_first_plans(fleet, progress)
    return fleet


def draw(scenario: Scenario, fleet: Fleet | None, out: str | Path) -> Path:
    """Save `map.png` in `out`, with the fleet's first plans if one is given. Return its path."""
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
    """Run the scenario's steps on a fleet that has its own plant, and return the judged run."""
    return _recorded(fleet, fleet.plant, fleet.step, recorder, progress)


def _recorded(
    fleet: LocalFleet,
    plant: Plant,
    one_tick: Callable[[], FleetStep],
    recorder: Recorder,
    progress: Progress,
) -> Run:
    """Call `one_tick` for each of the scenario's steps, record it, and return the judged run.

    The results are written even if the run is cut short.
    """
    steps = plant.scenario.simulation.steps
    complete = False
    recorder.first_plan_seconds = fleet.first_plan_seconds
    recorder.may_be_longer = True
    recorder.warnings += battery_warnings(fleet.scenario)
    for agent in fleet.agents.values():
        recorder.hear(agent.report())
    try:
        while fleet.tick < steps:
            progress(f"tick {fleet.tick} of {steps}")
            step = one_tick()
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
        # The last states have no input yet. A tick that was cut short may leave a gap before them.
        if len(recorder) in (0, fleet.tick):
            recorder.add(dict(plant.states), {}, plant.readings(fleet.tick))
        result = recorder.finish(complete)
    return result


def run(
    scenario: Scenario | str | Path,
    *,
    out: str | Path | None = None,
    progress: Progress = _quiet,
    on_event: Callable[[Event], None] = lambda event: None,
    controller: Controller | None = None,
    disturbance: Disturber | None = None,
) -> Run:
    """Simulate the fleet in this process: a `Controller` in a loop with simulated robots.

    Args:
        scenario: A `Scenario`, a file, or a bundled scenario's name.
        out: A folder for the results.
        progress: Is called with a few words on how far it is.
        on_event: Is called with each event as it happens.
        controller: One of the same mission that has yet to step, such as one with your own cost.
        disturbance: `disturbance(tick, robot, state, rng)` returns the (states,) that are added to
            that robot's next state. `rng` is a NumPy generator, seeded by `simulation.seed`.

    Example:
        >>> from stl_mpc_core import load_scenario, run
        >>> run(load_scenario("surveillance", simulation={"steps": 40})).held
        True
    """
    scenario = as_scenario(scenario)
    if not (controller is None or isinstance(controller, Controller)):
        raise InputError(f"controller must be a Controller, not a {type(controller).__name__}")
    if controller and (controller.tick or controller.scenario.digest != scenario.digest):
        fault = "has already stepped" if controller.tick else "is of another mission"
        raise InputError(f"the controller {fault}; make a new one from this scenario")
    if not (disturbance is None or callable(disturbance)):
        raise InputError(f"disturbance must be a function, not a {type(disturbance).__name__}")
    folder = None if out is None else Folder(out, scenario)
    fleet = (controller or Controller(scenario, progress=progress))._fleet
    plant = Plant(scenario, disturbance)
    recorder = Recorder(fleet.scenario, folder, on_event)
    return _recorded(fleet, plant, partial(closed_loop, fleet, plant), recorder, progress)


def monitor(
    scenario: Scenario | str | Path, recording: str | Path, *, out: str | Path | None = None
) -> Run:
    """Judge a recording by a scenario's tasks and limits.

    Args:
        scenario: A `Scenario`, a file, or a bundled scenario's name.
        recording: A CSV trace, a folder of results or a rosbag2 recording.
        out: A folder for the results.

    Example:
        >>> import tempfile
        >>> from stl_mpc_core import load_scenario, monitor, run
        >>> scenario = load_scenario("surveillance", simulation={"steps": 40})
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     run(scenario, out=folder).held, monitor(scenario, folder).held
        (True, True)
    """
    return replay(as_scenario(scenario), Path(recording).expanduser(), out)
