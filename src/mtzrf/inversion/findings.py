"""What a posterior does and does not support, in numbers and in words."""

import math
from collections.abc import Iterator, Mapping

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from mtzrf.inversion.model import DISCONTINUITIES
from mtzrf.inversion.settings import PriorSettings
from mtzrf.sampling.convergence import LARGEST_RHAT, SMALLEST_ESS, Convergence
from mtzrf.stacking.noise import FEWEST_GROUPS

Quantities = Mapping[str, NDArray[np.float64]]

FEWEST_RECORDS = 20
# What Kass & Raftery (1995) call very strong. Less will not do, since the noise is measured from few events.
STRONG_EVIDENCE = 150.0

_ABSENT_PCT = 0.2
_POOR_FIT = 1.8


def bayes_factor(contrast_pct: NDArray[np.float64], prior_contrast_pct: NDArray[np.float64]) -> float:
    """How much likelier the data are with a discontinuity than without, meaning a contrast under 0.2%.

    The model without it lies inside the prior, so this is the posterior odds over the prior odds. One draw
    is added to each side; or less, if a generous normal distribution says so, where a short chain has none without it.
    """

    def odds(draws: NDArray[np.float64]) -> float:
        absent = np.count_nonzero(draws < _ABSENT_PCT)
        tail = (
            draws.size
            * math.erfc((draws.mean() - _ABSENT_PCT) / (1.5 * math.sqrt(2) * draws.std() + 1e-9))
            / 2
        )
        return (draws.size - absent + 1) / (absent + 1 if absent else np.clip(tail, 1e-6, 1))

    return odds(contrast_pct) / odds(prior_contrast_pct)


def too_few(count: int) -> str:
    """The warning for an array with this many receiver functions."""
    return (
        f"Too few records to see the transition zone: {count} usable, where {FEWEST_RECORDS} is the least and "
        "hundreds are usual. The result is inconclusive."
    )


def about_the_data(
    stack: xr.Dataset, detected: Mapping[int, bool], evidence: Mapping[int, float], hidden: Mapping[int, bool]
) -> Iterator[str]:
    """Warnings of too little data, and of discontinuities that they do not show."""
    if stack.attrs["n_rf"] < FEWEST_RECORDS:
        yield too_few(stack.attrs["n_rf"])
        return
    if not (detected[410] or detected[660]):
        yield "The result is inconclusive: neither the 410 nor the 660 stands out from the noise."
    for name in DISCONTINUITIES:
        if hidden[name]:
            yield (
                f"The {name} is not measured: PP, PcP or a depth phase crosses its depths in nearly every record. "
                "Add events at other distances."
            )
        elif not detected[name]:
            yield (
                f"The {name} is not detected (Bayes factor {evidence[name]:.2g}, where {STRONG_EVIDENCE:g} is "
                "needed): its depth and width are not measurements, and its contrast is an upper limit."
            )
    if stack.attrs["n_events"] < FEWEST_GROUPS:
        yield (
            f"With under {FEWEST_GROUPS} events, the noise that records of one event share cannot be "
            "measured, so the error bars may be too small."
        )


def about_the_chains(convergence: Convergence, noise_scale: float) -> Iterator[str]:
    """Warnings of chains that disagree, and of a model that fits badly."""
    if not convergence.reached:
        yield (
            f"The chains have not converged (R-hat {convergence.rhat_max:.3f}, effective sample size "
            f"{convergence.ess_min:.0f}; wanted under {LARGEST_RHAT} and over {SMALLEST_ESS:.0f}): "
            "raise inversion.max_steps."
        )
    if noise_scale > _POOR_FIT:
        yield (
            f"The model fits badly: the residual is {noise_scale:.1f} times the stack's noise. The error bars "
            "have grown to match, but what is not modelled may bias the result: see the figure of the fit."
        )


def about_the_bounds(draws: Quantities, prior: PriorSettings, detected: Mapping[int, bool]) -> Iterator[str]:
    """Warnings of estimates that a bound of the prior has cut."""
    for name in (name for name in DISCONTINUITIES if detected[name]):
        for bound in _bounds_met(draws[f"depth_{name}_km"], getattr(prior, f"depth_{name}_km")):
            yield f"The {name}'s depth leans on the prior bound of {bound:g} km: widen inversion.prior.depth_{name}_km."
        width_km = draws[f"width_{name}_km"]
        met = _bounds_met(width_km, prior.width_km)
        if len(met) == 2:
            yield f"The {name}'s width is not resolved: it reaches both bounds of the prior."
        elif met == [prior.width_km[0]]:
            yield f"The {name}'s width is only an upper limit: under {np.quantile(width_km, 0.95):.0f} km."
        elif met:
            yield f"The {name}'s width leans on the prior bound of {met[0]:g} km, so it is only a lower limit."
        vs = [draws[f"vs_{side}_{name}_km_s"] for side in ("top", "bottom")]
        for bound in sorted({bound for side in vs for bound in _bounds_met(side, prior.vs_km_s)}):
            yield f"Vs at the {name} leans on the prior bound of {bound:g} km/s: widen inversion.prior.vs_km_s."


def _bounds_met(draws: NDArray[np.float64], bounds: tuple[float, float]) -> list[float]:
    """The bounds at which the density is still a fifth of its peak, as a Gaussian's is at the ends of 93% of it."""
    step = max(float(np.std(draws)) / 3, 1e-9)
    ordered = np.sort(draws, axis=None)
    peak = (np.searchsorted(ordered, ordered + step) - np.arange(ordered.size)).max()
    return [bound for bound in bounds if np.count_nonzero(np.abs(ordered - bound) < step) > peak / 5]
