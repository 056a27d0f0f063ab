"""Tables and figures across the arrays of a study."""

from collections.abc import Iterator
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from mtzrf.drawing.style import new_figure, save_figure
from mtzrf.figures import comparison as plots
from mtzrf.inversion import across_arrays as across
from mtzrf.mineral_physics import MineralSettings
from mtzrf.mineral_physics.relations import olivine_curves, temperature_curves
from mtzrf.models.quantities import ROCK, VS_ANOMALY
from mtzrf.storage import write_table
from mtzrf.study.folder import SUMMARY, Run
from mtzrf.study.results import full_summary

CAPTIONS = {
    "discontinuities.csv": "The range, mean and standard deviation over the arrays of each discontinuity's "
    "properties, without those that are not detected or are flagged as unreliable.",
    "discontinuities.png": "Histograms of those properties, each with its mean and standard deviation.",
    "olivine_temperature.csv": "The range, mean and standard deviation of olivine, temperature and basalt, over "
    "the arrays that give each.",
    "olivine_temperature.png": "Histograms of olivine and temperature, dry and wet.",
    "mineral_physics.png": "How contrast becomes olivine and depth becomes temperature, with the arrays on the "
    "dry curves; the wet curves are fitted to Glasgow (2022), and not derived.",
    "depth_410_520.png": "The 520's depth against the 410's where both are detected, beside the slopes that "
    "temperature alone would give; an uncorrected upper mantle moves both too, with a slope near 1. Where "
    "r is near 0 there is no trend, and York's slope is no measurement, whatever its error.",
    "depth_410_vs.png": "The 410's depth against the tomography's Vs anomaly where the rays cross it: heat "
    "makes the mantle slow and the 410 deep, and so does too small a correction.",
    "trends.csv": "Lines fitted across three or more arrays, with errors that grow to match the scatter, and "
    "the slopes that the Clapeyron slopes predict.",
}
"""What each file shows, in the order of reading."""

_SEISMIC_LAYOUT = [*(across.SEISMIC[row : row + 3] for row in (0, 3, 6)), (".", "thickness_km", ".")]
_DERIVED_LAYOUT = [
    ("olivine_dry_pct", "temperature_anomaly_dry_k", "temperature_from_thickness_k"),
    ("olivine_wet_pct", "temperature_anomaly_wet_k", "."),
]
_DEPTHS = "depth_410_km", "depth_520_km"
_TOMOGRAPHY = VS_ANOMALY, "depth_410_km"

Products = Iterator[tuple[str, pd.DataFrame | Figure]]


def captions(summary: pd.DataFrame) -> dict[str, str]:
    """`CAPTIONS`, each with what became of this summary's arrays that have not converged."""
    converged, note = across.converged(summary), ""
    if not converged.any():
        note = " No array's chains have converged, so all are used: do not rely on these numbers."
    elif count := (~converged & summary["depth_410_km"].notna()).sum():
        note = f" Arrays whose chains have not converged are left out: {count} of {len(summary)}."
    return {name: text + note for name, text in CAPTIONS.items()}


def make_comparison(run: Run) -> None:
    """The stage that writes those tables and figures of `CAPTIONS` that the summary supports."""
    summary = full_summary(run.folder.find(SUMMARY))
    for name, product in compare_arrays(summary, run.settings.mineral_physics).items():
        with run.folder.writing(f"comparison/{name}") as draft:
            save_figure(product, draft) if isinstance(product, Figure) else write_table(draft, product)


def compare_arrays(summary: pd.DataFrame, settings: MineralSettings) -> dict[str, pd.DataFrame | Figure]:
    measured = across.measurements(summary)
    return dict([*_distributions(measured), *_charts(measured, settings), *_trends(measured, settings)])


def _distributions(measured: pd.DataFrame) -> Products:
    for stem, title, quantities, layout, digits in (
        ("discontinuities", "The discontinuities", across.SEISMIC, _SEISMIC_LAYOUT, 2),
        ("olivine_temperature", "Olivine and temperature", ROCK, _DERIVED_LAYOUT, 1),
    ):
        ranges = across.ranges(measured, quantities)
        if len(ranges):
            yield f"{stem}.csv", ranges.round(digits)
        if (ranges["n_arrays"] > 1).any():
            yield f"{stem}.png", _histograms(f"{title} across arrays", layout, measured, ranges)


def _histograms(title: str, layout: list[Any], measured: pd.DataFrame, ranges: pd.DataFrame) -> Figure:
    figure = new_figure(10, 0.5 + 2.3 * len(layout), title)
    statistics = {row["quantity"]: row for _, row in ranges.iterrows()}
    for name, ax in figure.subplot_mosaic(layout).items():
        plots.plot_histogram(measured[name], statistics.get(name), ax)
    return figure


def _charts(measured: pd.DataFrame, settings: MineralSettings) -> Products:
    olivine = across.pairs(measured, "contrast_410_pct", "olivine_dry_pct")
    temperature = across.pairs(measured, "depth_410_km", "temperature_anomaly_dry_k")
    if len(olivine) or len(temperature):
        figure = new_figure(11, 5.5, "Mineral physics of the 410")
        left, right = figure.subplots(1, 2)
        plots.plot_olivine_chart(olivine_curves(settings), olivine, left)
        plots.plot_temperature_chart(temperature_curves(settings, temperature["x"]), temperature, right)
        yield "mineral_physics.png", figure


def _trends(measured: pd.DataFrame, settings: MineralSettings) -> Products:
    rows = []
    for name, (x, y), method, fit, slopes in (
        ("depth_410_520.png", _DEPTHS, "York fit", across.york_line, across.predicted_slopes(settings)),
        ("depth_410_vs.png", _TOMOGRAPHY, "least squares", across.least_squares_line, {}),
    ):
        points = across.pairs(measured, x, y)
        if len(points) < 2:
            continue
        line = fit(points)
        figure = new_figure(7, 6, "The 520 against the 410" if slopes else "The 410 against tomography")
        ax = plots.plot_trend(points, line, method, slopes, figure.subplots())
        ax.set(xlabel=plots.LABELS[x], ylabel=plots.LABELS[y])
        yield name, figure
        if line:
            rows.append({"x": x, "y": y, "method": method, **line})
            rows += [{"x": x, "y": y, "method": f"predicted by {by}", "slope": s} for by, s in slopes.items()]
    if rows:
        yield "trends.csv", pd.DataFrame(rows).astype({"n_arrays": "Int64"}).round(3)
