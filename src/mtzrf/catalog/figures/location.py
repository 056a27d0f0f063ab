"""How well the picks are fitted, and the model that was found for them."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mtzrf.catalog.figures.axes import as_map, draw_quartiles, name_stations
from mtzrf.catalog.location.frame import Frame
from mtzrf.drawing.style import DATA, FAINT, MODEL, new_figure

_MOST_DOTS = 30_000  # more would only darken the cloud
_WAVES = {"P": DATA, "S": MODEL}
_ERRORS = {
    "horizontal_error_km": ("horizontal", DATA, "-"),
    "depth_error_km": ("depth", DATA, "--"),
    "relative_error_horizontal_km": ("relative, horizontal", "0.6", "-"),
    "relative_error_depth_km": ("relative, depth", "0.6", "--"),
}


def residuals_figure(events: pd.DataFrame, picks: pd.DataFrame) -> Figure:
    """Residuals against distance and by station, and the events' errors."""
    figure = new_figure(10, 7.5, "Residuals: a trend with distance or an offset station calls for --joint")
    axes = figure.subplot_mosaic([["P", "S", "errors"], ["station"] * 3])
    picks = picks.dropna(subset="residual_s")
    limit_s = max(1.5 * np.quantile(picks["residual_s"].abs(), 0.98), 1e-3) if len(picks) else 1.0
    for wave in _WAVES:
        _by_distance(axes[wave], picks[picks["phase"] == wave], wave, limit_s)
    _by_station(axes["station"], picks)
    errors = events[list(_ERRORS)].clip(1e-3, 1e3).dropna()
    ax = axes["errors"]
    for name, (label, colour, style) in _ERRORS.items() if len(errors) else ():
        ax.ecdf(errors[name], color=colour, linestyle=style, label=label)
        ax.legend(fontsize=8, loc="lower right")
    ax.set(xlabel="standard error (km)", ylabel="share of events")
    ax.set_xlim(0, max(1.3 * np.quantile(errors, 0.95), 0.01) if len(errors) else 1)
    return figure


def _by_distance(ax: Axes, picks: pd.DataFrame, wave: str, limit_s: float) -> None:
    dots = picks[:: 1 + len(picks) // _MOST_DOTS]
    kept, left = dots[~dots["outlier"]], dots[dots["outlier"]]
    size = np.clip(200 / np.sqrt(len(dots) + 1), 1, 14)
    ax.scatter("distance_km", "residual_s", size, _WAVES[wave], data=kept, alpha=0.4, lw=0, rasterized=True)
    at_edge_s = left["residual_s"].clip(-0.98 * limit_s, 0.98 * limit_s)
    ax.scatter(left["distance_km"], at_edge_s, 12, "0.45", marker="x", linewidths=0.6, rasterized=True)
    ax.axhline(0, color=FAINT, linewidth=0.8, zorder=0)
    ax.set(xlabel="distance (km)", ylabel=f"{wave} pick less computed time (s)", ylim=(-limit_s, limit_s))
    ax.set_title(f"{len(picks):,} picks; outliers (x): {picks['outlier'].sum():,}", loc="left", fontsize=9)


def _by_station(ax: Axes, picks: pd.DataFrame) -> None:
    """Outliers count, or a station with a wrong clock would not show."""
    names = pd.Index(sorted(set(picks["station"])))
    for (wave, colour), shift in zip(_WAVES.items(), (-0.15, 0.15), strict=True):
        if len(own := picks[picks["phase"] == wave]):
            places = names.get_indexer(own["station"]) + shift
            draw_quartiles(ax, own["residual_s"], places, color=colour, markersize=3, lw=0.8, label=wave)
            ax.legend(fontsize=8, ncols=2)
    name_stations(ax.xaxis, names, rotation=90, fontsize=7)
    ax.axhline(0, color=FAINT, linewidth=0.8, zorder=0)
    ax.set(ylabel="median and quartiles (s)")


def model_figure(
    start: pd.DataFrame, model: pd.DataFrame, terms: pd.DataFrame | None, events: pd.DataFrame
) -> Figure:
    """The model before and after, beside the events' depths; and after a joint inversion, maps of the station terms."""
    depth_km, top_km = events["depth_km"].dropna(), model["depth_km"].min()
    shown_km = [depth_km.quantile(0.99)]
    if terms is None:
        figure = new_figure(7, 7, "The picks reject the given model, and the events are located in this one")
        axes = figure.subplot_mosaic([["model", "depths"]], width_ratios=[3, 1])
    else:
        figure = new_figure(11, 7, "Joint inversion")
        axes = figure.subplot_mosaic(
            [["model", "depths", "P"], ["model", "depths", "S"]], width_ratios=[3, 1, 3.4]
        )
        terms = terms[terms["n_p"] + terms["n_s"] > 0]
        top_km = min(top_km, -terms["elevation_m"].max() / 1000)
        shown_km += list(model["depth_km"][model["constrained"] != "neither"])
        for wave in _WAVES:
            _terms_map(axes[wave], terms, wave)
    bottom_km = top_km + 1.5 * (max(*shown_km, top_km + 1) - top_km)
    ax = axes["model"]
    for wave, colour in _WAVES.items():
        name = f"v{wave.lower()}"
        before, after = (_profile(layers, name, top_km, bottom_km) for layers in (start, model))
        ax.plot(*before, "--", color="0.5", linewidth=1, label="given" if wave == "S" else None)
        ax.plot(*after, color=colour, label=wave + ", with its standard error" * (terms is not None))
        if terms is not None:
            error = np.repeat(model[f"{name}_error_km_s"].to_numpy(), 2)[: len(after[0])]
            ax.fill_betweenx(
                after[1], after[0] - error, after[0] + error, color=colour, alpha=0.2, linewidth=0
            )
    ax.set(xlabel="velocity (km/s)", ylabel="depth (km)", ylim=(bottom_km, top_km))
    figure.legend(loc="outside lower left", ncols=3, fontsize=8, frameon=False)
    axes["depths"].hist(depth_km, 40, range=(top_km, bottom_km), orientation="horizontal", color=FAINT)
    axes["depths"].set(xlabel="events", ylim=(bottom_km, top_km), yticklabels=[])
    return figure


def _profile(
    model: pd.DataFrame, name: str, top_km: float, bottom_km: float
) -> tuple[np.ndarray, np.ndarray]:
    """Velocity and depth at both ends of each layer that is in view."""
    edges = np.append(model["depth_km"], max(bottom_km, model["depth_km"].max()))
    edges[0] = min(edges[0], top_km)
    speeds = model[[f"{name}_km_s", f"{name}_bottom_km_s"]].to_numpy().ravel()
    shown = 2 * np.sum(edges[:-1] < bottom_km)
    return speeds[:shown], np.repeat(edges, 2)[1:-1][:shown]


def _terms_map(ax: Axes, terms: pd.DataFrame, wave: str) -> None:
    places = terms["latitude"], terms["longitude"]
    used = (terms[f"n_{wave.lower()}"] > 0).to_numpy()
    term_s = terms[f"{wave.lower()}_term_s"][used]
    most_s = np.abs(term_s.to_numpy()).max(initial=0.01)
    frame = Frame.around(*places)
    east, north = (km[used] for km in frame.to_km(*places))
    dots = ax.scatter(
        east,
        north,
        70,
        term_s,
        marker="^",
        cmap="RdBu_r",
        vmin=-most_s,
        vmax=most_s,
        edgecolors="0.2",
        lw=0.5,
    )
    ax.figure.colorbar(dots, ax=ax, label=f"{wave} term (s); red is late")
    as_map(ax, frame)
