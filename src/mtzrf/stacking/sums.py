"""Weighted sums of the data and, side by side, of all that predicts them from a few nodes of slowness."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from mtzrf.migration import DEPTH_KM, MigratedBlock, Migration
from mtzrf.receiver import BROADEST, band_filters
from mtzrf.receiver.deconvolution import late_share

COARSE = slice(None, None, 11)  # the depths at which a variant's operator is kept: it is smooth in depth
DISTANCE_DEG = np.arange(28.0, 96.1, 1.0)  # the bins of the slant stack

# At 15 to 35 s a P wave feels the whole crust and some mantle, so that no cover can much change its incidence.
_LONG_PERIODS = band_filters(0.03, [0.06])[0]
_NODE_COUNT = 4  # eight change a prediction by 0.06 of the noise of 4,000 records
_EDGES_S_KM = np.arange(0.03, 0.09, 1e-4)  # hold every ray from 28° to the core's shadow


class Sums:
    """At each depth a record counts by its weight times its mask, which is the least-squares rule.

    `group` numbers the records that the bootstrap resamples together. `halves` [half, record] picks subsets.
    A sum that has no axis of bands is of the broadest.
    """

    def __init__(
        self,
        migration: Migration,
        weight: NDArray[np.float64],
        group: NDArray[np.intp],
        halves: NDArray[np.bool_],
        nodes: NDArray[np.float64],
    ) -> None:
        self._migration, self._nodes, self.reference = migration, nodes, migration.reference
        self._doubted = migration.crusts.loc[migration.crusts["doubt"] != "", "station"].tolist()
        (bands, frequencies), depths = migration.filters.shape, len(DEPTH_KM)
        self.radial, self.totals = np.zeros((2, group.max() + 1, bands, depths))
        """[group, band, depth] of the deep part, and of a spike of one at every depth."""
        self.transverse = np.zeros((group.max() + 1, depths))
        self.shallow = np.zeros((bands, depths))
        self.operator = np.zeros((depths, len(nodes), frequencies), complex)
        self.delay_s, self.total_unmasked, self.total_squared = np.zeros((3, depths))
        """The last two are the total if no other phase were masked, and with the masks squared."""
        self.half_radial, self.half_totals = np.zeros((2, len(halves), depths))
        self.doubted_shallow = np.zeros(depths)
        """What the doubted crusts add, over the reference's; and likewise to the operator."""
        self.half_operators = np.zeros((len(halves), *self.operator[COARSE].shape), complex)
        self.doubted_operator = np.zeros_like(self.operator[COARSE])
        self.direct_p = np.zeros((group.max() + 1, 2))
        """By group, at long periods: as observed, and as the crusts predict it."""
        self.late_share = 0.0
        """Of the sources' energy, as the deconvolution weights it."""
        self.by_distance = np.zeros((len(DISTANCE_DEG), frequencies), complex)

        for rows, migrated in migration:
            self._add(migrated, weight[rows], group[rows], halves[:, rows])

    @cached_property
    def scale(self) -> NDArray[np.float64]:
        """What turns the sums [band, depth] into means."""
        return reciprocal(self.totals.sum(axis=0))

    @cached_property
    def deep(self) -> NDArray[np.float64]:
        """The stack [band, depth] without its shallow part."""
        return self.radial.sum(axis=0) * self.scale

    @property
    def unmasked_share(self) -> NDArray[np.float64]:
        return reciprocal(self.scale[BROADEST] * self.total_unmasked)

    def _add(
        self,
        migrated: MigratedBlock,
        weight: NDArray[np.float64],
        group: NDArray[np.intp],
        halves: NDArray[np.bool_],
    ) -> None:
        block, moveout, filters = migrated.block, migrated.moveout, self._migration.filters
        count = filters.shape[1]
        scaled = weight[:, None] * migrated.inverse_gain
        factor = scaled * migrated.mask * migrated.unmasked
        passed = factor * migrated.mask

        def broadest(spectra: NDArray[np.complex64]) -> NDArray[np.float64]:
            return factor * moveout(spectra, filters[[BROADEST]])[:, 0]

        radial = factor[:, None] * moveout(migrated.deep, filters)
        totals = passed[:, None] * migrated.gain[..., None]
        present = np.unique(group)
        member = (group == present[:, None]).astype(float)
        self.radial[present] += np.tensordot(member, radial, 1)
        self.totals[present] += np.tensordot(member, totals, 1)
        self.transverse[present] += member @ broadest(block["transverse"][:, :count])
        self.shallow += np.einsum("iz,ibz->bz", factor, moveout(migrated.shallow, filters))
        to_nodes = lagrange_weights(self._nodes, migrated.slowness_s_km)
        at_nodes = (passed[..., None] * to_nodes).astype(np.float32)
        self.operator += _summed(at_nodes, migrated.pulse)
        self.delay_s += weight @ migrated.delay_s
        self.total_unmasked += weight @ migrated.mask**2
        self.total_squared += weight @ (migrated.mask * migrated.unmasked) ** 2

        self.half_radial += halves @ radial[:, BROADEST]
        self.half_totals += halves @ totals[:, BROADEST]
        for operator, half in zip(self.half_operators, halves, strict=True):
            operator += _summed(at_nodes[half, COARSE], migrated.pulse[half])
        if (doubted := np.isin(block["station"], self._doubted)[:, None]).any():
            usual, kernel = self._migration.crustal_response.with_crusts({})(block), moveout.averaging_kernel
            added = np.where(doubted, migrated.shallow - kernel * usual.shallow[:, :count], 0)
            self.doubted_shallow += broadest(added).sum(axis=0)
            added = np.where(
                doubted, migrated.pulse - kernel * usual.transfer[:, :count] * migrated.unsplit_filter, 0
            )
            self.doubted_operator += _summed(at_nodes[:, COARSE], added)

        both = np.array([block["radial"][:, : len(_LONG_PERIODS)], migrated.shallow[:, : len(_LONG_PERIODS)]])
        self.direct_p[present] += member @ (scaled * (both.real @ _LONG_PERIODS).T)

        self.late_share += float(weight @ late_share(block["mask"]))

        nearest = np.abs(block["distance_deg"] - DISTANCE_DEG[:, None]).argmin(axis=0)
        np.add.at(self.by_distance, nearest, scaled * moveout.without_direct_p(block["radial"][:, :count]))


def reciprocal(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """Zero where there is nothing to divide by."""
    return 1 / np.where(values > 0, values, np.inf)


def _summed(at_nodes: NDArray[np.float32], pulse: NDArray[np.complex64]) -> NDArray[np.complex64]:
    parts = np.ascontiguousarray(pulse, dtype=np.complex64).view(np.float32)
    return np.tensordot(at_nodes, parts, (0, 0)).view(np.complex64)


def slowness_histogram(
    slowness_s_km: NDArray[np.floating], weight: NDArray[np.floating]
) -> NDArray[np.float64]:
    """Weight in narrow, fixed bins of slowness. Histograms of parts of an array add up."""
    return np.histogram(slowness_s_km, _EDGES_S_KM, weights=weight)[0].astype(np.float64)


def gauss_nodes(histogram: NDArray[np.float64]) -> NDArray[np.float64]:
    """The nodes of Gaussian quadrature for a distribution of slowness (Golub & Welsch, 1969).

    Through n of them, the mean of a polynomial of degree 2n - 1 comes out exactly.
    """
    slowness = (_EDGES_S_KM[:-1] + _EDGES_S_KM[1:]) / 2
    weight = np.convolve(histogram, np.ones(9), mode="same")  # a single slowness still needs distinct nodes
    mean = np.average(slowness, weights=weight)
    spread = np.sqrt(np.average((slowness - mean) ** 2, weights=weight))
    polynomials, _ = np.linalg.qr(
        np.sqrt(weight)[:, None] * np.vander((slowness - mean) / spread, _NODE_COUNT)
    )
    return np.linalg.eigvalsh(polynomials.T @ (slowness[:, None] * polynomials))


def lagrange_weights(nodes: NDArray[np.float64], slowness_s_km: NDArray[np.float64]) -> NDArray[np.float64]:
    """Weights, on a new last axis, that interpolate from the nodes to each slowness."""
    weights = np.ones((len(nodes), *slowness_s_km.shape))
    for weight, node in zip(weights, nodes, strict=True):
        for other in nodes[nodes != node]:
            weight *= (slowness_s_km - other) / (node - other)
    return np.moveaxis(weights, 0, -1)
