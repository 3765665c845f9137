"""An operator's stops on disk. A file that exists is a stop, whatever a full disk left in it."""

from __future__ import annotations

import contextlib
import os
import threading
from collections.abc import Iterable
from pathlib import Path

from stl_mpc_core.storage.files import flush


class StopRecord:
    """A StopRecord keeps each of an operator's stops as a file in each of several folders.

    A stop stands if any of the folders has it. Methods that write return what went wrong.
    """

    def __init__(self, folders: Iterable[Path]) -> None:
        self.folders = tuple(folders)

    def _files(self, name: str) -> list[Path]:
        return [folder / f"{name}.stop" for folder in self.folders]

    def has(self, name: str) -> bool:
        return any(map(os.path.exists, self._files(name)))

    def since(self, name: str) -> int:
        """Return when the stop was given, in nanoseconds since 1970. That is its file's time."""
        times = [0]
        for file in self._files(name):
            with contextlib.suppress(OSError):
                times.append(file.stat().st_mtime_ns)
        return max(times)

    def note(self, name: str) -> str:
        """Return the text that was kept with the stop, if a disk had room for it."""
        for file in self._files(name):
            with contextlib.suppress(OSError, UnicodeError):
                return file.read_text(encoding="utf-8")
        return ""

    def names(self) -> set[str]:
        return {file.stem for folder in self.folders for file in folder.glob("*.stop")}

    def add(self, name: str, given: int = 0, note: str = "") -> str | None:
        """Record a stop, and return a warning if no folder took it. `given` is as in `since`."""
        failures = []
        for file in self._files(name):
            try:
                file.parent.mkdir(parents=True, exist_ok=True)
                file.touch()
                _annotate(file, given, note)
            except OSError as error:
                failures.append(f"{file}: {error.strerror}")
            else:  # an SD card can take a second, and a robot that brakes needs its commands
                threading.Thread(target=_flush_quietly, args=(file, *file.parents)).start()
        if len(failures) < len(self.folders):
            return None
        return f"the stop is not recorded, so a restart may end it ({'; '.join(failures)})"

    def remove(self, name: str) -> str | None:
        """Delete a stop's files, and return a warning if one could not be deleted."""
        for file in filter(os.path.exists, self._files(name)):
            try:
                file.unlink()
            except OSError as error:
                return f"a restart will stop it again, since {file} stays: {error.strerror}"
        return None


def _annotate(file: Path, given: int, note: str) -> None:
    """Give the file its note and its time, if possible. The stop stands without either."""
    with contextlib.suppress(OSError):
        if note:
            file.write_text(note, encoding="utf-8")
    with contextlib.suppress(OSError):
        if given:
            os.utime(file, ns=(given, given))


def _flush_quietly(*paths: Path) -> None:
    """Flush these paths to the disk, and ignore a failure.

    The stop may have been ended meanwhile, and a folder far above may not be ours to read.
    """
    with contextlib.suppress(OSError):
        flush(*paths)
