"""The `mtzrf catalog` commands."""

from mtzrf.cli.catalog.commands import app

__all__ = ["app"]
