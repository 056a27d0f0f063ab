"""Instrument responses, held against their own stated sensitivity, and their removal.

What is removed is the stated sensitivity with the shape of the analogue poles and zeros. Digital filters are meant
to be flat in the band, and are where metadata most often go wrong, so they only enter the check.
"""

import logging
import math
import warnings
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from mtzrf.errors import UnusableFile
from mtzrf.formats import miniseed, obspy_input, packing, sac
from mtzrf.formats.files import File
from mtzrf.formats.metadata import Channel, Epoch, Response, Sensor
from mtzrf.formats.response_files import POLE_ZERO, RESP, is_response_file, read_response_file
from mtzrf.formats.stationxml import is_stationxml, read_epochs
from mtzrf.records import notices
from mtzrf.records.calibration import SAME_GAIN, undisputed
from mtzrf.records.continuous import Waveforms
from mtzrf.records.sensors import SensorHistory
from mtzrf.records.walk import list_files
from mtzrf.records.window import UnusableRecord

logger = logging.getLogger(__name__)

Floats = NDArray[np.float64]

_LONGEST_KEPT = 2**16  # samples, so that the cache of corrections stays under 40 MB


class Responses:
    """The sensors of channels through time. False if none has a response."""

    def __init__(self, sources: dict[Epoch, File]) -> None:
        self._history, self._sources = SensorHistory(sources), sources
        self._has_any = bool(sources)

    def __bool__(self) -> bool:
        return self._has_any

    def __getstate__(self) -> dict[str, Any]:
        """Workers only remove responses, so they are not sent every filter coefficient."""
        return vars(self) | {"_sources": {}}

    def sensor(self, channel: Channel, time_s: float) -> Sensor | None:
        """A sensor with a response. The network and location must agree, unless the record has no network."""
        return self._history.listed(channel, time_s)

    def of_counts(self, waveforms: Waveforms, channel: Channel, time_s: float) -> Response:
        """The response to remove from the record that follows this time. Raises `UnusableRecord` if none may be."""
        sensor = self.sensor(channel, time_s)
        if sensor is None or sensor.response is None:
            raise UnusableRecord("no response", "none is given for that time")
        if waveforms.is_ground_motion(channel, time_s, sensor):
            raise UnusableRecord("not in counts", "the response has been removed already")
        return undisputed(sensor.response)

    def warn_of_doubts(self, used: Iterable[tuple[Channel, float]]) -> None:
        """Name the stations of these channels and times that have a doubtful response, once for each doubt."""
        by_source: dict[File, list[Epoch]] = {}
        for epoch in dict.fromkeys(one for key in used for one in self._history.in_force(*key)[:1]):
            by_source.setdefault(self._sources[epoch], []).append(epoch)
        stations: dict[str, dict[str, str]] = {}
        for source, epochs in by_source.items():
            kinds = {epoch.sensor.response.source for epoch in epochs if epoch.sensor.response}
            if POLE_ZERO in kinds:  # it has no stages
                continue
            nodes = _obspy_channels(source, is_resp=RESP in kinds)
            for channel, start_s, _, sensor in epochs:
                assert sensor.response
                ratio = _worst_ratio(nodes.get((channel, round(start_s, 3))), sensor.response)
                if doubt := _doubt(sensor.response, ratio):
                    factor = max(ratio, 1 / max(ratio, 1e-12))
                    size = f" (by a factor of {factor:,.{int(factor < 10)}f})" if factor >= SAME_GAIN else ""
                    stations.setdefault(doubt, {})[channel.station] = channel.station + size
        for doubt, names in stations.items():
            logger.warning("A response has %s: %s", doubt, notices.some(sorted(names.values())))


def read_responses(sources: Iterable[Any]) -> Responses:
    """From ObsPy Inventories, and from any StationXML, dataless SEED, RESP and pole-zero files in these paths."""
    sources = list(sources)
    found: dict[Epoch, File] = {}

    def add(file: File, read: Callable[[File], list[Epoch]] = read_epochs) -> None:
        found.update({epoch: file for epoch in read(file) if epoch.sensor.response and epoch not in found})

    for inventory in filter(obspy_input.is_inventory, sources):
        add(File("The Inventory", inventory))
    for path in list_files(Path(source) for source in sources if isinstance(source, str | Path))[0]:
        try:
            head = packing.peek(path)[1]
            is_miniseed = miniseed.is_version_3(head) or miniseed.looks_like_seed(head)
            if (is_miniseed and not miniseed.is_volume(head)) or sac.byte_order(head):
                continue
            if is_stationxml(file := File(path)):
                add(file)
            elif is_response_file(file):
                add(file, read_response_file)
            elif inventory := obspy_input.metadata_in(path, "inventory"):
                add(File(path, inventory))
        except (OSError, UnusableFile) as error:
            cause = error.cause if isinstance(error, UnusableFile) else error.strerror
            logger.warning("%s: no responses are read from it (%s)", path, cause)
    return Responses(found)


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


def _doubt(response: Response, ratio: float) -> str:
    if not response.has_shape:
        return "no poles and zeros, so it is taken as flat"
    if math.isnan(ratio):
        return "stages that cannot be evaluated, so only its sensitivity, poles and zeros are used"
    if not 1 / SAME_GAIN < ratio < SAME_GAIN:
        return (
            "stages that disagree with its stated sensitivity, so only that and its poles and zeros are used"
        )
    return ""


def _obspy_channels(file: File, *, is_resp: bool) -> dict[tuple[Channel, float], Any]:
    """By name and start to the millisecond; the first of any that share both."""
    nodes: dict[tuple[Channel, float], Any] = {}
    with suppress(UnusableFile):
        read = obspy_input.inventory_of_resp if is_resp else obspy_input.inventory_of_stationxml
        for network in file.objects or read(file):
            for station, node in [(site, node) for site in network for node in site if node.response]:
                channel = Channel.from_codes(network.code, station.code, node.location_code, node.code)
                start_s = getattr(node.start_date or station.start_date, "timestamp", -math.inf)
                nodes.setdefault((channel, round(start_s, 3)), node)
    return nodes


def _worst_ratio(node: Any, response: Response) -> float:
    """ObsPy's evaluation of every stage over ours, where they differ most: in the band, or at the stated frequency."""
    if node is None:
        return math.nan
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
    except Exception:  # ObsPy raises plain Exception, too, for stages that do not fit together
        return math.nan
    ratios = np.maximum(np.abs(full / response.to_displacement(frequency_hz)), 1e-12)
    return float(ratios[np.argmax(np.abs(np.log(ratios)))])
