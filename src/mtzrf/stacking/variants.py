"""Other stacks that the same records could have given: each half of them, and all of them under another crust.

A variant is stored as its difference from the stack, in the broadest band: of the data, and of the operator.
"""

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from mtzrf.stacking.prediction import apply, as_complex, band_gains, sampling

SPLITS = {
    "back azimuth (N-S)": ("southern", "northern"),
    "back azimuth (E-W)": ("western", "eastern"),
    "distance": ("near", "far"),
    "events": ("one half", "other half"),
}
HALVES = tuple(f"{split}: {side}" for split, sides in SPLITS.items() for side in sides)
USUAL_CRUST = "crust: the reference's"
COARSE = slice(None, None, 11)  # the depths at which a variant's operator is kept


def split_in_halves(records: pd.DataFrame, weight: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Which records [half, record] are in each of `HALVES`. Two halves have about the same weight."""
    azimuth = np.radians(records["back_azimuth_deg"].to_numpy())
    keys = np.cos(azimuth), np.sin(azimuth), records["distance_deg"].to_numpy()
    firsts = [key <= _weighted_median(key, weight) for key in keys]
    # Events are dealt out from the heaviest down, so that a few large ones do not fall together.
    event = pd.factorize(records["event"], sort=True)[0]
    rank = np.argsort(np.argsort(-np.bincount(event, weight), kind="stable"))
    firsts.append((rank[event] + 1) % 4 < 2)
    return np.array([half for first in firsts for half in (first, ~first)])


def variant_changes(stack: xr.Dataset, deep: NDArray[np.complex128]) -> dict[str, NDArray[np.float64]]:
    """For each variant, what it adds to the data less their prediction, for a model whose response is `deep`."""
    depth_km, common = stack["depth_km"].values, band_gains(stack)[-1] * sampling(stack)
    to_depths = np.array(
        [np.interp(depth_km, depth_km[COARSE], unit) for unit in np.eye(len(depth_km[COARSE]))]
    )
    changes = {}
    operators = as_complex(stack["variant_operator"])
    for name, data, operator in zip(
        stack["variant"].values, stack["variant_amplitude"].values, operators, strict=True
    ):
        changes[str(name)] = data - apply(common * np.tensordot(to_depths, operator, (0, 0)), deep)
    return changes


def _weighted_median(values: NDArray[np.float64], weight: NDArray[np.float64]) -> float:
    order = np.argsort(values, kind="stable")
    return float(values[order][np.abs(weight[order].cumsum() - weight.sum() / 2).argmin()])
