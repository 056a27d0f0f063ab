"""Receiver functions from delay to depth, each along its own converted rays."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.fft import irfft

from mtzrf.receiver import TRANSFORM_LENGTH
from mtzrf.receiver.blocks import group_sums
from mtzrf.receiver.spectra import row_blocks
from mtzrf.records import SAMPLE_INTERVAL_S
from mtzrf.workflow.kernels import kernel

DEPTH_KM = np.arange(228.0, 801.0, 2.0)  # a step is about 0.2 s, as the records' is
SEARCHED_KM = {410: (375.0, 445.0), 660: (615.0, 705.0)}  # the bounds of Glasgow (2022), Table 4.1


@dataclass(frozen=True)
class Moveout:
    """What is done to some receiver functions before they are weighted and summed. All of it is linear."""

    delay_s: NDArray[np.float64]
    """[record, depth]"""
    averaging_kernel: NDArray[np.float32]
    """[record, frequency]"""
    broadest: NDArray[np.float32]
    """The filter in which the direct P is measured."""

    def __call__(self, spectra: NDArray[np.complex64], filters: NDArray[np.float32]) -> NDArray[np.float64]:
        """Traces [record, band, depth] from the spectra of the records' receiver functions."""
        traces = irfft(self.without_direct_p(spectra)[:, None] * filters, TRANSFORM_LENGTH)
        return _resample(traces.astype(np.float32, copy=False), self.delay_s / SAMPLE_INTERVAL_S)

    def without_direct_p(self, spectra: NDArray[np.complex64]) -> NDArray[np.complex64]:
        """It is 15 times the size of P410s, so the side lobes of its averaging kernel would be much of the noise."""
        height = self.averaging_kernel @ self.broadest
        direct_p = spectra.real @ self.broadest / np.where(height > 0, height, np.inf)
        return spectra - direct_p[:, None] * self.averaging_kernel


class DepthTraces(NamedTuple):
    """The `records`, `traces` and `transverse` of every block, with the slownesses of a few of each record's rays."""

    records: pd.DataFrame
    traces: NDArray[np.float32]
    mask: NDArray[np.float32]
    transverse: NDArray[np.float32]
    slowness_s_km: NDArray[np.float64]

    def sums(
        self, values: NDArray[np.float32], weight: NDArray[np.float64], group: NDArray[np.intp], count: int
    ) -> NDArray[np.float64]:
        """In each of `count` groups, the sum of the values [record, depth], each times its mask and its weight."""
        parts = (
            group_sums(self.mask[rows] * values[rows], group[rows], count, weight[rows])
            for rows in row_blocks(len(group))
        )
        return sum(parts, np.zeros((count, len(DEPTH_KM))))


def toward_660(depth_km: NDArray[np.float64]) -> NDArray[np.float64]:
    """0 where the 410's scatter of delays holds, and 1 where the 660's does."""
    # The deepest 410 and the shallowest 660 of the thesis's bounds.
    return np.interp(depth_km, [445, 615], [0, 1])


@kernel()
def _resample(traces: NDArray[np.float32], position: NDArray[np.float64]) -> NDArray[np.float64]:
    """Six-point Lagrange interpolation. A straight line between samples would lose 3% at 0.5 Hz."""
    result = np.empty((traces.shape[0], traces.shape[1], position.shape[1]))
    for record in range(position.shape[0]):
        for j in range(position.shape[1]):
            k = int(position[record, j])
            x = position[record, j] - k
            a, b, c, d, e, f = x + 2, x + 1, x, x - 1, x - 2, x - 3
            left, middle, right = c * d * e * f / 120, a * b * e * f / 12, a * b * c * d / 120
            weights = -b * left, 5 * a * left, -d * middle, c * middle, -5 * f * right, e * right
            for band in range(traces.shape[1]):
                total = 0.0
                for tap in range(6):
                    total += weights[tap] * traces[record, band, k - 2 + tap]
                result[record, band, j] = total
    return result
