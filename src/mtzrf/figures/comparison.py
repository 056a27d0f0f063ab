"""Arrays side by side: histograms, one quantity against another, and the mineral-physics charts."""

from collections.abc import Iterator, Mapping
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from mtzrf.drawing.style import DATA, FAINT, MODEL, TRUTH
from mtzrf.models.quantities import VS_ANOMALY, known

LABELS = {name: quantity.label for name, quantity in known().items()}
LABELS[VS_ANOMALY] = "Tomographic Vs anomaly at 350-450 km (%)"

_DASHES = ("-", "--", ":", "-.")
_BAND: dict[str, Any] = {"color": TRUTH, "alpha": 0.15, "linewidth": 0}
_PYROLITE_PCT = 60  # of olivine, as Glasgow (2022) takes it


def plot_histogram(values: pd.Series, statistics: pd.Series | None, ax: Axes) -> Axes:
    """One quantity over the arrays, with the `mean` and `sd` of the statistics, which are None if none has it."""
    ax.set(xlabel=LABELS[str(values.name)], ylabel="arrays")
    if statistics is None:
        ax.set(xticks=[], yticks=[])
        ax.text(0.5, 0.5, "no array gives this", color=FAINT, ha="center", transform=ax.transAxes)
        return ax
    low, high, mean, sd = statistics[["min", "max", "mean", "sd"]]
    edges = MaxNLocator(12, steps=[1, 2, 5, 10]).tick_values(min(low, mean - 1), max(high, mean + 1))
    ax.hist(values.dropna(), list(edges), color=FAINT, edgecolor="white")
    ax.axvline(mean, color=MODEL)
    spread = "" if pd.isna(sd) else f" ± {sd:.1f}"
    ax.set_xlabel(f"{ax.get_xlabel()}\n{mean:z.1f}{spread}, n = {statistics['n_arrays']}")
    ax.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    return ax


def plot_trend(
    points: pd.DataFrame, line: Mapping[str, float], method: str, slopes: Mapping[str, float], ax: Axes
) -> Axes:
    """Arrays with their errors; their line, if there is one; and predicted slopes through its middle."""
    _plot_arrays(points, ax)
    ax.margins(0.1)
    ax.set(xlim=ax.get_xlim(), ylim=ax.get_ylim())
    x, y = points[["x", "y"]].mean()
    if line:
        y = line["intercept"] + line["slope"] * x
        label = f"{method}: slope {line['slope']:.2f} ± {line['slope_sd']:.2f}, r = {line['correlation']:.2f}"
        ax.axline((x, y), slope=line["slope"], color=MODEL, linewidth=2, label=label)
    for (source, slope), dashes in zip(slopes.items(), cycle(_DASHES[1:])):
        label = f"predicted by {source}: {slope:.1f}"
        ax.axline((x, y), slope=slope, color=TRUTH, linestyle=dashes, linewidth=1, label=label)
    _legend(ax)
    return ax


def plot_olivine_chart(curves: pd.DataFrame, points: pd.DataFrame, ax: Axes) -> Axes:
    """Olivine against contrast, by water content, with the arrays on the dry curve."""
    ax.fill_betweenx(
        curves.index, curves["low"], curves["high"], label="error of the constants, dry", **_BAND
    )
    for contrast_pct, style in _by_water(curves):
        ax.plot(contrast_pct, curves.index, **style)
    ax.axhline(_PYROLITE_PCT, color=MODEL, linewidth=1, label="pyrolite")
    _plot_arrays(points.assign(y_sd=np.nan), ax)
    ax.set(xlabel=LABELS["contrast_410_pct"], ylabel="olivine (vol%)", xlim=(0, None), ylim=(0, 100))
    _legend(ax)
    return ax


def plot_temperature_chart(curves: pd.DataFrame, points: pd.DataFrame, ax: Axes) -> Axes:
    """Temperature against the 410's depth, by water content, with the arrays on the dry curve."""
    ax.fill_between(curves.index, curves["low"], curves["high"], label="2.7 to 4 MPa/K, dry", **_BAND)
    for anomaly_k, style in _by_water(curves):
        ax.plot(curves.index, anomaly_k, **style)
    _plot_arrays(points.assign(y_sd=np.nan), ax)
    ax.set(xlabel=LABELS["depth_410_km"], ylabel="temperature anomaly (K from 1830 K)")
    ax.margins(x=0)
    _legend(ax)
    return ax


def _by_water(curves: pd.DataFrame) -> Iterator[tuple[pd.Series, dict[str, Any]]]:
    for (water, curve), dashes in zip(curves.drop(columns=["low", "high"]).items(), cycle(_DASHES)):
        yield curve, {"color": TRUTH, "linestyle": dashes, "label": f"{water:g} wt% water"}


def _plot_arrays(points: pd.DataFrame, ax: Axes) -> None:
    if points.empty:
        return
    x_sd, y_sd = (points[name].fillna(0).abs() for name in ("x_sd", "y_sd"))
    ax.errorbar(points["x"], points["y"], y_sd, x_sd, fmt="none", ecolor=FAINT, elinewidth=0.7)
    label = f"arrays (n = {len(points)}), ± one standard deviation"
    ax.scatter(points["x"], points["y"], s=14, color=DATA, zorder=3, label=label)


def _legend(ax: Axes) -> None:
    ax.legend(fontsize=8, frameon=False, loc="upper center", bbox_to_anchor=(0.5, -0.13), ncols=2)
