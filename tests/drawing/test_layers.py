import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from mtzrf import InputError
from mtzrf.drawing.grids import read_grids
from mtzrf.drawing.layers import Layers, read_lines
from mtzrf.drawing.settings import MapSettings

PLACES = np.array([(10, 179.5), (-33, -179.2), (60, 0.4), (5, -0.7), (-70, 265)]).T


def field(latitude, longitude):
    return latitude / 90 + np.sin(np.radians(longitude + 30))


@pytest.mark.parametrize("longitude", [np.arange(-180, 181, 4), np.arange(2, 360, 4), np.arange(356, -1, -4)])
@pytest.mark.parametrize("kind", ["csv", "nc"])
def test_a_global_grid_is_the_same_in_any_layout(tmp_path, longitude, kind):
    latitude, path = np.arange(88, -89, -4), tmp_path / "grid"
    grid = xr.DataArray(field(latitude, longitude[:, None]), {"x": longitude, "y": latitude}, name="z")
    if kind == "nc":
        grid.to_netcdf(path)
    else:
        grid.rename(x="Lon", y="Lat").to_dataframe().sample(frac=1, random_state=0).to_csv(
            path, sep=";", decimal=","
        )
    [found] = read_grids(path)
    assert found.at(*PLACES) == pytest.approx(field(*PLACES), abs=0.002)


@pytest.mark.parametrize("jitter", [0, 0.2])
def test_a_region_across_the_dateline_is_empty_elsewhere_even_if_its_points_are_scattered(tmp_path, jitter):
    nodes = np.reshape(np.meshgrid(np.arange(-40, 21), np.arange(170, 191)), (2, -1))
    latitude, longitude = nodes + np.random.default_rng(0).uniform(-jitter, jitter, nodes.shape)
    table = pd.DataFrame(
        {"lat": latitude, "lon": (longitude + 180) % 360 - 180, "z": field(latitude, longitude)}
    )
    table.to_csv(tmp_path / "grid.csv", index=False)
    [found] = read_grids(tmp_path / "grid.csv")
    assert found.at(*PLACES) == pytest.approx(
        [*field(*PLACES)[:2], np.nan, np.nan, np.nan], abs=0.03, nan_ok=True
    )
    assert np.isnan(found.at(np.zeros(2), np.array([0, 150]))).all()


def test_real_topography_and_plate_boundaries(shared_data):
    earth = shared_data / "earth"
    settings = MapSettings(
        background=earth / "s362ani-topography/topography_2deg.csv",
        lines=[earth / "plate_boundaries/PB2002_boundaries.geojson"],
    )
    layers = Layers.read(settings)
    assert (len(layers.lines), sum(map(len, layers.lines))) == (241, 6292)
    assert layers.under("depression_410_km").at(np.array([-26, 64]), np.array([26, 210])) == pytest.approx(
        [-7.97, 4.8]
    )
    assert layers.under("olivine_dry_pct") is None
    with pytest.raises(InputError, match="choose one of depression_410_km"):
        Layers.read(settings.model_copy(update={"background_column": "depth"}))


def test_every_kind_of_geometry_gives_its_lines(tmp_path):
    line = [[0, 0, 5], [1, 1], [2, 0]]
    shapes = {
        "LineString": line,
        "MultiLineString": [line] * 2,
        "Polygon": [line],
        "MultiPolygon": [[line]] * 3,
    }
    geometries = [{"type": kind, "coordinates": c} for kind, c in (shapes | {"Point": [0, 0]}).items()]
    features = [None, {"type": "GeometryCollection", "geometries": geometries}]
    whole = {"type": "FeatureCollection", "features": [{"type": "Feature", "geometry": g} for g in features]}
    (tmp_path / "lines.json").write_text(json.dumps(whole), encoding="utf-8-sig")
    assert np.array_equal(read_lines(tmp_path / "lines.json"), [[[0, 0], [1, 1], [2, 0]]] * 7)


@pytest.mark.parametrize(
    ("read", "content", "said"),
    [
        (read_lines, b"10 20\n11 21", "not JSON"),
        (read_lines, b'{"type": "Line"}', "not laid out as GeoJSON"),
        (read_lines, b"[1, 2]", "not laid out as GeoJSON"),
        (read_lines, b'{"type": "Point", "coordinates": [1, 2]}', "no line"),
        (read_lines, b'{"type": "LineString", "coordinates": [[5e5, 4e6], [6e5, 4e6]]}', "WGS 84"),
        (read_grids, b"\x89HDF\r\n", "damaged"),
        (read_grids, b"lat,lon,z\n1,2,3\n1,3,4\n", "single latitude"),
        (read_grids, b"lat,lon\n1,2\n2,3\n", "no values"),
    ],
)
def test_a_bad_file_is_named_with_its_fault(tmp_path, read, content, said):
    (tmp_path / "bad").write_bytes(content)
    with pytest.raises(InputError, match=f"bad: .*{said}"):
        read(tmp_path / "bad")
