"""What to look at before a stack is believed."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter
from numpy.typing import NDArray

from mtzrf.drawing.style import DATA, FAINT, MODEL, TRUTH, new_figure
from mtzrf.figures.fit import depth_label
from mtzrf.models.quantities import SD_PER_90_PERCENT
from mtzrf.receiver import BROADEST

_MOST_POINTS = 5000  # more only slow the drawing


def checks_page(name: str, stack: xr.Dataset) -> Figure:
    figure = new_figure(12, 9, f"{name}: checks")
    panels = _draw_piercing_points, _draw_crusts, _draw_slant_stack, _draw_transverse
    for draw, ax in zip(panels, figure.subplots(2, 2).flat, strict=True):
        draw(stack, ax)
    return figure


def _draw_piercing_points(stack: xr.Dataset, ax: Axes) -> None:
    """Where the conversions at 410 and 660 km were made, and the stations."""
    rows = np.flatnonzero(stack["weight"].values)
    rows = rows[:: 1 + len(rows) // _MOST_POINTS]
    for name, colour in ((660, TRUTH), (410, MODEL)):
        longitude, latitude = (stack[f"{axis}_{name}"].values[rows] for axis in ("longitude", "latitude"))
        ax.scatter(
            _unwrapped(stack, longitude),
            latitude,
            s=6,
            color=colour,
            alpha=0.6,
            linewidth=0,
            label=f"{name} km",
        )
    stations = _unwrapped(stack, stack["crust_longitude"].values), stack["crust_latitude"].values
    ax.scatter(*stations, s=_marker_size(stack) / 3, marker="^", color=DATA, label="stations")
    ax.legend(fontsize=8)
    _as_map(stack, ax, "Piercing points")


def _draw_crusts(stack: xr.Dataset, ax: Axes) -> None:
    """The thickness of the crust that each station was given, ringed where it could bias the contrast."""
    longitude, latitude = _unwrapped(stack, stack["crust_longitude"].values), stack["crust_latitude"].values
    thickness_km, size = stack["crust_thickness_km"].values, _marker_size(stack)
    limits = {"vmin": thickness_km.min() - 1, "vmax": thickness_km.max() + 1}
    ax.figure.colorbar(
        ax.scatter(longitude, latitude, size, thickness_km, cmap="viridis", **limits), label="km"
    )
    doubts = stack["crust_doubt"].values
    for doubt, marker in zip(sorted(set(doubts) - {""}), "osD^", strict=False):
        where = longitude[doubts == doubt], latitude[doubts == doubt]
        ax.scatter(*where, 2.5 * size, marker=marker, facecolor="none", edgecolor=MODEL, label=doubt)
        ax.legend(fontsize=8)
    _as_map(stack, ax, f"Crustal thickness ({', '.join(sorted(set(stack['crust_source'].values)))})")


def _draw_slant_stack(stack: xr.Dataset, ax: Axes) -> None:
    """Conversions lie on the curve, below zero slowness. Multiples lie above zero."""
    image, delay_s = stack["slant"].values, stack["slant_delay_s"].values
    reach = np.abs(image[:, delay_s > 35]).max()
    extent = (*delay_s[[0, -1]], *stack["slant_slowness_s_deg"].values[[0, -1]])
    mesh = ax.imshow(image, "RdBu_r", origin="lower", extent=extent, aspect="auto", interpolation="bilinear")
    mesh.set_clim(-reach, reach)
    ax.figure.colorbar(mesh, label="amplitude (R/Z)")
    ax.axhline(0, color=FAINT, linewidth=0.8)
    ax.plot(
        stack["conversion_delay_s"],
        stack["conversion_slowness_s_deg"],
        color=DATA,
        linestyle="--",
        label="conversions",
    )
    ax.text(0.99, 0.98, "multiples lie above zero", transform=ax.transAxes, ha="right", va="top", fontsize=8)
    ax.legend(fontsize=8, loc="lower left")
    ax.set(xlim=delay_s[[0, -1]], ylabel="slowness less P's (s/deg)", title="Slant stack")
    ax.set_xlabel(f"delay at {stack.attrs['slant_distance_deg']:.0f}° (s)")


def _draw_transverse(stack: xr.Dataset, ax: Axes) -> None:
    """Flat, isotropic layers leave the transverse stack inside its noise."""
    depth_km, error = stack["depth_km"].values, SD_PER_90_PERCENT * stack["transverse_sd"].values
    ax.plot(depth_km, stack["amplitude"][BROADEST], color=FAINT, label="radial")
    ax.fill_between(depth_km, -error, error, color=TRUTH, alpha=0.2, linewidth=0, label="90% of the noise")
    ax.plot(depth_km, stack["transverse"], color=TRUTH, label="transverse")
    ax.legend(fontsize=8)
    ax.margins(x=0)
    ax.set(
        xlabel=depth_label(stack),
        ylabel="amplitude",
        title=f"Transverse stack, to {stack['high_hz'][BROADEST]:g} Hz",
    )


def _unwrapped(stack: xr.Dataset, longitude: NDArray[np.float64]) -> NDArray[np.float64]:
    return stack.attrs["longitude"] + (longitude - stack.attrs["longitude"] + 180) % 360 - 180


def _marker_size(stack: xr.Dataset) -> float:
    return float(np.clip(5000 / stack.sizes["crust"], 4, 80))


def _as_map(stack: xr.Dataset, ax: Axes, title: str) -> None:
    ax.set_aspect(1 / max(np.cos(np.radians(stack.attrs["latitude"])), 0.02), adjustable="datalim")
    ax.xaxis.set_major_formatter(FuncFormatter(lambda x, _: f"{(x + 180) % 360 - 180:g}"))
    ax.set(xlabel="longitude (°)", ylabel="latitude (°)", title=title)
