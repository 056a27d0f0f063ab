"""Turn three channels into Z, R and T with one response, so that their ratios are the ground's."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from mtzrf.formats.metadata import Response
from mtzrf.records.batch import Component
from mtzrf.records.calibration import Reading
from mtzrf.records.directions import Directions, unit_vectors
from mtzrf.records.window import SAMPLE_INTERVAL_S, UnusableRecord
from mtzrf.workflow.kernels import kernel

Floats = NDArray[np.float64]

_FFT_LENGTH = 8192  # six times a record, so that a long-period filter does not wrap round
_MID_BAND_HZ = 0.2  # of the receiver functions
_GREATEST_BOOST = 100.0  # over the mid-band; more would only raise noise
# P moves the ground about 0.3 times as far along R as along Z.
_DEAD_RATIO = 0.02


def to_zrt(
    channels: Floats,
    components: tuple[Component, ...],
    directions: Directions,
    reading: Reading,
    p_index: int | None = None,
) -> None:
    """Change three rows of samples, in place, into detrended Z, R and T. With P's index, refuse a dead one."""
    axes = unit_vectors(directions.axes, components[0].ray.back_azimuth_deg + 180)
    vertical, responses = directions.vertical, reading.responses
    gains, sizes = [response.gain for response in responses], _detrend(channels)
    if not responses[0].shape == responses[1].shape == responses[2].shape:
        gains = [gains[vertical]] * 3
        for row in directions.horizontals:
            spectrum = np.fft.rfft(channels[row], _FFT_LENGTH) * _equaliser(
                responses[vertical], responses[row]
            )
            channels[row] = np.fft.irfft(spectrum)[: channels.shape[1]]
        sizes = _detrend(channels)
    if p_index is not None:
        levels = [size / abs(gain) for size, gain in zip(sizes.tolist(), gains, strict=True)]
        _require_alive(
            channels, levels, axes, vertical, [component.code for component in components], p_index
        )
    _unmix(channels, axes, np.array(gains))


@lru_cache(maxsize=512)
def _equaliser(target: Response, actual: Response) -> NDArray[np.complex128]:
    frequency_hz = np.fft.rfftfreq(_FFT_LENGTH, SAMPLE_INTERVAL_S)
    frequency_hz[0] = 1e-3 * frequency_hz[1]
    with np.errstate(all="ignore"):
        ratio = target.to_displacement(frequency_hz) / actual.to_displacement(frequency_hz)
    if not (np.isfinite(ratio).all() and ratio.all()):
        raise UnusableRecord("no station metadata", "a response cannot be evaluated")
    ceiling = _GREATEST_BOOST * abs(ratio[np.searchsorted(frequency_hz, _MID_BAND_HZ)])
    return ratio * np.minimum(1, ceiling / abs(ratio))


def _require_alive(
    channels: Floats, levels: list[float], axes: Floats, vertical: int, codes: list[str], p_index: int
) -> None:
    """Refuse a channel that shows far less than P must have given it."""
    loudest = max(levels)
    for row, (level, (up, radial, _)) in enumerate(zip(levels, axes.tolist(), strict=True)):
        least = _DEAD_RATIO * math.hypot(up, radial) * (loudest if row == vertical else levels[vertical])
        # Only a synthetic with no noise, or one made as Z and R, has nothing at all across the ray.
        flat = level == 0 and not codes[row].endswith("T") and _has_noise(channels[vertical], p_index)
        if flat or loudest == 0 or level + 1e-9 * loudest < least:
            raise UnusableRecord("dead channel", codes[row])


def _has_noise(samples: Floats, p_index: int) -> bool:
    before_p = samples[: p_index - round(10 / SAMPLE_INTERVAL_S)]
    return bool(np.diff(before_p).std() > 1e-4 * np.diff(samples).std())


@kernel(fastmath={"reassoc", "contract"})
def _detrend(channels: Floats) -> Floats:
    """Remove each row's least-squares line, and return the root mean square of what is left."""
    count = channels.shape[1]
    middle, sizes = (count - 1) / 2, np.empty(len(channels))
    for row in range(len(channels)):
        x, total, moment, power = channels[row], 0.0, 0.0, 0.0
        for i in range(count):
            total += x[i]
            moment += (i - middle) * x[i]
        mean, slope = total / count, 12 * moment / (count * (count**2 - 1.0))
        for i in range(count):
            x[i] -= mean + slope * (i - middle)
            power += x[i] ** 2
        size = math.sqrt(power / count)
        sizes[row] = size if size > 1e-12 * abs(mean) else 0.0  # a constant leaves rounding errors
    return sizes


@kernel()
def _unmix(channels: Floats, axes: Floats, gains: Floats) -> None:
    """Solve channels = gains * (axes @ motion) in place by Cramer's rule."""
    inverse = np.empty((3, 3))
    for row in range(3):
        a, b = axes[(row + 1) % 3], axes[(row + 2) % 3]
        for k in range(3):
            inverse[k, row] = a[(k + 1) % 3] * b[(k + 2) % 3] - a[(k + 2) % 3] * b[(k + 1) % 3]
    volume = axes[0, 0] * inverse[0, 0] + axes[0, 1] * inverse[1, 0] + axes[0, 2] * inverse[2, 0]
    for row in range(3):
        for k in range(3):
            inverse[k, row] /= volume * gains[row]
    for i in range(channels.shape[1]):
        first, second, third = channels[0, i], channels[1, i], channels[2, i]
        for k in range(3):
            channels[k, i] = inverse[k, 0] * first + inverse[k, 1] * second + inverse[k, 2] * third
