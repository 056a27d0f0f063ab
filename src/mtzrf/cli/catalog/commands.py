"""The catalog's commands and their flags. Science is imported only once a command runs, so that help is instant."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mtzrf.cli.catalog.running import app, command
from mtzrf.cli.flags import Output, Quiet
from mtzrf.cli.request import carry_out

if TYPE_CHECKING:
    from mtzrf.cli.screen import Screen
    from mtzrf.workflow.parallel import Workers

Waveforms = Annotated[
    list[Path], typer.Argument(metavar="WAVEFORMS...", help="Folders or files of records, such as miniSEED.")
]
Events = Annotated[Path, typer.Argument(metavar="EVENTS", help="A catalog: CSV, QuakeML or another format.")]
Picks = Annotated[Path, typer.Argument(metavar="PICKS", help="A table of picks, or a catalog that has them.")]
EventsOption = Annotated[
    Path, typer.Option("--events", metavar="FILE", help="A catalog, such as events.csv.")
]
PicksOption = Annotated[Path, typer.Option("--picks", metavar="FILE", help="The events' picks.")]
Stations = Annotated[
    Path, typer.Option("--stations", metavar="FILE", help="A table of stations, or StationXML.")
]
Model = Annotated[
    Path, typer.Option("--model", metavar="FILE", help="A table of layers, or a .nd or .tvel file.")
]
Weights = Annotated[
    Path | None,
    typer.Option(
        metavar="FOLDER", help="PhaseNet's checkpoint. By default the cache's, or else STA/LTA picks."
    ),
]
Joint = Annotated[bool, typer.Option("--joint", help="Also invert for the model's speeds and station terms.")]
Region = Annotated[str | None, typer.Option(metavar="W/E/S/N", help="Keep to this box, in degrees.")]
Cutoff = Annotated[
    float | None, typer.Option(metavar="M", help="Count only events of this magnitude or more.")
]
Outages = Annotated[
    Path | None, typer.Option(metavar="FILE", help="When the network was down: a table of start and end.")
]
BaseUrl = Annotated[
    str | None, typer.Option(metavar="URL", help="A mirror of the root of PhaseNet's repository.")
]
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
    stations: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="StationXML, if it must tell which channel is vertical."),
    ] = None,
) -> None:
    """Pick P and S arrivals with PhaseNet, or without its weights by STA/LTA and AIC."""


@app.command()
def weights(base_url: BaseUrl = None, quiet: Quiet = False) -> None:
    """Download PhaseNet's weights (3 MB) from its authors into a cache, where pick and build find them."""

    def act(workers: "Workers", screen: "Screen") -> int:
        from mtzrf.catalog.picking.download import download_weights

        folder, fetched = download_weights(base_url)
        screen.say(f"PhaseNet's weights are {'now' if fetched else 'already'} in {folder}")
        screen.say("They are by Zhu and Beroza (2019), Geophys. J. Int. 216, 261-273, under the MIT licence.")
        return 0

    carry_out(act, 1, quiet=quiet)


@command
def associate(picks: Picks, stations: Stations, model: Model) -> None:
    """Group picks into events, and give each a first location."""


@command
def locate(
    picks: Picks,
    stations: Stations,
    model: Model,
    events: Annotated[
        Path | None, typer.Option(metavar="FILE", help="First locations, whose other columns are kept.")
    ] = None,
    joint: Joint = False,
) -> None:
    """Locate events from their picks, with errors."""


@command
def relocate(
    events: Events,
    stations: Stations,
    model: Model,
    times: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Differential times: dt.cc, dt.ct or xcordata.")
    ] = None,
    sign: Annotated[
        str | None,
        typer.Option(
            metavar="1-2|2-1", help="The times are event 1 less event 2 (as in hypoDD), or the reverse."
        ),
    ] = None,
    waveforms: Annotated[
        list[Path] | None, typer.Option(metavar="PATH", help="Records to correlate, in place of --times.")
    ] = None,
    picks: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The events' picks, with --waveforms.")
    ] = None,
) -> None:
    """Relocate similar events against each other, by GrowClust's method."""


@command
def faults(events: Events) -> None:
    """The strike of each cluster of epicentres."""


@command
def magnitude(
    waveforms: Waveforms,
    events: EventsOption,
    stations: Stations,
    picks: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The events' picks. Without them, windows are wider.")
    ] = None,
    scale: Annotated[
        str | None, typer.Option(metavar="NAME", help="standard (the default), raton or fitted.")
    ] = None,
    reference: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A catalog to whose magnitudes the scale is fitted.")
    ] = None,
) -> None:
    """Local magnitudes, from Wood-Anderson amplitudes."""


@command
def convert(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A catalog, or picks, in any known format.")],
    to: Annotated[
        str,
        typer.Option(
            "--to",
            metavar="FORMAT",
            callback=lambda name: name.lower(),
            help="csv, quakeml, hypodd or growclust.",
        ),
    ],
    picks: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The events' picks, if FILE has none.")
    ] = None,
    stations: Annotated[Path | None, typer.Option(metavar="FILE", help="Stations to convert too.")] = None,
    model: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A velocity model to convert too.")
    ] = None,
) -> None:
    """Write a catalog as CSV or QuakeML, or as the input of hypoDD or GrowClust."""


@command
def compare(
    a: Annotated[Path, typer.Argument(metavar="A", help="A catalog or picks, such as the reference.")],
    b: Annotated[Path, typer.Argument(metavar="B", help="Another. Differences are B minus A.")],
    picks: Annotated[bool, typer.Option("--picks", help="Compare the picks that two catalogs hold.")] = False,
) -> None:
    """Match two catalogs, or two sets of picks, one to one, and say how they differ."""


@command
def match(
    waveforms: Waveforms,
    events: EventsOption,
    picks: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The events' picks, unless their catalog holds them.")
    ] = None,
    templates: Annotated[
        list[Path] | None,
        typer.Option(metavar="PATH", help="Records of the events, if they are not among those scanned."),
    ] = None,
    preset: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="network (the default), haiti, parkfield, single-station or stacked."
        ),
    ] = None,
    only_stations: Annotated[
        list[str] | None,
        typer.Option("--station", metavar="NAME", help="Use only this station. May be repeated."),
    ] = None,
    stations: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Their places, to calibrate S-P distances.")
    ] = None,
    distant: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Earthquakes elsewhere, whose waves may cause detections."),
    ] = None,
    reviewed: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Picks that train a stacked template's discriminant.")
    ] = None,
) -> None:
    """Find more earthquakes with a matched filter, whose templates are known events."""


@command
def stats(
    events: Events,
    mc: Annotated[
        float | None,
        typer.Option(metavar="M", help="The magnitude of completeness; by default, by maximum curvature."),
    ] = None,
    start: Annotated[
        str | None,
        typer.Option(
            metavar="T", help="A UTC time, or days if the catalog's are. Earlier events only trigger."
        ),
    ] = None,
    end: Annotated[
        str | None, typer.Option(metavar="T", help="The end of the period, in the same form.")
    ] = None,
    region: Region = None,
    regions: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Subregions: a table of corners, as region, latitude, longitude."),
    ] = None,
) -> None:
    """Completeness, b, Omori's law, ETAS and nearest neighbours."""


@command
def trigger(
    events: Events,
    at: Annotated[
        str | None,
        typer.Option(metavar="T", help="The trigger's UTC time, or its day if the catalog counts days."),
    ] = None,
    before: Annotated[float | None, typer.Option(metavar="DAYS", help="The window before it.")] = None,
    after: Annotated[float | None, typer.Option(metavar="DAYS", help="The window after it.")] = None,
    mc: Cutoff = None,
    region: Region = None,
    outages: Outages = None,
    start: Annotated[str | None, typer.Option(metavar="T", help="When the catalog begins.")] = None,
    end: Annotated[str | None, typer.Option(metavar="T", help="When it ends.")] = None,
) -> None:
    """Whether the rate of earthquakes rose at a given time."""


@command
def wells(
    wells: Annotated[
        Path, typer.Argument(metavar="WELLS", help="Monthly volumes: CSV or xlsx, long or wide, or a folder.")
    ],
    events: Events,
    mc: Cutoff = None,
    region: Region = None,
    outages: Outages = None,
    start: Annotated[
        str | None, typer.Option(metavar="T", help="Only months that begin at T or later.")
    ] = None,
    end: Annotated[str | None, typer.Option(metavar="T", help="Only months that begin before T.")] = None,
) -> None:
    """Injection against seismicity: classes of wells, distances and lagged correlation."""


@command
def polarity(
    polarities: Annotated[
        Path,
        typer.Argument(
            metavar="POLARITIES", help="A table of first motions or picks, or a catalog with picks."
        ),
    ],
    events: Annotated[Path | None, typer.Option(metavar="FILE", help="The hypocentres, for --model.")] = None,
    stations: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A table, or StationXML, which tells of reversed sensors."),
    ] = None,
    model: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Trace the rays through these layers.")
    ] = None,
    waveforms: Annotated[
        list[Path] | None,
        typer.Option(metavar="PATH", help="Read the polarities from these records, at the P picks."),
    ] = None,
) -> None:
    """Focal mechanisms, from the first motions of P."""


@command
def moment_tensor(
    waveforms: Waveforms,
    events: EventsOption,
    stations: Stations,
    model: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A layered model, to compute Green's functions from.")
    ] = None,
    greens: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="Green's functions of your own: Herrmann's, as SAC.")
    ] = None,
    tensor: Annotated[
        bool, typer.Option("--full", callback=lambda on: on and "full", help="Allow a change of volume.")
    ] = False,
    band_hz: Annotated[
        tuple[float, float] | None,
        typer.Option("--band", metavar="LOW HIGH", help="In Hz. By default it follows the magnitude."),
    ] = None,
    depths_km: Annotated[
        list[float] | None,
        typer.Option("--depth", metavar="KM", help="A depth to try. Repeat it for several."),
    ] = None,
) -> None:
    """Moment tensors and Mw, from regional waveforms."""


@command
def coulomb(
    slip: Annotated[
        Path,
        typer.Argument(metavar="SLIP", help=".fsp, USGS .param, Coulomb .inp, or a table of rectangles."),
    ],
    receiver: Annotated[
        str | None, typer.Option(metavar="STRIKE/DIP/RAKE", help="The faults that feel the stress.")
    ] = None,
    points: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A catalog, or latitude, longitude and depth_km.")
    ] = None,
    section: Annotated[
        str | None, typer.Option(metavar="LAT/LON/LAT/LON", help="A vertical section between two places.")
    ] = None,
    region: Annotated[str | None, typer.Option(metavar="W/E/S/N", help="The grid's box, in degrees.")] = None,
    depth_km: Annotated[
        float | None, typer.Option("--depth", metavar="KM", help="Of the grid, or of the section's bottom.")
    ] = None,
    spacing_km: Annotated[
        float | None, typer.Option("--spacing", metavar="KM", help="Between the nodes.")
    ] = None,
    friction: Annotated[
        float | None, typer.Option(metavar="MU", help="By default 0.4, or an .inp's.")
    ] = None,
    rates: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Compare with the map.csv that trigger wrote.")
    ] = None,
) -> None:
    """Static stress and displacement from slip on faults."""


@command
def stressgram(
    waveforms: Waveforms,
    events: EventsOption,
    stations: Stations,
    receiver: Annotated[str, typer.Option(metavar="STRIKE/DIP/RAKE", help="The fault, in degrees.")],
    depth_km: Annotated[float, typer.Option("--depth", metavar="KM", help="Its depth below the surface.")],
    model: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Layers that reach the mantle; ak135 by default.")
    ] = None,
    site: Annotated[
        Pair, typer.Option(metavar="LAT LON", help="The fault's place, if not under the station.")
    ] = None,
    units: Annotated[
        str | None, typer.Option(metavar="UNIT", help="Of records that are not raw: m, m/s, nm/s and so on.")
    ] = None,
    periods_s: Annotated[
        Pair, typer.Option("--periods", metavar="SHORT LONG", help="In seconds; 5 100 by default.")
    ] = None,
    window_s: Annotated[
        Pair,
        typer.Option(
            "--window", metavar="START END", help="Seconds after the origin, for peaks and correlations."
        ),
    ] = None,
    friction: Annotated[float | None, typer.Option(metavar="MU", help="0.6 by default.")] = None,
    skempton: Annotated[float | None, typer.Option(metavar="B", help="0.8 by default.")] = None,
    envelope: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Tremor's time and envelope, if not from the record.")
    ] = None,
) -> None:
    """Stress on a fault from the Love and Rayleigh waves of a distant earthquake."""


@command
def tremor(
    waveforms: Waveforms,
    stations: Stations,
    model: Model,
    envelopes: Annotated[
        bool, typer.Option("--envelopes", help="The records are envelopes already.")
    ] = False,
    band_hz: Annotated[
        tuple[float, float] | None, typer.Option("--band", metavar="LOW HIGH", help="In Hz; 2 16 by default.")
    ] = None,
    window_s: Annotated[
        float | None, typer.Option("--window", metavar="SECONDS", help="300 by default.")
    ] = None,
    depth_km: Annotated[
        float | None, typer.Option("--depth", metavar="KM", help="Hold the sources at this depth.")
    ] = None,
    station_terms: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A table of station and s_term_s.")
    ] = None,
) -> None:
    """Locate tremor in sliding windows, by the cross-correlation of its envelopes."""
