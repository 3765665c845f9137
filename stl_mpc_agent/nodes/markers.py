"""The markers that RViz shows: the map, the robots, their plans and the tasks' robustness."""

from __future__ import annotations

import array
import math
from collections.abc import Collection, Iterator, Mapping

import numpy as np
from geometry_msgs.msg import Point, Pose, Vector3
from nav_msgs.msg import MapMetaData, OccupancyGrid
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker

from stl_mpc_agent.adapters.actuation import heading, spatial, xyz
from stl_mpc_agent.launching.rviz import LONGEST_NAME, TASK_LINES, task_panel
from stl_mpc_core.arrays import Array
from stl_mpc_core.conditions.clutter import CELL, centres
from stl_mpc_core.conditions.present import NO_CONDITIONS, Conditions
from stl_mpc_core.conditions.signals import last_value
from stl_mpc_core.fleet.messages import Mode, Report
from stl_mpc_core.results.floor_image import view
from stl_mpc_core.results.palette import OBSTACLE, colour
from stl_mpc_core.stl.robustness import VIOLATED_BELOW
from stl_mpc_core.world.occupancy import Grid
from stl_mpc_core.world.regions import box
from stl_mpc_core.world.scenario import Scenario
from stl_mpc_core.world.trace import Trace

_INK, _GREY, _GREEN, _RED, _GOLD = "#1d2530", "#7b8591", "#1d7a4c", "#c5221a", "#f2b705"
_ORANGE = "#d9730d"
_CROWD = 12  # robots or regions, beyond which their names are drawn smaller
# Sizes follow the floor's longer side, which is so many times each of them.
_PENS = 300  # a thin line's width
_SMALL_FONTS, _LARGE_FONTS = 60, 32  # a letter's height, in a crowd and otherwise
_OBSTACLE_HEIGHTS = 30  # an obstacle's height, in 2-D
_POINT_RADII = 70  # the radius with which a robot that has none is drawn
_CIRCLE = np.array([(math.cos(a), math.sin(a), 0.0) for a in np.linspace(0, 2 * math.pi, 25)])


def occupancy_grid(grid: Grid, header: Header) -> OccupancyGrid:
    """Return one layer of the map as the message that RViz shows."""
    x, y, yaw = grid.origin
    rows, columns = grid.values.shape
    corner = Pose(position=Point(x=float(x), y=float(y)), orientation=heading(yaw))
    info = MapMetaData(resolution=float(grid.resolution), width=columns, height=rows, origin=corner)
    return OccupancyGrid(header=header, info=info, data=array.array("b", grid.values.tobytes()))


class Scene:
    """A Scene draws the fleet and its mission as RViz markers.

    Each drawing stands alone: it deletes whatever an earlier one had and it lacks.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._shown = view(scenario)
        self.size = float(np.ptp(self._shown, axis=0).max())  # metres, as are `pen` and `font`
        self.pen = self.size / _PENS
        crowded = len(scenario.robots) > _CROWD or len(scenario.regions) > _CROWD or scenario.map
        self.font = self.size / (_SMALL_FONTS if crowded else _LARGE_FONTS)
        self._drawn: set[tuple[str, int]] = set()  # the namespace and id of each marker so far
        self.show(scenario)

    def show(self, scenario: Scenario) -> None:
        """Use this scenario in the drawings from now on."""
        self.scenario = scenario
        self._map = list(self._draw_map())

    def draw(
        self,
        tick: int,
        trail: Trace | None,
        reports: Mapping[str, Report],
        active: Collection[str],
        robustness: Mapping[str, float],
        time_left: Mapping[str, float],
        conditions: Conditions = NO_CONDITIONS,
    ) -> list[Marker]:
        """Return all the markers for one tick.

        `trail` holds the last ticks, and `active` names the robots that hold a turn. `robustness`
        and `time_left`, in seconds, are by task.
        """
        markers = [*self._map, *self._draw_panel(robustness, time_left, conditions)]
        if len(cells := conditions.clutter.taken):
            clutter = self._marker("clutter", 0, Marker.CUBE_LIST, _ORANGE, (CELL, CELL, self.pen))
            clutter.points = _points(centres(cells))
            clutter.colors = [clutter.color] * len(cells)
            markers.append(clutter)
        for i, (name, robot) in enumerate(self.scenario.robots.items()):
            report = reports.get(name)
            start = report.plan.at(0)[0] if report else robot.start
            path = start[None, robot.model.position]
            if trail and name in trail.states:
                path = trail.position(name)[np.isfinite(trail.position(name)).all(axis=1)]
            if not len(path):
                continue
            markers += self._draw_robot(i, name, path, report, name in active)
            if report:
                plan = report.plan
                loop = max(tick, plan.loop_start)
                for kind, ticks, width, alpha in (
                    ("lead_in", np.arange(tick, loop + 1), 1.8, 1.0),
                    ("loop", loop + np.arange(plan.period + 1), 0.8, 0.8),
                ):
                    points = plan.states_at(ticks)[:, robot.model.position]
                    markers.append(self._line(kind, i, points, colour(i), width, alpha))
        present = {(marker.ns, marker.id) for marker in markers}
        self._drawn |= present
        for namespace, i in sorted(self._drawn - present):
            markers.append(self._line(namespace, i, np.zeros((1, 2)), _GREY, 1.0))  # deletes it
        return markers

    def _draw_map(self) -> Iterator[Marker]:
        scenario = self.scenario
        space = box(scenario.workspace[0], scenario.workspace[1], len(scenario.axes))
        frame = self._marker("workspace", 0, Marker.LINE_LIST, _GREY, (self.pen, 0, 0))
        frame.points = _points(_edges(space.outline, *(space.heights or (0.0, 0.0))))
        if not scenario.map:
            yield frame
        for kind, shapes, tint, alpha, flat in (
            ("regions", scenario.regions, "#6fbf73", 0.35, (-self.pen, -self.pen)),
            ("obstacles", scenario.obstacles, OBSTACLE, 0.85, (0.0, self.size / _OBSTACLE_HEIGHTS)),
        ):
            for i, (name, region) in enumerate(shapes.items()):
                low, high = region.heights or space.heights or flat
                solid = self._marker(kind, i, Marker.TRIANGLE_LIST, tint, (1, 1, 1))
                outlines = [part.outline for part in region.parts]
                corners = np.vstack([_faces(outline, low, high) for outline in outlines])
                solid.points = _points(corners)
                solid.colors = _shaded(corners, tint, alpha)
                yield solid
                middle = np.append(region.outline.mean(axis=0), high + self.font / 2)
                yield self._text(f"{kind}_names", i, middle, name, _INK, 0.8)

    def _draw_robot(
        self, i: int, name: str, path: Array, report: Report | None, active: bool
    ) -> Iterator[Marker]:
        """Yield the robot's body, trail, ring and name. `path` is (ticks, axes), and ends now."""
        centre = spatial(path[-1])
        radius = self.scenario.robots[name].radius or self.size / _POINT_RADII
        if path.shape[1] == 2:  # not a CYLINDER, whose sides RViz's lighting paints black
            body = self._marker("robots", i, Marker.TRIANGLE_LIST, colour(i), (1, 1, 1))
            corners = _faces(radius * _CIRCLE[:-1:2, :2], 0.0, radius / 2)
            body.points, body.colors = _points(corners), _shaded(corners, colour(i), 1.0)
        else:
            body = self._marker("robots", i, Marker.SPHERE, colour(i), (2 * radius,) * 3)
        body.pose.position = xyz(Point, centre)
        yield body
        yield self._line("trails", i, path, colour(i), 3.0, 0.2)
        ring = self._line("turn", i, centre + (radius + 3 * self.pen) * _CIRCLE, _GOLD, 2.0)
        ring.action = Marker.ADD if active else Marker.DELETE
        yield ring
        troubled = report is not None and report.mode > Mode.FOLLOWING
        text = name
        if report and self.scenario.robots[name].battery:
            text += f" {100 * report.sensed.level:.0f}%"
        if report and troubled:
            text += f": {report.mode.name.lower()}"
        above = centre + np.array([0, radius + self.font, radius + self.font / 2])
        yield self._text("robot_names", i, above, text, _RED if troubled else colour(i))

    def _draw_panel(
        self, robustness: Mapping[str, float], left: Mapping[str, float], conditions: Conditions
    ) -> Iterator[Marker]:
        """Yield the list of tasks and signals. If not all fit, the most pressing come first."""
        signals = list(self.scenario.signals.items())[: TASK_LINES // 4]
        room = TASK_LINES - len(signals)
        names = list(robustness)
        if len(names) > room:
            names.sort(
                key=lambda name: (
                    not robustness[name] < VIOLATED_BELOW,
                    left.get(name, math.inf),
                    round(np.nan_to_num(robustness[name], nan=math.inf), 3),
                )
            )
        panel = task_panel(self.scenario, len(names) + len(signals))
        for i, (name, source) in enumerate(signals):
            on = last_value(conditions.signals.get(name, ()), source.initial)
            place = panel.first + (min(len(names), room) + i) * panel.step
            text, tint = (
                f"{_shortened(name)}: {str(on).lower()}",
                _GREY if on == source.initial else _ORANGE,
            )
            yield self._text("signals", i, place, text, tint, panel.font / self.font)
        for i, name in enumerate(names[:room]):
            value = robustness[name]
            tint = _INK if math.isnan(value) else _RED if value < VIOLATED_BELOW else _GREEN
            figures = [f"{_duration(left[name])} left"] if name in left else []
            figures += [] if math.isnan(value) else [f"{value:+.3f}"]
            text = f"{_shortened(name)}: {', '.join(figures) or 'nothing due'}"
            yield self._text(
                "robustness", i, panel.first + i * panel.step, text, tint, panel.font / self.font
            )

    def _marker(
        self,
        namespace: str,
        i: int,
        kind: int,
        tint: str,
        scale: tuple[float, ...],
        alpha: float = 1.0,
    ) -> Marker:
        marker = Marker(ns=namespace, id=i, type=kind, color=_rgba(tint, alpha))
        marker.header.frame_id = self.scenario.frame
        marker.scale = xyz(Vector3, np.array(scale, float))
        return marker

    def _line(
        self, namespace: str, i: int, path: Array, tint: str, width: float, alpha: float = 1.0
    ) -> Marker:
        """Return a line along the path, `width` pens wide. One with no length is a deletion."""
        marker = self._marker(
            namespace, i, Marker.LINE_STRIP, tint, (width * self.pen, 0, 0), alpha
        )
        moved = np.append(True, np.abs(np.diff(path, axis=0)).max(axis=1) > 1e-6)
        marker.points = _points(path[moved])
        if len(marker.points) < 2:  # RViz reports a strip of one point as an error
            marker.action = Marker.DELETE
        return marker

    def _text(
        self, namespace: str, i: int, place: Array, text: str, tint: str, size: float = 1.0
    ) -> Marker:
        """Return a text at that place, whose height is `size` times the scene's font."""
        scale = (size * self.font / 3, 0, size * self.font)  # rviz2 reads x as a space's width
        marker = self._marker(namespace, i, Marker.TEXT_VIEW_FACING, tint, scale)
        marker.pose.position = xyz(Point, place)
        marker.text = text
        return marker


def _shortened(name: str) -> str:
    """Return a name that fits the panel. It keeps the end, which tells an `each`'s tasks apart."""
    return name if len(name) <= LONGEST_NAME else f"{name[:8]}..{name[10 - LONGEST_NAME :]}"


def _duration(seconds: float) -> str:
    if seconds >= 600:
        return f"{seconds / 60:.0f} min"
    return f"{seconds:.0f} s" if seconds >= 10 else f"{seconds:.1f} s"


def _rgba(tint: str, alpha: float, light: float = 1.0) -> ColorRGBA:
    r, g, b = (light * channel / 255 for channel in bytes.fromhex(tint[1:]))
    return ColorRGBA(r=r, g=g, b=b, a=alpha)


def _shaded(corners: Array, tint: str, alpha: float) -> list[ColorRGBA]:
    """Return a colour for each corner of the triangles, with the walls darker than the lid.

    RViz's lighting paints walls black. A colour for each corner turns that lighting off.
    """
    heights = corners[:, 2].reshape(-1, 3)
    lid, wall = _rgba(tint, alpha), _rgba(tint, alpha, 0.8)
    return [wall if upright else lid for upright in np.repeat(np.ptp(heights, axis=1) > 0, 3)]


def _points(rows: Array) -> list[Point]:
    """Return (points, 2) or (points, 3) rows as Points."""
    return [Point(x=row[0], y=row[1], z=row[2] if row[2:] else 0.0) for row in rows.tolist()]


def _rings(outline: Array, low: float, high: float) -> tuple[Array, ...]:
    """Return a prism's lower corners, their successors, its upper corners, and theirs."""
    below, above = (np.column_stack([outline, np.full(len(outline), z)]) for z in (low, high))
    return below, np.roll(below, -1, axis=0), above, np.roll(above, -1, axis=0)


def _edges(outline: Array, low: float, high: float) -> Array:
    """Return the edges of a prism over the outline, as pairs of points."""
    a, b, c, d = _rings(outline, low, high)
    return np.stack([a, b] if low == high else [a, b, c, d, a, c], axis=1).reshape(-1, 3)


def _faces(outline: Array, low: float, high: float) -> Array:
    """Return the lid and walls of a prism over a convex outline, as triples of points."""
    a, b, c, d = _rings(outline, low, high)
    lid = np.stack([np.broadcast_to(c[0], c.shape), c, d], axis=1)[1:-1].reshape(-1, 3)
    return (
        lid
        if low == high
        else np.vstack([lid, np.stack([a, b, d, a, d, c], axis=1).reshape(-1, 3)])
    )
