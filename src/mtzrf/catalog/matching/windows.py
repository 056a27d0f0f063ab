"""A template: the windows of one event's records, and when its waves arrived."""

from typing import NamedTuple

import numpy as np

from mtzrf.catalog.tables import Singles
from mtzrf.formats.metadata import Channel

_VP_VS = 1.73  # of a Poisson solid

Arrivals = dict[str, dict[str, float]]
"""The time of each station's P and S."""


class Window(NamedTuple):
    """``offset`` is in samples from the template's start, and so is ``quiet``, where the noise before P ends."""

    channel: Channel
    phase: str
    offset: int
    quiet: int
    samples: Singles
    snr: float
    noise: float = np.nan
    """The RMS before P."""


class Template(NamedTuple):
    """``time_s`` is the origin time, and ``start_s`` that of the first sample. With a ``reason`` it is not used."""

    name: str
    time_s: float
    arrivals: Arrivals
    start_s: float = np.nan
    windows: tuple[Window, ...] = ()
    reason: str = ""
    like: str = ""
    """The clearer template that makes it redundant."""
    pulsing: tuple[Channel, ...] = ()
    """The channel of each window that is left out for an instrument's pulse."""

    @property
    def n_channels(self) -> int:
        return len({window.channel for window in self.windows})

    @property
    def span(self) -> int:
        """Samples from the start of the first window to the end of the last."""
        return max(window.offset + len(window.samples) for window in self.windows)

    @property
    def snr(self) -> float:
        ratios = [window.snr for window in self.windows if np.isfinite(window.snr)]
        return float(np.median(ratios)) if ratios else np.nan


def both_arrivals(origin_s: float, picked: dict[str, float]) -> dict[str, float]:
    """One that is not picked follows from the other's travel time."""
    if "P" in picked:
        return {"S": picked["P"] + max(picked["P"] - origin_s, 0) * (_VP_VS - 1)} | picked
    return {"P": picked["S"] - max(picked["S"] - origin_s, 0) * (1 - 1 / _VP_VS)} | picked
