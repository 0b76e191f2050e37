"""A newcomer's slips with traits, centres, rules and states: each is refused, or warned of."""

import re

import pytest
from transplant.programmes import small

import hepabm
from hepabm import InputError

pytestmark = pytest.mark.filterwarnings("ignore::hepabm.InputWarning")

CLOCKS = "groups.c = { per_year = 5, death_clock.fixed = 1, graft_survival.fixed = 2 }"
REVIEWS = "groups.g.severity.changes = { values = [1], shares = [1] }"
TO_P = "@S.ill.to.p.rate = 1"
HAZARD = "@S.ill.to.dead.hazard_ratio"

# Each slip, with what must be said of it: the key, the cause and the cure, in that order.
REFUSED = {
    'allocation.rank = ["agee"]': "allocation.rank.0 ~ 'agee' ~ did you mean 'age'",
    'allocation.rank = ["organ.weight"]': "allocation.rank.0 ~ 'organ.weight' ~ organ.age",
    "allocation.suitable = \"sex == 'femal'\"": "allocation.suitable ~ did you mean 'female'",
    "allocation.classes = [\"centre.country in ('no', 'dk')\"]": "classes.0 ~ 'dk' ~ no, se",
    'allocation.suitable = "sex == female"': "allocation.suitable ~ quotes: 'female'",
    "allocation.suitable = \"sex = 'female'\"": "allocation.suitable ~ write ==",
    'allocation.rank = ["sex"]': "allocation.rank.0 ~ is a label ~ comparison",
    'allocation.classes = "urgent"': "allocation.classes ~ must be a list",
    'allocation.rank = ["offer"]': "allocation.rank.0 ~ `offer` has no value ~ under [offers]",
    'offers.considered = "score / 40"': "offers.considered ~ `score` ~ use it in `accepted`",
    "offers.accepted = 50": "offers.accepted ~ write 5% as 0.05",
    "offers.most = 0": "offers.most ~ 1 or more",
    f'{CLOCKS}; allocation.rank = ["age"]': "rank.0 ~ group 'c' has no such trait ~ give it one",
    'remove = ["groups.g.severity"]': "allocation.rank.0 ~ `score` ~ give one scores",
    'centres.c.at = [1, 1]; offers.split = "centre.bold"': "offers.split ~ 'c' lacks it ~ add it",
    "centres.a.referrals = 0; centres.b.referrals = 0": "centres ~ referrals ~ give one above 0",
    'centres.a.at = "Oslo"': "centres.a.at ~ [latitude, longitude]",
    'formulas.a = "2 * a"': "formulas.a ~ is circular",
    "horizon = 1": "horizon ~ counted_years ~ raise it",
    '@T.sex = "female"': "traits.sex ~ quotes",
    '@T.w.chance = "z"; @T.z = 1': "traits.w ~ `z` ~ earlier traits",
    "@T.w.normal = { mean = 1, sd = 1, low = 0 }": "traits.w.normal ~ outside its braces",
    "@T.w.weibull = { shape = 0, scale = 1 }": "traits.w.weibull ~ above 0",
    "@T.age.normal.mean = 500": "traits.age ~ leave nothing ~ widen",
    "@T.score = 5": "traits.score ~ taken ~ choose another",
    "@T.transplants = 1": "traits.transplants ~ choose another",
    "@T.years_in_ill = 1": "traits.years_in_ill ~ choose another",
    "@T.organ_age = 1": "traits.organ_age ~ choose another",
    "@X.g.traits.sex = 1": "`sex` ~ a label under one strategy ~ make it one",
    "@X.g.traits.sex.shares.femal = 0.4": "strategy 'x' ~ sex.shares ~ femal sum to 1.4",
    "@X.g.start.acute = 1": "strategy 'x' ~ start ~ ill, acute sum to 1.9",
    "@X.g.states.ill.surgery.then.dead = {}": "strategy 'x' ~ surgery.then ~ only one",
    "@S.ill.surgery.then.wel = 0.1": "ill.surgery.then ~ did you mean 'well'",
    f'{HAZARD} = "organ.age"': "ill.to.dead.hazard_ratio ~ without a graft ~ if grafts > 0",
    f'{HAZARD} = "waited"': "ill.to.dead.hazard_ratio ~ `waited` ~ time_in_state",
    '@S.well.cost = "age == 60"': "well.cost ~ instant ~ give a span",
    f'{TO_P}; @S.p = {{ list = "active", to.dead.rate = 1 }}': "p: surgery: is missing ~ then",
    '@S.ill.list = "inactive"': 'states.ill ~ only the active ~ add list = "active"',
    "@S.p.to.dead.rate = 1": "states.p ~ nobody can reach it ~ add a move",
    f"{TO_P}; @S.p = {{}}": "states.p ~ can ever die ~ horizon",
    f"{TO_P}; @S.p.to.q.survival.fixed = 0; @S.q.to.p.survival.fixed = 0; horizon = 3": (
        "states.p.to.q ~ p -> q -> p ~ give one of them a length"
    ),
    "groups.g.death_clock.fixed = 1": "groups.g ~ death_clock ~ has states ~ remove it",
}
STOPPED = {
    'offers.accepted = "score / 15"': "offers.accepted ~ is 1.33333 ~ score = 20 ~ sex = ~ offer =",
    'allocation.rank = ["log(score - 15)"]': "allocation.rank.0 ~ is nan ~ score = 10 ~ centre =",
    f'{HAZARD} = "score - 15"': "ill.to.dead.hazard_ratio ~ is -5 ~ score = 10 ~ sex = ~ age =",
    '@S.ill.surgery.then.dead = "score / 15"': "surgery.then.dead ~ is 1.33333 ~ organ.age =",
    '@S.well.utility = "age"': "well.utility ~ at most 1 ~ grafts = 1",
    '@T.w.shares = { a = "age / 200", b = 0.4 }': "traits.w ~ the shares sum to 0. ~ age =",
    '@T.w.normal = { mean = 0, sd = "50 - age" }': "traits.w.normal.sd ~ is - ~ age =",
    f'{REVIEWS}; groups.g.severity.review_every = "0 * score"': "review_every ~ is 0 ~ score =",
    f"{TO_P}; @S.p.to.dead.rate = 0": "states.p ~ neither died nor left ~ horizon",
    f"{TO_P}; @S.p.to = {{ q.rate = 1e9, dead.rate = 1 }}; @S.q.to.p.rate = 1e9": "very fast moves",
}
WARNED = {
    'formulas.idle = "2 * score"': "formulas.idle ~ nothing uses it",
    "tables.idle = { ages = [0], values = [1] }": "tables.idle ~ nothing uses it",
    "@X.g.traits.sexx = 1": "strategies.x.groups.g.traits.sexx ~ no formula reads it",
    "@X.livers.traits.age.normal.mean = 30": "strategies.x.livers.traits.age ~ no formula reads",
    "@X.centres.a.traits.bould = 3": "strategies.x.centres.a.traits.bould ~ no formula reads it",
    "@X.g.start.acute = {}": "groups.g.start ~ takes the rest already",
    "@X.g.states.ill.surgery.then.well = {}": "ill.surgery.then ~ takes the rest already",
    '@X.allocation.ranking = "score"': "allocation.ranking ~ rank says how",
    'remove = ["offers"]; offers.most = 3': "offers.most ~ give offers.accepted",
    "allocation.suitable = \"organ.part != 'first'\"": "allocation.suitable ~ only in surgery",
    "allocation.suitable = \"organ.part != 'second'\"": "allocation.suitable ~ give offers.split",
    "allocation.classes = [\"state == 'well'\"]": "allocation.classes ~ nobody in it",
    'allocation.classes = ["score"]': "allocation.classes ~ put it in rank",
    'allocation.rank = ["-organ.age"]': "allocation.rank ~ ranks nobody",
    'allocation.rank = ["year > 2025"]': "allocation.rank ~ 2025 ~ counts from 0",
    'allocation.rank = ["90 < waited"]': "allocation.rank ~ 90 ~ for days",
    'remove = ["centres"]; allocation.rank = ["-distance"]': "allocation.rank ~ in one place",
    'groups.g.population.columns.centre = ["a"]; centres.a.referrals = 5': "a.referrals ~ column",
    'groups.g.population.columns.Blood = ["A"]': "columns.Blood ~ name it blood",
    "livers.per_year = { starts = [0, 2030], values = [9, 5] }": "livers.per_year ~ count from 0",
    "horizon = 5; centres.a.livers = { starts = [0, 6], values = [1, 2] }": "a.livers ~ year 6",
    "count_existing = true": "count_existing ~ without a burn_in",
    "@T.age = { normal.sd = 30, low = -99 }": "traits.age ~ younger than 0",
    f"{REVIEWS}; groups.g.severity.review_every = 90": "review_every ~ 90 years ~ unit",
    'horizon = 3; groups.g.tests.scan = { every = 6, clear = ["well"] }': "scan ~ never offered",
    "@S.well.to.dead.survival.life_table = { ages = [50, 90], death_rates = [0.01, 0.2] }": (
        "life_table ~ starts at age 50, but is read from age 30"
    ),
    'tables.t = { ages = [60, 70], values = [1, 2] }; @S.well.cost = "t"': "tables.t ~ the young",
    "horizon = 3; @S.ill.surgery.then.died = 0.1; @S.died = {}": "states.died ~ add dead = true",
}
MEANT = [
    "",
    '@S.well.cost = "age"; @X.g.traits.age.normal.mean = 60',
    '@T.frail.chance = "age / 100"; offers.accepted = "1 - frail / 2"; @X.g.traits.age = 70',
    "allocation.suitable = \"age < 60 or organ.part != 'second'\"; @X.offers.split = 0.5",
    "@X.g.start = { ill = 0.5, acute = {} }",
    "@S.well.to.dead.survival.life_table = { ages = [18, 90], death_rates = [0.01, 0.2] }",
    f'{HAZARD} = "organ.age / 50 if grafts > 0 else 1"; @S.well.to.ill.rate = 1',
]


def pattern(phrases):
    return ".*".join(map(re.escape, phrases.split(" ~ ")))


@pytest.mark.parametrize("slip", REFUSED)
def test_refused_before_a_run(slip):
    with pytest.raises(InputError, match=pattern(REFUSED[slip])):
        small(slip)


@pytest.mark.parametrize("slip", STOPPED)
def test_a_run_stops_with_the_key_the_value_and_the_person(slip):
    scenario = small(slip)
    with pytest.raises(InputError, match=pattern(STOPPED[slip])):
        hepabm.run(scenario, 2)


@pytest.mark.parametrize("slip", WARNED)
def test_warned_of(slip):
    (warning,) = small(slip).warnings
    assert re.search(pattern(WARNED[slip]), warning)


@pytest.mark.parametrize("change", MEANT)
def test_what_is_meant_passes_in_silence(change):
    assert small(change).warnings == []


def test_check_refuses_a_file(cli, tmp_path):
    text = small().to_toml().replace("accepted = 0.5", 'accepted = "1 / ofer"')
    (tmp_path / "mine.toml").write_text(text)
    outcome = cli("check", "mine.toml")
    assert outcome.code == 2
    assert re.search(pattern("mine.toml ~ offers.accepted ~ did you mean 'offer'"), outcome.err)


def test_a_trait_may_have_a_name_that_the_tables_use_inwardly():
    traits = "@T.diagnosis.shares = { alcohol = 0.5, viral = 0.5 }; @T.cell = 7; @T.patient = 8"
    result = hepabm.run(small(traits), 2, people=True, spells=True)
    for table in (result.people, result.spells):
        assert table.columns.is_unique
        assert set(table.diagnosis) == {"alcohol", "viral"}
        assert (set(table.cell), set(table.patient), set(table.replication)) == ({7}, {8}, {0, 1})


def test_each_strategy_may_have_labels_and_centres_of_its_own():
    more = "@X = { g.traits.sex.shares = { female = 0, aa = 0.4 }, centres.c.at = [0, 0] }"
    result = hepabm.run(small(more), 2, people=True, spells=True)
    for table in (result.people, result.spells):
        base, other = (rows for _, rows in table.groupby("strategy", observed=True))
        assert (set(base.sex), set(base.centre)) == ({"female", "male"}, {"a", "b"})
        assert (set(other.sex), set(other.centre)) == ({"aa", "male"}, {"a", "b", "c"})
