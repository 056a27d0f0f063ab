"""Find, read, pair, cut, orient and check teleseismic P records."""

from mtzrf.records.archive import Archive, index_files, index_objects
from mtzrf.records.batch import Batch, Imported, Station
from mtzrf.records.gather import (
    EVIDENCE,
    Gather,
    Row,
    cut,
    read_ready_made,
    record_table,
    rejected_table,
    with_causes,
)
from mtzrf.records.rf_headers import KEPT_LAG_S, ReadyMade
from mtzrf.records.settings import RecordSettings
from mtzrf.records.window import SAMPLE_INTERVAL_S, TIME_S, Reason, UnusableRecord

__all__ = [
    "EVIDENCE",
    "KEPT_LAG_S",
    "SAMPLE_INTERVAL_S",
    "TIME_S",
    "Archive",
    "Batch",
    "Gather",
    "Imported",
    "ReadyMade",
    "Reason",
    "RecordSettings",
    "Row",
    "Station",
    "UnusableRecord",
    "cut",
    "index_files",
    "index_objects",
    "read_ready_made",
    "record_table",
    "rejected_table",
    "with_causes",
]
