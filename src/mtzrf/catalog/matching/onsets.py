"""Pick a detection's arrivals by correlation with its template's, so that it can be located on its own."""

import numpy as np

from mtzrf.catalog.matching.correlation import Correlators
from mtzrf.catalog.matching.measures import Alignment, correlations_near
from mtzrf.catalog.matching.settings import MatchSettings
from mtzrf.catalog.matching.windows import Template, both_arrivals
from mtzrf.catalog.relocation.correlation import cosine_peak
from mtzrf.catalog.tables import Floats
from mtzrf.records.continuous import station_of
from mtzrf.workflow.kernels import kernel

# In the band's longest periods, of 0.5 s by default: the stretch before and after an arrival, and the largest lag.
_BEFORE, _AFTER, _LARGEST_LAG = 0.5, 2.5, 0.5
_P_SHARE = 0.85  # of the way to S, where P's stretch ends, or the larger S would give P its time
_MARGIN = 0.1  # by which the peak must beat the next, a cycle away; it must also beat the deepest trough


def picked_arrivals(template: Template) -> list[tuple[str, str]]:
    """Station and phase, in the order of `measure_picks`."""
    return [(station, phase) for station, picked in template.arrivals.items() for phase in picked]


def measure_picks(
    template: Template, found: Alignment, records: Correlators, at: int, settings: MatchSettings
) -> Floats:
    """For each of the template's picks, the delay of the detection's in seconds and their correlation; or two zeros.

    A delay counts from where the match as a whole puts the arrival. The two horizontals are averaged.
    """
    period_s, rows = 1 / settings.band_hz[0], {name: n for n, name in enumerate(picked_arrivals(template))}
    onset, reach = settings.count(settings.lead_s), settings.count(_LARGEST_LAG * period_s) + 1
    first = max(onset - settings.count(_BEFORE * period_s), 0)
    sums, counts = np.zeros((len(rows), 2 * reach + 1)), np.zeros(len(rows))
    for window in found.windows:
        station, after_s = station_of(window.channel), _AFTER * period_s
        if (row := rows.get((station, window.phase))) is None:
            continue
        if window.phase == "P":
            times_s = both_arrivals(template.time_s, template.arrivals[station])
            after_s = min(after_s, max(_P_SHARE * (times_s["S"] - times_s["P"]), period_s / 2))
        part = window.samples[first : onset + settings.count(after_s)]
        sums[row] += correlations_near(
            records[window.channel].samples, part, at + window.offset + first, reach
        )
        counts[row] += 1
    picks = np.zeros((len(rows), 2))
    for row in np.flatnonzero(counts).tolist():
        place, height = _sure_peak(sums[row] / counts[row])
        if height >= settings.pick_correlation:
            picks[row] = (place - reach - found.lag) / settings.rate_hz, min(height, 1.0)
    return picks


@kernel()
def _sure_peak(values: Floats) -> tuple[float, float]:
    """Its place in samples and its height, which is 0 if it has a rival. A peak at an end lies beyond it."""
    place, height, rival = 0.0, 0.0, max(values[0], values[-1])
    for n in range(1, len(values) - 1):
        rival = max(rival, -values[n] - _MARGIN)
        if values[n - 1] < values[n] >= values[n + 1]:
            fraction, crest = cosine_peak(values[n - 1], values[n], values[n + 1])
            rival = max(rival, min(crest, height))
            if crest > height:
                place, height = n + fraction, crest
    return place, height if height >= rival + _MARGIN else 0.0
