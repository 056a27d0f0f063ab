import numpy as np
import pytest

from mtzrf.catalog import match, relocate
from mtzrf.catalog.synthetic.scoring import matched, relative_errors_km


def delays_s(scene, picks, origin_s):
    """By phase and station, against the scene's travel times."""
    own = picks[picks["event_id"] == "m000002"].sort_values(["phase", "station"])
    return scene.seconds(own) - origin_s - np.append(scene.p_s, scene.s_s), own["probability"].to_numpy()


def test_each_arrival_is_picked_where_it_is_and_not_where_the_templates_was(scene_of):
    scene = scene_of(200, 6)
    scene.add(20, 100, name="a")
    moved_s = np.array([0, 0.003, -0.008, 0.011, -0.047, 0.12])
    scene.p_s, scene.s_s = scene.p_s + moved_s, scene.s_s + 1.75 * moved_s
    scene.add(100.007, 10)
    errors_s, probability = delays_s(scene, match(*scene.inputs()).picks, 100.007)
    assert np.abs(errors_s).max() < 0.002
    assert probability.min() > 0.9


def test_an_arrival_that_is_inverted_or_lost_in_noise_has_no_probability(scene_of):
    scene = scene_of(200, 5)
    scene.add(20, 100, name="a")
    scene.add(100, 10)
    scene.counts[0, :, 9000:] *= -1
    scene.counts[1, :, 9000:] += scene.random.normal(0, 100, (3, 11_000))
    errors_s, probability = delays_s(scene, match(*scene.inputs()).picks, 100)
    assert list(probability > 0) == 2 * [False, False, True, True, True]
    assert np.abs(errors_s).max() < 0.003


@pytest.mark.parametrize(("review", "pages"), [(0, 0), (5, 2)])
def test_the_weakest_detections_are_drawn_for_review(catalog_command, scene_of, tmp_path, review, pages):
    scene = scene_of(200, 1)
    scene.add(20, 100, name="a")
    for n in range(6):
        scene.add(50 + 22 * n, 3 + n)
    stream, events, picks = scene.inputs()
    stream.write(tmp_path / "w.mseed", "MSEED")
    events.to_csv(tmp_path / "e.csv", index=False)
    picks.to_csv(tmp_path / "p.csv", index=False)
    (tmp_path / "s.toml").write_text(f"match.review = {review}")
    files = "--events", tmp_path / "e.csv", "--picks", tmp_path / "p.csv", "--config", tmp_path / "s.toml"
    catalog_command("match", tmp_path / "w.mseed", *files, "-o", tmp_path / "out")
    assert len(list(tmp_path.glob("out/review/page_*.png"))) == pages


@pytest.mark.slow
def test_detections_are_relocated_from_their_picks(small_swarm, swarm_files):
    events, stations = small_swarm.events, small_swarm.stations
    templates = events.loc[events.groupby("fault")["magnitude"].idxmax()]
    found = match(swarm_files / "waveforms", templates, small_swarm.arrivals)
    moved = relocate(found.events, None, stations, small_swarm.model, picks=found.picks, resamples=0)
    before, after = (
        np.median(relative_errors_km(matched(small_swarm, table.assign(cluster=moved["cluster"]))))
        for table in (found.events, moved)
    )
    assert moved["cluster"].count() >= 10
    assert after < before / 3
