import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from obspy.taup import TauPyModel

from mtzrf.earth.rays import LATER_PHASES, later_delays


@settings(max_examples=12)
@given(st.tuples(st.floats(30, 40), st.floats(1, 60)) | st.tuples(st.floats(30, 88), st.floats(1, 350)))
def test_later_phases_come_when_taup_says(source):
    distance_deg, depth_km = source
    arrivals = TauPyModel("ak135").get_travel_times(depth_km, distance_deg, ["P", *LATER_PHASES])
    first_s = {name: min(a.time for a in arrivals if a.name == name) for name in ("P", *LATER_PHASES)}
    expected_s = [first_s[name] - first_s["P"] for name in LATER_PHASES]
    np.testing.assert_allclose(later_delays(distance_deg, depth_km), expected_s, atol=0.4)


def test_every_delay_is_a_number_after_p():
    delay_s = later_delays(*np.meshgrid(np.arange(28, 96.1, 0.5), np.arange(-3.0, 801, 7)))
    assert (delay_s > -0.1).all()
    assert np.isfinite(delay_s).all()
