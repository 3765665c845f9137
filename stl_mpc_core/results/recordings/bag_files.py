"""The opening of a recording, in each of the forms that `ros2 bag record` leaves behind."""

from __future__ import annotations

import importlib
import shutil
import tempfile
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from stl_mpc_core.errors import InputError, StlMpcError
from stl_mpc_core.world.robot import Robot

_SUFFIXES = (".mcap", ".db3", ".mcap.zstd", ".db3.zstd")
# Humble's SQLite files hold no definitions. These are the leading fields, which never change.
_OWN_DEFINITIONS = {
    "stl_mpc_msgs/msg/ActiveSet": "std_msgs/Header header\nstring scenario\nint64 run",
    "stl_mpc_msgs/msg/Conditions": "std_msgs/Header header\nstring scenario\nint64 run"
    "\nstring json",
    "stl_mpc_msgs/msg/Mission": "std_msgs/Header header\nstring scenario\nint64 run\nint64 tick"
    "\nstring edition\nstring refusal",
}


def _files(path: Path) -> list[Path]:
    found = sorted(path.iterdir()) if path.is_dir() else [path]
    return [file for file in found if file.name.endswith(_SUFFIXES)]


def is_bag(path: Path) -> bool:
    """Return whether the path is a recording of ROS's, and not a CSV trace or a run's folder."""
    if path.is_dir() and (path / "trace.csv").is_file():
        return (path / "metadata.yaml").is_file()
    return path.suffix == ".bag" or (path / "metadata.yaml").is_file() or bool(_files(path))


class Bag:
    """A Bag is an open recording. It has a reader for each file, where no metadata joins them."""

    def __init__(self, path: Path, readers: list[Any]) -> None:
        self.path = path
        self._readers = readers
        # By topic, the name of its type. Topics with no messages are left out.
        self.types = {c.topic: c.msgtype for r in readers for c in r.connections if c.msgcount}

    def messages(self, topic: str) -> Iterator[tuple[float, Any]]:
        """Yield (the time of recording in seconds, the message) for each one on the topic."""
        for reader in self._readers:
            connections = [c for c in reader.connections if c.topic == topic]
            for connection, recorded, data in reader.messages(connections) if connections else ():
                yield recorded / 1e9, _deserialized(reader, data, connection.msgtype)

    def stamped(self, topic: str) -> Iterator[tuple[float, Any]]:
        """Yield (seconds, message) for each one, by its stamp or else its time of recording."""
        for recorded, message in self.messages(topic):
            stamp = message.header.stamp
            yield stamp.sec + stamp.nanosec / 1e9 or recorded, message

    def of_type(self, kind: str) -> Iterator[tuple[float, Any]]:
        """Yield what `messages` does, for each topic of that type in turn."""
        for topic in (topic for topic, own in self.types.items() if own == kind):
            yield from self.messages(topic)

    def ending_in(self, topic: str) -> list[str]:
        """Return the topic itself if the bag has it, or else those of its name in any namespace."""
        wanted = "/" + topic.lstrip("/")
        return [wanted] if wanted in self.types else [t for t in self.types if t.endswith(wanted)]

    def find(self, topic: str, kinds: Collection[str], robot: Robot) -> str:
        """Return the bag's one topic of that name and one of these types, or raise InputError."""
        named = self.ending_in(topic)
        fitting = [each for each in named if self.types[each] in kinds]
        if len(fitting) == 1:
            return fitting[0]
        if named and not fitting:
            raise InputError(
                f"{self.path}: {named[0]} is a {self.types[named[0]]}; robot {robot.name} needs"
                f" one of {', '.join(kinds)}"
            )
        others = ", ".join(sorted(t for t, kind in self.types.items() if kind in kinds)) or "none"
        key = "state_topic" if topic == robot.interface.state_topic else "origin"
        raise InputError(
            f"{self.path}: robot {robot.name} needs exactly one topic that ends in"
            f" /{topic.lstrip('/')}; the bag's poses and odometry are: {others}. Set its ros.{key}"
        )


def _deserialized(reader: Any, data: bytes, kind: str) -> Any:
    store = reader.typestore
    if kind not in _OWN_DEFINITIONS:
        return reader.deserialize(data, kind)
    if kind not in store.types:
        from rosbags.typesys import get_types_from_msg

        store.register(get_types_from_msg(_OWN_DEFINITIONS[kind], kind))
    # Unlike `deserialize`, this does not mind fields that follow the known ones.
    definition = store.get_msgdef(kind)
    # CDR begins with a header of four bytes, whose second says whether it is little-endian.
    read = definition.deserialize_cdr_le if data[1] else definition.deserialize_cdr_be
    return read(memoryview(data)[4:], 0, definition.cls, store)[0]


@contextmanager
def open_bag(path: Path) -> Iterator[Bag]:
    """Yield the recording as a Bag. Any failure to read it, then or later, is an InputError."""
    from rosbags.highlevel import AnyReader
    from rosbags.typesys import Stores, get_typestore

    if path.suffix == ".bag":
        raise InputError(f"{path}: this is a ROS 1 bag; convert it with `rosbags-convert`")
    try:
        with ExitStack() as stack:
            readers = []
            for file in [path] if (path / "metadata.yaml").is_file() else _files(path):
                if file.suffix == ".zstd":
                    file = _unpacked(file, Path(stack.enter_context(tempfile.TemporaryDirectory())))
                reader = AnyReader([file], default_typestore=get_typestore(Stores.LATEST))
                readers.append(stack.enter_context(reader))
            yield Bag(path, readers)
    except StlMpcError:
        raise
    except Exception as error:  # a damaged file raises whatever its decoder meets
        raise InputError(f"{path}: not a readable rosbag2 recording: {error}") from None


def zstd_module() -> Any:
    """Return the Zstandard module that rosbags brings, which varies with its version and Python."""
    *older, newest = ("zstandard", "backports.zstd", "compression.zstd")
    for name in older:
        with suppress(ImportError):
            return importlib.import_module(name)
    return importlib.import_module(newest)


def _unpacked(file: Path, folder: Path) -> Path:
    with zstd_module().open(file, "rb") as packed, (folder / file.stem).open("wb") as plain:
        shutil.copyfileobj(packed, plain)
    return folder / file.stem
