"""Crews, trucks, roads and linear AC flow, against brute force and the equations of Yao et al. 2023."""

import functools
import itertools
import math

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gridward as gw
from support import chain, feeders, lose, near, solve

TINY = 1e-6
PERIODS = 9
SPEED = 10


def star(*loads):
    buses = [gw.Bus("1", substation=True), *(gw.Bus(str(n), mw) for n, mw in enumerate(loads, 2))]
    return gw.Network(buses, [gw.Line("1", bus.id, 0.001, 0.001) for bus in buses[1:]], [gw.Generator("1")])


def crews(**keys):
    return {"kind": "crews", "repair_h": 1, **keys}


def trucks(**keys):
    return {"kind": "mess", "power_mw": 0.2, "reactive_mvar": 0.2, "energy_mwh": 0.4, "efficiency": 1, **keys}


@st.composite
def trees(draw):
    count = draw(st.integers(4, 5))
    loads = [gw.Bus(str(n), draw(st.sampled_from([0.1, 0.3, 0.7]))) for n in range(2, count + 1)]
    lines = [gw.Line(str(draw(st.integers(1, n - 1))), str(n), 0.001, 0.001) for n in range(2, count + 1)]
    return gw.Network([gw.Bus("1", substation=True), *loads], lines, [gw.Generator("1")])


@st.composite
def ways(draw, network, places, periods):
    """The resource's keys, the study's roads, and the whole hours of a trip. `places` gives each place's buses."""
    kind = draw(st.sampled_from(["table", "roads", "number"]))
    if kind == "number":
        hours = draw(st.sampled_from([1, 0.4, 1.2]))
        return {"travel_h": hours}, None, lambda *_: math.ceil(hours)
    if kind == "table":
        times = {pair: draw(st.sampled_from([1, 0.5, 2, 5, None])) for pair in itertools.combinations(places, 2)}
        table = {a: {b: hours for (start, b), hours in times.items() if start == a and hours} for a in places}
        return {"travel_h": table}, None, lambda a, b, _: math.ceil(times.get((a, b)) or times.get((b, a)) or 99)
    traffic = [draw(st.sampled_from([0.5, 2.0, 4.0])) for _ in range(periods)]
    km = {(line.from_bus, line.to_bus): draw(st.sampled_from([4, 9, 25])) for line in network.lines}
    bypass = "1", network.buses[-1].id
    listed = [{"between": list(ends), "km": length} for ends, length in km.items()]
    listed.append({"between": list(bypass), "km": 15, "traffic": 3, "capacity": 2})

    @functools.cache
    def trip(start, end, t):
        graph = nx.MultiGraph([(*ends, {"weight": length * max(traffic[t - 1], 1)}) for ends, length in km.items()])
        graph.add_edge(*bypass, weight=22.5)
        apart = nx.floyd_warshall(graph)
        return math.ceil(min(apart[a][b] for a in places[start] for b in places[end]) / SPEED)

    return {}, {"speed_km_per_h": SPEED, "traffic": traffic, "road": listed}, trip


@st.composite
def repairs(draw):
    network, rule = draw(trees()), draw(st.sampled_from(["line", "both-ends"]))
    lost = draw(st.permutations(network.lines))[: draw(st.sampled_from([3, 4, 2, 1])) if rule == "line" else 2]
    sites = {line.id: [line.id] if rule == "line" else [line.from_bus, line.to_bus] for line in lost}
    places = {site: tuple(site.split("-")) for listed in sites.values() for site in listed}
    keys, roads, trip = draw(ways(network, {"depot": ("1",)} | places, PERIODS))
    repair_h, count = draw(st.sampled_from([1, 1.5, 3])), draw(st.sampled_from([1, 2]))
    game = {
        "network": network,
        "resources": [crews(count=count, rule=rule, repair_h=repair_h, **keys)],
        "attackers": [lose(*sites, period=draw(st.integers(1, 2)))],
        "time": {"periods": PERIODS},
        "roads": roads,
    }
    return game, sites, math.ceil(repair_h / (1 if rule == "line" else 2)), trip


def arrival(trip, start, end, free):
    return min((t + trip(start, end, t) for t in range(free, PERIODS + 1)), default=99)


@given(repairs())
def test_crews_take_the_best_routes_and_no_line_conducts_early(drawn):
    game, sites, work, trip = drawn
    network, struck, count = game["network"], game["attackers"][0]["period"], game["resources"][0]["count"]

    def conducts(line, t, done):
        return t < struck or all(done.get(site, 99) <= t for site in sites.get(line, ()))

    def cost(done):
        dark = 0
        for t in range(1, PERIODS + 1):
            lit = {"1"}
            for line in network.lines:  # Each line is listed after the one that feeds it.
                lit |= {line.to_bus} if line.from_bus in lit and conducts(line.id, t, done) else set()
            dark += sum(bus.load_mw for bus in network.buses if bus.id not in lit)
        return 1000 * dark

    def driven(routes):
        done = {}
        for route in routes:
            for start, end in itertools.pairwise(["depot", *route]):
                done[end] = arrival(trip, start, end, done.get(start, struck)) + work
        return done

    orders = itertools.permutations({site for listed in sites.values() for site in listed})
    splits = ((order[:cut], order[cut:]) for order in orders for cut in range(len(order) if count > 1 else 1))
    result = solve(**game)
    assert (result.status, result.objective) == ("optimal", near(min(cost(driven(routes)) for routes in splits)))

    done, where = {}, dict.fromkeys(range(1, count + 1), "depot")
    for row in sorted(result.response["repairs"], key=lambda row: row["first_period"]):
        start, site = where[row["crew"]], row["site"]
        assert site not in done and row["first_period"] >= arrival(trip, start, site, done.get(start, struck))
        assert row["last_period"] + 1 == row["first_period"] + work
        where[row["crew"]], done[site] = site, row["last_period"] + 1
    for row in result.response["flows"]:
        assert row["closed"] == conducts(row["line"], row["period"], done)
        assert row["closed"] or abs(row["p_mw"]) < TINY
    assert result.objective == near(cost(done))


@pytest.mark.parametrize("direct", [{}, {"1-4": 7}], ids=["no direct trip", "a slow one"])
def test_a_crew_reaches_a_site_by_way_of_others(direct):
    table = {"depot": {"1-2": 1} | direct, "1-2": {"1-3": 1} | direct, "1-3": {"1-4": 1}}
    result = solve(star(1, 1, 1), [crews(travel_h=table)], [lose("1-2", "1-3", "1-4")], time={"periods": 8})
    assert [(row["site"], row["first_period"]) for row in result.response["repairs"]] == [
        ("1-2", 2),
        ("1-3", 4),
        ("1-4", 6),
    ]


@pytest.mark.parametrize(("price", "hired", "dark_mwh"), [(500, 2, 4), (2500, 1, 6), (9000, 0, 12)])
@pytest.mark.parametrize("travel_h", [1, {"depot": {"1-2": 1, "1-3": 1}, "1-2": {"1-3": 0.5, "1-4": 2}}], ids=type)
def test_crews_are_hired_while_they_pay(travel_h, price, hired, dark_mwh):
    resource = crews(count_options=[0, 1, 2], cost_per_crew=price, travel_h=travel_h)
    result = solve(star(1, 1, 0), [resource], [lose("1-2", "1-3", "1-4")], time={"periods": 6})
    assert (result.plan["crews"][0]["crews"], result.objective) == (hired, near(hired * price + 1000 * dark_mwh))


@st.composite
def deliveries(draw):
    network, periods = draw(trees()), 5
    stations = [bus.id for bus in draw(st.permutations(network.buses))[: draw(st.integers(2, 3))]]
    start = draw(st.sampled_from(["1", None]))
    places = ({"depot": ("1",)} if start else {}) | {bus: (bus,) for bus in stations}
    keys, roads, trip = draw(ways(network, places, periods))
    keys |= draw(st.sampled_from([{"count": 2}, {"count": 1}, {"count": 1, "max_bought": 1}, {"max_bought": 2}]))
    keys |= {"cost_per_truck": draw(st.sampled_from([100, 1500])), "cost_per_trip": 1, "soc": [0.1, 0.9]}
    keys |= {"stations": stations, "efficiency": 0.9} | ({"start": start} if start else {})
    lost = draw(st.lists(st.sampled_from(list(network.line)), min_size=1, unique=True))
    game = {"network": network, "resources": [trucks(**keys)], "attackers": [lose(*lost)]}
    return game | {"time": {"periods": periods}, "roads": roads}, trip


@settings(max_examples=15)
@given(deliveries())
def test_trucks_drive_before_they_deliver(drawn):
    game, trip = drawn
    keys, result = game["resources"][0], solve(**game)
    output = result.response["truck_output"]
    starts = {row["truck"]: row["bus"] for row in result.plan.get("trucks", ())}
    assert result.status == "optimal"
    assert len({row["truck"] for row in output}) == (len(starts) or keys.get("count", 0))
    for truck, rows in itertools.groupby(output, lambda row: row["truck"]):
        place, free, energy = "depot" if "start" in keys else starts[truck], 1, 0.36
        trips = [row for row in result.response["trips"] if row["truck"] == truck]
        at = dict.fromkeys(range(1, 6), place)
        for drive in sorted(trips, key=lambda row: row["first_period"]):
            assert drive["from"] == place or (place, drive["from"]) == ("depot", "1")
            assert drive["first_period"] >= free
            place, free = drive["to"], drive["last_period"] + 1
            assert free - drive["first_period"] >= trip(drive["from"], place, drive["first_period"])
            at |= {t: place if t >= free else None for t in at if t >= drive["first_period"]}
        for row in rows:
            assert row["bus"] in ((None, "1") if at[row["period"]] == "depot" else (at[row["period"]],))
            assert row["bus"] or row["charge_mw"] + row["discharge_mw"] + abs(row["q_mvar"]) < TINY
            assert min(row["charge_mw"], row["discharge_mw"]) < TINY
            energy += 0.9 * row["charge_mw"] - row["discharge_mw"] / 0.9
            assert row["energy_mwh"] == pytest.approx(energy, abs=TINY) and 0.04 - TINY <= energy <= 0.36 + TINY
    parked = [(row["bus"], row["period"]) for row in output if row["bus"]]
    assert len(parked) == len(set(parked))
    for row in result.response["load"]:
        given = sum(one["p_mw"] for one in output if (one["bus"], one["period"]) == (row["bus"], row["period"]))
        for flow in (flow for flow in result.response["flows"] if flow["period"] == row["period"]):
            start, end = flow["line"].split("-")
            given += flow["p_mw"] * ((end == row["bus"]) - (start == row["bus"]))
        assert given == pytest.approx(row["demand_mw"] - row["shed_mw"], abs=TINY)


def test_a_truck_waits_for_the_jam_to_clear_and_pays_for_its_way():
    roads = {"speed_km_per_h": 10, "along_lines_km": 10, "traffic": [4, 1.5, 1, 1, 1]}
    resource = trucks(stations=[2], start=1, energy_mwh=2, cost_per_km=2)
    result = solve(star(1), [resource], [lose("1-2")], time={"periods": 5}, roads=roads)
    assert result.response["trips"] == [
        {"truck": 1, "from": "depot", "to": "2", "first_period": 3, "last_period": 3, "road_km": 10}
    ]
    assert result.objective == near(1000 * (5 - 2 * 0.2) + 20)


def test_a_truck_shuttles_energy_to_an_island():
    resource = trucks(stations=[1, 2], travel_h=1, energy_mwh=0.2, cost_per_trip=1)
    result = solve(star(1), [resource], [lose("1-2")], time={"periods": 5})
    assert [row["bus"] for row in result.response["truck_output"]] == ["2", None, "1", None, "2"]
    assert result.objective == near(1000 * (5 - 0.4) + 2)


def test_an_empty_truck_makes_way_for_a_full_one():
    resource = trucks(count=2, stations=[2], start=1, travel_h=1)
    assert solve(star(1), [resource], [lose("1-2")], time={"periods": 5}).objective == near(1000 * (5 - 0.8))


@pytest.mark.parametrize(("capital", "buses"), [(1000, {"2", "3"}), (3000, {"3"}), (5000, set())])
def test_trucks_are_bought_and_placed_while_they_pay(capital, buses):
    resource = trucks(stations=[2, 3, 4], max_bought=3, cost_per_truck=capital, travel_h=1)
    result = solve(
        star(0.1, 0.5, 0.02),
        [resource],
        [lose("1-2", "1-3", "1-4")],
        time={"periods": 2},
        economics={"interest_rate": 0},
    )
    assert {row["bus"] for row in result.plan["trucks"]} == buses
    saved = sum({"2": 200, "3": 400}[bus] for bus in buses)
    assert result.objective == near(1240 - saved + len(buses) * capital / 10)


@settings(max_examples=12)
@given(feeders(), st.data())
def test_the_network_is_radial_in_every_period_of_a_repair(network, data):
    lost = data.draw(st.lists(st.sampled_from(list(network.line)), min_size=1, max_size=3, unique=True))
    resources = [crews(travel_h=0), {"kind": "reconfiguration"}, trucks(stations=[3], start=1, travel_h=1)]
    result = solve(network, resources, [lose(*lost)], {"physics": "linear-ac"}, time={"periods": 4})
    back = {row["site"]: row["last_period"] + 1 for row in result.response["repairs"]}
    node = {bus.id: "grid" if bus.substation else bus.id for bus in network.buses}
    assert result.status == "optimal"
    for t in range(1, 5):
        graph = nx.empty_graph(node.values(), nx.MultiGraph)
        for row in (row for row in result.response["flows"] if row["period"] == t):
            if row["closed"]:
                assert row["line"] not in lost or back[row["line"]] <= t
                graph.add_edge(node[network.line[row["line"]].from_bus], node[network.line[row["line"]].to_bus])
            else:
                assert abs(row["p_mw"]) + abs(row["q_mvar"]) < TINY
        assert nx.is_forest(graph)


IMPEDANCES = st.sampled_from([(0.02, 0.01), (0.002, 0.03), (0.03, 0.002), (0.01, 0.01)])
LOADS = st.sampled_from([(0.3, 0.1), (0.02, 0.6), (0.5, 0.0), (0.1, -0.3)])


@given(st.lists(IMPEDANCES, min_size=5, max_size=5), st.lists(LOADS, min_size=3, max_size=3), st.booleans())
def test_linear_ac_solves_the_papers_equations_on_a_mesh(impedances, loads, cut):
    """p = G dV - B dθ and q = -B dV - G dθ are the real and imaginary parts of p - jq = (G + jB)(dV + j dθ)."""
    ends = [(1, 2), (2, 3), (3, 4), (1, 4), (2, 4)]
    buses = [gw.Bus("1", substation=True), *(gw.Bus(str(n), *load) for n, load in enumerate(loads, 2))]
    lines = [gw.Line(str(a), str(b), *z) for (a, b), z in zip(ends, impedances, strict=True)]
    incidence = np.array([[(n == a) - (n == b) for n in (2, 3, 4)] for a, b in ends])
    admittance = np.array([1 / complex(*z) for z in impedances]) * [1, 1, 1, 1, not cut]
    state = np.linalg.solve(incidence.T * admittance @ incidence, [-complex(p, -q) / 2 for p, q in loads])
    flows = (2 * admittance * (incidence @ state)).conj()

    network = gw.Network(buses, lines, [gw.Generator("1")], base_mva=2)
    physics = {"kind": "linear-ac", "loss_cost_per_mwh": 3}
    result = solve(network, [], [lose("2-4")] * cut, {"physics": physics})
    found = {row["line"]: complex(row["p_mw"], row["q_mvar"]) for row in result.response["flows"]}
    assert result.objective == near(3 * np.abs(flows.real).sum())
    assert [found.get(line, 0) for line in network.line] == pytest.approx(list(flows), abs=TINY)
    assert [row["voltage_pu"] for row in result.response["voltages"]][1:] == pytest.approx(1 + state.real, abs=TINY)
    assert [row["angle_deg"] for row in result.response["angles"]][1:] == near(np.degrees(state.imag))


def test_the_angle_limit_sheds_load():
    network = gw.Network(star(1).buses, [gw.Line("1", "2", 0, 0.1)], [gw.Generator("1")])
    result = solve(network, grid={"physics": {"kind": "linear-ac", "angle_limit_deg": 2}})
    assert result.objective == near(1000 * (1 - math.radians(2) / 0.1))


ONE_ROAD = {"road": [{"between": [1, 2], "km": 5}]}


@pytest.mark.parametrize(
    ("resource", "attacker", "roads", "message"),
    [
        (trucks(stations=[2, 4], start=1), lose("1-2"), ONE_ROAD, "the station at bus 4 is on no road"),
        (trucks(stations=[2], start=3), lose("1-2"), ONE_ROAD, "the start at bus 3 is on no road"),
        (trucks(stations=[2], count=2, travel_h=1), lose("1-2"), None, "more trucks than stations"),
        (crews(depot=4), lose("1-2"), ONE_ROAD, "the depot at bus 4 is on no road"),
        (crews(), lose("3-4"), ONE_ROAD, "no road leads from the depot to line 3-4"),
        (crews(), lose("1-2"), None, "there are no travel times"),
        (crews(), lose("1-2"), ONE_ROAD | {"traffic": [1, 2]}, "2 values for 4 periods"),
        (crews(travel_h={"depot": {"7-8": 1}}), lose("1-2"), None, "has no line '7-8'"),
        (crews(travel_h=1), lose("1-2", period=5), None, "period 5 is outside the event. Use 1 to 4"),
    ],
)
def test_what_cannot_be_reached_gets_a_clear_message(resource, attacker, roads, message):
    with pytest.raises(gw.InputError, match=message):
        solve(chain(), [resource], [attacker], time={"periods": 4}, roads=roads)


@pytest.mark.parametrize("rule", ["line", "both-ends"])
def test_a_repair_that_cannot_finish_leaves_its_load_dark(rule):
    resource = crews(travel_h=0, repair_h=2, line_repair_h={"3-4": 20}, rule=rule)
    result = solve(chain(), [resource], [lose("1-2", "3-4")], time={"periods": 4})
    assert {row["site"] for row in result.response["repairs"]} == ({"1-2"} if rule == "line" else {"1", "2"})
    assert (result.status, result.objective) == ("optimal", near(1000 * (2 * 0.6 + 2 * 0.1)))
