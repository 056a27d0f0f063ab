"""Records here are a source convolved with three spikes, so the right answer is known without any Earth."""

import numpy as np
import pandas as pd
import pytest

from mtzrf.receiver import FREQUENCY_HZ, ReceiverSettings, from_gather, to_spectrum
from mtzrf.records import TIME_S, Gather

SPIKES = {0.0: 0.4, 44.0: 0.1, 68.0: 0.1}
BAND = np.exp(-((FREQUENCY_HZ / 0.35) ** 2)) * (FREQUENCY_HZ > 0.03)


def gather(count, *, noise=(0, 0, 0), decay_s=8.0, end_s=160.0, seed=0, spikes=SPIKES):
    random = np.random.default_rng(seed)
    vertical = (
        random.standard_normal((count, len(TIME_S))) * np.exp(-np.abs(TIME_S) / decay_s) * (TIME_S >= 0)
    )
    radial = np.zeros_like(vertical)
    for lag_s, height in spikes.items():
        shift = round(lag_s / 0.2)
        radial[:, shift:] += height * vertical[:, : len(TIME_S) - shift]
    zrt = np.stack([vertical, radial, 0 * radial], axis=1)
    zrt += np.array(noise)[:, None] * random.standard_normal(zrt.shape)
    records = pd.DataFrame(
        {
            "station": [f"S{n}" for n in range(count)],
            "network": [f"N{n}" for n in range(count)],  # each has a source of its own, so they make no beam
            "station_latitude": 0.0,
            "station_longitude": 0.0,
            "event": "E",
            "elevation_m": 0.0,
            "start_s": -100.0,
            "end_s": end_s,
        }
    )
    return Gather(records, zrt * (end_s >= TIME_S), pd.DataFrame(columns=["station", "event", "reason"]))


def heights(functions, lag_s, *, masked=True):
    """The spike's measured height, and the height that blur and mask give a spike of one."""
    spectra = to_spectrum(functions["radial"].values) * np.exp(2j * np.pi * FREQUENCY_HZ * lag_s)
    mask = functions["mask"].sel(mask_lag_s=lag_s).values if masked and lag_s else 1
    return (spectra.real @ BAND).mean(), (mask * (functions["blur"].values @ BAND)).mean()


def test_clean_spikes_come_back_at_their_lags_and_heights():
    functions, rejected = from_gather(gather(4), ReceiverSettings(coda_damping=1e-4))
    expected = np.zeros(functions.sizes["frequency_hz"], complex)
    for lag_s, height in SPIKES.items():
        expected += height * np.exp(-2j * np.pi * FREQUENCY_HZ * lag_s)
    band = (FREQUENCY_HZ > 0.05) & (FREQUENCY_HZ < 1)
    assert np.median(np.abs(to_spectrum(functions["radial"].values) - expected)[:, band]) < 1e-3
    assert np.abs(functions["transverse"]).max() == 0
    assert rejected.empty


@pytest.mark.parametrize("damping", [0.5, 10])
def test_noise_on_the_vertical_does_not_bias_the_amplitude(damping):
    settings = ReceiverSettings(damping=damping, min_signal_to_noise=0)
    functions, _ = from_gather(gather(400, noise=(0.12, 0.05, 0.05)), settings)
    measured, unit = heights(functions, 0.0)
    assert measured / unit == pytest.approx(SPIKES[0.0], rel=0.03)
    assert measured / BAND.sum() < 0.7 * SPIKES[0.0]


def test_a_source_that_outlasts_the_window_is_accounted_for_by_the_mask():
    functions, _ = from_gather(gather(1000, decay_s=70, end_s=110, spikes={68.0: 0.1}), ReceiverSettings())
    assert np.divide(*heights(functions, 68.0)) == pytest.approx(0.1, rel=0.02)
    assert np.divide(*heights(functions, 68.0, masked=False)) < 0.07


@pytest.mark.parametrize("gain", [1e-9, -1.0, 1e9])
def test_units_and_source_polarity_do_not_matter(gain):
    plain = gather(3, noise=(0.02, 0.02, 0.02))
    scaled = Gather(plain.records, plain.zrt * gain, plain.rejected)
    first, second = (from_gather(records, ReceiverSettings())[0] for records in (plain, scaled))
    np.testing.assert_allclose(first["radial"], second["radial"], atol=1e-6)
    np.testing.assert_allclose(first["blur"], second["blur"], atol=1e-6)


def test_records_without_a_p_wave_are_left_out_with_their_reason():
    records = gather(3, noise=(0.01, 0.01, 0.01))
    records.zrt[1] = np.random.default_rng(1).standard_normal((3, len(TIME_S)))
    functions, rejected = from_gather(records, ReceiverSettings())
    assert functions["station"].values.tolist() == ["S0", "S2"]
    assert rejected["station"].tolist() == ["S1"]
    assert rejected["reason"].iloc[0].startswith("low signal-to-noise")


@pytest.mark.parametrize("count", [0, 2])
def test_a_gather_may_give_nothing(count):
    functions, rejected = from_gather(gather(count, noise=(9, 9, 9)), ReceiverSettings())
    assert (functions.sizes["record"], len(rejected)) == (0, count)
