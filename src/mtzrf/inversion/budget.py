"""The error budget: how far each estimate moves when an assumption is changed, or half of the data is used."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from mtzrf.crust import SHALLOW_KM
from mtzrf.inversion.linearised import QUANTITIES, Linearised
from mtzrf.inversion.model import Background, profile_of
from mtzrf.inversion.settings import InversionSettings
from mtzrf.migration import toward_660
from mtzrf.stacking.prediction import (
    apply,
    band_operator,
    deep_response,
    reference_of,
)
from mtzrf.stacking.variants import SPLITS, USUAL_CRUST, variant_changes

DISAGREEMENT_SD = 3.4  # noise reaches it, in one of the comparisons, about once in 100 arrays

# Each of these is taken as one standard deviation.
_Q_FACTOR = 1.5
_RATIO_CHANGE = 0.4
_CRUST_DELAY_S = 0.1
_UPPER_MANTLE_PCT = (2.0, 0.7)  # where tomography covers none of the rays, and all of them
_TRANSITION_ZONE_PCT = (0.7, 0.4)
_UNKNOWN_SCATTER_S = 1.0

# What 1% less Vs, with 0.55% less Vp, adds to a conversion's delay in ak135.
_UPPER_MANTLE_S_PER_PCT = 0.41
_SHARE_OF_DELAY_PER_PCT = 0.0135
_LEAST_SHARE = 0.1
_COMPARED = [n for n, name in enumerate(QUANTITIES) if "520" not in name and "width" not in name]


class _Row(NamedTuple):
    source: str
    variation: str
    counted: float
    """What the shifts are multiplied by to give a standard deviation."""
    shifts: NDArray[np.float64]
    disagreement_sd: float = np.nan


def error_budget(
    stack: xr.Dataset, settings: InversionSettings, model: NDArray[np.float64], linear: Linearised
) -> pd.DataFrame:
    """A row for each variation, with the shift that it gives each of `QUANTITIES`."""
    reference, operator = reference_of(stack), band_operator(stack, -1)

    def deep(q_factor: float = 1.0, **changes: float) -> NDArray[np.complex128]:
        ratios = {
            name: getattr(settings, name) + changes.get(name, 0) for name in ("vp_ratio", "density_ratio")
        }
        return deep_response(
            stack, profile_of(model, Background.of(reference, **ratios), reference), q_factor
        )

    usual, omega = deep(), 2 * np.pi * stack["frequency_hz"].values
    slope, curvature = (apply(operator, (1j * omega) ** order * usual) for order in (1, 2))
    variants, covered = variant_changes(stack, usual), float(stack["weight"] @ stack["covered"])
    upper_pct, lower_pct = (
        round(float(np.interp(covered, [0, 1], pct)), 2) for pct in (_UPPER_MANTLE_PCT, _TRANSITION_ZONE_PCT)
    )
    delay_s = stack["delay_s"].values
    below_s = np.maximum(delay_s - np.interp(SHALLOW_KM, stack["depth_km"].values, delay_s), 0)
    limit_s = stack["scatter_limit_s"].fillna(_UNKNOWN_SCATTER_S).values
    unseen_s = np.interp(toward_660(stack["depth_km"].values), [0, 1], limit_s)

    # What is added to a prediction is, in effect, taken from the data.
    changes = [
        *(
            ("Q", f"upper-mantle Q times {factor:.2g}", 1.0, apply(operator, usual - deep(factor)))
            for factor in (_Q_FACTOR, 1 / _Q_FACTOR)
        ),
        *(
            (label, f"{name} + {_RATIO_CHANGE}", 1.0, apply(operator, usual - deep(**{name: _RATIO_CHANGE})))
            for label, name in (("Vp ratio", "vp_ratio"), ("density ratio", "density_ratio"))
        ),
        ("crust", "the reference's reverberations", 0.5, variants[USUAL_CRUST]),
        ("crustal delay", f"{_CRUST_DELAY_S} s more", 1.0, _CRUST_DELAY_S * slope),
        (
            "reference above 300 km",
            f"Vs {upper_pct}% lower",
            1.0,
            upper_pct * _UPPER_MANTLE_S_PER_PCT * slope,
        ),
        (
            "reference below 300 km",
            f"Vs {lower_pct}% lower",
            1.0,
            lower_pct * _SHARE_OF_DELAY_PER_PCT * below_s * slope,
        ),
        ("undetected scatter", "at its upper limit", 0.5, -(unseen_s**2) / 2 * curvature),
    ]
    rows = [_Row(source, what, counted, linear.shift(change)) for source, what, counted, change in changes]
    rows += _halves(stack, variants, model[:, :2].mean(axis=1), linear)
    table = pd.DataFrame(rows).drop(columns="shifts")
    return table.join(pd.DataFrame([row.shifts for row in rows], columns=QUANTITIES))


def systematic_sd(budget: pd.DataFrame) -> pd.Series:
    """Sources add in quadrature, and the variations of one source are averaged."""
    squares = budget[list(QUANTITIES)].mul(budget["counted"], axis=0) ** 2
    return np.sqrt(squares.groupby(budget["source"]).mean().sum())


def _halves(
    stack: xr.Dataset,
    variants: dict[str, NDArray[np.float64]],
    depth_km: NDArray[np.float64],
    linear: Linearised,
) -> Iterator[_Row]:
    """Halves differ by noise alone, which is in the statistical error; they count only if they differ by more."""
    for split, sides in SPLITS.items():
        names = [f"{split}: {side}" for side in sides]
        share = stack["variant_share"].sel(variant=names).values
        if np.median(share, axis=1).min() < _LEAST_SHARE:
            continue
        changes = np.array([variants[name] for name in names]) * np.minimum(share / _LEAST_SHARE, 1)
        spread = np.sqrt((1 / np.clip(share, _LEAST_SHARE, 1)).sum(axis=0))
        at_depths = np.interp(depth_km, stack["depth_km"].values, spread)
        expected = linear.noise_sd * np.append(np.repeat(at_depths, 3), at_depths[[0, 2]].max())
        apart = float(np.abs(linear.linear_shift(changes[0] - changes[1]) / expected)[_COMPARED].max())
        for side, change in zip(sides, changes, strict=True):
            yield _Row(
                f"halves by {split}", side, float(apart > DISAGREEMENT_SD), linear.shift(change), apart
            )
