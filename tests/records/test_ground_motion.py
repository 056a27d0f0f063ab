"""However it was recorded, the same ground motion must come back."""

import numpy as np
import pytest
from obspy.signal.invsim import paz_to_freq_resp
from scipy.signal import butter, sosfiltfilt

from mtzrf.formats.metadata import Stage, combine_stages
from mtzrf.records import TIME_S, index_files
from mtzrf.records.resample import resample
from mtzrf.records.window import Series

INSTALLATIONS = {
    "as named": {"Z": (0, -90), "N": (0, 0), "E": (90, 0)},
    "turned": {"Z": (0, -90), "N": (12, 0), "E": (102, 0)},
    "numbered, left-handed": {"Z": (0, -90), "1": (231, 0), "2": (141, 0)},
    "vertical down": {"Z": (0, 90), "N": (0, 0), "E": (90, 0)},
    "not orthogonal": {"Z": (40, -84), "1": (10, 3), "2": (75, -2)},
    "triaxial": {"U": (90, -35.26), "V": (330, -35.26), "W": (210, -35.26)},
}


@pytest.mark.parametrize("installation", INSTALLATIONS)
def test_orientation_comes_from_metadata(lab, installation):
    for code, direction in INSTALLATIONS[installation].items():
        lab.channel(code, direction, name="IU.AAA.00.EH")
    lab.assert_true_motion()
    lab.assert_true_motion(lab.gather_files())


@pytest.mark.parametrize("seed", range(8))
def test_any_directions_gains_rates_and_offsets_give_the_same_motion(lab, seed):
    rng = np.random.default_rng(seed)
    turn = rng.uniform(0, 200)
    directions = {"Z": (0, rng.choice([-90, 90])), "1": (turn, 0), "2": (turn + rng.uniform(60, 120), 0)}
    for code, direction in directions.items():
        gain, rate_hz = rng.choice([-1, 1]) * 10 ** rng.uniform(7, 10), rng.uniform(5, 60)
        lab.channel(code, direction, gain=gain, rate_hz=rate_hz, span_s=(rng.uniform(-130, -101), 170))
    lab.assert_true_motion()


@pytest.mark.parametrize("gains", [(-1e9, 1e9, 1e9), (-1e9, -1e9, -1e9), (6e8, 2e9, -3e7)])
def test_gains_are_removed_with_their_sign(lab, gains):
    for code, gain in zip("ZNE", gains, strict=True):
        lab.channel(code, gain=gain)
    lab.assert_true_motion(lab.gather_files())


def test_polarity_may_be_reversed_in_a_stage_alone(lab):
    lab.install("ZN", corner_s=1e6).channel("E", gain=-1e9, corner_s=1e6)
    lab.inventory[2][0][0].response.instrument_sensitivity.value = 1e9
    lab.assert_true_motion(lab.gather_files())


@pytest.mark.parametrize("corners_s", [(120, 30, 10), (20, 120, 120), (1, 30, 2)])
def test_horizontals_take_the_response_of_the_vertical(new_lab, corners_s):
    matched, mixed = new_lab().install(corner_s=corners_s[0]), new_lab()
    for code, corner_s, gain in zip("ZNE", corners_s, (1e9, 3e8, -2e9), strict=True):
        mixed.channel(code, corner_s=corner_s, gain=gain)
    # The sensors' state at the start of the window is unknown, which leaves a drift below the lowest band.
    in_band = butter(4, 0.03, "highpass", fs=5, output="sos")
    expected = sosfiltfilt(in_band, matched.gather().zrt)
    for gather in (mixed.gather(), mixed.gather_files()):
        assert (
            abs(sosfiltfilt(in_band, gather.zrt) - expected)[..., 200:-200].max() < 1e-3 * abs(expected).max()
        )


def test_a_sensitivity_without_stages_takes_the_shape_of_the_others(new_lab):
    full, partial = new_lab().install(corner_s=10), new_lab().install("ZN", corner_s=10)
    partial.channel("E", corner_s=10, gain=4e8, stages=False)
    np.testing.assert_allclose(partial.gather_files().zrt, full.gather().zrt, atol=1e-10)


def test_a_stage_with_no_poles_is_flat_and_not_unknown():
    flat = combine_stages(1e9, 1.0, "M/S", [Stage(1e9, 1, "LAPLACE (RADIANS/SECOND)", 1, (), ())])
    assert flat.has_shape
    assert not combine_stages(1e9, 1.0, "M/S", []).has_shape


def test_responses_agree_with_obspy_in_either_unit_of_frequency():
    poles, zeros = (-0.037 + 0.037j, -0.037 - 0.037j, -251.3), (0j, 0j)
    expected, frequency_hz = paz_to_freq_resp(poles, zeros, 1.0, 0.2, 50, freq=True)
    expected *= 1.5e9 / abs(expected[10]) * 2j * np.pi * frequency_hz
    in_hz = tuple(pole / 2 / np.pi for pole in poles)
    for unit, gain, stage in [
        ("M/S", 1.5e9, Stage(1500, 1, "LAPLACE (RADIANS/SECOND)", 1, zeros, poles)),
        ("nm/s", 1.5, Stage(1500, 1, "LAPLACE (HERTZ)", 1, zeros, in_hz)),
    ]:
        response = combine_stages(gain, 1.0, unit, [stage])
        np.testing.assert_allclose(response.to_displacement(frequency_hz), expected, rtol=1e-9)


def test_records_in_ground_units_are_not_divided_by_their_gains_again(lab):
    for code, gain in zip("ZNE", (1e9, 2e9, 3e9), strict=True):
        lab.channel(code, gain=gain).data /= gain
    lab.assert_true_motion()


def test_a_component_without_a_gain_spoils_the_record(lab):
    lab.install().inventory[1][0][0].response = None
    assert lab.reason() == "no station metadata: BHN has no gain, though other components do"


def test_impossible_or_unknown_directions_are_refused(new_lab):
    parallel = new_lab().install("ZN")
    parallel.channel("E", (5, 0))
    assert parallel.reason().startswith("orientation")
    unknown = new_lab()
    for code, direction in INSTALLATIONS["triaxial"].items():
        unknown.channel(code, direction)
    unknown.inventory[1][0][0].dip = None
    assert unknown.reason() == "orientation: the dip of BHV is not given"


def test_the_epoch_of_the_event_is_used(lab):
    lab.install()
    for shift_s in (-2e6, 2e6):
        other = lab.inventory[1][0][0].copy()
        other.azimuth, other.start_date, other.end_date = (
            45,
            other.start_date + shift_s,
            other.end_date + shift_s,
        )
        lab.inventory[1][0].channels.append(other)
    lab.assert_true_motion(lab.gather_files())


def test_stations_of_any_rate_share_one_time_axis(lab):
    for number, rate_hz in enumerate([4, 5, 6.25, 20, 40, 40.000016, 100, 200]):
        lab.install(name=f"IU.S{number}..BH", rate_hz=rate_hz)
    gather = lab.gather_files()
    assert len(gather.records) == 8
    lab.assert_true_motion(gather)


def test_components_are_aligned_by_time(lab):
    lab.channel("Z", span_s=(-120.013, 190), rate_hz=40)
    lab.channel("N", span_s=(-61.49, 170), rate_hz=40.000016)
    lab.channel("E", span_s=(-110.006, 133.3), rate_hz=40)
    lab.assert_true_motion(lab.gather_files(), span_s=(-61.4, 133.2))


@pytest.mark.parametrize("rate_hz", [1, 2, 5, 20, 33.3, 200])
def test_resampling_is_flat_and_does_not_alias(rate_hz):
    time_s = -130.0123 + np.arange(int(320 * rate_hz)) / rate_hz
    out = np.empty(len(TIME_S))
    passed = [hz for hz in (0.03, 0.4, 0.8, 1.5) if hz <= 0.4 * rate_hz]
    for hz in passed + [hz for hz in (2.55, 4.8, 9.7) if hz < rate_hz / 2]:
        resample(Series(time_s[0], rate_hz, np.sin(2 * np.pi * hz * time_s)), TIME_S[0], out, rate_hz)
        np.testing.assert_allclose(out, (hz in passed) * np.sin(2 * np.pi * hz * TIME_S), atol=3e-4)


def test_a_rate_too_low_for_the_bands_is_refused(lab):
    assert lab.install(name="IU.AAA..LH", rate_hz=1).reason() == "sample rate: 1 Hz is too low"


def test_mean_and_trend_are_removed(lab):
    for trace in lab.install().stream:
        trace.data += 3e6 + 20 * trace.times()
    lab.assert_true_motion()


def test_rotated_records_are_used_as_they_are(lab):
    lab.install(gain=1.0).add_sac_headers()
    lab.stream.rotate("NE->RT", back_azimuth=lab.gather().records.back_azimuth_deg[0])
    lab.assert_true_motion(lab.gather(index_files(lab.write("SAC", metadata=False))))


def test_records_rotated_to_the_ray_are_refused(lab):
    lab.install().add_sac_headers().stream.rotate("ZNE->LQT", back_azimuth=35.0, inclination=20.0)
    assert lab.reason().startswith("already rotated")
