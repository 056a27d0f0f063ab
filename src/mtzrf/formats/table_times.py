"""A table's times: in one column, split over several, or counted from an epoch."""

import re
from functools import cache
from itertools import starmap

import numpy as np
import pandas as pd

from mtzrf.formats.columns import COUNTS, LATITUDE, UTC, Column, key, plain
from mtzrf.formats.metadata import DAY_S, EARLIEST_S, LATEST_S
from mtzrf.formats.table_body import NUMBER, WHOLE_NUMBER, Body, Floats
from mtzrf.formats.table_cells import MISSING, Problem, parse_times
from mtzrf.formats.table_layout import Match, has_calendar

Times = np.ndarray  # of datetime64[us], in UTC

# Each part of a clock: the microseconds in it, and the bound on it. There are leap seconds.
_CLOCK_PARTS = {
    "hour": (3600e6, 24),
    "minute": (60e6, 60),
    "second": (1e6, 61),
    "millisecond": (1e3, 1000),
    "microsecond": (1.0, 1e6),
}
_DAY_US = DAY_S * 1e6
_MATLAB_1970 = 719_529  # its datenum of 1970-01-01
_DECIMAL_YEARS = (1500, 2100)
_LEAST_SERIAL_DAYS = 15_000  # 1941 in a spreadsheet; a count from a main shock starts lower

_FORMAT = re.compile(r"(utc?|gmt)0*|z|iso(8601)?|[ymd]{4}[ymdthsfz]*(utc)?|hh?m[msf]*(utc)?|ymd")
_CLOCK = r"(0 days )?\d\d?:\d\d?(:[\d.,]+)?( ?[a-z]+|[+-][\d:]+)?"
_HHMMSS = r"([01]\d|2[0-3])[0-5]\d[0-6]\d([.,]\d+)?"
_ANY_CLOCK = (
    rf"(.*[ t_])?\d\d?([:h時时] ?\d\d?|[.-]\d\d[.-]\d\d\b).*|\d?\d[0-5]\d[0-5]\d[.,]\d{{1,3}}|{_HHMMSS}"
)
_DIGITS_OF_DATE = r"(19|20)?\d\d(0[1-9]|1[012])[0-3]\d([012]\d([0-5]\d){0,2})?([.,]\d+)?"
_HAS_ZONE = r".*\d:\d\d.*(z|utc?|gmt|[+-]\d\d(:?\d\d)?)"
_NAMES_ZONE = (
    r"time ?(zone|system|scale|standard|ref|basis)|\btz|(utc|gmt) ?(offset|diff)|offset ?(h|utc)"
    r"|^(utc|gmt|dst)$|zeitzone|horari|fuseau|\b[hf]uso"
)
_ZONE = (
    r"(utc|gmt) ?[+-][\d:.]+|[+-]\d\d?:\d\d|(\+[01]|-0)\d[03]0|(africa|america|asia|australia|europe|pacific|us)/\w+"
    r"|local( time)?|lt|[jkiecmph]st|[ecmp]dt|(ce|ee|ae|nz|ak)[sd]?t|mes?z|wi(b|ta?)|msk|bjt|trt|utc?|gmt"
)
_VAGUE_ZONE = r"[+-]?(\d|1[0-4])([.,](0|5|75))?|(?!east|west)[a-z]{2,3}t"
_HALF_DAY = r"[ap]\.? ?m\.?|午[前後]|[上下]午"
_NO_OFFSET = re.compile(r"(etc/)?(utc?|gmt|z|tu|false|no)? ?([+-]?0+([:.]?0+)?)?")
# For each step that a time may stop at, the words of a heading that could take it further.
_FINER = {
    _DAY_US: r"time|\b(hours?|hrs?|hh|hor[ae]|heure|ora|t|[st]od)\b|of day|zeit|врем|[時时]",
    3600e6: r"\bmin|мин|分",
    60e6: r"\bse[ckg](s|ond\w*|und\w*)?\b|^s[ace]?$|сек|秒",
    1e6: r"\b([chmnu]secs?|cs|ns|us)\b|^(centi|milli|micro|nano)s|tenth|hundredth|frac\w* ?(s|$)",
}


def read_time(body: Body, column: Column) -> tuple[Times, int, pd.Timestamp | None]:
    """The times, the position of their main column, and their epoch if they count from one."""
    found = _take_columns(body, column)
    says_utc = [match.unit in UTC for match in found.values()]
    whole = found.pop("whole", None)
    at = {part: match.position for part, match in found.items()}
    has_date = "date" in at or has_calendar(set(at))
    if whole and has_date and not body.sample(whole.position):
        whole = None
    if (
        whole and "minute" in at and "hour" not in at and body.holds(whole.position, r"\d\d?")
    ):  # as "hora" may
        at["hour"], whole = whole.position, None
    if whole and _is_clock(body, whole, "second" in at and "minute" not in at, has_date):
        if not has_date:
            raise body.refusal(
                whole.position, f"has no dates; add a column named date, in UTC{_beside(body)}"
            )
        at["clock"], whole = whole.position, None
    elif "hour" in at and body.holds(at["hour"], _CLOCK):
        at["clock"] = at.pop("hour")
    if whole and _is_count(body, whole.position):
        dated = _assembled(body, column, at) if has_date else None
        times, epoch = _counted(body, column, whole, dated)
        if epoch is not None:  # the dates gave only that, so they are kept as other columns
            body.free |= {n for n in at.values() if len(body.words(n)) > 2}
        return times, whole.position, epoch
    if whole:
        if "date" in at:
            _check_dates_agree(body, whole.position, at["date"])
        at["date"] = whole.position
    times, step_us = _assembled(body, column, at)
    _refuse_finer(body, column, times, step_us, max(at.values()))
    # The days of a station's or an outage's start and end are no better known than their zone.
    if column.name == "time" or step_us < _DAY_US:
        _refuse_zones(body, column, [at[part] for part in ("date", "clock") if part in at], says_utc)
    return times, at["date" if "date" in at else "year"], None


def from_decimal_years(years: Floats) -> Floats:
    """POSIX seconds. The fraction is of that year's own length."""
    years = np.where((years >= 1) & (years < 9999), years, np.nan)
    whole = np.floor(np.nan_to_num(years, nan=1970))
    start, end = (
        (whole + n - 1970).astype("datetime64[Y]").astype("datetime64[s]").astype(float) for n in (0, 1)
    )
    return start + (years - whole) * (end - start)


def _take_columns(body: Body, column: Column) -> dict[str, Match]:
    """By part, the heading that gives it. One that says UTC comes before one that does not."""
    found = {}
    for part, matches in body.header.time_matches(column).items():
        matches = [match for match in matches if match.position in body.free]
        matches.sort(key=lambda m: (not _is_utc(m.unit), m.rank >= 0, m.unit not in UTC))
        if part == "minute" and "hour" not in found:  # Mn is a magnitude too
            matches = [match for match in matches if body.holds(match.position, WHOLE_NUMBER)]
        if matches:
            found[part] = best = body.take(column, matches)
            if not (_is_utc(best.unit) or best.unit in COUNTS or best.unit in ("h", "min", "ms")):
                raise body.refusal(best.position, f"may not be UTC; give UTC, and name it {column.name}")
    if column.name == "time" and "year" in found and "day" in found and "month" not in found:
        near = found["year"].position, found["day"].position
        if (month := _letter(body, "mm?", WHOLE_NUMBER + r"|[a-z]{3,9}", *near)) is None:
            raise body.refusal(near[1], "has no month beside it; add a column named month")
        found["month"] = Match(0, month, None)
    return found


def _is_utc(unit: str | None) -> bool:
    return not unit or bool(_FORMAT.fullmatch(unit))


def _letter(body: Body, heading: str, cells: str, *near: int) -> int | None:
    """Take the nearest column of a name that has other meanings, as m and ms have, if its cells fit."""
    fitting = [
        n for n in body.free if re.fullmatch(heading, key(body.words(n))) and body.holds(n, cells, 0.8)
    ]
    best = min(fitting, key=lambda n: sum(abs(n - 0.1 - other) for other in near), default=None)
    body.free.discard(-1 if best is None else best)
    return best


def _is_clock(body: Body, whole: Match, stops_at_minutes: bool, has_date: bool) -> bool:
    if whole.unit in COUNTS:
        return False
    if body.holds(whole.position, _CLOCK):
        return True
    if not has_date:
        return False
    if stops_at_minutes and body.holds(whole.position, r"\d{1,4}"):
        return True
    # A spreadsheet drops leading zeros, and five digits alone could as well be the seconds of the day.
    return body.holds(whole.position, _HHMMSS, 0) and body.holds(
        whole.position, rf"{_HHMMSS}|\d{{1,5}}([.,]\d+)?", 0.9
    )


def _is_count(body: Body, at: int) -> bool:
    # QuakeMigrate writes -1 for no time.
    numbers = [text for text in body.sample(at) if text != "-1"]
    is_numeric = 2 * sum(bool(re.fullmatch(NUMBER, text)) for text in numbers) > len(numbers)
    is_stated = body.file.conventions.time_unit != "auto"
    return is_numeric and not body.holds(at, r"(?=\d{8})" * is_stated + _DIGITS_OF_DATE, 0.9)


def _dates(body: Body, column: Column, at: dict[str, int]) -> Times:
    if "date" not in at:
        names = ("year", "month", "day") if "month" in at and "day" in at else ("year", "day_of_year")
        rows = zip(*(body.texts(at[name]) for name in names), strict=True)
        texts = list(starmap(cache(_date_text), rows))
    elif isinstance(cells := body.cells(at["date"]), pd.Series) and cells.dtype.kind == "M":
        return (
            pd.DatetimeIndex(pd.to_datetime(cells, utc=True))
            .round("us")
            .as_unit("us")
            .tz_convert(None)
            .to_numpy()
        )
    else:
        texts = body.texts(at["date"])
    times, problems = parse_times(texts)
    problems = {row: problem for row, problem in problems.items() if texts[row].strip() != "-1"}
    body.flag(column.name, texts, problems)
    return times


def _date_text(*parts: str) -> str:
    year, *others = (re.sub(r"[.,]0*$", "", part.strip()) for part in parts)
    if len(others) == 2 and len(year) == 4 and "".join(others).isdecimal():
        return "{}-{:0>2}-{:0>2}T00:00:00".format(year, *others)  # the spelling that is the quickest to parse
    return "-".join([year, *(part.zfill(3) if len(others) == 1 else part for part in others)]).strip("-")


def _assembled(body: Body, column: Column, at: dict[str, int]) -> tuple[Times, float]:
    """The dates with each part that is finer than they are, and the step that the result stops at."""
    times = _dates(body, column, at)
    dated, step_us = ~np.isnat(times), _step_us(times)
    if "clock" in at and step_us == _DAY_US:
        clocks = _clocks(body, at["clock"], "second" in at)
        since, problems = parse_times([f"1970-01-01 {clock}" for clock in clocks])
        problem = Problem(f"under {body.heading(at['clock'])} is not a time of day; write it as 23:59:59")
        body.flag(column.name, at["clock"], {row: problem for row in problems if dated[row]})
        times = times + (since - np.datetime64(0, "us"))
        step_us = min(_step_us(times), 60e6)
    if column.name != "time":
        return times, step_us
    _take_letters(body, at, step_us)
    if step_us == _DAY_US and "hour" not in at and "date" in at and body.holds(at["date"], ".*:.*"):
        step_us = 60e6
    coarser_us = _DAY_US
    for part, (size_us, below) in _CLOCK_PARTS.items():
        if part in at and step_us > size_us:
            if step_us > coarser_us and not (part == "microsecond" and step_us == 1e6):
                raise body.refusal(at[part], f"has no larger part of the time to go with it{_beside(body)}")
            since_us = np.round(body.part(at[part], part, below, dated) * size_us)
            times = times + since_us.astype("m8[us]")
            step_us = 1.0 if np.any(since_us % size_us > 0) else size_us
        coarser_us = size_us
    return times, step_us


def _step_us(times: Times) -> float:
    given = times[~np.isnat(times)].view(np.int64)
    return next((step for step in (_DAY_US, 60e6, 1e6) if not np.any(given % int(step))), 1.0)


def _clocks(body: Body, at: int, has_seconds: bool) -> list[str]:
    """With colons. A date whose clock is empty must not pass for midnight."""
    clocks = [text.strip().removeprefix("0 days ") or "?" for text in body.texts(at)]
    if not body.holds(at, NUMBER):
        return clocks
    to_minutes = has_seconds or bool(re.search("h[hr]?m(m|i?n)$", key(body.words(at))))
    width = 4 if to_minutes and body.holds(at, r"\d{1,4}") else 6
    digits = (re.fullmatch(rf"(\d{{1,{width}}})([.,]\d+)?", clock) for clock in clocks)
    return [":".join(re.findall("..", m[1].zfill(width))) + (m[2] or "") if m else "?" for m in digits]


def _take_letters(body: Body, at: dict[str, int], step_us: float) -> None:
    """Add h, m, s and ms to the parts, where they are not a depth, a magnitude or a count of picks."""
    letters = {key(body.words(n)) for n in body.free}
    has_minutes = "minute" in at or bool(letters & {"m", "mm"})
    fraction = r"[0-6]?\d([.,]\d*)?"
    # Ms is seldom whole, and never over 10.
    beside = max(at.values()) + 1
    for part, heading, cells, is_wanted in (
        ("hour", "h", WHOLE_NUMBER, lambda: has_minutes and (step_us == _DAY_US or "s" in letters)),
        ("minute", "mm?", WHOLE_NUMBER, lambda: "hour" in at),
        ("second", "s", fraction, lambda: "minute" in at or step_us == 60e6),
    ):
        if part not in at and is_wanted():
            near = at.get("hour" if part == "minute" else "minute", beside)
            if (n := _letter(body, heading, cells, near)) is not None:
                at[part] = n
    for n in sorted(body.free):
        if key(body.words(n)) == "ms" and "millisecond" not in at and body.holds(n, r"\d{1,3}(\.0)?", 0.9):
            follows = n - 1 == at.get("second", at.get("clock")) and body.header.headings[n] != "Ms"
            if body.holds(n, r"(?!99)\d{2,3}(\.0)?|99[0-8]", 0) or (follows and body.holds(n, r"\d+")):
                at["millisecond"] = n
                body.free.discard(n)


def _beside(body: Body) -> str:
    others = [body.heading(n) for n in body.left_over("date|" + "|".join(_FINER.values()))]
    return f"; {' and '.join(others[:3])} is not understood, so give UTC under a usual name" if others else ""


def _check_dates_agree(body: Body, whole: int, date: int) -> None:
    """A spreadsheet saves a time of day as one in 1899 or 1900."""
    step = 1 + len(body.labels) // 20
    first, second = (parse_times(body.texts(n, step))[0] for n in (whole, date))
    if np.mean(np.abs(first - second) > np.timedelta64(2, "D")) > 0.5:
        raise body.refusal(date, f"gives other dates than {body.heading(whole)}; correct or remove one")


def _refuse_finer(body: Body, column: Column, times: Times, step_us: float, last: int) -> None:
    """Refuse a left-over column that may hold the part that these times lack."""
    if np.isnat(times).all() or step_us not in _FINER:
        return
    is_midnight, is_split = _step_us(times) == _DAY_US, body.holds(last, r"\d\d?([.,]0*)?")
    for n in body.left_over():
        is_clock = is_midnight and body.holds(n, _ANY_CLOCK if column.name == "time" else _CLOCK)
        is_named = re.search(_FINER[step_us], body.words(n))
        is_next = is_split and n == last + 1 and step_us > 1e6 and body.holds(n, r"[0-5]?\d([.,]\d*)?")
        if is_clock or (column.name == "time" and (is_next or (is_named and body.holds(n, NUMBER)))):
            raise body.refusal(
                n,
                f"may be a part of the {column.name}; "
                "if it is UTC, name it time, hour, minute or second, or else remove it",
            )


def _refuse_zones(body: Body, column: Column, texts: list[int], says_utc: list[bool]) -> None:
    """Refuse a left-over column that says, or suggests, that the times are not UTC on a 24-hour clock."""
    if not body.free or any(body.holds(n, _HAS_ZONE) for n in texts):
        return
    remedy = f"write {column.name} in UTC or with its offset, as 2024-01-31T23:59:59+09:00"
    others = set(body.left_over(r"^(?!net|sta|code|name)"))
    for n in sorted(body.free):
        if (body.is_numeric(n) and not re.search(_NAMES_ZONE + "|zone|offset|p ?m$", body.words(n))) or not (
            sample := body.sample(n)
        ):
            continue
        words, is_clock = body.words(n), bool(re.fullmatch(_ANY_CLOCK, sample[0][:100]))
        is_plain = n in others or "time" in words
        if re.search(r"^a ?m ?p ?m$|meridiem", words) or (is_plain and body.holds(n, _HALF_DAY)):
            raise body.refusal(n, f"says that the clock has 12 hours; {remedy}, and remove it")
        # A zone may be a seismic one, and an offset a distance.
        is_zone = words in ("zone", "offset") and body.holds(n, _VAGUE_ZONE if n - 1 in texts else r"\+\d\d?")
        is_zone |= bool(re.search(_NAMES_ZONE, words) and not is_clock) or (is_plain and body.holds(n, _ZONE))
        if is_zone and not any(says_utc):
            zones = set(map(plain, set(body.texts(n)))) - MISSING
            if not all(map(_NO_OFFSET.fullmatch, zones)):
                raise body.refusal(n, f"gives a time zone; {remedy}")
        if not (is_clock and n in others and column.name == "time"):
            continue
        if not any(says_utc) and re.search(r"utc|gmt", words) and not re.search("origin|event", words):
            raise body.refusal(
                n, "is in UTC, so the time that was read may not be; keep one, and name it time"
            )
        if len(texts) == 2 and any(says_utc) and not all(says_utc) and body.holds(n, _CLOCK):
            raise body.refusal(
                n, f"is a second clock, and {body.heading(texts[0])} could go with either; {remedy}"
            )


def _counted(
    body: Body, column: Column, match: Match, dated: tuple[Times, float] | None
) -> tuple[Times, pd.Timestamp | None]:
    """Times that are plain numbers. Their unit and start must be stated, or be the only ones that fit."""
    counts = body.numbers(match.position, Column(column.name, units=dict.fromkeys(COUNTS, 1.0)))
    unit, epoch_s = body.file.conventions.time_unit, _stated_epoch_s(body)
    if unit == "auto" and epoch_s is not None:  # which is "the time of day 0"
        unit = COUNTS.get(match.unit or "", "days")
    elif unit == "auto":
        is_years = key(body.words(match.position)).startswith("dec")
        unit = "years" if is_years else COUNTS.get(match.unit or key(body.words(match.position)), "")
    low, high = np.nanpercentile(counts, [5, 95]) if np.isfinite(counts).any() else (0, 0)
    if dated and epoch_s is None:
        if column.rough and unit in ("", "days") and (epoch_s := _epoch_s(*dated, counts)) is not None:
            unit = "days"
        elif dated[1] < _DAY_US:
            _refuse_zones(body, column, [], [])
            return dated[0], None
    epoch = None
    # With no places it can only serve the statistics, whose windows and results are in days.
    if not (unit or dated or body.header.has(LATITUDE)) and column.rough and low < _DECIMAL_YEARS[0]:
        body.file.note(
            f"time is taken to be in days; name it days to settle it{body.file.or_set('time_unit')}"
        )
        unit = "days"
    first, last = _DECIMAL_YEARS
    if unit == "years" or (not unit and epoch_s is None and first <= low <= high <= last and not dated):
        time_s = from_decimal_years(counts) if column.rough else None
    elif epoch_s is None and unit in ("", "seconds") and 1e8 <= low <= high < 5e9:
        time_s = counts
    elif epoch_s is None and not unit and 1e11 <= low <= high < 5e12:
        time_s = counts / 1000
    elif epoch_s is None and not unit and 693_962 <= low <= high <= 767_011:  # the years 1900 to 2100
        time_s = (counts - _MATLAB_1970) * DAY_S
    elif unit and (epoch_s is not None or (column.rough and not dated and low < _LEAST_SERIAL_DAYS)):
        time_s = (epoch_s or 0.0) + counts * (DAY_S if unit == "days" else 1.0)
        epoch = pd.Timestamp(np.datetime64(round(1e6 * (epoch_s or 0.0)), "us"), tz="UTC")
    else:
        time_s = None
    if time_s is None:
        raise body.refusal(
            match.position,
            f"holds numbers such as {body.sample(match.position)[0][:20]}, "
            "of an unknown unit or from an unknown start; "
            f"write them as 2024-01-31T23:59:59{body.file.or_set('time_unit and epoch')}",
        )
    time_s = np.where((time_s >= EARLIEST_S) & (time_s < LATEST_S), time_s, np.nan)
    return np.round(1e6 * time_s).astype("datetime64[us]"), epoch


def _stated_epoch_s(body: Body) -> float | None:
    if not (text := body.file.conventions.epoch):
        return None
    [epoch], _ = parse_times([text])
    if np.isnat(epoch):
        raise body.file.error(f'epoch {text!r} is not a time; write it as "2024-01-31T23:59:59"')
    return float(epoch.astype(np.int64)) / 1e6


def _epoch_s(dates: Times, step_us: float, days: Floats) -> float | None:
    """Each row's date confines the epoch to a span. The roundest time in them all, or None if there is none."""
    earliest = (dates - np.datetime64(0, "us")) / np.timedelta64(1, "s") - days * DAY_S
    given = np.isfinite(earliest)
    # A few rows, or those of a day or two, could agree by chance with numbers that are hours.
    if given.sum() < 10 or (step_us == _DAY_US and len(np.unique(dates[given])) < 3):
        return None
    earliest = np.sort(earliest[given])
    spared = len(earliest) // 500  # rows with a mistyped date should not decide it
    low, high = earliest[-1 - spared], earliest[spared] + (step_us / 1e6 if step_us > 1e6 else 0)
    if low > high + 60 or not EARLIEST_S < low < LATEST_S:
        return None
    middle, slack = (low + high) / 2, abs(high - low) / 2 + 0.5
    rounded = (step * round(middle / step) for step in (DAY_S, 3600.0, 60.0, 1.0))
    return next(epoch for epoch in rounded if abs(epoch - middle) <= slack)
