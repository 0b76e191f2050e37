"""Small line charts in SVG. Matplotlib would take longer to draw one than Play gives a frame."""

from collections.abc import Sequence
from html import escape
from math import isfinite

from matplotlib.ticker import MaxNLocator

WIDTH, HEIGHT = 200, 124
LEFT, RIGHT, TOP, BOTTOM = 42, 194, 7, 106
MAX_POINTS = 400


def chart(
    title: str,
    years: Sequence[float],
    lines: Sequence[Sequence[float]],
    faint: Sequence[tuple[int, Sequence[float]]] = (),
    counts: bool = True,
) -> str:
    """A line for each strategy over the years from the present, with the burn-in shaded.

    Each `faint` line comes with the number of its strategy. `counts` keeps the ticks whole.
    """
    styled = [(f"side{side} faint", line) for side, line in faint]
    styled += [(f"side{side}", line) for side, line in enumerate(lines)]
    values = [0, *(value for _, line in styled for value in line if isfinite(value))]
    top = max(1, *values) if counts or not any(values) else max(values)
    ticks = MaxNLocator(4, integer=counts).tick_values(min(values), top)
    start, end = years[0], max(years[-1], years[0] + 1)

    def x(year: float) -> float:
        return round(LEFT + (RIGHT - LEFT) * (year - start) / (end - start), 1)

    def y(value: float) -> float:
        return round(BOTTOM - (BOTTOM - TOP) * (value - ticks[0]) / (ticks[-1] - ticks[0]), 1)

    shaded = max(x(min(0, end)) - LEFT, 0)
    parts = [f'<rect x="{LEFT}" y="{TOP}" width="{shaded}" height="{BOTTOM - TOP}"/>']
    for tick in ticks:
        label = f"{tick / 1e6:g}M" if abs(tick) >= 1e6 else f"{tick:z,.6g}"
        parts.append(f'<line x1="{LEFT}" x2="{RIGHT}" y1="{y(tick)}" y2="{y(tick)}"/>')
        parts.append(f'<text x="{LEFT - 5}" y="{y(tick) + 3}" text-anchor="end">{label}</text>')
    for year in MaxNLocator(5, integer=True).tick_values(start, end):
        if start - 0.1 <= year <= end:
            parts.append(f'<text x="{x(year)}" y="{BOTTOM + 13}">{year:zg}</text>')
    parts.append(f'<text x="14" y="{BOTTOM + 13}">year</text>')

    kept = range(len(years) - 1, -1, -(len(years) // MAX_POINTS + 1))
    for style, line in styled:
        points = " ".join(f"{x(years[i])},{y(line[i])}" for i in kept if isfinite(line[i]))
        parts.append(f'<polyline class="{style}" points="{points}"/>')
    return (
        f"<figure><figcaption>{escape(title)}</figcaption>"
        f'<svg viewBox="0 0 {WIDTH} {HEIGHT}" role="img">{"".join(parts)}</svg></figure>'
    )
