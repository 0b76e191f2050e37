"""A small programme with traits, centres, offers, splits and a life of states."""

import tomllib

import pandas as pd

import hepabm
from hepabm.files.warnings import listening

REGION = """
model = "transplant"
burn_in = 1
counted_years = 2
horizon = 4
discounting.rate = 0.04
willingness_to_pay = 30000

[parameters]
livers_per_year = { value = 25, range = [15, 35], prior = { gamma = { mean = 25, se = 2 } } }

[centres]
coast = { at = [50, 0], traits = { keen = 1 } }
hills = { at = [52, 3], referrals = 2, traits = { keen = -1 } }

[livers]
per_year = "livers_per_year"
blood = { A = 0.5, O = 0.5 }
traits.age = { uniform = { low = 20, high = 80 } }

[allocation]
rank = ["score - distance / 100 + weight / 1000"]

[offers]
considered = "logistic(2 + centre.keen - distance / 300)"
accepted = "logistic(3 - organ.age / 20)"
most = 4
split = 0.3

[groups.adults]
per_year = 30
blood = { A = 0.5, O = 0.5 }
traits.sex = { shares = { female = 0.5, male = 0.5 } }
traits.age = { uniform = { low = 30, high = 70 } }
traits.weight = "60 if sex == 'female' else 80"
start = { ill = 0.8, well = {} }
severity.scores = { values = [10, 25], shares = [0.5, 0.5] }
severity.review_every = "6 months"
severity.changes = { values = [0, 3], shares = [0.5, 0.5] }
states.well = { utility = 0.9, to.ill = { rate = 1 } }
states.paused = { list = "inactive", cost = 500, to.ill = { rate = 2 } }
states.grafted = { cost = 100, utility = 0.8, to.ill = { rate = 0.1 }, to.dead = { rate = 0.1 } }
states.dead = { dead = true }

[groups.adults.states.ill]
list = "active"
cost = "10 * weight"
utility = 0.5
to = { paused = { rate = 0.5 }, well = { rate = 0.3 }, dead = { rate = "score / 60" } }
surgery = { cost = 9000, then = { dead = 0.05, ill = 0.1, grafted = {} } }

[groups.children]
per_year = 8
blood = { A = 0.5, O = 0.5 }
traits.weight = 20
death_clock = { exponential = { mean = 2 } }
graft_survival = { exponential = { mean = 9 } }
graft_failure = 0.2
relisted_clock = { exponential = { mean = 0.3 } }

[strategies.usual]
"""


def region(changes=None):
    with listening():
        return hepabm.Scenario(tomllib.loads(REGION)).with_changes(changes or {})


def finished(model, **asked):
    model.run_model()
    return model.result(**asked)


def assert_same(ours, theirs):
    assert (ours.totals == theirs.totals).all()
    assert ours.tables.keys() == theirs.tables.keys()
    for name, table in ours.tables.items():
        pd.testing.assert_frame_equal(table, theirs.tables[name], check_exact=True)
