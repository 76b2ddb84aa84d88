"""Markdown from the samples, which are lists of measurements under each case's key."""

import csv
import re
from pathlib import Path
from statistics import median

from data import ENGINES
from groups import Group, Target

Samples = dict[str, list[dict[str, float]]]
METRICS = "time", "cpu", "first_row", "memory"


def middle(samples, case, metric="time"):
    values = [sample[metric] for sample in samples.get(case.key, []) if metric in sample]
    return median(values) if values else None


def figure(number):
    return f"{number:,.0f}" if number >= 99.5 else f"{number:#.3g}" if number >= 1 else f"{number:.2f}"


def cell(samples, case, metric):
    """The median, and half the range as a share of it."""
    value = middle(samples, case, metric)
    if value is None:
        return ""
    values = [sample[metric] for sample in samples[case.key]]
    spread = round(50 * (max(values) - min(values)) / value) if value else 0
    shown = figure(value if metric == "memory" else value * 1000)
    return f"{shown} ±{spread}%" if len(values) > 1 else shown


def table(header, alignment, rows):
    """Names the database, which is the first column, only where it changes."""
    lines, previous = [header, alignment], None
    for engine, *rest in rows:
        lines.append([engine if engine != previous else "", *rest])
        previous = engine
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def results(groups, samples):
    header = ["Database", "Contender", "Time, ms", "Client CPU, ms", "First row, ms", "Peak, MiB", "Runs"]

    def row(case):
        cells = (cell(samples, case, metric) for metric in METRICS)
        return [case.engine, case.label, *cells, str(len(samples.get(case.key, [])) or "failed")]

    alignment = ["---"] * 2 + ["--:"] * 5
    return "\n\n".join(
        f"### {group.title}\n\n{table(header, alignment, map(row, group.cases))}" for group in groups
    )


def measured(target: Target, samples: Samples) -> float | None:
    """The median of each round's ratio, in which most of the machine's slow spells cancel out."""
    if any(case.key not in samples for case in (*target.over, target.under or target.over[0])):
        return None
    over = min(target.over, key=lambda case: middle(samples, case, target.metric))
    if target.under is None:
        return middle(samples, over, target.metric)
    rounds = zip(samples[over.key], samples[target.under.key])
    return median(first[target.metric] / second[target.metric] for first, second in rounds)


def wanted(target: Target) -> str:
    least, most = target.least, target.most
    return f"{least} to {most}" if least and most else f"≥ {least}" if least else f"≤ {most}" if most else ""


def is_met(target: Target, value: float | None) -> bool:
    return value is not None and (target.least or 0) <= value <= (target.most or value)


def targets(groups: list[Group], samples: Samples) -> str:
    def row(target: Target) -> list[str]:
        value = measured(target, samples)
        verdict = "yes" if is_met(target, value) else "**no**"
        return [target.engine or target.over[0].engine, target.text, wanted(target), figure(value) if value else "failed", verdict]

    rows = [row(target) for group in groups for target in group.targets]
    rows.sort(key=lambda row: ENGINES.index(row[0]))
    header, alignment = ["Database", "Figure", "Target", "Measured", "Met"], ["---", "---", "--:", "--:", "---"]
    return table(header, alignment, rows)


def headlines(groups: list[Group], samples: Samples) -> str:
    """One line for each headline figure, with a column for each database. A miss shows its target."""
    lines: dict[str, dict[str, str]] = {}
    for target in (target for group in groups for target in group.targets if target.is_headline):
        value = measured(target, samples)
        shown = figure(value) if is_met(target, value) else f"**{figure(value)}** ({wanted(target)})"
        lines.setdefault(target.text, {})[target.engine or target.over[0].engine] = shown
    rows = [[text, *(cells.get(engine, "") for engine in ENGINES)] for text, cells in lines.items()]
    return table(["", *ENGINES], ["---"] + ["--:"] * len(ENGINES), rows)


def save(path: Path, groups: list[Group], samples: Samples) -> None:
    """Writes every measurement, in seconds and MiB."""
    with path.open("w", newline="") as file:
        out = csv.writer(file, lineterminator="\n")
        out.writerow(["group", "database", "contender", "round", *METRICS])
        for group in groups:
            for case in group.cases:
                for number, sample in enumerate(samples[case.key], 1):
                    figures = (f"{sample[metric]:.4g}" if metric in sample else "" for metric in METRICS)
                    out.writerow([group.name, case.engine, case.label.replace("`", ""), number, *figures])


def fill_in(page, **parts):
    """Replaces what stands between `<!-- NAME -->` and `<!-- /NAME -->`."""
    text = page.read_text()
    for name, part in parts.items():
        marked = f"<!-- {name} -->\n\n{part}\n\n<!-- /{name} -->"
        text, found = re.subn(f"<!-- {name} -->.*<!-- /{name} -->", lambda _: marked, text, flags=re.S)
        if not found:
            raise SystemExit(f"{page} lacks the marks <!-- {name} --> and <!-- /{name} -->")
    page.write_text(text)
