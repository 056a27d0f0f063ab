"""Which receiver functions enter the stack, and with what weight."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mtzrf.migration.moveout import DEPTH_KM, DepthTraces
from mtzrf.migration.settings import StackSettings
from mtzrf.receiver.blocks import group_sums
from mtzrf.receiver.spectra import row_blocks

_LEAST_COVERAGE = 0.05  # of the squared mask: with less, a record's variance says nothing of its noise
_JUDGED = np.s_[:, DEPTH_KM.searchsorted(250) :]  # above, much of the variance is the crust's multiples


def weigh(depth_traces: DepthTraces, settings: StackSettings) -> NDArray[np.float64]:
    """The weight of each trace in depth, or zero for an outlier.

    A trace is taken as the mean times its mask, plus noise. Noise is measured about the mean and not about
    zero, which would favour the traces whose noise cancels the conversions.
    """
    traces, mask = depth_traces.traces[_JUDGED], depth_traces.mask[_JUDGED]
    event = pd.factorize(depth_traces.records["event"])[0]
    coverage, kept = _coverage(mask), usable(depth_traces.mask)
    weight = np.zeros(len(traces))
    if not kept.any():
        return weight
    mean = np.zeros(traces.shape[1])
    for _ in range(3):
        variance = _variance(traces, mask, mean)[kept] / coverage[kept] + np.finfo(np.float32).tiny
        # Half the median is added because a variance from some 30 independent samples is itself noisy.
        weight[kept] = 1 / (variance / np.median(variance) + 0.5)
        total = np.einsum("i,iz,iz->z", weight, mask, mask)
        mean = np.einsum("i,iz,iz->z", weight, mask, traces) / np.where(total > 0, total, np.inf)

    outliers = int(settings.outlier_fraction * kept.sum())
    worst_first = np.flatnonzero(kept)[np.argsort(-variance, kind="stable")]
    weight[worst_first[:outliers]] = 0
    if settings.weighting == "equal":
        return (weight > 0).astype(float)
    # As many again fade in, so that nothing jumps when a record crosses the line.
    presence = (weight > 0).astype(float)
    presence[worst_first[outliers : 2 * outliers]] = np.arange(1, outliers + 1) / (outliers + 1)
    weight *= presence
    count = np.bincount(event, presence)
    shared = _correlation_within_events(traces, mask, mean, weight, event)
    return weight / (1 + shared * np.maximum(count[event] - 1, 0))


def usable(mask: NDArray[np.float32]) -> NDArray[np.bool_]:
    """Which records keep enough of their conversions, after the deconvolution, to be worth stacking."""
    return _coverage(mask[_JUDGED]) > _LEAST_COVERAGE


def _coverage(mask: NDArray[np.float32]) -> NDArray[np.float64]:
    return np.einsum("iz,iz->i", mask, mask, dtype=np.float64) / mask.shape[1]


def _variance(
    traces: NDArray[np.float32], mask: NDArray[np.float32], mean: NDArray[np.float64]
) -> NDArray[np.float64]:
    parts = [((traces[rows] - mask[rows] * mean) ** 2).mean(axis=1) for rows in row_blocks(len(traces))]
    return np.concatenate(parts)


def _correlation_within_events(
    traces: NDArray[np.float32],
    mask: NDArray[np.float32],
    mean: NDArray[np.float64],
    weight: NDArray[np.float64],
    event: NDArray[np.intp],
) -> float:
    """The mean correlation between the noise of two records of one event."""
    sums = np.zeros((event.max() + 1, traces.shape[1]))
    for rows in row_blocks(len(traces)):
        residual = traces[rows] - mask[rows] * mean
        size = np.linalg.norm(residual, axis=1, keepdims=True)
        unit = residual / np.where((weight[rows, None] > 0) & (size > 0), size, np.inf)
        sums += group_sums(unit, event[rows], len(sums))
    count = np.bincount(event, weight > 0)
    pairs = count @ (count - 1)
    return float(np.clip(((sums**2).sum() - count.sum()) / pairs, 0, 1)) if pairs else 0.0
