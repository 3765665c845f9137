"""A fleet across three network namespaces. Each holds one robot, its agent and its recorder."""

import contextlib
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from helpers import least_gaps

from benchmarks.missions import quick_crossing
from benchmarks.ros_fleet import RosFleet, private_environment, wait_for
from stl_mpc_core import Run, monitor
from stl_mpc_core.world.trace import Trace

HOSTS = [f"stl{os.getpid()}h{i}" for i in range(3)]
ADDRESSES = [f"10.77.0.{i + 1}" for i in range(3)]
# A /dev/shm that cannot be written leaves DDS nothing but the network.
NO_SHARED_MEMORY = ["sh", "-c", 'mount -t tmpfs -o ro none /dev/shm && exec "$@"', "sh"]


def shell(command):
    return subprocess.run(command.split(), check=True, capture_output=True, text=True).stdout


@pytest.fixture
def hosts():
    if os.geteuid() or not (shutil.which("ip") and shutil.which("nft")):
        pytest.skip("needs root, iproute2 and nftables")
    switch = f"stl{os.getpid()}s"
    with contextlib.ExitStack() as cleanup:
        for name in (switch, *HOSTS):
            shell(f"ip netns add {name}")
            cleanup.callback(shell, f"ip netns delete {name}")
        shell(f"ip -n {switch} link add br0 up type bridge")
        for i, host in enumerate(HOSTS):
            shell(f"ip -n {host} link add eth0 up type veth peer name p{i} netns {switch}")
            shell(f"ip -n {switch} link set p{i} master br0 up")
            shell(f"ip -n {host} address add {ADDRESSES[i]}/24 dev eth0")
            shell(f"ip -n {host} link set lo up")
            nft(host, "add table ip t")
            for chain, hook in (("arriving", "input"), ("leaving", "output")):
                nft(host, f"add chain ip t {chain} {{ type filter hook {hook} priority 0 ; }}")
        yield HOSTS


def nft(host, rule):
    return shell(f"ip netns exec {host} nft {rule}")


def lose(host, percent):
    nft(
        host, f"add rule ip t arriving iifname eth0 numgen random mod 100 lt {percent} counter drop"
    )


def dropped(host, chain="arriving"):
    return [
        int(count) for count in re.findall(r"packets (\d+)", nft(host, f"list chain ip t {chain}"))
    ]


def test_packet_loss_and_a_partition_violate_nothing(hosts, tmp_path):
    environment = {**private_environment(), "ROS_STATIC_PEERS": ";".join(ADDRESSES)}
    with contextlib.ExitStack() as stack:
        fleets = []
        for i, host in enumerate(hosts):
            keys = quick_crossing()
            keys["simulation"] = {"external": [f"r{j}" for j in range(3) if j != i]}
            fleet = stack.enter_context(RosFleet(tmp_path / host, keys, steps=0, autostart=True))
            fleet.environment, inside = (
                environment,
                ["ip", "netns", "exec", host, *NO_SHARED_MEMORY],
            )
            own = ["--ros-args", "-r", f"simulated_tick:=r{i}/simulated_tick"]
            fleet.start(
                "simulator",
                "monitor",
                f"r{i}_agent",
                *["scheduler"] * (i == 0),
                before=inside,
                after=own,
            )
            fleet.spawn(
                "versions",
                [*inside, sys.executable, Path(__file__).with_name("watch_versions.py"), f"r{i}"],
            )
            fleets.append(fleet)

        def versions(fleet, since):
            lines = re.findall(r"plan (\S+) (\d+) (\d+)\n", fleet.log("versions"))
            return {version for seconds, _, version in lines if float(seconds) > since}

        def all_adopt_new_plans():
            since = time.time()
            wait_for(lambda: all(len(versions(fleet, since)) > 1 for fleet in fleets), 90)

        wait_for(lambda: all(versions(fleet, 0) for fleet in fleets))
        for host in hosts:
            lose(host, 20)
        all_adopt_new_plans()
        nft(hosts[2], "add rule ip t arriving iifname eth0 counter drop")
        nft(hosts[2], "add rule ip t leaving oifname eth0 counter drop")
        time.sleep(1)
        cut = time.time()
        time.sleep(4)
        assert len(versions(fleets[2], cut)) == 1
        assert dropped(hosts[2])[1] > 20 and dropped(hosts[2], "leaving")[0] > 20
        nft(hosts[2], "flush table ip t")
        lose(hosts[2], 20)
        all_adopt_new_plans()
        time.sleep(3)
        assert min(dropped(host)[0] for host in hosts) > 20
        for fleet in fleets:
            fleet.stop("monitor", signal.SIGINT)
    traces = [monitor(fleet.scenario, fleet.out).trace for fleet in fleets]
    ticks = min(map(len, traces))
    states, inputs = (
        {f"r{i}": getattr(trace, table)[f"r{i}"][:ticks] for i, trace in enumerate(traces)}
        for table in ("states", "inputs")
    )
    result = Run(Trace(fleets[0].scenario, states, inputs))
    assert result.held and ticks > 40 and 0 <= least_gaps(result)[0] < 1
    assert np.ptp(states["r2"][:, :2], axis=0).max() > 2
