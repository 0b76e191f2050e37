"""The comparison as HTML: a verdict, the two lists, a table, and charts or one patient's life."""

from html import escape
from math import nan

from hepabm.teaching.dashboard import atlas, marks
from hepabm.teaching.dashboard.attributes import Reading
from hepabm.teaching.dashboard.averages import Averages
from hepabm.teaching.dashboard.averages import averages as find_averages
from hepabm.teaching.dashboard.charts import chart
from hepabm.teaching.dashboard.comparison import Comparison
from hepabm.teaching.dashboard.lists import panels
from hepabm.teaching.dashboard.lives import lives
from hepabm.teaching.dashboard.verdict import against_the_average, verdict
from hepabm.transplant.schema.blood import BLOOD_GROUPS

TALLIES = {
    "listed": "Listed",
    "transplanted": "Transplanted",
    "died": "Died waiting",
    "removed": "Removed",
}
CHARTED_BURN_IN = 2  # years


def draw(model: Comparison, averages: bool = False) -> str:
    """The whole board. With `averages`, a batch is run first, unless one is in the cache."""
    with model.lock:
        if model.fault:
            advice = "Change the settings, then press Reset."
            return f'<p class="fault">{escape(model.fault)}</p><p>{advice}</p>'
        foot = lives(model) if any(model.lives) else _charts(model)
        means = find_averages(model) if averages else None
        top = _heading(model), _whose_model(model), verdict(model, means), _caveat(model)
        return "".join([*top, panels(model), _legend(model), _table(model, means), foot])


def _heading(model: Comparison) -> str:
    clock = f"Year {model.year:z.2f}"
    if model.year < -1e-9:
        clock += " (burn-in: nothing counts until year 0)"
    elif not model.running:
        clock += " (the end)"
    changes = (f"{model.labels.parameters[n]} = {value:g}" for n, value in model.changes.items())
    settings = escape(", ".join([f"seed {model.sides[0].seed}", *changes]))
    return (
        f'<header><h2 class="clock">{clock}</h2><span class="note settings">One replication, with '
        f"{settings}. Settings on the left apply at Reset.</span></header>"
    )


def _whose_model(model: Comparison) -> str:
    if not model.is_custom:
        return ""
    agents = [", ".join(side.custom_parts) or "the default agents" for side in model.sides]
    text = agents[0] if len(set(agents)) == 1 else "left, {}; right, {}".format(*agents)
    name = escape(type(model.sides[0]).__name__)
    return f'<p class="custom"><b>Your model {name} is running:</b> {escape(text)}.</p>'


def _caveat(model: Comparison) -> str:
    return model.source.caveat and f'<p class="caveat">Caveat: {escape(model.source.caveat)}</p>'


def _legend(model: Comparison) -> str:
    keys = ["Click a patient for their life"]
    keys.append('<i class="dot small urgent"></i>urgent')
    keys.append('<i class="dot small relisted"></i>listed again')
    if len(model.sides) > 1:
        keys.append('<i class="dot small overtaken"></i>has had a liver on the other side')
    if any(programme.centres for programme in model.programmes):
        keys += atlas.LEGEND
    if model.burn_in:
        keys.append('<i class="dot small shaded"></i>burn-in')
    return f'<p class="legend note">{"".join(f"<span>{key}</span>" for key in keys)}</p>'


def _table(model: Comparison, means: Averages | None) -> str:
    paired = len(model.sides) > 1
    removed = any(tally["removed"] for notes in model.notes for tally in notes.tallies.values())
    kinds = [kind for kind in TALLIES if removed or kind != "removed"]
    heads = ["Since year 0" + ", left → right" * paired, *(TALLIES[kind] for kind in kinds)]
    if paired:
        heads += ["Extra alive", "Extra life-years", "Waited longer", "Less"]
        heads += ["Extra days each: A", *BLOOD_GROUPS[1:]]
    rows = ["".join(f"<th>{head}</th>" for head in heads)]
    for group in model.groups:
        cells = [marks.group_named(model, group)]
        for kind in kinds:
            cells.append(" → ".join(f"{notes.tallies[group][kind]:,}" for notes in model.notes))
        if paired:
            gap = model.gap(group)
            star = " *" * against_the_average(model, means, group)
            cells += [
                _signed(model.extra_alive(group), 0),
                _signed(model.extra_years(group)) + star,
            ]
            cells += [f"{gap[key]:,}" if gap["people"] else "" for key in ("longer", "shorter")]
            for gap in (model.gap(group, blood) for blood in BLOOD_GROUPS):
                cells.append(_signed(gap["days"] / gap["people"]) if gap["people"] else "")
        rows.append("".join(f"<td>{cell}</td>" for cell in cells))
    table = f'<table class="tallies">{"".join(f"<tr>{row}</tr>" for row in rows)}</table>'
    note = "Those alive, and their life-years, are of the people who have come since year 0."
    note *= paired and not model.programmes[0].count_existing
    if any(against_the_average(model, means, group) for group in model.groups):
        note += " * The mean of many runs has the opposite sign."
    return table + f'<p class="note">{note}</p>' * bool(note)


def _signed(change: float, places: int = 1) -> str:
    return f"{change:+,.{places}f}" if round(change, places) else "0"


def _charts(model: Comparison) -> str:
    series = model.datacollector.model_vars
    start = -CHARTED_BURN_IN if model.year > -1e-9 else -model.burn_in
    first = sum(year < start - 1e-9 for year in series["year"])
    years = series["year"][first:]
    titles = {
        "waiting": "Patients on the list",
        "wait": "Mean wait, past year (days)",
        "deaths": "Deaths while waiting",
    }
    lines = {title: [*zip(*series[key][first:], strict=True)] for key, title in titles.items()}
    if len(model.sides) > 1:
        for key, title in (
            ("extra_days", "Extra days waited"),
            ("extra_years", "Extra life-years"),
        ):
            lines[title] = [(0,) * len(years), series[key][first:]]
    charts = "".join(chart(title, years, each) for title, each in lines.items())
    if model.charted:
        charts += _attribute_chart(model.charted, years, series["attributes"][first:])
    return f'<div class="abreast charts">{charts}</div>'


def _attribute_chart(title: str, years: list[float], rows: list[list[dict[str, Reading]]]) -> str:
    """`rows` has each side's readings at each step."""
    means, singles = [], []
    for side, steps in enumerate(zip(*rows, strict=True)):
        readings = [step.get(title, Reading(nan)) for step in steps]
        means.append([reading.mean for reading in readings])
        for i in range(max(len(reading.by_centre) for reading in readings)):
            singles.append((side, [r.by_centre[i] if r.by_centre else nan for r in readings]))
    return chart(title, years, means, singles, counts=False)
