"""Tables and figures across arrays."""

import numpy as np
import pandas as pd
import pytest

from mtzrf import mineral_physics as minerals
from mtzrf.drawing.style import save_figure
from mtzrf.study import comparison
from mtzrf.study.comparison import CAPTIONS, compare_arrays

SETTINGS = minerals.MineralSettings()


def made_up(count):
    """Arrays with the thesis's spread, whose 520 sinks 1.4 km for each km of the 410."""
    random = np.random.default_rng(count)
    depth_km = random.normal(424, 5.8, count)
    truth = {
        "depth_410_km": (depth_km, 1.2),
        "depth_520_km": (511 + 1.4 * (depth_km - 424), 4),
        "depth_660_km": (random.normal(672, 6, count), 1.5),
        "vs_anomaly_410_pct": (-0.05 * (depth_km - 424), 0.3),
    }
    for d, contrast_pct in {410: 5.3, 520: 1.5, 660: 5.2}.items():
        truth[f"contrast_{d}_pct"] = contrast_pct * random.lognormal(0, 0.2, count), 0.3
        truth[f"width_{d}_km"] = random.uniform(10, 35, count), 3
    table = pd.DataFrame({name: random.normal(*spread) for name, spread in truth.items()})
    table = table.assign(**{f"{name}_sd": sd for name, (_, sd) in truth.items() if "vs" not in name})
    table["thickness_km"] = table["depth_660_km"] - table["depth_410_km"]
    table["temperature_from_thickness_k"] = minerals.temperature_from_thickness(table["thickness_km"])
    for case, water in {"dry": 0, "wet": 2}.items():
        table[f"olivine_{case}_pct"] = 100 * minerals.olivine_fraction(table["contrast_410_pct"], water)
        table[f"temperature_anomaly_{case}_k"] = minerals.temperature_anomaly(table["depth_410_km"], water)
    return table.assign(detected_410=True, detected_520=True, detected_660=True, reliable_contrast=True)


@pytest.fixture
def written():
    """The tables and figures that a summary gives, by name."""
    return lambda summary: compare_arrays(summary, SETTINGS)


def test_many_arrays_give_every_file_and_their_trends(written, tmp_path):
    summary = made_up(67)
    files = written(summary)
    assert set(files) == set(CAPTIONS)
    for name in (name for name in files if name.endswith(".png")):
        save_figure(files[name], tmp_path / name)
        assert (tmp_path / name).read_bytes().startswith(b"\x89PNG")
    row = files["olivine_temperature.csv"].set_index("quantity").loc["olivine_wet_pct"]
    values = summary["olivine_wet_pct"].to_numpy()
    assert list(row) == pytest.approx(
        [67, min(values), max(values), values.mean(), values.std(ddof=1)], abs=0.05
    )
    trends = files["trends.csv"].set_index("method")
    assert trends.loc["York fit", "slope"] == pytest.approx(1.4, abs=0.25)
    assert 0.5 < trends.loc["York fit", "mswd"] < 1.6
    assert trends.loc["predicted by these settings", "slope"] == pytest.approx(1.48, abs=0.01)
    assert trends.loc["least squares", "correlation"] < -0.4


@pytest.mark.parametrize("no", [False, "False", "FALSE", 0, None])
def test_what_is_not_detected_or_not_reliable_does_not_count(written, no):
    summary = made_up(12).astype({"detected_520": object, "reliable_contrast": object})
    summary.loc[:3, ["detected_520", "depth_520_km"]] = no, 599.0
    summary.loc[11, "reliable_contrast"] = no
    files = written(summary)
    table = files["discontinuities.csv"].set_index("quantity")
    assert table.loc["depth_520_km", "max"] < 560
    counts = {"depth_410_km": 12, "contrast_410_pct": 11, "depth_520_km": 8, "width_520_km": 7}
    assert table["n_arrays"][list(counts)].to_dict() == counts
    assert files["trends.csv"]["n_arrays"][0] == 8


@pytest.mark.parametrize(
    ("converged", "used", "said"),
    [(12, 12, ""), (9, 9, "left out: 3 of 12"), (0, 12, "so all are used")],
)
def test_arrays_that_have_not_converged_count_only_if_none_has(written, converged, used, said):
    summary = made_up(12).assign(converged=np.arange(12) < converged)
    files = written(summary)
    for name in "discontinuities.csv", "olivine_temperature.csv", "trends.csv":
        assert set(files[name]["n_arrays"].dropna()) == {used}
    captions = comparison.captions(summary)
    assert all(said in text for text in captions.values()) if said else captions == CAPTIONS


def test_a_poorer_summary_gives_fewer_files(written):
    assert set(written(made_up(1))) == {
        "discontinuities.csv",
        "olivine_temperature.csv",
        "mineral_physics.png",
    }
    assert set(written(pd.DataFrame({"depth_410_km": [410, None]}))) == {"discontinuities.csv"}
    assert written(made_up(3) * np.nan) == written(pd.DataFrame()) == {}


def test_depths_without_errors_or_without_spread_are_drawn_but_not_fitted(written):
    depths = made_up(4).filter(regex="^depth_(410|520)")
    for summary in (depths.filter(regex="km$"), depths.assign(depth_410_km=410.0)):
        assert {"depth_410_520.png", "trends.csv"} & set(written(summary)) == {"depth_410_520.png"}
