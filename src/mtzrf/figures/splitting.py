"""The conversions by back azimuth, their harmonics, and the splitting that they give."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure

from mtzrf.drawing.style import DATA, FAINT, MODEL, TRUTH, new_figure
from mtzrf.figures.fit import depth_label
from mtzrf.inversion.wording import about_the_splitting
from mtzrf.receiver import BROADEST

_SHOWN = {"depth_km": slice(340, 740)}


def splitting_page(name: str, stack: xr.Dataset) -> Figure:
    figure = new_figure(12, 8, f"{name}: {about_the_splitting(stack.attrs)}")
    if "harmonics" not in stack:
        figure.text(0.5, 0.5, "This stack was stored without its harmonics.", ha="center")
        return figure
    figure.set_layout_engine("none")  # which would take as long as all the drawing
    shown = stack.sel(_SHOWN)
    _draw_section(shown, "R", figure.add_axes((0.07, 0.56, 0.25, 0.35)))
    mesh = _draw_section(shown, "T", figure.add_axes((0.36, 0.56, 0.25, 0.35)))
    figure.colorbar(mesh, figure.add_axes((0.62, 0.56, 0.012, 0.35)), label="amplitude")
    _draw_resamples(stack, figure.add_axes((0.74, 0.57, 0.22, 0.31), projection="polar"))
    _draw_harmonics(shown, figure.add_axes((0.07, 0.07, 0.91, 0.37)))
    return figure


def _draw_section(stack: xr.Dataset, component: str, ax: Axes) -> QuadMesh:
    """Splitting makes R early along the fast axis, and turns T over at each axis."""
    image, reach = stack["by_azimuth"].sel(component=component), float(abs(stack["harmonics"][0, 0]).max())
    mesh = ax.pcolormesh(
        image["azimuth_deg"],
        image["depth_km"],
        image.where(image != 0).T,
        cmap="RdBu_r",
        vmin=-reach,
        vmax=reach,
    )
    if np.isfinite(axis_deg := stack.attrs["fast_axis_deg"]):
        for azimuth_deg in (axis_deg, axis_deg + 180):
            ax.axvline(azimuth_deg, color=DATA, linestyle="--", linewidth=0.8)
    ax.invert_yaxis()
    ax.set(xlabel="back azimuth (°)", xticks=range(0, 361, 90), facecolor="#E4E4E4")
    if component == "R":
        ax.set(title="Radial, before any correction", ylabel=depth_label(stack))
    else:
        ax.set(title="Transverse" if image.any() else "No transverse was given")
    return mesh


def _draw_harmonics(stack: xr.Dataset, ax: Axes) -> None:
    """One layer makes the middle two alike, and leaves the last two flat."""
    depth_km, (radial, transverse) = stack["depth_km"].values, stack["harmonics"].values
    step = 1.5 * np.abs(radial[0]).max()
    lines = [
        (0, radial[0], DATA, "-", "R, constant"),
        (-step, radial[1], MODEL, "-", "R"),
        (-step, transverse[2], TRUTH, "-", "T"),
        (-2 * step, radial[2], MODEL, "-", None),
        (-2 * step, transverse[1], TRUTH, "-", None),
    ]
    if stack["record_splitting_delay_s"].any():
        deep = (stack["amplitude"] - stack["shallow_prediction"])[BROADEST].values
        lines.insert(1, (0, deep, DATA, ":", "R, after the correction"))
    for level, trace, colour, style, label in lines:
        ax.axhline(level, color=FAINT, linewidth=0.5)
        ax.plot(depth_km, level + trace, color=colour, linestyle=style, label=label)
    ax.set_yticks([0, -step, -2 * step], ["constant", "R cos 2θ\nT sin 2θ", "R sin 2θ\nT cos 2θ"])
    ax.legend(fontsize=8, ncols=4, loc="upper center")
    ax.margins(x=0)
    ax.set_xlabel(depth_label(stack))
    ax.set_title(
        f"Harmonics of the angle θ from the ray to {stack.attrs['harmonics_axis_deg']:.0f}°, {step:.3f} apart. "
        "Splitting along it makes the middle pair alike, and the last pair flat."
    )


def _draw_resamples(stack: xr.Dataset, ax: Axes) -> None:
    """An axis has two ends, so each point is drawn twice."""
    clouds = [("record", {"color": MODEL, "marker": "x", "s": 25, "label": "corrected for", "zorder": 3})]
    if np.isfinite(stack.attrs["splitting_limit_s"]):
        clouds.append(
            ("resampled", {"color": DATA, "s": 8, "alpha": 0.2, "lw": 0, "label": "events resampled"})
        )
    for prefix, style in clouds:
        points = np.array(
            [stack[f"{prefix}_{name}"].values for name in ("fast_axis_deg", "splitting_delay_s")]
        )
        if len(points := points[:, np.isfinite(points[0])].T):
            axis_deg, delay_s = (np.unique(points, axis=0) if prefix == "record" else points).T
            ax.scatter(np.radians([*axis_deg, *(axis_deg + 180)]), [*delay_s, *delay_s], **style)  # type: ignore[arg-type]
            ax.legend(fontsize=8, loc="upper center", bbox_to_anchor=(0.5, -0.08), ncols=2)
    ax.set(rlabel_position=stack.attrs["harmonics_axis_deg"] + 110)
    ax.set(theta_zero_location="N", theta_direction=-1, title="Fast axis, and delay (s)")
    ax.set(ylim=(0, max(2, ax.get_ylim()[1])), yticks=np.arange(0.5, max(2.1, ax.get_ylim()[1]), 0.5))
