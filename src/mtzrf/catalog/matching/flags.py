"""Which detections may be the waves of distant earthquakes, which repeat one another, and which are reliable."""

import logging
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import nnls

from mtzrf.catalog.tables import Floats, linked_groups, nearest_in_time, seconds
from mtzrf.earth.geodesy import RADIUS_KM, distance_deg

logger = logging.getLogger(__name__)

# The first P from a surface source in iasp91, to a few seconds: degrees, and seconds. Beyond 100° it is PKP.
_FIRST_P = (0, 1.5, 15, 20, 30, 60, 90, 100, 110, 180), (0, 28, 213, 274, 370, 608, 781, 827, 1114, 1212)
_NEAREST_KM, _REGIONAL_KM = 30.0, 1500.0  # a nearer event is a local one; from farther there is no Lg
_SLOWEST_KM_S = 3.0  # the end of Lg
_CODA_S, _TELESEISMIC_CODA_S = 10.0, 60.0  # in which waves are still strong enough to match
_LONGEST_S = 1400.0  # after an origin, to beyond the latest PKP and its coda


_AGREEMENT_S = 0.3  # within which an automatic pick is the reviewed one
_FEWEST = 5  # of each kind, to fit four weights
# The rates of van der Elst and others (2013).
_MOST_SPURIOUS, _MOST_MISSED = 0.07, 0.2


def passing_earthquakes(
    start_s: Floats, end_s: Floats, latitude: Floats, longitude: Floats, distant: pd.DataFrame
) -> list[str]:
    """For each detection, the ``event_id`` of the largest earthquake whose short waves were passing, or "".

    Within 1,500 km those are all from P to the coda of Lg. From farther only P and its coda count, so that
    events which surface waves trigger are not flagged. An earthquake counts if it is over 30 km away and of a
    magnitude of at least ``2 log10(km) - 3``, or of none.
    """
    origin_s = seconds(distant["time"])
    columns = [distant[name].to_numpy() for name in ("event_id", "latitude", "longitude", "magnitude")]
    depth_km = distant["depth_km"].fillna(0).clip(lower=0).to_numpy()
    found = []
    for begin_s, stop_s, *place in zip(start_s, end_s, latitude, longitude, strict=True):
        recent = slice(*np.searchsorted(origin_s, [begin_s - _LONGEST_S, stop_s]))
        names, north, east, magnitude = (column[recent] for column in columns)
        degrees = distance_deg(north, east, *place)
        km, p_s = RADIUS_KM * np.radians(degrees), np.interp(degrees, *_FIRST_P)
        last_s = np.where(
            km < _REGIONAL_KM,
            np.hypot(km, depth_km[recent]) / _SLOWEST_KM_S + _CODA_S,
            p_s + _TELESEISMIC_CODA_S,
        )
        # From depth, P comes sooner by up to a second in every 8 km.
        passing = (origin_s[recent] + 0.97 * p_s - depth_km[recent] / 8 <= stop_s) & (
            origin_s[recent] + last_s >= begin_s
        )
        passing &= (km > _NEAREST_KM) & ~(magnitude < 2 * np.log10(np.maximum(km, 1)) - 3)
        sizes = np.where(passing, np.nan_to_num(magnitude, nan=-9), -np.inf)
        found.append(str(names[sizes.argmax()]) if passing.any() else "")
    return found


def repeater_groups(repeats: Sequence[Sequence[int]], n_templates: int) -> pd.api.extensions.ExtensionArray:
    """Detections that repeat one template are a group, and groups that share a detection are one.

    ``repeats`` has the templates of each detection. Groups are numbered from 1, in order of their first member.
    """
    links = [(n, len(repeats) + template) for n, templates in enumerate(repeats) for template in templates]
    ends = np.array(links, int).reshape(-1, 2).T
    labels = linked_groups(ends[0], ends[1], len(repeats) + n_templates)[: len(repeats)]
    grouped = np.bincount(labels, minlength=1)[labels] > 1
    numbers = np.full(len(labels), np.nan)
    numbers[grouped] = pd.factorize(labels[grouped])[0] + 1
    return pd.array(numbers, "Int64")


class Discriminant(NamedTuple):
    """A ``score`` of 0 or more is reliable. The rates are those among the detections that it was trained on."""

    score: Floats
    n_trained: int
    spurious: float
    missed: float


def discriminate(matches: pd.DataFrame, reviewed: pd.DataFrame) -> Discriminant | None:
    """Tell reliable automatic picks from spurious ones, by a linear discriminant trained on reviewed picks.

    ``reviewed`` has the picks of every real event at the station, from its first pick to its last.
    A detection in that time is reliable if its picks agree with those. The cut keeps as many of the reliable
    as it can while under 7% of what it keeps is spurious. With too few of either kind there is no discriminant.
    """
    features = np.column_stack(
        [
            *(np.log1p(matches[name]) for name in ("p_gain", "s_gain")),
            -matches["s_shift_s"].abs().fillna(1.0),
            matches["correlation"],
        ]
    )
    reviewed_s, time_s = seconds(reviewed["time"]), matches["s_s"].fillna(matches["time_s"]).to_numpy()
    trained = (time_s >= reviewed_s.min() - _AGREEMENT_S) & (time_s <= reviewed_s.max() + _AGREEMENT_S)
    agrees = np.ones(len(matches), bool)
    for phase in set(reviewed["phase"]):
        ours_s = matches[f"{phase.lower()}_s"].to_numpy()
        agrees &= nearest_in_time(ours_s, reviewed_s[reviewed["phase"] == phase], _AGREEMENT_S) >= 0
    good, bad = features[trained & agrees], features[trained & ~agrees]
    if min(len(good), len(bad)) < _FEWEST:
        logger.warning(
            "No discriminant is trained: the reviewed time holds %d detections that agree with its picks and %d "
            "that do not, and %d of each are needed; review a longer time",
            *(len(good), len(bad), _FEWEST),
        )
        return None
    # Fisher's discriminant is the least-squares fit to the labels. No weight may be negative, or else noise,
    # unlike anything in the training, could score well for its very weakness.
    centred = features[trained] - features[trained].mean(axis=0)
    score = features @ nnls(centred, agrees[trained] - agrees[trained].mean())[0]
    order = np.argsort(-score[trained], kind="stable")
    ranked, is_good = score[trained][order], agrees[trained][order]
    spurious = np.cumsum(~is_good) / np.arange(1, len(ranked) + 1)
    allowed = np.flatnonzero(is_good & (spurious < _MOST_SPURIOUS))
    last = int(allowed[-1] if len(allowed) else np.where(is_good, spurious, np.inf).argmin())
    missed = 1 - is_good[: last + 1].sum() / len(good)
    if missed >= _MOST_MISSED or spurious[last] >= _MOST_SPURIOUS:
        logger.warning(
            "The discriminant separates poorly: it misses %.0f%% of the reliable detections, and %.0f%% of those "
            "it keeps are spurious. Check that every real event in the reviewed time has its picks",
            *(100 * missed, 100 * spurious[last]),
        )
    return Discriminant(score - ranked[last : last + 2].mean(), len(ranked), spurious[last], missed)
