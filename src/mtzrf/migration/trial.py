"""Receiver functions in depth, from which any subset's stack is a sum: for choosing arrays."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mtzrf.stacking.blocks import Pieces
from mtzrf.stacking.settings import StackSettings
from mtzrf.stacking.stack import prepare
from mtzrf.stacking.weights import weigh


class Traces(NamedTuple):
    """A row for each record. The stack of some rows is the sum of `weighted` over that of `total`."""

    station: NDArray[np.str_]
    event: NDArray[np.str_]
    weighted: NDArray[np.float32]
    total: NDArray[np.float32]


def trial_settings(settings: StackSettings) -> StackSettings:
    """Only what a trial uses. It estimates no crusts, and keeps outliers, which may be of another mantle."""
    return StackSettings(
        **{name: getattr(settings, name) for name in ("reference", "low_hz", "mask_phases", "tomography")},
        high_hz=settings.high_hz[-1:],
        outlier_fraction=0.0,
        crust=settings.crust.model_copy(update={"estimate": False}),
    )


def trial_traces(pieces: Pieces, settings: StackSettings) -> Traces:
    """The broadest band of each usable record, without its shallow part, in one pass of the stack's."""
    settings = trial_settings(settings)
    survey = prepare(pieces, settings, judge=False)[0].survey()
    station, event = (survey.records[name].to_numpy(str) for name in ("station", "event"))
    weight = weigh(survey.traces, survey.mask, pd.factorize(event)[0], settings)
    used = weight > 0
    factor = weight[used, None].astype(np.float32) * survey.mask[used]
    return Traces(station[used], event[used], factor * survey.traces[used], factor * survey.mask[used])
