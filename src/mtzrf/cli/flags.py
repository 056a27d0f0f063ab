"""The flags that every group of commands takes."""

from pathlib import Path
from typing import Annotated

import typer

Output = Annotated[Path, typer.Option("--output", "-o", metavar="OUT", help="The output folder.")]
Seed = Annotated[int | None, typer.Option(metavar="N", help="The source of all random numbers.")]
Jobs = Annotated[
    int | None, typer.Option("--jobs", "-j", metavar="N", min=1, help="Processes; by default, one a core.")
]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Print only warnings and errors.")]
Force = Annotated[
    bool,
    typer.Option(
        "--force", help="Replace finished results even if the input has lost some of their records."
    ),
]
