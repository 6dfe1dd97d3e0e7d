import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gridward as gw
from support import REGISTRY

TABLE = {"kind": "table", "wind_ms": [30, 50], "probabilities": [0.1, 0.5]}
PRESETS = ["wood-pole-20", "wood-pole-40", "wood-pole-60", "tower", "quanta-pole", "quanta-span"]


def curve(given):
    return REGISTRY.make("hazards", given, REGISTRY.keys())


@pytest.mark.parametrize("kind", [*PRESETS, TABLE], ids=str)
@given(winds=st.lists(st.floats(0, 500), min_size=2))
def test_failure_is_a_probability_that_rises_with_wind(kind, winds):
    chance = curve(kind).probability(np.sort(winds))
    assert (np.diff([0, *chance, 1]) >= -1e-15).all()


@pytest.mark.parametrize(
    ("kind", "wind_ms", "chance"),
    [
        ("wood-pole-20", 65.2, 0.5),
        ("wood-pole-40", 63 * math.exp(0.139), 0.841345),
        ("wood-pole-60", 57.2 * math.exp(-0.195), 0.158655),
        ("tower", 80.9, 0.5),
        ("quanta-pole", 44.704, 1e-4 * math.exp(4.21)),
        ("quanta-span", 44.704, 8e-12 * 100**5.1731),
        ({"kind": "lognormal", "median_ms": 40, "beta": 0.2}, 40, 0.5),
        ({"kind": "exponential", "scale": 0.01, "rate": 0.1}, 10, 0.01 * math.e),
        ({"kind": "power-law", "scale": 1e-5, "exponent": 2, "unit": "km/h"}, 10, 1e-5 * 36**2),
        (TABLE, 29, 0),
        (TABLE, 40, 0.3),
        (TABLE, 90, 0.5),
    ],
)
def test_values_by_hand(kind, wind_ms, chance):
    assert curve(kind).probability(np.array([wind_ms], float)) == pytest.approx([chance], rel=1e-5)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"wind_ms": [50, 30]}, "wind_ms: .*each higher"),
        ({"probabilities": [0.1]}, "1 values for 2 winds"),
        ({"probabilities": [0.5, 0.1]}, "fall as the wind rises"),
        ({"probabilities": [10, 50]}, "too large"),
    ],
)
def test_a_bad_table_is_refused(keys, message):
    with pytest.raises(gw.InputError, match=message):
        curve(TABLE | keys)
