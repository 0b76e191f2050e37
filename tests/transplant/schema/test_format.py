from pathlib import Path

import pytest

import hepabm


def test_a_format_1_file_means_what_it_did_when_released(tmp_path):
    scenario = hepabm.load(Path(__file__).with_name("format-1.toml"))
    result = hepabm.run(scenario, 5)
    assert result.samples("cost_discounted").sum(0) == pytest.approx([92185177.2, 101033206.3])
    assert result.samples("qalys_discounted").sum(0) == pytest.approx([4456.11812, 5739.06075])

    (tmp_path / "again.toml").write_text(scenario.to_toml(), "utf-8")
    assert hepabm.load(tmp_path / "again.toml") == scenario
