"""How the delays of a conversion scatter across the array. In a stack that would pass for width.

Records are summed into sub-stacks, each of which is taken to hold one and the same pulse, late by a normal
deviate, plus noise. The deviates are integrated out, since picking them would line up the noise. A sub-stack
whose delay is then well known is moved by it; what the others broaden goes into the prediction.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mtzrf.earth import azimuth_deg, centre
from mtzrf.earth.geodesy import arc_km
from mtzrf.migration import DEPTH_KM, SEARCHED_KM, DepthTraces
from mtzrf.receiver import BROADEST, FREQUENCY_HZ
from mtzrf.receiver.blocks import group_sums
from mtzrf.receiver.spectra import row_blocks
from mtzrf.stacking.noise import FEWEST_GROUPS, MOSTLY_MASKED, whiten
from mtzrf.stacking.prediction import attenuated
from mtzrf.stacking.sums import Sums

_HALF_WINDOW_S = 8.0  # holds the widest pulse at the largest shift
_SCATTER_S = np.concatenate([np.arange(0, 0.5, 0.04), np.arange(0.5, 1.7, 0.06)])  # to 16 km of relief
_WIDTH_S = np.sqrt(np.linspace(0, 6.0**2, 73))  # to 60 km, and even in the square, by which a pulse changes
_SHIFT_S = np.arange(-80, 81) * 0.05  # to 2.4 times the largest scatter
_EVERY = 4  # of the frequencies; the period is still 77 s
_CELL_KM = 100.0  # about a Fresnel zone, within which relief is not seen
_MOST_GROUPS = 1500  # bounds the time and the memory
_LEAST_SIGNAL = 4.0  # standard deviations, in the whole stack; a weaker pulse may be noise
_WELL_KNOWN_S = 0.3  # an error that broadens a pulse as little as 10 km of width does
# The gain in log likelihood that shows scatter. Groups differ in pulse and noise too, which gives a little for each.
_SIGNIFICANT, _PER_GROUP = 3.0, 0.04
_CERTAIN = 3.0  # beyond that: odds of 20 to 1 again
_DEGREES = 4.0  # of Student's distribution: the usual choice for a robust fit


class Scatter(NamedTuple):
    """There is none unless it is significant."""

    sd_s: float = 0.0
    limit_s: float = np.nan
    """The 95% upper limit on the standard deviation of any further scatter; NaN if nothing can be said."""
    broadening: NDArray[np.complex128] | float = 1.0
    """The spectrum by which what remains of the scatter, after `static_s`, multiplies a conversion."""
    covariance: NDArray[np.float64] | float = 0.0
    """What the error of that adds to the stack's."""
    static_s: NDArray[np.float64] | float = 0.0
    """For each record, the delay that is to be taken off."""


class _SubStacks(NamedTuple):
    traces: NDArray[np.float64]
    variance: NDArray[np.float64]
    """Relative to each other."""
    share: NDArray[np.float64]
    """Of the whole stack. Where there are too many groups, the lightest are missing."""
    row: NDArray[np.intp]
    """For each record, its sub-stack; or -1."""


class BroadestBand:
    """The deep part of the stack's broadest band, and the spectrum [depth, frequency] of a spike in it."""

    def __init__(
        self, sums: Sums, covariance: NDArray[np.float64], gains: NDArray[np.float32], high_hz: float
    ) -> None:
        self.amplitude, self.covariance = sums.deep[BROADEST], covariance
        self.delay_s, self.unmasked_share = sums.delay_s, sums.unmasked_share
        self.spike = sums.operator.sum(axis=1) * gains * sums.scale[BROADEST, :, None]
        self.reference = sums.reference
        self.frequency_hz, self.high_hz = FREQUENCY_HZ[: len(gains)], high_hz


def estimate_scatter(
    name: int,
    depth: DepthTraces,
    weight: NDArray[np.float64],
    stack: BroadestBand,
    *,
    noise_is_alike: bool = True,
) -> Scatter:
    """For the 410 or the 660.

    Unless `noise_is_alike` in its spectrum, in single records and in the stack, those alone are no evidence.
    """
    top_km, bottom_km = SEARCHED_KM[name]
    smooth = np.convolve(stack.amplitude, np.hanning(13), "same")
    peak = int(np.argmax(np.where((top_km <= DEPTH_KM) & (bottom_km >= DEPTH_KM), smooth, -np.inf)))
    pulse = _Pulse(stack, peak)
    if pulse.signal < _LEAST_SIGNAL or stack.unmasked_share[pulse.window].min() < MOSTLY_MASKED:
        return Scatter()
    trials = [
        _sub_stacks(depth, weight, group, pulse.window, stack.amplitude)
        for group in _groupings(name, depth.records)
        if np.count_nonzero(np.bincount(group, weight)) >= FEWEST_GROUPS
    ]
    if not trials:
        return Scatter()
    curves = np.array([pulse.log_likelihood(groups) for groups in trials])
    chance = np.exp(curves - curves.max(axis=1, keepdims=True)) * np.gradient(_SCATTER_S)
    chance /= chance.sum(axis=1, keepdims=True)
    lows_s, limits_s = np.transpose([np.interp([0.05, 0.95], row.cumsum(), _SCATTER_S) for row in chance])
    sizes = np.array([len(groups.share) for groups in trials])
    margin = curves.max(axis=1) - curves[:, 0] - _SIGNIFICANT - _PER_GROUP * sizes
    significant = margin > 0
    if not significant[: None if noise_is_alike else -1].any():
        return Scatter(0.0, limits_s[-1])  # only single records see every kind of scatter
    # Finer groups see more of the scatter but see it less clearly, so they must show clearly more.
    best, second = np.argsort(-(lows_s + 1e-6) * significant * sizes**-0.15)[[0, min(1, len(trials) - 1)]]
    found = pulse.scatter(trials[best], chance[best])
    # Noise that is uneven in time passes for scatter among single records, unless each one's delay is plain.
    if best == len(trials) - 1 and significant[second] and np.mean(found.static_s != 0) < 0.5:
        best, found = second, pulse.scatter(trials[second], chance[second])
    # It fades in, so that a width does not jump where the evidence crosses the line.
    share = min(margin.max() / _CERTAIN, 1.0)
    return Scatter(
        found.sd_s * np.sqrt(share),
        np.sqrt(max(limits_s[-1] ** 2 - share * max(found.sd_s, limits_s[best]) ** 2, 0)),
        1 + share * (found.broadening - 1),
        share * found.covariance,
        share * found.static_s,
    )


class _Pulse:
    """For each scatter, the ramp whose broadened conversion fits the stack best."""

    def __init__(self, stack: BroadestBand, peak: int) -> None:
        self._time_s = stack.delay_s - stack.delay_s[peak]
        self.window = np.abs(self._time_s) < _HALF_WINDOW_S
        covariance = stack.covariance[np.ix_(self.window, self.window)]
        self._rows = whiten(self._time_s[self.window], covariance, stack.high_hz, trend_degree=1)
        self._all_hz, self._hz = stack.frequency_hz, stack.frequency_hz[::_EVERY]
        spike = stack.spike[peak, ::_EVERY] * attenuated(self._hz, stack.delay_s[peak], stack.reference)
        self._waves = np.exp(2j * np.pi * np.outer(self._hz, self._time_s))
        self._whitened = self._waves[:, self.window] @ self._rows.T
        self._shifts = np.exp(-2j * np.pi * np.outer(_SHIFT_S, self._hz))

        data = self._rows @ stack.amplitude[self.window]
        ramps = spike * np.sinc(np.outer(_WIDTH_S, self._hz))
        # The delay is that of the best unbroadened ramp: broadening is symmetric, and does not move it.
        near = self._shifts[np.abs(_SHIFT_S) < 1.5]
        matches = self._match((ramps[::6, None] * near).reshape(-1, len(self._hz)), data)[0]
        self.signal = matches.max()
        self._ramps = ramps = ramps * near[matches.argmax() % len(near)]
        self._spectra = []
        for scatter_s in _SCATTER_S:
            match, size = self._match(ramps * self._broadening(scatter_s), data)
            self._spectra.append(size[match.argmax()] * ramps[match.argmax()])

    def log_likelihood(self, groups: _SubStacks) -> NDArray[np.float64]:
        """Of each of `_SCATTER_S`."""
        data = groups.traces @ self._rows.T
        # Many groups see each delay less sharply.
        every = 1 if len(data) <= 100 else 2 if len(data) <= 400 else 4
        misfit = np.array([self._misfit(data, spectrum, every) for spectrum in self._spectra])
        misfit /= groups.variance[:, None]
        prior = _normal(0.0, _SCATTER_S[:, None, None], every)
        # The noise level, by a few steps of expectation-maximisation at each scatter.
        level = np.full(
            (len(_SCATTER_S), 1, 1), misfit[0, :, misfit.shape[2] // 2].mean() / data.shape[1] + 1e-300
        )
        for _ in range(3):
            terms, pull = _heavy_tailed(misfit, level, data.shape[1])
            chance, evidence = _normalised(prior + terms)
            level = (chance * pull * misfit).sum(axis=(1, 2), keepdims=True) / data.size + 1e-300
        return evidence.sum(axis=1)

    def scatter(self, groups: _SubStacks, scatter_chance: NDArray[np.float64]) -> Scatter:
        """The delays that this array happens to have, which for a few dozen groups are far from normal."""
        start = scatter_chance.argmax()
        data, spectrum = groups.traces @ self._rows.T, self._spectra[start]
        mean_s, sd_s = 0.0, _SCATTER_S[start]
        ramps = (self._ramps[::2, None] * self._shifts @ self._whitened).real
        level = np.median(self._misfit(data, spectrum).min(axis=1) / groups.variance) / data.shape[1]
        for _ in range(8):
            misfit = self._misfit(data, spectrum) / groups.variance[:, None]
            terms, pull = _heavy_tailed(misfit, level + 1e-300, data.shape[1])
            chance = _normalised(_normal(mean_s, sd_s) + terms)[0]
            level = (chance * pull * misfit).sum() / data.size
            mean_s = chance.mean(axis=0) @ _SHIFT_S
            # Where delays are poorly known, a freed scatter would drift up, with the pulse's size.
            if np.median(chance @ _SHIFT_S**2 - (chance @ _SHIFT_S) ** 2) < _WELL_KNOWN_S**2:
                sd_s = np.sqrt(chance.mean(axis=0) @ (_SHIFT_S - mean_s) ** 2)
            weighted = chance * pull / groups.variance[:, None]
            match = np.einsum("wdk,dk->w", ramps, weighted.T @ data)
            size = match / ((ramps**2).sum(axis=-1) @ weighted.sum(axis=0))
            spectrum = size[np.argmax(size * match)] * self._ramps[::2][np.argmax(size * match)]

        missing = (1 - groups.share.sum()) * np.exp(_normal(mean_s, sd_s))
        delays = groups.share @ chance + missing
        offset_s = _SHIFT_S - delays @ _SHIFT_S
        static_s = chance @ offset_s
        variance = chance @ offset_s**2 - static_s**2
        moved = variance < min(_WELL_KNOWN_S, sd_s / 2) ** 2
        left = groups.share * ~moved
        broadening = (left @ chance + missing) @ np.exp(-2j * np.pi * np.outer(offset_s, self._all_hz))
        # A static's error blurs the pulse by its variance, and the noise that it lines up sharpens it by twice that.
        broadening += groups.share[moved] @ (1 + 2 * np.outer(variance[moved], (np.pi * self._all_hz) ** 2))
        near = np.abs(self._time_s) < 20
        pulses = (self._shifts * spectrum @ self._waves).real * near
        expected = left[:, None] * chance @ pulses
        covariance = pulses.T * (left**2 @ chance) @ pulses - expected.T @ expected
        # Where the delays are not known, neither is the variance that they were drawn from.
        slope = (-2 * (np.pi * self._hz) ** 2 * self._broadening(sd_s) * spectrum @ self._waves).real * near
        unknown = (
            np.cov(_SCATTER_S**2, aweights=scatter_chance, ddof=0) * (1 - groups.share[moved].sum()) ** 2
        )
        covariance += unknown * np.outer(slope, slope)
        by_record_s = np.append(static_s * moved, 0)[groups.row]
        return Scatter(
            float(np.sqrt(delays @ offset_s**2)),
            broadening=broadening,
            covariance=covariance,
            static_s=by_record_s,
        )

    def _misfit(
        self, data: NDArray[np.float64], spectrum: NDArray[np.complex128], every: int = 1
    ) -> NDArray[np.float64]:
        """[group, shift]"""
        pulses = (self._shifts[::every] * spectrum @ self._whitened).real
        return (data**2).sum(axis=1)[:, None] - 2 * data @ pulses.T + (pulses**2).sum(axis=1)

    def _broadening(self, scatter_s: float) -> NDArray[np.float64]:
        return np.exp(-2 * (np.pi * scatter_s * self._hz) ** 2)

    def _match(
        self, spectra: NDArray[np.complex128], data: NDArray[np.float64]
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """How many standard deviations of each pulse the data hold, and the size that fits."""
        pulses = (spectra @ self._whitened).real
        norm = np.linalg.norm(pulses, axis=1) + 1e-300
        return pulses @ data / norm, pulses @ data / norm / norm


def _normal(mean_s: float, sd_s: NDArray[np.float64] | float, every: int = 1) -> NDArray[np.float64]:
    """The log of the chance of each of `_SHIFT_S`."""
    terms = -0.5 * ((_SHIFT_S[::every] - mean_s) / np.maximum(sd_s, 1e-3)) ** 2
    return terms - np.logaddexp.reduce(terms, axis=-1, keepdims=True)


def _heavy_tailed(
    misfit: NDArray[np.float64], level: NDArray[np.float64] | float, count: int
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Student's log likelihood, since each group's variance is only roughly known; and the weight that it implies."""
    spread = _DEGREES + misfit / level
    return -(count + _DEGREES) / 2 * np.log(spread) - count / 2 * np.log(level), (count + _DEGREES) / spread


def _normalised(terms: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """From logarithms along the last axis: their shares, and the log of their sum."""
    top = terms.max(axis=-1, keepdims=True)
    chance = np.exp(terms - top)
    total = chance.sum(axis=-1, keepdims=True)
    return chance / total, (top + np.log(total))[..., 0]


def _groupings(name: int, records: pd.DataFrame) -> Iterator[NDArray[np.intp]]:
    """By station; by cell of piercing points; by event; by station and quadrant of back azimuth; singly."""
    station = pd.factorize(records["station"])[0]
    points = records[f"latitude_{name}"].to_numpy(), records[f"longitude_{name}"].to_numpy()
    middle = centre(*points)
    place = arc_km(*middle, *points) * np.exp(1j * np.radians(azimuth_deg(*middle, *points))) / _CELL_KM
    yield station
    yield pd.factorize(np.rint(place.real) + 1000 * np.rint(place.imag))[0]
    yield pd.factorize(records["event"])[0]
    yield pd.factorize(4 * station + records["back_azimuth_deg"].to_numpy() // 90 % 4)[0]
    yield np.arange(len(records))


def _sub_stacks(
    depth: DepthTraces,
    weight: NDArray[np.float64],
    group: NDArray[np.intp],
    window: NDArray[np.bool_],
    whole: NDArray[np.float64],
) -> _SubStacks:
    """The heaviest groups' stacks in the window, and their variances as the other depths show them."""
    heaviest = np.argsort(-np.bincount(group, weight), kind="stable")[:_MOST_GROUPS]
    row = np.full(group.max() + 1, len(heaviest))  # all the others go in one last row
    row[heaviest] = np.arange(len(heaviest))
    sums, totals = np.zeros((2, len(heaviest) + 1, len(DEPTH_KM)))
    for rows in row_blocks(len(group)):
        factor = weight[rows, None] * depth.mask[rows]
        sums += group_sums(factor * depth.traces[rows], row[group[rows]], len(sums))
        totals += group_sums(factor * depth.mask[rows], row[group[rows]], len(sums))
    # A group is only as good as its most heavily masked depth.
    strength = totals[:, window].min(axis=1)
    chosen = np.flatnonzero(strength[:-1])
    share = totals[chosen][:, window].sum(axis=1) / totals[:, window].sum()
    traces = sums[chosen] / np.maximum(totals[chosen], 1e-300)
    outside = ((traces - whole) ** 2 * totals[chosen])[:, ~window].mean(axis=1)
    variance = (outside + np.median(outside) + 1e-300) / strength[chosen]
    place = np.full(len(sums), -1)
    place[chosen] = np.arange(len(chosen))
    return _SubStacks(traces[:, window], variance, share, place[row[group]])
