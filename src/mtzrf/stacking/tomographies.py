"""How a stack's delays would differ under other tomographic models, for the error budget."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mtzrf.migration import DEPTH_KM, Migration, StackSettings
from mtzrf.migration.paths import Correction
from mtzrf.stacking.sums import reciprocal


def other_tomographies(
    migration: Migration, weight: NDArray[np.float64], settings: StackSettings
) -> dict[str, Any]:
    """The stack's variables: by model, its mean correction less the stack's own, and the share that it covers."""
    if not (models := settings.other_tomographies):
        return {}
    corrections = [
        Correction.of(one, migration.reference, migration.crusts, settings.correction) for one in models
    ]
    later_s, total, covered = (
        np.zeros((len(models), len(DEPTH_KM))),
        np.zeros(len(DEPTH_KM)),
        np.zeros(len(models)),
    )
    for rows, migrated in migration:
        counts = weight[rows, None] * migrated.mask**2 * migrated.unmasked
        total += counts.sum(axis=0)
        for n, correction in enumerate(corrections):
            correction_s, share = correction(migrated.block, DEPTH_KM)
            later_s[n] += (counts * (correction_s - migrated.correction_s)).sum(axis=0)
            covered[n] += weight[rows] @ share
    return {
        "tomography_name": (
            "tomography",
            [" + ".join(Path(file).name for file in one.files) for one in models],
        ),
        "tomography_delay_s": (("tomography", "depth_km"), later_s * reciprocal(total)),
        "tomography_covered": ("tomography", covered),
    }
