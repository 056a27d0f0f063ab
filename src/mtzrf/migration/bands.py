"""The band-pass filters of the stack."""

from mtzrf.receiver import band_filters

__all__ = ["band_filters"]
