"""The records of a study: where they come from, which were kept, and what they look like."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.projections.polar import PolarAxes
from matplotlib.ticker import MaxNLocator

from mtzrf.drawing.style import DATA, FAINT, MODEL, TRUTH, new_figure
from mtzrf.figures.symbols import short

_MOST_NAMES, _MOST_CAPTIONS, _LONGEST_NAME = 60, 20, 18  # as many as stay legible on one page
# The rest of Okabe and Ito's palette. Rarer reasons share the last colour.
_REASON_COLOURS = (MODEL, TRUTH, "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#F0E442", DATA)
_KEPT_COLOUR = "0.8"
_BACKING = {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1}
_SHOWN_LAG_S = (-5.0, 90.0)  # from before P to after P660s
_LEAST_FULL_COLOUR = 0.06  # about twice the size of P410s
_PAST_CRUST_S = 25.0  # after the multiples of a usual Moho


def events_page(events: pd.DataFrame) -> Figure:
    figure = new_figure(6.5, 6.5, f"Events that gave receiver functions: {len(events):,}")
    ax = figure.add_subplot(projection="polar")
    assert isinstance(ax, PolarAxes)
    ax.set_theta_zero_location("N")
    ax.set_theta_direction(-1)
    ax.set_thetagrids(range(0, 360, 45), ["N", "NE", "E", "SE", "S", "SW", "W", "NW"])
    reach_deg = np.max(events["distance_deg"].to_numpy(), initial=95) + 5
    rings = range(30, int(reach_deg), 30)
    ax.set_rgrids(rings, [f"{ring}°" for ring in rings], color="0.4")
    ax.set(ylim=(0, reach_deg), axisbelow=True)
    ax.set_xlabel("azimuth and distance from the centre of the stations")
    ax.plot(0, 0, "^", color=DATA)
    if len(events):
        per_record = np.clip(20_000 / len(events), 20, 150) / events["n_rf"].max()
        position = np.radians(events["back_azimuth_deg"]), events["distance_deg"]
        ax.scatter(*position, s=3 + per_record * events["n_rf"], color=MODEL, alpha=0.6, linewidths=0)
        for count in sorted({events["n_rf"].min(), events["n_rf"].max()}):
            ax.scatter([], [], s=3 + per_record * count, color=MODEL, alpha=0.6, linewidths=0, label=count)
        figure.legend(title="records", loc="lower right", frameon=False, fontsize=9)
    return figure


def records_page(fates: pd.DataFrame) -> Figure:
    """`fates` has a row for each station: the count of records kept, and then of each reason for a loss."""
    totals = fates.sum()
    figure = new_figure(10, 5, f"Records kept: {totals['kept']:,.0f} of {totals.sum():,.0f}")
    ax = figure.subplots()
    if len(fates) > _MOST_NAMES:
        fates = fates.sort_values("kept", ascending=False, kind="stable")
    colours = [_KEPT_COLOUR, *_REASON_COLOURS, *_REASON_COLOURS[-1:] * fates.shape[1]]
    edges, below = np.arange(len(fates) + 1) - 0.5, np.zeros(len(fates) + 1)
    for (fate, counts), colour in zip(fates.items(), colours, strict=False):
        above = below + np.append(counts.to_numpy(float), 0)
        label = f"{fate} ({totals[fate]:,.0f})"
        ax.fill_between(edges, below, above, step="post", color=colour, linewidth=0, label=label)
        below = above
    if len(fates) <= _MOST_NAMES:
        ax.vlines(edges, 0, 1, transform=ax.get_xaxis_transform(), color="white", linewidth=2)
    _station_axis(ax, list(fates.index), "stations, by records kept")
    ax.set(ylabel="records", ylim=(0, 1.05 * max(below.max(), 1)))
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    for text in figure.legend(loc="outside right center", frameon=False, fontsize=9).get_texts():
        text.set_parse_math(False)
    return figure


def orientation_page(stations: pd.DataFrame, records: pd.DataFrame, least_turn_deg: float) -> Figure:
    corrected = stations["corrected"].to_numpy(bool)
    figure = new_figure(
        10, 7.5, f"Stations whose sensors were corrected: {corrected.sum():,} of {len(stations):,}"
    )
    top, bottom = figure.subplots(2)
    _plot_turns(top, stations, least_turn_deg)

    at_corrected = records["station"].isin(stations["station"][corrected]).to_numpy()
    azimuth, angle = (records[name].to_numpy(float) for name in ("back_azimuth_deg", "polarisation_deg"))
    for shown, colour in ((~at_corrected, FAINT), (at_corrected, MODEL)):
        size = np.clip(150 / np.sqrt(shown.sum() + 1), 1.5, 8)
        bottom.plot(azimuth[shown], angle[shown], ".", color=colour, markersize=size, markeredgewidth=0)
    bottom.set(xlim=(0, 360), xticks=range(0, 361, 45), xlabel="back azimuth (°)")
    bottom.set_title(
        "Each record, before correction: a turn makes a level line, a mirror a slope", fontsize=10
    )
    _angle_axis(bottom, angle, "direct P, clockwise from R (°)")
    return figure


def sections_page(sections: xr.Dataset) -> Figure:
    facts = sections.attrs
    figure = new_figure(
        10, 7, f"Mean radial receiver functions, {facts['low_hz']:g} to {facts['high_hz']:g} Hz"
    )
    axes = figure.subplots(2, 2, sharex="col", sharey="row", height_ratios=(1, 7))
    sections = sections.sel(lag_s=slice(*_SHOWN_LAG_S))
    limit = _colour_limit(sections)
    moved_out = f"back azimuth (°), with moveout to {facts['common_distance_deg']:g}°"
    for (top, ax), name, label in zip(
        axes.T, ("distance", "back_azimuth"), ("distance (°)", moved_out), strict=True
    ):
        centres = sections[f"{name}_deg"].values
        top.bar(centres, sections[f"count_by_{name}"], 0.9 * (centres[1] - centres[0]), color=FAINT)
        image = ax.pcolormesh(
            centres,
            sections["lag_s"],
            sections[f"by_{name}"].T,
            cmap="RdBu_r",
            vmin=-limit,
            vmax=limit,
        )
        ax.set(xlabel=label, ylim=_SHOWN_LAG_S[::-1], xlim=ax.get_xlim(), facecolor="0.88")
        for depth_km, delay_s in zip(
            sections["depth_km"].values, sections[f"delay_by_{name}"].values.T, strict=True
        ):
            ax.plot(centres, delay_s, color=DATA, linestyle="--", linewidth=0.8)
            ax.text(
                centres[-1], delay_s[-1] + 6, f"P{depth_km}s (ak135)", ha="right", fontsize=9, bbox=_BACKING
            )
    axes[0, 0].set(ylabel="records", ylim=(0, max(axes[0, 0].get_ylim()[1], 1)))
    axes[0, 0].yaxis.set_major_locator(MaxNLocator(2, integer=True))
    axes[1, 0].set_ylabel("time after P (s)")
    axes[1, 1].set_xticks(range(0, 361, 90))
    figure.colorbar(image, ax=axes[1], label="amplitude (R/Z)", extend="both", aspect=35, pad=0.02)
    return figure


def _colour_limit(sections: xr.Dataset) -> float:
    """P and the crust may saturate, but little of what follows them."""
    late = sections.sel(lag_s=slice(_PAST_CRUST_S, None))
    sizes = np.abs(np.concatenate([late["by_distance"], late["by_back_azimuth"]]))
    sizes = sizes[np.isfinite(sizes)]
    return max(float(np.percentile(sizes, 98)) if sizes.size else 0.0, _LEAST_FULL_COLOUR)


def _plot_turns(ax: Axes, stations: pd.DataFrame, least_turn_deg: float) -> None:
    place, many = np.arange(len(stations)), len(stations) > _MOST_NAMES
    turn, error = (stations[name].to_numpy(float) for name in ("turn_deg", "turn_deg_sd"))
    corrected, mirrored = stations["corrected"].to_numpy(bool), (stations["mirrored"] == "yes").to_numpy()
    ax.axhspan(-least_turn_deg, least_turn_deg, color="0.92", linewidth=0)
    kinds = {
        "left as it is": (~corrected, "0.4", "o"),
        "corrected": (corrected & ~mirrored, MODEL, "o"),
        "mirrored, corrected": (corrected & mirrored, MODEL, "X"),
    }
    for label, (shown, colour, marker) in kinds.items():
        size = 1.5 if many and colour != MODEL else 6
        ax.plot(
            place[shown], turn[shown], marker, color=colour, markersize=size, markeredgewidth=0, label=label
        )
        if not many:
            ax.vlines(place[shown], (turn - error)[shown], (turn + error)[shown], color=colour)
    if many and corrected.sum() <= _MOST_CAPTIONS:
        for row in np.flatnonzero(corrected).tolist():
            name = short(stations["station"].iloc[row], _LONGEST_NAME)
            ax.text(row, turn[row] + 12, name, fontsize=7, ha="center", parse_math=False, in_layout=False)
    _station_axis(ax, list(stations["station"]), "stations, in the order of stations.csv")
    _angle_axis(ax, turn, "turn of the sensor (°)")
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False, fontsize=9)


def _station_axis(ax: Axes, names: list[str], label_of_many: str) -> None:
    spare = max(8 - len(names), 0) / 2
    ax.set_xlim(-0.5 - spare, len(names) - 0.5 + spare)
    if len(names) > _MOST_NAMES:
        ax.set_xlabel(label_of_many)
    else:
        ax.set_xticks(
            range(len(names)),
            [short(name, _LONGEST_NAME) for name in names],
            rotation=90,
            fontsize=8,
            parse_math=False,
        )


def _angle_axis(ax: Axes, angle_deg: np.ndarray, label: str) -> None:
    step = 90 if (np.abs(angle_deg) > 42).any() else 20
    ax.set(ylim=(-2.2 * step, 2.2 * step), yticks=step * np.arange(-2, 3), ylabel=label)
