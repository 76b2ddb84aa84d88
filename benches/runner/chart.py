"""The scan of the narrow table, as an SVG bar chart."""

from html import escape

from data import ENGINES
from report import middle

WIDTH, LEFT, BARS, LINE = 760, 280, 400, 22
OURS, OTHERS, LIMIT = "#c2500f", "#6c7f93", "#c5ccd3"


def text(x, y, words, style=""):
    return f'<text x="{x:.0f}" y="{y}" {style}>{escape(words.replace("`", ""))}</text>'


def colour(case):
    return LIMIT if case.answer is None else OURS if case.label.startswith("rowstream") else OTHERS


def draw(group, samples):
    shown = [case for case in group.cases if case.words[1] in ("employees", "limit") and case.key in samples]
    times = {case: middle(samples, case) for case in shown}
    # One far outlier would flatten all other bars, so it is cut short.
    *_, second, longest = sorted(times.values())
    full = min(longest, second * 1.25)

    title = f"{group.title}. Shorter is faster."
    parts, y = [text(16, 28, title, 'font-size="15" font-weight="bold"')], 36
    for engine in ENGINES:
        y += LINE + 6
        parts.append(text(16, y, engine, 'font-weight="bold"'))
        for case in sorted((case for case in shown if case.engine == engine), key=times.get):
            y += LINE
            length = BARS * min(times[case] / full, 1)
            parts += [
                text(LEFT - 8, y, case.label, 'text-anchor="end"'),
                f'<rect x="{LEFT}" y="{y - 13}" width="{length:.0f}" height="16" fill="{colour(case)}"/>',
                text(LEFT + length + 6, y, f"{times[case]:.2f} s"),
            ]
            if times[case] > full:
                parts.append(f'<path d="M{LEFT + BARS - 30} {y + 5}l8 -20" stroke="white" stroke-width="5"/>')
    return "\n".join([
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{y + 20}" role="img"'
        ' font-family="sans-serif" font-size="12" fill="#1f2328">',
        f"<title>{escape(title)}</title>",
        '<rect width="100%" height="100%" fill="white"/>',
        *parts,
        "</svg>\n",
    ])
