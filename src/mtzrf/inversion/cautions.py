"""What the real Earth may have done to a result, in words."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from mtzrf.crust import ILL_FITTING
from mtzrf.inversion.budget import DISAGREEMENT_SD
from mtzrf.stacking import crust_table

_TOLERATED_PCT = 0.8  # of the 410's contrast, which is about 6 vol% of olivine
_FEW, _MANY = 0.1, 0.25  # shares of the stack's weight
_VAGUE_SCATTER_S = 0.45  # as much blur as a width of 15 km gives
_LEAST_UNMASKED = 0.05


def about_the_contrast(stack: xr.Dataset, budget: pd.DataFrame) -> Iterator[str]:
    """Reasons not to trust the contrasts. There are none for an ordinary crust and true amplitudes."""
    if stack.attrs["caveat_share"] > _FEW:
        for caveat in stack.attrs["caveats"].splitlines():
            yield f"The contrasts and widths are unreliable: {caveat[0].lower()}{caveat[1:].rstrip('.')}."
    doubts = crust_table(stack).groupby("doubt")["weight"].sum().drop("", errors="ignore")
    crust = budget[budget["source"] == "crust"].iloc[0]
    effect = abs(crust["contrast_410_pct"])
    ringing = doubts.get(ILL_FITTING, 0.0)
    if ringing > _MANY:
        yield (
            f"The contrasts are unreliable: stations with {ringing:.0%} of the stack's weight lie on ground that "
            "the crust given to them does not fit. See crust.csv, and leave them out or mend [stack.crust]."
        )
    elif doubts.sum() > _FEW and effect * crust["counted"] > _TOLERATED_PCT:
        kinds = " or ".join(doubts.index).replace(ILL_FITTING, "an ill-fitting crust")
        yield (
            f"The contrasts are unreliable: stations with {doubts.sum():.0%} of the stack's weight seem to have "
            f"{kinds}, and the estimated crust moves the 410's contrast by {effect:.1f} points. "
            "See crust.csv, and give what is known in stack.crust.table."
        )


def about_the_structure(
    stack: xr.Dataset, budget: pd.DataFrame, detected: Mapping[int, bool]
) -> Iterator[str]:
    """Warnings of scatter that cannot be measured, and of halves that disagree."""
    for name in (name for name in (410, 660) if detected[name]):
        if not stack["scatter_limit_s"].sel(discontinuity=name) < _VAGUE_SCATTER_S:
            yield (
                f"The {name}'s width is an upper bound: the scatter of its delays across the array, which would "
                "pass for width, was not fully measured."
            )
    if detected[410] or detected[660]:
        for source, apart in budget.groupby("source")["disagreement_sd"].first().items():
            if apart > DISAGREEMENT_SD:
                yield (
                    f"The two {source} disagree by {apart:.1f} standard deviations: the Earth here is not "
                    "one-dimensional, or something is not modelled. See budget.csv."
                )


def masked_depths(stack: xr.Dataset, top_km: float, bottom_km: float) -> NDArray[np.float64]:
    """The depths in this range at which other phases cross nearly every record."""
    depth_km = stack["depth_km"].values
    masked = (
        (stack["unmasked_share"].values < _LEAST_UNMASKED) & (top_km <= depth_km) & (depth_km <= bottom_km)
    )
    return depth_km[masked]


def about_the_arrivals(arrivals: pd.DataFrame, estimate: Mapping[str, float]) -> Iterator[str]:
    """A warning of each arrival that the model cannot explain, with the usual suspect."""
    for depth_km, amplitude, significance_sd in arrivals.itertuples(index=False):
        suspect = "a multiple, or a discontinuity that the model lacks"
        if amplitude < 0 and 10 < estimate["depth_410_km"] - depth_km < 110:
            suspect = "a slow layer above the 410"
        elif abs(depth_km - estimate["depth_660_km"]) < 70:
            suspect = "a split 660" if amplitude > 0 else "a split 660, or a slow layer near it"
        yield (
            f"An unexplained {'positive' if amplitude > 0 else 'negative'} arrival at {depth_km:.0f} km "
            f"({significance_sd:.1f} standard deviations) may be {suspect}: see checks.png."
        )


def about_the_depths(stack: xr.Dataset) -> Iterator[str]:
    """Whether depths are corrected for the upper mantle."""
    if stack.attrs["correction"] == "none":
        yield f"Depths are apparent: they assume {stack.attrs['reference']} above 300 km, with no 3-D correction."
    elif (covered := float(stack["weight"] @ stack["covered"])) < 0.9:
        yield f"Depths are partly apparent: the tomography covers only {covered:.0%} of the rays' upper mantle."
