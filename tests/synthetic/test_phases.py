import subprocess
import sys

import numpy as np
import pytest
from obspy.geodetics import locations2degrees
from obspy.taup import TauPyModel
from scipy.signal import hilbert

from mtzrf.earth import RADIUS_KM, Profile, reference_profile
from mtzrf.errors import InputError
from mtzrf.synthetic import make_study
from mtzrf.synthetic.phases import branches, later_arrivals
from mtzrf.synthetic.spectra import OMEGA, waveform

AK135 = reference_profile()
TAUP = TauPyModel("ak135")
UNIFORM = Profile([0, 900], [7.6, 7.6], [4.3, 4.3], [3.3, 3.3])


def arrivals(phase, depth_km, distance_deg, seed=0):
    return list(later_arrivals(np.random.default_rng(seed), [phase], depth_km, np.array([distance_deg])))


def taup(phase, depth_km, distance_deg):
    return TAUP.get_travel_times(depth_km, distance_deg, [phase], ray_param_tol=1e-6)


@pytest.mark.parametrize(
    ("phase", "depth_km", "distance_deg"),
    [("PP", 15, 33.0), ("PP", 120, 39.0), ("PcP", 30, 70.0), ("pP", 550, 35.3), ("sP", 100, 60.0)],
)
def test_every_branch_has_taups_time_and_slowness(phase, depth_km, distance_deg):
    at = np.array([distance_deg])
    found = sorted(
        (each.branch.time_s(at).item(), each.branch.slowness_at(at).item() * RADIUS_KM)
        for each in arrivals(phase, depth_km, distance_deg)
    )
    expected = np.array([(each.time, each.ray_param) for each in taup(phase, depth_km, distance_deg)])
    assert len(found) == len(expected)
    np.testing.assert_allclose(np.array(found)[:, 0], expected[:, 0], atol=0.01)
    np.testing.assert_allclose(np.array(found)[:, 1], expected[:, 1], rtol=0.003)


@pytest.mark.parametrize(("phase", "distance_deg"), [("PP", 58), ("PcP", 50), ("pP", 45), ("sP", 80)])
def test_a_phase_is_recorded_at_its_own_time_and_angle(vertical_and_radial, phase, distance_deg):
    plan = {"n_stations": 1, "n_events": 1, "noise": 0, "aperture_km": 0}
    plan["distance_range_deg"] = distance_deg, distance_deg + 0.1
    study = make_study(UNIFORM, phases=phase, **plan)
    (direct,) = vertical_and_radial(make_study(UNIFORM, **plan))
    vertical, radial = vertical_and_radial(study)[0] - direct
    (quake,), (station,) = study.earthquakes, study.stations
    exact_deg = locations2degrees(quake.latitude, quake.longitude, station.latitude, station.longitude)
    (first,), (later,) = (taup(name, quake.depth_km, exact_deg) for name in ("P", phase))

    angle = 2 * np.arcsin(4.3 * later.ray_param / RADIUS_KM)  # Wiechert's formula
    assert radial @ vertical / (vertical @ vertical) == pytest.approx(np.tan(angle), rel=0.01)
    likeness = np.abs(hilbert(np.correlate(vertical, direct[0], "full")))
    lag_s = (likeness.argmax() - len(vertical) + 1) / 20
    assert lag_s == pytest.approx(later.time - first.time, abs=0.5 if phase == "PP" else 0.15)


@pytest.mark.parametrize(("phase", "distance_deg"), [("pP", 34.0), ("sP", 70.0), ("PP", 80.0), ("PcP", 50.0)])
def test_converted_rays_have_taups_slowness(phase, distance_deg):
    slowness_s_km = branches([phase], 50)[phase][-1].rays(AK135, np.array([distance_deg])).slowness_s_km[0]
    direct = taup(phase, 50, distance_deg)[0].ray_param
    for depth_km in 410, 660:
        expected = taup(f"{phase}{depth_km}s", 50, distance_deg)[0].ray_param
        found = np.interp(depth_km, np.linspace(0, 1000, len(slowness_s_km)), slowness_s_km) * RADIUS_KM
        assert found - direct == pytest.approx(expected - direct, rel=0.1)


@pytest.mark.parametrize("distance_deg", [31.0, 38.0, 50.0])
def test_only_the_branches_of_pp_that_get_under_the_410_convert_there(distance_deg):
    rays = [each.branch.rays(AK135, np.array([distance_deg])) for each in arrivals("PP", 15, distance_deg)]
    # TauP's one ray at 31° grazes the underside of the 410, and grazing rays are left out.
    sines = [
        each.ray_param * AK135.at(410)[0] / (RADIUS_KM - 410) for each in taup("PP410s", 15, distance_deg)
    ]
    assert sum(each.bottom_km > 410 for each in rays) == np.sum(np.array(sines) < 0.98)


def test_pp_is_a_hilbert_transform_of_p_with_less_high_frequency():
    (arrival,) = arrivals("PP", 15, 60.0)
    delay_s = taup("PP", 15, 60.0)[0].time - taup("P", 15, 60.0)[0].time
    shape = arrival.spectra[0] * np.exp(1j * OMEGA * delay_s)
    at_1_hz, at_tenth = shape[320], shape[32]  # attenuation has no phase at 1 Hz
    assert abs(at_1_hz.real) < 0.1 * abs(at_1_hz.imag)
    assert 0.6 < np.log(abs(at_tenth / at_1_hz)) / (0.9 * np.pi) < 1.3


def test_depth_phases_take_either_sign_and_may_outgrow_p():
    pulse = np.exp(-((OMEGA / 2) ** 2))
    spectra = np.array([pulse * arrivals("pP", 20, 60.0, seed)[0].spectra[0] for seed in range(30)])
    traces = waveform(spectra, np.array(-5.0), 200, 10) / waveform(pulse, np.array(-5.0), 200, 10).max()
    sizes = traces[np.arange(30), np.abs(traces).argmax(axis=1)]
    assert sizes.min() < -1 < 1 < sizes.max()
    assert 0.5 < np.median(np.abs(sizes)) < 1.2


def test_a_phase_after_the_end_of_the_record_does_not_wrap_round():
    plan = {"n_stations": 2, "n_events": 1, "distance_range_deg": (86, 95)}
    assert make_study(AK135, phases=["PP"], **plan).stream(0) == make_study(AK135, **plan).stream(0)


def test_an_unknown_phase_is_refused():
    with pytest.raises(InputError, match="PP, PcP, pP, sP"):
        make_study(AK135, n_stations=1, n_events=1, phases=["PKP"])


def test_taup_is_not_imported_until_it_is_needed():
    script = (
        "import sys, mtzrf.earth as e, mtzrf.synthetic as s;"
        "s.make_study(e.reference_profile(), n_stations=1, n_events=1).stream(0);"
        "sys.exit('obspy.taup' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
