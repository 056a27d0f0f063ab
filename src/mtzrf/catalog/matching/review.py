"""The records of the detections that most need a look, beside their templates."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from mtzrf.catalog.matching.samples import Excerpt
from mtzrf.catalog.matching.settings import MatchSettings
from mtzrf.catalog.matching.windows import Template
from mtzrf.catalog.tables import Floats, Singles, seconds
from mtzrf.records.continuous import Waveforms, station_of

_AROUND_S = 2.0
_MOST_WINDOWS = 24  # as many as can be read on a page


class Comparison(NamedTuple):
    """One window. Times are from the detection's origin; ``pick_s`` is NaN unless it was measured."""

    label: str
    times_s: Floats
    record: Singles
    template_times_s: Floats
    template: Singles
    pick_s: float


def comparisons(
    records: Waveforms,
    templates: Sequence[Template],
    events: pd.DataFrame,
    picks: pd.DataFrame,
    settings: MatchSettings,
) -> Iterator[tuple[pd.Series, list[Comparison]]]:
    """The new detections of least significance, each with its clearest windows in order of arrival."""
    named = {template.name: template for template in templates}
    weakest = events[events["catalog_id"] == ""].nsmallest(settings.review, "significance")
    for (_, event), origin_s in zip(weakest.iterrows(), seconds(weakest["time"]), strict=True):
        template = named[event["template_id"]]
        own = picks[(picks["event_id"] == event["event_id"]) & (picks["probability"] > 0)]
        picked_s = pd.Series(seconds(own["time"]) - origin_s, [own["station"], own["phase"]])
        first_s, span_s = template.start_s - template.time_s, template.span / settings.rate_hz
        start_s = origin_s + first_s
        excerpt = Excerpt(records, start_s - _AROUND_S, start_s + span_s + _AROUND_S, settings)
        times_s = excerpt.start_s - origin_s + np.arange(excerpt.count) / settings.rate_hz
        recorded = [w for w in template.windows if w.channel in records.channels(station_of(w.channel))]
        clearest = sorted(recorded, key=lambda w: -np.nan_to_num(w.snr))[:_MOST_WINDOWS]
        rows = [
            Comparison(
                f"{w.channel.station} {w.channel.code}",
                times_s,
                excerpt.read(w.channel),
                first_s + (w.offset + np.arange(len(w.samples))) / settings.rate_hz,
                w.samples,
                picked_s.get((station_of(w.channel), w.phase), np.nan),
            )
            for w in sorted(clearest, key=lambda w: (w.quiet, w.channel.station, w.offset))
        ]
        yield event, rows
