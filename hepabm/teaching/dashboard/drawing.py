"""Draw a comparison as HTML. Every name is escaped where it enters the page."""

from collections.abc import Iterable
from html import escape

from hepabm.agents.participants import Organ, Patient
from hepabm.report.plots.style import colour
from hepabm.scenario.units import DAYS_PER_YEAR
from hepabm.teaching.dashboard.charts import chart
from hepabm.teaching.dashboard.comparison import Comparison, Side
from hepabm.transplant.blood import BLOOD_GROUPS

MAX_DOTS = 120  # in one cell of the list


def draw(model: Comparison) -> str:
    with model.lock:
        if model.fault:
            advice = "Change the settings, then press Reset."
            return f'<p class="fault">{escape(model.fault)}</p><p>{advice}</p>'
        sides = "".join(_side(model, i) for i in range(len(model.sides)))
        return (
            f'{_heading(model)}<div class="abreast sides">{sides}</div>{_legend(model)}'
            f'{_table(model)}<div class="abreast charts">{_charts(model)}</div>'
        )


def _heading(model: Comparison) -> str:
    side = model.sides[0]
    stage = " (burn-in)" if side.now < model.burn_in - 1e-9 else ""
    if not model.running:
        stage = " (the last counted person has died)"
    settings = [f"seed {side.seed}", *(f"{n} = {value:g}" for n, value in model.changes.items())]
    return (
        f'<header><h2 class="clock">Year {side.now:.2f}{stage}</h2>'
        f'<span class="note settings">One replication, with {escape(", ".join(settings))}. '
        f"New settings take effect when you press Reset.</span></header>{_verdict(model)}"
    )


def _verdict(model: Comparison) -> str:
    if len(model.sides) == 1:
        return ""
    first, second = (f"<b>{escape(side.strategy)}</b>" for side in model.sides)
    gap = model.gap()
    return (
        f'<p class="verdict">Of the {gap["people"]:,} people listed under both, '
        f"{gap['longer']:,} have waited longer under {second} than under {first}, and "
        f"{gap['shorter']:,} less: {gap['days']:+z,.0f} days in all.</p>"
    )


def _side(model: Comparison, i: int) -> str:
    side = model.sides[i]
    patients = side.agents_by_type[Patient]
    listed = sorted((p for p in patients if p.on_list), key=lambda p: p.listed)
    urgent = {patient for patient in listed if patient.urgent}
    rows = [
        f"<tr><th>{blood}</th>"
        f"<td>{_dots(model, (p for p in listed if p.blood == blood and p in urgent))}</td>"
        f"<td>{_dots(model, (p for p in listed if p.blood == blood and p not in urgent))}</td></tr>"
        for blood in BLOOD_GROUPS
    ]
    groups = side.scenario.definitions[side.strategy].groups.values()
    if any(group.pathway == "living_donor" for group in groups):
        dots = _dots(model, (p for p in patients if p.state == "work_up"))
        rows.append(f'<tr><th></th><td class="note">In work-up</td><td>{dots}</td></tr>')
    return (
        f'<section><h3><i class="key side{i}"></i>{escape(side.strategy)} '
        f'<span class="note">{side.waiting:,} on the list</span></h3>'
        '<table class="list"><tr><th>Blood</th><th>Urgent</th>'
        f"<th>The rest, longest wait first</th></tr>{''.join(rows)}</table>"
        f'<table class="livers"><tr><th>Latest livers</th><th></th><th>Went to</th></tr>'
        f"{''.join(_liver(model, side, organ) for organ in side.latest_livers)}</table></section>"
    )


def _dots(model: Comparison, patients: Iterable[Patient]) -> str:
    everyone = list(patients)
    dots = "".join(_dot(model, patient) for patient in everyone[:MAX_DOTS])
    return dots + (f" and {len(everyone) - MAX_DOTS:,} more" if len(everyone) > MAX_DOTS else "")


def _dot(model: Comparison, patient: Patient) -> str:
    score = patient.score
    facts = [f"{patient.group} {patient.person}", patient.diagnosis, patient.state]
    facts.append(f"waited {_days(patient.wait_days)}")
    facts.append(None if score is None else f"score {score:g}")
    classes = "dot patient" + " relisted" * (patient.state == "relisted")
    classes += " overtaken" * model.served_elsewhere(patient)
    return (
        f'<i class="{classes}" style="{_fill(model, patient.group)}" '
        f'title="{escape(", ".join(filter(None, facts)))}">'
        f"{'' if score is None else round(score)}</i>"
    )


def _days(days: float) -> str:
    return "1 day" if round(days) == 1 else f"{days:,.0f} days"


def _fill(model: Comparison, group: str) -> str:
    return f"background: {colour(model.groups.index(group))}"


def _named(model: Comparison, group: str) -> str:
    return f'<i class="dot small" style="{_fill(model, group)}"></i>{escape(group)}'


def _liver(model: Comparison, side: Side, organ: Organ) -> str:
    arrived = organ.history[0].time
    went = organ.state
    if patient := organ.recipient:
        again = patient.waited_until != arrived
        wait = "a second graft" if again else f"after {_days(patient.wait_days)}"
        went = f"{_named(model, patient.group)} {patient.person}, blood {patient.blood}, {wait}"
    return (
        f"<tr><td>{_days((side.now - arrived) * DAYS_PER_YEAR)} ago</td>"
        f"<td><b>{organ.blood}</b>{' (living)' * organ.donor.living}</td><td>{went}</td></tr>"
    )


def _legend(model: Comparison) -> str:
    keys = [_named(model, group) for group in model.groups]
    keys.append('<i class="dot small relisted"></i>listed again after a failed graft')
    if len(model.sides) > 1:
        keys.append('<i class="dot small overtaken"></i>has had a liver under the other strategy')
    if model.burn_in:
        keys.append('<i class="dot small shaded"></i>burn-in')
    return f'<p class="legend note">{"".join(f"<span>{key}</span>" for key in keys)}</p>'


def _table(model: Comparison) -> str:
    paired = len(model.sides) > 1
    heads = ["So far" + ", left → right" * paired, "Listed", "Transplanted", "Died waiting"]
    if paired:
        heads += ["Waited longer", "Less", "Extra days each: A", *BLOOD_GROUPS[1:]]
    rows = ["".join(f"<th>{head}</th>" for head in heads)]
    for group in model.groups:
        cells = [_named(model, group)]
        for kind in ("listed", "transplanted", "died"):
            cells.append(" → ".join(f"{side.tallies[group][kind]:,}" for side in model.sides))
        if paired:
            gap = model.gap(group)
            cells += [f"{gap[key]:,}" if gap["people"] else "" for key in ("longer", "shorter")]
            for own in (model.gap(group, blood) for blood in BLOOD_GROUPS):
                cells.append(f"{own['days'] / own['people']:+z,.1f}" if own["people"] else "")
        rows.append("".join(f"<td>{cell}</td>" for cell in cells))
    return f'<table class="tallies">{"".join(f"<tr>{row}</tr>" for row in rows)}</table>'


def _charts(model: Comparison) -> str:
    series = model.datacollector.model_vars
    titles = {
        "waiting": "Patients on the list",
        "wait": "Mean wait, past year (days)",
        "deaths": "Deaths while waiting",
    }
    lines = {title: list(zip(*series[key], strict=True)) for key, title in titles.items()}
    if len(model.sides) > 1:
        level = (0,) * len(series["year"])
        lines[f"Extra days waited under {model.sides[1].strategy}"] = [level, series["extra_days"]]
    return "".join(chart(title, series["year"], own, model.burn_in) for title, own in lines.items())
