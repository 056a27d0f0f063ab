"""Find the crust that explains the first 35 s of a station's receiver functions, stacked in four bins of slowness.

The search is H-κ stacking (Zhu & Kanamori, 2000) done on whole waveforms, so that it still works under a
layer that rings. Least squares then frees the velocities, the density and the sharpness of the Moho.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy.fft import irfft

from mtzrf.crust.response import Crust, CrustalResponse, Medium, ratio_of, reference_layers, sediment_of
from mtzrf.earth import Profile
from mtzrf.receiver import FREQUENCY_HZ, band_filters
from mtzrf.receiver.blocks import Block, mask_at
from mtzrf.receiver.frames import in_frame

FITTED_FREQUENCIES = 257  # to 0.83 Hz, where the filter has died away, for a fast transform

_BIN_SLOWNESS_S_KM = np.array([0.045, 0.055, 0.065, 0.075])  # span P from 90° to 30°
# The default's broadest band, whatever the stack's, so that a crust does not depend on those.
_FILTER = band_filters(0.03, [0.5])[0, :FITTED_FREQUENCIES].astype(np.float32)
_INTERVAL_S = 0.5 / FREQUENCY_HZ[FITTED_FREQUENCIES - 1]
_FITTED, _LATE = np.arange(-5, 59), np.arange(59, 130)  # samples: -3 to 35 s, and on to 78 s
_LEAST_NOISE = 0.01  # as R/Z, so that no one quiet record takes all the weight
_MODEL_ERROR = 0.008  # what no number of records averages away
_SAMPLES_PER_INDEPENDENT = 2.0  # the filter passes about half of their band
_AVERAGED = ("slowness_s_km", "frame_tilt", "frame_zero")
# Where a row of `station_sums` is cut into the fields of a `StationStack`. Its last column is the weight.
_COLUMNS = np.cumsum([len(_FITTED), len(_FITTED), FITTED_FREQUENCIES, 1, 1, 1])

Given = Mapping[str, float]
"""The fields of a crust that the user has fixed."""

# The mean, standard deviation and bounds of each field. They are judgements, meant to hold any continent's crust.
PRIORS = {
    "thickness_km": (38.0, 12.0, 5.0, 95.0),
    "vp_km_s": (6.25, 0.2, 5.0, 7.2),
    "vp_vs": (1.75, 0.07, 1.5, 2.2),
    "density_g_cm3": (2.8, 0.08, 2.3, 3.2),
    "mid_step": (0.04, 0.08, -0.1, 0.25),
    "moho_width_km": (0.0, 5.0, 0.0, 10.0),
    "ice_km": (2.0, 2.0, 0.0, 5.0),
    "sediment_km": (1.0, 3.0, 0.0, 15.0),
    "sediment_vs_km_s": (1.6, 0.9, 0.2, 3.2),
    "sediment_vp_km_s": (3.0, 0.4, 1.4, 5.8),
    "sediment_density_g_cm3": (2.2, 0.12, 1.4, 2.8),
    "sediment_qs": (0.02, 0.02, 0.0005, 0.1),  # of its inverse
}
ROCK = tuple(PRIORS)[:6]
SEDIMENT = tuple(PRIORS)[7:]

_ICE = ("ice_km",)
_FREQUENCY_HZ = FREQUENCY_HZ[:FITTED_FREQUENCIES]
# The grids of the search, each just fine enough to land in the valley that least squares then descends.
_H_KAPPA = [
    {"thickness_km": h, "vp_vs": k} for h in np.arange(6, 85, 1.5) for k in np.arange(1.6, 2.01, 0.06)
]
_ICES = [{"ice_km": km} for km in np.arange(0.3, 4.6, 0.15)]
_SEDIMENTS = [
    dict(zip(SEDIMENT[:4], (vs * time_s, vs, *sediment_of(vs)), strict=True))
    for vs in (0.35, 0.55, 0.8, 1.1, 1.5, 1.9, 2.4)
    for time_s in np.arange(0.2, 4.6, 0.15)
]
# Ice over sediment, more coarsely, and without sediments that are too soft, hard or deep to lie under ice.
_BOTH = [
    ice | sediment
    for ice in _ICES[::2]
    for sediment in _SEDIMENTS[::2]
    if 0.5 < sediment["sediment_vs_km_s"] < 1.6
    and sediment["sediment_km"] < 2.5 * sediment["sediment_vs_km_s"]
]
# A start for a cover that is too slight for the search to show.
_THIN_SEDIMENT = dict(zip(SEDIMENT[:4], (0.5, 2.0, *sediment_of(2.0)), strict=True))
_COVER_GAIN = 0.75  # a cover is searched for if, alone, it leaves less than this share of the misfit
_MOST_ITERATIONS = 15  # bounds the time spent on a stack that no crust fits


@dataclass(frozen=True)
class StationStack:
    """Weighted means over the records in each bin that has any. The trace is what the reference crust leaves."""

    bins: NDArray[np.intp]
    trace: NDArray[np.float64]
    mask: NDArray[np.float64]
    averaging_kernel: NDArray[np.float32]
    slowness_s_km: NDArray[np.float64]
    frame_tilt: NDArray[np.float64]
    frame_zero: NDArray[np.float64]
    sd: NDArray[np.float64]

    @classmethod
    def of(cls, sums: NDArray[np.float64]) -> Self:
        """From one station's sums, or from the total of several."""
        bins = np.flatnonzero(sums[:, -1] > 0)
        trace, mask, averaging_kernel, *numbers, _ = np.split(sums[bins] / sums[bins, -1:], _COLUMNS, axis=1)
        sd = np.sqrt(1 / sums[bins, -1:] + _MODEL_ERROR**2)
        means = {name: column[:, 0] for name, column in zip(_AVERAGED, numbers, strict=True)}
        return cls(bins, trace, mask, averaging_kernel.astype(np.float32), sd=sd, **means)

    @property
    def independent(self) -> float:
        """What the sum of squared residuals comes to for the true crust."""
        return self.trace.size / _SAMPLES_PER_INDEPENDENT

    def residuals(self, change: NDArray[np.complexfloating]) -> NDArray[np.float64]:
        """What is left, in standard deviations, by spectra [..., bin, frequency] of a crust less the reference's."""
        left = self.trace - self.mask * irfft(change * self.averaging_kernel)[..., _FITTED]
        return (left / (self.sd * np.sqrt(_SAMPLES_PER_INDEPENDENT))).reshape(*change.shape[:-2], -1)

    def unexplained(self, misfit: float) -> float:
        """The RMS, as R/Z, by which a sum of squared residuals exceeds the noise."""
        return float(np.sqrt(max(misfit / self.independent - 1, 0) / np.mean(self.sd**-2.0)))


def station_sums(
    blocks: Iterable[Block], response: CrustalResponse
) -> tuple[dict[str, NDArray[np.float64]], dict[str, tuple[float, float, float]]]:
    """By station: the sums [bin, ...] from which its stack is made; its latitude, longitude and elevation."""
    sums: dict[str, NDArray[np.float64]] = {}
    places: dict[str, tuple[float, float, float]] = {}
    for block in blocks:
        averaging_kernel = block["blur"][:, :FITTED_FREQUENCIES] * _FILTER
        gain = averaging_kernel.sum(axis=1, keepdims=True) / (FITTED_FREQUENCIES - 1)
        inverse = 1 / np.where(gain > 0, gain, np.inf)
        left = (block["radial"] - block["blur"] * response(block).shallow)[:, :FITTED_FREQUENCIES]
        traces = irfft(left * _FILTER * inverse)
        weight = (gain[:, 0] > 0) / (traces[:, _LATE].var(axis=1) + _LEAST_NOISE**2)
        mask = mask_at(block, _FITTED[None] * _INTERVAL_S)
        numbers = [block[name] for name in _AVERAGED]
        rows = np.column_stack(
            [traces[:, _FITTED], mask, averaging_kernel * inverse, *numbers, np.ones(len(mask))]
        )
        bins = np.abs(block["slowness_s_km"][:, None] - _BIN_SLOWNESS_S_KM).argmin(axis=1)
        for n, (station, row) in enumerate(
            zip(block["station"].tolist(), weight[:, None] * rows, strict=True)
        ):
            if station not in sums:
                sums[station] = np.zeros((len(_BIN_SLOWNESS_S_KM), len(row)))
                places[station] = tuple(
                    block[name][n] for name in ("station_latitude", "station_longitude", "elevation_m")
                )
            sums[station][bins[n]] += row
    return sums, places


class Fit(NamedTuple):
    """A crust, its sum of squared residuals, and how many of its fields were fitted."""

    crust: Crust
    misfit: float
    free: int


class Fitter:
    """Fits crusts over the mantle of one reference profile."""

    def __init__(self, reference: Profile) -> None:
        self._usual = reference_layers(reference)
        self._mantle: Medium = tuple(self._usual[-1, 1:])
        self._usual_at = lru_cache(maxsize=8)(lambda p: ratio_of(self._usual, np.array(p), _FREQUENCY_HZ))

    def misfit(self, stack: StationStack, crust: Crust | None) -> float:
        """The sum of squared residuals. None stands for the reference's crust."""
        if crust is None:
            return float((stack.residuals(np.zeros(stack.averaging_kernel.shape, np.complex64)) ** 2).sum())
        return float((self._residuals(stack, crust, moho=True) ** 2).sum())

    def fits(self, stack: StationStack, given: Given) -> list[Fit]:
        """The best crust of each kind that the stack may call for: bare, or under sediment, ice or both."""
        start = completed(Crust(), given)
        known = SEDIMENT if given.get("sediment_km") else ()
        if known:
            start = self._under(stack, start, _SEDIMENTS, known, given)
        fits = [self._with_moho(stack, start, known, given)]
        if is_noise(fits[0].misfit, stack):
            return fits
        uncovered = self._scan(stack, start, [{}], given, moho=False).misfit
        for fields, grid in ((_ICE, _ICES), (SEDIMENT, _SEDIMENTS)):
            if fields[0] in given:
                continue
            if self._scan(stack, start, grid, given, moho=False).misfit < _COVER_GAIN * uncovered:
                covered = self._under(stack, start, grid, known + fields, given)
                fits.append(self._with_moho(stack, covered, known + fields, given))
            elif fields == SEDIMENT:
                thin = fits[0].crust._replace(**{**_THIN_SEDIMENT, **given})
                fits.append(self._polish(stack, thin, ROCK + SEDIMENT, given, moho=True))
        best = min(fits, key=lambda fit: fit.misfit)
        if (
            best.crust.rings
            and not is_noise(best.misfit, stack)
            and not given.keys() & {"ice_km", "sediment_km"}
        ):
            covered = self._under(stack, start, _BOTH, _ICE + SEDIMENT, given)
            fits.append(self._with_moho(stack, covered, _ICE + SEDIMENT, given))
        return fits

    def _under(
        self, stack: StationStack, start: Crust, grid: Iterable[Given], fields: tuple[str, ...], given: Given
    ) -> Crust:
        """The best cover, fitted by itself."""
        found = self._scan(stack, start, grid, given, moho=False).crust
        return self._polish(stack, found, fields, given, moho=False).crust

    def _with_moho(
        self, stack: StationStack, start: Crust, cover_fields: tuple[str, ...], given: Given
    ) -> Fit:
        found = self._scan(
            stack, start._replace(**{"moho_width_km": 3.0, **given}), _H_KAPPA, given, moho=True
        )
        return self._polish(stack, found.crust, ROCK + cover_fields, given, moho=True)

    def _scan(
        self, stack: StationStack, start: Crust, grid: Iterable[Given], given: Given, moho: bool
    ) -> Fit:
        crusts = list(dict.fromkeys(start._replace(**{**change, **given}) for change in grid))
        spectra = np.array([_on_grid(crust, self._mantle, moho)[stack.bins] for crust in crusts])
        change = self._change(stack, spectra, _BIN_SLOWNESS_S_KM[stack.bins])
        misfit = (stack.residuals(change.astype(np.complex64)) ** 2).sum(axis=1)
        mean, sd, *_ = np.transpose([PRIORS["thickness_km"], PRIORS["vp_vs"]])
        strain = (np.array([[crust.thickness_km, crust.vp_vs] for crust in crusts]) - mean) / sd
        best = np.argmin(misfit / noise_scale(misfit.min(), stack) + (strain**2).sum(axis=1))
        return Fit(crusts[best], float(misfit[best]), 0)

    def _polish(
        self, stack: StationStack, start: Crust, fields: tuple[str, ...], given: Given, moho: bool
    ) -> Fit:
        """Levenberg-Marquardt, with the priors as further residuals and the noise scaled to the misfit."""
        free = [name for name in fields if name not in given]
        _, sd, low, high = np.array([PRIORS[name] for name in free]).reshape(-1, 4).T
        power = np.array([-1.0 if name == "sediment_qs" else 1.0 for name in free])

        def evaluate(x: NDArray[np.float64]) -> tuple[Crust, NDArray[np.float64], NDArray[np.float64]]:
            crust = _physical(start._replace(**dict(zip(free, (x**power).tolist(), strict=True))))
            usual = completed(crust, {})
            means = [getattr(usual, name) if name in SEDIMENT[2:4] else PRIORS[name][0] for name in free]
            return crust, self._residuals(stack, crust, moho), (x - means) / sd

        x, damping = np.clip(np.array([getattr(start, name) for name in free]) ** power, low, high), 1e-2
        crust, data, prior = evaluate(x)
        for _ in range(_MOST_ITERATIONS if free else 0):
            weight = noise_scale(float(data @ data), stack) ** -0.5
            here = np.append(weight * data, prior)
            nudged = (evaluate(x + nudge) for nudge in np.diag(1e-3 * sd))
            slopes = (np.array([np.append(weight * d, p) for _, d, p in nudged]) - here) / 1e-3
            curvature, gain = slopes @ slopes.T, -1.0
            while gain <= 0 and damping < 1e3:
                step = np.linalg.solve(curvature + damping * np.diag(np.diag(curvature)), -slopes @ here)
                trial_x = np.clip(x + sd * step, low, high)
                trial = evaluate(trial_x)
                gain = here @ here - weight**2 * trial[1] @ trial[1] - trial[2] @ trial[2]
                damping *= 0.2 if gain > 0 else 5
            if gain > 0:
                x, (crust, data, prior) = trial_x, trial
            if gain < 0.2:
                break
        return Fit(crust, float(data @ data), len(free))

    def _residuals(self, stack: StationStack, crust: Crust, moho: bool) -> NDArray[np.float64]:
        slowness = stack.slowness_s_km
        ratio = _ratio(crust, self._mantle, moho, slowness)
        return stack.residuals(self._change(stack, ratio, slowness))

    def _change(self, stack: StationStack, ratio: NDArray, slowness_s_km: NDArray[np.float64]) -> NDArray:
        usual = self._usual_at(tuple(slowness_s_km))
        if stack.frame_tilt.any():
            ratio, usual = (in_frame(r, stack.frame_tilt, stack.frame_zero)[0] for r in (ratio, usual))
        return ratio - usual


def _ratio(
    crust: Crust, mantle: Medium, moho: bool, slowness_s_km: NDArray[np.float64]
) -> NDArray[np.complex128]:
    """Without a Moho the crust goes on for ever, which lets a cover be fitted by itself."""
    layers, covers = crust.layers(mantle), (crust.ice_km > 0) + (crust.sediment_km > 0)
    return ratio_of(layers if moho else layers[: covers + 1], slowness_s_km, _FREQUENCY_HZ)


@lru_cache(maxsize=4000)
def _on_grid(crust: Crust, mantle: Medium, moho: bool) -> NDArray[np.complex64]:
    """Every station of every array is searched over the same crusts."""
    return _ratio(crust, mantle, moho, _BIN_SLOWNESS_S_KM).astype(np.complex64)


def completed(crust: Crust, given: Given) -> Crust:
    """The crust with the given fields, and with the usual Vp and density for its sediment unless those are given."""
    crust = crust._replace(**given)
    usual = dict(zip(SEDIMENT[2:4], sediment_of(crust.sediment_vs_km_s), strict=True))
    return _physical(crust._replace(**{**usual, **given}))


def is_noise(misfit: float, stack: StationStack) -> bool:
    """Whether a misfit is no more than noise would give."""
    return misfit < stack.independent + 2 * np.sqrt(2 * stack.independent)


def noise_scale(misfit: float, stack: StationStack) -> float:
    """What real structure, which no flat crust explains, multiplies the noise's variance by."""
    return max(misfit / stack.independent, 1.0)


def _physical(crust: Crust) -> Crust:
    return crust._replace(sediment_vp_km_s=max(crust.sediment_vp_km_s, 1.45 * crust.sediment_vs_km_s))
