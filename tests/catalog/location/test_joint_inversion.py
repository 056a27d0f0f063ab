import numpy as np
import pandas as pd
import pytest

from mtzrf.catalog import locate
from mtzrf.catalog.formats.events import read_events
from mtzrf.catalog.formats.models import read_model


@pytest.fixture
def run(catalog_command, tmp_path, monkeypatch):
    def run(made, *flags, config="", status=0):
        for name in ("picks", "stations", "model"):
            getattr(made, name).to_csv(f"{name}.csv", index=False)
        (tmp_path / "in.toml").write_text(config)
        inputs = "picks.csv", "--stations", "stations.csv", "--model", "model.csv", "--config", "in.toml"
        said = catalog_command("locate", *inputs, *flags, "-o", "out", status=status).said
        return {path.stem: pd.read_csv(path) for path in tmp_path.glob("out/*.csv")}, said

    monkeypatch.chdir(tmp_path)
    return run


def test_the_command_recovers_the_model_and_terms_and_can_use_them_again(
    run, survey, misses, tmp_path, caplog
):
    made = survey(80, 14, noise_s=0.02, events_km=20, depths_km=(2, 16), term_s=0.1)
    made.model = pd.DataFrame({"depth_km": [0, 6, 100], "vp_km_s": [5.4, 6.5, 8], "vs_km_s": [3.3, 3.7, 4.5]})
    found, said = run(made, "--joint")
    model = found["model"]
    expected = np.array([[6, 3.5], [6, 3.5], [8, 4.5]])
    assert model[["vp_km_s", "vs_km_s"]].to_numpy() == pytest.approx(expected, abs=0.06)
    assert list(model["constrained"]) == ["P and S", "P and S", "neither"]
    wrong_s = found["station_terms"][["p_term_s", "s_term_s"]].to_numpy().ravel() - made.terms["term_s"]
    assert wrong_s.std() < 0.025
    assert misses(found["events"], made.events)["across_km"].median() < 0.15
    assert "do not constrain every" not in caplog.text
    assert "80 of 80 events are located, jointly" in said
    assert {path.name for path in tmp_path.glob("out/*.png")} == {"events.png", "residuals.png", "model.png"}

    made.model = model
    again, _ = run(made, config='locate.station_terms = "out/station_terms.csv"')
    assert misses(again["events"], found["events"])["across_km"].max() < 0.005
    assert "station_terms" in again


def test_the_command_copes_when_nothing_can_be_located(run, survey):
    made = survey(3, 2)
    found, said = run(made)
    assert set(found["events"]["status"]) == {"too few picks"}
    assert "0 of 3 events" in said
    assert "needs 5 events" in run(made, "--joint", status=2)[1]


def test_what_has_no_deviation_is_held(survey):
    made = survey(noise_s=0.02, term_s=0.1)
    found = locate(made.picks, made.stations, made.model, joint=True, velocity_sd_percent=0)
    assert list(found.model.loc[0, ["vp_km_s", "vs_km_s"]]) == [6, 3.5]
    assert found.events["rms_s"].median() < 0.03


@pytest.mark.slow
def test_central_italy_is_fitted_from_a_wrong_model(shared_data, misses):
    folder = shared_data / "local" / "central_italy_picks" / "velest"
    model = read_model(folder / "italy.mod")
    model[model.filter(like="km_s").columns] *= 1.08
    found = locate(folder / "italy.pha", folder / "italy.sta", model, joint=True, joint_events=30)
    assert np.sqrt(np.mean(found.picks["residual_s"] ** 2)) < 0.25
    assert misses(found.events, read_events(folder / "final.CNV"))["across_km"].median() < 0.5
    assert found.model["vp_km_s"][:5].between(5, 6.6).all()


def test_a_few_events_in_one_place_have_errors_that_hold_their_trade_off_with_the_model(
    survey, misses, caplog
):
    made = survey(6, 7, noise_s=0.02, events_km=1, depths_km=(7, 8), term_s=0.2)
    found = locate(made.picks, made.stations, made.model, joint=True)
    assert (
        "do not constrain every velocity at or above the events (in the layers with tops at 0 km"
        in caplog.text
    )
    wrong = misses(found.events, made.events).median(numeric_only=True)
    assert (
        3 * wrong["relative_error_horizontal_km"] < wrong["across_km"] < 2.448 * wrong["horizontal_error_km"]
    )
    assert abs(wrong["down_km"]) < 1.96 * wrong["depth_error_km"] < 5
