import numpy as np
import obspy
import pytest

from mtzrf.earth import reference_profile
from mtzrf.errors import InputError
from mtzrf.reflectivity import spectral_ratio
from mtzrf.synthetic import Cover, Crust, ice, make_study, sediment
from mtzrf.synthetic.propagation import flatten, surface_motion
from mtzrf.synthetic.spectra import OMEGA, waveform
from mtzrf.synthetic.structure import with_crust

AK135 = reference_profile()
SLOWNESS_S_KM = 0.06
TIME_S = np.arange(-500, 6000) / 100


def gaussian(omega):
    return np.exp(-((omega / (2 * np.pi * 0.5)) ** 2) / 2)


def pulses(spectrum):
    return waveform(spectrum * gaussian(OMEGA), TIME_S[0], len(TIME_S), 100)


def motion(crust):
    column = flatten(with_crust(AK135, crust).down_to(crust.thickness_km + 1), crust.cover)
    return surface_motion(column, np.full(len(column.top_km), SLOWNESS_S_KM))


def vertical_slowness(*velocity_km_s):
    return np.sqrt(np.array(velocity_km_s) ** -2 - SLOWNESS_S_KM**2)


def peak_s(trace, near_s):
    return TIME_S[np.argmax(np.where(np.abs(TIME_S - near_s) < 0.8, trace, -np.inf))]


@pytest.mark.parametrize("crust", [Crust(22), Crust(42, 6.5, 1.82), Crust(72, elevation_m=5000)])
def test_the_moho_converts_and_reverberates_at_the_closed_form_times(crust):
    radial, vertical = motion(crust)
    p_s, s_s = crust.thickness_km * vertical_slowness(crust.vp_km_s, crust.vp_km_s / crust.vp_vs)
    ratio = pulses(radial / vertical)
    for trace, time_s in (
        (ratio, s_s - p_s),
        (ratio, s_s + p_s),
        (-ratio, 2 * s_s),
        (-pulses(vertical), 2 * p_s),
    ):
        assert peak_s(trace, time_s) == pytest.approx(time_s, abs=0.04)


@pytest.mark.parametrize("cover", [sediment(2), ice(3)])
def test_a_cover_rings_and_decays_as_in_the_reflectivity_engine(cover):
    radial, vertical = motion(Crust(30, cover=cover, elevation_m=1500))
    frequency_hz = np.arange(2048) / 1024
    ratio = spectral_ratio(
        [cover.thickness_km, 30 - cover.thickness_km, 0],
        [cover.vp_km_s, 6.3, 8.04],
        [cover.vs_km_s, 3.6, 4.48],
        [cover.density_g_cm3, 2.786, 3.32],
        SLOWNESS_S_KM,
        frequency_hz,
        qp=[cover.qp, 1400, 1400],
        qs=[cover.qs, 600, 600],
    )
    expected = 100 * np.fft.irfft(ratio * gaussian(2 * np.pi * frequency_hz), 102_400)
    expected = np.roll(expected, 500)[: len(TIME_S)]
    assert np.abs(pulses(radial / vertical) - expected).max() < 0.02 * expected.max()


@pytest.mark.parametrize("thickness_km", [20, 36, 80])
def test_the_mantle_meets_the_moho_and_is_otherwise_unchanged(thickness_km):
    profile = with_crust(AK135, Crust(thickness_km, cover=ice(2), elevation_m=1000))
    assert profile.at([-0.9, 0.9, 1.1, thickness_km - 1.01])[0].tolist() == [3.87, 3.87, 6.3, 6.3]
    depth_km = np.arange(thickness_km - 1, 900.0)
    np.testing.assert_allclose(profile.at(depth_km), AK135.at(np.maximum(depth_km, 35)))


def test_crusts_are_dealt_in_turn_or_by_position_and_reach_records_and_metadata(tmp_path):
    low, high = Crust(30, cover=sediment(1), elevation_m=-40), Crust(70, elevation_m=4500)
    plan = {"n_stations": 5, "n_events": 1, "noise": 0, "sampling_rate_hz": 4}
    mixed = make_study(AK135, crusts=[low, high], **plan)
    alike = [make_study(AK135, crusts=crust, **plan).stream(0) for crust in (low, high)]
    for i, trace in enumerate(mixed.stream(0)):
        same, other = alike[i // 3 % 2][i].data, alike[1 - i // 3 % 2][i].data
        assert np.std(trace.data - same) < 0.01 * np.std(trace.data - other)

    elevations_m = [-40, 4500, -40, 4500, -40]
    assert [station.elevation for station in mixed.inventory()[0]] == elevations_m
    assert [station[2].elevation for station in mixed.inventory()[0]] == elevations_m
    mixed.write(tmp_path, format="SAC")
    assert [trace.stats.sac.stel for trace in obspy.read(tmp_path / "*/*/*Z.sac")] == elevations_m

    mapped = make_study(AK135, crusts=lambda _, longitude: high if longitude > 27 else low, **plan)
    assert {(each.longitude > 27, each.crust) for each in mapped.stations} == {(True, high), (False, low)}


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: Crust(2, cover=ice(3)), "thickness"),
        (lambda: Crust(35, vp_km_s=6300), "Vp"),
        (lambda: Crust(35, vp_vs=np.nan), "Vp/Vs"),
        (lambda: sediment(0), "thickness"),
        (lambda: Cover(1, 1.3, 3.0, 2.2, 50), "Vp"),
        (lambda: make_study(AK135, n_stations=2, n_events=1, crusts=[]), "crusts"),
        (lambda: make_study(AK135, n_stations=2, n_events=1, crusts=35), "crusts"),
    ],
)
def test_an_impossible_crust_is_refused(build, cause):
    with pytest.raises(InputError, match=cause):
        build()
