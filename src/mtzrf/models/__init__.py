"""Parameterisations of the transition zone: numbers to a profile, with their priors."""

from mtzrf.models.model import Model
from mtzrf.models.ramps import EarthLikeRamps, FlatRamps, PriorSettings, Ramp

__all__ = ["EarthLikeRamps", "FlatRamps", "Model", "PriorSettings", "Ramp"]
