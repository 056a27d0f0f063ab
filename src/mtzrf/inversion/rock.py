"""What a posterior means for the rock: olivine, basalt and temperature."""

import math
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path

import xarray as xr
from numpy.typing import ArrayLike

from mtzrf.inversion.posterior import depths_are_corrected, estimate_columns
from mtzrf.mineral_physics.elasticity import Floats
from mtzrf.mineral_physics.relations import (
    basalt_of,
    calibration_of_depth,
    calibration_of_thickness,
    contrast_of,
    olivine_of,
    temperature_of_depth,
    temperature_of_thickness,
)
from mtzrf.mineral_physics.settings import MineralSettings
from mtzrf.models.quantities import ENDINGS, MINERAL_ENDS, NET_CONTRAST, ROCK, SD_PER_90_PERCENT, VS_ANOMALY
from mtzrf.workflow.findings import Finding

_CASES = ("dry", "wet")
COLUMNS = [name + end for name, one in ROCK.items() for end in (*ENDINGS, MINERAL_ENDS[one.kind])] + [
    VS_ANOMALY
]
TEMPERATURES = ("temperature_anomaly_dry_k", "temperature_from_thickness_k")
"""Two measures of one thing, if the mantle is dry and the anomaly is the same at both discontinuities."""

Findings = Iterator[dict[str, float] | Finding]
"""Cells of the row, and findings."""


def conversions(posterior: xr.DataTree, settings: MineralSettings) -> Findings:
    """Those of `COLUMNS` that the data support, and a finding for each of the others."""
    for convert in (_composition, _from_depth, _from_thickness):
        yield from convert(posterior, settings)


def about_the_temperatures(cells: Mapping[str, float]) -> Iterator[Finding]:
    """Whether the 410's depth and the thickness differ in temperature by more than their whole errors allow."""
    by_depth, by_thickness = TEMPERATURES
    error_k = math.hypot(cells[f"{by_depth}_total"], cells[f"{by_thickness}_total"])
    if abs(cells[by_depth] - cells[by_thickness]) > SD_PER_90_PERCENT * error_k:
        values = {"by_depth_k": cells[by_depth], "by_thickness_k": cells[by_thickness], "error_k": error_k}
        yield Finding("temperatures_disagree", values=values)


def _estimate(posterior: xr.DataTree, quantity: str) -> float:
    return posterior.children["estimate"].dataset[quantity].item()


def _composition(posterior: xr.DataTree, settings: MineralSettings) -> Findings:
    if not posterior.attrs.get("detected_410"):
        yield Finding("olivine_needs_410")
    elif not posterior.attrs["reliable_contrast"]:
        yield Finding("olivine_needs_contrast")
    else:
        for case, water_wt_pct in zip(_CASES, (0.0, settings.water_wt_pct), strict=True):
            yield from _rock(posterior, case, water_wt_pct, settings)


def _rock(posterior: xr.DataTree, case: str, water_wt_pct: float, settings: MineralSettings) -> Findings:
    def olivine_pct(contrast_pct: ArrayLike, errors: float = 0.0) -> Floats:
        return 100 * olivine_of(contrast_pct, water_wt_pct, settings, errors=errors)

    def basalt_pct(contrast_pct: ArrayLike, errors: float = 0.0) -> Floats:
        return 100 * basalt_of(olivine_pct(contrast_pct, errors) / 100, settings)

    def columns(name: str, convert: Callable[..., Floats]) -> dict[str, float]:
        elastic = float(abs(convert(contrast_pct, -1) - convert(contrast_pct, 1))) / 2
        return estimate_columns(posterior, quantity, name, convert, _elastic=elastic)

    quantity = NET_CONTRAST if NET_CONTRAST in posterior["estimate"] else "contrast_410_pct"
    contrast_pct = _estimate(posterior, quantity)
    pure_pct = float(contrast_of(1.0, water_wt_pct, settings))
    if not 0 <= contrast_pct <= pure_pct:
        yield Finding("beyond_pure_olivine", case, {"pure_pct": pure_pct, "contrast_pct": contrast_pct})
        return
    olivine, basalt = f"olivine_{case}_pct", f"basalt_{case}_pct"
    cells = columns(olivine, olivine_pct) | columns(basalt, basalt_pct)
    if cells[f"{olivine}_hi"] > 100:
        yield Finding("olivine_interval_past_100", case, {"pure_pct": pure_pct})
    if cells[basalt] < 0:
        values = {"olivine_pct": cells[olivine], "harzburgite_pct": settings.harzburgite_olivine_pct}
        yield Finding("beyond_harzburgite", case, values)
        cells = {name: value for name, value in cells.items() if name.startswith(olivine)}
    yield cells


def _from_depth(posterior: xr.DataTree, settings: MineralSettings) -> Findings:
    reference, trusted = posterior["profile"].attrs["reference"], settings.trusted_profile
    if not posterior.attrs.get("detected_410"):
        yield Finding("temperature_needs_410")
    elif Path(trusted or "").name == reference or depths_are_corrected(posterior):
        for case, water_wt_pct in zip(_CASES, (0.0, settings.water_wt_pct), strict=True):
            convert = partial(temperature_of_depth, water_wt_pct=water_wt_pct, settings=settings)
            error_k = calibration_of_depth(_estimate(posterior, "depth_410_km"), water_wt_pct, settings)
            name = f"temperature_anomaly_{case}_k"
            yield estimate_columns(posterior, "depth_410_km", name, convert, _calibration=error_k)
    elif trusted:
        yield Finding("other_profile_trusted", values={"trusted": trusted, "reference": reference})
    else:
        yield Finding("temperature_needs_tomography", values={"reference": reference})


def _from_thickness(posterior: xr.DataTree, settings: MineralSettings) -> Findings:
    if posterior.attrs.get("detected_410") and posterior.attrs.get("detected_660"):
        convert = partial(temperature_of_thickness, settings=settings)
        error_k = calibration_of_thickness(_estimate(posterior, "thickness_km"), settings)
        yield estimate_columns(
            posterior, "thickness_km", "temperature_from_thickness_k", convert, _calibration=error_k
        )
    else:
        yield Finding("temperature_needs_thickness")
