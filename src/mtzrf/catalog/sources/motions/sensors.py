"""Whether a vertical channel's counts rise or fall when the ground moves up."""

import logging
import math

from mtzrf.catalog.records import Records
from mtzrf.formats.metadata import Channel, Response
from mtzrf.records.continuous import station_of
from mtzrf.records.notices import some

logger = logging.getLogger(__name__)

_UPRIGHT_DEG = 45.0
_ABOVE_THE_BAND_RAD_S = 2 * math.pi * 10


class Orientations:
    """From the records' headers and metadata."""

    def __init__(self, records: Records) -> None:
        self._waveforms, self._responses = records.waveforms, records.responses
        self._reversed: set[str] = set()
        self._unknown: set[str] = set()

    def is_reversed(self, channel: Channel, time_s: float) -> bool:
        """A sensor that points down is, and so is one with a negative gain. One with both is not."""
        recorded = self._waveforms.sensor(channel, time_s)
        sensors = [sensor for sensor in (recorded, self._responses.sensor(channel, time_s)) if sensor]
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
