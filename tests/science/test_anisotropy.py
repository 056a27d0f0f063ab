"""An anisotropic upper mantle, from raw records to the summary."""

import numpy as np
import pytest

import mtzrf
from mtzrf.inversion.posterior import budget_table
from mtzrf.receiver import FREQUENCY_HZ, to_lags
from mtzrf.synthetic import Discontinuity, Splitting, mantle

SHORT = {"chains": 2, "min_steps": 3000, "max_steps": 3000}
MANTLE = mantle(Discontinuity(416, 12, 5.15), Discontinuity(515, 24, 1.5), Discontinuity(667, 14, 6.4))
WIDTHS = ["width_410_km", "width_660_km"]
LAYERS = [Splitting(20, 1.6), Splitting(110, 1.2), Splitting(0, 0)]


def summary(stack):
    return mtzrf.summarize(mtzrf.invert(stack, **SHORT)).iloc[0]


@pytest.mark.parametrize("scatter_s", [0, 0.8])
def test_widths_come_back_under_splitting_which_does_not_pass_for_scatter(functions_of, scatter_s):
    plan = {
        "n_stations": 25,
        "n_events": 40,
        "seed": 4,
        "sampling_rate_hz": 5.0,
        "delay_scatter_s": scatter_s,
    }
    stack = mtzrf.stack(functions_of(MANTLE, **plan, splitting=Splitting(65, 1.4)))
    row = summary(stack)
    assert row["fast_axis_deg"] == pytest.approx(65, abs=min(3 * row["fast_axis_deg_sd"], 15))
    assert row["splitting_delay_s"] == pytest.approx(1.4, abs=min(3 * row["splitting_delay_s_sd"], 0.3))
    assert row[WIDTHS].tolist() == pytest.approx([12, 14], abs=4)
    assert stack["scatter_s"].values == pytest.approx(scatter_s, abs=0.15)


@pytest.fixture(scope="module")
def unlike_stations(functions_of):
    return functions_of(MANTLE, n_stations=6, n_events=40, noise=0.3, sampling_rate_hz=5.0, splitting=LAYERS)


def table_of(tmp_path, turned_deg=0, count=6):
    rows = [
        f"S{n + 1:03d},{one.fast_axis_deg + turned_deg},{one.delay_s}" for n, one in enumerate(LAYERS * 2)
    ]
    (tmp_path / "sks.csv").write_text("\n".join(["sta,phi,dt", *rows[:count]]))
    return {"table": tmp_path / "sks.csv"}


@pytest.mark.parametrize(
    ("listed", "verdict"), [(0, "corrected by station"), (1, "corrected by station"), (6, "from table")]
)
def test_stations_that_differ_are_each_corrected(unlike_stations, tmp_path, listed, verdict):
    stack = mtzrf.stack(unlike_stations, splitting=table_of(tmp_path, count=listed) if listed else {})
    delay_s = stack["record_splitting_delay_s"].groupby(stack["station"]).first()
    assert delay_s.values == pytest.approx([one.delay_s for one in LAYERS * 2], abs=0.3)
    row = summary(stack)
    assert (row["splitting"], "splitting_remains" in row["findings"]) == (verdict, False)
    assert row[WIDTHS].tolist() == pytest.approx([12, 14], abs=2)


def test_a_table_serves_records_that_have_no_transverse(unlike_stations, tmp_path):
    radial_alone = unlike_stations.assign(transverse=0 * unlike_stations["transverse"])
    row = summary(mtzrf.stack(radial_alone, splitting=table_of(tmp_path)))
    assert row[WIDTHS].tolist() == pytest.approx([12, 14], abs=2)
    assert row["contrast_410_pct"] == pytest.approx(5.15, abs=0.5)
    assert mtzrf.stack(radial_alone).attrs["splitting"] == "not measured"


def test_a_wrong_table_gives_way_to_the_records_or_else_widens_the_errors(functions_of, tmp_path):
    functions = functions_of(MANTLE, n_stations=1, n_events=40, noise=0.2, splitting=LAYERS[0])
    refused, forced = (
        mtzrf.invert(
            mtzrf.stack(functions, splitting=table_of(tmp_path, 20) | {"estimate": estimate}), **SHORT
        )
        for estimate in (True, False)
    )
    row = mtzrf.summarize(refused).iloc[0]
    assert "splitting_table_refused" in row["findings"]
    assert row[["fast_axis_deg", *WIDTHS]].tolist() == pytest.approx([20, 12, 14], abs=3)
    assert "splitting_remains" in mtzrf.summarize(forced)["findings"][0]
    shifts = [
        budget_table(one).set_index("source").loc["splitting", "width_660_km"] for one in (refused, forced)
    ]
    assert shifts[0] < 1 < 3 < shifts[1]


def system_matrix(vp, vs, density, slowness, axis_deg=0.0, strength=0.0):
    """d/dz of displacement and traction, over -iω, for x along the ray, y to its right and z down.

    S waves that are polarised along the horizontal axis are faster, by `strength`, than those across it.
    """
    eye, mu = np.eye(3), density * vs**2 * (1 - strength / 2) ** 2
    axis = np.array([np.cos(np.radians(axis_deg)), np.sin(np.radians(axis_deg)), 0])

    def shear(a, b):
        return np.einsum("ik,jl", a, b) + np.einsum("il,jk", a, b)

    along, added = np.outer(axis, axis), 2 * density * vs**2 * strength
    c = (density * vp**2 - 2 * mu) * np.einsum("ij,kl", eye, eye) + mu * shear(eye, eye)
    c += added * (shear(along, eye) + shear(eye, along) - 2 * shear(along, along))
    inverse, mixed = np.linalg.inv(c[:, 2, :, 2]), slowness * c[:, 2, :, 0]
    lower = mixed.T @ inverse @ mixed - slowness**2 * c[:, 0, :, 0] + density * eye
    return np.block([[-inverse @ mixed, inverse], [lower, -mixed.T @ inverse]])


def elastic_ratios(slowness, axis_deg, strength):
    """R/Z and T/Z of flat layers, one of them anisotropic, with every conversion and multiple."""
    layers = [(20, 5.8, 3.46, 2.72), (15, 6.5, 3.85, 2.92), (15, 8.04, 4.48, 3.32)]
    layers += [
        (12.5, 8.05, 4.5, 3.35, axis_deg, strength * share) for share in (0.3, 0.7, *[1] * 8, 0.7, 0.3)
    ]
    layers += [(210, 8.3, 4.6, 3.45), (250, 9.0, 4.95, 3.7)]
    # A complex frequency keeps late multiples from wrapping round.
    omega, motion = 2 * np.pi * FREQUENCY_HZ - 0.015j, np.eye(6, 3) * np.ones((len(FREQUENCY_HZ), 1, 1))
    for thickness_km, vp, vs, density, *anisotropy in layers:
        q, waves = np.linalg.eig(system_matrix(vp, vs, density, slowness, *anisotropy))
        motion = waves @ (
            np.exp(-1j * np.outer(omega, q) * thickness_km)[..., None] * np.linalg.solve(waves, motion)
        )
    q, waves = np.linalg.eig(system_matrix(9.7, 5.35, 4.0, slowness))
    rising_s = np.linalg.solve(waves, motion)[:, np.argsort(q.real)[:2]]
    x, y, z = np.cross(rising_s[:, 0], rising_s[:, 1]).T
    return np.array([-x / z, -y / z])


def test_an_elastic_anisotropic_layer_is_measured_and_undone(functions_of):
    """It is worth 125 km of 5%. The records come from the wave equation, and from no account of splitting."""
    functions = functions_of(MANTLE, n_stations=1, n_events=24, noise=0.01, distance_range_deg=(60, 70))
    functions["back_azimuth_deg"].values[:] = np.arange(24) * 15
    stacks = []
    for strength in (0.05, 0.0):
        rays = zip(functions["slowness_s_km"].values, functions["back_azimuth_deg"].values, strict=True)
        ratios = np.array([elastic_ratios(p, 70 - azimuth, strength) for p, azimuth in rays])
        traces = to_lags(ratios * functions["blur"].values[:, None]) * np.exp(
            0.015 * functions["lag_s"].values
        )
        functions["radial"].values[:], functions["transverse"].values[:] = traces.swapaxes(0, 1)
        stacks.append(mtzrf.stack(functions, crust={"estimate": False}, delay_scatter=False))
    split, plain = stacks
    assert split.attrs["fast_axis_deg"] == pytest.approx(70, abs=3)
    layer = [system_matrix(8.05, 4.5, 3.35, 0.06, axis_deg, 0.05) for axis_deg in range(0, 180, 10)]
    delay_s = 125 * np.diff(np.sort(np.linalg.eigvals(layer).real)[:, -2:]).mean()
    assert split.attrs["splitting_delay_s"] == pytest.approx(delay_s, abs=0.1)
    for around in (slice(380, 440), slice(630, 720)):
        got, expected = (one["amplitude"][-1].sel(depth_km=around) for one in (split, plain))
        assert float(got.max()) == pytest.approx(float(expected.max()), rel=0.06)
        assert float(got.idxmax()) == pytest.approx(float(expected.idxmax()), abs=2)


@pytest.mark.parametrize(
    ("folders", "verdict", "limit_s"),
    [
        (["xa-southern-africa/waveforms"], "not significant", 0.8),
        (["illinois-n41a/events", "illinois-n41a/added"], "not significant", 0.5),
        (["china-mdj/sac"], "not measured", np.nan),
    ],
)
def test_the_verdicts_on_real_records_are_those_of_the_manual(shared_data, folders, verdict, limit_s):
    found = mtzrf.stack(
        mtzrf.receiver_functions([shared_data / "teleseismic" / one for one in folders])
    ).attrs
    assert (found["splitting"], found["splitting_limit_s"]) == (
        verdict,
        pytest.approx(limit_s, abs=0.2, nan_ok=True),
    )
