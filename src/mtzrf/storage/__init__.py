"""Versioned netCDF files, tables and atomic writes."""

from mtzrf.storage.atomic import UnwritableError, atomic_write
from mtzrf.storage.names import safe_name
from mtzrf.storage.netcdf import (
    FORMAT_VERSION,
    as_dataset,
    as_table,
    read_current,
    read_dataset,
    read_tree,
    stored_attributes,
    stored_fingerprint,
    write_dataset,
)
from mtzrf.storage.tables import write_table

__all__ = [
    "FORMAT_VERSION",
    "UnwritableError",
    "as_dataset",
    "as_table",
    "atomic_write",
    "read_current",
    "read_dataset",
    "read_tree",
    "safe_name",
    "stored_attributes",
    "stored_fingerprint",
    "write_dataset",
    "write_table",
]
