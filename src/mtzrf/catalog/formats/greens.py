"""Read Green's functions from SAC files, as Herrmann's Computer Programs in Seismology write them."""

import logging
import os
import re
from pathlib import Path
from typing import NamedTuple

from mtzrf.errors import InputError, UnusableFile
from mtzrf.formats import sac
from mtzrf.formats.files import Note
from mtzrf.formats.metadata import DEEPEST_KM
from mtzrf.formats.pieces import Run
from mtzrf.records import notices
from mtzrf.records.walk import list_files

logger = logging.getLogger(__name__)

FUNCTIONS = ("ZSS", "ZDS", "ZDD", "RSS", "RDS", "RDD", "TSS", "TDS", "ZEX", "REX")
"""The last two serve only a full tensor."""

METRES_PER_NEWTON_METRE = 1e-15
"""The files hold cm for 1e20 dyne cm."""

MAX_FILE_BYTES = 100_000_000  # 25 million samples, where a function has a few thousand

_SYNONYMS = {"ZEP": "ZEX", "REP": "REX"}
_MOTIONS = {7: "velocity", 8: "acceleration"}  # by idep


class GreensSet(NamedTuple):
    """The files of one depth and distance. ``words`` are those of their names, which may hold a station's."""

    depth_km: float
    distance_km: float
    words: frozenset[str]
    files: dict[str, str]


def read_greens(folder: str | os.PathLike[str], *, full: bool) -> list[GreensSet]:
    """Every whole set in the folder and below it. A function is named by its file's ending, or by ``kcmpnm``."""
    paths, skipped = list_files([Path(folder)])
    found: dict[tuple[float, float, str], dict[str, str]] = {}
    for path in paths:
        try:
            header = _parse(path)[0]
            stem, name = _function(path, header)
            depth_km, distance_km = sac.number(header, "evdp"), sac.number(header, "dist")
            if name and (depth_km is None or distance_km is None):
                raise UnusableFile("its header lacks evdp or dist")
        except UnusableFile as error:
            skipped.append(Note(path, error.cause, error.detail))
            continue
        if name and depth_km is not None and distance_km is not None:
            depth_km /= 1000 if depth_km > DEEPEST_KM else 1
            if found.setdefault((depth_km, distance_km, stem), {}).setdefault(name, path) != path:
                raise InputError(
                    f"{folder}: has {name} twice for {distance_km:g} km and a depth of {depth_km:g} km; "
                    "give the folder of one model"
                )
    needed = FUNCTIONS if full else FUNCTIONS[:-2]
    lacking = sorted({name for files in found.values() for name in needed if name not in files})
    sets = [
        GreensSet(depth_km, distance_km, frozenset(re.split(r"[._\s-]", stem.upper())), files)
        for (depth_km, distance_km, stem), files in sorted(found.items())
        if all(name in files for name in needed)
    ]
    lines = notices.about_files(skipped)
    if lacking:
        lines.insert(0, f"{len(found) - len(sets):,} sets of Green's functions lack {', '.join(lacking)}")
    if not sets:
        raise InputError(
            f"{folder}: has no whole set of Green's functions{f' ({lines[0]})' if lines else ''}; give SAC files "
            f"that end in .{', .'.join(needed)}"
        )
    for line in lines:
        logger.warning("%s", line)
    return sets


def read_function(path: str) -> Run:
    """In metres for 1 N m, with times from the origin."""
    try:
        run = _parse(path)[1]
    except UnusableFile as error:
        raise InputError(f"{path}: {error}; it has changed during the run, so run again") from None
    return run._replace(samples=run.samples.astype(float) * METRES_PER_NEWTON_METRE)


def stated_motion(path: str) -> str:
    """By the header. Herrmann's f96tosac states none, so this may be wrong."""
    return _MOTIONS.get(_parse(path)[0].get("idep", 0), "displacement")


def _parse(path: str) -> tuple[sac.Header, Run]:
    try:
        with Path(path).open("rb") as file:
            if (order := sac.byte_order(head := file.read(1024))) is None:
                raise UnusableFile("not binary SAC")
            header, samples = sac.parse(head + file.read(MAX_FILE_BYTES), order)
    except OSError as error:
        raise UnusableFile("cannot be opened", error.strerror or "") from None
    if not abs(samples).max() < float("inf"):
        raise UnusableFile("it has samples that are not numbers")
    start_s = (sac.number(header, "b") or 0.0) - (sac.number(header, "o") or 0.0)
    return header, Run(start_s, 1 / (sac.number(header, "delta") or header["delta"]), samples)


def _function(path: str, header: sac.Header) -> tuple[str, str]:
    """What the names of a set's files share, and this one's function; "" for another, such as that of a force."""
    stem, _, ending = Path(path).name.upper().removesuffix(".SAC").rpartition(".")
    for shared, name in ((stem, ending), ("", header.get("kcmpnm", "").upper())):
        if (name := _SYNONYMS.get(name, name)) in FUNCTIONS:
            return shared, name
    return "", ""
