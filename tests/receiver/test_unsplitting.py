"""The correction for splitting against two pulses that are shifted by hand, and what a table gives each station."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mtzrf.receiver import LAG_S, to_lags, to_spectrum
from mtzrf.receiver.splitting import StationSplitting, as_vector, fast_axis_deg, from_table, unsplit


def pulse(late_s=0.0):
    return np.exp(-((LAG_S - 44 - late_s) ** 2))


def split_by_hand(back_azimuth_deg, axis_deg, delay_s):
    """R and T, from unit vectors in north and east."""
    radial, transverse, fast, slow = (
        np.array([np.cos(angle), np.sin(angle)])
        for angle in np.radians([back_azimuth_deg + 180, back_azimuth_deg + 270, axis_deg, axis_deg + 90])
    )
    motion = np.outer(fast * (fast @ radial), pulse(-delay_s / 2))
    motion += np.outer(slow * (slow @ radial), pulse(delay_s / 2))
    return to_spectrum(np.array([[radial @ motion], [transverse @ motion]]))


@given(st.floats(0, 360), st.floats(0, 180), st.floats(0, 3))
def test_the_pulse_comes_back_whole_and_on_time(back_azimuth_deg, axis_deg, delay_s):
    radial, transverse = split_by_hand(back_azimuth_deg, axis_deg, delay_s)
    layer = StationSplitting(complex(as_vector(axis_deg, delay_s)))
    radial, transverse, _ = unsplit(radial, transverse, np.array([back_azimuth_deg]), [layer])
    assert to_lags(radial)[0] == pytest.approx(pulse(), abs=1e-5)
    assert np.abs(to_lags(transverse)).max() < 1e-5


@given(st.floats(0, 360), st.floats(0, 3))
def test_without_a_transverse_the_prediction_loses_what_the_radial_has_lost(back_azimuth_deg, delay_s):
    radial, transverse = split_by_hand(back_azimuth_deg, 20, delay_s)
    layer = StationSplitting(complex(as_vector(20, delay_s)))
    radial, transverse, left = unsplit(radial, 0 * transverse, np.array([back_azimuth_deg]), [layer])
    assert to_lags(radial) == pytest.approx(to_lags(left * to_spectrum(pulse())), abs=1e-5)
    assert not transverse.any()


def given_by(tmp_path, text, **places):
    (tmp_path / "sks.csv").write_text(text)
    found = from_table(tmp_path / "sks.csv", {name.replace("_", "."): at for name, at in places.items()})
    return {
        name: (round(float(fast_axis_deg(one[0]))) % 180, round(abs(one[0]), 2))
        for name, one in found.items()
    }


def test_axes_are_averaged_as_axes(tmp_path):
    assert given_by(tmp_path, "sta,phi,dt\nA,85,1\nA,-85,1\n", XA_A=(0, 0)) == {"XA.A": (90, 0.98)}


def test_a_station_is_found_by_name_unless_that_lies_elsewhere_and_else_by_position(tmp_path):
    text = "station,lat,lon,phi,dt\nxa.a,,,10,1\nB,40,40,20,1\nYB.C,,,30,1\nOTHER,5.2,5,40,1.5\nD,5,5,50,2\n"
    found = given_by(tmp_path, text, XA_A=(0, 0), XA_B=(0, 0), XA_C=(0, 0), XA_D=(5, 5), XA_E=(5.6, 5))
    assert found == {"XA.A": (10, 1), "XA.D": (50, 2), "XA.E": (40, 1.5)}


@pytest.mark.parametrize(
    ("nulls", "delay_s"),
    [
        ("A,,,,yes\n" * 3, 1.2),  # with no back azimuth, they may lie along the axis
        ("A,,,,yes\n" * 12, 0),
        ("A,0,3.9,30,yes\nA,0,3.9,300,yes\n" * 6, 1.2),
        ("A,,,75,yes\n", 0.6),  # at 45° to the axis, it contradicts the one split
        ("A,,,75,yes\n" * 5, 0),
    ],
)
def test_a_null_counts_only_across_its_ray(tmp_path, nulls, delay_s):
    found = given_by(tmp_path, "sta,phi,dt,baz,null\nA,30,1.2,80,no\n" + nulls, XA_A=(0, 0))
    assert found == {"XA.A": (30 * bool(delay_s), delay_s)}
