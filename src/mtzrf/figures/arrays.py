"""How stations were put into arrays: the maps, and the trial stacks of each split."""

import math
import textwrap

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from numpy.typing import NDArray

from mtzrf.drawing.axes import base_map, draw_lines
from mtzrf.drawing.style import DATA, MODEL, TRUTH, new_figure
from mtzrf.drawing.view import View
from mtzrf.earth import RADIUS_KM, centre, destination, distance_deg
from mtzrf.figures.symbols import short

# Okabe and Ito's palette.
_COLOURS = (TRUTH, MODEL, "#009E73", "#CC79A7", "#E69F00", "#56B4E9", DATA)
# As many as stay legible on one page.
_MOST_MAPS, _MOST_TRIALS, _MOST_LINES, _MOST_LABELS = 12, 24, 6, 80
_ASPECT = 1.5  # of each map


def arrays_page(members: pd.DataFrame, decisions: pd.DataFrame) -> Figure:
    """All the stations, and then each network that was divided, over what was decided about it."""
    decisions = decisions.assign(trial=decisions["p_value"].notna().cumsum())
    panels = []
    for network, own in decisions.groupby("network"):
        stations = members[members["array"].isin("; ".join(own["arrays"]).split("; "))]
        if network and len(stations) and (stations["array"].nunique() > 1 or own["p_value"].notna().any()):
            panels.append((str(network), stations, own))
    if len(panels) != 1 or len(panels[0][1]) < len(members):
        rest = decisions[~decisions["network"].isin([network for network, _, _ in panels])]
        panels = [("", members, rest), *sorted(panels, key=lambda panel: -len(panel[1]))][:_MOST_MAPS]

    columns = min(math.ceil(math.sqrt(len(panels))), 3)
    rows, width_in = math.ceil(len(panels) / columns), 10 if columns == 1 else 7
    title = f"Arrays: {members['array'].nunique()}. Stations: {len(members):,}"
    figure = new_figure(width_in * columns, (width_in / _ASPECT + 1) * rows, title)
    grid, colours = figure.add_gridspec(rows, columns), _colours(members)
    for n, (network, stations, own) in enumerate(panels):
        view = View.around(stations["latitude"], stations["longitude"], aspect=_ASPECT, margin=0.06)
        ax = base_map(figure, view, grid[divmod(n, columns)])
        _draw_stations(ax, view, stations, colours, network)
        _draw_cuts(ax, view, own)
        ax.set_title(short(network) if len(panels) > 1 else "", parse_math=False, fontsize=10)
        ax.set_xlabel(_caption(own), parse_math=False, fontsize=8, loc="left", multialignment="left")
    return figure


def splits_page(trials: pd.DataFrame, depth_km: NDArray[np.float64], stacks: NDArray[np.float64]) -> Figure:
    """The stacks [trial, side, depth] on the two sides of each cut, numbered as on the map."""
    shown = np.sort(np.argsort(-trials["n_rf"].to_numpy(), kind="stable")[:_MOST_TRIALS])
    columns = min(len(shown), 3)
    rows = math.ceil(len(shown) / columns)
    title = "Trial stacks" + (
        f": the largest {len(shown)} of {len(trials)}" if len(shown) < len(trials) else ""
    )
    figure = new_figure(max(5.0 * columns, 7), 2.9 * rows + 0.5, title)
    for place, n in enumerate(shown, 1):
        trial, ax = trials.iloc[n], figure.add_subplot(rows, columns, place)
        for stack, colour, turn in zip(stacks[n], (TRUTH, MODEL), (-90, 90), strict=True):
            side = ("N", "NE", "E", "SE", "S", "SW", "W", "NW")[
                round((trial["cut_strike_deg"] + turn) / 45) % 8
            ]
            ax.plot(depth_km, stack, color=colour, label=f"{side} of the cut")
        heading = (
            f"{n + 1}. {short(trial['network'])}, {trial['n_rf']:,} records. {trial['outcome'].capitalize()}\n"
            f"correlation {trial['correlation']:.2f} ({trial['raw_correlation']:.2f} with noise), "
            f"lag {trial['lag_km']:.1f} km, p = {trial['p_value']:.3f}"
        )
        ax.set_title(heading, parse_math=False, fontsize=9)
        ax.axhline(0, color="0.8", linewidth=0.6, zorder=0)
        ax.set(xlabel="depth (km)", ylabel="amplitude (R/Z)", xlim=depth_km[[0, -1]])
        ax.legend(frameon=False, fontsize=8)
    return figure


def _draw_stations(
    ax: Axes, view: View, stations: pd.DataFrame, colours: dict[str, str], network: str
) -> None:
    size = np.clip(20_000 / len(stations), 10, 12 if view.is_world else 50)
    x, y = view.project(stations["latitude"], stations["longitude"])
    ax.scatter(x, y, s=size, c=list(stations["array"].map(colours)), marker="^", linewidths=0)
    arrays = stations.groupby("array")
    for name, own in arrays if arrays.ngroups <= (_MOST_LABELS if network else _MOST_LABELS // 4) else ():
        crowded = arrays.ngroups > 8
        label = name.removeprefix(f"{network}-") if crowded and network else name
        middle = view.project(*centre(own["latitude"], own["longitude"]))[:, 0]
        _label(ax, middle, short(label), 6.5 if crowded else 9)


def _draw_cuts(ax: Axes, view: View, decisions: pd.DataFrame) -> None:
    """Solid where a split was kept, so that its stations lie in several arrays."""
    for cut in decisions[decisions["p_value"].notna()].itertuples():
        along_deg = np.degrees(cut.aperture_km / RADIUS_KM) * np.linspace(-0.4, 0.4, 21)
        latitude, longitude = destination(cut.cut_latitude, cut.cut_longitude, cut.cut_strike_deg, along_deg)
        style = {"linestyle": "-" if "; " in cut.arrays else ":", "linewidth": 1, "zorder": 2}
        draw_lines(ax, view, [np.column_stack([longitude, latitude])], edgecolor=DATA, **style)
        _label(ax, view.project(latitude[14], longitude[14])[:, 0], f"cut {cut.trial}", 7)


def _label(ax: Axes, place: NDArray[np.float64], text: str, size: float) -> None:
    halo = [withStroke(linewidth=2.5, foreground="white")]
    ax.text(
        place[0],
        place[1],
        text,
        ha="center",
        va="center",
        fontsize=size,
        parse_math=False,
        path_effects=halo,
        clip_on=True,
    )


def _caption(decisions: pd.DataFrame) -> str:
    lines = []
    for row in decisions[decisions["rule"] != "cluster"].itertuples():
        rule = f"cut {row.trial}" if row.p_value > 0 else row.rule
        gap = f", {row.gap_km:,.0f} km or more apart" if row.gap_km > 0 else ""
        sizes = f"stations {row.n_stations:,}, records {row.n_rf:,}, aperture {row.aperture_km:,.0f} km"
        lines.append(f"{short(row.network)} [{rule}] {textwrap.shorten(row.outcome, 55)}{gap} ({sizes})")
    more = len(lines) - _MOST_LINES
    return "\n".join(lines[:_MOST_LINES] + [f"and {more} more in array_decisions.csv"] * (more > 0))


def _colours(members: pd.DataFrame) -> dict[str, str]:
    """For each array in turn, the colour whose nearest use is farthest away."""
    colours: dict[str, str] = {}
    for name, own in members.groupby("array"):
        away = distance_deg(
            *centre(own["latitude"], own["longitude"]), members["latitude"], members["longitude"]
        )
        nearest = pd.Series(away, members.index).groupby(members["array"].map(colours)).min()
        colours[name] = max(_COLOURS, key=lambda colour: nearest.get(colour, np.inf))
    return colours
