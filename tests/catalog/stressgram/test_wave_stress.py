"""Waves of one period against closed forms, which are differentiated and resolved here by hand."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from obspy import Stream, Trace, UTCDateTime, read
from scipy.optimize import brentq

from mtzrf.catalog import stressgram
from mtzrf.catalog.formats.models import read_model
from mtzrf.catalog.stress.waves.modes import Medium, Modes, Rock, default_model
from mtzrf.catalog.synthetic import distant
from mtzrf.catalog.synthetic.records import as_inventory
from mtzrf.errors import InputError
from mtzrf.records.glitches import has_flat_crests

ORIGIN = UTCDateTime(2020, 1, 1)
TIME_S = np.arange(0, 2400, 0.5)
OMEGA = 2 * np.pi / 20
STATIONS = pd.DataFrame({"station": ["A"], "latitude": [0.0], "longitude": [0.0], "elevation_m": [0.0]})
SOURCES = {0: (-36.0, 0.0), 90: (0.0, -36.0), 180: (36.0, 0.0)}  # by the waves' heading
COLUMNS = ["depth_km", "vp_km_s", "vs_km_s", "density_g_cm3"]
POISSON = pd.DataFrame([[0, 4 * 3**0.5, 4, 3]], columns=COLUMNS)
LAYER = pd.DataFrame([[0, 6, 3.5, 2.7], [30, 8, 4.5, 3.3]], columns=COLUMNS)
TENSOR = [f"stress_{name}_kpa" for name in ("nn", "ee", "dd", "ne", "nd", "ed")]


def rayleigh(x_km, z_km, t_s):
    """Lamb's wave in a Poisson solid, in m, along the path and down."""
    ratio = 2 - 2 / 3**0.5
    k, p, s = OMEGA / (4 * ratio**0.5), (1 - ratio / 3) ** 0.5, (1 - ratio) ** 0.5
    first, second, phase = np.exp(-p * k * z_km), np.exp(-s * k * z_km), OMEGA * t_s - k * x_km
    along = (first - (1 - ratio / 2) * second) * np.sin(phase)
    return 0.01 * np.array([along, 0 * phase, (-p * first + (1 - ratio / 2) / s * second) * np.cos(phase)])


def love(x_km, z_km, t_s):
    def inside(c):
        return OMEGA * np.sqrt(3.5**-2 - c**-2)

    def below(c):
        return OMEGA * np.sqrt(c**-2 - 4.5**-2)

    c = brentq(
        lambda c: np.arctan2(3.3 * 4.5**2 * below(c), 2.7 * 3.5**2 * inside(c)) - 30 * inside(c), 3.5, 4.5
    )
    shape = np.cos(inside(c) * min(z_km, 30)) * np.exp(-below(c) * max(z_km - 30, 0))
    return np.outer([0, 0.01, 0], shape * np.cos(OMEGA * (t_s - x_km / c)))


def closed_form(wave, model, depth_km, t_s, x_km=0.0):
    """Strain, and stress in kPa, for a wave that goes north."""
    _, vp, vs, density = model[model["depth_km"] <= depth_km].iloc[-1]
    by_x, by_z = (
        (wave(x_km + dx, depth_km + dz, t_s) - wave(x_km - dx, depth_km - dz, t_s)) / 2
        for dx, dz in ((1e-3, 0), (0, 1e-3))
    )
    gradient = np.array([by_x, 0 * by_x, by_z])
    strain = (gradient + gradient.swapaxes(0, 1)) / 2
    return strain, 1e6 * density * (
        (vp**2 - 2 * vs**2) * np.eye(3)[..., None] * np.trace(strain) + 2 * vs**2 * strain
    )


def record(wave, heading=0, codes="NEZ"):
    along, right, down = wave(0, 0, TIME_S)
    cos, sin = np.cos(np.radians(heading)), np.sin(np.radians(heading))
    rows = {
        "N": along * cos - right * sin,
        "E": along * sin + right * cos,
        "Z": -down,
        "R": along,
        "T": right,
    }
    header = {"station": "A", "sampling_rate": 2, "starttime": ORIGIN}
    return Stream([Trace(rows[code].copy(), header | {"channel": f"MH{code}"}) for code in codes])


def work(records, fault="0/90/0", depth_km=10.0, model=LAYER, heading=0, **settings):
    event = pd.DataFrame([(ORIGIN.datetime, *SOURCES[heading])], columns=["time", "latitude", "longitude"])
    settings = {"units": "m", "periods_s": (15, 40), "window_s": (1000, 1400)} | settings
    found = stressgram(records, event, STATIONS, fault, depth_km, model=model, **settings)
    return found._replace(stressgram=found.stressgram.query("in_window"))


def close(found, expected, scale=None):
    return np.abs(np.asarray(found) - expected).max() < 1e-4 * (scale or np.abs(expected).max())


def test_the_closed_rayleigh_wave_is_retrograde_and_free_of_traction():
    along, _, down = rayleigh(0, 0, TIME_S)
    assert np.gradient(along) @ -down < 0  # at its crest the ground moves back
    stress = closed_form(rayleigh, POISSON, 0, TIME_S)[1]
    assert close(stress[2], 0, np.abs(stress).max())


@pytest.mark.parametrize(
    ("wave", "model", "depth_km"),
    [
        (rayleigh, POISSON, 0),
        (rayleigh, POISSON, 5),
        (rayleigh, POISSON, 40),
        (love, LAYER, 12),
        (love, LAYER, 45),
    ],
)
def test_stress_is_the_closed_form(wave, model, depth_km):
    table = work(record(wave), depth_km=depth_km, model=model, window_s=(800, 1600)).stressgram
    table = table.query("1000 < time_s < 1400")  # far from where the endless wave is cut off
    strain, stress = closed_form(wave, model, depth_km, table["time_s"].to_numpy())
    assert close(table[TENSOR].T, stress[[0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]])
    assert close(table["dilatation"], np.trace(strain), np.abs(strain).max())


@settings(max_examples=6)
@given(
    st.lists(st.tuples(st.floats(0.1, 15), st.floats(2, 4.6), st.floats(1.7, 1.9)), min_size=2, max_size=5)
)
@example([])
def test_any_surface_is_free_of_traction_which_no_interface_breaks(layers):
    thickness, vs, ratio = np.reshape(layers, (-1, 3)).T
    vs, tops = np.sort(vs), np.cumsum(thickness) - thickness
    model = pd.DataFrame({"depth_km": tops, "vp_km_s": vs * ratio, "vs_km_s": vs})
    medium = Medium.of(read_model(model) if layers else default_model())
    motion = np.random.default_rng(0).normal(size=(2, 300))

    def stress(depth_km):
        rock = Rock(medium, depth_km, (5, 50))
        return rock.stress_kpa(rock.strains(*motion, 1.0, 70).tensors)

    surface, above, below = stress(0), stress(medium.tops_km[1] - 1e-7), stress(medium.tops_km[1])
    assert close(surface[..., 2], 0, np.abs(surface).max())
    assert close(above[..., 2], below[..., 2], np.abs(below).max())


def test_phase_speeds_and_rayleigh_motion_are_those_of_disba():
    """The figures are from disba 0.7.0, a port of Herrmann's programs, at 10 km."""
    rows = [(0, 3, 1.5, 2.2), (1, 5.2, 3, 2.5), (5, 6.1, 3.5, 2.7), (10, 6.6, 3.8, 2.9), (30, 8.1, 4.5, 3.3)]
    medium = Medium.of(read_model(pd.DataFrame([*rows, (100, 8.5, 4.7, 3.4)], columns=COLUMNS)))
    frequency_hz = 1 / np.array([5, 10, 20, 50, 100])
    modes = [Modes(medium, wave, 10, (5, 100)).at(frequency_hz) for wave in ("Love", "Rayleigh")]
    speeds = [2 * np.pi * frequency_hz / mode.wavenumber_per_km for mode in modes]
    assert speeds[0] == pytest.approx([3.00315, 3.4907, 3.912, 4.41775, 4.60784], rel=1e-5)
    assert speeds[1] == pytest.approx([2.84752, 3.24363, 3.6471, 4.04864, 4.19777], rel=1e-5)
    assert modes[1].motion[0] == pytest.approx([0.21423, 0.79758, 1.03443, 1.06239, 1.03653], abs=2e-5)
    assert -modes[1].ellipticity == pytest.approx([1.13198, 1.02308, 0.93812, 0.92312, 0.8678], abs=2e-5)


def test_a_love_wave_along_or_across_a_strike_slip_fault_gives_the_greatest_shear_and_no_normal_stress():
    found = {
        strike: work(record(love, 90), (strike, 90, 0), heading=90, friction=0) for strike in (0, 45, 90)
    }
    greatest = found[0].orientations["peak_coulomb_kpa"].max()
    for strike in (0, 90):
        assert found[strike].peaks["peak_shear_kpa"][0] == pytest.approx(greatest, rel=1e-3)
        assert close(found[strike].stressgram["normal_kpa"], 0, greatest)
    assert close(found[45].stressgram["shear_kpa"], 0, greatest)
    assert found[45].peaks["peak_normal_kpa"][0] == pytest.approx(greatest, rel=1e-3)


@pytest.mark.parametrize(("heading", "codes"), [(0, "NEZ"), (90, "NEZ"), (180, "RTZ")])
def test_ground_that_moves_to_the_right_of_the_path_drives_a_left_lateral_fault_across_it(heading, codes):
    """The ground nearer the source is ahead, so it lies farther to the right: seen from beyond, to the left."""
    table = work(record(love, heading, codes), (heading + 90, 90, 0), heading=heading).stressgram
    assert np.corrcoef(np.gradient(table["transverse_m"]), table["shear_kpa"])[0, 1] > 0.99


def test_under_a_rayleigh_crest_the_rock_dilates_and_a_normal_fault_is_loaded():
    found = work(record(rayleigh), "90/60/-90", 5, POISSON, friction=0.5, skempton=0.7)
    table, (sin, cos) = found.stressgram, (3**0.5 / 2, 0.5)
    for name in ("dilatation", "normal_kpa", "shear_kpa"):
        assert np.corrcoef(table["up_m"], table[name])[0, 1] > 0.7
    strain, stress = closed_form(rayleigh, POISSON, 5, table["time_s"].to_numpy())
    # The fault dips south. Its hanging wall is south and above, and slips south and down.
    normal, slip = np.array([-sin, 0, -cos]), np.array([-cos, 0, sin])
    for name, tensor in (("coulomb_kpa", stress), ("coulomb_strain", strain)):
        traction, pore = np.einsum("ijt,j->it", tensor, normal), -0.7 * np.trace(tensor) / 3
        assert close(table[name], slip @ traction + 0.5 * (normal @ traction + pore))
    assert found.peaks["rayleigh_fit"][0] > 0.999
    assert found.peaks["peak_dilatation"][0] == pytest.approx(np.abs(np.trace(strain)).max(), rel=1e-3)


def test_the_wave_reaches_a_farther_site_later():
    table = work(record(love), site=(0.2, 0)).stressgram
    stress = closed_form(love, LAYER, 10, table["time_s"].to_numpy(), x_km=0.2 * 111.19493)[1]
    assert close(table["stress_ne_kpa"], stress[0, 1])


def test_in_a_half_space_a_love_wave_is_a_plane_s_wave():
    table = work(record(love), model=POISSON).stressgram
    assert table["shear_kpa"].abs().max() == pytest.approx(3 * 4 * 0.01 * OMEGA * 1000, rel=0.01)  # ρβv


def test_velocity_gives_what_displacement_does():
    velocity = record(lambda x, z, t: 1e9 * OMEGA * love(x, z, t + 5))
    expected = work(record(love)).stressgram["shear_kpa"].to_numpy()
    found = work(velocity, units="nm/s").stressgram["shear_kpa"].to_numpy()
    assert found == pytest.approx(expected, abs=1e-3 * expected.max())


def test_a_given_envelope_is_correlated_on_every_fault():
    shear = closed_form(love, LAYER, 10, TIME_S)[1][0, 1]  # left-lateral on a fault that strikes north
    tremor = pd.DataFrame(
        {"time": pd.to_datetime(ORIGIN.timestamp + TIME_S, unit="s"), "envelope": shear.clip(0)}
    )
    found = work(record(love), envelope=tremor, friction=0)
    rectified = (1 / 4) / np.sqrt((1 / 4 - np.pi**-2) / 2)  # a sine with its positive half
    scan = found.orientations.set_index(["strike_deg", "dip_deg"])["correlation"]
    assert found.peaks["love_correlation"][0] == pytest.approx(rectified, abs=0.005)
    assert [scan[0, 90], scan[90, 90]] == pytest.approx([rectified, -rectified], abs=0.005)
    assert np.isnan([scan[45, 90], found.peaks["rayleigh_correlation"][0]]).all()


def test_the_command_gives_the_demos_stress_from_raw_counts(catalog_command, tmp_path, monkeypatch):
    records, inventory = (
        distant.distant_records().select(station="T01"),
        as_inventory(distant.distant_stations()),
    )
    north, east, up = records
    # Turned by 30°, and upside down.
    north.data, east.data = (
        (np.array([[3**0.5, 1], [-1, 3**0.5]]) / 2 @ [north.data, east.data]).round().astype("i4")
    )
    up.data, north.stats.channel, east.stats.channel = -up.data, "HH1", "HH2"
    first, second, third = inventory[0][0]
    first.code, first.azimuth, second.code, second.azimuth, third.dip = "HH1", 30, "HH2", 120, 90
    monkeypatch.chdir(tmp_path)
    records.write("in.mseed")
    inventory.write("stations.xml", "STATIONXML")
    distant.distant_event().to_csv("event.csv", index=False)
    distant.MODEL.to_csv("model.csv", index=False)
    words = (
        "in.mseed --events event.csv --stations stations.xml --model model.csv --receiver 90/90/0 --depth 20"
    )
    catalog_command("stressgram", *words.split(), "--site", 36, -120.5, "-o", "out")
    table, [peaks] = pd.read_csv("out/stressgram.csv"), pd.read_csv("out/peaks.csv").to_dict("records")
    truth = distant.true_shear().set_index("time")["love_shear_kpa"][pd.to_datetime(table["time"])].to_numpy()
    assert np.abs(table["love_shear_kpa"] - truth).max() < 0.005 * truth.max()
    assert peaks["love_correlation"] > 0.65 > 0.1 > abs(peaks["rayleigh_correlation"])
    assert peaks["rayleigh_fit"] > 0.99
    assert (tmp_path / "out/stressgram.png").stat().st_size > 10_000


def test_real_raw_records_give_the_ground_motion_that_their_author_prepared(shared_data):
    folder = shared_data / "local/byron_moment_tensor"
    found = stressgram(
        sorted(folder.glob("raw/BK.CMB.*")),
        folder / "quakes.xml",
        next(folder.glob("stations/*CMB*")),
        "140/90/180",
        5,
        window_s=(0, 120),
    )
    for code, column in zip("ZRT", ("up_m", "radial_m", "transverse_m"), strict=True):
        [theirs] = read(next(folder.glob(f"prepared/*CMB*{code}*")))
        ours = Trace(100 * found.stressgram[column].to_numpy(), {"sampling_rate": 2})
        ours.taper(0.05).filter("bandpass", freqmin=0.02, freqmax=0.05, corners=3, zerophase=True)
        time_s = found.stressgram["time_s"]
        expected = theirs.data[30:130].astype(float)
        assert np.interp(np.arange(100), time_s, ours.data) == pytest.approx(
            expected, abs=0.1 * np.abs(expected).max()
        )


@pytest.mark.parametrize(("codes", "azimuths_deg", "sign"), [("NEZ", (180, 270), -1), ("RTZ", (0, 90), 1)])
def test_sac_azimuths_count_unless_a_rotation_left_them_behind(codes, azimuths_deg, sign, tmp_path):
    records = record(love, 90, codes)
    expected = work(records, heading=90).stressgram["shear_kpa"].to_numpy()
    for trace, azimuth_deg in zip(records, (*azimuths_deg, 0), strict=True):
        trace.stats.sac = {"cmpaz": azimuth_deg, "cmpinc": 90 * (trace.stats.channel != "MHZ")}
        trace.write(str(tmp_path / f"{trace.stats.channel}.sac"), "SAC")
    assert close(work(tmp_path, heading=90).stressgram["shear_kpa"], sign * expected)


def test_flat_crests_are_clipping_but_a_lasting_offset_is_not():
    wave = np.sin(0.0123 * np.arange(5000))
    assert has_flat_crests(wave.clip(-0.8, 0.8) + 5e-4 * np.sin(np.arange(5000)))
    assert not has_flat_crests(wave)
    assert not has_flat_crests(np.tanh(np.linspace(-9, 9, 5000)))


def test_doubtful_records_are_named(caplog):
    reversed_, clipped, filled = record(rayleigh), record(love), record(love)
    reversed_[2].data *= -1
    work(reversed_, model=POISSON)
    assert "do not move as a Rayleigh wave" in caplog.text
    clipped[1].data = np.clip(clipped[1].data * np.linspace(1, 2, len(TIME_S)), -0.008, 0.008)
    work(clipped)
    assert "MHE looks clipped" in caplog.text
    filled[1].data += 0.5
    filled[1].data[2600:2700] = 0
    peaks, whole = work(filled).peaks, work(record(love)).peaks
    assert "unbroken" in caplog.text
    assert peaks["coverage"][0] < 0.75
    assert peaks["peak_shear_kpa"][0] == pytest.approx(whole["peak_shear_kpa"][0], rel=0.02)


@pytest.mark.parametrize(
    ("records", "change", "message"),
    [
        (record(love), {"units": "counts"}, "give --units"),
        (record(lambda *at: 1e6 * love(*at)), {"units": "counts"}, "has no response"),
        (record(lambda *at: 1e6 * love(*at)), {}, "would have moved"),
        (record(love, codes="NZ"), {}, "give three components"),
        (record(love), {"window_s": (9000, 9500)}, "No record reaches"),
        (record(love), {"depth_km": 5000}, "km below the surface"),
        (record(love), {"site": (30, 0)}, "latitude and then longitude"),
        (record(love), {"periods_s": (40, 15)}, "periods_s"),
        (
            record(love),
            {"model": LAYER.assign(vs_km_s=[4.4, 2.0], depth_km=[0, 100])},
            "hardly moves the surface",
        ),
    ],
)
def test_bad_input_is_refused(records, change, message):
    with pytest.raises(InputError, match=message):
        work(records, **change)


@pytest.mark.parametrize(
    ("preset", "friction", "skempton"), [("default", 0.4, 0), ("van-der-elst", 0.6, 0.8), ("haiti", 0.1, 0)]
)
def test_a_fault_has_the_strength_that_static_stress_gives_it_or_a_papers(preset, friction, skempton):
    table = work(record(rayleigh), "90/60/-90", 5, POISSON, preset=preset).stressgram
    mean = table[[f"stress_{name}_kpa" for name in ("nn", "ee", "dd")]].mean(axis=1)
    assert close(
        table["coulomb_kpa"], table["shear_kpa"] + friction * (table["normal_kpa"] - skempton * mean)
    )
