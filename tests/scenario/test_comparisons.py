import pytest

from hepabm.scenario.language.expressions import parse


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 < 2 <= 2", 1),
        ("3 > 2 > 2", 0),
        ("0.1 * 3 == 0.3", 1),
        ("5 if 0.1 + 0.2 > 0.3 else 7", 7),
        ("floor(0.7 / 0.1) + ceil(0.1 * 3 / 0.3)", 8),
        ("-(1 < 2)", -1),
    ],
)
def test_comparisons_and_rounding_forgive_binary_fractions(text, value):
    assert parse(text)({}) == value
