"""A map of the centres, on which the latest livers travel, are declined and are discarded."""

from html import escape
from math import cos, radians, sin, sqrt

from hepabm.agents.participants import Organ
from hepabm.scenario.language.units import DAYS_PER_YEAR
from hepabm.teaching.dashboard.comparison import Comparison

WIDTH, HEIGHT, MARGIN = 190, 270, 26
WIDE = 250  # for a country that is wider than it is tall
SHOWN_DAYS = 90
NAMED_CENTRES = 12
LEGEND = (
    '<i class="key travelled"></i>liver used',
    '<i class="key declined"></i>declined',
    '<b class="cross">✕</b>discarded',
)

Point = tuple[float, float]


def atlas(model: Comparison, i: int) -> str:
    side = model.sides[i]
    width, places = _projected({name: centre.at for name, centre in side.centres.items()})
    longest = max(centre.waiting for each in model.sides for centre in each.centres.values())
    few = len(places) <= NAMED_CENTRES
    parts, names = [], []
    for name, (x, y) in places.items():
        waiting = side.centres[name].waiting
        radius = (2 if few else 0.5) + (13 if few else 6) * sqrt(waiting / max(longest, 1))
        parts.append(
            f'<circle class="centre" cx="{x}" cy="{y}" r="{radius:.1f}">'
            f"<title>{escape(name)}: {waiting:,} on the list</title></circle>"
        )
        if few:
            above = f'x="{x}" y="{y - radius - 3:.1f}"'
            names.append(f'<text class="name" {above}>{escape(name)} {waiting}</text>')
    for organ in reversed(model.notes[i].latest_livers):
        age = (side.now - organ.history[0].time) * DAYS_PER_YEAR
        span = max(SHOWN_DAYS, model.step_days)
        if organ.centre is not None and age <= span:
            new = " new" * (age <= model.step_days)
            marks = _journey(organ, places)
            parts.append(f'<g class="liver{new}" opacity="{1 - 0.7 * age / span:.2f}">{marks}</g>')
    return (
        f'<svg class="map" width="{width}" height="{HEIGHT}" role="img" '
        f'aria-label="Map of the centres">{"".join(parts + names)}</svg>'
    )


def decliners(organ: Organ) -> list[str]:
    """A centre's name for each refusal, its own or a patient's."""
    patients = [answer.patient for answer in organ.answers if not answer.accepted]
    centres = [*organ.refused_by, *(patient.centre for patient in patients)]
    return [getattr(centre, "name", "") for centre in centres]


def _journey(organ: Organ, places: dict[str, Point]) -> str:
    x, y = home = places[organ.centre.name]
    turn = organ.unique_id * 2.4  # so that livers on one road do not hide each other
    declined = [*dict.fromkeys(decliners(organ))][: None if len(places) <= NAMED_CENTRES else 1]
    marks = [_road("declined", home, places[to], turn) for to in declined]
    if organ.recipient:
        marks.append(_road("travelled", home, places[organ.recipient.centre.name], turn))
    elif organ.state == "discarded":
        x, y = x + 12 * cos(turn), y + 5 + 12 * abs(sin(turn))
        marks.append(f'<text class="cross" x="{x:.1f}" y="{y:.1f}">✕</text>')
    return "".join(marks)


def _road(kind: str, start: Point, end: Point, turn: float) -> str:
    """A curve to a dot, or a loop where the liver stays."""
    (x, y), (to_x, to_y) = start, end
    if start == end:
        bends = (f"{x + 30 * cos(turn + t):.1f},{y + 30 * sin(turn + t):.1f}" for t in (0, 0.9))
        path = f"M{x},{y} C{' '.join(bends)} {x},{y}"
    else:
        bend = 0.18 * sin(turn)
        middle = (x + to_x) / 2 + bend * (to_y - y), (y + to_y) / 2 - bend * (to_x - x)
        path = f"M{x},{y} Q{middle[0]:.1f},{middle[1]:.1f} {to_x},{to_y}"
    if kind == "declined":
        return f'<path class="declined" d="{path}"/>'
    return (
        f'<path class="travelled" d="{path}"/>'
        f'<circle class="parcel" r="3" style="offset-path: path(\'{path}\')"/>'
    )


def _projected(centres: dict[str, Point]) -> tuple[int, dict[str, Point]]:
    """The map's width, and each centre's place on it. North is up."""
    latitudes, longitudes = zip(*centres.values(), strict=True)
    squeeze = cos(radians((min(latitudes) + max(latitudes)) / 2))
    # From the first centre, so that a country may straddle the date line.
    xs = [((east - longitudes[0] + 180) % 360) * squeeze for east in longitudes]
    across, down = max(xs) - min(xs), max(latitudes) - min(latitudes)
    width = WIDE if across > down else WIDTH
    margin = MARGIN if len(centres) <= NAMED_CENTRES else 6
    scale = min((width - 2 * margin) / (across or 1e-9), (HEIGHT - 2 * margin) / (down or 1e-9))
    return width, {
        name: (
            round(width / 2 + scale * (x - min(xs) - across / 2), 1),
            round(HEIGHT / 2 - scale * (north - min(latitudes) - down / 2), 1),
        )
        for name, x, north in zip(centres, xs, latitudes, strict=True)
    }
