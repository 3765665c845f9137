"""The parts that all nodes share: their arguments, time, health and life from start to exit."""

from __future__ import annotations

import argparse
import gc
import signal
import sys
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from functools import partial
from typing import Any, NoReturn

import rclpy
from builtin_interfaces.msg import Time
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.signals import SignalHandlerOptions
from std_msgs.msg import Header
from std_srvs.srv import Trigger

from stl_mpc_agent.base.conversions import decode_edition
from stl_mpc_agent.base.parameters import Options
from stl_mpc_agent.base.source import Source, add_source_arguments
from stl_mpc_core.errors import InputError, MessageError
from stl_mpc_core.exits import guarded, leave
from stl_mpc_core.fleet.clock import NANO, FleetClock
from stl_mpc_core.fleet.latch import Reply
from stl_mpc_core.world.editions import Edition, scenario_of
from stl_mpc_core.world.scenario import Scenario

try:
    from rclpy import event_handler
except ImportError:  # Humble
    from rclpy import qos_event as event_handler
try:
    # It is lighter than the usual one, which lists all endpoints anew for each message.
    from rclpy.experimental import EventsExecutor as Executor
except ImportError:  # Humble
    from rclpy.executors import SingleThreadedExecutor as Executor

# Both are latched: a late subscriber gets the newest message, or with EVERY_TICK a backlog.
LATEST = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
EVERY_TICK = QoSProfile(depth=200, durability=DurabilityPolicy.TRANSIENT_LOCAL)
SENSOR = QoSProfile(depth=20, reliability=ReliabilityPolicy.BEST_EFFORT)  # matches any publisher
COMMAND = QoSProfile(depth=20)
_CLOCKS_APART_NS = NANO  # the furthest in the future that a service call's time may lie
_THREADS = 3  # of `run_aside`
_QUICK_SECONDS = 0.01  # the longest that `run_aside` waits for its work
_QUICK_PARTS = 10  # nor does it wait for more than one of so many parts of a tick
_HEALTH_SECONDS = 1.0  # between messages on /diagnostics
_SIGNAL_SECONDS = 0.25  # the longest that an idle node takes to notice Ctrl-C
_SWITCH_SECONDS = 0.0005  # for which another thread keeps the interpreter from the node's own
_QUICKEST_BEAT = 0.25  # seconds, before the start
_WAITING_REPORTS = 40  # each second from the whole fleet, or they would crowd out its first plans
_STEADY = getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC)  # it also counts a laptop's sleep


def nanoseconds(stamp: Time) -> int:
    return int(stamp.sec * NANO + stamp.nanosec)


class FleetNode(Node):
    """A FleetNode is a ROS node with the fleet's time, its mission and guarded subscriptions.

    Times are integer nanoseconds. Tick k of a run begins at `run + k * tick_ns`, and `run` is 0
    until the node knows of a run.
    `scenario` is the node's own file, and `mission` what changes have made of it.
    """

    def __init__(self, name: str, scenario: Scenario, executor: Any = None) -> None:
        super().__init__(name)
        self.own_executor = executor or Executor()  # `executor` is None until it is added to one
        self.scenario = scenario
        self.tick_ns = round(scenario.dt * NANO)
        self.edition = Edition()
        self.mission = scenario
        self.done = False  # set it to make the node exit
        self.failure: Exception | None = None  # that ends the node, from `call_soon`
        self.rejected = 0  # messages
        self.exiting = False  # whether it has been told to end
        self.run = 0
        self.sim_time = bool(self.get_parameter("use_sim_time").value)
        self._timers_clock = (
            self.get_clock() if self.sim_time else Clock(clock_type=ClockType.STEADY_TIME)
        )
        steady = self._ros_time if self.sim_time else partial(time.clock_gettime_ns, _STEADY)
        self.clock = FleetClock(self.tick_ns, self._ros_time, steady)
        self._threads = ThreadPoolExecutor(_THREADS)
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)

    def open(self) -> None:
        """Start to publish the node's health, and add the node to its executor.

        It is called once the node is whole, since one that spins while it is built has no health
        yet.
        """
        self.create_timer(_HEALTH_SECONDS, self._publish_health)
        self.own_executor.add_node(self)

    def create_publisher(self, msg_type: Any, topic: str, qos_profile: Any, **options: Any) -> Any:
        """Return a publisher without the default watcher for an incompatible peer.

        Watchers slow the usual executor, and the events executor can crash if one is destroyed.
        `Actuator` looks for such peers itself.
        """
        events = event_handler.PublisherEventCallbacks(use_default_callbacks=False)
        options.setdefault("event_callbacks", events)
        return super().create_publisher(msg_type, topic, qos_profile, **options)

    def create_timer(self, period: float, callback: Callable[[], None], **options: Any) -> Any:
        """Return a timer that is by default on the steady clock, or on simulated time if in use.

        On the usual clock, a timer would wait out any step back.
        """
        options.setdefault("clock", self._timers_clock)
        return super().create_timer(period, callback, **options)

    def _ros_time(self) -> int:
        return int(self.get_clock().now().nanoseconds)

    def now(self) -> int:
        """Return the fleet's time, in nanoseconds."""
        return self.clock.now()

    def call_soon(self, callback: Callable[[], None]) -> None:
        """Have the node's own thread call this. It may be asked from any thread."""

        def call() -> None:
            try:
                callback()
            except Exception as error:  # the events executor crashes on a task that raises
                self.failure = error

        self.own_executor.create_task(call)

    def run_aside(self, work: Callable[[], Any]) -> Future[Any]:
        """Start the work on another thread, and return its future.

        It waits a moment, so that quick work is done by the time that it returns.
        """
        future = self._threads.submit(work)
        wait([future], min(_QUICK_SECONDS, self.scenario.dt / _QUICK_PARTS))
        return future

    def header(self, at: int | None = None, frame: str | None = None) -> Header:
        """Return a header for that time and frame: by default now, and the world's frame."""
        seconds, rest = divmod(self.now() if at is None else at, NANO)
        return Header(stamp=Time(sec=seconds, nanosec=rest), frame_id=frame or self.scenario.frame)

    def follow(self, edition: Edition) -> bool:
        """Take up the edition if it is later than the node's own, and return whether it was."""
        if edition.revision <= self.edition.revision:
            return False
        self.mission = scenario_of(self.scenario, edition)
        self.edition = edition
        return True

    def mission_of(self, message: Any) -> Scenario:
        """Return the mission that a message brings if that is later, or else the node's own."""
        edition = decode_edition(message.edition)
        later = edition and edition.revision > self.edition.revision
        return scenario_of(self.scenario, edition) if edition and later else self.mission

    def _is_ours(self, message: Any) -> bool:
        """Return whether a message belongs to this node's mission. One that names none does.

        The sender may have been started with any version of the mission.
        """
        own = self.scenario.digest
        if edition := decode_edition(getattr(message, "edition", "")):
            return own in edition.lineage
        return getattr(message, "scenario", own) in (own, *self.edition.lineage)

    def listen(
        self, kind: type, topic: str, handle: Callable[[Any], None], qos: QoSProfile = LATEST
    ) -> Any:
        """Subscribe to the topic, and return the subscription.

        `handle` raises MessageError for a message that it cannot trust. That is counted and logged,
        as is a message from another scenario.
        """

        def guard(message: Any) -> None:
            try:
                if not self._is_ours(message):
                    raise MessageError("it is from another scenario; give every node the same file")
                handle(message)
            except InputError as error:
                self.rejected += 1
                text = f"rejected a message on {topic}: {error}"
                self.get_logger().warning(text, throttle_duration_sec=5.0)

        # Only another package's publisher can have a QoS that does not suit, which rclpy then logs.
        may_mismatch = not kind.__module__.startswith("stl_mpc_msgs")
        events = event_handler.SubscriptionEventCallbacks(use_default_callbacks=may_mismatch)
        return self.create_subscription(kind, topic, guard, qos, event_callbacks=events)

    def serve(self, name: str, action: Callable[[int], Reply]) -> None:
        """Offer a Trigger service. `action` gets the time at which the call was sent.

        That time is in the request's header, which rclpy shows only to `send_response`.
        """
        service = self.create_service(Trigger, name, lambda request, response: response)
        send_response = service.send_response

        def answer(response: Any, header: Any) -> None:
            now = time.time_ns()
            # A caller whose clock is far ahead must not make a stop that nobody else can end.
            given = min(header.source_timestamp or now, now + _CLOCKS_APART_NS)
            response.success, response.message = action(given)
            send_response(response, header)

        service.send_response = answer

    def health(self) -> tuple[bytes, str, dict[str, object]]:
        """Return a level, a message and some values for /diagnostics."""
        return DiagnosticStatus.OK, "running", {}

    def _publish_health(self) -> None:
        level, text, values = self.health()
        values = {"rejected_messages": self.rejected, **values}
        status = DiagnosticStatus(
            level=level,
            name=f"stl_mpc: {self.get_fully_qualified_name()}",
            message=text,
            values=[KeyValue(key=key, value=str(value)) for key, value in values.items()],
        )
        self._diagnostics.publish(DiagnosticArray(header=self.header(), status=[status]))

    def close(self, spin: Callable[[float], None]) -> int:
        """Wind the node up, and return its exit code.

        It is called on every way out. `spin(seconds)` lets messages flow meanwhile.
        """
        return 0


class Metronome:
    """Calls `beat(tick)` at a fixed share of each tick. Before a run starts, the tick is -1."""

    def __init__(self, node: FleetNode, phase: float, beat: Callable[[int], None]) -> None:
        self.node = node
        self.beat = beat
        self._offset_ns = round(phase * node.tick_ns)
        # Until the start, beats may be quicker than ticks, so that nodes soon find each other.
        waiting_beat = max(_QUICKEST_BEAT, len(node.scenario.robots) / _WAITING_REPORTS)
        self._timer = node.create_timer(min(node.scenario.dt, waiting_beat), self._fire)

    def follow(self, run: int) -> None:
        """Make this the node's run, and beat in time with its ticks."""
        if run != self.node.run:
            self.node.run = run
            self.node.clock.running = True
            self._aim()

    def _aim(self) -> None:
        """Set the timer for the next beat. That is done anew each time, so it cannot drift."""
        tick_ns = self.node.tick_ns
        self._timer.timer_period_ns = (
            tick_ns - (self.node.now() - self.node.run - self._offset_ns) % tick_ns
        )
        self._timer.reset()

    def _fire(self) -> None:
        tick = -1
        if self.node.run:
            tick = max(-1, (self.node.now() - self.node.run - self._offset_ns) // self.node.tick_ns)
            self._aim()
        self.beat(tick)


def run_node(
    parser: argparse.ArgumentParser, make: Callable[[Scenario, Any], FleetNode], name: str
) -> NoReturn:
    """Run the node that `make` builds until it is done or a signal comes, and then exit.

    `name` is the one that `make` gives the node.
    """
    add_source_arguments(parser)
    parser.add_argument("--state", default="", help="a folder for what must outlast a power cut")
    options = Options(parser)
    signals: list[int] = []
    nodes: list[FleetNode] = []  # the one, once it has been made

    def on_signal(received: int, frame: object) -> None:
        signals.append(received)
        for node in nodes:
            node.exiting = True

    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, on_signal)

    def run_to_the_end() -> int:
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)  # a robot must stop first
        arguments = options.read(name)
        arguments.source = Source(arguments.scenario, arguments.solver, arguments.search)
        node = make(arguments.source.load(), arguments)
        nodes.append(node)
        options.declare(node)
        node.open()
        executor = node.own_executor
        sys.setswitchinterval(_SWITCH_SECONDS)
        gc.freeze()  # or a full collection would walk every imported module, for about a tick

        def spin(seconds: float) -> None:
            end = time.monotonic() + seconds
            while (left := end - time.monotonic()) > 0:
                executor.spin_once(timeout_sec=left)

        try:
            while not (signals or node.done):
                executor.spin_once(timeout_sec=_SIGNAL_SECONDS)
                if node.failure:
                    raise node.failure
        finally:
            node.exiting = True
            try:
                code = node.close(spin)
            finally:
                node.destroy_node()
                rclpy.shutdown()
        return code

    leave(guarded(run_to_the_end))
