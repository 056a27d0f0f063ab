"""A posterior as one row of a table. Its cell of `findings` holds them whole, until `in_words` writes them out."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mtzrf.errors import InputError
from mtzrf.inversion import rock
from mtzrf.inversion.posterior import estimate_columns, findings_of, layer_table, quantities_of
from mtzrf.inversion.wording import as_warnings, from_release
from mtzrf.mineral_physics import MineralSettings
from mtzrf.models.layers import USUAL_LAYERS
from mtzrf.models.quantities import DISCONTINUITIES, ENDINGS, MAIN, NET_CONTRAST, of_discontinuities
from mtzrf.stacking.picks import pick_columns
from mtzrf.stacking.splitting import splitting_columns
from mtzrf.workflow.findings import Finding

ARRAY_COLUMNS = ["array", "latitude", "longitude", "n_stations", "n_rf"]
PICKS = pick_columns(*MAIN)
_OF_LAYERS = [NET_CONTRAST, *of_discontinuities(*USUAL_LAYERS)]
LAYER_COLUMNS = [name + end for name in _OF_LAYERS for end in ENDINGS] + [
    f"detected_{d}" for d in USUAL_LAYERS
]
"""Every summary has these, whether the layers are found or not."""


def summarize(posterior: xr.DataTree, minerals: MineralSettings | None = None) -> pd.DataFrame:
    """Each estimate with its errors; with `minerals`, what they mean for the rock; the verdicts and the findings."""
    if not isinstance(posterior, xr.DataTree) or "estimate" not in posterior:
        raise InputError(
            "That is not a posterior: pass the result of mtzrf.invert, or xarray.open_datatree's."
        )
    estimates = {
        name: estimate_columns(posterior, name, name, np.asarray) for name in quantities_of(posterior)
    }
    findings, converted = findings_of(posterior), dict.fromkeys(rock.COLUMNS if minerals else (), np.nan)
    for found in rock.conversions(posterior, minerals) if minerals else ():
        if isinstance(found, Finding):
            findings.append(found)
        else:
            converted |= found
    findings += rock.about_the_temperatures(converted) if minerals else ()
    picked = {name: float(posterior["picks"][name]) if "picks" in posterior else np.nan for name in PICKS}
    layers = _empty([*_OF_LAYERS, *of_discontinuities(*layer_table(posterior)["layer"])])
    layers |= {name: estimates.pop(name) for name in layers if name in estimates}
    return _row(posterior.attrs, estimates | {"rock": converted, "picks": picked} | layers, findings)


def summarize_nothing(array: Mapping[str, Any], *why: Finding) -> pd.DataFrame:
    """The row of an array that has no posterior, with its estimates left empty."""
    estimates = _empty(of_discontinuities(*DISCONTINUITIES))
    others = dict.fromkeys([*rock.COLUMNS, *PICKS], np.nan)
    return _row(
        {**array, "rhat_max": np.nan, "ess_min": np.nan},
        estimates | {"others": others} | _empty(_OF_LAYERS),
        list(why),
    )


def in_words(summary: pd.DataFrame) -> pd.DataFrame:
    """As users get it: with the sentences in `warnings`, and their codes in the last column."""
    # The copy joins a hundred columns into a few blocks, without which pandas warns of its speed.
    codes = [" ".join(one.code for one in findings) for findings in summary["findings"]]
    return (
        summary.drop(columns="findings")
        .copy()
        .assign(warnings=list(map(as_warnings, summary["findings"])), findings=codes)
    )


def codes_in(row: pd.Series) -> list[str]:
    """The codes of a row that was written out. One from mtzrf 0.1 has only its sentences."""
    row = row.dropna()
    if "findings" in row:
        return str(row["findings"]).split()
    return [one.code for one in from_release(str(row.get("warnings", "")))]


def _empty(quantities: Iterable[str]) -> dict[str, dict[str, float]]:
    return {name: {name + end: np.nan for end in ENDINGS} for name in quantities}


def _row(
    facts: Mapping[Any, Any], groups: Mapping[str, Mapping[str, float]], findings: list[Finding]
) -> pd.DataFrame:
    row = {key: facts[key] for key in ARRAY_COLUMNS}
    for name, columns in groups.items():
        row |= columns
        if name.startswith("contrast_"):
            verdict = "detected_" + name.removeprefix("contrast_").removesuffix("_pct")
            row[verdict] = bool(facts.get(verdict))
    row |= splitting_columns(facts)
    row["reliable_contrast"] = bool(facts.get("reliable_contrast"))
    row |= {
        "rhat_max": facts["rhat_max"],
        "ess_min": facts["ess_min"],
        "converged": bool(facts.get("converged")),
    }
    return pd.DataFrame([row | {"findings": findings}])
