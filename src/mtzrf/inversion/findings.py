"""What a posterior does and does not support, and what the real Earth may have done to it."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from mtzrf.crust import ILL_FITTING
from mtzrf.inversion.budget import DISAGREEMENT_SD, LEAST_COVERED, other_tomographies, systematic_sd
from mtzrf.inversion.linearised import Linearised, unexplained_rms
from mtzrf.models import Model
from mtzrf.models.quantities import MAIN, SLOW_LAYER
from mtzrf.receiver import BROADEST
from mtzrf.sampling.convergence import LARGEST_RHAT, SMALLEST_ESS, Convergence
from mtzrf.stacking import crust_table
from mtzrf.stacking.noise import FEWEST_GROUPS, MOSTLY_MASKED
from mtzrf.workflow.findings import Finding

Quantities = Mapping[str, NDArray[np.float64]]

INTERVAL = (0.05, 0.95)  # the quantiles of a 90% interval
FEWEST_RECORDS = 20  # fewer cannot measure their own noise, however clean they look
# What Kass & Raftery (1995) call very strong. Less will not do, since the noise is measured from few events.
STRONG_EVIDENCE = 150.0

_POOR_FIT = 1.8  # well beyond what an error in the noise's own estimate gives
_MOST_CLUTTER = 1 / 3  # the highest peak of ringing or noise is up to about three times its RMS
_TOLERATED_GAIN = 0.1  # five times what synthetics give under any crust, from an island's to a deep basin's
_TOLERATED_PCT = 0.8  # of the 410's contrast, which is about 6 vol% of olivine
_USELESS_PCT = 2.0  # whose 90% interval spans 55 vol% of olivine, and so nearly every rock
# Shares of the stack's weight, of which a bias matters if it is large, and in any case.
_FEW, _MANY = 0.1, 0.25
_VAGUE_SCATTER_S = 0.45  # broadens a pulse as much as a width of 15 km does


class Detection(NamedTuple):
    """The verdict on one discontinuity."""

    detected: bool
    bayes_factor: float
    hidden: bool
    """Whether other phases cross, in nearly every record, some depth at which it may lie."""
    faded: bool = False
    """Whether that is rather because the receiver functions end there."""
    clutter: float = 0.0
    """If the model fits badly, the RMS of what it leaves nearby, over the height of the conversion."""

    @classmethod
    def of(
        cls, name: str, stack: xr.Dataset, draws: Quantities, evidence: float, clutter: float
    ) -> "Detection":
        top_km, bottom_km = np.quantile(draws[f"depth_{name}_km"], INTERVAL)
        hidden = bool(
            (stack["unmasked_share"].sel(depth_km=slice(top_km - 2, bottom_km + 2)) < MOSTLY_MASKED).any()
        )
        faded = bool(
            stack["delay_s"].sel(depth_km=bottom_km, method="nearest") > stack.attrs.get("end_s", np.inf)
        )
        stands_out = evidence >= STRONG_EVIDENCE and clutter < _MOST_CLUTTER
        return cls(has_enough(stack) and not hidden and stands_out, evidence, hidden, faded, clutter)


def clutter_at(stack: xr.Dataset, linear: Linearised, name: str, estimate: Mapping[str, float]) -> float:
    """`Detection.clutter`. The likelihood takes any misfit for more of the same noise, which ringing is not."""
    if estimate.get("noise_scale", linear.noise_scale) <= _POOR_FIT:
        return 0.0
    depth_km = estimate[f"depth_{name}_km"]
    deep = stack["amplitude"] - stack["shallow_prediction"]
    height = abs(float(deep[BROADEST].sel(depth_km=depth_km, method="nearest")))
    return unexplained_rms(stack, linear, depth_km) / max(height, 1e-9)


def has_enough(stack: xr.Dataset) -> bool:
    return bool(stack.attrs["n_rf"] >= FEWEST_RECORDS)


def too_few_records(count: int) -> Finding:
    return Finding("too_few_records", values={"count": int(count), "least": FEWEST_RECORDS})


def about_the_data(stack: xr.Dataset, detections: Mapping[str, Detection]) -> Iterator[Finding]:
    """Too little data, and discontinuities that they do not show."""
    if not has_enough(stack):
        yield too_few_records(stack.attrs["n_rf"])
        return
    if all(name in detections and not detections[name].detected for name in MAIN):
        yield Finding("inconclusive")
    for name, (detected, evidence, hidden, faded, clutter) in detections.items():
        if hidden and faded:
            yield Finding("faded", name, {"end_s": stack.attrs["end_s"]})
        elif hidden:
            yield Finding("not_measured", name)
        elif not detected and evidence >= STRONG_EVIDENCE:
            yield Finding("lost_in_misfit", name, {"clutter": clutter})
        elif not detected:
            yield Finding("not_detected", name, {"bayes_factor": evidence, "needed": STRONG_EVIDENCE})
    if stack.attrs["n_events"] < FEWEST_GROUPS:
        yield Finding("few_events", values={"least": FEWEST_GROUPS})


def about_the_contrast(stack: xr.Dataset, budget: pd.DataFrame) -> Iterator[Finding]:
    """Reasons not to trust the contrasts. There are none for an ordinary crust and true amplitudes."""
    if stack.attrs["caveat_share"] > _FEW:
        for caveat in stack.attrs["caveats"].splitlines():
            yield Finding("untrue_amplitudes", values={"caveat": caveat[0].lower() + caveat[1:].rstrip(".")})
    gain, gain_sd = stack.attrs.get("gain", 1.0), stack.attrs.get("gain_sd", 0.0)
    if abs(gain - 1) > _TOLERATED_GAIN + 2 * gain_sd:
        yield Finding("untrue_gain", values={"gain": gain})
    doubts = crust_table(stack).groupby("doubt")["weight"].sum().drop("", errors="ignore")
    crust = budget[budget["source"].isin(["crust", "doubted crust"])]
    effect = systematic_sd(crust).get("contrast_410_pct", 0.0)
    if doubts.get(ILL_FITTING, 0.0) > _MANY:
        yield Finding("ill_fitting_crust", values={"share": doubts[ILL_FITTING]})
    elif doubts.sum() > _FEW and effect > _TOLERATED_PCT:
        kinds = " or ".join(doubts.rename({ILL_FITTING: "an ill-fitting crust"}).index)
        yield Finding("doubtful_crust", values={"share": doubts.sum(), "doubts": kinds, "effect_pct": effect})


def about_the_misfit(detections: Mapping[str, Detection], draws: Quantities) -> Iterator[Finding]:
    """A further reason: what the model leaves would move the 410's contrast, were as much to lie on its conversion.

    A misfit that is like the noise has widened the statistical error as far, and is then no reason.
    """
    if "410" in detections:
        clutter, contrast_pct = detections["410"].clutter, draws["contrast_410_pct"]
        effect_pct = clutter * abs(float(np.median(contrast_pct)))
        if effect_pct > np.clip(contrast_pct.std(), _TOLERATED_PCT, _USELESS_PCT) or clutter >= _MOST_CLUTTER:
            yield Finding("misfit_hides_contrast", values={"effect_pct": effect_pct})


def about_the_chains(convergence: Convergence, noise_scale: float) -> Iterator[Finding]:
    """Chains that disagree, and a model that fits badly."""
    if not convergence.reached:
        wanted = {"largest_rhat": LARGEST_RHAT, "smallest_ess": SMALLEST_ESS}
        yield Finding("not_converged", values=convergence._asdict() | wanted)
    if noise_scale > _POOR_FIT:
        yield Finding("poor_fit", values={"noise_scale": noise_scale})


def about_the_bounds(draws: Quantities, model: Model, detected: Mapping[str, bool]) -> Iterator[Finding]:
    """Estimates that a bound of the prior has cut."""
    for kind, subject, names, bounds in (one for one in model.limits if detected.get(one.subject, True)):
        met = sorted({bound for name in names for bound in _bounds_met(draws[name], bounds)})
        if kind == "width" and len(met) == 2:
            yield Finding("width_unresolved", subject)
        elif kind == "width" and met == [bounds[0]]:
            yield Finding(
                "width_upper_limit", subject, {"width_km": np.quantile(draws[names[0]], INTERVAL[1])}
            )
        else:
            yield from (Finding(f"{kind}_at_bound", subject, {"bound": bound}) for bound in met)


def about_the_structure(
    stack: xr.Dataset, budget: pd.DataFrame, detected: Mapping[str, bool]
) -> Iterator[Finding]:
    """Splitting that remains, scatter that cannot be measured, and halves that disagree."""
    if stack.attrs.get("splitting_table_refused"):
        yield Finding("splitting_table_refused")
    if stack.attrs.get("splitting_remains"):
        yield Finding("splitting_remains", values={"limit_s": stack.attrs["splitting_limit_s"]})
    for name in filter(detected.get, MAIN):
        if not stack["scatter_limit_s"].sel(discontinuity=int(name)) < _VAGUE_SCATTER_S:
            yield Finding("scatter_unmeasured", name)
    if any(detected.get(name, True) for name in MAIN):
        for source, apart in budget.groupby("source")["disagreement_sd"].first().items():
            if apart > DISAGREEMENT_SD:
                yield Finding("halves_disagree", str(source), {"disagreement_sd": apart})


def about_the_layers(verdicts: pd.DataFrame) -> Iterator[Finding]:
    """Each candidate layer for which there is evidence."""
    for row in verdicts[verdicts["verdict"].isin(["found", "possible", "multiple"])].to_dict("records"):
        code = (
            "slow_layer"
            if (row["layer"], row["verdict"]) == (SLOW_LAYER, "found")
            else f"layer_{row['verdict']}"
        )
        values = {
            name: row[name] for name in ("depth_km", "contrast_pct", "bayes_factor", "odds_against_multiple")
        }
        yield Finding(code, row["layer"], values)


def about_the_arrivals(arrivals: pd.DataFrame, estimate: Mapping[str, float]) -> Iterator[Finding]:
    """Each arrival that the model cannot explain, by its usual suspect."""
    for depth_km, amplitude, significance_sd in arrivals.itertuples(index=False):
        code = "unexplained_positive" if amplitude > 0 else "unexplained_negative"
        if amplitude < 0 and 10 < estimate.get("depth_410_km", 410) - depth_km < 110:
            code = "negative_above_410"
        elif abs(depth_km - estimate.get("depth_660_km", 660)) < 70:
            code = "positive_near_660" if amplitude > 0 else "negative_near_660"
        yield Finding(code, values={"depth_km": depth_km, "significance_sd": significance_sd})


def about_the_depths(stack: xr.Dataset) -> Iterator[Finding]:
    """Depths that are not corrected for the upper mantle."""
    if stack.attrs["correction"] == "none":
        yield Finding("apparent_depths", values={"reference": stack.attrs["reference"]})
    elif (covered := float(stack["weight"] @ stack["covered"])) < LEAST_COVERED:
        yield Finding("partly_apparent_depths", values={"covered": covered})
    for name, _, counted in other_tomographies(stack):
        if not counted:
            yield Finding("other_tomography_too_small", name)


def _bounds_met(draws: NDArray[np.float64], bounds: tuple[float, ...]) -> list[float]:
    """The bounds at which the density is still a fifth of its peak, as a Gaussian's is at the ends of 93% of it."""
    step = max(float(np.std(draws)) / 3, 1e-9)
    ordered = np.sort(draws, axis=None)
    peak = (np.searchsorted(ordered, ordered + step) - np.arange(ordered.size)).max()
    return [bound for bound in bounds if np.count_nonzero(np.abs(ordered - bound) < step) > peak / 5]
