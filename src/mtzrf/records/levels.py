"""What a cut record shows of itself: when its P arrives, and how loud each component is."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mtzrf.records.window import SAMPLE_INTERVAL_S, TIME_S
from mtzrf.workflow.kernels import kernel

Floats = NDArray[np.float64]

BODY_WAVE_HZ = (0.12, 1.0)  # above the tilt that makes one horizontal noisier than the other
LONG_PERIOD_HZ = (0.03, 0.12)  # where direct P feels the whole crust, and little of its cover
SAME_DELAY_S = 5.0  # the mantle and the picks of onsets scatter by a few seconds

_FEWEST = 3  # two could agree by chance
_CRUST_VS_KM_S = 3.7  # ak135's crust has 3.46 and 3.85
_P = int(np.searchsorted(TIME_S, 0))
_SECOND = round(1 / SAMPLE_INTERVAL_S)
_ONSET = 9.0  # in power. Noise seldom grows threefold in amplitude from one window to the next.
_ARRIVAL = 4.0  # in power: the least signal-to-noise that is used by default


class Levels(NamedTuple):
    """By record. Each covariance is between Z, R and T."""

    noise: Floats
    direct: Floats
    """Of P and its first half minute."""
    signal: Floats
    """Of P and its coda."""
    delay_s: Floats
    """Zero if P is clear and near its predicted time; otherwise that of the first clear arrival, or NaN."""

    def direct_p(self, slowness_s_km: ArrayLike) -> Floats:
        """The horizontal motion that goes with the vertical, as a multiple of that on a half-space of crust."""
        with np.errstate(all="ignore"):
            ratio = np.hypot(self.direct[:, 0, 1], self.direct[:, 0, 2]) / self.direct[:, 0, 0]
        return ratio / np.tan(2 * np.arcsin(_CRUST_VS_KM_S * np.asarray(slowness_s_km)))

    def along(self, axes: Floats) -> tuple[Floats, Floats]:
        """The noise and the signal along two axes [record, axis, ZRT], as multiples of those on the vertical.

        They are NaN for a synthetic with no noise: what comes before its P is next to nothing, or a copy of P.
        """
        with np.errstate(all="ignore"):
            noise, signal = (
                np.sqrt(np.abs(np.einsum("nai,nij,naj->na", axes, power, axes)) / power[:, :1, 0])
                for power in (self.noise, self.signal)
            )
            power = np.einsum("nii->ni", self.noise)
            is_copy = self.noise[:, 0, 1] ** 2 > 0.95 * power[:, 0] * power[:, 1]
        is_silent = is_copy | (power[:, 0] <= 1e-8 * self.signal[:, 0, 0])
        return np.where(is_silent[:, None], np.nan, noise), signal


def measure(zrt: Floats, valid: list[slice], band_hz: tuple[float, float] = BODY_WAVE_HZ) -> Levels:
    """Of records on `TIME_S`, each of which has samples over its slice."""
    spans = np.array([(part.start, part.stop) for part in valid], np.int64).reshape(-1, 2)
    sections = np.array([two_poles(band_hz[0], is_low_pass=False), two_poles(band_hz[1], is_low_pass=True)])
    powers, delays = _measure(zrt, spans, sections)
    return Levels(powers[0], powers[1], powers[2], delays * SAMPLE_INTERVAL_S)


def shared_delay_s(delay_s: Floats) -> float:
    """The delay that at least three of these records show, if they are most of those that show any; or zero."""
    known = delay_s[np.isfinite(delay_s)]
    middle_s = float(np.median(known)) if len(known) else 0.0
    agree = (known != 0) & (np.abs(known - middle_s) < SAME_DELAY_S)
    return middle_s if agree.sum() >= _FEWEST and agree.mean() > 0.5 else 0.0


def off_time(delay_s: float) -> str:
    return f"{abs(delay_s):.0f} s {'after' if delay_s > 0 else 'before'} the predicted P"


def two_poles(corner_hz: float, *, is_low_pass: bool) -> Floats:
    """A Butterworth filter by the bilinear transform: b0, b1, a1 and a2. Its b2 is its b0."""
    k = math.tan(math.pi * corner_hz * SAMPLE_INTERVAL_S)
    b0, b1 = (k**2, 2 * k**2) if is_low_pass else (1.0, -2.0)
    return np.array([b0, b1, 2 * (k**2 - 1), 1 - math.sqrt(2) * k + k**2]) / (1 + math.sqrt(2) * k + k**2)


@kernel(fastmath={"contract"})
def _measure(zrt: Floats, spans: NDArray[np.int64], sections: Floats) -> tuple[Floats, Floats]:
    powers, delays = np.zeros((3, len(zrt), 3, 3)), np.zeros(len(zrt))
    filtered, energy = np.empty((3, zrt.shape[2])), np.zeros(zrt.shape[2] + 1)
    for record in range(len(zrt)):
        first, stop = spans[record, 0], min(spans[record, 1], _P + 90 * _SECOND)
        _filter(zrt[record], first, stop, sections, filtered)
        first += 3 * _SECOND  # while the filter settles
        _covariance(filtered, first, _P - 7 * _SECOND, powers[0, record])
        _covariance(filtered, _P - 3 * _SECOND, _P + 35 * _SECOND, powers[1, record])
        _covariance(filtered, _P - 2 * _SECOND, stop, powers[2, record])
        energy[first] = 0.0
        for i in range(first, stop):
            energy[i + 1] = energy[i] + filtered[0, i] ** 2
        delays[record] = _delay(energy, first, stop)
    return powers, delays


@kernel(fastmath={"contract"})
def _filter(x: Floats, first: int, stop: int, sections: Floats, out: Floats) -> None:
    """Causal, so that no signal leaks into the noise. The three rows go together, which is quicker than in turn."""
    source = x
    for n in range(2):
        b0, b1, a1, a2 = sections[n]
        z0, r0, t0 = source[:, first]
        z1 = z2 = r1 = r2 = t1 = t2 = 0.0
        for i in range(first, stop):
            z, r, t = source[0, i] - z0, source[1, i] - r0, source[2, i] - t0
            zo, ro, to = b0 * z + z1, b0 * r + r1, b0 * t + t1
            z1, r1, t1 = b1 * z + z2 - a1 * zo, b1 * r + r2 - a1 * ro, b1 * t + t2 - a1 * to
            z2, r2, t2 = b0 * z - a2 * zo, b0 * r - a2 * ro, b0 * t - a2 * to
            out[0, i], out[1, i], out[2, i] = zo, ro, to
        source = out


@kernel(fastmath={"reassoc", "contract"})
def _covariance(x: Floats, first: int, stop: int, out: Floats) -> None:
    for a in range(3):
        for b in range(a + 1):
            one, other, total = x[a, first:stop], x[b, first:stop], 0.0
            for i in range(len(one)):
                total += one[i] * other[i]
            out[a, b] = out[b, a] = total / len(one)


@kernel()
def _delay(energy: Floats, first: int, stop: int) -> float:
    """In samples, from the running sum of the vertical's power."""
    span = energy, first, stop
    at_p = max(_power(*span, _P, -2, 10), _power(*span, _P, -2, 20))
    if at_p >= _ARRIVAL * max(_power(*span, _P, -15, -6), _power(*span, _P, -100, -7)):
        return 0.0
    onset, best = _P, _ONSET
    for i in range(first + 8 * _SECOND, stop - 8 * _SECOND):
        if best > _ONSET and i > onset + 8 * _SECOND:
            break
        ratio = _power(*span, i, 0, 8) / _power(*span, i, -30, 0)
        ratio *= min((i - first) / (30 * _SECOND), 1.0)  # a few cycles of noise are often quiet by chance
        if ratio > best:
            onset, best = i, ratio
    if best == _ONSET:
        return np.nan
    # The deconvolution's window holds a P that is a little early, or later still. What is far weaker than the
    # waves at the predicted time is a foreshock.
    delay_s = (onset - _P) // _SECOND
    is_early = delay_s < -7 and at_p < _ARRIVAL * _power(*span, _P, max(delay_s, -15), -5)
    return float(onset - _P) if is_early or delay_s > 12 else 0.0


@kernel()
def _power(energy: Floats, first: int, stop: int, at: int, from_s: int, to_s: int) -> float:
    start, end = max(at + from_s * _SECOND, first), min(at + to_s * _SECOND, stop)
    return (energy[end] - energy[start]) / (end - start)
