"""The quantities that are mapped."""

from mtzrf.models.quantities import ABOUT_ZERO, DISCONTINUITIES, ERROR_ENDS, Quantity, doubts, known

__all__ = ["ABOUT_ZERO", "ERROR_ENDS", "QUANTITIES", "USUAL_MAPS", "VERDICTS", "Quantity", "doubts"]

QUANTITIES = known()
USUAL_MAPS = tuple(column for column in QUANTITIES if not column.startswith(("width", "basalt")))
VERDICTS = (*(f"detected_{d}" for d in DISCONTINUITIES), "reliable_contrast", "converged")
