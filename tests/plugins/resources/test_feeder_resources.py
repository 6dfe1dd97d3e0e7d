"""Values here are derived by hand."""

import pytest

import gridward as gw
from support import chain, lose, n_k, near, solve


def test_every_load_is_shed_when_every_line_is_lost():
    assert solve(chain(), attackers=[lose("1-2", "3-2", "3-4")]).objective == near(600)


def test_classes_and_profiles_price_each_period():
    classes = [{"name": "ward", "buses": [3], "share": 0.5, "shed_cost_per_mwh": 5000}]
    load = {"shed_cost_per_mwh": 1000, "profile": [1, 0.5, 0], "class": classes}
    result = solve(chain(), attackers=[lose("2-3", period=2)], load=load, time={"step_h": 2})
    lost = {row["class"]: row["not_served_mwh"] for row in result.response["energy_not_served"]}
    assert (lost, result.objective) == (near({"ordinary": 0.25, "ward": 0.15}), near(1000))


def test_the_voltage_band_sheds_load():
    # The drop is 0.1 p + 0.1 p / 2, so at most 2/3 MW arrives.
    assert solve(chain([1.0], impedance=0.1)).objective == near(1000 / 3)


def test_a_generator_is_sized_and_paid_for_yearly():
    unit = {"kind": "dg", "size_mw": [0.1, 0.7], "candidates": [4], "fixed_cost": 100, "cost_per_mw": 1000}
    result = solve(chain(), [unit | {"upkeep_per_year": 7}], [n_k(1)], economics={"interest_rate": 0.1})
    assert result.plan["generators"] == [{"bus": "4", "size_mw": near(0.6), "yearly_cost": near(700 * 0.11746 + 7)}]


def test_an_existing_unit_runs_at_its_fuel_cost():
    unit = {"kind": "dg", "existing_mw": {4: 0.25}, "fuel_cost_per_mwh": 100}
    assert solve(chain(), [unit], [lose("2-3")]).objective == near(25 + 150)


def test_demand_response_relieves_ordinary_load_in_blocks():
    blocks = [{"share": 0.75, "cost_per_mwh": 100}, {"share": 0.75, "cost_per_mwh": 200}]
    assert solve(chain(), [{"kind": "demand-response", "blocks": blocks}], [lose("3-4")]).objective == near(12.5)


def test_a_tie_is_closed_only_where_it_has_a_switch_and_no_more_is_switched():
    network = chain(ties=[(1, 4), (1, 3)])
    result = solve(network, [{"kind": "reconfiguration", "switchable": ["4-1"]}], [lose("2-3")])
    assert (result.objective, result.response["switching"]) == (0, [{"period": 1, "line": "1-4", "action": "close"}])
    assert solve(network, [{"kind": "reconfiguration", "switchable": ["3-4"]}], [lose("2-3")]).objective == near(400)


def test_a_held_switching_does_not_change():
    game = chain(ties=[(1, 4)]), [{"kind": "reconfiguration", "hold": True}], [lose("2-3", period=2)]
    result = solve(*game, time={"periods": 2})
    assert (result.objective, {row["period"] for row in result.response["switching"]}) == (0, {1})


def test_a_loop_without_switches_is_refused():
    network = gw.Network([gw.Bus("1", substation=True), gw.Bus("2", 1)], [gw.Line("1", "2"), gw.Line("2", "1")])
    with pytest.raises(gw.InputError, match=r"switchable: lines 1-2, 2-1#2 close a loop"):
        solve(network, [{"kind": "reconfiguration", "switchable": []}])


def test_a_negative_load_feeds_its_island_and_is_turned_down_for_nothing():
    assert solve(chain([0.2, 0.3, -0.1]), attackers=[lose("2-3")]).objective == near(200)
    assert solve(chain([0.2, 0.3, -0.9]), attackers=[lose("2-3")]).objective == near(0)
