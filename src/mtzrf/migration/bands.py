"""The band-pass filters of the stack."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from mtzrf.receiver import FREQUENCY_HZ

_NEGLIGIBLE_GAIN = 1e-3


def band_filters(low_hz: float, high_hz: Sequence[float]) -> NDArray[np.float64]:
    """Gains [band, frequency] at the first of `FREQUENCY_HZ`, as far as any band passes anything.

    Each is a Butterworth filter run forwards and backwards. The low corner has only two poles, so that the
    crust's large arrivals have stopped ringing by the time of the 410.
    """
    frequency = FREQUENCY_HZ[max(high_hz) * _NEGLIGIBLE_GAIN ** (-1 / 8) > FREQUENCY_HZ]
    high_pass = frequency**4 / (frequency**4 + low_hz**4)
    return high_pass / (1 + (frequency / np.array(high_hz)[:, None]) ** 8)
