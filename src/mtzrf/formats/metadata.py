"""What files say of earthquakes and channels, in one form whatever the format. Times are POSIX seconds."""

import math
import re
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

DEEPEST_KM = 800.0  # the deepest earthquakes are near 700 km
DAY_S = 86_400.0
EARLIEST_S, LATEST_S = -62_135_596_800, 253_402_300_799  # the years 1 to 9999

_METRES = {"M": 1.0, "CM": 1e-2, "MM": 1e-3, "UM": 1e-6, "NM": 1e-9}
_UNIT = re.compile(r"([CMUN]?M)(/\(?S(?:EC)?(\*\*2|\^2|2|/S(?:EC)?)?\)?)?")


# Components that are named in words, of which SAC keeps eight letters.
_WORDS = {
    "Z": r"VER(T(ICAL)?)?|UP|U[-_]?D",
    "N": r"NORTH|N[-_]?S",
    "E": r"EAST|E[-_]?W",
    "R": r"RAD(IAL)?",
    "T": r"TRANS(V(ER(SE)?)?)?|TAN(G(ENTI(AL)?)?)?",
}
_WORD = re.compile("|".join(f"(?P<{letter}>{words})" for letter, words in _WORDS.items()))


class Event(NamedTuple):
    """An origin at a POSIX time. What is not known is None."""

    time_s: float
    latitude: float
    longitude: float
    depth_km: float | None
    magnitude: float | None


class PresumedEvent(Event):
    """One whose origin time is only a guess, until its P wave is seen."""

    __slots__ = ()


def utc(time_s: float) -> datetime:
    """Held within the years 1 to 9999, which files use for "always" and "never" in any time zone."""
    return datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=min(max(time_s, EARLIEST_S), LATEST_S))


class Channel(NamedTuple):
    """A SEED name, with the channel code split as in "BH" and "Z"."""

    network: str
    station: str
    location: str
    band: str
    component: str

    @classmethod
    def from_codes(cls, network: str, station: str, location: str, code: str) -> "Channel":
        location, code = location.strip(), code.strip().upper()
        location = "" if location == "--" else location
        if word := _WORD.fullmatch(code):
            code = str(word.lastgroup)
        return cls(network.strip(), station.strip(), location, code[:-1], code[-1:])

    @property
    def code(self) -> str:
        return self.band + self.component

    @property
    def seed_id(self) -> str:
        return ".".join([*self[:3], self.code])

    @property
    def records_ground_motion(self) -> bool:
        """False for the SEED codes of pressure, mass position, logs and the like."""
        return not self.is_seed or self.band[1] in "HLNPX"

    @property
    def is_seed(self) -> bool:
        """Whether its code starts with a band and an instrument."""
        return len(self.band) == 2 and self.band.isalpha()


class Response(NamedTuple):
    """The analogue part of a response. Digital filters are flat in the band that is used."""

    gain: float  # counts per SI unit at frequency_hz, with its sign
    frequency_hz: float
    derivative: int  # of displacement: 1 for a response to velocity
    zeros: tuple[complex, ...] = ()  # rad/s
    poles: tuple[complex, ...] = ()
    normalization_sign: float = 1.0
    has_shape: bool = False  # a stage gives its poles and zeros, even if there are none
    source: str = "the stated sensitivity"
    rivals: tuple[tuple[str, float], ...] = ()  # other statements of the gain, each as a multiple of this one

    @property
    def shape(self) -> tuple[object, ...]:
        """Responses that agree in this differ by a factor alone."""
        return self[1:7]

    def to_displacement(self, frequency_hz: NDArray[np.floating]) -> NDArray[np.complex128]:
        """Counts per metre."""
        s = 2j * np.pi * np.append(frequency_hz, self.frequency_hz)
        shape = np.full_like(s, self.normalization_sign)
        for zero in self.zeros:
            shape *= s - zero
        for pole in self.poles:
            shape /= s - pole
        return self.gain * shape[:-1] / abs(shape[-1]) * s[:-1] ** self.derivative


class Sensor(NamedTuple):
    """One component as installed. What is not known is None."""

    latitude: float | None = None
    longitude: float | None = None
    elevation_m: float = 0.0
    azimuth_deg: float | None = None
    dip_deg: float | None = None  # down from horizontal, as in SEED
    response: Response | None = None
    scale: float = 1.0  # from the waveform's header: multiplies the samples where no response is known
    corrected: bool = False  # the header says that the response has been removed, which may not be so
    network_year: int | None = None
    header_axis: tuple[float | None, float | None] | None = None  # azimuth and dip, if the header has others
    stray_response: Response | None = None  # for want of its own: one given for another time or other codes

    @property
    def said_of_gain(self) -> tuple[object, ...]:
        return self.response, self.stray_response, self.scale, self.corrected

    def at(self, site: "Sensor") -> "Sensor":
        """The same sensor, in another's place."""
        return self._replace(latitude=site.latitude, longitude=site.longitude, elevation_m=site.elevation_m)


class Epoch(NamedTuple):
    """A sensor over a span of POSIX time. A channel with no code stands for a station that lists none."""

    channel: Channel
    start_s: float
    end_s: float
    sensor: Sensor


class Stage(NamedTuple):
    """One stage of a response, as metadata give it."""

    gain: float | None
    frequency_hz: float | None
    transfer_function: str = ""
    normalization: float | None = None
    zeros: tuple[complex, ...] = ()
    poles: tuple[complex, ...] = ()


def combine_stages(
    sensitivity: float | None, frequency_hz: float | None, unit: str | None, stages: list[Stage]
) -> Response | None:
    """The response that an overall sensitivity and its stages describe, if they give a gain."""
    gains = [stage.gain for stage in stages if stage.gain]
    if not sensitivity:
        if not gains:
            return None
        sensitivity, frequency_hz = math.prod(gains), stages[0].frequency_hz
    if not math.isfinite(sensitivity):
        return None
    # Reversed polarity is written in the sensitivity, in one stage, or in both.
    gain = -abs(sensitivity) if math.prod(gains) < 0 else sensitivity

    zeros: list[complex] = []
    poles: list[complex] = []
    sign = 1.0
    for stage in stages:
        if stage.transfer_function.startswith("LAPLACE"):
            to_rad_s = 2 * math.pi if "HERTZ" in stage.transfer_function else 1.0
            zeros += [zero * to_rad_s for zero in stage.zeros]
            poles += [pole * to_rad_s for pole in stage.poles]
            sign *= math.copysign(1.0, stage.normalization or 1.0)

    metres, derivative = ground_unit(unit or "") or (1.0, 1)
    has_shape = any(stage.transfer_function.startswith("LAPLACE") for stage in stages)
    return Response(
        gain / metres, frequency_hz or 1.0, derivative, tuple(zeros), tuple(poles), sign, has_shape
    )


def gain_of_stages(stages: list[Stage], frequency_hz: float) -> float:
    """The size of their product at a frequency, to which each is carried from its own. NaN if one has no gain."""
    product = 1.0
    for stage in stages:
        product *= abs(stage.gain or math.nan)
        if stage.transfer_function.startswith("LAPLACE") and stage.frequency_hz not in (None, frequency_hz):
            turn = 1j if "HERTZ" in stage.transfer_function else 2j * math.pi
            s = turn * np.array([[frequency_hz], [stage.frequency_hz]])
            with np.errstate(all="ignore"):
                here, there = abs(np.prod(s - stage.zeros, axis=1) / np.prod(s - stage.poles, axis=1))
                product *= float(here / there)
    return product


def ground_unit(name: str) -> tuple[float, int] | None:
    """The metres in a unit of displacement, velocity or acceleration, and which derivative it is."""
    match = _UNIT.fullmatch(name.upper().replace(" ", ""))
    return (_METRES[match[1]], bool(match[2]) + bool(match[3])) if match else None


def place(latitude: float | None, longitude: float | None) -> tuple[float, float] | tuple[None, None]:
    """A position with its longitude in -180..180, or Nones if it is not on the globe."""
    if latitude is None or longitude is None or not (abs(latitude) <= 90 and abs(longitude) <= 360):
        return None, None
    if abs(longitude) > 180:
        longitude = round(longitude - math.copysign(360, longitude), 10)
    return float(latitude), float(longitude)


def sensor_elevation_m(ground_m: float | None, channel_m: float | None, depth_m: float | None) -> float:
    """A channel's elevation should be the sensor's, but many files repeat that of the ground above it."""
    if channel_m is not None and channel_m != ground_m:
        return channel_m
    return 0.0 if ground_m is None else ground_m - (depth_m or 0.0)
