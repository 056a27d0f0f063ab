"""What is said of a channel's gain, held against what else is said and against its samples.

A gain may be stated as a sensitivity, as stages, in a RESP or pole-zero file, and as SAC's ``scale``; and it may have
been removed already. Each statement that the samples allow is a `Reading`. `records.survey` chooses between those
that differ.
"""

from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mtzrf.formats.metadata import Response, Sensor
from mtzrf.records.window import UnusableRecord
from mtzrf.workflow.kernels import kernel

Floats = NDArray[np.float64]
Units = Literal["auto", "counts", "ground"]

CAUSE = "gain"
REMOVED, SCALE, STRAY = "ground motion", "SAC's scale", "a response for other dates or codes"
SAME_RATIO = 0.05  # between components: a quarter of a point in a contrast of 5%
SAME_GAIN = 1.2  # of one channel: 0.08 in magnitude

_LEAST_DIGITAL_GAIN = 1e5  # per m/s. A smaller one may give volts, which are small and not whole.
_FAINTEST_M_S = 5e-8  # from peak to peak: less than the microseism on the quietest ground
_IN_BAND_HZ = np.array([0.05, 0.2, 0.5])
_LOOKED_AT = 256  # samples, which are all whole by chance only if they are counts


class Reading(NamedTuple):
    """One account of three channels' gains. The responses have a shape in common, if they have none of their own."""

    source: str
    responses: tuple[Response, ...]

    def relative(self) -> NDArray[np.complex128]:
        """Of each channel to the first, across the band."""
        with np.errstate(all="ignore"):
            values = np.array([response.to_displacement(_IN_BAND_HZ) for response in self.responses])
            return values / values[0]


def units_of(samples: Floats, sensor: Sensor) -> Units:
    """What the samples themselves show. SAC's ``idep`` proves nothing: Antelope writes it over raw counts."""
    span, is_whole = _span_and_wholeness(samples)
    if is_whole:
        return "counts"
    gain = response.gain if (response := sensor.response or sensor.stray_response) else 1 / sensor.scale
    return "ground" if 0 < span < 1 and abs(gain) > _LEAST_DIGITAL_GAIN else "auto"


def is_too_faint_for_counts(samples: Floats, response: Response | None) -> bool:
    """As are micrometres. It is no proof, since synthetics may have any size."""
    if response is None:
        return False
    per_m_s = np.abs(response.to_displacement(_IN_BAND_HZ) / (2 * np.pi * _IN_BAND_HZ)).min()
    return bool(np.ptp(samples) < _FAINTEST_M_S * per_m_s)


def undisputed(response: Response) -> Response:
    """For work on one channel's own size, in which nothing can choose between statements of its gain."""
    for source, ratio in response.rivals:
        if (factor := max(abs(ratio), 1 / abs(ratio))) > SAME_GAIN:
            raise UnusableRecord(CAUSE, f"{response.source} and {source} differ by a factor of {factor:.3g}")
    return response


def shared_units(found: Sequence[Units], sensors: Sequence[Sensor]) -> Units:
    """Of three components. One that is whole proves counts, though the others may have been rotated."""
    is_mixed = len({sensor.corrected for sensor in sensors}) > 1 and set(found) == {"auto"}
    if is_mixed or {"counts", "ground"} <= set(found):
        raise UnusableRecord(CAUSE, "the response has been removed from only some components")
    if "counts" in found and "auto" in found and sensors[0].corrected:
        return "auto"  # a round gain leaves whole nanometres
    return "counts" if "counts" in found else "ground" if "ground" in found else "auto"


@lru_cache(maxsize=1 << 14)
def readings(codes: tuple[str, ...], sensors: tuple[Sensor, ...], units: Units) -> tuple[Reading, ...]:
    """Those that the units allow and that would give different ratios of the components. There is at least one."""
    removed = [Reading(REMOVED, (_flat(1.0),) * 3)]
    is_labelled = units == "auto" and all(sensor.corrected for sensor in sensors)
    lacking = [code for code, sensor in zip(codes, sensors, strict=True) if not sensor.response]
    if units == "ground":
        return tuple(removed)
    stated = list(_stated(sensors))
    if not stated and len(lacking) < 3 and not is_labelled:
        raise UnusableRecord("no station metadata", f"{lacking[0]} has no gain, though other components do")
    found = removed * is_labelled + stated + removed * (units == "auto" or not stated)
    if not stated and all(sensor.stray_response for sensor in sensors):
        strays = tuple(sensor._replace(response=sensor.stray_response) for sensor in sensors)
        found.append(next(_stated(strays))._replace(source=STRAY))
    distinct: list[Reading] = []
    for reading in found:
        if not any(is_alike(reading.relative(), other.relative()) for other in distinct):
            distinct.append(reading)
    return tuple(distinct)


def is_alike(first: NDArray[np.inexact], second: NDArray[np.inexact]) -> bool:
    return bool(np.all(np.abs(first - second) <= SAME_RATIO * np.abs(second)))


def doubt_between(rivals: Sequence[Reading]) -> str:
    """Why a record is left out if nothing chooses between these."""
    sources = [reading.source for reading in rivals if reading.source != REMOVED]
    if sources == [STRAY]:
        return f"the components' gains differ in {STRAY}; give the one that holds for this record"
    if len(sources) > 1:
        return f"{' and '.join(sources)} give the components different ratios; remove what is wrong"
    return (
        "the components' gains differ, and the samples may be counts or ground motion; "
        'set units to "counts" or "ground"'
    )


def _stated(sensors: tuple[Sensor, ...]) -> Iterator[Reading]:
    responses = [sensor.response for sensor in sensors if sensor.response]
    scaled = Reading(SCALE, tuple(_flat(1 / sensor.scale) for sensor in sensors))
    if len(responses) < 3:
        if sum(sensor.scale != 1 for sensor in sensors) >= (3 if responses else 1):
            yield scaled
        return
    # A channel with only a sensitivity is taken to have the shape of the others.
    if shaped := next((response for response in responses if response.poles), None):
        responses = [
            shaped._replace(
                gain=one.gain, frequency_hz=one.frequency_hz, source=one.source, rivals=one.rivals
            )
            if not (one.poles or one.has_shape) and one.derivative == shaped.derivative
            else one
            for one in responses
        ]

    def times(source: str, factors: Sequence[float]) -> Reading:
        changed = (
            one._replace(gain=one.gain * factor) for one, factor in zip(responses, factors, strict=True)
        )
        return Reading(source, tuple(changed))

    yield times(responses[0].source, (1, 1, 1))
    for source in sorted({source for response in responses for source, _ in response.rivals}):
        yield times(source, [dict(response.rivals).get(source, 1.0) for response in responses])
    # A scale that is the same on all three says nothing, and one may be a multiplier or a divisor.
    scale, gain = np.array([sensor.scale for sensor in sensors]), np.array([one.gain for one in responses])
    if np.ptp(scale) and (scale != 1).all():
        products = np.abs([gain * scale, gain / scale])
        if not any(is_alike(product, product[:1]) for product in products):
            yield times(SCALE, (1 / (gain * scale)).tolist())


def _flat(gain: float) -> Response:
    return Response(gain, 1.0, 1)


@kernel()
def _span_and_wholeness(x: Floats) -> tuple[float, bool]:
    """The range of some samples, and whether they are whole numbers, but for a mean, a trend and a taper."""
    low, high = np.inf, -np.inf
    for i in range(0, len(x), max(len(x) // _LOOKED_AT, 1)):
        if np.isfinite(x[i]):
            low, high = min(low, x[i]), max(high, x[i])
    if not high > low:
        return 0.0, False
    # Single precision keeps 24 bits, and a second difference adds up four roundings.
    tolerance = min(5e-7 * max(high, -low), 0.1)
    is_whole, is_stepped, steps = True, True, 0
    for i in range(len(x) // 4 + 2, len(x) - len(x) // 4):
        bend = x[i] - 2 * x[i - 1] + x[i - 2]
        if np.isfinite(bend):
            is_whole &= x[i] == np.rint(x[i])
            is_stepped &= abs(bend - np.rint(bend)) <= tolerance
            steps += abs(bend) > 0.5
        if steps > _LOOKED_AT or not (is_whole or is_stepped):
            break
    return high - low, is_whole or (is_stepped and steps > _LOOKED_AT // 8)
