"""What a caller wants from a table, and the columns that many tables share."""

import math
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

# Dashes that stand for a minus. The last is a degree sign: its byte in Windows-1252 is that mark in Shift-JIS,
# and a short file may hold nothing else to tell the two apart.
_LOOKALIKES = str.maketrans("−–ー", "--°")


def plain(text: str) -> str:
    """In small letters, with one spelling of each sign."""
    return unicodedata.normalize("NFKC", text).strip().casefold().translate(_LOOKALIKES)


@lru_cache(maxsize=4096)
def key(heading: str) -> str:
    """A heading without its letter case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", plain(heading))


@lru_cache(maxsize=4096)
def spaced(heading: str) -> str:
    """A heading's words in small letters, with a space between them: "lat s" for LatS, Lat_S or Lat (°S)."""
    return " ".join(re.findall(r"[^\W_]+|['′\"]+", plain(re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", heading))))


@dataclass(frozen=True, eq=False)
class Column:
    """A column of a table.

    ``aliases`` are its other headings, the best first, and ``yields_to`` those that are better than its name.
    ``units`` maps each unit that may follow a heading or a value to its size in the column's own unit.
    ``limits`` are inclusive. A required column must be there, with a value in every row.

    ``role`` selects the rules of `table_numbers`. Where the column is absent, a left-over one whose words have
    the pattern ``hint`` is refused. ``rough`` times may be decimal years, or count from an unknown start.
    """

    name: str
    aliases: tuple[str, ...] = ()
    kind: Literal["text", "number", "time"] = "number"
    required: bool = True
    limits: tuple[float, float] = (-math.inf, math.inf)
    units: Mapping[str, float] = field(default_factory=dict)
    yields_to: tuple[str, ...] = ()
    role: Literal["", "position", "depth", "elevation", "magnitude"] = ""
    hint: str = ""
    rough: bool = False

    def optional(self) -> "Column":
        """The same column, which may be absent or have empty cells."""
        return replace(self, required=False)

    @cached_property
    def headings(self) -> dict[str, tuple[int, str | None]]:
        """For the key of each heading, its rank and the unit that it states."""
        stem, _, own_unit = self.name.rpartition("_")
        own = stem if own_unit in self.units else self.name
        ranked = list(enumerate(map(key, (*self.yields_to, own, *self.aliases)), -len(self.yields_to)))[::-1]
        units = (*UTC, *COUNTS) if self.kind == "time" else self.units
        with_unit = {name + unit: (rank, unit) for rank, name in ranked for unit in units}
        if self.kind == "time":
            with_unit |= {unit + name: (rank, unit) for rank, name in ranked for unit in UTC[:3]}
        return with_unit | {name: (rank, None) for rank, name in ranked}


def words(text: str) -> tuple[str, ...]:
    return tuple(text.split())


UTC = ("utc", "gmt", "ut", "z", "iso", "iso8601")
COUNTS = dict.fromkeys(words("days day d"), "days") | dict.fromkeys(words("s sec seconds"), "seconds")
_METRES = dict.fromkeys(words("m meter meters metre metres masl"), 1.0) | {"ft": 0.3048, "feet": 0.3048}
_METRES |= dict.fromkeys(words("km kilometers kilometres"), 1000.0)

METRES: Mapping[str, float] = _METRES
KILOMETRES: Mapping[str, float] = {unit: size / 1000 for unit, size in _METRES.items() if unit != "masl"}
DEGREES: Mapping[str, float] = dict.fromkeys(words("deg degree degrees dd decimaldegrees wgs84"), 1.0)


def wrapped(longitude: ArrayLike) -> NDArray[np.float64]:
    """From -180 to 180. Rounding gives 200.1 the same digits as -159.9."""
    east = np.asarray(longitude, float)
    return np.where(np.abs(east) > 180, np.round(east - np.copysign(360, east), 10), east)


def _compass(**signs: float) -> dict[str, float]:
    spelled = {spelling: sign for name, sign in signs.items() for spelling in (name, name[0])}
    return {
        **DEGREES,
        "d": 1.0,
        **{deg + name: sign for name, sign in spelled.items() for deg in ("", "deg", "degrees")},
    }


LATITUDE = Column(
    "latitude",
    words(
        "lat lats latitudes lat_y evla evlat event_latitude event_lat stla stlat station_latitude station_lat"
    )
    + words("latitud latitudine breite enlem широта"),
    limits=(-90, 90),
    units=_compass(north=1, south=-1),
    hint=r"\blat(\b|it)",
    role="position",
)
LONGITUDE = Column(
    "longitude",
    words("lon long lng lons longitudes long_x evlo evlon event_longitude event_lon")
    + words("stlo stlon station_longitude station_lon longitud longitudine länge boylam долгота"),
    limits=(-360, 360),
    units=_compass(east=1, west=-1),
    hint=r"\blon(\b|git)",
    role="position",
)
DEPTH = Column(
    "depth_km",
    words("dep evdp evdep event_depth source_depth focal_depth hypocentral_depth")
    + words("prof profundidad profundidade profondeur profondità tiefe derinlik глубина"),
    limits=(-10, 800),
    units=KILOMETRES,
    role="depth",
    hint=r"depth|\b(dep|prof)|tiefe|深|^h$|^[hz] k?m$",
)
ELEVATION = Column(
    "elevation_m",
    words("elev ele elv stel station_elevation altitude alt height altitud elevación höhe quota высота"),
    limits=(-11_000, 9_000),
    units=METRES,
    role="elevation",
    hint=r"elev|altitud|height|標高|高程|^[hz]( k?m)?$",
)

# The best first. Moment magnitude does not saturate, and those from a duration are the roughest.
MAGNITUDE_TYPES = {
    name.lower(): name
    for name in words(
        "Mw Mww Mwc Mwb Mwr Mwp Mjma Mj ML MLv MLh MLr MLhc MLc mb mbLg MLg Mn Ms Ms20 Me Mv Mh Mfa Md Mc"
    )
}
MAGNITUDE = Column(
    "magnitude",
    words("mag prefmag preferred_magnitude event_magnitude evmag magnitud magnitudo магнитуда")
    + tuple(
        form.format(name)
        for name in MAGNITUDE_TYPES
        if name != "mc"
        for form in ("{}", "mag_{}", "magnitude_{}", "{}_mag", "{}_magnitude")
    )
    + words("m mc"),
    limits=(-6, 9.7),  # the largest known is about 9.5, so 9.9 and 9.99 only hold a place
    role="magnitude",
    hint=r"\bmag(n|\b|\d)|震级|規模|^m ?[bdjlsw] ?\w{0,5}$",
)
TIME = Column(
    "time",
    words("event_time date_time otime ot timestamp origin utc hora heure uhrzeit zeit ora saat время")
    + words("fecha_hora time_of_day hhmmss hhmmss.s hhmmss.ss"),
    "time",
    yields_to=("origin_time",),
)
STATION = Column(
    "station", words("sta station_code sta_code stn kstnm code station_id station_name name site"), "text"
)
NETWORK = Column("network", words("net network_code net_code knetwk"), "text")

# Lists of events and of stations, whoever reads them. In other tables "starttime" and "id" mean other things.
ORIGIN_TIME = replace(TIME, aliases=(*TIME.aliases, "time_string", "starttime"))
_HYPOCENTRAL_DEPTH = replace(DEPTH, required=False, hint=DEPTH.hint + "|^z$|^elev")
EVENT_COLUMNS = (ORIGIN_TIME, LATITUDE, LONGITUDE, _HYPOCENTRAL_DEPTH, MAGNITUDE.optional())
STATION_COLUMNS = (
    replace(STATION, aliases=(*STATION.aliases, "id")),
    LATITUDE,
    LONGITUDE,
    ELEVATION.optional(),
)
