"""Shear-wave splitting, measured from how P410s and P660s change with back azimuth.

Taking the right splitting out leaves nothing on the transverse, and gives the radial stack most energy. Either energy
follows, for any splitting and a pulse of any shape, from a few sums over the harmonics of twice the back azimuth.
Relief can move the radial in the same pattern, so only the transverse counts as evidence.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mtzrf.migration.moveout import DEPTH_KM, SEARCHED_KM, DepthTraces
from mtzrf.receiver.blocks import group_sums
from mtzrf.receiver.spectra import row_blocks
from mtzrf.receiver.splitting import LEAST_DELAY_S, StationSplitting, as_vector, split_gains

Floats = NDArray[np.float64]
Spectra = NDArray[np.complex128]

USUAL_SD_S = 0.8  # of each part of a splitting before it is measured: a mean delay of 1 s, as SKS has on land
FEWEST_RECORDS = 10  # with a transverse: fewer cannot show their own noise

_HALF_WINDOW_S = 9.0  # its flat half holds both pulses at the largest delay
_INDEPENDENT = (
    0.69  # the mean square of that window, and so the share of its frequencies that are independent
)
_LARGEST_DELAY_S = 3.0
_RESAMPLES = 200  # give an error to 5%
_FEWEST_EVENTS = 5  # of fewer, single records are resampled
_SIGNIFICANT_SD = 3.5  # noise reaches it, along some axis, in about one array of 300
_RELIEF_SD_S = 0.3  # the splitting that 1.5 km of relief imitates, if it goes as twice the back azimuth
_MIRROR_FACTOR, _MIRROR_MARGIN = 1.2, 5.0  # in log likelihood: more than relief gives, and odds of 150 to 1
_CLEAR_S = 5.0  # from a conversion, where it has ended
_USUAL_DELAY_S = 1.0


def _disc(step_s: float) -> Spectra:
    parts = step_s * np.arange(-round(_LARGEST_DELAY_S / step_s), round(_LARGEST_DELAY_S / step_s) + 1)
    square = (parts[:, None] + 1j * parts).ravel()
    return square[np.abs(square) <= _LARGEST_DELAY_S]


_FINE_S, _COARSE_S = _disc(0.05), _disc(0.125)  # under half the least error of an array, and of a station


class Measurement(NamedTuple):
    """One splitting for all the records."""

    vector_s: complex
    draws_s: Spectra
    """The same for resamples of the events."""
    evidence_sd: float
    """How far the transverse stands out of its noise. NaN if there is nothing to measure."""
    sharpens: bool = False
    """Whether the radial stack gains by its removal, and would not gain clearly more were T of the other sign."""

    @property
    def is_significant(self) -> bool:
        return bool(
            self.sharpens and self.evidence_sd >= _SIGNIFICANT_SD and abs(self.vector_s) >= LEAST_DELAY_S
        )


class Conversions:
    """The weighted spectra of each record's P410s and P660s, and their noise.

    Records that have no weight or no transverse are left out. `delay_s` is the mean delay of each depth.
    """

    def __init__(self, depth: DepthTraces, weight: Floats, delay_s: Floats, high_hz: float) -> None:
        self._depth, self._delay_s = depth, delay_s
        self.weight = weight = weight / (weight.max() or 1) * depth.transverse.any(axis=1)
        self.is_measurable = np.count_nonzero(weight) >= FEWEST_RECORDS
        self._turn = as_vector(depth.records["back_azimuth_deg"].to_numpy(), 1)
        self._station, self._stations = pd.factorize(depth.records["station"])
        self._all = np.zeros(len(weight), np.intp)
        self._hz = np.arange(1, int(2 * _HALF_WINDOW_S * high_hz + 0.5) + 1) / (2 * _HALF_WINDOW_S)
        if not self.is_measurable:
            return
        mean = self.sums(depth.traces)[0] / np.maximum(self.sums(depth.mask)[0], 1e-300)
        smooth = np.convolve(mean, np.hanning(13), "same")
        within = [
            (top_km <= DEPTH_KM) & (bottom_km >= DEPTH_KM) for top_km, bottom_km in SEARCHED_KM.values()
        ]
        self._peaks = np.argmax(np.where(within, smooth, -np.inf), axis=1)

        windows = self._windows(self._peaks)
        radial, transverse, expected = np.empty((3, len(weight), *windows.shape[1:]), np.complex64)
        parts = windows.reshape(len(DEPTH_KM), -1).astype(np.complex64).view(np.float32)
        for rows in row_blocks(len(weight)):
            mask = depth.mask[rows]
            factor = weight[rows, None].astype(np.float32) * mask
            traces = depth.traces[rows], depth.transverse[rows], mask * mean.astype(np.float32)
            for spectra, trace in zip((radial, transverse, expected), traces, strict=True):
                spectra[rows] = (factor * trace @ parts).view(np.complex64).reshape(-1, *windows.shape[1:])
        self._radial, self._transverse = radial, transverse
        power = (np.abs(radial - expected) ** 2 + np.abs(transverse) ** 2).astype(float) / 2 + 1e-300
        # Beyond the band that the records hold there is only the window's leakage, which must not be raised.
        self._noise = np.maximum(power.sum(axis=0), 0.02 * power.sum(axis=0).max())
        self._noise_share = power.sum(axis=(1, 2)) / power.sum()

    def sums(
        self, traces: NDArray[np.float32], factor: NDArray | int = 1, group: NDArray[np.intp] | None = None
    ) -> Floats:
        """The weighted sums [group, depth] of these traces, each times its mask and its factor."""
        group = self._all if group is None else group
        return self._depth.sums(traces, factor * self.weight, group, group.max() + 1)

    def measure(self, usual_sd_s: float = USUAL_SD_S) -> Measurement:
        """Each resample draws the prior's centre too, so that what the back azimuths leave open stays open."""
        random = np.random.default_rng(0)  # what is done to the records must not depend on the seed
        centres_s = np.append(0, random.normal(0, usual_sd_s, (_RESAMPLES, 2)) @ [1, 1j])
        if not self.is_measurable:
            return Measurement(0j, centres_s[1:], np.nan)
        used = self.weight > 0
        event = pd.factorize(self._depth.records["event"].where(used))[0]
        group = np.maximum(event if event.max() + 1 >= _FEWEST_EVENTS else np.cumsum(used) - 1, 0)
        count = group.max() + 1
        draws = np.vstack([np.ones(count), random.multinomial(count, np.full(count, 1 / count), _RESAMPLES)])
        radial, *transverse = np.moveaxis(np.tensordot(draws, self._radial_and_transverse(group), 1), 1, 0)
        gain = _INDEPENDENT / self._noise
        of_radial, basis = _energy_terms(radial, gain), _energy_basis(_FINE_S, self._hz)
        # The radial's pattern counts only while its noise is larger than what relief may add to it.
        trust = 1 / (1 + _RELIEF_SD_S**2 * (gain * abs(np.pi * self._hz * radial[0, 0]) ** 2).sum())
        terms = trust * of_radial - (1 - trust) * sum(_energy_terms(sums, gain) for sums in transverse)
        mirrored = self._harmonics(self._all, sign=-1)
        gained, if_mirrored = np.array([of_radial[0], _energy_terms(mirrored, gain)[0]]) @ (
            basis - basis[:, _FINE_S == 0]
        )
        # The log prior is linear in its centre, and so adds three terms.
        terms = np.column_stack([terms, centres_s.real, centres_s.imag, np.ones(len(terms))])
        basis = np.vstack(
            [basis, np.array([_FINE_S.real, _FINE_S.imag, -(abs(_FINE_S) ** 2) / 2]) / usual_sd_s**2]
        )
        best = (terms.astype(np.float32) @ basis.astype(np.float32)).argmax(axis=1)
        found_s = _FINE_S[best]
        sharpens = gained[best[0]] > 0 and if_mirrored.max() < _MIRROR_FACTOR * gained.max() + _MIRROR_MARGIN
        return Measurement(complex(found_s[0]), found_s[1:], self._evidence_sd(found_s[0], group), sharpens)

    def by_station_sd(self) -> float:
        """The evidence at single stations: how well the harmonics of their R predict those of their T."""
        station, share = self._station, np.bincount(self._station, self.weight)
        if not self.is_measurable or np.count_nonzero(share) < 2:
            return 0.0
        # Counted from the station's mean, so that its own pulse is no harmonic.
        turn = self._turn - self._mean_turns()[station]
        cos, sin = (self._spectra(self._radial, station, part) for part in (turn.real, turn.imag))
        gain = self._station_gain() * np.sin(np.pi * self._hz * _USUAL_DELAY_S) ** 2
        templates = (np.array([sin, -cos]) * gain).conj()
        parts = self._turn.real, self._turn.imag
        match = (templates * [self._spectra(self._transverse, station, part) for part in parts]).real.sum()
        centres, envelope = self._centres()
        traces = np.array([self.sums(self._depth.transverse, part, station) for part in parts])
        beside = np.tensordot(
            np.tensordot(templates, traces, ((0, 1), (0, 1))), self._windows(centres), ((2, 1), (0, 2))
        )
        is_clear = np.abs(self._delay_s[centres] - self._delay_s[self._peaks, None]).min(axis=0) > _CLEAR_S
        variance = (beside.real**2 * envelope * is_clear).sum() / max(is_clear.sum(), 1)
        return float(match / np.sqrt(variance)) if variance else 0.0

    def by_station(self) -> dict[str, StationSplitting]:
        """The mean of each station's posterior, under a normal prior that is fitted to all of them.

        Each has a pulse of its own, so that its delay does not pass for splitting.
        """
        share = np.bincount(self._station, self.weight)
        likelihood = _energy_terms(self._harmonics(self._station), self._station_gain()) @ _energy_basis(
            _COARSE_S, self._hz
        )
        mean_s, variance = 0j, 2 * USUAL_SD_S**2
        for _ in range(30):
            terms = likelihood - np.abs(_COARSE_S - mean_s) ** 2 / variance
            chance = np.exp(terms - terms.max(axis=1, keepdims=True))
            chance /= chance.sum(axis=1, keepdims=True)
            everywhere = chance[share > 0].mean(axis=0)
            mean_s = everywhere @ _COARSE_S
            variance = max(everywhere @ np.abs(_COARSE_S - mean_s) ** 2, 0.01)
        vector_s = chance @ _COARSE_S
        turn = self._mean_turns()
        # An error blurs the pulse by its variance, and the noise that it lines up sharpens it by twice that.
        sharpening_s2 = (chance * distortion(_COARSE_S - vector_s[:, None], turn[:, None])[1]).sum(axis=1)
        return dict(zip(self._stations, map(StationSplitting, vector_s, sharpening_s2), strict=True))

    def _mean_turns(self) -> Spectra:
        """By station, the mean of exp(2i × back azimuth)."""
        share = np.maximum(np.bincount(self._station, self.weight), 1e-300)
        cos, sin = (
            np.bincount(self._station, self.weight * part) for part in (self._turn.real, self._turn.imag)
        )
        return np.asarray((cos + 1j * sin) / share, complex)

    def _station_gain(self) -> Floats:
        """[station, conversion, frequency]: the inverse of the noise, as far as there is a pulse to be seen in it."""
        share = np.bincount(self._station, self.weight)
        noise = np.bincount(self._station, self._noise_share)[:, None, None] * self._noise + 1e-150
        # Splitting only shares the pulse's power out among the harmonics.
        signal = (np.abs(self._harmonics(self._station)) ** 2).sum(axis=(0, 1)) - 3 * self._noise
        signal = np.maximum(signal, 0) * (share**2 / (share @ share))[:, None, None]
        return _INDEPENDENT * signal / (signal + noise) / noise

    def _spectra(self, spectra: NDArray, group: NDArray[np.intp], factor: Floats | int = 1) -> Spectra:
        """Their sums [group, conversion, frequency]."""
        sums = group_sums(spectra.reshape(len(group), -1), group, group.max() + 1, factor)
        return sums.reshape(-1, *self._noise.shape).astype(complex)

    def _harmonics(
        self, group: NDArray[np.intp], factor: Floats | int = 1, *, of_t: bool = False, sign: int = 1
    ) -> Spectra:
        """[group, 3, conversion, frequency]: the sums from which that of the corrected R, or T, follows."""
        radial, transverse = self._radial, sign * self._transverse
        cos, sin = factor * self._turn.real, factor * self._turn.imag
        x = self._spectra(radial, group, cos) - self._spectra(transverse, group, sin)
        y = self._spectra(radial, group, sin) + self._spectra(transverse, group, cos)
        own = self._spectra(transverse if of_t else radial, group, factor)
        return np.stack([own, -y, x] if of_t else [own, x, y], axis=1)

    def _radial_and_transverse(self, group: NDArray[np.intp]) -> Spectra:
        """`_harmonics` of the radial's mean, and of three independent patterns of the transverse, on a second axis."""
        patterns = np.array([np.ones(len(group)), self._turn.real, self._turn.imag])
        power, axes = np.linalg.eigh(patterns * self.weight @ patterns.T / self.weight.sum())
        # One that the back azimuths hardly cover fades out.
        patterns = (axes / np.sqrt(power + 0.02)).T @ patterns
        of_t = [self._harmonics(group, pattern, of_t=True) for pattern in patterns]
        return np.stack([self._harmonics(group), *of_t], axis=1)

    def _evidence_sd(self, vector_s: complex, group: NDArray[np.intp]) -> float:
        """The match of the transverse to what the radial predicts of it, over the larger of two errors.

        One is from the scatter among events. The other is from the match at other delays, once the splitting is
        out, and so sees what events from one direction have in common.
        """
        if vector_s == 0:
            return 0.0
        from_ray = vector_s / abs(vector_s) * self._turn.conj()
        cos, sin = from_ray.real, from_ray.imag
        even, odd = np.cos(np.pi * abs(vector_s) * self._hz), 1j * np.sin(np.pi * abs(vector_s) * self._hz)
        pulse = even * self._radial.sum(axis=0) - odd * np.tensordot(cos, self._radial, 1)
        template = (odd * pulse / self._noise).conj()
        match = np.bincount(group, sin * np.tensordot(self._transverse, template, 2).real)
        share = np.bincount(group, self.weight * sin**2) + 1e-300
        share /= share.sum()
        among_events = ((match - share * match.sum()) ** 2 / np.maximum(1 - share, 0.01)).sum()

        (centres, envelope), depth = self._centres(), self._depth
        traces = [
            self.sums(depth.transverse, sin),
            self.sums(depth.transverse, sin * cos),
            self.sums(depth.traces, sin**2),
        ]
        plain, turned, radial = np.tensordot(np.vstack(traces), self._windows(centres), 1)
        beside = (template @ (even * plain + odd * (turned - radial)).T).real
        at_other_delays = (beside**2 * envelope).mean(axis=1).sum()
        return float(match.sum() / np.sqrt(max(among_events, at_other_delays, 1e-300)))

    def _centres(self) -> tuple[NDArray[np.intp], Floats]:
        """Depths a second apart; and [conversion, centre] what brings the noise's power there to the conversion's."""
        power = self.sums(self._depth.mask**2, self.weight)[0]
        centres = np.arange(len(DEPTH_KM))[15:-15:5]
        centres = centres[power[centres] >= 0.1 * power[centres].max()]
        return centres, power[self._peaks, None] / power[centres]

    def _windows(self, centres: NDArray[np.intp]) -> Spectra:
        """[depth, centre, frequency]: what takes a trace to its spectrum around each of these depths."""
        time_s = self._delay_s[:, None] - self._delay_s[centres]
        taper = np.sin(np.pi / 2 * np.clip(2 - 2 * np.abs(time_s) / _HALF_WINDOW_S, 0, 1)) ** 2
        waves = np.exp(-2j * np.pi * np.outer(self._delay_s, self._hz))
        return (
            (taper * np.gradient(self._delay_s)[:, None])[..., None] * waves[:, None] * waves[centres].conj()
        )


def distortion(vector_s: Spectra, turn: Spectra | complex) -> tuple[Floats, Floats]:
    """How early a splitting makes a stacked conversion, and the variance in time that it adds.

    `turn` is the mean over the records of exp(2i × back azimuth).
    """
    early_s = (vector_s * np.conj(turn)).real / 2
    return early_s, np.abs(vector_s) ** 2 / 4 - early_s**2


def _energy_terms(harmonics: Spectra, gain: Floats) -> Floats:
    """[sum, term]. Times `_energy_basis`, it is the weighted energy of each sum after each trial's correction."""
    own, x, y = np.moveaxis(harmonics, 1, 0)
    products = [
        own.conj() * own,
        x.conj() * x,
        y.conj() * y,
        2 * x.conj() * y,
        -2j * own.conj() * x,
        -2j * own.conj() * y,
    ]
    return np.hstack([(gain * product.real).sum(axis=1) for product in products])


def _energy_basis(trials_s: Spectra, frequency_hz: Floats) -> Floats:
    """[term, trial]"""
    on_r, on_t = (values.T for values in split_gains(trials_s, frequency_hz))
    even, x, y = on_r.real, on_r.imag, on_t.imag
    return np.vstack([even**2, x**2, y**2, x * y, even * x, even * y])
