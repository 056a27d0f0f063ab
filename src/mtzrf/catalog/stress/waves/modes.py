"""The fundamental Love and Rayleigh modes of a layered half-space, and the strain at depth from the surface's motion.

The modes come from spectral elements.
At one wavenumber the fundamental mode is the least eigenvalue of a banded matrix, so no root is sought and none
can be skipped. Gradients need no staircase. The wave goes as exp i(ωt - kx), with x along its path, y to its
right and z down. A Love wave moves by (0, V, 0), and a Rayleigh wave by (iU, 0, W).
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.polynomial import legendre
from scipy import fft
from scipy.interpolate import CubicSpline
from scipy.linalg import lapack

from mtzrf.catalog.formats.models import read_model
from mtzrf.catalog.location.travel_times import solid_layers
from mtzrf.catalog.tables import Floats
from mtzrf.earth.density import usual_density_g_cm3
from mtzrf.earth.reference import reference_profile
from mtzrf.errors import InputError

_ORDER = 8  # of an element's polynomial, which then spans half a wavelength closely
_GROWTH = 0.6  # an element's size over its depth
_DEEPEST_WAVELENGTHS = 300  # a Love wave near its cut-off fades very slowly with depth
_PER_OCTAVE = 12  # modes, between which a spline is taken
_HALVINGS, _ITERATIONS = 26, 3  # of the bisection, and of the inverse iteration that ends it
_GREATEST_GAIN = 20.0  # from the surface to a mode's peak, which would magnify the noise as much

# Gauss, Lobatto and Legendre's points, and their weights.
_NODES = np.concatenate([[-1], legendre.Legendre.basis(_ORDER).deriv().roots().real, [1]])
_WEIGHTS = 2 / (_ORDER * (_ORDER + 1) * legendre.Legendre.basis(_ORDER)(_NODES) ** 2)
_BASIS = np.linalg.inv(legendre.legvander(_NODES, _ORDER))
_SLOPES = legendre.legval(_NODES, legendre.legder(_BASIS)).T

WAVES = ("Love", "Rayleigh")


def default_model() -> pd.DataFrame:
    """The crust and mantle of ak135."""
    profile = reference_profile("ak135")
    columns = ("depth_km", "vp_km_s", "vs_km_s", "density_g_cm3")
    return read_model(pd.DataFrame({name: getattr(profile, name) for name in columns}))


class Medium(NamedTuple):
    """Layers by their depth below the top of the model. ``speeds_km_s`` is by layer, wave (P, S), and end."""

    tops_km: Floats
    speeds_km_s: Floats
    density_g_cm3: Floats

    @classmethod
    def of(cls, model: pd.DataFrame) -> "Medium":
        model = solid_layers(model)
        speeds = (
            model[["vp_km_s", "vp_bottom_km_s", "vs_km_s", "vs_bottom_km_s"]]
            .to_numpy(float)
            .reshape(-1, 2, 2)
        )
        if (3 * speeds[:, 0] ** 2 <= 4 * speeds[:, 1] ** 2).any():
            raise InputError("The model has a Vp/Vs under 1.155, and so a negative bulk modulus; correct it")
        given = model["density_g_cm3"].to_numpy(float)
        usual = usual_density_g_cm3(speeds[:, 0].mean(axis=1))
        tops_km = model["depth_km"].to_numpy(float)
        return cls(tops_km - tops_km[0], speeds, np.where(np.isnan(given), usual, given))

    def at(self, depth_km: Floats | float, within_km: Floats | None = None) -> tuple[Floats, Floats, Floats]:
        """Lamé's λ and μ in GPa, and the density, of the layer that holds ``within_km``: at a jump, the lower."""
        layer = np.searchsorted(self.tops_km, depth_km if within_km is None else within_km, "right") - 1
        share = (depth_km - self.tops_km[layer]) / np.diff(self.tops_km, append=np.inf)[layer]
        vp, vs = (
            top[layer] + share * (bottom - top)[layer] for top, bottom in self.speeds_km_s.transpose(1, 2, 0)
        )
        density = self.density_g_cm3[layer] + 0 * share
        return density * (vp**2 - 2 * vs**2), density * vs**2, density


class Mode(NamedTuple):
    """By frequency, for a V or W of 1 at the surface. ``motion`` and its ``slope`` by depth are V, or W and U."""

    wavenumber_per_km: Floats
    motion: Floats
    slope_per_km: Floats
    ellipticity: Floats
    """U at the surface, which is negative where the motion is retrograde."""


class Modes:
    """One wave's mode at one depth, between two periods."""

    def __init__(self, medium: Medium, wave: str, depth_km: float, periods_s: tuple[float, float]) -> None:
        vs = medium.speeds_km_s[:, 1]
        shortest_km, longest_km = 0.6 * vs.min() * periods_s[0], 1.05 * vs.max() * periods_s[1]
        edges_km = _mesh(medium, shortest_km / 2, _DEEPEST_WAVELENGTHS * longest_km + depth_km)
        system = _System(medium, edges_km, wave)
        element = int(np.searchsorted(edges_km, depth_km, "right")) - 1
        half_km = (edges_km[element + 1] - edges_km[element]) / 2
        x = (depth_km - edges_km[element]) / half_km - 1
        here = np.array([legendre.legval(x, _BASIS), legendre.legval(x, legendre.legder(_BASIS)) / half_km])
        rows = []
        for wavelength_km in np.geomspace(longest_km, shortest_km, _count(longest_km / shortest_km)):
            k = 2 * np.pi / wavelength_km
            omega, shape = system.fundamental(k, 1.2 * vs.max())
            period_s = 2 * np.pi / omega
            if periods_s[0] <= period_s <= periods_s[1] and _is_buried(shape):
                raise InputError(
                    f"At {period_s:.3g} s the model's {wave} wave hardly moves the surface, so a record cannot give "
                    "its size; smooth the model's slow layers, or give longer --periods"
                )
            shape = shape / (shape[0, 0] or 1)
            motion, slope = here @ shape[element * _ORDER :][: _ORDER + 1]
            rows.append([math.log(omega), omega / k, shape[0, -1], *motion, *slope / k])
            if len(rows) > 3 and rows[-3][0] > math.log(2 * np.pi / periods_s[0]):
                break
        table = np.array(rows)
        self._spline = CubicSpline(table[:, 0], table[:, 1:])

    def at(self, frequency_hz: Floats) -> Mode:
        speed_km_s, ellipticity, *rest = self._spline(np.log(2 * np.pi * frequency_hz)).T
        motion, slope = np.split(np.array(rest), 2)
        k = 2 * np.pi * frequency_hz / speed_km_s
        return Mode(k, motion, k * slope, ellipticity)


class _System:
    """The strain energy k²A + kB + C over the kinetic, in LAPACK's lower banded form. The mass is scaled to 1."""

    def __init__(self, medium: Medium, edges_km: Floats, wave: str) -> None:
        half_km = np.diff(edges_km)[:, None] / 2
        middle_km = edges_km[:-1, None] + half_km
        weights = half_km * _WEIGHTS
        lame, rigidity, density = (weights * v for v in medium.at(middle_km + half_km * _NODES, middle_km))
        slope = _SLOPES / half_km[..., None]
        value = np.broadcast_to(np.eye(_ORDER + 1), slope.shape)

        def integral(left: Floats, modulus: Floats, right: Floats) -> Floats:
            return np.einsum("eqi,eq,eqj->eij", left, modulus, right)

        self._parts = parts = 1 if wave == "Love" else 2
        blocks = np.zeros((4, len(half_km), _ORDER + 1, parts, _ORDER + 1, parts))
        moduli = (
            [(rigidity, rigidity)]
            if wave == "Love"
            else [(rigidity, lame + 2 * rigidity), (lame + 2 * rigidity, rigidity)]
        )
        for part, (along, down) in enumerate(moduli):
            blocks[0, :, :, part, :, part] = integral(value, along, value)
            blocks[2, :, :, part, :, part] = integral(slope, down, slope)
            blocks[3, :, :, part, :, part] = integral(value, density, value)
        if parts == 2:  # the terms 2k(λUW' - μU'W); only the lower triangle is kept
            coupling = integral(value, lame, slope) - integral(slope, rigidity, value)
            blocks[1, :, :, 1, :, 0], blocks[1, :, :, 0, :, 1] = coupling, coupling.transpose(0, 2, 1)
        width = parts * (_ORDER + 1)
        size = parts * (_ORDER * len(half_km) + 1)
        i, j = np.tril_indices(width)
        bands = np.zeros((4, width, size))
        for element, block in enumerate(blocks.reshape(4, -1, width, width).swapaxes(0, 1)):
            bands[:, i - j, element * _ORDER * parts + j] += block[:, i, j]
        # A free bottom would carry a Rayleigh wave of its own. For Love it gives a half-space its limit, a plane S.
        size -= 2 * (parts - 1)
        self._scale = bands[3, 0, :size] ** -0.5
        below = np.lib.stride_tricks.sliding_window_view(np.pad(self._scale, (0, width - 1)), size)
        self._bands = bands[:3, :, :size] * self._scale * below

    def fundamental(self, k: float, fastest_km_s: float) -> tuple[float, Floats]:
        """The angular frequency, and the motion at each node.

        The matrix less ω² has a Cholesky factor only below the least eigenvalue, which bisection so closes on.
        """
        matrix = np.asfortranarray(k * k * self._bands[0] + k * self._bands[1] + self._bands[2])
        diagonal, low, high = matrix[0].copy(), 0.0, (k * fastest_km_s) ** 2
        for _ in range(_HALVINGS):
            matrix[0] = diagonal - (middle := (low + high) / 2)
            low, high = (low, middle) if lapack.dpbtrf(matrix, lower=1)[1] else (middle, high)
        matrix[0] = diagonal - low
        factor, vector = lapack.dpbtrf(matrix, lower=1)[0], self._scale / np.linalg.norm(self._scale)
        for _ in range(_ITERATIONS):
            vector = lapack.dpbtrs(factor, vector, lower=1)[0]
            vector /= (gain := np.linalg.norm(vector))
        return math.sqrt(low + 1 / gain), (vector * self._scale).reshape(-1, self._parts)


def _count(ratio: float) -> int:
    return math.ceil(_PER_OCTAVE * math.log2(ratio)) + 1


def _is_buried(shape: Floats) -> bool:
    return bool(np.abs(shape).max() > _GREATEST_GAIN * abs(shape[0, 0]))


def _mesh(medium: Medium, finest_km: float, deepest_km: float) -> Floats:
    """The edges of elements, which meet every interface and grow with depth, as the waves that reach there do."""
    offset_km = finest_km / _GROWTH
    edges = [np.zeros(1)]
    for top_km, bottom_km in pairwise([*medium.tops_km[medium.tops_km < deepest_km], deepest_km]):
        count = math.ceil(math.log((bottom_km + offset_km) / (top_km + offset_km)) / math.log1p(_GROWTH))
        inner = np.geomspace(top_km + offset_km, bottom_km + offset_km, count + 1)[1:-1] - offset_km
        edges.append(np.append(inner, bottom_km))
    return np.concatenate(edges)


class Strains(NamedTuple):
    """Tensors by wave and time, in north, east and down; and the R that the Rayleigh wave has at the surface."""

    tensors: Floats
    radial_m: Floats


class Rock:
    """The rock at one depth, and how it strains under waves between two periods."""

    def __init__(self, medium: Medium, depth_km: float, periods_s: tuple[float, float]) -> None:
        self._periods_s = periods_s
        self._love, self._rayleigh = (Modes(medium, wave, depth_km, periods_s) for wave in WAVES)
        self._lame_kpa, self._rigidity_kpa = (1e6 * float(modulus) for modulus in medium.at(depth_km)[:2])

    def strains(
        self, up_m: Floats, transverse_m: Floats, rate_hz: float, heading_deg: float, beyond_km: float = 0.0
    ) -> Strains:
        """Under a point ``beyond_km`` farther along the path than the record, where the waves have that heading.

        The Rayleigh wave is sized from Z alone, which no Love wave reaches, even one that is off its great circle.
        """
        count = len(up_m)
        size = fft.next_fast_len(2 * count + round(abs(beyond_km) * rate_hz), real=True)
        frequency_hz = fft.rfftfreq(size, 1 / rate_hz)
        band = (frequency_hz >= 1 / self._periods_s[1]) & (frequency_hz <= 1 / self._periods_s[0])
        down_km, across_km = fft.rfft([-up_m, transverse_m], size)[:, band] / 1000
        spectra = np.zeros((2, 3, 3, len(band)), complex)
        love, rayleigh = spectra

        k, (v,), (dv,), _ = self._love.at(frequency_hz[band])
        amplitude = across_km * np.exp(-1j * k * beyond_km)
        love[0, 1, band] = love[1, 0, band] = amplitude * -1j * k * v / 2
        love[1, 2, band] = love[2, 1, band] = amplitude * dv / 2

        k, (w, u), (dw, du), ellipticity = self._rayleigh.at(frequency_hz[band])
        amplitude = down_km * np.exp(-1j * k * beyond_km)
        rayleigh[0, 0, band], rayleigh[2, 2, band] = amplitude * k * u, amplitude * dw
        rayleigh[0, 2, band] = rayleigh[2, 0, band] = amplitude * 1j * (du - k * w) / 2
        radial = np.zeros(len(band), complex)
        radial[band] = 1000j * ellipticity * down_km

        cos, sin = np.cos(np.radians(heading_deg)), np.sin(np.radians(heading_deg))
        turn = np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])
        along_path = np.moveaxis(fft.irfft(spectra, size)[..., :count], -1, 1)
        return Strains(turn @ along_path @ turn.T, fft.irfft(radial, size)[:count])

    def stress_kpa(self, strain: Floats) -> Floats:
        dilatation = np.linalg.trace(strain)[..., None, None]
        return self._lame_kpa * dilatation * np.eye(3) + 2 * self._rigidity_kpa * strain
