"""Each station's records beside its kernels, on one axis of time."""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mtzrf.catalog.planes import Floats
from mtzrf.catalog.sources.tensors.inversion import Equations, kernels, products
from mtzrf.catalog.sources.tensors.layered import LayeredGreens
from mtzrf.catalog.sources.tensors.plan import SHIFTS_PER_SAMPLE, Plan, Reason, Reasons
from mtzrf.catalog.sources.tensors.records import COMPONENTS, Path, read_motion
from mtzrf.catalog.sources.tensors.supplied import SuppliedGreens
from mtzrf.catalog.tables import find_stations
from mtzrf.formats.metadata import Channel
from mtzrf.records.continuous import Waveforms
from mtzrf.records.responses import Responses

Greens = LayeredGreens | SuppliedGreens

_GIVE_FUNCTIONS = "give functions for the stations' distances and the whole window, or a --model"


class Station(NamedTuple):
    path: Path
    windows: Floats  # component, shift, sample: the middle shift is none
    kernel: Floats  # depth, component, element, sample
    surprise: Floats  # of each shift, as in `Equations`


class Gathered(NamedTuple):
    stations: list[Station]
    reasons: dict[str, Reasons]  # for every station within reach
    channels: list[Channel]  # whose responses were removed


def gather(
    waveforms: Waveforms,
    responses: Responses,
    greens: Greens,
    paths: list[Path],
    depths_km: Floats,
    plan: Plan,
) -> Gathered:
    """The stations that have both a usable component and Green's functions."""
    step_s, fixed_s = plan.shift_step_s, plan.settings.shifts_s
    names = [path.station for path in paths]
    fixed = dict(zip(find_stations(fixed_s, names).tolist(), fixed_s.values(), strict=True))
    reach = [int(plan.max_shift_s(path.distance_km) / step_s + 1e-9) for path in paths]
    lead = max([*reach, *(abs(round(shift_s / step_s)) for shift_s in fixed.values())], default=0)
    counts = [max(round(plan.window_s(path.distance_km) / plan.interval_s), 1) for path in paths]
    motions = [
        read_motion(waveforms, responses, path, plan, lead, count * SHIFTS_PER_SAMPLE + 2 * lead)
        for path, count in zip(paths, counts, strict=True)
    ]
    reasons = {name: motion.reasons for name, motion in zip(names, motions, strict=True)}
    for n, components in excluded(plan.settings.exclude, names):
        reasons[names[n]] = [
            Reason("excluded", is_fault=False) if c in components else why
            for c, why in zip(COMPONENTS, reasons[names[n]], strict=True)
        ]
    live = [n for n, name in enumerate(names) if not all(reasons[name])]
    if not live:
        return Gathered([], reasons, [])
    functions = greens.functions(depths_km, [paths[n] for n in live], plan, max(counts[n] for n in live))
    stations, shifts = [], np.arange(-lead, lead + 1)
    for n, own in zip(live, np.swapaxes(functions, 0, 1), strict=True):
        path, samples = paths[n], motions[n].samples
        modelled = _finite_count(own)
        if modelled < min(counts[n], math.floor(plan.needed_s(path.distance_km)[1] / plan.interval_s)):
            why = (
                "Green's functions that end too soon" if modelled else "no Green's functions at its distance"
            )
            reasons[path.station] = [Reason(why, remedy=_GIVE_FUNCTIONS)] * 3
            continue
        allowed = shifts == round(fixed[n] / step_s) if n in fixed else np.abs(shifts) <= reach[n]
        # The limit is two standard deviations.
        surprise = np.where(allowed, 0.0 if n in fixed else (2 * shifts / max(reach[n], 1)) ** 2, np.inf)
        recorded = (_finite_count(samples) - lead - shifts[allowed].max()) // SHIFTS_PER_SAMPLE
        count = max(min(counts[n], modelled, recorded), 1)
        windows = sliding_window_view(np.nan_to_num(samples), count * SHIFTS_PER_SAMPLE, -1)
        windows = windows[:, : len(shifts), ::SHIFTS_PER_SAMPLE]
        stations.append(Station(path, windows, kernels(own[..., :count], path.azimuth_deg), surprise))
    return Gathered(stations, reasons, [channel for n in live for channel in motions[n].channels])


def excluded(names: tuple[str, ...], stations: list[str]) -> list[tuple[int, str]]:
    """The position and components of each name that is among the stations."""
    found = []
    for name in names:
        station, _, component = name.upper().rpartition(".")
        if not (station and component in tuple(COMPONENTS)):
            station, component = name, COMPONENTS
        found += [(n, component) for n in find_stations([station], stations).tolist() if n >= 0]
    return found


def equations_of(stations: list[Station], basis: Floats) -> Equations:
    """Squared misfits are weighted by distance, which undoes the spreading of surface waves."""
    parts = [products(basis @ one.kernel, one.windows, one.path.distance_km) for one in stations]
    gg, gd, dd = zip(*parts, strict=True)
    return Equations(np.stack(gg, 1), np.stack(gd, 1), np.stack(dd), np.stack([s.surprise for s in stations]))


def _finite_count(samples: Floats) -> int:
    return int(np.cumprod(np.isfinite(samples).reshape(-1, samples.shape[-1]).all(0)).sum())
