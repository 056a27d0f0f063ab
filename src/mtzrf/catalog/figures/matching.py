"""What a matched filter found, how far above its threshold, and what the records look like."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mtzrf.catalog.figures.axes import as_dates
from mtzrf.catalog.matching.review import Comparison
from mtzrf.drawing.style import DATA, FAINT, MODEL, TRUTH, new_figure

PER_PAGE = 4


def matches_figure(events: pd.DataFrame, rejected: pd.DataFrame, scans: pd.DataFrame) -> Figure:
    """Correlation, size and count against time, and the S-P times if there are any."""
    has_delays = "s_minus_p_s" in events
    figure = new_figure(10, 7 + 2 * has_delays, f"Matched filter: {len(events):,} detections")
    axes = figure.subplots(3 + has_delays, sharex=True)
    correlation, size, count = axes[0], axes[1], axes[-1]
    measure = "magnitude"
    if events["magnitude"].isna().all() and len(events):
        measure = "amplitude" if has_delays else "amplitude_ratio"
        size.set_yscale("log")
    panels = [(correlation, "correlation", "mean correlation"), (size, measure, measure.replace("_", " "))]
    if has_delays:
        panels.append((axes[2], "s_minus_p_s", "S-P time (s)"))
    known = events["catalog_id"] != ""
    doubted = ~known & (events["distant"] | ~events.get("reliable", pd.Series(True, events.index)))
    area = np.clip(400 / np.sqrt(len(events) + 1), 2, 24)
    kinds = ("new", ~known & ~doubted, DATA), ("in the catalog", known, MODEL), ("flagged", doubted, TRUTH)
    for ax, column, label in panels:
        for name, rows, colour in kinds:
            if rows.any():
                part = events[rows]
                ax.scatter(
                    part["time"], part[column], area, colour, linewidths=0, label=name, rasterized=True
                )
        ax.set_ylabel(label)
    if len(rejected):
        where = rejected["time"], rejected["correlation"]
        correlation.scatter(*where, area, FAINT, marker="x", label="rejected", zorder=0, rasterized=True)
    if len(scanned := scans.dropna(subset="threshold")):
        middle = scanned["start"] + (scanned["end"] - scanned["start"]) / 2
        correlation.hlines(
            scanned["threshold"], scanned["start"], scanned["end"], FAINT, label="usual threshold"
        )
        # A short record's line would be too short to see.
        correlation.plot(middle, scanned["threshold"], "_", color=FAINT, markeredgewidth=1.5)
        correlation.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=5, frameon=False)
    correlation.set_ylim(0, 1.04)
    if len(scans):
        times = [scans["start"].min(), *events["time"], scans["end"].max()]
        count.step(times, np.append(np.arange(len(events) + 1), len(events)), where="post", color=DATA)
    count.set(xlabel="time (UTC)", ylabel="detections so far")
    as_dates(count)
    return figure


def review_figure(detections: Sequence[tuple[pd.Series, Sequence[Comparison]]]) -> Figure:
    """Side by side, each with a row for each window."""
    most = max(len(rows) for _, rows in detections)
    title = "Records, the template over them in colour, and bars at the picks"
    figure = new_figure(2 + 3.2 * len(detections), 2 + 0.33 * most, title)
    for ax, (event, rows) in zip(
        figure.subplots(1, len(detections), squeeze=False)[0], detections, strict=True
    ):
        plot_comparisons(ax, rows)
        ax.set_title(
            f"{event['event_id']}, {event['time']:%Y-%m-%d %H:%M:%S}\nlike {event['template_id']}\n"
            f"correlation {event['correlation']:.2f}, significance {event['significance']:.1f}",
            size=9,
            parse_math=False,
        )
    return figure


def plot_comparisons(ax: Axes, rows: Sequence[Comparison]) -> Axes:
    """Record and template are each scaled to their largest sample within the window."""
    for n, row in enumerate(rows):
        within = (row.times_s >= row.template_times_s[0]) & (row.times_s <= row.template_times_s[-1])
        peak = np.fmax.reduce(np.abs(row.record[within]), initial=1e-30)
        ax.plot(row.times_s, n - 0.45 * (row.record / peak).clip(-1.5, 1.5), color=DATA, linewidth=0.5)
        shape = row.template / np.abs(row.template).max()
        ax.plot(row.template_times_s, n - 0.45 * shape, color=MODEL, linewidth=0.5, alpha=0.8)
        ax.plot([row.pick_s] * 2, [n - 0.45, n + 0.45], color=TRUTH, linewidth=1.5)
    ax.set_yticks(range(len(rows)), [row.label for row in rows], size=7, parse_math=False)
    ax.set(ylim=(len(rows) - 0.3, -0.7), xlabel="s after the origin")
    ax.margins(x=0)
    return ax
