"""With a folder for its state, the scheduler's node keeps the mission through a power cut."""

from __future__ import annotations

from pathlib import Path

from stl_mpc_agent.base.runtime import FleetNode
from stl_mpc_core.errors import SetupError
from stl_mpc_core.fleet.scheduling.scheduler import Scheduler
from stl_mpc_core.storage.mission import MissionFile, StoredMission
from stl_mpc_core.world.editions import Edition


class MissionKeeper:
    """A MissionKeeper restores the mission from its folder, and stores it whenever it changes."""

    def __init__(self, node: FleetNode, scheduler: Scheduler, folder: Path) -> None:
        self.node = node
        self.scheduler = scheduler
        self.trouble: str | None = None  # why the mission could not be stored, if it could not
        self._file = MissionFile(folder, node.scenario)
        stored = self._file.read()
        self._stored = stored or StoredMission(0, Edition(), {})
        if stored is None:
            self._file.write(self._stored)  # a folder that cannot be written fails now
        elif self._differs_from_scenario:
            scheduler.rollout.restore(stored.edition, stored.finished)
            jobs = ", ".join([*stored.edition.finished, *stored.finished]) or "none"
            node.get_logger().info(
                f"goes on from {self._file.path}, after {stored.edition.number} changes;"
                f" finished jobs: {jobs}"
            )

    @property
    def _differs_from_scenario(self) -> bool:
        """Whether the stored mission has any revision or finished job."""
        return bool(self._stored.edition.revision or self._stored.finished)

    def check(self, run: int) -> None:
        """Raise a SetupError if the folder holds changes or finished jobs from another run.

        Call before the scheduler joins a run that it has not started.
        """
        if self._differs_from_scenario and run != self._stored.run:
            raise SetupError(
                str(
                    self._file.refusal(
                        "the robots are in another run than this state's", "restart their agents"
                    )
                )
            )

    def step(self) -> None:
        """Store the mission if it has changed. Call after each step of the scheduler."""
        scheduler, rollout = self.scheduler, self.scheduler.rollout
        if not scheduler.run:  # until it starts, the file says all that there is to say
            return
        rollout.note_finished(scheduler.reports)
        now = StoredMission(scheduler.run, rollout.confirmed, rollout.finished)
        if now == self._stored:
            return
        try:
            self._file.write(now)
            self._stored, self.trouble = now, None
        except SetupError as error:
            self.trouble = str(error)
            self.node.get_logger().error(self.trouble, throttle_duration_sec=60.0)
