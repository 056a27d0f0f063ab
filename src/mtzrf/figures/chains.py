"""Diagnostics of the chains and of the noise model, and the resolution test."""

from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from numpy.typing import NDArray

from mtzrf.drawing import DATA, FAINT, MODEL, TRUTH
from mtzrf.figures.fit import depth_label
from mtzrf.inversion.summary import quantities_of
from mtzrf.models.quantities import THICKNESS, Quantity, estimated

_MOST_POINTS = 400  # of one chain's trace


def shown_parameters(posterior: xr.DataTree) -> dict[str, Quantity]:
    """What the model reports, but for the thickness, which only repeats two depths."""
    return {name: quantity for name, quantity in quantities_of(posterior).items() if quantity != THICKNESS}


def plot_traces(posterior: xr.DataTree, axes: NDArray[Any]) -> NDArray[Any]:
    """On axes [parameter, 2], each chain's distribution and its trace. Chains that agree lie over each other."""
    for (left, right), (name, quantity) in zip(axes, shown_parameters(posterior).items(), strict=True):
        draws = posterior.children["posterior"].dataset[name].values
        edges, every = np.histogram_bin_edges(draws, 30), 1 + draws.shape[1] // _MOST_POINTS
        for chain in draws[:10]:
            left.plot((edges[:-1] + edges[1:]) / 2, np.histogram(chain, edges)[0], linewidth=0.8)
            right.plot(np.arange(len(chain))[::every], chain[::every], linewidth=0.4, alpha=0.7)
        left.set(yticks=[], ylim=(0, None))
        left.set_ylabel(quantity.short_label.replace(" ", "\n", 1), fontsize=8)
        right.margins(x=0)
        for ax in (left, right):
            ax.tick_params(labelsize=7)
    axes[-1, 1].set_xlabel("draw")
    return axes


def plot_pairs(posterior: xr.DataTree, ax: Axes) -> Axes:
    """The joint distribution of every pair of quantities, as tiles. A tilted cloud is a trade-off."""
    quantities = shown_parameters(posterior)
    draws = [posterior.children["posterior"].dataset[name].values.ravel() for name in quantities]
    ranges = [np.quantile(values, [0.002, 0.998]) + np.array([-1e-9, 1e-9]) for values in draws]
    count, inset = len(draws), np.array([0.04, 0.96])
    # One axes holds all the tiles, since 45 of them would take seconds to lay out.
    for row, column in product(range(count), repeat=2):
        if row == column:
            height = np.histogram(draws[row], 30, tuple(ranges[row]))[0]
            edges = column + np.linspace(inset[0], inset[1], 31)
            ax.stairs(
                -row + inset[0] + 0.9 * height / height.max(), edges, baseline=-row + inset[0], color=MODEL
            )
        elif row > column:
            counts = np.histogram2d(draws[row], draws[column], 24, [ranges[row], ranges[column]])[0]
            ax.imshow(counts, cmap="Oranges", origin="lower", extent=(*(column + inset), *(inset - row)))
    labels = [
        f"{one.short_label}\n{one.text(low)} to {one.text(high)}"
        for one, (low, high) in zip(quantities.values(), ranges, strict=True)
    ]
    ax.set_xticks(np.arange(count) + 0.5, [label.replace(" ", "\n", 1) for label in labels], fontsize=8)
    ax.set_yticks(0.5 - np.arange(count), labels, fontsize=8)
    ax.set(xlim=(0, count), ylim=(1 - count, 1), frame_on=False)
    ax.tick_params(length=0)
    return ax


def plot_predictive(posterior: xr.DataTree, ax: Axes) -> Axes:
    """The broadest band beside stacks drawn from the model and its noise. It should look like one of them."""
    observed = posterior.children["observed_data"].dataset["amplitude"]
    replicas = (
        posterior.children["posterior_predictive"].dataset["amplitude"].values.reshape(-1, observed.size)
    )
    lines = ax.plot(observed["depth_km"], replicas[::4].T, color=MODEL, linewidth=0.5, alpha=0.25)
    (data,) = ax.plot(observed["depth_km"], observed, color=DATA)
    ax.legend([data, lines[0]], ["stack", "posterior predictive draws"], frameon=False)
    ax.set(xlabel=depth_label(posterior), ylabel="amplitude (R/Z)")
    ax.margins(x=0)
    return ax


def plot_recovery(table: pd.DataFrame, axes: NDArray[Any]) -> NDArray[Any]:
    """On axes [discontinuity, 3], each true value beside its estimate and 90% interval, against the true width."""
    width_km = table["width_410_km_true"]
    quantities = [item for item in estimated(table).items() if item[1] != THICKNESS]
    for ax, (name, quantity) in zip(axes.flat, quantities, strict=True):
        colours = np.where(table[f"detected_{quantity.discontinuities[0]}"], MODEL, FAINT)
        ax.vlines(width_km, table[f"{name}_lo"], table[f"{name}_hi"], colors=colours)
        ax.scatter(width_km, table[name], color=colours, zorder=3)
        ax.scatter(width_km, table[f"{name}_true"], marker="_", s=300, color=TRUTH, zorder=2)
        ax.set(ylabel=quantity.short_label, xticks=width_km)
        ax.margins(x=0.1)
    for ax in axes[-1]:
        ax.set_xlabel("true width (km)")
    keys = {"truth": (TRUTH, "_"), "estimate, 90% interval": (MODEL, "o"), "not detected": (FAINT, "o")}
    for label, (colour, marker) in keys.items():
        axes[0, 1].scatter([], [], color=colour, marker=marker, label=label)
    axes[0, 1].legend(fontsize=8, frameon=False, loc="upper left")
    return axes
