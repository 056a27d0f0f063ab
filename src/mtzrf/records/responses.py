"""Instrument responses, held against their own stated sensitivity, and their removal.

What is removed is the stated sensitivity with the shape of the analogue poles and zeros. Digital filters are meant
to be flat in the band, and are where metadata most often go wrong, so they only enter the check.
"""

import logging
import math
import warnings
from collections.abc import Callable, Iterable
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from mtzrf.errors import UnusableFile
from mtzrf.formats import miniseed, sac
from mtzrf.formats.metadata import Channel, Epoch, Response, Sensor
from mtzrf.records import notices, obspy_input
from mtzrf.records.walk import list_files

logger = logging.getLogger(__name__)

Floats = NDArray[np.float64]

_TOLERANCE = 1.2
_HEAD_BYTES = 1024
_LONGEST_KEPT = 2**16


class _Checked(NamedTuple):
    epoch: Epoch
    ratio: float  # of all stages to what is removed, where they differ most


class Responses:
    """The sensors of channels through time. False if none has a response."""

    def __init__(self, inventories: Iterable[Any] = ()) -> None:
        self._by_code: dict[tuple[str, str], list[_Checked]] = {}
        for inventory in inventories:
            nodes = [node for net in inventory for station in net for node in station.channels or [station]]
            for epoch, node in zip(obspy_input.epochs_of(inventory), nodes, strict=True):
                if epoch.sensor.response and epoch.channel.records_ground_motion:
                    checked = _Checked(epoch, _worst_ratio(node, epoch.sensor.response))
                    self._by_code.setdefault((epoch.channel.station, epoch.channel.code), []).append(checked)

    def __bool__(self) -> bool:
        return bool(self._by_code)

    def sensor(self, channel: Channel, time_s: float) -> Sensor | None:
        """A sensor with a response. The network and location must agree, unless the record has no network."""
        found = self._find(channel, time_s)
        return found.epoch.sensor if found else None

    def doubt(self, channel: Channel, time_s: float) -> str:
        """What is wrong with that sensor's response, or ""."""
        found = self._find(channel, time_s)
        if found is None or found.epoch.sensor.response is None:
            return ""
        if not found.epoch.sensor.response.has_shape:
            return "no poles and zeros, so it is taken as flat"
        if math.isnan(found.ratio):
            return "stages that cannot be evaluated, so only its sensitivity, poles and zeros are used"
        if not 1 / _TOLERANCE < found.ratio < _TOLERANCE:
            return "stages that disagree with its stated sensitivity, so only that and its poles and zeros are used"
        return ""

    def warn_of_doubts(self, used: Iterable[tuple[Channel, float]]) -> None:
        """Name the stations of these channels and times that have a doubtful response, once for each doubt."""
        stations: dict[str, dict[str, str]] = {}
        for channel, time_s in used:
            if (doubt := self.doubt(channel, time_s)) and (found := self._find(channel, time_s)):
                factor = max(found.ratio, 1 / max(found.ratio, 1e-12))
                size = f" (by a factor of {factor:,.{int(factor < 10)}f})" if factor >= _TOLERANCE else ""
                stations.setdefault(doubt, {})[channel.station] = channel.station + size
        for doubt, names in stations.items():
            logger.warning("A response has %s: %s", doubt, notices.some(sorted(names.values())))

    def _find(self, channel: Channel, time_s: float) -> _Checked | None:
        matches = [
            one
            for one in self._by_code.get((channel.station, channel.code), ())
            if one.epoch.start_s <= time_s < one.epoch.end_s
        ]
        exact = [one for one in matches if one.epoch.channel == channel]
        if not exact and not channel.network and len({one.epoch.channel for one in matches}) == 1:
            exact = matches
        return max(exact, key=lambda one: one.epoch.start_s, default=None)


def read_responses(sources: Iterable[Any]) -> Responses:
    """From ObsPy Inventories, and from the StationXML, dataless SEED and RESP among files and folders."""
    sources = list(sources)
    inventories = [source for source in sources if hasattr(source, "networks")]
    for path in list_files(Path(source) for source in sources if isinstance(source, str | Path))[0]:
        try:
            with Path(path).open("rb") as file:
                head = file.read(_HEAD_BYTES)
            is_waveform = (miniseed.looks_like_seed(head) and head[6:7] != b"V") or sac.byte_order(head)
            if not is_waveform and (inventory := obspy_input.read_inventory(path)):
                inventories.append(inventory)
        except (OSError, UnusableFile) as error:
            logger.warning("%s: no responses are read from it (%s)", path, error)
    return Responses(inventories)


def restitute(
    samples: Floats,
    rate_hz: float,
    response: Response,
    lowest_hz: float,
    target: Callable[[NDArray[np.complex128]], Any] = lambda s: 1.0,
) -> Floats:
    """Ground displacement in metres, or what an instrument with the response ``target(iω)`` would make of it.

    It is whole from ``lowest_hz`` to 0.9 of Nyquist, and fades to nothing at half the first and at Nyquist. The
    first and last twentieth are tapered, so give more than is needed.
    """
    count = len(samples)
    along = np.linspace(-1, 1, count)
    level = samples - samples.mean() - along * (along @ samples) / (along @ along)
    size = fft.next_fast_len(2 * count, real=True)
    ends = np.abs(along) > 0.9
    level[ends] *= _ramp((1 - np.abs(along[ends])) / 0.1)
    correction = _correction if size > _LONGEST_KEPT else _kept_correction
    spectrum = fft.rfft(level, size) * correction(size, rate_hz, response, lowest_hz, target)
    return fft.irfft(spectrum, size)[:count]


def _correction(
    size: int, rate_hz: float, response: Response, lowest_hz: float, target: Callable[..., Any]
) -> NDArray[np.complex128]:
    frequency_hz = fft.rfftfreq(size, 1 / rate_hz)[1:]
    window = _ramp(2 * frequency_hz / lowest_hz - 1) * _ramp(10 - 20 * frequency_hz / rate_hz)
    return np.append(0, window * target(2j * np.pi * frequency_hz) / response.to_displacement(frequency_hz))


# A catalog's windows have few lengths, and the correction costs more than the transforms.
_kept_correction = lru_cache(maxsize=64)(_correction)


def _ramp(x: Floats) -> Floats:
    return np.sin(np.pi / 2 * np.clip(x, 0, 1)) ** 2


def _worst_ratio(node: Any, response: Response) -> float:
    """ObsPy's evaluation of every stage over ours, at the stated frequency and across the band."""
    if not node.response.response_stages:
        return 1.0
    rate_hz = node.sample_rate or 2.5 * response.frequency_hz
    frequency_hz = np.append(
        rate_hz * np.geomspace(0.002, 0.2, 15), min(response.frequency_hz, 0.35 * rate_hz)
    )
    try:
        with warnings.catch_warnings(action="ignore"):
            full = node.response.get_evalresp_response_for_frequencies(
                frequency_hz, "DISP", hide_sensitivity_mismatch_warning=True
            )
    except (
        Exception
    ):  # ObsPy raises many kinds, plain Exception among them, for stages that do not fit together
        return math.nan
    ratios = np.maximum(np.abs(full / response.to_displacement(frequency_hz)), 1e-12)
    return float(ratios[np.argmax(np.abs(np.log(ratios)))])
