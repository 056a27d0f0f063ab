"""Decide which station belongs to which array, and give the arrays names that say where they are, and that last."""

import logging
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from functools import partial
from itertools import count
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mtzrf.arrays.geometry import aperture_km, fewest_clusters, k_means, separate_groups, unit_vectors
from mtzrf.arrays.settings import ArraySettings
from mtzrf.arrays.splitting import COMPARED, TOO_SMALL, Trial, is_too_large
from mtzrf.earth import centre

logger = logging.getLogger(__name__)

Trials = Callable[[list[pd.DataFrame]], Iterable[list[Trial]]]
"""What `split_by_trials` gives for each of some tables of stations. Where it is done is the caller's affair."""

_MEMBER_COLUMNS = ["station", "array", "latitude", "longitude", "n_rf", "reason"]
_NUMBERS = ["aperture_km", "gap_km", "correlation", "raw_correlation", "lag_km", "p_value"]
_CUT = ["cut_latitude", "cut_longitude", "cut_strike_deg"]
_DECISION_COLUMNS = ["network", "rule", "outcome", "arrays", "n_stations", "n_rf", *_NUMBERS, *_CUT]

_STEPS_DEG = (5, 1)  # to which the place in a name is rounded
_MOST_OF_A_NETWORK = 0.75  # so that a few remote stations do not rename the rest
_PLACE = r"-\d\d[NS]\d{3}[EW](-\d+)?"


class Assembly(NamedTuple):
    """A row for each station that has an array, and one for each decision in the order taken."""

    members: pd.DataFrame
    decisions: pd.DataFrame
    stacks: NDArray[np.float64]
    """[decision, side, depth] of the trial stacks; NaN for a decision that had none."""


class Part(NamedTuple):
    """Some stations on their way to being an array."""

    network: str
    """Or the pool."""
    stations: pd.DataFrame
    above_slab: bool = False
    is_cut: bool = False
    """Whether it is a cluster or one side of a split."""

    @property
    def stem(self) -> str:
        return f"{self.network}-SLAB" if self.above_slab else self.network


def station_table(records: pd.DataFrame) -> pd.DataFrame:
    """A row for each station: its network, its position and its number of receiver functions."""
    return records.groupby("station", as_index=False).agg(
        network=("network", "first"),
        latitude=("station_latitude", "first"),
        longitude=("station_longitude", "first"),
        n_rf=("event", "size"),
    )


def one_array(records: pd.DataFrame) -> pd.DataFrame:
    """All stations as one array, named after their network if they share one: a row for each station."""
    return assemble(station_table(records), ArraySettings(one_array=True)).members


def assemble(
    stations: pd.DataFrame,
    settings: ArraySettings,
    *,
    seed: int = 0,
    trials: Trials | None = None,
    earlier: Mapping[str, str] | None = None,
) -> Assembly:
    """Put the stations of a `station_table` into arrays.

    The table may also have a `slab_depth_km` under each station, and the `array` that the user gave it with
    the `reason` ("" for none). Without `trials` no array is split. `earlier` is each station's array in the
    last run, whose names are kept where they still fit.
    """
    absent = {"array": "", "reason": "", "slab_depth_km": np.nan}
    stations = stations.assign(**{name: value for name, value in absent.items() if name not in stations})
    stations = stations.sort_values("station", ignore_index=True)
    work = _Work(stations, settings, seed)
    if settings.one_array and len(stations):
        networks = set(stations["network"])
        stations["array"] = name = (networks.pop() if len(networks) == 1 else "") or "ALL"
        stations["reason"] = "all stations form one array"
        work.note(name, "one_array", "all stations form one array", stations)
        return work.result()

    parts = list(work.by_network(work.unlisted()))
    for rule in (work.by_gaps, work.by_slab, work.by_clusters):
        parts = [smaller for part in parts for smaller in rule(part)]
    parts = list(work.by_trials(parts, trials))
    for part, name in zip(parts, _name_parts(parts, set(stations["array"]), earlier or {}), strict=True):
        stations.loc[part.stations.index, "array"] = name
    return work.result()


@dataclass
class _Work:
    """The rules, and the record of what they decided. Parts keep the index of `stations`."""

    stations: pd.DataFrame
    settings: ArraySettings
    seed: int
    notes: list[dict[str, Any]] = field(default_factory=list)

    def note(self, network: str, rule: str, outcome: str, stations: pd.DataFrame, **more: Any) -> None:
        sizes = {
            "n_stations": len(stations),
            "n_rf": stations["n_rf"].sum(),
            "aperture_km": aperture_km(stations),
        }
        self.notes.append(
            {"network": network, "rule": rule, "outcome": outcome, "rows": stations.index, **sizes, **more}
        )

    def explain(self, stations: pd.DataFrame, reason: str | pd.Series) -> None:
        so_far = self.stations.loc[stations.index, "reason"]
        self.stations.loc[stations.index, "reason"] = (so_far + "; " + reason).str.removeprefix("; ")

    def unlisted(self) -> pd.DataFrame:
        """Settle the user's own arrays, and give the stations that are left to the rules."""
        is_listed = self.stations["array"] != ""
        listed, others = self.stations[is_listed], self.stations[~is_listed]
        for name, stations in listed.groupby("array"):
            self.note(name, "given", "given by the user", stations)
        if listed.empty or others.empty or self.settings.unlisted == "assemble":
            return others
        if self.settings.unlisted == "nearest":
            nearest = listed.iloc[np.argmax(unit_vectors(others) @ unit_vectors(listed).T, axis=1)]
            self.stations.loc[others.index, "array"] = nearest["array"].to_numpy()
            self.explain(others, "not listed, and nearest to " + nearest["station"].set_axis(others.index))
        outcome = "left out" if self.settings.unlisted == "omit" else "each joins the nearest listed station"
        self.note("", "unlisted", outcome, others)
        return others[:0]

    def by_network(self, stations: pd.DataFrame) -> Iterator[Part]:
        pools = {network: self._pool_of(network) for network in sorted(set(stations["network"]))}
        counts = self.settings.clusters if isinstance(self.settings.clusters, dict) else {}
        named = {name for name, value in [*self.settings.pools.items(), *counts.items()] if value}
        if pools and (unknown := sorted(named - {name.upper() for name in pools.values()})):
            found = ", ".join(sorted(set(pools.values())))
            logger.warning("[arrays] names %s, which has no stations here; there are %s.", unknown[0], found)
        for name, own in stations.groupby(stations["network"].map(pools)):
            networks = sorted(set(own["network"]))
            outcome = f"network {name}" if networks in ([name], [""]) else f"pool of {', '.join(networks)}"
            self.note(name, "network", outcome, own)
            self.explain(own, outcome)
            yield Part(name, own)

    def by_gaps(self, part: Part) -> Iterator[Part]:
        count = self.settings.clusters_of(part.network)
        group, gap_km = separate_groups(part.stations, self.settings.gap_km)
        # A number of clusters is for the whole network.
        if not group.any() or count not in (0, "auto"):
            yield part
            return
        self.note(part.network, "gap", f"{group.max() + 1} groups", part.stations, gap_km=gap_km)
        self.explain(part.stations, f"a group {gap_km:.0f} km or more from its other stations")
        yield from (part._replace(stations=own) for _, own in part.stations.groupby(group))

    def by_slab(self, part: Part) -> Iterator[Part]:
        depth_km, limit_km = part.stations["slab_depth_km"], self.settings.slab_depth_km
        above = depth_km < limit_km
        if self.settings.slabs or above.any():
            outcome = f"{above.sum()} above a slab shallower than {limit_km:g} km"
            self.note(part.network, "slab", outcome, part.stations)
        if above.any():
            self.explain(part.stations[above], depth_km[above].map("above a slab at {:.0f} km".format))
            yield part._replace(stations=part.stations[above], above_slab=True)
        if not above.all():
            yield part._replace(stations=part.stations[~above])

    def by_clusters(self, part: Part) -> Iterator[Part]:
        count = asked = self.settings.clusters_of(part.network)
        if not count or part.above_slab:
            yield part
            return
        if count == "auto":
            count = fewest_clusters(part.stations, partial(is_too_large, settings=self.settings), self.seed)
        clusters = part.stations.groupby(k_means(part.stations, count, self.seed))
        if clusters.ngroups < count:
            logger.warning("%s has too few places for %d clusters: each is an array.", part.network, count)
        how = f"k = {clusters.ngroups}, {'chosen' if asked == 'auto' else 'given'}"
        self.note(part.network, "k-means", how, part.stations)
        self.explain(part.stations, f"a k-means cluster ({how})")
        for _, own in clusters:
            self.note(part.network, "cluster", "kept", own)
            yield part._replace(stations=own, is_cut=clusters.ngroups > 1)

    def by_trials(self, parts: list[Part], trials: Trials | None) -> Iterator[Part]:
        tried = []
        for part in parts:
            if not trials or not self.settings.split or self.settings.clusters_of(part.network):
                yield part
            elif is_too_large(part.stations, self.settings):
                tried.append(part)
            else:
                self.note(part.network, "split", TOO_SMALL, part.stations)
                yield part
        results = trials([part.stations for part in tried]) if trials and tried else []
        for part, own_trials in zip(tried, results, strict=True):
            for trial in own_trials:
                self.note(
                    part.network, "split", trial.outcome, trial.stations, stacks=trial.stacks, **trial.numbers
                )
                if trial.outcome != TOO_SMALL:
                    self.explain(trial.stations, trial.outcome)
                if not trial.is_split:
                    yield part._replace(stations=trial.stations, is_cut=len(own_trials) > 1)

    def result(self) -> Assembly:
        array = self.stations["array"]
        stacks = np.full((len(self.notes), 2, COMPARED.sum()), np.nan)
        for note, own in zip(self.notes, stacks, strict=True):
            note["arrays"] = "; ".join(sorted(set(array[note["rows"]])))
            if note.get("stacks") is not None:
                own[:] = note["stacks"]
        decisions = pd.DataFrame(self.notes, columns=_DECISION_COLUMNS)
        digits = dict.fromkeys(_NUMBERS + _CUT, 3) | {
            "aperture_km": 0,
            "gap_km": 0,
            "lag_km": 2,
            "cut_strike_deg": 0,
        }
        members = self.stations.loc[array != "", _MEMBER_COLUMNS].reset_index(drop=True)
        return Assembly(members, decisions.round(digits), stacks)

    def _pool_of(self, network: str) -> str:
        """XA also stands for XA_1997, which is its name where the code has had several holders."""
        spellings = {network.upper(), network.upper().partition("_")[0]}
        pools = (
            name
            for name, codes in self.settings.pools.items()
            if any(fnmatchcase(spelling, code) for code in codes for spelling in spellings)
        )
        return next(pools, network or "ALL")


def _name_parts(parts: Sequence[Part], taken: Collection[str], earlier: Mapping[str, str]) -> list[str]:
    """The network's name if a part is all or most of it, and else that name and the place: `TA-40N110W`.

    A part keeps the name of the `earlier` array, given by station, that is mostly the same stations.
    """
    totals: Counter[str] = Counter()
    for part in parts:
        totals[part.stem] += len(part.stations)
    names, used = {}, set(taken)
    for n, part in enumerate(parts):
        name = _earlier_name(part, earlier)
        if not part.is_cut and len(part.stations) >= _MOST_OF_A_NETWORK * totals[part.stem]:
            name = name or (f"{part.stem}-REST" if part.stem in taken else part.stem)
        if name and name not in used:
            names[n] = name
            used.add(name)
    for n, part in sorted(enumerate(parts), key=lambda numbered: -len(numbered[1].stations)):
        if n not in names:
            names[n] = next(name for name in _places(part) if name not in used)
            used.add(names[n])
    return [names[n] for n in range(len(parts))]


def _earlier_name(part: Part, earlier: Mapping[str, str]) -> str:
    names = Counter(earlier.get(station, "") for station in part.stations["station"])
    [(name, shared)] = names.most_common(1)
    either = len(part.stations) + sum(array == name for array in earlier.values()) - shared
    form = re.escape(part.stem) + (_PLACE if part.is_cut else f"({_PLACE})?")
    return name if 2 * shared > either and re.fullmatch(form, name) else ""


def _places(part: Part) -> Iterator[str]:
    """Ever finer names. The first is coarse, so that a few more stations seldom change it."""
    position = centre(part.stations["latitude"], part.stations["longitude"])
    for step in _STEPS_DEG:
        latitude, longitude = (step * round(angle / step) for angle in position)
        longitude = 0 if abs(latitude) == 90 else 180 if longitude == -180 else longitude
        name = f"{part.stem}-{abs(latitude):02}{'NS'[latitude < 0]}{abs(longitude):03}{'EW'[longitude < 0]}"
        yield name
    yield from (f"{name}-{n}" for n in count(2))
