"""The values in reference/expected.json come from a separate program that tries every attack, schedule or route."""

import json

import pytest

import gridward as gw
from support import REFERENCE, near

EXPECTED = json.loads((REFERENCE / "expected.json").read_text())
# These repeat the methods of a quicker study at a larger size; benchmarks/run.py checks their values.
SLOW = {"dg-n4-switching", "dg-n4-plain", "dg-n4"}


@pytest.mark.parametrize("name", sorted({path.stem for path in REFERENCE.glob("*.toml")} - SLOW))
def test_reference_study_reaches_its_independent_optimum(name):
    result = gw.solve(REFERENCE / f"{name}.toml")
    assert result.status == "optimal"
    assert [result.objective, result.lower_bound, result.upper_bound] == near([EXPECTED[name]["objective"]] * 3)
    assert result.payoffs.get("provider") == (near(p) if (p := EXPECTED[name].get("provider_payoff")) else None)
