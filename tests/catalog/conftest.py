import io
import sys
from contextlib import redirect_stderr, redirect_stdout
from types import SimpleNamespace
from unittest import mock

import pytest

from mtzrf.cli import main


@pytest.fixture(scope="session")
def catalog_command():
    """`mtzrf catalog` in this process, which must end with ``status``. It gives the lines that were printed."""

    def run(*words, status=0):
        out, err = io.StringIO(), io.StringIO()
        with (
            mock.patch.object(sys, "argv", ["mtzrf", "catalog", *map(str, words), "--jobs", "1"]),
            redirect_stdout(out),
            redirect_stderr(err),
            pytest.raises(SystemExit) as ended,
        ):
            main()
        assert status in (None, ended.value.code), err.getvalue()
        return SimpleNamespace(
            status=ended.value.code,
            lines=out.getvalue().splitlines(),
            warnings=[line for line in err.getvalue().splitlines() if line.startswith("warning: ")],
            said=out.getvalue() + err.getvalue(),
        )

    return run


@pytest.fixture(scope="session")
def small_swarm():
    from mtzrf.catalog.synthetic.swarm import make_swarm

    return make_swarm(1, events_per_fault=11, least_magnitude=0.9, n_stations=6, mean_interval_s=10)


@pytest.fixture(scope="session")
def swarm_files(small_swarm, tmp_path_factory):
    """A folder with the swarm's records and true tables, and settings that suit so few events. It is only read."""
    from mtzrf.catalog.synthetic.records import as_inventory, swarm_records

    folder, records = tmp_path_factory.mktemp("swarm"), swarm_records(small_swarm)
    (folder / "waveforms").mkdir()
    for trace in records:
        trace.write(folder / f"waveforms/{trace.id}.mseed")
    as_inventory(small_swarm.stations).write(folder / "stations.xml", "STATIONXML")
    for name, table in (("model", "model"), ("events", "events"), ("picks", "arrivals")):
        getattr(small_swarm, table).to_csv(folder / f"{name}.csv", index=False)
    (folder / "small.toml").write_text(
        'pick.method = "sta_lta"\nfaults.min_events = 8\nrelocate.resamples = 10\n'
    )
    return folder
