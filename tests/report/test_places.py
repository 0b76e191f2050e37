import numpy as np
import pytest
from matplotlib.figure import Figure

import hepabm
from hepabm import InputError, plots
from hepabm.report.gallery import plots_for


@pytest.fixture(scope="module")
def result():
    scenario = hepabm.load("centres").with_changes({"burn_in": 1, "horizon": 6})
    return hepabm.run(scenario, 3, threads=1, people=True, spells=True)


def grafts(result, strategy):
    return result.spells.query("strategy == @strategy and outcome == 'transplant' and end < 5")


def labels(ax):
    pairs = (text.get_text().replace("−", "-").split() for text in ax.texts)
    return {name: float(change) for name, change in pairs}


def test_the_map_gives_each_centre_its_change_in_transplants(result):
    before, after = (grafts(result, name).centre.value_counts() for name in ("local", "points"))
    ax = plots.centres(result, strategy="points", ax=Figure().subplots())
    changes = ((after - before) / 3).loc[lambda x: x != 0]
    assert labels(ax) == pytest.approx(changes.to_dict(), rel=0.05)
    at = {text.get_text().split()[0]: text.xy for text in ax.texts}
    assert at["harbour"][0] < at["lakes"][0]
    assert at["harbour"][1] > at["lakes"][1]


def test_a_map_of_fairness_shows_its_gains(result):
    found = hepabm.fairness(result, by="centre")
    gains = found.gains.query(
        "strategy == 'national' and by == 'centre' and outcome == 'life_years'"
    )
    ax = plots.centres(found, "life_years", ax=Figure().subplots())
    assert labels(ax) == pytest.approx(gains.set_index("level")["mean"].to_dict(), rel=0.05)
    assert plots.centres in [getattr(plot, "func", plot) for plot in plots_for(found)]


def test_the_curve_of_distances_is_their_distribution(result):
    km, shares = plots.distances(result, since=2, ax=Figure().subplots()).lines[1].get_data()
    own = grafts(result, "national").query("end >= 2").distance.to_numpy()
    assert shares == pytest.approx(100 * np.mean(own[:, None] <= km, axis=0))


def test_the_report_has_both_only_where_there_are_spells(result):
    assert {plots.centres, plots.distances} <= {getattr(p, "func", p) for p in plots_for(result)}
    bare = hepabm.run(result.scenario, 1)
    assert plots.distances not in plots_for(bare)
    for plot in (plots.centres, plots.distances):
        with pytest.raises(InputError, match="spells=True"):
            plot(bare)
