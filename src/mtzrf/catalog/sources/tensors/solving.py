"""The moment tensor of one event."""

import math
from statistics import mode
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mtzrf.catalog.location.frame import azimuthal_gap_deg
from mtzrf.catalog.planes import ELEMENTS, decompose, nodal_planes, rotation_deg
from mtzrf.catalog.sources.settings import MomentTensorSettings
from mtzrf.catalog.sources.tensors import inversion
from mtzrf.catalog.sources.tensors.inversion import FEWEST_STATIONS, NormalEquations, screen
from mtzrf.catalog.sources.tensors.plan import (
    NO_RECORD,
    Path,
    Plan,
    Reason,
    Reasons,
    Unusable,
    make_plan,
    matched_band,
)
from mtzrf.catalog.sources.tensors.stations import (
    COMPONENTS,
    Greens,
    Station,
    equations_of,
    gather,
    prepared_runs,
)
from mtzrf.catalog.tables import Flags, Floats
from mtzrf.formats.metadata import Channel
from mtzrf.records.continuous import Waveforms
from mtzrf.records.responses import Responses
from mtzrf.workflow.fingerprint import generator

_DRAWS = 400  # of the bootstrap, which leave 40 beyond its 90th percentile
_WIDENINGS = 3  # of the search over depth, each by some 12 km
_LEAST_REDUCTION = 0.25  # a tensor and shifts explain up to this much of noise alone, at two or more stations
_REACH_THEM = "give another --band, or set distances_km or window_s under [moment_tensor]"


class Event(NamedTuple):
    """An event, and its own part of the records."""

    event_id: str
    depth_km: float
    magnitude: float
    paths: list[Path]
    waveforms: Waveforms


class Solution(NamedTuple):
    """An event's rows of each table, its warnings, and the channels whose responses were removed."""

    mechanism: dict[str, Any] | Reason
    fits: list[dict[str, Any]]
    depths: pd.DataFrame | None = None
    traces: pd.DataFrame | None = None
    notes: tuple[str, ...] = ()
    channels: tuple[Channel, ...] = ()


class Problem(NamedTuple):
    """An event's least squares, with the traces that pass screening, and why the others are not ``used``."""

    plan: Plan
    depths_km: Floats
    stations: list[Station]
    basis: Floats
    equations: NormalEquations
    used: Flags
    reasons: dict[str, Reasons]
    notes: tuple[str, ...]
    channels: tuple[Channel, ...]

    def unsolved(self, why: Reason, event: Event) -> Solution:
        return Solution(why, _fit_rows(event.paths, self.reasons, {}), notes=self.notes)


def pose(
    responses: Responses, greens: Greens, settings: MomentTensorSettings, event: Event, depths_km: Floats
) -> Problem | Solution:
    """Or the event's empty solution, if it has nothing to fit."""
    plan = make_plan(event.magnitude, np.array([path.distance_km for path in event.paths]), settings)
    runs = [run for path in event.paths for run in prepared_runs(event.waveforms, path, plan)]
    try:
        plan, notes = matched_band(plan, runs, greens.band_hz, greens.supplied)
    except Unusable as error:
        return Solution(error.reason, [])
    nearest_km, farthest_km = plan.distances_km
    paths = [path for path in event.paths if nearest_km <= path.distance_km <= farthest_km]
    stations, reasons, channels = gather(event.waveforms, responses, greens, paths, depths_km, plan)
    outside = Reason(f"outside {nearest_km:.0f} to {farthest_km:.0f} km", remedy=_REACH_THEM, is_fault=False)
    reasons = {path.station: reasons.get(path.station, [outside] * 3) for path in event.paths}
    basis = inversion.DEVIATORIC if settings.tensor == "deviatoric" else np.eye(6)

    def without_stations(why: Reason) -> Solution:
        empty = Reason(f"no usable station ({why})", remedy=why.remedy)
        return Solution(empty, _fit_rows(event.paths, reasons, {}), notes=notes)

    if not stations:
        return without_stations(mode([whys[0] for whys in reasons.values() if whys[0]] or [NO_RECORD]))
    equations = equations_of(stations, basis)
    used = np.array([[not why for why in reasons[one.path.station]] for one in stations])
    if not np.any(equations.dd.min(-1) * used):
        return without_stations(Reason("dead channel"))
    if settings.screen:
        used, faults = screen(equations, used)
        for n, fault in faults.items():
            name = stations[n].path.station
            reasons[name] = [
                why or (None if ok else fault) for why, ok in zip(reasons[name], used[n], strict=True)
            ]
    return Problem(plan, depths_km, stations, basis, equations, used, reasons, notes, tuple(channels))


def solve_event(
    responses: Responses, greens: Greens, settings: MomentTensorSettings, seed: int, event: Event
) -> Solution:
    """The search over depth goes on past either end, until the misfit closes the depth's range."""
    depths_km = greens.depths_km(event.depth_km)
    for _ in range(1 + _WIDENINGS):
        problem = pose(responses, greens, settings, event, depths_km)
        if isinstance(problem, Solution):
            return problem
        fit = inversion.search(problem.equations, problem.used)
        if not inversion.is_resolved(problem.equations.gg[fit.reduction.argmax()][problem.used].sum(0)):
            return problem.unsolved(Reason("too few components to resolve the tensor"), event)
        span = inversion.depth_range(depths_km, fit.reduction, problem.used)
        if len(depths_km) > 1 and math.isnan(span.lo_km):
            span = span._replace(lo_km=greens.top_km(depths_km))
        open_ends_km = depths_km[[0, -1]][np.isnan(span[:2])]
        depths_km = np.unique(np.concatenate([depths_km, *map(greens.depths_km, open_ends_km)]))
        if len(depths_km) == len(problem.depths_km) or problem.used.any(1).sum() < FEWEST_STATIONS:
            break
    assert isinstance(problem, Problem)
    if fit.reduction.max() < _LEAST_REDUCTION:
        detail = f"the best explains {fit.reduction.max():.0%} of the records"
        remedy = (
            "check the origin times and the model, or give a --band in which the event is above the noise"
        )
        return problem.unsolved(Reason("no tensor fits", detail, remedy), event)
    return _solution(problem, fit, span, event, seed)


def _solution(
    problem: Problem, fit: inversion.Fit, span: inversion.DepthRange, event: Event, seed: int
) -> Solution:
    plan, depths_km, stations, basis, equations, used, reasons, notes, channels = problem
    best, elements = int(fit.reduction.argmax()), fit.unknowns @ basis
    depths = _described(elements).assign(depth_km=depths_km, variance_reduction_percent=100 * fit.reduction)
    azimuths_deg = [one.path.azimuth_deg for one, ok in zip(stations, used, strict=True) if ok.any()]
    mechanism = depths.iloc[best].to_dict() | {
        **{f"depth_{name}": value for name, value in span._asdict().items()},
        "n_stations": len(azimuths_deg),
        "gap_deg": azimuthal_gap_deg(azimuths_deg),
        "low_hz": plan.band_hz[0],
        "high_hz": plan.band_hz[1],
        "reason": "",
    }
    if len(azimuths_deg) >= FEWEST_STATIONS:
        drawn = inversion.bootstrap(equations, fit, used, generator(seed, event.event_id), _DRAWS)
        mechanism |= _errors(elements[best], drawn @ basis, len(azimuths_deg))
    traces = {
        one.path.station: _Traces.of(one, shift, best, elements[best], plan)
        for one, shift in zip(stations, fit.shifts[best], strict=True)
    }
    table = pd.concat([one.table(name) for name, one in traces.items()], ignore_index=True)
    return Solution(mechanism, _fit_rows(event.paths, reasons, traces), depths, table, notes, channels)


def _described(elements: Floats) -> pd.DataFrame:
    parts = decompose(elements)
    return pd.DataFrame(
        nodal_planes(parts.normal, parts.slip)
        | {f"{name}_nm": column for name, column in zip(ELEMENTS, elements.T, strict=True)}
        | {"moment_nm": parts.moment_nm, "mw": parts.mw}
        | {
            name: getattr(parts, name).round(4) + 0.0
            for name in ("dc_percent", "clvd_percent", "iso_percent")
        }
    )


def _errors(elements: Floats, drawn: Floats, n_stations: int) -> dict[str, float]:
    best, parts = decompose(elements), decompose(drawn)
    turned_deg = rotation_deg((best.normal, best.slip), (parts.normal, parts.slip))
    widen = math.sqrt(n_stations / (n_stations - 1))  # a bootstrap's variance is short by this, squared
    return {
        "uncertainty_deg": min(widen * float(np.percentile(turned_deg, 90)), 120.0),
        "mw_sd": widen * parts.mw.std(),
        "clvd_sd_percent": widen * parts.clvd_percent.std(),
        "iso_sd_percent": round(widen * parts.iso_percent.std(), 4),
    }


class _Traces(NamedTuple):
    shift_s: float
    time_s: Floats
    observed_m: Floats
    predicted_m: Floats

    @classmethod
    def of(cls, station: Station, shift: int, depth: int, elements: Floats, plan: Plan) -> "_Traces":
        shift_s = (shift - len(station.shift_penalty) // 2) * plan.shift_step_s
        time_s = shift_s + plan.interval_s * np.arange(station.windows.shape[-1])
        return cls(shift_s, time_s, station.windows[:, shift], elements @ station.kernel[depth])

    def table(self, station: str) -> pd.DataFrame:
        return pd.DataFrame(
            {
                "station": station,
                "component": np.repeat(list(COMPONENTS), len(self.time_s)),
                "time_s": np.tile(self.time_s, 3),
                "observed_m": self.observed_m.ravel(),
                "predicted_m": self.predicted_m.ravel(),
            }
        )


def _fit_rows(
    paths: list[Path], reasons: dict[str, Reasons], traces: dict[str, _Traces]
) -> list[dict[str, Any]]:
    """A station's fit is that of its components that are used, or of all if none is."""
    rows = []
    for path in paths:
        whys = reasons[path.station]
        row: dict[str, Any] = {
            "station": path.station,
            "distance_km": path.distance_km,
            "azimuth_deg": path.azimuth_deg,
            "used": "".join(c for c, why in zip(COMPONENTS, whys, strict=True) if traces and not why),
            "reason": "; ".join(str(why) for why in dict.fromkeys(whys) if why),
            "fault": next((why.cause for why in whys if why and why.is_fault), None),
        }
        if (own := traces.get(path.station)) and own.observed_m.any():
            shown = [not why or all(whys) for why in whys]
            energy = np.sum(own.observed_m[shown] ** 2)
            misfit = np.sum((own.observed_m - own.predicted_m)[shown] ** 2)
            reduction = 1 - misfit / energy if energy else math.nan
            row |= {"shift_s": own.shift_s, "variance_reduction_percent": 100 * reduction}
        rows.append(row)
    return rows
