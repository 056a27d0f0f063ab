import pickle
import subprocess
import sys

import numpy as np
import obspy
import pytest
from obspy.geodetics import gps2dist_azimuth, locations2degrees
from obspy.taup import TauPyModel
from scipy.linalg import toeplitz

from mtzrf.earth import RADIUS_KM, Profile, prem_q, reference_profile
from mtzrf.errors import InputError
from mtzrf.synthetic import make_study

AK135 = reference_profile()
TAUP = TauPyModel("ak135")


def ground_motion(study, event_index):
    """Each station's origin, distance, and Z, R and T in m/s, by ObsPy and the metadata alone."""
    inventory, origin = study.inventory(), study.catalog()[event_index].preferred_origin()
    stream = study.stream(event_index).remove_sensitivity(inventory).rotate("->ZNE", inventory=inventory)
    for station in inventory[0]:
        path = origin.latitude, origin.longitude, station.latitude, station.longitude
        record = stream.select(station=station.code)
        record.rotate("NE->RT", back_azimuth=gps2dist_azimuth(*path, a=6371e3, f=0)[2])
        yield origin, locations2degrees(*path), [record.select(component=c)[0] for c in "ZRT"]


def arrival(phase, origin, distance_deg):
    return TAUP.get_travel_times(origin.depth / 1000, distance_deg, [phase], ray_param_tol=1e-6)[0]


def receiver_function(vertical, radial):
    """The causal filter from Z to R by least squares, which the end of the record does not disturb."""
    lagged = toeplitz(vertical.data, np.zeros(750))
    normal = lagged.T @ lagged
    return np.linalg.solve(normal + 1e-11 * normal[0, 0] * np.eye(750), lagged.T @ radial.data)


def uniform_below(depth_km):
    top = AK135.down_to(depth_km)
    return Profile(np.append(top.depth_km, 900), *np.column_stack([top.table.T[1:], top.at(depth_km)]))


def t_star_s(depth_km, slowness_s_km):
    middle_km = np.arange(depth_km) + 0.5
    speed = np.array(AK135.at(middle_km)[:2])
    sine = slowness_s_km * speed * RADIUS_KM / (RADIUS_KM - middle_km)
    p, s = (1 / (speed * np.sqrt(1 - sine**2) * prem_q(middle_km))).sum(axis=1)
    return s - p


@pytest.mark.parametrize("distance_range_deg", [(30, 33), (34, 37), (55, 65), (85, 90)])
def test_conversions_arrive_when_taup_says(distance_range_deg):
    plan = {"n_stations": 1, "n_events": 1, "noise": 0, "sampling_rate_hz": 4}
    ((origin, distance_deg, full),), ((_, _, shallow),) = (
        ground_motion(make_study(profile, distance_range_deg=distance_range_deg, **plan), 0)
        for profile in (AK135, uniform_below(300))
    )
    # Late reverberations of the crust overlap P410s, and would move its peak.
    conversions = receiver_function(*full[:2]) - receiver_function(*shallow[:2])
    frequency_hz = np.fft.rfftfreq(2048, 0.25)[1:]
    ratio = np.fft.rfft(conversions, 2048)[1:] * np.exp(-((frequency_hz / 0.7) ** 4))
    for depth_km in 410, 660:
        converted = arrival(f"P{depth_km}s", origin, distance_deg)
        delay_s = converted.time - arrival("P", origin, distance_deg).time
        # TauP's times are for 1 Hz, so take out the dispersion.
        lag_s = -t_star_s(depth_km, converted.ray_param / RADIUS_KM) * np.log(frequency_hz) / np.pi
        trial_s = delay_s + np.linspace(-1, 1, 1001)
        pulse = (np.exp(2j * np.pi * frequency_hz * (trial_s[:, None] + lag_s)) @ (ratio * frequency_hz)).real
        assert trial_s[pulse.argmax()] == pytest.approx(delay_s, abs=0.01)


def test_metadata_undo_orientations_and_gains_and_p_arrives_on_time():
    study = make_study(AK135, n_stations=5, n_events=2, noise=0, sampling_rate_hz=4)
    assert {trace.stats.channel for trace in study.stream(0)} == {"BHZ", "BHN", "BHE", "BH1", "BH2"}
    offsets_s = []
    for origin, distance_deg, (vertical, radial, transverse) in ground_motion(study, 1):
        assert transverse.std() < 1e-4 * radial.std()
        direct = arrival("P", origin, distance_deg)
        # The ratio's first pulse is the tangent of twice the S wave's angle (Wiechert's formula).
        angle = 2 * np.arcsin(AK135.vs_km_s[0] * direct.ray_param / RADIUS_KM)
        first_pulse = receiver_function(vertical, radial)[:6] @ np.exp(-((np.arange(6) / 4) ** 4))
        assert first_pulse == pytest.approx(np.tan(angle), rel=0.01)

        time_s = vertical.times(reftime=origin.time + direct.time)
        size = np.abs(vertical.data) / np.abs(vertical.data).max()
        assert size[time_s < -1].max() < 2e-4
        assert -0.5 < time_s[np.argmax(size > 0.02)] < 0.75
        assert -100.3 < time_s[0] < -99.99
        assert time_s[-1] > 179.99
        offsets_s.append(time_s[0])
    assert np.ptp(offsets_s) > 0.05


@pytest.mark.parametrize("centre", [(-22, 27), (10, 179.9), (-89.5, 0)])
def test_earthquakes_cover_the_distance_range_and_stay_within_it(centre):
    study = make_study(AK135, n_stations=10, n_events=60, centre=centre, distance_range_deg=(35, 80))
    distance_deg = [
        locations2degrees(quake.latitude, quake.longitude, station.latitude, station.longitude)
        for quake in study.earthquakes
        for station in study.stations
    ]
    counts, _ = np.histogram(distance_deg, bins=np.linspace(35, 80, 6))
    assert counts.sum() == 600
    assert counts.min() > 80


def test_records_depend_only_on_the_seed_and_the_event():
    first, second, other = (make_study(AK135, n_stations=3, n_events=3, seed=seed) for seed in (7, 7, 8))
    forwards = [first.stream(i) for i in range(3)]
    copy = pickle.loads(pickle.dumps(second))
    assert [copy.stream(i) for i in (2, 1, 0)] == forwards[::-1]
    assert copy.inventory() == first.inventory()
    assert copy.catalog() == first.catalog()
    assert not np.array_equal(other.stream(0)[0].data, forwards[0][0].data)


def test_noise_scales_and_leaves_the_signal_alone():
    def velocity(noise):
        study = make_study(AK135, n_stations=2, n_events=1, noise=noise)
        return np.array([trace.data for trace in study.stream(0).remove_sensitivity(study.inventory())])

    clean, half, full = velocity(0), velocity(0.5), velocity(1)
    assert np.std(full - clean) > 0.01 * np.std(clean)
    assert np.std(full - clean - 2 * (half - clean)) < 0.01 * np.std(full - clean)


def test_most_records_pass_a_signal_to_noise_test_but_not_all():
    study = make_study(AK135, n_stations=4, n_events=60, sampling_rate_hz=5)
    vertical = np.array([trace.data for i in range(60) for trace in study.stream(i).select(component="Z")])
    ratio = vertical[:, 490:600].std(axis=1) / vertical[:, 375:475].std(axis=1)
    assert 0.8 < np.mean(ratio > 2) < 0.98


def test_stations_share_part_of_the_scattered_coda():
    study = make_study(AK135, n_stations=20, n_events=12, sampling_rate_hz=4, aperture_km=0)
    coda = np.array([[record[2].data[410:700] for *_, record in ground_motion(study, i)] for i in range(12)])
    coda /= coda.std(axis=-1, keepdims=True)
    assert 1.1 < np.sqrt(20) * coda.mean(axis=1).std() < 1.6


def test_files_hold_the_same_records_and_metadata(tmp_path):
    study = make_study(AK135, n_stations=3, n_events=2, noise=0)
    study.write(tmp_path / "seed")
    study.write(tmp_path / "sac", format="SAC")
    inventory = obspy.read_inventory(tmp_path / "seed" / "stations.xml")
    origin = obspy.read_events(tmp_path / "seed" / "events.xml")[1].preferred_origin()
    seed = obspy.read(sorted((tmp_path / "seed" / "waveforms").iterdir())[1])
    sac = obspy.read(sorted((tmp_path / "sac" / "waveforms").iterdir())[1] / "*.sac")
    assert len(seed) == len(sac) == 9
    for made in study.stream(1):
        (in_counts,), (in_nm_s,) = seed.select(id=made.id), sac.select(id=made.id)
        np.testing.assert_array_equal(in_counts.data, made.data)
        assert in_counts.stats.starttime == made.stats.starttime
        assert abs(in_nm_s.stats.starttime - made.stats.starttime) < 1e-4
        in_counts.remove_response(inventory, output="VEL", taper=False, zero_mean=False)
        np.testing.assert_allclose(in_nm_s.data, 1e9 * in_counts.data, atol=1e-4 * in_nm_s.data.max())

        header, channel = in_nm_s.stats.sac, inventory.get_channel_metadata(made.id)
        assert abs(in_nm_s.stats.starttime - header.b + header.o - origin.time) < 1e-3
        assert (header.cmpaz, header.cmpinc - 90) == (channel["azimuth"], channel["dip"])
        np.testing.assert_allclose(
            [header.evla, header.evlo, 1000 * header.evdp, header.stla, header.stlo],
            [origin.latitude, origin.longitude, origin.depth, channel["latitude"], channel["longitude"]],
            rtol=1e-6,
        )


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"profile": AK135.down_to(800)}, "900 km"),
        ({"n_stations": 0}, "stations"),
        ({"noise": np.nan}, "noise"),
        ({"centre": (120, 30)}, "latitude"),
        ({"network": "SYNTH"}, "network"),
        ({"sampling_rate_hz": 1}, "sampling rate"),
        ({"distance_range_deg": (20, 90)}, "distance range"),
        ({"distance_range_deg": (50, 51)}, "wider than the aperture"),
    ],
)
def test_an_impossible_study_is_refused(change, cause):
    with pytest.raises(InputError, match=cause):
        make_study(**{"profile": AK135, "n_stations": 2, "n_events": 1} | change)


def test_it_shares_no_code_with_what_it_tests():
    script = "import sys, mtzrf.synthetic; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    stages = {f"mtzrf.{name}" for name in ("receiver", "stacking", "inversion", "reflectivity")}
    assert not stages & set(loaded.split())
