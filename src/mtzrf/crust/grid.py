"""R/Z of every crust of the H-κ grid under any cover, fast enough to search them all at each station.

Thomson-Haskell's product is cut at the top of the rock. The grid's part is found once, and a cover then costs eight
products for each crust and frequency. Loss is in the phases alone, which is enough for a search.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from mtzrf.crust.response import Crust, Medium
from mtzrf.crust.waveforms import BIN_SLOWNESS_S_KM, MODELLED_HZ


def grid_ratios(
    cover: NDArray[np.float64], rocks: tuple[Crust, ...], mantle: Medium, bins: NDArray[np.intp]
) -> NDArray[np.complex64]:
    """R/Z [rock, bin, frequency] of bare crusts, each under the same rows of thickness, Vp, Vs, density and Qs."""
    if not len(cover):
        return _bare(rocks, mantle)[:, bins]
    # The motion and stress under the cover, for a unit of each motion of the free surface.
    below = _climbed(np.eye(4, dtype=np.complex64), cover[None])[0, bins, ..., :2]
    return _ratio(_no_rising_s(rocks, mantle)[bins] @ below)


@lru_cache(maxsize=8)
def _bare(rocks: tuple[Crust, ...], mantle: Medium) -> NDArray[np.complex64]:
    return np.ascontiguousarray(_ratio(_no_rising_s(rocks, mantle)))


def _ratio(rising_s: NDArray[np.complex64]) -> NDArray[np.complex64]:
    """The motions, along and down, must cancel each other's rising S."""
    return np.moveaxis(rising_s[..., 1] / rising_s[..., 0], -1, 0)


@lru_cache(maxsize=8)
def _no_rising_s(rocks: tuple[Crust, ...], mantle: Medium) -> NDArray[np.complex64]:
    """Rows [bin, frequency, rock, 4] that take motion and stress at the top to the S that rises in the mantle."""
    layers = np.array([rock.layers(mantle) for rock in rocks])
    row = np.linalg.inv(_plane_waves(layers[:1, -1])[0])[..., None, 3:, :].astype(np.complex64)
    return np.ascontiguousarray(np.moveaxis(_climbed(row, layers[:, :-1])[..., 0, :], 0, 2))


def _climbed(rows: NDArray[np.complex64], layers: NDArray[np.float64]) -> NDArray[np.complex64]:
    """Rows [model, bin, frequency, row, 4] at the top of layers [model, layer, 5], from those at their base."""
    shape = (len(layers), len(BIN_SLOWNESS_S_KM), len(MODELLED_HZ), rows.shape[-2], 4)
    rows = np.broadcast_to(rows, shape)
    for layer in layers.swapaxes(0, 1)[::-1]:
        waves, vertical = _plane_waves(layer)
        radians = (2 * np.pi * layer[:, :1, None] * vertical)[:, :, None, None] * MODELLED_HZ[:, None, None]
        _, vp, vs, _, qs = layer.T
        loss = np.transpose([4 / 3 * (vs / vp) ** 2 / qs, 1 / qs] * 2)[:, None, None, None] / 2
        radians, loss = radians.astype(np.float32), loss.astype(np.float32)
        phases = (np.cos(radians) - 1j * np.sin(radians)) * np.exp(-radians * loss)
        amplitudes = (rows.reshape(*shape[:2], -1, 4) @ waves.astype(np.complex64)).reshape(shape) * phases
        rows = (amplitudes.reshape(*shape[:2], -1, 4) @ np.linalg.inv(waves).astype(np.complex64)).reshape(
            shape
        )
    return rows


def _plane_waves(layer: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Motion and stress [model, bin, 4, wave], and vertical slowness: of sinking P and S, and rising P and S."""
    _, vp, vs, density, _ = layer.T[..., None, None]
    p, is_p = BIN_SLOWNESS_S_KM[:, None], np.array([True, False, True, False])
    q = np.sqrt(np.where(is_p, vp, vs) ** -2 - p**2) * [1, 1, -1, -1]
    along, down, rigidity = np.where(is_p, p, q), np.where(is_p, q, -p), density * vs**2
    shear = rigidity * (q * along + p * down)
    normal = density * vp**2 * (p * along + q * down) - 2 * rigidity * p * along
    return np.stack([along, down, shear, normal], axis=-2), q
