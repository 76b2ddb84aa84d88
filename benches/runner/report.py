"""Markdown from the samples, which are lists of measurements under each case's key."""

import re
from statistics import median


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
        cells = (cell(samples, case, metric) for metric in ("time", "cpu", "first_row", "memory"))
        return [case.engine, case.label, *cells, str(len(samples.get(case.key, [])) or "failed")]

    alignment = ["---"] * 2 + ["--:"] * 5
    return "\n\n".join(
        f"### {group.title}\n\n{table(header, alignment, map(row, group.cases))}" for group in groups
    )


def targets(groups, samples):
    def row(target):
        least, most = target.least, target.most
        wanted = f"{least} to {most}" if least and most else f"≥ {least}" if least else f"≤ {most}"
        over, under = (middle(samples, case, target.metric) for case in (target.over, target.under))
        if over is None or under is None:
            return [target.over.engine, target.text, wanted, "", "**failed**"]
        ratio = over / under
        met = (least or 0) <= ratio <= (most or ratio)
        return [target.over.engine, target.text, wanted, figure(ratio), "yes" if met else "**no**"]

    rows = [row(target) for group in groups for target in group.targets]
    engines = list(dict.fromkeys(row[0] for row in rows))
    rows.sort(key=lambda row: engines.index(row[0]))
    met = sum(row[-1] == "yes" for row in rows)
    header, alignment = ["Database", "Ratio", "Target", "Measured", "Met"], ["---", "---", "--:", "--:", "---"]
    return f"{met} of {len(rows)} are met.\n\n{table(header, alignment, rows)}"


def fill_in(page, **parts):
    """Replaces what stands between `<!-- NAME -->` and `<!-- /NAME -->`."""
    text = page.read_text()
    for name, part in parts.items():
        marked = f"<!-- {name} -->\n\n{part}\n\n<!-- /{name} -->"
        text, found = re.subn(f"<!-- {name} -->.*<!-- /{name} -->", lambda _: marked, text, flags=re.S)
        if not found:
            raise SystemExit(f"{page} lacks the marks <!-- {name} --> and <!-- /{name} -->")
    page.write_text(text)
