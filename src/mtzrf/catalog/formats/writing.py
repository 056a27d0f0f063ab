"""Write a catalog for another program.

hypoDD and GrowClust take whole numbers for events, and short names for stations.
"""

import logging
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pandas as pd

from mtzrf.catalog.formats.nonlinloc import gtsrce_lines, layer_lines, obs_lines
from mtzrf.catalog.formats.quakeml_writer import quakeml_parts
from mtzrf.catalog.tables import PICKS, at_listed_stations, seconds
from mtzrf.errors import InputError
from mtzrf.records.notices import some

logger = logging.getLogger(__name__)


FORMATS = ("csv", "quakeml", "hypodd", "growclust", "nonlinloc")


Files = dict[str, pd.DataFrame | Iterable[str]]

HYPODD_LETTERS, GROWCLUST_LETTERS = 7, 5  # of a station's name that each program reads

_WHOLE = re.compile(r"[1-9]\d{0,8}", re.ASCII)
# Fortran's free format ends a word at a space, a comma or a slash.
_WORD = re.compile(r"[\w.-]+", re.ASCII)
_HALF_SPACE_KM = 100.0  # of the last layer that is written, below the deepest event
_HYPODD_LINE = 220  # characters of a line that it reads


def catalog_files(
    format: str,
    events: pd.DataFrame | None,
    picks: pd.DataFrame | None = None,
    stations: pd.DataFrame | None = None,
    model: pd.DataFrame | None = None,
) -> Files:
    """By name, the tables or the lines of text that hold these tables, as the readers give them.

    "csv" has each table under its own name, and "quakeml" has ``events.xml``. "hypodd" has ``event.dat``,
    ``phase.dat``, ``station.dat`` and ``model.inp``, and "growclust" ``evlist.txt``, ``stlist.txt`` and
    ``vzmodel.txt``, and "nonlinloc" ``picks.obs``, ``stations.in`` and ``model.in``, each where its table is
    given. Only "csv" and "nonlinloc" can do without events.
    """
    if format == "nonlinloc":
        return _for_nonlinloc(picks if events is None else _of_events(picks, events), stations, model)
    if format == "csv" or events is None:
        tables = {"events": events, "picks": picks, "stations": stations, "model": model}
        return {f"{name}.csv": table for name, table in tables.items() if table is not None}
    if format != "quakeml":
        return _for_relocation(format == "hypodd", events, picks, stations, model)
    if unplaced := int(events[["time", "latitude", "longitude"]].isna().any(axis=1).sum()):
        logger.warning("events with no time or place get no origin in QuakeML: %s", f"{unplaced:,}")
    return {"events.xml": quakeml_parts(events, _of_events(picks, events))}


def _for_nonlinloc(
    picks: pd.DataFrame | None, stations: pd.DataFrame | None, model: pd.DataFrame | None
) -> Files:
    """It finds a pick's station by its exact name, so the picks take those of the list."""
    if picks is None or (picks["event_id"] == "").all():
        raise InputError(
            "NonLinLoc needs picks that have an event_id; give them as --picks, or associate them first"
        )
    if loose := int((picks["event_id"] == "").sum()):
        logger.warning("picks of no event are left out: %s", f"{loose:,}")
    picks = picks[picks["event_id"] != ""]
    files: Files = {}
    if stations is not None:
        picks, position = at_listed_stations(picks, stations["station"].tolist())
        stations = stations.assign(station=stations["station"].str.replace(r"\s", "_", regex=True))
        picks = picks.assign(station=stations["station"].to_numpy()[position])
        files["stations.in"] = gtsrce_lines(stations)
    if model is not None:
        files["model.in"] = layer_lines(model)
    return {"picks.obs": obs_lines(picks), **files}


def _for_relocation(
    is_hypodd: bool,
    events: pd.DataFrame,
    picks: pd.DataFrame | None,
    stations: pd.DataFrame | None,
    model: pd.DataFrame | None,
) -> Files:
    events = _with_hypocentres(events)
    picks = _of_events(picks if is_hypodd else None, events)
    numbers = dict(zip(events["event_id"], event_numbers(events["event_id"].tolist()), strict=True))
    if stations is not None and len(picks):
        picks, position = at_listed_stations(picks, stations["station"].tolist())
        picks = picks.assign(station=stations["station"].to_numpy()[position])
    named = sorted(set((picks if stations is None else stations)["station"]))
    names = short_names(named, HYPODD_LETTERS if is_hypodd else GROWCLUST_LETTERS)
    files = _renaming("event_numbers.csv", ["event_id", "number"], numbers)
    files |= _renaming("station_names.csv", ["station", "short_name"], names)
    events = events.assign(event_id=events["event_id"].map(numbers))
    picks = picks.assign(event_id=picks["event_id"].map(numbers), station=picks["station"].map(names))
    if is_hypodd:
        files |= {"event.dat": hypodd_event_lines(events), "phase.dat": phase_lines(events, picks)}
    else:
        files["evlist.txt"] = event_lines(events)
    if stations is not None:
        lines = station_lines(stations.assign(station=stations["station"].map(names)))
        files["station.dat" if is_hypodd else "stlist.txt"] = lines
        if not is_hypodd and (short := [name for name in names.values() if len(name) <= 2]):
            logger.warning("GrowClust takes a name of two letters for a network; rename %s", some(short))
    if model is not None:
        model_lines = hypodd_model_lines if is_hypodd else growclust_model_lines
        deepest_km = float(np.max(events["depth_km"].to_numpy(), initial=0))
        files["model.inp" if is_hypodd else "vzmodel.txt"] = model_lines(model, deepest_km)
    return files


def _with_hypocentres(events: pd.DataFrame) -> pd.DataFrame:
    whole = events[["time", "latitude", "longitude", "depth_km"]].notna().all(axis=1)
    if len(events) and not whole.any():
        raise InputError("No event has a time, a place and a depth, which this format needs; convert to csv")
    if not whole.all():
        logger.warning("events with no time, place or depth are left out: %s", f"{(~whole).sum():,}")
    if missing := int(events["magnitude"][whole].isna().sum()):
        logger.warning("missing magnitudes are written as 0: %s", f"{missing:,}")
    return events[whole]


def _of_events(picks: pd.DataFrame | None, events: pd.DataFrame) -> pd.DataFrame:
    if picks is None:
        return pd.DataFrame(columns=list(PICKS))
    known = picks["event_id"].isin(events["event_id"])
    if strays := sorted(set(picks["event_id"][~known].dropna()) - {""}):
        if not known.any() and len(events):
            raise InputError(
                f"None of the picks is of a listed event: their ids are {some(strays)}, and the events' are "
                f"{some(events['event_id'].tolist())}; give the picks of this catalog"
            )
        count = f"{picks['event_id'].isin(strays).sum():,}"
        logger.warning("%s picks are left out, of events that are not listed: %s", count, some(strays))
    return picks[known]


def _renaming(name: str, columns: list[str], renamed: dict[str, str]) -> Files:
    is_needed = any(old != new for old, new in renamed.items())
    return {name: pd.DataFrame(list(renamed.items()), columns=columns)} if is_needed else {}


def event_numbers(ids: Sequence[str]) -> list[str]:
    """The ids themselves if all are whole numbers of up to nine digits, or else 1, 2, 3 and so on."""
    return list(ids) if all(map(_WHOLE.fullmatch, ids)) else [str(n + 1) for n in range(len(ids))]


def short_names(names: Sequence[str], letters: int) -> dict[str, str]:
    """Names that fit are kept. Otherwise the network is dropped where it can be, and at last numbers serve."""
    if all(len(name) <= letters and _WORD.fullmatch(name) for name in names):
        return {name: name for name in names}
    codes = Counter(name.rpartition(".")[2] for name in names)
    taken, short = set(codes), {}
    spare = (label for n in range(1, 10**letters) if (label := f"S{n:03d}") not in taken)
    for name in names:
        code, joined = name.rpartition(".")[2], name.replace(".", "")
        options = [code] * (codes[code] == 1) + [joined] * (joined not in taken)
        fitting = [option for option in options if len(option) <= letters and _WORD.fullmatch(option)]
        short[name] = fitting[0] if fitting else next(spare)
        taken.add(short[name])
    return short


def event_lines(events: pd.DataFrame) -> list[str]:
    """GrowClust's event list, whose lines also head the events of hypoDD's phase file."""
    times = events["time"].dt.round("ms")
    return [
        f"{t.year:4d} {t.month:2d} {t.day:2d} {t.hour:2d} {t.minute:2d} {t.second + t.microsecond / 1e6:6.3f} {rest}\n"
        for t, rest in zip(times, _after_time(events), strict=True)
    ]


def hypodd_event_lines(events: pd.DataFrame) -> list[str]:
    """event.dat, whose clock has hundredths of a second."""
    return [
        f"{t.year:04d}{t.month:02d}{t.day:02d}  {t.hour:02d}{t.minute:02d}{t.second:02d}"
        f"{t.microsecond // 10_000:02d} {rest}\n"
        for t, rest in zip(events["time"].dt.round("10ms"), _after_time(events), strict=True)
    ]


def phase_lines(events: pd.DataFrame, picks: pd.DataFrame) -> Iterator[str]:
    """Travel times count from the origin time as it is written, so its rounding moves no pick."""
    origin_s = pd.Series(seconds(events["time"].dt.round("ms")), events["event_id"].to_numpy())
    travel_s = seconds(picks["time"]) - origin_s.reindex(picks["event_id"].to_numpy()).to_numpy()
    lines: dict[str, list[str]] = defaultdict(list)
    columns = (picks[name].tolist() for name in ("event_id", "station", "probability", "phase"))
    for time_s, name, station, weight, phase in zip(travel_s.tolist(), *columns, strict=True):
        lines[name].append(f"{station:<7} {time_s:9.4f} {weight:6.3f} {phase}\n")
    for name, line in zip(events["event_id"], event_lines(events), strict=True):
        yield "".join([f"# {line}", *lines.get(name, ())])


def station_lines(stations: pd.DataFrame) -> list[str]:
    rows = stations[["station", "latitude", "longitude", "elevation_m"]].itertuples(index=False)
    return [f"{name:<7} {north:10.6f} {east:11.6f} {up_m:7.1f}\n" for name, north, east, up_m in rows]


def growclust_model_lines(model: pd.DataFrame, deepest_km: float) -> list[str]:
    """Nodes of depth, Vp and Vs, with two at each jump."""
    layers = _below_sea_level(model, deepest_km)
    nodes = layers[["depth_km", "vp_km_s", "vs_km_s", "bottom_km", "vp_bottom_km_s", "vs_bottom_km_s"]]
    lines = [f"{z:9.4f} {vp:8.4f} {vs:8.4f}\n" for z, vp, vs in nodes.to_numpy().reshape(-1, 3)]
    return list(dict.fromkeys(lines))


def hypodd_model_lines(model: pd.DataFrame, deepest_km: float) -> list[str]:
    """The block of hypoDD.inp, version 2, for uniform layers that each have their own Vp/Vs."""
    layers = _below_sea_level(model, deepest_km)
    vp, vs = ((layers[f"{wave}_km_s"] + layers[f"{wave}_bottom_km_s"]) / 2 for wave in ("vp", "vs"))
    if not np.allclose([vp, vs], [layers["vp_km_s"], layers["vs_km_s"]]):
        logger.warning("hypoDD's layers are uniform, so each gradient is replaced by its mean speed")
    rows = {"TOP (km)": layers["depth_km"], "VEL (km/s)": vp, "RATIO": vp / vs}
    lines = [f"* {name}\n{' '.join(f'{x:.5g}' for x in values)} -9\n" for name, values in rows.items()]
    if max(map(len, lines)) > _HYPODD_LINE:
        logger.warning(
            "hypoDD reads only %d characters of a line; give a model with fewer layers", _HYPODD_LINE
        )
    return ["* IMOD\n1\n", *lines]


def _after_time(events: pd.DataFrame) -> list[str]:
    """What is not known is 0, as these programs expect."""
    names = [
        "latitude",
        "longitude",
        "depth_km",
        "magnitude",
        "horizontal_error_km",
        "depth_error_km",
        "rms_s",
    ]
    numbers = events.reindex(columns=names).apply(pd.to_numeric, errors="coerce").to_numpy(float)
    template = "{:10.6f} {:11.6f} {:9.4f} {:5.2f} {:7.3f} {:7.3f} {:6.3f} {:>10}"
    rows = np.where(np.isfinite(numbers), numbers, 0).tolist()
    return [template.format(*row, name) for row, name in zip(rows, events["event_id"], strict=True)]


def _below_sea_level(model: pd.DataFrame, deepest_km: float) -> pd.DataFrame:
    """The layers from depth 0 to well below the events, each with its ``bottom_km``."""
    floor_km = max(deepest_km, 0) + _HALF_SPACE_KM
    last_km = max(floor_km, model["depth_km"].iloc[-1] + _HALF_SPACE_KM)
    layers = model.assign(bottom_km=model["depth_km"].shift(-1, fill_value=last_km))
    layers = layers[
        (layers["bottom_km"] > 0) & (layers["depth_km"] <= max(floor_km, layers["depth_km"].iloc[0]))
    ]
    layers, top = layers.reset_index(drop=True), layers.iloc[0].copy()
    if top["depth_km"] > 0:
        # The top values reach up to the surface, so a gradient must not be stretched to it.
        top["bottom_km"], top["vp_bottom_km_s"], top["vs_bottom_km_s"] = top[
            ["depth_km", "vp_km_s", "vs_km_s"]
        ]
        layers = pd.concat([layers[:1].assign(**top.to_dict()), layers], ignore_index=True)
    else:
        share = -top["depth_km"] / (top["bottom_km"] - top["depth_km"])
        for wave in ("vp", "vs"):
            layers.loc[0, f"{wave}_km_s"] += share * (top[f"{wave}_bottom_km_s"] - top[f"{wave}_km_s"])
    layers.loc[0, "depth_km"] = 0.0
    return layers
