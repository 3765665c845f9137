"""The mission in force and its finished jobs, in one file with a checksum."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from stl_mpc_core import limits
from stl_mpc_core.errors import InputError, SetupError
from stl_mpc_core.storage.files import write_atomically
from stl_mpc_core.world.editions import Edition, scenario_of
from stl_mpc_core.world.files.text import read_text
from stl_mpc_core.world.scenario import Scenario

_VERSION = 1


class StoredMission(NamedTuple):
    """A StoredMission is what a restart needs: the run, its mission and its finished jobs."""

    run: int
    edition: Edition
    finished: Mapping[str, int]  # by job, the tick of that run from which it was in force


def _checksum(contents: object) -> str:
    return hashlib.sha256(json.dumps(contents, sort_keys=True).encode()).hexdigest()


class MissionFile:
    """A MissionFile reads and writes `mission.json`, for a fleet started with `scenario`."""

    def __init__(self, folder: Path, scenario: Scenario) -> None:
        self.path = folder / "mission.json"
        self.scenario = scenario

    def refusal(self, cause: str, remedy: str) -> InputError:
        """Return the error for a file that cannot be used, which says what the user can do."""
        return InputError(
            f"{self.path}: {cause}. It has not been touched. Either {remedy}; or move it away, to"
            f" start from {self.scenario.name} as written with every job to do; or give another"
            " folder as state"
        )

    def read(self) -> StoredMission | None:
        """Return what is stored, or None with no file. Raise InputError if it cannot be used."""
        if not self.path.exists():
            return None
        try:
            whole = json.loads(read_text(self.path, 16 * limits.CHANGE_BYTES))
            if whole["version"] > _VERSION:
                raise NotImplementedError
            contents = whole["contents"]
            if whole["sha256"] != _checksum(contents):
                raise ValueError("its checksum is wrong")
            edition = Edition.from_json(json.dumps(contents["edition"]), "its mission")
            stored = StoredMission(int(contents["run"]), edition, dict(contents["finished"]))
            name, files = contents["scenario"], (contents["digest"], *edition.lineage)
        except NotImplementedError:
            raise self.refusal("a newer stl_mpc wrote this state", "upgrade") from None
        except (InputError, ValueError, KeyError, TypeError, RecursionError) as error:
            cause = f"the key {error} is missing" if isinstance(error, KeyError) else error
            raise self.refusal(f"this state is damaged ({cause})", "restore a copy") from None
        if self.scenario.digest not in files:
            raise self.refusal(
                f"this state was made from another file or map, then called {name}",
                "launch with that file, and send this one as a change",
            )
        scenario_of(self.scenario, edition)  # raises now if the stored mission cannot be loaded
        return stored

    def write(self, stored: StoredMission) -> None:
        contents = {
            "scenario": self.scenario.name,
            "digest": self.scenario.digest,
            "run": stored.run,
            "edition": json.loads(stored.edition.to_json()),
            "finished": stored.finished,
        }
        whole = {"version": _VERSION, "sha256": _checksum(contents), "contents": contents}
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            write_atomically(self.path, json.dumps(whole, indent=1) + "\n")
        except OSError as error:
            raise SetupError(f"cannot write the state to {self.path}: {error.strerror}") from None
