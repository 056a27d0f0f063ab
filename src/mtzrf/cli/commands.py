"""The study's commands and their flags."""

import os
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from mtzrf import __version__
from mtzrf.cli import catalog
from mtzrf.cli.flags import BAD_INPUT, Output, argument, declare, file, option

app = typer.Typer(
    help="From teleseismic records to the depth, width and Vs contrast of the 410, 520 and 660.",
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

# Typer does not export it, and takes it from Click or from a copy of its own, according to the version.
_UsageError: Any = typer.BadParameter.__base__

Inputs = Annotated[
    list[Path], argument("INPUT...", "Folders or files of records and metadata, or a study file.")
]
Existing = Annotated[Path, argument("OUT", "An output folder, whose settings are inherited.")]

_STAGE = ("actions.study", "output", "config", "preset", "seed", "jobs", "quiet")


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"mtzrf {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    pass


@declare(app, *_STAGE, "sampler")
def demo(output: Output = Path("mtzrf-demo")) -> None:
    """Make raw records over known mantles, and recover those from them."""


@declare(app, *_STAGE, "sampler", "force")
def run(inputs: Inputs) -> None:
    """Run every stage, up to the maps and the report. What is already up to date is kept."""


@declare(app, "actions.init", "preset")
def init(path: Annotated[Path, argument("FILE", "Where to write it.")] = Path("study.toml")) -> None:
    """Write a study file that explains every setting."""


@declare(app, "fetching.fetch", "quiet")
def fetch(
    path: Annotated[Path, argument("STUDY.toml", "A study file with a [fetch] section.")],
    dry_run: Annotated[bool, option("--dry-run", "Tell the size, and fetch no records.")] = False,
    recheck: Annotated[bool, option("--recheck", "Ask again for lists, and for what had no data.")] = False,
) -> None:
    """Download a study's records from FDSN data centres."""


@declare(app, *_STAGE, "force")
def rf(inputs: Inputs) -> None:
    """Stage 1: records to receiver functions."""


@declare(app, *_STAGE, "force")
def arrays(output: Existing) -> None:
    """Stage 2: stations to arrays."""


@declare(app, *_STAGE, "force")
def stack(output: Existing) -> None:
    """Stage 3: receiver functions to a stack in depth."""


@declare(app, *_STAGE, "sampler", "force")
def invert(output: Existing) -> None:
    """Stage 4: stacks to summary.csv. Also runs under mpirun."""


@declare(app, *_STAGE, "sampler", "force")
def recover(
    output: Existing,
    noise: Annotated[bool, option("", "Add the array's own noise to the known stacks.")] = True,
) -> None:
    """Test how well this geometry and noise resolve known mantles."""


@declare(app, "actions.draw_maps", "config", "jobs", "quiet")
def map_(
    source: Annotated[
        Path, argument("OUT|TABLE.csv", "An output folder, or a table with latitude and longitude.")
    ],
    output: Annotated[
        Path | None, option("--output -o FOLDER", "By default OUT/maps, or for a table ./maps.")
    ] = None,
    columns: Annotated[
        list[str] | None, option("--column NAME", "Map this column, not the usual ones. May be repeated.")
    ] = None,
    region: Annotated[str | None, option("W/E/S/N", "In degrees, or the word global.")] = None,
    at: Annotated[str | None, option("PLACE", "stations (the default) or piercing-points.")] = None,
    background: Annotated[Path | None, file("A grid to draw underneath: netCDF or a table.")] = None,
    background_column: Annotated[
        str | None, option("NAME", "Which of the background's columns or variables.")
    ] = None,
    lines: Annotated[list[Path] | None, file("GeoJSON lines to draw. May be repeated.")] = None,
) -> None:
    """Map the results, or a table of your own, as PNG and PDF."""


@declare(app, "actions.study", "jobs", "quiet")
def report(output: Existing) -> None:
    """Write OUT/report.html, one page that opens offline."""


@declare(app, "actions.compare", "quiet")
def compare(
    sources: Annotated[
        list[Path], argument("OUT OUT...", "Output folders. The others are held against the first.")
    ],
    output: Annotated[Path, option("--output -o FOLDER", "Where to write the tables and the figure.")] = Path(
        "mtzrf-compare"
    ),
) -> None:
    """Show what differs between runs, in results and in settings."""


@declare(app, "actions.export", "quiet")
def export(
    source: Annotated[Path, argument("OUT", "An output folder.")],
    output: Annotated[Path, option("--output -o FOLDER", "A new folder for the files.")],
) -> None:
    """Write the receiver functions as SAC files that the rf package reads."""


app.add_typer(catalog.app, name="catalog")


def main() -> None:
    """The `mtzrf` command."""
    # Work is spread over processes, and idle BLAS threads would only compete with them.
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    try:
        status = app(sys.argv[1:] or ["--help"], prog_name="mtzrf", standalone_mode=False)
    except _UsageError as error:
        command = error.ctx.command_path if error.ctx else "mtzrf"
        problem = " ".join(error.format_message().split()).rstrip(".")
        typer.echo(f"error: {problem}; see {command} --help", err=True)
        status = BAD_INPUT
    raise SystemExit(status or 0)
