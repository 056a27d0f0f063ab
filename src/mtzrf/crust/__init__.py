"""The crust under each station: given or estimated, and what it does to a receiver function."""

from mtzrf.crust.assignment import ILL_FITTING, CrustSettings, StationCrust, assign_crusts
from mtzrf.crust.response import CrustalResponse
from mtzrf.crust.table import model_digest, read_crusts
from mtzrf.crust.waveforms import FITTED_FREQUENCIES

__all__ = [
    "FITTED_FREQUENCIES",
    "ILL_FITTING",
    "CrustSettings",
    "CrustalResponse",
    "StationCrust",
    "assign_crusts",
    "model_digest",
    "read_crusts",
]
