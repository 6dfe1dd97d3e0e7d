"""Plans against chance under power flow, and providers above them, against plain methods and sums by hand."""

import itertools

import attrs
import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gridward as gw
from support import chain, feeders, lose, near, solve

STRATEGIES = "auto", "enumeration", "backward-induction"
SWITCHING = {"kind": "reconfiguration"}
ANNUITY = 0.1 / (1 - 1.1**-20)


def scenarios(outcomes, cvar=0.0):
    listed = [{"probability": chance, "lines": lines, "period": period} for chance, lines, period in outcomes]
    return {"kind": "scenarios", "scenario": listed, "cvar": cvar}


def hardening(yearly, **keys):
    return {"kind": "hardening", "cost_per_line": yearly / ANNUITY, "life_years": 20, **keys}


def risk(chances, costs, cvar):
    """CVaR as the least of level + E[excess] / (1 - cvar), which is at one of the costs."""
    return min(
        level + sum(p * max(cost - level, 0) for p, cost in zip(chances, costs, strict=True)) / (1 - cvar)
        for level in costs
    )


def best_by_hand(network, outcomes, cvar, switching, yearly, most, periods):
    """Where no limit binds, a bus is served if some path leads to it."""

    def cost(lost, period):
        graph = nx.empty_graph(network.bus)
        usable = (line for line in network.lines if line.id not in lost and (line.closed or switching))
        graph.add_edges_from((line.from_bus, line.to_bus) for line in usable)
        dark = sum(bus.load_mw for bus in network.buses if not nx.has_path(graph, "1", bus.id))
        return 1000 * dark * (periods - period + 1)

    plans = (set(plan) for count in range(most + 1) for plan in itertools.combinations(network.line, count))
    chances = [chance for chance, *_ in outcomes]
    return min(
        yearly * len(plan) + risk(chances, [cost(set(lines) - plan, t) for _, lines, t in outcomes], cvar)
        for plan in plans
    )


@st.composite
def outcomes_on(draw, network):
    losses = st.lists(st.sampled_from(list(network.line)), max_size=3, unique=True)
    drawn = draw(st.lists(st.tuples(st.sampled_from([1, 3, 10]), losses, st.integers(1, 2)), min_size=2, max_size=4))
    return [(weight / sum(one[0] for one in drawn), lines, period) for weight, lines, period in drawn]


RING = chain([0.2, 0.3, 0.1], ties=[(1, 4)])
LEVELS = st.sampled_from([0.0, 0.5, 0.9])


@pytest.mark.parametrize("switching", [False, True])
@pytest.mark.parametrize("most", [0, 2])
@settings(max_examples=4)
@given(outcomes=outcomes_on(RING), cvar=LEVELS, yearly=st.sampled_from([40, 250]))
def test_every_strategy_reaches_the_value_worked_out_by_hand(switching, most, outcomes, cvar, yearly):
    resources = [SWITCHING] * switching + [hardening(yearly, max_lines=most)] * bool(most)
    expected = best_by_hand(RING, outcomes, cvar, switching, yearly, most, periods=2)
    for name in STRATEGIES:
        result = solve(RING, resources, [scenarios(outcomes, cvar)], time={"periods": 2}, solver={"strategy": name})
        assert (result.status, result.objective) == ("optimal", near(expected))
        chances, costs = zip(*((row["probability"], row["cost"]) for row in result.attack["scenarios"]), strict=True)
        assert result.response_cost == near(risk(chances, costs, cvar))


OPTIONS = [
    SWITCHING,
    hardening(60, max_lines=1),
    {"kind": "dg", "size_mw": [0.1, 0.4], "max_units": 1, "fixed_cost": 200, "cost_per_mw": 900},
    {"kind": "bss", "candidates": [3], "max_mva": 0.4, "max_mwh": 0.6, "cost_per_mva": 400, "cost_per_mwh": 600},
    {"kind": "crews", "count_options": [0, 1], "cost_per_crew": 30, "travel_h": 0, "repair_h": 1},
]


@settings(max_examples=12)
@given(feeders(), LEVELS, st.lists(st.booleans(), min_size=5, max_size=5), st.data())
def test_auto_agrees_with_the_extensive_form_where_limits_bind(network, cvar, chosen, data):
    game = network, list(itertools.compress(OPTIONS, chosen)), [scenarios(data.draw(outcomes_on(network)), cvar)]
    quick, plain = (solve(*game, time={"periods": 2}, solver={"strategy": name}) for name in STRATEGIES[:2])
    assert (quick.status, plain.status, quick.objective) == ("optimal", "optimal", near(plain.objective))
    assert quick.lower_bound <= plain.objective + 1e-4 and plain.lower_bound <= quick.objective + 1e-4


def test_the_tail_is_guarded_where_the_mean_is_not():
    def played(cvar):
        outcomes = [(0.05, ["1-2"], 1), (0.45, ["3-4"], 1), (0.5, [], 1)]
        result = solve(chain(), [hardening(40, max_lines=1)], [scenarios(outcomes, cvar)])
        return [row["line"] for row in result.plan["hardening"]], result.objective

    assert played(0) == (["3-4"], near(40 + 0.05 * 600))
    assert played(0.9) == (["1-2"], near(40 + 100))


@pytest.mark.parametrize(("cvar", "switching"), [(0.0, False), (0.0, True), (0.8, True)])
def test_sampled_typhoons_give_the_value_worked_out_from_their_damage(cvar, switching):
    buses = [attrs.evolve(bus, location=(24.48, 118.09 + n / 50)) for n, bus in enumerate(RING.buses)]
    network = attrs.evolve(RING, buses=buses, lines=[attrs.evolve(line, length_km=0.05) for line in RING.lines])
    pole = {"kind": "table", "wind_ms": [0, 100], "probabilities": [0.3, 0.3]}
    storm = {"kind": "typhoon", "mode": "chance", "storms": 20, "cvar": cvar, "pole": pole}
    storm |= {"synthetic": {"deficit_hpa": 60}}
    drawn = [(row["probability"], row["lost"], 1) for row in solve(network, [], [storm]).attack["scenarios"]]
    assert len(drawn) > 4 and sum(chance for chance, *_ in drawn) == near(1)
    expected = best_by_hand(network, drawn, cvar, switching, 60, 1, periods=1)
    for name in STRATEGIES:
        resources = [hardening(60, max_lines=1)] + [SWITCHING] * switching
        result = solve(network, resources, [storm], solver={"strategy": name})
        assert (result.status, result.objective) == ("optimal", near(expected))


def test_probabilities_must_sum_to_one():
    with pytest.raises(gw.InputError, match=r"the probabilities sum to 0\.7"):
        solve(chain(), [], [scenarios([(0.5, ["1-2"], 1), (0.2, [], 1)])])


SOLD = {
    "dg": {"kind": "dg", "size_mw": [0, 1], "candidates": [4], "cost_per_mw": 1e9},
    "bss": {"kind": "bss", "candidates": [4], "max_mva": 1, "max_mwh": 1, "efficiency": 1, "cost_per_mwh": 1e9},
}


@pytest.mark.parametrize("kind", SOLD)
@pytest.mark.parametrize(
    ("attacker", "sold", "best", "unserved"),
    [
        # The first 0.1 MW saves 500 a MW in the mean, the next 0.3 MW saves 200, and the last 0.2 MW saves 50.
        (
            scenarios([(0.05, ["1-2"], 1), (0.15, ["2-3"], 1), (0.3, ["3-4"], 1), (0.5, [], 1)]),
            [0.6, 0.4, 0.1, 0],
            1,
            10,
        ),
        (lose("2-3"), [0.4, 0.4, 0.4, 0], 2, 0),
    ],
    ids=["chance", "fixed"],
)
def test_a_provider_foresees_the_reply_and_receives_what_the_defender_pays(kind, attacker, sold, best, unserved):
    yearly = [40, 150, 450, 1100]
    menu = {"kind": "price-menu", "sells": kind, "prices": [price / ANNUITY for price in yearly]}
    result = solve(chain(), [SOLD[kind]], [attacker], providers=[menu])
    paid = [price * amount for price, amount in zip(yearly, sold, strict=True)]
    assert [row["sold"] for row in result.offers] == near(sold)
    assert [row["paid"] for row in result.offers] == near(paid)
    assert [row["chosen"] for row in result.offers] == [number == best for number in range(4)]
    assert result.payoffs["provider"] == near(max(paid)) == result.costs["plan"][f"{kind}: paid to its provider"]
    assert (result.status, result.payoffs["defender"]) == ("optimal", near(-max(paid) - unserved))


def test_a_provider_with_costs_of_its_own_asks_more():
    outcomes = [(0.2, ["2-3"], 1), (0.3, ["3-4"], 1), (0.5, [], 1)]
    menu = {"kind": "price-menu", "sells": "dg", "prices": [150 / ANNUITY, 450 / ANNUITY], "own_cost": 100 / ANNUITY}
    result = solve(chain(), [SOLD["dg"]], [scenarios(outcomes)], providers=[menu])
    assert [row["payoff"] for row in result.offers] == near([50 * 0.4, 350 * 0.1])
    assert (result.payoffs["provider"], result.plan_cost) == (near(35), near(45))
