"""Sensors that do not point as their metadata say, found from the direction of direct P over many events.

A sensor's turn is the true azimuth of the direction that its metadata call north. A mirrored one has its
east 90° anticlockwise from there. In R/Z, a flipped vertical is exactly a turn of 180°.
"""

from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from mtzrf.receiver.spectra import LAG_S

Floats = NDArray[np.float64]

CAUSE = "orientation"  # of every reason among the corrections
LEAST_TURN_DEG = 10.0  # sound stations in southern Africa reach 9.6°, and such a turn costs only 1.5%

# Windows at direct P, and at lags that give its noise. On sediment direct P is faint, so their tail takes in
# the conversion at its base, which is large and points the same way.
_AFTER_S = LAG_S[:, None] - np.r_[0, -34:-6:2, 6:34:2]
_WINDOWS = np.exp(-0.5 * (_AFTER_S / 0.3) ** 2)
_WINDOWS = np.where(_AFTER_S < 0, _WINDOWS, 0.4 * _WINDOWS + 0.6 * np.exp(-0.5 * (_AFTER_S / 3) ** 2))

_SCATTER_DEG = 3.0  # what real structure adds to one record, and to each harmonic of back azimuth
_CLEAR_DEG = 20.0  # noise alone seldom gives a smaller error
_SIGMAS = 4.0  # noise gives that once in 16,000 records
_OUTLIER_COST = _SIGMAS**2 / 2
_CHANGE_COST = 2.2 * _OUTLIER_COST  # so that two odd records never make a period of their own
_FEWEST_RECORDS = 3  # two could agree by chance
_TELLING_DEG = 30.0  # more than dip or anisotropy deflects P
_STRAY_DEG = 45.0  # beyond this, more of P is on the transverse than on the radial
_TRIAL_DEG = np.arange(-180.0, 180.0, 2.0)  # finer than any record's error

# How a sensor's turn is spread over `_TRIAL_DEG`, unmirrored and mirrored. One in 25 is far off.
_ANY_TURN = np.full((2, len(_TRIAL_DEG)), 0.5 / len(_TRIAL_DEG))
_SMALL_TURN = 0.04 * _ANY_TURN + [[0.96], [0]] * np.exp(-0.5 * (_TRIAL_DEG / 5) ** 2) * 2 / (
    5 * np.sqrt(2 * np.pi)
)
HEADER, ROTATED, MEASURED = "header", "rotated", "measured"
# For each other account of the directions: the odds that a network's files follow it, and the chance that one
# instrument does if they do not. The odds for rotated channels are such that one record never decides.
_ODDS = {HEADER: (0.9, 0.05), ROTATED: (1e-4, 1e-4)}
_FOLLOWS = 0.95


class Period(NamedTuple):
    """One instrument, over a time in which it was not moved."""

    station: str
    channels: str
    first_event: str
    last_event: str
    n_records: int
    turn_deg: float
    turn_deg_sd: float
    mirrored: bool | None
    """None if the back azimuths cannot tell a mirror from a turn. The radial is the same either way."""
    misoriented: bool
    basis: str = ""
    """What the turn is counted from, if not the metadata: the `HEADER`, the ray, or with `MEASURED` a mere guess."""


class Orientations(NamedTuple):
    periods: list[Period]
    corrections: pd.DataFrame
    """Station, event, turn_deg and mirrored of each record that must change; or the reason to leave it out."""


def polarisation(functions: xr.Dataset) -> dict[str, Floats]:
    """The direction of each record's direct P, clockwise from R, and its error. NaN if it has no transverse."""
    radial, transverse = (functions[name].values for name in ("radial", "transverse"))
    motion = radial @ _WINDOWS + 1j * (transverse @ _WINDOWS)
    direct = np.where(transverse.any(axis=1) & (motion[:, 0] != 0), motion[:, 0], np.nan)
    # Noise is taken across the measured direction, so that it does not depend on how the sensor is turned.
    across = (motion[:, 1:] * direct.conj()[:, None]).imag / np.abs(direct)[:, None] ** 2
    return {
        "polarisation_deg": np.angle(direct, deg=True),
        "polarisation_deg_sd": np.degrees(np.sqrt((across**2).mean(axis=1))),
    }


def find_orientations(records: pd.DataFrame) -> Orientations:
    """Judge each instrument from its records' `polarisation`, `EVIDENCE`, event time and back azimuth."""
    records = records[records["polarisation_deg"].notna()].sort_values(["event_time", "event"])
    station, event = (records[name].to_numpy(str) for name in ("station", "event"))
    angle, sd, back_azimuth = (
        records[name].to_numpy(float)
        for name in ("polarisation_deg", "polarisation_deg_sd", "back_azimuth_deg")
    )
    sd = np.hypot(sd, _SCATTER_DEG)
    instruments = dict(sorted(records.groupby(["station", "channels"]).indices.items()))
    basis, base_turn, base_mirrored = _bases(records, list(instruments.values()), angle, sd)
    implied = _implied(_turned(angle, base_turn, base_mirrored, back_azimuth), back_azimuth)

    periods, turn, mirrored = [], np.zeros(len(records)), np.zeros(len(records), bool)
    unknown = basis == MEASURED
    for (name, channels), rows in instruments.items():
        for kind in sorted(set(basis[rows])):
            for part, fit in _fits(rows[basis[rows] == kind], implied, sd, back_azimuth, kind == MEASURED):
                first, last = event[part[[0, -1]]].tolist()
                periods.append(Period(name, channels, first, last, len(part), *fit, kind))
                if fit.misoriented:
                    turn[part], mirrored[part], unknown[part] = fit.turn_deg, bool(fit.mirrored), False

    off = np.abs(_wrap(np.where(mirrored, implied[1], implied[0]) - turn))
    turn, mirrored = turn + np.where(mirrored, -base_turn, base_turn), mirrored ^ base_mirrored
    stray = (sd < _CLEAR_DEG) & (off > np.maximum(_STRAY_DEG, _SIGMAS * sd))
    reason = np.full(len(records), "", object)
    reason[stray] = [
        f"{CAUSE}: direct P is {value:.0f} degrees off the ray, and too few records agree to correct it"
        for value in off[stray]
    ]
    astray = (
        ~stray & ((sd >= _CLEAR_DEG) | (off > _TELLING_DEG)) & _mostly_stray(event, stray, sd < _CLEAR_DEG)
    )
    reason[astray] = (
        f"{CAUSE}: this event's P is off the ray at most stations, so it may be another earthquake's"
    )
    reason[unknown] = (
        f"{CAUSE}: no azimuths are given, and the P waves are too few or unclear to measure them"
    )
    table = pd.DataFrame(
        {"station": station, "event": event, "turn_deg": turn, "mirrored": mirrored, "reason": reason}
    )
    return Orientations(periods, table[(reason != "") | mirrored | (turn != 0)].reset_index(drop=True))


def reorient(functions: xr.Dataset, corrections: pd.DataFrame) -> xr.Dataset:
    """One event's receiver functions, given that event's corrections.

    R and T are divided by the same damped vertical, so this equals turning the raw records.
    """
    if corrections.empty:
        return functions
    rows = pd.Index(functions["station"].values).get_indexer(pd.Index(corrections["station"]))
    turn_deg, mirrored, reason = (
        corrections[name].to_numpy()[rows >= 0] for name in ("turn_deg", "mirrored", "reason")
    )
    rows = rows[rows >= 0]
    radial, transverse = (functions[name].values.copy() for name in ("radial", "transverse"))
    angle = np.radians(turn_deg - 2 * mirrored * functions["back_azimuth_deg"].values[rows])
    motion = radial[rows] + np.where(mirrored, -1j, 1j)[:, None] * transverse[rows]
    motion *= np.exp(1j * angle)[:, None]
    radial[rows], transverse[rows] = motion.real, motion.imag
    dimensions = functions["radial"].dims
    turned = functions.assign(radial=(dimensions, radial), transverse=(dimensions, transverse))
    strays = rows[reason != ""]
    return turned.isel(record=np.delete(np.arange(len(radial)), strays)) if len(strays) else turned


class _Fit(NamedTuple):
    turn_deg: float
    turn_deg_sd: float
    mirrored: bool | None
    misoriented: bool


class _Account(NamedTuple):
    """Of how each record's horizontals point: a turn and mirror from the metadata. The turn is NaN if it has none."""

    basis: str
    turn_deg: Floats
    mirrored: NDArray[np.bool_]


def _mostly_stray(
    event: NDArray[np.str_], stray: NDArray[np.bool_], clear: NDArray[np.bool_]
) -> NDArray[np.bool_]:
    """The records of events whose P, where it is clear, is mostly far from the ray."""
    number = np.unique(event, return_inverse=True)[1]
    n_stray, n_clear = np.bincount(number, stray), np.bincount(number, clear)
    return ((n_stray >= _FEWEST_RECORDS) & (n_stray > n_clear / 2))[number]


def _bases(
    records: pd.DataFrame, instruments: list[NDArray[np.intp]], angle: Floats, sd: Floats
) -> tuple[NDArray[np.object_], Floats, NDArray[np.bool_]]:
    """For each record, the account of its directions that the P waves favour, with its turn and mirror.

    A network's files were mostly made in one way, so its instruments vote, and each may then dissent.
    """
    back_azimuth, first, second = (
        records[f"{name}_azimuth_deg"].to_numpy(float) for name in ("back", "first", "second")
    )
    header_turn, guessed = records["header_turn_deg"].to_numpy(float), records["is_guessed"].to_numpy() == 1
    accounts = [_Account(HEADER, header_turn, records["header_mirrored"].to_numpy() == 1)]
    for radial, transverse in ((first, second), (second, first)):
        mirrored = _wrap(transverse - radial) < 0
        accounts.append(_Account(ROTATED, back_azimuth + 180 - np.where(mirrored, -radial, radial), mirrored))
    basis = np.where(guessed, MEASURED, "").astype(object)
    turn, mirrored = np.zeros(len(records)), np.zeros(len(records), bool)

    def evidence(rows: NDArray[np.intp], angles: Floats, prior: Floats) -> float:
        clear = rows[sd[rows] < _CLEAR_DEG]
        implied = _implied(angles[clear], back_azimuth[clear])
        cost = _cost(implied[:, None] - _TRIAL_DEG[:, None], sd[clear]).sum(axis=2)
        return float(np.log((prior * np.exp(cost.min() - cost)).sum()) - cost.min())

    networks = defaultdict(list)
    for rows in instruments:
        networks[records["network"].iat[rows[0]]].append(rows)
    is_odd = np.isfinite(header_turn) | ((sd < _CLEAR_DEG) & (np.abs(angle) > _TELLING_DEG))
    turned = [_turned(angle, *account[1:], back_azimuth) for account in accounts]
    for members in networks.values():
        # A sound network has an odd record here and there.
        if not any(is_odd[rows].mean() > 0.3 or np.isfinite(header_turn[rows]).any() for rows in members):
            continue
        best = np.zeros(len(members))
        for account, angles in zip(accounts, turned, strict=True):
            parts = [rows[np.isfinite(account.turn_deg[rows])] for rows in members]
            stated = (
                evidence(rows, angle, _ANY_TURN if guessed[rows].any() else _SMALL_TURN) for rows in parts
            )
            gain = np.subtract([evidence(rows, angles, _SMALL_TURN) for rows in parts], list(stated))
            log_odds = _shared_log_odds(gain, *_ODDS[account.basis])
            for number in np.flatnonzero(log_odds > best):
                rows = parts[number]
                basis[rows], turn[rows], mirrored[rows] = (
                    account.basis,
                    account.turn_deg[rows],
                    account.mirrored[rows],
                )
            best = np.maximum(best, log_odds * [len(rows) > 0 for rows in parts])
    return basis, turn, mirrored


def _shared_log_odds(gain: Floats, odds: float, chance: float) -> Floats:
    """That each instrument follows an account, from the log likelihood that it gains by it."""
    follows, dissents = (np.logaddexp(np.log(p) + gain, np.log1p(-p)).sum() for p in (_FOLLOWS, chance))
    prior = _FOLLOWS if np.log(odds) + follows > dissents else chance
    return gain + np.log(prior / (1 - prior))


def _turned(angle: Floats, turn_deg: Floats, mirrored: NDArray[np.bool_], back_azimuth: Floats) -> Floats:
    """The direction of direct P after such a correction."""
    return turn_deg + np.where(mirrored, -angle - 2 * back_azimuth, angle)


def _implied(angle: Floats, back_azimuth: Floats) -> Floats:
    """The turn that each record implies, if the sensor is not mirrored and if it is."""
    return np.stack([-angle, angle + 2 * back_azimuth])


def _fits(
    rows: NDArray[np.intp], implied: Floats, sd: Floats, back_azimuth: Floats, is_guessed: bool
) -> Iterator[tuple[NDArray[np.intp], _Fit]]:
    """The rows of each of an instrument's periods, with its fit. A change that needs no correction is ignored."""

    def fit(part: NDArray[np.intp]) -> _Fit:
        clear = part[sd[part] < _CLEAR_DEG]
        return _fit(implied[:, clear], sd[clear], back_azimuth[clear], is_guessed)

    parts = [rows[start:stop] for start, stop in pairwise(_changes(implied[:, rows], sd[rows]))]
    fits = [fit(part) for part in parts]
    if len(parts) > 1 and not any(one.misoriented for one in fits):
        parts, fits = [rows], [fit(rows)._replace(misoriented=False)]
    return zip(parts, fits, strict=True)


def _changes(implied: Floats, sd: Floats) -> list[int]:
    """The edges of the periods that explain the records at least cost, by the Viterbi algorithm."""
    costs = _cost(implied.T[..., None] - _TRIAL_DEG, sd[:, None, None]).reshape(len(sd), -1)
    entry = _CHANGE_COST + np.repeat([0.0, _OUTLIER_COST], len(_TRIAL_DEG))
    total, since, starts = entry.copy(), np.zeros(len(entry), int), []
    best = 0.0
    for row, cost in enumerate(costs):
        changed = best + entry
        since[changed < total] = row
        total = np.minimum(total, changed) + cost
        state = total.argmin()
        best = total[state]
        starts.append(int(since[state]))
    edges = [len(sd)]
    while edges[-1]:
        edges.append(starts[edges[-1] - 1])
    return edges[::-1]


def _fit(implied: Floats, sd: Floats, back_azimuth: Floats, is_guessed: bool) -> _Fit:
    if not len(sd):
        return _Fit(np.nan, np.nan, None, False)
    turns = np.array([_robust_mean(angles, sd) for angles in implied])
    residuals = _wrap(implied - turns[:, None])
    costs = _cost(residuals, sd)
    # Where a turn and a mirror predict nearly the same, dipping layers could favour either.
    telling = np.abs(_wrap(residuals[0] + residuals[1])) > _TELLING_DEG
    evidence = (costs[0] - costs[1])[telling].sum()
    mirrored = True if evidence > _OUTLIER_COST else False if evidence < -_OUTLIER_COST / 2 else None
    choice = int(bool(mirrored))

    agree = costs[choice] < _OUTLIER_COST
    weight = agree / sd**2
    variance = max(1, weight @ residuals[choice] ** 2 / max(agree.sum() - 1, 1)) / weight.sum()
    # Dip and anisotropy deflect P by the first two harmonics of back azimuth, which cancel only all round.
    harmonics = np.exp(1j * np.radians(np.outer([1, 2], back_azimuth))) @ weight / weight.sum()
    error = float(np.sqrt(variance + _SCATTER_DEG**2 * (np.abs(harmonics) ** 2).sum()))
    large = is_guessed or bool(mirrored) or abs(turns[choice]) > max(LEAST_TURN_DEG, _SIGMAS * error)
    supported = (is_guessed or agree.sum() >= _FEWEST_RECORDS) and agree.mean() > 0.5
    return _Fit(round(float(turns[choice]), 1), round(error, 1), mirrored, bool(large and supported))


def _robust_mean(angles: Floats, sd: Floats) -> float:
    """The weighted mean of the largest group of angles that agree."""
    mode = _TRIAL_DEG[_cost(angles - _TRIAL_DEG[:, None], sd).sum(axis=1).argmin()]
    near = _cost(angles - mode, sd) < _OUTLIER_COST
    return float(_wrap(mode + np.average(_wrap(angles - mode), weights=near / sd**2)))


def _cost(residual_deg: Floats, sd: Floats) -> Floats:
    """Minus the log likelihood, capped so that one bad record cannot outvote the rest."""
    return np.minimum(0.5 * (_wrap(residual_deg) / sd) ** 2, _OUTLIER_COST)


def _wrap(angle_deg: Floats) -> Floats:
    return angle_deg - 360 * np.rint(angle_deg / 360)
