import json

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linear_sum_assignment

from mtzrf.catalog import compare, comparison
from mtzrf.catalog.comparison import summarise
from mtzrf.catalog.tables import timestamps
from mtzrf.errors import InputError


def events(time_s, latitude=0.0, longitude=0.0, **others):
    times = timestamps(1.6e9 + np.asarray(time_s, float))
    return pd.DataFrame({"time": times, "latitude": latitude, "longitude": longitude, **others})


def pairs(matches):
    return matches.query("status == 'matched'")[["event_id_a", "event_id_b"]].to_numpy().tolist()


def test_differences_are_b_minus_a_across_the_dateline():
    a = events([0, 100], 60, 179.99, depth_km=5, magnitude=2)
    b = events([0.5, 200], 60.01, -179.99, depth_km=4, magnitude=2.25)
    matches = compare(a, b)
    assert matches["status"].tolist() == ["matched", "only_a", "only_b"]
    names = ["time_difference_s", "east_km", "north_km", "depth_difference_km", "magnitude_difference"]
    np.testing.assert_allclose(matches.loc[0, names].astype(float), [0.5, 1.112, 1.112, -1, 0.25], atol=1e-3)


def test_place_decides_between_simultaneous_events():
    assert pairs(compare(events([0, 0.1], [0, 0.2]), events([0, 0.1], [0.2, 0]))) == [["1", "2"], ["2", "1"]]
    assert not pairs(compare(events([0]), events([0], 1)))
    assert pairs(compare(events([0]), events([2])[["time"]]))


def test_an_offset_does_not_cross_pairs_and_an_exact_pair_is_not_split():
    assert pairs(compare(events([0, 0.6]), events([0.5, 1.1]))) == [["1", "1"], ["2", "2"]]
    assert pairs(compare(events([0, 1.9]), events([1.9, 3.8]))) == [["2", "1"]]


@pytest.mark.parametrize("most_cells", [4_000_000, 0])
def test_crowded_matches_are_one_to_one_and_as_good_as_any(monkeypatch, most_cells):
    monkeypatch.setattr(comparison, "_MOST_CELLS", most_cells)
    a, b = np.random.default_rng(0).uniform(0, 600, (2, 300)).round(4)
    matches = compare(events(a), events(b))
    for side in "ab":
        assert sorted(int(name) for name in matches[f"event_id_{side}"] if name) == list(range(1, 301))
    scores = np.maximum(1 - ((a[:, None] - b) / 2) ** 2, 0)
    best = scores[linear_sum_assignment(scores, maximize=True)].sum()
    assert (1 - (matches["time_difference_s"] / 2) ** 2).sum() == pytest.approx(
        best, rel=1e-6 if most_cells else 0.05
    )


def test_picks_match_only_at_their_station_and_phase():
    a = pd.DataFrame(
        {"station": ["IV.A", "IV.A", "IV.B"], "phase": list("PSP"), "time": timestamps([1, 1.2, 1])}
    )
    b = pd.DataFrame({"station": ["A", "C"], "phase": list("SP"), "time": timestamps([1, 1])})
    matches = compare(a, b)
    assert matches.query("status == 'matched'")[
        ["station", "phase", "time_difference_s"]
    ].to_numpy().tolist() == [["IV.A", "S", pytest.approx(-0.2)]]
    assert summarise(matches)["P"] == {"n_a": 2, "n_b": 1, "n_matched": 0}
    assert not summarise(compare(a, b, max_pick_time_s=0.1))["n_matched"]


def test_a_list_s_order_of_coordinates_comes_only_from_a_catalog_near_it(saved):
    path = saved("2020-09-13T12:26:40Z 13.2 42.8 10 1\n")
    assert compare(path, events([0], 42.8, 13.21))["latitude_a"][0] == 42.8
    assert compare(events([0], 13.2, 42.81), path)["latitude_b"][0] == 13.2
    with pytest.raises(InputError, match="could be the latitude"):
        compare(path, events([0], 30, 30))


def test_the_command_copes_with_an_empty_catalog(catalog_command, tables, saved, tmp_path):
    said = catalog_command(
        "compare", tables["events"], saved("time,latitude,longitude\n"), "-o", tmp_path / "out"
    )
    assert said.lines[:-1] == [
        "0 events match within 2 s and 50 km: 0.0% of the 3 in A and 0.0% of the 0 in B."
    ]
    assert pd.read_csv(tmp_path / "out/matches.csv")["status"].tolist() == ["only_a"] * 3
    assert (tmp_path / "out/comparison.png").stat().st_size > 1000


def test_real_comparisons_give_the_known_figures(catalog_command, local, tmp_path):
    folder = local / "central_italy_picks"
    summary = summarise(compare(folder / "routine_catalog.txt", folder / "real/hypolocSA.dat"))
    assert summary["n_matched"] == 149
    assert (summary["distance_km"]["median"], summary["distance_km"]["size_90"]) == pytest.approx(
        (0.68, 1.72), abs=0.005
    )
    assert summary["depth_difference_km"]["median"] == pytest.approx(-5.0, abs=0.05)
    picks = (local / "iceland_dike_swarm" / name for name in ("picks.csv", "phasenet_picks.csv"))
    catalog_command("compare", *picks, "-o", tmp_path)
    summary = json.loads((tmp_path / "comparison.json").read_text())
    assert (summary["P"]["n_matched"], summary["S"]["n_matched"]) == (153, 215)
