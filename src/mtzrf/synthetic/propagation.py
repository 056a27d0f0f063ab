"""Motion of the surface under a P wave from below, with every conversion on its own spherical ray.

On a sphere, the wave converted at depth d has a slowness p(d) a little less than direct P's. Its time is
stationary in slowness, so its delay grows with depth at the rate q_S - q_P taken at p(d). Here each
flattened layer delays, and each interface scatters, at the p(d) of its own depth. One pass through the
layers then gives every conversion its exact delay and its own coefficient, with all reverberations and no
seams. No wave is evanescent either, since the ray converted at a depth has passed through that depth.

Waves are scaled to unit energy flux, and held as the sums and differences of their down- and up-going
parts. The sums carry the radial displacement and the normal stress, and the differences carry the vertical
displacement and the shear stress, so an interface is two 2 x 2 matrices.
"""

from typing import NamedTuple

import numpy as np
from numba.np.unsafe.ndarray import to_fixed_tuple
from numpy.typing import ArrayLike, NDArray

from mtzrf.earth import RADIUS_KM, Profile, attenuation_of
from mtzrf.synthetic.spectra import ANELASTIC, OMEGA
from mtzrf.synthetic.structure import Cover
from mtzrf.workflow.kernels import kernel
from mtzrf.workflow.vectors import use_widest_vectors

_LONGEST_S_TIME_S = 0.33  # a staircase first rings where two S crossings of a step take one period: 1.5 Hz
_LARGEST_STEP = 0.0025  # of ln Vs, so that a staircase converts like its ramp
_BLOCK = 64  # frequencies that go through the layers together
MOST_GRAZING_SINE = 0.98  # at which a ray is held, so that no wave is evanescent


class Column(NamedTuple):
    """Flattened layers, the last a half-space. Velocities and Q are indexed [P or S, layer]."""

    top_km: NDArray[np.float64]  # before flattening
    thickness_km: NDArray[np.float64]
    velocity_km_s: NDArray[np.float64]
    density_g_cm3: NDArray[np.float64]
    quality: NDArray[np.float64]


def flatten(profile: Profile, cover: Cover | None = None) -> Column:
    """Thin flat layers that keep the profile's delay times and impedances, with its Q under the cover's."""
    attenuation = attenuation_of(profile)
    jumps_km = attenuation.depth_km[1:][np.diff(attenuation.qs) != 0]
    nodes_km = np.union1d(profile.depth_km, jumps_km[jumps_km < profile.depth_km[-1]])
    upper, lower = profile.at(nodes_km[:-1], "below")[1], profile.at(nodes_km[1:], "above")[1]
    for_ringing = np.diff(nodes_km) / np.minimum(upper, lower) / _LONGEST_S_TIME_S
    counts = np.ceil(np.maximum(for_ringing, np.abs(np.log(lower / upper)) / _LARGEST_STEP))
    top_km = np.interp(np.arange(counts.sum() + 1), np.append(0, np.cumsum(counts)), nodes_km)

    middle_km = _middles(top_km)
    vp, vs, density = profile.at(middle_km)
    stretch = RADIUS_KM / (RADIUS_KM - middle_km)
    thickness_km = np.diff(top_km, append=top_km[-1]) * stretch
    quality = np.array(attenuation.at(middle_km))
    if cover:
        quality[:, middle_km < top_km[0] + cover.thickness_km] = [[cover.qp], [cover.qs]]
    return Column(top_km, thickness_km, np.array([vp, vs]) * stretch, density / stretch, quality)


def surface_motion(
    column: Column, slowness_s_km: NDArray[np.float64], added_s: NDArray[np.float64] | None = None
) -> NDArray[np.complex128]:
    """Radial and vertical spectra under a P impulse of unit size, with direct P at time zero.

    `slowness_s_km` is that of the wave converted at the top of each layer; a constant gives a plane wave.
    `added_s` delays that wave further. Direct P's own attenuation is left to the source's t*.
    """
    grazing = MOST_GRAZING_SINE / np.maximum.accumulate(column.velocity_km_s[0])
    slowness = np.minimum(slowness_s_km, grazing)
    velocity = column.velocity_km_s
    vertical = np.sqrt(velocity**-2 - _middles(slowness) ** 2)
    delay_s = column.thickness_km * vertical
    if added_s is not None:
        delay_s[1, :-1] += np.diff(added_s)
    t_star_s = column.thickness_km / (velocity**2 * vertical * column.quality)

    # Contrasts change with frequency, most where Q jumps. To first order they are linear in ANELASTIC.
    elastic = _interfaces(velocity, column.density_g_cm3, slowness)
    anelastic = elastic - _interfaces(velocity * (1 - 1 / column.quality), column.density_g_cm3, slowness)
    table = np.concatenate([elastic, anelastic, delay_s, t_star_s]).T
    up_p, up_s = _rising_waves(np.ascontiguousarray(table, dtype=np.float32), OMEGA, ANELASTIC)

    # The mix of the two surface motions for which a unit P wave rises from below, and no S wave.
    motion = up_s[::-1] / (up_p[0] * up_s[1] - up_p[1] * up_s[0])
    unit = velocity[0, 0] * np.sqrt(column.density_g_cm3[0] * vertical[0, 0])
    return unit * motion * np.exp(1j * OMEGA * (delay_s[0].sum() - t_star_s[0].sum() * ANELASTIC))


def _middles(tops: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.append((tops[:-1] + tops[1:]) / 2, tops[-1])


def _interfaces(
    velocity: NDArray[np.float64], density: NDArray[np.float64], slowness: NDArray[np.float64]
) -> NDArray[np.float64]:
    """The two matrices that lead into each layer from above, as eight rows.

    The first layer is entered from the displacement and stress of the surface.
    """
    above = np.insert(_fields(velocity[:, :-1], density[:-1], slowness[1:]), 0, np.eye(2), axis=-1)
    sums, differences = _fields(velocity, density, slowness)
    # At unit flux, the inverse of either matrix is the transpose of the other with its rows swapped.
    matrices = np.einsum("mkil,mkjl->mijl", np.array([differences[::-1], sums[::-1]]), above)

    # The surface answers a rising S wave at direct P's slowness. Rescale it to the wave's own.
    qp, qs = np.sqrt(velocity[:, :1] ** -2 - slowness**2)
    shear = 2 * velocity[1, 0] ** 2 * slowness
    answer = np.sqrt(qs / qp) * (1 + qp * qs * (shear / (1 - shear * slowness)) ** 2)
    matrices[:, 1, :, 1:] *= answer[:-1] / answer[1:]
    return matrices.reshape(8, -1)


def _fields(
    velocity: NDArray[np.float64], density: NDArray[np.float64], slowness: NDArray[np.float64]
) -> NDArray[np.float64]:
    """Displacement and stress of down-going waves: [sum or difference, field, P or S, layer]."""
    vertical = np.sqrt(velocity**-2 - slowness**2)
    qp, qs = vertical
    shear = 2 * density * velocity[1] ** 2 * slowness
    normal = density - shear * slowness
    fields = np.array([[[slowness, qs], [normal, -shear * qs]], [[qp, -slowness], [shear * qp, normal]]])
    return fields / np.sqrt(density * vertical)


@kernel()
def _load(block: NDArray[np.float32], row: int, i: int) -> np.complex64:
    return np.complex64(complex(block[2 * row * _BLOCK + i], block[(2 * row + 1) * _BLOCK + i]))


@kernel()
def _store(block: NDArray[np.float32], row: int, i: int, value: np.complexfloating) -> None:
    block[2 * row * _BLOCK + i], block[(2 * row + 1) * _BLOCK + i] = value.real, value.imag


@kernel(fastmath=True)
def _rotation(angle: np.complex64) -> tuple[np.complex64, np.complex64]:
    """cos and -i sin of an angle up to about 4, by series for half of it: unlike exp, they vectorise."""
    one, half = np.float32(1), angle * np.float32(0.5)
    square = half * half
    cos = sinc = np.complex64(1)
    for n in range(12, 0, -2):
        cos = one - square * np.float32(1 / (n * (n - 1))) * cos
        sinc = one - square * np.float32(1 / (n * (n + 1))) * sinc
    return one - np.float32(2) * square * sinc * sinc, np.complex64(-1j) * angle * sinc * cos


@kernel(fastmath=True)
def _descend(
    block: NDArray[np.float32],
    row: int,
    i: int,
    m: tuple[np.complex64, ...],
    p_turn: tuple[np.complex64, np.complex64],
    s_turn: tuple[np.complex64, np.complex64],
) -> None:
    """Take the four waves that start at this row across an interface and down the layer under it."""
    a, b = _load(block, row, i), _load(block, row + 1, i)
    c, d = _load(block, row + 2, i), _load(block, row + 3, i)
    p_sum, s_sum = m[0] * a + m[1] * b, m[2] * a + m[3] * b
    p_difference, s_difference = m[4] * c + m[5] * d, m[6] * c + m[7] * d
    _store(block, row, i, p_turn[0] * p_sum + p_turn[1] * p_difference)
    _store(block, row + 1, i, s_turn[0] * s_sum + s_turn[1] * s_difference)
    _store(block, row + 2, i, p_turn[0] * p_difference + p_turn[1] * p_sum)
    _store(block, row + 3, i, s_turn[0] * s_difference + s_turn[1] * s_sum)


@kernel(fastmath=True)
def _rising_waves(
    table: NDArray[np.float32], omega: NDArray[np.complex128], anelastic: NDArray[np.complex128]
) -> NDArray[np.complex128]:
    """Rising waves in the half-space: [P or S, unit radial or downward surface motion, frequency].

    A block has four rows of waves for each motion, then omega, then anelastic. It is one flat array with
    fixed offsets, so that the compiler can see that rows do not overlap.
    """
    use_widest_vectors()
    rising = np.empty((2, 2, len(omega)), np.complex128)
    for first in range(0, len(omega), _BLOCK):
        count = min(_BLOCK, len(omega) - first)
        block = np.zeros(20 * _BLOCK, np.float32)
        for i in range(count):
            _store(block, 0, i, np.complex64(1))
            _store(block, 6, i, np.complex64(1))
            _store(block, 8, i, omega[first + i])
            _store(block, 9, i, anelastic[first + i])
        for layer in range(len(table)):
            t = to_fixed_tuple(table[layer], 20)
            for i in range(_BLOCK):
                w, a = _load(block, 8, i), _load(block, 9, i)
                sums = t[0] + a * t[8], t[1] + a * t[9], t[2] + a * t[10], t[3] + a * t[11]
                differences = t[4] + a * t[12], t[5] + a * t[13], t[6] + a * t[14], t[7] + a * t[15]
                p_turn, s_turn = _rotation(w * (t[16] - a * t[18])), _rotation(w * (t[17] - a * t[19]))
                _descend(block, 0, i, sums + differences, p_turn, s_turn)
                _descend(block, 4, i, sums + differences, p_turn, s_turn)
        for wave, motion, i in np.ndindex(2, 2, count):
            row = 4 * motion + wave
            rising[wave, motion, first + i] = (_load(block, row, i) - _load(block, row + 2, i)) / 2
    return rising


class Shells(NamedTuple):
    """Coarse flattened shells, for following a ray up to its station. The last axis counts them."""

    thickness_km: NDArray[np.float64]
    velocity_km_s: NDArray[np.float64]

    def tau_s(self, slowness_s_km: ArrayLike) -> NDArray[np.float64]:
        """The time that a plane wave takes to cross each shell."""
        return self.thickness_km * np.cos(self._angle(slowness_s_km)) / self.velocity_km_s

    def range_deg(self, slowness_s_km: ArrayLike) -> NDArray[np.float64]:
        """The distance that a ray covers in each shell."""
        return np.degrees(self.thickness_km * np.tan(self._angle(slowness_s_km)) / RADIUS_KM)

    def _angle(self, slowness_s_km: ArrayLike) -> NDArray[np.float64]:
        return np.arcsin(
            np.minimum(self.velocity_km_s * np.expand_dims(slowness_s_km, -1), MOST_GRAZING_SINE)
        )


def shells(profile: Profile, edges_km: NDArray[np.float64]) -> tuple[Shells, Shells]:
    """The shells between these depths, for P and for S."""
    middle_km = (edges_km[:-1] + edges_km[1:]) / 2
    stretch = RADIUS_KM / (RADIUS_KM - middle_km)
    vp, vs, _ = profile.at(middle_km)
    thickness_km = np.diff(edges_km) * stretch
    return Shells(thickness_km, vp * stretch), Shells(thickness_km, vs * stretch)
