"""CRUST1.0 as the table of crusts."""

import gzip
import shutil
import tarfile

import numpy as np
import pytest

from mtzrf.crust import model_digest, read_crusts
from mtzrf.errors import InputError

# Water, ice, three sediments, three crystalline layers and the mantle.
PROPERTIES = {
    "vp": [1.5, 3.81, 2.0, 4.0, 0, 6.0, 6.5, 7.0, 8.1],
    "vs": [0, 1.94, 0.5, 2.0, 0, 3.5, 3.7, 4.0, 4.5],
    "rho": [1.02, 0.92, 2.0, 2.4, 0, 2.7, 2.8, 3.0, 3.3],
}
SEA = [0, -4, -4, -4.5, -4.5, -4.5, -5, -7, -11]
LAND = {
    (10.5, 179.5): [1, 1, 1, 0, -3, -3, -13, -23, -43],
    (10.5, -179.5): [0.2, 0.2, 0.2, 0.2, 0.2, 0.2, -10, -20, -30],
    (-89.5, 0.5): [3, 3, 0.5, 0.5, 0.5, 0.5, -10, -20, -36],
}
PLACES = {
    "BASIN": (10.1, 179.9, 1200.0),
    "ROCK": (10.9, 180.2, 0.0),
    "COAST": (11.2, -179.4, 0.0),
    "POLE": (-90.0, 0.0, 2800.0),
    "ISLAND": (20.0, -155.0, 100.0),
}


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("crust1")

    def line(values):
        return "".join(f"{value:7.2f}" for value in values) + "\n"

    cells = [(89.5 - row, column - 179.5) for row in range(180) for column in range(360)]
    sea = line(SEA)
    (folder / "crust1.bnds").write_text("".join(line(LAND[cell]) if cell in LAND else sea for cell in cells))
    for suffix, values in PROPERTIES.items():
        (folder / f"crust1.{suffix}").write_text(line(values) * len(cells))
    (folder / "readme").write_text("The model.\n")
    return folder


@pytest.fixture
def model(original, tmp_path):
    return shutil.copytree(original, tmp_path / "model")


def test_a_cell_keeps_its_travel_times_and_the_sea_is_no_station_s_crust(original):
    crusts = read_crusts(original, PLACES)
    basin = crusts["BASIN"]
    assert (basin["thickness_km"], basin["sediment_km"], basin["ice_km"]) == (44.2, 4, 0)
    assert 4 / basin["sediment_vs_km_s"] == pytest.approx(1 / 0.5 + 3 / 2, rel=1e-4)
    assert basin["sediment_density_g_cm3"] == pytest.approx(2.3)
    assert 40 / basin["vp_km_s"] == pytest.approx(10 / 6 + 10 / 6.5 + 20 / 7, rel=1e-4)
    assert 40 * basin["vp_vs"] / basin["vp_km_s"] == pytest.approx(10 / 3.5 + 10 / 3.7 + 20 / 4, rel=1e-4)
    assert (crusts["ROCK"]["thickness_km"], crusts["ROCK"]["sediment_km"]) == (30, 0)
    assert (crusts["POLE"]["thickness_km"], crusts["POLE"]["ice_km"]) == (38.8, 2.5)
    assert crusts["COAST"] == crusts["ROCK"]
    assert "ISLAND" not in crusts


def test_any_file_the_archive_or_packed_files_give_the_same(model, tmp_path):
    expected = read_crusts(model, PLACES)
    with tarfile.open(tmp_path / "crust1.0.tar.gz", "w:gz", compresslevel=1) as archive:
        archive.add(model, ".")
    (model / "crust1.vs.gz").write_bytes(gzip.compress((model / "crust1.vs").read_bytes(), 1))
    (model / "crust1.vs").unlink()
    (model / "crust1.rho").write_bytes((model / "crust1.rho").read_bytes().replace(b"\n", b"\r\n"))
    for path in (model / "crust1.vs.gz", model / "readme", tmp_path / "crust1.0.tar.gz"):
        assert read_crusts(path, PLACES) == expected


def test_a_change_in_any_file_changes_the_digest(model):
    seen = {model_digest(model / "crust1.bnds")}
    assert seen == {model_digest(model)}
    for path in sorted(model.glob("crust1.*")):
        path.write_bytes(path.read_bytes() + b"\n")
        seen.add(model_digest(model / "crust1.bnds"))
    (model / "crust1.vp").unlink()
    assert len(seen | {model_digest(model)} - {None}) == 6
    assert model_digest(model.with_name("moved")) is None


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (lambda model: (model / "crust1.rho").unlink(), r"needs crust1\.rho too"),
        (lambda model: (model / "crust1.vs").write_text("1 " * 9), r"crust1\.vs: is not the 64,800 lines"),
        (lambda model: (model / "crust1.vp").write_text("<html>"), r"crust1\.vp: is not the 64,800 lines"),
        (lambda model: shutil.copy(model / "crust1.vp", model / "crust1.vs"), "under 1.4 times its Vs"),
        (lambda model: shutil.copy(model / "crust1.vp", model / "crust1.bnds"), "are not heights"),
        (lambda model: (model / "other.bnds").touch(), "several models"),
    ],
)
def test_a_model_that_is_not_whole_is_explained(model, damage, words):
    damage(model)
    with pytest.raises(InputError, match=words):
        read_crusts(model, PLACES)


def test_the_real_model_at_cells_that_were_read_independently_and_anywhere_on_land(shared_data):
    cells = {"A": (40.5, -90.5, 190.0), "B": (44.5, 129.5, 450.0), "C": (-26.5, 26.5, 1470.0)}
    random = np.random.default_rng(0)
    anywhere = {str(n): (random.uniform(-90, 90), random.uniform(-180, 180), 0.0) for n in range(600)}
    crusts = read_crusts(shared_data / "earth" / "crust1", cells | anywhere)
    found = [(crusts[name]["thickness_km"], crusts[name]["sediment_km"]) for name in cells]
    assert np.array(found) == pytest.approx(np.array([(40.35, 1.0), (36.06, 0), (40.0, 0.2)]))
    assert len(crusts) > 200
    assert all(1.6 < crust["vp_vs"] < 1.95 for crust in crusts.values())
