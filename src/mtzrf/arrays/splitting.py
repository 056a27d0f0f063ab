"""Split an array along the straight line that best parts its trial stacks, if noise could not have drawn it."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mtzrf.arrays.geometry import aperture_km
from mtzrf.arrays.settings import ArraySettings
from mtzrf.earth import RADIUS_KM, azimuth_deg, centre, destination, distance_deg
from mtzrf.migration import DEPTH_KM, Migration, StackSettings, weigh
from mtzrf.receiver.blocks import Pieces, group_sums
from mtzrf.workflow.fingerprint import generator

COMPARED = (DEPTH_KM >= 350) & (DEPTH_KM <= 600)  # as in Glasgow (2022)
TOO_SMALL = "whole: too narrow or too few records for a trial"

_CHANCE = 0.01  # a difference is real if noise would give one as large no more often than this
_FEWEST_RECORDS = 0.1  # of `split_records`
_LARGEST_LAG = 25  # samples, or 50 km
_LEAST_SIGNAL = 0.25  # of the noise's power; less than that cannot be told from none
_DRAWS = 199  # so that the least p-value is half of `_CHANCE`
_AZIMUTHS_DEG = np.arange(0.0, 180.0, 5.0)  # half a step moves the end of a cut by about a station's spacing
_FEWEST_STATIONS = 3  # on a side, so that no one station's crust makes an array
_NARROWEST_KM = 0.001  # no cut passes between stations at one place


class Traces(NamedTuple):
    """A row for each record. The stack of some rows is the sum of `weighted` over that of `total`."""

    station: NDArray[np.str_]
    event: NDArray[np.str_]
    weighted: NDArray[np.float32]
    total: NDArray[np.float32]


def trial_settings(settings: StackSettings) -> StackSettings:
    """Only what a trial uses. It estimates no crusts, and keeps outliers, which may be of another mantle."""
    return StackSettings(
        **{
            name: getattr(settings, name)
            for name in ("reference", "reference_table", "q_table", "low_hz", "mask_phases", "tomography")
        },
        high_hz=settings.high_hz[-1:],
        outlier_fraction=0.0,
        crust=settings.crust.model_copy(update={"estimate": False}),
    )


def trial_traces(pieces: Pieces, settings: StackSettings) -> Traces:
    """The broadest band of each usable record, without its shallow part, as the stack would weigh it."""
    settings = trial_settings(settings)
    depth = Migration.isotropic(pieces, settings, judge_crusts=False).depth_traces()
    weight = weigh(depth, settings)
    used = weight > 0
    station, event = (depth.records[name].to_numpy(str)[used] for name in ("station", "event"))
    factor = weight[used, None].astype(np.float32) * depth.mask[used]
    return Traces(station, event, weighted=factor * depth.traces[used], total=factor * depth.mask[used])


class Trial(NamedTuple):
    """One array that was considered for a split."""

    stations: pd.DataFrame
    outcome: str
    numbers: dict[str, Any]
    stacks: NDArray[np.float64] | None = None
    """[side, depth]: first the side on the left of the cut, as one looks along its strike."""
    is_split: bool = False


def is_too_large(stations: pd.DataFrame, settings: ArraySettings) -> bool:
    return (
        stations["n_rf"].sum() > settings.split_records and aperture_km(stations) > settings.split_aperture_km
    )


def split_by_trials(
    traces: Traces, stations: pd.DataFrame, settings: ArraySettings, seed: int
) -> list[Trial]:
    """Every trial on these stations and, in turn, on the sides that it left. Those not split are the arrays."""
    traces = traces._replace(weighted=traces.weighted[:, COMPARED], total=traces.total[:, COMPARED])

    def divide(stations: pd.DataFrame) -> Iterator[Trial]:
        if not is_too_large(stations, settings):
            yield Trial(stations, TOO_SMALL, {})
            return
        trial, right = _try(stations, traces, settings, generator(seed, "split", stations["station"].min()))
        yield trial
        if trial.is_split:
            yield from divide(stations[~right])
            yield from divide(stations[right])

    return list(divide(stations))


def _try(
    stations: pd.DataFrame, traces: Traces, settings: ArraySettings, random: np.random.Generator
) -> tuple[Trial, NDArray[np.bool_]]:
    station = pd.Index(stations["station"]).get_indexer(traces.station)
    weighted, total, event = (
        values[station >= 0] for values in (traces.weighted, traces.total, traces.event)
    )
    station, event = station[station >= 0], pd.factorize(event)[0]
    # Every other depth is enough for the search, and halves its cost.
    residuals = (weighted - total * _mean(weighted, total))[:, ::2].copy()
    fewest = _FEWEST_RECORDS * settings.split_records
    cut = _best_cut(stations, station, event, residuals, total.mean(axis=1), fewest, random)
    if cut is None:
        return Trial(stations, "whole: no cut leaves enough on both sides", {}), np.zeros(len(stations), bool)

    stacks, numbers = _compare(weighted, total, event, cut.right[station])
    causes = []
    if numbers["correlation"] < settings.split_correlation:
        causes.append(f"correlation {numbers['correlation']:.2f}")
    if abs(numbers["lag_km"]) >= settings.split_lag_km:
        causes.append(f"lag {abs(numbers['lag_km']):.1f} km")
    is_split = bool(causes) and cut.p_value <= _CHANCE
    why_not = "noise can explain the difference" if causes else "the stacks are alike"
    outcome = f"split: {' and '.join(causes)}" if is_split else f"whole: {why_not}"
    numbers |= {"p_value": cut.p_value, "cut_strike_deg": cut.strike_deg}
    numbers |= {"cut_latitude": cut.latitude, "cut_longitude": cut.longitude}
    return Trial(stations, outcome, numbers, stacks, is_split), cut.right


def _compare(
    weighted: NDArray[np.float32],
    total: NDArray[np.float32],
    event: NDArray[np.intp],
    right: NDArray[np.bool_],
) -> tuple[NDArray[np.float64], dict[str, float]]:
    """The two sides' stacks, the lag at which they match best, and their correlation there.

    Noise lowers a correlation whatever the mantle. What it adds to each product is measured from the scatter
    among events, and taken off.
    """
    stacks, errors = [], []
    for side in (~right, right):
        stacks.append(mean := _mean(weighted[side], total[side]))
        residuals = group_sums(weighted[side] - total[side] * mean, event[side], event.max() + 1).astype(
            np.float32
        )
        errors.append(residuals / np.maximum(total[side].sum(axis=0), 1e-30))
    power = np.square(stacks).sum(axis=1) + 1e-30
    noise = np.square(errors).sum(axis=(1, 2))
    signal = np.maximum(power - noise, _LEAST_SIGNAL * noise)

    lags = np.arange(-_LARGEST_LAG, _LARGEST_LAG + 1)
    raw, shared = (
        np.array([np.trace(products, lag) for lag in lags])
        for products in (np.outer(*stacks), errors[0].T @ errors[1])
    )
    lag, peak = _peak(raw - shared)
    return np.array(stacks), {
        "correlation": float(np.clip(peak / np.sqrt(signal.prod()), -1, 1)),
        "raw_correlation": float(np.clip(_peak(raw)[1] / np.sqrt(power.prod()), -1, 1)),
        "lag_km": float((lag - _LARGEST_LAG) * (DEPTH_KM[1] - DEPTH_KM[0])),
    }


def _peak(values: NDArray[np.float64]) -> tuple[float, float]:
    """The position and height of the largest value, between samples."""
    top = int(np.argmax(values))
    if top in (0, len(values) - 1):
        return top, values[top]
    before, middle, after = values[top - 1 : top + 2]
    shift = (after - before) / (2 * (2 * middle - before - after))
    return top + shift, middle + (after - before) * shift / 4


def _mean(weighted: NDArray[np.float32], total: NDArray[np.float32]) -> NDArray[np.float64]:
    return weighted.sum(axis=0, dtype=float) / np.maximum(total.sum(axis=0, dtype=float), 1e-30)


class _Cut(NamedTuple):
    """Which stations lie to the right of a line, as one looks along its strike from a point on it."""

    right: NDArray[np.bool_]
    latitude: float
    longitude: float
    strike_deg: float
    p_value: float


def _best_cut(
    stations: pd.DataFrame,
    station: NDArray[np.intp],
    event: NDArray[np.intp],
    residuals: NDArray[np.floating],
    weight: NDArray[np.floating],
    fewest_records: float,
    random: np.random.Generator,
) -> _Cut | None:
    """The cut whose two stacks leave the least misfit; or None if no cut leaves enough on both sides.

    The arrays go by record: its row in `stations`, its event, its weighted difference from the whole stack,
    and its weight. The p-value is the largest from three kinds of redrawn noise, each of which searches all cuts again.
    """
    lines = _Lines(stations, station, weight, fewest_records)
    if not lines.allowed.any():
        return None

    def by_station(factor: NDArray[np.float32] | int = 1) -> NDArray[np.float32]:
        return group_sums(residuals, station, len(stations), factor).astype(np.float32)

    sums = by_station()
    gains = lines.gains(sums)
    right, *line = lines.best(gains)

    # Each station has its own crust. Drawing signs for what the cut leaves keeps the size of each one's noise,
    # and rotating the whole keeps its shape, which is nearly a single one where delays scatter.
    unexplained = sums.copy()
    for side in (right, ~right):
        unexplained[side] -= np.outer(lines.share[side] / lines.share[side].sum(), sums[side].sum(axis=0))
    flipped = (unexplained * signs[:, None] for signs in _signs(random, len(stations)))
    explained = gains.max() / lines.misfit(sums)
    station_wins = max(
        sum(lines.gains(drawn).max() >= explained * lines.misfit(drawn) for drawn in draws)
        for draws in (flipped, _rotated(sums, lines.share, random))
    )

    # Neighbours share an event's noise, and in a rolling array they also share their events.
    by_event = (by_station(signs[event]) for signs in _signs(random, event.max() + 1))
    event_wins = sum(lines.gains(drawn).max() >= gains.max() for drawn in by_event)
    return _Cut(right, line[0], line[1], line[2], (1 + max(station_wins, event_wins)) / (1 + _DRAWS))


def _signs(random: np.random.Generator, count: int) -> NDArray[np.float32]:
    return random.choice(np.array([-1, 1], np.float32), (_DRAWS, count))


def _rotated(
    sums: NDArray[np.float32], share: NDArray[np.float32], random: np.random.Generator
) -> Iterator[NDArray[np.float32]]:
    """Random mixtures of the stations' residuals with the same covariance in depth, along its principal axes."""
    root = np.sqrt(share)[:, None]
    sizes = np.linalg.svd(sums / np.maximum(root, 1e-6), compute_uv=False)[: np.count_nonzero(share) - 1]
    for _ in range(_DRAWS):
        normal = random.standard_normal((len(share), len(sizes)), np.float32) * (root > 0)
        yield root * np.linalg.qr(np.hstack([root, normal]))[0][:, 1:] * sizes


class _Lines:
    """The straight lines between stations, as [azimuth of the normal, how many stations lie behind]."""

    def __init__(
        self, stations: pd.DataFrame, station: NDArray[np.intp], weight: NDArray[np.floating], fewest: float
    ) -> None:
        place = stations["latitude"].to_numpy(), stations["longitude"].to_numpy()
        self._centre = centre(*place)
        turn = np.radians(azimuth_deg(*self._centre, *place) - _AZIMUTHS_DEG[:, None])
        self._along_deg = distance_deg(*self._centre, *place) * np.cos(turn)
        self._order = np.argsort(self._along_deg, axis=1, kind="stable")
        self._berth_deg = np.diff(np.sort(self._along_deg, axis=1), axis=1)

        records = np.bincount(station, minlength=len(stations))
        self.allowed = RADIUS_KM * np.radians(self._berth_deg) > _NARROWEST_KM
        for counts, least in ((records, fewest), (records > 0, _FEWEST_STATIONS)):
            behind = self._behind(counts)
            self.allowed &= np.minimum(behind, counts.sum() - behind) >= least
        self.share = np.bincount(station, weight / weight.sum(), len(stations)).astype(np.float32)
        behind = self._behind(self.share)
        self._factor = self.allowed / np.maximum(behind * (1 - behind), 1e-6)

    def misfit(self, sums: NDArray[np.float32]) -> float:
        """The weighted sum of squares between the stations' stacks and the whole, from their summed residuals."""
        return float(np.square(self._centred(sums)).sum(axis=1) @ (1 / np.maximum(self.share, 1e-12))) + 1e-30

    def gains(self, sums: NDArray[np.float32]) -> NDArray[np.float64]:
        """By how much each cut lowers that."""
        sums = self._centred(sums)
        behind = (sums[order[:-1]].cumsum(axis=0) for order in self._order)
        return self._factor * np.array([np.einsum("sz,sz->s", part, part) for part in behind])

    def best(self, gains: NDArray[np.float64]) -> tuple[NDArray[np.bool_], float, float, float]:
        """Several lines may part the stations alike. The one that gives them the widest berth is taken."""
        berth_deg = np.where(self.allowed & (gains >= gains.max() * (1 - 1e-4)), self._berth_deg, -1)
        normal, place = np.unravel_index(np.argmax(berth_deg), berth_deg.shape)
        offset_deg = np.sort(self._along_deg[normal])[place : place + 2].mean()
        point, ahead = (destination(*self._centre, _AZIMUTHS_DEG[normal], offset_deg + on) for on in (0, 1))
        strike_deg = float(azimuth_deg(*point, *ahead) - 90) % 360
        return self._along_deg[normal] > offset_deg, float(point[0]), float(point[1]), strike_deg

    def _centred(self, sums: NDArray[np.float32]) -> NDArray[np.float32]:
        return sums - self.share[:, None] * sums.sum(axis=0)

    def _behind(self, values: NDArray[Any]) -> NDArray[Any]:
        return values[self._order].cumsum(axis=1)[:, :-1]
