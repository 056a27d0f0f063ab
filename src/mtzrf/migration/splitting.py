"""Which splitting each station's records are corrected for: a table's, the array's, its own, or none."""

import logging
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mtzrf.earth import Profile, converted_rays
from mtzrf.migration.harmonics import USUAL_SD_S, Conversions, Measurement
from mtzrf.migration.moveout import DEPTH_KM, DepthTraces
from mtzrf.migration.settings import StackSettings
from mtzrf.migration.weights import weigh
from mtzrf.receiver import BROADEST
from mtzrf.receiver.splitting import LEAST_DELAY_S, StationSplitting, from_table

logger = logging.getLogger(__name__)

Splittings = Mapping[str, StationSplitting]

CORRECTED, BY_STATION, FROM_TABLE = "corrected", "corrected by station", "from table"
NOT_SIGNIFICANT, NOT_MEASURED = "not significant", "not measured"

AZIMUTH_DEG = np.arange(7.5, 360, 15)  # the middles of bins over which a harmonic loses 1%

# Of each part of a station's splitting: our judgement of how far the mean of SKS is from what a conversion meets.
_TABLE_SD_S = 0.3
# The evidence for which stations are fitted singly. Noise reaches the first in one array of 700. Where the array is
# known to be split, they are likely to differ, and those that do not are hardly moved from their mean.
DIFFER_SD, _DIFFER_IF_SPLIT_SD = 3.0, 1.0


class Splitting(NamedTuple):
    """What was found of some records' splitting."""

    verdict: str
    stations: Splittings
    """Those whose records are corrected."""
    remaining: Measurement
    """What the correction may have left."""
    by_azimuth: NDArray[np.float64]
    """[R, T or their weight; `AZIMUTH_DEG`; depth]: sums of the traces as they were before it."""
    refuses_table: bool

    def by_record(self, records: pd.DataFrame) -> tuple[NDArray[np.complex128], NDArray[np.float64]]:
        """The two parts of each record's `StationSplitting`."""
        code, names = pd.factorize(records["station"])
        vector_s, sharpening_s2 = np.array([self.stations.get(name, StationSplitting()) for name in names])[
            code
        ].T
        return vector_s, sharpening_s2.real


def find_splitting(
    migrate: Callable[[Splittings], DepthTraces], settings: StackSettings, reference: Profile
) -> tuple[Splitting, DepthTraces, NDArray[np.float64]]:
    """The splitting, and the traces and their weights once it is out. With none, `migrate` is called only once."""
    depth = migrate({})
    weight, records = weigh(depth, settings), depth.records
    delay_s = converted_rays(reference, float(records["distance_deg"].median()), 0.0, DEPTH_KM)[0][0]

    def conversions(among: NDArray[np.bool_] | bool) -> Conversions:
        return Conversions(depth, weight * among, delay_s, settings.high_hz[BROADEST])

    def correct(found: Splittings) -> dict[str, StationSplitting]:
        nonlocal depth, weight
        if found := {name: one for name, one in found.items() if one.vector_s}:
            depth = migrate(found)
            weight = weigh(depth, settings)
        return dict(found)

    given = _given(settings.splitting.table, records)
    contradiction = (
        _against(given, conversions(records["station"].isin(given).to_numpy()), records) if given else None
    )
    if refuses_table := bool(contradiction and settings.splitting.estimate):
        given, contradiction = {}, None
    is_open = ~records["station"].isin(given).to_numpy()
    to_measure = is_open & settings.splitting.estimate
    by_azimuth, raw = _by_azimuth(depth, weight), conversions(to_measure)
    measured = raw.measure()
    shared = StationSplitting(measured.vector_s * measured.is_significant)
    stations = correct(dict.fromkeys(records["station"][to_measure], shared) | given)
    verdict = CORRECTED if shared.vector_s else NOT_SIGNIFICANT if raw.is_measurable else NOT_MEASURED
    needed_sd = _DIFFER_IF_SPLIT_SD if shared.vector_s else DIFFER_SD
    if (conversions(to_measure) if stations else raw).by_station_sd() >= needed_sd:
        own = raw.by_station()
        if np.mean([abs(one.vector_s - shared.vector_s) ** 2 for one in own.values()]) >= LEAST_DELAY_S**2:
            verdict, stations = BY_STATION, correct(own | given)
    if weight @ ~is_open > weight @ is_open or (given and verdict in (NOT_SIGNIFICANT, NOT_MEASURED)):
        verdict = FROM_TABLE

    if contradiction:
        remaining = contradiction
    elif given or verdict == BY_STATION:
        variance = np.average(np.where(is_open, USUAL_SD_S, _TABLE_SD_S) ** 2, weights=weight + 1e-300)
        remaining = conversions(True).measure(float(np.sqrt(variance)))
    elif verdict == CORRECTED:
        remaining = Measurement(0j, measured.draws_s - measured.vector_s, 0.0)
    else:
        remaining = measured
    return Splitting(verdict, stations, remaining, by_azimuth, refuses_table), depth, weight


def _given(table: str, records: pd.DataFrame) -> dict[str, StationSplitting]:
    if not table:
        return {}
    stations = records.drop_duplicates("station")[["station", "station_latitude", "station_longitude"]]
    given = from_table(table, {name: place for name, *place in stations.itertuples(index=False)})
    if absent := sorted(set(stations["station"]) - set(given)):
        names = ", ".join(absent[:5]) + ", …" * (len(absent) > 5)
        logger.warning(
            "%s: has no result for %d of %d stations: %s.",
            Path(table).name,
            len(absent),
            len(stations),
            names,
        )
    return given


def _against(given: Splittings, conversions: Conversions, records: pd.DataFrame) -> Measurement | None:
    """What its stations' records show beyond a table, if that is more than the errors of both and its own spread."""
    if not (found := conversions.measure()).is_significant:
        return None
    vector_s = np.array([given.get(name, StationSplitting()).vector_s for name in records["station"]])
    mean_s = np.average(vector_s, weights=conversions.weight)
    spread_s = np.sqrt(np.average(abs(vector_s - mean_s) ** 2, weights=conversions.weight))
    if abs(found.vector_s - mean_s) <= 2 * np.hypot(_TABLE_SD_S, found.draws_s.std()) + spread_s:
        return None
    return found._replace(vector_s=found.vector_s - mean_s, draws_s=found.draws_s - mean_s)


def _by_azimuth(depth: DepthTraces, weight: NDArray[np.float64]) -> NDArray[np.float64]:
    nearest = (depth.records["back_azimuth_deg"].to_numpy() // 15).astype(np.intp) % len(AZIMUTH_DEG)
    parts = depth.traces, depth.transverse, depth.mask
    return np.array([depth.sums(traces, weight, nearest, len(AZIMUTH_DEG)) for traces in parts])
