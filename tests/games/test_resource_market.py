import signal

import numpy as np
import pytest

import gridward as gw
from gridward_plugins.routing import search
from support import near

SMALLER = {"attacker.storms": 20}
ONE_PRICE = SMALLER | {"provider.prices_per_mwh": [1000]}


def play(settings, strategy=None, **keys):
    if strategy:
        settings = settings | {"solver.strategy": {"kind": strategy, "marginal_revenue": False, **keys}}
    return gw.solve(gw.load_study("resource-market", settings))


@pytest.fixture(scope="module")
def market():
    return play(SMALLER)


@pytest.fixture(scope="module")
def proved():
    return play(ONE_PRICE, "exact-routing")


def test_the_provider_takes_its_best_price_and_demand_falls_with_the_price(market):
    assert market.status == "optimal"
    sold = [row["sold"] for row in market.offers]
    assert sold == sorted(sold, reverse=True) and sold[0] > sold[-1]
    assert market.payoffs["provider"] == max(row["payoff"] for row in market.offers) > 0


def test_returns_diminish_and_the_table_holds_the_best_reply_to_every_price(market):
    loss = np.array([row["loss"] for row in market.plan["marginal_revenue"]]).reshape(3, 11)
    assert all(row["proved"] for row in market.plan["marginal_revenue"])
    by_energy, by_crew = -np.diff(loss, axis=1), -np.diff(loss, axis=0)
    assert (by_energy[:, 0] > by_energy[:, -1]).all() and (by_energy >= 0).all()
    assert (by_crew[0] > by_crew[1]).all() and (by_crew >= 0).all()
    for offer in market.offers:
        total = loss + offer["price"] * np.arange(11) + 5000 * np.arange(1, 4)[:, None]
        assert total.min() == near(offer["defender_cost"])


def test_reconfiguration_lowers_the_cost(proved):
    assert play(ONE_PRICE | {"reconfiguration.enabled": False}, "greedy-best").lower_bound > proved.objective


@pytest.mark.parametrize("cvar", [0, 0.8])
def test_halving_the_energies_agrees_with_one_mixed_integer_program(cvar, monkeypatch):
    found = []
    for few in (0, 10**6):
        monkeypatch.setattr(search, "_FEW_CHOICES", few)
        found.append(play(ONE_PRICE | {"attacker.cvar": cvar}, "exact-routing"))
    assert [result.status for result in found] == ["optimal"] * 2
    assert found[0].objective == near(found[1].objective)


def test_the_swarm_repeats_itself_and_brackets_the_optimum(proved):
    first, second = (play(ONE_PRICE, "particle-swarm", particles=4, flights=2) for _ in range(2))
    assert (first.objective, first.plan) == (second.objective, second.plan)
    assert first.status == "heuristic"
    assert first.lower_bound < proved.objective < first.objective


def test_a_time_limit_leaves_a_plan_for_every_offer(proved):
    result = play(SMALLER | {"provider.prices_per_mwh": [1000, 10**6], "solver.time_limit_s": 1e-3})
    assert result.status == "time-limit"
    assert len(result.offers) == 2
    assert result.lower_bound <= proved.objective <= result.objective == near(result.upper_bound)


def test_ctrl_c_keeps_the_best_plan_so_far(proved):
    def press(entry):
        if entry.number == 1:
            signal.raise_signal(signal.SIGINT)

    result = gw.solve(gw.load_study("resource-market", ONE_PRICE), watcher=press)
    assert (result.status, result.notes[0]) == ("time-limit", "Stopped by Ctrl-C.")
    assert result.lower_bound <= proved.objective <= result.objective == near(result.upper_bound)


def test_the_game_moves_to_another_network():
    result = gw.solve(gw.load_study("resource-market", {"attacker.storms": 5, "network.span_km": 100}, network="rts24"))
    assert result.status == "optimal"
    assert result.plan["crews"][0]["crews"] in (1, 2, 3)
