import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gridward_plugins.hazards import Batts, Holland, Landfalls, Synthetic
from gridward_plugins.hazards.exposure import moving_mean
from gridward_plugins.hazards.eye import Map
from gridward_plugins.hazards.units import wind_factor


def eye_at(hours, latitude=25.0):
    """60 hPa at landfall, at 45 degrees to the coast and 6 m/s."""
    storm = Synthetic(deficit_hpa=60, heading_deg=45, coast_deg=0, speed_kmh=21.6)
    eye = storm.eyes(Map(latitude, 118), 21.6, None, 1)
    return eye[np.isclose(eye.time_h, hours)]


def wind(field, eye, distance_km):
    return field.wind_ms(eye, np.asarray(distance_km, float), np.zeros(1))


@pytest.mark.parametrize("latitude", [25, -25])
@pytest.mark.parametrize(
    ("hours", "radius_km", "peak_ms"), [(-3, 38.753, 46.993), (0, 38.753, 46.993), (6, 42.938, 44.208)]
)
def test_batts_fills_after_landfall_and_not_before(latitude, hours, radius_km, peak_ms):
    eye = eye_at(hours, latitude)
    assert Batts().radius_km(eye) == pytest.approx([radius_km], abs=1e-3)
    assert wind(Batts(), eye, Batts().radius_km(eye)) == pytest.approx([peak_ms], abs=1e-3)


def test_batts_inside_and_outside_the_eyewall():
    assert wind(Batts(), eye_at(0), [0, 20, 100]) == pytest.approx([0, 24.252, 26.608], abs=1e-3)


def test_holland_balances_its_pressure_gradient():
    field, eye, r = Holland(shape=1.5), eye_at(0), np.array([25e3, 40e3, 150e3])
    radius = 1000 * field.radius_km(eye)
    gradient = 6000 * (np.exp(-((radius / (r + 1)) ** 1.5)) - np.exp(-((radius / (r - 1)) ** 1.5))) / 2
    v, f = wind(field, eye, r / 1000) / 0.9, 2 * 7.2921e-5 * math.sin(math.radians(25))
    assert v**2 / r + f * v == pytest.approx(gradient / 1.15)
    assert wind(field, eye, 0) == pytest.approx([0], abs=1e-6)


def test_winds_convert_between_averaging_times():
    assert wind_factor("10-min", "gust", "in-land") == 1.66
    assert wind_factor("1-min", "10-min") < wind_factor("2-min", "10-min") < 1
    assert wind_factor("1-min", "gust") * wind_factor("gust", "1-min") == pytest.approx(1)


def test_the_moving_mean_spreads_a_peak_over_each_storms_own_window():
    peak = np.tile(np.array([0.0, 0, 0, 8, 0, 0, 0])[:, None], (3, 1, 1))
    assert moving_mean(peak, np.array([1, 2, 4]))[:, 3, 0] == pytest.approx([6, 4, 2])


def test_a_landfall_does_not_depend_on_how_many_are_drawn():
    random = np.random.default_rng(3)
    in_parts = np.vstack([Landfalls().draw(random, count) for count in (1, 7, 12)])
    assert np.array_equal(in_parts, Landfalls().draw(np.random.default_rng(3), 50)[:20])


def test_landfalls_follow_the_fujian_fit():
    along, heading, speed, deficit = Landfalls().draw(np.random.default_rng(0), 40_000).T
    assert (along.min(), along.max()) == pytest.approx((-150, 150), abs=0.1)
    moments = [(values.mean(), values.std()) for values in (heading, np.log(speed), np.log(deficit))]
    assert np.ravel(moments) == pytest.approx([-53, 33, 2.979, 0.393, 3.431, 0.417], rel=0.015)


@given(st.floats(-70, 70), st.floats(-180, 180), st.floats(-2000, 2000), st.floats(-2000, 2000))
def test_the_map_inverts(latitude, longitude, east_km, north_km):
    area = Map(latitude, longitude)
    assert area.project(*area.locate(east_km, north_km)) == pytest.approx((east_km, north_km), abs=1e-3)


def test_the_map_spans_the_date_line():
    assert Map.around(np.zeros(2), np.array([179.5, -179.5])).radius_km == pytest.approx(55.6, abs=0.1)
