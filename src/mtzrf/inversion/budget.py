"""The error budget: how far each estimate moves when an assumption is changed, or half of the data is used."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from mtzrf.earth import JOIN_KM
from mtzrf.inversion.linearised import Linearised
from mtzrf.migration import toward_660
from mtzrf.migration.splitting import NOT_MEASURED
from mtzrf.models.quantities import MAIN
from mtzrf.receiver.deconvolution import LATE_S
from mtzrf.stacking.crusts import crust_changes
from mtzrf.stacking.prediction import apply, deep_response
from mtzrf.stacking.variants import SPLITS, USUAL_CRUST, variant_changes

LEAST_COVERED = 0.9  # of the rays: 2% of Vs along the rest moves a depth by under 1 km
DISAGREEMENT_SD = 3.4  # noise reaches it, in one of the comparisons, about once in 100 arrays

_SMALL_STEP = 0.1  # toward another Earth, whose whole change may move a pulse too far to be linear
# Each of these is our judgement of one standard deviation.
_Q_FACTOR = 1.5
_DECONVOLUTION, _UNCONVERTED = 0.03, 0.25
_CRUST_DELAY_S = 0.1  # beyond the error of the fit: flat layers are not the crust
_UPPER_MANTLE_PCT = (2.0, 0.7)  # where tomography covers none of the rays, and all of them
_TRANSITION_ZONE_PCT = (1.0, 0.4)
_VP_VS_PCT = 0.7  # there too, whatever a model of Vs has corrected
# These are from pyrolite and harzburgite in phase equilibrium, at 1,400 to 1,900 K.
_BENDS_PCT, _BENDS_KM = 0.3, 25.0  # how far Vs strays from straight gradients, and over what depths
_SHOULDERS_KM = 20.0  # the width of a ramp with the second moment that garnet and akimotoite add to the 660
_USUAL_THICKNESS_KM, _HEAT_PCT_PER_KM = (
    250.0,
    0.08,
)  # what thins the transition zone by a km lowers its Vs so far
_UNKNOWN_SCATTER_S = 1.0

# What 1% less Vs, with 0.55% less Vp, adds to a conversion's delay in ak135.
_UPPER_MANTLE_S_PER_PCT = 0.41
_SHARE_OF_DELAY_PER_PCT = 0.0135  # as does 1% more Vp alone

_LEAST_SHARE = 0.1  # of the weight at a depth: with less, a half is not compared there


class Rival(NamedTuple):
    """A model that differs from the chosen one by a layer, and how far its estimates do."""

    layer: str
    change: str
    probability: float
    shifts: dict[str, float]


class _Row(NamedTuple):
    source: str
    variation: str
    counted: float
    """What the shifts are multiplied by to give a standard deviation."""
    shifts: NDArray[np.float64]
    disagreement_sd: float = np.nan


def error_budget(stack: xr.Dataset, linear: Linearised, rivals: Sequence[Rival] = ()) -> pd.DataFrame:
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
        row(
            "Vp/Vs below 300 km",
            f"{_VP_VS_PCT}% higher",
            _VP_VS_PCT * _SHARE_OF_DELAY_PER_PCT * below_s * slope,
        ),
        *_rock(linear, _SHARE_OF_DELAY_PER_PCT * below_s * slope, lower_pct / _TRANSITION_ZONE_PCT[0]),
        *(
            row("tomography", name, later_s * slope, counted)
            for name, later_s, counted in other_tomographies(stack)
        ),
        row("undetected scatter", "at its upper limit", -(unseen_s**2) / 2 * curvature, counted=0.5),
        *_splitting(stack, linear, slope, curvature),
        *_processing(stack, linear, apply(operator, usual)),
        *_halves(stack, variants, linear),
        *(
            _Row(
                f"layer {layer}",
                change,
                probability**0.5,
                np.array([shifts[name] for name in model.quantities]),
            )
            for layer, change, probability, shifts in rivals
        ),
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


def _rock(linear: Linearised, slower: NDArray[np.float64], uncorrected: float) -> Iterator[_Row]:
    """What real rock has that ramps lack. `slower` is what 1% less Vs below 300 km adds to the stack."""
    yield _Row(
        "bends in the gradients", f"Vs by {_BENDS_PCT}%", 1.0, linear.spread_of_bends(_BENDS_PCT, _BENDS_KM)
    )
    found, names = linear.model.describe(linear.centre), np.array(list(linear.model.quantities))
    if "thickness_km" in found:
        heat_pct = uncorrected * _HEAT_PCT_PER_KM * float(_USUAL_THICKNESS_KM - found["thickness_km"])
        words = f"Vs {abs(heat_pct):.1f}% {'lower' if heat_pct > 0 else 'higher'}, as the thickness implies"
        yield _Row("temperature", words, 1.0, linear.shift(heat_pct * slower))
        width_km = float(found["width_660_km"])
        narrower_km = np.sqrt(max(width_km**2 - _SHOULDERS_KM**2, 0)) - width_km
        yield _Row(
            "shoulders of the 660", "not counted as width", 0.5**0.5, narrower_km * (names == "width_660_km")
        )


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
