"""Depth traces to one array's stack, with its noise and the operator that predicts it."""

from mtzrf.stacking.crusts import crust_table
from mtzrf.stacking.prediction import join_of, predict, reference_of
from mtzrf.stacking.stack import stack_pieces

__all__ = ["crust_table", "join_of", "predict", "reference_of", "stack_pieces"]
