"""A plain dispatcher, to judge shifts by: a free robot takes the nearest work that is due.

It promises nothing. Its robots drive at full speed, pass through one another and through clutter,
and are never held up, so its figures flatter it.
"""

from dataclasses import dataclass

_DUE_AFTER = 0.6  # of a window
_CHARGE_BELOW = 0.35


@dataclass
class _Robot:
    at: str
    level: float
    speed: float
    free: float = 0.0  # the second at which its work ends


def dispatch(shift):
    """Return the metres driven, and the seconds from each job's request to its end."""
    robots = [_Robot(name, *shift.robots[name]) for name in shift.robots]
    robots = robots[1:] if shift.post else robots
    calls = sorted([(tick, ("gate",), 0) for tick in shift.alarms] + shift.jobs)
    seen = dict.fromkeys(shift.places, 0.0)
    docks = dict.fromkeys(shift.docks, 0.0)  # until when each is taken
    metres, job_seconds = 0.0, []

    def send(robot, now, places, stay):
        nonlocal metres
        robot.free = now
        for place in places:
            way = shift.metres(robot.at, place)
            metres += way
            robot.free += way / robot.speed + robot.speed / shift.acceleration + stay
            robot.at = place

    for now in range(shift.steps):
        for robot in robots:
            robot.level -= 1 / shift.lasts
        idle = [robot for robot in robots if robot.free <= now]
        while idle and calls and calls[0][0] <= now:
            asked, places, stay = calls.pop(0)
            robot = min(idle, key=lambda each: shift.metres(each.at, places[0]))
            send(robot, now, places, stay)
            idle.remove(robot)
            job_seconds += [robot.free - asked] * bool(stay)
        for robot in idle:
            due = [place for place in seen if now - seen[place] > _DUE_AFTER * shift.window]
            vacant = [dock for dock in docks if docks[dock] <= now]
            if robot.level < _CHARGE_BELOW and vacant:
                dock = min(vacant, key=lambda each: shift.metres(robot.at, each))
                charging = (1 - robot.level) * shift.charges_in
                send(robot, now, [dock], charging)
                docks[dock], robot.level = robot.free, 1 + (robot.free - now) / shift.lasts
            elif due:
                place = min(due, key=lambda each: shift.metres(robot.at, each))
                send(robot, now, [place], shift.stay)
                seen[place] = robot.free - shift.stay
    return metres, job_seconds
