"""Static stress, and the stress of surface waves."""

from typing import Any

import numpy as np
import pandas as pd
import shapely
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize, SymLogNorm
from matplotlib.figure import Figure

from mtzrf.catalog.planes import Plane
from mtzrf.catalog.stress.static.changes import KINDS, StaticStress, usable
from mtzrf.catalog.stress.static.model import corners_km
from mtzrf.drawing.style import DATA, FAINT, MODEL, TRUTH, new_figure

_TITLES = {"shear": "Shear", "normal": "Normal (unclamping)", "coulomb": "Coulomb"}
_ARROWS = 14

_WAVES = (("Love", "transverse_m", "T", MODEL), ("Rayleigh", "up_m", "Z", TRUTH))


def stress_figure(found: StaticStress) -> Figure:
    table, is_section = found.stress, bool(found.shape) and "along_km" in found.stress
    if found.shape is None:
        table = table.dropna(subset="coulomb_kpa")
    figure = new_figure(10, 6.5 if is_section else 9.2, _title(found.summary, table["depth_km"]))
    axes = figure.subplots(2, 2, sharex=True, sharey=True).ravel()
    place = table[["along_km", "depth_km"] if is_section else ["east_km", "north_km"]].to_numpy().T
    top = 10 ** np.ceil(np.log10(_reach(table[[f"{kind}_kpa" for kind in KINDS]])))
    norm = SymLogNorm(top / 100, vmin=-top, vmax=top, linscale=0.6)
    for ax, kind in zip(axes, KINDS, strict=False):
        shown = _paint(ax, place, table[f"{kind}_kpa"], found.shape, norm)
        ax.set_title(_TITLES[kind], fontsize=10)
    figure.colorbar(shown, ax=axes[:2], label="stress, kPa", extend="both", shrink=0.8, format="%g")
    reach = _reach(table[["up_m"]], 99)
    shown = _paint(axes[3], place, table["up_m"], found.shape, Normalize(-reach, reach), "PuOr_r")
    figure.colorbar(shown, ax=axes[2:], label="uplift, m", extend="both", shrink=0.8)
    axes[3].set_title("Displacement", fontsize=10)
    if is_section:
        start, end = (
            f"{row.latitude:.3f}°, {row.longitude:.3f}°" for row in table.iloc[[0, -1]].itertuples()
        )
        axes[0].invert_yaxis()
        labels = f"km from {start} to {end}", "depth, km"
    else:
        _arrows(axes[3], table, found.shape)
        _faults(axes, found)
        origin = found.summary["origin"]
        labels = "km east" + (" of {:.3f}°, {:.3f}°".format(*origin) if origin else ""), "km north"
    for ax in axes:
        ax.set(xlabel=labels[0], ylabel=labels[1])
        ax.label_outer()
    return figure


def rates_figure(cells: pd.DataFrame, summary: dict[str, Any]) -> Figure:
    used, test = usable(cells), summary["rates"]
    figure = new_figure(13, 7.5, f"Change of rate against stress, in {len(used):,} of {len(cells):,} cells")
    axes = figure.subplots(2, 3).ravel()
    for ax, kind in zip(axes, KINDS, strict=False):
        ax.axhline(0, color=FAINT, linewidth=0.6)
        ax.axvline(0, color=FAINT, linewidth=0.6)
        ax.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(_reach(used[[f"{kind}_kpa"]])) - 1))
        ax.plot(used[f"{kind}_kpa"], used["z"], "o", color=DATA, markersize=3)
        ax.set(xlabel=f"{_TITLES[kind]} stress, kPa", ylabel="Z")
        if np.isfinite(rank := test[kind]["spearman"]):
            ax.set_title(
                f"rank correlation {rank:.2f}, same sign in {test[kind]['same_sign']:.0%}", fontsize=10
            )
    scan = pd.DataFrame(test["by_friction"])
    axes[5].axhline(0, color=FAINT, linewidth=0.6)
    axes[5].plot(scan["friction"], scan["spearman"], "o-", color=TRUTH)
    axes[5].axvline(summary["friction"], color=MODEL, linewidth=1)
    axes[5].set(xlabel="friction", ylabel="rank correlation with Z", ylim=(-1, 1))
    place = used[["east_km", "north_km"]].to_numpy().T
    for ax, column, label in ((axes[3], "coulomb_kpa", "Coulomb stress, kPa"), (axes[4], "z", "Z")):
        reach = _reach(used[[column]], 90)
        shown = _paint(ax, place, used[column], None, Normalize(-reach, reach))
        figure.colorbar(shown, ax=ax, label=label, extend="both", shrink=0.8)
        ax.set(xlabel="km east", ylabel="km north")
        ax.set_aspect("equal", "datalim")
    return figure


def _title(summary: dict[str, Any], depth_km: pd.Series) -> str:
    faults = "{:g}/{:g}/{:g}".format(*summary["receiver"]) if summary["receiver"] else "each point's fault"
    level = f" at {depth_km.iloc[0]:g} km" if depth_km.nunique() == 1 else ""
    return f"Stress on {faults}{level}, with a friction of {summary['friction']:g}"


def _reach(columns: pd.DataFrame, percentile: float = 95) -> float:
    sizes = np.abs(columns.dropna().to_numpy())
    return max(float(np.percentile(sizes, percentile)), 1e-9) if sizes.size else 1.0


def _paint(
    ax: Axes,
    place: np.ndarray,
    values: pd.Series,
    shape: tuple[int, int] | None,
    norm: Normalize,
    cmap: str = "RdBu_r",
) -> ScalarMappable:
    if shape:
        grids = (np.reshape(column, shape) for column in (*place, values.to_numpy()))
        return ax.pcolormesh(*grids, norm=norm, cmap=cmap, shading="gouraud")
    size = np.clip(8000 / max(len(values), 1), 3, 40)
    return ax.scatter(
        place[0], place[1], size, values, norm=norm, cmap=cmap, edgecolors=FAINT, linewidths=0.2
    )


def _arrows(ax: Axes, table: pd.DataFrame, shape: tuple[int, int] | None) -> None:
    if shape:
        step = max(max(shape) // _ARROWS, 1)
        table = table.iloc[np.arange(len(table)).reshape(shape)[::step, ::step].ravel()]
    else:
        table = table.iloc[:: max(len(table) // _ARROWS**2, 1)]
    if len(table := table.dropna(subset="east_m")):
        key_m = float(f"{max(np.hypot(table['east_m'], table['north_m']).max(), 1e-12):.1g}")
        vectors = table[["east_km", "north_km", "east_m", "north_m"]].to_numpy().T
        ax.quiverkey(
            ax.quiver(*vectors, scale=10 * key_m, width=0.003),
            0.8,
            1.025,
            key_m,
            f"{key_m:g} m",
            labelpos="E",
        )


def _faults(axes: np.ndarray, found: StaticStress) -> None:
    """The outline of the patches, seen from above."""
    patches = found.model.patches
    hulls = shapely.convex_hull(shapely.multipoints(corners_km(patches)[..., :2]))
    seam_km = 0.05 * patches["length_km"].median()
    whole = shapely.union_all(shapely.buffer(hulls, seam_km, join_style="mitre"))
    whole = whole.buffer(-0.99 * seam_km, join_style="mitre")
    rings = [shapely.get_coordinates(ring) for ring in shapely.get_rings(shapely.get_parts(whole))]
    for ax in axes:
        ax.add_collection(LineCollection(rings, colors=DATA, linewidths=0.9))
        ax.autoscale_view()
        ax.set_aspect("equal")


def stressgram_figure(
    samples: pd.DataFrame, orientations: pd.DataFrame, plane: Plane, depth_km: float
) -> Figure:
    """One earthquake at one station."""
    first, has_tremor = samples.iloc[0], bool(orientations["correlation"].notna().any())
    title = "Event {} at {}, on {:g}/{:g}/{:g} at {:g} km".format(
        first["event_id"], first["station"], *plane, depth_km
    )
    figure = new_figure(11, 9, title)
    axes = figure.subplot_mosaic("uu;ww;tt;pc" if has_tremor else "u;w;t;p", height_ratios=(1, 1, 1, 1.3))
    ground, waves, total, time_s = axes["u"], axes["w"], axes["t"], samples["time_s"]
    for wave, column, component, colour in _WAVES:
        ground.plot(time_s, 1000 * samples[column], color=colour, linewidth=0.8, label=component)
        waves.plot(time_s, samples[f"{wave.lower()}_coulomb_kpa"], color=colour, linewidth=0.8, label=wave)
    total.plot(time_s, samples["coulomb_kpa"], color=DATA, linewidth=0.8, label="both waves")
    if has_tremor:
        tremor = samples["envelope"] - samples["envelope"].min()
        scale = samples["coulomb_kpa"].max() / tremor[samples["in_window"]].max()
        total.set_ylim(total.get_ylim())
        total.fill_between(
            time_s, scale * tremor, color=TRUTH, alpha=0.5, linewidth=0, label="tremor, scaled"
        )
    inside_s = time_s[samples["in_window"]]
    margin_s = 0.1 * (inside_s.max() - inside_s.min())
    limits_s = max(time_s.min(), inside_s.min() - margin_s), min(time_s.max(), inside_s.max() + margin_s)
    for ax, label in (
        (ground, "displacement (mm)"),
        (waves, "Coulomb stress (kPa)"),
        (total, "Coulomb stress (kPa)"),
    ):
        for span_s in ((limits_s[0], inside_s.min()), (inside_s.max(), limits_s[1])):
            ax.axvspan(*span_s, color=FAINT, alpha=0.25, linewidth=0)
        ax.set(ylabel=label, xlim=limits_s)
        ax.tick_params(labelbottom=ax is total)
        ax.legend(loc="upper right", ncols=2, fontsize=8)
    total.set_xlabel("seconds after the origin; shaded times are outside the window")
    _orientations(axes["p"], orientations, plane, "peak_coulomb_kpa", "peak Coulomb stress (kPa)", vmin=0)
    if has_tremor:
        _orientations(axes["c"], orientations, plane, "correlation", "correlation with tremor", vmin=-1)
    return figure


def _orientations(ax: Axes, table: pd.DataFrame, plane: Plane, column: str, label: str, vmin: float) -> None:
    grid = table.pivot(index="dip_deg", columns="strike_deg", values=column)
    colours, vmax = ("RdBu_r", 1.0) if vmin else ("viridis", None)
    mesh = ax.pcolormesh(grid.columns, grid.index, grid.to_numpy(), cmap=colours, vmin=vmin, vmax=vmax)
    ax.plot(plane.strike_deg % 360, plane.dip_deg, "o", color="white", markeredgecolor="black", clip_on=False)
    ax.set(xlabel=f"strike (°), at a rake of {plane.rake_deg:g}°", ylabel="dip (°)")
    ax.set(xticks=np.arange(0, 360, 45), yticks=np.arange(0, 91, 30))
    ax.figure.colorbar(mesh, ax=ax, label=label)
