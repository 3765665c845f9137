"""The solver's own process, so that a hang or a crash costs a turn and never a command.

The two ends exchange one line of JSON for each turn.
"""

from __future__ import annotations

import base64
import contextlib
import json
import os
import queue
import subprocess
import sys
import threading
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from stl_mpc_core.errors import SetupError, StlMpcError
from stl_mpc_core.planning.plan import Plan
from stl_mpc_core.planning.planner import take_turn
from stl_mpc_core.planning.solvers import require
from stl_mpc_core.planning.turn import Goal, Loop, Outcome, Result, Turn
from stl_mpc_core.world.loader import load_scenario

_NICENESS = 5  # commands come first on a busy computer


class Worker:
    """`wake` is called from another thread when `answers` has an outcome, or an error."""

    def __init__(self, source: str, digest: str, wake: Callable[[], None]) -> None:
        self.answers: queue.SimpleQueue[Outcome | SetupError] = queue.SimpleQueue()
        self.restarts = 0
        self.ready = False
        self._command, self._wake = [sys.executable, "-m", __name__, source, digest], wake
        self._turns: queue.SimpleQueue[Turn | None] = queue.SimpleQueue()
        self._process = self._spawn()
        self._thread = threading.Thread(target=self._relay, daemon=True)
        self._thread.start()

    def _spawn(self) -> subprocess.Popen[str]:
        pipe = subprocess.PIPE
        return subprocess.Popen(
            self._command, stdin=pipe, stdout=pipe, text=True, start_new_session=True
        )

    def submit(self, turn: Turn) -> None:
        self._turns.put(turn)

    def abort(self) -> None:
        """End the turn that is being solved. It counts as out of time."""
        self._process.kill()

    def close(self) -> None:
        self._turns.put(None)
        while self._thread.is_alive():
            self.abort()
            self._thread.join(0.1)
        self.abort()
        self._process.wait()

    def _relay(self) -> None:
        answer = self._ask(None)  # the process loads the solver, and says so
        self.ready = True
        if isinstance(answer, SetupError):
            self.answers.put(answer)
        self._wake()
        while turn := self._turns.get():
            answer = self._ask(turn)
            self.answers.put(answer)
            self._wake()

    def _ask(self, turn: Turn | None) -> Outcome | SetupError:
        if self._process.poll() is not None:
            self._process, self.restarts = self._spawn(), self.restarts + 1
        process, line = self._process, ""
        assert process.stdin and process.stdout
        with contextlib.suppress(OSError):
            print(json.dumps(turn and _encode_turn(turn)), file=process.stdin, flush=True)
            line = process.stdout.readline()
        if not line.endswith("\n"):
            process.kill()
            with contextlib.suppress(OSError):
                process.communicate()
            return Outcome(Result.TIMEOUT)
        answer = json.loads(line)
        if "error" in answer:
            return SetupError(answer["error"])
        return Outcome(Result(answer["result"]), _decode_plans(answer["plans"]), answer["seconds"])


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


def _encode_turn(turn: Turn) -> list[Any]:
    corridor = None if turn.corridor is None else turn.corridor.tolist()
    plans, unplanned = _encode_plans(turn.plans), sorted(turn.unplanned)
    return [
        turn.goal,
        turn.team,
        turn.anchor,
        turn.loop,
        plans,
        unplanned,
        corridor,
        turn.provisional,
    ]


def _decode_turn(fields: list[Any]) -> Turn:
    goal, team, anchor, loop, plans, unplanned, corridor, provisional = fields
    plans, box = _decode_plans(plans), corridor and np.array(corridor)
    return Turn(
        Goal(goal), tuple(team), anchor, Loop(*loop), plans, frozenset(unplanned), box, provisional
    )


def _serve(source: str, digest: str) -> None:
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # whatever a solver prints stays out of the answers
    os.nice(_NICENESS)
    lines: queue.SimpleQueue[str] = queue.SimpleQueue()

    def read() -> None:
        for line in sys.stdin:
            lines.put(line)
        os._exit(0)  # the agent has gone, so leave even in the middle of a solve

    threading.Thread(target=read, daemon=True).start()
    scenario = None
    while True:
        fields, outcome = json.loads(lines.get()), Outcome(Result.KEPT)
        try:
            scenario = scenario or load_scenario(source)
            if scenario.digest != digest:
                raise SetupError(f"{source} has changed since the agent started")
            if fields:
                outcome = take_turn(scenario, _decode_turn(fields))
            else:
                require(scenario.planner.solver)
            answer = {**vars(outcome), "plans": _encode_plans(outcome.plans)}
        except StlMpcError as error:
            answer = {"error": str(error)}
        print(json.dumps(answer), file=answers, flush=True)


if __name__ == "__main__":
    _serve(*sys.argv[1:])
