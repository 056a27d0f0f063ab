"""A small study of raw synthetic records, whose answer is known."""

import shutil
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

from mtzrf.errors import InputError
from mtzrf.models.quantities import DISCONTINUITIES
from mtzrf.study.folder import RECORDS, Run
from mtzrf.synthetic import Discontinuity, make_study, mantle
from mtzrf.workflow.parallel import Workers

TITLE = "Synthetic data"

_DAYS_PER_EVENT = 6


class Network(NamedTuple):
    """Some stations over a mantle of their own."""

    code: str
    centre: tuple[float, float]
    ramps: Sequence[tuple[float, float, float]]
    """Depth, width and contrast of the 410, 520 and 660."""
    n_stations: int = 20
    n_events: int = 30

    @property
    def truth(self) -> dict[str, float]:
        """The true values, under the names of the summary's columns."""
        truth = {"thickness_km": self.ramps[2][0] - self.ramps[0][0]}
        for name, ramp in zip(DISCONTINUITIES, self.ramps, strict=True):
            truth |= zip((f"depth_{name}_km", f"width_{name}_km", f"contrast_{name}_pct"), ramp, strict=True)
        return truth


NETWORKS = (
    Network("SY", (-22, 27), [(418, 12, 5.3), (525, 20, 1.8), (665, 8, 5.8)], n_stations=25, n_events=40),
    Network("SC", (38, 140), [(407, 16, 6.6), (508, 24, 2.2), (678, 14, 5.2)]),
    Network("SH", (44, -111), [(433, 9, 4.1), (530, 22, 1.6), (659, 12, 6.2)]),
)


def make_records(run: Run) -> None:
    """The stage that writes the demo's input."""
    drafts = run.folder.draft(RECORDS)
    shutil.rmtree(drafts, ignore_errors=True)
    write_records(drafts, NETWORKS, run.settings.seed, run.workers)
    for path in sorted(drafts.rglob("*.*")):
        run.folder.add(f"{RECORDS}/{path.relative_to(drafts).as_posix()}")


def write_records(records: Path, networks: Sequence[Network], seed: int, workers: Workers) -> None:
    """Write miniSEED, StationXML and QuakeML, as a data centre would deliver them. Networks record in turn."""
    write = partial(
        _write_network, records, _DAYS_PER_EVENT * max(network.n_events for network in networks), seed
    )
    for outcome in workers.map(write, list(enumerate(networks)), label="Synthetic records"):
        outcome.result()


def _write_network(records: Path, days: int, seed: int, unit: tuple[int, Network]) -> None:
    number, (code, centre, ramps, n_stations, n_events) = unit
    study = make_study(
        mantle(*(Discontinuity(*ramp) for ramp in ramps)),
        n_stations=n_stations,
        n_events=n_events,
        seed=seed + 1000 * number,
        centre=centre,
        network=code,
        first_day=number * days,
    )
    try:
        study.write(records / code)
    except OSError as error:
        raise InputError(f"{records}: cannot be written ({error.strerror}); choose another folder") from None
