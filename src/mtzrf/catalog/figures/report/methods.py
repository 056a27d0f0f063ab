"""What the report says was done, and whose work it rests on. Both follow the settings and the steps that ran."""

from mtzrf import __version__
from mtzrf.catalog.settings import CatalogSettings
from mtzrf.catalog.steps.build import Built

_CHAIN = (
    "Glasgow, M. E. (2022). Induced seismicity in the Raton Basin and global variability of the 410-km "
    "discontinuity. PhD thesis, University of New Mexico."
)
_WORKS = {
    "Zhu": "Zhu, W. & Beroza, G. C. (2019). PhaseNet: a deep-neural-network-based seismic arrival-time "
    "picking method. Geophysical Journal International, 216, 261-273.",
    "Allen": "Allen, R. V. (1978). Automatic earthquake recognition and timing from single traces. Bulletin of the "
    "Seismological Society of America, 68, 1521-1532.",
    "Zhang": "Zhang, M., Ellsworth, W. L. & Beroza, G. C. (2019). Rapid earthquake association and location. "
    "Seismological Research Letters, 90, 2276-2284.",
    "Kissling": "Kissling, E., Ellsworth, W. L., Eberhart-Phillips, D. & Kradolfer, U. (1994). Initial reference "
    "models in local earthquake tomography. Journal of Geophysical Research, 99, 19635-19646.",
    "Uhrhammer": "Uhrhammer, R. A. & Collins, E. R. (1990). Synthesis of Wood-Anderson seismograms from broadband "
    "digital records. Bulletin of the Seismological Society of America, 80, 702-716.",
    "Hutton": "Hutton, L. K. & Boore, D. M. (1987). The ML scale in southern California. Bulletin of the "
    "Seismological Society of America, 77, 2074-2094.",
    "Waldhauser": "Waldhauser, F. & Ellsworth, W. L. (2000). A double-difference earthquake location algorithm: "
    "method and application to the northern Hayward fault. Bull. Seismol. Soc. Am. 90, 1353-1368.",
    "Trugman": "Trugman, D. T. & Shearer, P. M. (2017). GrowClust: a hierarchical clustering algorithm for relative "
    "earthquake relocation, with application to the Spanish Springs and Sheldon, Nevada, earthquake sequences. "
    "Seismological Research Letters, 88, 379-391.",
}
_CAVEATS = {
    "Association": "The catalog is automatic. Events with few picks may be false, and small ones are missed, most "
    "of all near a larger one in time.",
    "Location": "The errors of a location include those of the velocity model, as far as the picks show them. "
    "Neighbouring events share that part, most of all in depth.",
    "Magnitudes": "A magnitude scale that was made for another region can be off by some tenths. Near the noise, "
    "magnitudes come out too high.",
    "Relocation": "Relocation sharpens each cluster, and leaves its centre where it was. The residuals of picks, and "
    "the errors in the table of events, are those of the locations before it.",
    "Faults": "A plane is that of the hypocentres, and its errors leave out a wrong velocity model, which can tilt "
    "a whole cluster. A strike without a dip is the long axis of the epicentres.",
}


def methods(built: Built, settings: CatalogSettings) -> dict[str, str]:
    """A paragraph for each step that was done."""
    associate, relocate, faults = settings.associate, settings.relocate, settings.faults
    paragraphs = {
        "Picking": _picking(built, settings),
        "Association": "Picks are grouped into events by a search over places and origin times, after REAL (Zhang "
        f"and others, 2019). An event needs {associate.min_p} P picks, {associate.usual_min_s} S picks"
        + " (or none, with 6 P picks on a curved front)" * (associate.min_s is None)
        + f" and {associate.min_picks} in all, and must fit better than unrelated picks would by chance.",
        "Location": "Each event is located from the first arrivals in the layered model, with the stations' "
        "elevations, and with weights that discount outlying picks."
        + " The model's rows are taken as nodes with gradients between them." * bool(settings.read.nodes)
        + " The velocities and station terms are solved for too, as in VELEST (Kissling and others, 1994)."
        * (built.station_terms is not None)
        + " The picks reject the given model, so its speeds are refined, smoothly with depth."
        * (built.model is not None and built.station_terms is None),
        "Magnitudes": "Records are converted to those of a Wood-Anderson seismometer (Uhrhammer and Collins, 1990). "
        f"An event's ML is the median of its readings, on {_scale(settings)}.",
        "Relocation": f"Records of each event and its {relocate.neighbours} nearest neighbours are filtered from "
        f"{relocate.band_hz[0]:g} to {relocate.band_hz[1]:g} Hz and correlated. A pair needs "
        f"{relocate.min_good_times} differential times that correlate at {relocate.good_correlation:g} or more. "
        + (
            "Linked events are moved together by double differences (Waldhauser and Ellsworth, 2000)."
            if relocate.method == "double-difference"
            else "Clusters grow from the most similar pairs down, as in GrowClust (Trugman and Shearer, 2017)."
        )
        + " Each cluster keeps its centre, in which well-located events count for more."
        + f" Relative errors are from {relocate.resamples} bootstrap resamples." * bool(relocate.resamples),
        "Faults": (
            f"A cluster of {faults.min_events} or more events has the strike of the first principal component of its "
            "epicentres, as in Glasgow (2022)."
            if faults.preset == "thesis"
            else f"Each cluster is parted into strands, and a plane is fitted to each of {faults.min_events} or more "
            "hypocentres. Where they lie along a line, the strike is the long axis of the epicentres."
        )
        + f" A strike is accepted if its standard deviation, from {faults.resamples} bootstrap resamples, is under "
        f"{faults.max_sd_deg:g}°. A long axis needs {faults.min_variance_ratio:g} times the variance across it.",
    }
    return {step.name: paragraphs[step.name] for step in built.steps if step.done}


def caveats(built: Built) -> list[str]:
    return [_CAVEATS[step.name] for step in built.steps if step.done and step.name in _CAVEATS]


def citations(built: Built, settings: CatalogSettings, stations: list[str]) -> list[str]:
    done, is_phasenet = (
        {step.name for step in built.steps if step.done},
        built.all_picks.attrs["picker"] == "PhaseNet",
    )
    is_standard = settings.magnitude.scale == "standard" and not settings.magnitude.coefficients
    is_used = {
        "Zhu": is_phasenet,
        "Allen": not is_phasenet,
        "Zhang": "Association" in done,
        "Kissling": built.station_terms is not None,
        "Uhrhammer": "Magnitudes" in done,
        "Hutton": "Magnitudes" in done and is_standard,
        "Waldhauser": "Relocation" in done and settings.relocate.method == "double-difference",
        "Trugman": "Relocation" in done and settings.relocate.method != "double-difference",
    }
    networks = ", ".join(sorted({name.partition(".")[0] for name in stations if "." in name}))
    return [
        f"This program: mtzrf {__version__}.",
        f"The records: each network{f' ({networks})' * bool(networks)} by its DOI, which the FDSN lists, and their "
        "data centre. The source of the velocity model.",
        *sorted([_CHAIN, *(work for author, work in _WORKS.items() if is_used[author])]),
    ]


def _picking(built: Built, settings: CatalogSettings) -> str:
    if built.all_picks.attrs["picker"] != "PhaseNet":
        return (
            "Onsets are found by the ratio of a short-term to a long-term average (Allen, 1978), timed by Akaike's "
            "information criterion, and told apart as P or S by their polarisation."
        )
    return (
        "Arrivals are picked by PhaseNet (Zhu and Beroza, 2019), at a probability of at least "
        f"{settings.pick.min_p_probability:g} for P and {settings.pick.min_s_probability:g} for S."
    )


def _scale(settings: CatalogSettings) -> str:
    if coefficients := settings.magnitude.coefficients:
        return "a scale with n = {:g}, k = {:g} and c = {:g}".format(*coefficients)
    if settings.magnitude.scale == "raton":
        return "the scale of Glasgow (2022) for the Raton Basin"
    return "the standard scale (Hutton and Boore, 1987)"
