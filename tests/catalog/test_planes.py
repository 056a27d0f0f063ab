import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from obspy.imaging.beachball import aux_plane

from mtzrf.catalog.planes import (
    decompose,
    double_couple,
    fault_angles,
    fault_vectors,
    nodal_planes,
    parse_plane,
    resolve,
    rotation_deg,
)
from mtzrf.errors import InputError

ANGLES = st.tuples(st.floats(0, 360), st.floats(0, 90), st.floats(-180, 180))


def test_a_thrust_that_strikes_north_lifts_its_eastern_side_westward():
    normal, slip = fault_vectors(0, 30, 90)
    assert normal == pytest.approx([0, 0.5, -np.sqrt(0.75)])
    assert slip == pytest.approx([0, -np.sqrt(0.75), -0.5])


@given(ANGLES)
def test_tensors_are_those_of_aki_and_richards_box_4_4(angles):
    strike, dip, rake = np.radians(angles)
    tensor = double_couple(*fault_vectors(*angles))
    xy = (
        np.sin(dip) * np.cos(rake) * np.cos(2 * strike)
        + np.sin(2 * dip) * np.sin(rake) * np.sin(2 * strike) / 2
    )
    xz = -np.cos(dip) * np.cos(rake) * np.cos(strike) - np.cos(2 * dip) * np.sin(rake) * np.sin(strike)
    assert tensor[0, 1] == pytest.approx(xy)
    assert tensor[0, 2] == pytest.approx(xz)
    assert tensor[2, 2] == pytest.approx(np.sin(2 * dip) * np.sin(rake))


@given(ANGLES)
def test_angles_come_back_and_the_auxiliary_plane_is_obspys(angles):
    # A level or upright plane, and so the partner of pure strike or dip slip, has more than one strike.
    assume(1 < angles[1] < 89 and 1 < angles[2] % 90 < 89)
    normal, slip = fault_vectors(*angles)
    for ours, theirs in (
        (fault_angles(normal, slip), angles),
        (fault_angles(slip, normal), aux_plane(*angles)),
    ):
        assert (np.subtract(ours, theirs) + 180) % 360 == pytest.approx(180)


@given(ANGLES)
def test_any_double_couple_gives_back_its_fault_with_the_steeper_plane_first(angles):
    fault = fault_vectors(*angles)
    parts = decompose(10**18.1 * double_couple(*fault)[[0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]])
    steep, gentle = np.reshape(list(nodal_planes(parts.normal, parts.slip).values()), (2, 3))
    assert max(rotation_deg(fault, fault_vectors(*plane)) for plane in (steep, gentle)) < 1e-4
    assert steep[1] >= gentle[1]
    assert parts.mw == pytest.approx(6)


@pytest.mark.parametrize(
    ("other", "angle_deg"), [((25, 90, 0), 25), ((90, 90, 180), 0), ((0, 90, 180), 90), ((0, 90, 40), 40)]
)
def test_rotations_from_a_vertical_strike_slip_fault(other, angle_deg):
    assert rotation_deg(fault_vectors(0, 90, 0), fault_vectors(*other)) == pytest.approx(angle_deg, abs=1e-5)


def test_pulling_east_and_west_unclamps_and_drives_a_normal_fault():
    assert resolve(np.diag([0, 1.0, 0]), *fault_vectors(0, 45, -90)) == pytest.approx((0.5, 0.5))


@pytest.mark.parametrize("text", ["140/90", "140/95/0", "a/b/c", "nan/10/10", None])
def test_what_is_not_a_fault_is_refused(text):
    assert parse_plane("140/90/-170") == parse_plane([140, 90, -170]) == (140, 90, -170)
    with pytest.raises(InputError, match="is not a fault"):
        parse_plane(text)
