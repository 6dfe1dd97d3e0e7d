"""Islands, the greedy rules, providers and messages. Values are derived by hand."""

import pytest

import gridward as gw
from support import REFERENCE, chain, command, lose, n_k, near, solve

CREW = {"kind": "crews", "travel_h": 1, "repair_h": 2}
SWITCHES = {"kind": "reconfiguration"}
ENERGY = {"kind": "reserve-energy", "candidates": [3, 4], "max_mwh": 3}


def play(network, resources, attacker, **sections):
    return solve(network, resources, [attacker], {"physics": "connectivity"}, **sections)


def chance(*outcomes):
    return {"kind": "scenarios", "scenario": [{"probability": p, "lines": lines} for p, lines in outcomes]}


def test_scenario_a_goes_from_seven_islands_to_three():
    before, after = (
        gw.solve(gw.load_study(REFERENCE / "repair.toml", {"reconfiguration.enabled": on})) for on in (False, True)
    )
    assert [len(result.response["islands"]) for result in (before, after)] == [7, 3]
    assert before.response["switching"] == []
    assert {row["line"] for row in after.response["switching"]} == {"21-8", "12-22", "18-33", "25-29"}
    assert after.objective < before.objective


def test_an_island_is_dark_from_the_end_of_its_energy_until_its_whole_path_is_repaired():
    crew = CREW | {"count": 2, "line_repair_h": {"1-2": 4}}
    result = play(chain(), [crew, {"kind": "reserve-energy", "mwh": {4: 0.6}}], lose("1-2", "2-3"))
    assert result.response["islands"] == [
        {"buses": ["2"], "load_mw": 0.2, "stored_mwh": 0, "dark_from_h": 0, "restored_h": 5},
        {"buses": ["3", "4"], "load_mw": 0.4, "stored_mwh": 0.6, "dark_from_h": 1.5, "restored_h": 5},
    ]
    assert result.response["energy_not_served"] == [
        {"class": "ordinary", "demand_mwh": near(3), "not_served_mwh": near(2.4), "cost": near(2400)}
    ]


def test_supply_comes_by_the_tie_nearest_to_the_substation_and_only_by_one_with_a_switch():
    network = chain([0.1] * 4, ties=[(3, 5), (1, 4)])
    for switches, closed in ((SWITCHES, "1-4"), (SWITCHES | {"switchable": ["3-5"]}, "3-5")):
        result = play(network, [switches], lose("3-4"))
        assert (result.status, result.objective) == ("optimal", 0)
        assert result.response["switching"] == [{"line": closed, "action": "close"}]


@pytest.mark.parametrize(
    ("strategy", "order"),
    [
        ("greedy-distance", "243"),
        ("greedy-effect", "342"),
        ("greedy-efficiency", "423"),
        ("greedy-best", "243"),
        ("particle-swarm", "243"),
    ],
)
def test_each_rule_takes_its_own_fault_first(strategy, order):
    buses = [gw.Bus("1", substation=True), gw.Bus("2", 0.2), gw.Bus("3", 0.5), gw.Bus("4", 0.4)]
    star = gw.Network(buses, [gw.Line("1", bus) for bus in "234"])
    trips = {"depot": {"1-2": 0.5, "1-3": 1, "1-4": 1}, "1-2": {"1-3": 2, "1-4": 1}, "1-3": {"1-4": 2}}
    crew = {"kind": "crews", "travel_h": trips, "repair_h": 1, "line_repair_h": {"1-3": 9}}
    result = play(star, [crew], lose("1-2", "1-3", "1-4"), solver={"strategy": strategy})
    assert "".join(row["site"][-1] for row in result.response["repairs"]) == order


def test_crews_can_go_by_road():
    roads = {"along_lines_km": 15, "speed_km_per_h": 30}
    result = play(chain(), [{"kind": "crews", "repair_h": 2}], lose("3-4"), roads=roads)
    assert result.objective == near(100 * (1 + 2))


def test_marginal_revenue_is_the_loss_avoided():
    """One crew restores bus 3 at 3 h and bus 4 at 6 h; two restore both at 3 h."""
    result = play(chain(), [CREW | {"count_options": [1, 2]}, ENERGY | {"max_mwh": 2}], lose("2-3", "3-4"))
    table = {(row["crews"], row["energy_mwh"]): row for row in result.plan["marginal_revenue"]}
    assert [table[1, mwh]["loss"] for mwh in (0, 1, 1.6)] == near([1500, 500, 0])
    assert [table[1, mwh]["revenue_per_mwh"] for mwh in (0.2, 1.6, 1.8)] == near([1000, 500, 0])
    assert [table[2, mwh]["revenue_per_crew"] for mwh in (0, 1.4)] == near([300, 100])
    placed = [row["placed_mwh"] for row in result.plan["placement"] if (row["crews"], row["energy_mwh"]) == (2, 1.2)]
    assert placed == near([0.9, 0.3])


@pytest.mark.parametrize(
    ("provider", "sold", "paid"),
    [
        ({"kind": "fixed-price", "price_per_mwh": 400}, 1.2, 480),
        ({"kind": "price-menu", "prices_per_mwh": [200, 400, 800, 1200]}, 0.9, 720),
        ({"kind": "price-curve", "prices_per_mwh": [100, 2000], "up_to": [0.5]}, 0.5, 50),
        ({"kind": "price-curve", "prices_per_mwh": [1100, 100], "up_to": [0.4]}, 1.2, 520),
        ({"kind": "price-curve", "prices_per_mwh": [3000, 100], "up_to": [0.4]}, 0, 0),
    ],
)
def test_what_the_defender_pays_the_provider_receives(provider, sold, paid):
    """The first 0.9 MWh are each worth 1000; 0.3 more serve only in the first scenario, and are worth 500."""
    storms = chance((0.5, ["2-3"]), (0.5, ["2-3", "3-4"]))
    resources = [CREW | {"count": 2}, ENERGY | {"candidates": [3]}]
    result = play(chain(), resources, storms, providers=[provider | {"sells": "reserve-energy"}])
    assert result.status == "optimal"
    assert sum(row["energy_mwh"] for row in result.plan["reserve_energy"]) == near(sold)
    assert [result.payoffs["provider"], result.plan_cost] == near([paid, paid])
    assert sum(result.payoffs.values()) == near(0)


def test_no_player_gains_by_changing_one_move():
    def changed(settings):
        quick = {"solver.strategy": {"kind": "auto-routing", "marginal_revenue": False}}
        return gw.solve(gw.load_study(REFERENCE / "provider.toml", quick | settings))

    result = changed({})
    price = next(row["price"] for row in result.offers if row["chosen"])
    for row in result.offers:
        alone = changed({"provider.prices_per_mwh": [row["price"]]})
        assert alone.payoffs["provider"] == near(row["payoff"])
        assert row["payoff"] <= result.payoffs["provider"]
    crews = result.plan["crews"][0]["crews"]
    energy = {row["bus"]: row["energy_mwh"] for row in result.plan["reserve_energy"]}
    moves = [(n, energy) for n in (1, 2, 3)]
    moves += [(crews, energy | {bus: mwh + step}) for bus, mwh in energy.items() for step in (-0.5, 0.5)]
    costs = [
        price * sum(mwh.values())
        + changed(
            {"provider.enabled": False, "crews.count_options": [n]}
            | {"reserve-energy.candidates": [], "reserve-energy.mwh": mwh}
        ).objective
        for n, mwh in moves
    ]
    assert min(costs) == costs[crews - 1] == near(result.objective)


def test_a_plan_avoids_an_endless_outage_where_it_can():
    crews = CREW | {"count_options": [0, 1], "cost_per_crew": 10**6}
    assert play(chain(), [crews], lose("3-4")).objective == near(10**6 + 300)
    assert play(chain(ties=[(1, 4)]), [crews, SWITCHES], lose("3-4")).objective == 0
    hardening = {"kind": "hardening", "cost_per_line": 10, "life_years": 1}
    assert play(chain(), [hardening], n_k(1), economics={"interest_rate": 0}).objective == near(30)


def test_an_unreachable_fault_is_left_if_another_path_can_be_repaired():
    crew = CREW | {"travel_h": {"depot": {"1-4": 1}}}
    result = play(chain(ties=[(1, 4)]), [crew, SWITCHES], lose("2-3", "1-4"))
    assert [row["site"] for row in result.response["repairs"]] == ["1-4"]
    assert (result.status, result.objective) == ("optimal", near(1200))


@pytest.mark.parametrize(
    ("resources", "attacker", "message"),
    [
        ([CREW], chance((0.5, ["1-2"]), (0.4, ["2-3"])), "probabilities sum to 0.9"),
        ([CREW | {"count": 0}], lose("2-3"), "zero crews repair nothing"),
        ([ENERGY], lose("2-3"), "bus 3, 4 would stay dark for ever: there is no crew.*'crews'"),
        ([CREW | {"travel_h": {"depot": {"1-2": 1}}}], lose("1-2", "3-4"), "bus 4 .* no crew can reach line 3-4"),
        ([CREW | {"travel_h": {"depot": {"1-2": 1, "3-4": 1}}}], lose("1-2", "3-4"), "from fault to fault"),
        ([CREW, CREW], lose("2-3"), "one kind of crew"),
        ([{"kind": "demand-response", "blocks": [{"share": 1, "cost_per_mwh": 1}]}], lose("2-3"), "needs power flow"),
    ],
)
def test_a_game_without_an_answer_gets_a_clear_message(resources, attacker, message):
    with pytest.raises(gw.InputError, match=message):
        play(chain(), resources, attacker)


def test_load_that_is_never_supplied_is_refused_and_an_empty_bus_is_not():
    def network(mw):
        return gw.Network([*chain().buses, gw.Bus("9", mw)], chain().lines)

    with pytest.raises(gw.InputError, match=r"even with no line lost.* bus 9"):
        play(network(0.1), [CREW], lose("3-4"))
    assert play(network(0), [CREW], lose("3-4")).objective == near(300)


def test_too_many_attacks_are_refused_with_their_number():
    with pytest.raises(gw.InputError, match=r"510,416 attacks.*max_attacks"):
        play("ieee33", [CREW, SWITCHES], n_k(5))


def test_a_time_limit_amid_the_attacks_reports_the_worst_seen_and_no_upper_bound():
    result = play("ieee33", [CREW], n_k(2), solver={"time_limit_s": 1e-6})
    assert (result.status, result.upper_bound) == ("time-limit", None)
    assert result.attack["lines"] and result.objective > 0


def test_the_command_prints_the_response():
    done = command("solve", REFERENCE / "repair.toml")
    assert done.code == 0
    assert all(title in done.out for title in ("Switching", "Islands after switching", "Repairs", "20,190.60"))
