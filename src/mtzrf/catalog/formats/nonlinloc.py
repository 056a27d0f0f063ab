"""NonLinLoc's files: picks (NLLOC_OBS), located events (.hyp), and the stations and layers of a control file."""

import math
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mtzrf.catalog.formats.listing import Listing, calendar_s, hypocentre
from mtzrf.catalog.formats.reading import Reading
from mtzrf.formats.bare_rows import bare_rows
from mtzrf.records.notices import some

# The date, the hour and minute, and the seconds, and then the kind of error.
_PICK = re.compile(r"\b\d{8}\W+\d{1,4}\W+[-\d.,e+]+\W+(GAU|BOX|FIX|NONE|QUAL)\b", re.IGNORECASE)
_EVENT = re.compile(r'\W*NLLOC\s+"')
_STATION_WORDS = ("GTSRCE", "LOCSRCE")
_PARTS_OF_ANGLE = {"LATLONDM": 2, "LATLONDS": 3}
_FIRST_MOTIONS = {"C": 1.0, "U": 1.0, "+": 1.0, "D": -1.0, "-": -1.0}
_UNUSED_S = 99.0  # an error so large marks a pick that is not to be used
_NO_MAGNITUDE = -9.0  # it is written as -9.90
_LOOKED_AT = 200  # lines, since comments may come first
_BEST_ERROR_S = 0.05  # that is written for a pick of weight 1


def is_hyp(lines: Sequence[str]) -> bool:
    return any(map(_EVENT.match, lines[:_LOOKED_AT]))


def is_obs(lines: Sequence[str]) -> bool:
    return not is_hyp(lines) and any(_PICK.search(line[:1000]) for line in lines[:_LOOKED_AT])


def nonlinloc_files(reading: Reading, suffix: str) -> list[Reading]:
    """The file itself, or those of a folder, which NonLinLoc fills with one for each event, if it is of that kind."""
    is_kind = is_hyp if suffix == ".hyp" else is_obs
    if reading.frame is not None or reading.is_xml:
        return []
    if not reading.is_folder:
        return [reading] if is_kind(reading.head) else []
    files = [file for file in reading.files() if suffix in file.path.suffixes[-2:]]
    # The summary and last.hyp repeat the events' own files.
    own = [file for file in files if ".sum." not in file.path.name and file.path.stem != "last"]
    return own or [file for file in files if file.path.stem != "last"]


def parse_nonlinloc(reading: Reading, files: Sequence[Reading], with_picks: bool) -> Listing:
    """Events begin at a line NLLOC, or where there are only picks after a blank line. Only the former have origins."""
    listing, unplaced = Listing(reading, "NonLinLoc", with_picks), []
    picks: list[tuple[Any, ...]] = []
    for file in files:
        is_located, is_open = is_hyp(file.head), False
        for number, line in enumerate(file.lines, 1):
            cells = _cells(line)
            word = cells[0] if cells else ""
            if cells[:2] == ["TRANSFORM", "NONE"]:
                raise file.error("has places in km, with no map; locate with a TRANS other than NONE")
            try:
                if word == "END_NLLOC" or not (is_located or line.strip(' \t\r,;"')):
                    is_open = False
                elif word == "NLLOC" or (not is_open and (word == "PUBLIC_ID" or _PICK.search(line[:1000]))):
                    listing.events.append({"time": math.nan, "is_placed": '"LOCATED"' in line})
                    is_open = True
                if is_open and word == "PUBLIC_ID":
                    listing.events[-1]["event_id"] = "".join(cells[1:2]).replace("None", "")
                elif is_open and is_located and word in _OF_EVENT:
                    listing.events[-1] |= _OF_EVENT[word](cells)
                elif with_picks and is_open and (_PICK.search(line[:1000]) or (word and not is_located)):
                    picks.append((len(listing.events) - 1, *_pick(cells)))
            except (ValueError, IndexError):
                listing.bad(
                    number, line, f"a line of NonLinLoc's{f' in {file.path.name}' * reading.is_folder}"
                )
    for number, event in enumerate(listing.events, 1):
        if not event.pop("is_placed") and "latitude" in event:
            unplaced.append(event.get("event_id") or str(number))
            listing.events[number - 1] = {name: event[name] for name in ("event_id", "time") if name in event}
    if unplaced:
        reading.note(f"events whose location NonLinLoc rejected have no place: {some(unplaced)}")
    errors_s = [error_s for *_, error_s, _, _ in picks if 0 < error_s < _UNUSED_S]
    good_s = float(np.quantile(errors_s, 0.25)) if errors_s else 1.0
    for event, station, phase, time_s, weight, error_s, channel, polarity in picks:
        weight *= (error_s < _UNUSED_S) * good_s / max(error_s, good_s)
        listing.add_pick(station, phase, time_s, weight, channel, polarity, event=event)
    return listing


def _cells(line: str) -> list[str]:
    """Those of one line, however a spreadsheet has parted them; none for a comment."""
    return [cell for _, cells in bare_rows(["0", line]) for cell in cells if cell][1:]


def _pick(cells: list[str]) -> tuple[Any, ...]:
    """The station, phase, time, prior weight, error, channel and first motion."""
    station, _, channel, _, phase, motion, date, clock, second, _, error_s, *rest = cells
    if len(date) != 8 or not float(error_s) >= 0:
        raise ValueError(cells)
    time_s = calendar_s(date[:4], date[4:6], date[6:], *divmod(int(clock), 100), 0) + float(second)
    weight = float(rest[3]) if rest[3:4] not in ([], [">"]) else 1.0
    polarity = _FIRST_MOTIONS.get(motion.upper(), math.nan)
    return station, phase, time_s, weight, float(error_s), channel.strip("?"), polarity


def _after(cells: list[str], *names: str) -> list[str]:
    return [cells[cells.index(name) + 1] for name in names]


def _origin(cells: list[str]) -> dict[str, Any]:
    latitude, longitude, depth_km = _after(cells, "Lat", "Long", "Depth")
    return {"time": calendar_s(*cells[2:8]), **hypocentre(latitude, longitude, depth_km, "nan")}


def _quality(cells: list[str]) -> dict[str, Any]:
    rms_s, gap_deg, *magnitudes = map(float, _after(cells, "RMS", "Gap", "Mamp", "Mdur"))
    magnitude = next((size for size in magnitudes if size > _NO_MAGNITUDE), math.nan)
    return {"rms_s": rms_s, "gap_deg": gap_deg, "magnitude": magnitude}


def _errors(cells: list[str]) -> dict[str, Any]:
    """Standard deviations, from the covariance. The ellipsoid beside it is that of 68% in three dimensions."""
    xx, xy, yy, zz = map(float, _after(cells, "CovXX", "XY", "YY", "ZZ"))
    if not min(xx, yy, zz) >= 0:
        return {}
    major = (xx + yy) / 2 + math.hypot((xx - yy) / 2, xy)
    return {"horizontal_error_km": math.sqrt(major), "depth_error_km": math.sqrt(zz)}


_OF_EVENT = {"GEOGRAPHIC": _origin, "QUALITY": _quality, "STATISTICS": _errors}


def _statements(reading: Reading, words: Sequence[str]) -> dict[int, list[str]]:
    """By line, what follows one of these keywords."""
    rows = (
        (number, _cells(line))
        for number, line in enumerate(reading.lines, 1)
        if any(w in line for w in words)
    )
    return {number: cells[1:] for number, cells in rows if cells and cells[0] in words}


def nonlinloc_stations(reading: Reading) -> dict[int, dict[str, Any]] | None:
    """By line. A sensor lies at its elevation less its depth, both in km. None for a file with no GTSRCE."""
    if not (statements := _statements(reading, _STATION_WORDS)):
        return None
    reading.format, rows, problems = "NonLinLoc", {}, {}
    for number, cells in statements.items():
        try:
            station, kind, *place, depth_km, elevation_km = cells
            latitude, longitude = _degrees(kind, place)
            elevation_m = 1000 * (float(elevation_km) - float(depth_km))
            rows[number] = {
                "station": station,
                "latitude": latitude,
                "longitude": longitude,
                "elevation_m": elevation_m,
            }
        except ValueError:
            problems[number] = (
                f"{' '.join(cells)[:60]!r} is not a name, LATLON, a latitude, a longitude, a depth and an elevation; "
                "correct it"
            )
    reading.skip_bad(problems, len(rows))
    return rows


def _degrees(kind: str, place: list[str]) -> list[float]:
    if kind == "LATLON":
        return list(map(float, place))
    n = _PARTS_OF_ANGLE.get(kind, 0)
    if not n or len(place) != 2 * n + 2 or place[n] not in ("N", "S") or place[-1] not in ("E", "W"):
        raise ValueError(place)
    return [
        (-1 if side in "SW" else 1) * sum(float(part) / 60**k for k, part in enumerate(parts))
        for *parts, side in (place[: n + 1], place[n + 1 :])
    ]


def nonlinloc_layers(reading: Reading) -> pd.DataFrame | None:
    """Each LAYER has its top, and then Vp, Vs and density, each with its gradient. None for a file with none."""
    rows = {
        n: cells
        for n, cells in _statements(reading, ["LAYER"]).items()
        if len(cells) > 4 and cells[0][-1].isdigit()
    }
    if not rows:
        return None
    values = pd.DataFrame([cells[:5] for cells in rows.values()], list(rows)).apply(
        pd.to_numeric, errors="coerce"
    )
    if (bad := values.isna().any(axis=1)).any():
        raise reading.error(
            f"line {bad.idxmax()}: is not a depth, and Vp and Vs with their gradients; correct it"
        )
    depth_km, vp, vp_per_km, vs, vs_per_km = values.to_numpy(float).T
    if vp_per_km[-1]:
        reading.note("the last layer is taken as uniform; add a deeper one to keep its gradient")
    thickness_km = np.diff(depth_km, append=depth_km[-1])
    layers = {"depth_km": depth_km, "vp_km_s": vp, "vp_bottom_km_s": vp + vp_per_km * thickness_km}
    vs = np.where(vs > 0, vs, np.nan)
    return pd.DataFrame(layers | {"vs_km_s": vs, "vs_bottom_km_s": vs + vs_per_km * thickness_km})


def obs_lines(picks: pd.DataFrame) -> Iterator[str]:
    """A block for each event. A pick's weight divides its error."""
    picks = picks.reindex(columns=["event_id", "station", "phase", "time", "probability", "polarity"])
    motions = picks["polarity"].map({1: "U", -1: "D"}).fillna("?")
    for name, own in picks.assign(time=picks["time"].dt.round("100us"), polarity=motions).groupby(
        "event_id", sort=False
    ):
        yield f"PUBLIC_ID {'_'.join(str(name).split())}\n"
        for _, station, phase, time, weight, motion in own.itertuples(index=False):
            error_s = _BEST_ERROR_S / weight if weight else _BEST_ERROR_S
            yield (
                f"{station:<6} ? ? ? {phase} {motion} {time:%Y%m%d %H%M} {time.second + time.microsecond / 1e6:7.4f} "
                f"GAU {error_s:.3e} -1 -1 -1 {int(weight > 0)}\n"
            )
        yield "\n"


def gtsrce_lines(stations: pd.DataFrame) -> list[str]:
    rows = stations[["station", "latitude", "longitude", "elevation_m"]].itertuples(index=False)
    return [
        f"GTSRCE {name} LATLON {north:.6f} {east:.6f} 0 {up_m / 1000:.4f}\n"
        for name, north, east, up_m in rows
    ]


def layer_lines(model: pd.DataFrame) -> list[str]:
    """Density has no part in travel times, and is written as that of the crust."""
    thickness_km = np.append(np.diff(model["depth_km"]), np.inf)
    columns = [model["depth_km"]]
    for wave in ("vp", "vs"):
        columns += [
            model[f"{wave}_km_s"],
            (model[f"{wave}_bottom_km_s"] - model[f"{wave}_km_s"]) / thickness_km,
        ]
    return [f"LAYER {' '.join(f'{x:.6f}' for x in row)} 2.7 0\n" for row in zip(*columns, strict=True)]
