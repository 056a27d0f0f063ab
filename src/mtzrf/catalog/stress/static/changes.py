"""Stress on receiver faults from a slip model, at points or on a grid, and how well it foretells changes of rate."""

import logging
import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import spearmanr

from mtzrf.catalog.location.frame import Frame
from mtzrf.catalog.planes import coulomb, fault_vectors, moment_magnitude, resolve, stress_columns
from mtzrf.catalog.stress.settings import ROCK_GPA, USUAL, CoulombSettings
from mtzrf.catalog.stress.static.halfspace import Deformation, deform
from mtzrf.catalog.stress.static.model import (
    ANGLES,
    PLACE,
    FlatMap,
    SlipModel,
    corners_km,
    north_deg,
    swap_axes,
)
from mtzrf.catalog.tables import Floats
from mtzrf.catalog.work import Work
from mtzrf.errors import InputError

logger = logging.getLogger(__name__)


_KPA_PER_GPA = 1e6
_CHUNK = 500  # points in one unit of work
# A half-space stands for a layered crust no better than this, which is 0.03 in Mw. Within it the usual modulus
# is kept, so that results can be set beside those of other programs.
_SAME_MODULUS = 1.1
_FAR_KM, _DISTORTION = 1000.0, 0.03  # beyond any static triggering; and a tenth of the stress, at 1/r³
_DOUBTS = {
    "no_place": "have no place, depth or receiver, and so no result",
    "on_edge": "lie on the edge of a patch, where the stress is infinite, and so have no result",
    "on_fault": "lie on a fault, and have the displacement of its hanging wall",
    "near_edge": "lie near the edge of a patch, where the stress hangs on how the model was cut",
    "above_surface": "lie above depth 0, and have the result there",
}

MAX_NODES = 4_000_000  # about a gigabyte of table

_USUAL_NODES = 3000  # enough for a smooth map

KINDS = ("shear", "normal", "coulomb")

_FEWEST_CELLS = 5  # for a rank correlation
_FRICTIONS = np.arange(11) / 10


@dataclass(frozen=True)
class StaticStress:
    """``summary`` is coulomb.json. ``shape`` is the rows and columns of a grid or section."""

    stress: pd.DataFrame
    summary: dict[str, Any]
    rates: pd.DataFrame | None
    model: SlipModel
    shape: tuple[int, int] | None


def static_stress(
    model: SlipModel,
    points: pd.DataFrame | None,
    cells: pd.DataFrame | None,
    settings: CoulombSettings,
    work: Work,
) -> StaticStress:
    """At the points, or else on a grid or section; and at the cells of a map of rate changes."""
    shape = None
    if points is None:
        points, shape = nodes(model, settings)
    elif settings.section or settings.region or settings.spacing_km:
        raise InputError("Points cannot go with a section, a region or a spacing; leave out one or the other")
    constants = _constants(model, settings)
    at = partial(_stress_at, model, settings, constants, work)
    rates = None if cells is None else at(cells, "cells")
    stress = at(points, "nodes" if shape else "points")
    moment_nm = model.moment_nm(constants["shear_modulus_gpa"])
    summary = {
        "n_patches": len(model.patches),
        "moment_nm": moment_nm,
        "mw": moment_magnitude(moment_nm) if moment_nm else None,
        "file_moment_nm": model.file_moment_nm,
        "receiver": settings.receiver,
        **constants,
        "origin": model.frame and (model.frame.latitude, model.frame.longitude),
        "status": stress["status"].value_counts().to_dict(),
        **({} if rates is None else {"rates": agreement(rates)}),
    }
    return StaticStress(stress, summary, rates, model, shape)


def _constants(model: SlipModel, settings: CoulombSettings) -> dict[str, float]:
    """Those of the settings, or else of the file. A file's moment and slip give its shear modulus."""
    given = settings.model_dump(include={*USUAL, "skempton"}, exclude_none=True)
    constants = USUAL | model.stated | given
    used_gpa, at_one_gpa = constants["shear_modulus_gpa"], model.moment_nm(1.0)
    if "shear_modulus_gpa" in given or not (model.file_moment_nm and at_one_gpa):
        return constants
    own_gpa = model.file_moment_nm / at_one_gpa
    if 1 / _SAME_MODULUS < own_gpa / used_gpa < _SAME_MODULUS:
        return constants
    if "shear_modulus_gpa" in model.stated:
        logger.warning(
            "The slip file states a shear modulus of %.3g GPa, which is used, but the moment in its title implies "
            "%.3g; the same model's .fsp or .param gives the stress for that",
            *(used_gpa, own_gpa),
        )
        return constants
    if not ROCK_GPA[0] <= own_gpa <= ROCK_GPA[1]:
        raise InputError(
            f"The slip file's moment and slip imply a shear modulus of {own_gpa:.3g} GPa, which no rock has; check "
            "the units of both, or if only the moment is wrong, set shear_modulus_gpa under [coulomb]"
        )
    return constants | {"shear_modulus_gpa": own_gpa}


def _stress_at(
    model: SlipModel,
    settings: CoulombSettings,
    constants: dict[str, float],
    work: Work,
    points: pd.DataFrame,
    what: str,
) -> pd.DataFrame:
    if not settings.receiver and not set(ANGLES) <= set(points):
        raise InputError(
            f"The {what} have no strike, dip and rake of their own; give --receiver STRIKE/DIP/RAKE"
        )
    points = _placed(model, points, settings.depth_km, what)
    angles = (
        np.tile(settings.receiver, (len(points), 1)) if settings.receiver else points[ANGLES].to_numpy(float)
    )
    place_km = points[PLACE].to_numpy(float)
    known = np.isfinite(np.hstack([place_km, angles])).all(axis=1)
    if not known.any():
        raise InputError(
            f"None of the {what} has a place, a depth and a receiver; fill them in, or give --depth"
        )
    east, north, depth = place_km[known].T
    chunks = np.array_split(np.column_stack([east, north, -np.maximum(depth, 0)]), -(-len(east) // _CHUNK))
    parts = work.map(partial(deform, model.patches, constants["poisson"]), chunks)
    found = Deformation(*map(np.concatenate, zip(*parts, strict=True)))
    results = _resolved(found, north_deg(model.frame, east, north), angles[known], constants)
    doubts = [found.on_edge, found.near_edge, found.on_fault, depth < 0]
    results["distance_km"] = found.distance_km
    results["status"] = np.select(doubts, ["on_edge", "near_edge", "on_fault", "above_surface"], "ok")
    results = results.set_axis(points.index[known]).reindex(points.index).fillna({"status": "no_place"})
    for status, count in results["status"].value_counts().items():
        # Any grid through a fault has nodes near it.
        if status != "ok" and (what != "nodes" or status == "on_edge"):
            logger.warning("%s of the %s %s (status %s)", f"{count:,}", what, _DOUBTS[str(status)], status)
    _warn_of_distance(model, points[known], found.distance_km, what)
    return points.rename(columns={name: f"{name}_given" for name in results}).join(results)


def _placed(model: SlipModel, points: pd.DataFrame, depth_km: float | None, what: str) -> pd.DataFrame:
    """With both degrees and the km of the model's map, where it has one."""
    if depth_km is not None:
        points = points.fillna({"depth_km": depth_km})
    if "latitude" in points:
        if model.frame is None:
            raise InputError(
                f"The slip model has no place on Earth, and the {what} are in degrees; add zero lat and zero lon "
                "under its Map info, or give points as east_km and north_km"
            )
        east, north = model.frame.to_km(points["latitude"], points["longitude"])
        points = points.assign(east_km=east, north_km=north)
    elif model.frame:
        latitude, longitude = model.frame.to_degrees(points["east_km"], points["north_km"])
        points = points.assign(latitude=latitude, longitude=longitude)
    first = points.filter(["event_id", "time", "latitude", "longitude", "depth_km"]).columns
    return points[[*first, *points.columns.drop(first)]]


def _resolved(
    found: Deformation, turn_deg: Floats, angles: Floats, constants: dict[str, float]
) -> pd.DataFrame:
    """``turn_deg`` is the bearing of true north on the map."""
    sine, cosine, zero = np.sin(np.radians(turn_deg)), np.cos(np.radians(turn_deg)), np.zeros_like(turn_deg)
    # Each point's true north, east and down, in the map's east, north and up.
    axes = np.moveaxis(np.array([[sine, cosine, zero], [cosine, -sine, zero], [zero, zero, zero - 1]]), -1, 0)
    strain = axes @ found.strain @ axes.mT
    poisson, dilatation = constants["poisson"], np.linalg.trace(strain)[:, None, None]
    rigidity_kpa = _KPA_PER_GPA * constants["shear_modulus_gpa"]
    stress = 2 * rigidity_kpa * (strain + poisson / (1 - 2 * poisson) * dilatation * np.eye(3))
    fault = fault_vectors(*angles.T)
    shear, normal = resolve(stress, *fault)
    pressure = -constants["skempton"] * np.linalg.trace(stress) / 3
    moved = swap_axes(np.vecdot(axes, found.displacement_m[:, None]))
    return pd.DataFrame(
        {
            "shear_kpa": shear,
            "normal_kpa": normal,
            "coulomb_kpa": coulomb(stress, *fault, constants["friction"], constants["skempton"]),
        }
        | dict(zip(("east_m", "north_m", "up_m"), moved.T, strict=True))
        | ({"pore_pressure_kpa": pressure} if constants["skempton"] else {})
        | stress_columns(stress)
    )


def _warn_of_distance(model: SlipModel, points: pd.DataFrame, distance_km: Floats, what: str) -> None:
    if distance_km.min() > _FAR_KM:
        logger.warning(
            "All the %s are over %.0f km from the slip; check the signs of the longitudes and latitudes",
            what,
            _FAR_KM,
        )
    elif isinstance(model.frame, FlatMap):
        east, north = model.patches[PLACE[:2]].mean()
        middle = Frame(*model.frame.to_degrees(east, north))
        true_km = np.hypot(*middle.to_km(points["latitude"], points["longitude"]))
        error = np.abs(np.hypot(points["east_km"] - east, points["north_km"] - north) - true_km) / (
            true_km + 1
        )
        if error.max() > _DISTORTION:
            logger.warning(
                "The slip file's flat map misjudges the distance of %s of the %s by %.0f to %.0f%%; for those, "
                "give the model as a table of rectangles",
                *(f"{np.sum(error > _DISTORTION):,}", what, 100 * _DISTORTION, 100 * error.max()),
            )


def nodes(model: SlipModel, settings: CoulombSettings) -> tuple[pd.DataFrame, tuple[int, int]]:
    """The nodes, row by row from the south or from the top, and the numbers of rows and columns."""
    slipping = model.patches[model.patches[["slip_m", "opening_m"]].any(axis=1)]
    corners = corners_km(slipping).reshape(-1, 3)
    if settings.section:
        return _section(settings.section, settings.depth_km or -2 * corners[:, 2].min(), settings.spacing_km)
    depth_km = settings.depth_km
    if depth_km is None:
        weights = (
            np.hypot(slipping["slip_m"], slipping["opening_m"]) * slipping["length_km"] * slipping["width_km"]
        )
        depth_km = float(f"{np.average(slipping['depth_km'], weights=weights):.3g}")
    if settings.region:
        west, east, south, north = settings.region
        span_deg = (east - west) % 360 or 360
        box = FlatMap((south + north) / 2, west + span_deg / 2)
        half_km = np.array(box.to_km(north, west)) * [-1, 1]
        x, y = _grid(-np.abs(half_km), np.abs(half_km), settings.spacing_km)
        place = dict(zip(("latitude", "longitude"), box.to_degrees(x.ravel(), y.ravel()), strict=True))
    else:
        low, high = corners[:, :2].min(axis=0), corners[:, :2].max(axis=0)
        size_km = np.ptp(corners, axis=0).max()
        margin_km = max(size_km, 1.5 * np.abs(slipping["depth_km"] - depth_km).min())
        x, y = _grid(low - margin_km, high + margin_km, settings.spacing_km)
        place = {"east_km": x.ravel(), "north_km": y.ravel()}
    return pd.DataFrame(place).assign(depth_km=depth_km), (len(x), x.shape[1])


def _section(
    ends: tuple[float, float, float, float], bottom_km: float, spacing_km: float | None
) -> tuple[pd.DataFrame, tuple[int, int]]:
    start = Frame(*ends[:2])
    end_km = np.array(start.to_km(*ends[2:]))
    length_km = max(np.hypot(*end_km), 1e-6)
    along, depth = _grid(np.zeros(2), np.array([length_km, bottom_km]), spacing_km)
    latitude, longitude = start.to_degrees(*np.outer(end_km / length_km, along.ravel()))
    place = {
        "latitude": latitude,
        "longitude": longitude,
        "depth_km": depth.ravel(),
        "along_km": along.ravel(),
    }
    return pd.DataFrame(place), (len(along), along.shape[1])


def _grid(low: Floats, high: Floats, spacing_km: float | None) -> tuple[Floats, ...]:
    """From end to end of both axes, no farther apart than the spacing."""
    span = high - low
    spacing_km = spacing_km or max(np.sqrt(span.prod() / _USUAL_NODES), span.max() / _USUAL_NODES)
    counts = np.maximum(np.ceil(span / spacing_km - 1e-6), 1) + 1
    if counts.prod() > MAX_NODES:
        raise InputError(
            f"A spacing of {spacing_km:g} km gives over {MAX_NODES:,} nodes; give a larger --spacing"
        )
    return tuple(np.meshgrid(*map(np.linspace, low, high, counts.astype(int))))


def usable(cells: pd.DataFrame) -> pd.DataFrame:
    """Those with a Z, and a stress that does not hang on how the model was cut into patches."""
    return cells[cells["status"].isin(["ok", "above_surface"]) & cells["z"].notna()]


def agreement(cells: pd.DataFrame) -> dict[str, Any]:
    """For each stress, its rank correlation with Z, and the share of cells in which the two have one sign.

    There is no p, because neither the stresses nor the counts of neighbouring cells are independent.
    """
    used = usable(cells)
    if len(used) < _FEWEST_CELLS:
        logger.warning(
            "Only %d of the %d cells have a Z and lie clear of the slip, too few to compare; "
            "set a smaller cell_km under [trigger]",
            *map(len, (used, cells)),
        )
    found: dict[str, Any] = {"n_cells": len(used), "n_left_out": len(cells) - len(used)}
    for kind in KINDS:
        signs = np.sign(used[f"{kind}_kpa"] * used["z"])
        same = float(np.mean(signs[signs != 0] > 0)) if signs.any() else math.nan
        found[kind] = {"spearman": _spearman(used[f"{kind}_kpa"], used["z"]), "same_sign": same}
    effective = used["normal_kpa"] + used.get("pore_pressure_kpa", 0.0)
    found["by_friction"] = [
        {"friction": friction, "spearman": _spearman(used["shear_kpa"] + friction * effective, used["z"])}
        for friction in _FRICTIONS.tolist()
    ]
    return found


def _spearman(stress: pd.Series, z: pd.Series) -> float:
    if len(z) < _FEWEST_CELLS or min(stress.nunique(), z.nunique()) < 2:
        return math.nan
    return float(spearmanr(stress, z).statistic)
