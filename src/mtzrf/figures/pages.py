"""Whole figures, as the output folder holds them."""

from collections.abc import Callable

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from mtzrf.drawing import new_figure
from mtzrf.figures.chains import plot_pairs, plot_predictive, plot_recovery, plot_traces, shown_parameters
from mtzrf.figures.checks import plot_crusts, plot_piercing_points, plot_slant_stack, plot_transverse
from mtzrf.figures.fit import plot_fit, plot_profile, plot_stack
from mtzrf.models.quantities import discontinuities_in


def _stack_page(name: str, stack: xr.Dataset) -> Figure:
    figure = new_figure(10, 6, f"{name}: {_counts(stack)}")
    plot_stack(stack, figure.subplots(1, stack.sizes["high_hz"], sharey=True, squeeze=False)[0].tolist())
    return figure


def _checks_page(name: str, stack: xr.Dataset) -> Figure:
    figure = new_figure(12, 9, f"{name}: checks")
    (upper_left, upper_right), (lower_left, lower_right) = figure.subplots(2, 2)
    plot_piercing_points(stack, upper_left)
    plot_crusts(stack, upper_right)
    plot_slant_stack(stack, lower_left)
    plot_transverse(stack, lower_right)
    return figure


def recovery_page(name: str, table: pd.DataFrame) -> Figure:
    figure = new_figure(10, 8, f"{name}: known mantles through this array's rays and noise")
    plot_recovery(table, figure.subplots(len(discontinuities_in(table)), 3, sharex=True))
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


def _traces_page(posterior: xr.DataTree) -> Figure:
    facts = posterior.attrs
    title = f"{facts['array']}: R-hat {facts['rhat_max']:.3f}, effective sample size {facts['ess_min']:.0f}"
    count = len(shown_parameters(posterior))
    figure = new_figure(10, max(1 + count, 8), title)
    figure.set_layout_engine("none")
    layout = {"left": 0.06, "right": 0.98, "bottom": 0.05, "top": 0.94, "hspace": 0.35, "wspace": 0.1}
    plot_traces(posterior, figure.subplots(count, 2, squeeze=False, width_ratios=(1, 3), gridspec_kw=layout))
    return figure


def _pairs_page(posterior: xr.DataTree) -> Figure:
    size_in = max(len(shown_parameters(posterior)) + 1, 6)
    figure = new_figure(size_in, size_in - 0.5, f"{posterior.attrs['array']}: pairs of parameters")
    plot_pairs(posterior, figure.subplots())
    return figure


def _predictive_page(posterior: xr.DataTree) -> Figure:
    figure = new_figure(10, 4, f"{posterior.attrs['array']}: posterior predictive check")
    plot_predictive(posterior, figure.subplots())
    return figure


def _counts(result: xr.Dataset | xr.DataTree) -> str:
    return "{n_rf} receiver functions from {n_events} events at {n_stations} stations".format_map(
        result.attrs
    )


STACK_PAGES = {"stack.png": _stack_page, "checks.png": _checks_page}
POSTERIOR_PAGES: dict[str, Callable[[xr.DataTree], Figure]] = {
    "fit.png": _fit_page,
    "profile.png": _profile_page,
    "traces.png": _traces_page,
    "pairs.png": _pairs_page,
    "predictive.png": _predictive_page,
}
