import netCDF4
import numpy as np
import pytest
import xarray as xr

from mtzrf.errors import InputError
from mtzrf.storage import read_dataset, read_tree, stored_fingerprint, write_dataset


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    return xr.Dataset(
        {
            "trace": (("record", "time_s"), rng.normal(size=(3, 500)).astype("f4"), {"units": "1/s"}),
            "snr": ("record", [np.nan, np.inf, netCDF4.default_fillvals["f8"]]),
            "count": ("record", np.array([0, 2**64 - 1, 2**64 - 2], "u8")),
            "kept": ("record", [True, False, True]),
            "origin": ("record", np.array(["1997-05-01T01:02:03.123456789", "NaT", "2024"], "M8[ns]")),
            "day": ("record", np.array(["1997-05-01", "1960-01-01", "2024-02-29"], "M8[s]")),
            "delay_s": ("record", [1, 2, 3], {"units": "s"}),
            "frame": ((), "LQT"),
            "converged": ((), True),
            "scale": ((), 1.5),
        },
        {"time_s": np.arange(500) / 10, "station": ("record", ["SA01", "", "Réunion"]), "band": ["a", "bc"]},
        {
            "title": "30°",
            "empty": "",
            "seed": 7,
            "step_km": 0.1,
            "notes": ["a", "b"],
            "edges": np.arange(3.0),
        },
    )


@pytest.mark.parametrize("records", [3, 1, 0])
def test_values_types_and_attributes_come_back(tmp_path, data, records):
    data = data.isel(record=slice(records))
    data["spectrum"] = data.trace * 1j
    write_dataset(tmp_path / "é a.nc", data, "stack", "abc")
    back = read_dataset(tmp_path / "é a.nc", "stack")
    xr.testing.assert_identical(back, data)
    for name, variable in data.variables.items():
        assert back[name].dtype == variable.dtype or back[name].dtype.kind == variable.dtype.kind == "U"
    assert stored_fingerprint(tmp_path / "é a.nc") == "abc"


def test_lists_in_attributes_stay_lists(tmp_path):
    attributes = {
        "none": [],
        "one": ["few records"],
        "two": ["a", "b"],
        "number": [0.5],
        "text": "few records",
    }
    write_dataset(tmp_path / "a.nc", xr.Dataset(attrs=attributes), "stack")
    back = read_dataset(tmp_path / "a.nc", "stack").attrs
    assert {name: np.asarray(value).tolist() for name, value in back.items()} == attributes


def test_xarray_reads_the_file_and_its_copy_reads_back(tmp_path, data):
    write_dataset(tmp_path / "a.nc", data, "stack")
    opened = xr.load_dataset(tmp_path / "a.nc")
    xr.testing.assert_equal(opened, data)
    opened.drop_encoding().to_netcdf(tmp_path / "b.nc")
    xr.testing.assert_equal(read_dataset(tmp_path / "b.nc", "stack"), data)


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_a_tree_comes_back_and_opens_in_arviz(tmp_path, data):
    draws = np.random.default_rng(0).normal(size=(2, 50))
    posterior = xr.Dataset({"depth_km": (("chain", "draw"), draws)}, {"chain": [0, 1], "draw": range(50)})
    tree = xr.DataTree.from_dict({"/": xr.Dataset(attrs={"a": 1}), "posterior": posterior, "fit": data})
    write_dataset(tmp_path / "a.nc", tree, "posterior")
    xr.testing.assert_identical(read_tree(tmp_path / "a.nc", "posterior"), tree)
    opened = pytest.importorskip("arviz").from_netcdf(str(tmp_path / "a.nc"))
    np.testing.assert_array_equal(opened.posterior["depth_km"], draws)


def test_nested_groups_inherit_coordinates(tmp_path):
    tree = xr.DataTree.from_dict(
        {"/": xr.Dataset(coords={"x": [1, 2]}), "a/b": xr.Dataset({"y": ("x", [3, 4])})}
    )
    write_dataset(tmp_path / "a.nc", tree, "tree")
    xr.testing.assert_identical(read_tree(tmp_path / "a.nc", "tree"), tree)


def test_the_wrong_file_is_explained(tmp_path, data):
    path = tmp_path / "a.nc"
    with pytest.raises(InputError, match="no such file"):
        read_dataset(path, "stack")
    assert stored_fingerprint(path) is None
    data.to_netcdf(path)
    with pytest.raises(InputError, match="not written by mtzrf"):
        read_dataset(path, "stack")
    write_dataset(path, data, "stack", "abc")
    with pytest.raises(InputError, match="is a 'stack' file; give a 'posterior' file"):
        read_tree(path, "posterior")
    with netCDF4.Dataset(path, "a") as file:
        file.mtzrf_format = 99
    with pytest.raises(InputError, match="upgrade mtzrf"):
        read_dataset(path, "stack")


@pytest.mark.parametrize("kept", [0, 0.001, 0.5, 0.999])
def test_a_truncated_file_is_damaged(tmp_path, data, kept):
    path = tmp_path / "a.nc"
    write_dataset(path, data, "stack", "abc")
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    assert stored_fingerprint(path) is None
    with pytest.raises(InputError, match="damaged"):
        read_dataset(path, "stack")


def test_one_flipped_bit_in_a_trace_is_noticed(tmp_path, data):
    path = tmp_path / "a.nc"
    write_dataset(path, data, "stack")
    content = bytearray(path.read_bytes())
    content[content.index(data.trace.values[1].tobytes())] ^= 1
    path.write_bytes(content)
    with pytest.raises(InputError, match="damaged"):
        read_dataset(path, "stack")


def test_objects_are_refused_and_leave_no_file(tmp_path):
    with pytest.raises(TypeError, match="cannot store x"):
        write_dataset(tmp_path / "a.nc", xr.Dataset({"x": ("i", np.array([{}, "a"], object))}), "stack")
    assert not list(tmp_path.iterdir())
