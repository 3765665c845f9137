"""Real nodes as real processes, on a private domain of this machine, and a node that watches."""

from __future__ import annotations

import contextlib
import itertools
import json
import os
import signal
import subprocess
import threading
import time
from pathlib import Path

import psutil
import rclpy
import yaml
from rclpy.executors import SingleThreadedExecutor
from std_srvs.srv import Trigger

from stl_mpc_agent.base.source import Source
from stl_mpc_agent.launching import bringup

# Two runs side by side each take their own forty domain ids.
_FIRST_DOMAIN = int(os.environ.get("FIRST_ROS_DOMAIN", "20"))
_DOMAINS = (_FIRST_DOMAIN + n % 40 for n in itertools.count(os.getpid() * 7))


def private_environment():
    local = bringup.environment(local=True)
    return {**os.environ, **local, "ROS_DOMAIN_ID": str(next(_DOMAINS))}


def wait_for(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return value


class RosFleet(contextlib.AbstractContextManager):
    def __init__(self, folder, source, **options):
        self.folder, self.out = Path(folder), Path(folder) / "out"
        self.folder.mkdir(exist_ok=True)
        if isinstance(source, dict):
            (self.folder / "mission.yaml").write_text(
                yaml.safe_dump(json.loads(json.dumps(source, default=list)))
            )
            source = str(self.folder / "mission.yaml")
        source = Source(str(source))
        self.scenario = source.load()
        described = bringup.fleet(source, self.scenario, out=str(self.out), **options)
        self.described = {process.name: process for process in described}
        self.environment = {**private_environment(), "ROS_HOME": str(self.folder / "ros_home")}
        self.running, self._node = {}, None

    def start(self, *names, without=(), before=(), after=()):
        for name in names or [name for name in self.described if name not in without]:
            self.spawn(name, [*before, *self.described[name].command, *after])
        return self

    def spawn(self, name, arguments, **environment):
        with (self.folder / f"{name}.log").open("a") as log:
            self.running[name] = psutil.Popen(
                arguments, env={**self.environment, **environment}, stdout=log, stderr=log
            )

    def stop(self, name, number=signal.SIGKILL):
        process = self.running.pop(name)
        process.send_signal(number)
        return process.wait(30)

    def log(self, name="*"):
        return "".join(path.read_text() for path in self.folder.glob(f"{name}.log"))

    def summary(self, seconds=120):
        """Wait for the run to end."""
        wait_for(
            lambda: any(process.poll() is not None for process in self.running.values()), seconds
        )
        codes = {name: process.poll() for name, process in self.running.items()}
        assert codes["monitor"] in (0, 1), f"exit codes: {codes}"
        return json.loads((self.out / "summary.json").read_text())

    @property
    def node(self):
        if self._node is None:
            os.environ.update(bringup.environment(local=True))
            context = rclpy.Context()
            context.init(args=[], domain_id=int(self.environment["ROS_DOMAIN_ID"]))
            self._node = rclpy.create_node("watcher", context=context)
            self._executor = SingleThreadedExecutor(context=context)
            self._executor.add_node(self._node)
            self._watching = True
            self._thread = threading.Thread(target=self._spin)
            self._thread.start()
        return self._node

    def _spin(self):
        while self._watching:
            self._executor.spin_once(timeout_sec=0.1)

    def watch(self, kind, topic, qos=100):
        """A list that grows with the topic's messages. Discovery can take seconds, so it waits."""
        nodes = self.running.keys() & self.described.keys()
        wait_for(lambda: nodes <= set(self.node.get_node_names()))
        messages = []
        self.node.create_subscription(kind, topic, lambda message: messages.append(message), qos)
        return messages

    def call(self, service):
        client = self.node.create_client(Trigger, service)
        assert client.wait_for_service(30)
        for _ in range(5):  # a reply is lost if the server has not yet discovered this client
            future = client.call_async(Trigger.Request())
            with contextlib.suppress(AssertionError):
                wait_for(future.done, 2)
                return future.result()
        raise AssertionError(f"{service} does not answer")

    def __exit__(self, *error):
        if self._node:
            self._watching = False
            self._thread.join()
            self._node.destroy_node()
            self._node.context.shutdown()
        alive = [process for process in self.running.values() if process.poll() is None]
        for process in alive:
            process.terminate()
        for process in alive:
            try:
                process.communicate(timeout=20)
            except subprocess.TimeoutExpired:
                process.kill()
        if error[0]:
            print(self.log())
        else:
            assert "Traceback" not in self.log(), self.log()
