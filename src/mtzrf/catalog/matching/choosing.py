"""Which channels are scanned, and with which templates."""

import logging
from collections import Counter
from typing import NamedTuple

import numpy as np
import pandas as pd

from mtzrf.catalog.matching.settings import MatchSettings
from mtzrf.catalog.matching.stacking import stack_templates
from mtzrf.catalog.matching.templates import Template, cut_templates, picked_events, without_redundant
from mtzrf.catalog.tables import NOT_LISTED, at_listed_stations, find_stations
from mtzrf.catalog.work import Work
from mtzrf.errors import InputError
from mtzrf.formats.metadata import Channel
from mtzrf.records.continuous import Waveforms, station_of
from mtzrf.records.notices import some

logger = logging.getLogger(__name__)

_REMEDIES = {
    "no picks": "give the picks the event_id of their events",
    "no records": "give records of the events themselves, with --templates if they are not among those scanned",
    "gap": "shorten s_window_s under [match]",
    "low signal-to-noise": "check the picks, or change band_hz, min_snr or min_channels under [match]",
    "too few channels": "give picks at more stations, or lower min_channels under [match]",
}


class Choice(NamedTuple):
    """The ``records`` to scan, the ``sources`` of the templates, every event as a candidate, and the templates."""

    records: Waveforms
    sources: Waveforms
    candidates: list[Template]
    templates: list[Template]


def choose_templates(
    records: Waveforms,
    sources: Waveforms,
    events: pd.DataFrame,
    picks: pd.DataFrame,
    settings: MatchSettings,
    work: Work,
) -> Choice:
    channels = _shared_channels(records, sources, settings)
    picks = _picks_to_use(picks, events, sorted({station_of(channel) for channel in channels}), settings)
    picked = set(picks["station"])
    channels = {channel for channel in channels if station_of(channel) in picked}
    records, sources = (w.without(set(w.channels()) - channels) for w in (records, sources))
    candidates = cut_templates(sources, picked_events(events, picks), settings, work)
    if settings.preset == "stacked":
        stack, candidates = stack_templates(sources, candidates, settings)
        templates = [stack] if stack else []
    else:
        candidates = without_redundant(candidates, settings.redundant_correlation)
        templates = [candidate for candidate in candidates if not candidate.reason]
    reasons = Counter(candidate.reason.partition(" with ")[0] for candidate in candidates if candidate.reason)
    counts = ", ".join(f"{reason}: {count:,}" for reason, count in reasons.most_common())
    if not templates:
        raise InputError(f"No event makes a template ({counts}); {_REMEDIES[reasons.most_common(1)[0][0]]}")
    if reasons:
        logger.warning(
            "%s of %s events make no template (%s)", f"{reasons.total():,}", f"{len(events):,}", counts
        )
    return Choice(records, sources, candidates, templates)


def _shared_channels(records: Waveforms, sources: Waveforms, settings: MatchSettings) -> set[Channel]:
    """A template serves only on the channel that recorded it: another has another gain and orientation."""
    shared = set(records.channels()) & set(sources.channels())
    if not shared:
        ours, theirs = (
            some([f"{station_of(c)}.{c.location}.{c.code}" for c in w.channels()]) for w in (sources, records)
        )
        raise InputError(
            f"The templates' records have {ours}, and those to scan {theirs}; name the channels alike"
        )
    usable = {
        channel
        for channel in shared
        if channel.records_ground_motion
        and min(records.rate_hz(channel), sources.rate_hz(channel)) > 2.5 * settings.band_hz[0]
    }
    if not usable:
        raise InputError(
            f"No seismometer's channel is sampled fast enough for {settings.band_hz[0]:g} Hz; "
            "lower band_hz under [match]"
        )
    return usable


def _picks_to_use(
    picks: pd.DataFrame, events: pd.DataFrame, recorded: list[str], settings: MatchSettings
) -> pd.DataFrame:
    """With their stations named as in the records."""
    listed = picks["event_id"].isin(events["event_id"])
    if not listed.any():
        raise InputError(
            f"No pick belongs to a listed event: the picks have {some(sorted(set(picks['event_id'])))}, and the "
            f"events {some(list(events['event_id']))}; give both the same event_id"
        )
    picks, position = at_listed_stations(picks[listed], recorded)
    picks = picks.assign(station=np.array(recorded, object)[position])
    if settings.only_stations:
        picked = sorted(set(picks["station"]))
        wanted = find_stations(settings.only_stations, picked)
        if (wanted == NOT_LISTED).any():
            name = settings.only_stations[int(np.argmax(wanted == NOT_LISTED))]
            raise InputError(f"The station {name} has no picks with records; choose from {some(picked)}")
        picks = picks[picks["station"].isin([picked[n] for n in wanted])]
    if settings.one_station and picks["station"].nunique() > 1:
        # Of stations with as many picks, the one that the waves reach first.
        merit = picks.groupby("station")["time"].agg(["size", "mean"])
        station = merit.sort_values(["size", "mean"], ascending=[False, True]).index[0]
        logger.warning(
            "The preset %s uses one station, and takes %s; --station names another", settings.preset, station
        )
        picks = picks[picks["station"] == station]
    return picks
