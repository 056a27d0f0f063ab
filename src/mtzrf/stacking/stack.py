"""Receiver functions to the dataset that holds a stack."""

from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from mtzrf.earth import Profile, centre, read_tomography, reference_profile
from mtzrf.errors import InputError
from mtzrf.migration.bands import band_filters
from mtzrf.migration.moveout import DEPTH_KM
from mtzrf.receiver import FREQUENCY_HZ, TRANSFORM_LENGTH
from mtzrf.stacking.blocks import Blocks, Pieces
from mtzrf.stacking.ground import SIGNATURE_FREQUENCIES, Ground, assign_crusts, read_crusts
from mtzrf.stacking.nodes import gauss_nodes, slowness_histogram
from mtzrf.stacking.noise import FEWEST_GROUPS, bootstrap, covariance
from mtzrf.stacking.passes import Passes, Survey
from mtzrf.stacking.paths import Correction
from mtzrf.stacking.prediction import BOTTOM_KM, as_parts
from mtzrf.stacking.scatter import SEARCHED_KM, Broadest, Scatter, estimate_scatter
from mtzrf.stacking.settings import StackSettings
from mtzrf.stacking.slant import slant_stack
from mtzrf.stacking.sums import Sums, reciprocal
from mtzrf.stacking.variants import COARSE, HALVES, USUAL_CRUST, split_in_halves
from mtzrf.stacking.weights import usable, weigh

_NOISE_EXAMPLES = 8
_MOSTLY_MASKED = (
    0.05  # where less than this is left, the other phases show through, and the errors are raised
)
_TOO_FEW = "A stack needs two or more usable receiver functions, not {}: add records."
_GRID = ("high_hz", "depth_km")
_SPECTRA = ("node_slowness_s_km", "frequency_hz", "part")

Variables = dict[str, Any]


class TooFewRecordsError(InputError):
    """There is nothing to stack."""


def stack_pieces(pieces: Pieces, settings: StackSettings, random: np.random.Generator) -> xr.Dataset:
    """The stack in depth of some receiver functions, with its errors and its operator.

    `pieces` is called up to three times, and gives the same datasets each time, so that they need not fit in
    memory. Amplitudes are those of R/Z: a lone spike keeps its height in every band.
    """
    passes, crusts = prepare(pieces, settings)
    survey = passes.survey()
    records = survey.records
    event = pd.factorize(records["event"])[0]
    weight = weigh(survey.traces, survey.mask, event, settings)
    used = weight > 0
    if used.sum() < 2:
        raise TooFewRecordsError(_TOO_FEW.format(used.sum()))
    weight /= weight.sum()

    nodes = gauss_nodes(np.sum([slowness_histogram(ray, weight) for ray in survey.slowness_s_km.T], axis=0))
    group = event if len(set(event[used])) >= FEWEST_GROUPS else np.arange(len(event))
    halves = split_in_halves(records, weight)
    sums = Sums(passes, weight, group, halves, nodes)
    noise = _noise(survey, weight, sums)
    scatters = _scatters(survey, weight, sums, noise, passes.filters[-1], settings)
    statics_s = np.transpose([np.broadcast_to(scatter.static_s, weight.shape) for scatter in scatters])
    reason = np.select([used, usable(survey.mask)], ["", "outlier"], "too little signal")
    if statics_s.any():
        del survey, sums  # the largest arrays of a study
        passes = replace(passes, statics_s=statics_s)
        sums = Sums(passes, weight, group, halves, nodes)
        noise = _noise(passes.survey(), weight, sums)
    scale, (*deep, transverse) = sums.scale[:-1], sums.means
    stacked = np.bincount(group, used) > 0
    deviations = bootstrap(sums.traces[stacked], sums.totals[stacked], settings.resamples, random)
    crusts["weight"] = crusts["station"].map(pd.Series(weight).groupby(records["station"]).sum())
    blurs = np.array([np.broadcast_to(scatter.blur, passes.filters.shape[1]) for scatter in scatters])

    variables = {
        "amplitude": (_GRID, deep + sums.shallow * scale),
        "amplitude_sd": (_GRID, deviations[:, :-1].std(axis=0)),
        "noise_example": (("example", *_GRID), deviations[:_NOISE_EXAMPLES, :-1]),
        "transverse": ("depth_km", transverse),
        "transverse_sd": ("depth_km", deviations[:, -1].std(axis=0)),
        "delay_s": ("depth_km", sums.delay_s),
        "shallow_prediction": (_GRID, sums.shallow * scale),
        "operator": (("depth_km", *_SPECTRA), as_parts(sums.operator)),
        "operator_scale": (_GRID, 2 / TRANSFORM_LENGTH * scale),
        "covariance": (("depth_km", "other_depth_km"), sum((s.covariance for s in scatters), noise)),
        "unmasked_share": ("depth_km", sums.unmasked_share),
        "scatter_blur": (("discontinuity", "frequency_hz", "part"), as_parts(blurs)),
        "scatter_s": ("discontinuity", [scatter.sd_s for scatter in scatters]),
        "scatter_limit_s": ("discontinuity", [scatter.limit_s for scatter in scatters]),
        **_variants(sums),
        "weight": ("record", weight),
        "static_s": (("record", "discontinuity"), statics_s),
        "reason": ("record", reason),
        **{name: ("record", column.to_numpy()) for name, column in records.items() if name != "caveat"},
        **{f"crust_{name}": ("crust", column.to_numpy()) for name, column in crusts.items()},
        **{
            f"reference_{f.name}": ("reference_node", getattr(passes.reference, f.name))
            for f in fields(Profile)
        },
    }
    coordinates = {
        "high_hz": list(settings.high_hz),
        "depth_km": DEPTH_KM,
        "node_slowness_s_km": nodes,
        "frequency_hz": FREQUENCY_HZ[: passes.filters.shape[1]],
        "variant": [*HALVES, USUAL_CRUST],
        "discontinuity": list(SEARCHED_KM),
    }
    middle_deg = float(weight @ records["distance_deg"])
    slant = slant_stack(sums.by_distance * passes.filters[-1], middle_deg, passes.reference)
    attributes = {
        "reference": settings.reference,
        "correction": settings.correction if passes.correction else "none",
        "low_hz": settings.low_hz,
        "slant_distance_deg": middle_deg,
        **_counts(records[used], weight[used]),
    }
    return xr.Dataset(variables, coordinates, attributes).assign(slant)


def check_files(settings: StackSettings) -> None:
    """Raise now what a stack would raise, perhaps hours later, about the crust's table or the tomography."""
    if settings.crust.table:
        read_crusts(settings.crust.table, {})
    if settings.tomography.files:
        read_tomography(
            settings.tomography, reference_profile(settings.reference), near=([0], [0]), within_deg=1
        )


def crust_table(stack: xr.Dataset) -> pd.DataFrame:
    """A row for each station: the crust that it was given, where that came from, and any doubt about it."""
    names = [str(name) for name in stack.data_vars if str(name).startswith("crust_")]
    return pd.DataFrame({name.removeprefix("crust_"): stack[name].values for name in names})


def prepare(pieces: Pieces, settings: StackSettings, *, judge: bool = True) -> tuple[Passes, pd.DataFrame]:
    """Find the crusts, and with them everything that decides how a record is taken to depth.

    Without `judge`, a crust that was not estimated is not held against one that is.
    """
    reference = reference_profile(settings.reference).down_to(BOTTOM_KM)
    filters = band_filters(settings.low_hz, settings.high_hz).astype(np.float32)
    count = max(filters.shape[1], SIGNATURE_FREQUENCIES)
    blocks, usual = Blocks(pieces, count), Ground(reference, count)
    crusts, table = assign_crusts(blocks, reference, usual, settings.crust, judge)
    if table.empty:
        raise TooFewRecordsError(_TOO_FEW.format(0))
    correction = None
    if settings.tomography.files:
        stations = table["latitude"].to_numpy(), table["longitude"].to_numpy()
        model = read_tomography(settings.tomography, reference, near=stations)
        correction = Correction(model, reference, stations if settings.correction == "mean" else None)
    return Passes(
        blocks, reference, filters, usual.with_crusts(crusts), correction, settings.mask_phases
    ), table


def _noise(survey: Survey, weight: NDArray[np.float64], sums: Sums) -> NDArray[np.float64]:
    """The broadest band's covariance."""
    deep, scale = sums.means[-2], sums.scale[-2]

    def errors(rows: slice) -> NDArray[np.float64]:
        mask = survey.mask[rows]
        return weight[rows, None] * mask * (survey.traces[rows] - mask * deep) * scale

    groupings = [pd.factorize(survey.records[name])[0] for name in ("event", "station")]
    thinning = np.where(scale > 0, np.sqrt(sums.squares) * scale, 1)
    raised = np.maximum(1, _MOSTLY_MASKED * reciprocal(sums.unmasked_share)) ** 2
    return covariance(errors, weight, groupings, sums.delay_s, thinning) * np.outer(raised, raised)


def _scatters(
    survey: Survey,
    weight: NDArray[np.float64],
    sums: Sums,
    noise: NDArray[np.float64],
    gains: NDArray[np.float32],
    settings: StackSettings,
) -> list[Scatter]:
    if not settings.delay_scatter:
        return [Scatter() for _ in SEARCHED_KM]
    spike = sums.operator.sum(axis=1) * gains * sums.scale[-2, :, None]
    broadest = Broadest(
        sums.means[-2],
        noise,
        sums.delay_s,
        spike,
        FREQUENCY_HZ[: len(gains)],
        settings.high_hz[-1],
        sums.unmasked_share,
    )
    return [estimate_scatter(name, survey, weight, broadest) for name in SEARCHED_KM]


def _variants(sums: Sums) -> Variables:
    deep, scale = sums.means[-2], sums.scale[-2]
    scales = np.array([*reciprocal(sums.half_totals), scale])
    amplitude = [*(sums.half_traces * scales[:-1] - deep), (sums.shallow[-1] - sums.usual_shallow) * scale]
    operators = (
        sums.coarse_operators * scales[:, COARSE, None, None] - (sums.operator * scale[:, None, None])[COARSE]
    )
    return {
        "variant_share": (("variant", "depth_km"), [*(sums.half_totals * scale), np.ones_like(scale)]),
        "variant_amplitude": (("variant", "depth_km"), amplitude),
        "variant_operator": (
            ("variant", "coarse_depth", *_SPECTRA),
            as_parts(2 / TRANSFORM_LENGTH * operators),
        ),
    }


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
    }
