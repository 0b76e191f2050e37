from hepabm.cli.options import varied


def test_values_on_the_command_line():
    assert varied("", ["a=0:0.3:0.1, 5", "b=1:3", "c"]) == {
        "a": [0, 0.1, 0.2, 0.3, 5],
        "b": [1, 2, 3],
        "c": None,
    }
