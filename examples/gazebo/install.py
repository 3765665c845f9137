"""Finds Gazebo, or fetches it, and keeps its discovery on this machine."""

from __future__ import annotations

import os
import shutil
import subprocess
from pathlib import Path

from stl_mpc_core import SetupError

_PACKAGES = ("gz-sim=10", "gz-transport-python", "gz-msgs-python")
_OWN_NETWORK = ["unshare", "--user", "--map-root-user", "--net"]
_WITH_LOOPBACK = ["sh", "-c", 'ip link set lo up && exec "$@"', "sh"]


def _conda_python() -> list[str]:
    cache = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache").expanduser()
    folder = cache / "stl_mpc" / "gazebo"
    if not shutil.which("micromamba"):
        raise SetupError("the example needs Gazebo (gz), or else micromamba to fetch it")
    if not (folder / "bin" / "gz").exists():
        print(
            f"Gazebo is not installed. Fetching conda-forge's, 3.2 GB, into {folder}.", flush=True
        )
        create = ["micromamba", "create", "-y", "-q", "-p", str(folder), "-c", "conda-forge"]
        if subprocess.run([*create, *_PACKAGES], check=False).returncode:
            raise SetupError("micromamba could not install Gazebo")
    return ["micromamba", "run", "-p", str(folder), "python", "-I"]


def gazebo_python() -> list[str]:
    """The command of a Python that has Gazebo's bindings, and `gz` on its path."""
    python = ["/usr/bin/python3"] if shutil.which("gz") else _conda_python()
    # Its discovery uses multicast. Where a network of its own is not allowed, loopback must do.
    apart = [*_OWN_NETWORK, *_WITH_LOOPBACK]
    if not shutil.which("unshare") or subprocess.run([*apart, "true"], check=False).returncode:
        apart = []
    return [*apart, "env", "GZ_IP=127.0.0.1", f"GZ_PARTITION=stl_mpc_{os.getpid()}", *python]
