"""A table's numbers, with the other columns that change their meaning: units, hemispheres, minutes of arc."""

import re
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from mtzrf.formats.columns import DEGREES, LATITUDE, LONGITUDE, MAGNITUDE_TYPES, Column, key
from mtzrf.formats.table_body import NUMBER, WHOLE_NUMBER, Body, Floats
from mtzrf.formats.table_cells import Problem
from mtzrf.formats.table_layout import Match

_PLACEHOLDERS = (-999, -999.9, -999.99, -9999, -9999.9, -12345, -32767, -32768, -99999, 9999, 9999.9, 99999)
_PLACEHOLDERS_IN_KM = (-99, -99.9, -99.99, 999, 999.9, 999.99)  # in metres, these may be depths
_HIGHEST_KM = 9.0  # no ground is higher

_NAMES_UNITS = r"\b(units?|uom|einheit|unidad|unité)\b|(depth|elev\w*)units?"
_NAMES_SIDES = (
    r"hemis|quadrant|^(is )?(south|west)$|\bhem|^(n ?s|s ?n|e ?[wo]|w ?e)$"
    r"|north ?south|east ?west|(lat|lon)\w* ?(ns|ew|dir|sign|ref|h$)"
)
# Codes of one letter that are no hemispheres: an S phase, an E component, a magnitude of the type w.
_NAMES_CODES = r"pha|comp|cha|onset|pol|mode|dip|strike|net|sta|mag|dep|^[mq]$"
_UNDER_60 = r"[0-5]?\d([.,]\d*)?"
_ARC = {"minutes": (60, r"(arc ?)?min\w*|mn|mm|['′]"), "seconds": (3600, r"(arc ?)?se[ckg]\w*|ss|\"|′′")}


def read_number(body: Body, column: Column, match: Match, checked: bool = True) -> Floats:
    """In the column's own unit, and NaN where missing. If ``checked``, they are held against its limits."""
    at, size = match.position, column.units.get(match.unit or "", 1.0)
    if match.unit and column.units and match.unit not in column.units:
        raise body.error(
            f"the unit of {body.heading(at)} is not known; convert it, and name it {column.name}"
        )
    values = body.numbers(at, column if match.unit else in_any_unit(column), size)
    if column.role in ("depth", "elevation") and not column.required:
        values = _missing(body, column, values, np.isin(values, np.multiply(_PLACEHOLDERS, size)))
    sizes = np.full(len(values), size)
    if column.role == "position":
        values, last = _with_minutes(body, column, values, at)
        units = _column_of_sides(body, column, values, last)
    else:
        units = _column_of_units(body, column, match)
    if units is not None:
        sizes = _sizes(body, column, units, ~np.isnan(values))
        if match.unit and match.unit not in (*DEGREES, "d") and np.any(sizes[~np.isnan(sizes)] != size):
            raise body.refusal(units, f"disagrees with {body.heading(at)}; keep one of them")
        values = values * sizes / size
    if (sizes < 0).any():
        twice = (sizes < 0) & np.array([text.strip().startswith(("-", "−", "–")) for text in body.texts(at)])
        where = body.heading(at if units is None else units)
        problem = Problem(f"has its sign said twice, by the minus and by {where}; keep one of them", True)
        body.flag_rows(column.name, at, twice, problem)
    if not match.unit and units is None:
        values = _in_only_unit(body, column, values, at)
    else:
        body.settled.add(at)
    if column.role == "depth" and not column.required:
        values = _downward(body, values)
    return _within_limits(body, column, values, at) if checked else values


def read_magnitude(body: Body, column: Column) -> tuple[Floats, NDArray[np.object_]]:
    """Each row's best magnitude, and the type that its heading gives."""
    best, *others = body.matches(column)
    others = [match for match in others if body.holds(match.position, NUMBER)]
    body.take(column, [best, *(match for match in others if match.rank == best.rank)])
    if not _magnitude_type(body, best):
        # Beside a magnitude of no type, Mc is that of completeness.
        others = [match for match in others if _magnitude_type(body, match) not in ("", "Mc")]
    values, types = np.full(len(body.labels), np.nan), np.full(len(body.labels), "", object)
    for match in (best, *others):
        # Where there is a column for each type, 0 often fills those that were not measured.
        wanted = np.isnan(values) | ((values == 0) & (types != ""))
        if not wanted.any():
            break
        bad = body.bad.copy()
        found = _within_limits(body, column, body.numbers(match.position, column), match.position)
        body.bad = body.bad if match is best else bad
        wanted &= ~np.isnan(found) & ((found != 0) | np.isnan(values) & (match is best or not others[1:]))
        values[wanted], types[wanted] = found[wanted], _magnitude_type(body, match)
    return values, types


def check_depths(body: Body, position: int, table: dict[str, Floats]) -> None:
    """Refuse depths of no stated unit that would do as metres, and are hard to believe as km."""
    depth = table["depth_km"]
    magnitude, latitude, longitude = (
        table.get(name, depth * np.nan) for name in ("magnitude", "latitude", "longitude")
    )
    # A judgement of the least that a dense network locates: magnitude 1 at 100 km, and 2.5 at 600 km.
    sized = np.isfinite(depth + magnitude) & ((magnitude != 0) | ~np.any(np.abs(magnitude) > 0))
    too_small = (depth[sized] > 40) & (magnitude[sized] < 2 * np.log10(depth[sized].clip(1)) - 3)
    # Small events that lie within 10 km of one another are seldom spread over 100 km of the mantle.
    placed = np.isfinite(depth + latitude + longitude)
    too_close = (
        placed.any()
        and depth[placed].min() > 40
        and np.ptp(depth[placed]) > 100
        and max(np.ptp(latitude[placed]), np.ptp(longitude[placed])) < 0.1
        and not np.any(magnitude >= 4)
    )
    if too_close or 4 * too_small.sum() > sized.sum():
        raise _in_doubt(body, "depth", position)


def in_any_unit(column: Column) -> Column:
    """With limits that hold for metres too, so that 1,234 is not taken for a decimal by its range alone."""
    low, high = column.limits
    return replace(column, limits=(1000 * low, 1000 * high)) if column.role == "depth" else column


def refuse_left_over(body: Body, column: Column, is_read: bool) -> None:
    """Refuse a column that may hold this value under another name, or a part of it that was not understood."""
    if column.hint and not is_read:
        for n in body.left_over(column.hint):
            if body.holds(n, NUMBER) and not set(body.sample(n)) <= {"0", "1"}:  # those are flags
                raise body.refusal(n, f"may give {column.name}; if so name it that, and if not remove it")
    if column.name == "latitude" and is_read:
        for n in sorted(body.free):
            if not re.search(_NAMES_SIDES, body.words(n)):
                continue
            # NS is a count of stations or of S picks too.
            is_count = body.words(n) in ("ns", "n s", "sn", "s n", "we") and body.holds(n, r"[\d.,]+", 0.9)
            if body.holds(n, r"[+-]?[01]?|\D+") and not is_count:
                raise body.refusal(
                    n, "may give a hemisphere; write south and west as negative, and remove it"
                )


def _magnitude_type(body: Body, match: Match) -> str:
    heading = body.header.headings[match.position]
    name = match.unit or re.sub("mag(nitude)?", "", key(heading))
    return "mB" if "mB" in heading else MAGNITUDE_TYPES.get(name, "")


def _with_minutes(body: Body, column: Column, degrees: Floats, at: int) -> tuple[Floats, int]:
    """Whole degrees with their minutes and seconds, and the position of the last of these."""
    stem = column.name[:3]
    if (
        not body.free
        or not body.holds(at, WHOLE_NUMBER)
        or any(body.left_over(rf"{stem}\w* ?max|max\w* ?{stem}"))
    ):
        return degrees, at
    for name, (per_degree, pattern) in _ARC.items():
        own = rf"\b(ev|st)?{stem}\w*? ?({pattern}|{name[0]})$|^({pattern}) ?{stem}"
        beside = [at + 1] if at + 1 in body.free and re.fullmatch(pattern, body.words(at + 1)) else []
        if not (found := [*body.left_over(own), *beside]):
            if at + 1 in body.left_over(f"^{stem}") and body.holds(at + 1, _UNDER_60):
                raise body.refusal(at + 1, f"may be a part of the {column.name}; give decimal degrees alone")
            break
        if name == "minutes":
            problem = Problem("is not whole, yet has minutes beside it; correct it")
            body.flag_rows(column.name, at, degrees % 1 > 0, problem)
        at = found[0]
        degrees = degrees + np.copysign(body.part(at, name, 60.001, ~np.isnan(degrees)) / per_degree, degrees)
    else:
        return degrees, at
    # Whole degrees of both kinds, each with a number after it, are degrees and minutes under other names.
    places = [match.position for one in (LATITUDE, LONGITUDE) for match in body.header.matches(one)[:1]]
    unknown = set(body.left_over(r"^(?!min|se[ckg])"))
    if (
        at in places
        and len(places) == 2
        and all(n + 1 in unknown and body.holds(n + 1, _UNDER_60) for n in places)
    ):
        raise body.refusal(
            at + 1, f"may give minutes of arc; if so name it {column.name}_min, and if not move it"
        )
    return degrees, at


def _column_of_sides(body: Body, column: Column, degrees: Floats, last: int) -> int | None:
    """The column whose cells give each row's hemisphere, if there is one."""
    sides = "|".join(name for name in column.units if name.startswith(tuple("nsew")) and name not in DEGREES)
    named = [n for n in body.free if re.search(_NAMES_SIDES, body.words(n)) and body.holds(n, sides)]
    if named:
        return min(named, key=lambda n: n != last + 1)
    if np.any(degrees < 0):
        return None
    # Under another name, S and W may as well be a line's or a fault's. A whole word is, unless it is beside.
    minus = [name for name, size in column.units.items() if size < 0]
    for n in {
        *body.left_over(rf"^(?!.*({_NAMES_CODES}))"),
        *(n for n in body.free if column.name[:3] in body.words(n)),
    }:
        if body.is_numeric(n):
            continue
        if any(text in minus and (n == last + 1 or len(text) == 1) for text in body.sample(n)) and body.holds(
            n, sides, 0.9
        ):
            raise body.refusal(
                n, f"may give the hemisphere; if so name it {column.name}_hemisphere, and if not remove it"
            )
    return None


def _column_of_units(body: Body, column: Column, match: Match) -> int | None:
    """The column whose cells give each row's unit, if there is one."""
    for n in sorted(body.free) if column.units else ():
        words, is_beside = body.words(n), n == match.position + 1
        is_named = bool(re.search(_NAMES_UNITS, words))
        if not (is_named or is_beside) or not (sample := [key(text[:20]) for text in body.sample(n)]):
            continue
        is_own = is_named and (
            column.name[:3] in words or key(body.words(match.position)) + "u" in key(words)
        )
        if 2 * sum(text in column.units for text in sample) <= len(sample):
            if is_own:
                raise body.refusal(
                    n, f"gives a unit that is not known; convert to {column.name}, and remove it"
                )
        # An m or an s beside a number is as likely a flag.
        elif is_own or (is_beside and (re.fullmatch(_NAMES_UNITS, words) or min(map(len, sample)) > 1)):
            return n
        elif not match.unit and re.fullmatch(_NAMES_UNITS, words):
            raise body.refusal(
                n, f"may give the unit of {body.heading(match.position)}; put that in its heading"
            )
    return None


def _sizes(body: Body, column: Column, at: int, needed: NDArray[np.bool_]) -> Floats:
    body.free.discard(at)
    texts = body.texts(at)
    known = {text: column.units.get(key(text), np.nan) for text in set(texts)}
    sizes = np.array([known[text] for text in texts], float)
    problem = Problem(f"under {body.heading(at)} is no unit or hemisphere that is known; correct it")
    body.flag_rows(column.name, at, needed & np.isnan(sizes), problem)
    return sizes


def _in_only_unit(body: Body, column: Column, values: Floats, at: int) -> Floats:
    """Under a heading with no unit, depths of 8452 can only be metres. Elevations of 2.5 could be either."""
    given, (low, high) = values[~np.isnan(values)], column.limits
    if column.role == "elevation":
        # The FDSN's text is in metres, and nobody rounds a height to whole km.
        is_fdsn = body.header.separator == "|" and key(body.header.headings[0]) == "network"
        if not is_fdsn and np.any(given % 1) and np.all(np.abs(given) <= _HIGHEST_KM):
            raise _in_doubt(body, "elevation", at)
    if column.units.get("m") != 0.001:
        return values
    if column.role == "depth":
        if not column.required and (unit := body.file.conventions.depth_unit) != "auto":
            body.settled.add(at)
            return values / 1000 if unit == "m" else values
        given = given[~np.isin(given, _PLACEHOLDERS_IN_KM)]
    # A few slips do not put a quarter out of range.
    too_large = np.abs(given) > max(high, -low)
    if 4 * too_large.sum() > given.size and np.median(np.abs(given)) <= 1000 * high:
        stem = column.name.rpartition("_")[0]
        body.file.note(
            f"{stem} is taken to be in m", f"name the column {stem}_m or {column.name} to settle it"
        )
        body.settled.add(at)
        return values / 1000
    if column.role == "depth" and too_large.any() and np.median(np.abs(given)) > 100:
        raise _in_doubt(body, "depth", at)
    return values


def _in_doubt(body: Body, stem: str, at: int) -> Exception:
    setting = body.file.or_set("depth_unit") if stem == "depth" else ""
    return body.refusal(at, f"could be in metres or km; name it {stem}_m or {stem}_km in a header{setting}")


def _downward(body: Body, depth_km: Floats) -> Floats:
    """Mostly negative depths, some of them higher than any ground, can only be heights."""
    direction = body.file.conventions.depth_positive
    given = depth_km[~np.isnan(depth_km) & ~np.isin(depth_km, _PLACEHOLDERS_IN_KM)]
    if direction == "auto" and given.size and np.mean(given <= 0) > 0.8:
        if np.mean(given < -_HIGHEST_KM) > 0.02:
            body.file.note("depths are negative, so their sign is changed")
            direction = "up"
        elif np.median(given) < -2 and body.file.objects is None:
            setting = body.file.or_set('depth_positive = "up"')
            body.file.note(
                f"depths are negative, which is above sea level; if not, change their sign{setting}"
            )
    if direction != "up":
        return depth_km
    return np.where(np.isin(depth_km, _PLACEHOLDERS_IN_KM), np.nan, 0.0 - depth_km)


def _within_limits(body: Body, column: Column, values: Floats, at: int) -> Floats:
    """A depth or magnitude that cannot be is a placeholder, and the event is kept. Other rows are bad."""
    low, high = column.limits
    outside = (values < low) | (values > high)
    if not outside.any():
        return values
    # Many different values out of range mean a wrong unit, sign or column, so those in range are wrong too.
    is_systematic = len(np.unique(values[outside])) > 3 and outside.mean() > 0.1
    if column.role in ("depth", "magnitude") and not column.required and not is_systematic:
        return _missing(body, column, values, outside)
    message = f"is outside {low:g} to {high:g}; check the name, unit and sign of {body.heading(at)}"
    body.flag_rows(column.name, at, outside, Problem(message, is_systematic))
    return values


def _missing(body: Body, column: Column, values: Floats, is_placeholder: NDArray[np.bool_]) -> Floats:
    if is_placeholder.any():
        body.file.note(
            f"{column.role}s that only hold a place are taken to be missing",
            f"{is_placeholder.sum():,}, such as {values[is_placeholder][0]:g}",
        )
    return np.where(is_placeholder, np.nan, values)
