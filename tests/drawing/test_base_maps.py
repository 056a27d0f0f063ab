import subprocess
import sys

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from mtzrf.drawing.axes import base_map, draw_lines
from mtzrf.drawing.view import View
from mtzrf.earth import destination


def is_land(view, places):
    figure = Figure(figsize=(6, 4))
    ax = base_map(figure, view)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())[::-1, :, 0]
    points = ax.transData.transform(view.project(*np.transpose(places)).T).astype(int)
    return [bool(np.median(pixels[y - 2 : y + 3, x - 2 : x + 3]) < 250) for x, y in points]


@pytest.mark.parametrize(
    ("view", "land", "sea"),
    [
        (View(), [(-25, 135), (-82, 100), (40, -100)], [(-20, 75), (10, -140)]),
        (View(0, 180), [(-25, 135), (-82, 100), (40, -100)], [(-20, 75), (10, -140)]),
        (View.of_region(170, -150, 55, 72), [(67.5, 179), (67.3, -178), (64, 205)], [(58, 179), (58, -178)]),
        (View(-90, 0, 7000, 7000), [(-89, 10), (-75, 100), (-80, -100)], [(-65, -30), (-70, -170)]),
        (View(90, 0, 6000, 6000), [(75, -40), (68, 125)], [(88, 10), (80, -170)]),
    ],
)
def test_land_and_sea_are_in_their_places_with_no_download(view, land, sea, monkeypatch):
    monkeypatch.setattr("socket.socket", lambda *_, **__: pytest.fail("a map opened a socket"))
    assert is_land(view, land + sea) == [True] * len(land) + [False] * len(sea)


def test_a_view_holds_its_points_and_little_else_anywhere_on_earth():
    random = np.random.default_rng(0)
    for middle in [(0, 180), (89, 30), (-90, 0), (60, 359), *random.uniform((-90, 0), (90, 360), (4, 2))]:
        latitude, longitude = destination(*middle, random.uniform(0, 360, 30), random.uniform(0, 9, 30))
        view = View.around(latitude, longitude % 360)
        assert view.holds(latitude, longitude).all()
        assert 1000 < view.height_km < 3000


def test_far_points_get_the_world_with_its_edge_clear_of_them():
    assert View.around([-25, 40, 35], [25, -100, 135]) == View(0, 0)
    assert View.around([-17, 50, 10], [179, 10, -70]) == View(0, 150)
    assert View.of_region(-180, 180, -90, 90) == View(0, 0)


def test_a_line_across_the_dateline_does_not_cross_the_map():
    ax = base_map(Figure(), View())
    draw_lines(ax, View(), [np.array([[170.0, 0], [-170, 0]])])
    x_m = ax.patches[-1].get_path().vertices[:, 0] / View().half_size_m[0]
    assert np.abs(x_m).min() == pytest.approx(170 / 180, abs=1e-3)
    assert (x_m.min(), x_m.max()) == pytest.approx((-1, 1), abs=1e-3)


def test_the_settings_load_without_matplotlib():
    code = "import sys, mtzrf.drawing.settings; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
