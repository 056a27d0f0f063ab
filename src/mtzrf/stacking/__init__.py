"""Depth traces to one array's stack, with its noise and the operator that predicts it."""

from mtzrf.stacking.prediction import predict, reference_of
from mtzrf.stacking.stack import crust_table, stack_pieces

__all__ = ["crust_table", "predict", "reference_of", "stack_pieces"]
