"""The flags that commands share, and the way from a command's flags to its work and its exit status."""

from collections.abc import Callable
from importlib import import_module
from inspect import Parameter, Signature, signature
from pathlib import Path
from typing import Annotated, Any, NoReturn

import typer

from mtzrf.errors import InputError

BAD_INPUT = 2
INTERRUPTED = 130  # as a shell gives for Ctrl-C


def argument(metavar: str, text: str) -> Any:
    return typer.Argument(metavar=metavar, help=text)


def option(usage: str, text: str) -> Any:
    """``usage`` is as in "--depth KM"; or only "KM", for a flag that is named as its parameter is."""
    words = usage.split()
    names, metavar = (
        [w for w in words if w.startswith("-")],
        " ".join(w for w in words if not w.startswith("-")),
    )
    return typer.Option(*names, metavar=metavar or None, help=text)


def file(text: str) -> Any:
    return option("FILE", text)


Output = Annotated[Path, option("--output -o OUT", "The output folder.")]

_SHARED: dict[str, tuple[Any, Any]] = {
    "output": (Output, Parameter.empty),
    "config": (
        Annotated[Path | None, file("A TOML file of settings, with a section for each stage or step.")],
        None,
    ),
    "preset": (
        Annotated[str | None, option("NAME", "default, or thesis for the recipe of Glasgow (2022).")],
        None,
    ),
    "sampler": (Annotated[str | None, option("NAME", "metropolis (the default) or emcee.")], None),
    "seed": (Annotated[int | None, option("N", "The source of all random numbers.")], None),
    "jobs": (
        Annotated[
            int | None,
            typer.Option("--jobs", "-j", metavar="N", min=1, help="Processes; by default, one a core."),
        ],
        None,
    ),
    "quiet": (Annotated[bool, option("--quiet -q", "Print only warnings and errors.")], False),
    "force": (
        Annotated[bool, option("--force", "Replace results even if the input has lost records.")],
        False,
    ),
}


def declare(app: typer.Typer, action: str, *shared: str) -> Callable[[Callable[..., None]], None]:
    """A decorator that adds a command with a function's name, help and parameters, and with these shared flags.

    The command calls ``action(name, workers, screen, **flags)``, given as "module.function" within `mtzrf.cli`.
    That is imported only once a command runs, so that help is instant.
    """

    def add(declared: Callable[..., None]) -> None:
        name, own = declared.__name__.rstrip("_").replace("_", "-"), signature(declared).parameters

        def call(jobs: int | None = 1, quiet: bool = False, **flags: Any) -> None:
            _carry_out(action, name, jobs, quiet, flags)

        parameters = [*own.values()] + [
            Parameter(flag, Parameter.KEYWORD_ONLY, annotation=_SHARED[flag][0], default=_SHARED[flag][1])
            for flag in _SHARED
            if flag in shared and flag not in own
        ]
        vars(call)["__signature__"] = Signature(parameters)
        call.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        app.command(name, help=declared.__doc__)(call)

    return add


def _carry_out(action: str, name: str, jobs: int | None, quiet: bool, flags: dict[str, Any]) -> NoReturn:
    """Do a command's work, and exit with its status. Bad input ends in one line."""
    from mtzrf.cli.screen import Screen

    module, function = f"mtzrf.cli.{action}".rsplit(".", 1)
    with Screen(quiet=quiet) as screen:
        try:
            from mtzrf.workflow.parallel import lead

            status = lead(
                lambda workers: vars(import_module(module))[function](name, workers, screen, **flags), jobs
            )
        except InputError as error:
            screen.error(str(error))
            status = BAD_INPUT
        except PermissionError as error:
            screen.error(f"{error.filename}: cannot be opened ({error.strerror}); check its permissions")
            status = BAD_INPUT
        except KeyboardInterrupt:
            screen.error("Interrupted. The same command carries on from here.")
            status = INTERRUPTED
    raise SystemExit(status)
