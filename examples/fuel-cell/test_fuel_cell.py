from gridward.testing import check_resource


def test_fuel_cell() -> None:
    cell = {"kind": "fuel-cell", "candidates": [3], "tank_kg": 30, "cost_per_stack": 200, "cost_per_kg": 3}
    check_resource(cell, power_mw=0.3, energy_mwh=0.5, examples=5)
