"""Try the given model against the picks, and mend it where it would put the events in the wrong place.

A model that is 10% too slow still fits P picks well, with every event twice as deep. Only the few near stations and S
picks object, so the test is a fit of the model's smooth trends together with the hypocentres.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from mtzrf.catalog.location.descent import DEPTH, TIME
from mtzrf.catalog.location.fit import Arrivals, Fit, Noise
from mtzrf.catalog.location.inversion import Inversion, Linear, State, cost
from mtzrf.catalog.location.search import SDS_95, Locator
from mtzrf.catalog.location.settings import LocateSettings
from mtzrf.catalog.location.velocities import Trends, without_jumps
from mtzrf.catalog.tables import Floats

_REJECTED = 20.1  # the chi-square of the 8 unknowns that a right model exceeds under once in 100
_DOUBTFUL = 8.0  # its mean; where picks share their errors, the first step shows only a part of what is wrong
_SHARE_OF_NOISE = 0.5  # a wave that fits so much better had been all but ignored, as S is with a wrong Vp/Vs
_TOLERANCE = 0.2  # in the log of the posterior: the valley of speed and depth is long and flat


class Survey(NamedTuple):
    """A sample of the events in one model: their RMS, their picks' residuals, and the noise that those show."""

    events: pd.DataFrame
    picks: pd.DataFrame
    model: pd.DataFrame
    locator: Locator
    noise: Noise
    trials: Floats


class Judged(NamedTuple):
    """The sample in the model to be used, and how far the unknowns of its trends, in prior deviations, are wrong."""

    fit: Fit
    noise: Noise
    trends: Trends
    wrong: Floats
    normal: Floats
    """What the picks would tell of those unknowns, if they were independent."""
    refined: pd.DataFrame | None = None
    """The model to be used, if it is not the given one."""
    sank_km: float = 0.0
    """How much deeper the median event is in the best model than in the given one."""


def judge_model(
    sample: Arrivals, survey: Survey, n_stations: int, settings: LocateSettings, may_refine: bool
) -> Judged:
    """The model is refined only if the picks reject it and that matters: to the events' places, or to their errors."""
    surface_km = -float(np.median(sample.elevation_m)) / 1000
    trends, root = Trends(survey.model, surface_km), settings.velocity_sd_percent / 100 * Trends.prior_root()
    terms_held = sparse.csr_matrix(np.pad(root, ((0, 2 * n_stations), (0, 0))))
    terms_s, is_noise_known = np.zeros((n_stations, 2)), bool(settings.pick_error_s)
    inversion = Inversion(sample, trends, terms_s, terms_held, is_noise_known, _TOLERANCE)
    given = State(np.zeros(len(root)), survey.locator, survey.noise, survey.trials)
    fit = inversion.fit(given)
    linear = inversion.linear(given, fit)
    # Some of the step is chance, which the covariance allows for already.
    chi_square, by_chance = _chi_square(linear.step, linear), len(root) - np.trace(linear.covariance)
    real = np.sqrt(max(1 - by_chance / max(chi_square, 1e-12), 0))
    kept = Judged(fit, given.noise, trends, real * linear.step, linear.normal)
    if chi_square < max(_DOUBTFUL, _REJECTED / linear.shared):
        return kept

    # Jumps in velocity make false minima, so the search is made without them. They return if they fit better.
    smooth = replace(inversion, velocities=Trends(without_jumps(survey.model), surface_km))
    best, linear, _ = smooth.minimum(smooth.moved(given, given.unknowns) or given)
    sharp = inversion.moved(best, best.unknowns)
    if sharp and cost(sharp, linear.shared) < cost(best, linear.shared) - linear.shared:
        best, linear, _ = inversion.minimum(sharp)
    else:
        inversion = smooth

    moved_km, best_fit = (best.trials - given.trials)[:, :TIME], inversion.fit(best)
    errors_km = np.sqrt(np.diagonal(np.linalg.inv(best_fit.normal), axis1=1, axis2=2)[:, :TIME])
    matters = np.median(np.abs(moved_km) / errors_km, axis=0).max() > SDS_95
    matters |= min(best.noise.p_s / given.noise.p_s, best.noise.s_s / given.noise.s_s) < _SHARE_OF_NOISE
    # Events that are still held at a limit of depth would bend the model to suit that limit.
    is_held = np.isin(best.trials[:, DEPTH], [best.locator.top_km, best.locator.bottom_km])
    may_refine &= is_held.mean() < 0.5
    sank_km = float(np.median(moved_km[:, DEPTH]))
    if not (may_refine and matters and _chi_square(best.unknowns, linear) > _REJECTED):
        return kept._replace(wrong=best.unknowns, sank_km=sank_km)
    model, right = inversion.velocities.model(root @ best.unknowns), np.zeros(len(root))
    return Judged(best_fit, best.noise, Trends(model, surface_km), right, linear.normal, model, sank_km)


def _chi_square(unknowns: Floats, linear: Linear) -> float:
    return float(unknowns @ np.linalg.solve(linear.covariance, unknowns))
