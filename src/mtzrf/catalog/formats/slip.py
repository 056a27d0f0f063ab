"""Read a slip model: SRCMOD's .fsp, the USGS's .param, Coulomb 3's .inp (Toda and others, 2011), or a table."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from mtzrf.catalog.formats.reading import Reading, Source
from mtzrf.catalog.location.frame import Frame
from mtzrf.catalog.planes import seismic_moment_nm
from mtzrf.catalog.stress.settings import ROCK_GPA, USUAL, CoulombSettings
from mtzrf.catalog.stress.static.model import (
    PATCH,
    FlatMap,
    SlipModel,
    corners_km,
    moved_down_dip,
    on_map,
    sized,
)
from mtzrf.formats.columns import DEGREES, DEPTH, KILOMETRES, LATITUDE, LONGITUDE, MAGNITUDE, Column

MAX_SLIP_BYTES = 50_000_000
MAX_PATCHES = 200_000  # published models have up to some thousands

_ROUNDING_KM = 0.01  # of the depths in these files
_METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001}
ANGLES = (
    Column("strike_deg", ("strk", "str"), limits=(-360, 360), units=DEGREES),
    Column("dip_deg", limits=(0, 90), units=DEGREES),
    Column("rake_deg", limits=(-360, 360), units=DEGREES),
)
_SIZES = (
    replace(MAGNITUDE, aliases=("mw", *MAGNITUDE.aliases), required=False),
    Column("length_km", ("len",), required=False, limits=(1e-4, 3000), units=KILOMETRES),
    Column("width_km", ("wid",), required=False, limits=(1e-4, 1000), units=KILOMETRES),
    Column("slip_m", ("net_slip",), required=False, units=_METRES),
    Column("opening_m", ("tensile",), required=False, units=_METRES),
    Column("shear_modulus_gpa", required=False, limits=ROCK_GPA),
)
_RECTANGLE = (LATITUDE, LONGITUDE, DEPTH, *ANGLES, *_SIZES)

_FSP_HEADER = re.compile(r"(?i)% ?(Loc|Mech|Invs) ?:")
_FSP_SEGMENT = re.compile(r"(?i)% ?SEGMENT ?# ?\d")
_FSP_HEADINGS = re.compile(r"(?i)% ?LAT LON ")
_FSP_NAMES = {
    **{"LAT": "latitude", "LON": "longitude", "X==EW": "east_km", "Y==NS": "north_km", "Z": "depth_km"},
    **{"SLIP": "slip_m", "RAKE": "rake_deg", "STRIKE": "strike_deg", "STRK": "strike_deg", "DIP": "dip_deg"},
}
_SRCMOD_KM_PER_DEG = 111.12  # with which its X and Y agree with its degrees
_SAME_PLACE_KM, _SAME_AREA = 0.03, 0.25  # beyond the rounding of degrees, and of Dx and Dz

_PARAM_SEGMENT = re.compile(r"(?i)#? ?Fault_segment ?=")
_PARAM_HEADINGS = re.compile(r"(?i)#? ?Lat\.? Lon\.? depth slip rake strike dip")
_PARAM_COLUMNS = ["latitude", "longitude", "depth_km", "slip_m", "rake_deg", "strike_deg", "dip_deg"]
_DYNE_CM_PER_NM = 1e7

_INP_HEADINGS = re.compile(r"(?i)#? ?X-start Y-start X-fin Y-fin")
_INP_END = re.compile(r"(?i)Grid Param|Size Param|Cross section|Map info|\d+ ?---")
_SHEAR, _OPENS_SECOND, _OPENS_FIRST = 100, 200, 300  # values of Kode
_BAR_PER_GPA = 1e4
_INP_MOMENT = re.compile(r"(?i)\bMo ?= ?\S+ ?dyne")  # in the title of the USGS's
_SAME_CORNER = 0.02  # of the corner's distance from the origin; less is rounding

_NUMBER_TEXT = r"[-+]?(?:\d{1,20}(?:\.\d{0,30})?|\.\d{1,30})(?:[eEdD][-+]?\d{1,3})?"

_NUMBER = re.compile(_NUMBER_TEXT)
# Fixed columns run together where a number fills its field.
_JOINED = re.compile(r"(?<=\d)(?=-)")
_LIMITS = {
    "latitude": (-90, 90),
    "longitude": (-360, 360),
    "east_km": (-2e4, 2e4),
    "north_km": (-2e4, 2e4),
    "depth_km": (-10, 800),
    "strike_deg": (-360, 720),
    "dip_deg": (0, 180),
    "rake_deg": (-720, 720),
    "length_km": (1e-4, 3000),
    "width_km": (1e-4, 1000),
    "slip_m": (-200, 200),
    "opening_m": (-200, 200),
}


def read_slip(source: Source, settings: CoulombSettings | None = None) -> SlipModel:
    """From .fsp, USGS .param, Coulomb .inp or a table of rectangles, told apart by their content."""
    reading, settings = Reading(source, "slip"), settings or CoulombSettings()
    reading.max_bytes = MAX_SLIP_BYTES
    lines = [
        " ".join(line.replace("−", "-").split()) for line in (reading.lines if reading.frame is None else ())
    ]
    if any(map(_FSP_HEADER.match, lines)):
        model = _parse_fsp(reading, lines)
    elif any(map(_PARAM_SEGMENT.match, lines)):
        model = _parse_param(reading, lines, as_centres=settings.preset == "usgs")
    elif any(map(_INP_HEADINGS.match, lines)):
        model = _parse_inp(reading, lines)
    else:
        model = _parse_rectangles(reading, settings.shear_modulus_gpa)
    if len(model.patches) > MAX_PATCHES:
        raise reading.error(f"has over {MAX_PATCHES:,} subfaults; split it, and add the results")
    patches = _buried(reading, _right_handed(model.patches)).reindex(columns=PATCH, fill_value=0.0)
    if not patches[["slip_m", "opening_m"]].to_numpy().any():
        raise reading.error("has no fault that slips; give at least one some slip")
    return replace(model, patches=patches.astype(float).reset_index(drop=True))


def _parse_rectangles(reading: Reading, shear_modulus_gpa: float | None) -> SlipModel:
    table = reading.table(_RECTANGLE)
    if table is None:
        raise reading.error(
            "is not a slip model; give .fsp, USGS .param, Coulomb .inp, or a table of latitude, longitude, "
            "depth_km, strike, dip, rake and magnitude"
        )
    rows = table.read(_RECTANGLE, skip_bad_rows=False)[[column.name for column in _RECTANGLE]]
    if rows.empty:
        raise reading.error("has no rows; add one for each rectangle")
    opens = rows["opening_m"].notna() & rows["magnitude"].isna() & rows["slip_m"].isna()
    moduli_gpa = rows["shear_modulus_gpa"].dropna()
    if moduli_gpa.nunique() > 1:
        raise reading.error(
            "has several values of shear_modulus_gpa, and the half-space is uniform; give one"
        )
    stated = {"shear_modulus_gpa": float(moduli_gpa.iloc[0])} if len(moduli_gpa) else {}
    shear_modulus_gpa = shear_modulus_gpa or (USUAL | stated)["shear_modulus_gpa"]
    rows = sized(rows.assign(slip_m=rows["slip_m"].mask(opens, 0.0)), shear_modulus_gpa)
    if len(unsized := rows.index[rows[["length_km", "width_km", "slip_m"]].isna().any(axis=1)]):
        raise reading.error(
            f"{rows.index.name or 'row'} {unsized[0]}: has no size; give a magnitude, or length_km, width_km and slip_m"
        )
    rows = _checked(reading, rows.fillna({"opening_m": 0.0}).assign(segment=np.arange(len(rows))))
    frame = Frame.around(rows["latitude"], rows["longitude"])
    return SlipModel(on_map(rows, frame), frame, stated)


def _right_handed(patches: pd.DataFrame) -> pd.DataFrame:
    """A dip past 90° is the same plane and slip, seen from its other wall."""
    over = patches["dip_deg"] > 90
    return patches.assign(
        strike_deg=(patches["strike_deg"] + 180 * over) % 360,
        dip_deg=patches["dip_deg"].mask(over, 180 - patches["dip_deg"]),
        rake_deg=patches["rake_deg"].mask(over, -patches["rake_deg"]),
    )


def _buried(reading: Reading, patches: pd.DataFrame) -> pd.DataFrame:
    """Each segment that stands above the surface slides down its dip, which keeps its plane and its moment."""
    height = pd.Series(corners_km(patches)[:, 0, 2], patches.index)
    height_km = height.groupby(patches["segment"].to_numpy()).transform("max").clip(lower=0).to_numpy()
    sine = np.sin(np.radians(patches["dip_deg"].to_numpy()))
    if (height_km > patches["width_km"].to_numpy() * sine + _ROUNDING_KM).any():
        raise reading.error("a fault lies wholly above the surface; give depths that are positive down")
    if height_km.max() > _ROUNDING_KM:
        reading.note(
            f"a fault stands {height_km.max():.2f} km above the surface, and is slid down its dip to meet it"
        )
    return moved_down_dip(patches, height_km / np.maximum(sine, 1e-3))


def _parse_fsp(reading: Reading, lines: list[str]) -> SlipModel:
    starts = [n for n, line in enumerate(lines) if _FSP_SEGMENT.match(line)] or [0]
    header = _comments(lines[: starts[0] or None])
    segments, headings = [], _fsp_headings(lines)
    if (expected := _stated(header, "Nsg")) and expected > len(starts):
        raise reading.error(f"has {len(starts)} of its {expected:g} segments; get the file again")
    for start, stop in zip(starts, [*starts[1:], len(lines)], strict=True):
        headings = _fsp_headings(lines[start:stop]) or headings
        segments.append(
            _fsp_segment(reading, lines[start:stop], start, header, headings).assign(segment=start)
        )
    rows = _checked(reading, pd.concat(segments))
    frame: FlatMap | Frame = FlatMap(
        _needed(reading, header, "LAT"), _needed(reading, header, "LON"), _SRCMOD_KM_PER_DEG
    )
    # X and Y are finer than the degrees, but the USGS's are on a turned map, and some files swap them.
    by_degrees = np.column_stack(frame.to_km(rows["latitude"], rows["longitude"]))
    if (
        "east_km" not in rows
        or "north_km" not in rows
        or np.abs(by_degrees - rows[["east_km", "north_km"]].to_numpy()).max() > _SAME_PLACE_KM
    ):
        frame = Frame.around(rows["latitude"], rows["longitude"])
        rows = on_map(rows, frame)
    anchor = re.search(r"(?i)given for (?:the )?(top.?)?cent", header)
    if not anchor:
        reading.note(
            "does not say which point of a subfault is given; the middle of its top is assumed, as in SRCMOD"
        )
    if not anchor or anchor[1]:
        rows = moved_down_dip(rows, rows["width_km"] / 2)
    return SlipModel(rows, frame, file_moment_nm=_fsp_moment_nm(header))


def _fsp_moment_nm(header: str) -> float | None:
    """SRCMOD writes -99 or 999 for what it does not know."""
    moment_nm, magnitude = _stated(header, "Mo") or 0.0, _stated(header, "Mw") or 0.0
    if moment_nm > 999:
        return moment_nm
    return float(seismic_moment_nm(np.array(magnitude))) if 0 < magnitude < 10 else None


def _comments(lines: list[str]) -> str:
    return "\n".join(line for line in lines if line.startswith("%"))


def _fsp_headings(lines: list[str]) -> list[str]:
    return next((line[1:].upper().split() for line in lines if _FSP_HEADINGS.match(line)), [])


def _fsp_segment(
    reading: Reading, lines: list[str], start: int, header: str, headings: list[str]
) -> pd.DataFrame:
    if not {"Z", "SLIP"} <= set(headings):
        raise reading.error("has no line such as '% LAT LON X==EW Y==NS Z SLIP' above its rows; restore it")
    own = _comments(lines)
    first = next((n for n, line in enumerate(lines) if line.startswith("%")), 0)
    # Some files have a lone x among the numbers, under no heading.
    values = {
        start + n + 1: _numbers(
            reading, start + n + 1, [x for x in _cells(line) if x != "x"], _used(headings)
        )
        for n, line in enumerate(lines)
        if n > first and line and line[0] not in "%#"
    }
    _check_count(reading, len(values), _stated(own, "Nsbfs"))
    rows = pd.DataFrame(list(values.values()), list(values))
    rows = pd.DataFrame({_FSP_NAMES[name]: rows[n] for n, name in enumerate(headings) if name in _FSP_NAMES})
    for column, name in (("length_km", "Dx"), ("width_km", "Dz")):
        rows[column] = _stated(own, name) or _needed(reading, header, name)
    area, covered = (
        (_stated(own, "LEN") or 0) * (_stated(own, "WID") or 0),
        rows["length_km"] @ rows["width_km"],
    )
    if area > 0 and abs(covered / area - 1) > _SAME_AREA:
        reading.note(
            f"the subfaults from line {rows.index[0]} cover {covered / area:.0%} of LEN by WID; check Dx and Dz"
        )
    for column, name in (("strike_deg", "STRIKE|STRK"), ("dip_deg", "DIP")):
        if column not in rows:
            rows[column] = _needed(reading, own, name)
    if "rake_deg" not in rows:
        rows["rake_deg"] = _needed(reading, f"{own}\n{header}", "RAKE")
    return rows


def _used(headings: list[str]) -> int:
    return 1 + max(n for n, name in enumerate(headings) if name in _FSP_NAMES)


def _parse_param(reading: Reading, lines: list[str], *, as_centres: bool) -> SlipModel:
    starts = [n for n, line in enumerate(lines) if _PARAM_SEGMENT.match(line)]
    if (expected := _stated("\n".join(lines[: starts[0]]), "fault_segments")) and expected != len(starts):
        raise reading.error(
            f"has {len(starts)} segments where its header says {expected:g}; get the file again"
        )
    segments = []
    for start, stop in zip(starts, [*starts[1:], len(lines)], strict=True):
        rows, outline = _param_segment(reading, lines, start, stop)
        segments.append(rows if as_centres else _within_outline(reading, rows, outline, start + 1))
    rows = _checked(reading, pd.concat(segments))
    frame = Frame.around(rows["latitude"], rows["longitude"])
    return SlipModel(on_map(rows, frame), frame, file_moment_nm=rows["moment_nm"].sum() or None)


def _within_outline(reading: Reading, rows: pd.DataFrame, outline: pd.DataFrame, line: int) -> pd.DataFrame:
    """With the centres of the subfaults, which as a whole have the centre of the segment's outline.

    A row gives one of its subfault's point sources: in some files the first corner, in some the centre, and in
    others one between. The outline joins the outermost point sources, whichever that is.
    """
    if len(outline) < 4:
        raise reading.error(
            f"line {line}: the segment has no outline, so its positions could be corners or centres; restore the "
            "four lines of longitude, latitude and depth, or for centres give --preset usgs"
        )
    frame = FlatMap(*rows[["latitude", "longitude"]].iloc[0])  # the USGS spaces its rows evenly in degrees
    given_km, corners = (
        np.column_stack([*frame.to_km(places["latitude"], places["longitude"]), places["depth_km"]])
        for places in (rows, outline[:4])
    )
    offset_km = corners.mean(axis=0) - given_km.mean(axis=0)
    if (off_km := np.linalg.norm(offset_km)) > np.hypot(*rows[["length_km", "width_km"]].iloc[0]):
        raise reading.error(
            f"line {line}: the segment's outline is {off_km:.0f} km from its subfaults; mend it, or get the file again"
        )
    east_km, north_km, depth_km = (given_km + offset_km).T
    latitude, longitude = frame.to_degrees(east_km, north_km)
    return rows.assign(latitude=latitude, longitude=longitude, depth_km=depth_km)


def _param_segment(
    reading: Reading, lines: list[str], start: int, stop: int
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Its subfaults, and the corners of its outline."""
    title = re.sub(r"\(.{0,20}?\)", "", lines[start])
    heading = next((n for n in range(start, stop) if _PARAM_HEADINGS.match(lines[n])), stop)
    filled = [n for n in range(start + 1, stop) if lines[n] and lines[n][0] != "#"]
    corners = {
        n + 1: _numbers(reading, n + 1, _cells(lines[n]), 3)
        for n in filled
        if n < heading and not lines[n][0].isalpha()
    }
    outline = pd.DataFrame(list(corners.values()), list(corners), ["longitude", "latitude", "depth_km"])
    values = {
        n + 1: _numbers(reading, n + 1, _cells(lines[n]), len(_PARAM_COLUMNS)) for n in filled if n > heading
    }
    _check_count(reading, len(values), _needed(reading, title, "nx") * _needed(reading, title, "ny"))
    rows = pd.DataFrame(list(values.values()), list(values), _PARAM_COLUMNS)
    names, rows["moment_nm"] = lines[heading].lower().strip("# ").split(), 0.0
    if "mo" in names:
        dyne_cm = [_numbers(reading, n, _cells(lines[n - 1]), names.index("mo") + 1)[-1] for n in values]
        rows["moment_nm"] = np.divide(dyne_cm, _DYNE_CM_PER_NM)
    size = {"length_km": _needed(reading, title, "Dx"), "width_km": _needed(reading, title, "Dy")}
    rows = rows.assign(slip_m=rows["slip_m"] / 100, segment=start, **size)
    return _checked(reading, rows), _checked(reading, outline)


def _parse_inp(reading: Reading, lines: list[str]) -> SlipModel:
    heading = next(n for n, line in enumerate(lines) if _INP_HEADINGS.match(line))
    stop = next((n for n in range(heading, len(lines)) if _INP_END.match(lines[n])), len(lines))
    header, footer = "\n".join(lines[:heading]), "\n".join(lines[stop:])
    filled = [n for n in range(heading + 1, stop) if lines[n].strip("xX ") and lines[n][0] not in "#%"]
    values = np.reshape([_numbers(reading, n + 1, _cells(lines[n]), 11) for n in filled], (-1, 11))
    expected = _stated(header, "fixed")
    if not filled or (expected and len(filled) < expected and not footer):
        raise reading.error(f"ends after {len(filled)} faults; get the file again")
    if expected is not None and expected != len(filled):
        reading.note(f"says #fixed={expected:g}, but {len(filled):,} faults follow; all are used")
    rows = _inp_faults(reading, values, np.add(filled, 1), "rake" in lines[heading].lower())
    if n_receivers := int(((rows["slip_m"] == 0) & (rows["opening_m"] == 0)).sum()):
        reading.note(f"faults with no slip are not used as receivers: {n_receivers:,}; give them as --points")
    moment_nm = (_stated(header, "Mo") or 0) / _DYNE_CM_PER_NM if _INP_MOMENT.search(header) else None
    return SlipModel(rows, _inp_map(reading, footer), _inp_constants(reading, header), moment_nm)


def _inp_faults(reading: Reading, values: np.ndarray, line: np.ndarray, by_rake: bool) -> pd.DataFrame:
    nested, x0, y0, x1, y1, kode, first, second, dip, top, bottom = np.clip(values, -1e9, 1e9).T
    for bad, fault in (
        (
            ~np.isin(kode, (_SHEAR, _OPENS_SECOND, _OPENS_FIRST)),
            "only Kode 100, 200 and 300 are read; give a point source as a small fault",
        ),
        (by_rake & (kode != _SHEAR), "a rake and net slip go only with Kode 100; use rt.lat and reverse"),
        (
            (dip < 1e-3) | (dip > 90) | (top < 0) | (bottom <= top),
            "the dip must be above 0 and at most 90, and 0 ≤ top < bot; mend it",
        ),
    ):
        if bad.any():
            raise reading.error(f"line {line[bad][0]}: {fault}")
    if (nested > 1).any():
        reading.note(
            f"line {line[nested > 1][0]}: the first column is not 1, which may ask for a taper; the slip is taken "
            "as uniform, so write any taper out as faults of its own"
        )
    left, reverse = np.where(kode == _OPENS_FIRST, 0, -first), np.where(kode == _OPENS_SECOND, 0, second)
    rows = {
        "east_km": (x0 + x1) / 2,
        "north_km": (y0 + y1) / 2,
        "depth_km": top,
        "strike_deg": np.degrees(np.arctan2(x1 - x0, y1 - y0)) % 360,
        "dip_deg": dip,
        "rake_deg": first if by_rake else np.degrees(np.arctan2(reverse, left)),
        "length_km": np.hypot(x1 - x0, y1 - y0),
        "width_km": (bottom - top) / np.sin(np.radians(dip)),
        "slip_m": second if by_rake else np.hypot(left, reverse),
        "opening_m": np.select([kode == _OPENS_FIRST, kode == _OPENS_SECOND], [first, second], 0),
        "segment": line,
    }
    tops = _checked(reading, pd.DataFrame(rows, line))
    return moved_down_dip(tops, tops["width_km"] / 2)


def _inp_map(reading: Reading, footer: str) -> FlatMap | None:
    if not re.search("(?i)zero l", footer):
        return None
    latitude, longitude = _needed(reading, footer, "zero lat"), _needed(reading, footer, "zero lon")
    if not (abs(latitude) < 90 and abs(longitude) <= 360):
        raise reading.error(
            f"zero lat and zero lon are {latitude:g} and {longitude:g}, which is no place; mend them"
        )
    frame = FlatMap(latitude, longitude)
    # Coulomb itself pins the grid's corners to the map's, which is the same where the file agrees with itself.
    corner = [_stated(footer, name) for name in (r"min\. lat", r"min\. lon", "Start-x", "Start-y")]
    if None not in corner:
        south, west, *start_km = np.clip(np.array(corner, float), -1e9, 1e9)
        if (off_km := np.hypot(*np.subtract(frame.to_km(south, west), start_km))) > _SAME_CORNER * np.hypot(
            *start_km
        ):
            reading.note(
                f"the corners of its grid and its map are {off_km:.1f} km apart, so Coulomb would place the faults "
                "elsewhere; here they are placed from zero lat and zero lon"
            )
    return frame


def _inp_constants(reading: Reading, header: str) -> dict[str, float]:
    poisson, young_bar, friction = (_needed(reading, header, name) for name in ("PR1", "E1", "FRIC"))
    if not (0 <= poisson <= 0.49 and 3e3 <= young_bar <= 6e6 and 0 <= friction <= 2):
        raise reading.error(
            f"PR1, E1 and FRIC are {poisson:g}, {young_bar:g} and {friction:g}; give values such as 0.25, 8e5 "
            "(in bar) and 0.4"
        )
    shear_modulus_gpa = young_bar / _BAR_PER_GPA / (2 + 2 * poisson)
    return {"poisson": poisson, "shear_modulus_gpa": shear_modulus_gpa, "friction": friction}


def _as_float(text: str) -> float:
    return float(text.lower().replace("d", "e"))


def _stated(text: str, name: str) -> float | None:
    """The number in the first "name = number", where the name is a pattern."""
    found = re.search(rf"(?i)(?<![a-z])(?:{name}) ?= ?({_NUMBER_TEXT})(?![\d.]|,\d)", text)
    return _as_float(found[1]) if found else None


def _needed(reading: Reading, text: str, name: str) -> float:
    if (value := _stated(text, name)) is None:
        raise reading.error(f"the header gives no number for {name}; restore it, or get the file again")
    return value


def _cells(line: str) -> list[str]:
    return _JOINED.sub(" ", line).split()


def _numbers(reading: Reading, line_number: int, words: Sequence[str], count: int) -> list[float]:
    """The first cells of a row. A bad row is refused, since a model without it would be another model."""
    bad = [word for word in words[:count] if not _NUMBER.fullmatch(word)]
    if bad or len(words) < count:
        fault = f"{bad[0][:30]!r} is not a number" if bad else f"has {len(words)} of {count} numbers"
        raise reading.error(f"line {line_number}: {fault}; mend it, or get the file again")
    return [_as_float(word) for word in words[:count]]


def _check_count(reading: Reading, found: int, expected: float | None) -> None:
    if not found:
        raise reading.error("a segment has no subfaults; the file is cut short, so get it again")
    if expected is not None and found != expected:
        raise reading.error(
            f"has {found:,} subfaults where its header says {expected:g}; mend the header, or get the file again"
        )


def _checked(reading: Reading, rows: pd.DataFrame) -> pd.DataFrame:
    """Rows labelled by their lines, if every value is possible."""
    for name, (low, high) in _LIMITS.items():
        if name in rows and len(bad := rows.loc[~rows[name].between(low, high), name]):
            raise reading.error(
                f"{rows.index.name or 'line'} {bad.index[0]}: {name} is {bad.iloc[0]:g}, outside {low:g} to "
                f"{high:g}; check its unit and sign, here and in the header"
            )
    return rows
