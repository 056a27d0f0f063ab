"""Whether a vertical channel's counts rise or fall when the ground moves up."""

import logging
import math
from collections.abc import Sequence
from typing import Any

from mtzrf.formats.metadata import Channel, Response
from mtzrf.formats.obspy_input import epochs_of
from mtzrf.records.continuous import Waveforms, station_of
from mtzrf.records.notices import some
from mtzrf.records.responses import read_responses
from mtzrf.records.sensors import SensorHistory

logger = logging.getLogger(__name__)

_UPRIGHT_DEG = 45.0
_ABOVE_THE_BAND_RAD_S = 2 * math.pi * 10


class Orientations:
    """From the records' headers, and from ``metadata``: Inventories, and files or folders that may hold some."""

    def __init__(self, waveforms: Waveforms, metadata: Sequence[Any]) -> None:
        inventories = [source for source in metadata if hasattr(source, "networks")]
        self._waveforms, self._responses = waveforms, read_responses(metadata)
        self._history = SensorHistory(epoch for one in inventories for epoch in epochs_of(one))
        self._reversed: set[str] = set()
        self._unknown: set[str] = set()

    def is_reversed(self, channel: Channel, time_s: float) -> bool:
        """A sensor that points down is, and so is one with a negative gain. One with both is not."""
        recorded = self._waveforms.sensor(channel, time_s)
        found = self._history.sensor(channel, time_s, None), recorded, self._responses.sensor(channel, time_s)
        sensors = [sensor for sensor in found if sensor]
        # A dip of 0 on a vertical channel is a blank that was filled in.
        dip_deg = next((s.dip_deg for s in sensors if s.dip_deg and abs(s.dip_deg) > _UPRIGHT_DEG), None)
        response = next((sensor.response for sensor in sensors if sensor.response), None)
        if recorded and (recorded.corrected or not response):
            is_negative = recorded.scale < 0
        else:
            is_negative = response is not None and _is_negative(response)
        is_reversed = is_negative != (dip_deg is not None and dip_deg > 0)
        if is_reversed:
            self._reversed.add(station_of(channel))
        elif dip_deg is None:
            self._unknown.add(station_of(channel))
        return is_reversed

    def tell(self) -> None:
        if self._reversed:
            logger.warning(
                "Polarities are turned over where the sensor's dip or gain says that it is reversed: %s",
                some(sorted(self._reversed)),
            )
        if self._unknown:
            logger.warning(
                "No metadata give the vertical's dip at %s, so it is taken to point up; give --stations as "
                "StationXML",
                some(sorted(self._unknown)),
            )


def _is_negative(response: Response) -> bool:
    """A root far out on the right is a negative factor in the band, which a negative normalization undoes."""
    roots = [root for root in (*response.zeros, *response.poles) if abs(root) > _ABOVE_THE_BAND_RAD_S]
    return response.gain * response.normalization_sign * (-1) ** sum(root.real > 0 for root in roots) < 0
