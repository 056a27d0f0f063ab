"""Receiver functions to depth traces, with their weights and piercing points."""

from mtzrf.migration.moveout import DEPTH_KM, SEARCHED_KM, DepthTraces, toward_660
from mtzrf.migration.settings import StackSettings
from mtzrf.migration.traces import (
    BOTTOM_KM,
    MigratedBlock,
    Migration,
    TooFewRecordsError,
    check_files,
)
from mtzrf.migration.weights import usable, weigh

__all__ = [
    "BOTTOM_KM",
    "DEPTH_KM",
    "SEARCHED_KM",
    "DepthTraces",
    "MigratedBlock",
    "Migration",
    "StackSettings",
    "TooFewRecordsError",
    "check_files",
    "toward_660",
    "usable",
    "weigh",
]
