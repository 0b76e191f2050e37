"""Turn the dates of lives with clocks into outcomes."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from math import inf
from typing import Any

import numpy as np

from hepabm._core.batch import FATES, History
from hepabm._core.simulation import Fate
from hepabm.economics.discounting import Discount
from hepabm.economics.payoffs import PAYOFFS, Ledger, Rates
from hepabm.scenario.language.fields import LARGEST, Steps
from hepabm.scenario.language.units import DAYS_PER_YEAR
from hepabm.transplant.accounting.rows import DATES, REMOVED, WAITING
from hepabm.transplant.accounting.states import only
from hepabm.transplant.schema.blood import BLOOD_GROUPS
from hepabm.transplant.schema.groups import LifeGroup, LivingDonor, Payoffs
from hepabm.transplant.schema.programme import Programme

BLOODS = len(BLOOD_GROUPS)
COUNTED_BY_FATE = {
    "people": list(Fate),
    "transplants": [fate for fate in Fate if fate >= Fate.DIES_IN_SURGERY],
    "retransplants": [Fate.DIES_IN_SECOND_SURGERY, Fate.REGRAFTED],
    "waitlist_deaths": [Fate.DIES_WAITING],
    "relisted": [fate for fate in Fate if fate >= Fate.DIES_RELISTED],
}
OUTCOMES = ("people", *PAYOFFS, "wait_days", *list(COUNTED_BY_FATE)[1:])

Lives = Mapping[str, np.ndarray]  # the core's columns, and "fate"
Window = tuple[float, float] | None  # the dates that count, unless whole lives do
Phase = tuple[str, Rates, np.ndarray]  # its name, what it is worth, and when it ends
# For each count, the column that dates its event.
DATED = {
    "listings": "listed",
    "transplants": "operated",
    "relisted": "operated",
    "retransplants": "grafted",
    "waitlist_deaths": "died",
}


def outcomes_of(programmes: Sequence[Programme]) -> tuple[str, ...]:
    lives = [life for p in programmes if p.uses_formulas for life in p.context.lives.values()]
    sections = [section for p in programmes for section in (p, *p.groups.values())]
    # Without a horizon, the years in a dead state would be endless.
    ends = any(getattr(section, "horizon", None) for section in sections)
    states = [(name, state) for life in lives for name, state in life.states.items()]
    tests = [name for life in lives for name in life.tests]
    more = [
        *(("listings", "removals") if lives else ()),
        *(f"years_in_{name}" for name, state in states if ends or not state.dead),
        *(f"entered_{name}" for name, _ in states),
        *(f"{kind}_{name}" for kind in ("tests", "false_positives") for name in tests),
    ]
    return tuple(dict.fromkeys([*OUTCOMES, *more]))


def groups(
    programme: Programme, history: History
) -> Iterator[tuple[str, Lives, Payoffs | LivingDonor]]:
    def with_fate(columns: dict[str, np.ndarray]) -> Lives:
        if programme.horizon is not None:  # so a life need not end
            columns |= {key: np.minimum(columns[key], LARGEST) for key in {*DATED.values()}}
        return columns | {"fate": columns["cell"].astype(np.uint8) & (FATES - 1)}

    for i, (name, group) in enumerate(programme.groups.items()):
        if not isinstance(group, LifeGroup):
            lives = with_fate(history.patients[i].columns())
            yield (
                name,
                _with_left(lives) if history.withdrawals else lives,
                group.payoffs,
            )
        if group.donor:
            yield group.donor.group, with_fate(history.donors[i].columns()), group.donor


def _with_left(lives: Lives) -> Lives:
    """Mark those whom a Mesa model took off the list. `grafted` is when it did."""
    waited = np.isin(lives["fate"], [Fate.DIES_WAITING, Fate.DIES_RELISTED])
    return {**lives, "left": waited & (lives["grafted"] < lives["died"])}


def window_of(programme: Programme) -> Window:
    whole = programme.horizon is None and not programme.count_existing
    return None if whole else (0.0, programme.horizon or inf)


def counted(lives: Lives, programme: Programme, of_everyone: bool) -> Lives:
    if programme.burn_in and programme.count_existing:
        lives = only(lives, (lives["existing"] == 0) | (lives["died"] > 0))
    elif programme.burn_in and of_everyone:
        lives = only(lives, lives["existing"] == 0)
    return (
        lives if programme.horizon is None else only(lives, lives["referred"] < programme.horizon)
    )


def replications(lives: Lives) -> np.ndarray:
    return lives["cell"] // (BLOODS * FATES)


def tally(lives: Lives, batch: int, window: Window) -> tuple[np.ndarray, np.ndarray]:
    """People by replication and fate; and by replication and blood, who waited and their days."""

    def summed(weights: np.ndarray | None = None) -> np.ndarray:
        sums = np.bincount(lives["cell"], weights, minlength=batch * BLOODS * FATES)
        return sums.reshape(batch, BLOODS, FATES)

    counts, days = summed(), summed(years_waited(lives, window)).sum(axis=2) * DAYS_PER_YEAR
    waited = summed(lives["operated"] >= 0) if window else counts
    return counts.sum(axis=1), np.stack([waited[..., Fate.DIES_WAITING :].sum(axis=2), days], -1)


def outcomes(
    lives: Lives,
    payoffs: Payoffs | LivingDonor,
    fates: np.ndarray,
    days: np.ndarray,
    discounts: tuple[Discount, Discount],
    window: Window,
) -> dict[str, Any]:
    """Each outcome, summed over consecutive lives. A row of `fates` counts one sum's people."""
    ledger = Ledger(fates.sum(axis=1), *discounts, window)
    account(ledger, lives, payoffs)
    totals = ledger.totals | {"people": fates.sum(axis=1)}
    if isinstance(payoffs, Payoffs):
        totals["wait_days"] = days
        for name, date in DATED.items():
            counted_fates = COUNTED_BY_FATE.get(name, list(Fate)[1:])
            if window:
                totals[name] = ledger.count(
                    np.isin(lives["fate"], counted_fates) & ledger.covers(lives[date])
                )
            else:
                totals[name] = fates[:, counted_fates].sum(axis=1)
        if "left" in lives:
            left = lives["left"] & (lives["fate"] == Fate.DIES_WAITING)
            died, removed = (left & ledger.covers(lives[date]) for date in ("died", "grafted"))
            totals["waitlist_deaths"] = totals["waitlist_deaths"] - ledger.count(died)
            totals["removals"] = ledger.count(removed)
    return totals


def by_person(
    lives: Lives,
    payoffs: Payoffs | LivingDonor,
    programme: Programme,
    discounts: tuple[Discount, Discount],
) -> dict[str, Any]:
    """The columns of the table of people."""
    fate, window, end = lives["fate"], window_of(programme), programme.horizon or inf
    days = years_waited(lives, window) * DAYS_PER_YEAR
    columns = {
        **lives,
        **outcomes(lives, payoffs, np.eye(FATES, dtype=int)[fate], days, discounts, window),
    }
    columns["replication"], columns["blood"] = np.divmod(lives["cell"] // FATES, BLOODS)
    dates = (
        lives["referred"],
        np.where(fate >= Fate.DIES_IN_SURGERY, lives["operated"], np.nan),
        np.where(fate >= Fate.DIES_IN_SECOND_SURGERY, lives["grafted"], np.nan),
        lives["died"],
    )
    for name, date in zip(DATES, dates, strict=True):
        columns[name] = np.where(date < end, date + programme.burn_in, np.nan)
    waits = np.isin(fate, [Fate.DIES_WAITING, Fate.DIES_RELISTED]) & (lives["died"] >= end)
    fate = np.where(waits, WAITING, fate)
    if "left" in lives:
        fate = np.where(lives["left"], REMOVED, fate)
    return columns | {"fate": fate}


def account(ledger: Ledger, lives: Lives, payoffs: Payoffs | LivingDonor) -> None:
    if isinstance(payoffs, LivingDonor):
        account_for_donors(ledger, lives, payoffs)
    else:
        account_for_patients(ledger, lives, payoffs)


def account_for_patients(ledger: Ledger, lives: Lives, payoffs: Payoffs) -> None:
    referred, listed, operated = lives["referred"], lives["listed"], lives["operated"]
    grafted, died, fate = lives["grafted"], lives["died"], lives["fate"]
    phases: list[Phase] = [
        ("unlisted", payoffs.unlisted or payoffs.waiting, listed),
        ("waiting", payoffs.waiting, operated),
        ("relisted", payoffs.relisted or payoffs.waiting, grafted),
    ]
    if "left" in lives:
        grafted = np.where(lives["left"], died, grafted)
        phases.append(("unlisted", payoffs.unlisted or payoffs.waiting, grafted))
    *earlier, last = payoffs.graft.items()
    elapsed = 0.0
    for name, stage in earlier:
        elapsed += stage.share
        phases.append((name, stage, grafted + min(elapsed, 1) * (died - grafted)))
    phases.append((*last, died))

    ledger.live(referred, died)
    dying = None
    if end_of_life := payoffs.end_of_life:
        dying = np.maximum(died - end_of_life.lasts, referred)
        ledger.phase = "end_of_life"
        ledger.spend(Steps.model_construct(starts=(0.0,), values=(end_of_life.cost,)), dying, died)
    start = paid_from = referred
    for name, rates, end in phases if ledger.by_phase else _joined(phases):
        ledger.phase = name
        paid_until = end if dying is None else np.minimum(end, dying)
        ledger.enjoy(rates.utility, start, end)
        ledger.spend(rates.cost, paid_from, paid_until)
        start, paid_from = end, paid_until
    ledger.phase = "transplant"
    ledger.pay(payoffs.transplant_cost, operated, fate >= Fate.DIES_IN_SURGERY.value)
    ledger.phase = "retransplant"
    ledger.pay(payoffs.retransplant_cost, grafted, fate >= Fate.DIES_IN_SECOND_SURGERY.value)


def _joined(phases: list[Phase]) -> Iterator[Phase]:
    """Neighbouring phases at the same steady rates are one, which saves discounting a date."""
    for (name, rates, end), (_, later, _) in pairwise(phases):
        if rates is not later or len(rates.cost.starts) + len(rates.utility.starts) > 2:
            yield name, rates, end
    yield phases[-1]


def account_for_donors(ledger: Ledger, lives: Lives, donor: LivingDonor) -> None:
    followed, donated, died = lives["referred"], lives["operated"], lives["died"]
    ledger.live(followed, died)
    for name, rates, start, end in (
        ("otherwise", donor.otherwise, followed, donated),
        ("donating", donor.donating, donated, died),
    ):
        ledger.phase = name
        ledger.enjoy(rates.utility, start, end)
        ledger.spend(rates.cost, start, end)
    ledger.phase = "operation"
    ledger.pay(donor.operation_cost, donated, lives["fate"] != Fate.UNTREATED.value)


def years_waited(lives: Lives, window: Window = None) -> np.ndarray:
    if window:
        return np.clip(lives["operated"], *window) - np.clip(lives["listed"], *window)
    return lives["operated"] - lives["listed"]
