"""Where other packages keep the facts of a receiver function in a SAC header."""

import math
import re
from datetime import UTC, datetime
from mmap import mmap
from pathlib import PurePath
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mtzrf.earth import RADIUS_KM
from mtzrf.errors import UnusableFile
from mtzrf.formats import obspy_input, sac
from mtzrf.formats.metadata import Event, place
from mtzrf.formats.pieces import Piece
from mtzrf.formats.sac import Header, number

KM_PER_DEG = math.radians(RADIUS_KM)

# The lags at which our own export says how much of a conversion its deconvolution kept: SAC has ten spare headers.
KEPT_LAG_S = tuple(range(15, 151, 15))

# The header that holds slowness, its value for 1 s/km, and the header that holds the a of exp(-ω² / 4a²).
_LAYOUTS = {
    "rf": ("user1", KM_PER_DEG, ""),
    "PyGLImER": ("user1", KM_PER_DEG, ""),
    "seispy": ("user0", 1.0, "user1"),
    "EARS": ("user2", 1.0, "user1"),
    "FuncLab": ("user1", RADIUS_KM, "user0"),
    "an unknown package": ("", 1.0, ""),
}
_BY_LABEL = {"rf": "rf", "time": "PyGLImER", "ray para": "seispy"}
_NOT_ONE_RECORD = {"depth": "migrated to depth", "stastack": "stacked", "profile": "stacked"}
_BY_SUFFIX = {".eqr": "R", ".itr": "R", ".eqt": "T", ".itt": "T", ".eqz": "Z"}
_FUNCLAB_RAW = (".r", ".t", ".z", ".p", ".sv")
_BY_LETTER = {"R": "R", "Q": "Q", "V": "SV", "T": "T", "H": "T", "Z": "Z", "L": "Z", "P": "Z"}
_OUR_HEADERS = ("kinst", "resp", "user7", "user8", "kt9")
_SEISPY_NAME = re.compile(r"\d{4}\.\d{3}(\.\d\d){3}(?=_)")


class ReadyMade(NamedTuple):
    """One component of a receiver function that another package made. What is not known is None."""

    piece: Piece
    package: str
    component: str  # R, Q, SV or T; Z for the source, deconvolved by itself; empty if it has no name
    phase: str
    lead_s: float  # from the first sample to the direct wave
    slowness_s_km: float | None
    gaussian: float | None  # the a of exp(-ω² / 4a²)
    incidence_deg: float | None
    moveout: str  # the phase for which it has been corrected, if any
    distance_deg: float | None
    back_azimuth_deg: float | None
    kept: tuple[float, ...]  # of a conversion at each of KEPT_LAG_S, as only our own export says
    peak: float
    upright: float = 0.0  # evidence, in units of its noise, that conversions from the crust are positive
    has_direct_p: bool = False
    frame: tuple[float, float] = (0.0, 0.0)  # the tilt and zero of an R made in P-SV, as only our export says
    is_iterative: bool = False  # likewise

    @property
    def is_rescaled(self) -> bool:
        """Whether it was divided by its own peak, and so no longer shares a scale with anything."""
        return abs(self.peak - 1) < 1e-5


def ready_made_of_trace(trace: Any, path: str = "") -> ReadyMade | None:
    """The receiver function that a trace holds, with its samples. None for a raw record."""
    stats = trace.stats
    if not obspy_input.has_samples(trace):
        return None
    if isinstance(stats.get("type"), str) and "onset" in stats:
        header = _header_of(stats) | obspy_input.reference_time(stats.starttime)
    elif '"type":"rf"' in stats.get("sh", {}).get("COMMENT", "").replace(" ", ""):
        raise UnusableFile("a receiver function in Seismic Handler's format", "write it as SAC with rf")
    elif "sac" in stats:
        header = obspy_input.sac_header(stats)
        # ObsPy leaves b as it was when a trace is trimmed.
        header["b"] = stats.starttime.timestamp - (sac.reference_time_s(header) or 0.0)
    else:
        return None
    header["kcmpnm"] = stats.channel
    samples = np.ma.filled(trace.data.astype(float), np.nan) if np.ma.is_masked(trace.data) else trace.data
    if not (package := _package_of(header, path, samples)):
        return None
    piece = obspy_input.bare_piece(stats, samples)
    piece = piece._replace(
        digest=obspy_input.digest_of_samples(samples), sensor=sac.describe(piece.channel, header)[1]
    )
    return _ready_made(package, piece, header, path, samples)


def content_of_sac(path: str, content: bytes | mmap, order: str) -> ReadyMade | Piece:
    """The receiver function that a SAC file holds, or else its raw record."""
    header, samples = sac.parse(content, order)
    if not (package := _package_of(header, path, samples)):
        return sac.piece_of(path, content, order, header)
    header |= sac.NO_REFERENCE_TIME if sac.reference_time_s(header) is None else {}
    return _ready_made(package, sac.piece_of(path, content, order, header), header, path, samples)


def _package_of(header: Header, path: str, samples: NDArray[Any]) -> str | None:
    """The package that made a receiver function. None for a raw record."""
    label, code = (header.get(key, "").strip().lower() for key in ("kuser0", "kcmpnm"))
    if label in _NOT_ONE_RECORD:
        raise UnusableFile(f"a receiver function that is already {_NOT_ONE_RECORD[label]}")
    if label in _BY_LABEL:
        return _BY_LABEL[label]
    if header.get("kuser1", "").strip() == "gwidth":
        return "EARS"
    if code in ("prf", "srf"):
        return "PyGLImER"

    named = path[-4:].lower() in _BY_SUFFIX or (len(code) > 2 and code[:2] in ("eq", "it", "rf"))
    # Raw records have numbers in these headers too, so without a name everything must fit.
    if not named and not (
        code[-1:] in ("", "r", "q", "t")
        and "user1" in header
        and -60 <= header.get("b", 0) < 0
        and header.get("idep") not in sac.GROUND_UNITS
        and not path.lower().endswith(_FUNCLAB_RAW)
        and 0.005 < np.abs(samples).max(initial=0) < 50
    ):
        return None
    first, second = (number(header, key) or 0.0 for key in ("user0", "user1"))
    if 0.2 <= first <= 20 and abs(second) > 100:
        return "FuncLab"
    if 0.01 < first < 0.2 <= second <= 20 and not math.isclose(second, first * KM_PER_DEG, rel_tol=0.002):
        return "seispy"
    return "an unknown package" if named else None


def _ready_made(package: str, piece: Piece, header: Header, path: str, samples: NDArray[Any]) -> ReadyMade:
    """What a header says of a receiver function, and the little that the index needs of its samples."""
    slowness_key, per_s_km, width_key = _LAYOUTS[package]
    slowness, width = number(header, slowness_key), number(header, width_key)
    like_rf = package in ("rf", "PyGLImER")
    onset_s = header.get("a", 0.0) if like_rf or package == "EARS" else _onset_s(header)
    lead_s = float(onset_s) - float(header.get("b", 0.0))
    phase = header.get("kuser1") if like_rf else header.get("ka" if package == "seispy" else "kt0")
    peak = float(np.abs(samples).max())
    channel = piece.channel._replace(component=piece.channel.component if header.get("kcmpnm") else "")
    component = _component(package, channel.code, PurePath(path).name.lower())
    return ReadyMade(
        piece._replace(channel=channel, event=_origin(package, piece, header, path)),
        package,
        component,
        "S" if piece.channel.code == "SRF" else (phase or "").strip() or "P",
        lead_s,
        None if slowness is None else slowness / per_s_km,
        width if width and 0.05 < width < 100 else None,
        number(header, "user0") if like_rf else None,
        header.get("kuser2", "").strip() if like_rf else "",
        number(header, "gcarc"),
        number(header, "baz"),
        _kept(header),
        peak,
        *(_shape(samples, piece.rate_hz, lead_s) if component in ("Q", "SV", "") and 0 < peak < 1e30 else ()),
    )._replace(
        frame=_frame(header), is_iterative=_is_ours(header) and header.get("kt9", "").strip() == "iterated"
    )


def _header_of(stats: Any) -> dict[str, Any]:
    """The SAC header that the rf package would write for one of its traces in memory."""
    names = {
        "stla": "station_latitude", "stlo": "station_longitude", "stel": "station_elevation",
        "evla": "event_latitude", "evlo": "event_longitude", "evdp": "event_depth", "mag": "event_magnitude",
        "kuser0": "type", "kuser1": "phase", "kuser2": "moveout", "gcarc": "distance", "baz": "back_azimuth",
        "user0": "inclination", "user1": "slowness",
    }  # fmt: skip
    header = {key: stats[name] for key, name in names.items() if stats.get(name) is not None}
    header |= {key: value for key, value in stats.get("sac", {}).items() if key.startswith(_OUR_HEADERS)}
    times = {"a": "onset", "o": "event_time"}
    return header | {key: stats[name] - stats.starttime for key, name in times.items() if name in stats}


def _is_ours(header: Header) -> bool:
    return header.get("kinst", "").startswith("mtzrf")


def _frame(header: Header) -> tuple[float, float]:
    tilt, zero = (number(header, key) or 0.0 for key in ("user7", "user8"))
    return (tilt, zero) if _is_ours(header) and 0 < tilt < 2 and 0 < zero < 2 else (0.0, 0.0)


def _kept(header: Header) -> tuple[float, ...]:
    if not _is_ours(header):
        return ()
    shares = tuple(float(header.get(f"resp{n}", math.nan)) for n in range(len(KEPT_LAG_S)))
    return shares if all(0 <= share <= 2 for share in shares) else ()


def _onset_s(header: Header) -> float:
    """Zero where the trace starts before it. Picks may be left over from the raw record."""
    start_s = header.get("b", 0.0)
    picks = (header[key] for key in ("a", "t0") if 0 < header.get(key, -math.inf) - start_s <= 120)
    return 0.0 if start_s < 0 else float(next(picks, math.nan))


def _component(package: str, code: str, name: str) -> str:
    if package == "FuncLab" and (code == "EQSV" or ".eqsv." in name):
        return "SV"
    if package in ("FuncLab", "an unknown package") and name[-4:] in _BY_SUFFIX:
        return _BY_SUFFIX[name[-4:]]
    return _BY_LETTER.get(code[-1:], "")


def _origin(package: str, piece: Piece, header: Header, path: str) -> Event:
    """The event. Its position is NaN if it is not given, and its time then or without `o` is a rough one."""
    latitude, longitude = place(number(header, "evla"), number(header, "evlo"))
    time_s = piece.start_s - float(header.get("b", 0.0))
    time_s += origin_s if abs(origin_s := float(header.get("o", 0.0))) < 1e6 else 0.0
    # seispy takes the origin from a catalog and names the file for it, but leaves `o` as it found it.
    if package == "seispy" and (name := _SEISPY_NAME.match(PurePath(path).name)):
        named_s = _parse_time_s(name[0])
        time_s = named_s if abs(named_s - time_s) > 2 else time_s
    if latitude is None or longitude is None:
        latitude = longitude = math.nan
    return sac.in_km(
        Event(round(time_s, 3), latitude, longitude, number(header, "evdp"), number(header, "mag"))
    )


def _parse_time_s(text: str) -> float:
    try:
        return datetime.strptime(text, "%Y.%j.%H.%M.%S").replace(tzinfo=UTC).timestamp()
    except ValueError:
        return math.nan


def _shape(samples: NDArray[Any], rate_hz: float, lead_s: float) -> tuple[float, bool]:
    """By how many times its noise a trace looks the right way up, and whether it has a direct P.

    Velocity rises with depth, so the first seconds have a positive mean, and the Moho's conversion is
    positive. Sediment or a filter can spoil either sign, so only what both show is counted.
    """
    if not 0 <= lead_s <= len(samples) / rate_hz - 60:
        return 0.0, False
    edges = np.clip((lead_s + np.arange(-3, 60.1, 0.5)) * rate_hz, 0, len(samples))
    area = np.interp(edges, np.arange(len(samples) + 1), np.append(0, np.cumsum(samples, dtype=float)))
    means = area[2:] - area[:-2]  # over 1 s, centred on -2.5 s, -2 s and so on
    direct, crust, noise = means[4:9].max(), means[9:26], means[55:].std() + 1e-3 * np.abs(means).max()
    signs = np.array([crust.max() + crust.min(), (area[24] - area[0]) / 3]) / max(noise, 1e-300)
    # A dead or turned horizontal leaves much of the direct P in Q, and both signs would be of its side lobes.
    is_clear = signs.prod() > 0 and np.abs(means[4:7]).max() < 1.5 * np.abs(crust[3:]).max()
    upright = signs[np.abs(signs).argmin()] if is_clear else 0.0
    return float(upright), bool(direct > 1.5 * np.abs(crust).max())
