"""What the report says was done, and whose work it rests on. Both follow the study's settings."""

from pathlib import Path

from mtzrf import __version__
from mtzrf.inversion.findings import FEWEST_RECORDS, STRONG_EVIDENCE
from mtzrf.mineral_physics import CITATIONS
from mtzrf.sampling.convergence import LARGEST_RHAT, SMALLEST_ESS
from mtzrf.study.settings import StudySettings

_DECONVOLUTIONS = {
    "damped": "spectral division, damped by the noise before P and by the vertical's smoothed power",
    "multichannel": "a multichannel log-spectral method in the P-SV frame, which follows an outline of Mercier and "
    "others (2006) and is not their own algorithm",
    "water_level": "spectral division with a water level (Clayton and Wiggins, 1976)",
    "iterative": "iteration in the time domain (Ligorría and Ammon, 1999)",
}

# By the setting, or the value of one, that calls for each.
_WORKS = {
    "ak135": "Kennett, B. L. N., Engdahl, E. R. & Buland, R. (1995). Constraints on seismic velocities in the Earth "
    "from traveltimes. Geophysical Journal International, 122, 108-124.",
    "iasp91": "Kennett, B. L. N. & Engdahl, E. R. (1991). Traveltimes for global earthquake location and phase "
    "identification. Geophysical Journal International, 105, 429-465.",
    "multichannel": "Mercier, J.-P., Bostock, M. G. & Baig, A. M. (2006). Improved Green's functions for "
    "passive-source structural studies. Geophysics, 71, SI95-SI102.",
    "water_level": "Clayton, R. W. & Wiggins, R. A. (1976). Source shape estimation and deconvolution of teleseismic "
    "bodywaves. Geophysical Journal of the Royal Astronomical Society, 47, 151-177.",
    "iterative": "Ligorría, J. P. & Ammon, C. J. (1999). Iterative deconvolution and receiver-function estimation. "
    "Bulletin of the Seismological Society of America, 89, 1395-1400.",
    "emcee": "Foreman-Mackey, D., Hogg, D. W., Lang, D. & Goodman, J. (2013). emcee: the MCMC hammer. Publications "
    "of the Astronomical Society of the Pacific, 125, 306-312.",
    "slabs": "Hayes, G. (2018). Slab2, a comprehensive subduction zone geometry model. U.S. Geological Survey data "
    "release, doi:10.5066/F7PV6JNV.",
}
_ALWAYS = (
    "Dziewonski, A. M. & Anderson, D. L. (1981). Preliminary reference Earth model. Physics of the Earth and "
    "Planetary Interiors, 25, 297-356.",
    "Vehtari, A., Gelman, A., Simpson, D., Carpenter, B. & Bürkner, P.-C. (2021). Rank-normalization, folding, and "
    "localization: an improved R-hat for assessing convergence of MCMC. Bayesian Analysis, 16, 667-718.",
    "Wessel, P. & Smith, W. H. F. (1996). A global, self-consistent, hierarchical, high-resolution shoreline "
    "database. Journal of Geophysical Research, 101, 8741-8743.",
)


def methods(settings: StudySettings) -> dict[str, str]:
    """A paragraph for each stage."""
    return {
        "Receiver functions": _functions(settings),
        "Stacks": _stacks(settings),
        "Inversion": _inversion(settings),
        "Olivine and temperature": "Each draw of the posterior is converted. The 410's contrast gives the olivine "
        "fraction, by the finite-strain elasticity of olivine and wadsleyite in a matrix of pyroxene and garnet. "
        "Its depth, and the thickness of the transition zone, give temperature by the Clapeyron slopes. Wet means "
        f"{settings.mineral_physics.water_wt_pct:g} wt% of water.",
    }


def citations(settings: StudySettings, networks: list[str]) -> list[str]:
    used: set[str] = {settings.stack.reference, settings.receiver.method, settings.inversion.sampler}
    used |= {name for name, value in settings.arrays if value}
    used_works = [work for key, work in _WORKS.items() if key in used]
    named = f" ({', '.join(networks)})" if networks else ""
    lines = [
        f"This program: mtzrf {__version__}.",
        f"The records: each network{named} by its DOI, which the FDSN lists; their data centre; and the event catalog.",
    ]
    if files := sorted({path.name for path in settings.named_files() if str(path) not in settings.input}):
        lines.append(f"The sources of the files that the settings name: {', '.join(files)}.")
    return [*lines, *sorted([*CITATIONS, *_ALWAYS, *used_works])]


def _functions(settings: StudySettings) -> str:
    records, receiver = settings.records, settings.receiver
    sizes = f" from events of magnitude {records.min_magnitude:g} or more" if records.min_magnitude else ""
    named = ", ".join([*records.exclude_events, *records.exclude_stations])
    return (
        f"Records of P waves at {records.min_distance_deg:g}° to {records.max_distance_deg:g}°{sizes}"
        f"{f' (without {named})' if named else ''}, with a "
        f"signal-to-noise ratio of {receiver.min_signal_to_noise:g} or more, are deconvolved by "
        f"{_DECONVOLUTIONS[receiver.method]}. Sensors that P waves show to be turned or flipped are "
        f"{'corrected' if receiver.correct_orientation else 'reported, and not corrected'}. Ready-made receiver "
        "functions, if any were given, are not deconvolved again."
    )


def _stacks(settings: StudySettings) -> str:
    stack = settings.stack
    tomography = ", ".join(Path(path).name for path in stack.tomography.files)
    how = "along each ray" if stack.correction == "rays" else "as a mean profile under the stations"
    sentences = [
        f"Receiver functions are filtered from {stack.low_hz:g} Hz to {', '.join(f'{hz:g}' for hz in stack.high_hz)} "
        f"Hz, moved out to depth in {stack.reference_name}, and averaged with "
        f"{'weights from their noise' if stack.weighting == 'noise' else 'equal weights'}, without the "
        f"{100 * stack.outlier_fraction:g}% that lie farthest from the mean.",
        f"Delays are corrected {how}, with {tomography}."
        if tomography
        else "There is no 3-D correction, so depths are apparent; that error mostly cancels in thickness.",
        f"Attenuation is that of {Path(stack.q_table).name}, and elsewhere PREM's." * bool(stack.q_table),
        "PP, PcP, pP and sP are masked where they arrive." * stack.mask_phases,
        "The crust is estimated from the receiver functions, where no table gives it." * stack.crust.estimate,
        f"Shear-wave splitting is taken out as {Path(stack.splitting.table).name} gives it."
        * bool(stack.splitting.table),
        "Splitting that no table gives is measured from the radial and transverse P410s and P660s, and taken out "
        "where it is significant." * stack.splitting.estimate,
        "The scatter of delays across an array is measured, and allowed for, where the records show it."
        * stack.delay_scatter,
        f"The error band is from {stack.resamples} bootstrap resamples of whole events.",
    ]
    return " ".join(filter(None, sentences))


def _inversion(settings: StudySettings) -> str:
    inversion = settings.inversion
    likelihood = (
        "The broadest band alone is fitted, with the stack's own noise covariance, times a scale that is integrated "
        "out. The prior is flat in each depth, width and contrast, and holds the gradients near the reference's. "
        "Estimates are medians."
        if inversion.recipe == "calibrated"
        else "The misfit is that of Glasgow (2022), whose spread is not a calibrated error bar. The prior is flat in "
        "each depth and Vs. Estimates are the mean of the 200 best models."
    )
    sampler = "emcee" if inversion.sampler == "emcee" else f"{inversion.chains} Metropolis-Hastings chains"
    layers = ", ".join(layer.name for layer in inversion.candidates())
    tested = (
        f"Further steps ({layers}) are tested for, and kept if they are detected so and have the moveout of a "
        "conversion. One that is kept above the fitted depths raises their top. "
    ) * bool(layers)
    return (
        "The 410, 520 and 660 are each a linear ramp in Vs, with a depth, a width and a contrast: the difference "
        "across it as a percentage of the mean of its two sides. Predictions include attenuation, go through the "
        "same slownesses, deconvolution blur, filters and moveout as the data, and are fitted from "
        f"{inversion.window_km[0]:g} to {inversion.window_km[1]:g} km. {likelihood} The posterior is sampled by "
        f"{sampler}; converged means R-hat under {LARGEST_RHAT} and an effective sample size of "
        f"{SMALLEST_ESS:.0f} or more. A discontinuity is detected if its Bayes factor, "
        f"by bridge sampling, reaches {STRONG_EVIDENCE:g}, with {FEWEST_RECORDS} or more receiver functions. "
        f"{tested}"
        "Systematic errors are the shifts that changed assumptions give, added in quadrature. The whole error adds "
        "to them the statistical error, and for the rock that of the mineral physics."
    )
