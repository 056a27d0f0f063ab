"""Statistics of a summary table, which may lack columns or have empty cells."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mtzrf.errors import InputError
from mtzrf.mineral_physics.elasticity import Floats
from mtzrf.mineral_physics.relations import predicted_slope
from mtzrf.mineral_physics.settings import MineralSettings
from mtzrf.models.quantities import DISCONTINUITIES, NET_CONTRAST, ROCK, VS_ANOMALY, known

SEISMIC = (
    *(name.format(d) for d in DISCONTINUITIES for name in ("contrast_{}_pct", "depth_{}_km", "width_{}_km")),
    "thickness_km",
)

# As Glasgow (2022) gives them, each with the 410's slope of Katsura et al. (2004).
_PUBLISHED_SLOPES = {"Suzuki et al. (2000)": 1.7, "Inoue et al. (2006)": 1.2}
_FEWEST_POINTS = 3  # two leave no scatter to measure
_ANGLES, _ZOOMS = 181, 6  # each zoom is 90 times finer, so the last finds the slope's angle to 1e-11


def measurements(summary: pd.DataFrame) -> pd.DataFrame:
    """Every quantity and its `_sd`, as numbers; NaN where missing, not detected or flagged as unreliable.

    Arrays that have not converged are NaN too, unless none has. A table with no column for a verdict is
    taken at its word. Under a slow layer the 410's contrast is the net one, which is that of the rock.
    """
    summary = summary.reset_index(drop=True)
    for end in (end for end in ("", "_sd") if NET_CONTRAST + end in summary):
        whole = f"contrast_410_pct{end}"
        summary[whole] = summary[NET_CONTRAST + end].fillna(summary[whole])
    table = pd.DataFrame(index=summary.index)
    # The thesis's chains are too short ever to pass, and its tables must still be had.
    counted = converged(summary) | (not converged(summary).any())
    for name in (*SEISMIC, *ROCK, VS_ANOMALY):
        passed = counted & _passes(summary, known()[name].verdicts if name in SEISMIC else [])
        for column, cells in summary.reindex(columns=[name, f"{name}_sd"]).items():
            numbers = pd.to_numeric(cells, errors="coerce").astype(float)
            table[column] = numbers.where(passed & np.isfinite(numbers))
    return table


def converged(summary: pd.DataFrame) -> pd.Series:
    return _passes(summary, ["converged"])


def ranges(measured: pd.DataFrame, quantities: Iterable[str]) -> pd.DataFrame:
    """A row for each quantity that some array has: its range, and its plain mean and standard deviation."""
    table = measured[list(quantities)].agg(["count", "min", "max", "mean", "std"]).T
    table = table[table["count"] > 0].astype({"count": int})
    return table.rename(columns={"count": "n_arrays", "std": "sd"}).rename_axis("quantity").reset_index()


def pairs(measured: pd.DataFrame, x: str, y: str) -> pd.DataFrame:
    """The arrays that have both quantities, as the columns x, y, x_sd and y_sd."""
    table = measured[[x, y, f"{x}_sd", f"{y}_sd"]].set_axis(["x", "y", "x_sd", "y_sd"], axis=1)
    return table.dropna(subset=["x", "y"])


def york_line(points: pd.DataFrame) -> dict[str, float]:
    """York's line through those pairs that have errors; or nothing, if there are too few.

    The line's errors grow with any scatter beyond that of the points' own.
    """
    points = points[(points["x_sd"] > 0) & (points["y_sd"] > 0)]
    if not _vary(points):
        return {}
    line = york_fit(**points)
    excess = max(line.mswd, 1) ** 0.5
    line = line._replace(slope_sd=line.slope_sd * excess, intercept_sd=line.intercept_sd * excess)
    return _correlation(points) | line._asdict()


def least_squares_line(points: pd.DataFrame) -> dict[str, float]:
    """The ordinary line, for an x that has no errors; or nothing, if there are too few pairs."""
    if not _vary(points):
        return {}
    (slope, intercept), covariance = np.polyfit(points["x"], points["y"], 1, cov=True)
    slope_sd, intercept_sd = np.sqrt(np.diag(covariance))
    line = {"slope": slope, "slope_sd": slope_sd, "intercept": intercept, "intercept_sd": intercept_sd}
    return _correlation(points) | line


def predicted_slopes(settings: MineralSettings) -> dict[str, float]:
    """Of the 520's depth against the 410's, if temperature alone moves both."""
    return {"these settings": predicted_slope(settings), **_PUBLISHED_SLOPES}


def _passes(summary: pd.DataFrame, verdicts: list[str]) -> pd.Series:
    cells = summary.filter(verdicts).astype(str)
    return cells.map(lambda cell: str(cell).strip().lower() in ("true", "1", "1.0")).all(axis=1)


def _vary(points: pd.DataFrame) -> bool:
    return len(points) >= _FEWEST_POINTS and points[["x", "y"]].nunique().min() > 1


def _correlation(points: pd.DataFrame) -> dict[str, float]:
    return {"n_arrays": len(points), "correlation": points["x"].corr(points["y"])}


class Line(NamedTuple):
    """The errors follow from those of the points; `mswd`, the reduced chi-squared, is 1 if the scatter does too."""

    slope: float
    slope_sd: float
    intercept: float
    intercept_sd: float
    mswd: float


def york_fit(x: ArrayLike, y: ArrayLike, x_sd: ArrayLike, y_sd: ArrayLike) -> Line:
    """The best line through points with independent errors in both coordinates (York et al. 2004).

    The misfit is searched, as York's iteration may cycle on a loose cloud.
    """
    xs, ys, x_sds, y_sds = points = np.array(np.broadcast_arrays(x, y, x_sd, y_sd), dtype=np.float64)
    if xs.size < _FEWEST_POINTS or not np.isfinite(points).all() or points[2:].min() <= 0 or not np.ptp(xs):
        raise InputError("A line needs three or more finite points with errors above 0, and more than one x.")

    def centred(slope: Floats) -> tuple[Floats, Floats, Floats]:
        weight = 1 / (y_sds**2 + slope**2 * x_sds**2)
        u, v = (z - (weight * z).sum(-1, keepdims=True) / weight.sum(-1, keepdims=True) for z in (xs, ys))
        return weight, u, v

    scale = (np.ptp(ys) or 1.0) / np.ptp(xs)
    angle, reach = 0.0, np.pi / 2
    for _ in range(_ZOOMS):
        angles = angle + np.linspace(-reach, reach, _ANGLES)
        slopes = scale * np.tan(angles)[:, None]
        weight, u, v = centred(slopes)
        misfit = (weight * (v - slopes * u) ** 2).sum(axis=1)
        angle, reach = angles[misfit.argmin()], angles[1] - angles[0]

    slope = scale * np.tan(angle)
    weight, u, v = centred(slope)
    adjusted = xs - u + weight * (u * y_sds**2 + slope * v * x_sds**2)
    middle = np.average(adjusted, weights=weight)
    slope_sd = (weight @ (adjusted - middle) ** 2) ** -0.5
    intercept = np.average(ys - slope * xs, weights=weight)
    intercept_sd = np.sqrt(1 / weight.sum() + (middle * slope_sd) ** 2)
    return Line(*map(float, (slope, slope_sd, intercept, intercept_sd, misfit.min() / (xs.size - 2))))
