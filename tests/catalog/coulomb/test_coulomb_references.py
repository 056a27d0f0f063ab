"""The command against Okada, Coulomb 3.4, DC3D and the USGS, on their files as they are."""

import json

import numpy as np
import pandas as pd
import pytest

from mtzrf.catalog import coulomb
from mtzrf.catalog.formats.slip import read_slip

MOVED = ["east_m", "north_m", "up_m"]
RESOLVED = ["shear_kpa", "normal_kpa", "coulomb_kpa"]


def misfit(found, expected):
    return np.linalg.norm(np.asarray(found) - np.asarray(expected)) / np.linalg.norm(expected)


@pytest.mark.parametrize("row", range(9))
def test_okadas_table(models, run_coulomb, row):
    case = pd.read_csv(models / "okada1985_table2.csv").iloc[row]
    # x is east. A dip of -90° is the fault of strike 270° that hangs below d, seen from its other wall.
    dip, flipped = np.radians(case.dip), case.dip < 0
    source = {
        "latitude": 0,
        "longitude": 0,
        "depth_km": case.d - case.W / 2 * np.sin(dip),
        "strike": 270 if flipped else 90,
        "dip": abs(case.dip),
        "rake": {"strike": 180 if flipped else 0, "dip": -90 if flipped else 90, "tensile": 0}[case.slip],
        "length_km": case.L,
        "width_km": case.W,
        "slip_m": float(case.slip != "tensile"),
        "opening_m": float(case.slip == "tensile"),
    }
    step = 1e-3
    place = np.array([case.x - case.L / 2, case.y - case.W / 2 * np.cos(dip)])
    offsets = step * np.array([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1]])
    points = pd.DataFrame(place + offsets, columns=["east_km", "north_km"]).assign(depth_km=0)
    u = (
        run_coulomb(pd.DataFrame([source]), "--receiver", "0/90/0", "--points", points)
        .stress[MOVED]
        .to_numpy()
    )
    gradients = np.column_stack([u[1] - u[2], u[3] - u[4]]) / (2 * step)
    expected = case["ux":].to_numpy(float)
    last_digit = 10 ** (np.floor(np.log10(np.abs(expected) + (expected == 0) * 1e-4)) - 3)
    assert (np.abs(np.r_[u[0], gradients.ravel()] - expected) <= 0.55 * last_digit).all()


def test_coulomb_34_on_the_receiver_and_at_the_very_centre_of_the_source(models, run_coulomb):
    theirs = pd.read_csv(models / "coulomb34" / "Coulomb34_benchmark_outs.csv", skiprows=[1], nrows=2)
    points = pd.DataFrame({"latitude": 40.5 + theirs["Y-center"] / 111.19, "longitude": -124.5})
    points = points.assign(depth_km=theirs["Z-center"], strike=90, dip=[80.9, 65.9], rake=135)
    ours = run_coulomb(models / "coulomb34" / "simple_receiver_bm.inp", "--points", points).stress
    assert ours["normal_kpa"].to_numpy() / 100 == pytest.approx(theirs["normal"], abs=1e-3)
    assert ours["coulomb_kpa"].to_numpy() / 100 == pytest.approx(theirs["spec-coul"], abs=1e-3)


def test_parkfield_against_dc3d(models, run_coulomb):
    theirs = pd.read_csv(models / "parkfield2004" / "reference_stress.csv")
    slip, points = models / "parkfield2004" / "s2004PARKFI01CUST.fsp", theirs.iloc[:, :3]
    ours = run_coulomb(slip, "--receiver", "140/90/180", "--points", points).stress
    tensor = ours[[f"stress_{name}_kpa" for name in ("ee", "nn", "dd", "ne", "ed", "nd")]] * [
        1,
        1,
        1,
        1,
        -1,
        -1,
    ]
    bars = np.hstack([tensor, ours[RESOLVED]]) / 100
    assert bars == pytest.approx(theirs.loc[:, "see_bar":].to_numpy(), rel=0.01, abs=0.001)
    assert misfit(ours[MOVED], theirs[["ue_m", "un_m", "uu_m"]]) < 1e-3


def test_chile_against_the_displacements_of_the_usgs(models, run_coulomb):
    theirs = np.loadtxt(models / "chile1995" / "p000714t.disp")
    points = pd.DataFrame(theirs[:, :3], columns=["longitude", "latitude", "depth_km"])
    slip = models / "chile1995" / "p000714t.param"
    run = run_coulomb(slip, "--receiver", "6/22/90", "--points", points, "--preset", "usgs")
    assert misfit(run.stress[MOVED], theirs[:, 3:]) < 0.02
    assert json.loads((run.folder / "coulomb.json").read_text())["n_patches"] == 195


def test_gorkha_loads_the_place_where_its_largest_aftershock_began(models, run_coulomb):
    points = pd.DataFrame(
        {"latitude": [27.809, 27.771], "longitude": [86.066, 86.017], "depth_km": [15, 22.9]}
    )
    run = run_coulomb(*models.glob("gorkha2015/*.param"), "--receiver", "305/9/110", "--points", points)
    assert run.stress["coulomb_kpa"].tolist() == pytest.approx([468, 369], rel=0.01)
    assert "warning" not in run.said
    # The header puts the hypocentre in the ninth cell of the sixth row.
    cell = pd.read_csv(run.folder / "patches.csv").iloc[5 * 11 + 8]
    assert [cell.latitude, cell.longitude] == pytest.approx([28.1654, 84.7251], abs=0.002)


@pytest.mark.parametrize(
    ("name", "mw", "modulus_gpa"),
    [
        ("chile1995/p000714t.param", 8.16, 67.5),
        ("chile1995/p000714t.fsp", 8.16, 67.5),
        ("hawaii2018/1000dyad.fsp", 6.89, 19.7),
    ],
)
def test_a_model_keeps_its_own_moment_and_so_do_its_patches(models, run_coulomb, name, mw, modulus_gpa):
    words = (
        "--receiver",
        "6/22/90",
        "--points",
        pd.DataFrame({"east_km": [200], "north_km": 0, "depth_km": 9}),
    )
    first = run_coulomb(models / name, *words)
    for run in (first, run_coulomb(first.folder / "patches.csv", *words)):
        assert f"Mw {mw} at a shear modulus of {modulus_gpa} GPa" in run.said
    usual = coulomb(models / name, "6/22/90", words[-1], shear_modulus_gpa=32).stress
    assert first.stress["shear_kpa"][0] / usual["shear_kpa"][0] == pytest.approx(modulus_gpa / 32, rel=0.003)


@pytest.mark.parametrize(
    ("stem", "count", "moment_nm", "reach_km"),
    [("chile1995/p000714t", 195, 2.1948e21, 250), ("hawaii2018/1000dyad", 270, 2.766e19, 100)],
)
def test_the_three_formats_of_a_model_agree(models, stem, count, moment_nm, reach_km):
    paths = [models / f"{stem}{ending}" for ending in (".fsp", ".param", "_coulomb.inp")]
    read = [read_slip(path) for path in paths]
    assert [len(model.patches) for model in read] == [count] * 3
    assert [model.moment_nm(32) for model in read] == pytest.approx([read[0].moment_nm(32)] * 3, rel=0.005)
    assert [model.file_moment_nm for model in read[:2]] == pytest.approx([moment_nm] * 2, rel=1e-4)
    assert read[2].file_moment_nm == pytest.approx(moment_nm, rel=0.005)
    latitude, longitude = read[0].frame.to_degrees(
        *np.random.default_rng(1).uniform(-reach_km, reach_km, (2, 30))
    )
    points = pd.DataFrame({"latitude": latitude, "longitude": longitude, "depth_km": 0})
    fsp, param, inp = (coulomb(path, "10/30/90", points, shear_modulus_gpa=32).stress for path in paths)
    for columns in (MOVED, RESOLVED):
        assert misfit(param[columns], fsp[columns]) < 0.005
        assert misfit(inp[columns], fsp[columns]) < 0.05
