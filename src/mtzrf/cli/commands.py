"""The commands and their flags. Science is imported only once a command runs, so that help is instant."""

import os
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from mtzrf import __version__
from mtzrf.cli import catalog
from mtzrf.cli.flags import Force, Jobs, Output, Quiet, Seed
from mtzrf.cli.request import BAD_INPUT, Request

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
    list[Path],
    typer.Argument(metavar="INPUT...", help="Folders or files of records and metadata, or a study file."),
]
Existing = Annotated[
    Path, typer.Argument(metavar="OUT", help="An output folder, whose settings are inherited.")
]
Config = Annotated[Path | None, typer.Option(metavar="FILE", help="A TOML file of settings; see mtzrf init.")]
Preset = Annotated[
    str | None, typer.Option(metavar="NAME", help="default, or thesis for the recipe of Glasgow (2022).")
]
Sampler = Annotated[str | None, typer.Option(metavar="NAME", help="metropolis (the default) or emcee.")]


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


@app.command()
def demo(
    output: Output = Path("mtzrf-demo"),
    config: Config = None,
    preset: Preset = None,
    sampler: Sampler = None,
    seed: Seed = None,
    jobs: Jobs = None,
    quiet: Quiet = False,
) -> None:
    """Make raw records over known mantles, and recover those from them."""
    Request(output, [], config, preset, sampler, seed, jobs, quiet).carry_out("demo")


@app.command()
def run(
    inputs: Inputs,
    output: Output,
    config: Config = None,
    preset: Preset = None,
    sampler: Sampler = None,
    seed: Seed = None,
    jobs: Jobs = None,
    quiet: Quiet = False,
    force: Force = False,
) -> None:
    """Run every stage, up to the maps and the report. What is already up to date is kept."""
    Request(output, inputs, config, preset, sampler, seed, jobs, quiet, force=force).carry_out("run")


@app.command()
def init(
    path: Annotated[Path, typer.Argument(metavar="FILE", help="Where to write it.")] = Path("study.toml"),
    preset: Preset = None,
) -> None:
    """Write a study file that explains every setting."""
    Request(path, [], preset=preset, jobs=1).carry_out("init")


@app.command()
def fetch(
    study: Annotated[Path, typer.Argument(metavar="STUDY.toml", help="A study file with a [fetch] section.")],
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Tell the size, and fetch no records.")] = False,
    recheck: Annotated[
        bool, typer.Option("--recheck", help="Ask again for lists, and for what had no data.")
    ] = False,
    quiet: Quiet = False,
) -> None:
    """Download a study's records from FDSN data centres."""
    Request(study, [study], jobs=1, quiet=quiet, dry_run=dry_run, recheck=recheck).carry_out("fetch")


@app.command()
def rf(
    inputs: Inputs,
    output: Output,
    config: Config = None,
    preset: Preset = None,
    seed: Seed = None,
    jobs: Jobs = None,
    quiet: Quiet = False,
    force: Force = False,
) -> None:
    """Stage 1: records to receiver functions."""
    Request(output, inputs, config, preset, None, seed, jobs, quiet, force=force).carry_out("rf")


@app.command()
def arrays(
    output: Existing,
    config: Config = None,
    preset: Preset = None,
    seed: Seed = None,
    jobs: Jobs = None,
    quiet: Quiet = False,
    force: Force = False,
) -> None:
    """Stage 2: stations to arrays."""
    Request(output, [], config, preset, None, seed, jobs, quiet, force=force).carry_out("arrays")


@app.command()
def stack(
    output: Existing,
    config: Config = None,
    preset: Preset = None,
    seed: Seed = None,
    jobs: Jobs = None,
    quiet: Quiet = False,
    force: Force = False,
) -> None:
    """Stage 3: receiver functions to a stack in depth."""
    Request(output, [], config, preset, None, seed, jobs, quiet, force=force).carry_out("stack")


@app.command()
def invert(
    output: Existing,
    config: Config = None,
    preset: Preset = None,
    sampler: Sampler = None,
    seed: Seed = None,
    jobs: Jobs = None,
    quiet: Quiet = False,
    force: Force = False,
) -> None:
    """Stage 4: stacks to summary.csv. Also runs under mpirun."""
    Request(output, [], config, preset, sampler, seed, jobs, quiet, force=force).carry_out("invert")


@app.command()
def recover(
    output: Existing,
    noise: Annotated[bool, typer.Option(help="Add the array's own noise to the known stacks.")] = True,
    config: Config = None,
    preset: Preset = None,
    sampler: Sampler = None,
    seed: Seed = None,
    jobs: Jobs = None,
    quiet: Quiet = False,
    force: Force = False,
) -> None:
    """Test how well this geometry and noise resolve known mantles."""
    Request(output, [], config, preset, sampler, seed, jobs, quiet, noise, force=force).carry_out("recover")


@app.command(name="map")
def map_(
    source: Annotated[
        Path,
        typer.Argument(
            metavar="OUT|TABLE.csv", help="An output folder, or a table with latitude and longitude."
        ),
    ],
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="FOLDER", help="By default OUT/maps, or for a table ./maps."),
    ] = None,
    column: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Map this column, not the usual ones. May be repeated."),
    ] = None,
    region: Annotated[
        str | None, typer.Option(metavar="W/E/S/N", help="In degrees, or the word global.")
    ] = None,
    at: Annotated[
        str | None, typer.Option(metavar="PLACE", help="stations (the default) or piercing-points.")
    ] = None,
    background: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A grid to draw underneath: netCDF or a table.")
    ] = None,
    background_column: Annotated[
        str | None, typer.Option(metavar="NAME", help="Which of the background's columns or variables.")
    ] = None,
    lines: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="GeoJSON lines to draw. May be repeated.")
    ] = None,
    config: Config = None,
    jobs: Jobs = None,
    quiet: Quiet = False,
) -> None:
    """Map the results, or a table of your own, as PNG and PDF."""
    flags = {
        "columns": column,
        "region": region,
        "at": at,
        "background": background,
        "background_column": background_column,
        "lines": lines,
    }
    target = output or (source if source.is_dir() else Path()) / "maps"
    given = {name: value for name, value in flags.items() if value}
    Request(target, [source], config, jobs=jobs, quiet=quiet, maps=given).carry_out("map")


@app.command()
def report(output: Existing, jobs: Jobs = None, quiet: Quiet = False) -> None:
    """Write OUT/report.html, one page that opens offline."""
    Request(output, [], jobs=jobs, quiet=quiet).carry_out("report")


@app.command()
def export(
    source: Annotated[Path, typer.Argument(metavar="OUT", help="An output folder.")],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FOLDER", help="A new folder for the files.")
    ],
    quiet: Quiet = False,
) -> None:
    """Write the receiver functions as SAC files that the rf package reads."""
    Request(output, [source], jobs=1, quiet=quiet).carry_out("export")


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
