"""Python, the commands and `build` call one function for each step, and so agree."""

import inspect
import json
import shutil
import tomllib
from importlib import import_module
from pathlib import Path

import numpy as np
import obspy
import pandas as pd
import pytest

from mtzrf import catalog
from mtzrf.catalog.settings import SECTIONS
from mtzrf.catalog.steps.model import MARK
from mtzrf.catalog.tables import seconds
from mtzrf.cli.catalog import app
from mtzrf.errors import InputError

PLACE = ["latitude", "longitude", "depth_km"]
NETWORK = "--stations stations.xml --model model.csv"
FITTED = "magnitude waveforms --events events.csv --stations stations.xml --reference events.csv"


@pytest.fixture(autouse=True)
def here(swarm_files, tmp_path, monkeypatch):
    shutil.copytree(swarm_files, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def run(catalog_command):
    return lambda line, status=0: catalog_command(*line.split(), status=status)


def assert_same(table, file, within=1e-4, columns=None):
    """In every number of the file, which is rounded."""
    written = pd.read_csv(file)
    assert columns or set(written) == set(table)
    assert len(written) == len(table) > 0
    for name in columns or table.select_dtypes("number"):
        expected = pytest.approx(
            written[name].to_numpy(float), rel=1e-6, abs=within * (1 + 9 * name.endswith("_deg")), nan_ok=True
        )
        assert table[name].to_numpy(float, na_value=np.nan) == expected, name


@pytest.mark.parametrize("name", sorted({command.name for command in app.registered_commands} - {"weights"}))
def test_every_flag_is_an_input_or_a_setting_of_its_step(name):
    [declared] = [command.callback for command in app.registered_commands if command.name == name]
    step = import_module(f"mtzrf.catalog.steps.{name.replace('-', '_')}").run
    flags = set(inspect.signature(declared).parameters) - {
        "output",
        "config",
        "seed",
        "jobs",
        "quiet",
        "force",
    }
    inputs = set(inspect.signature(step.function).parameters) - {"call"}
    assert inputs <= flags
    assert flags - inputs <= {name for section in step.sections for name in SECTIONS[section].model_fields}


def test_read_settings_reach_every_step_from_python_as_from_a_file(run):
    events = pd.read_csv("events.csv")
    events.assign(depth_km=100 * events["depth_km"]).rename(columns={"depth_km": "depth"}).to_csv(
        "m.csv", index=False
    )
    Path("m.toml").write_text("read.depth_unit = 'm'\nfaults.min_events = 8")
    run("faults m.csv --config m.toml -o out")
    for keywords in ({"depth_unit": "m"}, {"read": {"depth_unit": "m"}}):
        found = catalog.faults("m.csv", min_events=8, **keywords)
        assert_same(found, "out/faults.csv")
        assert found["depth_km"].max() < 0.11 * events["depth_km"].max()
    pd.read_csv("m.csv").assign(type=["quarry blast", *["earthquake"] * 21]).to_csv("m.csv", index=False)
    found = catalog.stats("m.csv", depth_unit="m", event_types=["earthquake"])
    assert found.summary["n_events"] == 21
    with pytest.raises(InputError, match=r"stats: unknown setting .* did you mean 'depth_unit' under"):
        catalog.stats("m.csv", depth_units="m")


def test_python_is_refused_what_the_command_is_refused(run):
    said = run(f"{FITTED} --scale raton -o out", 2)
    with pytest.raises(InputError) as refused:
        catalog.magnitude("waveforms", "events.csv", "stations.xml", reference="events.csv", scale="raton")
    assert str(refused.value) in said.said


def test_a_reference_fits_the_scale_whatever_the_file_says(run):
    Path("given.toml").write_text("magnitude.scale = 'raton'")
    run(f"{FITTED} --config given.toml -o out")
    found = catalog.magnitude("waveforms", "events.csv", "stations.xml", reference="events.csv")
    assert_same(found.events, "out/events.csv")
    assert json.loads(Path("out/scale.json").read_text())["c"] == pytest.approx(found.scale.c)


@pytest.mark.slow
def test_build_the_commands_by_hand_and_python_give_one_catalog(run):
    sections = tomllib.loads(Path("small.toml").read_text())
    for line in (
        f"build waveforms {NETWORK} -o built",
        "pick waveforms -o 1",
        f"associate 1/picks.csv {NETWORK} -o 2",
        f"locate 2/picks.csv --events 2/events.csv {NETWORK} -o 3",
        "magnitude waveforms --events 3/events.csv --picks 3/picks.csv --stations stations.xml -o 4",
        f"relocate 4/events.csv --waveforms waveforms --picks 3/picks.csv {NETWORK} -o 5",
        "faults 5/events.csv -o 6",
    ):
        run(f"{line} --config small.toml")
    built = catalog.build("waveforms", "stations.xml", "model.csv", **sections)
    assert_same(built.events, "built/events.csv")
    assert_same(built.all_picks, "1/picks.csv")
    assert_same(built.amplitudes, "4/amplitudes.csv", 2e-3)
    assert_same(built.events, "5/events.csv", 2e-3, [*PLACE, "magnitude", "cluster"])
    assert_same(built.faults, "6/faults.csv", 0.02, ["n_events", "strike_deg"])

    network = obspy.read_inventory("stations.xml"), pd.read_csv("model.csv")
    records = obspy.read("waveforms/*")
    events, picks = catalog.associate(catalog.pick(records, **sections["pick"]), *network)
    assert_same(events, "2/events.csv")
    events, picks, *_ = catalog.locate(picks, *network, events=events)
    events = catalog.magnitude(records, events, network[0], picks).events
    times = catalog.correlate(records, events, picks, *network)
    assert_same(catalog.relocate(events, times, *network, **sections["relocate"]), "built/events.csv")


def test_association_alone_warns_of_an_event_that_it_missed(small_swarm, caplog):
    picks = small_swarm.arrivals
    picks = picks[(picks["event_id"] != "true005") | (picks["phase"] == "P")]
    given = pd.concat([picks, picks[:3].assign(station="UNLISTED")]), "stations.xml", "model.csv"
    catalog.associate(*given)
    assert "in no event" not in caplog.text
    catalog.associate(*given, preset="thesis")
    assert (
        f"in no event, from {picks['time'][picks['event_id'] == 'true005'].min():%Y-%m-%d %H:%M:%S}."
        in caplog.text
    )


def test_metadata_tell_every_step_which_channel_is_vertical(run):
    records, inventory = obspy.read("waveforms/*"), obspy.read_inventory("stations.xml")
    numbered = str.maketrans("ENZ", "123")
    for trace in records:
        trace.stats.channel = trace.stats.channel[:2] + trace.stats.channel[2].translate(numbered)
    for channel in (channel for station in inventory[0] for channel in station):
        channel.code = channel.code[:2] + channel.code[2].translate(numbered)
    inventory.write("numbered.xml", "STATIONXML")
    events, model = pd.read_csv("events.csv")[:6], "model.csv"
    steps = {
        "pick": lambda *given: catalog.pick(given[0], stations=given[1], method="sta_lta")["probability"],
        "magnitude": lambda *given: catalog.magnitude(given[0], events, given[1]).events["magnitude"],
        "correlate": lambda *given: catalog.correlate(given[0], events, "picks.csv", given[1], model)[
            "correlation"
        ],
        "match": lambda *given: catalog.match(given[0], events[:1], "picks.csv", stations=given[1]).events[
            "correlation"
        ],
    }
    for name, step in steps.items():
        expected = step("waveforms", "stations.xml").to_numpy()
        for stations in ("numbered.xml", inventory):
            assert step(records, stations).to_numpy() == pytest.approx(expected, abs=0.002, nan_ok=True), name


# A model of nodes, in a table that does not say so.
NODES = pd.DataFrame({"depth_km": [-3, 2, 12], "vp_km_s": [2.0, 5.0, 6.5], "vs_km_s": [1.1, 2.9, 3.7]})


@pytest.fixture
def through_nodes(small_swarm):
    """The swarm's picks, as they would be in that model."""
    from mtzrf.catalog.location.frame import Frame
    from mtzrf.catalog.location.travel_times import TravelTimes

    NODES.to_csv("model.csv", index=False)
    picks = small_swarm.arrivals[["event_id", "station", "phase"]].reset_index(drop=True)
    source, site = (
        table.set_index(name).loc[picks[name]].reset_index()
        for table, name in ((small_swarm.events, "event_id"), (small_swarm.stations, "station"))
    )
    frame = Frame(source["latitude"].to_numpy(), source["longitude"].to_numpy())
    path = (
        np.hypot(*frame.to_km(site["latitude"], site["longitude"])),
        source["depth_km"],
        site["elevation_m"],
    )
    travel_s = TravelTimes(catalog.read_model(NODES, nodes=True)).times_s(1 * (picks["phase"] == "S"), *path)
    picks["time"] = source["time"] + pd.to_timedelta(travel_s, "s")
    picks.to_csv("picks.csv", index=False)
    return picks


@pytest.mark.parametrize("first", ["associate", "locate", "locate --joint"])
def test_whichever_step_has_picks_settles_what_the_model_means_for_the_later_ones(run, through_nodes, first):
    for _ in ("made", "skipped"):
        assert "taken as nodes" in run(f"{first} picks.csv {NETWORK} -o first").said
        assert tomllib.loads(Path("first/settings.toml").read_text())["read"]["nodes"]
    found, true = pd.read_csv("first/events.csv"), pd.read_csv("events.csv")
    assert seconds(found["time"]) == pytest.approx(seconds(true["time"]), abs=0.05, rel=0)

    def is_gradient(flags):
        run(f"convert first/events.csv --to csv {flags} -o converted")
        model = pd.read_csv("converted/model.csv")
        return (model["vp_bottom_km_s"] != model["vp_km_s"]).any()

    NODES.assign(vp_km_s=NODES["vp_km_s"] + 0.1).to_csv("other.csv", index=False)
    Path("layers.toml").write_text("read.nodes = false")
    assert is_gradient("--model model.csv")
    assert not is_gradient("--model other.csv")
    assert not is_gradient("--model model.csv --config layers.toml")
    run(f"{first} picks.csv {NETWORK} --config first/settings.toml -o again")
    assert Path("again/events.csv").read_bytes() == Path("first/events.csv").read_bytes()


def test_rays_are_traced_in_the_reading_in_which_the_events_were_located(through_nodes):
    events, picks, *_ = catalog.locate(through_nodes, "stations.xml", NODES)
    signs = picks.loc[picks["phase"] == "P", ["event_id", "station", "takeoff_deg"]][:6].assign(
        polarity=[1, -1] * 3
    )
    traced = catalog.polarity(signs, events=events, stations="stations.xml", model=NODES).polarities
    assert traced["takeoff_deg"].to_numpy() == pytest.approx(signs["takeoff_deg"].to_numpy(), abs=0.01)


def test_a_wrong_model_that_gradients_do_not_mend_is_kept_and_warned_of(small_swarm, caplog):
    picks = small_swarm.arrivals[["event_id", "station", "phase", "time"]]
    assert MARK not in catalog.associate(picks, "stations.xml", "model.csv")[0]
    assert not caplog.records
    early = picks.assign(time=picks["time"] - pd.to_timedelta(0.6 * (picks["phase"] == "S"), "s"))
    for step in (catalog.associate, catalog.locate):
        caplog.clear()
        assert MARK not in step(early, "stations.xml", "model.csv")[0]
        assert caplog.text.count("s sooner than it predicts") == 1


@pytest.mark.slow
def test_in_iceland_associate_and_locate_give_what_build_gives(shared_data, catalog_command):
    data = shared_data / "local/iceland_dike_swarm"
    records, stations, model = (
        data / name for name in ("Z7_2014-08-24.mseed", "iceland_stations.txt", "iceland_vmodel.txt")
    )
    built = catalog.build(records, stations, model, pick={"method": "sta_lta"}, relocate={"resamples": 0})
    built.all_picks.to_csv("picks.csv", index=False)
    network = "--stations", stations, "--model", model
    catalog_command("associate", "picks.csv", *network, "-o", "first")
    expected = built.events[[f"catalog_{name}" for name in PLACE]].to_numpy()
    # `build` searches from the associated places too. Without them, a search ends elsewhere in a flat minimum.
    for start, share_of_error in ((["--events", "first/events.csv"], 1e-3), ([], 0.05)):
        catalog_command("locate", "first/picks.csv", *start, *network, "-o", "second")
        found = pd.read_csv("second/events.csv")
        assert list(found["event_id"]) == list(built.events["event_id"])
        apart_km = np.linalg.norm((found[PLACE].to_numpy() - expected) * [111, 48, 1], axis=1)
        assert (apart_km < share_of_error * found["depth_error_km"]).all()
    assert len(found) >= 27
