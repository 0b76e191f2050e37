"""Turn life histories into outcomes."""

from collections.abc import Iterator, Mapping
from itertools import pairwise

import numpy as np

from hepabm._core.simulation import Fate
from hepabm.economics.payoffs import PAYOFFS, Ledger, Rates
from hepabm.scenario.fields import Steps
from hepabm.transplant.groups import LivingDonor, Payoffs

COUNTED_BY_FATE = {
    "people": list(Fate),
    "transplants": [fate for fate in Fate if fate >= Fate.DIES_IN_SURGERY],
    "retransplants": [Fate.DIES_IN_SECOND_SURGERY, Fate.REGRAFTED],
    "waitlist_deaths": [Fate.DIES_WAITING],
    "relisted": [fate for fate in Fate if fate >= Fate.DIES_RELISTED],
}
OUTCOMES = ("people", *PAYOFFS, "wait_days", *list(COUNTED_BY_FATE)[1:])

Lives = Mapping[str, np.ndarray]  # the core's columns, and "fate"


def account_for_patients(ledger: Ledger, lives: Lives, payoffs: Payoffs) -> None:
    referred, listed, operated = lives["referred"], lives["listed"], lives["operated"]
    grafted, died, fate = lives["grafted"], lives["died"], lives["fate"]
    phases: list[tuple[Rates, np.ndarray]] = [
        (payoffs.unlisted or payoffs.waiting, listed),
        (payoffs.waiting, operated),
        (payoffs.relisted or payoffs.waiting, grafted),
    ]
    *earlier, last = payoffs.graft.values()
    elapsed = 0.0
    for stage in earlier:
        elapsed += stage.share
        phases.append((stage, grafted + min(elapsed, 1) * (died - grafted)))
    phases.append((last, died))

    ledger.live(referred, died)
    dying = None
    if end_of_life := payoffs.end_of_life:
        dying = np.maximum(died - end_of_life.lasts, referred)
        ledger.spend(Steps.model_construct(starts=(0.0,), values=(end_of_life.cost,)), dying, died)
    start = paid_from = referred
    for rates, end in _joined(phases):
        paid_until = end if dying is None else np.minimum(end, dying)
        ledger.enjoy(rates.utility, start, end)
        ledger.spend(rates.cost, paid_from, paid_until)
        start, paid_from = end, paid_until
    ledger.pay(payoffs.transplant_cost, operated, fate >= Fate.DIES_IN_SURGERY.value)
    ledger.pay(payoffs.retransplant_cost, grafted, fate >= Fate.DIES_IN_SECOND_SURGERY.value)


def _joined(phases: list[tuple[Rates, np.ndarray]]) -> Iterator[tuple[Rates, np.ndarray]]:
    """Neighbouring phases at the same steady rates are one, which saves discounting a date."""
    for (rates, end), (later, _) in pairwise(phases):
        if rates is not later or len(rates.cost.starts) + len(rates.utility.starts) > 2:
            yield rates, end
    yield phases[-1]


def account_for_donors(ledger: Ledger, lives: Lives, donor: LivingDonor) -> None:
    followed, donated, died = lives["referred"], lives["operated"], lives["died"]
    ledger.live(followed, died)
    for rates, start, end in (
        (donor.otherwise, followed, donated),
        (donor.donating, donated, died),
    ):
        ledger.enjoy(rates.utility, start, end)
        ledger.spend(rates.cost, start, end)
    ledger.pay(donor.operation_cost, donated, lives["fate"] != Fate.UNTREATED.value)


def years_waited(lives: Lives) -> np.ndarray:
    return lives["operated"] - lives["listed"]
