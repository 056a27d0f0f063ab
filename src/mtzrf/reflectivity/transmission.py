"""The likelihood's engine: the conversions that rise out of a buried stack of elastic layers.

The row of `propagator` is carried only to the top of the stack. There, its weight on a rising P wave over
its weight on a rising S wave is all that reaches the surface before the free-surface multiples do. Single
precision doubles the width of a vector, and its error of a few parts in a million is far below any noise.
"""

import math

import numpy as np
from numpy.typing import NDArray

from mtzrf.reflectivity.elementary import fused
from mtzrf.workflow.vectors import use_widest_vectors

BLOCK = 96  # frequencies at a time; a constant, so that the compiler can tell the parts of the row apart

_F, _G, _H, _K = (2 * BLOCK * part for part in range(4))
# A layer's phase at one frequency is that of _STRIDE frequencies before, turned: a third of the work of a
# sine and cosine. The stride is the widest vector, so that the frequencies in one do not depend on each other.
_STRIDE = 16
_SPAN = BLOCK + _STRIDE
_HARMONIC, _P_PHASE, _S_PHASE, _END = 8 * BLOCK, 9 * BLOCK, 9 * BLOCK + 2 * _SPAN, 9 * BLOCK + 4 * _SPAN
_ONE, _TWO = np.float32(1), np.float32(2)
# sin(πx) / x and cos(πx) as polynomials in x², highest power first, good to 1e-6 for |x| ≤ 1/2.
_X = np.cos(np.pi * (np.arange(64) + 0.5) / 128) / 2
_SINE = tuple(np.polyfit(_X**2, np.sin(np.pi * _X) / _X, 3).astype(np.float32))
_COSINE = tuple(np.polyfit(_X**2, np.cos(np.pi * _X), 4).astype(np.float32))


@fused
def _phasor(turns: float) -> tuple[float, float]:
    """cos φ and sin φ, from the half angle."""
    x = turns - np.rint(turns)
    y = x * x
    sin = x * (((_SINE[0] * y + _SINE[1]) * y + _SINE[2]) * y + _SINE[3])
    cos = (((_COSINE[0] * y + _COSINE[1]) * y + _COSINE[2]) * y + _COSINE[3]) * y + _COSINE[4]
    twice = _TWO * sin
    return _ONE - twice * sin, twice * cos


@fused
def _wave(
    row: NDArray[np.float32], j: int, turn: tuple[float, float], q: float, inverse_q: float
) -> tuple[float, float, float]:
    """cos φ, q sin φ and sin φ / q at one frequency. It leaves the phase for a stride further on."""
    cos, sin = row[j], row[j + _SPAN]
    row[j + _STRIDE], row[j + _STRIDE + _SPAN] = cos * turn[0] - sin * turn[1], sin * turn[0] + cos * turn[1]
    return cos, sin * q, sin * inverse_q


def half_space_rows(vs_km_s: float, slowness: float, blocks: int) -> NDArray[np.float32]:
    """The `rows` of a stack that has nothing below its last medium."""
    rows = np.zeros((blocks, _HARMONIC), dtype=np.float32)
    rows[:, _H + BLOCK : _K], rows[:, _K : _K + BLOCK] = math.sqrt(vs_km_s**-2 - slowness**2), 1
    return rows


@fused
def conversions(
    layers: NDArray[np.float64],
    slowness: float,
    fastest_vp: float,
    step_hz: float,
    rows: NDArray[np.float32],
    out: NDArray[np.float32],
) -> None:
    """Fill `out` [block, real or imaginary, BLOCK] with the spectrum, at multiples of `step_hz` from zero.

    `layers` is [thickness or Vp or Vs or density, layer], and starts with the medium above the stack. Vp is
    held at or below `fastest_vp`, at which P must still propagate. `rows` come in as they are at the base of
    the last layer, and are left as they are above the stack, so that another stack can go on from there.
    """
    use_widest_vectors()
    thickness, vs, density = layers[0], layers[2], layers[3]
    bottom = len(thickness) - 1
    steps = np.empty((12, bottom + 1), dtype=np.float32)
    for n in range(bottom + 1):
        q_p = math.sqrt(1 / min(layers[1, n], fastest_vp) ** 2 - slowness**2)
        q_s = math.sqrt(1 / vs[n] ** 2 - slowness**2)
        steps[0, n], steps[1, n], steps[2, n] = q_p * thickness[n] * step_hz, q_p, 1 / q_p
        steps[3, n], steps[4, n], steps[5, n] = q_s * thickness[n] * step_hz, q_s, 1 / q_s
    for n in range(1, bottom + 1):
        density_ratio = density[n - 1] / density[n]
        jump = 2 * slowness * (vs[n] ** 2 - density_ratio * vs[n - 1] ** 2)
        steps[6, n], steps[7, n] = slowness * jump + density_ratio - 1, jump
    for n in range(bottom + 1):
        steps[8, n], steps[9, n] = _phasor(np.float32(_STRIDE) * steps[0, n])
        steps[10, n], steps[11, n] = _phasor(np.float32(_STRIDE) * steps[3, n])

    p = np.float32(slowness)
    row = np.empty(_END, dtype=np.float32)
    for block in range(len(out)):
        for j in range(_HARMONIC):
            row[j] = rows[block, j]
        for j in range(BLOCK):
            row[_HARMONIC + j] = block * BLOCK + j
        for n in range(bottom, 0, -1):
            p_cycles, p_q, p_inverse, a = steps[0, n], steps[1, n], steps[2, n], steps[6, n]
            s_cycles, s_q, s_inverse, b = steps[3, n], steps[4, n], steps[5, n], steps[7, n]
            p_turn, s_turn = (steps[8, n], steps[9, n]), (steps[10, n], steps[11, n])
            for j in range(_STRIDE):
                row[_P_PHASE + j], row[_P_PHASE + _SPAN + j] = _phasor(row[_HARMONIC + j] * p_cycles)
                row[_S_PHASE + j], row[_S_PHASE + _SPAN + j] = _phasor(row[_HARMONIC + j] * s_cycles)
            for j in range(BLOCK):
                p_wave = _wave(row, _P_PHASE + j, p_turn, p_q, p_inverse)
                s_wave = _wave(row, _S_PHASE + j, s_turn, s_q, s_inverse)
                _climb(row, j, p_wave, s_wave, a, b, p)
                _climb(row, j + BLOCK, p_wave, s_wave, a, b, p)
        for j in range(_HARMONIC):
            rows[block, j] = row[j]
        p_q, s_q = steps[1, 0], steps[4, 0]
        for j in range(BLOCK):
            i = j + BLOCK
            p_real, p_imag = row[_F + j] - p_q * row[_G + i], row[_F + i] + p_q * row[_G + j]
            s_real, s_imag = row[_H + i] + s_q * row[_K + j], s_q * row[_K + i] - row[_H + j]
            inverse = -_ONE / (s_real * s_real + s_imag * s_imag)
            out[block, 0, j] = (p_real * s_real + p_imag * s_imag) * inverse
            out[block, 1, j] = (p_imag * s_real - p_real * s_imag) * inverse


@fused
def _climb(
    row: NDArray[np.float32],
    j: int,
    p_wave: tuple[float, float, float],
    s_wave: tuple[float, float, float],
    a: float,
    b: float,
    p: np.float32,
) -> None:
    """`rotate` and `cross` of `propagator`, on the real or the imaginary part of the row alone."""
    (p_cos, p_q_sin, p_sin_over_q), (s_cos, s_q_sin, s_sin_over_q) = p_wave, s_wave
    f, g, h, k = row[_F + j], row[_G + j], row[_H + j], row[_K + j]
    f, g = p_cos * f - p_q_sin * g, p_cos * g + p_sin_over_q * f
    h, k = s_cos * h - s_q_sin * k, s_cos * k + s_sin_over_q * h
    row[_F + j], row[_K + j] = f + a * (f - p * k), k + b * (f - p * k)
    row[_H + j], row[_G + j] = h + a * (h - p * g), g + b * (h - p * g)
