"""The comparison as HTML: a verdict, the two lists, a table, and charts or one patient's life."""

from html import escape

from hepabm.teaching.dashboard import atlas, marks
from hepabm.teaching.dashboard.averages import on_average
from hepabm.teaching.dashboard.charts import chart
from hepabm.teaching.dashboard.comparison import Comparison
from hepabm.teaching.dashboard.lists import panels
from hepabm.teaching.dashboard.lives import lives
from hepabm.transplant.schema.blood import BLOOD_GROUPS

TALLIES = {
    "listed": "Listed",
    "transplanted": "Transplanted",
    "died": "Died waiting",
    "removed": "Removed",
}
CHARTED_BURN_IN = 2  # years


def draw(model: Comparison, averages: bool = False) -> str:
    with model.lock:
        if model.fault:
            advice = "Change the settings, then press Reset."
            return f'<p class="fault">{escape(model.fault)}</p><p>{advice}</p>'
        foot = lives(model) if any(model.lives) else _charts(model)
        parts = _heading, _verdict, *[on_average] * averages, _caveat, panels, _legend, _table
        return "".join(part(model) for part in parts) + foot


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


def _caveat(model: Comparison) -> str:
    return model.source.caveat and f'<p class="caveat">Caveat: {escape(model.source.caveat)}</p>'


def _verdict(model: Comparison) -> str:
    if len(model.sides) == 1:
        return ""
    gains: list[str] = []
    harms: list[str] = []
    gap = model.gap()
    for group in sorted(model.groups, key=lambda group: -abs(model.extra_years(group))):
        if abs(years := model.extra_years(group)) > 1e-6:
            lived = marks.long(abs(years))
            more = "more" if years > 0 else "less"
            told = f"{escape(model.labels.groups[group])} have lived {lived} {more}"
            (gains if years > 0 else harms).append(told)
    gains += [f"{gap['shorter']:,} waited less"] * (gap["shorter"] > 0)
    harms += [f"{gap['longer']:,} waited longer"] * (gap["longer"] > 0)
    return (
        f'<p class="verdict">So far in all, under <b>{marks.strategy(model, 1)}</b>: '
        f'<span class="gains"><b>Gains:</b> {"; ".join(gains) or "none"}.</span> '
        f'<span class="harms"><b>Harms:</b> {"; ".join(harms) or "none"}.</span></p>'
    )


def _legend(model: Comparison) -> str:
    keys = ["Click a patient for their life"]
    keys.append('<i class="dot small urgent"></i>urgent')
    keys.append('<i class="dot small relisted"></i>listed again')
    if len(model.sides) > 1:
        keys.append('<i class="dot small overtaken"></i>has had a liver on the other side')
    if any(own.centres for own in model.programmes):
        keys += atlas.LEGEND
    if model.burn_in:
        keys.append('<i class="dot small shaded"></i>burn-in')
    return f'<p class="legend note">{"".join(f"<span>{key}</span>" for key in keys)}</p>'


def _table(model: Comparison) -> str:
    paired = len(model.sides) > 1
    removed = any(own["removed"] for notes in model.notes for own in notes.tallies.values())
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
            cells += [_signed(model.extra_alive(group), 0), _signed(model.extra_years(group))]
            cells += [f"{gap[key]:,}" if gap["people"] else "" for key in ("longer", "shorter")]
            for own in (model.gap(group, blood) for blood in BLOOD_GROUPS):
                cells.append(_signed(own["days"] / own["people"]) if own["people"] else "")
        rows.append("".join(f"<td>{cell}</td>" for cell in cells))
    table = f'<table class="tallies">{"".join(f"<tr>{row}</tr>" for row in rows)}</table>'
    note = "Those alive, and their life-years, are of the people who have come since year 0."
    return table + f'<p class="note">{note}</p>' * (
        paired and not model.programmes[0].count_existing
    )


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
    charts = "".join(chart(title, years, own) for title, own in lines.items())
    return f'<div class="abreast charts">{charts}</div>'
