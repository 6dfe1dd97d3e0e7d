"""DC physics, hardening, maintenance and bus splitting on networks small enough to work out by hand."""

import csv
import json
import math

import attrs
import pytest

import gridward as gw
from support import REFERENCE, command, lose, n_k, near, solve

INF = math.inf


def grid(loads, lines, units=((1, INF, 10),)):
    """Loads at buses 1, 2, ...; lines as (from, to, x, rating); units as (bus, Pmax, cost) and perhaps a ramp."""
    return gw.Network(
        [gw.Bus(str(n), mw) for n, mw in enumerate(loads, 1)],
        [gw.Line(str(a), str(b), 0, x, rating) for a, b, x, rating in lines],
        [gw.Generator(str(bus), most, -INF, INF, *rest) for bus, most, *rest in units],
        base_mva=100,
    )


def dc(network, resources=(), attackers=(), keys=None, **sections):
    result = solve(network, resources, attackers, {"physics": "dc", "file_ramps": True, **(keys or {})}, **sections)
    assert result.status == "optimal"
    return result


def flows(result):
    return {row["line"]: row["p_mw"] for row in result.response["flows"]}


def maintenance(durations, **keys):
    return {"kind": "maintenance", "duration_h": durations, **keys}


TWIN = grid([0, 100], [(1, 2, 0.1, 100), (1, 2, 0.1, 100)])
# The weak direct line takes two thirds of the flow, so 45 MW get through; without it, all 90 do.
TRIANGLE = grid([0, 0, 90], [(1, 2, 0.1, INF), (2, 3, 0.1, INF), (1, 3, 0.1, 30)])


def test_parallel_circuits_share_by_reactance_times_tap():
    network = grid([0, 100], [(1, 2, 0.1, INF), (2, 1, 0.5, INF)])
    network = attrs.evolve(network, lines=[network.lines[0], attrs.evolve(network.lines[1], tap=0.8)])
    assert flows(dc(network)) == near({"1-2": 80, "2-1#2": -20})
    assert flows(dc(network, [], [lose("1-2#2")]))["1-2"] == near(100)


def test_a_rating_of_zero_in_a_file_is_no_limit(tmp_path):
    (path := tmp_path / "two.m").write_text(
        """function mpc = two
        mpc.version = '2'; mpc.baseMVA = 100;
        mpc.bus = [1 3 0 0 0 0 1 1 0 230 1 1.1 0.9; 2 1 5000 0 0 0 1 1 0 230 1 1.1 0.9];
        mpc.gen = [1 0 0 0 0 1 100 1 9000 0];
        mpc.branch = [1 2 0 2.0 0 0 0 0 0 0 1 -360 360; 1 2 0 2.0 0 0 0 0 0 0 1 -360 360];"""
    )
    assert dc(str(path), [], [n_k(1)], {"generation_cost_per_mwh": 1}).objective == near(5000)


def test_negative_reactance_drives_more_than_the_load_round_a_loop():
    network = grid([0, 100], [(1, 2, 0.3, INF), (1, 2, -0.2, INF), (1, 2, 5.0, INF)])
    result = dc(network, [{"kind": "hardening", "max_lines": 0}], [lose("1-2#3")])
    assert (result.objective, flows(result)) == (near(1000), near({"1-2": -200, "1-2#2": 300, "1-2#3": 0}))


def test_negative_load_supplies_its_island_and_is_turned_down_for_nothing():
    network = grid([0, -50, 30, 20], [(1, 2, 0.1, INF), (2, 3, 0.1, INF), (1, 4, 0.1, INF)])
    assert dc(network).objective == near(0)
    assert dc(network, [], [lose("1-2")]).objective == near(20 * 10)


def test_each_island_balances_itself_and_one_without_supply_is_shed():
    network = grid([0, 40, 0, 30, 7], [(1, 2, 0.1, INF), (3, 4, 0.1, INF)], [(1, INF, 10), (3, 20, 50)])
    assert dc(network).objective == near(40 * 10 + 20 * 50 + 17 * 1000)
    assert dc(network, [], [n_k(2)]).objective == near(77 * 1000)


def test_the_worst_attack_may_be_none_since_losing_a_line_can_help():
    result = dc(TRIANGLE, [], [n_k(1, immune=["1-2", "2-3"])])
    assert (result.objective, result.attack["lines"]) == (near(45 * 10 + 45 * 1000), [])
    assert result.response["utilisation"] == [{"line": "1-3", "peak_percent": near(100), "mean_percent": near(100)}]


def test_splitting_a_bus_relieves_a_weak_line():
    result = dc(TRIANGLE, [{"kind": "nto", "buses": [3]}])
    assert result.objective == near(900)
    assert result.response["splits"][0]["second_busbar"] == ["line 1-3"]
    assert dc(TRIANGLE, [{"kind": "nto", "buses": [3], "max_split": 0}]).objective == near(45_450)


def test_a_split_can_be_limited_to_the_time_of_maintenance():
    network = attrs.evolve(TRIANGLE, buses=[*TRIANGLE.buses, gw.Bus("4")], lines=[*TRIANGLE.lines, gw.Line("1", "4")])
    for only, cost in ((False, 3 * 900), (True, 2 * 900 + 45_450)):
        resources = [maintenance({"1-4": 2}), {"kind": "nto", "buses": [3], "only_during_maintenance": only}]
        result = dc(network, resources, preparation={"periods": 3})
        assert (result.plan_cost, result.response_cost) == (near(cost), near(45_450))


def test_a_job_takes_the_lightest_unbroken_run_and_raises_the_price_of_its_line():
    network, attacker = grid([0, 100], [(1, 2, 0.1, 60), (1, 2, 0.1, 60)]), n_k(3, cost=2, defective_cost=1)
    before = {"profile": [0.1, 1.0, 0.6, 0.6, 1.0, 0.1], "step_h": 2}
    result = dc(network, [maintenance({"1-2": 3})], [attacker], preparation=before)
    assert result.plan["maintenance"] == [{"line": "1-2", "first_period": 3, "last_period": 4}]
    assert (result.plan_cost, result.response_cost) == (near(2 * 340 * 10), near(60 * 10 + 40 * 1000))
    for keys in ({"max_concurrent": 0}, {"cost_per_line": 60_000}):
        left = dc(network, [maintenance({"1-2": 3}, **keys)], [attacker], preparation=before)
        assert (left.plan["maintenance"], left.response_cost) == ([], near(100 * 1000))


def test_a_unit_that_cannot_ramp_down_dumps_or_starts_low():
    network, before = grid([0, 100], [(1, 2, 0.1, INF)], [(1, 200, 10, 30)]), {"periods": 1}
    dumping = dc(network, [], [lose("1-2")], {"overgeneration_cost_per_mwh": 50}, preparation=before)
    assert (dumping.plan_cost, dumping.response_cost) == (near(1000), near(100_000 + 70 * (10 + 50)))
    assert dc(network, [], [lose("1-2")], preparation=before).plan_cost == near(30 * 10 + 70 * 1000)


def test_a_unit_may_dump_in_a_long_period_to_be_ready_for_short_ones():
    network = grid([0, 100], [(1, 2, 0.1, INF)], [(1, 100, 10, 20)])
    result = dc(network, keys={"overgeneration_cost_per_mwh": 5}, preparation={"profile": [0.2], "step_h": 6})
    assert (result.plan_cost, result.response_cost) == (near(6 * (80 * 10 + 60 * 5)), near(1000))


@pytest.mark.parametrize(
    ("keys", "lines", "capital"),
    [
        ({"max_lines": 1}, ["1-3"], 0),
        ({"cost_per_line": 400_000}, ["1-3"], 400_000),
        ({"cost_per_km": 1000, "length_km": {"1-2": 2, "1-3": 9}, "max_capital": 5000}, ["1-2"], 2000),
        ({"cost_per_km": 1000, "length_km": 3, "candidates": ["2-1"]}, ["1-2"], 3000),
    ],
)
def test_hardening_by_count_by_line_and_by_km(keys, lines, capital):
    network = grid([0, 20, 70], [(1, 2, 0.1, INF), (1, 3, 0.1, INF)])
    result = dc(network, [{"kind": "hardening", **keys}], [n_k(2)])
    assert [row["line"] for row in result.plan["hardening"]] == lines
    assert result.plan_cost == near(capital * 0.1 / (1 - 1.1**-50))


@pytest.mark.parametrize(
    ("resource", "periods", "message"),
    [
        (maintenance({"1-2": 5}), 4, r"duration_h.1-2: the job takes 5 h, but the preparation lasts 4 h. Lengthen"),
        (maintenance({"1-2": 1}), 0, r"Add a \[preparation\] section"),
        (maintenance({"1-9": 1}), 4, r"resource\[maintenance\].duration_h.*no line '1-9'. Lines at those buses: 1-2"),
        ({"kind": "hardening", "candidates": ["1-2#2"]}, 0, "no line '1-2#2'"),
        ({"kind": "hardening", "cost_per_km": 1}, 0, "no length for line 1-2. Give length_km"),
        ({"kind": "nto", "buses": [3]}, 4, r"resource\[nto\].buses: bus 3 cannot be split: it has only one line"),
        ({"kind": "nto", "buses": [4]}, 4, "bus 4 cannot be split: it has no line"),
        ({"kind": "nto", "buses": [9]}, 4, "no bus '9'"),
        ({"kind": "nto", "buses": [2], "only_during_maintenance": True}, 0, "no maintenance without"),
    ],
)
def test_a_mistake_is_named(resource, periods, message):
    network = grid([0, 10, 10, 0], [(1, 2, 0.1, INF), (2, 3, 0.1, INF)])
    with pytest.raises(gw.InputError, match=message):
        dc(network, [resource], preparation={"periods": periods} if periods else None)


def test_splitting_needs_a_physics_with_busbars():
    with pytest.raises(gw.InputError, match="busbars"):
        solve(TRIANGLE, [{"kind": "nto", "buses": [3]}])


def test_a_flow_that_nothing_bounds_is_refused_until_it_is_rated():
    network = grid([0, 10], [(1, 2, 0.1, INF), (1, 2, -0.2, INF)])
    with pytest.raises(gw.InputError, match="line 1-2#2 has negative reactance and no rating"):
        dc(network, [], [n_k(1)])
    assert dc(network, [], [n_k(1)], {"rating_mw": {"1-2#2": 50}}).objective == near(100)


def test_the_rts79_year_has_its_published_energy():
    year = {"source": "rts79", "first": 1, "count": 8736}
    profile = gw.load_study(REFERENCE / "rts24-n2.toml", {"load.profile": year}).load.profile
    assert (len(profile), max(profile)) == (8736, 1)
    assert round(2850 * sum(profile) / 1000) == 15_297


def test_a_kept_plan_is_played_as_it_stands(tmp_path):
    network = grid([0, 20, 70], [(1, 2, 0.1, INF), (1, 3, 0.1, INF)])
    hardening = [{"kind": "hardening", "max_lines": 1}]
    first = dc(network, hardening, [lose("1-2")])
    assert dc(network, hardening, [n_k(2)]).objective == near(20 * 1000 + 70 * 10)
    for earlier in (first, str(first.save(tmp_path))):
        assert dc(network, hardening, [n_k(2)], keep={"result": earlier}).objective == near(70 * 1000 + 20 * 10)
    for resources, keep, message in (
        ([], {"result": first}, "uses 'hardening', which this study lacks"),
        ([{"kind": "hardening", "candidates": ["1-3"]}], {"result": first}, "which this study lacks"),
        (hardening, {"result": first, "resources": ["hardenning"]}, "Did you mean 'hardening'"),
        (hardening, {}, "say which plan to keep"),
    ):
        with pytest.raises(gw.InputError, match=message):
            dc(network, resources, [n_k(2)], keep=keep)


def test_only_the_named_resources_are_kept():
    resources, before = [maintenance({"1-2": 1}, cost_per_line=1), {"kind": "hardening", "cost_per_line": 1}], {}
    idle = dc(TWIN, resources, preparation=before)
    attackers = [n_k(3, cost=2, defective_cost=1)]
    kept = dc(TWIN, resources, attackers, preparation=before, keep={"result": idle, "resources": ["hardening"]})
    assert (kept.plan["hardening"], len(kept.plan["maintenance"]), kept.response_cost) == ([], 1, near(1000))
    assert dc(TWIN, resources, attackers, preparation=before, keep={"result": idle}).response_cost == near(100_000)


def test_a_sweep_gives_a_table_and_a_csv_file(tmp_path):
    study = REFERENCE / "rts24-n2.toml"
    run = command("sweep", study, "--vary", "attacker.budget=0..2", "--out", tmp_path)
    rows = list(csv.DictReader((tmp_path / "sweep.csv").read_text().splitlines()))
    assert run.code == 0 and run.out.count("optimal") == 3 and "11-14, 14-16" in run.out
    assert [(row["attacker.budget"], float(row["not_served_mwh"])) for row in rows] == [("0", 0), ("1", 0), ("2", 194)]
    assert gw.load_result(tmp_path / "point-3.json").objective == float(rows[2]["objective"])
    both = command("sweep", study, "--vary", "attacker.budget=0,1", "--vary", "solver.backend=highs,glpk", "--json")
    assert [(row["attacker.budget"], row["solver.backend"]) for row in json.loads(both.out)] == [
        (budget, backend) for budget in (0, 1) for backend in ("highs", "glpk")
    ]


@pytest.mark.parametrize(
    ("vary", "message"),
    [("attacker.budget=1,-1", "budget"), ("attacker.budgett=1", "Did you mean 'budget'"), ("seed=3..1", "1 to 10,000")],
)
def test_a_faulty_sweep_is_refused_before_any_point_is_solved(tmp_path, vary, message):
    run = command("sweep", REFERENCE / "rts24-n2.toml", "--vary", vary, "--out", tmp_path)
    assert (run.code, list(tmp_path.iterdir())) == (2, []) and message in run.err
