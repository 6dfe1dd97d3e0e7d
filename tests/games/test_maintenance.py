from itertools import pairwise

import pytest

import gridward as gw
from support import near

# The game in two periods of preparation, each long enough for a job, and one of disaster.
SHORT = {
    "preparation.periods": 2,
    "preparation.step_h": 36,
    "preparation.profile": [0.6, 0.75],
    "time.periods": 1,
    "time.step_h": 24,
    "load.profile": [0.75],
    "solver.gap": 1e-4,
}


@pytest.fixture(scope="module")
def cases():
    done = gw.sweep("maintenance", {"case": [1, 2, 3, 4]}, SHORT)
    assert [row["status"] for row in done.rows] == ["optimal"] * 4
    return {point["case"]: result for point, result in done.points}


def test_the_full_game_spans_three_days_and_one_of_week_28():
    study = gw.load_study("maintenance")
    daily_peaks = [max(study.preparation.profile[hour : hour + 24]) for hour in (0, 24, 48)] + [max(study.load.profile)]
    assert (len(study.preparation.profile), len(study.load.profile)) == (72, 24)
    assert daily_peaks == near([0.816 * day for day in (0.93, 1.0, 0.98, 0.96)])


def test_maintenance_lowers_the_cost_of_the_disaster(cases):
    assert cases[1].plan["maintenance"] == []
    assert cases[2].response_cost < cases[1].response_cost
    assert cases[2].objective < cases[1].objective
    assert len(cases[2].attack["lines"]) < len(cases[1].attack["lines"])


def test_splitting_lowers_the_cost_before_the_disaster(cases):
    assert cases[3].plan["preparation_splits"]
    assert cases[3].plan_cost < cases[4].plan_cost
    assert cases[3].response_cost == near(cases[4].response_cost)


def test_case_4_keeps_the_schedule_of_case_3_without_splitting(cases):
    assert cases[4].plan["maintenance"] == cases[3].plan["maintenance"] != []
    assert "preparation_splits" not in cases[4].plan
    assert cases[3].objective < cases[2].objective <= cases[4].objective * (1 + 1e-4)


def test_utilisation_is_flow_over_rating(cases):
    busiest = cases[3].plan["preparation_utilisation"][0]
    rows = cases[3].plan["preparation_flows"]
    assert busiest["peak_percent"] == near(100 * max(row["utilisation"] for row in rows))
    weak = [row for row in rows if row["line"] == "17-22"]
    assert [row["utilisation"] for row in weak] == near([abs(row["p_mw"]) / 175 for row in weak])


def test_cost_rises_with_the_attack_budget():
    rows = gw.sweep("maintenance", {"attacker.budget": [1, 2, 3, 4]}, SHORT | {"case": 2}).rows
    costs = [row["objective"] for row in rows]
    assert all(later >= earlier * (1 - 1e-4) for earlier, later in pairwise(costs)) and costs[-1] > costs[0]
