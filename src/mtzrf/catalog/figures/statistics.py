"""A catalog's statistics: magnitudes, nearest neighbours, and rates through time."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.stats import norm

from mtzrf.catalog.statistics.rate_models import Exposure
from mtzrf.catalog.statistics.selection import days_from
from mtzrf.catalog.statistics.summary import Statistics
from mtzrf.drawing.style import DATA, FAINT, MODEL, TRUTH, new_figure

_METHODS = {"maximum_curvature": "v", "goodness_of_fit": "s", "best_combination": "D", "b_stability": "o"}

_MOST_SIMULATIONS = 30  # enough to show their spread
# Kolmogorov's 95% point.
_BAND = 1.358


def magnitude_figure(summary: dict[str, Any], table: pd.DataFrame, title: str) -> Figure:
    """The counts with both fitted laws, and how b and the fit depend on the cutoff."""
    at_times = f", at times up to {summary['mc_highest']:g}" * (summary["mc_highest"] > summary["mc"])
    figure = new_figure(10, 4.8, f"{title}: {summary['n']:,} events reach Mc {summary['mc']:g}{at_times}")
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
    by_b.axhline(summary["b"], color=MODEL, linewidth=0.8)
    by_b.set_ylabel("b above one cutoff")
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


def times_figure(found: Statistics, title: str) -> Figure:
    """Magnitudes through time, the gaps beside a Poisson process's, and any decay after the main shock."""
    summary = found.summary
    n_panels = 3 if summary["omori"] else 2
    figure = new_figure(4.2 * n_panels, 4, f"{title}: times of the events of M {summary['mc']:g} or more")
    by_time, by_gap, *decay = figure.subplots(1, n_panels)
    _magnitudes(by_time, found)
    by_time.set_xlabel(days_label(summary))
    recorded = found.events["magnitude"] >= summary["mc"] - summary["magnitude_bin"] / 2
    gaps_s = 86_400 * np.diff(found.events["days"][recorded])
    counts, edges = np.histogram(np.log10(gaps_s[gaps_s > 0]), 30)
    by_gap.stairs(counts, edges, fill=True, color="0.8", label=f"CV = {summary['cv']:.2f}")
    if gaps_s.any():
        steady = -len(gaps_s) * np.diff(np.exp(-(10**edges) / gaps_s.mean()))
        by_gap.stairs(steady, edges, color=TRUTH, label="Poisson, CV = 1")
    by_gap.set(xlabel="log₁₀ time between events (s)", ylabel="events")
    by_gap.legend(fontsize=8, loc="upper left")
    if decay:
        _omori(decay[0], found)
    return figure


def b_figure(found: Statistics, title: str) -> Figure:
    """b and b-positive in each window, under the magnitudes and the Mc that they were measured from."""
    summary, windows = found.summary, found.b_through_time
    assert windows is not None
    figure = new_figure(9, 6, f"{title}: b through time; p that it is constant {summary['p_constant_b']:.2g}")
    by_time, by_b = figure.subplots(2, sharex=True)
    _magnitudes(by_time, found)
    middle, first, last = (days_from(summary["start"], windows[name]) for name in ("time", "start", "end"))
    by_b.axhspan(*summary["b_interval"], color="0.9", label="b of the whole period, 95%")
    spans = middle - first, last - middle
    by_b.errorbar(
        middle, windows["b"], windows["b_sd"], spans, "o", color=MODEL, linewidth=1, label="b ± 1 sd"
    )
    by_b.plot(middle, windows["b_positive"], "s", color=TRUTH, fillstyle="none", label="b-positive")
    by_b.set(xlabel=days_label(summary), ylabel="b")
    by_b.legend(fontsize=8, ncols=3, loc="lower right", bbox_to_anchor=(1, 1))
    return figure


def _exposure(found: Statistics) -> Exposure:
    stretches = found.completeness
    edges = np.r_[0, days_from(found.summary["start"], stretches["end"])]
    return Exposure(edges, stretches["recorded"].to_numpy())


def _magnitudes(ax: Axes, found: Statistics) -> None:
    events, half = found.events, found.summary["magnitude_bin"] / 2
    size, complete = np.clip(100 / np.sqrt(len(events)), 1, 5), events["magnitude"] >= events["mc"] - half
    for some, colour in ((events[~complete], "0.75"), (events[complete], DATA)):
        ax.plot(some["days"], some["magnitude"], ".", color=colour, markersize=size)
    ax.stairs(
        found.completeness["mc"], _exposure(found).edges, baseline=None, color=MODEL, zorder=3, label="Mc"
    )
    ax.set_ylabel("magnitude")
    ax.legend(fontsize=8, loc="upper right")


def etas_figure(
    summary: dict[str, Any], events: pd.DataFrame, simulated: pd.DataFrame | None, title: str
) -> Figure:
    """The observed and expected counts, and their difference, which should stay within the band."""
    etas, number, expected = summary["etas"], 1 + np.arange(len(events)), events["transformed_time"]
    forms = {
        "mu": "μ = {:.3g} a day",
        "k": "K = {:.3g}",
        "alpha": "α = {:.2f}",
        "c": "c = {:.2g} days",
        "p": "p = {:.2f}",
    }
    values = ", ".join(form.format(etas[name]) for name, form in forms.items() if np.isfinite(etas[name]))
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


def _omori(ax: Axes, found: Statistics) -> None:
    """The rates are of all events above the usual Mc, with those that were missed."""
    omori, events = found.summary["omori"], found.events
    main_day = (found.summary["end"] - found.summary["start"]) / pd.Timedelta(days=1) - omori["last_day"]
    delay = events["days"][events["aftershock"]].to_numpy() - main_day
    edges = np.geomspace(omori["first_day"] or delay[delay > 0][0] / 2, omori["last_day"], 21)
    counts, middle = np.histogram(delay, edges)[0], np.sqrt(edges[1:] * edges[:-1])
    recorded, seen = np.diff(_exposure(found).elapsed(edges + main_day)), counts > 0
    ax.loglog(middle[seen], counts[seen] / recorded[seen], "o", color=DATA, markersize=4)
    grid = np.geomspace(edges[0], edges[-1], 200)
    for fit, name, colour in (
        (omori, "Omori-Utsu", MODEL),
        (omori["with_background"], "with background", TRUTH),
    ):
        if np.isfinite(fit["p"]):
            rate = fit.get("mu", 0) + fit["k"] / (grid + np.nan_to_num(fit["c"])) ** fit["p"]
            ax.plot(grid, rate, color=colour, label=f"{name}: p = {fit['p']:.2f}")
    main = omori["main_shock"]
    origin = "the main shock" if main["time"] else "the first event"
    origin = origin if main["magnitude"] is None else f"the M {main['magnitude']:.1f}"
    ax.set(xlabel=f"days after {origin}", ylabel="events a day, with those missed")
    ax.legend(fontsize=8, loc="lower left")
