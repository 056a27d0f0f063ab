import numpy as np
import pandas as pd
import pytest
from obspy import Stream, Trace, UTCDateTime
from obspy.core.inventory import Channel, Inventory, Network, Response, Station
from scipy.signal import resample_poly

from mtzrf.catalog import polarity
from mtzrf.catalog.sources.motions.onsets import first_motion
from mtzrf.catalog.sources.settings import PolaritySettings

START = UTCDateTime(2021, 3, 1)
SETTINGS = PolaritySettings()


def upward(rate_hz=100, onset_s=6.0, frequency_hz=8):
    """A wave whose second swing, downward, is larger than its first."""
    lapse = np.maximum(np.arange(10 * rate_hz) / rate_hz - onset_s, 0) * frequency_hz
    return 1e4 * lapse * np.exp(-lapse) * np.sin(2 * np.pi * lapse)


def noise(seed, size=10.0, count=1000):
    return np.random.default_rng(seed).normal(0, size, count)


@pytest.mark.parametrize("rate_hz", [40, 100, 500])
@pytest.mark.parametrize("late_s", [-0.05, 0, 0.08])
def test_the_first_swing_is_read_under_offset_and_microseism(rate_hz, late_s):
    swell = 1e6 + 3000 * np.sin(np.arange(10 * rate_hz) / rate_hz) + noise(0, count=10 * rate_hz)
    for sign in (1, -1):
        assert first_motion(sign * upward(rate_hz) + swell, rate_hz, 6 + late_s, SETTINGS).sign == sign


def test_a_digitisers_ringing_is_not_taken_for_the_onset():
    for seed in range(10):
        lapse_s = np.arange(10_000) / 1000 - 6 - seed / 1000
        step = 1e6 * np.exp(-30 * np.abs(lapse_s)) * (lapse_s > 0)
        counts = resample_poly(step, 1, 10) + noise(seed)
        assert counts[590:600].min() < -1000
        assert first_motion(counts, 100, 6, SETTINGS).sign == 1


def test_a_weak_onset_is_left_unread_far_more_often_than_misread():
    sizes = np.geomspace(100, 2000, 300)
    signs = pd.Series(
        first_motion(upward() + noise(n, size), 100, 6, SETTINGS).sign for n, size in enumerate(sizes)
    )
    assert (signs == 1).sum() > 100
    assert (signs == 0).sum() > 50
    assert (signs == -1).sum() <= 9
    assert not any(first_motion(noise(n), 100, 6, SETTINGS).sign for n in range(100))
    assert first_motion(upward(frequency_hz=2) + noise(0), 100, 6.3, SETTINGS).sign == 0


# The dip, the gain, the zeros beyond the usual two, and the sign of the counts when the ground moves up.
SENSORS = {
    "PLAIN": (-90, 1e8, [], 1),
    "DOWN": (90, 1e8, [], -1),
    "GAIN": (-90, -1e8, [], -1),
    "BOTH": (90, -1e8, [], 1),
    "ZERO": (-90, 1e8, [999 + 0j], 1),
    "BLANK": (0, 1e8, [], 1),
}


def inventory():
    stations = []
    for code, (dip, gain, zeros, sign) in SENSORS.items():
        factor = -1 / 999 if zeros else 1.0
        response = Response.from_paz(
            [0j, 0j, *zeros],
            [-0.04 + 0.04j, -0.04 - 0.04j],
            abs(gain),
            5.0,
            "M/S",
            "COUNTS",
            5.0,
            normalization_factor=factor,
        )
        response.instrument_sensitivity.value = response.response_stages[0].stage_gain = gain
        [by_obspy] = response.get_evalresp_response_for_frequencies([5.0], "VEL")
        assert np.sign(by_obspy.real) * (-1 if dip > 0 else 1) == sign
        channel = Channel("HHZ", "", 0, 0, 0, 0, azimuth=0, dip=dip, sample_rate=100, response=response)
        stations.append(Station(code, 0, 0, 0, channels=[channel]))
    return Inventory([Network("XX", stations)])


def trace(code, counts):
    return Trace(
        counts, {"network": "XX", "station": code, "channel": "HHZ", "starttime": START, "delta": 0.01}
    )


def picks(codes):
    azimuth_deg = 40.0 * np.arange(len(codes))
    return pd.DataFrame(
        {"station": codes, "time": str(START + 6), "azimuth_deg": azimuth_deg, "takeoff_deg": 120}
    )


@pytest.mark.parametrize("as_file", [False, True])
def test_dip_and_gain_are_honoured(as_file, tmp_path, caplog):
    stream = Stream([trace(code, sign * upward() + noise(0)) for code, (*_, sign) in SENSORS.items()])
    stream += trace("SHORT", noise(0, count=590))
    stations = inventory()
    if as_file:
        stations.write(stations := str(tmp_path / "stations.xml"), "STATIONXML")
    found = polarity(picks([*SENSORS, "SHORT", "NONE"]), waveforms=stream, stations=stations).polarities
    assert found["polarity"][:6].tolist() == [1] * 6
    assert found["reason"][6:].tolist() == ["gap", "no vertical record"]
    assert "reversed: XX.DOWN, XX.GAIN\n" in caplog.text
    assert "dip at XX.BLANK" in caplog.text


def test_a_sac_header_tells_of_a_sensor_that_points_down(tmp_path):
    for code, incidence_deg, sign in (("UP", 0, 1), ("DOWN", 180, -1)):
        record = trace(code, sign * upward() + noise(0))
        record.stats.sac = {"cmpinc": incidence_deg, "cmpaz": 0}
        record.write(str(tmp_path / f"{code}.sac"), "SAC")
    found = polarity(picks(["UP", "DOWN"]), waveforms=tmp_path, min_polarities=2).polarities
    assert found["polarity"].tolist() == [1, 1]
    assert found["reversed"].tolist() == [False, True]
