"""A catalog's statistics: magnitudes, nearest neighbours, and rates through time."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.stats import norm

from mtzrf.catalog.statistics.selection import days_from
from mtzrf.drawing.style import DATA, FAINT, MODEL, TRUTH, new_figure

_METHODS = {"maximum_curvature": "v", "goodness_of_fit": "s", "best_combination": "D", "b_stability": "o"}

_MOST_SIMULATIONS = 30  # enough to show their spread
# Kolmogorov's 95% point.
_BAND = 1.358


def magnitude_figure(summary: dict[str, Any], table: pd.DataFrame, title: str) -> Figure:
    """The counts with both fitted laws, and how b and the fit depend on the cutoff."""
    figure = new_figure(10, 4.8, f"{title}: {summary['n']:,} events reach Mc {summary['mc']:g}")
    axes = figure.subplot_mosaic([["counts", "b"], ["counts", "fit"]], sharex=True)
    counts, by_b, by_fit = axes.values()
    magnitude = table["magnitude"]
    counts.stairs(
        table["n"],
        np.r_[magnitude.iloc[0] - summary["magnitude_bin"], magnitude] + summary["magnitude_bin"] / 2,
        fill=True,
        color="0.82",
    )
    counts.plot(magnitude, table["n_cumulative"], "o", color=DATA, markersize=3, label="at or above")
    for name, fit, colour in (
        ("maximum likelihood", summary, MODEL),
        ("least squares", summary["least_squares"], TRUTH),
    ):
        label = "{}: b = {:.2f} ({:.2f} to {:.2f})".format(name, fit["b"], *fit["b_interval"])
        counts.plot(magnitude, table[f"n_{name.replace(' ', '_')}"], color=colour, label=label)
    counts.set(ylim=(0.6, 8 * summary["n_events"]), yscale="log", xlabel="magnitude", ylabel="events")
    counts.legend(fontsize=8, loc="upper right")
    by_b.fill_between(magnitude, table["b"] - table["b_sd"], table["b"] + table["b_sd"], color="0.85")
    by_b.plot(magnitude, table["b"], color=DATA)
    for name, marker in _METHODS.items():
        if np.isfinite(mc := summary["completeness"][name]):
            b, label = np.interp(mc, magnitude, table["b"]), f"{name.replace('_', ' ')}: {mc:g}"
            by_b.plot(mc, b, marker, color=MODEL, fillstyle="none", label=label)
    by_b.set_ylabel("b above the cutoff")
    by_b.legend(fontsize=8, loc="lower right")
    by_fit.plot(magnitude, table["fit_percent"], color=DATA)
    by_fit.set(
        ylim=(70, 100), yticks=(70, 80, 90, 95, 100), xlabel="cutoff magnitude", ylabel="goodness of fit (%)"
    )
    for level in (90, 95):
        by_fit.axhline(level, color=FAINT, linewidth=0.6)
    for ax in axes.values():
        ax.axvline(summary["mc"], color=FAINT, linestyle="--", linewidth=0.9)
    return figure


def neighbour_figure(summary: dict[str, Any], table: pd.DataFrame, title: str) -> Figure:
    """Rescaled distance against rescaled time, their product, and the two kinds of event through time."""
    found, linked = summary["neighbours"], table.dropna(subset="log10_eta")
    figure = new_figure(12.5, 4.2, f"{title}: nearest neighbours of {found['n']:,} events")
    plane, by_eta, by_time = figure.subplots(1, 3, width_ratios=(1.15, 1, 1))
    bins = int(np.clip(np.sqrt(len(linked)) / 1.5, 10, 70))
    *_, mesh = plane.hist2d(linked["log10_t"], linked["log10_r"], bins, cmin=1, cmap="viridis")
    figure.colorbar(mesh, ax=plane, label="events")
    plane.set(xlabel="log₁₀ rescaled time T (years)", ylabel="log₁₀ rescaled distance R")
    counts, edges = np.histogram(linked["log10_eta"], bins)
    by_eta.stairs(counts, edges, fill=True, color="0.8")
    by_eta.set(xlabel="log₁₀ η", ylabel="events")
    if modes := found["modes"]:
        grid = np.linspace(edges[0], edges[-1], 300)
        for weight, mean, sd, colour in zip(*modes.values(), (MODEL, TRUTH), strict=True):
            by_eta.plot(
                grid, len(linked) * (edges[1] - edges[0]) * weight * norm.pdf(grid, mean, sd), color=colour
            )
    days = days_from(summary["start"], table["time"])
    kinds = [("all", days, DATA)]
    if "clustered" in table:
        threshold, ends = found["log10_eta_threshold"], np.array(plane.get_xlim())
        plane.plot(ends, threshold - ends, "--", color=DATA, linewidth=1, scalex=False, scaley=False)
        by_eta.axvline(threshold, color=DATA, linestyle="--", linewidth=1)
        kinds = [
            ("background", days[~table["clustered"]], TRUTH),
            ("clustered", days[table["clustered"]], MODEL),
        ]
    for name, times, colour in kinds:
        by_time.step(
            times, 1 + np.arange(len(times)), where="post", color=colour, label=f"{name}: {len(times):,}"
        )
    by_time.set(xlabel=days_label(summary), ylabel="events so far")
    by_time.legend(fontsize=8, loc="upper left")
    return figure


def days_label(summary: dict[str, Any]) -> str:
    return f"days from {summary['start'].isoformat(' ')[:16]}"


def times_figure(summary: dict[str, Any], events: pd.DataFrame, title: str) -> Figure:
    """Magnitudes through time, the gaps beside a Poisson process's, and any decay after the main shock."""
    n_panels = 3 if summary["omori"] else 2
    figure = new_figure(4.2 * n_panels, 4, f"{title}: times of the events of M {summary['mc']:g} or more")
    by_time, by_gap, *decay = figure.subplots(1, n_panels)
    size = np.clip(100 / np.sqrt(len(events)), 1, 5)
    by_time.plot(events["days"], events["magnitude"], ".", color=DATA, markersize=size)
    by_time.set(xlabel=days_label(summary), ylabel="magnitude")
    gaps_s = 86_400 * np.diff(events["days"])
    counts, edges = np.histogram(np.log10(gaps_s[gaps_s > 0]), 30)
    by_gap.stairs(counts, edges, fill=True, color="0.8", label=f"CV = {summary['cv']:.2f}")
    if gaps_s.any():
        steady = -len(gaps_s) * np.diff(np.exp(-(10**edges) / gaps_s.mean()))
        by_gap.stairs(steady, edges, color=TRUTH, label="Poisson, CV = 1")
    by_gap.set(xlabel="log₁₀ time between events (s)", ylabel="events")
    by_gap.legend(fontsize=8, loc="upper left")
    if decay:
        _omori(decay[0], summary["omori"], events["time"])
    return figure


def etas_figure(
    summary: dict[str, Any], events: pd.DataFrame, simulated: pd.DataFrame | None, title: str
) -> Figure:
    """The observed and expected counts, and their difference, which should stay within the band."""
    etas, number, expected = summary["etas"], 1 + np.arange(len(events)), events["transformed_time"]
    values = "μ = {mu:.3g} a day, K = {k:.3g}, α = {alpha:.2f}, c = {c:.2g} days, p = {p:.2f}".format(**etas)
    figure = new_figure(10, 4.2, f"{title}: ETAS with {values}")
    counts, residual = figure.subplots(1, 2)
    runs = [] if simulated is None else list(simulated.groupby("simulation")["time"])[:_MOST_SIMULATIONS]
    for n, (_, times) in enumerate(runs):
        days, label = days_from(summary["start"], times), None if n else "simulated"
        counts.plot(days, np.arange(len(days)), color=FAINT, linewidth=0.6, label=label)
    counts.step(events["days"], number, where="post", color=DATA, label="observed")
    counts.plot(events["days"], expected, color=MODEL, linewidth=1.1, label="expected from earlier events")
    counts.set(xlabel=days_label(summary), ylabel="events so far", ylim=(0, 1.4 * len(events)))
    counts.legend(fontsize=8, loc="upper left")
    reach = _BAND * np.sqrt(len(events))
    residual.axhspan(-reach, reach, color="0.9", label="95% band")
    residual.axhline(0, color=MODEL, linewidth=1.1)
    residual.plot(expected, number - expected, color=DATA, linewidth=1)
    residual.set(xlabel="transformed time (events expected)", ylabel="observed less expected")
    residual.legend(fontsize=8, loc="upper left")
    return figure


def _omori(ax: Axes, omori: dict[str, Any], times: pd.Series) -> None:
    main = omori["main_shock"]
    delay = days_from(main["time"], times[times > main["time"]])
    edges = np.geomspace(omori["first_day"] or delay[0] / 2, omori["last_day"], 21)
    counts, middle = np.histogram(delay, edges)[0], np.sqrt(edges[1:] * edges[:-1])
    rate, seen = counts / np.diff(edges), counts > 0
    ax.loglog(middle[seen], rate[seen], "o", color=DATA, markersize=4)
    grid = np.geomspace(edges[0], edges[-1], 200)
    for fit, name, colour in (
        (omori, "Omori-Utsu", MODEL),
        (omori["with_background"], "with background", TRUTH),
    ):
        label = f"{name}: p = {fit['p']:.2f}, c = {fit['c']:.2g}"
        ax.plot(grid, fit.get("mu", 0) + fit["k"] / (grid + fit["c"]) ** fit["p"], color=colour, label=label)
    ax.set(xlabel=f"days after the M {main['magnitude']:.1f}", ylabel="events a day")
    ax.legend(fontsize=8, loc="lower left")
