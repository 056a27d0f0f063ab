"""The search for the crust: what it finds, and what it says of its errors."""

import numpy as np
import pandas as pd
import pytest

import mtzrf
from mtzrf.crust import read_crusts
from mtzrf.crust.grid import grid_ratios
from mtzrf.crust.priors import THICKNESS_KM, Prior, with_neighbours
from mtzrf.crust.response import Crust, ratio_of
from mtzrf.crust.waveforms import BIN_SLOWNESS_S_KM, MODELLED_HZ
from mtzrf.figures.crust import crust_page
from mtzrf.migration import Migration, StackSettings
from mtzrf.stacking import crust_table
from mtzrf.synthetic import Cover, ice, sediment
from mtzrf.synthetic import Crust as TrueCrust

MANTLE = (8.04, 4.48, 3.32, 600.0)


def crusts_of(functions, **crust):
    return Migration.of(lambda: [functions], StackSettings(crust=crust)).crusts.set_index("station")


@pytest.mark.parametrize(
    "cover", [{}, {"sediment_km": 2, "sediment_qs": 600}, {"ice_km": 1, "sediment_km": 0.5}]
)
def test_the_grid_agrees_with_the_reflectivity(cover):
    crust, cover_km = Crust(40, mid_step=0.1, moho_width_km=5, **cover), sum(cover.values()) % 600
    rock = Crust(40 - cover_km, mid_step=0.1, moho_width_km=5)
    covers = crust.layers(MANTLE)[: -len(rock.layers(MANTLE))]
    [found] = grid_ratios(covers, (rock,), MANTLE, np.arange(4))
    exact = ratio_of(crust.layers(MANTLE), BIN_SLOWNESS_S_KM, MODELLED_HZ)
    assert np.linalg.norm(found - exact) < 0.03 * np.linalg.norm(exact)


@pytest.mark.parametrize(
    ("crust", "centre", "sediment_km", "ice_km"),
    [
        (TrueCrust(11, 6.5, 1.85, elevation_m=100), (-8, -14), 0, 0),
        (
            TrueCrust(18, 6.3, 1.8, elevation_m=2000),
            (20, -155),
            0,
            0,
        ),  # a volcano, where the prior expects 44 km
        (TrueCrust(70), (30, 90), 0, 0),  # with no elevation to tell of it
        (TrueCrust(38, cover=sediment(0.5)), (40, -90), 0.5, 0),
        (TrueCrust(38, cover=sediment(6)), (40, -90), 6, 0),
        (TrueCrust(30, cover=Cover(0.7, 1.8, 0.5, 1.9, qs=30)), (52, 5), 0.7, 0),
        (TrueCrust(42, cover=ice(1), elevation_m=2000), (72, -40), 0, 1),
        (TrueCrust(38, cover=sediment(1.5), elevation_m=300), (-78, 160), 1.5, 0),
    ],
)
def test_every_kind_of_crust_is_found(true_mantle, functions_of, crust, centre, sediment_km, ice_km):
    table = crusts_of(functions_of(true_mantle, n_stations=2, n_events=16, crusts=crust, centre=centre))
    np.testing.assert_allclose(table["thickness_km"], crust.thickness_km, rtol=0.04)
    np.testing.assert_allclose(table["sediment_km"], sediment_km, rtol=0.15, atol=0.2)
    np.testing.assert_allclose(table["ice_km"], ice_km, atol=0.1)
    assert (abs(table["thickness_km"] - crust.thickness_km) < 3 * table["thickness_sd_km"]).all()


def test_a_near_neighbour_counts_and_a_far_one_does_not():
    priors = [Prior.at((0, 0, 500), {}, {})] * 3
    likelihoods = np.array(
        [np.ones(len(THICKNESS_KM)), *(np.exp(-((THICKNESS_KM - km) ** 2)) for km in (51, 27))]
    )
    [told, *_] = with_neighbours(priors, likelihoods, np.array([(0, 0), (0, 0.1), (0, 10)]))
    change = dict(zip(THICKNESS_KM, told.thickness_cost - priors[0].thickness_cost, strict=True))
    assert change[51] < change[39] - 5
    assert change[27] == pytest.approx(change[12], abs=0.01)


@pytest.fixture(scope="module")
def poor(true_mantle, functions_of):
    """Four noisy records at each station."""
    return functions_of(
        true_mantle, n_stations=12, n_events=4, noise=2.0, crusts=TrueCrust(45, 6.4, 1.78), seed=3
    )


@pytest.fixture(scope="module")
def poor_stack(poor):
    return mtzrf.stack(poor)


def test_the_errors_are_as_large_as_the_mistakes(poor_stack):
    table = crust_table(poor_stack)
    for name, sd, true in (("thickness_km", "thickness_sd_km", 45), ("vp_vs", "vp_vs_sd", 1.78)):
        assert 0.3 < np.sqrt(np.mean(((table[name] - true) / table[sd]) ** 2)) < 1.6


def test_neighbours_share_part_of_their_errors(poor_stack):
    table = crust_table(poor_stack)
    each_s = table["weight"] * table["delay_sd_s"]
    drawn_s = np.sqrt(np.mean(poor_stack["other_crusts_delay_s"].values ** 2))
    assert 1.3 * np.linalg.norm(each_s) < drawn_s < each_s.sum()


def test_crust_csv_is_read_back_whole_and_without_a_warning(poor_stack, tmp_path, caplog):
    table = crust_table(poor_stack).round(4)
    table.to_csv(tmp_path / "crust.csv", index=False)
    read = read_crusts(tmp_path / "crust.csv", dict.fromkeys(table["station"], (0, 0, 0)))
    fields = list(Crust._fields[:8])
    np.testing.assert_allclose(pd.DataFrame(read).T[fields], table[fields])
    assert not caplog.text


def test_the_figure_shows_each_station_and_its_fit(poor_stack):
    search, _, fits = crust_page("SY", poor_stack).axes
    np.testing.assert_array_equal(search.lines[0].get_ydata(), poor_stack["crust_thickness_km"])
    assert [len(lines.get_segments()) for lines in fits.collections] == [poor_stack.sizes["crust"]] * 2
    records, predicted = poor_stack["early_amplitude"], poor_stack["early_prediction"]
    assert (records - predicted).mean("crust").std() < 0.15 * records.mean("crust").std()


@pytest.fixture(scope="module")
def real(shared_data):
    return lambda name: mtzrf.receiver_functions(shared_data / "teleseismic" / name)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "thinnest_km", "thickest_km"),
    [("illinois-n41a", 34, 47), ("qb-nodes", 42, 62), ("china-mdj", 31, 41)],
)
def test_real_crusts_are_like_crust1s_with_no_settings(real, name, thinnest_km, thickest_km):
    table = crusts_of(real(name))  # CRUST1.0 has 40, 50 and 36 km
    assert thinnest_km < table["thickness_km"].median() < thickest_km
    assert table["thickness_km"].between(thinnest_km - 7, thickest_km + 7).mean() > 0.85
    assert not table["ice_km"].any()


@pytest.mark.slow
def test_crust1_is_a_prior_unless_nothing_is_estimated(real, shared_data):
    functions, model = real("illinois-n41a"), shared_data / "earth" / "crust1"
    [fitted], [imposed] = (crusts_of(functions, table=model, estimate=e).itertuples() for e in (True, False))
    assert (imposed.source, imposed.thickness_km) == ("table", pytest.approx(40.16))
    assert (fitted.source, fitted.thickness_km) == ("estimate", pytest.approx(40, abs=3))
    assert fitted.unexplained < 0.8 * imposed.unexplained


@pytest.mark.slow
def test_southern_africas_crusts_are_as_published_and_no_event_moves_them_far(real):
    functions = real("xa-southern-africa/waveforms")
    table = crusts_of(functions)
    # Nguuri and others (2001): about 35 to 40 km in undisturbed craton, 45 to 50 in the Bushveld and the Magondi belt.
    zimbabwe = table[(table["latitude"] > -21) & (table["longitude"] > 28.5)]
    assert zimbabwe["thickness_km"].between(33, 40).all()
    assert (table.loc[["XA.SA47", "XA.SA70"], "thickness_km"] > 43).all()
    for event in pd.Series(functions["event"].values).value_counts().index[:2]:
        moved_s = (
            crusts_of(functions.isel(record=functions["event"].values != event))["delay_s"] - table["delay_s"]
        )
        assert (moved_s.abs() / table["delay_sd_s"]).max() < 2
        assert abs(moved_s.mean()) < 0.05
