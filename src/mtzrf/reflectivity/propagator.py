"""The Thomson-Haskell propagator of one layer and one interface, shared by the elastic and the general engine.

In a layer, let F be the sum of the up- and down-going P amplitudes, and G their difference times the
vertical slowness q; H and K are the same for S. With horizontal slowness p and m = 2 mu p,

    u_x = p F + K,      stress_zz = (rho - m p) F - m K,
    u_z = G - p H,      stress_xz = (rho - m p) H + m G,

where z is down and stress is divided by -i omega. That no S wave rises in the half-space is one linear
condition, f F - i g G + i h H + k K = 0, and the engines carry its row (f, g, h, k) to the surface.
The factors of i make every step real in an elastic medium. No step divides by q alone, so a wave at
its critical slowness is no special case.

The free surface is an interface to a medium without density or rigidity, in which K is u_x and G is
u_z. There the condition reads R / Z = -i g / k.
"""

from mtzrf.reflectivity.block import Record, load, store
from mtzrf.reflectivity.elementary import fused, reciprocal, times


@fused
def cross(x: complex, y: complex, a: complex, b: complex, p: float) -> tuple[complex, complex]:
    """Carry the pair (f, k) or (h, g) up through an interface.

    b = (m_below - m_above) / rho_below and a = p b + (rho_above - rho_below) / rho_below. Both are
    exactly zero between equal layers, so no rounding error is there for an evanescent wave to amplify.
    """
    shared = x - times(y, p)
    return x + times(shared, a), y + times(shared, b)


@fused
def rotate(
    x: complex, y: complex, cos: complex, q_sin: complex, sin_over_q: complex
) -> tuple[complex, complex]:
    """Carry the pair (f, g) or (h, k) up through a layer, in which its wave's phase is omega q h."""
    return times(x, cos) - times(y, q_sin), times(y, cos) + times(x, sin_over_q)


@fused
def magnitude(field: Record, j: int) -> float:
    return abs(field.real_part[j]) + abs(field.imag_part[j])


@fused
def rescale(field: Record, j: int, factor: float) -> None:
    store(field, j, times(load(field, j), factor))


@fused
def start_row(block: Record, j: int, s_vertical_s_km: complex) -> None:
    """The row that measures the rising S wave of the half-space."""
    store(block.f, j, 0j)
    store(block.g, j, 0j)
    store(block.h, j, times(1j, s_vertical_s_km))
    store(block.k, j, 1 + 0j)
    block.gain[j] = 1.0


@fused
def normalise_row(block: Record, count: int) -> None:
    """Bring the row back to unit size, and keep the factor in ``gain``."""
    for j in range(count):
        size = magnitude(block.f, j) + magnitude(block.g, j) + magnitude(block.h, j) + magnitude(block.k, j)
        rescale(block.f, j, 1 / size)
        rescale(block.g, j, 1 / size)
        rescale(block.h, j, 1 / size)
        rescale(block.k, j, 1 / size)
        block.gain[j] *= size


@fused
def mirrored(value: complex, frequency_hz: float) -> complex:
    """A real signal's spectrum at a frequency of either sign, from its value at the positive one."""
    return value.conjugate() if frequency_hz < 0 else value


@fused
def surface_ratio(block: Record, j: int) -> complex:
    """R / Z from a row that has crossed the free surface."""
    g = load(block.g, j)
    return times(complex(g.imag, -g.real), reciprocal(load(block.k, j)))
