"""The methods beside the default, on records whose R/Z is known, and against the package rf."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from mtzrf.errors import InputError
from mtzrf.receiver import FREQUENCY_HZ, LAG_S, TRANSFORM_LENGTH, ReceiverSettings, from_gather, to_spectrum
from mtzrf.receiver.deconvolution import windowed
from mtzrf.receiver.frames import Frame, in_frame
from mtzrf.receiver.methods import deconvolve
from mtzrf.receiver.multichannel import minimum_phase
from mtzrf.records import TIME_S, Gather
from mtzrf.study.multichannel import second_pass
from mtzrf.workflow.parallel import Workers

METHODS = ["damped", "multichannel", "water_level", "iterative"]
SLOWNESS = 0.065
SPIKES = {0.0: np.tan(2 * np.arcsin(3.2 * SLOWNESS)), 5.0: 0.15, 44.0: 0.1}
BAND = np.exp(-((FREQUENCY_HZ / 0.35) ** 2)) * (FREQUENCY_HZ > 0.03)


def delayed(traces, spikes):
    return sum(height * np.roll(traces, round(5 * lag_s), axis=-1) for lag_s, height in spikes.items())


def ratio(spikes=SPIKES):
    return sum(height * np.exp(-2j * np.pi * FREQUENCY_HZ * lag_s) for lag_s, height in spikes.items())


def records(events, stations, noise=0.0, seed=0):
    """[event, station, Z R T, time], from sources that are far from minimum phase."""
    random = np.random.default_rng(seed)
    source = random.standard_normal((events, 1, len(TIME_S))) * np.exp(-np.abs(TIME_S) / 8)
    source *= (TIME_S >= 0) & (TIME_S < 60)
    zrt = np.stack([source, delayed(source, SPIKES), delayed(source, {9.0: 0.05})], axis=2)
    return zrt + np.reshape(noise, (-1, 1)) * random.standard_normal((events, stations, 3, len(TIME_S)))


def gather(zrt, event="E", apart_deg=0.1, **columns):
    table = {
        "station": [f"S{n}" for n in range(len(zrt))],
        "event": event,
        "station_latitude": apart_deg * np.arange(len(zrt)),
        "station_longitude": 0.0,
        "elevation_m": 0.0,
        "slowness_s_km": SLOWNESS,
        "network": "N",
        "start_s": -100.0,
        "end_s": 160.0,
    }
    return Gather(pd.DataFrame(table | columns), zrt, pd.DataFrame(columns=["station", "event", "reason"]))


def functions_of(zrt, method="multichannel", apart_deg=0.1, **settings):
    settings = ReceiverSettings(method=method, min_signal_to_noise=0, **settings)
    pieces = [from_gather(gather(one, f"E{n}", apart_deg), settings)[0] for n, one in enumerate(zrt)]
    if method == "multichannel":
        readers = {f"E{n}": lambda _, piece=piece: piece for n, piece in enumerate(pieces)}
        none = pd.DataFrame({"event": []})
        pieces = second_pass(readers, none, settings, Workers(), wanted=readers, then=lambda _, done: done)
    return xr.concat(pieces, "record")


def over_predicted(functions, lag_s):
    """The mean height at a lag, over what each record's frame, blur and mask predict."""
    expected = in_frame(ratio(), functions["frame_tilt"].values, functions["frame_zero"].values)[0]
    expected *= functions["blur"].values * functions["mask"].interp(mask_lag_s=[lag_s]).values
    at_lag = BAND * np.exp(2j * np.pi * FREQUENCY_HZ * lag_s)
    return (to_spectrum(functions["radial"].values) @ at_lag).real.sum() / (expected @ at_lag).real.sum()


@pytest.mark.parametrize("method", METHODS)
def test_clean_spikes_have_the_heights_that_frame_blur_and_mask_predict(method):
    functions = functions_of(records(4, 3), method)
    for lag_s in SPIKES:
        assert over_predicted(functions, lag_s) == pytest.approx(1, abs=0.02)
    assert (functions["radial"].idxmax("lag_s") == 0).all()
    assert (functions["transverse"].idxmax("lag_s") == 9).all()


@pytest.mark.parametrize("method", METHODS)
def test_noise_biases_only_the_method_that_says_so(method):
    functions = functions_of(records(20, 30, noise=(0.12, 0.05, 0.05)), method)
    if method == "iterative":
        assert over_predicted(functions, 44.0) < 0.8
        assert all("biased" in caveat for caveat in functions["caveat"].values)
    else:
        assert [over_predicted(functions, lag_s) for lag_s in SPIKES] == pytest.approx([1] * 3, abs=0.04)
        assert (functions["caveat"] == "").all()


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("method", ["water_level", "iterative"])
def test_rf_gives_the_same_from_the_same_windows(method):
    rf = pytest.importorskip("rf.deconvolve")
    zrt, spans = records(3, 1, noise=0.03)[:, 0], (np.full(3, -100.0), np.full(3, 160.0))
    ours = deconvolve(zrt, *spans, ReceiverSettings(method=method, window_end_s=130, gaussian_hz=0.4))
    # rf looks for spikes at as many lags as it is given samples.
    for n, (z, r, t) in enumerate(windowed(zrt, *spans, 130.0).samples[..., 430:1181]):
        common = {"gauss": 0.4, "normalize": None, "tshift": 10}
        mine = np.array([ours.radial[n], ours.transverse[n]])
        if method == "water_level":
            theirs = np.real(rf.deconv_waterlevel([r, t], z, 5, 0.01, nfft=TRANSFORM_LENGTH, **common))
            gaussian = np.exp(-0.5 * (FREQUENCY_HZ / 0.4) ** 2)
            mine = np.roll(np.fft.irfft(to_spectrum(mine) * gaussian), 250, axis=1)[:, : len(LAG_S)]
        else:
            theirs = 0.2 * np.array(rf.deconv_iterative([r, t], z, 5, **common)[0])
        np.testing.assert_allclose(mine[:, 200:900], theirs[:, :700], atol=1e-4 * theirs.max())


def test_the_free_surface_transform_parts_upgoing_p_from_sv():
    vp, vs = 1.73 * 3.2, 3.2
    eta_p, eta_s = (np.sqrt(v**-2 - SLOWNESS**2) for v in (vp, vs))
    shear, both = vs**-2 - 2 * SLOWNESS**2, 2 * eta_p * eta_s * SLOWNESS
    # The surface's motion under each wave, from Aki and Richards: Z, R and T by P and SV.
    motion = np.array([[[eta_p * shear, -both], [both, eta_s * shear], [0, 0]]])
    ((p, sv, _),) = Frame.of(np.array([vs]), np.array([SLOWNESS])).transform(motion)
    assert (p[1], sv[0]) == pytest.approx((0, 0), abs=1e-15)
    assert min(p[0], sv[1]) > 0


def test_minimum_phase_reverses_a_wavelet_whose_zero_is_outside_the_unit_circle():
    amplitude = np.abs(np.fft.rfft([0.4, 1], TRANSFORM_LENGTH))
    assert np.fft.irfft(minimum_phase(np.log(amplitude)))[:4] == pytest.approx([1, 0.4, 0, 0], abs=1e-9)


def test_the_surface_velocity_is_the_one_that_made_the_direct_p():
    assert functions_of(records(5, 2))["surface_vs_km_s"].values == pytest.approx(3.2, abs=0.05)


def test_a_channels_mean_is_the_log_spectral_estimate_while_noise_is_slight():
    """The estimate as it is usually stated: the mean log amplitude, and the mean excess phase."""
    functions = functions_of(records(12, 3, noise=1e-4), coda_damping=1e-4).isel(record=slice(0, None, 3))
    sv = to_spectrum(functions["radial"].values - functions["frame_zero"].values[0] * pulses(functions))
    logs = np.log(np.abs(sv) + 1e-6)
    excess = (sv / minimum_phase(logs)).mean(axis=0)
    estimate = minimum_phase(logs.mean(axis=0)) * excess / np.abs(excess)
    band = (FREQUENCY_HZ > 0.05) & (FREQUENCY_HZ < 1)
    assert np.abs(estimate - sv.mean(axis=0))[band].mean() < 0.02 * np.abs(estimate[band]).mean()


def pulses(functions):
    return np.fft.irfft(functions["blur"].values)[:, np.arange(-250, 751)]


def test_an_echo_on_one_records_p_is_not_taken_for_the_source():
    """Alone, the record is divided by its echo, which gives every conversion a negative ghost."""
    zrt = records(12, 12)
    frame = Frame.of(np.array([3.2]), np.array([SLOWNESS]))
    echo = delayed(frame.transform(zrt[0, :1])[0, 0], {20.0: 0.2})
    zrt[0, 0, :2] += np.outer([1, frame.zero[0]], echo)

    def ghost(apart_deg):
        radial = functions_of(zrt, apart_deg=apart_deg, coda_damping=1e-3)["radial"][0]
        return float(radial.sel(lag_s=25.0, method="nearest") / radial.sel(lag_s=5.0))

    assert ghost(apart_deg=5) == pytest.approx(-0.2, abs=0.04)
    assert ghost(apart_deg=0.1) == pytest.approx(0, abs=0.05)


def test_each_record_keeps_its_own_noise():
    zrt = records(6, 6, noise=0.02)
    late = [functions_of(zrt, method)["radial"].sel(lag_s=slice(60, 140)) for method in METHODS[:2]]
    assert float(late[1].std("record").mean() / late[0].std("record").mean()) == pytest.approx(1, abs=0.15)
    assert xr.corr(*late, "lag_s").min() > 0.8


def test_the_gain_and_instrument_of_one_station_do_not_reach_its_neighbours():
    zrt = records(4, 4, noise=0.01)
    changed = zrt.copy()
    changed[:2, 0] = -1e6 * delayed(zrt[:2, 0], {0.0: 1, 0.2: -0.6})
    plain, other = (functions_of(one)["radial"].drop_isel(record=[0, 4]) for one in (zrt, changed))
    assert np.abs(other - plain).max() < 0.003 * plain.max()


@pytest.mark.parametrize(("events", "stations"), [(1, 1), (1, 4), (4, 1)])
def test_with_one_event_or_one_station_each_record_is_its_own_source(events, stations):
    zrt = records(events, stations, noise=0.01)
    together, apart = (functions_of(zrt, apart_deg=deg) for deg in (0.1, 5))
    np.testing.assert_allclose(together["radial"], apart["radial"], atol=1e-6)
    assert over_predicted(together, 44.0) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("method", METHODS)
def test_ocean_bottom_records_are_left_out_but_not_those_of_the_dead_sea(method):
    three = gather(records(1, 3, noise=0.01)[0], elevation_m=[-430.0, -2500.0, 10.0])
    functions, rejected = from_gather(three, ReceiverSettings(method=method))
    assert functions["station"].values.tolist() == ["S0", "S2"]
    assert rejected["reason"].item().startswith("ocean bottom: 2500 m below sea level")


@pytest.mark.parametrize("spelling", ["waterlevel", "Water-Level", "water level"])
def test_a_method_may_be_spelt_in_the_usual_ways(spelling):
    assert ReceiverSettings(method=spelling) == ReceiverSettings(method="water_level")


def test_an_unknown_method_is_told_the_choices():
    with pytest.raises(InputError, match=r"multitaper.*'water_level' or 'iterative'"):
        ReceiverSettings(method="multitaper")
