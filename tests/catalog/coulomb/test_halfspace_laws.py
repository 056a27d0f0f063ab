"""Physical laws and closed forms, above all where triangular dislocations are singular."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mtzrf.catalog import coulomb
from mtzrf.catalog.stress.static.halfspace import deform
from mtzrf.catalog.stress.static.model import PATCH, corners_km, patch_axes


def patch(strike=37.0, dip=50.0, rake=30.0, top=1.0, length=4.0, width=3.0, opening=0.3):
    depth = top + width / 2 * np.sin(np.radians(dip))
    return pd.DataFrame(
        [[0, 0, depth, strike, dip, rake, length, width, 1.0, opening]], columns=PATCH, dtype=float
    )


def source(**changes):
    row = {"latitude": 0, "longitude": 0, "depth_km": 5, "strike": 0, "dip": 90, "rake": 180}
    return pd.DataFrame([row | {"length_km": 10, "width_km": 6, "slip_m": 1} | changes])


def points(*rows):
    return pd.DataFrame(rows, columns=["east_km", "north_km", "depth_km"])


def test_a_long_strike_slip_fault_is_a_screw_dislocation():
    x = np.array([-8, -1, 0.3, 5])
    slip = source(length_km=2000, width_km=10)
    found = coulomb(slip, "0/90/180", points(*((east, 0, 0) for east in x))).stress
    assert found["north_m"].to_numpy() == pytest.approx(-np.arctan(10 / x) / np.pi, rel=2e-3)
    assert found["shear_kpa"].to_numpy() == pytest.approx(-32e3 * 10 / (np.pi * (100 + x**2)), rel=2e-3)


def test_a_thrust_lifts_its_hanging_wall_unloads_itself_and_loads_its_edges():
    found = coulomb(source(dip=30, rake=90), "0/30/90", points((0, 0, 0), (0, 0, 5), (0, 7, 5))).stress
    assert found["up_m"][0] > 0
    assert found["shear_kpa"][1] < 0 < found["shear_kpa"][2]
    assert list(found["status"]) == ["ok", "on_fault", "ok"]


def test_a_dike_clamps_its_sides_and_pore_pressure_undoes_part_of_that():
    dry, wet = (
        coulomb(
            source(slip_m=0, opening_m=1), "0/90/0", points((2, 0, 5)), skempton=b, friction=0.6
        ).stress.iloc[0]
        for b in (0, 0.5)
    )
    mean = dry[["stress_nn_kpa", "stress_ee_kpa", "stress_dd_kpa"]].mean()
    assert dry["normal_kpa"] < mean < 0
    assert wet["coulomb_kpa"] - dry["coulomb_kpa"] == pytest.approx(-0.6 * 0.5 * mean)


def test_the_surface_is_free_of_traction_for_any_poissons_ratio():
    where = points(*((*xy, 0) for xy in np.random.default_rng(0).uniform(-20, 20, (20, 2))))
    found = coulomb(source(dip=40, rake=70), "0/0/0", where, poisson=0.35).stress
    traction = found[["stress_dd_kpa", "stress_nd_kpa", "stress_ed_kpa"]].abs().to_numpy()
    assert traction.max() < 1e-8 * found["stress_ee_kpa"].abs().max()


@pytest.mark.parametrize("dip", [0, 20, 50, 89.5, 89.999, 90])
@pytest.mark.parametrize("top", [0, 1])
def test_strain_is_smooth_on_diagonals_extensions_of_edges_and_below_corners(dip, top):
    random = np.random.default_rng(round(dip))
    one = patch(random.uniform(0, 360), dip, top=top + (dip == 0), width=random.uniform(2, 4))
    a, b, c, d = corners_km(one.assign(dip_deg=90.0) if dip > 89.9 else one)[0]
    special = np.array(
        [
            (a + c) / 2,
            0.7 * a + 0.3 * c,
            0.2 * b + 0.8 * d,
            2 * c - a,
            2 * a - b,
            2 * c - b,
            2 * d - c,
            c - [0, 0, 1],
        ]
    )
    special[:, 2] = np.minimum(special[:, 2], 0)
    away = patch_axes(one)[0].T @ [0.3, 0.9, 0.1]
    beside = [deform(one, 0.25, special + 0.02 * n * away).strain for n in (1, 2, 3, 4)]
    expected = np.tensordot([4, -6, 4, -1], beside, 1)
    for offset in (0, 1e-9, 1e-6):
        assert (
            np.abs(deform(one, 0.25, special + offset * away).strain - expected).max()
            < 1e-3 * np.abs(expected).max()
        )


@settings(max_examples=15)
@given(strike_deg=st.floats(0, 360), top=st.floats(1, 3), width=st.floats(0.5, 9))
def test_vertical_faults_continue_steep_ones(strike_deg, top, width):
    one = patch(strike_deg, 90, top=top, width=width)
    where = np.random.default_rng(3).uniform([5, -20, -10], [20, 20, 0], (10, 3))
    upright, *steep = (
        deform(one.assign(dip_deg=dip), 0.25, where).strain for dip in (90.0, 89.5, 89.0, 88.5)
    )
    assert np.abs(upright - np.tensordot([3, -3, 1], steep, 1)).max() < 1e-3 * np.abs(upright).max()


def test_the_walls_part_by_the_slip_and_a_point_between_goes_with_the_hanging_wall():
    one = patch()
    (along, down, normal), (a, b, c, d) = patch_axes(one)[0], corners_km(one)[0]
    for on in ((a + c) / 2, 0.7 * a + 0.3 * c, 0.6 * a + 0.3 * b + 0.1 * d):
        above, between, below = deform(one, 0.25, on + np.outer([1e-4, 0, -1e-4], normal)).displacement_m
        assert above - below == pytest.approx(np.sqrt(0.75) * along - 0.5 * down + 0.3 * normal, abs=1e-3)
        assert between == pytest.approx(above, abs=1e-3)


def test_every_doubtful_point_is_named_and_keeps_its_row(caplog):
    where = points((0, 5, 5), (0, -5, 2), (0.1, 5, 5), (9, 9, -1), (9, 9, 0), (np.nan, 1, 1))
    found = coulomb(source(), "0/90/180", where).stress
    assert list(found["status"]) == ["on_edge", "on_edge", "near_edge", "above_surface", "ok", "no_place"]
    assert list(found["coulomb_kpa"].isna()) == [True, True, False, False, False, True]
    assert found["coulomb_kpa"][3] == found["coulomb_kpa"][4]
    assert all(f"status {name}" in caplog.text for name in set(found["status"]) - {"ok"})


def test_the_answer_does_not_hang_on_the_maps_north_near_the_pole_or_across_the_dateline():
    near = source(latitude=80, longitude=179.9, strike=20, dip=60, rake=40)
    idle = source(latitude=80, longitude=-160, slip_m=0)
    where = pd.DataFrame({"latitude": [80.1, 79.9], "longitude": [-179.6, 179.0], "depth_km": 4})
    alone, turned = (coulomb(slip, "70/45/-90", where).stress for slip in (near, pd.concat([near, idle])))
    for columns in (["shear_kpa", "normal_kpa"], ["east_m", "north_m"]):
        assert turned[columns].to_numpy() == pytest.approx(alone[columns].to_numpy(), rel=3e-3)
