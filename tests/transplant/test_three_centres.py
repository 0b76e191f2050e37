"""Every rule of a programme at once, against the results of a separate simulator."""

import numpy as np
import pandas as pd
import pytest

import hepabm


@pytest.mark.slow
def test_every_figure_agrees_with_a_separate_simulator(reference):
    expected = pd.read_csv(reference("models/programmes/three-centres.csv"))
    result = hepabm.run(reference("models/programmes/three-centres.toml"), 400, years=True)

    livers = result.livers[result.livers.blood == "all"]
    tables = [
        result.summary.rename(columns={"group": "of"}).assign(table="summary"),
        result.years.assign(table="years", of=result.years.year.astype(str)),
        *(
            livers.assign(table="livers", of="all", outcome=o, mean=livers[o], se=livers[f"{o}_se"])
            for o in ("arrived", "used", "exported", "discarded", "split", "offers")
        ),
    ]
    keys = ["strategy", "table", "of", "outcome"]
    both = expected.merge(pd.concat(tables), "left", keys, suffixes=("", "_ours"))
    error = np.hypot(both.se, both.sd / np.sqrt(both.replications))
    assert both[~(abs(both.mean_ours - both["mean"]) <= 4.5 * error)].empty
