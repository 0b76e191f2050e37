"""What livers cost: each falls on its first recipient, or else on the group of discarded livers."""

import numpy as np

from hepabm._core.event_log import Disposition
from hepabm.economics.breakdown import COST, Breakdown
from hepabm.economics.discounting import Discount
from hepabm.transplant.accounting.states import Rows, only
from hepabm.transplant.schema.programme import Programme

COMPONENT = "livers.cost"  # of a breakdown
OUTCOMES = ("cost", "cost_discounted")


class LiverCosts:
    """`totals` is by replication, group and outcome; the last group is the discarded livers."""

    def __init__(
        self,
        programme: Programme,
        replications: int,
        discount: Discount,
        itemised: tuple[Breakdown, int] | None,
    ) -> None:
        self.groups, self.counted_years = len(programme.groups), programme.counted_years
        self.totals = np.zeros((replications, self.groups + 1, len(OUTCOMES)))
        self.discount, self.itemised = discount, itemised

    def add(self, livers: Rows) -> None:
        discarded = livers["disposition"] == Disposition.DISCARDED
        counted = np.where(discarded, livers["time"] < self.counted_years, livers["counted"] > 0)
        livers, discarded = only(livers, counted), discarded[counted]
        replication, group = np.divmod(livers["cell"].astype(np.intp), self.groups)
        account = replication * (self.groups + 1) + np.where(discarded, self.groups, group)
        np.add.at(self.totals.reshape(-1, len(OUTCOMES)), account, self.outcomes(livers))
        if self.itemised:
            breakdown, component = self.itemised
            breakdown.pay(COST, component, account, livers["time"], livers["cost"])

    def outcomes(self, livers: Rows) -> np.ndarray:
        """Of each liver."""
        cost = livers["cost"]
        return np.column_stack([cost, cost * self.discount.factor(livers["time"])])
