"""An array records one source through known spikes, with scattering or a filter that the averaging kernel must show."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.fft import irfft, rfft

from mtzrf.receiver import FREQUENCY_HZ, ReceiverSettings, band_filters, from_gather, to_spectrum
from mtzrf.records import TIME_S, Gather

HZ = np.fft.rfftfreq(4096, 0.2)
LAG_S = np.arange(4096) * 0.2
RATIO = 0.4 + 0.05 * np.exp(-2j * np.pi * HZ * 44)
[BAND] = band_filters(0.05, [0.4])


def coda(random, count, energy, decay_s, start_s=0.0):
    samples = random.standard_normal((count, len(LAG_S))) * np.exp(-LAG_S / decay_s) * (start_s <= LAG_S)
    return rfft(samples * np.sqrt(energy / (samples**2).sum(axis=1, keepdims=True)))


def event(seed, *, count=12, scattered=0.0, own_source=0.0, ringing=0.0, high_hz=9.0, turned=False):
    random = np.random.default_rng(seed)
    source = coda(random, 1, 1, 6) + coda(random, count, own_source, 20, 2)
    source *= np.exp(-2j * np.pi * HZ * (100 + random.uniform(-2, 2, (count, 1))))
    # A layer that rings on both components, with another period under each station.
    source /= 1 + ringing * np.exp(-2j * np.pi * HZ * random.uniform(1, 3, (count, 1)))
    spectra = np.stack(
        [source * (1 + coda(random, count, scattered, 20, 2)), source * RATIO, 0 * source], axis=1
    )
    spectra += 0.004 * rfft(random.standard_normal((count, 3, len(LAG_S))))
    zrt = irfft(spectra * np.clip((high_hz - HZ) / 0.03, 0, 1))[..., : len(TIME_S)]
    if turned:  # every other sensor is upside down, and gains differ
        zrt *= ((-1) ** np.arange(count) * 10.0 ** random.uniform(-8, 8, count))[:, None, None]
    records = {
        "station": [f"S{n}" for n in range(count)],
        "network": "N",
        "event": f"E{seed}",
        "elevation_m": 0.0,
    }
    records |= {
        "station_latitude": np.linspace(0, 2, count),
        "station_longitude": 0.0,
        "start_s": -100.0,
        "end_s": 160.0,
    }
    return Gather(pd.DataFrame(records), zrt, pd.DataFrame(columns=["station", "event", "reason"]))


def functions(settings=None, events=8, **made):
    chosen = ReceiverSettings(**settings or {})
    return xr.concat([from_gather(event(seed, **made), chosen)[0] for seed in range(events)], "record")


def direct_p(found):
    return (to_spectrum(found["radial"].values).real[:, : len(BAND)] @ BAND).sum() / (
        found["blur"].values[:, : len(BAND)] @ BAND
    ).sum()


@pytest.mark.parametrize("method", ["damped", "water_level"])
@pytest.mark.parametrize("turned", [False, True])
def test_energy_that_is_scattered_near_the_stations_does_not_lower_amplitudes(method, turned):
    made = {"scattered": 0.5, "turned": turned}
    assert direct_p(functions({"method": method, "correct_scattering": False}, **made)) < 0.35
    assert direct_p(functions({"method": method}, **made)) == pytest.approx(0.4, rel=0.04)


@pytest.mark.parametrize("made", [{}, {"own_source": 0.5}, {"own_source": 50}, {"ringing": 0.5}])
def test_verticals_that_differ_by_what_the_radial_shares_are_not_taken_for_scattered(made):
    assert direct_p(functions(**made)) == pytest.approx(0.4, rel=0.02)


def test_too_few_stations_leave_the_kernel_as_it_is():
    made = {"count": 3, "scattered": 0.5, "events": 2}
    np.testing.assert_allclose(
        functions(**made)["blur"], functions({"correct_scattering": False}, **made)["blur"]
    )


@pytest.mark.parametrize("high_hz", [0.25, 0.33, 0.45])
def test_the_kernel_passes_nothing_above_the_band_of_filtered_records(high_hz):
    kernel = functions(high_hz=high_hz, events=2)["blur"].mean("record").values
    assert np.abs(kernel[high_hz + 0.06 < FREQUENCY_HZ]).max() < 0.02
    assert kernel[(FREQUENCY_HZ > 0.06) & (high_hz - 0.05 > FREQUENCY_HZ)].mean() > 0.6
