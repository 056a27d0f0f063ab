"""A synthetic study's Earth as a global tomographic model."""

from os import PathLike
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from mtzrf import earth
from mtzrf.errors import InputError
from mtzrf.synthetic.structure import moho_km
from mtzrf.synthetic.study import Study

_STEP_KM, _BOTTOM_KM = 10.0, 900.0  # finer than real models, and as deep as one is read
_JUMP_KM = 0.2  # a grid cannot hold a depth twice
_NEAR_DEG, _FAR_DEG = 12.0, 18.0  # beyond the outermost station; rays are below the 660 by then
_TRANSITION_ZONE_KM = (300.0, 760.0)  # between the joins of a synthetic mantle
_LARGEST_MOVE_KM = 40.0  # keeps ak135's nodes in order


def write_tomography(
    path: str | PathLike[str],
    study: Study,
    *,
    discontinuities_km: tuple[float, float] | None = None,
    step_deg: float = 2.0,
) -> None:
    """Write absolute `vs` and `vp` as netCDF, laid out like the models of EarthScope's EMC.

    The model is the study's profile and lid around the array, and ak135 far from it. Like real ones, it knows
    nothing of the stations' own crusts and delays, nor of the relief. With `discontinuities_km`, such as
    (400, 670), it has everywhere ak135's transition zone, with the 410 and the 660 moved to those depths.
    """
    import xarray as xr  # slow to import, and records do not need it

    from mtzrf.storage import write_dataset

    if not (0.5 <= step_deg <= 10 and np.isclose(180 / step_deg, round(180 / step_deg))):
        raise InputError(f"{path}: a grid step of {step_deg}° will not do; use 0.5° to 10°, dividing 180°.")
    near, far = study.profile, earth.reference_profile("ak135")
    if discontinuities_km is not None:
        far = _moved(far, discontinuities_km)
    depth_km = _depths(near, far)
    latitude = np.linspace(-90, 90, round(180 / step_deg) + 1)
    longitude = np.linspace(-180, 180, round(360 / step_deg), endpoint=False)
    grid = np.meshgrid(latitude, longitude, indexing="ij")
    weight = _nearness(study, *grid)
    around = weight > 0

    background = np.array(far.at(depth_km)[:2])[..., None]
    local = np.array(near.at(depth_km)[:2])[..., None]
    if discontinuities_km is not None:
        unseen = depth_km == np.clip(depth_km, *_TRANSITION_ZONE_KM)
        local[:, unseen] = background[:, unseen]
    if lid := study.lid:
        share = np.outer(
            lid.fade(depth_km) * (depth_km >= moho_km(near)), lid.strength_at(*np.array(grid)[:, around])
        )
        local = local * (1 + np.multiply.outer([lid.dlnvp, lid.dlnvs], share))
    velocity = np.tile(background[..., None].astype(np.float32), weight.shape)
    velocity[..., around] += weight[around] * (local - background)

    axes = ("depth", "latitude", "longitude")
    model = xr.Dataset(
        {
            "vp": (axes, velocity[0], {"long_name": "P-wave velocity", "units": "km.s-1"}),
            "vs": (axes, velocity[1], {"long_name": "S-wave velocity", "units": "km.s-1"}),
        },
        {
            "depth": ("depth", depth_km, {"units": "km", "positive": "down"}),
            "latitude": ("latitude", latitude, {"units": "degrees_north"}),
            "longitude": ("longitude", longitude, {"units": "degrees_east"}),
        },
        {"title": "The Earth of a synthetic study", "Conventions": "CF-1.0"},
    )
    write_dataset(Path(path), model, "synthetic tomography")


def _moved(ak135: earth.Profile, discontinuities_km: tuple[float, float]) -> earth.Profile:
    usual_km = np.array([410.0, 660.0])
    if (
        np.shape(discontinuities_km) != (2,)
        or not (np.abs(discontinuities_km - usual_km) <= _LARGEST_MOVE_KM).all()
    ):
        raise InputError(
            f"A model's discontinuities must be within {_LARGEST_MOVE_KM:g} km of 410 and 660 km."
        )
    depth_km = np.select([ak135.depth_km == km for km in usual_km], list(discontinuities_km), ak135.depth_km)
    return earth.Profile(depth_km, ak135.vp_km_s, ak135.vs_km_s, ak135.density_g_cm3)


def _depths(*profiles: earth.Profile) -> NDArray[np.float64]:
    """Even steps, with the profiles' own nodes and both sides of their jumps."""
    nodes_km = np.concatenate([np.arange(0, _BOTTOM_KM + 1, _STEP_KM), *(each.depth_km for each in profiles)])
    jumps_km = np.concatenate([each.depth_km[1:][np.diff(each.depth_km) == 0] for each in profiles])
    sides_km = np.add.outer(jumps_km, [-_JUMP_KM / 2, _JUMP_KM / 2])
    depth_km = np.unique(np.append(np.setdiff1d(nodes_km, jumps_km), sides_km).round(3))
    return depth_km[depth_km <= _BOTTOM_KM]


def _nearness(
    study: Study, latitude: NDArray[np.float64], longitude: NDArray[np.float64]
) -> NDArray[np.float64]:
    """1 wherever a ray to the array may be, falling to 0 beyond."""
    stations = np.transpose([(station.latitude, station.longitude) for station in study.stations])
    centre = earth.centre(*stations)
    beyond_deg = (
        earth.distance_deg(*centre, latitude, longitude) - earth.distance_deg(*centre, *stations).max()
    )
    return np.interp(beyond_deg, [_NEAR_DEG, _FAR_DEG], [1, 0])
