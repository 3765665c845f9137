"""Starts a simulated fleet where `ros2 launch` is not installed."""

from __future__ import annotations

import argparse
import os
import random
import signal
import subprocess
import sys
import time

from stl_mpc_agent.base.source import Source, add_source_arguments
from stl_mpc_agent.launching import bringup
from stl_mpc_core.errors import InternalError
from stl_mpc_core.exits import INTERRUPTED, guarded

_PATIENCE = 30.0  # seconds for a node to write the results
_LAST_DOMAIN = 100  # of those that it picks from; much higher ones clash with Linux's own ports


def start(
    source: Source, steps: int | None, out: str | None, state: str = "", console: bool = False
) -> int:
    """Run the fleet until a node exits or a signal comes, and return the exit code.

    In a run that goes well, the monitor exits first. The console's exit ends nothing.
    """
    signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda received, frame: signals.append(received))
    processes = bringup.fleet(
        source, source.load(), steps=steps, out=out, autostart=True, state=state
    )
    processes += [bringup.console(source)] if console else []
    domain = {"ROS_DOMAIN_ID": str(random.randint(1, _LAST_DOMAIN))}
    environment = {**domain, **os.environ, **bringup.environment(local=True)}
    print(
        f"Starting {len(processes)} nodes on ROS domain {environment['ROS_DOMAIN_ID']}.", flush=True
    )
    running = {}
    try:
        for process in processes:  # in groups of their own, so that Ctrl-C reaches only us
            running[process.name] = subprocess.Popen(
                process.command, env=environment, preexec_fn=os.setpgrp
            )
        while not signals:
            for name, child in running.items():
                if name != "console" and (code := child.poll()) is not None:
                    if name == "monitor" and code in (0, 1):  # the run's verdict
                        return code
                    print(f"error: the node {name} exited with code {code}", file=sys.stderr)
                    # Bad input, no plan and a bug keep their codes.
                    return code if code in (2, 3, InternalError.exit_code) else 1
            time.sleep(0.1)
        return INTERRUPTED
    finally:
        # The monitor goes first, or it would report the agents' last stop as a fault.
        for name in sorted(running, key=lambda name: name != "monitor"):
            running[name].terminate()
        for child in running.values():
            try:
                child.wait(_PATIENCE + max(process.seconds_to_exit for process in processes))
            except subprocess.TimeoutExpired:
                child.kill()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    add_source_arguments(parser)
    parser.add_argument("--steps", type=int)
    parser.add_argument("--out")
    parser.add_argument("--state", default="")
    parser.add_argument("--console", action="store_true")
    given = parser.parse_args()
    sys.exit(
        guarded(
            lambda: start(
                Source(given.scenario, given.solver, given.search),
                given.steps,
                given.out,
                given.state,
                given.console,
            )
        )
    )
