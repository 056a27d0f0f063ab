"""Weighted sums of the data and, side by side, of all that predicts them."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from mtzrf.migration.moveout import DEPTH_KM
from mtzrf.stacking.nodes import lagrange_weights
from mtzrf.stacking.passes import Passes, Traced
from mtzrf.stacking.slant import DISTANCE_DEG
from mtzrf.stacking.variants import COARSE


class Sums:
    """At each depth a record counts by its weight times its mask, which is the least-squares rule.

    `group` numbers the records that the bootstrap resamples together. `halves` [half, record] picks subsets.
    """

    def __init__(
        self,
        passes: Passes,
        weight: NDArray[np.float64],
        group: NDArray[np.intp],
        halves: NDArray[np.bool_],
        nodes: NDArray[np.float64],
    ) -> None:
        self._passes, self._nodes = passes, nodes
        (bands, frequencies), depths = passes.filters.shape, len(DEPTH_KM)
        self.traces = np.zeros((group.max() + 1, bands + 1, depths))
        """[group, band, depth] of the deep part; after the bands comes the transverse, in the broadest."""
        self.totals = np.zeros_like(self.traces)
        """The same for a spike of one at every depth."""
        self.shallow = np.zeros((bands, depths))
        self.operator = np.zeros((depths, len(nodes), frequencies), complex)
        self.delay_s, self.in_all, self.squares = np.zeros((3, depths))
        """The last two are the broadest band's total if nothing were masked, and with the masks squared."""
        self.half_traces, self.half_totals = np.zeros((2, len(halves), depths))
        self.usual_shallow = np.zeros(depths)
        self.coarse_operators = np.zeros((len(halves) + 1, *self.operator[COARSE].shape), complex)
        """Of each half, and of all with the reference's crust."""
        self.by_distance = np.zeros((len(DISTANCE_DEG), frequencies), complex)

        done = 0
        for traced in passes:
            rows = slice(done, done := done + len(traced.gain))
            self._add(traced, weight[rows], group[rows], halves[:, rows])

    @cached_property
    def scale(self) -> NDArray[np.float64]:
        """What turns the sums [band, depth] into means."""
        return reciprocal(self.totals.sum(axis=0))

    @cached_property
    def means(self) -> NDArray[np.float64]:
        return self.traces.sum(axis=0) * self.scale

    @property
    def unmasked_share(self) -> NDArray[np.float64]:
        return reciprocal(self.scale[-1] * self.in_all)

    def _add(
        self, traced: Traced, weight: NDArray[np.float64], group: NDArray[np.intp], halves: NDArray[np.bool_]
    ) -> None:
        block, moveout, filters = traced.block, traced.moveout, self._passes.filters
        broadest, count = filters[-1:], filters.shape[1]
        scaled = weight[:, None] * traced.inverse_gain
        factor = scaled * traced.mask * traced.unmasked
        passed = factor * traced.mask

        parts = [moveout(traced.deep, filters), moveout(block["transverse"][:, :count], broadest)]
        traces = factor[:, None] * np.concatenate(parts, axis=1)
        totals = passed[:, None] * traced.gain[:, [*range(len(filters)), -1], None]
        present = np.unique(group)
        member = (group == present[:, None]).astype(float)
        self.traces[present] += np.tensordot(member, traces, 1)
        self.totals[present] += np.tensordot(member, totals, 1)
        self.shallow += np.einsum("iz,ibz->bz", factor, moveout(traced.shallow, filters))
        at_nodes = (passed[..., None] * lagrange_weights(self._nodes, traced.slowness_s_km)).astype(
            np.float32
        )
        self.operator += _summed(at_nodes, traced.pulse)
        self.delay_s += weight @ traced.delay_s
        self.in_all += weight @ traced.mask**2
        self.squares += weight @ (traced.mask * traced.unmasked) ** 2

        self.half_traces += halves @ traces[:, -2]
        self.half_totals += halves @ totals[:, -2]
        usual = self._passes.ground(block, own_crusts=False)
        self.usual_shallow += (factor * moveout(moveout.blur * usual.shallow[:, :count], broadest)[:, 0]).sum(
            axis=0
        )
        for operator, half in zip(self.coarse_operators, halves, strict=False):
            operator += _summed(at_nodes[half, COARSE], traced.pulse[half])
        self.coarse_operators[-1] += _summed(at_nodes[:, COARSE], moveout.blur * usual.transfer[:, :count])

        nearest = np.abs(block["distance_deg"] - DISTANCE_DEG[:, None]).argmin(axis=0)
        np.add.at(self.by_distance, nearest, scaled * moveout.without_direct_p(block["radial"][:, :count]))


def reciprocal(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """Zero where there is nothing to divide by."""
    return 1 / np.where(values > 0, values, np.inf)


def _summed(at_nodes: NDArray[np.float32], pulse: NDArray[np.complex64]) -> NDArray[np.complex64]:
    parts = np.ascontiguousarray(pulse, dtype=np.complex64).view(np.float32)
    return np.tensordot(at_nodes, parts, (0, 0)).view(np.complex64)
