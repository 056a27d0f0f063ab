"""From the flags of a catalog command to its step."""

from pathlib import Path
from typing import Any

from mtzrf.cli.screen import Screen
from mtzrf.workflow.parallel import Workers


def step(
    name: str,
    workers: Workers,
    screen: Screen,
    /,
    output: Path,
    config: Path | None,
    force: bool = False,
    **flags: Any,
) -> int:
    from mtzrf.catalog.command import run_command

    # A switch that is not given leaves the settings file's value, like any other flag.
    given = {key: None if value is False or value == [] else value for key, value in flags.items()}
    run = run_command(name, output, given, config=config, workers=workers, force=force, show=screen.say)
    return screen.end(run, f"Results are in {output}")


def weights(name: str, workers: Workers, screen: Screen, base_url: str | None) -> int:
    from mtzrf.catalog.picking.download import download_weights

    folder, fetched = download_weights(base_url)
    screen.say(f"PhaseNet's weights are {'now' if fetched else 'already'} in {folder}")
    screen.say("They are by Zhu and Beroza (2019), Geophys. J. Int. 216, 261-273, under the MIT licence.")
    return 0
