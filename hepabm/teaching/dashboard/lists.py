"""One strategy's panel: its list, its latest livers, and its map if it has centres."""

from html import escape
from itertools import islice

from hepabm.agents.participants import Organ, Patient
from hepabm.scenario.language.units import DAYS_PER_YEAR
from hepabm.teaching.dashboard import marks
from hepabm.teaching.dashboard.atlas import atlas, decliners
from hepabm.teaching.dashboard.comparison import Comparison
from hepabm.transplant.schema.blood import BLOOD_GROUPS

MAX_DOTS = 120  # in one row of the list; a third as many beside a map
ROOMY = 0.6  # of those, past which dots are drawn small
SHOWN_LIVERS = 5


def panels(model: Comparison) -> str:
    most = MAX_DOTS // 3 if any(each.centres for each in model.programmes) else MAX_DOTS
    lists = [_rows(model, i) for i in range(len(model.sides))]
    crowded = max(len(row) for rows in lists for row in rows.values()) > ROOMY * most
    sections = "".join(_panel(model, i, rows, most) for i, rows in enumerate(lists))
    return f'<div class="abreast sides{" crowded" * crowded}">{sections}</div>'


def _rows(model: Comparison, i: int) -> dict[str, list[Patient]]:
    """By blood group: the urgent, then by the time waited."""
    patients = model.sides[i].agents_by_type[Patient]
    listed = sorted((p for p in patients if p.on_list), key=lambda p: (not p.urgent, p.listed))
    rows = {blood: [p for p in listed if p.blood == blood] for blood in BLOOD_GROUPS}
    if any(group.pathway == "living_donor" for group in model.programmes[i].groups.values()):
        rows["Work-up"] = [p for p in patients if p.state == "work_up"]
    return rows


def _panel(model: Comparison, i: int, rows: dict[str, list[Patient]], most: int) -> str:
    side, notes, programme = model.sides[i], model.notes[i], model.programmes[i]
    facts = [f"{side.waiting:,} on the list"]
    if programme.offers or side.discarded:
        facts.append(
            f"{notes.livers['discarded']:,} of {notes.livers['offered']:,} livers discarded"
        )
    cells = "".join(
        f"<tr><th>{name}</th><td>{_dots(model, own, most)}</td></tr>" for name, own in rows.items()
    )
    livers = "".join(_liver(model, organ) for organ in islice(notes.latest_livers, SHOWN_LIVERS))
    return (
        f'<section><h3><i class="key side{i}"></i>{marks.strategy(model, i)} '
        f'<span class="note">{", ".join(facts)}</span></h3><div class="beside">'
        f'{atlas(model, i) if programme.centres else ""}<div><table class="list">{cells}</table>'
        f'<table class="livers"><tr><th>Latest livers</th><th>Went to</th></tr>{livers}</table>'
        "</div></div></section>"
    )


def _dots(model: Comparison, patients: list[Patient], most: int) -> str:
    dots = "".join(_dot(model, patient) for patient in patients[:most])
    rest = len(patients) - most
    return dots + f'<span class="rest">and {rest:,} more</span>' * (rest > 0)


def _dot(model: Comparison, patient: Patient) -> str:
    score = patient.score
    facts = [f"{model.labels.groups[patient.group]}, no. {patient.person}"]
    facts += [(name or "").replace("_", " ") for name in (patient.diagnosis, patient.state)]
    facts += [getattr(patient.centre, "name", ""), f"waited {marks.days(patient.wait_days)}"]
    facts.append("" if score is None else f"score {score:.3g}")
    kinds = {
        "relisted": patient.organ is not None,
        "urgent": patient.urgent,
        "overtaken": model.served_elsewhere(patient),
        "chosen": (patient.group, patient.person) == model.chosen,
    }
    classes = " ".join(["dot patient", *(kind for kind, holds in kinds.items() if holds)])
    title = escape(", ".join(dict.fromkeys(filter(None, facts))))
    return (
        f'<i class="{classes}" style="{marks.fill(model, patient.group)}" '
        f'{marks.clickable(model, patient)} title="{title}">'
        f"{'' if score is None else round(score)}</i>"
    )


def _liver(model: Comparison, organ: Organ) -> str:
    arrived = organ.history[0].time
    went, who = [organ.state], ""
    if patient := organ.recipient:
        who = " " + marks.clickable(model, patient)
        again = patient.waited_until != arrived
        bullet = marks.bullet(model, patient.group)
        if organ.centre is None:
            went = [f"{bullet}no. {patient.person}", f"blood {patient.blood}"]
            went.append("another graft" if again else f"after {marks.days(patient.wait_days)}")
        else:
            went = [f"{bullet}{organ.answers[-1].distance:,.0f} km"]
    if refusals := len(decliners(organ)):
        went.append(f"{refusals:,} declined")
    age = f"{(organ.model.now - arrived) * DAYS_PER_YEAR:,.0f} d ago"
    return (
        f"<tr{who}><td><b>{organ.blood}</b>{' (living)' * organ.donor.living}, {age}</td>"
        f"<td>{', '.join(went)}</td></tr>"
    )
