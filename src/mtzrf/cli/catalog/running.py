"""The way from a catalog command's flags to its step."""

from collections.abc import Callable
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NoReturn

import typer

from mtzrf.cli.flags import Force, Jobs, Output, Quiet, Seed
from mtzrf.cli.request import carry_out

if TYPE_CHECKING:
    from mtzrf.cli.screen import Screen
    from mtzrf.workflow.parallel import Workers

app = typer.Typer(help="From continuous local records to an earthquake catalog, its sources and statistics.")

_Config = Annotated[
    Path | None, typer.Option("--config", metavar="FILE", help="A TOML file with a section for each step.")
]
_COMMON = (
    Parameter("output", Parameter.KEYWORD_ONLY, annotation=Output),
    Parameter("config", Parameter.KEYWORD_ONLY, annotation=_Config, default=None),
    Parameter("seed", Parameter.KEYWORD_ONLY, annotation=Seed, default=None),
    Parameter("jobs", Parameter.KEYWORD_ONLY, annotation=Jobs, default=None),
    Parameter("quiet", Parameter.KEYWORD_ONLY, annotation=Quiet, default=False),
)
_FORCE = Parameter("force", Parameter.KEYWORD_ONLY, annotation=Force, default=False)


def command(declared: Callable[..., None]) -> None:
    """Add a command with this function's name, help and parameters, and with the flags that all take.

    It carries out the step of that name in `catalog.steps`. Each parameter is an input of the step, or a setting.
    """
    name, own = declared.__name__.replace("_", "-"), signature(declared).parameters

    def call(**flags: Any) -> None:
        _run(name, **flags)

    shared = [*_COMMON, *[_FORCE] * ("waveforms" in own)]
    parameters = [*own.values(), *(parameter for parameter in shared if parameter.name not in own)]
    vars(call)["__signature__"] = Signature(parameters)
    call.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    app.command(name, help=declared.__doc__)(call)


def _run(
    name: str,
    /,
    output: Path,
    config: Path | None,
    jobs: int | None,
    quiet: bool,
    force: bool = False,
    **flags: Any,
) -> NoReturn:
    # A switch that is not given leaves the settings file's value, like any other flag.
    given = {key: None if value is False or value == [] else value for key, value in flags.items()}

    def act(workers: "Workers", screen: "Screen") -> int:
        from mtzrf.catalog.command import run_command

        run = run_command(name, output, given, config=config, workers=workers, force=force, show=screen.say)
        return screen.end(run, f"Results are in {output}")

    carry_out(act, jobs, quiet=quiet)
