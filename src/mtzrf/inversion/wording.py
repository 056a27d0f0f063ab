"""The sentence of each finding, for the screen, the report and the `warnings` of a result."""

import math
import re
from collections.abc import Iterable
from string import Formatter
from typing import Any

from mtzrf.stacking.splitting import splitting_columns
from mtzrf.workflow.findings import Finding

SEPARATOR = " | "
AT_A_BOUND = {f"{kind}_at_bound" for kind in ("depth", "width", "vs", "contrast", "parameter", "layer")}

_NUMBER = r"(-?(?:\d+(?:\.\d+)?(?:e[-+]\d+)?|inf|nan))"
_ARRIVAL = (
    "An unexplained %s arrival at {depth_km:.0f} km ({significance_sd:.1f} standard deviations) may be %s: "
    "see checks.png."
)
_LAYER = "{contrast_pct:+.1f}% at {depth_km:.0f} km, with a Bayes factor of {bayes_factor:.2g}"
_ACCEPTANCE = "The acceptance rate is {rate:.0%}, outside {low:.0%}-{high:.0%}, with the Vs step "
_SENTENCES = {
    "too_few_records": "Too few records to see the transition zone: {count:.0f} usable, where {least:.0f} is the "
    "least and hundreds are usual. The result is inconclusive.",
    "inconclusive": "The result is inconclusive: neither the 410 nor the 660 stands out from the noise.",
    "not_measured": "The {subject} is not measured: PP, PcP or a depth phase crosses its depths in nearly every "
    "record. Add events at other distances.",
    "faded": "The {subject} is not measured: the receiver functions fade after {end_s:.0f} s, as when they are "
    "deconvolved in a short window. Start from the raw records.",
    "not_detected": "The {subject} is not detected (Bayes factor {bayes_factor:.2g}, where {needed:g} is needed): its "
    "depth and width are not measurements, and its contrast is an upper limit.",
    "lost_in_misfit": "The {subject} is not detected: the stack rings or fits badly, and what the model leaves near it "
    "is {clutter:.0%} of its height (RMS). Its depth, width and contrast are not measurements.",
    "misfit_hides_contrast": "The contrasts are unreliable: the stack rings or fits badly, and what the model leaves "
    "near the 410 is worth {effect_pct:.1f} points of its contrast. See fit.png, and look for sediment, ice or an "
    "island in crust.csv.",
    "few_events": "With under {least:.0f} events, the noise that records of one event share cannot be measured, so "
    "the error bars may be too small.",
    "untrue_gain": "The contrasts are unreliable: at long periods direct P is {gain:.0%} of what the crusts give. "
    "Check the gains of the horizontals against the vertical's, and crust.csv.",
    "untrue_amplitudes": "The contrasts and widths are unreliable: {caveat}.",
    "ill_fitting_crust": "The contrasts are unreliable: stations with {share:.0%} of the stack's weight lie on ground "
    "that the crust given to them does not fit. See crust.csv, and leave them out or mend [stack.crust].",
    "doubtful_crust": "The contrasts are unreliable: stations with {share:.0%} of the stack's weight seem to have "
    "{doubts}, and the estimated crust moves the 410's contrast by {effect_pct:.1f} points. See crust.csv, and give "
    "what is known in stack.crust.table.",
    "not_converged": "The chains have not converged (R-hat {rhat_max:.3f}, effective sample size {ess_min:.0f}; "
    "wanted under {largest_rhat:g} and over {smallest_ess:.0f}): raise inversion.max_steps.",
    "poor_fit": "The model fits badly: the residual is {noise_scale:.1f} times the stack's noise. The error bars have "
    "grown to match, but what is not modelled may bias the result: see the figure of the fit.",
    "depth_at_bound": "The {subject}'s depth leans on the prior bound of {bound:g} km: widen "
    "inversion.prior.depth_{subject}_km.",
    "width_unresolved": "The {subject}'s width is not resolved: it reaches both bounds of the prior.",
    "width_upper_limit": "The {subject}'s width is only an upper limit: under {width_km:.0f} km.",
    "width_at_bound": "The {subject}'s width leans on the prior bound of {bound:g} km, so it is only a lower limit.",
    "vs_at_bound": "Vs at the {subject} leans on the prior bound of {bound:g} km/s: widen inversion.prior.vs_km_s.",
    "contrast_at_bound": "The {subject}'s contrast leans on the prior bound of {bound:g}%, so it is only a limit.",
    "parameter_at_bound": "The estimate of {subject} leans on the prior bound of {bound:g}, so it is only a limit.",
    "layer_at_bound": "The depth of layer {subject} leans on its bound of {bound:g} km: give it other bounds in "
    "inversion.own_layers.",
    "layer_found": "The model has a further step, layer {subject}: " + _LAYER + ".",
    "slow_layer": "A slow layer lies on the 410: "
    + _LAYER
    + ". The 410's contrast includes the recovery from it, so "
    "olivine comes from net_contrast_410_pct.",
    "layer_possible": "Layer {subject} is possible, but not shown: " + _LAYER + ", and odds of "
    "{odds_against_multiple:.2g} against a multiple. It is left out of the model, and counts in the whole errors.",
    "layer_multiple": "An arrival at {depth_km:.0f} km is not layer {subject}: it has the moveout of a multiple of the "
    "crust or lid, or of ringing.",
    "thesis_misfit": "The thesis's misfit is not a calibrated likelihood: its spreads and detections are only a guide.",
    "acceptance_clamped": _ACCEPTANCE + "clamped at {step_km_s:.3f} km/s.",
    "acceptance_missed": _ACCEPTANCE + "tuned to {step_km_s:.3f} km/s.",
    "scatter_unmeasured": "The {subject}'s width is an upper bound: the scatter of its delays across the array, which "
    "would pass for width, was not fully measured.",
    "splitting_table_refused": "The records contradict stack.splitting.table, so their own splitting is used. Check "
    "that its axes are clockwise from north. To use it all the same, set stack.splitting.estimate = false.",
    "splitting_remains": "The records are still split, by up to {limit_s:.1f} s, after their correction, so the widths "
    "may be too large. See splitting.png, and check any stack.splitting.table.",
    "halves_disagree": "The two {subject} disagree by {disagreement_sd:.1f} standard deviations: the Earth here is "
    "not one-dimensional, or something is not modelled. See budget.csv.",
    "unexplained_positive": _ARRIVAL % ("positive", "a multiple, or a discontinuity that the model lacks"),
    "unexplained_negative": _ARRIVAL % ("negative", "a multiple, or a discontinuity that the model lacks"),
    "negative_above_410": _ARRIVAL % ("negative", "a slow layer above the 410"),
    "positive_near_660": _ARRIVAL % ("positive", "a split 660"),
    "negative_near_660": _ARRIVAL % ("negative", "a split 660, or a slow layer near it"),
    "apparent_depths": "Depths are apparent: they assume {reference} above 300 km, with no 3-D correction.",
    "partly_apparent_depths": "Depths are partly apparent: the tomography covers only {covered:.0%} of the rays' "
    "upper mantle.",
    "other_tomography_too_small": "{subject} does not cover the rays' upper mantle, so it is left out of the spread "
    "between tomographies.",
    "olivine_needs_410": "No olivine or basalt fraction: the 410 is not detected. Add records.",
    "olivine_needs_contrast": "No olivine or basalt fraction: the contrast is flagged as unreliable. Mend the cause of "
    "that warning.",
    "beyond_pure_olivine": "No {subject} olivine or basalt fraction: pure olivine makes a contrast of {pure_pct:.1f}%, "
    "and no share of it makes {contrast_pct:.1f}%. Look for sediment, ice or a thick crust in crust.csv.",
    "olivine_interval_past_100": "The interval of {subject} olivine passes 100%, and is not cut there: pure olivine "
    "makes a contrast of only {pure_pct:.1f}%. Read the lower end as a limit.",
    "beyond_harzburgite": "No {subject} basalt fraction: {olivine_pct:.1f}% is more olivine than harzburgite has. "
    "Check the contrast, or raise mineral_physics.harzburgite_olivine_pct from {harzburgite_pct:g}.",
    "temperature_needs_410": "No temperature from the 410's depth: the 410 is not detected. Add records.",
    "temperature_needs_tomography": "No temperature from the 410's depth: it would mostly reflect the upper mantle's "
    "velocity. Give stack.tomography.files that cover the array, or set "
    'mineral_physics.trusted_profile = "{reference}".',
    "other_profile_trusted": "No temperature from the 410's depth: the trusted profile is {trusted}, but the stack "
    "used {reference}. Give mineral_physics.trusted_profile and stack.reference the same name.",
    "temperature_needs_thickness": "No temperature from thickness: the 410 and the 660 are not both detected. Add "
    "records.",
    "temperatures_disagree": "The two temperatures disagree: {by_depth_k:+.0f} K from the 410's depth and "
    "{by_thickness_k:+.0f} K from the thickness, where their difference has a whole error of {error_k:.0f} K. Quote "
    "neither alone: the upper mantle's correction may be wrong, the mantle wet, or the anomaly other at the 660.",
    "tomography_unreadable": "No Vs anomaly at the 410: the tomography can no longer be read. Check "
    "stack.tomography.files.",
    "tomography_too_small": "No Vs anomaly at the 410: the tomography covers {covered:.0%} of the rays there. Give a "
    "larger model.",
    "stack_failed": "The stack failed: {error}",
    "inversion_failed": "The inversion failed: {error}",
    "other": "{text}",
}


def sentence(*findings: Finding) -> str:
    """The sentence of a finding; or of several with one code, with "…" for each value in which they differ."""
    words = []
    for text, field, form, _ in Formatter().parse(_SENTENCES[findings[0].code]):
        values = {
            format({**one.values, "subject": one.subject}[field], form or "") for one in findings if field
        }
        words += [text, *(values if len(values) < 2 else "…" + "%" * ("%" in str(form)))]
    return "".join(words)


def about_the_splitting(cells: Any) -> str:
    """From a row of the summary, or a stack's attributes."""
    values = splitting_columns(cells)
    parts = {
        "fast_axis_deg": "fast axis {fast_axis_deg:.0f} ± {fast_axis_deg_sd:.0f}°",
        "splitting_delay_s": "delay {splitting_delay_s:.2f} ± {splitting_delay_s_sd:.2f} s",
    }
    words = [text for name, text in parts.items() if not math.isnan(values[name])]
    if values["splitting_spread_s"] >= 0.005:
        words.append("stations differ by {splitting_spread_s:.2f} s")
    if not words and not math.isnan(values["splitting_limit_s"]):
        words.append("under {splitting_limit_s:.1f} s")
    return ("Splitting {splitting}" + ": " * bool(words) + ", ".join(words)).format_map(values)


def as_warnings(findings: Iterable[Finding]) -> str:
    """A cell of the summary's `warnings`, which is one line."""
    return SEPARATOR.join(line for one in findings for line in sentence(one).splitlines())


def from_release(warnings: str) -> list[Finding]:
    """The findings of a posterior or a row of the summary from mtzrf 0.1, which stored only their sentences.

    Nothing else reads a sentence. If one is reworded, its first wording must be kept here: a test holds them all.
    """
    texts = [text for line in warnings.splitlines() for text in line.split(SEPARATOR) if text]
    return [next(filter(None, (_read_as(code, text) for code in _SENTENCES))) for text in texts]


def _read_as(code: str, text: str) -> Finding | None:
    pattern, fields = "", []
    for words, field, form, _ in Formatter().parse(_SENTENCES[code]):
        pattern += re.escape(words)
        if field:
            pattern += _NUMBER + "%" * ("%" in form) if form else "(.+?)"
            fields.append((field, form))
    if not (found := re.fullmatch(pattern, text)):
        return None
    values: dict[str, Any] = {
        field: float(value) / (100 if "%" in form else 1) if form else value
        for (field, form), value in zip(fields, found.groups(), strict=True)
    }
    return Finding(code, values.pop("subject", ""), values)
