"""Records made over a craton, and inverted with and without its own profile and Q."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mtzrf
from mtzrf.earth import conversion_delay, reference_profile
from mtzrf.earth.chosen import chosen_reference
from mtzrf.earth.profile import COLUMNS, Attenuation
from mtzrf.inversion.forward import Forward
from mtzrf.inversion.posterior import budget_table
from mtzrf.synthetic import with_lid

SHORT = {"chains": 2, "min_steps": 5000, "max_steps": 5000}
Q = Attenuation(
    *np.transpose(
        [(0, 1400, 600), (35, 1400, 600), (35, 950, 400), (670, 950, 400), (670, 750, 312), (2900, 750, 312)]
    )
)


@pytest.fixture(scope="module")
def craton(true_mantle, functions_of):
    truth = replace(with_lid(true_mantle, 0.04, 0.02, 280), attenuation=Q)
    return functions_of(truth, n_stations=3, n_events=24, noise=0.05)


def test_a_craton_needs_its_own_profile_and_q_and_its_stack_carries_them(craton, tmp_path):
    lid = with_lid(reference_profile(), 0.04, 0.02, 280).down_to(300)
    tables = {"reference_table": tmp_path / "craton.csv", "q_table": tmp_path / "q.csv"}
    pd.DataFrame(lid.table, columns=COLUMNS).to_csv(tables["reference_table"], index=False)
    tables["q_table"].write_text("depth_km,qs\n0,400\n670,400\n")
    mtzrf.stack(craton, **tables).to_netcdf(tmp_path / "stack.nc")
    for path in tables.values():
        path.unlink()
    stack = xr.load_dataset(tmp_path / "stack.nc")
    posterior = mtzrf.invert(stack, **SHORT)
    own = mtzrf.summarize(posterior, trusted_profile="craton.csv").iloc[0]
    assert own["depth_410_km"] == pytest.approx(416, abs=1)
    assert own["depth_660_km"] == pytest.approx(667, abs=2.5)
    assert own["contrast_410_pct"] == pytest.approx(5.15, abs=0.2)
    assert own["contrast_660_pct"] == pytest.approx(6.4, abs=0.3)
    assert own["width_410_km"] == pytest.approx(10, abs=2)
    assert own["temperature_anomaly_dry_k"] == pytest.approx(-73, abs=11)
    assert "they assume craton.csv" in own["warnings"]

    other = mtzrf.invert(mtzrf.stack(craton), **SHORT)
    usual = mtzrf.summarize(other).iloc[0]
    assert usual["depth_410_km"] < 406
    assert usual["contrast_410_pct"] > 5.5
    assert usual["time_410_s"] == pytest.approx(own["time_410_s"], abs=0.05)
    # Where there is little attenuation, an error in it matters less.
    by_q = [
        budget_table(one).set_index("source").loc["Q", "contrast_660_pct"].abs().max()
        for one in (posterior, other)
    ]
    assert by_q[0] < 0.6 * by_q[1]

    density = mtzrf.log_probability(stack)
    moved = density.model.knots(density.centre + 3 * np.isin(density.names, ["depth_410_km", "depth_660_km"]))
    shortfall = Forward.of(stack, density.anchor).shortfall(stack, moved)
    assert np.abs(shortfall).max() < 0.005 * stack["amplitude"].sel(depth_km=slice(400, 430)).max()


def test_prem_changes_the_depths_by_its_delays_and_leaves_the_contrasts(true_mantle, functions_of):
    functions = functions_of(true_mantle, n_stations=3, n_events=24, noise=0.3)
    row = mtzrf.summarize(mtzrf.invert(mtzrf.stack(functions, reference="prem"), **SHORT)).iloc[0]
    depth_km = np.arange(380.0, 440)
    delay_s = conversion_delay(chosen_reference("prem"), depth_km, 0.0576)
    expected_km = np.interp(conversion_delay(true_mantle, 416, 0.0576), delay_s, depth_km)
    assert row["depth_410_km"] == pytest.approx(expected_km, abs=2)
    assert row["contrast_410_pct"] == pytest.approx(5.15, abs=0.4)
    assert row["contrast_660_pct"] == pytest.approx(6.4, abs=0.5)
    assert row["reliable_contrast"]


def test_each_discontinuity_keeps_its_own_prior(clean_stack):
    prior = {"width_410_km": (14, 20), "contrast_660_pct": (0, 5)}
    posterior = mtzrf.invert(clean_stack, **SHORT, prior=prior)
    draws = posterior["posterior"]
    assert 14 <= draws["width_410_km"].min() < draws["width_410_km"].max() <= 20
    assert draws["contrast_660_pct"].max() <= 5
    assert {"contrast_at_bound", "width_upper_limit"} <= set(
        mtzrf.summarize(posterior)["findings"].item().split()
    )
    with pytest.raises(mtzrf.InputError, match="must start at 0"):
        mtzrf.invert(clean_stack, prior={"contrast_410_pct": (3, 8)})
