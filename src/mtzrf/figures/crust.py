"""The search for the crust, and how well each station's fits."""

from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from mtzrf.drawing.style import DATA, MODEL, new_figure

_MOST_TRACES = 32  # more cannot be read
_SPACING = 0.15  # as R/Z: a little over a Moho's conversion


def crust_page(name: str, stack: xr.Dataset) -> Figure:
    figure = new_figure(11, 7, f"{name}: the crust")
    figure.set_layout_engine("none")
    if "h_kappa" not in stack:
        figure.text(
            0.5, 0.5, "This stack was stored without its search for the crust: stack it again.", ha="center"
        )
        return figure
    _draw_h_kappa(stack, figure.add_axes((0.06, 0.2, 0.36, 0.69)), figure.add_axes((0.06, 0.08, 0.36, 0.025)))
    _draw_fits(stack, figure.add_axes((0.52, 0.08, 0.39, 0.81)))
    return figure


def _draw_h_kappa(stack: xr.Dataset, ax: Axes, bar: Axes) -> None:
    """The grid's probability, averaged over the stations, under the crust that least squares found for each."""
    mesh = ax.pcolormesh(stack["kappa"], stack["h_km"], stack["h_kappa"], cmap="Blues", vmax=0)
    ax.figure.colorbar(
        mesh, bar, orientation="horizontal", label="log₁₀ probability over the peak's; mean of stations"
    )
    vp_vs, km, sd_km, vp_vs_sd = (
        stack[f"crust_{name}"].values for name in ("vp_vs", "thickness_km", "thickness_sd_km", "vp_vs_sd")
    )
    ax.errorbar(
        vp_vs,
        km,
        sd_km,
        vp_vs_sd,
        fmt="o",
        color=MODEL,
        markersize=4,
        markeredgecolor="white",
        markeredgewidth=0.5,
        elinewidth=0.8 if stack.sizes["crust"] <= _MOST_TRACES else 0.3,
        label="each station, ± one standard deviation",
    )
    ax.legend(fontsize=8, loc="upper right")
    ax.set(
        xlabel="Vp/Vs",
        ylabel="thickness (km)",
        title="H-κ search",
        ylim=(stack["h_km"][-1], stack["h_km"][0]),
    )


def _draw_fits(stack: xr.Dataset, ax: Axes) -> None:
    """The stations of most weight, by name."""
    rows = np.sort(np.argsort(-stack["crust_weight"].fillna(0).values, kind="stable")[:_MOST_TRACES])
    lag_s, levels = stack["early_lag_s"].values, -_SPACING * np.arange(len(rows))
    for name, colour, label in (("amplitude", DATA, "records"), ("prediction", MODEL, "crust")):
        traces = stack[f"early_{name}"].values[rows] + levels[:, None]
        lines = [np.column_stack([lag_s, trace]) for trace in traces]
        ax.add_collection(LineCollection(lines, colors=colour, linewidths=0.9, label=label))
    ax.autoscale()
    ax.margins(0, 0.02)
    shown = (
        stack[f"crust_{name}"].values[rows]
        for name in ("station", "thickness_km", "thickness_sd_km", "doubt")
    )
    write = partial(ax.text, transform=ax.get_yaxis_transform(), fontsize=7, va="center", parse_math=False)
    for level, station, km, sd_km, doubt in zip(levels, *shown, strict=True):
        write(-0.01, level, station, ha="right")
        write(1.01, level, f"{km:.0f} ± {sd_km:.1f} km", color=MODEL if doubt else DATA)
    ax.legend(fontsize=8, loc="upper right", ncols=2)
    of_all = f" ({len(rows)} of {stack.sizes['crust']} stations)" * (len(rows) < stack.sizes["crust"])
    ax.set(xlabel=f"lag (s); traces are {_SPACING} apart in R/Z", yticks=[], title=f"Waveform fit{of_all}")
