"""What the whole error must cover, and what a stack that rings may claim."""

import numpy as np
import pytest
import xarray as xr
from obspy import Stream

import mtzrf
from mtzrf.earth import Profile
from mtzrf.inversion.posterior import budget_table
from mtzrf.stacking import predict
from mtzrf.synthetic import Discontinuity, Lid, make_study, mantle, write_tomography

SHORT = {"chains": 2, "min_steps": 5000, "max_steps": 5000}


def inverted(stack, amplitude=None, **settings):
    if amplitude is not None:
        stack = stack.assign(amplitude=stack["amplitude"].copy(data=amplitude))
    posterior = mtzrf.invert(stack, **SHORT, **settings)
    return mtzrf.summarize(posterior).iloc[0], budget_table(posterior).set_index("source")


@pytest.mark.parametrize("contrasts_pct", [(5, 1.5, 6.5), (6, 2, 7)])
def test_the_budget_covers_contrasts_that_no_gradient_makes_up_for(noisy_stack, contrasts_pct):
    usual = [Discontinuity(410, 10, 4.22), Discontinuity(520, 10, 0), Discontinuity(660, 10, 6.05)]
    ak135, faster = mantle(*usual), 1
    for ramp, contrast_pct in zip(usual, contrasts_pct, strict=True):
        below = np.clip((ak135.depth_km - ramp.depth_km + 5) / 10, 0, 1)
        faster = faster * (1 + below * (contrast_pct - ramp.contrast_pct) / 100)
    truth = Profile(
        ak135.depth_km, ak135.vp_km_s * faster**0.8, ak135.vs_km_s * faster, ak135.density_g_cm3 * faster**0.8
    )
    row, budget = inverted(noisy_stack, predict(noisy_stack, truth))
    too_shallow_km = 660 - row["depth_660_km"]
    assert too_shallow_km > 2
    assert budget.loc["sum of the contrasts", "depth_660_km"] == pytest.approx(too_shallow_km, rel=0.3)
    assert row["thickness_km"] == pytest.approx(250, abs=row["thickness_km_total"])


def test_the_row_for_the_prior_foretells_what_a_looser_one_does(noisy_stack):
    (usual, budget), (loose, _) = (
        inverted(noisy_stack, prior={"gradient_sd_per_s": sd}) for sd in (0.0003, 0.001)
    )
    shift_km = loose["thickness_km"] - usual["thickness_km"]
    reach_km = np.sqrt(shift_km**2 + loose["thickness_km_sd"] ** 2 - usual["thickness_km_sd"] ** 2)
    assert abs(budget.loc["prior on gradients", "thickness_km"].iloc[0]) == pytest.approx(reach_km, rel=0.4)


def test_the_jackknife_counts_noise_that_the_covariance_lacks(noisy_stack):
    (usual, budget), (_, noisier) = (
        inverted(noisy_stack.assign(jackknife=k * noisy_stack["jackknife"])) for k in (1, 3)
    )
    sd = usual["contrast_410_pct_sd"]
    once, thrice = (table.loc["events", "contrast_410_pct"] for table in (budget, noisier))
    assert once < sd
    # Each is what the jackknife has beyond the statistical error, in quadrature.
    assert np.hypot(thrice, sd) == pytest.approx(3 * np.hypot(once, sd), rel=0.2)


def spoilt(profile, change, **plan):
    study = make_study(profile, n_stations=16, n_events=30, noise=0.2, sampling_rate_hz=5.0, **plan)
    stream = Stream([trace for event in range(study.n_events) for trace in study.stream(event)])
    random = np.random.default_rng(0)
    for trace in stream:
        trace.data = np.rint(change(trace.data.astype(float), trace.stats.channel, random))
    return inverted(mtzrf.stack(mtzrf.receiver_functions(stream, study.inventory(), study.catalog())))[0]


@pytest.fixture(scope="module")
def sound(true_mantle):
    return spoilt(true_mantle, lambda x, *_: x)


@pytest.mark.parametrize("gain", [0.65, 1.35])
def test_a_wrong_gain_gives_no_olivine(true_mantle, sound, gain):
    row = spoilt(true_mantle, lambda x, code, _: x * (1 if code == "BHZ" else gain))
    assert ("untrue_gain" in row["findings"].split(), row["reliable_contrast"]) == (True, False)
    assert np.isnan(row["olivine_dry_pct"])
    assert sound["reliable_contrast"]


def scattered(x, code, random):
    coda = random.standard_normal(500) * np.exp(-np.arange(500) / 100) * (np.arange(500) > 10)
    return (
        x
        + (code == "BHZ")
        * np.convolve(x * (np.arange(len(x)) > 480), 0.5 * coda / np.linalg.norm(coda))[: len(x)]
    )


def low_passed(x, *_):
    passed = np.clip((0.33 - np.fft.rfftfreq(4096, 0.2)) / 0.03, 0, 1)
    return 100 * np.fft.irfft(np.fft.rfft(x, 4096) * passed)[: len(x)]


@pytest.mark.parametrize("change", [scattered, low_passed])
def test_scattering_and_filters_change_neither_contrast_nor_width(true_mantle, sound, change):
    row = spoilt(true_mantle, change)
    assert row["reliable_contrast"]
    # Scattering is noise too, of about 0.25 points in each contrast. Left as it is, it lowers both by 0.5.
    contrasts, widths = ["contrast_410_pct", "contrast_660_pct"], ["width_410_km", "width_660_km"]
    assert abs((row[contrasts] - sound[contrasts]).mean()) < 0.3
    assert (abs(row[widths] - sound[widths]) < 5).all()


def test_the_row_for_another_tomography_is_what_stacking_with_it_gives(true_mantle, tmp_path):
    plan = {"n_stations": 3, "n_events": 20, "noise": 0.05}
    study, other = (make_study(true_mantle, **plan, lid=Lid(dlnvs, dlnvs / 2, 280)) for dlnvs in (0.04, 0.02))
    for name, one in (("true.nc", study), ("weak.nc", other)):
        write_tomography(tmp_path / name, one, step_deg=3)
    with xr.open_dataset(tmp_path / "weak.nc") as model:
        model.sel(latitude=model["latitude"] < -27).to_netcdf(tmp_path / "elsewhere.nc")
    stream = Stream([trace for event in range(study.n_events) for trace in study.stream(event)])
    functions = mtzrf.receiver_functions(stream, study.inventory(), study.catalog())
    true, weak, elsewhere = ({"files": [tmp_path / f"{name}.nc"]} for name in ("true", "weak", "elsewhere"))
    row, budget = inverted(mtzrf.stack(functions, tomography=true, other_tomographies=[weak, elsewhere]))
    with_weak, _ = inverted(mtzrf.stack(functions, tomography=weak))
    shift_km, rows = with_weak["depth_410_km"] - row["depth_410_km"], budget.loc["tomography"]
    assert shift_km < -5
    assert rows["depth_410_km"].iloc[0] == pytest.approx(shift_km, rel=0.15)
    assert rows["counted"].tolist() == [1, 0]
    assert "elsewhere.nc does not cover" in row["warnings"]
    assert row["depth_410_km_sys"] == pytest.approx(
        np.hypot(with_weak["depth_410_km_sys"], shift_km), rel=0.15
    )


def ringing(stack, height, frequency_hz):
    """As under an island: the same in every record, in step with P410s, and dying away."""
    since_s = stack["delay_s"].values - 44.3
    return height * np.cos(2 * np.pi * frequency_hz * since_s) * np.exp(-since_s / 30)


def test_ringing_that_adds_to_the_410_gives_no_olivine(noisy_stack):
    row, _ = inverted(noisy_stack, noisy_stack["amplitude"].values + ringing(noisy_stack, 0.008, 0.12))
    assert row["contrast_410_pct"] > 7
    assert "misfit_hides_contrast" in row["findings"].split()
    assert not row["reliable_contrast"]
    assert np.isnan(row["olivine_dry_pct"])


@pytest.mark.parametrize("frequency_hz", [0.08, 0.12, 0.25])
def test_ringing_alone_is_no_detection(noisy_stack, frequency_hz):
    smooth = mantle(*(Discontinuity(depth_km, 10, 0) for depth_km in (410, 520, 660)))
    noise = noisy_stack["noise_example"].values[0] + ringing(noisy_stack, 0.02, frequency_hz)
    row, _ = inverted(noisy_stack, predict(noisy_stack, smooth) + noise)
    assert not row[["detected_410", "detected_520", "detected_660", "reliable_contrast"]].any()


def test_a_misfit_that_is_small_beside_the_410_withholds_nothing(noisy_stack):
    slow_layer = 0.012 * np.exp(-(((noisy_stack["depth_km"].values - 340) / 7) ** 2))
    row, _ = inverted(noisy_stack, noisy_stack["amplitude"].values - slow_layer, layers=[])
    assert "poor_fit" in row["findings"].split()
    assert row[["detected_410", "detected_660", "reliable_contrast"]].all()
    assert row["olivine_dry_pct"] == pytest.approx(43, abs=5)
