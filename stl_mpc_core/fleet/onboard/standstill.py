"""The watch for a robot that moves during an operator's stop, as when something else drives it."""

from __future__ import annotations

import math

from stl_mpc_core.world.frames import Sample

_MARK_SECONDS = 10.0  # until a new pose is marked, so that drift does not add up over a long stop
_DRIFT_METRES, _DRIFT_RADIANS = 0.1, 0.3  # more than a resting robot's odometry wanders by then


class Standstill:
    """A watch on a stopped robot. `broken` is true from its first movement until the stop ends."""

    def __init__(self) -> None:
        self.broken = False
        self._mark: tuple[float, Sample] | None = None  # the seconds, and the pose to compare with

    def update(self, should_stand: bool, seconds: float, pose: Sample) -> None:
        """Take a pose in the odometry's own frame, where a localiser's jump is no movement."""
        if not should_stand:
            self.broken, self._mark = False, None
            return
        marked_at, mark = self._mark = self._mark or (seconds, pose)
        moved = math.dist(pose.position, mark.position)
        turned = abs(math.remainder(pose.yaw - mark.yaw, math.tau))
        self.broken |= moved > _DRIFT_METRES or turned > _DRIFT_RADIANS
        if seconds - marked_at > _MARK_SECONDS:
            self._mark = seconds, pose
