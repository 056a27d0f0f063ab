"""The figures of one array, as the output folder holds them."""

from collections.abc import Callable
from itertools import product

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from mtzrf.drawing.style import DATA, FAINT, MODEL, TRUTH, new_figure
from mtzrf.figures.checks import checks_page
from mtzrf.figures.crust import crust_page
from mtzrf.figures.fit import depth_label, plot_fit, plot_profile, plot_stack
from mtzrf.figures.splitting import splitting_page
from mtzrf.inversion.posterior import quantities_of
from mtzrf.models.quantities import DERIVED, Quantity, estimated

_MOST_POINTS = 400  # of one chain's trace


def _parameters(posterior: xr.DataTree) -> dict[str, Quantity]:
    """What the model reports, but for what only repeats two of the others."""
    return {name: quantity for name, quantity in quantities_of(posterior).items() if name not in DERIVED}


def _traces_page(posterior: xr.DataTree) -> Figure:
    """Each chain's distribution and its trace. Chains that agree lie over each other."""
    title = "{array}: R-hat {rhat_max:.3f}, effective sample size {ess_min:.0f}".format_map(posterior.attrs)
    quantities = _parameters(posterior)
    figure = new_figure(10, max(1 + len(quantities), 8), title)
    figure.set_layout_engine("none")
    layout = {"left": 0.06, "right": 0.98, "bottom": 0.05, "top": 0.94, "hspace": 0.35, "wspace": 0.1}
    axes = figure.subplots(len(quantities), 2, squeeze=False, width_ratios=(1, 3), gridspec_kw=layout)
    for (left, right), (name, quantity) in zip(axes, quantities.items(), strict=True):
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
    return figure


def _pairs_page(posterior: xr.DataTree) -> Figure:
    """The joint distribution of every pair of quantities, as tiles. A tilted cloud is a trade-off."""
    quantities = _parameters(posterior)
    draws = [posterior.children["posterior"].dataset[name].values.ravel() for name in quantities]
    ranges = [np.quantile(values, [0.002, 0.998]) + np.array([-1e-9, 1e-9]) for values in draws]
    count, inset = len(draws), np.array([0.04, 0.96])
    figure = new_figure(
        max(count + 1, 6), max(count + 0.5, 6), f"{posterior.attrs['array']}: pairs of parameters"
    )
    ax = figure.subplots()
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
    return figure


def _predictive_page(posterior: xr.DataTree) -> Figure:
    """The broadest band beside stacks drawn from the model and its noise. It should look like one of them."""
    observed = posterior.children["observed_data"].dataset["amplitude"]
    replicas = (
        posterior.children["posterior_predictive"].dataset["amplitude"].values.reshape(-1, observed.size)
    )
    figure = new_figure(10, 4, f"{posterior.attrs['array']}: posterior predictive check")
    ax = figure.subplots()
    lines = ax.plot(observed["depth_km"], replicas[::4].T, color=MODEL, linewidth=0.5, alpha=0.25)
    (data,) = ax.plot(observed["depth_km"], observed, color=DATA)
    ax.legend([data, lines[0]], ["stack", "posterior predictive draws"], frameon=False)
    ax.set(xlabel=depth_label(posterior), ylabel="amplitude (R/Z)")
    ax.margins(x=0)
    return figure


def recovery_page(array: str, table: pd.DataFrame) -> Figure:
    """Each true value beside its estimate and 90% interval, against the true width."""
    width_km = table["width_410_km_true"]
    quantities = [
        item for item in estimated(table).items() if f"{item[0]}_true" in table and item[0] not in DERIVED
    ]
    figure = new_figure(10, 8, f"{array}: known mantles through this array's rays and noise")
    axes = figure.subplots(len(quantities) // 3, 3, sharex=True)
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
    return figure


def _stack_page(name: str, stack: xr.Dataset) -> Figure:
    figure = new_figure(10, 6, f"{name}: {_counts(stack)}")
    plot_stack(stack, figure.subplots(1, stack.sizes["high_hz"], sharey=True, squeeze=False)[0].tolist())
    return figure


def _fit_page(posterior: xr.DataTree) -> Figure:
    figure = new_figure(10, 6, f"{posterior.attrs['array']}: {_counts(posterior)}")
    bands = posterior["fit"].sizes["high_hz"]
    plot_fit(posterior, figure.subplots(1, bands, sharey=True, squeeze=False)[0].tolist())
    return figure


def _profile_page(posterior: xr.DataTree) -> Figure:
    figure = new_figure(5.5, 6, f"{posterior.attrs['array']}: Vs (± one standard deviation)")
    plot_profile(posterior, figure.subplots())
    return figure


def _counts(result: xr.Dataset | xr.DataTree) -> str:
    records, events, stations = (result.attrs[name] for name in ("n_rf", "n_events", "n_stations"))
    return (
        f"{records} receiver functions from {events} event{'s' * int(events > 1)} "
        f"at {stations} station{'s' * int(stations > 1)}"
    )


STACK_PAGES = {
    "stack.png": _stack_page,
    "checks.png": checks_page,
    "crust.png": crust_page,
    "splitting.png": splitting_page,
}
POSTERIOR_PAGES: dict[str, Callable[[xr.DataTree], Figure]] = {
    "fit.png": _fit_page,
    "profile.png": _profile_page,
    "traces.png": _traces_page,
    "pairs.png": _pairs_page,
    "predictive.png": _predictive_page,
}
