import numpy as np
import pandas as pd
import pytest
from cartopy.mpl.geoaxes import GeoAxes
from matplotlib import colormaps
from scipy.spatial.distance import pdist

from mtzrf.drawing.layers import Layers
from mtzrf.drawing.settings import MapSettings
from mtzrf.figures.maps import map_page
from mtzrf.figures.symbols import spread
from mtzrf.study.map_contents import choose_columns, map_contents


def sheet_of(table, column, footprints=None, **settings):
    return map_contents(table, column, MapSettings(**settings), Layers(), footprints or {})


@pytest.fixture
def three():
    return pd.DataFrame(
        {
            "array": ["A", "B", "C"],
            "latitude": [50.0, 55, 52],
            "longitude": [172.0, -175, 200],
            "contrast_410_pct": [5.0, 12, 0.1],
            "contrast_410_pct_sd": 0.5,
            "depth_410_km": [410.0, 420, 444],
            "depth_520_km": 520.0,
            "olivine_dry_pct": np.nan,
            "detected_410": [True, True, False],
            "detected_520": False,
            "reliable_contrast": [True, False, True],
        }
    )


def test_what_is_not_measured_gets_no_colour_no_number_and_no_say_in_the_scale(three):
    ax, bar, key = map_page(sheet_of(three, "contrast_410_pct")).axes
    assert [text.get_text() for text in ax.texts] == ["A\n5.0 ± 0.5", "B", "C"]
    assert bar.get_xlim() == pytest.approx((3, 7))
    assert "not detected or unreliable" in [text.get_text() for text in key.texts]
    coloured = [c for c in ax.collections if any(len(set(face[:3])) > 1 for face in c.get_facecolors())]
    assert [len(collection.get_offsets()) for collection in coloured] == [1, 1, 1]


def test_the_ring_shows_the_interval_on_the_scale_of_the_estimate(three):
    ax = map_page(sheet_of(three[:1], "contrast_410_pct")).axes[0]
    coloured = [c for c in ax.collections if any(len(set(face[:3])) > 1 for face in c.get_facecolors())]
    by_side = sorted(coloured, key=lambda c: c.get_paths()[0].get_extents().intervalx.mean())
    expected = colormaps["plasma"]((5 + 0.5 * np.array([-1.645, 0, 1.645]) - 3) / 4)
    assert np.vstack([c.get_facecolors() for c in by_side]) == pytest.approx(expected, abs=0.01)


def test_columns_with_nothing_to_show_are_skipped_with_the_reason(three):
    chosen, skipped = choose_columns(three, ())
    assert chosen == ["depth_410_km", "contrast_410_pct"]
    assert (skipped["olivine_dry_pct"], skipped["depth_520_km"]) == ("empty", "not detected")
    chosen, skipped = choose_columns(three, ("Depth 410 (km)", "depth_41_km", "array"))
    assert chosen == ["depth_410_km"]
    assert skipped == {"depth_41_km": "no such column; the nearest is depth_410_km", "array": "not numbers"}


def test_a_symbol_sits_at_the_piercing_points_of_its_own_discontinuity(three):
    places = {"station": 179.0, "410": -179.5, "660": -178.5}
    records = pd.DataFrame({"station_longitude": [179.0], "longitude_410": -179.5, "longitude_660": -178.5})
    records[["station_latitude", "latitude_410", "latitude_660"]] = 0.0
    three["depth_660_km"] = 660.0
    for depth in ("410", "660"):
        sheet = sheet_of(three, f"depth_{depth}_km", {"A": records}, at="piercing-points")
        assert sheet.sites["longitude"].tolist() == pytest.approx([places[depth], -175, 200])
    assert sheet_of(three, "depth_410_km", {"A": records}).dots["longitude"].tolist() == [places["station"]]


def test_crowds_on_a_world_map_get_insets_in_which_every_value_can_be_read():
    states = [(lat, lon) for lat in (31, 36, 41, 46) for lon in range(-120, -75, 6)][:31]
    alaska = [(61, -151), (67, -158), (66, -142), (61, -136), (62, -160)]
    table = pd.DataFrame(
        [*states, *alaska, (-22, 28), (-25, 134)], columns=["latitude", "longitude"], dtype=float
    )
    figure = map_page(sheet_of(table.assign(array="", x=np.arange(38.0)), "x"))
    maps = [ax for ax in figure.axes if isinstance(ax, GeoAxes)]
    shown = [[int(text.get_text()) for text in ax.texts if text.get_text().isdigit()] for ax in maps]
    assert shown == [[36, 37], list(range(31, 36)), list(range(31))]


def test_symbols_at_one_place_are_parted_and_a_lone_one_stays():
    points = np.array([[0.0, 0]] * 9 + [[200, 0]])
    moved = spread(points, 10)
    assert pdist(moved).min() > 9.7
    assert np.abs(moved - points).max() < 30
    assert moved[-1] == pytest.approx(points[-1], abs=0.01)
