import numpy as np
import pytest
import xarray as xr

from mtzrf.earth.slabs import slab_depth_km
from mtzrf.errors import InputError


def plane(path, top_km=10, sign=-1, change=lambda grid: grid):
    """A slab that dips east across the dateline, by 10 km a degree."""
    x, y = np.arange(170.0, 191), np.arange(-30.0, -9)
    z = sign * (top_km + 10 * (x - 170)) * np.where(y < -25, np.nan, 1)[:, None]
    change(xr.Dataset({"z": (("y", "x"), z)}, {"x": x, "y": y})).to_netcdf(path, format="NETCDF3_CLASSIC")
    return path


@pytest.mark.parametrize(
    "change",
    [
        lambda grid: grid,
        lambda grid: grid.transpose().sortby("y", ascending=False).rename(x="Lon", y="Lat"),
        lambda grid: grid.assign_coords(x=(grid["x"] + 180) % 360 - 180),
    ],
)
def test_the_shallowest_plane_is_interpolated_across_the_dateline(tmp_path, change):
    paths = plane(tmp_path / "deep.grd", 300), plane(tmp_path / "shallow.grd", change=change)
    found = slab_depth_km(paths, [-20.3, -20, -20, -28, -20], [175.5, -174.25, 185.75, 180, 0])
    np.testing.assert_allclose(found, [65, 167.5, 167.5, np.nan, np.nan])


def test_other_files_are_refused(tmp_path):
    (tmp_path / "text.xyz").write_text("170,-20,-10\n")
    plane(tmp_path / "dip.grd", sign=1)
    (tmp_path / "cut.grd").write_bytes(plane(tmp_path / "whole.grd").read_bytes()[:-1000])
    causes = {
        "dip.grd": "negative km",
        "text.xyz": "netCDF",
        "absent.grd": "no such file",
        "cut.grd": "truncated",
    }
    for name, cause in causes.items():
        with pytest.raises(InputError, match=f"{name}: .*{cause}"):
            slab_depth_km([tmp_path / name], 0, 0)


def test_the_aleutian_slab_has_its_reference_depths(shared_data):
    paths = sorted(shared_data.glob("earth/slab2/*_dep_*.grd"))
    found = slab_depth_km(paths, [61.2, 63.05, 51.9, 52.0, 64.85], [-149.9, -151.0, -176.6, 178.0, -147.7])
    np.testing.assert_allclose(found, [30.80, 103.61, 70.75, 91.05, np.nan], atol=0.01)
