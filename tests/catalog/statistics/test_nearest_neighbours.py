import numpy as np
import pandas as pd
import pytest
from obspy.geodetics import locations2degrees

from mtzrf.catalog.statistics.neighbours import NO_PARENT, clustering, nearest_neighbours
from mtzrf.catalog.statistics.rate_models import Exposure
from mtzrf.catalog.statistics.selection import period_of
from mtzrf.catalog.statistics.settings import StatsSettings
from mtzrf.catalog.synthetic.sequence import cascade


def split(events, **settings):
    chosen, events = StatsSettings(**settings), events.assign(event_id=events.index.astype(str))
    period = period_of(events, chosen)
    return clustering(
        events, period, Exposure.whole(0, period.duration), chosen, np.random.default_rng(0), [].append
    )


@pytest.mark.parametrize(
    ("north", "reach_deg", "b", "d"), [(0, 90, 1, 1.6), (60, 0.05, 0, 2), (89, 1, 1.4, 0.8)]
)
@pytest.mark.parametrize("shared_km", [0, 0.5])
def test_the_search_finds_what_all_pairs_give(north, reach_deg, b, d, shared_km):
    rng = np.random.default_rng(0)
    years, magnitude = np.sort(rng.uniform(0, 2, 400).round(2)), rng.exponential(0.6, 400)
    latitude = (north + reach_deg * rng.uniform(-1, 1, 400)).round(2)
    longitude = (2 * reach_deg * rng.uniform(-1, 1, 400)).round(2) % 360 - 180
    km = 6371 * np.radians(locations2degrees(latitude[:, None], longitude[:, None], latitude, longitude))
    km[(latitude[:, None] == latitude) & (longitude[:, None] == longitude)] = shared_km
    delay = years[:, None] - years
    eta = np.where(delay > 0, delay * np.maximum(km, 0.01) ** d * 10 ** (-b * magnitude), np.inf)
    found, linked = (
        nearest_neighbours(years, latitude, longitude, magnitude, b, d, 0.01, shared_km),
        years > years[0],
    )
    assert (found.parent[~linked] == NO_PARENT).all()
    np.testing.assert_allclose(found.log10_eta[linked], np.log10(eta.min(1))[linked], atol=1e-7)


def test_rescaled_time_has_no_exponent_d():
    found = nearest_neighbours(
        *np.array([[0, 0.01], [0, np.degrees(10 / 6371)], [0, 0], [4, 2]]), 1, 1.6, 0.001
    )
    assert (found.log10_t[1], found.log10_r[1]) == pytest.approx((-2 - 2, 1.6 - 2))


def test_the_split_tells_triggered_events_from_the_background():
    events = cascade(4)
    summary, table = split(events)
    assert summary["threshold_method"] == "mixture"
    assert np.mean(table["clustered"] == (events["generation"] > 0)) > 0.88
    by_id = table.set_index("event_id")
    assert not by_id["clustered"][table["family_id"]].any()
    children = table[table["clustered"]]
    assert by_id["family_id"][children["parent_id"]].tolist() == children["family_id"].tolist()


@pytest.mark.parametrize("seed", range(3))
def test_independent_events_are_not_split_in_two(seed):
    summary, table = split(cascade(seed).query("generation == 0"))
    assert summary["threshold_method"] == "shuffled"
    assert table["clustered"].mean() < 0.03


def test_a_parent_may_come_before_the_period():
    events = cascade(4)
    whole, late = (split(events, log10_eta_threshold=-5, start=start)[1] for start in (None, "2024-07-20"))
    assert 0 < len(late) < len(whole)
    pd.testing.assert_frame_equal(late, whole.tail(len(late)).reset_index(drop=True))


def test_rounded_epicentres_do_not_make_independent_events_a_cluster():
    events = cascade(0, 1500.0).query("generation == 0")
    exact = split(events, log10_eta_threshold=-5)[0]["n_clustered"]
    rounded = events.round({"latitude": 2, "longitude": 2})
    assert split(rounded, log10_eta_threshold=-5)[0]["n_clustered"] == pytest.approx(exact, abs=20)
    assert split(rounded, log10_eta_threshold=-5, min_distance_km=0.001)[0]["n_clustered"] > exact + 400


def test_one_sequence_is_all_clustered_and_a_steady_field_as_dense_is_not():
    events = cascade(4)
    near = np.hypot(events["latitude"] - 37.135, events["longitude"] + 104.844) < 0.1
    sequence = events[near & events["time"].between("2024-07-19", "2024-07-24")]
    summary, table = split(sequence)
    assert (summary["threshold_method"], table["clustered"].mean()) == ("usual", pytest.approx(1, abs=0.05))
    shares = []
    for seed in range(1, 21):
        # In another order too, or each aftershock would still follow its parent.
        days = np.random.default_rng(seed).uniform(0, 5, len(sequence))
        steady = sequence.assign(time=sequence["time"].iloc[0] + pd.to_timedelta(days, "D")).sort_values(
            "time"
        )
        summary, table = split(steady[steady["magnitude"] < 4])
        assert summary["threshold_method"] == "shuffled"
        shares.append(table["clustered"].mean())
    assert np.mean(shares) < 0.02  # 1% by design
