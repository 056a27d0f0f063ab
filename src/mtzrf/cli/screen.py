"""The terminal: results on standard output; progress, warnings and errors on standard error."""

import logging
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any, Self

from rich.console import Console, RenderableType
from rich.text import Text

from mtzrf.cli.displays import Bars, LogLines
from mtzrf.workflow.mpi import launcher_fakes_terminal
from mtzrf.workflow.progress import showing

if TYPE_CHECKING:
    from mtzrf.workflow.stages import Run


def printable(text: str) -> str:
    """One line, in which no name from a file can move the cursor or change the terminal's colours."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in " ".join(text.splitlines()))


class Screen(logging.Handler):
    """While its context lasts, it shows the library's progress and whatever the library logs."""

    def __init__(self, *, quiet: bool) -> None:
        super().__init__(logging.WARNING if quiet else logging.INFO)
        self._quiet = quiet
        terminal = False if launcher_fakes_terminal() else None
        self._out, self._err = (
            Console(stderr=stderr, force_terminal=terminal, markup=False, emoji=False, highlight=False)
            for stderr in (False, True)
        )
        self._exits = ExitStack()

    def __enter__(self) -> Self:
        logger = logging.getLogger("mtzrf")
        self._exits.callback(logger.setLevel, logger.level)
        self._exits.callback(logger.removeHandler, self)
        logger.setLevel(self.level)
        logger.addHandler(self)
        if not self._quiet:
            display = Bars(self._err) if self._err.is_interactive else LogLines(self._err)
            self._exits.callback(display.close)
            self._exits.enter_context(showing(display))
        return self

    def __exit__(self, *exception: object) -> None:
        self._exits.close()

    def say(self, what: RenderableType) -> None:
        if self._quiet:
            return
        if isinstance(what, str):
            self._out.print(printable(what), soft_wrap=True)
        else:
            self._out.print(what)

    def end(self, run: "Run[Any, Any]", done: str) -> int:
        """Say how a command ended, and give its exit status."""
        if run.failures:
            self.error(
                f"{len(run.failures)} of the units of work failed, so the results are incomplete; "
                f"{run.folder.root / 'failures.txt'} has the details."
            )
        elif done:
            self.say(done)
        return 1 if run.failures else 0

    def warn(self, message: str) -> None:
        self._tell(message, "warning: ", "yellow")

    def error(self, message: str) -> None:
        self._tell(message, "error: ", "bold red")

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.ERROR:
            self.error(record.getMessage())
        elif record.levelno >= logging.WARNING:
            self.warn(record.getMessage())
        else:
            self._tell(record.getMessage())

    def _tell(self, message: str, prefix: str = "", style: str = "") -> None:
        self._err.print(Text.assemble((prefix, style), printable(message)), soft_wrap=True)
