"""Long runs keep their replications in a file, and give the numbers that short ones would."""

import errno
import io
import pickle
import tempfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hepabm
from hepabm.economics.estimates import pooled_mean_and_se, ratio_and_se
from hepabm.files.warnings import listening
from hepabm.results import spools
from hepabm.results.findings import differing_tables
from hepabm.transplant.output import tables


@pytest.fixture
def cramped(monkeypatch):
    monkeypatch.setattr(spools, "IN_MEMORY", 2_000)
    monkeypatch.setattr(spools, "BLOCK", 6_000)


@given(st.lists(st.integers(1, 9), min_size=2, max_size=6), st.sampled_from([0, 1e8]))
def test_pooled_blocks_give_the_mean_and_error_of_all_their_rows(sizes, centre):
    samples = centre + np.random.default_rng(sizes).normal(size=(sum(sizes), 3))
    mean, se = pooled_mean_and_se(np.split(samples, np.cumsum(sizes)[:-1]))
    np.testing.assert_allclose(mean, samples.mean(axis=0), 1e-14, 1e-14)
    np.testing.assert_allclose(se, samples.std(axis=0, ddof=1) / len(samples) ** 0.5, 1e-6)


def test_waits_by_blocks_are_the_ratio_of_means(cramped):
    samples = np.random.default_rng(1).gamma(2, size=(500, 1, 2, 4, 2))
    everyone = tables.waits(["a"], ["x", "y"], samples).iloc[-1]
    patients, days = samples.sum(axis=(1, 2, 3)).T
    np.testing.assert_allclose([everyone.days, everyone.days_se], ratio_and_se(days, patients))


def test_a_run_in_a_file_is_the_run_in_memory(request, tmp_path):
    short = hepabm.run("norway", 30, years=True)
    short.frames()
    request.getfixturevalue("cramped")
    long = hepabm.run("norway", 30, years=True, out=tmp_path)
    loaded = hepabm.load_run(tmp_path)
    assert not (long.totals.flags.owndata or loaded.totals.flags.owndata)
    for other in (long, loaded, pickle.loads(pickle.dumps(long))):
        np.testing.assert_array_equal(other.totals, short.totals)
        np.testing.assert_array_equal(other.samples("net_benefit"), short.samples("net_benefit"))
        assert not differing_tables(short, other)
    with np.load(tmp_path / "arrays.npz") as arrays:
        np.testing.assert_array_equal(arrays["totals"], short.totals)


def test_an_array_outlives_its_spool_and_keeps_what_is_written_to_it(cramped):
    spool, rows = spools.Spool(), np.arange(9_000.0).reshape(-1, 3)
    spool.add(rows)
    early = spool.array()
    spool.add(-rows)
    late = spool.array()
    del spool
    late[-1] = 7
    np.testing.assert_array_equal(spools.gathered(early, np.negative), -rows)
    assert len(list(spools.blocks(late))) > 1
    np.testing.assert_array_equal(late, [*rows, *-rows[:-1], [7, 7, 7]])


@pytest.mark.parametrize("room", [0, 100, 5_000])
def test_a_full_disk_loses_no_row(cramped, monkeypatch, tmp_path, room):
    class Small(io.FileIO):
        def write(self, data):
            if self.tell() == room:
                raise OSError(errno.ENOSPC, "No space left on device")
            return super().write(data[: room - self.tell()])

    monkeypatch.setattr(tempfile, "TemporaryFile", lambda **_: Small(tmp_path / "spool", "w+"))
    spool, rows = spools.Spool(), np.arange(900.0).reshape(-1, 3)
    with listening() as said:
        for some in np.split(rows, 10):
            spool.add(some)
    np.testing.assert_array_equal(spool.array(), rows)
    assert ["TMPDIR" in warning for warning in said] == [True]
