"""A stack and a model to a posterior, with its verdicts and its error budget."""

from mtzrf.inversion.findings import too_few_records
from mtzrf.inversion.inverting import RECOVERY_WIDTHS_KM, invert_stacks, recovery_case
from mtzrf.inversion.likelihood import LogProbability
from mtzrf.inversion.settings import InversionSettings
from mtzrf.inversion.summary import budget_table, summarize, summarize_nothing
from mtzrf.inversion.wording import SEPARATOR as WARNING_SEPARATOR
from mtzrf.inversion.wording import sentence
from mtzrf.models.quantities import DISCONTINUITIES
from mtzrf.sampling.schedules import State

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


def too_few(count: int) -> str:
    return sentence(too_few_records(count))
