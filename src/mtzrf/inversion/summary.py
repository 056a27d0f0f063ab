"""A posterior as one row of a table."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from mtzrf.errors import InputError
from mtzrf.inversion.findings import INTERVAL, about_the_depths
from mtzrf.inversion.wording import SEPARATOR, from_release, sentence
from mtzrf.models.quantities import DISCONTINUITIES, Quantity, known, of_discontinuity
from mtzrf.workflow.findings import Finding, from_json

ENDINGS = ("", "_sd", "_lo", "_hi", "_sys")

_ARRAY = ("array", "latitude", "longitude", "n_stations", "n_rf")


def summarize(posterior: xr.DataTree) -> pd.DataFrame:
    """One row: each estimate with its statistical and systematic errors, the verdicts and the warnings."""
    if not isinstance(posterior, xr.DataTree) or "estimate" not in posterior:
        raise InputError(
            "That is not a posterior: pass the result of mtzrf.invert, or xarray.open_datatree's."
        )
    estimates = {
        name: estimate_columns(posterior, name, name, np.asarray) for name in quantities_of(posterior)
    }
    return _row(posterior.attrs, estimates, findings_of(posterior))


def budget_table(posterior: xr.DataTree) -> pd.DataFrame:
    """A row for each variation of an assumption or of the data, with the shift that it gives each estimate."""
    return posterior["budget"].to_dataset().to_dataframe().reset_index(drop=True)


def summarize_nothing(array: Mapping[str, Any], warning: str) -> pd.DataFrame:
    """The row of an array that has no posterior, with its estimates left empty."""
    verdicts = {"rhat_max": np.nan, "ess_min": np.nan, "converged": False}
    verdicts |= {f"detected_{d}": False for d in DISCONTINUITIES}
    names = [*(name for d in DISCONTINUITIES for name in of_discontinuity(d)), "thickness_km"]
    estimates = {name: {name + end: np.nan for end in ENDINGS} for name in names}
    return _row({**array, **verdicts}, estimates, from_release(warning))


def estimate_columns(
    posterior: xr.DataTree, quantity: str, name: str, convert: Callable[[ArrayLike], NDArray[np.float64]]
) -> dict[str, float]:
    """The columns of a monotonic function of one quantity. The statistical errors come from every draw."""
    draws, estimate, error = (
        posterior.children[group].dataset[quantity].values
        for group in ("posterior", "estimate", "systematic")
    )
    draws = convert(draws)
    systematic = abs(convert(estimate + error) - convert(estimate - error)) / 2
    values = convert(estimate), draws.std(), *np.quantile(draws, INTERVAL), systematic
    return {name + end: float(value) for end, value in zip(ENDINGS, values, strict=True)}


def findings_of(posterior: xr.DataTree) -> list[Finding]:
    facts = posterior.attrs
    return from_json(facts["findings"]) if "findings" in facts else from_release(facts["warnings"])


def quantities_of(posterior: xr.DataTree) -> dict[str, Quantity]:
    """Those that its model reports, in their order."""
    usual = known(posterior.attrs)
    return {name: usual.get(name, Quantity(name)) for name in map(str, posterior["systematic"].data_vars)}


def depths_are_corrected(result: xr.Dataset | xr.DataTree) -> bool:
    """Whether tomography was used, and covered the rays of this stack or posterior."""
    found = findings_of(result) if isinstance(result, xr.DataTree) else about_the_depths(result)
    return result.attrs["correction"] != "none" and all(one.code != "partly_apparent_depths" for one in found)


def _row(
    facts: Mapping[Any, Any], estimates: Mapping[str, Mapping[str, float]], findings: list[Finding]
) -> pd.DataFrame:
    row = {key: facts[key] for key in _ARRAY}
    for name, columns in estimates.items():
        row |= columns
        if (verdict := "detected_" + name.removeprefix("contrast_").removesuffix("_pct")) in facts:
            row[verdict] = bool(facts[verdict])
    row["reliable_contrast"] = bool(facts.get("reliable_contrast"))
    row |= {"rhat_max": facts["rhat_max"], "ess_min": facts["ess_min"], "converged": bool(facts["converged"])}
    return pd.DataFrame([row | {"warnings": SEPARATOR.join(map(sentence, findings))}])
