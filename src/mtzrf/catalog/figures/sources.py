"""Magnitudes, first motions and moment tensors."""

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle
from matplotlib.ticker import LogFormatter
from numpy.typing import ArrayLike

from mtzrf.catalog.figures.axes import draw_quartiles, name_stations
from mtzrf.catalog.planes import ELEMENTS, Plane, as_matrix, double_couple, fault_angles, fault_vectors
from mtzrf.catalog.sources.motions.search import ray_directions
from mtzrf.catalog.tables import Floats
from mtzrf.drawing.style import DATA, FAINT, MODEL, TRUTH, new_figure

_ROUNDING = 1e-12

_MOST_EVENTS, _MOST_PLANES, _MOST_LABELS = 24, 40, 40  # as many as one page shows clearly
_SHADE = "0.82"

_MOST_STATIONS = 24  # whose traces can still be read
_COLUMN = 1.06  # in lengths of the longest window


def magnitudes_figure(events: pd.DataFrame, amplitudes: pd.DataFrame) -> Figure:
    """Each reading less its event's magnitude, against distance and by station."""
    used = amplitudes[amplitudes["used"]]
    excess = used["magnitude"] - used["event_id"].map(events.groupby("event_id")["magnitude"].first())
    figure = new_figure(
        10, 4.2, "Local magnitudes: a trend with distance means that the scale does not suit the region"
    )
    by_distance, by_station = figure.subplots(1, 2, sharey=True)
    size = np.clip(300 / np.sqrt(len(used) + 1), 1, 14)
    by_distance.scatter(used["distance_km"], excess, size, DATA, alpha=0.4, linewidths=0, rasterized=True)
    by_distance.set(xlabel="hypocentral distance (km)", ylabel="reading less its event's ML")
    if len(used) and used["distance_km"].max() > 10 * used["distance_km"].min():
        by_distance.set_xscale("log")
        by_distance.xaxis.set_major_formatter(LogFormatter())
    places, names = pd.factorize(used["station"], sort=True)
    draw_quartiles(by_station, excess, places, color=MODEL, markersize=4)
    name_stations(by_station.xaxis, names, rotation=90, fontsize=7)
    by_station.set_xlabel("station: median and quartiles")
    for ax in (by_distance, by_station):
        ax.axhline(0, color=FAINT, linewidth=0.8, zorder=0)
    return figure


def project(direction: Floats) -> tuple[Floats, Floats]:
    """Where unit vectors (north, east, down) are drawn. One that points up is drawn at its opposite."""
    north, east, down = np.moveaxis(direction, -1, 0)
    scale = np.where(down < 0, -1, 1) / np.sqrt(1 + np.abs(down))
    return scale * east, scale * north


def draw_beachball(ax: Axes, tensor: ArrayLike, color: str = "0.35") -> None:
    """Shade where P leaves as a compression, for any 3 by 3 moment tensor in north, east and down."""
    radius, azimuth = np.meshgrid(np.linspace(0, 1, 61), np.linspace(0, 2 * np.pi, 241))
    x, y = radius * np.sin(azimuth), radius * np.cos(azimuth)
    stretch = np.sqrt(2 - radius**2)
    ray = np.stack([y * stretch, x * stretch, 1 - radius**2], -1)
    moment = np.asarray(tensor, float)
    amplitude = np.vecdot(ray @ moment, ray) / (np.linalg.norm(moment) or 1)
    ax.add_patch(Circle((0, 0), 1, facecolor="white", edgecolor="none", zorder=0.5))
    if amplitude.max() > _ROUNDING:
        ax.contourf(x, y, amplitude, [_ROUNDING, 2], colors=[color], zorder=1)
    ax.add_patch(Circle((0, 0), 1, fill=False, edgecolor="black", linewidth=0.8, zorder=2))
    ax.set(xlim=(-1.06, 1.06), ylim=(-1.06, 1.06), aspect="equal")
    ax.set_axis_off()


def mechanisms_figure(mechanisms: pd.DataFrame, family: pd.DataFrame, polarities: pd.DataFrame) -> Figure:
    """A ball for each event, or for the best of many."""
    solved = mechanisms.dropna(subset="strike_deg")
    shown = solved.sort_values(["quality", "uncertainty_deg"]).head(_MOST_EVENTS).sort_index()
    columns = min(len(shown), 6, math.ceil(math.sqrt(1.5 * len(shown))))
    rows, side_in = math.ceil(len(shown) / columns), max(2.2, 6.5 / columns)
    which = f": the best {len(shown)} of {len(solved):,} events" if len(shown) < len(solved) else ""
    width_in, height_in = side_in * columns, (side_in + 0.4) * rows + 0.9
    figure = new_figure(width_in, height_in, f"First motions on the lower hemisphere{which}")
    figure.set_layout_engine("none")
    margins = {"left": 0.01, "right": 0.99, "bottom": 0.45 / height_in, "top": 1 - 0.9 / height_in}
    grid = figure.add_gridspec(rows, columns, wspace=0.03, hspace=0.45 / side_in, **margins)
    for n, event in enumerate(shown.itertuples()):
        ax = figure.add_subplot(grid[n])
        normal, slip = fault_vectors(event.strike_deg, event.dip_deg, event.rake_deg)
        draw_beachball(ax, double_couple(normal, slip), _SHADE)
        _draw_family(ax, family[family["event_id"] == event.event_id])
        ax.add_collection(LineCollection(_nodal_lines(normal[None], slip[None]), colors=DATA, linewidths=1))
        own = polarities[(polarities["event_id"] == event.event_id) & polarities["used"]]
        _draw_motions(ax, own, named=len(shown) <= 2 and len(own) <= _MOST_LABELS)
        plane = "/".join(str(round(angle)) for angle in (event.strike_deg, event.dip_deg, event.rake_deg))
        title = f"{event.event_id[-28:]}\n{plane} ± {event.uncertainty_deg:.0f}°, quality {event.quality}"
        ax.set_title(title, fontsize=9, parse_math=False, y=1, pad=2)
    marks = {
        "up": (DATA, DATA),
        "down": ("white", DATA),
        "up, misfit": (MODEL, MODEL),
        "down, misfit": ("white", MODEL),
    }
    handles = [
        Line2D([], [], linestyle="", marker="o", markerfacecolor=face, markeredgecolor=edge, label=label)
        for label, (face, edge) in marks.items()
    ]
    handles.append(Line2D([], [], color=TRUTH, alpha=0.5, label="acceptable planes"))
    figure.legend(handles=handles, loc="lower center", ncols=5, frameon=False, fontsize=8)
    return figure


def _draw_family(ax: Axes, family: pd.DataFrame) -> None:
    steps = (np.arange(_MOST_PLANES) + 0.5) / _MOST_PLANES
    some = family.iloc[np.unique(np.searchsorted(family["share"].cumsum(), steps))]
    lines = _nodal_lines(*fault_vectors(*some[list(Plane._fields)].to_numpy().T))
    ax.add_collection(LineCollection(lines, colors=TRUTH, linewidths=0.5, alpha=0.3))


def _nodal_lines(normals: Floats, slips: Floats) -> list[Floats]:
    strike_deg, dip_deg, _ = fault_angles(np.vstack([normals, slips]), np.vstack([slips, normals]))
    # Slip at each negative rake sweeps the lower half of a plane.
    directions = fault_vectors(strike_deg[:, None], dip_deg[:, None], np.linspace(-179.99, -0.01, 46))[1]
    return list(np.stack(project(directions), -1))


def _draw_motions(ax: Axes, motions: pd.DataFrame, named: bool) -> None:
    x, y = project(ray_directions(motions["azimuth_deg"].to_numpy(), motions["takeoff_deg"].to_numpy()))
    edges = np.where(motions["polarity"] * motions["predicted"] > 0, DATA, MODEL)
    faces = np.where(motions["polarity"] > 0, edges, "white")
    ax.scatter(x, y, 50 if named else 14, list(faces), edgecolors=list(edges), linewidths=0.8, zorder=3)
    for station, *place in zip(motions["station"], x, y, strict=True) if named else ():
        ax.annotate(station, tuple(place), (5, 4), textcoords="offset points", fontsize=8, parse_math=False)


def tensor_figure(
    mechanism: pd.Series, fits: pd.DataFrame, depths: pd.DataFrame, traces: pd.DataFrame
) -> Figure:
    """From the event's rows of each table."""
    fits = fits[fits["station"].isin(traces["station"])]
    shown = fits.sort_values("used", key=lambda used: used == "", kind="stable")[:_MOST_STATIONS]
    title = (
        f"Event {mechanism['event_id']}: Mw {mechanism['mw']:.2f} at {mechanism['depth_km']:g} km, "
        f"variance reduction {mechanism['variance_reduction_percent']:.1f}%"
    )
    figure = new_figure(12, max(6.5, 1.2 + 0.55 * len(shown)), title)
    grid = figure.add_gridspec(3, 2, width_ratios=(3.3, 1), height_ratios=(1.3, 0.6, 1.2))
    waves = figure.add_subplot(grid[:, 0])
    _draw_traces(waves, shown.sort_values("distance_km"), traces)
    which = f"; {len(shown)} of {len(fits)} stations" if len(shown) < len(fits) else ""
    waves.set_xlabel(
        f"Displacement at {mechanism['low_hz']:g}-{mechanism['high_hz']:g} Hz: observed in black, or grey if left "
        f"out, and predicted in orange. Each station has its own scale{which}.",
        fontsize=9,
    )
    _draw_source(figure.add_subplot(grid[0, 1]), mechanism, fits[fits["used"] != ""])
    words = figure.add_subplot(grid[1, 1])
    words.set_axis_off()
    words.text(0.5, 0.5, _summary(mechanism), ha="center", va="center", fontsize=9, linespacing=1.5)
    search = figure.add_subplot(grid[2, 1])
    search.plot(depths["variance_reduction_percent"], depths["depth_km"], ".-", color=DATA, linewidth=0.8)
    search.plot(mechanism["variance_reduction_percent"], mechanism["depth_km"], "o", color=MODEL)
    if len(depths) > 1:
        ends_km = mechanism[["depth_lo_km", "depth_hi_km"]].to_numpy(float)
        ends_km = np.where(np.isnan(ends_km), depths["depth_km"].iloc[[0, -1]], ends_km)
        search.axhspan(*ends_km, color=MODEL, alpha=0.12, linewidth=0)
        search.set_title("shaded: the 90% range", fontsize=9)
    search.set(xlabel="variance reduction (%)", ylabel="depth (km)")
    search.invert_yaxis()
    return figure


def _draw_traces(ax: Axes, fits: pd.DataFrame, traces: pd.DataFrame) -> None:
    span_s, labels = np.ptp(traces["time_s"].to_numpy()) or 1.0, []
    for row, fit in enumerate(fits.itertuples()):
        own = traces[traces["station"] == fit.station]
        scaled = own[own["component"].isin(list(fit.used or "ZRT"))]
        peak_m = scaled[["observed_m", "predicted_m"]].abs().max(axis=None) or 1.0
        for column, component in enumerate("ZRT"):
            one = own[own["component"] == component]
            x = column * _COLUMN + one["time_s"].to_numpy() / span_s
            for name, color in (
                ("observed_m", DATA if component in fit.used else FAINT),
                ("predicted_m", MODEL),
            ):
                if one[name].any():
                    y = 0.5 * np.clip(one[name].to_numpy() / peak_m, -1.2, 1.2) - row
                    ax.plot(x, y, color=color, linewidth=0.9)
        labels.append(f"{fit.station}\n{fit.distance_km:.0f} km, {fit.azimuth_deg:.0f}°")
        verdict = f"{fit.variance_reduction_percent:.0f}%" if fit.used else "left out"
        note = f"{verdict}\n{fit.shift_s:+.3g} s\n{1e6 * peak_m:.3g} µm"
        ax.text(3 * _COLUMN, -row, note, va="center", fontsize=7.5)
    ax.set_yticks(-np.arange(len(fits)), labels, fontsize=8, parse_math=False)
    step_s = float(f"{span_s / 3.5:.1g}")
    ticks_s = np.arange(0, 0.9 * span_s, step_s)
    places = (_COLUMN * np.arange(3)[:, None] + ticks_s / span_s).ravel()
    ax.set_xticks(places, [f"{time_s:g} s" for time_s in ticks_s] * 3, fontsize=8)
    for column, name in enumerate(("vertical", "radial", "transverse")):
        ax.text(column * _COLUMN + 0.5, 0.65, name, ha="center")
    ax.set(xlim=(-0.06, 3 * _COLUMN + 0.25), ylim=(0.3 - len(fits), 0.9))
    ax.spines[["left", "top", "right"]].set_visible(False)
    ax.tick_params(left=False)


def _draw_source(ax: Axes, mechanism: pd.Series, fits: pd.DataFrame) -> None:
    draw_beachball(ax, as_matrix(mechanism[[f"{name}_nm" for name in ELEMENTS]].to_numpy(float)))
    azimuth = np.radians(fits["azimuth_deg"].to_numpy())
    ax.plot(1.12 * np.sin(azimuth), 1.12 * np.cos(azimuth), "^", color=MODEL, markersize=5)
    ax.set(xlim=(-1.22, 1.22), ylim=(-1.22, 1.22))


def _summary(row: pd.Series) -> str:
    lines = [
        "{strike_deg:.0f}/{dip_deg:.0f}/{rake_deg:.0f} and "
        "{auxiliary_strike_deg:.0f}/{auxiliary_dip_deg:.0f}/{auxiliary_rake_deg:.0f}",
        "M0 {moment_nm:.3g} N m",
        "DC {dc_percent:.0f}%, CLVD {clvd_percent:.0f}%, isotropic {iso_percent:.0f}%",
    ]
    if pd.notna(row["uncertainty_deg"]):
        lines.append("within {uncertainty_deg:.0f}° (90%); Mw ± {mw_sd:.2f}")
    return "\n".join(lines).format(**row)
