import numpy as np
import pandas as pd
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy import signal

from mtzrf.catalog.formats.models import read_model
from mtzrf.catalog.planes import decompose, double_couple, fault_vectors, rotation_deg
from mtzrf.catalog.sources.settings import MomentTensorSettings
from mtzrf.catalog.sources.tensors import inversion
from mtzrf.catalog.sources.tensors.greens import uniform_layers
from mtzrf.catalog.sources.tensors.plan import (
    Unusable,
    band_pass,
    depths_around,
    gain,
    make_plan,
    matched_band,
    passed_band,
)
from mtzrf.errors import InputError
from mtzrf.formats.pieces import Run

DEFAULTS = MomentTensorSettings()


@pytest.mark.parametrize(
    ("diagonal", "shares"),
    [
        ((1, -1, 0), (100, 0, 0)),
        ((2, -1, -1), (0, 100, 0)),
        ((-1, -1, -1), (0, 0, -100)),
        ((3, 1, 1), (0, 400 / 9, 500 / 9)),  # a crack that opens in a Poisson solid
    ],
)
def test_the_parts_of_textbook_sources(diagonal, shares):
    parts = decompose(np.array([*diagonal, 0, 0, 0.0]))
    assert (parts.dc_percent, parts.clvd_percent, parts.iso_percent) == pytest.approx(shares, abs=1e-9)


def test_the_filter_is_scipys_butterworth_twice():
    frequency_hz = np.geomspace(0.003, 0.3, 50)
    once = signal.sosfreqz(signal.butter(3, (0.02, 0.05), "band", fs=100, output="sos"), frequency_hz, fs=100)
    assert gain(frequency_hz, (0.02, 0.05)) == pytest.approx(np.abs(once[1]) ** 2, abs=1e-4)


def noise(band_hz=None):
    rows = np.random.default_rng(1).normal(size=(30, 600))
    return [Run(0, 2, band_pass(row, 0.5, band_hz) if band_hz else row) for row in rows]


def test_only_filtered_records_show_a_band():
    assert passed_band(noise((0.02, 0.1))) == pytest.approx((0.02, 0.1), rel=0.25)
    assert passed_band(noise()) is None
    assert passed_band([run._replace(samples=run.samples.cumsum()) for run in noise()]) is None


def test_the_band_follows_what_is_filtered_or_is_asked_for():
    plan = make_plan(4.5, np.array([100.0]), DEFAULTS)
    assert matched_band(plan, [], (0.021, 0.11), True)[0].band_hz == (0.02, 0.1)
    with pytest.raises(Unusable, match="filtered already"):
        matched_band(plan, noise((0.1, 0.16)), None, False)
    assert not matched_band(plan, noise((0.008, 0.15)), None, False)[0].records_filtered


def test_defaults_follow_magnitude_distance_and_depth():
    def band_hz(magnitude, distance_km):
        return make_plan(magnitude, np.full(4, distance_km), DEFAULTS).band_hz

    assert band_hz(3.0, 40) == (0.05, 0.2)
    assert band_hz(3.0, 200) == band_hz(3.8, 40) == (0.02, 0.1)
    assert band_hz(np.nan, 200) == (0.02, 0.05)
    assert band_hz(7.0, 600) == (0.005, 0.02)
    for depth_km in (-1, 3, 12, 45, 110, 640):
        tried_km = depths_around(depth_km, -2)
        assert -2 < tried_km[0] <= depth_km < tried_km[-1]


def test_layers_keep_the_travel_time_of_a_gradient():
    rows = {"depth_km": [-3, 20, 20], "vp_km_s": [4.0, 6.3, 8.0], "vs_km_s": [2.3, 3.6, 4.6]}
    thickness_km, vp, _, density, *_ = uniform_layers(read_model(pd.DataFrame(rows)), 0.0).T
    assert thickness_km[:-1].sum() == pytest.approx(20)
    assert np.sum(thickness_km[:-1] / vp[:-1]) == pytest.approx(10 * np.log(6.3 / 4.3), rel=1e-3)
    assert density[-1] == pytest.approx(3.3, abs=0.05)


MODEL96 = """MODEL.01
Two layers, with P and S
ISOTROPIC
KGS
FLAT EARTH
1-D
CONSTANT VELOCITY
LINE08
LINE09
LINE10
LINE11
{headings}
-1.0 4.0 2.3 2.4 0.005 0.01 0 0 1 1
30.0 6.0 3.5 2.7 0.125E-02 400 0 0 1 1
 0.0 8.0 4.5 3.3 0 0 0 0 1 1
"""


@pytest.mark.parametrize(
    "headings", ["H(KM) VP(KM/S) VS(KM/S) RHO(GM/CC) QP QS", "HR VP VS RHO 1/QP 1/QS", ""]
)
def test_a_model96_is_read_by_position_and_a_q_under_one_is_its_inverse(tmp_path, headings):
    (path := tmp_path / "model.d").write_text(text := MODEL96.format(headings=headings))
    found = read_model(path)[["depth_km", "vs_km_s", "vs_bottom_km_s", "qp", "qs"]].to_numpy()
    expected = [[-1, 2.3, 2.3, 200, 100], [0, 3.5, 3.5, 800, 400], [30, 4.5, 4.5, np.nan, np.nan]]
    assert found == pytest.approx(np.array(expected), nan_ok=True)
    for old, new, cause in (("ISOTROPIC", "TRANSVERSE ISOTROPIC", "anisotropic"), ("2.7", "x", "line 14")):
        path.write_text(text.replace(old, new))
        with pytest.raises(InputError, match=cause):
            read_model(path)


def test_the_range_of_depth_is_where_the_misfit_is_nearly_the_least():
    depths_km, used = np.arange(1.0, 40), np.ones((10, 3), bool)
    # 22.5 degrees of freedom, and so a normal likelihood with a deviation of 3 km.
    reduction = 1 - 0.2 * np.exp(((depths_km - 20) / 3) ** 2 / 22.5)
    assert inversion.depth_range(depths_km, reduction, used) == pytest.approx((15.07, 24.93, 3), abs=0.03)
    assert np.isnan(inversion.depth_range(depths_km[17:], reduction[17:], used).lo_km)


def test_the_uncertainty_holds_the_truth_nine_times_in_ten():
    random, held, used = np.random.default_rng(2), [], np.ones((12, 3), bool)
    for _ in range(100):
        fault = fault_vectors(*random.uniform((0, 0, -180), (360, 90, 180)))
        elements = double_couple(*fault)[[0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]]
        parts = []
        for kernel in random.normal(size=(12, 1, 3, 6, 20)):
            data = (elements @ kernel[0]) * random.lognormal(0, 0.3) + random.normal(size=(3, 20))
            parts.append(
                inversion.products(inversion.DEVIATORIC @ kernel, sliding_window_view(data, 20, -1), 1)
            )
        gg, gd, dd = zip(*parts, strict=True)
        equations = inversion.NormalEquations(
            np.stack(gg, 1), np.stack(gd, 1), np.stack(dd), np.zeros((12, 1))
        )
        fit = inversion.search(equations, used)
        best, drawn = (
            decompose(unknowns @ inversion.DEVIATORIC)
            for unknowns in (fit.unknowns[0], inversion.bootstrap(equations, fit, used, random, 60))
        )
        spread_deg = rotation_deg((best.normal, best.slip), (drawn.normal, drawn.slip))
        held.append(rotation_deg((best.normal, best.slip), fault) < np.percentile(spread_deg, 90))
    assert 0.75 < np.mean(held) < 0.97
