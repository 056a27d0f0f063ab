"""The elastic model and the conversions, against independent tables, the thesis and physical laws."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import mtzrf
from mtzrf import InputError
from mtzrf.mineral_physics import (
    basalt_fraction,
    olivine_fraction,
    phase_properties,
    temperature_anomaly,
    temperature_from_thickness,
    vs_contrast,
)

CONTRASTS_PCT = [2.7, 5.3, 8.7]


@pytest.fixture
def reference(shared_data):
    return lambda name: pd.read_csv(shared_data / "reference/mineral_physics" / f"{name}.csv")


def test_properties_match_the_reference_table(reference):
    groups = reference("phase_properties").groupby(["dataset", "phase"])
    assert len(groups) == 6
    for (constants, phase), rows in groups:
        state = rows["fe_number"], rows["pressure_gpa"], rows["temperature_k"]
        ours = phase_properties(phase, *state, elastic_constants=constants)
        theirs = rows["density_kg_m3"] / 1000, *rows[["ks_gpa", "g_gpa", "vp_km_s", "vs_km_s"]].T.values
        assert_allclose([*ours, ours.vp_km_s, ours.vs_km_s], theirs, rtol=1e-4)


def test_the_rock_matches_the_reference_table(reference):
    for (constants, above, below), rows in reference("jump_410_rock").groupby(
        ["dataset", "fe_olivine", "fe_wadsleyite"]
    ):
        settings = {"elastic_constants": constants, "olivine_fe_number": above, "wadsleyite_fe_number": below}
        olivine_pct = 100 * olivine_fraction(rows["dvs_mean_pct"] - 1e-3, **settings)
        # The table's matrix is up to 3% stiffer at Fe# 10, where ours does not change.
        assert_allclose(olivine_pct, rows["olivine_vol_pct"], atol=0.05 if above == 6.5 else 0.5)


def test_forsterite_in_the_laboratory_has_its_measured_density_and_speeds():
    forsterite = phase_properties("olivine", 0, 0, 300)
    assert_allclose(
        [forsterite.density_g_cm3, forsterite.vp_km_s, forsterite.vs_km_s], [3.227, 8.58, 5.03], 2e-3
    )


@pytest.mark.parametrize("phase", ["olivine", "wadsleyite", "ringwoodite"])
@pytest.mark.parametrize("iron", [0, 100])
def test_the_bulk_modulus_is_the_slope_of_pressure_and_heat_softens(phase, iron):
    pressure_gpa = np.linspace(0, 29.9, 12)
    low, high = (phase_properties(phase, iron, pressure_gpa + step, 300) for step in (0, 1e-4))
    isothermal_gpa = 1e-4 / np.log(high.density_g_cm3 / low.density_g_cm3)
    assert_allclose(low.bulk_gpa / isothermal_gpa, 1.008, atol=0.008)
    hot = phase_properties(phase, iron, pressure_gpa, 2300)
    assert (np.array(hot) < np.array(low)).all()


def test_the_thesis_comes_back():
    assert_allclose(100 * olivine_fraction(CONTRASTS_PCT), [22.4, 44.0, 72.5], atol=0.05)
    assert_allclose(100 * olivine_fraction(CONTRASTS_PCT), [24, 45, 72], atol=3)
    assert_allclose(100 * olivine_fraction(CONTRASTS_PCT, water_wt_pct=2), [27, 50, 80], atol=3)
    assert_allclose(temperature_anomaly([405, 440]), [-190, 170], atol=15)
    assert_allclose(temperature_anomaly([405, 440], water_wt_pct=2), [-94, 170], atol=15)
    assert_allclose(basalt_fraction([0.6, 0.45]), [0.2, 0.4])


@given(st.floats(0, 15), st.floats(0, 15), st.floats(0, 2))
@example(0, 15, 2)
@example(15, 0, 0)
def test_contrast_and_olivine_are_inverses_under_any_settings(above, below, water):
    iron, olivine = {"olivine_fe_number": above, "wadsleyite_fe_number": below}, np.linspace(0, 1, 41)
    contrast_pct = vs_contrast(olivine, water, **iron)
    assert (np.diff(contrast_pct) > 0).all()
    assert_allclose(olivine_fraction(contrast_pct, water, **iron), olivine, atol=1e-6)


def test_the_settings_move_temperature_as_clapeyron_says():
    assert temperature_anomaly(420, reference_depth_km=410, clapeyron_410_mpa_k=3) == pytest.approx(126)
    hot_km = 242 - 100 * (3 / 37.8 + 2 / 40.1)
    slopes = {"clapeyron_410_mpa_k": 3, "clapeyron_660_mpa_k": -2}
    assert temperature_from_thickness(hot_km, reference_thickness_km=242, **slopes) == pytest.approx(100)


def test_what_no_rock_can_make_is_flagged_and_not_clipped(caplog):
    assert np.isnan(olivine_fraction([-0.1, 5, 12.1, np.nan])).tolist() == [True, False, True, True]
    assert "2 of 4 results are NaN" in caplog.text
    assert np.isnan(basalt_fraction(0.8))
    assert "harzburgite" in caplog.text


def test_a_number_gives_a_number_and_a_mask_gives_nan():
    convert = mtzrf.mineral_physics.olivine_fraction
    assert all(isinstance(x, float) for x in (convert(5), temperature_anomaly(410), vs_contrast(1)))
    assert np.isnan(convert(np.ma.array([5, 6], mask=[False, True]))).tolist() == [False, True]
    assert convert([]).shape == (0,)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: olivine_fraction("5.3"), "not numeric"),
        (lambda: olivine_fraction(None), "not numeric"),
        (lambda: olivine_fraction([[1], [1, 2]]), "not numeric"),
        (lambda: olivine_fraction(np.inf), "not between"),
        (lambda: olivine_fraction(5, 2.5), "water_wt_pct = 2.5"),
        (lambda: olivine_fraction([1, 2, 3], [0, 1]), "broadcast"),
        (lambda: olivine_fraction(5, olivine_fe=8), "olivine_fe_number"),
        (lambda: temperature_anomaly(410_000), "unit"),
        (lambda: temperature_anomaly(410, clapeyron_410_mpa_k=0), "clapeyron_410_mpa_k"),
        (lambda: vs_contrast(45), "between 0 and 1"),
        (lambda: phase_properties("garnet", 10, 14, 1800), "no phase"),
    ],
)
def test_bad_arguments_are_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()
