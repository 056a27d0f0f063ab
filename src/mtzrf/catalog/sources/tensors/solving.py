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
from mtzrf.catalog.sources.tensors.inversion import FEWEST_STATIONS, screen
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
from mtzrf.catalog.tables import Floats
from mtzrf.formats.metadata import Channel
from mtzrf.records.continuous import Waveforms
from mtzrf.records.responses import Responses
from mtzrf.workflow.fingerprint import generator

_DRAWS = 400  # of the bootstrap, which leave 40 beyond its 90th percentile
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


def solve_event(
    responses: Responses, greens: Greens, settings: MomentTensorSettings, seed: int, event: Event
) -> Solution:
    plan = make_plan(event.magnitude, np.array([path.distance_km for path in event.paths]), settings)
    runs = [run for path in event.paths for run in prepared_runs(event.waveforms, path, plan)]
    try:
        plan, notes = matched_band(plan, runs, greens.band_hz, greens.supplied)
    except Unusable as error:
        return Solution(error.reason, [])
    nearest_km, farthest_km = plan.distances_km
    paths = [path for path in event.paths if nearest_km <= path.distance_km <= farthest_km]
    depths_km = greens.depths_km(event.depth_km)
    stations, reasons, channels = gather(event.waveforms, responses, greens, paths, depths_km, plan)
    outside = Reason(f"outside {nearest_km:.0f} to {farthest_km:.0f} km", remedy=_REACH_THEM, is_fault=False)
    reasons = {path.station: reasons.get(path.station, [outside] * 3) for path in event.paths}
    basis = inversion.DEVIATORIC if settings.tensor == "deviatoric" else np.eye(6)

    def unsolved(why: Reason) -> Solution:
        return Solution(why, _fit_rows(event.paths, reasons, {}), notes=notes)

    if not stations:
        common = mode([whys[0] for whys in reasons.values() if whys[0]] or [NO_RECORD])
        return unsolved(Reason(f"no usable station ({common})", remedy=common.remedy))
    equations = equations_of(stations, basis)
    used = np.array([[not why for why in reasons[one.path.station]] for one in stations])
    if not np.any(equations.dd.min(-1) * used):
        return unsolved(Reason("no usable station (dead channel)"))
    if settings.screen:
        used, faults = screen(equations, used)
        for n, fault in faults.items():
            name = stations[n].path.station
            reasons[name] = [
                why or (None if ok else fault) for why, ok in zip(reasons[name], used[n], strict=True)
            ]
    fit = inversion.search(equations, used)
    best = int(fit.reduction.argmax())
    if not inversion.is_resolved(equations.gg[best][used].sum(0)):
        return unsolved(Reason("too few components to resolve the tensor"))

    elements = fit.unknowns @ basis
    depths = _described(elements).assign(depth_km=depths_km, variance_reduction_percent=100 * fit.reduction)
    azimuths_deg = [one.path.azimuth_deg for one, ok in zip(stations, used, strict=True) if ok.any()]
    mechanism = depths.iloc[best].to_dict() | {
        "n_stations": len(azimuths_deg),
        "gap_deg": azimuthal_gap_deg(azimuths_deg),
        "low_hz": plan.band_hz[0],
        "high_hz": plan.band_hz[1],
        "reason": "",
    }
    if len(azimuths_deg) >= FEWEST_STATIONS:
        drawn, at = inversion.bootstrap(equations, fit, used, generator(seed, event.event_id), _DRAWS)
        mechanism |= _errors(elements[best], drawn @ basis, depths_km[at], len(azimuths_deg))
        if len(depths_km) == 1:
            del mechanism["depth_sd_km"]
    traces = {
        one.path.station: _Traces.of(one, shift, best, elements[best], plan)
        for one, shift in zip(stations, fit.shifts[best], strict=True)
    }
    table = pd.concat([one.table(name) for name, one in traces.items()], ignore_index=True)
    return Solution(mechanism, _fit_rows(event.paths, reasons, traces), depths, table, notes, tuple(channels))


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


def _errors(elements: Floats, drawn: Floats, depths_km: Floats, n_stations: int) -> dict[str, float]:
    best, parts = decompose(elements), decompose(drawn)
    turned_deg = rotation_deg((best.normal, best.slip), (parts.normal, parts.slip))
    widen = math.sqrt(n_stations / (n_stations - 1))  # a bootstrap's variance is short by this, squared
    return {
        "uncertainty_deg": min(widen * float(np.percentile(turned_deg, 90)), 120.0),
        "mw_sd": widen * parts.mw.std(),
        "depth_sd_km": widen * depths_km.std(),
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
