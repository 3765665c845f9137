"""The solver's own process, so that a hang or a crash costs a turn and never a command.

The two ends exchange lines of JSON: a job, pulses while it is worked on, and its answer. A job here
is a turn or a trial, and not a job of the mission.
"""

from __future__ import annotations

import base64
import contextlib
import json
import os
import queue
import select
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from stl_mpc_agent.base.source import Source
from stl_mpc_core.conditions.present import Conditions
from stl_mpc_core.errors import InternalError, SetupError, StlMpcError
from stl_mpc_core.fleet.scheduling.trial import Trial, refusal
from stl_mpc_core.planning import progress
from stl_mpc_core.planning.loop_lengths import load_planners
from stl_mpc_core.planning.plan import Plan
from stl_mpc_core.planning.planner import take_turn
from stl_mpc_core.planning.progress import Solve
from stl_mpc_core.planning.turn import Goal, Loop, Outcome, Result, Turn
from stl_mpc_core.world.editions import Edition, scenario_of
from stl_mpc_core.world.scenario import Scenario

_NICENESS = 5  # commands come first on a busy computer
_PULSE = 0.5  # seconds between the process's signs of life
_LEAST_WORK = 0.002  # CPU seconds between two pulses, beyond which it is at work
_LONGEST_WAIT = 6.0  # seconds with no work, after which the process counts as hung
_LONGEST_STEP = 60.0  # seconds for one step of a search, beyond the MILP's own time limit


# A turn's answer is an Outcome. A trial's is its refusal, which is empty text if it passed.
Answer = Outcome | str | StlMpcError


class SolverProcess:
    """A process that solves one problem at a time. Another thread calls `wake` at each answer.

    A solve may take any time while it gets on. The process is ended if it uses no CPU for longer
    than any wait should last, or if one step of its search takes far longer than that.
    """

    def __init__(self, source: Source, scenario: Scenario, wake: Callable[[], None]) -> None:
        self.answers: queue.SimpleQueue[Answer] = queue.SimpleQueue()
        self.restarts = 0
        self.ready = False  # whether the first process has answered that it has loaded
        self._command = [sys.executable, "-m", __name__, scenario.digest, *source]
        self._text = scenario.source
        self._wake = wake
        self._longest_step = _LONGEST_STEP + 2 * scenario.planner.time_limit
        self._busy: _Busy | None = None
        self._ended_for = ""  # why `end_if_hung` killed the process, if it did
        self._jobs: queue.SimpleQueue[tuple[Edition, Turn | Trial] | None] = queue.SimpleQueue()
        self._process = self._spawn()
        self._thread = threading.Thread(target=self._relay, daemon=True)
        self._thread.start()

    def _spawn(self) -> subprocess.Popen[str]:
        # A group of its own keeps Ctrl-C off it. In a session of its own, Linux would ignore nice.
        pipe = subprocess.PIPE
        return subprocess.Popen(
            self._command, stdin=pipe, stdout=pipe, text=True, preexec_fn=os.setpgrp
        )

    def submit(self, edition: Edition, job: Turn | Trial) -> None:
        """Queue a turn or a trial under that edition. Its answer will come in `answers`."""
        self._jobs.put((edition, job))

    @property
    def seconds(self) -> float:
        """The seconds that the present job has taken so far, or 0 with none."""
        busy = self._busy
        return time.monotonic() - busy.began if busy else 0.0

    def end_if_hung(self) -> None:
        """Kill the process if its job makes no progress. Call now and then.

        A job that is ended gets an InternalError as its answer.
        """
        if not (busy := self._busy):
            return
        now = time.monotonic()
        for since, longest in (
            (busy.worked, busy.longest_wait),
            (busy.stepped, self._longest_step),
        ):
            if now - since > longest:
                self._ended_for = f"made no progress for {now - since:.0f} s, and was ended"
                self._process.kill()

    def close(self) -> None:
        self._jobs.put(None)
        while self._thread.is_alive():
            self._process.kill()
            self._thread.join(0.1)
        self._process.kill()
        self._process.wait()

    def _relay(self) -> None:
        """Pass each queued job to the process and queue its answer, on a thread of its own."""
        answer = self._ask({"text": self._text})  # the process loads the solver, and says so
        self.ready = True
        if isinstance(answer, StlMpcError) and self._jobs.empty():  # else the job's answer tells
            self.answers.put(answer)
        self._wake()
        while job := self._jobs.get():
            self.answers.put(self._ask(_encode_job(*job)))
            self._wake()

    def _ask(self, job: dict[str, Any]) -> Answer:
        """Return the answer to an encoded job, starting a new process if the last has ended."""
        if self._process.poll() is not None:
            self._process, self.restarts = self._spawn(), self.restarts + 1
            job = {**job, "text": self._text}
        now, self._ended_for = time.monotonic(), ""
        # A new process sends no pulse until it has imported its libraries.
        self._busy = _Busy(now, now, now, _LONGEST_STEP if "text" in job else _LONGEST_WAIT)
        answer = self._exchange(job, self._busy)
        self._busy = None
        if answer is None:
            self._process.kill()
            with contextlib.suppress(OSError):
                self._process.communicate()
            crash = f"ended with code {self._process.wait()}"
            return InternalError(f"the solver's process {self._ended_for or crash}")
        if "bug" in answer:
            return InternalError(answer["bug"])
        if "error" in answer:
            return SetupError(answer["error"])
        if "refusal" in answer:
            return str(answer["refusal"])
        plans, solve = _decode_plans(answer["plans"]), Solve(*answer["solve"])
        return Outcome(Result(answer["result"]), plans, answer["seconds"], solve)

    def _exchange(self, job: dict[str, Any], busy: _Busy) -> dict[str, Any] | None:
        """Send the job, and return its answer. That is None if the process has ended."""
        process = self._process
        assert process.stdin and process.stdout
        with contextlib.suppress(OSError):
            print(json.dumps(job), file=process.stdin, flush=True)
            while (line := process.stdout.readline()).endswith("\n"):
                answer: dict[str, Any] = json.loads(line)
                if "pulse" not in answer:
                    return answer
                busy.worked, busy.longest_wait = time.monotonic(), _LONGEST_WAIT
                if answer["pulse"]:
                    busy.stepped = busy.worked
        return None


@dataclass
class _Busy:
    """The times when the present job began, last used the CPU, and last ended a search step."""

    began: float
    worked: float
    stepped: float
    longest_wait: float  # seconds for which it may use no CPU


def _encode_plans(plans: Mapping[str, Plan]) -> dict[str, Any]:
    def packed(rows: Any) -> tuple[int, str]:
        return len(rows), base64.b64encode(rows.astype(float).tobytes()).decode()

    return {
        n: [p.start, packed(p.states), packed(p.inputs), p.period, p.measured]
        for n, p in plans.items()
    }


def _decode_plans(plans: dict[str, Any]) -> dict[str, Plan]:
    def unpacked(count: int, text: str) -> Any:
        return np.frombuffer(base64.b64decode(text)).reshape(count, -1)

    return {
        name: Plan(start, unpacked(*states), unpacked(*inputs), period, measured)
        for name, (start, states, inputs, period, measured) in plans.items()
    }


def _encode_job(edition: Edition, job: Turn | Trial) -> dict[str, Any]:
    fields = job._asdict() if isinstance(job, Trial) else dict(vars(job))
    fields["plans"] = _encode_plans(job.plans)
    fields["conditions"] = job.conditions.json
    if isinstance(job, Turn):
        fields["unplanned"] = sorted(job.unplanned)
        fields["corridor"] = None if job.corridor is None else job.corridor.tolist()
        fields["former"] = _encode_plans({"": job.former} if job.former else {})
    return {"edition": edition.to_json(), **fields}


def _answer(base: Scenario, job: dict[str, Any]) -> dict[str, Any]:
    """Do a job in the solver's process, and return its answer. An empty job loads the planners."""
    outcome = Outcome(Result.KEPT)
    if job:
        edition = Edition.from_json(job.pop("edition"), "the mission")
        job.update(plans=_decode_plans(job["plans"]), loop=Loop(*job["loop"]))
        job["conditions"] = Conditions.from_json(job["conditions"])
        if "goal" not in job:  # only a turn has one
            return {"refusal": refusal(base, edition, Trial(**job)) or ""}
        job.update(goal=Goal(job["goal"]), team=tuple(job["team"]))
        job["unplanned"] = frozenset(job["unplanned"])
        job["corridor"] = job["corridor"] and np.array(job["corridor"])
        job["former"] = _decode_plans(job["former"]).get("")
        outcome = take_turn(scenario_of(base, edition), Turn(**job))
    else:
        load_planners(base)
    return {**vars(outcome), "plans": _encode_plans(outcome.plans)}


def _load(source: Source, digest: str, text: str) -> Scenario:
    """Return the scenario from the text that the node read.

    The file itself will not do, since an operator edits it to change the mission.
    """
    scenario = source.load(text)
    if scenario.digest != digest:
        raise SetupError(f"the map of {source.file} has changed since the node started")
    return scenario


def _serve(digest: str, source: Source) -> None:
    """Answer the jobs that come on standard input, until it closes."""
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # whatever a solver prints stays out of the answers
    os.nice(_NICENESS)
    lines: queue.SimpleQueue[str] = queue.SimpleQueue()

    def read() -> None:
        for line in sys.stdin:
            lines.put(line)
        os._exit(0)  # the agent has gone, so leave even in the middle of a solve

    def say(fields: dict[str, Any]) -> None:
        with one_at_a_time:
            print(json.dumps(fields), file=answers, flush=True)

    def pulse() -> None:
        """Send a pulse while a job uses the CPU. Its value says whether the search has got on."""
        while at_work.wait():
            cpu, steps = time.process_time(), progress.steps
            select.select([], [], [], _PULSE)  # a sleep whose length no clock can spoil
            if at_work.is_set() and time.process_time() - cpu > _LEAST_WORK:
                say({"pulse": progress.steps > steps})

    one_at_a_time, at_work = threading.Lock(), threading.Event()
    for task in (read, pulse):
        threading.Thread(target=task, daemon=True).start()
    scenario, text = None, ""
    while True:
        job = json.loads(lines.get())
        at_work.set()
        try:
            text = job.pop("text", text)
            if scenario is None:  # a load that has failed is tried again for each job
                scenario = _load(source, digest, text)
            answer = _answer(scenario, job)
        except StlMpcError as error:
            answer = {"error": str(error)}
        except Exception as error:
            answer = {"bug": InternalError.of(error).cause}
        at_work.clear()
        say(answer)


if __name__ == "__main__":
    _serve(sys.argv[1], Source(*sys.argv[2:]))
