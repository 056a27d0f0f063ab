import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from obspy.geodetics import locations2degrees

from mtzrf.earth import azimuth_deg, centre, destination, distance_deg

PLACES = st.tuples(st.floats(-89, 89), st.floats(-180, 180))


@given(PLACES, PLACES)
def test_distance_matches_obspy_and_destination_undoes_it(start, end):
    (lat, lon), (to_lat, to_lon) = start, end
    distance = distance_deg(lat, lon % 360, to_lat, to_lon)
    np.testing.assert_allclose(distance, locations2degrees(lat, lon, to_lat, to_lon), atol=1e-9)
    reached = destination(lat, lon, azimuth_deg(lat, lon, to_lat, to_lon), distance)
    assert [reached[0] - to_lat, (reached[1] - to_lon + 180) % 360 - 180] == pytest.approx([0, 0], abs=1e-8)


def test_azimuth_runs_clockwise_from_north():
    assert azimuth_deg(0, 0, [10, 0, -10, 0], [0, 10, 0, -10]) == pytest.approx([0, 90, 180, 270])


def test_centre_across_the_dateline_and_round_a_pole():
    assert centre([0, 0], [179, -177]) == pytest.approx((0, -179))
    assert centre([85, 85, 85], [0, 120, 240])[0] == pytest.approx(90)
