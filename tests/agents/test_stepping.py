import mesa
import pytest

from hepabm import InputError, InputWarning, StateModel, TransplantModel, load


def queue(**how):
    return TransplantModel("single-queue", rng=1, **how)


def cohort(**how):
    few = load("sick-sicker").with_changes({"solver": "agents", "cohort_size": 20})
    return StateModel(few, rng=1, **how)


@pytest.mark.parametrize("make", [queue, cohort])
def test_mesas_clock_counts_years(make):
    model = make(step_days=100)
    model.step()
    assert model.time == model.now == pytest.approx(100 / 365.25)
    model.run_until(2)
    assert (model.time, model.now, model.steps) == pytest.approx((2, 2, 8))
    model.run_for(0.5)
    assert (model.time, model.now, model.steps) == pytest.approx((2.5, 2.5, 10))
    with pytest.warns(InputWarning, match="year 1 is past"):
        model.run_until(1)
    with pytest.raises(InputError, match="duration"):
        model.run_for(-1)


def test_a_short_step_changes_no_event():
    cut, whole = queue(step_days=100), queue(step_days=365.25)
    cut.run_until(0.4)
    cut.run_until(1)
    whole.step()
    assert (cut.waiting, cut.transplants) == (whole.waiting, whole.transplants)


def test_running_until_a_far_year_stops_at_the_end():
    model = cohort(step_days=3650)
    model.run_until(1e9)
    assert model.finished


def test_the_batch_runner_gets_each_steps_own_row():
    grid = {"scenario": "single-queue", "step_days": 365.25 / 2}
    rows = mesa.batch_run(
        TransplantModel, grid, max_steps=4, data_collection_period=1, display_progress=False
    )
    assert [row["year"] for row in rows][:4] == [0, 0.5, 1, 1.5]


@pytest.mark.skipif(not hasattr(mesa.Model, "schedule_event"), reason="needs Mesa 3.5")
def test_an_event_is_scheduled_in_years():
    model, seen = queue(step_days=365.25 / 4), []

    def look():
        seen.append(model.now)

    model.schedule_event(look, at=0.6)
    model.run_until(1)
    assert seen == [0.75]
