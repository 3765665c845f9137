"""The guarantee under disturbances."""

import numpy as np
import pytest
from helpers import small

from benchmarks import faults
from stl_mpc_core import InputError, load_scenario, run
from stl_mpc_core.world.tube import tube_of

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("seed", range(2))
def test_tasks_hold_under_pushes_within_the_bound(seed):
    result = faults.pushed(seed)
    assert result.held and not result.events


@pytest.mark.parametrize(("signs", "flip_every"), [((1, 1), 1000), ((-1, 1), 1000), ((1, -1), 3)])
def test_tasks_hold_under_pushes_at_the_corners_of_the_bound(signs, flip_every):
    result = faults.pushed_at_corner(signs, flip_every)
    assert result.held and not result.events


def test_the_tube_is_what_the_worst_pushes_reach():
    robot = load_scenario("surveillance_disturbed").robots["r1"]
    tube, A, B = tube_of(robot, 0.1), robot.model.A, robot.model.B
    loop = A + B @ tube.gain
    error = np.zeros(4)
    for left in range(200, -1, -1):
        error = loop @ error + [0, 0, 0.2 * np.sign(np.linalg.matrix_power(loop, left)[0, 2]), 0]
    assert error[0] == pytest.approx(tube.state_limits[0, 0] - robot.state_limits[0, 0])


def test_a_bound_that_takes_all_the_input_is_refused():
    with pytest.raises(InputError, match="lower max_disturbance"):
        run(load_scenario(small(), defaults={"max_disturbance": {"velocity": 2}}))


def test_far_beyond_the_bound_it_reports_the_loss_and_recovers():
    result = faults.pushed(0, times_the_bound=5, steps=170)
    violated = [name for name, task in result.summary["tasks"].items() if task["violated_ticks"]]
    reported = " ".join(event.text for event in result.events)
    assert violated and all(name in reported for name in violated)
    assert faults.last_violation(result) < 80 + 2 * 21
