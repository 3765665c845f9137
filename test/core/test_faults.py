"""The guarantee on a bad network, and when robots or nodes fail."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import least_gaps, small

from benchmarks import faults
from benchmarks.missions import crossing
from stl_mpc_core import load_scenario, run
from stl_mpc_core.fleet.messages import Mode
from stl_mpc_core.fleet.onboard.agent import Agent
from stl_mpc_core.fleet.scheduling.scheduler import Scheduler
from stl_mpc_core.fleet.simulated.simulation import Fleet
from stl_mpc_core.mission import record
from stl_mpc_core.planning.planner import take_turn
from stl_mpc_core.results.recorder import Recorder

pytestmark = pytest.mark.slow


def started(**keys):
    fleet = Fleet(load_scenario(crossing(3, 0, **keys)))
    assert fleet.make_first_plans()
    return fleet


def run_with(fleet, script):
    """Run the fleet, calling script[tick] before that tick."""
    step = fleet.step

    def scripted():
        script.get(fleet.tick, lambda: None)()
        return step()

    fleet.step = scripted
    return record(fleet, Recorder(fleet.scenario))


def texts(result, robot):
    return [event.text for event in result.events if event.robot == robot]


@pytest.mark.parametrize("seed", range(8))
def test_a_bad_network_costs_no_safety(seed):
    result, fleet, adopted = faults.bad_network(seed)
    assert result.held and least_gaps(result)[0] >= 0 and not result.events
    assert adopted > 3 and fleet.restarts + fleet.partitions > 0


def test_without_the_version_check_robots_collide():
    assert any(not faults.bad_network(seed, faults.Trusting)[0].held for seed in range(200))


def test_the_others_take_over_from_a_guard_that_stalls_on_their_route():
    result, stall = next(faults.stalled_guards())
    assert "has stalled" in texts(result, "guard")
    assert least_gaps(result)[0] >= 0
    assert faults.last_violation(result) < stall + 3 * 24
    assert len(result.robustness["scout_works"]) > stall + 4 * 24


def test_a_robot_with_no_odometry_brakes_and_comes_back():
    result = run(load_scenario(small(simulation={"steps": 60, "blackouts": {"a": [7, 20]}})))
    assert "brakes: no odometry" in texts(result, "a")
    assert np.abs(result.trace.states["a"][12:20, 2:]).max() < 1e-9
    assert 0 <= faults.last_violation(result) < 22


def test_an_emergency_stop_brakes_to_rest_and_resume_restores_the_tasks():
    fleet = started(simulation={"steps": 90})
    stop = fleet.scheduler.set_stopped
    result = run_with(fleet, {10: lambda: stop(True), 25: lambda: stop(False)})
    assert all(np.abs(x[13:26, 2:]).max() < 1e-9 for x in result.trace.states.values())
    assert least_gaps(result)[0] >= 0 and 0 <= faults.last_violation(result) < 50


def test_a_restarted_agent_rejoins():
    fleet = started(simulation={"steps": 90})

    def restart():
        fleet.agents["r1"] = Agent(fleet.scenario, "r1", boot=10_000)
        fleet.agents["r1"].observe(-1, fleet.plant.states["r1"])

    result = run_with(fleet, {16: restart})
    assert fleet.agents["r1"].pilot.mode == Mode.FOLLOWING
    assert least_gaps(result)[0] >= 0 and faults.last_violation(result) < 40


def test_with_the_scheduler_dead_robots_carry_on_and_a_new_one_resumes():
    fleet, versions = started(), {}

    def note(scheduler):
        fleet.scheduler = scheduler
        versions[fleet.tick] = sum(agent.pilot.version for agent in fleet.agents.values())

    # The new epoch is lower, as after a clock that was set back.
    script = {
        5: lambda: note(None),
        40: lambda: note(Scheduler(fleet.scenario, 0)),
        70: lambda: note(None),
    }
    assert run_with(fleet, script).held
    assert versions[5] == versions[40] < versions[70]


@pytest.mark.parametrize(
    ("choice", "mode"), [("carry_on", Mode.FOLLOWING), ("brake", Mode.WAITING)]
)
def test_the_user_chooses_what_silence_means(choice, mode):
    fleet = started(faults={"on_silence": choice, "silence": 3})
    fleet.network.cut_off = {"r0"}
    for _ in range(6):
        fleet.step()
    assert fleet.agents["r1"].pilot.mode == mode


def test_a_silent_holder_blocks_its_neighbours_until_it_counts_as_lost():
    fleet = started(faults={"lost_after": 20})
    fleet.step()
    assert set(fleet.scheduler.grants) == {"r0"}
    fleet.network.cut_off = {"r0"}
    holders = [fleet.step() and set(fleet.scheduler.grants) for _ in range(25)]
    assert holders[:19] == [{"r0"}] * 19 and holders[-2:] == [{"r1"}, {"r2"}]


def test_a_late_solver_costs_only_its_turn_and_the_next_starts_further_ahead():
    fleet = Fleet(load_scenario(small()))
    assert fleet.make_first_plans()
    agent, scheduler = fleet.agents["a"], fleet.scheduler
    plan = agent.pilot.plan

    def tick(number):
        agent.observe(number, plan.at(number)[0])
        assert agent.command() == pytest.approx(plan.at(number)[1])
        scheduler.receive(agent.report())
        agent.receive_directive(scheduler.step(number)["a"])
        return agent.next_turn()

    turn = tick(0)
    assert [tick(number) for number in (1, 2, 3)] == [None] * 3
    agent.finish(take_turn(fleet.scenario, turn))
    assert agent.pilot.plan is plan and turn.anchor == 1 and tick(4).anchor > 4 + 3


def test_messages_from_another_run_are_rejected_and_counted():
    fleet = started()
    stranger = replace(fleet.step().reports[1], run=99, sequence=10**9)
    fleet.agents["r0"].receive_report(stranger)
    fleet.scheduler.receive(stranger)
    assert fleet.agents["r0"].rejected == fleet.scheduler.rejected == 1
    assert fleet.agents["r0"].neighbours["r1"].run == fleet.scheduler.reports["r1"].run == 1


@pytest.mark.slow
def test_two_robots_take_on_a_stalled_guards_posts_for_good():
    starts = {"courier": [1, 1], "scout": [9, 7], "guard": [3, 2]}
    robots = {name: {"start": start} for name, start in starts.items()}
    simulation = {"steps": 110, "stalls": {"guard": 16}}
    result = run(load_scenario("relay", robots=robots, simulation=simulation))
    assert not result.held and all(own[40:].min() >= -1e-6 for own in result.robustness.values())
