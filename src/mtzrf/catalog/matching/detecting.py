"""From known events and records to templates, and from those to a catalog of detections."""

import logging
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from mtzrf.catalog.matching import flags, stacking
from mtzrf.catalog.matching.flags import discriminate
from mtzrf.catalog.matching.onsets import picked_arrivals
from mtzrf.catalog.matching.scanning import scan
from mtzrf.catalog.matching.settings import MatchSettings
from mtzrf.catalog.matching.stacking import stack_templates
from mtzrf.catalog.matching.templates import cut_templates, picked_events, without_redundant
from mtzrf.catalog.matching.windows import Template, both_arrivals
from mtzrf.catalog.tables import (
    NOT_LISTED,
    PICKS,
    PLACE,
    at_listed_stations,
    find_stations,
    nearest_in_time,
    seconds,
    timestamps,
)
from mtzrf.catalog.work import Work
from mtzrf.earth.geodesy import arc_km
from mtzrf.errors import InputError
from mtzrf.formats.metadata import Channel
from mtzrf.records.continuous import Waveforms, station_of
from mtzrf.records.notices import some

logger = logging.getLogger(__name__)


_SAME_EVENT_S = 1.0  # a detection this near a listed origin time is that event
# A distant earthquake's waves match weakly. A match is not doubted once it is this many times its threshold.
_BEYOND_DOUBT = 2.0

_REMEDIES = {
    "no picks": "give the picks the event_id of their events",
    "no records": "give records of the events themselves, with --templates if they are not among those scanned",
    "gap": "shorten s_window_s under [match]",
    "low signal-to-noise": "check the picks, or change band_hz, min_snr or min_channels under [match]",
    "pulses": "their windows hold an instrument's pulses, so give picks at other stations",
    "too few channels": "give picks at more stations, or lower min_channels under [match]",
}


class Matches(NamedTuple):
    """The detected ``events`` and their ``picks``; what became of the ``templates``; the matches ``rejected``, each
    with its reason; and the ``scans``, which tell when the records could be searched."""

    events: pd.DataFrame
    picks: pd.DataFrame
    templates: pd.DataFrame
    rejected: pd.DataFrame
    scans: pd.DataFrame


def detect(
    records: Waveforms,
    events: pd.DataFrame,
    picks: pd.DataFrame,
    settings: MatchSettings,
    work: Work,
    *,
    template_records: Waveforms | None = None,
    stations: pd.DataFrame | None = None,
    distant: pd.DataFrame | None = None,
    reviewed: pd.DataFrame | None = None,
) -> tuple[Matches, list[Template]]:
    """And the templates. Where there is a discriminant, ``events.attrs["discriminant"]`` has its rates."""
    if reviewed is not None and settings.preset != "stacked":
        raise InputError(
            "Reviewed picks train the discriminant of a stacked template; choose the preset stacked"
        )
    if distant is not None and stations is None and events["latitude"].isna().all():
        raise InputError(
            "Distant earthquakes cannot be timed, since no event has a place; give the stations too"
        )
    records, sources, candidates, templates = choose_templates(
        records, template_records or records, events, picks, settings, work
    )
    if reviewed is not None:
        reviewed = at_listed_stations(reviewed, records.stations, "reviewed picks")[0]
    matches, rejected, chunks = scan(records, templates, settings, work)
    _tell_of_records(chunks)
    known = events.set_index("event_id")
    names = np.array([template.name for template in templates], object)
    if settings.preset == "stacked":
        members = [event for event in candidates if not event.reason]
        places = _central_place(known.loc[[event.name for event in members]]).iloc[[0] * len(matches)]
        sizes = _stacked_sizes(matches, templates[0], members, known, sources, stations, settings)
    else:
        places = known.loc[names[matches["template"]]]
        ratio = matches["amplitude_ratio"].to_numpy()
        sizes = {"magnitude": places["magnitude"].to_numpy() + np.log10(ratio), "amplitude_ratio": ratio}
    listed = nearest_in_time(matches["time_s"].to_numpy(), seconds(events["time"]), _SAME_EVENT_S)
    repeats = [[int(number) for number in text.split()] for text in matches["repeats"]]
    found = pd.DataFrame(
        {
            "event_id": pd.Series([f"m{n + 1:06}" for n in range(len(matches))], dtype=str),
            "time": timestamps(matches["time_s"]),
            **{name: places[name].to_numpy() for name in PLACE},
            "magnitude": sizes.pop("magnitude"),
            **_quality(matches, names),
            **sizes,
            "catalog_id": np.append(events["event_id"].to_numpy(object), "")[listed],
            "repeater_group": flags.repeater_groups(repeats, len(templates)),
        }
    )
    found = found.assign(**_distant_flags(found, matches, templates, records, stations, distant, settings))
    if reviewed is not None and (rule := discriminate(matches, reviewed)):
        found = found.assign(discriminant=rule.score, reliable=rule.score >= 0)
        found.attrs["discriminant"] = {name: getattr(rule, name) for name in rule._fields[1:]}
    scans = pd.DataFrame({"start": timestamps(chunks.pop("time_s")), "end": timestamps(chunks.pop("end_s"))})
    tables = Matches(
        found,
        _picks(found, matches, templates, settings),
        _templates(candidates, Counter(found["template_id"])),
        pd.DataFrame(
            {"time": timestamps(rejected["time_s"]), **_quality(rejected, names), "reason": rejected["kind"]}
        ),
        scans.join(chunks),
    )
    return tables, templates


def _tell_of_records(chunks: pd.DataFrame) -> None:
    if n_glitches := chunks["n_glitches"].sum():
        logger.warning("Spikes and steps were taken out of the records: %s", f"{n_glitches:,}")
    if len(idle := chunks[chunks["n_templates"] == 0]):
        logger.warning(
            "No template has enough channels with records in %s of %s chunks, the first from %s",
            *(f"{len(idle):,}", f"{len(chunks):,}", f"{timestamps(idle['time_s'])[0]:%Y-%m-%d %H:%M}"),
        )


def _quality(matches: pd.DataFrame, names: np.ndarray) -> dict[str, object]:
    measured = {
        name: matches[name]
        for name in ("correlation", "threshold", "significance", "n_channels", "n_agreeing", "n_stations")
    }
    return {"template_id": names[matches["template"]], **measured}


def _central_place(places: pd.DataFrame) -> pd.DataFrame:
    """One row of medians, also across the dateline."""
    longitude = places["longitude"].dropna()
    first = longitude.iloc[0] if len(longitude) else 0.0
    middle = (first + ((longitude - first + 180) % 360 - 180).median() + 180) % 360 - 180
    return places.reindex(columns=PLACE).median().to_frame().T.assign(longitude=middle)


def _stacked_sizes(
    matches: pd.DataFrame,
    stack: Template,
    members: Sequence[Template],
    known: pd.DataFrame,
    records: Waveforms,
    stations: pd.DataFrame | None,
    settings: MatchSettings,
) -> dict[str, np.ndarray]:
    """Distances and magnitudes, calibrated on the events in the stack."""
    [station] = stack.arrivals
    known = known.loc[[event.name for event in members]]
    arrivals = [both_arrivals(event.time_s, event.arrivals[station]) for event in members]
    delay_s = np.array([times["S"] - times["P"] for times in arrivals])
    speed_km_s = settings.s_minus_p_km_s
    if stations is not None and (row := find_stations([station], list(stations["station"]))[0]) != NOT_LISTED:
        site = stations.iloc[row]
        across_km = arc_km(known["latitude"], known["longitude"], site.latitude, site.longitude)
        direct_km = np.asarray(
            np.hypot(across_km, known["depth_km"] + np.nan_to_num(site.elevation_m) / 1000)
        )
        if (usable := np.isfinite(direct_km) & (delay_s > 0)).any():
            speed_km_s = float(np.median(direct_km[usable] / delay_s[usable]))
    amplitudes = [stacking.peak_amplitude(records, stack, times["S"], settings) for times in arrivals]
    known = known.assign(amplitude=amplitudes, distance_km=speed_km_s * delay_s)
    s_minus_p_s, amplitude = (matches["s_s"] - matches["p_s"]).to_numpy(), matches["amplitude"].to_numpy()
    return {
        "magnitude": stacking.calibrated_magnitudes(known, amplitude, speed_km_s * s_minus_p_s),
        "amplitude": amplitude,
        "s_minus_p_s": s_minus_p_s,
        "distance_km": speed_km_s * s_minus_p_s,
    }


def _distant_flags(
    found: pd.DataFrame,
    matches: pd.DataFrame,
    templates: Sequence[Template],
    records: Waveforms,
    stations: pd.DataFrame | None,
    distant: pd.DataFrame | None,
    settings: MatchSettings,
) -> dict[str, object]:
    weak = (found["correlation"] < _BEYOND_DOUBT * found["threshold"]).to_numpy()
    if distant is None:
        return {"distant": weak & matches["long_lasting"]}
    places = found[PLACE]
    if stations is not None:
        rows = find_stations(records.stations, list(stations["station"]))
        places = places.fillna(_central_place(stations.iloc[rows[rows != NOT_LISTED]]).iloc[0])
    extents = np.array([(t.start_s - t.time_s, t.span / settings.rate_hz) for t in templates])
    delay_s, span_s = extents[matches["template"]].T
    start_s = matches["time_s"].to_numpy() + delay_s
    north, east = (places[name].to_numpy()[weak] for name in ("latitude", "longitude"))
    causes = np.full(len(found), "", object)
    causes[weak] = flags.passing_earthquakes(start_s[weak], (start_s + span_s)[weak], north, east, distant)
    return {"distant": weak & matches["long_lasting"] | (causes != ""), "distant_id": causes}


def _picks(
    found: pd.DataFrame, matches: pd.DataFrame, templates: Sequence[Template], settings: MatchSettings
) -> pd.DataFrame:
    """By correlation; an arrival that it does not fix is the template's, with no probability. A stack's are by AIC."""
    table = matches.assign(event_id=found["event_id"], probability=found["correlation"])
    if settings.preset == "stacked":
        [station] = templates[0].arrivals
        picks = pd.concat(table.assign(station=station, phase=p, time=table[f"{p.lower()}_s"]) for p in "PS")
    else:
        travel = [
            (number, station, phase, template.arrivals[station][phase] - template.time_s)
            for number, template in enumerate(templates)
            for station, phase in picked_arrivals(template)
        ]
        picks = table[["event_id", "template", "time_s"]].merge(
            pd.DataFrame(travel, columns=["template", "station", "phase", "travel_s"]), how="left"
        )
        delay_s, picks["probability"] = np.array(" ".join(table["picks"]).split(), float).reshape(-1, 2).T
        picks["time"] = picks["time_s"] + picks["travel_s"] + delay_s
    picks = picks.dropna(subset="time").sort_values("time", kind="stable", ignore_index=True)
    return picks.assign(time=timestamps(picks["time"]))[list(PICKS)]


def _templates(candidates: Sequence[Template], detections: Counter[str]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "template_id": [event.name for event in candidates],
            "time": timestamps([event.time_s for event in candidates]),
            "n_channels": [event.n_channels for event in candidates],
            "snr": [event.snr for event in candidates],
            "n_pulses": [len(event.pulsing) for event in candidates],
            "n_detections": [detections[event.name] for event in candidates],
            "used": [not event.reason for event in candidates],
            "reason": [event.reason + f" with {event.like}" * bool(event.like) for event in candidates],
        }
    )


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
    if pulsing := [channel.seed_id for candidate in candidates for channel in candidate.pulsing]:
        logger.warning(
            "Windows that hold an instrument's pulse are left out of the templates: %s, of %s",
            *(f"{len(pulsing):,}", some(sorted(set(pulsing)))),
        )
    reasons = Counter(candidate.reason for candidate in candidates if candidate.reason)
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
