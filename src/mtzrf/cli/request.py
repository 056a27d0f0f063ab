"""What the user asked for, and the exit status that it ends in."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Literal, NoReturn

from mtzrf.errors import InputError

if TYPE_CHECKING:
    from mtzrf.cli.screen import Screen
    from mtzrf.workflow.parallel import Workers

Command = Literal[
    "demo", "run", "init", "fetch", "rf", "arrays", "stack", "invert", "recover", "map", "report", "export"
]

BAD_INPUT = 2
INTERRUPTED = 130


@dataclass(frozen=True)
class Request:
    """The arguments that the commands share."""

    output: Path
    inputs: list[Path]
    config: Path | None = None
    preset: str | None = None
    sampler: str | None = None
    seed: int | None = None
    jobs: int | None = None
    quiet: bool = False
    noise: bool = True
    force: bool = False
    dry_run: bool = False
    recheck: bool = False
    maps: Mapping[str, object] = field(default_factory=dict)

    def carry_out(self, command: Command) -> NoReturn:
        def act(workers: "Workers", screen: "Screen") -> int:
            from mtzrf.cli import actions

            return actions.act(command, self, workers, screen)

        carry_out(act, self.jobs, quiet=self.quiet)


def carry_out(act: Callable[["Workers", "Screen"], int], jobs: int | None, *, quiet: bool) -> NoReturn:
    """Do a command's work, and exit with its status. Bad input ends in one line."""
    from mtzrf.cli.screen import Screen

    with Screen(quiet=quiet) as screen:
        try:
            from mtzrf.workflow.parallel import lead

            status = lead(lambda workers: act(workers, screen), jobs)
        except InputError as error:
            screen.error(str(error))
            status = BAD_INPUT
        except KeyboardInterrupt:
            screen.error("Interrupted. The same command carries on from here.")
            status = INTERRUPTED
    raise SystemExit(status)
