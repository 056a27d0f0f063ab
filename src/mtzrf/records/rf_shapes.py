"""What the samples alone say of a receiver function: whether it is one, and of which component and scale."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

TAIL_FROM_S, TAIL_STEP_S = 30.0, 5.0
LONGEST_TAIL_S = 110.0  # a window that is longer has room for a source of 30 s after the 660's conversion

_DIRECT = 5  # of the means in `Shape.start`, up to 1.5 s: sediment delays the peak
_SILENT = 3e-4  # of the peak; a Gaussian with a = 1 has fallen below this 3 s before its centre
_WHITE = 4.0  # the most by which the bands of a white spectrum differ
_GAUSSIAN_BANDS_HZ = (0.2, 0.8), (1.0, 1.5), (1.7, 2.1), (2.3, 2.7)


class Shape(NamedTuple):
    """The little that the index keeps of a trace. It is all zero for one that is too short or not finite."""

    start: tuple[float, ...] = (0.0,) * 22  # means over 1 s, centred on -0.5 s, 0 s and so on to 10 s
    area: float = 0.0  # from -2 to +2.5 s
    upright: float = 0.0  # evidence, in units of its noise, that conversions from the crust are positive
    tail: tuple[float, ...] = ()  # median sizes in steps from `TAIL_FROM_S`, unless it ends late

    @property
    def direct(self) -> float:
        return direct_of(self.start)


def direct_of(start: Sequence[float]) -> float:
    """The direct P in a `Shape.start`, with its sign."""
    return max(start[:_DIRECT], key=abs)


def dominance(start: Sequence[float]) -> float:
    """The direct P, with its sign, over the largest later arrival. The flank of a broad pulse is no arrival."""
    turns = (
        abs(start[i])
        for i in range(_DIRECT, len(start) - 1)
        if (start[i] - start[i - 1]) * (start[i] - start[i + 1]) >= 0
    )
    direct = direct_of(start)
    return direct and direct / max(*turns, abs(start[-1]), 1e-6 * abs(direct))


def shape_of(samples: NDArray[Any], rate_hz: float, lead_s: float) -> Shape:
    """Velocity rises with depth, so the first seconds have a positive mean, and the Moho's conversion is positive.

    Sediment or a filter can spoil either sign, so only what both show counts as upright.
    """
    end_s = len(samples) / rate_hz - lead_s
    if not (lead_s >= 0 and end_s >= 60):
        return Shape()
    edges = np.clip((lead_s + np.arange(-3, 60.1, 0.5)) * rate_hz, 0, len(samples))
    area = (
        np.interp(edges, np.arange(len(samples) + 1), np.append(0, np.cumsum(samples, dtype=float))) / rate_hz
    )
    means = area[2:] - area[:-2]  # over 1 s, centred on -2.5 s, -2 s and so on
    crust, noise = means[9:26], means[55:].std() + 1e-3 * np.abs(means).max()
    signs = np.array([crust.max() + crust.min(), (area[24] - area[0]) / 3]) / max(noise, 1e-300)
    # A dead or turned horizontal leaves much of the direct P in Q, and both signs would be of its side lobes.
    is_clear = signs.prod() > 0 and np.abs(means[4:7]).max() < 1.5 * np.abs(crust[3:]).max()
    upright = signs[np.abs(signs).argmin()] if is_clear else 0.0

    tail: list[float] = []
    if end_s < LONGEST_TAIL_S and (step := round(TAIL_STEP_S * rate_hz)):
        late = np.abs(samples[round((lead_s + TAIL_FROM_S) * rate_hz) :])
        tail = np.median(late[: len(late) // step * step].reshape(-1, step), axis=1).tolist()
    return Shape(tuple(means[4:26].tolist()), float(area[11] - area[2]), float(upright), tuple(tail))


def is_deconvolved(samples: NDArray[Any], rate_hz: float, lead_s: float, peak: float) -> bool:
    """Whether a trace is as no raw record: silent well before P, or an even pulse that is centred on P.

    The ground is never still, and a raw P wave begins at its onset.
    """
    onset, second = round(lead_s * rate_hz), round(rate_hz)
    if lead_s >= 2 and np.abs(samples[: math.ceil(0.4 * onset)]).max() < _SILENT * peak:
        return True
    near = samples[max(onset - second // 4, 0) : onset + second // 4 + 1]
    if not len(near) or near.max() < 0.7 * peak:
        return False
    centre = max(onset - second // 4, 0) + int(near.argmax())
    reach = min(second, centre, len(samples) - 1 - centre)
    pulse = samples[centre - reach : centre + reach + 1].astype(float)
    return bool(reach > 1 and pulse @ pulse[::-1] > 0.9 * pulse @ pulse)


def against_gaussian(samples: NDArray[Any], rate_hz: float, width: float) -> int:
    """0 if a trace is spikes under the Gaussian exp(-ω² / 4 width²); -1 if it has been filtered further, else 1.

    The spectrum of spikes is roughly white.
    """
    hz = np.fft.rfftfreq(len(samples), 1 / rate_hz)
    inside = [(low <= hz) & (hz <= high) for low, high in _GAUSSIAN_BANDS_HZ if high < rate_hz / 2]
    if len(inside) < 3 or not all(band.any() for band in inside):
        return 1
    along = np.linspace(-1, 1, len(samples))
    spectrum = np.abs(np.fft.rfft(samples * np.sin(np.pi / 2 * np.minimum(20 * (1 - np.abs(along)), 1)) ** 2))
    levels = [np.mean(spectrum[band] * np.exp((np.pi * hz[band] / width) ** 2)) for band in inside]
    if max(levels) < _WHITE * min(levels):
        return 0
    # A water level, too, can leave less than the Gaussian does, but never silence between the arrivals.
    is_sparse = np.mean(np.abs(samples) < 1e-3 * np.abs(samples).max()) > 0.1
    return -1 if is_sparse and _WHITE * min(levels[2:]) < levels[0] else 1
