"""Depth traces to one array's stack, with its noise and the operator that predicts it."""

from mtzrf.migration import StackSettings, TooFewRecordsError, check_files
from mtzrf.receiver.blocks import STACKED
from mtzrf.stacking.prediction import predict, reference_of
from mtzrf.stacking.stack import crust_table, stack_pieces

__all__ = [
    "STACKED",
    "StackSettings",
    "TooFewRecordsError",
    "check_files",
    "crust_table",
    "predict",
    "reference_of",
    "stack_pieces",
]
