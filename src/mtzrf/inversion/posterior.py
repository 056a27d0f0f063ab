"""A posterior, which is a tree of datasets in ArviZ's layout: made from finished chains, and read."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from mtzrf.inversion import findings
from mtzrf.inversion.budget import error_budget, systematic_sd
from mtzrf.inversion.forward import Forward
from mtzrf.inversion.likelihood import CorrelatedLikelihood, LogProbability
from mtzrf.inversion.linearised import Linearised, unexplained_arrivals
from mtzrf.inversion.selection import Choice
from mtzrf.inversion.settings import InversionSettings
from mtzrf.inversion.thesis import ThesisWalk, about_the_walk, mean_of_the_best
from mtzrf.inversion.wording import from_release, sentence
from mtzrf.models.quantities import ENDINGS, MAIN, Quantity, known, total_error
from mtzrf.receiver import BROADEST
from mtzrf.sampling.convergence import Convergence
from mtzrf.sampling.metropolis import SWEEP, Draws
from mtzrf.sampling.schedules import Schedule, State
from mtzrf.stacking import predict
from mtzrf.stacking.picks import picks
from mtzrf.stacking.splitting import splitting_columns
from mtzrf.workflow.findings import Finding, from_json, to_json

_PREDICTIONS = 256  # draws behind the bands of the fit and the profile, whose ends are then good to 0.13 sd


def assemble(
    name: str,
    stack: xr.Dataset,
    settings: InversionSettings,
    choice: Choice,
    schedule: Schedule,
    state: State,
    random: np.random.Generator,
) -> xr.DataTree:
    """The draws, the estimates, the fit and the verdicts of one array."""
    density, kept, about_the_recipe = choice.density, state.kept, []
    assert kept
    model, best = density.model, None
    if settings.recipe == "thesis":
        best, about_the_recipe = density.an_earth(mean_of_the_best(kept), kept), [Finding("thesis_misfit")]
    if isinstance(schedule, ThesisWalk):
        about_the_recipe += about_the_walk(state)
        kept = Draws(*(column[:, SWEEP - 1 :: SWEEP] for column in kept))
    draws = model.describe(kept.position)
    convergence = Convergence.of(draws)
    if isinstance(density.likelihood, CorrelatedLikelihood):
        log_prior = np.array([[model.evaluate(x)[0] for x in chain] for chain in kept.position])
        draws["noise_scale"] = density.likelihood.draw_scale(kept.log_density - log_prior, random)
    estimate = {
        key: float(np.median(x)) for key, x in (draws if best is None else model.describe(best)).items()
    }

    forward, centre = Forward.of(stack, density.anchor), density.centre
    if model.well_posed is model:
        centre = density.an_earth(np.median(kept.position, axis=(0, 1)), kept)
    linear = Linearised(stack, forward, model.well_posed, centre, density.window)
    budget, arrivals = error_budget(stack, linear, choice.rivals), unexplained_arrivals(stack, linear)
    detections = {
        d: findings.Detection.of(
            d, stack, draws, choice.odds[d].factor, findings.clutter_at(stack, linear, d, estimate)
        )
        for d in model.discontinuities
    }
    detected, enough = {d: one.detected for d, one in detections.items()}, findings.has_enough(stack)
    doubts = [*findings.about_the_contrast(stack, budget), *findings.about_the_misfit(detections, draws)]
    found = [
        *findings.about_the_data(stack, detections),
        *doubts,
        *findings.about_the_chains(convergence, estimate.get("noise_scale", 1.0)),
        *findings.about_the_bounds(draws, model, detected),
        *about_the_recipe,
        *findings.about_the_structure(stack, budget, detected),
        *findings.about_the_layers(choice.verdicts),
        *findings.about_the_arrivals(arrivals if enough else arrivals[:0], estimate),
        *findings.about_the_depths(stack),
    ]

    root = {key: stack.attrs[key] for key in ("latitude", "longitude", "n_stations", "n_rf", "n_events")}
    root |= {"array": name, "recipe": settings.recipe, "sampler": settings.sampler, **convergence._asdict()}
    root |= {"converged": int(convergence.reached), "warnings": "\n".join(map(sentence, found))}
    root |= {"reliable_contrast": int(enough and not doubts), "correction": stack.attrs["correction"]}
    for d, detection in detections.items():
        root |= {f"detected_{d}": int(detection.detected), f"bayes_factor_{d}": detection.bayes_factor}
        root[f"bayes_factor_{d}_log_sd"] = choice.odds[d].sd
    root |= splitting_columns(stack.attrs)
    root["findings"] = to_json(found)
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
            "layers": _as_dataset(choice.verdicts, "candidate"),
            "arrivals": _as_dataset(arrivals, "arrival"),
            **_predictions(stack, density, forward, posterior, kept.position, best, random),
            "picks": xr.Dataset(
                picks(
                    stack,
                    {one.name: one.depth_km for one in settings.prior.ramps() if one.name in MAIN},
                    random,
                )
            ),
        }
    )


def findings_of(posterior: xr.DataTree) -> list[Finding]:
    facts = posterior.attrs
    return from_json(facts["findings"]) if "findings" in facts else from_release(facts["warnings"])


def quantities_of(posterior: xr.DataTree) -> dict[str, Quantity]:
    """Those that its model reports, in their order."""
    usual = known(posterior.attrs)
    return {name: usual.get(name, Quantity(name)) for name in map(str, posterior["systematic"].data_vars)}


def depths_are_corrected(result: xr.Dataset | xr.DataTree) -> bool:
    """Whether tomography was used, and covered the rays of this stack or posterior."""
    found = findings_of(result) if isinstance(result, xr.DataTree) else findings.about_the_depths(result)
    return result.attrs["correction"] != "none" and all(one.code != "partly_apparent_depths" for one in found)


def estimate_columns(
    posterior: xr.DataTree,
    quantity: str,
    name: str,
    convert: Callable[[ArrayLike], NDArray[np.float64]],
    **own_errors: float,
) -> dict[str, float]:
    """The columns of a monotonic function of one quantity. The statistical errors come from every draw.

    `own_errors` are those of the function itself, by their endings.
    """
    draws, estimate, error = (
        posterior.children[group].dataset[quantity].values
        for group in ("posterior", "estimate", "systematic")
    )
    draws = convert(draws)
    systematic = abs(convert(estimate + error) - convert(estimate - error)) / 2
    values = [convert(estimate), np.nan, draws.std(), *np.quantile(draws, findings.INTERVAL), systematic]
    errors: list[tuple[str, Any]] = [*zip(ENDINGS, values, strict=True), *own_errors.items()]
    cells = {name + end: float(value) for end, value in errors}
    return cells | {f"{name}_total": total_error(cells, name)}


def budget_table(posterior: xr.DataTree) -> pd.DataFrame:
    """A row for each variation of an assumption or of the data, with the shift that it gives each estimate."""
    return _as_table(posterior["budget"])


def layer_table(posterior: xr.DataTree) -> pd.DataFrame:
    """A row for each candidate layer, with its verdict. A posterior from mtzrf 0.1 has none."""
    return _as_table(posterior["layers"]) if "layers" in posterior else pd.DataFrame({"layer": []})


def _as_table(group: xr.DataTree | xr.DataArray) -> pd.DataFrame:
    return group.to_dataset().to_dataframe().reset_index(drop=True)


def _as_dataset(table: pd.DataFrame, dimension: str) -> xr.Dataset:
    return xr.Dataset({name: (dimension, column.to_numpy()) for name, column in table.items()})


def _spread(
    name: str, draws: NDArray[np.float64], estimate: NDArray[np.float64] | None
) -> dict[str, NDArray[np.float64]]:
    """An estimate, which is the median unless it is given, and its interval."""
    low, median, high = np.quantile(draws, np.insert(findings.INTERVAL, 1, 0.5), axis=0)
    return {name: median if estimate is None else estimate, f"{name}_lo": low, f"{name}_hi": high}


def _predictions(
    stack: xr.Dataset,
    density: LogProbability,
    forward: Forward,
    posterior: xr.Dataset,
    position: NDArray[np.float64],
    best: NDArray[np.float64] | None,
    random: np.random.Generator,
) -> dict[str, xr.Dataset]:
    """The groups that hold the data, and what a few of the draws say of the stack and of Vs."""
    model, window, (chains, count, size) = density.model, density.window, position.shape
    chosen = np.unique(np.linspace(0, count - 1, max(_PREDICTIONS // chains, 1)).astype(int))
    few = [model.knots(x) for x in position[:, chosen].reshape(-1, size)]
    spectra = np.array([forward.engine(knots) for knots in few], dtype=np.float64)
    stacks = (forward.offset + np.tensordot(spectra, forward.matrix, (1, 2)))[..., window]
    depth_km = np.arange(density.anchor[0, 0], density.anchor[-1, 0] + 0.1, 0.5)

    def vs_km_s(knots: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.interp(depth_km, knots[:, 0], knots[:, 2])

    profiles = np.array([vs_km_s(knots) for knots in few])
    variance, axes = np.linalg.eigh(stack["covariance"].values[np.ix_(window, window)])
    noise = random.standard_normal((len(few), window.sum())) @ (axes * np.sqrt(np.maximum(variance, 0))).T
    if "noise_scale" in posterior:
        noise *= posterior["noise_scale"].values[:, chosen].reshape(-1, 1)
    replicas = (stacks[:, BROADEST] + noise).reshape(chains, len(chosen), -1)

    observed = stack[["amplitude", "amplitude_sd"]].isel(depth_km=window).drop_attrs()
    fit = _spread("prediction", stacks, None if best is None else forward(model.knots(best))[:, window])
    fit["reference_prediction"] = predict(stack, model.reference)[:, window]
    profile = _spread("vs_km_s", profiles, None if best is None else vs_km_s(model.knots(best)))
    profile["reference_vs_km_s"] = model.reference.at(depth_km)[1]
    fitted = observed.assign({key: (("high_hz", "depth_km"), values) for key, values in fit.items()})
    return {
        "observed_data": observed[["amplitude"]].isel(high_hz=BROADEST, drop=True),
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
