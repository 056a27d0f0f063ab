"""Split records, against those of an isotropic Earth that are split here."""

import numpy as np
import pytest
from obspy.geodetics import gps2dist_azimuth

from mtzrf.errors import InputError
from mtzrf.synthetic import Splitting, make_study


def ratios(study, back_azimuth_deg):
    """R/Z and T/Z at 20 Hz, by plain division of the raw records."""
    stream = study.stream(0).rotate("NE->RT", back_azimuth=back_azimuth_deg).taper(0.1)
    z, r, t = (np.fft.rfft(stream.select(component=name)[0].data, 16384) for name in "ZRT")
    band = (
        np.exp(-((np.fft.rfftfreq(16384, 0.05) / 0.3) ** 2))
        * z.conj()
        / (abs(z) ** 2 + 1e-6 * abs(z).max() ** 2)
    )
    return np.fft.irfft(np.array([r, t]) * band)


def test_only_what_comes_from_under_the_layer_is_split(true_mantle):
    plan = {"n_stations": 1, "n_events": 1, "noise": 0, "distance_range_deg": (55, 65)}
    plain = make_study(true_mantle, **plan)
    station, event = plain.stations[0], plain.earthquakes[0]
    azimuth_deg = gps2dist_azimuth(station.latitude, station.longitude, event.latitude, event.longitude)[1]
    split = make_study(true_mantle, **plan, splitting=Splitting(azimuth_deg + 30, 1.6))
    (before, _), (radial, transverse) = ratios(plain, azimuth_deg), ratios(split, azimuth_deg)

    crust, deep = slice(17 * 20), slice(40 * 20, 80 * 20)
    assert radial[crust] == pytest.approx(before[crust], abs=0.005 * before.max())
    assert transverse[crust] == pytest.approx(0, abs=0.005 * before.max())
    fast, slow = (np.roll(before, samples)[deep] for samples in (-16, 16))
    assert radial[deep] == pytest.approx(0.75 * fast + 0.25 * slow, abs=0.06 * fast.max())
    # A free surface makes 7% more of SV in R/Z than of SH in T/Z.
    expected = np.sqrt(3) / 4 * (fast - slow) / 1.07
    assert transverse[deep] == pytest.approx(expected, abs=0.15 * expected.max())


def test_a_splitting_must_be_one(true_mantle):
    with pytest.raises(InputError, match="a delay from 0"):
        Splitting(30, -1)
    with pytest.raises(InputError, match="a Splitting, a list"):
        make_study(true_mantle, n_stations=1, n_events=1, splitting=(30, 1.4))
