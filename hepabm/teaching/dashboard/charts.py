"""Small line charts in SVG. Matplotlib would take longer to draw one than Play gives a frame."""

from collections.abc import Sequence
from html import escape
from math import isfinite

from matplotlib.ticker import MaxNLocator

WIDTH, HEIGHT = 200, 124
LEFT, RIGHT, TOP, BOTTOM = 42, 194, 7, 106
MAX_POINTS = 400


def chart(title: str, years: Sequence[float], lines: Sequence[Sequence[float]]) -> str:
    """A line for each strategy over the years from the present, with the burn-in shaded."""
    values = [value for line in lines for value in line if isfinite(value)]
    ticks = MaxNLocator(4, integer=True).tick_values(min([0, *values]), max([1, *values]))
    start, end = years[0], max(years[-1], years[0] + 1)

    def x(year: float) -> float:
        return round(LEFT + (RIGHT - LEFT) * (year - start) / (end - start), 1)

    def y(value: float) -> float:
        return round(BOTTOM - (BOTTOM - TOP) * (value - ticks[0]) / (ticks[-1] - ticks[0]), 1)

    shaded = max(x(min(0, end)) - LEFT, 0)
    parts = [f'<rect x="{LEFT}" y="{TOP}" width="{shaded}" height="{BOTTOM - TOP}"/>']
    for tick in ticks:
        label = f"{tick / 1e6:g}M" if abs(tick) >= 1e6 else f"{tick:z,.0f}"
        parts.append(f'<line x1="{LEFT}" x2="{RIGHT}" y1="{y(tick)}" y2="{y(tick)}"/>')
        parts.append(f'<text x="{LEFT - 5}" y="{y(tick) + 3}" text-anchor="end">{label}</text>')
    for year in MaxNLocator(5, integer=True).tick_values(start, end):
        if start - 0.1 <= year <= end:
            parts.append(f'<text x="{x(year)}" y="{BOTTOM + 13}">{year:zg}</text>')
    parts.append(f'<text x="14" y="{BOTTOM + 13}">year</text>')

    kept = range(len(years) - 1, -1, -(len(years) // MAX_POINTS + 1))
    for side, line in enumerate(lines):
        points = " ".join(f"{x(years[i])},{y(line[i])}" for i in kept if isfinite(line[i]))
        parts.append(f'<polyline class="side{side}" points="{points}"/>')
    return (
        f"<figure><figcaption>{escape(title)}</figcaption>"
        f'<svg viewBox="0 0 {WIDTH} {HEIGHT}" role="img">{"".join(parts)}</svg></figure>'
    )
