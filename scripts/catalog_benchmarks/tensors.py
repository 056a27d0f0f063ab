"""Moment tensors through wrong models: how often the stated ranges hold the truth. It needs pygrt-kit."""

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import resample

from mtzrf.catalog import read_model
from mtzrf.catalog.planes import decompose, double_couple, fault_vectors, rotation_deg
from mtzrf.catalog.sources.settings import MomentTensorSettings
from mtzrf.catalog.sources.tensors import inversion
from mtzrf.catalog.sources.tensors.greens import LayeredGreens
from mtzrf.catalog.sources.tensors.plan import SHIFTS_PER_SAMPLE, Path, Plan, band_pass
from mtzrf.catalog.sources.tensors.stations import Station, equations_of

EVENTS, MODELS, SAMPLES, LEAD = 100, 8, 230, 10
PLAN = Plan((0.02, 0.05), 4.3, MomentTensorSettings())
PATHS = [Path("", 0, distance_km, 0, 0) for distance_km in np.linspace(50, 300, 11)]
TRIED_KM, TRUE_KM = np.array([2.0, 4, 6, 8, 10, 12, 15, 18, 21, 24, 28, 32]), np.array([5.0, 9, 13, 19])
CRUST = pd.DataFrame(
    {
        "depth_km": [0.0, 2, 6, 20, 35],
        "vp_km_s": [4.5, 5.7, 6.1, 6.7, 8],
        "vs_km_s": [2.5, 3.3, 3.5, 3.8, 4.5],
    }
)


def functions(model: pd.DataFrame, depths_km: np.ndarray) -> np.ndarray:
    return LayeredGreens(read_model(model), 0, PLAN.settings).functions(depths_km, PATHS, PLAN, SAMPLES)


def wrong_model(random: np.random.Generator) -> pd.DataFrame:
    """Speeds are out by 2.5% throughout and by 4% in each layer, and the layers' depths by 15%."""
    faster = 1 + random.normal(0, 0.025) + random.normal(0, 0.04, len(CRUST))
    return CRUST * np.column_stack([np.full(len(CRUST), random.lognormal(0, 0.15)), faster, faster])


def trial(
    random: np.random.Generator, assumed: np.ndarray, true: np.ndarray, n_stations: int
) -> dict[str, float]:
    """One event, whose stations all share one wrong model and each have errors of gain, azimuth and noise."""
    depth, noise = random.integers(len(TRUE_KM)), random.uniform(0.1, 0.5)
    fault = fault_vectors(
        random.uniform(0, 360), np.degrees(np.arccos(random.random())), random.uniform(0, 360)
    )
    elements = 1e15 * double_couple(*fault)[[0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]]
    shifts, as_given, in_velocity = np.arange(-LEAD * SHIFTS_PER_SAMPLE, LEAD * SHIFTS_PER_SAMPLE + 1), [], []
    for n in random.choice(len(PATHS), n_stations):
        path, own = PATHS[n]._replace(azimuth_deg=random.uniform(0, 360)), true[depth, n]
        record = elements @ inversion.kernels(own, path.azimuth_deg + random.normal(0, 3))
        hum = band_pass(random.normal(size=record.shape), PLAN.interval_s, PLAN.band_hz)
        record = record * random.lognormal(0, 0.15) + noise * 6e14 * own[:8].std() * hum / hum.std()
        fine = resample(
            np.pad(record, ((0, 0), (LEAD, LEAD))), SHIFTS_PER_SAMPLE * (SAMPLES + 2 * LEAD), axis=1
        )
        count, reach = (
            round(PLAN.window_s(path.distance_km)),
            PLAN.max_shift_s(path.distance_km) / PLAN.shift_step_s,
        )
        windows = sliding_window_view(fine, SHIFTS_PER_SAMPLE * count, 1)[
            :, : len(shifts), ::SHIFTS_PER_SAMPLE
        ]
        penalty = np.where(np.abs(shifts) <= reach, (2 * shifts / reach) ** 2, np.inf)
        kernel = inversion.kernels(assumed[:, n, :, :count], path.azimuth_deg)
        as_given.append(Station(path, windows, kernel, penalty))
        in_velocity.append(Station(path, windows, np.gradient(kernel, axis=-1), penalty))
    used, equations = np.ones((n_stations, 3), bool), equations_of(as_given, inversion.DEVIATORIC)
    fit = inversion.search(equations, used)
    other = inversion.search(equations_of(in_velocity, inversion.DEVIATORIC), used)
    span, best = inversion.depth_range(TRIED_KM, fit.reduction, used), fit.reduction.argmax()
    found, drawn = (
        decompose(unknowns @ inversion.DEVIATORIC)
        for unknowns in (fit.unknowns[best], inversion.bootstrap(equations, fit, used, random, 100))
    )
    error_deg = float(rotation_deg((found.normal, found.slip), fault))
    spread_deg = np.percentile(rotation_deg((found.normal, found.slip), (drawn.normal, drawn.slip)), 90)
    return {
        "depth held": not (TRUE_KM[depth] < span.lo_km or TRUE_KM[depth] > span.hi_km),
        "depth error (km)": abs(TRIED_KM[best] - TRUE_KM[depth]),
        "depth_sd_km": span.sd_km,
        "fault held": error_deg <= spread_deg * np.sqrt(n_stations / (n_stations - 1)),
        "fault error (deg)": error_deg,
        "velocity told apart": other.cost.min() > fit.cost.min() + 2,
    }


def main() -> bool:
    import pygrt  # noqa: F401

    random, assumed = np.random.default_rng(0), functions(CRUST, TRIED_KM)
    earths = [functions(wrong_model(random), TRUE_KM) for _ in range(MODELS)]
    rows = [
        {"stations": n_stations, **trial(random, assumed, earths[n % MODELS], n_stations)}
        for n_stations in (3, 6, 12)
        for n in range(EVENTS)
    ]
    table = pd.DataFrame(rows).groupby("stations").mean()
    print(table.round(2).to_string())
    return bool((table["depth held"] >= 0.85).all())
