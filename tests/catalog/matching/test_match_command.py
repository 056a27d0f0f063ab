import numpy as np
import pandas as pd
import pytest

from mtzrf.catalog import match
from mtzrf.catalog.figures.matching import matches_figure
from mtzrf.catalog.matching import scanning
from mtzrf.catalog.tables import seconds

TEMPLATE = pd.Timestamp("2013-03-01T09:49:37.192958Z")
# Model-labelled onsets, in seconds after that.
ONSETS = {"GCSZ": (0.37, 1.2), "WHAT2": (0.7, 1.7), "WV04": (0.65, 1.85)}


@pytest.fixture
def multiplet(shared_data):
    folder = shared_data / "local" / "alpine_fault_multiplet"
    return folder / "waveforms", pd.read_csv(folder / "reference_correlations.csv")


def alpine_picks(stations, phases="PS"):
    rows = [
        ("t", station, phase, TEMPLATE + pd.Timedelta(seconds=after_s))
        for station in stations
        for phase, after_s in zip(phases, ONSETS[station], strict=False)
    ]
    return pd.DataFrame(rows, columns=["event_id", "station", "phase", "time"])


def test_the_command_finds_the_alpine_fault_multiplet_with_no_settings(catalog_command, multiplet, tmp_path):
    waveforms, reference = multiplet
    (tmp_path / "e.csv").write_text(f"id,time\nt,{TEMPLATE.isoformat()}\n")
    alpine_picks(ONSETS).to_csv(tmp_path / "p.csv", index=False)
    catalog_command(
        "match",
        waveforms,
        "--events",
        tmp_path / "e.csv",
        "--picks",
        tmp_path / "p.csv",
        "-o",
        tmp_path / "out",
    )
    events = pd.read_csv(tmp_path / "out/events.csv")
    # The stations' clocks differ by up to 0.05 s from one event to another.
    assert seconds(events["time"]) == pytest.approx(seconds(reference["window_start"]), abs=0.06, rel=0)
    assert set(events["template_id"]) == {"t"}
    assert (tmp_path / "out/matches.png").is_file()


@pytest.mark.parametrize(
    ("preset", "phases"), [("network", "P"), ("single-station", "PS"), ("stacked", "PS")]
)
def test_one_station_finds_the_multiplet(multiplet, preset, phases):
    waveforms, reference = multiplet
    events = pd.DataFrame({"event_id": ["t"], "time": TEMPLATE})
    found = match(waveforms, events, alpine_picks(["GCSZ"], phases), preset=preset).events
    assert seconds(found["time"]) == pytest.approx(seconds(reference["window_start"]), abs=0.02, rel=0)


def test_the_multiplets_coefficients_are_obspys(multiplet):
    waveforms, reference = multiplet
    events = pd.DataFrame({"event_id": ["t"], "time": TEMPLATE})
    windows = {"lead_s": 0, "p_window_s": 3, "s_window_s": 3, "min_snr": 0}
    found = match(
        waveforms, events, events.assign(station="GCSZ", phase="P"), band_hz=(2, 20), rate_hz=100, **windows
    )
    assert found.events["correlation"].to_numpy() == pytest.approx(reference["mean_cc"], abs=1e-4)
    assert seconds(found.events["time"]) == pytest.approx(
        seconds(reference["window_start"]), abs=0.006, rel=0
    )


def test_a_run_resumes_and_never_reuses_what_is_stale(catalog_command, scene_of, tmp_path, monkeypatch):
    scene = scene_of(480, 1)
    scene.add(20, 100, name="a")
    scene.add(300, 3)
    scanned, scan_template = [], scanning.scan_template
    monkeypatch.setattr(scanning, "scan_template", lambda *given: scanned.append(1) or scan_template(*given))
    monkeypatch.chdir(tmp_path)

    def run(setting=""):
        stream, events, picks = scene.inputs()
        stream.write(tmp_path / "w.mseed", "MSEED")
        events.to_csv(tmp_path / "e.csv", index=False)
        picks.to_csv(tmp_path / "p.csv", index=False)
        scanned.clear()
        (tmp_path / "s.toml").write_text(f"[match]\nchunk_s = 120\n{setting}")
        catalog_command(
            "match", "w.mseed", "--events", "e.csv", "--picks", "p.csv", "--config", "s.toml", "-o", "out"
        )
        return len(scanned), (tmp_path / "out/events.csv").read_text()

    first = run()
    assert first[0] == 4
    next((tmp_path / "out/checkpoints/matching").glob("*.nc")).write_bytes(b"cut short")
    (tmp_path / "out/events.csv").unlink()
    assert run() == (1, first[1])
    scene.add(440, 3)
    assert run()[1].count("\n") == first[1].count("\n") + 1
    assert run("threshold = 10")[0] == 4


@pytest.mark.parametrize("preset", ["network", "stacked"])
def test_records_with_no_event_give_empty_tables_and_a_figure(scene_of, preset):
    scene = scene_of(60, 1)
    scene.add(20, 100, name="a")
    sources, events, picks = scene.inputs()
    noise = scene_of(100, 1, seed=4).stream()
    found = match(noise, events, picks, templates=sources, distant=events, preset=preset)
    assert found.events.empty
    assert found.picks.empty
    assert {"template_id", "correlation", "distant"} <= set(found.events)
    assert np.isfinite(found.scans["threshold"]).all()
    assert matches_figure(found.events, found.rejected, found.scans).get_suptitle().endswith("0 detections")
