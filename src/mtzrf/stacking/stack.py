"""The dataset that holds a stack."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from mtzrf.earth import centre
from mtzrf.migration import (
    DEPTH_KM,
    SEARCHED_KM,
    DepthTraces,
    Migration,
    StackSettings,
    TooFewRecordsError,
    usable,
)
from mtzrf.migration.traces import TOO_FEW
from mtzrf.receiver import BROADEST, FREQUENCY_HZ, TRANSFORM_LENGTH
from mtzrf.receiver.blocks import Pieces
from mtzrf.stacking.crusts import crust_variables
from mtzrf.stacking.noise import FEWEST_GROUPS, MOSTLY_MASKED, bootstrap, covariance, fitted_hz, jackknife
from mtzrf.stacking.prediction import OPERATOR_AXES, as_parts, reference_variables
from mtzrf.stacking.scatter import BroadestBand, Scatter, estimate_scatter
from mtzrf.stacking.splitting import splitting_variables
from mtzrf.stacking.sums import Sums, gauss_nodes, reciprocal, slowness_histogram
from mtzrf.stacking.tomographies import other_tomographies
from mtzrf.stacking.variants import slant_stack, split_in_halves, variants

_NOISE_EXAMPLES = 8  # resamples that are kept, as noise for the resolution test
_LEAST_PASSED = 0.02  # of the operator's peak. Noise alone seldom takes it so low within the band.
_GRID = ("high_hz", "depth_km")


def stack_pieces(pieces: Pieces, settings: StackSettings, random: np.random.Generator) -> xr.Dataset:
    """The stack in depth of some receiver functions, with its errors and its operator.

    `pieces` is called several times, and gives the same datasets each time, so that they need not fit in
    memory. Amplitudes are those of R/Z: a lone spike keeps its height in every band.
    """
    migration, traces, weight, splitting = Migration.weighed(pieces, settings)
    records, used = traces.records, weight > 0
    if used.sum() < 2:
        raise TooFewRecordsError(TOO_FEW.format(used.sum()))
    weight /= weight.sum()

    nodes = gauss_nodes(np.sum([slowness_histogram(ray, weight) for ray in traces.slowness_s_km.T], axis=0))
    event = pd.factorize(records["event"])[0]
    group = event if len(set(event[used])) >= FEWEST_GROUPS else np.arange(len(event))
    halves = split_in_halves(records, weight)
    sums = Sums(migration, weight, group, halves, nodes)
    noise = _noise(traces, weight, sums)
    scatters = [Scatter() for _ in SEARCHED_KM]
    if settings.delay_scatter:
        high_hz = fitted_hz(settings.high_hz[BROADEST], _held_hz(sums))
        band = BroadestBand(sums, noise, migration.filters[BROADEST], high_hz)
        # Splittings that differ put an event's noise out of step between stations, more so at high frequencies.
        alike = len(set(splitting.by_record(records)[0])) == 1
        scatters = [
            estimate_scatter(name, traces, weight, band, noise_is_alike=alike) for name in SEARCHED_KM
        ]
    statics_s = np.transpose([np.broadcast_to(scatter.static_s, weight.shape) for scatter in scatters])
    reason = np.select([used, usable(traces.mask)], ["", "outlier"], "too little signal")
    if statics_s.any():
        del traces, sums  # the largest arrays of a study
        migration = replace(migration, statics_s=statics_s)
        sums = Sums(migration, weight, group, halves, nodes)
        noise = _noise(migration.depth_traces(), weight, sums)

    stacked = np.bincount(group, used) > 0
    count, totals = stacked.sum(), sums.totals[stacked]
    draws = random.multinomial(count, np.full(count, 1 / count), settings.resamples).astype(float)
    deviations = bootstrap(sums.radial[stacked], totals, draws)
    transverse_deviations = bootstrap(sums.transverse[stacked], totals[:, BROADEST], draws)
    observed, predicted = sums.direct_p[stacked].T
    by_station = pd.Series(weight).groupby(records["station"]).sum()
    frequency_hz = FREQUENCY_HZ[: migration.filters.shape[1]]
    broadening = np.array([np.broadcast_to(scatter.broadening, frequency_hz.shape) for scatter in scatters])

    variables = {
        "amplitude": (_GRID, sums.deep + sums.shallow * sums.scale),
        "amplitude_sd": (_GRID, deviations.std(axis=0)),
        "noise_example": (("example", *_GRID), deviations[:_NOISE_EXAMPLES]),
        "jackknife": (
            ("left_out", "depth_km"),
            jackknife(sums.radial[stacked, BROADEST], totals[:, BROADEST]),
        ),
        "transverse": ("depth_km", sums.transverse.sum(axis=0) * sums.scale[BROADEST]),
        "transverse_sd": ("depth_km", transverse_deviations.std(axis=0)),
        "delay_s": ("depth_km", sums.delay_s),
        "shallow_prediction": (_GRID, sums.shallow * sums.scale),
        "operator": (("depth_km", *OPERATOR_AXES), as_parts(sums.operator)),
        "operator_scale": (_GRID, 2 / TRANSFORM_LENGTH * sums.scale),
        "covariance": (("depth_km", "other_depth_km"), sum((s.covariance for s in scatters), noise)),
        "unmasked_share": ("depth_km", sums.unmasked_share),
        "scatter_blur": (("discontinuity", "frequency_hz", "part"), as_parts(broadening)),
        "scatter_s": ("discontinuity", [scatter.sd_s for scatter in scatters]),
        "scatter_limit_s": ("discontinuity", [scatter.limit_s for scatter in scatters]),
        "weight": ("record", weight),
        "static_s": (("record", "discontinuity"), statics_s),
        "reason": ("record", reason),
        **{
            name: ("record", column.to_numpy())
            for name, column in records.items()
            if name not in ("caveat", "end_s")
        },
        **reference_variables(migration.reference),
    }
    coordinates = {
        "high_hz": list(settings.high_hz),
        "depth_km": DEPTH_KM,
        "node_slowness_s_km": nodes,
        "frequency_hz": frequency_hz,
        "discontinuity": list(SEARCHED_KM),
    }
    middle_deg = float(weight @ records["distance_deg"])
    slant = slant_stack(sums.by_distance * migration.filters[BROADEST], middle_deg, migration.reference)
    attributes = {
        "reference": settings.reference_name,
        "correction": settings.correction if migration.correction else "none",
        "join_km": settings.join_km,
        "low_hz": settings.low_hz,
        "gain": float(observed.sum() * reciprocal(predicted.sum())),
        "gain_sd": float(bootstrap(observed, predicted, draws).std()),
        "late_share": sums.late_share,
        "held_hz": _held_hz(sums),
        "slant_distance_deg": middle_deg,
        **_counts(records[used], weight[used]),
    }
    variables |= other_tomographies(migration, weight, settings)
    return (
        xr.Dataset(variables, coordinates, attributes)
        .assign(variants(sums))
        .assign(slant)
        .assign(crust_variables(migration, by_station))
        .merge(splitting_variables(splitting, records, weight), combine_attrs="no_conflicts")
    )


def _noise(traces: DepthTraces, weight: NDArray[np.float64], sums: Sums) -> NDArray[np.float64]:
    """The broadest band's covariance."""
    deep, scale = sums.deep[BROADEST], sums.scale[BROADEST]

    def errors(rows: slice) -> NDArray[np.float64]:
        mask = traces.mask[rows]
        return weight[rows, None] * mask * (traces.traces[rows] - mask * deep) * scale

    groupings = [pd.factorize(traces.records[name])[0] for name in ("event", "station")]
    thinning = np.where(scale > 0, np.sqrt(sums.total_squared) * scale, 1)
    raised = np.maximum(1, MOSTLY_MASKED * reciprocal(sums.unmasked_share)) ** 2
    return covariance(errors, weight, groupings, sums.delay_s, thinning) * np.outer(raised, raised)


def _held_hz(sums: Sums) -> float:
    """The frequency above which the records hold nothing; or the end of the operator, if they fill it."""
    passed = uniform_filter1d(np.abs(sums.operator.sum(axis=(0, 1))), 5)
    return float(FREQUENCY_HZ[np.flatnonzero(passed >= _LEAST_PASSED * passed.max())[-1]])


def _counts(records: pd.DataFrame, weight: NDArray[np.float64]) -> dict[str, Any]:
    stations = records.drop_duplicates("station")
    latitude, longitude = centre(stations["station_latitude"], stations["station_longitude"])
    caveats = pd.Series(weight).groupby(records["caveat"].to_numpy()).sum().drop("", errors="ignore")
    return {
        "latitude": latitude,
        "longitude": longitude,
        "n_rf": len(records),
        "n_stations": len(stations),
        "n_events": records["event"].nunique(),
        "caveats": "\n".join(caveats.index),
        "caveat_share": float(caveats.sum()),
        "end_s": float(records["end_s"].median()),
    }
