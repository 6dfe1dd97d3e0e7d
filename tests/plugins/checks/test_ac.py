import importlib.util
import math

import attrs
import pytest

import gridward as gw
from support import REGISTRY, chain, lose, near, solve, study

pytest.importorskip("pandapower")


def checked(*args, **keys):
    return solve(*args, checks=["ac"], **keys).response


def test_the_intact_feeder_gives_the_published_losses_and_voltage():
    response = checked("ieee33")
    (summary,), (island,) = response["ac_check"], response["ac_islands"]
    assert (round(summary["peak_losses_kw"], 2), round(summary["lowest_voltage_pu"], 4)) == (202.68, 0.9131)
    linear = min(row["voltage_pu"] for row in response["voltages"])
    assert summary["voltage_error_pu"] == pytest.approx(linear - summary["lowest_voltage_pu"], abs=1e-7)
    assert (island["lowest_at"], island["size"], response["ac_violations"]) == ("18", 33, [])


def test_one_line_matches_the_closed_form_and_breaks_every_limit_that_binds():
    p, r = 1.0, 0.05
    network = gw.Network(
        [gw.Bus("1", substation=True), gw.Bus("2", p, voltage_pu=(0.95, 1.05))],
        [gw.Line("1", "2", r, 0.0, rating_mw=p)],
        [gw.Generator("1", max_mw=p)],
    )
    voltage = (1 + math.sqrt(1 - 4 * r * p)) / 2
    response = checked(network)
    assert [(row["limit"], row["at"], row["value"], row["allowed"]) for row in response["ac_violations"]] == [
        ("voltage (p.u.)", "bus 2", near(voltage), 0.95),
        ("rating (MVA)", "line 1-2", near(p / voltage), p),
        ("supply (MW)", "bus 1", near(p / voltage), p),
    ]
    assert response["ac_check"][0]["loading_error_percent"] == near(100 * (1 / voltage - 1))


def test_each_energised_island_and_period_is_checked_and_a_dark_one_is_not():
    unit = {"kind": "dg", "candidates": [4], "size_mw": [0.5, 0.5], "fixed_cost": 1, "cost_per_mw": 0}
    load = {"profile": [1.0, 0.5]}
    response = checked(chain((0.2, 0.3, 0.1, 0.1, 0.1)), [unit], [lose("2-3", "4-5")], load=load)
    rows = response["ac_islands"]
    assert [(row["period"], row["slack"]) for row in rows] == [(1, "1"), (1, "4"), (2, "1"), (2, "4")]
    assert rows[1]["losses_kw"] == pytest.approx(1000 * 0.01 * (0.3**2 + 0.15**2), rel=0.01)
    assert rows[1]["lowest_voltage_pu"] == pytest.approx(1, abs=0.005)
    assert response["ac_check"][0]["peak_losses_kw"] == near(rows[0]["losses_kw"] + rows[1]["losses_kw"])
    assert response["ac_violations"] == []


def test_an_island_with_no_solution_does_not_hide_the_others():
    buses = [gw.Bus("1", substation=True), gw.Bus("2", 1.0), gw.Bus("3", substation=True), gw.Bus("4", 0.1)]
    lines = [gw.Line("1", "2", 0.4, 0.0), gw.Line("3", "4", 0.0, 0.0)]
    response = checked(gw.Network(buses, lines, [gw.Generator("1"), gw.Generator("3")]), grid={"voltage_pu": [0.5, 1]})
    assert [row["converged"] for row in response["ac_islands"]] == [False, True]
    assert [(row["limit"], row["at"]) for row in response["ac_violations"]] == [
        ("no AC solution found", "island of bus 1")
    ]
    assert (response["ac_check"][0]["not_converged"], response["ac_check"][0]["limits_broken"]) == (1, 0)


def test_a_tap_divides_the_voltage():
    network = chain((0.001,))
    response = checked(attrs.evolve(network, lines=[attrs.evolve(network.lines[0], tap=1.05)]))
    assert response["ac_check"][0]["lowest_voltage_pu"] == near(1 / 1.05)


def test_the_regulators_of_the_123_bus_feeder_converge(public_data):
    pytest.importorskip("opendssdirect")
    (summary,) = checked(str(public_data / "opendss/123Bus/Run_IEEE123Bus.DSS"))["ac_check"]
    assert summary["not_converged"] == 0 and 0.95 < summary["lowest_voltage_pu"] <= 1


def test_a_split_bus_is_two_nodes():
    buses = [gw.Bus("1", substation=True), gw.Bus("2", 1.0, 0.2), gw.Bus("3", 1.0)]
    lines = [gw.Line("1", "2", 0, 0.01, 1.1), gw.Line("2", "3", 0, 0.01), gw.Line("1", "3", 0, 0.1, 1.1)]
    network = gw.Network(buses, lines, [gw.Generator("1")])
    response = checked(network, [{"kind": "nto", "buses": [2]}], grid={"physics": "dc"})
    assert response["splits"] and response["ac_islands"][0]["size"] == 4
    summary = response["ac_check"][0]
    assert (summary["flow_error_mva"], summary["voltage_error_pu"]) == (near(0), None)
    assert any("no voltages or reactive power" in row["note"] for row in response["ac_notes"])


def test_it_says_that_connectivity_cannot_be_checked():
    response = checked(chain(), grid={"physics": "connectivity"})
    assert "ac_check" not in response and "Nothing was checked" in response["ac_notes"][0]["note"]


def test_a_missing_pandapower_is_named_before_the_solve(monkeypatch):
    find, rounds = importlib.util.find_spec, []
    monkeypatch.setattr(importlib.util, "find_spec", lambda name, *more: None if name == "pandapower" else find(name))
    with pytest.raises(gw.InputError, match=r"checks?\[.*gridward\[pandapower\]"):
        gw.solve(study(chain(), checks=["ac"]), registry=REGISTRY, watcher=rounds.append)
    assert rounds == []
