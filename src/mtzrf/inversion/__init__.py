"""A stack and a model to a posterior, with its verdicts and its error budget."""

from mtzrf.inversion.inverting import RECOVERY_WIDTHS_KM, invert_stacks, recovery_case
from mtzrf.inversion.likelihood import LogProbability
from mtzrf.inversion.settings import InversionSettings

__all__ = ["RECOVERY_WIDTHS_KM", "InversionSettings", "LogProbability", "invert_stacks", "recovery_case"]
