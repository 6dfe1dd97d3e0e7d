import gridward as gw
from support import REFERENCE


def test_the_three_cases_are_the_reference_studies():
    for case, name in ((1, "dg-n4-plain"), (2, "dg-n4-switching"), (3, "dg-n4")):
        game, reference = gw.load_study("dg-siting", {"case": case}), gw.load_study(REFERENCE / f"{name}.toml")
        assert game.as_table() | {"name": ""} == reference.as_table() | {"name": ""}


def test_cost_falls_with_each_operating_measure():
    smaller = {"attacker.budget": 2, "dg.candidates": [8, 15, 24, 30]}
    first, second, third = (
        gw.solve(gw.load_study("dg-siting", smaller | {"case": case})).objective for case in (1, 2, 3)
    )
    assert first > second > third
