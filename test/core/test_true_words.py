"""Each word is said only where it is true: optimal, out of time, held, and a bug."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
import yaml
from helpers import on_the_building, small

from stl_mpc_core import InputError, NoPlanError, load_scenario, run
from stl_mpc_core.conditions.signals import merged, unheard
from stl_mpc_core.fleet.messages import Mode
from stl_mpc_core.fleet.onboard.agent import Agent
from stl_mpc_core.planning import planner
from stl_mpc_core.results.narrator import Narrator


def test_exact_solves_are_counted_and_only_a_proof_is_optimal():
    proved = run(load_scenario(small(planner={"search": "exact"}, simulation={"steps": 10})))
    assert proved.summary["solves"] == {"optimal": 10} and not proved.warnings
    assert all(s.solver == "highs" and s.gap <= 1e-6 and s.cost > 0 for s in proved.solves)
    anytime = run(load_scenario(small(simulation={"steps": 10})))
    assert anytime.summary["solves"].keys() <= {"feasible", "kept"}


@pytest.mark.slow
def test_exact_solves_that_prove_less_are_warned_of():
    hurried = {"search": "exact", "time_limit": 0.02}
    result = run(load_scenario("surveillance", planner=hurried, simulation={"steps": 3}))
    assert "optimal" not in result.summary["solves"]
    assert any("proved 0 of" in text and "time_limit (0.02 s)" in text for text in result.warnings)
    keys = on_the_building(planner={"search": "exact"}, simulation={"steps": 2})
    result = run(load_scenario(keys))
    assert any("optimal only for the next stretch" in text for text in result.warnings)


@pytest.mark.slow
def test_an_answer_that_the_check_rejects_is_not_called_a_timeout():
    pushed = {"disturbance": {"velocity": 0.2}}
    with pytest.raises(NoPlanError, match=r"the check rejected .* at tick \d+: it violates r"):
        run(
            load_scenario(
                "surveillance", planner={"terminal": "none", "margin": 0}, simulation=pushed
            )
        )


def test_a_push_is_refused_for_a_model_whose_velocities_have_other_names():
    one, zero = np.eye(2), np.zeros((2, 2))
    model = {"states": ["x", "y", "v1", "v2"], "inputs": ["u1", "u2"]}
    model.update(
        A=np.block([[one, one / 2], [zero, one]]).tolist(), B=[*zero.tolist(), *one.tolist()]
    )
    keys = small(defaults={"model": model, "limits": {"u1": [-2, 2], "u2": [-2, 2]}})
    load_scenario(keys)
    with pytest.raises(InputError, match="its model has v1, v2 in their place"):
        load_scenario(keys, simulation={"disturbance": {"velocity": 0.1}})
    load_scenario("unicycle", simulation={"disturbance": {"velocity": 0.1}})


def test_a_run_that_is_too_short_names_the_steps_that_do(stl_mpc, tmp_path):
    (tmp_path / "s.yaml").write_text(yaml.safe_dump(small()))
    assert "--steps 9 would do" in stl_mpc("run", tmp_path / "s.yaml", "--steps", 3)[1]
    text = stl_mpc("run", tmp_path / "s.yaml", "--steps", 9)[1]
    assert "Every task held" in text and "--steps" not in text


def test_a_bug_is_called_one_and_the_log_is_quiet_unless_asked(stl_mpc, tmp_path, monkeypatch):
    (tmp_path / "s.yaml").write_text(yaml.safe_dump(small(simulation={"steps": 2})))
    assert "improve" not in stl_mpc("run", tmp_path / "s.yaml")[1]
    assert "tick 1: a, improve: " in stl_mpc("-v", "run", tmp_path / "s.yaml")[1]
    assert "solver='lp'" in stl_mpc("run", tmp_path / "s.yaml", "-vv")[1]
    monkeypatch.setattr(planner, "among_walls", lambda *given: int("a bug"))
    code, text = stl_mpc("run", tmp_path / "s.yaml")
    assert code == 70 and "internal error: ValueError" in text and "Traceback" in text


def test_a_change_that_only_an_onlooker_saw_is_part_of_the_signal():
    agreed = ((10, True), (11, False))
    seen = ((11, True), (12, False), (13, True), (40, False))
    missed = unheard(agreed, seen, early=5)
    assert missed == ((13, True), (40, False)) and merged(agreed, missed) == agreed + missed


def test_a_task_that_is_regained_during_a_pause_is_told_once_the_robot_goes_on():
    scenario = load_scenario(small())
    following = replace(Agent(scenario, "a").report(), tick=0, mode=Mode.FOLLOWING)
    losing = replace(following, lost=("left",), late=(3.0,))
    reports = [following, losing, replace(following, mode=Mode.PAUSED), following, following]
    narrator = Narrator()
    told = [
        " ".join(narrator.of_report(scenario, report, known, tick))
        for tick, (known, report) in enumerate(itertools.pairwise(reports))
    ]
    assert "cannot keep left" in told[0]
    assert ["keeps every task again" in words for words in told] == [False, False, True, False]
