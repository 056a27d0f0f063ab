"""The `fetch` command, and what it shows."""

from pathlib import Path

from rich import box
from rich.table import Table

from mtzrf.cli.screen import Screen, printable
from mtzrf.cli.tables import count
from mtzrf.study.fetch import Tally, planned
from mtzrf.workflow.parallel import Workers


def fetch(command: str, workers: Workers, screen: Screen, path: Path, dry_run: bool, recheck: bool) -> int:
    """Download the records of a study file, and return the exit status."""
    with planned(path, recheck=recheck) as download:
        tallies, noun = download.tallies(), "station-day" if download.continuous else "record"
        if tallies:
            screen.say(_table(tallies, "Days" if download.continuous else "Events"))
            wanted = count(sum(tally.wanted for tally in tallies.values()), noun)
            size = _size(sum(tally.wanted_bytes for tally in tallies.values()))
            screen.say(f"To fetch: {wanted}, about {size} if all have data.")
        if tallies and not dry_run:
            download.carry_out()
            tallies = download.tallies()
            held = count(sum(tally.held for tally in tallies.values()), noun)
            blank = sum(tally.no_data for tally in tallies.values())
            left = sum(tally.wanted for tally in tallies.values())
            screen.say(
                f"Fetched {_size(download.new_bytes)}. {download.folder} holds {held}; "
                f"no data, or too little, for {blank}" + (f"; {left} still to fetch." if left else ".")
            )
        problems = download.problems()
    for problem in problems:
        screen.warn(problem)
    if problems:
        screen.error("Some requests failed. The rest is kept, and the same command tries them again.")
        return 1
    if download.continuous and not dry_run:
        records, stations = download.folder / "waveforms", download.folder / "stations"
        screen.say(f"Next: mtzrf catalog build {records} --stations {stations} --model MODEL.csv -o out")
    elif not dry_run:
        screen.say(f"Next: mtzrf run {path} -o out")
    return 0


def _table(tallies: dict[str, Tally], windows: str) -> Table:
    table = Table("Network", box=box.SIMPLE_HEAD)
    for heading in ("Stations", windows, "Records held", "No data", "To fetch", "Size"):
        table.add_column(heading, justify="right")
    for name, tally in tallies.items():
        numbers = len(tally.stations), tally.events, tally.held, tally.no_data, tally.wanted
        table.add_row(printable(name), *(f"{number:,}" for number in numbers), _size(tally.wanted_bytes))
    return table


def _size(size_bytes: float) -> str:
    return f"{size_bytes / 1e9:,.1f} GB" if size_bytes >= 1e9 else f"{size_bytes / 1e6:,.1f} MB"
