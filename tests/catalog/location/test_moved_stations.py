import numpy as np
import pandas as pd
import pytest
from obspy import UTCDateTime
from obspy.core.inventory import Inventory, Network, Station

from mtzrf.catalog import associate, locate, read_stations
from mtzrf.catalog.formats import stations as reader

MOVE = pd.Timestamp("2022-05-01T00:35Z")


def with_a_move(stations, north_deg, when):
    """S00 stood where it is listed until then, and since then farther north."""
    since = stations[:1].assign(latitude=stations["latitude"] + north_deg, start=when, end=pd.NaT)
    until = stations.assign(start=pd.Timestamp("2010-01-01T00:00Z"), end=pd.Series([when]))
    return pd.concat([until, since], ignore_index=True)


def as_inventory(epochs):
    def date(time):
        return None if pd.isna(time) else UTCDateTime(time.timestamp())

    rows = epochs.itertuples(index=False)
    listed = [Station(*row[:4], start_date=date(row.start), end_date=date(row.end)) for row in rows]
    return Inventory([Network("XX", listed)])


def as_fdsn_text(epochs, path):
    table = epochs.assign(
        network="XX", site="A hill", end=epochs["end"].astype(object).fillna("2599-12-31T23:59:59")
    )
    table = table[["network", "station", "latitude", "longitude", "elevation_m", "site", "start", "end"]]
    header = ["#Network", "Station", "Latitude", "Longitude", "Elevation", "SiteName", "StartTime", "EndTime"]
    table.to_csv(path, sep="|", index=False, header=header)
    return path


@pytest.mark.parametrize("form", ["StationXML", "FDSN text"])
@pytest.mark.parametrize("north_deg", [0.008, 0.2])
def test_picks_before_and_after_a_move_each_have_their_own_site(
    survey, misses, form, north_deg, tmp_path, caplog
):
    made = survey(20, 6, elevations_m=(100, 900))
    epochs = with_a_move(made.stations, north_deg, MOVE)
    # The moved station records what one that always stood at its new site would.
    later = survey(20, 6, elevations_m=(100, 900), shift_deg=north_deg).picks
    picks = made.picks.where(made.picks["time"] < MOVE, later)
    source = as_inventory(epochs) if form == "StationXML" else as_fdsn_text(epochs, tmp_path / "stations.txt")
    for some in (picks, picks[picks["time"] < MOVE], picks[picks["time"] > MOVE]):
        found = locate(some, source, made.model)
        assert misses(found.events, made.events)[["across_km", "down_km"]].abs().max(axis=None) < 0.02
        assert found.picks["residual_s"].abs().max() < 0.005
    assert associate(picks, source, made.model)[1]["residual_s"].abs().max() < 0.05
    assert not caplog.text
    terms = locate(picks, source, made.model, joint=True).station_terms
    assert terms["station"].is_unique
    assert len(terms) == 6


def test_a_step_with_one_place_for_each_station_takes_that_of_its_times(survey, caplog):
    stations = survey().stations
    source, old = as_inventory(with_a_move(stations, 0.2, MOVE)), stations["latitude"][0]

    def latitudes(*after_s):
        found = reader.read_stations(source, None, MOVE.timestamp() + np.array(after_s))
        return list(found["latitude"][found["station"] == "XX.S00"])

    assert latitudes(-10, -5) == latitudes(-1e9) == pytest.approx([old])
    assert latitudes(5) == pytest.approx([old + 0.2])
    assert read_stations(source)["latitude"][0] == pytest.approx(old + 0.2)
    assert not caplog.text
    assert latitudes(-5, 5) == []
    assert "over 1 km apart" in caplog.text


def test_classes_in_quakemls_weights_are_read_as_classes(survey, misses):
    from obspy.core import event as q

    made, rng = survey(30), np.random.default_rng(0)
    classes = rng.choice(5, len(made.picks))
    late_s = rng.normal(size=len(classes)) * np.array([0.01, 0.015, 0.02, 0.04, 0.4])[classes]
    events = {
        name: q.Event(origins=[q.Origin(time=UTCDateTime(2022, 5, 1), latitude=37, longitude=-105)])
        for name in made.events["event_id"]
    }
    for (name, station, phase, time), kind, by_s in zip(made.picks.to_numpy(), classes, late_s, strict=True):
        pick = q.Pick(
            time=UTCDateTime(time.timestamp() + by_s), waveform_id=q.WaveformStreamID("XX", station)
        )
        events[name].picks.append(pick)
        events[name].origins[0].arrivals.append(
            q.Arrival(pick_id=pick.resource_id, phase=phase, time_weight=kind)
        )
    found = locate(q.Catalog(list(events.values())), made.stations, made.model)
    assert (found.picks["probability"] == 0).sum() == np.sum(classes == 4)
    assert (
        misses(found.events.assign(event_id=made.events["event_id"]), made.events)["across_km"].median()
        < 0.08
    )
