"""The estimates of several runs, side by side."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from mtzrf.drawing.style import DATA, MODEL, TRUTH, new_figure
from mtzrf.figures.symbols import short
from mtzrf.models.quantities import known

_SHOWN = (
    "depth_410_km",
    "width_410_km",
    "contrast_410_pct",
    "olivine_dry_pct",
    "depth_660_km",
    "width_660_km",
    "contrast_660_pct",
    "thickness_km",
)
_COLOURS, _MARKERS = (DATA, MODEL, TRUTH, "#009E73", "#CC79A7"), "osD^vP"
_MOST_ARRAYS = 30  # that a page has room for


def differences_page(runs: list[str], results: pd.DataFrame, settings: pd.DataFrame) -> Figure:
    """A panel for each main quantity, with a row for each array and a bar for each run's whole error."""
    shown = results[results["quantity"].isin(_SHOWN)]
    moved = shown["difference_in_errors"].abs().groupby(shown["array"]).max().fillna(0)
    arrays = sorted(moved.nlargest(_MOST_ARRAYS).index)
    title = "Estimates and their whole errors" + f", of the {len(arrays)} arrays that differ most" * (
        len(arrays) < len(moved)
    )
    figure = new_figure(11, 2.6 + 0.25 * len(runs) + min(0.32 * len(arrays) * (len(runs) + 1), 30), title)
    styles: list[dict[str, Any]] = [
        {"color": _COLOURS[n % len(_COLOURS)], "marker": _MARKERS[n % len(_MARKERS)], "linestyle": "none"}
        for n in range(len(runs))
    ]
    for ax, name in zip(figure.subplots(2, 4, sharey=True).flat, _SHOWN, strict=True):
        own = shown[(shown["quantity"] == name) & (shown["note"] == "") & shown["array"].isin(arrays)]
        for n, (run, style) in enumerate(zip(runs, styles, strict=True)):
            rows = own[own["run"] == run]
            place = np.searchsorted(arrays, rows["array"]) + (n + 1) / (len(runs) + 1) - 0.5
            ax.errorbar(rows["value"], place, xerr=rows["error"].abs(), markersize=4, elinewidth=1, **style)
        if own.empty:
            ax.text(0.5, 0.5, "not measured", color="0.4", ha="center", transform=ax.transAxes)
            ax.set_xticks([])
        for boundary in range(1, len(arrays)):
            ax.axhline(boundary - 0.5, color="0.88", linewidth=0.6)
        ax.set_yticks(range(len(arrays)), [short(array) for array in arrays], parse_math=False)
        ax.set(xlabel=known()[name].label, ylim=(max(len(arrays), 1) - 0.5, -0.5))
    # The space keeps a name that starts with an underscore, which Matplotlib would leave out.
    labels = [short(f" {run}{_changes(settings, runs[0], run)}", 150) for run in runs]
    legend = figure.legend(
        handles=[Line2D([], [], label=label, **style) for label, style in zip(labels, styles, strict=True)],
        loc="outside lower left",
        frameon=False,
        fontsize=9,
    )
    for text in legend.get_texts():
        text.set_parse_math(False)
    return figure


def _changes(settings: pd.DataFrame, first: str, run: str) -> str:
    """The settings in which a run differs from the first."""
    changed = settings[settings[run] != settings[first]]
    words = [
        f"{name} = {short(value or 'not set', 30)}"
        for name, value in zip(changed["setting"], changed[run], strict=True)
    ]
    return ": " * bool(words) + ", ".join(words)
