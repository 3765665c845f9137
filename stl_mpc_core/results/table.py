"""Results and scenarios as text for a terminal."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import Any

from stl_mpc_core.results.run import Run
from stl_mpc_core.world.scenario import Scenario

_MOST_ROWS = 30  # in a table, before it is cut short
_WORST_ROWS = 10  # tasks that a longer table is cut to, unless more are violated
_MOST_PARTNERS = 8  # robots that are named; more are only counted
_UNJUDGED = {
    "not judged": "not judged: the run is too short",
    "not seen": "not judged: the record lacks the beginning",
    "removed": "removed before any window closed",
}
CLEARANCES = {
    "robot_clearance": "between robots",
    "obstacle_clearance": "from obstacles",
    "clutter_clearance": "from clutter",
    "workspace_clearance": "from the workspace's edge",
}


def printable(text: str) -> str:
    """Return the text with unprintable characters escaped, so that it cannot steer a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def verdict(run: Run) -> str:
    """Return the run's outcome in one line, such as "Every task held"."""
    summary = run.summary
    tasks = summary["tasks"].values()
    violated = sum(task["violated_ticks"] > 0 for task in tasks)
    pending = sum("pending" in task for task in tasks)
    unjudged = Counter(task_verdict(task) for task in tasks if task["min_robustness"] is None)
    words = []
    if violated:
        words.append(f"{violated} of {len(tasks)} tasks violated")
    if summary.get("earlier_tasks", {}).get("violated_ticks"):
        words.append(
            "tasks of earlier missions too" if violated else "Tasks of earlier missions violated"
        )
        violated = 1
    if not summary["safety"]["held"]:
        words.append("safety too" if violated else "Safety violated")
    if not words:
        words.append("Nothing violated" if unjudged else "Every task held")
    if pending:
        words.append(f"{pending} pending")
    for kind, cause in _UNJUDGED.items():
        if unjudged[kind]:
            words.append(f"{unjudged[kind]} {cause}")
    if not summary["complete"]:
        words.append("stopped early")
    return "; ".join(words)


def describe_run(run: Run) -> str:
    """Return a run's results for a terminal: its tasks, figures, warnings and verdict."""
    summary = run.summary
    tasks = list(summary["tasks"].items())
    shown = tasks
    if len(tasks) > _MOST_ROWS:
        tasks.sort(key=lambda item: (item[1]["min_robustness"] is None, item[1]["min_robustness"]))
        shown = tasks[: max(_WORST_ROWS, sum(task["violated_ticks"] > 0 for _, task in tasks))]
    rows: list[tuple[str, ...]] = [("task", "least robustness", "verdict", "longest gap")]
    rows += [(*_task_row(name, task), _gap(summary["gaps"].get(name))) for name, task in shown]
    lines = _table(rows if any(row[-1] for row in rows[1:]) else [row[:-1] for row in rows])
    if len(shown) < len(tasks):
        lines.append(f"... and {len(tasks) - len(shown)} more, none worse")
    lines += ["", *_table(facts(summary)), ""]
    lines += [f"warning: {text}" for text in summary["warnings"]]
    return printable("\n".join([*lines, f"{verdict(run)} ({summary['steps']} ticks)."]))


def task_verdict(task: dict[str, Any]) -> str:
    """Return a task's entry in the summary as a word or two, such as "held" or "pending"."""
    if task["min_robustness"] is not None:
        return f"VIOLATED at {task['violated_ticks']} ticks" if task["violated_ticks"] else "held"
    words = {"pending": "pending", "removed": "removed", "unseen": "not seen"}
    return next((word for key, word in words.items() if key in task), "not judged")


def _task_row(name: str, task: dict[str, Any]) -> tuple[str, ...]:
    least = task["min_robustness"]
    return name, "-" if least is None else _number(least), task_verdict(task)


def _gap(gap: dict[str, float] | None) -> str:
    return "{longest_gap:g} s of {deadline:g} s".format(**gap) if gap else ""


def _number(value: float) -> str:
    """Return the value with six decimals. Adding 0.0 keeps it from showing as -0.000000."""
    return f"{round(value, 6) + 0.0:.6f}"


def facts(summary: dict[str, Any]) -> list[tuple[str, str]]:
    """Return the summary's figures, other than its tasks, as rows of (label, text)."""
    safety, times = summary["safety"], summary["turn_ms"]
    rows = [
        (f"clearance {where}", f"{round(safety[key], 4) + 0.0:.4f} m")
        for key, where in CLEARANCES.items()
        if safety.get(key) is not None
    ]
    if levels := safety.get("least_levels"):
        lowest = min(levels, key=levels.get)
        rows.append(("lowest battery", f"{100 * levels[lowest]:.1f}% ({lowest})"))
    if safety["not_judged"]:
        rows.append(("clearance NOT JUDGED", f"no position of {', '.join(safety['not_judged'])}"))
    for item in safety["limits_exceeded"]:
        exceeded = "{robot}.{name} = {value:g} at tick {tick}, past {limit:g}".format(**item)
        rows.append(("LIMIT EXCEEDED", exceeded))
    for change in summary["changes"][-_MOST_ROWS:]:
        outcome = f"in force from tick {change['in_force']}"
        if change["in_force"] is None:
            outcome = "not in force" if change["accepted"] else "refused"
        rows.append((f"change at tick {change['tick']}", outcome))
    if jobs := Counter(job["outcome"] or "under way" for job in summary.get("jobs", {}).values()):
        rows.append(("jobs", ", ".join(f"{count} {outcome}" for outcome, count in jobs.items())))
    if earlier := summary.get("earlier_tasks"):
        rows.append(("tasks of earlier missions", task_verdict(earlier)))
    if left_out := summary.get("left_out"):
        rows.append(
            ("not listed", ", ".join(f"{count:,} {name}" for name, count in left_out.items()))
        )
    if summary["effort"]:
        rows.append(("effort", f"{summary['effort']:.1f}"))
    if summary["first_plan_seconds"] is not None:
        rows.append(("first plan", f"{summary['first_plan_seconds']:.2f} s"))
    if summary["turns"]:
        spread = "median {median:.1f} ms, p99 {p99:.1f} ms, max {max:.1f} ms".format(**times)
        rows.append((f"{summary['turns']} turns", spread))
    if solves := summary.get("solves"):
        rows.append(("solves", ", ".join(f"{n} {status}" for status, n in sorted(solves.items()))))
    if summary["late_commands"] is not None:
        rows.append(("late commands", str(summary["late_commands"])))
    return rows


def describe_scenario(scenario: Scenario) -> str:
    """Return tables of the robots and the tasks, which show how the file was understood."""
    robots = [("robot", "model", "start", "radius", "shares tasks with")]
    for name, robot in scenario.robots.items():
        start = ", ".join(f"{value:g}" for value in robot.start[robot.model.position])
        sharing = sorted(scenario.partners_of([name]))
        partners = (
            f"{len(sharing)} robots" if len(sharing) > _MOST_PARTNERS else ", ".join(sharing) or "-"
        )
        robots.append((name, robot.model.name, f"({start})", f"{robot.radius:g}", partners))
    tasks = [("task", "holds", "horizon", "formula; a bound with no unit is in ticks")]
    for task in scenario.tasks:
        ticks = task.formula.horizon
        horizon = f"{ticks} ticks, {ticks * scenario.dt:g} s"
        holds = "once" if task.once else "forever"
        horizon = "no deadline" if task.open_ended else horizon
        tasks.append((task.name, holds, horizon, task.text or str(task.formula)))
    planner = scenario.planner
    lines = [
        f"{scenario.name}: {len(scenario.axes)}-D, dt {scenario.dt:g} s,"
        f" {len(scenario.regions)} regions, {len(scenario.obstacles)} obstacles;"
        f" solver {planner.solver}, search {planner.search}, terminal {planner.terminal}"
    ]
    if scenario.map:
        grid, ((left, bottom), (right, top)) = scenario.map.grid, scenario.map.extent
        height, width = grid.values.shape
        lines.append(
            f"map: {width} x {height} cells of {grid.resolution:g} m,"
            f" x from {left:g} to {right:g}, y from {bottom:g} to {top:g}"
        )
    for rows in (robots, tasks):
        lines += ["", *_table(rows[: _MOST_ROWS + 1])]
        if (hidden := len(rows) - _MOST_ROWS - 1) > 0:
            lines.append(f"... and {hidden} more")
    return printable("\n".join(lines))


def _table(rows: Sequence[Sequence[str]]) -> list[str]:
    """Return the rows as lines of text with aligned columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
