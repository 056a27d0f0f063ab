"""A posterior's row of the summary, with olivine and temperature added."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from mtzrf import inversion
from mtzrf.inversion.summary import ENDINGS, depths_are_corrected, estimate_columns
from mtzrf.mineral_physics.across_arrays import VS_ANOMALY
from mtzrf.mineral_physics.composition import basalt_of, contrast_of, olivine_of
from mtzrf.mineral_physics.elasticity import Floats
from mtzrf.mineral_physics.settings import MineralSettings
from mtzrf.mineral_physics.temperature import temperature_of_depth, temperature_of_thickness

_CASES = ("dry", "wet")
_TEMPERATURES = ("temperature_anomaly_dry_k", "temperature_anomaly_wet_k", "temperature_from_thickness_k")
_COLUMNS = [
    *(f"olivine_{case}_pct{end}" for case in _CASES for end in (*ENDINGS, "_elastic")),
    *(name + end for name in _TEMPERATURES for end in ENDINGS),
    *(f"basalt_{case}_pct{end}" for case in _CASES for end in (*ENDINGS, "_elastic")),
    VS_ANOMALY,
]
_CONTRAST = "contrast_410_pct"

Findings = Iterator[dict[str, float] | str]
"""Cells of the row, and warnings."""


def summarize(posterior: xr.DataTree, settings: MineralSettings) -> pd.DataFrame:
    """One row: the seismic estimates, what they mean for the rock, the verdicts and the warnings."""
    row = inversion.summarize(posterior)
    cells: dict[str, float] = {}
    warnings = row["warnings"].tolist()
    for convert in (_composition, _from_depth, _from_thickness):
        for found in convert(posterior, settings):
            if isinstance(found, str):
                warnings.append(found)
            else:
                cells |= found
    return _widened(row, cells).assign(warnings=inversion.WARNING_SEPARATOR.join(filter(None, warnings)))


def summarize_nothing(array: Mapping[str, Any], warning: str) -> pd.DataFrame:
    """The row of an array that has no posterior, with its estimates left empty."""
    return _widened(inversion.summarize_nothing(array, warning), {})


def _widened(row: pd.DataFrame, cells: dict[str, float]) -> pd.DataFrame:
    added = pd.DataFrame([cells], columns=_COLUMNS, dtype=float)
    verdicts = row.columns.get_loc("reliable_contrast")
    return pd.concat([row.iloc[:, :verdicts], added, row.iloc[:, verdicts:]], axis=1)


def _composition(posterior: xr.DataTree, settings: MineralSettings) -> Findings:
    if not posterior.attrs["detected_410"]:
        yield "No olivine or basalt fraction: the 410 is not detected. Add records."
    elif not posterior.attrs["reliable_contrast"]:
        yield "No olivine or basalt fraction: the contrast is flagged as unreliable. Mend the cause of that warning."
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
        return estimate_columns(posterior, _CONTRAST, name, convert) | {f"{name}_elastic": elastic}

    contrast_pct = posterior.children["estimate"].dataset[_CONTRAST].item()
    pure_pct = contrast_of(1.0, water_wt_pct, settings)
    if not 0 <= contrast_pct <= pure_pct:
        yield (
            f"No {case} olivine or basalt fraction: pure olivine makes a contrast of {pure_pct:.1f}%, and no share "
            f"of it makes {contrast_pct:.1f}%. Look for sediment, ice or a thick crust in crust.csv."
        )
        return
    olivine, basalt = f"olivine_{case}_pct", f"basalt_{case}_pct"
    cells = columns(olivine, olivine_pct) | columns(basalt, basalt_pct)
    if cells[f"{olivine}_hi"] > 100:
        yield (
            f"The interval of {case} olivine passes 100%, and is not cut there: pure olivine makes a contrast of "
            f"only {pure_pct:.1f}%. Read the lower end as a limit."
        )
    if cells[basalt] < 0:
        yield (
            f"No {case} basalt fraction: {cells[olivine]:.1f}% is more olivine than harzburgite has. Check the "
            f"contrast, or raise mineral_physics.harzburgite_olivine_pct from {settings.harzburgite_olivine_pct:g}."
        )
        cells = {name: value for name, value in cells.items() if name.startswith(olivine)}
    yield cells


def _from_depth(posterior: xr.DataTree, settings: MineralSettings) -> Findings:
    if why := _depth_doubt(posterior, settings):
        yield f"No temperature from the 410's depth: {why}."
        return
    for case, water_wt_pct in zip(_CASES, (0.0, settings.water_wt_pct), strict=True):
        convert = partial(temperature_of_depth, water_wt_pct=water_wt_pct, settings=settings)
        yield estimate_columns(posterior, "depth_410_km", f"temperature_anomaly_{case}_k", convert)


def _depth_doubt(posterior: xr.DataTree, settings: MineralSettings) -> str:
    """Why the 410's depth is no thermometer, and the remedy; or nothing."""
    if not posterior.attrs["detected_410"]:
        return "the 410 is not detected. Add records"
    reference = posterior["profile"].attrs["reference"]
    if settings.trusted_profile == reference or depths_are_corrected(posterior):
        return ""
    if settings.trusted_profile:
        return (
            f"the trusted profile is {settings.trusted_profile}, but the stack used {reference}. Give "
            "mineral_physics.trusted_profile and stack.reference the same name"
        )
    return (
        "it would mostly reflect the upper mantle's velocity. Give stack.tomography.files that cover the array, "
        f'or set mineral_physics.trusted_profile = "{reference}"'
    )


def _from_thickness(posterior: xr.DataTree, settings: MineralSettings) -> Findings:
    if posterior.attrs["detected_410"] and posterior.attrs["detected_660"]:
        convert = partial(temperature_of_thickness, settings=settings)
        yield estimate_columns(posterior, "thickness_km", "temperature_from_thickness_k", convert)
    else:
        yield "No temperature from thickness: the 410 and the 660 are not both detected. Add records."
