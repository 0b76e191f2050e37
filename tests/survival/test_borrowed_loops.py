import pytest
from scipy import special

from hepabm._core.event_times import EventTimes
from hepabm.scenario.language.fields import validate
from hepabm.scenario.sections.distributions import Distribution
from hepabm.survival.event_times import pieces


def test_an_error_that_scipy_sets_in_the_core_is_raised():
    lognormal = validate(Distribution, {"lognormal": {"meanlog": 0, "sdlog": 1}})
    times = EventTimes([pieces(lognormal)])
    with special.errstate(all="raise"):
        with pytest.raises(special.SpecialFunctionError, match="domain"):
            times.at_survival(0, [0.5, 2])
        assert times.at_survival(0, [0.5]) == pytest.approx(1)
