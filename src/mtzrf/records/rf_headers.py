"""Where other packages keep the facts of a receiver function in a SAC header."""

import json
import math
import re
from contextlib import suppress
from datetime import UTC, datetime
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mtzrf.earth import RADIUS_KM
from mtzrf.errors import UnusableFile
from mtzrf.formats import obspy_input, sac
from mtzrf.formats.metadata import Event, place
from mtzrf.formats.packing import Content, unpacked_name
from mtzrf.formats.pieces import Piece
from mtzrf.formats.sac import Header, number
from mtzrf.records.rf_shapes import Shape, against_gaussian, is_deconvolved, shape_of

KM_PER_DEG = math.radians(RADIUS_KM)

# The lags at which our own export says how much of a conversion its deconvolution kept: SAC has ten spare headers.
KEPT_LAG_S = tuple(range(15, 151, 15))

# The header that holds slowness, its value for 1 s/km, and the header that holds the a of exp(-ω² / 4a²).
_LAYOUTS = {
    "rf": ("user1", KM_PER_DEG, ""),
    "PyGLImER": ("user1", KM_PER_DEG, ""),
    "seispy": ("user0", 1.0, "user1"),
    "hk": ("user0", 1.0, "user1"),
    "EARS": ("user2", 1.0, "user1"),
    "FuncLab": ("user1", RADIUS_KM, "user0"),
    "an unknown package": ("", 1.0, ""),
}
_BY_LABEL = {"rf": "rf", "time": "PyGLImER", "ray para": "seispy"}
_NOT_ONE_RECORD = {"depth": "migrated to depth", "stastack": "stacked", "profile": "stacked"}
_BY_SUFFIX = {"eqr": "R", "itr": "R", "ri": "R", "eqt": "T", "itt": "T", "ti": "T", "eqz": "Z"}
_BY_LETTER = {"R": "R", "Q": "Q", "V": "SV", "T": "T", "H": "T", "Z": "Z", "L": "Z", "P": "Z"}
_OUR_HEADERS = ("kinst", "resp", "user7", "user8", "kt9")
_SEISPY_NAME = re.compile(r"\d{4}\.\d{3}(\.\d\d){3}(?=_)")
_PYGLIMER_GAUSSIAN = 2.5  # which its iterative deconvolution of P always has, and no other of its methods
_USUAL_PEAK = 0.005, 50.0  # far above ground motion in metres, and below any P wave in counts
_LONGEST_LEAD_S = 200.0
_SAME_AZIMUTH_DEG = 2.0  # a sphere and an ellipsoid differ by a tenth of this


class ReadyMade(NamedTuple):
    """One component of a receiver function that another package made. What is not known is None."""

    piece: Piece
    package: str
    component: str  # R, Q, SV or T; Z for the source, deconvolved by itself; empty if it has no name
    phase: str
    lead_s: float  # from the first sample to the direct wave
    slowness_s_km: float | None
    gaussian: float | None  # the a of exp(-ω² / 4a²)
    area: float | None  # of the pulse of a spike of one; None if it is rather the height that is one
    incidence_deg: float | None
    moveout: str  # the phase for which it has been corrected, if any
    distance_deg: float | None
    back_azimuth_deg: float | None
    kept: tuple[float, ...]  # of a conversion at each of KEPT_LAG_S, as only our own export says
    peak: float
    shape: Shape
    is_rescaled: (
        bool  # divided by its own peak or direct P, so that it no longer shares a scale with anything
    )
    is_refused: bool  # by the package that made it, or by its user there
    frame: tuple[float, float]  # the tilt and zero of an R made in P-SV, as only our export says
    is_iterative: bool  # likewise
    # The same samples as a raw record, until the other files have shown that they are not one.
    as_raw: Piece | None = None
    # The rest is what `check_labels` finds.
    fades_s: float = math.inf  # the lag after which its deconvolution kept too little
    lacks_direct_p: bool = False  # as a radial on thick sediment does, and any Q or T
    mislabelled: str = ""  # why it cannot be the component that it is called

    @property
    def unit_height(self) -> float:
        """Of the pulse of a spike of one."""
        return self.area * (self.gaussian or _PYGLIMER_GAUSSIAN) / math.sqrt(math.pi) if self.area else 1.0


def ready_made_of_trace(trace: Any, path: str = "") -> ReadyMade | None:
    """The receiver function that a trace holds, with its samples. None for a raw record."""
    stats = trace.stats
    if not obspy_input.has_samples(trace):
        return None
    facts = _facts_of_q(stats) if "sh" in stats else stats
    if isinstance(facts.get("type"), str) and "onset" in facts:
        header = _header_of(facts, stats.starttime) | obspy_input.reference_time(stats.starttime)
    elif "onset" in facts and "phase" in facts and stats.starttime.year == 1970:  # rf gives a stack no date
        raise UnusableFile("a receiver function that is already stacked")
    elif "sac" in stats:
        header = obspy_input.sac_header(stats)
        # ObsPy leaves b as it was when a trace is trimmed.
        header["b"] = stats.starttime.timestamp - (sac.reference_time_s(header) or 0.0)
    else:
        return None
    header |= {"kcmpnm": stats.channel, "delta": stats.delta}
    samples = np.ma.filled(trace.data.astype(float), np.nan) if np.ma.is_masked(trace.data) else trace.data
    package, is_certain = _package_of(header, path, samples)
    if not package:
        return None
    digest, piece = obspy_input.digest_of_samples(samples), obspy_input.bare_piece(stats, samples)
    piece = piece._replace(digest=digest, sensor=sac.describe(piece.channel, header)[1])
    function = _ready_made(package, piece, header, path, samples)
    if facts.get("pol") == "h":  # PyGLImER's horizontal polarisation, for which SAC has no header
        return function._replace(component="T")
    if is_certain or np.ma.is_masked(trace.data):
        return function
    return function._replace(as_raw=obspy_input.pieces_of(trace)[0]._replace(digest=digest))


def content_of_sac(path: str, content: Content, order: str) -> ReadyMade | Piece:
    """The receiver function that a SAC file holds, or else its raw record."""
    header, samples = sac.parse(content, order)
    package, is_certain = _package_of(header, path, samples)
    if not package:
        return sac.piece_of(path, content, order, header, is_raw=True)
    header |= sac.NO_REFERENCE_TIME if sac.reference_time_s(header) is None else {}
    piece = sac.piece_of(path, content, order, header)
    return _ready_made(package, piece, header, path, samples)._replace(as_raw=None if is_certain else piece)


def _package_of(header: Header, path: str, samples: NDArray[Any]) -> tuple[str, bool]:
    """The package that made a receiver function, or "" for a raw record; and whether one file can prove that."""
    label, code = (header.get(key, "").strip().lower() for key in ("kuser0", "kcmpnm"))
    if label in _NOT_ONE_RECORD:
        raise UnusableFile(f"a receiver function that is already {_NOT_ONE_RECORD[label]}")
    if label in _BY_LABEL:
        return _BY_LABEL[label], True
    if header.get("kuser1", "").strip() == "gwidth":
        return "EARS", True
    if code in ("prf", "srf"):
        return "PyGLImER", True
    is_called_one = len(code) > 2 and code[:2] in ("eq", "it", "rf")
    lead_s = _onset_s(header) - header.get("b", 0.0)
    if not (is_called_one or 0 < lead_s <= _LONGEST_LEAD_S):
        return "", True

    layout, peak = _layout_of(header, path), float(np.abs(samples).max())
    package = layout or "an unknown package"
    has_verdict = layout == "FuncLab" and (header.get("user8") in (0, 1) or "user9" in header)
    # FuncLab keeps deconvolutions that blew up. Counts are whole numbers.
    if is_called_one or (has_verdict and (peak < _USUAL_PEAK[1] or np.any(samples % 1))):
        return package, True
    if not _USUAL_PEAK[0] < peak < _USUAL_PEAK[1]:
        return "", True
    looks_it = is_deconvolved(samples, 1 / header["delta"], lead_s, peak)
    if looks_it and _suffix(path) in _BY_SUFFIX:
        return package, True
    if code[-1:] in ("z", "l") or (not code and header.get("cmpinc") in (0, 180)):
        return "", True
    if code[-1:] not in ("", "r", "q", "t"):  # some programs rotate a trace and leave its name
        return package if layout and looks_it else "", False
    # Raw records have numbers in these headers too, and a receiver function may inherit its record's idep.
    fits = layout and header.get("b", 0) < 0 and header.get("idep") not in sac.GROUND_UNITS
    return package if looks_it or fits else "", False


def _layout_of(header: Header, path: str) -> str:
    """The package whose slowness and Gaussian user0 and user1 could be."""
    first, second = (number(header, key) or 0.0 for key in ("user0", "user1"))
    if 0.2 <= first <= 20 and abs(second) > 100:
        return "FuncLab"
    if 0.01 < first < 0.2 <= second <= 20 and not math.isclose(second, first * KM_PER_DEG, rel_tol=0.002):
        return "seispy" if _SEISPY_NAME.match(unpacked_name(path)) else "hk"
    return ""


def _ready_made(package: str, piece: Piece, header: Header, path: str, samples: NDArray[Any]) -> ReadyMade:
    """What a header says of a receiver function, and the little that the index needs of its samples."""
    slowness_key, per_s_km, width_key = _LAYOUTS[package]
    slowness, width = number(header, slowness_key), number(header, width_key)
    like_rf = package in ("rf", "PyGLImER")
    onset_s = header.get("a", 0.0) if like_rf or package == "EARS" else _onset_s(header)
    lead_s = float(onset_s) - float(header.get("b", 0.0))
    phase = header.get("kuser1" if like_rf else {"seispy": "ka", "FuncLab": "kt0"}.get(package, ""), "")
    peak = float(np.abs(samples).max())
    is_finite = 0 < peak < 1e30 and 0 <= lead_s < len(samples) / piece.rate_hz
    width = width if width and 0.05 < width < 100 else None
    area = 1.0 if width else None  # packages that state their Gaussian give its pulse an area of one
    if package == "PyGLImER" and is_finite:
        excess = against_gaussian(samples, piece.rate_hz, _PYGLIMER_GAUSSIAN)
        width, area = None if excess else _PYGLIMER_GAUSSIAN, 1.0 if excess <= 0 else None
    first, stop = (max(round((lead_s + at_s) * piece.rate_hz), 0) if is_finite else 0 for at_s in (-1, 2))
    channel = piece.channel._replace(component=piece.channel.component if header.get("kcmpnm") else "")
    return ReadyMade(
        piece=piece._replace(channel=channel, event=_origin(package, piece, header, path)),
        package=package,
        component=_component(package, channel.code, header, path),
        phase="S" if piece.channel.code == "SRF" else phase.strip() or "P",
        lead_s=lead_s,
        slowness_s_km=None if slowness is None else slowness / per_s_km,
        gaussian=width,
        area=area,
        incidence_deg=number(header, "user0") if like_rf else None,
        moveout=header.get("kuser2", "").strip() if like_rf else "",
        distance_deg=number(header, "gcarc"),
        back_azimuth_deg=number(header, "baz"),
        kept=_kept(header),
        peak=peak,
        shape=shape_of(samples, piece.rate_hz, lead_s) if is_finite else Shape(),
        is_rescaled=any(abs(top - 1) < 1e-5 for top in (peak, samples[first:stop].max(initial=0))),
        is_refused=package == "FuncLab" and header.get("user8") == 0,
        frame=_frame(header),
        is_iterative=_is_ours(header) and header.get("kt9", "").strip() == "iterated",
    )


def _facts_of_q(stats: Any) -> dict[str, Any]:
    """What the rf package keeps in a header of Seismic Handler, by its own names."""
    names = {
        "LAT": "event_latitude", "LON": "event_longitude", "DEPTH": "event_depth", "ORIGIN": "event_time",
        "MAGNITUDE": "event_magnitude", "P-ONSET": "onset", "DISTANCE": "distance", "AZIMUTH": "back_azimuth",
        "INCI": "inclination", "SLOWNESS": "slowness",
    }  # fmt: skip
    facts = {name: stats.sh[key] for key, name in names.items() if key in stats.sh}
    with suppress(ValueError, TypeError):  # anyone else's comment is prose
        facts |= json.loads(stats.sh.get("COMMENT", ""))
    return facts | dict(stats)


def _header_of(stats: Any, start: Any) -> dict[str, Any]:
    """The SAC header that the rf package would write for a trace of its own, or of PyGLImER's."""
    names = {
        "stla": "station_latitude", "stlo": "station_longitude", "stel": "station_elevation",
        "evla": "event_latitude", "evlo": "event_longitude", "evdp": "event_depth", "mag": "event_magnitude",
        "kuser0": "type", "kuser1": "phase", "kuser2": "moveout", "gcarc": "distance", "baz": "back_azimuth",
        "user0": "inclination", "user1": "slowness",
    }  # fmt: skip
    header = {key: stats[name] for key, name in names.items() if stats.get(name) is not None}
    header |= {key: value for key, value in stats.get("sac", {}).items() if key.startswith(_OUR_HEADERS)}
    times = {"a": "onset", "o": "event_time"}
    return header | {key: stats[name] - start for key, name in times.items() if name in stats}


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


def _component(package: str, code: str, header: Header, path: str) -> str:
    """As it is labelled. `check_labels` holds that against the samples, and names those that have no label."""
    by_code, by_suffix = _BY_LETTER.get(code[-1:], ""), _BY_SUFFIX.get(_suffix(path), "")
    if package == "FuncLab":  # which leaves the channel and its direction empty, or as it found them
        is_sv = code == "EQSV" or ".eqsv." in unpacked_name(path).lower()
        return "SV" if is_sv else by_suffix or ("" if by_code == "Z" and code != "EQZ" else by_code)
    if package not in ("hk", "an unknown package"):
        return by_code
    azimuth, back_azimuth = number(header, "cmpaz"), number(header, "baz")
    if by_code or azimuth is None or back_azimuth is None or header.get("cmpinc") != 90:
        return by_code or by_suffix
    off_deg = abs((azimuth - back_azimuth + 90) % 180 - 90)
    return "R" if off_deg < _SAME_AZIMUTH_DEG else "T" if off_deg > 90 - _SAME_AZIMUTH_DEG else by_suffix


def _suffix(path: str) -> str:
    return unpacked_name(path).lower().rpartition(".")[2]


def _origin(package: str, piece: Piece, header: Header, path: str) -> Event:
    """The event. Its position is NaN if it is not given, and its time then or without `o` is a rough one."""
    latitude, longitude = place(number(header, "evla"), number(header, "evlo"))
    time_s = piece.start_s - float(header.get("b", 0.0))
    time_s += origin_s if abs(origin_s := float(header.get("o", 0.0))) < 1e6 else 0.0
    # seispy takes the origin from a catalog and names the file for it, but leaves `o` as it found it.
    if package == "seispy" and (name := _SEISPY_NAME.match(unpacked_name(path))):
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
