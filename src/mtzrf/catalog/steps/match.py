"""The matched filter."""

from collections.abc import Iterable, Iterator
from functools import partial
from itertools import islice
from typing import Any

from mtzrf.catalog.formats.events import read_events
from mtzrf.catalog.matching.detecting import Matches, detect
from mtzrf.catalog.matching.review import comparisons
from mtzrf.catalog.matching.scanning import CHANCE, TOO_CLOSE, UNCONFIRMED
from mtzrf.catalog.records import open_records
from mtzrf.catalog.steps.step import Call, Figures, Result, step, tables_of


def match(
    waveforms: Any,
    events: Any,
    picks: Any = None,
    *,
    templates: Any = None,
    stations: Any = None,
    distant: Any = None,
    reviewed: Any = None,
    jobs: int = 1,
    **settings: Any,
) -> Matches:
    """The earthquakes in the waveforms that resemble the ``events``, which need only an id and a time.

    ``picks`` may be left out if the catalog holds them. ``templates`` are the events' records, if those are not
    among the waveforms. ``distant`` is a catalog of earthquakes elsewhere, whose waves may cause detections, and
    ``reviewed`` picks train the discriminant of ``preset="stacked"``. The keywords are the settings of `[match]`.

    The result has the tables ``events``, ``picks``, ``templates``, ``rejected`` and ``scans``.
    """
    inputs = waveforms, events, picks, templates, stations, distant, reviewed
    return run.from_python("match", *inputs, jobs=jobs, **settings)


@step("read", "match")
def run(
    call: Call,
    waveforms: Any,
    events: Any,
    picks: Any = None,
    templates: Any = None,
    stations: Any = None,
    distant: Any = None,
    reviewed: Any = None,
) -> Result[Matches]:
    events, picks = call.events(events, "time"), call.picks(events if picks is None else picks)
    tables = {
        "stations": None if stations is None else call.stations(stations, events),
        # It comes from another agency than the local catalog, whose quirks [read] describes.
        "distant": None if distant is None else read_events(distant),
        "reviewed": None if reviewed is None else call.picks(reviewed, associated=False),
    }
    records = open_records(call.work, waveforms, stations).waveforms
    if templates is not None:
        templates = open_records(call.work, templates, stations, "the templates' records").waveforms
    settings = call.settings.match
    found, used = detect(records, events, picks, settings, call.work, template_records=templates, **tables)
    review = comparisons(records, used, found.events, found.picks, settings)
    return Result(found, tables_of(found, *found._fields), _figures(found, review), _lines(found))


def _figures(found: Matches, review: Iterable[Any]) -> Figures:
    from mtzrf.catalog.figures.matching import PER_PAGE, matches_figure, review_figure

    yield "matches.png", lambda: matches_figure(found.events, found.rejected, found.scans)
    remaining = iter(review)
    for number, page in enumerate(iter(lambda: list(islice(remaining, PER_PAGE)), []), 1):
        yield f"review/page_{number:03}.png", partial(review_figure, page)


def _lines(found: Matches) -> Iterator[str]:
    events, reasons = found.events, found.rejected["reason"].value_counts()
    yield (
        f"Detections: {len(events):,}, of which {(events['catalog_id'] == '').sum():,} are new. "
        f"Events used as templates: {found.templates['used'].sum():,}. "
        f"Hours scanned: {found.scans['scanned_s'].sum() / 3600:,.2f}."
    )
    counts = {
        "Arrivals picked, in picks.csv": (found.picks["probability"] > 0).sum(),
        "Flagged as the waves of distant earthquakes": events["distant"].sum(),
        "Groups of repeaters": events["repeater_group"].nunique(),
        "Matches left out as chance, in rejected.csv": reasons.get(CHANCE),
        "Matches left out as other stations do not agree, in rejected.csv": reasons.get(UNCONFIRMED),
        "Matches left out as too close to a better one, in rejected.csv": reasons.get(TOO_CLOSE),
    }
    yield from (f"{what}: {number:,}." for what, number in counts.items() if number)
    if rates := events.attrs.get("discriminant"):
        yield (
            f"Reliable: {events['reliable'].sum():,}. Among the {rates['n_trained']:,} detections in the reviewed "
            f"time, the discriminant misses {rates['missed']:.0%} of the reliable, and {rates['spurious']:.0%} "
            "of what it keeps is spurious."
        )
