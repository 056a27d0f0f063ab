"""The fast prediction of a stack: one matrix times the elastic conversions of the transition zone.

Between a conversion and the stack lie attenuation, the upper mantle and crust, and the stack's own operator.
All are linear and none depends on the model, since a conversion's attenuation is set by its delay. What that
leaves out is added as a constant: the difference from the exact answer at an anchor, which is a model near the
best one.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from mtzrf.earth import RADIUS_KM, STEEPEST_SINE, Profile, attenuation_of, flat_layers
from mtzrf.migration import BOTTOM_KM
from mtzrf.models.model import Knots, joined
from mtzrf.receiver import BROADEST
from mtzrf.receiver.predicted import predicted_ratio
from mtzrf.reflectivity.transmission import BLOCK, conversions, half_space_rows
from mtzrf.stacking.prediction import band_operators, predict, reference_of
from mtzrf.workflow.kernels import kernel

_BANDWIDTH = 1.49  # times the highest corner, where the filter is down to 4%
_EARLIEST_S = -32.0  # the period starts before the first conversion, to hold the filters' precursors
_PERIOD_S = 128.0  # holds the conversions and the stronger multiples between the discontinuities
_Q_JUMP_KM = 670.0  # PREM's only jump in Qs below the upper join; any other is left to the anchor
_MOST_STEPS = 64  # between two knots: what 280 km needs in the widest band
_STEPS_PER_KM = 0.11  # for each block of frequencies: enough for the error in docs/validation.md


class Engine:
    """Knots to the elastic conversions at each node of slowness. It is small, so that it can travel with every job."""

    def __init__(
        self, reference: Profile, slowness: NDArray[np.float64], blocks: int, joins_km: NDArray[np.float64]
    ) -> None:
        self._nodes = np.column_stack([slowness, STEEPEST_SINE / slowness])
        self._q_jump = np.array([_q_jump_conversion(reference, joins_km[0], p, blocks) for p in slowness])
        # The rows at each node are carried up once through the layers that no model changes.
        depth_km = np.array([joins_km[1], BOTTOM_KM])
        layers = _staircase(np.column_stack([depth_km, *reference.at(depth_km)]), _STEPS_PER_KM * blocks)
        self._rows = np.array([half_space_rows(layers[2, -1], p, blocks) for p in slowness])
        for (p, fastest_vp), rows in zip(self._nodes, self._rows, strict=True):
            conversions(layers, p, fastest_vp, 1 / _PERIOD_S, rows, np.empty((blocks, 2, BLOCK), np.float32))

    def __call__(self, knots: Knots) -> NDArray[np.float32]:
        return _node_spectra(knots, self._nodes, self._q_jump, self._rows)


@dataclass(frozen=True)
class Forward:
    """Knots to stack [band, depth]: `offset + matrix @ engine(knots)`."""

    engine: Engine
    matrix: NDArray[np.float64]
    offset: NDArray[np.float64]
    anchor: Knots

    @classmethod
    def of(cls, stack: xr.Dataset, anchor: Knots) -> "Forward":
        reference, slowness = reference_of(stack), stack["node_slowness_s_km"].values
        blocks = int(np.ceil(_BANDWIDTH * stack["high_hz"].values[BROADEST] * _PERIOD_S / BLOCK))
        engine = Engine(reference, slowness, blocks, anchor[[0, -1], 0])
        paths = [
            _to_surface(reference, anchor[0, 0], p, stack["frequency_hz"].values, blocks) for p in slowness
        ]
        matrix = np.array(
            [
                np.hstack([_real_product(operator[:, n], path) for n, path in enumerate(paths)])
                for operator in band_operators(stack)
            ]
        )
        return cls(engine, matrix, stack["shallow_prediction"].values, anchor).anchored(stack, anchor)

    def anchored(self, stack: xr.Dataset, knots: Knots) -> "Forward":
        """The same, but exact at these knots."""
        return replace(self, offset=self.offset + self.shortfall(stack, knots), anchor=knots)

    def shortfall(self, stack: xr.Dataset, knots: Knots) -> NDArray[np.float64]:
        """The exact engine's stack, less this one's."""
        return predict(stack, joined(reference_of(stack), knots)) - self(knots)

    def __call__(self, knots: Knots) -> NDArray[np.float64]:
        return self.offset + self.matrix @ self.engine(knots)


def _real_product(a: NDArray[np.complex128], b: NDArray[np.complex128]) -> NDArray[np.float64]:
    """(a @ b).real, for half the work."""
    return np.hstack([a.real, a.imag]) @ np.vstack([b.real, -b.imag])


def _to_surface(
    reference: Profile, join_km: float, slowness_s_km: float, frequency_hz: NDArray[np.float64], blocks: int
) -> NDArray[np.complex128]:
    """The matrix from one node's elastic spectrum to the R/Z that it adds, at the stack's frequencies."""
    samples = 4 * blocks * BLOCK
    delay_s = _EARLIEST_S + np.arange(samples) * _PERIOD_S / samples
    harmonics = np.arange(blocks * BLOCK).reshape(blocks, BLOCK)
    waves = (
        np.exp(2j * np.pi * delay_s[:, None, None] * harmonics / _PERIOD_S)
        * np.where(harmonics, 2, 1)
        / samples
    )
    to_time = np.stack([waves.real, -waves.imag], axis=2).reshape(samples, -1)

    # Constant Q, with the dispersion that causality gives it, about velocities at 1 Hz.
    f = frequency_hz[:, None]
    loss = (
        f
        * (np.pi - 2j * np.log(np.where(f > 0, f, 1)))
        * _excess_t_star(reference, join_km, slowness_s_km, delay_s)
    )
    arrivals = np.exp(-2j * np.pi * f * delay_s - loss)
    return _transfer(reference, join_km, slowness_s_km, len(frequency_hz))[:, None] * (arrivals @ to_time)


def _excess_t_star(
    reference: Profile, join_km: float, slowness_s_km: float, delay_s: NDArray[np.float64]
) -> NDArray[np.float64]:
    """t* of S less t* of P, between the upper join and the conversion that has each delay from there."""
    layers = flat_layers(reference)
    below = slice(len(flat_layers(reference.down_to(join_km)).thickness_km) - 1, -1)
    thickness, vp, vs, _, quality_p, quality_s = (column[below] for column in layers)
    vp = np.minimum(vp, STEEPEST_SINE / slowness_s_km)
    q_p, q_s = np.sqrt(vp**-2 - slowness_s_km**2), np.sqrt(vs**-2 - slowness_s_km**2)
    t_star = np.cumsum(thickness * (1 / (vs**2 * q_s * quality_s) - 1 / (vp**2 * q_p * quality_p)))
    return np.interp(delay_s, np.append(0, np.cumsum(thickness * (q_s - q_p))), np.append(0, t_star))


def _transfer(
    reference: Profile, join_km: float, slowness_s_km: float, frequency_count: int
) -> NDArray[np.complex128]:
    """What a conversion of unit size at the upper join adds to R/Z: measured with a small step in Vs there."""
    shallow = reference.down_to(join_km)
    slowness, sides = np.array([slowness_s_km]), []
    for factor in (1.001, 0.999):
        stepped = shallow.with_table([*shallow.table, shallow.table[-1] * [1, 1, factor, 1]])
        # The step's first free-surface multiple comes 0.32 s after P for each km, and is no part of the transfer.
        sides.append(predicted_ratio(stepped, slowness, frequency_count, step_km=1.0, until_s=join_km / 4)[0])
    return (sides[0] - sides[1]) / (0.002 * _small_step(_medium(reference, join_km), slowness_s_km))


def _q_jump_conversion(
    reference: Profile, join_km: float, slowness_s_km: float, blocks: int
) -> NDArray[np.complex128]:
    """The spectrum, without its delay, that the jump in Q adds at the upper join. To Vs it is a complex step."""
    media = [_medium(reference, depth_km) for depth_km in (_Q_JUMP_KM, join_km)]
    # Both waves keep their flux of energy as they rise.
    (deep_p, deep_s), (top_p, top_s) = (
        np.sqrt(np.minimum(medium[1:3], STEEPEST_SINE / slowness_s_km) ** -2 - slowness_s_km**2)
        for medium in media
    )
    size = _small_step(media[0], slowness_s_km) * np.sqrt(deep_s / top_s * top_p / deep_p)
    step = np.diff(1 / attenuation_of(reference).at([_Q_JUMP_KM - 1, _Q_JUMP_KM + 1])[1])
    return size * step * np.append(0, np.log(1j * np.arange(1, blocks * BLOCK) / _PERIOD_S) / np.pi)


def _medium(reference: Profile, depth_km: float) -> NDArray[np.float64]:
    return np.array(flat_layers(reference.down_to(depth_km))[:4])[:, -1]


def _small_step(medium: NDArray[np.float64], slowness_s_km: float) -> float:
    """The engine's conversion at a small step in Vs, per unit of d ln Vs."""
    sides = medium[:, None] * [[1, 1], [1, 1], [0.999, 1.001], [1, 1]]
    size, rows = np.empty((1, 2, BLOCK), dtype=np.float32), half_space_rows(sides[2, 1], slowness_s_km, 1)
    conversions(sides, slowness_s_km, STEEPEST_SINE / slowness_s_km, 0.0, rows, size)
    return float(size[0, 0, 0]) / 0.002


def _quadrature() -> NDArray[np.float64]:
    """[count, position or cumulative weight, step] for Gauss-Legendre rules on 0 to 1."""
    table = np.zeros((_MOST_STEPS + 1, 2, _MOST_STEPS))
    for count in range(1, _MOST_STEPS + 1):
        position, weight = np.polynomial.legendre.leggauss(count)
        table[count, :, :count] = (position + 1) / 2, np.cumsum(weight) / 2
    return table


_RULES = _quadrature()


@kernel(fastmath={"contract"})
def _staircase(knots: Knots, steps_per_km: float) -> NDArray[np.float64]:
    """Flattened layers [thickness or Vp or Vs or density, layer] that stand for the gradients between knots.

    A gradient's conversion is an integral over depth. Putting the steps at the nodes of a Gauss-Legendre
    rule, with its weights for heights, takes a third of the layers that even steps need.
    """
    counts, size = np.empty(len(knots) - 1, dtype=np.intp), 2
    for k in range(len(counts)):
        counts[k] = min(3 + int(steps_per_km * (knots[k + 1, 0] - knots[k, 0])), _MOST_STEPS)
        size += counts[k]
    layers, shrink = np.empty((4, size)), 1 - knots[0, 0] / RADIUS_KM
    # The spectrum is measured at the first knot, so its medium is both above the stack and the first layer.
    for n in range(2):
        layers[0, n], layers[3, n] = 0.0, knots[0, 3] * shrink
        layers[1, n], layers[2, n] = knots[0, 1] / shrink, knots[0, 2] / shrink
    n, previous = 1, -RADIUS_KM * math.log(shrink)
    for k in range(len(counts)):
        top, span = knots[k, 0], knots[k + 1, 0] - knots[k, 0]
        for step in range(counts[k]):
            share = _RULES[counts[k], 1, step]
            interface = -RADIUS_KM * math.log(1 - (top + span * _RULES[counts[k], 0, step]) / RADIUS_KM)
            layers[0, n], previous = interface - previous, interface
            n += 1
            shrink = 1 - (top + span * share) / RADIUS_KM
            layers[1, n] = (knots[k, 1] + share * (knots[k + 1, 1] - knots[k, 1])) / shrink
            layers[2, n] = (knots[k, 2] + share * (knots[k + 1, 2] - knots[k, 2])) / shrink
            layers[3, n] = (knots[k, 3] + share * (knots[k + 1, 3] - knots[k, 3])) * shrink
    layers[0, n] = -RADIUS_KM * math.log(1 - knots[-1, 0] / RADIUS_KM) - previous
    return layers


@kernel()
def _delay_at_q_jump(knots: Knots, slowness: float, fastest_vp: float) -> float:
    """The delay of a conversion at the jump in Q, from the first knot."""
    delay = 0.0
    for k in range(len(knots) - 1):
        top, bottom = knots[k, 0], knots[k + 1, 0]
        span = min(bottom, _Q_JUMP_KM) - top
        if span > 0:
            share, shrink = span / 2 / (bottom - top), 1 - (top + span / 2) / RADIUS_KM
            vp = min((knots[k, 1] + share * (knots[k + 1, 1] - knots[k, 1])) / shrink, fastest_vp)
            vs = (knots[k, 2] + share * (knots[k + 1, 2] - knots[k, 2])) / shrink
            delay += span / shrink * (math.sqrt(vs**-2 - slowness**2) - math.sqrt(vp**-2 - slowness**2))
    return delay


@kernel()
def _node_spectra(
    knots: Knots, nodes: NDArray[np.float64], q_jump: NDArray[np.complex128], deep_rows: NDArray[np.float32]
) -> NDArray[np.float32]:
    """The real and imaginary parts of the conversions' spectra, as one vector.

    Each row of `nodes` is a slowness and the fastest Vp allowed at it. `q_jump` [node, frequency] is the
    conversion that the jump in Q makes, which the model delays. `deep_rows` are the rows at the last knot.
    """
    blocks = q_jump.shape[1] // BLOCK
    layers, rows = _staircase(knots, _STEPS_PER_KM * blocks), deep_rows.copy()
    spectra = np.empty((len(nodes), blocks, 2, BLOCK), dtype=np.float32)
    for n in range(len(nodes)):
        conversions(layers, nodes[n, 0], nodes[n, 1], 1 / _PERIOD_S, rows[n], spectra[n])
        delay = _delay_at_q_jump(knots, nodes[n, 0], nodes[n, 1])
        phase, turn = 1 + 0j, np.exp(-2j * np.pi * delay / _PERIOD_S)
        for j in range(blocks * BLOCK):
            added, phase = q_jump[n, j] * phase, phase * turn
            spectra[n, j // BLOCK, 0, j % BLOCK] += added.real
            spectra[n, j // BLOCK, 1, j % BLOCK] += added.imag
    return spectra.reshape(-1)
