from pathlib import Path


def test_commands(cli):
    Path("t.csv").write_text("Strategy;Cost;Effect\nnew;1.500,5;2\nold;500,5;1,5\n")
    assert cli("icer", "t.csv", "--json").json()["icers"][1]["icer"] == 2000
    assert "2,000" in cli("icer", "t.csv").out
    assert "draw" in cli("voi", "t.csv").err
    Path("t.csv").write_text("strategy,cost,effect\na,1,1\na,2,2\n")
    assert "cell A3" in cli("icer", "t.csv").err
    Path("t.csv").write_text("cost_a,effect_a,cost_b,effect_b\n0,0,1,0\n0,0,1,2\n")
    assert cli("voi", "t.csv", "--wtp", 2, "--json").json()["evpi"][0]["evpi"] == 0.5
    assert "depends on the willingness to pay" in cli("voi", "t.csv").out
