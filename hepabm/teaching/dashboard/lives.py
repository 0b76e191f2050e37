"""One patient's life under each strategy, as a bar of states and a line of events."""

from html import escape

from hepabm.agents.participants import Patient
from hepabm.teaching.dashboard import marks
from hepabm.teaching.dashboard.comparison import Comparison

TINTS = ("#e69f0099", "#56b4e999", "#009e7399", "#cc79a799", "#d55e0099", "#88888899")
EVENTS = {
    "made_urgent": "made urgent",
    "transplanted": "transplanted",
    "graft_failed": "graft fails",
    "retransplanted": "transplanted again",
    "removed": "leaves the list",
    "died": "dies",
}


def lives(model: Comparison) -> str:
    known = [life for life in model.lives if life]
    patient, now = known[0], model.sides[0].now
    start, end = min(life.referred for life in known), max(map(_end, known))
    span = max(end - start, 1e-6)
    states = list({state: None for life in known for _, state in _stays(life)})
    rows = []
    for side, life in enumerate(model.lives):
        text = "is not referred, so far"
        if life:
            ahead = f'<span class="ahead" style="left: {(now - start) / span:.2%}"></span>'
            bar = _bar(life, states, start, span) + ahead * (now < end)
            text = f'<div class="bar">{bar}</div>{_events(life)}'
        key = f'<i class="key side{side}"></i>'
        rows.append(f"<tr><th>{key}{marks.strategy(model, side)}</th><td>{text}</td></tr>")
    facts = [f"blood {patient.blood}", f"referred in year {start - model.burn_in:z.2f}"]
    note = " The pale part is to come, if nothing is changed." * (now < end)
    return (
        f'<section class="life"><button data-who="" aria-label="Close">✕</button>'
        f"<h3>{marks.group_named(model, patient.group)}, no. {patient.person} "
        f'<span class="note">{", ".join(facts)}.{note}</span></h3>'
        f"<table>{''.join(rows)}</table>{_lead_time(known)}</section>"
    )


def _lead_time(lives: list[Patient]) -> str:
    """Explain why someone who waits longer for a liver can live longer."""
    if len(lives) < 2 or any(life.alive or not life.organ for life in lives):
        return ""
    sooner, later = sorted(lives, key=lambda life: life.waited_until)
    if later.waited_until - sooner.waited_until < 1e-6 or _end(later) <= _end(sooner):
        return ""
    return (
        '<p class="note lead-time">A longer wait, yet a longer life? Survival with a graft is '
        "counted from the operation, so a later one can move death later too. The price of waiting "
        "falls on those who die first.</p>"
    )


def _end(patient: Patient) -> float:
    return patient.model.now if patient.alive else patient.course[-1][0]


def _stays(patient: Patient) -> list[tuple[float, str]]:
    return patient.course if patient.alive else patient.course[:-1]


def _bar(patient: Patient, states: list[str], start: float, span: float) -> str:
    stays, pieces = _stays(patient), []
    ends = [*(time for time, _ in stays[1:]), _end(patient)]
    for (began, state), ended in zip(stays, ends, strict=False):
        name = escape(state.replace("_", " "))
        place = f"left: {(began - start) / span:.2%}; width: {(ended - began) / span:.2%}"
        pieces.append(
            f'<span style="{place}; background: {TINTS[states.index(state) % len(TINTS)]}" '
            f'title="{name}, for {marks.long(ended - began)}">{name}</span>'
        )
    return "".join(pieces)


def _events(patient: Patient) -> str:
    events = [event for event in patient.history if event.kind in EVENTS]
    text = [f"{EVENTS[kind]} after {marks.long(time - patient.referred)}" for time, kind in events]
    if patient.alive:
        text.append(f"alive after {marks.long(_end(patient) - patient.referred)}")
    return " · ".join(text)
