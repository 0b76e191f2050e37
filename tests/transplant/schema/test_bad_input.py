"""Bad input exits 2 and says how to mend it; odd but meaningful input runs."""

from pathlib import Path

import pytest
from transplant.programmes import SEVERITY, exponential, fixed, programme

import hepabm
from hepabm import InputError
from hepabm.scenario.files import shipped

FALLING = {"gompertz": {"shape": -0.2, "rate": 0.1}}


def refused(outcome, *phrases):
    assert (outcome.code, outcome.out) == (2, "")
    assert "Traceback" not in outcome.err
    for phrase in phrases:
        assert phrase in outcome.err


@pytest.mark.parametrize(
    "old, new, phrases",
    [
        ("burn_in", "burnin", ["unknown key 'burnin'", "'burn_in'"]),
        ("dropout_clock", "dropout_clok", ["groups.status_quo", "did you mean 'dropout_clock'"]),
        ('"urgent_share"', '"urgent_shar"', ["status_quo.urgent", "did you mean 'urgent_share'"]),
        ("A = 0.465", "A = 0.565", ["livers.blood", "sum to 1.1", "make them sum to 1"]),
        ("share = 0.137", "share = 0.1", ["groups.status_quo", "sum to 0.963"]),
        ("rate = 0.2400557", "rate = -3", ["ncrlm.death_clock.gompertz.rate", "log coefficient"]),
        ("utility = 0.40", "utility = nan", ["payoffs.waiting.utility", "finite"]),
        ("utility = 0.40", "utility = 40", ["payoffs.waiting", "at most 1"]),
        ("utility = 0.40", "utility = 0,40", ["not valid TOML", "decimals take a point"]),
        ('"never_listed"', '"palliative"', ["strategy 'palliative'", "pathway", "'never_listed'"]),
        ('ncrlm.pathway = "never', 'ncrml.pathway = "never', ["did you mean 'ncrlm'"]),
        ('group = "donors"', 'group = "all"', ["the name 'all' is taken"]),
        ("\nwork_up =", "\n# work_up =", ["groups.ncrlm", "needs work_up"]),
        ("[0, 0.5, 1]", "[0, 0.5]", ["2 starts and 3 values"]),
        ("format = 1", "format = 99", ["upgrade hepabm"]),
        ("counted_years = 10", "counted_years = 0", ["counted_years", "above 0"]),
    ],
)
def test_a_fault_in_a_file_is_placed_and_explained(cli, old, new, phrases):
    text = shipped()["norway"].read_text("utf-8")
    assert old in text
    Path("mine.toml").write_text(text.replace(old, new, 1), "utf-8")
    refused(cli("run", "mine.toml"), "mine.toml", *phrases)


@pytest.mark.parametrize(
    "arguments, phrases",
    [
        (["norwai"], ["did you mean 'norway'"]),
        (["absent.toml"], ["absent.toml"]),
        (["norway", "--set", "liver_per_year=3"], ["did you mean 'livers_per_year'"]),
        (["norway", "--set", "livers_per_year=-3"], ["livers.per_year", "-3", "at least 0"]),
        (["norway", "--set", "livers_per_year=nan"], ["livers_per_year", "finite"]),
        (["norway", "--set", "ncrlm_per_year=1e9"], ["ncrlm.per_year", "5,000,000", "lower it"]),
        (["norway", "--set", "surgical_death=0.95"], ["sum to at most 1"]),
        (["norway", "--set", "urgent_share=urgent_share/2"], ["circular"]),
        (["norway", "--set", "urgent_share=__import__('os')"], ["cannot read"]),
        (["norway", "--replications", "0"], ["replications is 0"]),
        (["norway", "--threads", "0"], ["threads is 0"]),
        (["norway", "--seed", "-1"], ["seed is -1"]),
        (
            ["single-queue", "--set", "death_rate=0", "--set", "livers_per_year=0"],
            ["groups.patients", "neither die nor be matched", "cap"],
        ),
    ],
)
def test_a_fault_on_the_command_line_is_explained(cli, arguments, phrases):
    refused(cli("run", *arguments), *phrases)


def test_files_that_extend_each_other_are_refused(cli):
    for name, other in ("ab", "ba"):
        Path(f"{name}.toml").write_text(f'format = 1\nextends = "{other}.toml"')
    refused(cli("check", "a.toml"), "circular", "a.toml -> b.toml -> a.toml")


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"death_clock": FALLING, "dropout": 0.1}, "dropout_clock: may never run out"),
        ({"death_clock": FALLING, "pathway": "never_listed"}, "death_clock: may never run out"),
        ({"death_clock": FALLING, "livers": {"per_year": 9, "blood": {"A": 1}}}, "neither die"),
        ({"graft_survival": FALLING}, "graft_survival: may never end"),
        ({"graft_survival": None}, "graft_survival: is missing"),
        ({"death_clock": None}, "death_clock: is missing"),
        ({"allocation": {"ranking": "score"}}, "no group has a severity"),
        ({"severity": SEVERITY | {"review_every": 0}}, "a day or more"),
        ({"severity": SEVERITY | {"scores": {"values": [50], "shares": [1]}}}, "from 6 to 40"),
        ({"death_clock": {"piecewise": {"starts": [0, 1, 2], "rates": [1, 2]}}}, "3 starts and 2"),
    ],
)
def test_a_programme_that_cannot_run_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        programme(**changes)


def test_someone_who_is_passed_over_for_ever_ends_the_run_with_an_error():
    scenario = programme(livers=5, per_year=50, urgent=0.5, death_clock=FALLING)
    with pytest.raises(InputError, match="was neither matched nor died"):
        hepabm.run(scenario, 1)


def test_a_wait_beyond_the_follow_up_is_reported():
    scenario = programme(livers=1, per_year=10, urgent=0.5, death_clock=fixed(5000))
    with pytest.warns(UserWarning, match="still waiting when livers stopped"):
        assert hepabm.run(scenario, 1).samples("waitlist_deaths") > 0


@pytest.mark.parametrize(
    "settings, nothing",
    [
        (["livers_per_year=0", "ncrlm_per_year=0"], "transplants"),
        (["status_quo_per_year=0", "ncrlm_per_year=0"], "people"),
        (["status_quo_per_year=0", "ncrlm_per_year=0", "livers_per_year=0"], "people"),
        (["livers_per_year=20", "status_quo_graft_failure=0", "ncrlm_graft_failure=0"], "relisted"),
    ],
)
def test_an_empty_or_overloaded_programme_runs(cli, settings, nothing):
    arguments = ["run", "norway", "--replications", "3", *(f"--set={s}" for s in settings)]
    assert cli(*arguments).code == 0
    summary = cli(*arguments, "--json").json()["summary"]
    assert {row["mean"] for row in summary if row["outcome"] == nothing} == {0}


def test_one_replication_has_no_standard_error(cli):
    document = cli("run", "single-queue", "--replications", "1", "--json").json()
    assert {row["se"] for row in document["summary"]} == {None}
    assert {"summary", "differences", "icers", "waits", "livers"} <= document.keys()


def test_a_strategy_may_bring_a_group_of_its_own():
    extra = {"per_year": 5, "death_clock": exponential(1), "graft_survival": exponential(9)}
    result = hepabm.run(programme(strategies={"a": {}, "b": {"groups": {"new": extra}}}), 5)
    without, with_it = result.samples("people", "new").T
    assert (without == 0).all()
    assert (with_it > 0).all()
