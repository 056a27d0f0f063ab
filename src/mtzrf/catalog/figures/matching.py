"""What a matched filter found, and how far above its threshold."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from mtzrf.catalog.figures.axes import as_dates
from mtzrf.drawing.style import DATA, FAINT, MODEL, TRUTH, new_figure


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
