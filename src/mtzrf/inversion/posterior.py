"""Finished chains to a posterior: a tree of datasets in ArviZ's layout."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from mtzrf.inversion import cautions, findings
from mtzrf.inversion.arrivals import unexplained_arrivals
from mtzrf.inversion.budget import error_budget, systematic_sd
from mtzrf.inversion.forward import Forward
from mtzrf.inversion.likelihood import CorrelatedLikelihood
from mtzrf.inversion.linearised import Linearised
from mtzrf.inversion.model import DISCONTINUITIES, describe, knots
from mtzrf.inversion.prior import EarthLikePrior
from mtzrf.inversion.probability import fitted_depths
from mtzrf.inversion.schedules import Schedule, ThesisWalk, acceptance
from mtzrf.sampling.convergence import Convergence
from mtzrf.sampling.metropolis import SWEEP, Draws
from mtzrf.sampling.state import State
from mtzrf.stacking import reference_of

INTERVAL = (0.05, 0.95)

_BEST_MODELS = 200
_PREDICTIONS = 256
_PRIOR_DRAWS = 4000


def assemble(
    name: str, stack: xr.Dataset, schedule: Schedule, state: State, random: np.random.Generator
) -> xr.DataTree:
    """The draws, the estimates, the fit and the verdicts of one array."""
    assert state.kept
    log_probability, settings, kept = schedule.log_probability, schedule.settings, state.kept
    prior, likelihood = log_probability.prior, log_probability.likelihood
    if isinstance(schedule, ThesisWalk):
        kept = Draws(*(column[:, SWEEP - 1 :: SWEEP] for column in kept))
    models = prior.models(kept.position)
    draws = describe(models, prior.background)
    convergence = Convergence.of(draws)

    if isinstance(likelihood, CorrelatedLikelihood):
        log_prior = np.apply_along_axis(prior.evaluate, -1, kept.position, np.empty((3, 4)))
        draws["noise_scale"] = likelihood.draw_scale(kept.log_density - log_prior, random)
        estimate = {quantity: float(np.median(values)) for quantity, values in draws.items()}
        best = None
    else:
        best = prior.models(_best_positions(state.kept)).mean(axis=0)
        estimate = {quantity: float(value) for quantity, value in describe(best, prior.background).items()}

    prior_draws = log_probability.describe(prior.draw(random, _PRIOR_DRAWS))
    contrasts = {d: f"contrast_{d}_pct" for d in DISCONTINUITIES}
    evidence = {d: findings.bayes_factor(draws[c], prior_draws[c]) for d, c in contrasts.items()}
    enough = stack.attrs["n_rf"] >= findings.FEWEST_RECORDS
    # A discontinuity is hidden if masks cover any depth at which it may lie.
    reach_km = {d: np.quantile(draws[f"depth_{d}_km"], INTERVAL) + np.array([-2, 2]) for d in DISCONTINUITIES}
    hidden = {d: cautions.masked_depths(stack, *reach_km[d]).size > 0 for d in DISCONTINUITIES}
    detected = {
        d: enough and not hidden[d] and evidence[d] >= findings.STRONG_EVIDENCE for d in DISCONTINUITIES
    }
    forward = Forward.of(stack, prior.background, log_probability.anchor)
    window, default_prior = fitted_depths(stack, settings), EarthLikePrior(settings.prior, prior.background)
    centre = log_probability.centre if best is not None else np.median(kept.position, axis=(0, 1))
    linear = Linearised(stack, forward, default_prior, centre, window)
    budget = error_budget(stack, settings, default_prior.models(centre), linear)
    arrivals = unexplained_arrivals(stack, linear)
    doubts = list(cautions.about_the_contrast(stack, budget))
    warnings = [
        *findings.about_the_data(stack, detected, evidence, hidden),
        *doubts,
        *findings.about_the_chains(convergence, estimate.get("noise_scale", 1.0)),
        *findings.about_the_bounds(draws, settings.prior, detected),
        *_about_the_recipe(schedule, state),
        *cautions.about_the_structure(stack, budget, detected),
        *cautions.about_the_arrivals(arrivals if enough else arrivals[:0], estimate),
        *cautions.about_the_depths(stack),
    ]

    root = {key: stack.attrs[key] for key in ("latitude", "longitude", "n_stations", "n_rf", "n_events")}
    root |= {"array": name, "recipe": settings.recipe, "sampler": settings.sampler, **convergence._asdict()}
    root |= {"converged": int(convergence.reached), "warnings": "\n".join(warnings)}
    root |= {"reliable_contrast": int(enough and not doubts), "correction": stack.attrs["correction"]}
    for d in DISCONTINUITIES:
        root |= {f"detected_{d}": int(detected[d]), f"bayes_factor_{d}": evidence[d]}
    dims = ("chain", "draw")
    coords = {dim: np.arange(size) for dim, size in zip(dims, kept.log_density.shape, strict=True)}
    posterior = xr.Dataset({quantity: (dims, values) for quantity, values in draws.items()}, coords)
    return xr.DataTree.from_dict(
        {
            "/": xr.Dataset(attrs=root),
            "posterior": posterior,
            "sample_stats": xr.Dataset({"lp": (dims, kept.log_density)}, coords),
            "estimate": xr.Dataset(estimate),
            "systematic": xr.Dataset(systematic_sd(budget).to_dict()),
            "budget": _as_dataset(budget, "row"),
            "arrivals": _as_dataset(arrivals, "arrival"),
            **_predictions(stack, schedule, forward, posterior, models, best, random),
        }
    )


def _as_dataset(table: pd.DataFrame, dimension: str) -> xr.Dataset:
    return xr.Dataset({name: (dimension, column.to_numpy()) for name, column in table.items()})


def _best_positions(kept: Draws) -> NDArray[np.float64]:
    """The distinct models of least misfit."""
    positions, first = np.unique(kept.position.reshape(-1, 12), axis=0, return_index=True)
    return positions[np.argsort(-kept.log_density.ravel()[first], kind="stable")[:_BEST_MODELS]]


def _about_the_recipe(schedule: Schedule, state: State) -> Iterator[str]:
    if schedule.settings.recipe == "thesis":
        yield "The thesis's misfit is not a calibrated likelihood: its spreads and detections are only a guide."
    if isinstance(schedule, ThesisWalk) and state.kept:
        rate, (low, high) = acceptance(state.kept.position), schedule.ACCEPTANCE
        if not low <= rate <= high:
            step = state.tuning["vs_step_km_s"][0]
            held = "clamped at" if step in schedule.VS_STEPS_KM_S else "tuned to"
            yield (
                f"The acceptance rate is {rate:.0%}, outside {low:.0%}-{high:.0%}, "
                f"with the Vs step {held} {step:.3f} km/s."
            )


def _spread(
    name: str, draws: NDArray[np.float64], estimate: NDArray[np.float64] | None
) -> dict[str, NDArray[np.float64]]:
    """An estimate, which is the median unless it is given, and its interval."""
    low, median, high = np.quantile(draws, (INTERVAL[0], 0.5, INTERVAL[1]), axis=0)
    return {name: median if estimate is None else estimate, f"{name}_lo": low, f"{name}_hi": high}


def _predictions(
    stack: xr.Dataset,
    schedule: Schedule,
    forward: Forward,
    posterior: xr.Dataset,
    models: NDArray[np.float64],
    best: NDArray[np.float64] | None,
    random: np.random.Generator,
) -> dict[str, xr.Dataset]:
    """The groups that hold the data, and what a few of the draws say of the stack and of Vs."""
    background, window = schedule.log_probability.prior.background, fitted_depths(stack, schedule.settings)
    chosen = np.unique(np.linspace(0, models.shape[1] - 1, max(_PREDICTIONS // len(models), 1)).astype(int))
    few = models[:, chosen].reshape(-1, 3, 4)
    spectra = np.array([forward.engine(model) for model in few], dtype=np.float64)
    stacks = (forward.offset + np.tensordot(spectra, forward.matrix, (1, 2)))[..., window]
    depth_km = np.arange(300.0, 760.1, 0.5)

    def vs_km_s(model: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.interp(depth_km, *knots(model, background)[:, [0, 2]].T)

    profiles = np.array([vs_km_s(model) for model in few])
    variance, axes = np.linalg.eigh(stack["covariance"].values[np.ix_(window, window)])
    noise = random.standard_normal((len(few), window.sum())) @ (axes * np.sqrt(np.maximum(variance, 0))).T
    if "noise_scale" in posterior:
        noise *= posterior["noise_scale"].values[:, chosen].reshape(-1, 1)
    replicas = (stacks[:, -1] + noise).reshape(len(models), len(chosen), -1)

    observed = stack[["amplitude", "amplitude_sd"]].isel(depth_km=window).drop_attrs()
    fit = _spread("prediction", stacks, None if best is None else forward(best)[:, window])
    profile = _spread("vs_km_s", profiles, None if best is None else vs_km_s(best))
    profile["reference_vs_km_s"] = reference_of(stack).at(depth_km)[1]
    fitted = observed.assign({key: (("high_hz", "depth_km"), values) for key, values in fit.items()})
    return {
        "observed_data": observed[["amplitude"]].isel(high_hz=-1, drop=True),
        "posterior_predictive": xr.Dataset(
            {"amplitude": (("chain", "draw", "depth_km"), replicas.astype(np.float32))},
            {"chain": posterior["chain"].values, "draw": chosen, "depth_km": observed["depth_km"].values},
        ),
        "fit": fitted.assign_attrs({key: stack.attrs[key] for key in ("low_hz", "correction")}),
        "profile": xr.Dataset(
            {key: ("depth_km", values) for key, values in profile.items()},
            {"depth_km": depth_km},
            {"reference": stack.attrs["reference"]},
        ),
    }
