"""How two catalogs, or two sets of picks, differ."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from mtzrf.drawing.style import DATA, FAINT, MODEL, TRUTH, new_figure

_STATUS = {"matched": ("Matched", FAINT), "only_a": ("Only in A", TRUTH), "only_b": ("Only in B", MODEL)}
_DIFFERENCES = {
    "time_difference_s": "Origin time, B - A (s)",
    "depth_difference_km": "Depth, B - A (km)",
    "magnitude_difference": "Magnitude, B - A",
}


def comparison_figure(matches: pd.DataFrame, title: str) -> Figure:
    figure = new_figure(11, 7, title)
    if "phase" in matches:
        for (left, right), phase in zip(figure.subplots(2, 2), "PS", strict=True):
            of_phase = matches[matches["phase"] == phase]
            draw_differences(left, of_phase["time_difference_s"], f"{phase} time, B - A (s)")
            draw_counts(right, of_phase, "probability", f"Probability of the {phase} pick")
        return figure
    top, bottom = figure.subplots(2, 3)
    draw_times(top[0], matches)
    draw_counts(top[1], matches, "magnitude", "Magnitude")
    draw_shifts(top[2], matches)
    for axes, (name, label) in zip(bottom, _DIFFERENCES.items(), strict=True):
        draw_differences(axes, matches[name], label)
    return figure


def draw_times(axes: Axes, matches: pd.DataFrame) -> None:
    """The running count of each status, which shows when either catalog misses events."""
    times = matches["time_a"].fillna(matches["time_b"]).dt.tz_localize(None)
    for status, (label, colour) in _STATUS.items():
        own = times[matches["status"] == status].to_numpy()
        axes.step(own, np.arange(1, len(own) + 1), where="post", color=colour, label=f"{label}: {len(own):,}")
    axes.xaxis.set_major_locator(locator := AutoDateLocator(minticks=3, maxticks=7))
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator, show_offset=False))
    start = "" if times.empty else f", from {times.min().date()}"
    axes.set(xlabel=f"Time (UTC){start}", ylabel="Events so far")
    axes.legend(frameon=False, loc="upper left")


def draw_counts(axes: Axes, matches: pd.DataFrame, column: str, label: str) -> None:
    """Of each status. A pair counts at A's value, unless A's are all alike, as an analyst's probabilities are."""
    first, second = "ab" if matches[f"{column}_a"].nunique() > 1 else "ba"
    values = matches[f"{column}_{first}"].fillna(matches[f"{column}_{second}"])
    axes.set(xlabel=label, ylabel="Count")
    if values.isna().all():
        _say_none(axes)
        return
    # Edges between the tenths keep rounded values from falling unevenly.
    step = 0.2 if column == "magnitude" else 0.05
    edges = np.arange(values.min() // step - 1, values.max() // step + 2) * step + (
        step / 4 if step > 0.1 else 1e-6
    )
    groups = [values[matches["status"] == status].dropna() for status in _STATUS]
    labels, colours = zip(*_STATUS.values(), strict=True)
    axes.hist(groups, edges.tolist() if len(edges) < 200 else 50, stacked=True, color=colours, label=labels)
    axes.legend(frameon=False)


def draw_shifts(axes: Axes, matches: pd.DataFrame) -> None:
    shifts = matches.dropna(subset="distance_km")
    axes.set(xlabel="East, B - A (km)", ylabel="North, B - A (km)")
    if shifts.empty:
        _say_none(axes)
        return
    reach_km = max(1.5 * shifts["distance_km"].quantile(0.95), 0.01)
    axes.axhline(0, color=FAINT, linewidth=0.5)
    axes.axvline(0, color=FAINT, linewidth=0.5)
    size = 4 if len(shifts) < 3000 else 1
    axes.plot(
        shifts["east_km"], shifts["north_km"], ".", color=DATA, markersize=size, alpha=0.5, markeredgewidth=0
    )
    axes.set(xlim=(-reach_km, reach_km), ylim=(-reach_km, reach_km), aspect="equal")
    _say_beyond(axes, int((shifts[["east_km", "north_km"]].abs() > reach_km).any(axis=1).sum()))


def draw_differences(axes: Axes, differences: pd.Series, label: str) -> None:
    differences = differences.dropna()
    axes.set(xlabel=label, ylabel="Pairs")
    if differences.empty:
        _say_none(axes)
        return
    reach = max(1.2 * differences.abs().quantile(0.98), 0.01)
    axes.hist(differences, bins=41, range=(-reach, reach), color=FAINT)
    axes.axvline(0, color=DATA, linewidth=0.5)
    _say_beyond(axes, int((differences.abs() > reach).sum()))


def _say_none(axes: Axes) -> None:
    axes.set(xticks=[], yticks=[])
    axes.text(0.5, 0.5, "None", color=FAINT, ha="center", transform=axes.transAxes)


def _say_beyond(axes: Axes, count: int) -> None:
    if count:
        axes.set_title(f"{count:,} beyond the axes", loc="right", fontsize=8, color=FAINT)
