"""Several agents as nodes of one process, which is how two cores can hold a hundred of them.

Each is the product's own node, with its own solver's process. They share one DDS participant.
Run `python -m benchmarks.agent_host SCENARIO ROBOT...`, and end it with a signal.
"""

import gc
import signal
import sys
import threading
from argparse import Namespace
from functools import partial

import rclpy
from rclpy.signals import SignalHandlerOptions

from benchmarks.ros_fleet import wait_for
from stl_mpc_agent.base.source import Source
from stl_mpc_agent.nodes.agent_node import AgentNode


def serve(node):
    while not node.failure:
        node.own_executor.spin_once(timeout_sec=1.0)
    raise node.failure


def main(file, *robots):
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    source = Source(file)
    scenario = source.load()
    for robot in robots:
        options = Namespace(robot=robot, source=source, sim=True, joining=False, state="")
        node = AgentNode(scenario, options)
        wait_for(partial(getattr, node.worker, "ready"))  # a hundred imports at once time out
        node.open()
        threading.Thread(target=serve, args=[node], daemon=True).start()
    gc.freeze()
    signal.pause()


if __name__ == "__main__":
    main(*sys.argv[1:])
