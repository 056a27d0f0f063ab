"""Finding files, and pairing waveforms with stations and events."""

import multiprocessing
import pickle
import shutil

import numpy as np
import obspy
import pytest

from mtzrf.earth import direct_p
from mtzrf.errors import InputError
from mtzrf.records import RecordSettings, cut, index_files, index_objects


def fingerprints(archive):
    return [batch.fingerprint for batch in archive.batches()]


@pytest.mark.parametrize("depth", [33.0, 33000.0])
@pytest.mark.parametrize("byteorder", ["<", ">"])
def test_sac_headers_are_enough_with_depth_in_either_unit(lab, depth, byteorder):
    lab.install("Z", gain=1.0).channel("N", (270, 0), gain=1.0)
    lab.channel("E", (0, 0), gain=1.0)
    lab.add_sac_headers(evdp=depth)
    for gather in (
        lab.gather_files("SAC", False, byteorder=byteorder),
        lab.gather(index_objects(lab.stream)),
    ):
        lab.assert_true_motion(gather)
        record = gather.records.iloc[0]
        assert (record.event, record.event_depth_km, record.magnitude) == ("20110306T143236", 33, 6.5)
        assert (record.station, record.channels, record.elevation_m) == ("IU.AAA", "00.BH", 500)
        assert record.event_time == np.datetime64("2011-03-06T14:32:36.94")


def test_a_depth_whose_unit_is_in_doubt_is_named(new_lab):
    new_lab().install().add_sac_headers(evdp=33000.0).write("SAC", False)
    folder = new_lab(time="2012-01-01", depth_km=500.0).install().add_sac_headers().write("SAC", False)
    (warning,) = index_files(folder).warnings
    assert warning.startswith("20120101T000000: evdp is taken to be in km")


def test_a_sensitivity_in_the_scale_header_is_removed(lab):
    for code, gain in zip("ZNE", (1e9, 2e9, 5e8), strict=True):
        lab.channel(code, gain=gain)
    for trace, gain in zip(lab.add_sac_headers().stream, (1e9, 2e9, 5e8), strict=True):
        trace.stats.sac.scale = gain
    lab.assert_true_motion(lab.gather(index_objects(lab.stream)))


@pytest.mark.parametrize("unset", [{"o": None}, {"o": None, "evla": None, "evlo": None, "evdp": None}])
def test_sac_without_an_origin_time_needs_a_catalog(lab, unset):
    lab.install().add_sac_headers(**unset)
    with pytest.raises(InputError, match=r"no events.*origin time o"):
        index_files(lab.write("SAC", metadata=False))
    lab.assert_true_motion(lab.gather_files("SAC"))


@pytest.mark.parametrize(("end_s", "late_s", "evla"), [(190, 0, 41), (900, 0, 41), (900, 130, 40)])
def test_a_false_origin_time_gives_way_to_the_catalog(lab, end_s, late_s, evla):
    for trace in lab.install(span_s=(-130, end_s), rate_hz=10).add_sac_headers(evla=evla).stream:
        trace.stats.sac.o = trace.stats.sac.b + late_s
    archive = index_files(lab.write("SAC"))
    lab.assert_true_motion(lab.gather(archive))
    (warning,) = archive.warnings
    assert "o is not the origin time" in warning


@pytest.mark.parametrize("in_catalog", [False, True])
def test_a_record_that_is_cut_from_the_origin_on_is_believed(lab, in_catalog):
    for trace in lab.install(span_s=(-800, 190)).stream:
        trace.trim(starttime=lab.time)
        lab.time = trace.stats.starttime
    archive = index_objects(lab.add_sac_headers().stream, catalog=lab.catalog if in_catalog else None)
    assert (len(lab.gather(archive).records), archive.warnings) == (1, [])


def test_an_origin_time_that_moves_with_the_records_is_not_believed(lab):
    lab.install(span_s=(-130, 900)).install(span_s=(-130, 900), name="IU.BBB.00.BH", site=(-21.0, 29.0))
    for trace in lab.add_sac_headers().stream:
        trace.stats.sac.o = trace.stats.sac.b
    with pytest.raises(InputError, match=r"no events.*o is not the origin time"):
        index_objects(lab.stream)


def test_an_aftershock_that_the_catalog_lacks_keeps_its_own_origin_time(lab):
    lab.install(span_s=(-400, 190)).add_sac_headers()
    archive = index_objects(lab.stream, lab.inventory, [lab.event(-200, 0.3)])
    lab.assert_true_motion(lab.gather(archive))


def test_a_garbled_reference_time_gives_no_event(lab):
    with pytest.raises(InputError, match="no events"):
        index_objects(lab.install().add_sac_headers(nzhour=2**30).stream)


def test_metadata_files_win_over_sac_headers(lab):
    lab.install().add_sac_headers(cmpaz=17.0, stla=-25.0, evla=40.5, evdp=100.0)
    lab.assert_true_motion(lab.gather_files("SAC"))


def test_an_earthquake_listed_twice_counts_once(lab):
    lab.install().catalog.extend([lab.event(2.5, 0.3), lab.event(-1.0, -0.2, depth=None)])
    for archive in (index_files(lab.write()), index_objects(lab.stream, lab.inventory, lab.catalog)):
        assert archive.events.event.tolist() == ["20110306T143236"]
        lab.assert_true_motion(lab.gather(archive))


def test_distant_events_of_one_second_get_different_names(lab):
    lab.install().catalog.append(lab.event(0.01, 10.0))
    events = index_files(lab.write()).events
    assert events.event.tolist() == ["20110306T143236", "20110306T143236_2"]
    assert events.columns.tolist() == ["event", "time", "latitude", "longitude", "depth_km", "magnitude"]


def test_the_preferred_origin_is_used_or_else_the_first(lab):
    event = lab.install().catalog[0]
    event.origins.append(lab.event(5.0, 1.0).origins[0])
    lab.assert_true_motion(lab.gather_files())
    event.preferred_origin_id = event.origins[0].resource_id
    event.origins.reverse()
    lab.assert_true_motion(lab.gather_files())
    lab.assert_true_motion()


def test_an_event_without_a_depth_takes_the_default(lab):
    lab.install().catalog[0].origins[0].depth = None
    archive = index_files(lab.write(), RecordSettings(default_depth_km=33))
    assert archive.warnings == ["20110306T143236: no depth is given, so 33 km is used"]
    lab.assert_true_motion(lab.gather(archive))


@pytest.mark.parametrize("site", [(-17.0, 179.9), (-17.0, 180.1), (-17.0, 200.0), (89.9, 300.0)])
def test_stations_across_the_dateline_and_near_the_pole(new_lab, site):
    lab = new_lab(source=(35.0, 140.0))
    lab.install(site=(site[0], (site[1] + 180) % 360 - 180), gain=1.0).add_sac_headers(stlo=site[1])
    gather = lab.gather_files("SAC", metadata=False)
    lab.assert_true_motion(gather)
    assert gather.records.station_longitude[0] == pytest.approx((site[1] + 180) % 360 - 180)


@pytest.mark.parametrize("format_", ["MSEED", "SAC"])
def test_a_reused_temporary_code_is_two_networks(new_lab, format_):
    for year, latitude in [(1997, -20.0), (2009, -10.0)]:
        lab = new_lab(time=f"{year}-06-01")
        lab.install(name="XA.S1..BH", site=(latitude, 30.0), network_start=obspy.UTCDateTime(year, 1, 1))
        lab.install(name="IU.S1..BH", site=(latitude, 30.0))
        lab.add_sac_headers().write(format_, metadata=format_ == "MSEED")
    records = [cut(batch).records for batch in index_files(lab.folder).batches()]
    assert [table.station.tolist() for table in records] == [["IU.S1", "XA_1997.S1"], ["IU.S1", "XA_2009.S1"]]
    assert records[1].network.tolist() == ["IU", "XA_2009"]


def test_one_name_at_two_places_is_named_and_a_short_move_is_not(new_lab):
    for year, step in [(1997, 0), (1998, 1)]:
        lab = new_lab(time=f"{year}-01-01").install(name="XA.FAR..BH", site=(-20.0 + 10 * step, 30.0))
        lab.install(name="XA.NEAR..BH", site=(-20.0 + 0.1 * step, 30.0)).add_sac_headers().write("SAC", False)
    (warning,) = index_files(lab.folder).warnings
    assert warning.startswith("XA.FAR: recorded at places over 0.5 degrees apart")


@pytest.mark.parametrize(("metres", "count"), [(33.0, 1), (33000.0, 0)])
def test_a_catalog_with_km_in_place_of_metres_is_doubted(new_lab, metres, count):
    for year in (1997, 1998, 1999):
        lab = new_lab(time=f"{year}-01-01").install()
        lab.catalog[0].origins[0].depth = metres
        lab.write()
    assert (
        sum("no event is deeper than 0.033 km" in line for line in index_files(lab.folder).warnings) == count
    )


def test_one_long_experiment_keeps_its_code(new_lab):
    for year in (1997, 2000):
        folder = new_lab(time=f"{year}-06-01").install(name="XA.S1..BH").add_sac_headers().write("SAC", False)
    assert [cut(batch).records.station[0] for batch in index_files(folder).batches()] == ["XA.S1"] * 2


def test_the_same_file_twice_is_one_record(lab):
    before = fingerprints(index_files(lab.install().write()))
    shutil.copytree(lab.folder, lab.folder.parent / "copy")
    archive = index_files([lab.folder.parent, lab.folder / "2011-0"])
    assert (fingerprints(archive), archive.warnings) == (before, [])
    lab.stream.write(str(lab.folder / "all"), "MSEED", reclen=512)
    lab.assert_true_motion(lab.gather(index_files(lab.folder.parent)))


def test_clutter_is_named_once_and_the_run_goes_on(lab):
    folder = lab.install().write()
    clutter = {
        "README": b"Some notes.\n",
        "map.png": b"\x89PNG\r\n\x1a\n" + bytes(900),
        "empty.mseed": b"",
        "cut.mseed": (folder / "2011-0").read_bytes()[:300],
        "cut.xml": (folder / "2011-stations").read_bytes()[:900],
        "table.csv": b"1,2,3\n4,5,6\n",
        "noise.bin": np.random.default_rng(0).bytes(5000),
    }
    for name, content in clutter.items():
        (folder / name).write_bytes(content)
    lab.stream[0].write(str(folder / "cut.sac"), "SAC")
    (folder / "cut.sac").write_bytes((folder / "cut.sac").read_bytes()[:2000])
    archive = index_files(folder)
    lab.assert_true_motion(lab.gather(archive))
    assert sorted(archive.skipped.path) == sorted(str(folder / name) for name in [*clutter, "cut.sac"])
    assert all("\n".join(archive.warnings).count(name) == 1 for name in [*clutter, "cut.sac"])


def test_the_whole_records_of_a_truncated_file_are_used(lab):
    path = lab.install().write(reclen=512) / "2011-0"
    path.write_bytes(path.read_bytes()[:-700])
    archive = index_files(lab.folder)
    assert archive.warnings == [f"{path}: truncated or damaged: only its whole records are used"]
    lab.assert_true_motion(lab.gather(archive))


def test_a_thousand_bad_files_make_one_line(lab):
    folder = lab.install().write()
    for number in range(1000):
        (folder / f"empty{number}").touch()
    archive = index_files(folder)
    assert len(archive.skipped) == 1000
    (line,) = archive.warnings
    assert "and 995 more" in line


@pytest.mark.parametrize("protocol", [0, 2, 5])
def test_a_pickle_is_never_loaded(lab, protocol):
    class Marker:
        def __reduce__(self):
            return (lab.folder / "loaded").touch, ()

    (lab.install().write() / "stream").write_bytes(pickle.dumps([obspy.Stream(), Marker()], protocol))
    assert len(index_files(lab.folder).skipped) == 1
    assert not (lab.folder / "loaded").exists()


def test_hidden_files_output_folders_and_loops_are_passed_over(lab):
    folder = lab.install().write()
    for name in (".cache", "out/deeper"):
        (folder / name).mkdir(parents=True)
        (folder / name / "junk").touch()
    (folder / "out/.mtzrf-output").touch()
    (folder / ".DS_Store").touch()
    (folder / "loop").symlink_to(folder)
    (folder / "self").symlink_to(folder / "self")
    archive = index_files(folder)
    assert archive.skipped.path.tolist() == [str(folder / "self")]
    lab.assert_true_motion(lab.gather(archive))


@pytest.mark.parametrize(
    ("removed", "message"),
    [("2011-?", "no raw waveforms"), ("*stations", "add StationXML"), ("*events", "add QuakeML")],
)
def test_a_missing_part_is_explained_in_one_line(lab, removed, message):
    for path in lab.install().write().glob(removed):
        path.unlink()
    with pytest.raises(InputError, match=message) as error:
        index_files(lab.folder)
    assert str(lab.folder) in str(error.value)
    assert "\n" not in str(error.value)


def test_a_stray_file_does_not_hide_why_there_are_no_events(lab):
    for path in lab.install().write().glob("*events"):
        path.write_text("time,lat,lon\n")
    (lab.folder / "0-notes.txt").write_text("Collected in 2011.\n")
    with pytest.raises(InputError, match=r"no events.*0-notes.*a table of events with no usable rows"):
        index_files(lab.folder)


def test_a_path_is_never_a_pattern(lab):
    with pytest.raises(InputError, match="no such file"):
        index_files(lab.install().write() / "*")


def test_nothing_is_dropped_silently(lab):
    lab.install().install(name="IU.FAR..BH").install(name="IU.LOST..BH")
    del lab.inventory.networks[6:]
    for node in lab.inventory.networks[3:6]:
        node[0][0].latitude = -75.0
    lab.channel("Z", name="IU.LATE..BH").stats.starttime += 9000
    for trace in lab.stream.select(station="FAR"):
        trace.stats.starttime += 400
    archive = index_files(lab.write())
    gather = lab.gather(archive)
    assert gather.records.station.tolist() == ["IU.AAA"]
    assert gather.rejected.station.tolist() == ["IU.FAR", "IU.LOST"]
    assert list(gather.rejected.cause) == [
        "distance",
        "no station metadata",
    ]
    assert archive.skipped.path.tolist() == [str(lab.folder / "2011-9")]


def test_traces_that_match_no_event_are_reported_though_their_file_is_used(lab, new_lab):
    both = lab.install().stream + new_lab(time="2012-01-01").install().stream
    lab.stream = obspy.Stream()
    both.write(str(lab.write() / "both"), "MSEED")
    assert index_files(lab.folder).warnings == [f"{lab.folder / 'both'}: some traces match no event"]


def test_a_fingerprint_follows_content_and_not_place(lab, new_lab, tmp_path):
    def now(settings=None):
        return fingerprints(index_files(lab.write(), settings))[0]

    seen = [fingerprints(index_files(lab.install().write()))[0]]
    new_lab(time="2013-01-01").install(name="IU.BBB..BH").write()
    moved = shutil.copytree(lab.folder, tmp_path / "elsewhere")
    (moved / "2011-0").rename(moved / "z")
    assert fingerprints(index_files(moved))[0] == now() == seen[0]

    seen.append(now(RecordSettings(max_distance_deg=80)))
    lab.stream[1].data[3000] += 1
    seen.append(now())
    lab.inventory[1][0][0].azimuth = 1
    seen.append(now())
    lab.inventory[1][0][0].response.instrument_sensitivity.value *= 2
    seen.append(now())
    lab.catalog[0].origins[0].depth += 100
    seen.append(now())
    assert len(set(seen)) == 6


def test_workers_can_index_and_cut(lab):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        archive = index_files(lab.install().write(), map_=pool.imap)
        (gather,) = pool.map(cut, archive.batches())
    assert fingerprints(archive) == fingerprints(index_files(lab.folder))
    lab.assert_true_motion(gather)
    assert len(pickle.dumps(next(archive.batches()))) < 2000


def test_objects_are_not_modified_and_a_batch_holds_only_its_window(lab):
    lab.install(span_s=(-900, 900)).add_sac_headers()
    before = lab.stream.copy(), lab.inventory.copy(), lab.catalog.copy()
    (batch,) = index_objects(lab.stream, lab.inventory, lab.catalog).batches()
    lab.assert_true_motion(cut(batch))
    assert (lab.stream, lab.inventory, lab.catalog) == before
    assert len(pickle.dumps(batch)) < 3 * 8 * 20 * 280


def test_settings_allow_only_distances_with_a_direct_p():
    widest = RecordSettings(min_distance_deg=28, max_distance_deg=96)
    assert np.isfinite(direct_p([[widest.min_distance_deg], [widest.max_distance_deg]], [0, 700])).all()
    for bad in ({"min_distance_deg": 20}, {"max_distance_deg": 100}, {"min_distance_deg": 91}):
        with pytest.raises(InputError):
            RecordSettings(**bad)
