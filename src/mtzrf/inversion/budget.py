"""The error budget: how far each estimate moves when an assumption is changed, or half of the data is used.

It comes from the inversion as a linear one, near its answer. That tells at once what any change to the stack would do,
and so also which arrivals no model can explain.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from mtzrf.earth import JOIN_KM
from mtzrf.inversion.forward import Forward
from mtzrf.inversion.likelihood import whitening
from mtzrf.migration import toward_660
from mtzrf.migration.splitting import NOT_MEASURED
from mtzrf.models import Model
from mtzrf.models.quantities import MAIN
from mtzrf.receiver import BROADEST
from mtzrf.receiver.deconvolution import LATE_S
from mtzrf.stacking.crusts import crust_changes
from mtzrf.stacking.prediction import apply, attenuated, band_operators, deep_response
from mtzrf.stacking.variants import SPLITS, USUAL_CRUST, variant_changes

LEAST_COVERED = 0.9  # of the rays: 2% of Vs along the rest moves a depth by under 1 km
DISAGREEMENT_SD = 3.4  # noise reaches it, in one of the comparisons, about once in 100 arrays

_LEAST_WIDTH_KM = 3.0  # at no width, a conversion does not change with width
_SMALL_STEP = 0.1  # toward another Earth, whose whole change may move a pulse too far to be linear
# Each of these is our judgement of one standard deviation.
_Q_FACTOR = 1.5
_DECONVOLUTION, _UNCONVERTED = 0.03, 0.25
_CRUST_DELAY_S = 0.1  # beyond the error of the fit: flat layers are not the crust
_UPPER_MANTLE_PCT = (2.0, 0.7)  # where tomography covers none of the rays, and all of them
_TRANSITION_ZONE_PCT = (0.7, 0.4)
_UNKNOWN_SCATTER_S = 1.0

# What 1% less Vs, with 0.55% less Vp, adds to a conversion's delay in ak135.
_UPPER_MANTLE_S_PER_PCT = 0.41
_SHARE_OF_DELAY_PER_PCT = 0.0135

_LEAST_SHARE = 0.1  # of the weight at a depth: with less, a half is not compared there
_SIGNIFICANT_SD = 4.0  # among some 45 independent depths, noise reaches it once in 300 stacks
_LEAST_SIZE = 0.15  # of the stack's highest peak; in a clean stack, less may be the prediction's own error
_MOST_ARRIVALS = 3  # after which the linear model says little
_AROUND_KM = 80.0  # holds a few periods of any ringing, which dies away with delay
_EDGE = 4  # samples at each end of the window, which hold only half of a pulse


class Linearised:
    """Always under the default likelihood, whichever was sampled. Shifts are those of `model.quantities`."""

    def __init__(
        self,
        stack: xr.Dataset,
        forward: Forward,
        model: Model,
        centre: NDArray[np.float64],
        window: NDArray[np.bool_],
    ) -> None:
        self.model, self.centre, self.window = model, centre, window
        [self.operator] = band_operators(stack.isel(high_hz=[BROADEST]))
        widths = [name for name, quantity in model.quantities.items() if quantity.kind == "width"]
        self._is_width = np.isin(list(model.quantities), widths)
        self._width_km = np.maximum([model.describe(centre)[name] for name in widths], _LEAST_WIDTH_KM)
        wide_enough = np.clip(np.maximum(centre, _LEAST_WIDTH_KM), *model.bounds.T)
        x = np.where(np.isin(model.names, widths), wide_enough, centre)
        inward = np.where(x < model.bounds.mean(axis=1), 1, -1)
        steps = inward * np.minimum(model.steps, np.ptp(model.bounds, axis=1) / 2)
        points = np.vstack([x, x + np.diag(steps)])

        def slopes(values: NDArray[np.float64]) -> NDArray[np.float64]:
            return (values[1:] - values[0]) / steps[:, None]

        self.rows = rows = whitening(stack, window)
        """Whiten the fitted depths by the stack's own noise."""
        predictions = np.array([forward(model.knots(point))[BROADEST, window] for point in points]) @ rows.T
        residual = rows @ stack["amplitude"].values[BROADEST, window] - predictions[0]
        self.noise_scale = max(float(np.sqrt(np.mean(residual**2))), 1.0)
        data = slopes(predictions / self.noise_scale)
        strains = np.array([model.strain(point) for point in points])
        held = slopes(strains)
        self._slopes, self._misfits = (data, held), (residual / self.noise_scale, strains[0])
        gain = np.linalg.solve(data @ data.T + held @ held.T, data)
        self.unfitted = np.eye(len(rows)) - data.T @ gain
        """Leaves, of whitened numbers, what the model cannot take up."""
        self.residual = self.unfitted @ residual
        described = model.describe(points)
        self._to_quantities = slopes(np.transpose([described[name] for name in model.quantities])).T
        self._gain = self._to_quantities @ gain

    @property
    def noise_sd(self) -> NDArray[np.float64]:
        """How far the stack's noise moves each quantity."""
        return np.linalg.norm(self._gain, axis=1)

    def linear_shift(self, change: NDArray[np.float64]) -> NDArray[np.float64]:
        """How each quantity moves, to first order, if this is added to the broadest band."""
        return self._gain @ (self.rows @ change[self.window]) / self.noise_scale

    def shift(self, change: NDArray[np.float64]) -> NDArray[np.float64]:
        """The same, but linear in the square of each width, as a conversion is."""
        return self._with_squared_widths(self.linear_shift(change))

    def spread_beyond_noise(self, changes: NDArray[np.float64]) -> NDArray[np.float64]:
        """What the root sum of squares of these changes' shifts has over `noise_sd`, in quadrature."""
        variance = sum(self.linear_shift(change) ** 2 for change in changes)
        return self._with_squared_widths(np.sqrt(np.maximum(variance - self.noise_sd**2, 0)))

    def shift_of_prior(self, tighter: NDArray[np.float64]) -> NDArray[np.float64]:
        """How far each quantity may move if each of the model's strains counts so many times more.

        The variance that this adds counts beside the shift of the mean, since a looser prior also opens modes
        that the linear inversion does not see.
        """
        (data, held), (residual, strain), slopes = self._slopes, self._misfits, self._to_quantities
        moments = []
        for weighted in (held, held * tighter**2):
            gain = slopes @ np.linalg.inv(data @ data.T + weighted @ held.T)
            moments.append([gain @ (data @ residual - weighted @ strain), (gain * slopes).sum(axis=1)])
        shift, added = np.subtract(moments[1], moments[0])
        return self._with_squared_widths(np.copysign(np.sqrt(shift**2 + np.maximum(added, 0)), shift))

    def _with_squared_widths(self, shift: NDArray[np.float64]) -> NDArray[np.float64]:
        width_km, own = self._width_km, self._is_width
        shift[own] = np.sqrt(np.maximum(width_km**2 + 2 * width_km * shift[own], 0)) - width_km
        return shift


class _Row(NamedTuple):
    source: str
    variation: str
    counted: float
    """What the shifts are multiplied by to give a standard deviation."""
    shifts: NDArray[np.float64]
    disagreement_sd: float = np.nan


def error_budget(stack: xr.Dataset, linear: Linearised) -> pd.DataFrame:
    """A row for each variation, with the shift that it gives each of the model's quantities."""
    model, operator = linear.model, linear.operator
    profile = model.profile(linear.centre)
    usual, omega = deep_response(stack, profile), 2 * np.pi * stack["frequency_hz"].values
    slope, curvature = (apply(operator, (1j * omega) ** order * usual) for order in (1, 2))
    variants, covered = variant_changes(stack, usual), float(stack["weight"] @ stack["covered"])
    upper_pct, lower_pct = (
        round(float(np.interp(covered, [0, 1], pct)), 2) for pct in (_UPPER_MANTLE_PCT, _TRANSITION_ZONE_PCT)
    )
    delay_s = stack["delay_s"].values
    below_s = np.maximum(delay_s - np.interp(JOIN_KM, stack["depth_km"].values, delay_s), 0)
    limit_s = stack["scatter_limit_s"].fillna(_UNKNOWN_SCATTER_S).values
    unseen_s = np.interp(toward_660(stack["depth_km"].values), [0, 1], limit_s)

    def row(source: str, variation: str, change: NDArray[np.float64], counted: float = 1.0) -> _Row:
        return _Row(source, variation, counted, linear.shift(change))

    responses = [
        ("Q", f"upper-mantle Q times {factor:.2g}", deep_response(stack, profile, factor))
        for factor in (_Q_FACTOR, 1 / _Q_FACTOR)
    ]
    for source, variation, other in model.alternatives(linear.centre):
        near = profile.with_table(profile.table + _SMALL_STEP * (other.table - profile.table))
        responses.append((source, variation, usual + (deep_response(stack, near) - usual) / _SMALL_STEP))
    upper_s, lower_s = upper_pct * _UPPER_MANTLE_S_PER_PCT, lower_pct * _SHARE_OF_DELAY_PER_PCT * below_s
    # What is added to a prediction is, in effect, taken from the data.
    rows = [
        *(row(source, variation, apply(operator, usual - other)) for source, variation, other in responses),
        *(_Row(source, how, 1.0, linear.shift_of_prior(by)) for source, how, by in model.other_priors()),
        *_crusts(stack, linear, usual, slope),
        row("doubted crust", "the reference's reverberations", variants[USUAL_CRUST], counted=0.5),
        row("reference above 300 km", f"Vs {upper_pct}% lower", upper_s * slope),
        row("reference below 300 km", f"Vs {lower_pct}% lower", lower_s * slope),
        *(
            row("tomography", name, later_s * slope, counted)
            for name, later_s, counted in other_tomographies(stack)
        ),
        row("undetected scatter", "at its upper limit", -(unseen_s**2) / 2 * curvature, counted=0.5),
        *_splitting(stack, linear, slope, curvature),
        *_processing(stack, linear, apply(operator, usual)),
        *_halves(stack, variants, linear),
    ]
    table = pd.DataFrame(rows).drop(columns="shifts")
    return table.join(pd.DataFrame([row.shifts for row in rows], columns=list(model.quantities)))


def systematic_sd(budget: pd.DataFrame) -> pd.Series:
    """Sources add in quadrature, and the variations of one source that count are averaged."""
    budget = budget[budget["counted"] > 0]
    squares = budget[budget.columns.difference(_Row._fields, sort=False)].mul(budget["counted"], axis=0) ** 2
    return np.sqrt(squares.groupby(budget["source"]).mean().sum())


def other_tomographies(stack: xr.Dataset) -> Iterator[tuple[str, NDArray[np.float64], float]]:
    """Each other model, and what it adds to the delays. One that does not cover the rays says nothing of them."""
    for n in range(stack.sizes.get("tomography", 0)):
        other = stack[["tomography_name", "tomography_delay_s", "tomography_covered"]].isel(tomography=n)
        counted = float(other["tomography_covered"] >= LEAST_COVERED)
        yield other["tomography_name"].item(), other["tomography_delay_s"].values, counted


def _processing(stack: xr.Dataset, linear: Linearised, conversions: NDArray[np.float64]) -> Iterator[_Row]:
    """The deconvolution, its window, and the events that happened to be recorded."""
    more = f"amplitudes {_DECONVOLUTION:.0%} higher"
    yield _Row("deconvolution", more, 1.0, linear.shift(_DECONVOLUTION * conversions))
    if "jackknife" not in stack:
        return
    lost = _UNCONVERTED * stack.attrs["late_share"]
    words = f"{_UNCONVERTED:.0%} of the source after {LATE_S:g} s has no conversions"
    yield _Row("window", words, 1.0, linear.shift(lost / (1 - lost) * conversions))
    yield _Row(
        "events", "a jackknife, beyond the noise", 1.0, linear.spread_beyond_noise(stack["jackknife"].values)
    )


def _splitting(
    stack: xr.Dataset, linear: Linearised, slope: NDArray[np.float64], curvature: NDArray[np.float64]
) -> Iterator[_Row]:
    """What the records allow of it, beyond any correction, both moves a conversion and broadens it."""
    if "splitting" in stack.attrs:
        moved = linear.shift(stack.attrs["splitting_shift_s"] * slope)
        sharpened = linear.shift(-stack.attrs["splitting_blur_s2"] / 2 * curvature)
        # Where it is only assumed, it counts as an unknown scatter does, whose own row holds a part of it.
        counted = 0.5 if stack.attrs["splitting"] == NOT_MEASURED else 1.0
        yield _Row("splitting", "the RMS over what may remain", counted, np.hypot(moved, sharpened))


def _crusts(
    stack: xr.Dataset, linear: Linearised, deep: NDArray[np.complex128], slope: NDArray[np.float64]
) -> Iterator[_Row]:
    """From the other crusts that fit the stations' records. `slope` is what a second more of delay adds."""
    changes, error_s = crust_changes(stack, linear.operator, deep)
    if changes:
        squares = [linear.shift(change) ** 2 for change in changes]
        yield _Row("crust", "the RMS over the crusts that fit", 1.0, np.sqrt(np.mean(squares, axis=0)))
    error_s = np.hypot(error_s, _CRUST_DELAY_S)
    yield _Row("crustal delay", f"{error_s:.2f} s more", 1.0, linear.shift(error_s * slope))


def _halves(
    stack: xr.Dataset, variants: dict[str, NDArray[np.float64]], linear: Linearised
) -> Iterator[_Row]:
    """Halves differ by noise alone, which is in the statistical error; they count only if they differ by more."""
    quantities, described = linear.model.quantities.values(), linear.model.describe(linear.centre)
    # Widths and weak discontinuities are too far from linear to be compared.
    compared = [one.kind != "width" and set(one.discontinuities) <= set(MAIN) for one in quantities]
    depth_km = stack["depth_km"].values
    seen_at_km = [
        [described[f"depth_{name}_km"] for name in one.discontinuities] or depth_km[linear.window]
        for one in quantities
    ]
    for split, sides in SPLITS.items():
        names = [f"{split}: {side}" for side in sides]
        share = stack["variant_share"].sel(variant=names).values
        if np.median(share, axis=1).min() < _LEAST_SHARE:
            continue
        changes = np.array([variants[name] for name in names]) * np.minimum(share / _LEAST_SHARE, 1)
        spread = np.sqrt((1 / np.clip(share, _LEAST_SHARE, 1)).sum(axis=0))
        expected = linear.noise_sd * [np.interp(at_km, depth_km, spread).max() for at_km in seen_at_km]
        deviations = np.abs(linear.linear_shift(changes[0] - changes[1]) / expected)
        apart = float(deviations[compared].max(initial=0))
        counted = float(apart > DISAGREEMENT_SD)
        for side, change in zip(sides, changes, strict=True):
            yield _Row(f"halves by {split}", side, counted, linear.shift(change), apart)


def unexplained_rms(stack: xr.Dataset, linear: Linearised, depth_km: float) -> float:
    """The RMS, as R/Z, of what neither the model nor the noise accounts for around a depth."""
    window = linear.window
    fitted = np.linalg.pinv(linear.rows)
    left, noise = fitted @ linear.residual, (fitted**2).sum(axis=1)
    # Where other phases are masked the noise is huge, and hides nothing elsewhere.
    weight = np.exp(-0.5 * ((stack["depth_km"].values[window] - depth_km) / _AROUND_KM) ** 2)
    weight *= stack["unmasked_share"].values[window] ** 2
    # The fit has taken up some of the ringing, and as much of the noise.
    kept = np.trace(linear.unfitted) / len(linear.unfitted)
    return float(np.sqrt(max(np.average(left**2 / kept - noise, weights=weight), 0)))


def unexplained_arrivals(stack: xr.Dataset, linear: Linearised) -> pd.DataFrame:
    """Depth, amplitude and significance of what the model leaves, by matching the pulse of a sharp step to it."""
    window, frequency_hz = linear.window, stack["frequency_hz"].values
    depth_km, delay_s = stack["depth_km"].values[window], stack["delay_s"].values[window]
    spectrum = np.abs(linear.operator[window]).sum(axis=1) * attenuated(
        frequency_hz, delay_s[:, None], linear.model.reference
    )
    waves = np.exp(2j * np.pi * np.outer(delay_s, frequency_hz))
    pulses = (spectrum * waves.conj() @ waves.T).real[_EDGE:-_EDGE]
    whitened = (pulses / pulses.max(axis=1, keepdims=True)) @ linear.rows.T
    unfitted, residual = linear.unfitted.copy(), linear.residual.copy()
    least = _LEAST_SIZE * stack["amplitude"].values[BROADEST, window].max()

    found = []
    for _ in range(_MOST_ARRIVALS):
        power = np.maximum(
            np.einsum("zi,ij,zj->z", whitened, unfitted, whitened), 1e-6 * (whitened**2).sum(axis=1)
        )
        best = np.argmax(np.abs(whitened @ residual) / np.sqrt(power))
        amplitude, direction = whitened[best] @ residual / power[best], unfitted @ whitened[best]
        residual -= amplitude * direction
        unfitted -= np.outer(direction, direction) / power[best]
        found.append(
            (depth_km[_EDGE + best], amplitude, abs(amplitude) * np.sqrt(power[best]), residual @ residual)
        )
    table = pd.DataFrame(found, columns=["depth_km", "amplitude", "significance_sd", "left"])
    # The noise is what remains once the clear ones are out, since they would otherwise hide each other.
    clear = max(int(np.sum(np.cumprod(table["significance_sd"] > _SIGNIFICANT_SD))), 1)
    table["significance_sd"] /= max(
        np.sqrt(table.pop("left")[clear - 1] / (np.trace(linear.unfitted) - clear)), 1
    )
    return table[(table["significance_sd"] > _SIGNIFICANT_SD) & (table["amplitude"].abs() > least)]
