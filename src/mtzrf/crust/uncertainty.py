"""How well each station's crust is known, and what that leaves open in a stack of them all."""

import zlib
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from mtzrf.crust.fitting import Mode
from mtzrf.crust.priors import PRIORS
from mtzrf.crust.response import Crust, CrustalResponse, Medium, Mixture, crustal_delay_s
from mtzrf.crust.table import ERROR_COLUMNS
from mtzrf.receiver import FREQUENCY_HZ

Modes = tuple[tuple[float, Mode], ...]
"""Each after its probability."""

_SLOWNESS_S_KM = 0.058  # 6.4 s/deg, at which delays are usually quoted
_DRAWS = 64  # give a standard deviation to 9%
# Of the variance. An array's stations have the same earthquakes and priors, and much the same rock that flat layers
# do not describe, so their errors do not all average away. The size is a judgement.
_SHARED = 0.5


class CrustDraws(NamedTuple):
    """What other crusts that fit as well would add to a stack, as though it came through the crusts that were used."""

    shallow: NDArray[np.complex128]
    """[draw, frequency] of R/Z."""
    transfer: NDArray[np.complex128]
    """[draw, frequency], as a share of every deep conversion."""
    delay_s: NDArray[np.float64]


def crust_errors(mixture: Mixture, modes: Modes, usual: Crust, mantle: Medium) -> dict[str, float]:
    """The `ERROR_COLUMNS`. Each error is the RMS distance from the stated value, over all the modes."""

    def described(crust: Crust) -> NDArray[np.float64]:
        delay_s = crustal_delay_s(crust, mantle, _SLOWNESS_S_KM) - usual_s
        return np.array([crust.thickness_km, crust.vp_vs, crust.sediment_km, delay_s])

    usual_s = crustal_delay_s(usual, mantle, _SLOWNESS_S_KM)
    stated = described(mixture[0][1] or usual)
    stated[-1] = sum(share * described(crust or usual)[-1] for share, crust in mixture)
    variance = np.zeros_like(stated)
    for share, mode in modes:
        top = described(mode.crust)
        within = sum((described(crust) - top) ** 2 / size**2 for size, crust in mode.neighbours(0.1))
        variance += share * (within + (top - stated) ** 2)
    *errors, delay_sd_s = np.sqrt(variance).tolist()
    return dict(zip(ERROR_COLUMNS, [*errors, stated[-1], delay_sd_s], strict=True))


def draw_crusts(
    modes: Mapping[str, Modes], weights: Mapping[str, float], response: CrustalResponse
) -> CrustDraws:
    """Each station draws a mode, and a crust within it. The draws are the same whatever other stations there are."""

    @lru_cache(maxsize=8)  # stations may have the same modes
    def linearised(own: Modes) -> list[tuple[NDArray[np.complex64], NDArray[np.complex64]]]:
        """For each mode, its difference from their mean; and what a standard deviation of each field adds."""
        tops = [response.of_one(mode.crust, _SLOWNESS_S_KM) for _, mode in own]
        mean = np.average(tops, axis=0, weights=[share for share, _ in own])
        transfer = mean[len(mean) // 2 : -1]
        delayed = np.exp(-2j * np.pi * FREQUENCY_HZ[: len(transfer)] * mean[-1].real)
        through = np.concatenate([transfer * delayed, transfer, [1]])
        parts = []
        for top, (_, mode) in zip(tops, own, strict=True):
            slopes = [
                (response.of_one(crust, _SLOWNESS_S_KM) - top) / size for size, crust in mode.neighbours(1.0)
            ]
            parts.append(((top - mean) / through, np.reshape(slopes, (-1, len(top))) / through))
        return parts

    common, total = _normals(""), np.zeros((_DRAWS, len(response.of_one(None, _SLOWNESS_S_KM))), complex)
    for name, weight in weights.items():
        own = tuple(sorted(modes[name], key=lambda one: one[1].crust.thickness_km))
        normals = np.sqrt(_SHARED) * common + np.sqrt(1 - _SHARED) * _normals(name)
        drawn = np.searchsorted(np.cumsum([share for share, _ in own])[:-1], ndtr(normals[:, -1]))
        for number, ((_, mode), (offset, slopes)) in enumerate(zip(own, linearised(own), strict=True)):
            fields = [list(PRIORS).index(field) for field in mode.free]
            total[drawn == number] += weight * (offset + normals[drawn == number][:, fields] @ slopes)
    shallow, transfer = np.split(total[:, :-1], 2, axis=1)
    return CrustDraws(shallow, transfer, total[:, -1].real)


def _normals(name: str) -> NDArray[np.float64]:
    """For each draw: one for each field, and one that picks the mode."""
    return np.random.default_rng(zlib.crc32(name.encode())).standard_normal((_DRAWS, len(PRIORS) + 1))
