"""Three-component records to receiver functions."""

from mtzrf.receiver.functions import from_batch, from_gather
from mtzrf.receiver.settings import ReceiverSettings
from mtzrf.receiver.spectra import (
    BROADEST,
    FREQUENCY_HZ,
    LAG_S,
    TRANSFORM_LENGTH,
    band_filters,
    to_lags,
    to_spectrum,
)

__all__ = [
    "BROADEST",
    "FREQUENCY_HZ",
    "LAG_S",
    "TRANSFORM_LENGTH",
    "ReceiverSettings",
    "band_filters",
    "from_batch",
    "from_gather",
    "to_lags",
    "to_spectrum",
]
