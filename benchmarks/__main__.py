"""Measures the README's figures, or other sections of docs/performance.md, into results/bench."""

import argparse
import json
from pathlib import Path

from matplotlib.figure import Figure

from benchmarks import (
    changes,
    clutter,
    computers,
    crowded_page,
    editing,
    faults,
    jobs,
    month,
    nested,
    orders,
    patrols,
    processes,
    reacting,
    releases,
    replanning,
    schedule,
    seeded,
    shifts,
    speed,
    stlpy_tasks,
    stops,
    sweeps,
)
from benchmarks.tables import table
from stl_mpc_core.results.palette import colour

HEADLINES = ("turns", "scaling", "patrols", "shifts")
SECTIONS = {
    "turns": speed.turns,
    "release": releases.beside_the_release,
    "buildings": lambda: releases.buildings(given.scenario),
    "warehouses": releases.warehouses,
    "patrols": lambda: patrols.large(given.scenario),
    "tightness": lambda: patrols.tightest(given.scenario),
    "seeded": seeded.measure,
    "nested": nested.measure,
    "shifts": lambda: shifts.measure([40, 200] if given.long else [40]),
    "growth": schedule.growth,
    "priorities": schedule.priorities,
    "jobs": jobs.measure,
    "queue": jobs.memory,
    "editing": editing.measure,
    "frames": crowded_page.measure,
    "hours": releases.hours,
    "repairs": replanning.repairs,
    "replanning": replanning.changes,
    "clutter": clutter.shifts,
    "scans": clutter.scans,
    "sweeps": sweeps.measure,
    "alarms": reacting.alarms,
    "batteries": reacting.batteries,
    "scaling": speed.scaling,
    "stlpy": stlpy_tasks.measure,
    "processes": processes.measure,
    "monitor": speed.monitoring,
    "faults": faults.measure,
    "stops": lambda: stops.sweeps(given.scenario),
    "orders": orders.measure,
    "delays": stops.measure,
    "changes": changes.measure,
    "computers": computers.measure,
    "month": month.a_long_run,
    "traces": month.long_traces,
}


def plot(results):
    figure = Figure(figsize=(10, 3.2), layout="constrained")
    turns, growth = figure.subplots(1, 2)
    rows = {name: row for name, row in results["turns"].items() if "other" not in name}
    tints = [colour(name.startswith("exact")) for name in rows]
    bars = turns.barh(list(rows), [row["median turn, ms"] for row in rows.values()], color=tints)
    turns.bar_label(bars, fmt="%.0f", padding=6)
    turns.axvline(100, color="black", linestyle="--", linewidth=0.8, zorder=0)
    turns.set(
        xscale="log",
        xlim=(1, 3000),
        xlabel="median turn (ms); dashed: one tick",
        title="Surveillance",
    )
    turns.invert_yaxis()
    counts = [10, 30, 100, 300]
    for i, (key, label) in enumerate(
        [("median turn, ms", "median turn"), ("first plan per robot, ms", "first plan, per robot")]
    ):
        values = [results["scaling"][f"crowd_{count}"][key] for count in counts]
        growth.plot(counts, values, "o-", color=colour(2 * i), label=label)
    growth.set(xscale="log", xlabel="robots", ylabel="ms", ylim=(0, None), title="Crowds")
    growth.set_xticks(counts, map(str, counts))
    growth.legend()
    return figure


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("sections", nargs="*", help=", ".join(SECTIONS))
parser.add_argument("--scenario", action="append", default=[], help="a file of your own, too")
parser.add_argument("--long", action="store_true", help="the long sweeps too, which take hours")
parser.add_argument("--seeds", type=int, help="the most seeds in each sweep")
given = parser.parse_args()
seeded.most_seeds = given.seeds or seeded.most_seeds
out, results = Path("results/bench"), {}
out.mkdir(parents=True, exist_ok=True)
for section in given.sections or (SECTIONS if given.long else HEADLINES):
    if section not in SECTIONS:
        parser.error(f"there is no section {section}")
    print(f"\n## {section}\n", flush=True)
    results[section] = SECTIONS[section]()
    print(table(results[section]), flush=True)
    (out / f"{section}.json").write_text(json.dumps(results[section], indent=1))
    if section == "scaling" and "turns" in results:
        plot(results).savefig(out / "performance.png", dpi=110)
