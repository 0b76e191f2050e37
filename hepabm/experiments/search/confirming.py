"""The tables of a search: of the points that it tried, and of its finalists on fresh people."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from hepabm.experiments.search.choosing import Ranking
from hepabm.experiments.search.evidence import Evidence
from hepabm.experiments.search.trials import Trial
from hepabm.files.errors import InputError
from hepabm.files.warnings import warn
from hepabm.results.measures import mean_and_se_where_known

ENDINGS = ("", "_se", "_change", "_change_se")


def check_columns(parameters: Sequence[str], figures: Sequence[str]) -> None:
    """Refuse names that would give a table two columns of one heading."""
    columns = ["strategy", "feasible", "refused", *parameters]
    columns += [figure + ending for figure in figures for ending in ENDINGS]
    for name in columns:
        if columns.count(name) > 1:
            raise InputError(f"two columns of the search's tables would be {name!r}; rename one")


def tried_table(evidence: Evidence, base: np.ndarray) -> pd.DataFrame:
    """`base` has the first strategy's samples, on the same people."""
    judge, columns = evidence.judge, dict[str, np.ndarray]()
    errors = evidence.errors if evidence.stochastic else evidence.means * 0
    for i, name in enumerate(judge.figures):
        columns |= {name: evidence.means[:, i], f"{name}_se": errors[:, i] + 0.0}
    margins = judge.margins(evidence.values, evidence.means, mean_and_se_where_known(base)[0])
    columns["feasible"] = judge.holding(margins).all(axis=1) & evidence.usable
    columns["refused"] = np.array([refusal or None for refusal in evidence.refusals], object)
    return pd.concat([evidence.space.frame(evidence.values), pd.DataFrame(columns)], axis=1)


def confirmed_tables(
    evidence: Evidence, values: np.ndarray, trials: Sequence[Trial], fixed: dict[str, np.ndarray]
) -> list[pd.DataFrame]:
    """`front`, `base`, `limits` and `leads`.

    `fixed` has the samples of the first strategy, and of the searched one at its own values.
    """
    judge, base = evidence.judge, next(iter(fixed.values()))

    def estimate(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mean, se = mean_and_se_where_known(samples)
        return mean, se if evidence.stochastic else np.zeros_like(se)

    values, samples = _usable(evidence, values, trials)
    both = np.array([judge.margins_and_se(*x, base) for x in zip(values, samples, strict=True)])
    margins, errors = both[:, 0], both[:, 1] if evidence.stochastic else np.zeros_like(both[:, 1])
    holds, losses = judge.holding(margins), judge.losses(estimate(samples.swapaxes(0, 1))[0])
    order = np.lexsort(
        [*losses.T[::-1], Ranking(evidence).shortfall(margins * ~holds), ~holds.all(1)]
    )
    stem = "finalist" if not any(name.startswith("finalist_") for name in fixed) else "new_finalist"
    names = [f"{stem}_{place + 1}" for place in range(len(order))]

    ranked = samples[order].swapaxes(0, 1)
    figures = [*estimate(ranked), *estimate(ranked - base[:, None])]
    columns = {"feasible": holds[order].all(axis=1)}
    for i, figure in enumerate(judge.figures):
        columns |= {figure + end: x[:, i] for end, x in zip(ENDINGS, figures, strict=True)}
    front = pd.concat([evidence.space.frame(values[order]), pd.DataFrame(columns)], axis=1)
    front.insert(0, "strategy", names)

    texts = [limit.text for limit in judge.goals.limits]
    limits = pd.DataFrame(
        [(n, text) for n in names for text in texts], columns=["strategy", "limit"]
    )
    limits = limits.assign(
        margin=margins[order].ravel(), se=errors[order].ravel(), holds=holds[order].ravel()
    )
    first, *searched = fixed
    start = evidence.space.table.start.to_numpy()
    # Where its present values break a limit, the searched strategy is no rival.
    kept = [
        s for s in searched if judge.holding(judge.margins_and_se(start, fixed[s], base)[0]).all()
    ]
    rivals = {name: fixed[name] for name in (first, *kept)} | dict(
        zip(names[1:], samples[order[1:]], strict=True)
    )
    behind = [judge.losses(rival - ranked[:, 0])[:, 0] for rival in rivals.values()]
    lead, lead_se = estimate(np.column_stack(behind))
    mean, se = estimate(base)
    return [
        front,
        pd.DataFrame({"figure": judge.figures, "mean": mean, "se": se, "noise": evidence.noise()}),
        limits,
        pd.DataFrame({"strategy": list(rivals), "lead": lead, "se": lead_se}),
    ]


def _usable(
    evidence: Evidence, values: np.ndarray, trials: Sequence[Trial]
) -> tuple[np.ndarray, np.ndarray]:
    """A formula may leave its range only for some people, so a finalist can still be refused."""
    refusals = [
        t.refusal or evidence.lacking(mean_and_se_where_known(t.samples)[0]) for t in trials
    ]
    if all(refusals):
        raise InputError(f"every finalist was refused on fresh people: {refusals[0]}")
    warn(*(f"A finalist was refused on fresh people, and left out: {r}" for r in refusals if r))
    kept = [i for i, refusal in enumerate(refusals) if not refusal]
    samples = np.array([trials[i].samples for i in kept])
    for name, lacking in zip(
        evidence.judge.figures, np.isnan(samples).any(axis=(0, 1)), strict=True
    ):
        if lacking:
            warn(f"{name} has no value in some replications, which are left out of its mean")
    return values[kept], samples
