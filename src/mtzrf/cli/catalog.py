"""The catalog's commands and their flags. Each parameter is an input of the step of that name, or a setting."""

from collections.abc import Callable
from inspect import signature
from pathlib import Path
from typing import Annotated

import typer

from mtzrf.cli.flags import Output, argument, declare, file, option

app = typer.Typer(help="From continuous local records to an earthquake catalog, its sources and statistics.")


def command(declared: Callable[..., None]) -> None:
    force = ["force"] * ("waveforms" in signature(declared).parameters)
    declare(app, "catalog_actions.step", "output", "config", "seed", "jobs", "quiet", *force)(declared)


Waveforms = Annotated[list[Path], argument("WAVEFORMS...", "Folders or files of records, such as miniSEED.")]
Events = Annotated[Path, argument("EVENTS", "A catalog: CSV, QuakeML or another format.")]
Picks = Annotated[Path, argument("PICKS", "A table of picks, or a catalog that has them.")]
EventsOption = Annotated[Path, file("A catalog, such as events.csv.")]
Stations = Annotated[Path, file("A table of stations, or StationXML.")]
Model = Annotated[Path, file("A table of layers, or a .nd or .tvel file.")]
Weights = Annotated[
    Path | None, option("FOLDER", "PhaseNet's checkpoint. By default the cache's, or else STA/LTA picks.")
]
Joint = Annotated[bool, option("--joint", "Also invert for the model's speeds and station terms.")]
Region = Annotated[str | None, option("W/E/S/N", "Keep to this box, in degrees.")]
Cutoff = Annotated[float | None, option("M", "Count only events of this magnitude or more; by default, Mc.")]
Outages = Annotated[Path | None, file("When the network was down: a table of start and end.")]
BaseUrl = Annotated[str | None, option("URL", "A mirror of the root of PhaseNet's repository.")]
Pair = tuple[float, float] | None


@command
def demo(output: Output = Path("mtzrf-catalog-demo"), weights: Weights = None, joint: Joint = False) -> None:
    """Build the catalog of a synthetic swarm, beside its truth."""


@command
def build(
    waveforms: Waveforms, stations: Stations, model: Model, weights: Weights = None, joint: Joint = False
) -> None:
    """Every step from picks to fault strikes, and a report."""


@command
def pick(
    waveforms: Waveforms,
    weights: Weights = None,
    stations: Annotated[Path | None, file("StationXML, if it must tell which channel is vertical.")] = None,
) -> None:
    """Pick P and S arrivals with PhaseNet, or without its weights by STA/LTA and AIC."""


@command
def detect(
    waveforms: Waveforms,
    station: Annotated[str | None, option("NAME", "The station, if the records have several.")] = None,
    events: Annotated[Path | None, file("Known events, whose magnitudes calibrate the rest.")] = None,
    weights: Weights = None,
    s_minus_p_s: Annotated[Pair, option("--s-minus-p LEAST MOST", "In seconds; 0.1 15 by default.")] = None,
    preset: Annotated[str | None, option("NAME", "van-der-elst, for a swarm within 12 km.")] = None,
) -> None:
    """A catalog from one station, by STA/LTA: times, S-P distances and sizes."""


@declare(app, "catalog_actions.weights", "quiet")
def weights(base_url: BaseUrl = None) -> None:
    """Download PhaseNet's weights (3 MB) from its authors into a cache, where pick and build find them."""


@command
def associate(
    picks: Picks,
    stations: Stations,
    model: Model,
    preset: Annotated[str | None, option("NAME", "thesis, in which every event needs 2 S picks.")] = None,
) -> None:
    """Group picks into events, and give each a first location."""


@command
def locate(
    picks: Picks,
    stations: Stations,
    model: Model,
    events: Annotated[Path | None, file("First locations, whose other columns are kept.")] = None,
    joint: Joint = False,
    hold_model: Annotated[
        bool, option("--hold-model", "Keep the model, even if the picks reject it.")
    ] = False,
) -> None:
    """Locate events from their picks, with errors."""


@command
def relocate(
    events: Events,
    stations: Stations,
    model: Model,
    times: Annotated[
        list[Path] | None, option("FILE", "Differential times: dt.cc, dt.ct or xcordata. May be repeated.")
    ] = None,
    sign: Annotated[
        str | None, option("1-2|2-1", "The times are event 1 less event 2 (as in hypoDD), or the reverse.")
    ] = None,
    waveforms: Annotated[
        list[Path] | None, option("PATH", "Records to correlate, in place of --times.")
    ] = None,
    picks: Annotated[Path | None, file("The events' picks: to difference, or to cut --waveforms at.")] = None,
    method: Annotated[
        str | None, option("NAME", "growclust or double-difference; by default as the times suit.")
    ] = None,
) -> None:
    """Relocate similar events against each other, as GrowClust or hypoDD does."""


@command
def faults(
    events: Events,
    preset: Annotated[
        str | None, option("NAME", "planes (the default), or thesis for epicentres alone.")
    ] = None,
) -> None:
    """The strike and dip of each strand of each cluster."""


@command
def magnitude(
    waveforms: Waveforms,
    events: EventsOption,
    stations: Stations,
    picks: Annotated[Path | None, file("The events' picks. Without them, windows are wider.")] = None,
    scale: Annotated[str | None, option("NAME", "standard (the default), raton or fitted.")] = None,
    reference: Annotated[Path | None, file("A catalog to whose magnitudes the scale is fitted.")] = None,
) -> None:
    """Local magnitudes, from Wood-Anderson amplitudes."""


@command
def convert(
    file: Annotated[Path, argument("FILE", "A catalog, or picks, in any known format.")],
    to: Annotated[
        str,
        typer.Option(
            "--to",
            metavar="FORMAT",
            callback=lambda name: name.lower(),
            help="csv, quakeml, hypodd, growclust or nonlinloc.",
        ),
    ],
    picks: Annotated[Path | None, file("The events' picks, if FILE has none.")] = None,
    stations: Annotated[Path | None, file("Stations to convert too.")] = None,
    model: Annotated[Path | None, file("A velocity model to convert too.")] = None,
) -> None:
    """Write a catalog as CSV or QuakeML, or as the input of hypoDD, GrowClust or NonLinLoc."""


@command
def compare(
    a: Annotated[Path, argument("A", "A catalog or picks, such as the reference.")],
    b: Annotated[Path, argument("B", "Another. Differences are B minus A.")],
    picks: Annotated[bool, option("--picks", "Compare the picks that two catalogs hold.")] = False,
) -> None:
    """Match two catalogs, or two sets of picks, one to one, and say how they differ."""


@command
def match(
    waveforms: Waveforms,
    events: EventsOption,
    picks: Annotated[Path | None, file("The events' picks, unless their catalog holds them.")] = None,
    templates: Annotated[
        list[Path] | None, option("PATH", "Records of the events, if they are not among those scanned.")
    ] = None,
    preset: Annotated[
        str | None, option("NAME", "network (the default), haiti, parkfield, single-station or stacked.")
    ] = None,
    only_stations: Annotated[
        list[str] | None, option("--station NAME", "Use only this station. May be repeated.")
    ] = None,
    stations: Annotated[Path | None, file("Their places, to calibrate S-P distances.")] = None,
    distant: Annotated[Path | None, file("Earthquakes elsewhere, whose waves may cause detections.")] = None,
    reviewed: Annotated[Path | None, file("Picks that train a stacked template's discriminant.")] = None,
) -> None:
    """Find more earthquakes with a matched filter, whose templates are known events."""


@command
def stats(
    events: Events,
    mc: Annotated[
        float | None, option("M", "One magnitude of completeness. By default it is followed through time.")
    ] = None,
    start: Annotated[
        str | None, option("T", "A UTC time, or days if the catalog's are. Earlier events only trigger.")
    ] = None,
    end: Annotated[str | None, option("T", "The end of the period, in the same form.")] = None,
    region: Region = None,
    regions: Annotated[
        Path | None, file("Subregions: a table of corners, as region, latitude, longitude.")
    ] = None,
    main_shock: Annotated[
        str | None, option("T", "The time that Omori's law starts from. It may precede the catalog.")
    ] = None,
    preset: Annotated[str | None, option("NAME", "default, or thesis: one Mc by maximum curvature.")] = None,
) -> None:
    """Completeness, b, Omori's law, ETAS and nearest neighbours."""


@command
def trigger(
    events: Events,
    at: Annotated[
        str | None, option("T", "The trigger's UTC time, or its day if the catalog counts days.")
    ] = None,
    before: Annotated[float | None, option("DAYS", "The window before it.")] = None,
    after: Annotated[float | None, option("DAYS", "The window after it.")] = None,
    mc: Cutoff = None,
    region: Region = None,
    outages: Outages = None,
    start: Annotated[str | None, option("T", "When the catalog begins.")] = None,
    end: Annotated[str | None, option("T", "When it ends.")] = None,
    main_shock: Annotated[
        str | None, option("T", "An earlier event, whose aftershocks' decay is carried on past the trigger.")
    ] = None,
    strike_deg: Annotated[
        float | None,
        option("--strike DEG", "The direction of distance along strike; by default, the epicentres'."),
    ] = None,
    preset: Annotated[str | None, option("NAME", "default, parkfield or all-events.")] = None,
) -> None:
    """Whether the rate of earthquakes rose or dropped at a given time."""


@command
def wells(
    wells: Annotated[Path, argument("WELLS", "Monthly volumes: CSV or xlsx, long or wide, or a folder.")],
    events: Events,
    mc: Cutoff = None,
    region: Region = None,
    outages: Outages = None,
    start: Annotated[str | None, option("T", "Only months that begin at T or later.")] = None,
    end: Annotated[str | None, option("T", "Only months that begin before T.")] = None,
    preset: Annotated[
        str | None, option("NAME", "default, or as-listed: every event, and no position mended.")
    ] = None,
) -> None:
    """Injection against seismicity: classes of wells, distances and lagged correlation."""


@command
def polarity(
    polarities: Annotated[
        Path, argument("POLARITIES", "A table of first motions or picks, or a catalog with picks.")
    ],
    events: Annotated[Path | None, file("The hypocentres, for --model.")] = None,
    stations: Annotated[Path | None, file("A table, or StationXML, which tells of reversed sensors.")] = None,
    model: Annotated[Path | None, file("Trace the rays through these layers.")] = None,
    waveforms: Annotated[
        list[Path] | None, option("PATH", "Read the polarities from these records, at the P picks.")
    ] = None,
) -> None:
    """Focal mechanisms, from the first motions of P."""


@command
def moment_tensor(
    waveforms: Waveforms,
    events: EventsOption,
    stations: Stations,
    model: Annotated[Path | None, file("A layered model, to compute Green's functions from.")] = None,
    greens: Annotated[
        Path | None, option("FOLDER", "Green's functions of your own: Herrmann's, as SAC.")
    ] = None,
    tensor: Annotated[
        bool, typer.Option("--full", callback=lambda on: on and "full", help="Allow a change of volume.")
    ] = False,
    band_hz: Annotated[Pair, option("--band LOW HIGH", "In Hz. By default it follows the magnitude.")] = None,
    depths_km: Annotated[
        list[float] | None, option("--depth KM", "A depth to try. Repeat it for several.")
    ] = None,
) -> None:
    """Moment tensors and Mw, from regional waveforms."""


@command
def coulomb(
    slip: Annotated[Path, argument("SLIP", ".fsp, USGS .param, Coulomb .inp, or a table of rectangles.")],
    receiver: Annotated[str | None, option("STRIKE/DIP/RAKE", "The faults that feel the stress.")] = None,
    points: Annotated[Path | None, file("A catalog, or latitude, longitude and depth_km.")] = None,
    section: Annotated[
        str | None, option("LAT/LON/LAT/LON", "A vertical section between two places.")
    ] = None,
    region: Annotated[str | None, option("W/E/S/N", "The grid's box, in degrees.")] = None,
    depth_km: Annotated[
        float | None, option("--depth KM", "Of the grid, or of the section's bottom.")
    ] = None,
    spacing_km: Annotated[float | None, option("--spacing KM", "Between the nodes.")] = None,
    friction: Annotated[float | None, option("MU", "By default 0.4, or an .inp's.")] = None,
    skempton: Annotated[float | None, option("B", "0 by default.")] = None,
    preset: Annotated[str | None, option("NAME", "usgs, to match the USGS's .disp files.")] = None,
    rates: Annotated[Path | None, file("Compare with the map.csv that trigger wrote.")] = None,
) -> None:
    """Static stress and displacement from slip on faults."""


@command
def stressgram(
    waveforms: Waveforms,
    events: EventsOption,
    stations: Stations,
    receiver: Annotated[str, option("STRIKE/DIP/RAKE", "The fault, in degrees.")],
    depth_km: Annotated[float, option("--depth KM", "Its depth below the surface.")],
    model: Annotated[Path | None, file("Layers that reach the mantle; ak135 by default.")] = None,
    site: Annotated[Pair, option("LAT LON", "The fault's place, if not under the station.")] = None,
    units: Annotated[
        str | None, option("UNIT", "Of records that are not raw: m, m/s, nm/s and so on.")
    ] = None,
    periods_s: Annotated[Pair, option("--periods SHORT LONG", "In seconds; 5 100 by default.")] = None,
    window_s: Annotated[
        Pair, option("--window START END", "Seconds after the origin, for peaks and correlations.")
    ] = None,
    friction: Annotated[float | None, option("MU", "0.4 by default.")] = None,
    skempton: Annotated[float | None, option("B", "0 by default.")] = None,
    preset: Annotated[str | None, option("NAME", "A paper's two values: van-der-elst or haiti.")] = None,
    envelope: Annotated[Path | None, file("Tremor's time and envelope, if not from the record.")] = None,
) -> None:
    """Stress on a fault from the Love and Rayleigh waves of a distant earthquake."""


@command
def tremor(
    waveforms: Waveforms,
    stations: Stations,
    model: Model,
    envelopes: Annotated[bool, option("--envelopes", "The records are envelopes already.")] = False,
    band_hz: Annotated[Pair, option("--band LOW HIGH", "In Hz; 2 16 by default.")] = None,
    window_s: Annotated[float | None, option("--window SECONDS", "300 by default.")] = None,
    depth_km: Annotated[float | None, option("--depth KM", "Hold the sources at this depth.")] = None,
    station_terms: Annotated[Path | None, file("A table of station and s_term_s.")] = None,
    bursts: Annotated[bool, option("--bursts", "Locate each single burst.")] = False,
    preset: Annotated[
        str | None, option("NAME", "haiti, for the bursts as Aiken and others locate them.")
    ] = None,
) -> None:
    """Locate tremor in sliding windows or burst by burst, by the cross-correlation of its envelopes."""
