"""A stack to the posterior distribution of the depth, width and contrast of the three discontinuities."""

from mtzrf.inversion.findings import too_few
from mtzrf.inversion.inverting import invert_stacks
from mtzrf.inversion.model import DISCONTINUITIES
from mtzrf.inversion.probability import LogProbability
from mtzrf.inversion.recovery import RECOVERY_WIDTHS_KM, recovery_case
from mtzrf.inversion.settings import InversionSettings
from mtzrf.inversion.summary import WARNING_SEPARATOR, budget_table, summarize, summarize_nothing
from mtzrf.sampling.state import State

__all__ = [
    "DISCONTINUITIES",
    "RECOVERY_WIDTHS_KM",
    "WARNING_SEPARATOR",
    "InversionSettings",
    "LogProbability",
    "State",
    "budget_table",
    "invert_stacks",
    "recovery_case",
    "summarize",
    "summarize_nothing",
    "too_few",
]
