"""From a registry's files to a programme: a simulated list with known rates, and real rows."""

import gzip
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hepabm
from hepabm.files.errors import InputError
from hepabm.files.warnings import listening
from hepabm.registry.estimation import pooling, synthetic
from hepabm.registry.estimation.cells import RegistryFile, shown
from hepabm.registry.estimation.files import read_columns
from hepabm.registry.estimation.layouts import RegistryLayout
from hepabm.registry.estimation.life import STATE_OF

YEARS = "2018-01-01", "2021-12-31"
SHARED = Path(__file__).parents[3] / "shared" / "data"
NAME_OF = {state: name for name, state in STATE_OF.items()}


@pytest.fixture(scope="module")
def registry():
    return synthetic.simulate(400, years=5)


@pytest.fixture
def tables(registry):
    return synthetic.srtr_tables(registry)


def written(folder, tables, ending=".csv", **how):
    folder.mkdir(exist_ok=True)
    for name, table in tables.items():
        table.to_csv(folder / f"{name}{ending}", index=False, **how)
    return folder


def estimate(folder, years=YEARS, **how):
    with listening():
        return hepabm.estimate(folder, *years, **how)


@pytest.fixture(scope="module")
def clean(registry, tmp_path_factory):
    return estimate(written(tmp_path_factory.mktemp("clean"), synthetic.srtr_tables(registry)))


def counts(estimated):
    return dict(zip(estimated.rows.what, estimated.rows.rows, strict=True))


def test_clean_files_are_quiet_and_every_row_is_used(clean, registry):
    assert clean.warnings == [] and set(clean.rows.action) == {"read"}
    people, start = registry.candidates, registry.days - 1461
    inputs = clean.inputs.set_index("input").n
    assert inputs["listings"] == (people.listed >= start).sum()
    assert inputs["livers"] == (registry.donors.date >= start).sum()
    assert (
        inputs["the list at the present"]
        == ((people.listed < start) & ~(people.removed < start)).sum()
    )


def test_time_at_risk_is_that_of_a_count_day_by_day(clean, registry):
    """The one constant rate out of `inactive` is its events over the days spent there."""
    days = events = 0
    ends = registry.candidates.set_index("id").removed.fillna(registry.days - 1)
    for person, rows in registry.history[
        registry.history.id.isin(registry.history.id[registry.history.status == 6999])
    ].groupby("id"):
        dates, inactive = [*rows.date, ends[person]], list(rows.status == 6999)
        for i in np.flatnonzero(inactive):
            days += sum(day >= registry.days - 1461 for day in range(dates[i], int(dates[i + 1])))
            events += inactive[i + 1 : i + 2] == [False] and dates[i + 1] >= registry.days - 1461
    assert clean.scenario.values["to_waiting_rate"] == pytest.approx(events / days * 365.25, 1e-3)


def _stata(folder, tables):
    for name, table in tables.items():
        if "CAN_REM_CD" in table:
            table["CAN_REM_CD"] = table.CAN_REM_CD.map(
                "{:.0f}: Why".format, na_action="ignore"
            ).astype("category")
        dates = dict.fromkeys(table.select_dtypes("datetime"), "td")
        table.to_stata(folder / f"{name.lower()}.dta", write_index=False, convert_dates=dates)


def _labelled(folder, tables):
    for table in tables.values():
        for heading in table.filter(regex="_CD|_STAT$|MELD|DISPOSITION"):
            table[heading] = table[heading].map("{:.0f}: So, and so".format, na_action="ignore")
    lower = {name.lower(): table.rename(columns=str.lower) for name, table in tables.items()}
    written(folder, lower, ".csv.gz", date_format="%d%b%Y")


def _sas_days(folder, tables):
    for table in tables.values():
        for heading in table.select_dtypes("datetime"):
            table[heading] = (table[heading] - pd.Timestamp("1960-01-01")).dt.days
    written(folder, {name: t.sample(frac=1, random_state=1) for name, t in tables.items()}, ".zip")


def _european(folder, tables):
    written(folder, tables, sep=";", decimal=",", date_format="%d.%m.%Y 08:30", encoding="utf-16")
    path = folder / "CAND_LIIN.csv"
    path.write_text("Wartelistenauszug\n\n" + path.read_text("utf-16"), "cp1252")


@pytest.mark.slow
@pytest.mark.parametrize("write", [_stata, _labelled, _sas_days, _european])
def test_any_form_gives_the_same_programme(clean, tables, tmp_path, write):
    write(tmp_path, tables)
    assert estimate(tmp_path).to_toml() == clean.to_toml()


def test_a_sas_file_is_read():
    """Three made-up rows, written by ReadStat."""
    path, layout = Path(__file__).with_name("cand_liin.sas7bdat.gz"), RegistryLayout()
    frame = read_columns(path, "candidates", layout, lambda megabytes: None)
    file = RegistryFile("candidates", frame, layout, [])
    assert list(map(shown, file.days("listed"))) == ["2018-01-01", "2018-01-02", "2019-01-01"]
    assert list(file.meanings("removal")) == ["death", "", "transplant"]
    assert list(file.bloods()) == ["A", "O", ""] and list(file.states()) == [0, 1, 2]


def test_stars_files_give_the_same_programme(clean, registry, tmp_path):
    (folder := tmp_path / "Liver" / "Delimited").mkdir(parents=True)
    synthetic.write_registry(registry, folder, "star")
    star = estimate(tmp_path)
    assert star.to_toml() == clean.to_toml() and star.warnings == []
    twin = folder / "LIVER_DATA.htm"
    twin.write_text(re.sub(r"(?s)<tr>\s*<th>2</th>.*?</tr>", "", twin.read_text()))
    with pytest.raises(InputError, match=r"has 13 columns, but LIVER_DATA\.htm names 12"):
        estimate(tmp_path)


@pytest.mark.slow
def test_another_registry_needs_only_its_names_and_codes(clean, tables, tmp_path):
    people = tables.pop("CAND_LIIN").rename(columns={"CAN_LISTING_DT": "Angemeldet"})
    people["CAN_REM_CD"] = people.CAN_REM_CD.replace({8: "V", 4: "T"})
    written(tmp_path, tables | {"warteliste": people})
    how = {"files": {"candidates": "warteliste.csv"}}
    with pytest.raises(InputError, match=r"--column candidates\.listed=HEADING"):
        estimate(tmp_path, **how)
    how["columns"] = {"listed": "Angemeldet"}
    with pytest.raises(InputError, match=r"cannot be read as `removal`.*--code removal\.CODE"):
        estimate(tmp_path, **how)
    codes = {"removal.V": "death", "removal.T": "transplant"}
    assert estimate(tmp_path, codes=codes, **how).to_toml() == clean.to_toml()


def test_dirty_rows_are_counted_and_change_nothing(clean, tables, tmp_path):
    people, history = tables["CAND_LIIN"], tables["STATHIST_LIIN"]
    some = people[people.CAN_REM_CD == 9].tail(7)
    new = some.assign(PX_ID=some.PX_ID + 50_000)
    early = new[4:6].assign(CAN_REM_DT=new.CAN_LISTING_DT - pd.Timedelta(days=3))
    extra = [some[:5], new[:1].assign(WL_ORG="IN"), new[1:4].assign(CAN_AGE_AT_LISTING=9), early]
    tables["CAND_LIIN"] = pd.concat([people, *extra, new[6:].assign(CAN_REM_CD=10)])
    followed = history.index[history.PX_ID.shift(-1) == history.PX_ID]
    history.loc[followed[:8], "CANHX_END_DT"] += pd.Timedelta(days=9)
    late = history[some.PX_ID.iloc[0] == history.PX_ID][:1].assign(
        CANHX_BEGIN_DT=pd.Timestamp("2030")
    )
    tables["STATHIST_LIIN"] = pd.concat([history, history[-6:], late, history[:4].assign(PX_ID=5)])
    dirty = estimate(written(tmp_path, tables))
    assert dirty.to_toml() == clean.to_toml()
    assert (
        counts(dirty).items()
        >= {
            "repeated rows of one listing": 5,
            "listings for other organs": 1,
            "children, under 18": 3,
            "a removal before the listing": 2,
            "listed in error": 1,
            "repeated rows": 6,
            "rows that overlap the next": 8,
            "rows of no known candidate": 4,
            "dated after the removal, or the end of follow-up": 1,
        }.items()
    )


def test_unknown_codes_and_second_listings_are_counted(tables, tmp_path):
    people, history = tables["CAND_LIIN"], tables["STATHIST_LIIN"]
    people.loc[people.index[people.CAN_REM_CD == 9][:3], "CAN_REM_CD"] = 77
    people["PERS_ID"] = people.PX_ID
    people.loc[people.index[people.CAN_REM_DT.isna()][:3], "PERS_ID"] = 1
    history.loc[[50, 90], "CANHX_STAT_CD"] = 4242
    estimated = estimate(written(tmp_path, tables))
    expected = {
        "an unknown code of removal": 3,
        "people listed twice at once": 2,
        "an unknown status": 2,
    }
    assert counts(estimated).items() >= expected.items()
    assert "(77)" in estimated.warnings[0] and "(4242)" in estimated.warnings[1]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("lacking", "assumed"),
    [
        ("STATHIST_LIIN", "how the score moves"),
        ("CANHX_BEGIN_DT", "how the score moves"),
        ("DONOR_DISPOSITION", "livers"),
        ("DONOR_DECEASED", "the blood groups of livers"),
        ("TX_LI", "survival with a graft"),
        ("CAN_ABO", "the blood groups of candidates"),
    ],
)
def test_what_is_lacking_is_assumed_and_said(clean, tables, tmp_path, lacking, assumed):
    kept = {n: t.drop(columns=lacking, errors="ignore") for n, t in tables.items() if n != lacking}
    estimated = estimate(written(tmp_path, kept))
    assert any(warning.startswith(f"{assumed}: assumed") for warning in estimated.warnings)
    assert f"# {assumed}: assumed" in estimated.to_toml()
    assert estimated.scenario.warnings == []
    assert estimated.inputs.n[0] == clean.inputs.n[0]


@pytest.mark.slow
def test_files_that_cannot_be_used_are_refused_by_name_and_cause(tables, tmp_path):
    def refused(words, years=YEARS):
        with pytest.raises(InputError, match=words):
            estimate(tmp_path, years)

    refused("has no file of candidates")
    written(tmp_path, tables)
    refused(
        "CAND_LIIN.csv: has 0 adults listed.*run from 2017 to 2021", ("2001-01-01", "2002-01-01")
    )
    refused("listings begin in 2017-01|listings begin in 2016-12", ("2015-01-01", "2021-01-01"))
    refused("after the start", YEARS[::-1])
    history = tables["STATHIST_LIIN"]
    written(tmp_path, {"STATHIST_LIIN": history.assign(PX_ID=history.PX_ID + 10**6)})
    refused("STATHIST_LIIN.csv: none of its ids")
    packed = gzip.compress((tmp_path / "STATHIST_LIIN.csv").read_bytes())
    (tmp_path / "STATHIST_LIIN.csv.gz").write_bytes(packed[: len(packed) // 2])
    refused("choose with --file history=NAME")
    (tmp_path / "STATHIST_LIIN.csv").unlink()
    refused(r"STATHIST_LIIN\.csv\.gz: cannot be read")
    (tmp_path / "STATHIST_LIIN.csv.gz").rename(tmp_path / "STATHIST_LIIN.sas7bdat")
    refused(r"STATHIST_LIIN\.sas7bdat: cannot be read")


@pytest.mark.slow
def test_years_that_the_files_do_not_cover_are_warned_of(clean, tables, tmp_path):
    longer = estimate(written(tmp_path, tables), ("2018-01-01", "2023-12-31"))
    assert "no listings after 2021-12" in longer.warnings[0]
    assert longer.scenario.values == clean.scenario.values
    history = tables["STATHIST_LIIN"]
    written(tmp_path, {"STATHIST_LIIN": history[history.CANHX_BEGIN_DT < "2021"]})
    assert "far fewer changes in 2021" in " ".join(estimate(tmp_path).warnings)


@pytest.mark.slow
def test_the_command_writes_a_scenario_and_a_report_without_anyones_row(tables, tmp_path, cli):
    people = tables["CAND_LIIN"]
    people.loc[people.index[-9:], "CAN_LISTING_CTR_ID"] = 555
    people.loc[people.index[-13:-9], "CAN_LISTING_CTR_ID"] = 556
    places = "centre,latitude,longitude,region\n" + "".join(
        f"{c},50,{c / 9},1\n" for c in (101, 102, 103, 104, 201, 202)
    )
    (tmp_path / "places.csv").write_text(places)
    out, page = tmp_path / "ours.toml", tmp_path / "ours.html"
    arguments = [
        written(tmp_path / "r", tables),
        "--from",
        YEARS[0],
        "--to",
        YEARS[1],
        "--replications",
        2,
    ]
    arguments += ["--out", out, "--report", page, "--centres", tmp_path / "places.csv", "--json"]
    outcome = cli("estimate", *map(str, arguments))
    assert outcome.code == 0 and "Warning" not in outcome.err
    assert (
        json.loads(outcome.out)["years"][0]["recorded"]
        == (people.CAN_LISTING_DT.dt.year == 2018).sum()
    )
    everything = out.read_text() + re.sub('base64,[^"]*', "", page.read_text()) + outcome.out
    assert not re.search(r"(?<![\d.])[79]0\d{4}(?!\d)", everything)
    assert set(re.findall(r"\d{4}-\d\d-\d\d", everything)) == set(YEARS)
    assert min(map(int, re.findall(r'"(\d+) / ', out.read_text()))) >= 11
    scenario = hepabm.load(out)
    centres = scenario.definitions["base"].centres
    assert scenario.warnings == [] and centres["102"].at == pytest.approx((50, 102 / 9))
    assert "555" not in centres and centres["small_centres"].referrals == 13 / 4


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.lists(st.integers(0, 40), min_size=1, max_size=35).filter(lambda c: sum(c) >= 11))
def test_pooling_keeps_the_total_and_leaves_no_small_cell(cells):
    cells = np.array(cells)
    assert min(cells[run].sum() for run in pooling.runs(cells)) >= 11
    assert pooling.pooled_rates(cells, np.ones(len(cells))).sum() == pytest.approx(cells.sum())
    shares = pooling.score_shares(np.repeat(6 + np.arange(len(cells)), cells))["shares"]
    assert sum(map(eval, shares)) == pytest.approx(1)
    assert min(int(share.split()[0]) for share in shares) >= 11


@pytest.mark.slow
@pytest.mark.parametrize(("layout", "steady"), [("srtr", False), ("star", True)])
def test_the_hazards_are_recovered_and_half_the_livers_predicted(tmp_path, layout, steady):
    how = {"listings": 5000, "years": 6, "steady": steady}
    synthetic.write_registry(synthetic.simulate(**how), tmp_path, layout)
    estimated = estimate(tmp_path)
    rates = estimated.hazards.query("score in (10, 20, 30) or state == 'status_1'")
    for state, to, score, rate, se, _ in rates.itertuples(index=False):
        truth = synthetic.true_rate(
            NAME_OF[to], ["waiting", "inactive", "status_1"].index(state), score
        )
        if state != "status_1":  # whose few events may be pooled
            assert abs(np.log(rate / truth)) < 4 * se / rate, (state, to, score)
    assert len(rates) >= 33

    scarce = synthetic.simulate(**how, supply=0.5)
    people = scarce.candidates
    removals = people.removal[people.removed >= scarce.days - 1461]
    scenario = estimated.scenario.with_values(supply=0.5).with_changes({"horizon": 4})
    years = hepabm.run(scenario, 2, years=True).years.groupby("outcome")["mean"]
    assert years.sum().waitlist_deaths == pytest.approx((removals == 8).sum(), rel=0.1)
    assert years.sum().transplants == pytest.approx((removals == 4).sum(), rel=0.1)
    assert years.last().waiting == pytest.approx(people.removed.isna().sum(), rel=0.1)


@pytest.mark.slow
@pytest.mark.skipif(not (SHARED / "srtr-sample").is_dir(), reason="needs the real rows")
def test_real_rows_give_the_published_counts_and_outcomes():
    real = estimate(SHARED / "srtr-sample", ("2018-01-01", "2019-12-31"))
    assert real.livers.to_numpy().tolist() == [[2018, 7855, 725], [2019, 8373, 881]]
    published = pd.read_csv(SHARED / "us" / "cohort_outcomes.csv").query("listed == '2018'")
    published = published.rename(
        columns={"deceased_donor": "transplant", "died": "death", "n": "listings"}
    )
    ours = real.outcomes.pivot(index=["score", "days"], columns="outcome", values="recorded")
    for level in ("all", "15-19", "20-24"):
        theirs = published[published.level == level].set_index("days")[ours.columns]
        assert np.abs(ours.loc[level] - theirs).to_numpy().max() <= 0.051
    assumed = set(real.inputs.input[real.inputs.basis == "assumed"])
    assert assumed >= {"how the score moves", "the list at the present"}
