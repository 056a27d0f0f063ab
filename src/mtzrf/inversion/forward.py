"""The fast prediction of a stack: one matrix times the elastic conversions of the transition zone.

Between a conversion and the stack lie attenuation, the upper mantle and crust, and the stack's own operator.
All are linear and none depends on the model, since a conversion's attenuation is set by its delay. What that
leaves out is added as a constant: the difference from the exact answer at an anchor, which is a model near the
best one.
"""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from mtzrf.crust import SHALLOW_KM
from mtzrf.earth import RADIUS_KM, STEEPEST_SINE, Profile, flat_layers, prem_q
from mtzrf.inversion.model import Background, profile_of
from mtzrf.inversion.spectra import PERIOD_S, Q_JUMP_KM, node_spectra, rows_at_lower_join
from mtzrf.receiver.predicted import predicted_ratio
from mtzrf.reflectivity.transmission import BLOCK, conversions, half_space_rows
from mtzrf.stacking.prediction import band_operators, predict, reference_of

_BANDWIDTH = 1.49  # times the highest corner, where the filter is down to 4%
_EARLIEST_S = -32.0  # the period starts before the first conversion, to hold the filters' precursors


@dataclass(frozen=True)
class Engine:
    """Model to spectra. It is small, so that it can travel with every unit of work."""

    background: Background
    nodes: NDArray[np.float64]
    q_jump: NDArray[np.complex128]
    deep_rows: NDArray[np.float32]

    def __call__(self, model: NDArray[np.float64]) -> NDArray[np.float32]:
        return node_spectra(model, *self.background, self.nodes, self.q_jump, self.deep_rows, RADIUS_KM)


@dataclass(frozen=True)
class Forward:
    """Model to stack [band, depth]: `offset + matrix @ engine(model)`."""

    engine: Engine
    matrix: NDArray[np.float64]
    offset: NDArray[np.float64]

    @classmethod
    def of(cls, stack: xr.Dataset, background: Background, anchor: NDArray[np.float64]) -> "Forward":
        reference, slowness = reference_of(stack), stack["node_slowness_s_km"].values
        blocks = int(np.ceil(_BANDWIDTH * stack["high_hz"].values[-1] * PERIOD_S / BLOCK))
        q_jump = np.array([_q_jump_conversion(reference, p, blocks) for p in slowness])
        nodes = np.column_stack([slowness, STEEPEST_SINE / slowness])
        engine = Engine(background, nodes, q_jump, rows_at_lower_join(background, nodes, blocks, RADIUS_KM))
        paths = [_to_surface(reference, p, stack["frequency_hz"].values, blocks) for p in slowness]
        matrix = np.array(
            [
                np.hstack([_real_product(operator[:, n], path) for n, path in enumerate(paths)])
                for operator in band_operators(stack)
            ]
        )
        return cls(engine, matrix, stack["shallow_prediction"].values).anchored(stack, anchor)

    def anchored(self, stack: xr.Dataset, model: NDArray[np.float64]) -> "Forward":
        """The same, but exact at this model."""
        return replace(self, offset=self.offset + self.shortfall(stack, model))

    def shortfall(self, stack: xr.Dataset, model: NDArray[np.float64]) -> NDArray[np.float64]:
        """The exact engine's stack, less this one's."""
        return predict(stack, profile_of(model, self.engine.background, reference_of(stack))) - self(model)

    def __call__(self, model: NDArray[np.float64]) -> NDArray[np.float64]:
        return self.offset + self.matrix @ self.engine(model)


def _real_product(a: NDArray[np.complex128], b: NDArray[np.complex128]) -> NDArray[np.float64]:
    """(a @ b).real, for half the work."""
    return np.hstack([a.real, a.imag]) @ np.vstack([b.real, -b.imag])


def _to_surface(
    reference: Profile, slowness_s_km: float, frequency_hz: NDArray[np.float64], blocks: int
) -> NDArray[np.complex128]:
    """The matrix from one node's elastic spectrum to the R/Z that it adds, at the stack's frequencies."""
    samples = 4 * blocks * BLOCK
    delay_s = _EARLIEST_S + np.arange(samples) * PERIOD_S / samples
    harmonics = np.arange(blocks * BLOCK).reshape(blocks, BLOCK)
    waves = (
        np.exp(2j * np.pi * delay_s[:, None, None] * harmonics / PERIOD_S)
        * np.where(harmonics, 2, 1)
        / samples
    )
    to_time = np.stack([waves.real, -waves.imag], axis=2).reshape(samples, -1)

    # Constant Q, with the dispersion that causality gives it, about velocities at 1 Hz.
    f = frequency_hz[:, None]
    loss = (
        f * (np.pi - 2j * np.log(np.where(f > 0, f, 1))) * _excess_t_star(reference, slowness_s_km, delay_s)
    )
    arrivals = np.exp(-2j * np.pi * f * delay_s - loss)
    return _transfer(reference, slowness_s_km, len(frequency_hz))[:, None] * (arrivals @ to_time)


def _excess_t_star(
    reference: Profile, slowness_s_km: float, delay_s: NDArray[np.float64]
) -> NDArray[np.float64]:
    """t* of S less t* of P, between the upper join and the conversion that has each delay from there."""
    layers = flat_layers(reference)
    below = slice(len(flat_layers(reference.down_to(SHALLOW_KM)).thickness_km) - 1, -1)
    thickness, vp, vs, _, quality_p, quality_s = (column[below] for column in layers)
    vp = np.minimum(vp, STEEPEST_SINE / slowness_s_km)
    q_p, q_s = np.sqrt(vp**-2 - slowness_s_km**2), np.sqrt(vs**-2 - slowness_s_km**2)
    t_star = np.cumsum(thickness * (1 / (vs**2 * q_s * quality_s) - 1 / (vp**2 * q_p * quality_p)))
    return np.interp(delay_s, np.append(0, np.cumsum(thickness * (q_s - q_p))), np.append(0, t_star))


def _transfer(reference: Profile, slowness_s_km: float, frequency_count: int) -> NDArray[np.complex128]:
    """What a conversion of unit size at the upper join adds to R/Z: measured with a small step in Vs there."""
    shallow = reference.down_to(SHALLOW_KM)
    table = np.array([shallow.depth_km, shallow.vp_km_s, shallow.vs_km_s, shallow.density_g_cm3])
    slowness, sides = np.array([slowness_s_km]), []
    for factor in (1.001, 0.999):
        stepped = Profile(*np.column_stack([table, table[:, -1] * [1, 1, factor, 1]]))
        # The step's first free-surface multiple comes some 95 s after P, and is no part of the transfer.
        sides.append(predicted_ratio(stepped, slowness, frequency_count, step_km=1.0, until_s=76.0)[0])
    return (sides[0] - sides[1]) / (0.002 * _small_step(_medium(reference, SHALLOW_KM), slowness_s_km))


def _q_jump_conversion(reference: Profile, slowness_s_km: float, blocks: int) -> NDArray[np.complex128]:
    """The spectrum, without its delay, that the jump in Q adds at the upper join. To Vs it is a complex step."""
    media = [_medium(reference, depth_km) for depth_km in (Q_JUMP_KM, SHALLOW_KM)]
    # Both waves keep their flux of energy as they rise.
    (deep_p, deep_s), (top_p, top_s) = (
        np.sqrt(np.minimum(medium[1:3], STEEPEST_SINE / slowness_s_km) ** -2 - slowness_s_km**2)
        for medium in media
    )
    size = _small_step(media[0], slowness_s_km) * np.sqrt(deep_s / top_s * top_p / deep_p)
    step = np.diff(1 / prem_q([Q_JUMP_KM - 1, Q_JUMP_KM + 1])[1])
    return size * step * np.append(0, np.log(1j * np.arange(1, blocks * BLOCK) / PERIOD_S) / np.pi)


def _medium(reference: Profile, depth_km: float) -> NDArray[np.float64]:
    return np.array(flat_layers(reference.down_to(depth_km))[:4])[:, -1]


def _small_step(medium: NDArray[np.float64], slowness_s_km: float) -> float:
    """The engine's conversion at a small step in Vs, per unit of d ln Vs."""
    sides = medium[:, None] * [[1, 1], [1, 1], [0.999, 1.001], [1, 1]]
    size, rows = np.empty((1, 2, BLOCK), dtype=np.float32), half_space_rows(sides[2, 1], slowness_s_km, 1)
    conversions(sides, slowness_s_km, STEEPEST_SINE / slowness_s_km, 0.0, rows, size)
    return float(size[0, 0, 0]) / 0.002
