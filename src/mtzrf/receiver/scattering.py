"""How much of the vertical was scattered near its station, and so has no conversions.

Such energy is in the divisor of a receiver function and not in its radial, so it lowers every arrival by its share.
The beam of the other stations' verticals is free of it. Direct P measured against that beam (an instrumental variable)
therefore has its true size, and the ratio of the two measurements is the share that is not scattered.

The coherence between stations would not do: waves that leave the source differently for each station lower that too,
and yet they convert.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mtzrf.earth import distance_deg
from mtzrf.receiver.deconvolution import Windowed, power, smooth
from mtzrf.receiver.spectra import FREQUENCY_HZ

Floats = NDArray[np.float64]
Spectra = NDArray[np.complex64]

BEAM_FREQUENCIES = int(np.searchsorted(FREQUENCY_HZ, 0.7))  # as far as the usual bands of a stack reach

_HZ = FREQUENCY_HZ[:BEAM_FREQUENCIES]
# Direct P is measured in bins that span about 4 s of lag. What follows it sooner is the site's own response, which the
# radial shares; wider bins would take more of a sediment's for scattering.
_CENTRES_HZ = np.arange(0.08, 0.6, 0.06)
_BINS = np.cos(np.pi / 2 * np.clip((_HZ - _CENTRES_HZ[:, None]) / 0.12, -1, 1)) ** 2
_BINS = (_BINS * np.interp(_HZ, [0.02, 0.05], [0, 1])).astype(np.float32)
# The share is linear between two frequencies, since scattering grows with frequency.
_RAMPS, _BANDS = (
    np.array([np.interp(hz, [0.1, 0.4], unit) for unit in np.eye(2)]) for hz in (FREQUENCY_HZ, _CENTRES_HZ)
)
_WHITENING_HZ = 0.05  # fills the notches of the source, and follows its slope
SAME_SOURCE_DEG = 3.0  # stations this near see the source from nearly one direction
_STEP_S = 0.1
_LAG_S = np.arange(-50, 51) * _STEP_S  # beyond what the mantle and the crust do to P across such an array
_SHIFTS = np.exp(2j * np.pi * np.outer(_LAG_S, _HZ)).astype(np.complex64)
_FEWEST = 4  # stations: three make a beam, and four values a scatter
_USUAL_SHARE, _LEAST_ERROR = (
    0.2,
    0.01,
)  # of scattered energy: its size before it is measured, and the best measurement
_LIMITS = (0.5, 1.15)  # where half is scattered, no amplitude can be believed; and more than all is noise


class Parts(NamedTuple):
    """What the measurement needs of some records, by record and component."""

    whitened: Spectra
    damping: NDArray[np.float32]
    """On the same scale, and by record alone."""
    direct: Floats
    """In each bin, the zero lag of the averaging kernel, the radial and the transverse."""

    @classmethod
    def of(
        cls, records: Windowed, divisor: Floats, filter_: NDArray[np.complex128], kernel: NDArray[np.float32]
    ) -> "Parts":
        spectra, divisor = records.spectra[..., :BEAM_FREQUENCIES], divisor[:, :BEAM_FREQUENCIES]
        direct = (spectra * filter_[:, None, :BEAM_FREQUENCIES]).real
        direct[:, 0] = kernel[:, :BEAM_FREQUENCIES]
        level = smooth(divisor, _WHITENING_HZ) + np.finfo(float).tiny
        whitened, damping = spectra / np.sqrt(level)[:, None], (divisor - power(spectra[:, 0])) / level
        return cls(whitened.astype(np.complex64), damping.astype(np.float32), direct @ _BINS.T)


def unscattered_share(parts: Parts, latitude: Floats, longitude: Floats) -> Floats:
    """By record and frequency, for the records of one event; 1 where there are too few neighbours to tell.

    A single record measures its share poorly, so each gets that of the stations around it.
    """
    zrt, damping, own = parts
    near = (
        distance_deg(latitude[:, None], longitude[:, None], latitude, longitude) < SAME_SOURCE_DEG
    ).astype(np.float32)
    others = near - np.eye(len(near), dtype=np.float32)
    turn = _alignment(zrt[:, 0], others)
    beam = _mixed(others, zrt[:, 0] * turn) * turn.conj()

    # With the power of the record's own vertical, so that the two deconvolutions are alike where nothing is scattered.
    strength = np.abs(beam) ** 2
    gain = np.maximum(1 - smooth(damping, _WHITENING_HZ), 0) / (smooth(strength, _WHITENING_HZ) + 1e-20)
    by_beam = (zrt * (beam.conj() * (np.sqrt(gain) / (strength * gain + damping + 1e-20)))[:, None]) @ _BINS.T

    # By record, R or T, and bin. A bin in which the vertical is unlike the beam counts for less.
    kernel, vertical = own[:, :1], by_beam[:, :1]
    trust = (kernel > 0) / (np.abs(vertical) ** 2 + 0.05 * kernel**2 + 1e-30)
    direct = (
        np.array([own[:, 1:] * np.abs(vertical) ** 2, kernel * (by_beam[:, 1:] * vertical.conj()).real])
        * trust
    )
    # Along their own direction, however the sensor is turned.
    direction = direct.sum(axis=(0, 3))
    direction /= np.linalg.norm(direction, axis=1, keepdims=True) + 1e-30
    lowered, true = np.einsum("kicb,ic->kib", direct, direction) @ _BANDS.T

    count, total = near.sum(axis=1, keepdims=True), np.maximum(near @ true, 1e-30)
    share = near @ lowered / total
    squares = near @ lowered**2 - 2 * share * (near @ (lowered * true)) + share**2 * (near @ true**2)
    with np.errstate(over="ignore", invalid="ignore"):
        variance = np.abs(squares) / total / total * count / np.maximum(count - 2, 1) + _LEAST_ERROR**2
        # A share that may be noise is mostly ignored, and so is one that is hardly measured.
        lost = 1 - share
        lost *= lost**2 / (lost**2 + variance) * _USUAL_SHARE**2 / (_USUAL_SHARE**2 + variance)
    return np.clip(1 - np.where((count >= _FEWEST) & np.isfinite(lost), lost, 0), *_LIMITS) @ _RAMPS


def _mixed(weights: NDArray[np.float32], spectra: Spectra) -> Spectra:
    return (weights @ np.ascontiguousarray(spectra).view(np.float32)).view(np.complex64)


def _alignment(vertical: Spectra, others: NDArray[np.float32]) -> Spectra:
    """The factors that give each vertical the time and the sign of its neighbours'."""
    band, rows = _BINS.sum(axis=0), np.arange(len(vertical))
    strength = np.abs(vertical) ** 2 @ band
    pilot = vertical[(others * strength + np.diag(strength)).argmax(axis=1)]
    for is_last in (False, True):
        match = ((vertical * pilot.conj() * band) @ _SHIFTS.T).real
        best = np.abs(match[:, 1:-1]).argmax(axis=1) + 1
        before, peak, after = (match[rows, best + step] for step in (-1, 0, 1))
        turn = _SHIFTS[best] * np.sign(peak)[:, None]
        if not is_last:
            pilot = _mixed(others, vertical * turn)
    # The top of a parabola through the three best lags.
    bend = before - 2 * peak + after
    extra_s = _STEP_S * np.clip((before - after) / np.where(bend != 0, 2 * bend, np.inf), -1, 1)
    return turn * (1 + 2j * np.pi * np.outer(extra_s, _HZ)).astype(np.complex64)
