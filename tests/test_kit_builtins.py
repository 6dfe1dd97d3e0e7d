"""The built-in plugins go through the same kit as anybody's. GRIDWARD_EXAMPLES=25 tries more games."""

import math
import os

import attrs
import pytest

from gridward.testing import check_attacker, check_resource, networks
from support import REGISTRY, RESOURCE_KEYS

EXAMPLES = int(os.environ.get("GRIDWARD_EXAMPLES", 3))
CLAIMS = {
    "bss": {"energy_mwh": 0.3 * 0.95, "power_mw": 0.2},
    "dg": {"energy_mwh": math.inf, "power_mw": 0.25},
    "maintenance": {"preparation": {"profile": [0.1, 0.5]}},
    "mess": {"energy_mwh": 0.3 * 0.95, "power_mw": 0.2},
    "nto": {"grids": networks(meshed=True)},
    "reserve-energy": {"energy_mwh": 0.3},
    "sop": {"power_mw": 0.2},
    "unit-commitment": {"energy_mwh": math.inf, "power_mw": 0.3},
}


@pytest.mark.parametrize("kind", REGISTRY.names("resources"))
def test_resource(kind):
    check_resource({"kind": kind} | RESOURCE_KEYS[kind], examples=EXAMPLES, **CLAIMS.get(kind, {}))


def on_the_coast(network):
    buses = [attrs.evolve(bus, location=(24.48, 118.09 + 0.02 * n)) for n, bus in enumerate(network.buses)]
    return attrs.evolve(network, buses=buses)


@pytest.mark.parametrize(
    "attacker",
    [
        {"kind": "cyber", "period": 2},
        {"kind": "fixed", "lines": ["2-3"]},
        {"kind": "n-k", "budget": 1, "unit_cost": 1},
        {"kind": "scenarios", "scenario": [{"probability": 0.5, "lines": [line]} for line in ("1-2", "3-4")]},
        {"kind": "typhoon", "synthetic": {"deficit_hpa": 60, "heading_deg": -90}, "zones": 1, "budget": 1},
        {"kind": "typhoon-window", "periods": [1, 2], "lines_lost": 1},
        {"kind": "zones", "budget": 1, "zone": [{"lines": ["3-4", "2-3"]}, {"lines": ["1-2"], "period": 2}]},
    ],
    ids=lambda attacker: attacker["kind"],
)
def test_attacker(attacker):
    against = [{"kind": "dg", "existing_mw": {3: 0.2}}]
    check_attacker(attacker, against=against, grids=networks().map(on_the_coast), examples=EXAMPLES - 1)
