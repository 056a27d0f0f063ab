"""The general engine: complex steps, for attenuating layers and evanescent waves.

A wave's layer matrix grows as exp(growth), with growth = omega |Im q| h. It is stored without that
factor, so nothing overflows.

R and Z apart need a second row (f', g', h', k'), which measures the rising P wave. An evanescent layer
makes the two rows parallel to within rounding, so the engine carries their 2 x 2 minors instead, as in
fg = f' g - g' f. In a minor the growing and decaying parts of one wave cancel exactly.
"""

import math

import numpy as np
from numpy.typing import NDArray

from mtzrf.reflectivity.block import Record, load, set_frequencies, store
from mtzrf.reflectivity.elementary import decay, fused, lower_root, phasor, reciprocal, times
from mtzrf.reflectivity.propagator import (
    cross,
    magnitude,
    mirrored,
    normalise_row,
    rescale,
    rotate,
    start_row,
    surface_ratio,
)
from mtzrf.workflow.kernels import kernel
from mtzrf.workflow.vectors import use_widest_vectors

_BLOCK_SIZE = 88  # keeps the working set in the first-level cache
_LAYERS_PER_NORMALISATION = 4  # four of the smallest factors that `decay` gives do not underflow


@fused
def _slowness(block: Record, j: int, velocity_km_s: float, loss: float) -> complex:
    """The complex slowness of a wave with 1 / Q = ``loss``."""
    return times(load(block.dispersion, j), -loss / velocity_km_s) + 1 / velocity_km_s


@fused
def _set_wave(
    wave: Record, block: Record, count: int, thickness_km: float, velocity_km_s: float, loss: float, p: float
) -> None:
    """The layer matrix of one wave."""
    use_widest_vectors()
    for j in range(count):
        slowness = _slowness(block, j, velocity_km_s, loss)
        q, inverse = lower_root(times(slowness, slowness) - p * p)
        store(wave.q_sin, j, q)
        store(wave.sin_over_q, j, inverse)
    for j in range(count):
        q = load(wave.q_sin, j)
        turns = times(q, block.frequency_hz[j] * thickness_km)
        growth = -2 * math.pi * turns.imag
        phase = phasor(turns.real)
        sinh = 0.5 * decay(2 * growth)[1]
        cosh = 1 - sinh
        sin = complex(phase.imag * cosh, -phase.real * sinh)
        store(wave.cos, j, complex(phase.real * cosh, phase.imag * sinh))
        store(wave.q_sin, j, times(sin, q))
        store(wave.sin_over_q, j, times(sin, load(wave.sin_over_q, j)))
        wave.growth[j] = growth


@fused
def _set_interface(
    block: Record, count: int, vs_km_s: float, loss: float, density: float, density_below: float, p: float
) -> None:
    """The coefficients of the interface under a layer, whose rigidity replaces that of the one below."""
    use_widest_vectors()
    for j in range(count):
        slowness = _slowness(block, j, vs_km_s, loss)
        rigidity = times(reciprocal(times(slowness, slowness)), density)
        b = times(load(block.rigidity, j) - rigidity, 2 * p / density_below)
        store(block.a, j, times(b, p) + (density / density_below - 1))
        store(block.b, j, b)
        store(block.rigidity, j, rigidity)


@fused
def _rotate(x: complex, y: complex, wave: Record, j: int) -> tuple[complex, complex]:
    return rotate(x, y, load(wave.cos, j), load(wave.q_sin, j), load(wave.sin_over_q, j))


@fused
def _climb_row(block: Record, count: int, p: float) -> None:
    """Carry the row through an interface and the layer above it, less the larger growth."""
    use_widest_vectors()
    for j in range(count):
        a, b = load(block.a, j), load(block.b, j)
        f, k = cross(load(block.f, j), load(block.k, j), a, b, p)
        h, g = cross(load(block.h, j), load(block.g, j), a, b, p)
        f, g = _rotate(f, g, block.p_wave, j)
        h, k = _rotate(h, k, block.s_wave, j)
        excess = block.p_wave.growth[j] - block.s_wave.growth[j]
        lesser = decay(abs(excess))[0]
        p_weight = 1.0 if excess > 0 else lesser
        s_weight = lesser if excess > 0 else 1.0
        store(block.f, j, times(f, p_weight))
        store(block.g, j, times(g, p_weight))
        store(block.h, j, times(h, s_weight))
        store(block.k, j, times(k, s_weight))


@fused
def _climb_minors(block: Record, count: int, density_ratio: float, p: float) -> None:
    """Carry the minors through an interface and the layer above it, less both growths."""
    use_widest_vectors()
    for j in range(count):
        a, b = load(block.a, j), load(block.b, j)
        fh, kh = cross(load(block.fh, j), load(block.kh, j), a, b, p)
        fg, kg = cross(load(block.fg, j), load(block.kg, j), a, b, p)
        fh, fg = cross(fh, fg, a, b, p)
        kh, kg = cross(kh, kg, a, b, p)
        # A minor within one pair only takes the determinant of that pair's step.
        fk, gh = times(load(block.fk, j), density_ratio), times(load(block.gh, j), density_ratio)
        fh, gh = _rotate(fh, gh, block.p_wave, j)
        fk, gk = _rotate(fk, -kg, block.p_wave, j)
        fh, fk = _rotate(fh, fk, block.s_wave, j)
        gh, gk = _rotate(gh, gk, block.s_wave, j)
        store(block.fg, j, fg)
        store(block.fh, j, fh)
        store(block.fk, j, fk)
        store(block.gh, j, gh)
        store(block.kg, j, -gk)
        store(block.kh, j, kh)
    for j in range(count):
        p_growth, s_growth = block.p_wave.growth[j], block.s_wave.growth[j]
        determinant = decay(p_growth + s_growth)[0]
        rescale(block.fg, j, determinant)
        rescale(block.kh, j, determinant)
        block.gain[j] *= decay(min(p_growth, s_growth))[0]


@fused
def _normalise_minors(block: Record, count: int) -> None:
    for j in range(count):
        size = (
            magnitude(block.fh, j) + magnitude(block.fk, j) + magnitude(block.gh, j) + magnitude(block.kg, j)
        )
        factor = 1 / (size + magnitude(block.fg, j))
        rescale(block.fg, j, factor)
        rescale(block.fh, j, factor)
        rescale(block.fk, j, factor)
        rescale(block.gh, j, factor)
        rescale(block.kg, j, factor)
        rescale(block.kh, j, factor)
        block.gain[j] *= factor


@kernel()
def _set_dispersion(block: Record, count: int, reference_hz: float) -> None:
    """ln(i f / reference_hz) / pi, by which 1 / Q lowers a slowness: the causal law for constant Q."""
    for j in range(count):
        if block.frequency_hz[j] > 0:
            store(block.dispersion, j, complex(math.log(block.frequency_hz[j] / reference_hz) / math.pi, 0.5))
        else:
            store(block.dispersion, j, 0j)


@fused
def _start(
    block: Record, count: int, vp_km_s: float, vs_km_s: float, p_loss: float, s_loss: float, p: float
) -> None:
    """The row and the minors in the half-space."""
    for j in range(count):
        p_slowness, s_slowness = _slowness(block, j, vp_km_s, p_loss), _slowness(block, j, vs_km_s, s_loss)
        p_vertical = lower_root(times(p_slowness, p_slowness) - p * p)[0]
        s_vertical = lower_root(times(s_slowness, s_slowness) - p * p)[0]
        start_row(block, j, s_vertical)
        store(block.rigidity, j, 0j)
        # The second row is (i q, 1, 0, 0), and reads i times `incident` for a unit rising P wave.
        store(block.incident, j, times(p_vertical + p_vertical, reciprocal(p_slowness)))
        store(block.fg, j, 0j)
        store(block.fh, j, -times(p_vertical, s_vertical))
        store(block.fk, j, times(p_vertical, 1j))
        store(block.gh, j, times(s_vertical, 1j))
        store(block.kg, j, -1 + 0j)
        store(block.kh, j, 0j)


@fused
def _surface_motion(block: Record, j: int) -> tuple[complex, complex]:
    """R and Z by Cramer's rule, from a row and minors that have crossed the free surface."""
    size = times(times(load(block.incident, j), block.gain[j]), reciprocal(load(block.kg, j)))
    return times(times(load(block.g, j), 1j), size), -times(load(block.k, j), size)


@kernel()
def general_response(
    blocks: NDArray[np.void],
    model: NDArray[np.float64],
    loss: NDArray[np.float64],
    reference_hz: float,
    p: float,
    frequency_hz: NDArray[np.float64],
    spectra: NDArray[np.complex128],
) -> None:
    """Fill ``spectra`` with R/Z if it has one row, or with R and Z if it has two."""
    block = blocks[0]
    thickness_km, vp_km_s, vs_km_s, density = model[0], model[1], model[2], model[3]
    bottom = len(density) - 1
    apart = len(spectra) == 2
    for start in range(0, len(frequency_hz), _BLOCK_SIZE):
        part_hz = frequency_hz[start : start + _BLOCK_SIZE]
        count = set_frequencies(block, part_hz)
        _set_dispersion(block, count, reference_hz)
        _start(block, count, vp_km_s[bottom], vs_km_s[bottom], loss[0, bottom], loss[1, bottom], p)
        # Only for the half-space's rigidity.
        _set_interface(block, count, vs_km_s[bottom], loss[1, bottom], density[bottom], density[bottom], p)
        for below in range(bottom, -1, -1):
            # Above the top layer lies one with neither thickness nor density.
            layer = max(below - 1, 0)
            path_km, layer_density = (thickness_km[layer], density[layer]) if below else (0.0, 0.0)
            _set_interface(block, count, vs_km_s[layer], loss[1, layer], layer_density, density[below], p)
            _set_wave(block.p_wave, block, count, path_km, vp_km_s[layer], loss[0, layer], p)
            _set_wave(block.s_wave, block, count, path_km, vs_km_s[layer], loss[1, layer], p)
            _climb_row(block, count, p)
            if apart:
                _climb_minors(block, count, layer_density / density[below], p)
            if below % _LAYERS_PER_NORMALISATION == 0:
                normalise_row(block, count)
                if apart:
                    _normalise_minors(block, count)
        for j in range(len(part_hz)):
            if apart:
                radial, vertical = _surface_motion(block, j)
                spectra[0, start + j] = mirrored(radial, part_hz[j])
                spectra[1, start + j] = mirrored(vertical, part_hz[j])
            else:
                spectra[0, start + j] = mirrored(surface_ratio(block, j), part_hz[j])
