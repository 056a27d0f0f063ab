"""The fast engine: R/Z of elastic layers in which P and S both propagate, so that every step is real."""

import math

import numpy as np
from numpy.typing import NDArray

from mtzrf.reflectivity.block import CAPACITY, Record, load, set_frequencies, store
from mtzrf.reflectivity.elementary import fused, phasor, times
from mtzrf.reflectivity.propagator import cross, mirrored, normalise_row, rotate, start_row, surface_ratio
from mtzrf.workflow.kernels import kernel
from mtzrf.workflow.vectors import use_widest_vectors

_STRIDE = 32  # of the phase recurrence: several vectors, so that none waits for the one before
_LAYERS_PER_NORMALISATION = 16  # the row cannot overflow in so few, since no wave grows within a layer


@kernel()
def _even_step_hz(frequency_hz: NDArray[np.float64]) -> float:
    """The spacing of the frequencies' magnitudes if it is even to within rounding, else zero."""
    first, last = abs(frequency_hz[0]), abs(frequency_hz[-1])
    step_hz = (last - first) / max(len(frequency_hz) - 1, 1)
    for j in range(len(frequency_hz)):
        if abs(first + j * step_hz - abs(frequency_hz[j])) > 1e-15 * max(first, last):
            return 0.0
    return step_hz


@fused
def _set_phases(block: Record, count: int, step_hz: float, p_delay_s: float, s_delay_s: float) -> None:
    """The phase factors of one layer. On an even grid, most follow from a few by recurrence."""
    use_widest_vectors()
    direct = min(count, _STRIDE) if step_hz else count
    for j in range(direct):
        store(block.p_phase, j, phasor(block.frequency_hz[j] * p_delay_s))
        store(block.s_phase, j, phasor(block.frequency_hz[j] * s_delay_s))
    p_step, s_step = phasor(_STRIDE * step_hz * p_delay_s), phasor(_STRIDE * step_hz * s_delay_s)
    for j in range(count - direct):
        store(block.p_phase, j + _STRIDE, times(load(block.p_phase, j), p_step))
        store(block.s_phase, j + _STRIDE, times(load(block.s_phase, j), s_step))


@fused
def _climb(
    block: Record, count: int, p_vertical: float, s_vertical: float, a: float, b: float, p: float
) -> None:
    """Carry the row through a layer and the interface on top of it."""
    use_widest_vectors()
    p_inverse, s_inverse = 1 / p_vertical, 1 / s_vertical
    for j in range(count):
        p_phase, s_phase = load(block.p_phase, j), load(block.s_phase, j)
        p_wave = p_phase.real, p_phase.imag * p_vertical, p_phase.imag * p_inverse
        s_wave = s_phase.real, s_phase.imag * s_vertical, s_phase.imag * s_inverse
        f, g = rotate(load(block.f, j), load(block.g, j), *p_wave)
        h, k = rotate(load(block.h, j), load(block.k, j), *s_wave)
        f, k = cross(f, k, a, b, p)
        h, g = cross(h, g, a, b, p)
        store(block.f, j, f)
        store(block.g, j, g)
        store(block.h, j, h)
        store(block.k, j, k)


@kernel()
def elastic_ratio(
    blocks: NDArray[np.void],
    model: NDArray[np.float64],
    p: float,
    frequency_hz: NDArray[np.float64],
    ratio: NDArray[np.complex128],
) -> bool:
    """Fill ``ratio``; or return False at once if some wave does not propagate at slowness ``p``."""
    block = blocks[0]
    thickness_km, vp_km_s, vs_km_s, density = model[0], model[1], model[2], model[3]
    bottom = len(density) - 1
    for layer in range(bottom + 1):
        if (1 / vp_km_s[layer]) ** 2 <= p * p:
            return False
    for start in range(0, len(frequency_hz), CAPACITY):
        part_hz = frequency_hz[start : start + CAPACITY]
        count, step_hz = set_frequencies(block, part_hz), _even_step_hz(part_hz)
        for j in range(count):
            start_row(block, j, math.sqrt((1 / vs_km_s[bottom]) ** 2 - p * p))
        for layer in range(bottom, -1, -1):
            p_vertical = math.sqrt((1 / vp_km_s[layer]) ** 2 - p * p)
            s_vertical = math.sqrt((1 / vs_km_s[layer]) ** 2 - p * p)
            path_km = thickness_km[layer] if layer < bottom else 0.0
            _set_phases(block, count, step_hz, p_vertical * path_km, s_vertical * path_km)
            density_ratio = density[layer - 1] / density[layer] if layer else 0.0
            b = 2 * p * (vs_km_s[layer] ** 2 - density_ratio * vs_km_s[layer - 1] ** 2)
            _climb(block, count, p_vertical, s_vertical, p * b + (density_ratio - 1), b, p)
            if layer % _LAYERS_PER_NORMALISATION == 0:
                normalise_row(block, count)
        for j in range(len(part_hz)):
            ratio[start + j] = mirrored(surface_ratio(block, j), part_hz[j])
    return True
