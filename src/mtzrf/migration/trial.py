"""Receiver functions in depth, from which any subset's stack is a sum: for choosing arrays."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mtzrf.migration.settings import StackSettings
from mtzrf.migration.traces import Migration
from mtzrf.migration.weights import weigh
from mtzrf.receiver.blocks import Pieces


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
    """The broadest band of each usable record, without its shallow part, as the stack would weigh it."""
    settings = trial_settings(settings)
    depth = Migration.of(pieces, settings, judge_crusts=False).depth_traces()
    weight = weigh(depth, settings)
    used = weight > 0
    station, event = (depth.records[name].to_numpy(str)[used] for name in ("station", "event"))
    factor = weight[used, None].astype(np.float32) * depth.mask[used]
    return Traces(station, event, weighted=factor * depth.traces[used], total=factor * depth.mask[used])
