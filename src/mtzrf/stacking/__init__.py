"""Receiver functions to a stack in depth, with its errors and the operator that predicts it."""

from mtzrf.stacking.blocks import STACKED
from mtzrf.stacking.ground import ILL_FITTING
from mtzrf.stacking.noise import FEWEST_GROUPS
from mtzrf.stacking.prediction import (
    BOTTOM_KM,
    SHALLOW_KM,
    STEEPEST_SINE,
    apply,
    band_operator,
    band_operators,
    deep_response,
    predict,
    reference_of,
    response,
    toward_660,
)
from mtzrf.stacking.settings import StackSettings
from mtzrf.stacking.stack import TooFewRecordsError, check_files, crust_table, stack_pieces
from mtzrf.stacking.variants import SPLITS, USUAL_CRUST, variant_changes
from mtzrf.stacking.whitening import attenuated, whiten

__all__ = [
    "BOTTOM_KM",
    "FEWEST_GROUPS",
    "ILL_FITTING",
    "SHALLOW_KM",
    "SPLITS",
    "STACKED",
    "STEEPEST_SINE",
    "USUAL_CRUST",
    "StackSettings",
    "TooFewRecordsError",
    "apply",
    "attenuated",
    "band_operator",
    "band_operators",
    "check_files",
    "crust_table",
    "deep_response",
    "predict",
    "reference_of",
    "response",
    "stack_pieces",
    "toward_660",
    "variant_changes",
    "whiten",
]
