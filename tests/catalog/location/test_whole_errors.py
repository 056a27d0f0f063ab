"""Locations in models that are wrong, and the errors that allow for it."""

import numpy as np
import pandas as pd
import pytest

from mtzrf.catalog import associate, locate, read_events, read_model, read_picks

WRONG = ["vp_km_s", "vs_km_s"]


def in_range(found):
    return (
        (found["depth_km"] + found["down_km"]).between(found["depth_low_km"], found["depth_high_km"]).mean()
    )


def ellipses(events):
    azimuth = np.radians(events["error_azimuth_deg"].to_numpy())
    axes = np.array([[np.sin(azimuth), np.cos(azimuth)], [np.cos(azimuth), -np.sin(azimuth)]])
    return np.einsum("kin,nk,kjn->nij", axes, events[["horizontal_error_km", "minor_error_km"]] ** 2, axes)


def chi_square(found, covariance):
    azimuth = np.radians(found["towards_deg"])
    offset = (np.array([np.sin(azimuth), np.cos(azimuth)]) * found["across_km"].to_numpy()).T
    return np.einsum("ni,nij,nj->n", offset, np.linalg.inv(covariance), offset)


@pytest.mark.parametrize("factors", [(0.9, 0.9), (1.08, 1.08), (1, 0.92)], ids=["slow", "fast", "Vp/Vs"])
def test_a_model_that_the_picks_reject_is_refined_or_else_the_errors_cover_it(
    survey, misses, factors, caplog
):
    made = survey(60, 14, noise_s=0.02, network_km=40, events_km=12, seed=3)
    made.model[WRONG] *= np.array(factors)
    held = locate(made.picks, made.stations, made.model, hold_model=True)
    assert held.model is None
    held = misses(held.events, made.events)
    found = locate(made.picks, made.stations, made.model)
    assert "located in a refined one" in caplog.text
    assert found.model.loc[1, WRONG].to_numpy(float) == pytest.approx([6, 3.5], rel=0.02)
    events = misses(found.events, made.events)
    assert events["down_km"].abs().median() < min(0.25, held["down_km"].abs().median())
    assert min(in_range(events), in_range(held)) >= 0.9
    assert events["depth_error_km"].median() < 0.6
    again = locate(made.picks, made.stations, found.model)
    assert again.model is None
    assert misses(again.events, found.events)["down_km"].abs().max() < 0.05


def test_a_right_model_is_kept_and_adds_next_to_nothing(survey):
    made = survey(200, noise_s=0.04)
    found = locate(made.picks, made.stations, made.model)
    assert found.model is None
    ratio = found.events["depth_error_km"] / found.events["relative_error_depth_km"]
    assert 1 <= ratio.min() <= ratio.median() < 1.1


def test_one_event_cannot_vouch_for_its_model(survey, misses):
    inside, within_relative = [], []
    for seed in range(20):
        made = survey(1, 6, noise_s=0.02, events_km=50, seed=seed)
        made.model[WRONG] *= np.random.default_rng(seed).normal(1, 0.04) * np.array(
            [1, 1 + 0.03 * (-1) ** seed]
        )
        found = misses(locate(made.picks, made.stations, made.model, pick_error_s=0.02).events, made.events)
        inside.append(chi_square(found, ellipses(found))[0] < 5.99)
        within_relative.append(found["across_km"][0] < 2.448 * found["relative_error_horizontal_km"][0])
    assert np.mean(inside) >= 0.85
    assert np.mean(within_relative) < 0.7


def test_events_do_not_gather_on_an_interface_that_the_rock_lacks(survey):
    made = survey(300, noise_s=0.05, network_km=60, depths_km=(4, 12))
    model = pd.DataFrame({"depth_km": [0, 8], "vp_km_s": [5.9, 6.1], "vs_km_s": [3.44, 3.56]})
    depth_km = locate(made.picks, made.stations, model, hold_model=True).events["depth_km"]
    assert np.mean(np.abs(depth_km - 8) < 0.02) < 0.02


def test_a_poor_pick_counts_for_more_where_the_rock_is_the_larger_error(survey):
    def weight_of_poor_picks(term_s):
        made, rng = survey(100, 12, term_s=term_s), np.random.default_rng(0)
        probability = rng.choice([1, 0.2], len(made.picks))
        late_s = rng.normal(0, 0.01 / probability)
        picks = made.picks.assign(
            probability=probability, time=made.picks["time"] + pd.to_timedelta(late_s, "s")
        )
        weight = locate(picks, made.stations, made.model).picks.groupby("probability")["weight"].median()
        return weight[0.2] / weight[1]

    assert weight_of_poor_picks(0) == pytest.approx(0.2, abs=0.04)
    assert weight_of_poor_picks(0.2) > 0.7


@pytest.mark.slow
def test_calaveras_lies_near_hypodds_depths_and_off_the_layer_tops(
    catalog_command, shared_data, misses, tmp_path
):
    data = shared_data / "local/calaveras_relocation"
    others = "--stations", data / "station.sel", "--model", data / "hypoDD.inp"
    assert "refined" in catalog_command("locate", data / "Calaveras.pha", *others, "-o", tmp_path).said
    found = misses(read_events(tmp_path / "events.csv"), read_events(data / "hypoDD.reloc"))
    assert in_range(found) >= 0.8
    assert abs(found["down_km"].median()) < 2.5
    assert found["depth_error_km"].median() < 2.5
    assert found["down_km"].std() < 1.2 * found["relative_error_depth_km"].median()
    from_top_km = np.abs(found["depth_km"].to_numpy()[:, None] - [6, 8, 10, 12]).min(axis=1)
    assert np.sum(from_top_km < 0.05) / np.sum(from_top_km < 0.5) < 0.2  # 0.1, if the tops hold none
    assert (tmp_path / "model.png").is_file()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("folder", "files", "n_splits"),
    [
        ("calaveras_relocation", ("Calaveras.pha", "station.sel", "hypoDD.inp"), 2),
        ("central_italy_picks/velest", ("italy.pha", "italy.sta", "italy.mod"), 2),
        ("central_italy_picks", ("real/hypophase.dat", "station.dat", "itvel.nd"), 2),
        ("alpine_fault_events", ("picks.csv", "stations.csv", "STATION0.HYP"), 8),
        ("iceland_dike_swarm", ("picks.csv", "iceland_stations.txt", "iceland_vmodel.txt"), 8),
        ("iceland_dike_swarm", ("phasenet_picks.csv", "iceland_stations.txt", "iceland_vmodel.txt"), 8),
        ("anchorage_nonlinloc/added", ("picks.csv", "sta.csv", "model.csv"), 8),
    ],
    ids=[
        "Calaveras",
        "Italy",
        "Italy, all sizes",
        "Alpine Fault",
        "Iceland",
        "Iceland, PhaseNet",
        "Anchorage",
    ],
)
def test_halves_of_a_real_network_agree_within_their_ellipses(shared_data, misses, folder, files, n_splits):
    picks, *others = (shared_data / "local" / folder / name for name in files)
    is_raw = picks.name.startswith("phasenet")
    others[1] = read_model(others[1], nodes=folder.startswith("iceland"))
    picks = associate(picks, *others)[1] if is_raw else read_picks(picks)
    ids, names = picks["event_id"].unique(), np.sort(picks["station"].unique())
    picks, squares = picks[picks["event_id"].isin(ids[:: 1 + len(ids) // 400])], []
    for seed in range(n_splits):
        is_first = picks["station"].isin(np.random.default_rng(seed).permutation(names)[::2])
        halves = [
            locate(picks[is_first == side], *others).events.dropna(subset="latitude")
            for side in (True, False)
        ]
        a, b = (
            half[half["event_id"].isin(other["event_id"])].sort_values("event_id", ignore_index=True)
            for half, other in (halves, halves[::-1])
        )
        squares += list(chi_square(misses(a, b), ellipses(a) + ellipses(b)))
    assert np.mean(np.array(squares) < 5.99) >= 0.9
    # Errors twice too large would leave a quarter of chi-square's median of 1.39. The halves share the model's part.
    assert np.median(squares) > 1.39 / 8
