import numpy as np
import pandas as pd
import pytest

from mtzrf.catalog import associate, compare
from mtzrf.catalog.formats.picks import read_picks
from mtzrf.catalog.location.association.associating import CHUNK_S, COLUMNS
from mtzrf.catalog.tables import seconds, timestamps
from mtzrf.errors import InputError

EDGE_S = CHUNK_S - 3600.0  # a scene starts at 01:00


def found_in(scene, error=0.0, **settings):
    return associate(scene.picks, scene.stations, scene.model(error), **settings)


@pytest.fixture(scope="module")
def scene(scene_of):
    return scene_of()


@pytest.fixture(scope="module")
def found(scene):
    return found_in(scene)


def test_events_are_found_where_they_happened(scene, found):
    marks = scene.marks(*found)
    assert marks[["recall", "precision", "pick_recall", "pick_precision"]].min() >= 0.95
    assert marks.epicentre_km < 0.7
    assert marks.depth_km < 1.5
    assert marks.origin_s < 0.15


def test_the_two_tables_agree_and_no_pick_serves_twice(found):
    events, picks = found
    assert not picks.duplicated(["event_id", "station", "phase"]).any()
    assert not picks.duplicated(["station", "phase", "time"]).any()
    counts = pd.crosstab(picks.event_id, picks.phase).loc[events.event_id]
    assert counts.values.tolist() == events[["n_p", "n_s"]].values.tolist()
    rms_s = (picks.residual_s**2).groupby(picks.event_id).mean()[events.event_id] ** 0.5
    assert events.rms_s.tolist() == pytest.approx(rms_s.tolist())
    assert events.time.is_monotonic_increasing


@pytest.mark.parametrize(
    "plan",
    [
        pytest.param({"n_stations": 5, "width_km": 4, "scatter_s": 0.02}, id="five stations in 4 km"),
        pytest.param(
            {"n_stations": 30, "width_km": 600, "scatter_s": 0.3, "false_per_hour": 10}
            | {"origins_s": np.arange(0, 7200, 180), "duration_s": 7200},
            id="regional",
        ),
        pytest.param({"spread": 1.8}, id="events outside the network"),
        pytest.param({"longitude": 180}, id="across the date line"),
    ],
)
def test_any_network_is_served_without_settings_by_a_model_2_percent_off(scene_of, plan):
    scene = scene_of(**plan)
    assert scene.marks(*found_in(scene, 0.02))[["recall", "precision"]].min() >= 0.9


def test_events_a_second_apart_are_told_apart(scene_of):
    scene = scene_of(origins_s=np.add.outer(np.arange(50, 1000, 100), [0, 1]).ravel(), reach=20)
    marks = scene.marks(*found_in(scene))
    assert marks.recall == marks.precision == 1
    assert marks.pick_precision > 0.93


def test_events_are_found_among_ten_times_as_many_false_picks(scene_of):
    scene = scene_of(n_events=10, duration_s=600, reach=12, false_per_hour=340)
    assert (scene.picks.truth < 0).sum() > 10 * (scene.picks.truth >= 0).sum()
    assert scene.marks(*found_in(scene))[["recall", "precision"]].min() >= 0.95


def test_false_picks_alone_make_no_event_unless_the_score_is_waived(scene_of):
    scene = scene_of(n_events=0, duration_s=600, false_per_hour=200)
    events, picks = found_in(scene)
    assert events.empty
    assert picks.empty
    assert tuple(events) == COLUMNS
    assert len(found_in(scene, min_score=-6)[0]) > 0


@pytest.fixture(scope="module")
def on_an_edge(scene_of):
    origins_s = EDGE_S + np.array([-900, -45, -32, -12, -3, 4, 27, 40, 900])
    return scene_of(origins_s=origins_s, reach=20, duration_s=EDGE_S + 1000, false_per_hour=10)


def test_nothing_is_lost_or_doubled_at_the_edge_of_a_chunk(on_an_edge):
    assert len(set(seconds(on_an_edge.events.time) // CHUNK_S)) == 2
    marks = on_an_edge.marks(*found_in(on_an_edge))
    assert marks.recall == marks.precision == 1
    assert marks.pick_recall > 0.97


def test_neither_the_jobs_nor_the_order_of_rows_changes_the_result(on_an_edge):
    shuffled = (table.sample(frac=1, random_state=0) for table in (on_an_edge.picks, on_an_edge.stations))
    for one, two in zip(found_in(on_an_edge), associate(*shuffled, on_an_edge.model(), jobs=2), strict=True):
        pd.testing.assert_frame_equal(one, two, check_exact=True)


def test_the_least_counts_and_probability_are_kept(scene, found):
    events, _ = found_in(scene, min_p=8, min_s=7)
    assert 0 < len(events) < len(found[0])
    assert events.n_p.min() >= 8
    assert events.n_s.min() >= 7
    doubtful = scene.picks.assign(probability=np.where(scene.picks.station == "S003", 0.4, 0.9))
    _, picks = associate(doubtful, scene.stations, scene.model(), min_probability=0.5)
    assert set(found[1].station) - set(picks.station) == {"S003"}


def test_p_picks_alone_serve_unless_s_is_asked_for(scene_of, caplog):
    scene = scene_of(n_events=10, reach=20)
    given = scene.picks[scene.picks.phase == "P"], scene.stations, scene.model()
    marks = scene.marks(*associate(*given))
    assert marks.recall == marks.precision == 1
    assert associate(*given, preset="thesis")[0].empty
    assert "min_s = 2" in caplog.text


@pytest.mark.parametrize("slowness_s_km", [0, 0.04, 0.08, 0.125], ids=["glitch", "far", "teleseism", "Pn"])
def test_a_plane_wave_is_no_local_event(scene, slowness_s_km, caplog):
    rng, sites = np.random.default_rng(0), scene.stations
    azimuth = np.linspace(0, 6, 10)[:, None]
    along_km = 111 * (
        np.sin(azimuth) * (sites.longitude.to_numpy() - 30) + np.cos(azimuth) * sites.latitude.to_numpy()
    )
    time_s = (
        1.6e9 + 300 * np.arange(10)[:, None] + slowness_s_km * along_km + rng.normal(0, 0.1, along_km.shape)
    )
    picks = pd.DataFrame(
        {"station": np.tile(sites.station, 10), "phase": "P", "time": timestamps(time_s.ravel())}
    )
    assert associate(picks, sites, scene.model())[0].empty
    assert "may be a distant earthquake" in caplog.text
    assert len(associate(picks, sites, scene.model(), min_s=0)[0]) > 0


def test_the_anchorage_main_shock_is_found_without_s_and_scrambled_picks_give_nothing(
    catalog_command, shared_data, tmp_path
):
    data = shared_data / "local/anchorage_nonlinloc"
    picks, stations, model = (
        next(data.glob("*.obs")),
        data / "station_coordinates.txt",
        data / "added/model.csv",
    )
    others = "--stations", stations, "--model", model
    catalog_command("associate", picks, *others, "-o", tmp_path / "associated")
    catalog_command("locate", tmp_path / "associated/picks.csv", *others, "-o", tmp_path / "located")
    for step in ("associated", "located"):
        matches = compare(data / "alaska.sum.grid0.loc.hyp", tmp_path / step / "events.csv", max_time_s=5)
        # The picks of 18:20 miss by 3 s, and score so near the least that 5 ms of jitter decides.
        clear = matches[matches["time_a"].notna() & (matches["time_a"].dt.strftime("%H:%M") != "18:20")]
        assert list(clear["status"]) == 6 * ["matched"]
        main = matches.sort_values("time_a").iloc[0]
        assert pd.read_csv(tmp_path / step / "events.csv")["n_s"][0] == 0
        assert main["distance_km"] < 3
    assert np.hypot(main["distance_km"], main["depth_difference_km"]) < 3
    picks = read_picks(picks)
    for seed in range(3):
        offset_s = np.random.default_rng(seed).uniform(-300, 300, 100)[pd.factorize(picks.station)[0]]
        assert associate(picks.assign(time=picks.time + pd.to_timedelta(offset_s, "s")), stations, model)[
            0
        ].empty


def test_unlisted_stations_are_counted_and_a_misplaced_one_is_named(scene, caplog):
    associate(scene.picks, scene.stations[1:], scene.model())
    assert f"{(scene.picks.station == 'S000').sum()} picks are skipped" in caplog.text
    misplaced = scene.stations.assign(longitude=scene.stations.longitude.mask(scene.stations.index == 7, -30))
    with pytest.raises(InputError, match="position of S007"):
        associate(scene.picks, misplaced, scene.model())


@pytest.mark.parametrize("count", [0, 1, 3])
def test_too_few_picks_give_empty_tables(scene, count):
    events, picks = associate(scene.picks[:count], scene.stations, scene.model())
    assert (len(events), len(picks)) == (0, 0)


def test_the_command_accounts_for_every_pick_and_resumes(catalog_command, shared_data, tmp_path):
    data, written = shared_data / "local/iceland_dike_swarm", []
    others = "--stations", data / "iceland_stations.txt", "--model", data / "iceland_vmodel.txt"
    for _ in ("computed", "from checkpoints"):
        (tmp_path / "events.csv").unlink(missing_ok=True)
        catalog_command("associate", data / "phasenet_picks.csv", *others, "-o", tmp_path)
        written.append([(tmp_path / name).read_text() for name in ("events.csv", "picks.csv")])
    assert written[0] == written[1]
    assert sum(len(pd.read_csv(tmp_path / name)) for name in ("picks.csv", "unassociated.csv")) == 287 + 302
    assert (tmp_path / "events.png").is_file()
    assert matched(seconds(pd.read_csv(data / "events.csv").DT), pd.read_csv(tmp_path / "events.csv")) >= 22


def matched(known_s, events):
    apart_s = np.abs(np.subtract.outer(known_s, seconds(events.time)))
    return len(set(apart_s.argmin(axis=1)[apart_s.min(axis=1) <= 2]))


def test_an_analysts_picks_fall_into_their_own_events(shared_data):
    data = shared_data / "local/alpine_fault_events"
    given, known = pd.read_csv(data / "picks.csv"), pd.read_csv(data / "events.csv")
    given = given[given.sfile.isin(known.drop_duplicates("earthquake").sfile)]
    counts = pd.crosstab(given.sfile, given.phase)
    events, picks = associate(given, data / "stations.csv", data / "STATION0.HYP")
    assert len(events) == len(picks.groupby(["event_id", "event_id_given"]))
    assert len(events) == picks.event_id_given.nunique() >= 0.9 * ((counts.P >= 3) & (counts.S >= 2)).sum()


def test_half_an_hour_in_italy_give_the_events_of_real_and_shifted_stations_give_none(shared_data):
    data, start = shared_data / "local/central_italy_picks", pd.Timestamp("2016-10-14T00:00Z")
    picks, others = read_picks(data / "phasenet_picks.tsv"), (data / "station.dat", data / "itvel.nd")
    picks = picks[picks.time < start + pd.Timedelta(minutes=30)]
    real_s, n_picks = np.loadtxt(data / "real/catalog_sel.txt", usecols=(5, 14), unpack=True)
    known_s = start.timestamp() + real_s[(real_s < 1780) & (n_picks >= 20)]
    events, _ = associate(picks, *others)
    assert matched(known_s, events) >= 0.9 * len(known_s)
    offset_s = np.random.default_rng(0).uniform(-180, 180, 60)[pd.factorize(picks.station)[0]]
    chance, _ = associate(picks.assign(time=picks.time + pd.to_timedelta(offset_s, "s")), *others)
    assert (chance.n_picks >= 20).sum() < 0.01 * (events.n_picks >= 20).sum()
