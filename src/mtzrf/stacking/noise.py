"""The noise of a stack: by bootstrap for its error band, as a covariance for the likelihood, and whitened."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from mtzrf.receiver.blocks import group_sums
from mtzrf.receiver.spectra import row_blocks

FEWEST_GROUPS = 5  # the scatter among fewer events or stations says too little
MOSTLY_MASKED = 0.05  # where less of the weight than this is clear of other phases, they show through

_FREQUENCY_HZ = np.arange(0.0, 2.4, 1 / 150) + 1 / 300  # a period over twice the stack's length in time
_REACH = 1.1  # times the highest corner, where the filter is down to a third


def bootstrap(
    sums: NDArray[np.float64], totals: NDArray[np.float64], draws: NDArray[np.float64]
) -> NDArray[np.float64]:
    """By how much Σ sums / Σ totals changes when each group, on the first axis, is drawn [resample, group] times."""
    drawn_total = np.tensordot(draws, totals, 1)
    return np.tensordot(draws, _residuals(sums, totals), 1) / np.where(drawn_total > 0, drawn_total, np.inf)


def jackknife(sums: NDArray[np.float64], totals: NDArray[np.float64]) -> NDArray[np.float64]:
    """Rows whose squares add up to the variance of Σ sums / Σ totals, by leaving out each group on the first axis."""
    total, count = totals.sum(axis=0), len(sums)
    # At a depth that one group holds nearly alone, the rest say nothing.
    changes = _residuals(sums, totals) / np.maximum(total - totals, 0.1 * total + np.finfo(float).tiny)
    rows = (changes - changes.mean(axis=0)) * np.sqrt((count - 1) / count)
    return np.asarray(np.linalg.qr(rows, mode="r")) if count > rows.shape[1] else rows


def _residuals(sums: NDArray[np.float64], totals: NDArray[np.float64]) -> NDArray[np.float64]:
    """What each group's sum has over its share of the whole."""
    total = totals.sum(axis=0)
    return sums - totals * sums.sum(axis=0) / np.where(total > 0, total, np.inf)


def covariance(
    errors: Callable[[slice], NDArray[np.float64]],
    share: NDArray[np.float64],
    groupings: list[NDArray[np.intp]],
    delay_s: NDArray[np.float64],
    thinning: NDArray[np.float64],
) -> NDArray[np.float64]:
    """The covariance in depth of a stack, from what each record adds to its error.

    `errors` gives those for some of the records. `share` is each record's part of the total weight, and each
    grouping numbers the records that may have noise in common. A few dozen events cannot give a full sample
    covariance, so the noise is taken as stationary in delay under an envelope, which is smooth but for the
    `thinning` that the masks cause. Single records give the shape of its spectrum; the sums over groups
    show, more coarsely, by how much shared noise raises it.
    """
    products = np.zeros((len(delay_s),) * 2)
    sums = [np.zeros((group.max() + 1, len(delay_s))) for group in groupings]
    for rows in row_blocks(len(share)):
        added = errors(rows)
        products += _products(added, share[rows])
        for total, group in zip(sums, groupings, strict=True):
            total += group_sums(added, group[rows], len(total))
    position = np.linspace(-1, 1, len(delay_s))
    variance = np.diag(products) / thinning**2
    variance = np.maximum(variance, 1e-6 * variance.max() + 1e-30)
    envelope = thinning * np.exp(np.polyval(np.polyfit(position, np.log(variance), 3), position) / 2)
    scale = np.outer(envelope, envelope)

    waves = np.exp(2j * np.pi * np.outer(delay_s, _FREQUENCY_HZ))
    coarse = _spectrum(products / scale, delay_s, waves, tapers=8)
    excess = np.ones_like(coarse)
    for total, group in zip(sums, groupings, strict=True):
        group_share = np.bincount(group, share).astype(np.float64)
        if np.count_nonzero(group_share) >= FEWEST_GROUPS:
            excess += _spectrum(_products(total, group_share) / scale, delay_s, waves, tapers=8) / coarse - 1
    power = _spectrum(products / scale, delay_s, waves, tapers=3) * np.maximum(excess, 1)
    return scale * ((waves * 2 * power * np.diff(_FREQUENCY_HZ)[0]) @ waves.conj().T).real


def _products(errors: NDArray[np.float64], share: NDArray[np.float64]) -> NDArray[np.float64]:
    """Σ e eᵀ, corrected for each row's pull on the mean from which it was measured."""
    scaled = errors / np.sqrt(np.maximum(1 - share[:, None], 0.01))
    return scaled.T @ scaled


def _spectrum(
    products: NDArray[np.float64], delay_s: NDArray[np.float64], waves: NDArray[np.complex128], tapers: int
) -> NDArray[np.float64]:
    """The two-sided power spectrum that goes with Σ e eᵀ, averaged over sine tapers."""
    span_s = delay_s[-1] - delay_s[0]
    waves = waves.T * np.gradient(delay_s)
    sines = np.sin(np.pi * np.outer(np.arange(1, tapers + 1), delay_s - delay_s[0]) / span_s)
    tapered = products * (sines.T @ sines) * 2 / (span_s * tapers)
    return np.maximum(((waves @ tapered) * waves.conj()).real.sum(axis=1), 1e-30)


def fitted_hz(high_hz: float, held_hz: float) -> float:
    """The corner to give `whiten`, for a filter's corner and records that hold nothing above some frequency."""
    return min(high_hz, held_hz / _REACH**2)


def whiten(
    delay_s: NDArray[np.float64],
    covariance: NDArray[np.float64],
    high_hz: float,
    trend_degree: int,
    least_sd: float = 0.0,
) -> NDArray[np.float64]:
    """Rows that give uncorrelated numbers of unit variance. They span the cosines that the filter passes, less a
    polynomial trend."""
    position = (delay_s - delay_s[0]) / (delay_s[-1] - delay_s[0])
    highest = round(2 * _REACH * high_hz * (delay_s[-1] - delay_s[0]))
    trend = np.polynomial.legendre.legvander(2 * position - 1, trend_degree)
    cosines = np.cos(np.pi * np.outer(position, np.arange(trend_degree + 1, highest + 1)))
    basis = np.linalg.qr(np.hstack([trend, cosines]))[0][:, trend_degree + 1 :]
    variance, axes = np.linalg.eigh(basis.T @ covariance @ basis)
    least = max(1e-4 * np.median(variance), least_sd**2, np.finfo(float).tiny)
    return (basis @ axes / np.sqrt(np.maximum(variance, least))).T
