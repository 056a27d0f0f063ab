"""Grids, sections, catalogs and changes of rate."""

import json

import numpy as np
import pandas as pd
import pytest
from obspy import Catalog, UTCDateTime
from obspy.core.event import Event, Origin

from mtzrf.catalog import coulomb, trigger
from mtzrf.catalog.figures.stress import rates_figure, stress_figure
from mtzrf.catalog.synthetic.slip import mainshock, true_stress
from mtzrf.catalog.synthetic.swarm import make_swarm

RECEIVER = "--receiver", "40/90/180"


@pytest.fixture(scope="module")
def swarm():
    return make_swarm(events_per_fault=5, n_stations=3)


def test_a_small_deep_rectangle_is_kelvins_double_couple(swarm):
    truth = true_stress(swarm)[:50].assign(depth_km=200)
    found = coulomb(
        mainshock(swarm).assign(depth_km=200, length_km=0.2, width_km=0.2), "40/90/180", truth
    ).stress
    error = found["coulomb_kpa"].to_numpy() - truth["coulomb_kpa"].to_numpy()
    assert np.linalg.norm(error) < 0.02 * np.linalg.norm(truth["coulomb_kpa"])


def test_rates_that_follow_the_stress_agree_with_it_and_not_with_its_opposite(swarm, run_coulomb):
    cells = trigger(true_stress(swarm), "2024-03-09", 100, 100, cell_km=2).map
    run = run_coulomb(mainshock(swarm), *RECEIVER, "--rates", cells, "--spacing", 2)
    test = json.loads((run.folder / "coulomb.json").read_text())["rates"]
    assert test["coulomb"]["spearman"] > max(0.6, test["normal"]["spearman"])
    assert test["coulomb"]["same_sign"] > 0.7
    assert 0.2 <= max(test["by_friction"], key=lambda row: row["spearman"])["friction"] <= 0.7
    assert len(pd.read_csv(run.folder / "rates.csv")) == len(cells)
    assert {path.name for path in run.folder.glob("*.png")} == {"stress.png", "rates.png"}
    assert (
        coulomb(mainshock(swarm), "40/90/0", rates=cells, spacing_km=9).summary["rates"]["shear"]["spearman"]
        < -0.4
    )


def test_too_few_cells_give_no_correlation(swarm, caplog):
    found = coulomb(
        mainshock(swarm), "40/90/180", rates=true_stress(swarm)[:3].assign(z=[1, 2, 3]), spacing_km=9
    )
    assert np.isnan(found.summary["rates"]["coulomb"]["spearman"])
    assert "too few" in caplog.text
    assert not rates_figure(found.rates, found.summary).axes[0].get_title()


def test_a_catalog_keeps_its_order_and_its_repeats(swarm, run_coulomb):
    events = swarm.events.iloc[[3, 0, 3, 7]]
    found = run_coulomb(mainshock(swarm), *RECEIVER, "--points", events).stress
    assert list(found["event_id"]) == list(events["event_id"])
    assert found["coulomb_kpa"][0] == found["coulomb_kpa"][2] != found["coulomb_kpa"][1]


def test_a_section_and_a_grid_agree_where_they_cross(swarm):
    slip = mainshock(swarm).assign(latitude=0, longitude=180)
    section = coulomb(slip, "40/90/180", section="0/179.9/0/-179.9", depth_km=12, spacing_km=3)
    grid = coulomb(slip, "40/90/180", region="179.9/-179.9/-0.1/0.1", depth_km=3, spacing_km=3).stress
    crossing = section.stress.query("depth_km == 3")["coulomb_kpa"].to_numpy()
    assert crossing == pytest.approx(grid.query("abs(latitude) < 1e-9")["coulomb_kpa"], rel=1e-5)
    assert stress_figure(section).axes[0].yaxis_inverted()


def test_the_patches_that_it_writes_are_the_same_source(swarm, run_coulomb):
    slip = pd.concat([mainshock(swarm), mainshock(swarm).assign(longitude=-104.5, dip_deg=40)])
    first = run_coulomb(slip, *RECEIVER, "--points", swarm.events)
    again = run_coulomb(first.folder / "patches.csv", *RECEIVER, "--points", swarm.events)
    assert again.stress["coulomb_kpa"].to_numpy() == pytest.approx(first.stress["coulomb_kpa"], rel=1e-3)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ((), "give --receiver"),
        (("--receiver", "40/120/0"), "STRIKE/DIP/RAKE"),
        ((*RECEIVER, "--spacing", 0.001), "larger --spacing"),
        ((*RECEIVER, "--section", "1/2/1/2"), "two different places"),
        ((*RECEIVER, "--points", pd.DataFrame({"lat": [37.0], "lon": [-105.0]})), "give --depth"),
        ((*RECEIVER, "--rates", pd.DataFrame({"lat": [37.0], "lon": [-105.0]})), "map.csv"),
    ],
)
def test_a_request_that_cannot_be_met_says_why(swarm, run_coulomb, words, cause):
    run = run_coulomb(mainshock(swarm), *words)
    assert run.stress is None
    assert cause in run.said


def test_a_catalog_in_another_format_gives_its_hypocentres(swarm):
    event = swarm.events.iloc[0]
    origin = Origin(
        time=UTCDateTime(0), latitude=event.latitude, longitude=event.longitude, depth=1000 * event.depth_km
    )
    ours, theirs = (
        coulomb(mainshock(swarm), "40/90/180", points).stress["coulomb_kpa"].item()
        for points in (Catalog([Event(origins=[origin])]), swarm.events[:1])
    )
    assert ours == pytest.approx(theirs)


def test_points_on_the_wrong_side_of_the_earth_are_doubted(swarm, caplog):
    coulomb(mainshock(swarm), "40/90/180", swarm.events.assign(longitude=104.9))
    assert "check the signs" in caplog.text
