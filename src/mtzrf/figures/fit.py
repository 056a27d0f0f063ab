"""The stack, its fit, and the Vs profile."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from mtzrf.drawing.style import DATA, FAINT, MODEL
from mtzrf.inversion.posterior import depths_are_corrected
from mtzrf.inversion.summary import summarize
from mtzrf.models.quantities import SD_PER_90_PERCENT, discontinuities_in, of_discontinuities

_DEPTH_LABELS = ("apparent depth (km)", "depth (km)")
_ROOM_ON_THE_LEFT_KM = 610.0  # below this, Vs is so high that captions go to the left of the profile


def plot_stack(stack: xr.Dataset, axes: Sequence[Axes] | None = None) -> Sequence[Axes]:
    """The stack and its 90% bootstrap band, on one of the axes for each frequency band."""
    return _plot_bands(stack, axes, depth_label(stack))


def _plot_bands(stack: xr.Dataset, axes: Sequence[Axes] | None, label: str) -> Sequence[Axes]:
    axes = _new_axes(stack.sizes["high_hz"]) if axes is None else axes
    depth_km = stack["depth_km"].values
    for ax, high_hz in zip(axes, stack["high_hz"].values, strict=True):
        band = stack[["amplitude", "amplitude_sd"]].sel(high_hz=high_hz)
        amplitude, error = band["amplitude"].values, SD_PER_90_PERCENT * band["amplitude_sd"].values
        ax.axvline(0, color=FAINT, linewidth=0.6)
        ax.fill_betweenx(
            depth_km, amplitude - error, amplitude + error, color="0.82", linewidth=0, label="90% band"
        )
        ax.plot(amplitude, depth_km, color=DATA, linewidth=1.1, label="stack")
        ax.set(ylim=(depth_km[-1], depth_km[0]), xlabel="amplitude (R/Z)")
        ax.set_title(f"{stack.attrs['low_hz']:g} to {high_hz:g} Hz", fontsize=10)
        ax.locator_params(axis="x", nbins=4)
    axes[0].set_ylabel(label)
    return axes


def plot_fit(posterior: xr.DataTree, axes: Sequence[Axes] | None = None) -> Sequence[Axes]:
    """The stack with the model's prediction and the reference profile's, on one of the axes for each frequency band."""
    fit = posterior["fit"].to_dataset()
    axes = _plot_predicted(fit, axes, depth_label(posterior), "model")
    if "reference_prediction" in fit:  # a posterior from mtzrf 0.1 has none
        name = posterior["profile"].attrs["reference"]
        for ax, usual in zip(axes, fit["reference_prediction"].values, strict=True):
            ax.plot(
                usual, fit["depth_km"], color="0.4", linestyle="--", linewidth=0.8, label=name, zorder=1.5
            )
    return _with_legend(axes)


def plot_prediction(predicted: xr.Dataset, axes: Sequence[Axes] | None = None) -> Sequence[Axes]:
    """The result of `mtzrf.predict` over the stack, with its misfit, on one of the axes for each frequency band."""
    name = f"{predicted.attrs['profile']}\nmisfit {float(predicted['misfit']):.2f}"
    return _with_legend(_plot_predicted(predicted, axes, _DEPTH_LABELS[predicted.attrs["corrected"]], name))


def _plot_predicted(fit: xr.Dataset, axes: Sequence[Axes] | None, label: str, name: str) -> Sequence[Axes]:
    axes = _plot_bands(fit, axes, label)
    for ax, prediction in zip(axes, fit["prediction"].values, strict=True):
        ax.plot(prediction, fit["depth_km"], color=MODEL, linewidth=1.4, label=name)
    return axes


def _with_legend(axes: Sequence[Axes]) -> Sequence[Axes]:
    axes[-1].legend(loc="center right", fontsize=8, frameon=False, handlelength=1.2)
    return axes


def plot_profile(posterior: xr.DataTree, ax: Axes | None = None) -> Axes:
    """Vs against depth with its 90% interval, and the estimates of each discontinuity."""
    ax = _new_axes(1)[0] if ax is None else ax
    profile = posterior.children["profile"].dataset
    depth_km, vs_km_s = profile["depth_km"].values, profile["vs_km_s"].values
    ax.plot(
        profile["reference_vs_km_s"], depth_km, color=FAINT, linestyle="--", label=profile.attrs["reference"]
    )
    low, high = profile["vs_km_s_lo"].values, profile["vs_km_s_hi"].values
    ax.fill_betweenx(depth_km, low, high, color=MODEL, alpha=0.25, linewidth=0, label="90% interval")
    ax.plot(vs_km_s, depth_km, color=MODEL, label="model")
    row = summarize(posterior).iloc[0]
    for name in discontinuities_in(posterior.attrs):
        middle_km = row[f"depth_{name}_km"]
        leftward, beside_km = middle_km > _ROOM_ON_THE_LEFT_KM, [middle_km - 15, middle_km + 15]
        edge = (
            np.interp(beside_km, depth_km, low).min()
            if leftward
            else np.interp(beside_km, depth_km, high).max()
        )
        ax.annotate(
            _caption(row, name),
            (edge, middle_km),
            (-10 if leftward else 10, 0),
            textcoords="offset points",
            horizontalalignment="right" if leftward else "left",
            verticalalignment="center",
            fontsize=9,
        )
    ax.set(ylim=(depth_km[-1], depth_km[0]), xlabel="Vs (km/s)", ylabel=depth_label(posterior))
    ax.legend(loc="upper right", fontsize=8, frameon=False)
    return ax


def depth_label(result: xr.Dataset | xr.DataTree) -> str:
    """Of a stack or a posterior. Depths are apparent unless a tomography covers nearly all the rays."""
    return _DEPTH_LABELS[depths_are_corrected(result)]


def _caption(row: pd.Series, name: str) -> str:
    if not row[f"detected_{name}"]:
        return f"{name} not detected"
    lines = [
        f"{one.kind} {one.text(row[key])} ± {one.text(row[f'{key}_total'])} {one.unit}".replace(" %", "%")
        for key, one in of_discontinuities(name).items()
    ]
    return "\n".join(lines if row["reliable_contrast"] else [*lines, "(contrast unreliable)"])


def _new_axes(count: int) -> list[Axes]:
    from matplotlib import pyplot

    size = (max(2.4 * count, 5), 6)
    return list(
        pyplot.subplots(1, count, sharey=True, squeeze=False, figsize=size, layout="constrained")[1][0]
    )
