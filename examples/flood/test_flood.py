from gridward.testing import check_attacker


def test_flood() -> None:
    flood = {"kind": "flood", "height_m": {3: 1.0}, "levels": [{"water_m": 2, "probability": 0.1}]}
    check_attacker(flood, against=[{"kind": "hardening", "cost_per_line": 100}], examples=5)
