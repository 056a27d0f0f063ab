"""A model's elastic conversions at each slowness node, and their misfit: the inner loop of every chain."""

import math

import numpy as np
from numpy.typing import NDArray

from mtzrf.inversion.model import Background, knots
from mtzrf.reflectivity.transmission import BLOCK, conversions, half_space_rows
from mtzrf.workflow.kernels import kernel
from mtzrf.workflow.vectors import use_widest_vectors

PERIOD_S = 128.0  # holds the conversions and the stronger multiples between the discontinuities

Q_JUMP_KM = 670.0  # PREM's only jump in Qs below the upper join

_MOST_STEPS = 64
_STEPS_PER_KM = 0.11  # for each block of frequencies


def _quadrature() -> NDArray[np.float64]:
    """[count, position or cumulative weight, step] for Gauss-Legendre rules on 0 to 1."""
    table = np.zeros((_MOST_STEPS + 1, 2, _MOST_STEPS))
    for count in range(1, _MOST_STEPS + 1):
        position, weight = np.polynomial.legendre.leggauss(count)
        table[count, :, :count] = (position + 1) / 2, np.cumsum(weight) / 2
    return table


_RULES = _quadrature()


@kernel(fastmath={"contract"})
def staircase(table: NDArray[np.float64], steps_per_km: float, radius_km: float) -> NDArray[np.float64]:
    """Flattened layers [thickness or Vp or Vs or density, layer] that stand for the gradients between knots.

    A gradient's conversion is an integral over depth. Putting the steps at the nodes of a Gauss-Legendre
    rule, with its weights for heights, takes a third of the layers that even steps need.
    """
    counts, size = np.empty(len(table) - 1, dtype=np.intp), 2
    for k in range(len(counts)):
        counts[k] = min(3 + int(steps_per_km * (table[k + 1, 0] - table[k, 0])), _MOST_STEPS)
        size += counts[k]
    layers, shrink = np.empty((4, size)), 1 - table[0, 0] / radius_km
    # The spectrum is measured at the first knot, so its medium is both above the stack and the first layer.
    for n in range(2):
        layers[0, n], layers[3, n] = 0.0, table[0, 3] * shrink
        layers[1, n], layers[2, n] = table[0, 1] / shrink, table[0, 2] / shrink
    n, previous = 1, -radius_km * math.log(shrink)
    for k in range(len(counts)):
        top, span = table[k, 0], table[k + 1, 0] - table[k, 0]
        for step in range(counts[k]):
            share = _RULES[counts[k], 1, step]
            interface = -radius_km * math.log(1 - (top + span * _RULES[counts[k], 0, step]) / radius_km)
            layers[0, n], previous = interface - previous, interface
            n += 1
            shrink = 1 - (top + span * share) / radius_km
            layers[1, n] = (table[k, 1] + share * (table[k + 1, 1] - table[k, 1])) / shrink
            layers[2, n] = (table[k, 2] + share * (table[k + 1, 2] - table[k, 2])) / shrink
            layers[3, n] = (table[k, 3] + share * (table[k + 1, 3] - table[k, 3])) * shrink
    layers[0, n] = -radius_km * math.log(1 - table[-1, 0] / radius_km) - previous
    return layers


@kernel()
def _delay_at_q_jump(
    table: NDArray[np.float64], slowness: float, fastest_vp: float, radius_km: float
) -> float:
    """The delay of a conversion at the jump in Q, from the first knot."""
    delay = 0.0
    for k in range(len(table) - 1):
        top, bottom = table[k, 0], table[k + 1, 0]
        if top < Q_JUMP_KM:
            span = min(bottom, Q_JUMP_KM) - top
            share, shrink = span / 2 / (bottom - top), 1 - (top + span / 2) / radius_km
            vp = min((table[k, 1] + share * (table[k + 1, 1] - table[k, 1])) / shrink, fastest_vp)
            vs = (table[k, 2] + share * (table[k + 1, 2] - table[k, 2])) / shrink
            delay += span / shrink * (math.sqrt(vs**-2 - slowness**2) - math.sqrt(vp**-2 - slowness**2))
    return delay


def rows_at_lower_join(
    background: Background, nodes: NDArray[np.float64], blocks: int, radius_km: float
) -> NDArray[np.float32]:
    """The engine's rows at each node, carried up through the layers that no model changes."""
    layers = staircase(background.fixed[1:], _STEPS_PER_KM * blocks, radius_km)
    rows = np.array([half_space_rows(layers[2, -1], slowness, blocks) for slowness in nodes[:, 0]])
    unused = np.empty((blocks, 2, BLOCK), dtype=np.float32)
    for (slowness, fastest_vp), node_rows in zip(nodes, rows, strict=True):
        conversions(layers, slowness, fastest_vp, 1 / PERIOD_S, node_rows, unused)
    return rows


@kernel()
def node_spectra(
    model: NDArray[np.float64],
    fixed: NDArray[np.float64],
    lines: NDArray[np.float64],
    ratios: NDArray[np.float64],
    nodes: NDArray[np.float64],
    q_jump: NDArray[np.complex128],
    deep_rows: NDArray[np.float32],
    radius_km: float,
) -> NDArray[np.float32]:
    """The real and imaginary parts of the conversions' spectra, as one vector.

    Each row of `nodes` is a slowness and the fastest Vp allowed at it. `q_jump` [node, frequency] is the
    conversion that the jump in Q makes, which the model delays. `deep_rows` are `rows_at_lower_join`.
    """
    table, blocks = knots(model, Background(fixed, lines, ratios)), q_jump.shape[1] // BLOCK
    layers, rows = staircase(table, _STEPS_PER_KM * blocks, radius_km), deep_rows.copy()
    spectra = np.empty((len(nodes), blocks, 2, BLOCK), dtype=np.float32)
    for n in range(len(nodes)):
        conversions(layers, nodes[n, 0], nodes[n, 1], 1 / PERIOD_S, rows[n], spectra[n])
        delay = _delay_at_q_jump(table, nodes[n, 0], nodes[n, 1], radius_km)
        phase, turn = 1 + 0j, np.exp(-2j * np.pi * delay / PERIOD_S)
        for j in range(blocks * BLOCK):
            added, phase = q_jump[n, j] * phase, phase * turn
            spectra[n, j // BLOCK, 0, j % BLOCK] += added.real
            spectra[n, j // BLOCK, 1, j % BLOCK] += added.imag
    return spectra.reshape(-1)


@kernel(fastmath={"contract", "reassoc"})
def squared_misfit(
    matrix: NDArray[np.float32], spectra: NDArray[np.float32], target: NDArray[np.float64]
) -> float:
    """|target - matrix spectra|²"""
    use_widest_vectors()
    total = 0.0
    for i in range(len(target)):
        predicted = np.float32(0)
        for j in range(len(spectra)):
            predicted += matrix[i, j] * spectra[j]
        total += (target[i] - predicted) ** 2
    return total
