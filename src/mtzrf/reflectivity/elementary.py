"""Elementary functions without calls or branches, so that a loop over them compiles to SIMD code."""

import math

import numpy as np

from mtzrf.workflow.kernels import kernel

# Fusing a multiplication with an addition is the only liberty taken: NaN and infinity keep their meaning.
fused = kernel(fastmath={"contract"})

# Taylor series, highest power first, each good to 1e-15 over its reduced range.
_SINE = tuple((-1) ** n / math.factorial(2 * n + 1) for n in reversed(range(8)))
_COSINE = tuple((-1) ** n / math.factorial(2 * n) for n in reversed(range(10)))
_EXPM1 = tuple(1 / math.factorial(n + 1) for n in reversed(range(12)))

_LN2 = math.log(2)
# Adding this to a small whole number leaves its biased float64 exponent in the lowest bits.
_EXPONENT_SHIFT = 2.0**52 + 1023
_LARGEST_DECAY = 150.0  # 1e-65, whose fourth power is still a normal number


@fused
def _polynomial(coefficients: tuple[float, ...], x: float) -> float:
    """Horner's rule in x**2, which halves the chain of dependent steps. It takes terms in pairs."""
    total = coefficients[0] * x + coefficients[1]
    for n in range(2, len(coefficients), 2):
        total = total * (x * x) + (coefficients[n] * x + coefficients[n + 1])
    return total


@fused
def phasor(turns: float) -> complex:
    """exp(2 pi i turns), as the fourth power of a phasor within 45 degrees of the real axis."""
    x = (turns - np.rint(turns)) * (math.pi / 2)
    cos, sin = _polynomial(_COSINE, x * x), x * _polynomial(_SINE, x * x)
    for _ in range(2):
        cos, sin = 1 - (sin + sin) * sin, (sin + sin) * cos
    return complex(cos, sin)


@fused
def decay(x: float) -> tuple[float, float]:
    """exp(-x) and 1 - exp(-x) for x >= 0. The first stops falling at 1e-65, so it is never zero."""
    x = min(x, _LARGEST_DECAY)
    exponent = np.rint(x * (-1 / _LN2))
    rest = -x - exponent * _LN2
    power = np.int64(np.float64(exponent + _EXPONENT_SHIFT).view(np.int64) << 52).view(np.float64)
    expm1 = rest * _polynomial(_EXPM1, rest)
    return power + power * expm1, (1 - power) - power * expm1


@fused
def lower_root(z: complex) -> tuple[complex, complex]:
    """The square root in the fourth quadrant of a z on or below the real axis, and its reciprocal."""
    x, y = z.real + 1e-60, abs(z.imag)  # moves only an exact zero, whose root has no reciprocal
    modulus = math.sqrt(x * x + y * y)
    large = math.sqrt(0.5 * (modulus + abs(x)))
    inverse = 1 / (large * modulus)  # one division serves for two
    small = 0.5 * y * modulus * inverse
    real = large if x >= 0 else small
    imag = small if x >= 0 else large
    return complex(real, -imag), times(complex(real, imag), large * inverse)


@fused
def times(z: complex, factor: complex) -> complex:
    """z * factor. Numba's own product is not fused, and makes a real factor complex first."""
    if isinstance(factor, float):
        return complex(z.real * factor, z.imag * factor)
    return complex(z.real * factor.real - z.imag * factor.imag, z.real * factor.imag + z.imag * factor.real)


@fused
def reciprocal(z: complex) -> complex:
    """1 / z, which is NaN at zero where Numba's own division raises."""
    return times(z.conjugate(), 1 / (z.real * z.real + z.imag * z.imag))
